"""From a shipped name, a path or a mapping to a rig."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from tank_control.errors import InputError
from tank_control.files.documents import check_format, read_document
from tank_control.files.locations import locate
from tank_control.plants.equations.file import EquationFile
from tank_control.plants.equations.rig import EquationRig
from tank_control.plants.layout import RigFile
from tank_control.plants.rig import Rig
from tank_control.plants.tanks.file import TankFile
from tank_control.plants.tanks.rig import TankRig
from tank_control.plants.thermal.file import ThermalFile
from tank_control.plants.thermal.rig import ThermalRig

KINDS: dict[type[RigFile], Callable[[Any], Rig]] = {
    TankFile: TankRig,
    ThermalFile: ThermalRig,
    EquationFile: EquationRig,
}
"""Each kind of rig file, and the rig that it describes."""


def _kind_of(document: Mapping[str, Any]) -> type[RigFile] | None:
    """The kind that has the most of the document's keys, or None if none of them is a section of parts."""
    kind = max(KINDS, key=lambda kind: len(document.keys() & set(kind.part_sections)))
    return kind if document.keys() & set(kind.part_sections) else None


def describes_a_rig(document: Mapping[str, Any]) -> bool:
    """Whether a file's content is meant as a rig, and not as an experiment or a lab."""
    return "rig" not in document and _kind_of(document) is not None


def load_rig(rig: str | Path | Mapping[str, Any], *, folder: Path = Path()) -> Rig:
    """The rig of a shipped name, of a file (relative to `folder`), or of a mapping with a file's keys.

    >>> load_rig("quanser_quadruple").inputs
    ('pump1', 'pump2')
    """
    if isinstance(rig, Mapping):
        document = dict(rig)
        check_format(document)
        if "rig" in document:
            raise InputError("this is an experiment, but a rig is needed here. Give the file that its rig key names.")
        kind = _kind_of(document) or TankFile
        return KINDS[kind](kind.parse(document))
    if not isinstance(rig, (str, Path)):
        raise InputError(f"is {rig!r:.80}, but must be a shipped name, a path or the rig written in place.")
    path = locate(rig, "rigs", folder=folder)
    try:
        return load_rig(read_document(path))
    except InputError as error:
        raise error.within(source=str(path)) from None
