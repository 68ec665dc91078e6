"""Puts fitted numbers back into a rig file, and keeps the file valid."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from tank_control.arrays import Array
from tank_control.identification.log import Log
from tank_control.identification.parameters import Parameter
from tank_control.plants.loading import load_rig
from tank_control.plants.rig import Rig

_DIGITS = 6


def _rounded(value: float) -> float:
    return float(f"{value:.{_DIGITS}g}")


def document_of(rig: Rig) -> dict[str, Any]:
    """The keys that the rig's file sets, in SI units."""
    document = rig.file.model_dump(by_alias=True, exclude_unset=True, warnings=False)
    last: dict[str, Any] = {key: document.pop(key) for key in ("sensors", "controlled") if key in document}
    return {"format": rig.file.format, **document, **last}


def _keep_valid(document: dict[str, Any], rig: Rig) -> list[str]:
    """Bring the levels that the file names below a height that has come down, keeping their share of it."""
    notes = []
    for at, (name, tank) in enumerate(document.get("tanks", {}).items()):
        ratio = tank["height"] / rig.ceiling[at]
        if ratio >= 1:
            continue
        for holder, key, shown in (
            (tank, "max", f"tanks.{name}.max"),
            (tank, "min", f"tanks.{name}.min"),
            (document["controlled"], name, f"controlled.{name}"),
        ):
            limit = 0.99 * tank["height"] if key == "max" and holder is tank else tank.get("max", 0.9 * tank["height"])
            if holder.get(key, 0.0) >= limit:
                holder[key] = min(_rounded(holder[key] * ratio), limit)
                notes.append(f"{shown} is lowered to {holder[key]:.4g} m, to stay below the fitted height.")
    return notes


def fitted_rig(rig: Rig, parameters: Sequence[Parameter], arrays: Mapping[str, Array]) -> tuple[Rig, list[str]]:
    """`rig` with `parameters` as they are in `arrays`, and notes on what else had to change."""
    document = document_of(rig)
    for each in parameters:
        if each.of_sensor:
            continue
        holder: Any = document
        for part in each.path[:-1]:
            holder = holder[part] if isinstance(part, int) else holder.setdefault(part, {})
        holder[each.path[-1]] = _rounded(arrays[each.field][each.index])
        if each.remainder:
            holder[each.remainder[0]] = _rounded(arrays[each.field][each.remainder[1], each.index[1]])
        if len(each.index) == 2 and (total := sum(holder.values())) > 1 - 10.0 ** (1 - _DIGITS):
            largest = max(holder, key=holder.get)  # rounding must neither make water nor lose it
            holder[largest] = round(holder[largest] + 1 - total, 12)
    notes = _keep_valid(document, rig)
    return load_rig(document), notes


def with_room_for(rig: Rig, log: Log, parameters: Sequence[Parameter]) -> tuple[Rig, list[str]]:
    """`rig` with each free height raised to the highest level that the log shows in that tank."""
    document, notes, levels = document_of(rig), [], log.levels
    # With an offset or a bow, a reading is not a level.
    uncalibrated = {each.index for each in parameters if each.field in ("offset", "bow")}
    for each in parameters:
        if each.field == "height" and each.index[0] in log.measured and each.index not in uncalibrated:
            readings = levels[np.isfinite(levels[:, each.index[0]]), each.index[0]]
            top, noise = median_filter(readings, 9, mode="mirror").max(), np.median(np.abs(np.diff(readings)))
            if top > 1.002 * each.value + 2 * noise:
                document["tanks"][each.path[1]]["height"] = _rounded(top)
                notes.append(
                    f"{each.key} was {each.value:g} m, but the log reaches {top:.4g} m, so it starts from that."
                )
    return (load_rig(document) if notes else rig), notes
