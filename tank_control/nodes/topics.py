"""The topics of one rig: their names, types and quality of service. All are relative to its namespace."""

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from tank_control import msg, signals
from tank_control.nodes.messages import Converter

LOOP_QOS = QoSProfile(depth=256)
SETTINGS_QOS = QoSProfile(depth=16, durability=DurabilityPolicy.TRANSIENT_LOCAL)

TOPICS: dict[str, tuple[Any, type[signals.Signal]]] = {
    "measurement": (msg.Measurement, signals.Measurement),
    "estimate": (msg.Estimate, signals.Estimate),
    "reference": (msg.Reference, signals.Reference),
    "command": (msg.Command, signals.Command),
    "true_state": (msg.TrueState, signals.TrueState),
}


class Outlet:
    """Publishes signals on one of `TOPICS`."""

    def __init__(self, node: Node, topic: str) -> None:
        self.publisher = node.create_publisher(TOPICS[topic][0], topic, LOOP_QOS)
        self._converter = Converter(*TOPICS[topic])

    def send(self, signal: signals.Signal, stamp: int) -> None:
        """Publish `signal` with the plant's sample time, in ns."""
        self.publisher.publish(self._converter.write(signal, stamp))


def listen(node: Node, topic: str, callback: Callable[[Any, int], None], qos: QoSProfile = LOOP_QOS) -> Any:
    """Call `callback` with each signal on one of `TOPICS`, and its stamp in ns. Returns the subscription."""
    read = Converter(*TOPICS[topic]).read
    return node.create_subscription(TOPICS[topic][0], topic, lambda message: callback(*read(message)), qos)
