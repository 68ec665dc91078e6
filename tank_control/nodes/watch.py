"""The dashboard's node: a console that also listens to the loops of chosen rigs."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.qos import QoSProfile, ReliabilityPolicy

from tank_control.msg import Settings
from tank_control.nodes.console import ConsoleNode
from tank_control.nodes.topics import SETTINGS_QOS, listen
from tank_control.signals import Signal

# Best effort, so that no publisher ever waits for this reader or sends anything twice for it.
_ONLOOKER_QOS = QoSProfile(depth=32, reliability=ReliabilityPolicy.BEST_EFFORT)


class WatchNode(ConsoleNode):
    """It has no thread of its own: whoever owns it calls `catch_up` now and then."""

    def __init__(self, **options: Any) -> None:
        super().__init__("dashboard", **options)
        self._spinner = SingleThreadedExecutor(context=self.context)
        self._spinner.add_node(self)
        self._watched: dict[str, list[Any]] = {}

    def watch(
        self, namespace: str, on_signal: Callable[[Signal], None], on_settings: Callable[[str, str, str], None]
    ) -> None:
        """Pass on a rig's signals, and each node's kind, experiment and resolved settings."""
        prefix = f"{namespace.rstrip('/')}/"
        self._watched[namespace] = [
            self.create_subscription(
                Settings, f"{prefix}settings", lambda m: on_settings(m.node, m.experiment, m.resolved), SETTINGS_QOS
            ),
            *(
                listen(self, prefix + topic, lambda signal, _: on_signal(signal), _ONLOOKER_QOS)
                for topic in ("measurement", "estimate", "reference", "command")
            ),
        ]

    def unwatch(self, namespace: str) -> None:
        """Undo `watch`."""
        for subscription in self._watched.pop(namespace):
            self.destroy_subscription(subscription)

    def catch_up(self, budget: float) -> None:
        """Handle what has arrived, for at most `budget` seconds. What a flood leaves over is dropped by DDS."""
        deadline, busy = time.monotonic() + budget, False
        while time.monotonic() < deadline:
            try:
                handler, _, _ = self._spinner.wait_for_ready_callbacks(timeout_sec=0)
            except TimeoutException:  # ends each round of one message a subscription
                if not busy:
                    return
                busy = False
            else:
                busy = True
                handler()
                handler.result()

    def destroy_node(self) -> None:
        self._spinner.shutdown()
        super().destroy_node()
