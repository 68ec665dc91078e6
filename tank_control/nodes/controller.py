"""The controller node: `estimate` and `reference` to `command`."""

if __name__ == "__main__":
    from tank_control.nodes.startup import prepare_process

    prepare_process()

import json
import sys
from typing import Any

from tank_control.controllers.base import Controller
from tank_control.errors import InputError
from tank_control.experiments.experiment import Experiment
from tank_control.loop.controller_stage import ControllerStage
from tank_control.loop.join import Join
from tank_control.loop.logged_warnings import logged_warnings
from tank_control.msg import Settings
from tank_control.nodes.design_notes import design_notes, warn_of_loop
from tank_control.nodes.designer import Designer
from tank_control.nodes.stage_node import StageNode
from tank_control.recording.bags.cdr import NANOSECONDS
from tank_control.ros.diagnostics import ERROR, OK, WARN, Health
from tank_control.ros.parameters import Described, describe_section
from tank_control.ros.process import run_node
from tank_control.ros.topics import SETTINGS_QOS, listen
from tank_control.settings import plain
from tank_control.signals import Estimate, Reference, Status

_SLOW = 0.01  # s; a quicker solve never makes it skip a step
_CATCH_UP = 0.002  # s in which the messages that came during a slow solve are taken


def _design(experiment: Experiment) -> tuple[Controller, dict[str, str | None]]:
    """A new controller, and its notes for the diagnostics."""
    with logged_warnings() as warnings:
        controller = ControllerStage(experiment).part
        warn_of_loop(experiment, controller)
    return controller, design_notes(controller, warnings)


class ControllerNode(StageNode[ControllerStage]):
    """Answers every step, unless its solves take longer than the plant's samples: then only the newest."""

    def __init__(self, **options: Any) -> None:
        with logged_warnings() as warnings:
            super().__init__(ControllerStage, **options)
            warn_of_loop(self.stage.experiment, self.stage.part)
        self._notes = design_notes(self.stage.part, warnings)
        self._join = Join()
        self._pair: tuple[Estimate, Reference] | None = None
        self._stamp = 0  # of that pair, in ns
        self._status = Status.OK  # of the last command
        self._estimator_follows = False
        self._catch_up = self.create_timer(_CATCH_UP, self._answer, autostart=False)
        self._is_catching_up = False
        self._designer = Designer(self, _design)
        self.open()
        self.create_subscription(Settings, "settings", self._on_settings, SETTINGS_QOS)
        listen(self, "estimate", lambda estimate, stamp: self._on_pair(self._join.add_estimate(estimate), stamp))
        listen(self, "reference", lambda reference, stamp: self._on_pair(self._join.add_reference(reference), stamp))

    def _on_settings(self, message: Settings) -> None:
        if message.node == "estimator":
            self._estimator_follows = bool(message.needs)

    def _on_pair(self, pair: tuple[Estimate, Reference] | None, stamp: int) -> None:
        if pair is None:
            return
        behind = self._may_be_behind(stamp)
        self._pair = pair
        self._stamp = stamp
        if not behind:
            self._answer()
        elif not self._is_catching_up:
            self._is_catching_up = True
            self._catch_up.reset()

    def _may_be_behind(self, stamp: int) -> bool:
        """Whether the last solve took longer than the plant took to the sample with this stamp."""
        last = self.stage.last
        if last is None or last.solve_time <= _SLOW:
            return False
        if self.uses_sim_time:  # then the stamps say nothing of real time
            return True
        interval = (stamp - self._stamp) / NANOSECONDS
        return last.solve_time > (interval if interval > 0 else self.experiment.period)

    def _answer(self) -> None:
        if self._is_catching_up:
            self._is_catching_up = False
            self._catch_up.cancel()
        command = self._pair and self.stage.answer(*self._pair)
        self.send(command, self._stamp)
        if command and command.status != self._status:
            self._status = command.status
            if command.status != Status.OK:
                self.get_logger().warning(f"At {command.time:g} s: {command.detail or command.status.name.lower()}")

    def redesign(self, experiment: Experiment) -> None:
        experiment.safety, experiment.needs  # noqa: B018 (each is checked when it is first used)
        controller, notes = self._designer.take(experiment)
        if self._pair is not None and not self._estimator_follows:
            estimate = self._pair[0]
            if refusal := controller.refusal(estimate.disturbance_kind, estimate.extra_kind):
                cause = f"does not suit the running estimator: {refusal}. First set estimator.type to auto."
                raise InputError(f'"{experiment.controller.name}" {cause}', key="controller.type")
        self.stage.retune(experiment, controller)
        self._notes = notes
        self.reporter.send()  # so that a warning is out before the change is confirmed

    def describe(self) -> dict[str, Described]:
        safety = describe_section("safety", self.experiment.safety)
        return super().describe() | {"safety.timeout": safety["safety.timeout"]}

    def announcement(self) -> Settings:
        message = super().announcement()
        message.needs = json.dumps(plain(self.experiment.needs))
        return message

    def examine(self) -> Health:
        health = super().examine()
        command = self.stage.last
        health.values |= self._notes
        if command is None or self._pair is None:
            return health
        health.values |= {
            "status": command.status.name.lower(),
            "solve_time": command.solve_time,
            "error": None if self.waiting else self.stage.largest_error(*self._pair),
            "unit": self.experiment.rig.unit("difference"),
        }
        if health.level == OK and command.status != Status.OK:
            health.level = WARN if command.status < Status.NOT_CONVERGED else ERROR
            health.message = command.detail or command.status.name.lower().replace("_", " ")
        return health


def main() -> int:
    """Run the node until it is interrupted."""
    return run_node(ControllerNode)


if __name__ == "__main__":
    sys.exit(main())
