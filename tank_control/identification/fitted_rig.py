"""Puts fitted numbers and added physics into a rig file, and keeps the file valid."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from tank_control.errors import InputError
from tank_control.identification.log import Log
from tank_control.identification.parameters import of_sensor
from tank_control.plants.fittable import Document, Extension, Key, Parameter
from tank_control.plants.loading import load_rig
from tank_control.plants.rig import Rig

_DIGITS = 6


def document_of(rig: Rig) -> Document:
    """The keys that the rig's file sets, in SI units."""
    document = rig.file.model_dump(by_alias=True, exclude_unset=True, exclude_none=True, warnings=False)
    last: Document = {key: document.pop(key) for key in ("sensors", "controlled") if key in document}
    return {"format": rig.file.format, **document, **last}


def _section(document: Document, path: Key) -> Any:
    section: Any = document
    for part in path:
        section = section[part] if isinstance(part, int) else section.setdefault(part, {})
    return section


def with_numbers(rig: Rig, numbers: Mapping[Key, float], splits: Iterable[Key] = ()) -> tuple[Rig, list[str]]:
    """`rig` with `numbers` in its file, and notes on what else had to change. `splits` are its sections of shares."""
    document = document_of(rig)
    for path, value in numbers.items():
        _section(document, path[:-1])[path[-1]] = float(f"{value:.{_DIGITS}g}")
    for path in splits:
        shares = _section(document, path)
        total = sum(shares.values())
        if total > 1 - 10.0 ** (1 - _DIGITS):  # rounding must neither make water nor lose it
            largest = max(shares, key=shares.get)
            shares[largest] = round(shares[largest] + 1 - total, 12)
    notes = rig.fittable().repair(document)
    try:
        return load_rig(document), notes
    except InputError as error:
        raise InputError(
            f"the fitted values make no valid rig ({error}). Check the columns and the units, or --fix what is known."
        ) from None


def extended(rig: Rig, extensions: Sequence[Extension]) -> Rig:
    """`rig` with the physics of `extensions` in its file."""
    additions = [extension.add_to for extension in extensions if extension.add_to]
    document = document_of(rig)
    for add_to in additions:
        add_to(document)
    return load_rig(document) if additions else rig


def with_room_for(rig: Rig, log: Log, parameters: Sequence[Parameter]) -> tuple[Rig, list[str]]:
    """`rig` with each free rim raised to the highest level that the log shows in that tank."""
    # With an offset or a bow, a reading is not a level.
    uncalibrated = {each.path[1] for each in parameters if of_sensor(each) and each.path[-1] != "delay"}
    raised = {}
    notes = []
    for each in parameters:
        if each.rim_of is None or each.rim_of not in log.measured or rig.states[each.rim_of] in uncalibrated:
            continue
        readings = log.levels[:, each.rim_of]
        readings = readings[np.isfinite(readings)]
        top = min(float(median_filter(readings, 9, mode="mirror").max()), each.highest)
        if top > 1.002 * each.value + 2 * np.median(np.abs(np.diff(readings))):
            raised[each.path] = top
            was = f"{each.key} was {each.value:g} {each.unit}"
            notes.append(f"{was}, but the log reaches {top:.4g} {each.unit}, so it starts from that.")
    return (with_numbers(rig, raised)[0] if raised else rig), notes
