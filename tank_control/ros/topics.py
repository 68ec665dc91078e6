"""The topics of one rig: their names, types and quality of service. All are relative to its namespace.

The nodes send and take the messages' bytes, because rclpy's message objects cost more than the loop's arithmetic.
"""

from collections.abc import Callable
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile

from tank_control import msg
from tank_control.recording.bags import cdr
from tank_control.recording.bags.definitions import KINDS
from tank_control.ros.node import BaseNode
from tank_control.signals import Signal

LOOP_QOS = QoSProfile(depth=256)
SETTINGS_QOS = QoSProfile(depth=16, durability=DurabilityPolicy.TRANSIENT_LOCAL)

TOPICS = {kind.topic: kind for kind in KINDS if issubclass(kind.holder, Signal)}
"""The topics that carry one signal a step."""


class SignalPublisher:
    """Publishes signals on one of `TOPICS`. Each of its `taps` is handed them too, on the sender's thread."""

    def __init__(self, node: BaseNode, topic: str) -> None:
        self.publisher = node.create_publisher(getattr(msg, TOPICS[topic].message), topic, LOOP_QOS)
        self.taps: list[Callable[[Signal], None]] = []

    def send(self, signal: Signal, stamp: int) -> None:
        """Publish `signal` with the plant's sample time, in ns."""
        for tap in self.taps:
            tap(signal)
        self.publisher.publish(cdr.encode(signal, stamp))


def listen(node: BaseNode, topic: str, callback: Callable[[Any, int], None], qos: QoSProfile = LOOP_QOS) -> Any:
    """Call `callback` with each signal on one of `TOPICS`, and its stamp in ns. Returns the subscription."""
    kind = TOPICS[topic.rpartition("/")[2]]  # another rig's topic has its namespace in front

    def take(data: bytes) -> None:
        try:
            signal, stamp = cdr.decode_stamped(kind, data)
        except cdr.MalformedError as error:
            node.get_logger().warning(f"A message on {topic} is ignored: {error}", throttle_duration_sec=10)
        else:
            callback(signal, stamp)

    return node.qos.subscribe(getattr(msg, kind.message), topic, take, qos)
