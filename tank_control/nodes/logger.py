"""The node behind the summary and the `--out` of `tankctl up`: the loop's topics into a run log."""

import json
import math
from collections import deque
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from rclpy.qos import HistoryPolicy, QoSProfile

from tank_control.errors import RunError
from tank_control.experiments.deployment import COMPUTING
from tank_control.msg import Settings
from tank_control.nodes.runs import Runs
from tank_control.results.collector import Collector
from tank_control.results.log import RunLog
from tank_control.ros.node import BaseNode
from tank_control.ros.topics import SETTINGS_QOS, TOPICS, SignalPublisher, listen
from tank_control.signals import Measurement, Signal

_EVERYTHING = QoSProfile(history=HistoryPolicy.KEEP_ALL)
_GATHER_INTERVAL = 0.2  # s
_FLUSH_INTERVAL = 1.0  # s


class LoggerNode(BaseNode):
    """Gives `log` one sample a step, and is finished at the step `until`.

    It taps the `publishers` of the nodes in this process, and subscribes to the rest. A `fault` of the disk ends the
    writing and nothing else.
    """

    def __init__(
        self, log: RunLog, publishers: Mapping[str, SignalPublisher], until: float = math.inf, **options: Any
    ) -> None:
        super().__init__("logger", start_parameter_services=False, **options)
        self.log = log
        self.step = 0
        self.fault: RunError | None = None
        self._until = until
        self._arrived = deque[Signal]()  # other threads append to it
        self._collector = Collector(partial(self._write, log.add), log.columns.simulated)
        self._runs = Runs(max(log.experiment.timeout, 1.0))
        self.create_timer(_GATHER_INTERVAL, self._gather)
        self.create_timer(_FLUSH_INTERVAL, partial(self._write, log.flush))
        self.create_subscription(Settings, "settings", self._on_settings, SETTINGS_QOS)
        for topic in TOPICS:
            if topic in publishers:
                publishers[topic].taps.append(self._arrived.append)
            else:
                listen(self, topic, lambda signal, stamp: self._arrived.append(signal), _EVERYTHING)

    def _write(self, write: Callable[..., None], *arguments: Any) -> None:
        try:
            write(*arguments)
        except RunError as error:
            self.fault = error
            self.get_logger().error(f"{error} The loop goes on.")

    def _gather(self) -> None:
        for _ in range(len(self._arrived)):
            signal = self._arrived.popleft()
            if isinstance(signal, Measurement):
                if not self._runs.admits(signal):
                    continue
                self.step = signal.step
                if signal.step >= self._until:
                    self.finished = True
            if signal.step <= self._until:
                self._collector.add(signal)

    def _on_settings(self, message: Settings) -> None:
        self.log.summary.timeline.announce(message)
        try:
            resolved = dict(json.loads(message.resolved)) if message.node in COMPUTING else {}
        except (ValueError, TypeError, RecursionError):
            return
        if resolved:
            settings = self.log.summary.settings
            others = {key: value for key, value in settings.items() if not key.startswith(f"{message.node}.")}
            by_node = sorted((others | resolved).items(), key=lambda item: _place(item[0]))
            self.log.summary.settings = dict(by_node)

    def destroy_node(self) -> None:
        self._gather()
        self._collector.close()
        self._write(self.log.flush)
        super().destroy_node()


def _place(key: str) -> int:
    section = key.partition(".")[0]
    return COMPUTING.index(section) if section in COMPUTING else len(COMPUTING)
