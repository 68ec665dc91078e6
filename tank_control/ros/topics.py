"""The topics of one rig: their names, types and quality of service. All are relative to its namespace."""

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile

from tank_control import msg, signals
from tank_control.recording.bags import cdr
from tank_control.recording.bags.definitions import KINDS

LOOP_QOS = QoSProfile(depth=256)
SETTINGS_QOS = QoSProfile(depth=16, durability=DurabilityPolicy.TRANSIENT_LOCAL)

TOPICS: dict[str, tuple[Any, type[signals.Signal]]] = {
    "measurement": (msg.Measurement, signals.Measurement),
    "estimate": (msg.Estimate, signals.Estimate),
    "reference": (msg.Reference, signals.Reference),
    "command": (msg.Command, signals.Command),
    "true_state": (msg.TrueState, signals.TrueState),
}
_KINDS = {kind.topic: kind for kind in KINDS}


class Outlet:
    """Publishes signals on one of `TOPICS`. Each of its `taps` is handed them too, on the sender's thread."""

    def __init__(self, node: Node, topic: str) -> None:
        self.publisher = node.create_publisher(TOPICS[topic][0], topic, LOOP_QOS)
        self.taps: list[Callable[[signals.Signal], None]] = []

    def send(self, signal: signals.Signal, stamp: int) -> None:
        """Publish `signal` with the plant's sample time, in ns."""
        for tap in self.taps:
            tap(signal)
        self.publisher.publish(cdr.encode(signal, stamp))


def listen(node: Node, topic: str, callback: Callable[[Any, int], None], qos: QoSProfile = LOOP_QOS) -> Any:
    """Call `callback` with each signal on one of `TOPICS`, and its stamp in ns. Returns the subscription."""
    kind = topic.rpartition("/")[2]  # another rig's topic has its namespace in front

    def take(data: bytes) -> None:
        try:
            signal, stamp = cdr.decode_stamped(_KINDS[kind], data)
        except cdr.MalformedError as error:
            node.get_logger().warning(f"A message on {topic} is ignored: {error}", throttle_duration_sec=10)
        else:
            callback(signal, stamp)

    return node.create_subscription(TOPICS[kind][0], topic, take, qos, raw=True)
