import fcntl
import math
import os
import signal
import subprocess
import sys
import termios

import pytest
import rclpy
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState

from support.bench_rig import device_of, modbus_section
from support.desk import QUICK_RIG, Desk
from support.probe import Probe
from support.processes import PATIENCE, Processes, fresh_namespace, wait_until
from tank_control.deployment.executor_thread import create_node
from tank_control.deployment.plan import NodeSpec
from tank_control.errors import InputError, RunError
from tank_control.experiments.loading import load_experiment
from tank_control.files.documents import dump_yaml
from tank_control.hardware.plant import HardwarePlant
from tank_control.msg import Measurement
from tank_control.plants.loading import load_rig
from tank_control.ros.process import ros


@pytest.fixture
def experiment(tmp_path):
    """With no watchdog and a long timeout, so that nothing but the node can stop the pumps."""
    hardware = modbus_section(load_rig(QUICK_RIG), watchdog=False) | {"port": str(tmp_path / "port")}
    document = {
        "rig": QUICK_RIG, "period": 0.1, "controller": {"type": "manual", "input": [3, 4]},
        "safety": {"timeout": 1000}, "hardware": hardware | {"answer_timeout": 2},
    }  # fmt: skip
    (tmp_path / "bench.yaml").write_text(dump_yaml(document))
    return str(tmp_path / "bench.yaml")


@pytest.fixture
def desk(experiment, tmp_path):
    with Desk(device_of(load_experiment(experiment)), tmp_path / "port") as desk:
        yield desk


@pytest.fixture
def probe(desk, experiment):
    before = signal.getsignal(signal.SIGTSTP)
    with Probe(fresh_namespace()) as probe:
        for name in ("estimator", "reference", "controller"):
            probe.host(name, experiment=experiment)
        yield probe
    signal.signal(signal.SIGTSTP, before)


def transit(probe, name):
    request = ChangeState.Request(transition=Transition(id=getattr(Transition, f"TRANSITION_{name.upper()}")))
    return probe.call("hardware/change_state", ChangeState, request).success


def lifecycle(probe):
    return probe.call("hardware/get_state", GetState).current_state.label


def test_it_activates_itself_and_stop_holds_until_resume(probe, desk, experiment):
    probe.host("hardware", experiment=experiment)
    probe.next("measurement", lambda sample: list(sample.applied) == pytest.approx([3, 4], abs=1e-3))
    assert lifecycle(probe) == "active"
    assert probe.call("stop").success
    assert not desk.pumping
    probe.next("measurement", lambda sample: sample.safety == Measurement.STOPPED and not any(sample.applied))
    assert probe.call("resume").success
    probe.until(lambda: desk.pumping)


def test_told_not_to_start_it_runs_the_pumps_only_while_active(probe, desk, experiment, tmp_path):
    desk.device.outputs[0] = 999  # left on by an earlier program
    absent = {"hardware.port": str(tmp_path / "absent")}
    node = probe.host("hardware", experiment=experiment, autostart=False, **absent)
    probe.says("hardware", "unconfigured")
    assert not transit(probe, "activate")
    assert not transit(probe, "configure")
    assert probe.set("hardware", {"hardware.port": str(tmp_path / "port")}).successful
    assert transit(probe, "configure")
    assert (lifecycle(probe), desk.pumping, probe.seen["measurement"]) == ("inactive", False, [])
    assert "while the port is open" in probe.set("hardware", {"hardware.baud": 9600}).reason

    runs = []
    for way_back in ([], ["cleanup", "configure"], ["shutdown"]):
        assert transit(probe, "activate")
        probe.until(lambda: desk.pumping)
        runs.append(probe.next("measurement", lambda sample: sample.run == node.run).run)
        assert transit(probe, "deactivate")
        assert not desk.pumping
        assert all(transit(probe, name.replace("shutdown", "inactive_shutdown")) for name in way_back)
    assert runs[0] == runs[1] != runs[2]


def restarted(probe, node, experiment, **parameters):
    probe.drop(node)
    node = probe.host("hardware", experiment=experiment, **parameters)
    probe.until(lambda: probe.figures["hardware"].get("sender") == node.sender)
    return node


def test_a_stop_outlasts_a_killed_process_and_the_next_start_says_since_when(probe, desk, experiment, processes):
    with Probe(fresh_namespace()) as other:  # the port alone shows that it is the same rig
        first = processes.node("hardware", other.namespace, experiment=experiment)
        assert other.call("stop").message == "stopped"
        since = other.until(lambda: other.figures["hardware"].get("stopped_since"))
    first.kill()
    first.wait()
    node = probe.host("hardware", experiment=experiment)
    probe.next("command", lambda command: command.step >= 3)
    assert not desk.pumping and not any(any(sample.applied) for sample in probe.seen["measurement"])
    said = probe.says("hardware", f"stopped since {since[:10]} {since[11:19]}").message
    assert f"tankctl resume {probe.namespace}" in said
    assert probe.call("resume").message == "resumed"
    probe.until(lambda: desk.pumping)
    assert not restarted(probe, node, experiment).stopped


@pytest.mark.parametrize(("transition", "way_back"), [("deactivate", "activate"), ("active_shutdown", "resume")])
def test_a_restart_does_not_undo_a_lifecycle_transition(probe, desk, experiment, transition, way_back):
    node = probe.host("hardware", experiment=experiment)
    probe.until(lambda: desk.pumping)
    assert transit(probe, transition)
    answer = probe.call("resume")
    assert not answer.success and "the pumps stay off" in answer.message
    restarted(probe, node, experiment)
    assert (lifecycle(probe), probe.figures["hardware"]["state"], desk.pumping) == ("inactive", "stopped", False)
    assert probe.call("resume").success if way_back == "resume" else transit(probe, way_back)
    probe.until(lambda: desk.pumping)


def test_activating_does_not_end_a_stop(probe, desk, experiment):
    probe.host("hardware", experiment=experiment)
    probe.until(lambda: desk.pumping)
    assert transit(probe, "deactivate") and probe.call("stop").success and transit(probe, "activate")
    first = probe.next("command").step
    assert probe.next("measurement", lambda sample: sample.step > first + 1).safety == Measurement.STOPPED
    assert not desk.pumping


def test_a_stop_that_cannot_be_stored_stops_the_pumps_and_says_so(probe, desk, experiment, state_home):
    state_home.write_text("a file, where a folder is needed")
    probe.host("hardware", experiment=experiment)
    probe.until(lambda: desk.pumping)
    answer = probe.call("stop")
    assert answer.success and "could not be stored" in answer.message and not desk.pumping
    probe.until(lambda: "stop_not_stored" in probe.figures["hardware"])
    state_home.unlink()
    probe.until(lambda: "stop_not_stored" not in probe.figures["hardware"])
    assert len(list(state_home.glob("tank_control/stops/*"))) == 1


def test_only_a_guard_that_is_off_for_hardware_is_warned_of(probe, experiment, capfd):
    node = probe.host("hardware", experiment=experiment, **{"simulation.overflow_guard": False})
    assert probe.until(lambda: probe.figures["hardware"].get("guard")) == "on"
    assert "guard is off" not in capfd.readouterr().err
    restarted(probe, node, experiment, **{"safety.overflow_guard": False})
    assert probe.figures["hardware"]["guard"] == "off" and ord(probe.says("hardware", "guard is off").level) == 1
    assert "guard is off" in capfd.readouterr().err


def test_an_unplugged_cable_gives_nan_and_an_honest_stop_and_replugging_resumes(probe, desk, experiment):
    probe.host("hardware", experiment=experiment)
    probe.until(lambda: desk.pumping)
    desk.plugged = False
    sample = probe.next("measurement", lambda sample: sample.safety == Measurement.OFFLINE)
    assert all(map(math.isnan, probe.next("measurement").values))
    probe.says("hardware", "does not exist")
    answer = probe.call("stop")
    assert not answer.success
    assert "may still be on" in answer.message
    probe.until(lambda: probe.figures["hardware"].get("stop_confirmed") == "false")
    desk.plugged = True
    probe.until(lambda: not desk.pumping and probe.figures["hardware"]["stop_confirmed"] == "true")
    probe.call("resume")
    again = probe.next("measurement", lambda sample: sample.safety == Measurement.RUNNING and any(sample.applied))
    assert again.run == sample.run
    assert all(map(math.isfinite, again.values))


def test_an_echo_does_not_confirm_a_stop(probe, desk, experiment):
    apart = {"hardware.pumps.into_right.channel": 5}  # so that each pump is set by function 6
    desk.device = device_of(load_experiment(experiment, apart))
    desk.echo = True
    probe.host("hardware", experiment=experiment, **apart)
    probe.until(lambda: desk.pumping)
    desk.reachable = False
    answer = probe.call("stop")
    assert (answer.success, desk.pumping) == (False, True)
    desk.reachable = True
    probe.until(lambda: probe.figures["hardware"].get("stop_confirmed") == "true")
    assert not desk.pumping


def test_a_switch_is_a_stop_that_outlasts_its_opening_and_a_restart(probe, desk, experiment):
    button = {"hardware.switches.button.channel": 0, "hardware.switches.button.table": "discrete"}
    desk.device = device_of(load_experiment(experiment, button))
    desk.device.readings[2] = 1
    node = probe.host("hardware", experiment=experiment, **button)
    probe.until(lambda: desk.pumping)
    desk.device.readings[2] = 0
    probe.until(lambda: node.stopped and not desk.pumping)
    assert probe.call("resume").message == "the switch button is open, or its wire is broken"
    desk.device.readings[2] = 1
    node = restarted(probe, node, experiment, **button)
    assert node.stopped and not desk.pumping
    assert probe.call("resume").success
    probe.until(lambda: desk.pumping)


def test_an_exception_in_sampling_stops_the_pumps_and_ends_the_node(probe, desk, experiment, monkeypatch):
    probe.host("hardware", experiment=experiment)
    probe.until(lambda: desk.pumping)
    monkeypatch.setattr(HardwarePlant, "poll", lambda self: 1 / 0)
    with pytest.raises(RunError, match="ZeroDivisionError"):
        probe.until(lambda: False)
    wait_until(lambda: not desk.pumping)


def test_a_node_whose_port_is_missing_leaves_nothing_in_the_graph(experiment):
    spec = NodeSpec("hardware", fresh_namespace(), {"experiment": experiment})
    with ros():
        onlooker = rclpy.create_node("onlooker")
        with pytest.raises(InputError, match="does not exist") as failure:  # which keeps the node's object alive
            create_node(spec)
        wait_until(lambda: ("hardware", spec.namespace) not in onlooker.get_node_names_and_namespaces())
        assert failure.value.key == "hardware.port"
        onlooker.destroy_node()


def test_the_node_finishes_at_the_experiments_last_step(probe, experiment):
    node = probe.host("hardware", experiment=experiment, duration=0.5)
    probe.until(lambda: node.finished)
    assert node.measurement.step <= 5


def test_the_executable_stops_the_pumps_on_repeated_ctrl_c(probe, desk, experiment, tmp_path):
    with Processes(tmp_path) as processes:
        node = processes.node("hardware", probe.namespace, experiment=experiment)
        probe.until(lambda: desk.pumping)
        node.send_signal(signal.SIGINT)
        assert node.end(signal.SIGINT) == 0
        assert not desk.pumping


def test_closing_the_terminal_stops_the_pumps(desk, experiment):
    window, terminal = os.openpty()
    command = [sys.executable, "-m", "tank_control", "up", experiment, "--plant", "hardware"]
    with subprocess.Popen(
        [*command, "--namespace", fresh_namespace()], stdin=terminal, stdout=terminal, stderr=terminal,
        start_new_session=True, preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),  # noqa: PLW1509
    ) as process:  # fmt: skip
        try:
            os.close(terminal)
            wait_until(lambda: desk.pumping)
            os.close(window)
            process.wait(PATIENCE)
        finally:
            process.kill()
    assert not desk.pumping
