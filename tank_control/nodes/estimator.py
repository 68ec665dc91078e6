"""The estimator node: `measurement` to `estimate`."""

if __name__ == "__main__":
    from tank_control.nodes.startup import prepare_process

    prepare_process()

import json
import sys
from typing import Any

from tank_control.errors import InputError
from tank_control.experiments.experiment import AUTO, Experiment
from tank_control.loop.estimator_stage import EstimatorStage
from tank_control.msg import Settings
from tank_control.nodes.stage_node import StageNode
from tank_control.ros.process import run_node
from tank_control.ros.topics import SETTINGS_QOS, listen
from tank_control.settings import plain
from tank_control.signals import Command


class EstimatorNode(StageNode[EstimatorStage]):
    """With no type of its own, it runs the estimator that the controller asks for in its settings.

    It heeds a new controller only once the old one is silent, as the plant does.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(EstimatorStage, **options)
        self._needs: dict[str, Any] | None = None
        self._controller = ""  # the sender that it follows
        self._controller_step = 0  # of that one's last command
        self._newcomer: Settings | None = None  # of a second controller
        self._commands = None
        self.open()
        self.create_subscription(Settings, "settings", self._on_settings, SETTINGS_QOS)
        listen(self, "measurement", self.on_measurement)

    def _on_settings(self, message: Settings) -> None:
        if message.node != "controller" or not message.needs:
            return
        if self._controller in ("", message.sender):
            self._follow(message)
            return
        if self._newcomer is None:
            self._controller_step = self.stage.last.step if self.stage.last else 0
        self._newcomer = message
        if self._commands is None:
            self._commands = listen(self, "command", self._on_command)

    def _on_command(self, command: Command, stamp: int) -> None:
        if command.sender == self._controller or command.step < self._controller_step:
            self._controller_step = command.step
        elif self._newcomer is not None and command.sender == self._newcomer.sender:
            silence = (command.step - self._controller_step) * self.experiment.period
            if silence >= self.experiment.timeout:
                self._follow(self._newcomer)
                self._newcomer = None

    def _follow(self, message: Settings) -> None:
        self._controller = message.sender
        try:
            needs = dict(json.loads(message.needs))
            wanted = self.experiment.following(needs)
            old = self.stage.experiment.estimator
            new = wanted.estimator
            differs = wanted is not self.experiment and (old.name, old.settings) != (new.name, new.settings)
            if differs:
                self.stage.retune(wanted)
        except (InputError, ValueError, TypeError, RecursionError) as error:
            self.get_logger().warning(f"Cannot be the estimator that the controller asks for: {error}")
            return
        self._needs = needs
        if differs:
            self.retuned()

    def redesign(self, experiment: Experiment) -> None:
        if self._needs is None or experiment.type_of("estimator") != AUTO:
            self.stage.retune(experiment)
            return
        # `following` drops the keys that the type does not have, but a new one of those is a mistake.
        wanted = experiment.following(self._needs)
        old = self.experiment.file.estimator
        new = {
            key: value for key, value in experiment.file.estimator.items() if key != "type" and old.get(key) != value
        }
        with experiment.blame("estimator"):
            wanted.estimator.kind.Settings.parse(wanted.estimator.settings.as_dict() | new, experiment.rig)
        self.stage.retune(wanted)

    def announcement(self) -> Settings:
        message = super().announcement()
        if self.experiment.type_of("estimator") == AUTO:
            message.needs = json.dumps(self._needs or plain(self.experiment.needs))
        return message


def main() -> int:
    """Run the node until it is interrupted."""
    return run_node(EstimatorNode)


if __name__ == "__main__":
    sys.exit(main())
