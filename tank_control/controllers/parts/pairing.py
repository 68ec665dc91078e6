"""Which pump should control which level, by Bristol's relative gains."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, permutations
from typing import Any

import numpy as np
from pydantic import ValidationInfo
from pydantic.fields import FieldInfo

from tank_control.arrays import Array
from tank_control.controllers.base import ControllerSettings
from tank_control.errors import InputError
from tank_control.linear.structure import relative_gains
from tank_control.settings import Axis, Layout, Quantity, setting

_MOST_TRIED = 2000
_SINGULAR = 1e12


@dataclass(frozen=True)
class _Loops:
    """A rig's layout, in which the unit `input` is that of each loop's own input."""

    rig: Layout
    input_units: list[str]

    def names(self, axis: Axis) -> tuple[str, ...]:
        return self.rig.names(axis)

    def unit(self, unit: str, index: int = 0) -> str:
        return self.input_units[index] if unit == "input" else self.rig.unit(unit, index)


class PairedSettings(ControllerSettings):
    """The settings of a law with one input for each controlled level. A loop's gain is in its own input's unit."""

    pairing: list[str] | None = setting(
        None, "The input of each controlled level, in order. Default: from the relative gains."
    )

    @classmethod
    def _read_quantity(cls, rule: Quantity, value: Any, field: FieldInfo, info: ValidationInfo) -> Any:
        rig = info.context
        if rig is None or rule.per != "output" or "input" not in rule.unit:
            return super()._read_quantity(rule, value, field, info)
        units = {name: rig.unit("input", at) for at, name in enumerate(rig.names("input"))}
        pairing = info.data.get("pairing") or []
        loops = len(rig.names("output"))
        if len(pairing) == loops and set(pairing) <= set(units):
            return rule.read(value, _Loops(rig, [units[name] for name in pairing]))
        if len(set(units.values())) > 1 and _has_a_unit(value):
            raise InputError("has a unit, but the inputs differ in theirs. Give the pairing too.")
        return rule.read(value, _Loops(rig, [rig.unit("input")] * loops))


def _has_a_unit(value: Any) -> bool:
    if isinstance(value, dict):
        value = list(value.values())
    return any(map(_has_a_unit, value)) if isinstance(value, list) else isinstance(value, str)


def paired_gains(gain: Array, pumps: Sequence[int]) -> Array:
    """Each loop's relative gain when output i has `pumps[i]` and the other pumps stand still; 0 if singular."""
    square = gain[:, list(pumps)]
    if not np.diag(square).all() or np.linalg.cond(square / np.abs(square).max(axis=1, keepdims=True)) > _SINGULAR:
        return np.zeros(len(pumps))
    return np.diag(relative_gains(square))


def can_be_stable(gain: Array, pumps: Sequence[int]) -> bool:
    """Niederlinski's test. Where it fails, integral action in these loops is unstable with any tuning."""
    square = gain[:, list(pumps)]
    return bool(paired_gains(gain, pumps).any() and np.linalg.det(square / np.diag(square)[:, None]) > 0)


def pairings(gain: Array) -> list[tuple[int, ...]]:
    """The pairings that can be stable, best first: with positive relative gains, near 1, and with strong pumps.

    `gain` is the steady gain for each input's whole range.
    """
    outputs, inputs = gain.shape
    tried: list[tuple[int, ...]] = list(islice(permutations(range(inputs), outputs), _MOST_TRIED + 1))
    if len(tried) > _MOST_TRIED:
        tried = _likely(gain)
    strength = np.abs(gain) / np.abs(gain).max(axis=1, keepdims=True)

    def badness(pumps: tuple[int, ...]) -> tuple[bool, float]:
        relative = paired_gains(gain, pumps)
        weakness = -np.log(strength[range(outputs), pumps]).sum() if inputs > outputs else 0.0
        distance = np.abs(np.log(np.maximum(np.abs(relative), 1e-9))).sum()
        return bool((relative <= 1e-9).any()), round(float(distance + weakness), 6)

    return sorted((pumps for pumps in tried if can_be_stable(gain, pumps)), key=badness)


def _likely(gain: Array) -> list[tuple[int, ...]]:
    """Where there are too many to try: the assignments with the best relative gains, and with the largest gains."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and few rigs get here

    costs = (np.abs(np.log(np.maximum(relative_gains(gain), 1e-30))), -np.log(np.maximum(np.abs(gain), 1e-300)))
    return list(dict.fromkeys(tuple(linear_sum_assignment(cost)[1].tolist()) for cost in costs))
