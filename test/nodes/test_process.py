"""One process a node."""

import signal

from tank_control.msg import Measurement

COMPUTING = ("estimator", "reference", "controller")
TIMEOUT = 8  # s of plant time, and steps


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
        off = probe.next("measurement", lambda sample: sample.safety == Measurement.TIMED_OUT)
        # The last command shows in `applied` for the timeout, however late it came.
        held = [sample for sample in probe.seen["measurement"][-100:] if sample.step < off.step]
        assert list(off.applied) == [0, 0] and sum(sample.applied == held[-1].applied for sample in held) <= TIMEOUT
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


def test_a_node_with_bad_settings_exits_with_2_and_the_mend(processes):
    bad = processes.node("controller", experiment="quanser_mpc", **{"controller.horizn": 3})
    missing = processes.node("simulator")
    assert (bad.finish(), missing.finish()) == (2, 2)
    assert 'controller.horizn: is not a known key. Did you mean "horizon"?' in bad.output()
    assert "-p experiment:=" in missing.output() and "Traceback" not in bad.output() + missing.output()
