"""What happened in a run that its rows do not show: stops, cuts, and changes of settings."""

import json
from contextlib import suppress
from typing import Any

from tank_control.experiments.experiment import AUTO, Experiment
from tank_control.results.sample import Sample
from tank_control.signals import Computed, DisturbanceKind, SafetyState

_MOST = 200  # entries of each list, so that memory does not grow with the run
_SECTIONS = ("estimator", "controller")

_Revision = tuple[str, str, int]  # a section, its sender, and the number of the revision


class Timeline:
    """Give it each sample, and each announcement of settings. They may come in any order."""

    def __init__(self, experiment: Experiment) -> None:
        self._experiment = experiment
        self._safety = SafetyState.RUNNING
        self._safety_changes: list[dict[str, Any]] = []
        self._kind = DisturbanceKind.NONE
        self._kinds: list[dict[str, Any]] = []
        self._in_force: dict[str, tuple[str, int]] = {}
        self._revisions: list[tuple[float, _Revision]] = []
        self._announced: dict[_Revision, dict[str, Any]] = {}
        self._unlike_the_experiment: set[_Revision] = set()

    def add(self, sample: Sample) -> None:
        """Take in the next step."""
        measurement = sample.measurement
        if measurement.safety != self._safety:
            self._safety = SafetyState(measurement.safety)
            _append(self._safety_changes, {"time": measurement.time, "state": self._safety.name.lower()})
        if estimate := sample.estimate:
            self._note_revision("estimator", estimate)
            if estimate.disturbance_kind != self._kind:
                self._kind = DisturbanceKind(estimate.disturbance_kind)
                _append(self._kinds, {"time": measurement.time, "kind": self._kind.name.lower()})
        if sample.command:
            self._note_revision("controller", sample.command)

    def _note_revision(self, section: str, answer: Computed) -> None:
        current = answer.sender, answer.revision
        if self._in_force.get(section) != current:
            self._in_force[section] = current
            _append(self._revisions, (answer.time, (section, *current)))

    def announce(self, message: Any) -> None:
        """Take in a `Settings` message, from a topic or a bag. One that cannot be read is ignored."""
        if message.node not in _SECTIONS or len(self._announced) >= 2 * _MOST:
            return
        with suppress(ValueError, TypeError, AttributeError, KeyError, RecursionError):
            document = json.loads(message.experiment)
            section = dict(document.get(message.node) or {})
            settings = {message.node: section}
            if message.node == "estimator" and section.get("type") in (None, AUTO):
                settings |= json.loads(message.resolved)  # the running controller chose it
            if document["rig"] != self._experiment.file.rig:
                settings["rig"] = document["rig"]
            revision = message.node, message.sender, message.revision
            self._announced[revision] = settings
            if "rig" in settings or section != getattr(self._experiment.file, message.node):
                self._unlike_the_experiment.add(revision)

    def as_dict(self) -> dict[str, list[dict[str, Any]]]:
        """Three lists of `summary.json`, in order of time.

        `safety_changes` has each new `state` of the plant. `disturbance_kinds` says from when the `disturbance`
        columns hold an "inflow", or an "output" offset. `revisions` has a stage's new `settings` by dotted key, from
        when it was retuned or started again; they are None where they were not announced.
        """
        firsts = {revision[0]: revision for _, revision in reversed(self._revisions)}.values()
        began_as_planned = self._unlike_the_experiment.isdisjoint(firsts)
        revisions = [
            {"time": time, "section": revision[0], "settings": self._announced.get(revision)}
            for time, revision in self._revisions
            if not (began_as_planned and revision in firsts)
        ]
        return {"safety_changes": self._safety_changes, "disturbance_kinds": self._kinds, "revisions": revisions}


def _append(entries: list[Any], entry: Any) -> None:
    if len(entries) < _MOST:
        entries.append(entry)
