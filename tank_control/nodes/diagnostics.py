"""A node's report on /diagnostics."""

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
        self._node, self._kind, self._examine = node, kind, examine
        self._publisher = node.create_publisher(DiagnosticArray, TOPIC, 1)
        node.create_timer(INTERVAL, self.send)

    def send(self) -> None:
        """Report now."""
        node, health = self._node, self._examine()
        values = {"node": self._kind, **health.values}
        status = DiagnosticStatus(
            level=bytes([health.level]),
            name=node.get_fully_qualified_name(),
            message=health.message,
            hardware_id=node.get_namespace(),
            values=[
                KeyValue(key=key, value=f"{value:.9g}" if isinstance(value, float) else str(value))
                for key, value in values.items()
                if value is not None
            ],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = node.get_clock().now().to_msg()
        self._publisher.publish(message)
