"""A lab file: the rigs of a room, and which PC runs which of their nodes."""

import logging
import os
import socket
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import field_validator

from tank_control.errors import InputError, suggest
from tank_control.experiments.deployment import COMPUTING, PLANTS, check_namespace
from tank_control.experiments.overrides import flatten
from tank_control.files.documents import FORMAT, read_document
from tank_control.files.locations import locate
from tank_control.settings import Settings, setting

MAX_RIGS = 1000

_log = logging.getLogger(__name__)
_FILE_KEYS = ("rig", "simulation.true_rig", "reference.file")


class LabRig(Settings):
    """One rig of a lab. Its key in the file is its namespace."""

    experiment: str = setting(..., "A shipped name, or a path relative to the lab file.")
    plant: Literal["simulator", "hardware"] = setting("simulator", "Which plant node runs.")
    host: str | None = setting(None, "The PC that runs its nodes. Default: wherever the file is started.")
    hosts: dict[str, str] = setting(
        {}, "Other PCs for single nodes: plant, estimator, controller, reference, recorder."
    )
    set: dict[str, Any] = setting({}, "Changes to the experiment, by dotted key.")
    speed: float | str = setting(1.0, 'The simulator\'s multiple of real time, or "max".')

    @field_validator("hosts")
    @classmethod
    def _known_nodes(cls, hosts: dict[str, str]) -> dict[str, str]:
        known = ("plant", *PLANTS, *COMPUTING, "recorder")
        for name in hosts:
            if name not in known:
                raise InputError(f"is not a node. {suggest(name, known)}", key=name)
        if len(plants := [name for name in hosts if name in ("plant", *PLANTS)]) > 1:
            raise InputError(f"names the plant twice, as {' and '.join(plants)}. Keep one.")
        return {"plant" if name in PLANTS else name: host for name, host in hosts.items()}

    @property
    def changes(self) -> dict[str, Any]:
        """`set` by dotted key. A section written as a mapping changes only the keys that it gives."""
        nested = {key: value for key, value in self.set.items() if "." not in key and key != "rig"}
        return flatten(nested) | {key: value for key, value in self.set.items() if key not in nested}

    def host_of(self, node: str) -> str | None:
        """The PC of one node; None for wherever the file is started."""
        return self.hosts.get(node, self.host)


class LabFile(Settings):
    """The keys at the top of a lab file."""

    format: int = setting(FORMAT, "The version of the file format.")
    description: str = setting("", "What the lab is, in a line.")
    rigs: dict[str, LabRig] = setting(..., "The rigs, by namespace.")

    @field_validator("rigs", mode="before")
    @classmethod
    def _namespaces(cls, rigs: Any) -> Any:
        if not isinstance(rigs, dict):
            return rigs
        if not 0 < len(rigs) <= MAX_RIGS:
            example = "bench1: {experiment: quanser_mpc}"
            raise InputError(f"has {len(rigs)} rigs, but needs 1 to {MAX_RIGS}, as in {example}.")
        named: dict[str, Any] = {}
        for name, entry in rigs.items():
            bare = check_namespace(name).lstrip("/")
            if not bare or bare in named:
                raise InputError("is not a namespace of its own. Rename it.", key=name or '""')
            named[bare] = entry
        return named


@dataclass(frozen=True)
class Lab:
    """A lab file. Its experiments are not read, since each PC needs only those that it runs."""

    rigs: dict[str, LabRig]
    source: str

    @property
    def namespaces(self) -> list[str]:
        """The rigs' absolute namespaces."""
        return [f"/{name}" for name in self.rigs]

    @property
    def hosts(self) -> list[str]:
        """The PCs that it names."""
        return sorted({host for rig in self.rigs.values() for host in (rig.host, *rig.hosts.values()) if host})

    def experiment_of(self, name: str) -> str:
        """The path of a rig's experiment."""
        return str(locate(self.rigs[name].experiment, "experiments", "rigs", folder=Path(self.source).parent))

    def changes_of(self, name: str) -> dict[str, Any]:
        """A rig's `set`, with the files that lie beside the lab file by their full paths."""
        changes = self.rigs[name].changes
        folder = Path(self.source).absolute().parent
        for key in changes.keys() & _FILE_KEYS:
            if isinstance(changes[key], str) and os.path.isfile(folder / changes[key]):  # noqa: PTH113 (never raises)
                changes[key] = str(folder / changes[key])
        return changes

    def nodes_on(self, host: str | None, *, recorded: bool = False) -> dict[str, list[str]]:
        """The nodes that `host` runs, by rig. None stands for this machine's host name."""
        every = ["plant", *COMPUTING]
        if recorded:
            every.append("recorder")
        here = (host or socket.gethostname()).lower()
        names = {here} if host else {here, here.partition(".")[0]}  # the machine's name, with and without its domain
        local = {
            name: [node for node in every if (rig.host_of(node) or here).lower() in names]
            for name, rig in self.rigs.items()
        }
        if self.hosts and names.isdisjoint(map(str.lower, self.hosts)):
            cause = f'has no host "{host or here}". {suggest(here, self.hosts)}'
            if not any(local.values()):
                raise InputError(f"{cause} Name this PC with --host, or host:= for ros2 launch.", source=self.source)
            _log.warning("%s %s Only the nodes with no host run here.", self.source, cause)
        return {name: nodes for name, nodes in local.items() if nodes}


def is_lab(name: str) -> bool:
    """Whether a shipped name or a path stands for a lab, as opposed to an experiment."""
    return "rigs" in read_document(locate(name, "experiments", "labs", "rigs"))


def load_lab(name: str | Path) -> Lab:
    """The lab of a shipped name or a path."""
    path = locate(name, "labs", "experiments")
    document = read_document(path)
    try:
        if "rig" in document and "rigs" not in document:
            raise InputError('is an experiment, but a lab file is needed here. One lists its rigs under "rigs".')
        return Lab(LabFile.parse(document).rigs, str(path))
    except InputError as error:
        raise error.within(source=str(path)) from None
