"""Where a recorded message differs from the one that replay computes."""

from dataclasses import dataclass, fields
from enum import Enum
from functools import cache
from typing import Any

import numpy as np

from tank_control.arrays import Array
from tank_control.plants.rig import Rig
from tank_control.signals import Computed, DisturbanceKind

TOLERANCE = 1e-6  # of a quantity's range, for numbers from another machine or other libraries

_WORDS = ("detail", "reason")  # they quote rounded numbers
_COPIED = ("measured", "applied")  # not computed, so equal on any machine


@dataclass(frozen=True)
class Difference:
    """One field, such as `input[pump1]`, with both values as text."""

    field: str
    recorded: str
    recomputed: str


@cache
def _compared(kind: type) -> list[str]:
    """Every field but the wall time. What was copied from an input comes first, as the likelier cause."""
    names = [field.name for field in fields(kind) if field.name != "solve_time"]
    return sorted(names, key=lambda name: name not in _COPIED)


def _columns(rig: Rig, message: Any, name: str) -> tuple[tuple[str, ...], Array | float]:
    """The names along a field, or along each of its rows, and the range of each."""
    if name in ("input", "applied", "limited"):
        return rig.inputs, rig.input_max - rig.input_min
    if name in ("state", "prediction"):
        return rig.states, rig.span
    if name in ("value", "requested", "preview", "rate"):
        return rig.outputs, rig.span[rig.output_index] / (rig.time_scale if name == "rate" else 1.0)
    if name == "disturbance" and message.disturbance_kind == DisturbanceKind.INFLOW:
        return rig.states, rig.capacity * rig.span / rig.time_scale
    if name in ("measured", "disturbance"):
        return rig.sensors, rig.span[rig.sensor_index]
    return (), float(rig.span.max())


def differences(rig: Rig, recorded: Computed, recomputed: Computed, tolerance: float) -> tuple[list[Difference], float]:
    """The fields that differ by more than `tolerance`, and the largest difference within it.

    Both are shares of a quantity's range. With a tolerance of 0 the bits count, but every NaN is the same.
    """
    found = []
    largest = 0.0
    kind: type = type(recorded)
    for name in _compared(kind):
        old = getattr(recorded, name)
        new = getattr(recomputed, name)
        if old is new:
            continue
        if not isinstance(old, np.ndarray):
            both_nan = old != old and new != new
            may_differ = tolerance and name in _WORDS
            if old != new and not both_nan and not may_differ:
                found.append(Difference(name, _shown(old), _shown(new)))
        elif old.tobytes() != new.tobytes():
            difference, gap = _in_array(rig, recomputed, name, old, 0.0 if name in _COPIED else tolerance)
            if difference:
                found.append(difference)
            largest = max(largest, gap)
    return found, largest


def _in_array(
    rig: Rig, recomputed: Computed, name: str, old: Array, tolerance: float
) -> tuple[Difference | None, float]:
    """The first entry of one field that differs by more than `tolerance`, or else the largest difference."""
    new = np.asarray(getattr(recomputed, name), dtype=old.dtype).ravel()
    if old.size != new.size:
        return Difference(name, f"{old.size} values", f"{new.size} values"), 0.0
    names, scale = _columns(rig, recomputed, name)
    same = (old == new) | (np.isnan(old) & np.isnan(new))
    gaps = np.zeros(old.size)
    if tolerance and old.dtype == float:
        with np.errstate(all="ignore"):
            gaps = np.where(same, 0.0, np.abs(old - new) / np.maximum(np.resize(scale, new.size), np.abs(new)))
        same = gaps <= tolerance
    else:
        same &= (np.signbit(old) == np.signbit(new)) | np.isnan(old)  # 0.0 and -0.0 are equal, but not the same bits
    if same.all():
        return None, float(gaps.max(initial=0.0))
    at = int(same.argmin())
    label = names[at] if len(names) == old.size else at
    return Difference(f"{name}[{label}]", _shown(old[at].item()), _shown(new[at].item())), 0.0


def _shown(value: object) -> str:
    return value.name.lower() if isinstance(value, Enum) else f"{value!r:.200}"
