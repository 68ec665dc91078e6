"""One process a node."""

import itertools
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tank_control.msg import Measurement

COMPUTING = ("estimator", "reference", "controller")
TEMPLATE = Path(__file__).parents[2] / "cmake/executable.in"
TIMEOUT = 8  # s of plant time, and steps


def assert_pumps_stop(probe, death):
    """A command may still be on its way for one timeout, and then shows in `applied` for one more."""
    first = probe.next("measurement", lambda each: each.header.stamp.sec + each.header.stamp.nanosec * 1e-9 > death)
    samples = probe.seen["measurement"]
    probe.until(lambda: samples[-1].step > first.step + 2 * TIMEOUT)
    assert (samples[-1].safety, list(samples[-1].applied)) == (Measurement.TIMED_OUT, [0, 0])
    stretches = [(applied, len(list(same))) for applied, same in itertools.groupby(each.applied for each in samples)]
    last_command, held = stretches[-2]
    assert held <= TIMEOUT or set(last_command) <= {0, 22}  # at the pumps' limits, several commands can be equal


def test_the_loop_survives_a_late_start_and_the_death_of_each_node_and_ends_cleanly(probe, processes):
    def start(name):
        settings = {"experiment": "quanser_mpc", "duration": 1e6, "safety.timeout": TIMEOUT}
        return processes.node(name, probe.namespace, **settings, **({"speed": 20} if name == "simulator" else {}))

    def under_control():
        return probe.next("measurement", lambda sample: sample.safety == Measurement.RUNNING and any(sample.applied))

    nodes = {"simulator": start("simulator")}
    probe.next("measurement", lambda sample: sample.safety == Measurement.TIMED_OUT)
    nodes |= {name: start(name) for name in COMPUTING}
    under_control()
    for name in COMPUTING:
        nodes[name].kill()
        nodes[name].wait()
        assert_pumps_stop(probe, time.time())
        nodes[name] = start(name)
        under_control()
        nodes[name].says("with the settings of its file")

    first = probe.seen["measurement"][-1].run
    nodes["simulator"].kill()
    nodes["simulator"] = start("simulator")
    probe.next("command", lambda command: command.run != first)
    probe.next("measurement", lambda sample: sample.run != first and abs(sample.values[0] - 0.12) < 1e-3)

    for node, number in zip(nodes.values(), [signal.SIGINT, signal.SIGTERM] * 2, strict=True):
        node.send_signal(number)
        node.send_signal(signal.SIGINT)  # as `ros2 launch` does
    assert [node.finish() for node in nodes.values()] == [0] * 4
    assert not any("Traceback" in node.output() for node in nodes.values())


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("as_module", [True, False], ids=["module", "executable"])
def test_a_signal_during_the_imports_ends_a_node_quietly(processes, tmp_path, as_module, number):
    (tmp_path / "numpy.py").write_text("import time\nprint('importing', flush=True)\nwhile True: time.sleep(0.01)")
    executable = tmp_path / "lib/tank_control/controller"
    executable.parent.mkdir(parents=True)
    executable.write_text(TEMPLATE.read_text().replace("@module@", "tank_control.nodes.controller"))
    program = ["-m", "tank_control.nodes.controller"] if as_module else [executable]
    slow = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    node = processes.start(sys.executable, *program, "--ros-args", env=slow)
    node.says("importing\n")
    assert (node.end(number), node.output()) == (0, "importing\n")


def test_importing_a_node_leaves_the_signals_alone_whatever_the_program_is_called(tmp_path):
    program = tmp_path / "tank_control/controller"
    program.parent.mkdir()
    program.write_text("import signal, tank_control.nodes.runs\nprint(signal.getsignal(signal.SIGTERM).name)")
    assert subprocess.check_output([sys.executable, program], text=True) == "SIG_DFL\n"


@pytest.mark.parametrize("words", [["tank_control.nodes.recorder"], ["tank_control", "up", "quanser_pi"]])
def test_an_old_distribution_is_refused_in_a_sentence(processes, words):
    process = processes.start(sys.executable, "-m", *words, env=os.environ | {"ROS_DISTRO": "humble"})
    assert process.finish() == 1
    assert process.output().startswith("error: ROS 2 Humble is too old") and process.output().count("\n") == 1


def test_a_node_with_bad_settings_exits_with_2_and_the_mend(processes):
    bad = processes.node("controller", experiment="quanser_mpc", **{"controller.horizn": 3})
    missing = processes.node("simulator")
    assert (bad.finish(), missing.finish()) == (2, 2)
    assert 'controller.horizn: is not a known key. Did you mean "horizon"?' in bad.output()
    assert "-p experiment:=" in missing.output() and "Traceback" not in bad.output() + missing.output()
