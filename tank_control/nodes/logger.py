"""The node behind the summary and the `--out` of `tankctl up`: the loop's topics into a run log."""

import json
import math
from typing import Any

from rclpy.node import Node
from rclpy.qos import HistoryPolicy, QoSProfile

from tank_control.experiments.lab import COMPUTING
from tank_control.msg import Settings
from tank_control.nodes.runs import Runs
from tank_control.nodes.topics import SETTINGS_QOS, TOPICS, listen
from tank_control.results.collector import Collector
from tank_control.results.log import RunLog
from tank_control.signals import Measurement, Signal

_EVERYTHING = QoSProfile(history=HistoryPolicy.KEEP_ALL)
_FLUSH = 1.0  # s


class LoggerNode(Node):
    """Gives `log` one sample a step. With `until`, it is finished once it has seen that step's command."""

    def __init__(self, log: RunLog, until: float = math.inf, **options: Any) -> None:
        super().__init__("logger", start_parameter_services=False, **options)
        self.step, self.finished = 0, False
        self.log, self._until = log, until
        self._collector, self._runs = Collector(log.add), Runs(max(log.experiment.timeout, 1.0))
        self.create_timer(_FLUSH, log.flush)
        self.create_subscription(Settings, "settings", self._on_settings, SETTINGS_QOS)
        for topic in TOPICS.keys() - {"measurement"}:
            listen(self, topic, self._on_signal, _EVERYTHING)
        listen(self, "measurement", self._on_measurement, _EVERYTHING)

    def _on_measurement(self, measurement: Measurement, stamp: int) -> None:
        if self._runs.admits(measurement) and measurement.step <= self._until:
            self.step = measurement.step
            self._collector.add(measurement)
        self.finished |= measurement.step >= self._until

    def _on_signal(self, signal: Signal, stamp: int) -> None:
        self._collector.add(signal)

    def _on_settings(self, message: Settings) -> None:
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
        super().destroy_node()
        self._collector.close()


def _place(key: str) -> int:
    section = key.partition(".")[0]
    return COMPUTING.index(section) if section in COMPUTING else len(COMPUTING)
