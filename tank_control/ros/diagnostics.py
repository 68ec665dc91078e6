"""A node's report on /diagnostics."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.node import Node

OK, WARN, ERROR = 0, 1, 2
TOPIC = "/diagnostics"
INTERVAL = 1.0  # s


@dataclass
class Health:
    """How a node is doing: a level, the same in plain words, and figures."""

    level: int
    message: str
    values: dict[str, Any] = field(default_factory=dict)


class Reporter:
    """Publishes what `examine` finds, every `INTERVAL` and on `send`."""

    def __init__(self, node: Node, kind: str, examine: Callable[[], Health]) -> None:
        self._kind, self._examine = kind, examine
        self._publisher = node.create_publisher(DiagnosticArray, TOPIC, 1)
        # The message's parts are kept, because making them is most of the cost.
        self._status = DiagnosticStatus(name=node.get_fully_qualified_name(), hardware_id=node.get_namespace())
        self._message, self._pairs = DiagnosticArray(status=[self._status]), dict[str, KeyValue]()
        node.create_timer(INTERVAL, self.send)

    def send(self) -> None:
        """Report now."""
        health, status, stamp = self._examine(), self._status, self._message.header.stamp
        values = {key: value for key, value in {"node": self._kind, **health.values}.items() if value is not None}
        status.level, status.message = bytes([health.level]), health.message
        status.values = [self._pair(key, value) for key, value in values.items()]
        stamp.sec, stamp.nanosec = divmod(time.time_ns(), 10**9)
        self._publisher.publish(self._message)

    def _pair(self, key: str, value: Any) -> KeyValue:
        pair = self._pairs.get(key) or self._pairs.setdefault(key, KeyValue(key=key))
        pair.value = f"{value:.9g}" if isinstance(value, float) else str(value)
        return pair
