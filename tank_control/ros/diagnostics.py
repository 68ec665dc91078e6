"""A node's report on /diagnostics."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.duration import Duration

from tank_control.ros.node import BaseNode

OK = 0
WARN = 1
ERROR = 2
TOPIC = "/diagnostics"
INTERVAL = 1.0  # s

_LAST_DELIVERY = 0.3  # s for which a node that leaves waits until its last report has arrived


@dataclass
class Health:
    """How a node is doing: a level, the same in plain words, and figures. A value of None is left out."""

    level: int
    message: str
    values: dict[str, Any] = field(default_factory=dict)

    def add(self, level: int, problem: str) -> None:
        """Append a problem to the message, and raise the level to at least `level`."""
        self.level = max(self.level, level)
        self.message = f"{self.message.removesuffix('.')}; {problem}"


class Reporter:
    """Publishes what `examine` finds, every `INTERVAL` and on `send`."""

    def __init__(self, node: BaseNode, examine: Callable[[], Health]) -> None:
        self.has_reported = False
        self._node = node
        self._examine = examine
        self._clock = node.get_clock()
        self._publisher = node.create_publisher(DiagnosticArray, TOPIC, 1)
        # The message's parts are kept, because making them is most of the cost.
        self._status = DiagnosticStatus(name=node.get_fully_qualified_name(), hardware_id=node.get_namespace())
        self._message = DiagnosticArray(status=[self._status])
        self._pairs: dict[str, KeyValue] = {}
        node.create_timer(INTERVAL, self.send)

    def send(self) -> None:
        """Report now."""
        health = self._examine()
        qos = self._node.qos
        if qos.best_effort:
            health.add(OK, f"{' and '.join(qos.best_effort)} taken best effort, as the publisher's QoS demands")
        for problem in qos.problems():
            health.add(ERROR, problem)
        self._publish(health)

    def send_last(self, health: Health) -> None:
        """Report `health`, just before the node is destroyed."""
        self._publish(health)
        self._publisher.wait_for_all_acked(Duration(seconds=_LAST_DELIVERY))

    def _publish(self, health: Health) -> None:
        values = {"node": self._node.kind, **health.values}
        self._status.level = bytes([health.level])
        self._status.message = health.message
        self._status.values = [self._pair(key, value) for key, value in values.items() if value is not None]
        self._message.header.stamp = self._clock.now().to_msg()
        self._publisher.publish(self._message)
        self.has_reported = True

    def _pair(self, key: str, value: Any) -> KeyValue:
        if key not in self._pairs:
            self._pairs[key] = KeyValue(key=key)
        pair = self._pairs[key]
        pair.value = f"{value:.9g}" if isinstance(value, float) else str(value)
        return pair
