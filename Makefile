PYTHON ?= python3
VENV ?= .venv
SPEED ?= 20

BIN := $(abspath $(VENV))/bin
INSTALLED := $(VENV)/installed
BUILD_INPUTS := pyproject.toml setup.py requirements.txt package.xml CMakeLists.txt $(wildcard cmake/* msg/*.msg)
# Byte-compiling every library, most of which is never imported, would take longer than all the rest.
PIP_INSTALL := PIP_COMPILE=0 "$(BIN)/python" -m pip install -qq --editable
IN_VENV := . "$(BIN)/activate" &&

# A sourced vendor's ROS is used as it is: colcon builds the messages, and pip keeps the numpy that ROS was built for.
ifdef ROS_DISTRO
  VENV_OPTIONS := --system-site-packages
  KEEP := "numpy==$$($(PYTHON) -c 'import numpy; print(numpy.__version__)')"
  BUILD_MESSAGES := $(IN_VENV) colcon --log-base "$(VENV)/log" build --symlink-install \
      --build-base "$(VENV)/build" --install-base "$(VENV)/install"
  IN_VENV += . "$(abspath $(VENV))/install/setup.sh" &&
endif

# What is started here stays on this machine, in a domain away from any real rig.
export ROS_AUTOMATIC_DISCOVERY_RANGE := LOCALHOST
export ROS_DOMAIN_ID := $(shell echo $$((21 + $$$$ % 81)))
unexport ROS_STATIC_PEERS ROS_DISCOVERY_SERVER
# The ROS wheels of another venv leave this behind, and it would keep ours from finding their libraries.
unexport _ROS_WHEELS_BOOTSTRAP_COMPLETE

# Runs each script of a list, and fails at the end if any did.
each = $(IN_VENV) failed=; \
    for script in $(or $(1),$(error There is no script to run)); do \
        echo "== $$script"; python $$script || failed="$$failed $$script"; \
    done; \
    test -z "$$failed" || { echo "Failed:$$failed"; exit 1; }
scripts_in = $(sort $(filter-out $(1)/_%,$(wildcard $(1)/*.py)))

.PHONY: help install demo test lint bench campaign routes
.NOTPARALLEL:

help: ## Show this list
	@awk -F ':.*## ' '/^[a-z]+:.*## / { printf "make %-9s %s\n", $$1, $$2 }' Makefile

install: $(INSTALLED) ## Build .venv, with tankctl and ROS in it

demo: install ## Run the quadruple tank under MPC as four ROS nodes, and leave a plot under out/
	@number=1; while test -e out/demo-$$number; do number=$$((number + 1)); done; \
	$(IN_VENV) set -x && tankctl up quanser_mpc --speed $(SPEED) --out out/demo-$$number

test: install ## Run the tests; ARGS="-k mpc" goes to pytest
	$(IN_VENV) pytest --numprocesses auto --maxprocesses 8 --dist loadfile $(ARGS)

lint: install ## Check the style, the types and the direction of imports
	$(IN_VENV) ruff check
	$(IN_VENV) ruff format --check
	$(IN_VENV) mypy
	$(IN_VENV) lint-imports

bench: $(VENV)/peers-installed ## Install the peers and run the benchmarks; ONLY=bench/NAME.py for one
	@$(call each,$(or $(ONLY),$(call scripts_in,bench)))

campaign: install ## Run the long seeded campaigns; ONLY=test/campaigns/NAME.py for one
	@export PYTHONPATH="test$${PYTHONPATH:+:$$PYTHONPATH}"; $(call each,$(or $(ONLY),$(call scripts_in,test/campaigns)))

routes: install ## Install the last commit in every documented way; ARGS="-k colcon" goes to pytest
	$(IN_VENV) pytest test/routes --verbose --timeout 3600 $(ARGS)

$(INSTALLED): $(BUILD_INPUTS)
	test -x "$(BIN)/pip" || $(PYTHON) -m venv $(VENV_OPTIONS) "$(VENV)"
	@echo "Installing into $(VENV), and compiling the messages. This takes a few minutes."
	$(PIP_INSTALL) ".[dashboard,test,lint]" $(KEEP)
	$(BUILD_MESSAGES)
	@touch $@

$(VENV)/peers-installed: $(INSTALLED)
	$(PIP_INSTALL) ".[bench]" $(KEEP)
	@touch $@
