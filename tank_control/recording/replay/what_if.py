"""What other settings would have made of recorded measurements. The plant does not react to the answers."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from tank_control.errors import InputError
from tank_control.experiments.deployment import COMPUTING
from tank_control.experiments.experiment import AUTO, Experiment
from tank_control.experiments.loading import change
from tank_control.loop.compatibility import check_pair
from tank_control.loop.stages import STAGE_CLASSES
from tank_control.recording.bags.recorded_settings import RecordedSettings
from tank_control.results.sample import Sample
from tank_control.signals import Computed

_log = logging.getLogger(__name__)
_SECTIONS = (*COMPUTING, "rig", "safety")  # those that a stage reads


class WhatIf:
    """Answers each recorded sample of one run anew.

    The `changes` go on top of whichever settings each node had at the time, so retuning, switches and set points
    are followed. A stretch whose design has no such setting keeps its own. The recorded references are kept
    unless the changes bear on them.
    """

    def __init__(self, settings: RecordedSettings, changes: Mapping[str, Any]) -> None:
        self._settings = settings
        self._changes = dict(changes)
        for key in changes:
            if key.split(".")[0] not in _SECTIONS:
                cause = f"cannot change what was measured. Choose a key under {', '.join(_SECTIONS)}."
                raise InputError(cause, key=key, source="--set")
        self._new_references = any(key.split(".")[0] in ("reference", "rig") for key in changes)
        self._recorded = {node: settings.first(node) for node in COMPUTING}
        self._starts: dict[str, tuple[str, int]] = {}  # sender and revision
        self._restarted: set[str] = set()
        self._stages: dict[str, Any] = {}
        self._refusals: dict[str, str] = {}
        self._check_changes()
        self.experiment = self._changed("controller", self._recorded["controller"])
        self._check_rig(self._recorded["controller"])

    def _check_changes(self) -> None:
        """Refuse changes that fit none of the run's settings."""
        for node in COMPUTING:
            errors = []
            for recorded in self._settings.every(node):
                try:
                    self._apply(node, recorded)
                    break
                except InputError as error:
                    errors.append(error)
            else:
                raise errors[0]

    def _check_rig(self, recorded: Experiment) -> None:
        if not self.experiment.rig.has_parts_of(recorded.rig):
            cause = "must keep the recorded tanks, sensors, pumps and outputs. Change only their parameters."
            raise InputError(cause, key="rig", source="--set")

    def _apply(self, node: str, recorded: Experiment) -> Experiment:
        """The experiment of one node, with the changes that bear on it."""
        if node == "estimator":
            recorded = self._with_needed_estimator(recorded)
        own = {key: value for key, value in self._changes.items() if key.split(".")[0] in (node, "rig", "safety")}
        experiment = change(recorded, own, own=True)
        self._settings.require_trust(experiment, node)
        getattr(experiment, node)  # reading a section checks it
        return experiment

    def _with_needed_estimator(self, recorded: Experiment) -> Experiment:
        """An automatic estimator follows the changed controller, as it would have done."""
        controller = self._recorded["controller"]
        if controller.type_of("estimator") != AUTO or not any(key.startswith("controller") for key in self._changes):
            return recorded
        needs = self._changed("controller", controller).needs
        if recorded.type_of("estimator") == needs["type"]:
            kept = {key: value for key, value in recorded.file.estimator.items() if key not in controller.needs}
            section = {**needs, **kept}
        else:
            automatic = recorded if recorded.type_of("estimator") == AUTO else controller
            section = automatic.following(needs).file.estimator
        return replace(recorded, document={**recorded.document, "estimator": section})

    def _changed(self, node: str, recorded: Experiment) -> Experiment:
        try:
            return self._apply(node, recorded)
        except InputError as error:
            getattr(recorded, node)  # raises if the recorded section is at fault, and not the changes
            kind = recorded.type_of(node)
            if self._refusals.get(node) != kind:
                _log.warning('While the %s was "%s" it keeps its recorded settings: %s', node, kind, error)
            self._refusals[node] = kind
            return recorded

    def _follow(self, node: str, message: Computed | None) -> bool:
        """Take up the settings with which `message` was made. True if they, or its sender, are new."""
        if message is None:
            return False
        start = (message.sender, message.revision)
        if start == self._starts.get(node):
            return False
        last_sender, _ = self._starts.get(node, start)
        if last_sender != message.sender:
            self._restarted.add(node)
        self._starts[node] = start
        if announcement := self._settings.find(node, *start):
            self._recorded[node] = self._settings.experiment(announcement)
        return True

    def _renew(self, node: str) -> None:
        """Begin afresh, unless the changes override all that was retuned."""
        previous = self._stages.get(node)
        experiment = self._changed(node, self._recorded[node])
        if previous is None or node in self._restarted or previous.experiment.document != experiment.document:
            self._stages[node] = STAGE_CLASSES[node](experiment)
            self._stages[node].revision = previous.revision + 1 if previous else 0
        self._restarted.discard(node)

    def answer(self, recorded: Sample) -> Sample:
        """The sample with the estimate, the reference and the command of the other settings."""
        measurement = recorded.measurement
        stages = self._stages
        messages = {"controller": recorded.command, "estimator": recorded.estimate, "reference": recorded.reference}
        first = not stages
        are_new = [self._follow(node, message) for node, message in messages.items()]
        if first or any(are_new):
            for node in messages:
                self._renew(node)
        if first:
            check_pair(stages["estimator"].experiment, stages["estimator"].part, stages["controller"].part)
        estimate = stages["estimator"].answer(measurement)
        reference = recorded.reference
        if self._new_references or reference is None:
            reference = stages["reference"].answer(measurement)
        command = stages["controller"].answer(estimate, reference) if estimate and reference else None
        return Sample(measurement, estimate, reference, command)

    def resolved(self) -> dict[str, Any]:
        """The last settings by dotted key, derived values included."""
        return {key: value for stage in self._stages.values() for key, value in stage.resolved().items()}
