"""From a shipped name, a path or a mapping to a rig."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tank_control.errors import InputError
from tank_control.files.documents import check_format, read_document
from tank_control.files.locations import locate
from tank_control.plants.rig import Rig
from tank_control.plants.tank_file import TankFile
from tank_control.plants.tanks import TankRig
from tank_control.plants.thermal import ThermalRig
from tank_control.plants.thermal_file import ThermalFile


def load_rig(rig: str | Path | Mapping[str, Any], *, folder: Path = Path()) -> Rig:
    """The rig of a shipped name, of a file (relative to `folder`), or of a mapping with a file's keys."""
    if isinstance(rig, Mapping):
        document = dict(rig)
        check_format(document)
        if "rig" in document:
            raise InputError("this is an experiment, but a rig is needed here. Give the file that its rig key names.")
        if "zones" in document or "coolers" in document:
            return ThermalRig(ThermalFile.parse(document))
        return TankRig(TankFile.parse(document))
    if not isinstance(rig, (str, Path)):
        raise InputError(f"is {rig!r:.80}, but must be a shipped name, a path or the rig written in place.")
    path = locate(rig, "rigs", folder=folder)
    try:
        return load_rig(read_document(path))
    except InputError as error:
        raise error.within(source=str(path)) from None
