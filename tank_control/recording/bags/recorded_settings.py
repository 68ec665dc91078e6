"""The experiments that a rig's nodes announced."""

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from tank_control.errors import InputError
from tank_control.experiments.deployment import COMPUTING, PLANTS
from tank_control.experiments.experiment import AUTO, Experiment
from tank_control.files.own_code import OwnCode
from tank_control.recording.bags.bag import Bag, Run
from tank_control.recording.bags.definitions import Announcement
from tank_control.terminal import printable

_FIRST_RELEASE = "1.0.0"


def json_object(text: str) -> dict[str, Any]:
    """The mapping in a field of an announcement; an empty one if it has none."""
    try:
        value = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return value if isinstance(value, dict) else {}


class RecordedSettings:
    """The settings of one run. They never lead to a file, and to no code but what is `trusted`.

    The user's own experiment, the `stand_in`, serves where the bag has none.
    """

    def __init__(
        self, bag: Bag, run: Run, trusted: frozenset[str] = frozenset(), stand_in: Experiment | None = None
    ) -> None:
        self.stand_in = stand_in
        self._source = str(bag.path)
        self._trusted = trusted | (stand_in.trusted if stand_in else frozenset())
        self._folder = stand_in.folder if stand_in else Path()
        self._code = stand_in.code if stand_in else OwnCode()
        self._all = bag.announcements.get(run.namespace, [])
        self._of_run = [announcement for announcement in self._all if announcement.run == run.identity]
        self._by_sender = {(each.node, each.sender, each.revision): each for each in self._all}
        if stand_in and not self._all and run.shape != (len(stand_in.rig.sensors), len(stand_in.rig.inputs)):
            sensors, pumps = run.shape
            cause = f"is for another rig: the bag's has {sensors} sensors and {pumps} pumps. Give the one that ran."
            raise InputError(cause, key="--experiment")
        self._parse = lru_cache(maxsize=8)(self._parsed)

    def find(self, node: str, sender: str, revision: int) -> Announcement | None:
        """What one start of a node announced for one revision."""
        return self._by_sender.get((node, sender, revision))

    def experiment(self, announcement: Announcement) -> Experiment:
        """The experiment in an announcement."""
        version = json_object(announcement.platform).get("tank_control")
        return self._parse(announcement.experiment, version == _FIRST_RELEASE)

    def _parsed(self, text: str, first_release: bool) -> Experiment:
        experiment = Experiment.from_json(text, trusted=self._trusted, source=self._source)
        experiment = replace(experiment, first_release=first_release, folder=self._folder, code=self._code)

        # A table's rows are in the section. Without its name, no later change can open the file.
        reference = {key: value for key, value in experiment.file.reference.items() if key != "file"}
        experiment = replace(experiment, document={**experiment.document, "reference": reference})
        experiment.simulation  # noqa: B018 (refuses a rig that is named rather than written in place)
        return experiment

    def require_trust(self, experiment: Experiment, section: str) -> None:
        """Refuse a class of somebody's own that the user has not passed, and name the flag that does."""
        if section == "estimator" and experiment.type_of(section) == AUTO:
            section = "controller"  # which chooses it
        if ":" in (name := experiment.type_of(section)) and name not in experiment.trusted:
            name = printable(name[:200])
            cause = f'is "{name}", and code that a bag names is never imported. If you trust it, add --trust {name}.'
            raise InputError(cause, key=f"{section}.type", source=self._source)

    def first(self, *nodes: str) -> Experiment:
        """The experiment with which the first of these `nodes` that announced one began, or else any node's."""
        for node in (*nodes, *PLANTS, *COMPUTING, "recorder"):
            for announcement in (*self._of_run, *reversed(self._all)):
                if announcement.node == node:
                    return self.experiment(announcement)
        if self.stand_in is None:
            raise InputError(
                "has measurements but no settings, so its rig is not known. Give the experiment that ran with "
                "--experiment, and next time record the topic settings too.",
                source=self._source,
            )
        return self.stand_in

    def every(self, node: str) -> Iterator[Experiment]:
        """The experiments that one node had in the run; at least one."""
        yield self.first(node)
        yield from (self.experiment(each) for each in self._of_run if each.node == node)

    def resolved(self) -> dict[str, Any]:
        """The last settings of the estimator, the controller and the reference, by dotted key."""
        last = {each.node: each for each in (*self._all, *self._of_run)}
        return {
            key: value for node in COMPUTING if node in last for key, value in json_object(last[node].resolved).items()
        }
