from tank_control.msg import Setpoint


def test_a_set_point_replaces_the_profile_and_a_bad_one_changes_nothing(probe):
    node = probe.host_loop("quanser_mpc")["reference"]
    for value in ([0.1], [], [float("nan"), 0.1], [0.11, 0.13]):
        probe.publish("setpoint", Setpoint(value=value))
    first = probe.next("reference", lambda reference: reference.revision)
    later = probe.next("reference", lambda reference: reference.step > first.step + 25)
    assert (list(later.value), later.revision) == ([0.11, 0.13], 1)
    assert node.get_parameter("reference.type").value == "constant"


def test_a_set_point_out_of_reach_is_projected_and_reported(probe):
    probe.host_loop("quanser_mpc", speed=20)
    probe.publish("setpoint", Setpoint(value=[0.01, 0.24]))
    reference = probe.next("reference", lambda reference: reference.revision)
    assert list(reference.requested) == [0.01, 0.24] != list(reference.value)
    assert reference.reason in probe.says("reference", "projected").message
