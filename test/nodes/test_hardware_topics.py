"""The hardware node with `protocol: topics`, against a board that is a plain rclpy node."""

import math
import signal
import threading

import pytest
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import Range
from std_msgs.msg import Bool, Float32, Float64, Int32

from support.desk import QUICK_RIG
from support.probe import Probe
from support.processes import fresh_namespace
from tank_control.errors import InputError
from tank_control.files.documents import dump_yaml
from tank_control.msg import Measurement


class Board:
    """Best-effort, as micro-ROS boards usually are, but for one pump. It publishes whatever is in `messages`."""

    def __init__(self, node):
        self.messages = {
            "sensors/left": Float32(data=0.125),
            "sonar": Range(range=0.25, min_range=0.02, max_range=4.0),
            "switches/button": Bool(data=True),
        }
        self.volts = {}
        self._publishers = {
            topic: node.create_publisher(type(message), topic, qos_profile_sensor_data)
            for topic, message in self.messages.items()
        }
        node.create_subscription(
            Float32, "pumps/into_left", lambda message: self.volts.update(left=message.data), qos_profile_sensor_data
        )
        node.create_subscription(Float64, "drive", lambda message: self.volts.update(right=message.data), 1)
        node.create_timer(0.02, self._publish)

    def _publish(self):
        for topic, message in self.messages.items():
            self._publishers[topic].publish(message)


@pytest.fixture
def experiment(tmp_path):
    hardware = {
        "protocol": "topics",
        "answer_timeout": 0.5,
        "stale_after": 3,  # for a busy machine
        "sensors": {"left": {"scale": 1}, "right": {"topic": "sonar", "scale": -1, "offset": "40 cm"}},
        "pumps": {"into_right": {"topic": "drive", "scale": 10}},
        "switches": {"button": {}},
    }
    controller = {"type": "manual", "input": [3, 4]}
    safety = {"timeout": 1000, "overflow_guard": False}  # the levels do not follow the pumps
    document = {"rig": QUICK_RIG, "period": 0.1, "controller": controller, "safety": safety, "hardware": hardware}
    (tmp_path / "bench.yaml").write_text(dump_yaml(document))
    return str(tmp_path / "bench.yaml")


@pytest.fixture
def probe():
    before = signal.getsignal(signal.SIGTSTP)
    with Probe(fresh_namespace()) as probe:
        yield probe
    signal.signal(signal.SIGTSTP, before)


@pytest.fixture
def board(probe):
    """On a thread of its own, since the hardware node waits for it on the probe's."""
    node = rclpy.create_node("board", namespace=probe.namespace, context=probe.context)
    board = Board(node)
    executor = SingleThreadedExecutor(context=probe.context)
    executor.add_node(node)
    done = threading.Event()

    def spin():
        while not done.is_set():
            executor.spin_once(0.05)

    thread = threading.Thread(target=spin)
    thread.start()
    yield board
    done.set()
    thread.join()
    executor.shutdown()
    node.destroy_node()


def start(probe, board, experiment):
    for name in ("estimator", "reference", "controller", "hardware"):
        probe.host(name, experiment=experiment)
    probe.until(lambda: board.volts == {"left": 3, "right": 0.4})


def test_levels_inputs_a_stop_and_a_button_cross_on_standard_messages(probe, board, experiment):
    start(probe, board, experiment)
    assert list(probe.next("measurement").values) == pytest.approx([0.125, 0.15])
    assert probe.call("stop").success
    probe.until(lambda: board.volts == {"left": 0, "right": 0})
    assert probe.call("resume").success
    probe.until(lambda: board.volts["left"] == 3)

    board.messages["switches/button"] = Bool(data=False)
    probe.next("measurement", lambda sample: sample.safety == Measurement.STOPPED)
    probe.until(lambda: board.volts == {"left": 0, "right": 0})
    assert not probe.call("resume").success


def test_a_stale_topic_and_a_range_that_sees_nothing_are_failed_sensors(probe, board, experiment):
    start(probe, board, experiment)
    board.messages["sonar"] = Range(range=0.01, min_range=0.02, max_range=4.0)
    probe.next("measurement", lambda sample: list(map(math.isnan, sample.values)) == [False, True])
    board.messages = {"switches/button": Bool(data=True), "sonar": Range(range=0.25)}
    probe.next("measurement", lambda sample: list(map(math.isnan, sample.values)) == [True, False])
    probe.says("hardware", "failed sensor on left")

    board.messages = {}
    probe.next("measurement", lambda sample: all(map(math.isnan, sample.values)))
    answer = probe.call("stop")
    assert not answer.success  # the board shows no sign of life
    assert "may still be on" in answer.message


def test_a_topic_of_another_type_is_refused_by_its_name(probe, experiment):
    probe.node.create_publisher(Int32, "sensors/left", 1)
    probe.until(lambda: probe.node.count_publishers("sensors/left"))
    with pytest.raises(InputError, match="sensors/left carries std_msgs/msg/Int32, but must carry Float32 or"):
        probe.host("hardware", experiment=experiment)
