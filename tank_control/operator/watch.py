"""The dashboard's node: a console that also listens to the loops of chosen rigs."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy

from tank_control.errors import InputError
from tank_control.experiments.deployment import STAGES, within
from tank_control.msg import Settings
from tank_control.operator.console import ConsoleNode
from tank_control.ros import rclpy_internals
from tank_control.ros.topics import SETTINGS_QOS, listen
from tank_control.signals import Signal

# Best effort, so that no publisher ever waits for this reader or sends anything twice for it.
_ONLOOKER_QOS = QoSProfile(depth=32, reliability=ReliabilityPolicy.BEST_EFFORT)
_GRAPH_AGE = 2.0  # s for which a list of the graph is kept; a rig's diagnostics announce it sooner


class WatchNode(ConsoleNode):
    """It has no thread of its own: whoever owns it calls `catch_up` now and then."""

    def __init__(self, **options: Any) -> None:
        super().__init__("dashboard", **options)
        self._spinner = SingleThreadedExecutor(context=self.context)
        self._spinner.add_node(self)
        self._watched: dict[str, list[Any]] = {}
        self._graph: tuple[float, list[str]] | None = None

    def declare_address(self, host: str, port: int | None) -> tuple[str, int | None]:
        """The parameters `host` and `port`, with these as their defaults."""
        for name, default in (("host", host), ("port", Parameter.Type.INTEGER if port is None else port)):
            if not self.has_parameter(name):
                self.declare_parameter(name, default)
        host = self.get_parameter("host").value
        port = self.get_parameter_or("port").value
        if not isinstance(host, str) or not (port is None or type(port) is int):
            raise InputError(f"The parameters host and port must be a name and a number, not {host!r} and {port!r}.")
        return host, port

    def namespaces(self) -> list[str]:
        """Those of a moment ago, since listing a large graph is slow."""
        if self._graph is None or time.monotonic() - self._graph[0] > _GRAPH_AGE:
            self._graph = time.monotonic(), super().namespaces()
        return self._graph[1]

    def watch(
        self, namespace: str, on_signal: Callable[[Signal], None], on_settings: Callable[[str, str, str], None]
    ) -> None:
        """Pass on a rig's signals, and each node's kind, experiment and resolved settings."""

        def take_settings(message: Settings) -> None:
            on_settings(message.node, message.experiment, message.resolved)

        def take_signal(signal: Signal, stamp: int) -> None:
            on_signal(signal)

        subscriptions = [self.create_subscription(Settings, within(namespace, "settings"), take_settings, SETTINGS_QOS)]
        # The measurement comes last: a slow plant repeats its sample for a new listener, who must hear the answers too.
        for topic in (*(stage.output for stage in STAGES.values()), "measurement"):
            subscriptions.append(listen(self, within(namespace, topic), take_signal, _ONLOOKER_QOS))
        self._watched[namespace] = subscriptions

    def unwatch(self, namespace: str) -> None:
        """Undo `watch`."""
        for subscription in self._watched.pop(namespace):
            self.destroy_subscription(subscription)

    def catch_up(self, budget: float) -> None:
        """Handle what has arrived, for at most `budget` seconds. What a flood leaves over is dropped by DDS."""
        deadline = time.monotonic() + budget
        busy = list(self.subscriptions)
        # Not through the executor, which builds a wait set for each round: that costs more than the messages do.
        while busy and time.monotonic() < deadline:
            busy = [subscription for subscription in busy if rclpy_internals.deliver_one(subscription)]
        rclpy_internals.run_ready_callbacks(self._spinner)  # timers, and the answers of services

    def destroy_node(self) -> None:
        self._spinner.shutdown()
        super().destroy_node()
