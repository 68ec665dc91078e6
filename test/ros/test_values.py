import pytest
from rclpy.parameter import Parameter

from tank_control.ros.values import from_parameter, to_parameter


@pytest.mark.parametrize(
    "value",
    [
        None, True, 3, 2**70, 2e-5, [1, 2], [1, 2.5], [], [[1.0, 0.0], [0.0, 1.0]], ["10 cm", 0.14], [True],
        "mpc", "14 cm", "true", "null", "12", "", "a: b", "[", "# no", "/dev/serial/by-id/usb-1:2", "tänk\n😀",
        [{"at": 2e-5, "value": ["10 cm", None]}], {"tank1": 1},
    ],
    ids=repr,
)  # fmt: skip
def test_a_setting_survives_being_a_ros_parameter(value):
    sent = Parameter("key", value=to_parameter(value)).to_parameter_msg()
    assert from_parameter(Parameter.from_parameter_msg(sent).value) == value


def test_numbers_and_words_keep_their_ros_types():
    assert [to_parameter(value) for value in (20, 0.5, [1, 0.5], "pi")] == [20, 0.5, [1.0, 0.5], "pi"]
