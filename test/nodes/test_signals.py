from collections import defaultdict

from std_msgs.msg import Float64

from tank_control.msg import Measurement


def test_each_number_of_the_loop_comes_under_its_own_name(probe):
    sources = {
        "measured/tank2": ("measurement", "values", 1),
        "applied/pump1": ("measurement", "applied", 0),
        "reference/tank1": ("reference", "value", 0),
        "command/pump2": ("command", "input", 1),
        "true/tank4": ("true_state", "state", 3),
        "estimate/tank3": ("estimate", "state", 2),
    }
    heard = defaultdict(list)
    for name in sources:
        probe.node.create_subscription(Float64, f"signals/{name}", heard[name].append, 1000)
    probe.host("signals")
    probe.host_loop("quanser_mpc", speed=50, **{"simulation.noise": 1e-3})
    probe.until(lambda: all(len(heard[name]) > 5 for name in sources))
    for name, (topic, field, index) in sources.items():
        value = heard[name][3].data
        probe.until(lambda: value in [getattr(each, field)[index] for each in probe.seen[topic]])  # noqa: B023


def test_a_sample_of_another_size_is_passed_over(probe):
    heard = []
    probe.node.create_subscription(Float64, "signals/measured/tank1", heard.append, 10)
    probe.host("signals", experiment="quanser_single_pi")

    def answered():
        probe.publish("measurement", Measurement(values=[0.3, 0.4]))
        probe.publish("measurement", Measurement(values=[0.1]))
        return heard

    assert probe.until(answered)[0].data == 0.1
