"""The interpreter, numpy and machine code give the same bits, and nothing depends on having a compiler."""

import itertools
import shutil

import casadi
import numpy as np
import pytest

from support.random_rigs import random_rig
from tank_control import load_rig
from tank_control.plants.model.integration import fixed_step
from tank_control.plants.model.programs import OPERATIONS, program_of
from tank_control.plants.model.tracing import trace
from tank_control.plants.model.workspaces import Interpreted, Vectorised, workspace

ODD_NUMBERS = [0.0, 1.0, -1.5, 0.1, 5e-324, 1e308, np.inf, -np.inf, np.nan]


def every_operation():
    x = casadi.SX.sym("x", 2)
    p = casadi.SX.sym("p")
    a, b = x[0], x[1]
    results = [a + b, a - b, a * b, a / b, -a, casadi.sqrt(a), a * a, 2 * a, 1 / a, casadi.fabs(a), a * b + p]
    results += [casadi.fmin(a, b), casadi.fmax(a, b), a < b, a <= b, a == b, a != b, casadi.if_else(a, b, 0)]
    results += [casadi.logic_not(a), casadi.logic_and(a, b), casadi.logic_or(a, b), casadi.sqrt(p) + 3, a]
    return casadi.Function("every_operation", [x, p], [casadi.vertcat(*results)])


def results_of(space, arguments):
    space.arguments[...] = arguments
    space.run()
    return space.results.copy()


def check_all_agree(function, arguments, parameters):
    expected = results_of(Interpreted(function, parameters), arguments)
    batch = Vectorised(program_of(function), parameters)
    np.testing.assert_array_equal(results_of(batch, arguments), expected)
    results_of(batch, np.ones_like(arguments))
    batch.compile()
    assert batch.compiled
    np.testing.assert_array_equal(results_of(batch, arguments), expected)


def test_every_operation_agrees_on_odd_numbers():
    function = every_operation()
    unused = set(OPERATIONS) - {instruction.operation for instruction in program_of(function).body}
    assert unused <= {casadi.OP_TWICE}  # which older versions of CasADi write as a product
    pairs = np.array(list(itertools.product(ODD_NUMBERS, repeat=2)))
    check_all_agree(function, pairs, np.linspace(0, 1, len(pairs))[:, None])


@pytest.mark.parametrize("seed", range(3))
def test_a_step_of_a_random_rig_agrees(seed):
    rig = load_rig(random_rig(seed))
    rng = np.random.default_rng(seed)
    sizes = (len(rig.states), len(rig.inputs), len(rig.states), 1)
    largest = np.concatenate([rig.ceiling, rig.input_max, 1e-4 * rig.capacity, [rig.substep]])
    arguments = largest * rng.uniform(0, 1.1, (131, len(largest)))
    parameters = rig.model.values * rng.uniform(0.9, 1.1, (131, len(rig.model.values)))
    check_all_agree(trace(fixed_step, rig.model.structure, sizes), arguments, parameters)


def test_an_operation_that_numpy_may_round_differently_is_interpreted():
    x = casadi.SX.sym("x")
    function = casadi.Function("exponential", [x, casadi.SX.sym("p")], [casadi.exp(x)])
    assert isinstance(workspace(function, np.ones((1000, 1))), Interpreted)


@pytest.mark.parametrize("script", [None, "exit 1", "exit 0", '{sed} "s/ \\/ / * /" | PATH="{path}" cc "$@"'])
def test_a_missing_or_faulty_compiler_changes_nothing(script, tmp_path, monkeypatch):
    if script:
        (tmp_path / "cc").write_text("#!/bin/sh\n" + script.format(sed=shutil.which("sed"), path="/usr/bin:/bin"))
        (tmp_path / "cc").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    function = every_operation()
    arguments = np.random.default_rng(0).uniform(1, 2, (130, 2))
    parameters = np.ones((130, 1))
    batch = workspace(function, parameters)
    for _ in range(300):
        results = results_of(batch, arguments)
    assert not batch.compiled
    np.testing.assert_array_equal(results, results_of(Interpreted(function, parameters), arguments))
