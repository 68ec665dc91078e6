"""What every node does under ROS's own parameters: `use_sim_time` and `qos_overrides`."""

import pytest
from rclpy.qos import ReliabilityPolicy, qos_profile_sensor_data
from rosgraph_msgs.msg import Clock

from tank_control.errors import InputError
from tank_control.msg import Measurement
from tank_control.recording.bags.bag import Bag

COMPUTING = ["estimator", "reference", "controller"]


def test_under_sim_time_with_no_clock_the_loop_runs_reports_and_is_recorded(probe, tmp_path):
    shared = {"experiment": "quanser_pi", "duration": 3, "use_sim_time": True}
    for name in COMPUTING:
        probe.host(name, **shared)
    recorder = probe.host("recorder", folder=str(tmp_path / "bag"), wait_for=["simulator", *COMPUTING], **shared)
    plant = probe.host("simulator", speed="max", wait_for=[*COMPUTING, "recorder"], **shared)
    probe.until(lambda: plant.finished and int(probe.figures["recorder"].get("messages", 0)))
    probe.drop(recorder)
    bag = Bag(tmp_path / "bag")
    assert len(list(bag.steps(bag.runs))) == plant.experiment.last_step + 1


def test_the_simulator_publishes_the_clock_on_request_and_stamps_by_it(probe):
    ticks = []
    probe.node.create_subscription(Clock, "/clock", lambda message: ticks.append(message.clock), 1000)
    nodes = probe.host_loop("quanser_mpc", use_sim_time=True, publish_clock=True, period=0.5)
    command = probe.next("command", lambda command: command.step >= 20 and command.step % 2)
    assert (command.header.stamp.sec, command.header.stamp.nanosec) == (command.step // 2, 5 * 10**8)
    probe.until(lambda: command.header.stamp in ticks and nodes["estimator"].get_clock().now().nanoseconds >= 10**10)


def best_effort_plant(probe):
    publisher = probe.node.create_publisher(Measurement, "measurement", qos_profile_sensor_data)
    steps = iter(range(10**6))
    sample = {"run": 1, "values": [0.1, 0.14], "applied": [6.0, 10.0]}
    probe.node.create_timer(0.05, lambda: publisher.publish(Measurement(step=next(steps), **sample)))


def test_a_best_effort_plant_gets_control_and_the_diagnostics_say_how(probe):
    for name in COMPUTING:
        probe.host(name, experiment="quanser_pi")
    best_effort_plant(probe)
    probe.next("command")
    assert ord(probe.says("estimator", "running; measurement taken best effort").level) == 0


def test_an_override_is_applied_and_a_mismatch_that_it_causes_is_explained(probe):
    prefix = f"qos_overrides.{probe.namespace}"
    overrides = {
        f"{prefix}/measurement.subscription.reliability": "reliable",
        f"{prefix}/estimate.publisher.reliability": "best_effort",
    }
    node = probe.host("estimator", experiment="quanser_pi", **overrides)
    (estimates,) = probe.until(lambda: probe.node.get_publishers_info_by_topic(f"{probe.namespace}/estimate"))
    assert estimates.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
    best_effort_plant(probe)
    status = probe.says("estimator", f"{prefix}/measurement.subscription.reliability")
    assert ord(status.level) == 2 and node.stage.last is None
    refusal = probe.set("estimator", {f"{prefix}/estimate.publisher.depth": 5})
    assert "cannot change while the node runs" in refusal.reason


@pytest.mark.parametrize(
    ("key", "value", "fix"),
    [
        ("measurement.subscription.depth", 5, "Write one as in"),
        ("/measurement.subscription.reliabilty", "reliable", 'Did you mean "reliability"'),
        ("/measurement.subscription.reliability", "fast", "must be one of .*best_effort"),
        ("/measurement.subscription.depth", -1, "at least 0"),
    ],
)
def test_an_override_that_cannot_work_is_refused(probe, key, value, fix):
    with pytest.raises(InputError, match=fix):
        probe.host("reference", experiment="quanser_pi", **{f"qos_overrides.{key}": value})
