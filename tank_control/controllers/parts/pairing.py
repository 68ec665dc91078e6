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
from tank_control.controllers.parts.requirements import refuse
from tank_control.errors import InputError
from tank_control.linear.model import LinearModel
from tank_control.linear.structure import leaky_gain, relative_gains
from tank_control.plants.layout import check_known
from tank_control.plants.rig import Rig
from tank_control.settings import Axis, Layout, Quantity, setting

_MAX_TRIED = 2000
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

    def unit_of(self, state: str, unit: str = "level") -> str:
        return self.rig.unit_of(state, unit)

    @property
    def lag_states(self) -> tuple[str, ...]:
        return self.rig.lag_states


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


class Pairing:
    """The choice of one input for each controlled level."""

    def __init__(self, rig: Rig, model: LinearModel) -> None:
        self._rig = rig
        self.gain: Array = leaky_gain(model) * rig.input_range  # the steady gain for each input's whole range

    def candidates(self, named: list[str] | None) -> list[tuple[int, ...]]:
        """The index of each loop's input: as it is `named`, or else for each pairing that can be stable, best first."""
        if named is not None:
            return [self._checked(named)]
        inputs = self._rig.inputs
        if len(inputs) < len(self.gain):
            raise refuse(f"there are too few inputs, {len(inputs)} for {len(self.gain)} loops. Control fewer levels.")
        possible = pairings(self.gain)
        if not possible:
            raise refuse("every pairing has a negative relative gain, so a loop would run away. Use lqi or mpc.")
        return [each for each in possible if (paired_gains(self.gain, each) > 1e-9).all()] or possible

    def _checked(self, named: list[str]) -> tuple[int, ...]:
        rig = self._rig
        check_known(named, rig.inputs, "pairing")
        if len(named) != len(rig.outputs):
            cause = f"names {len(named)} inputs, but needs one for each of {', '.join(rig.outputs)}."
            raise InputError(cause, key="pairing")
        inputs = tuple(rig.inputs.index(name) for name in named)
        for loop, at in enumerate(inputs):
            if not self.gain[loop, at]:
                raise InputError(f"{named[loop]} does not act on {rig.outputs[loop]}. {self._advice()}", key="pairing")
        return inputs

    def require_stable(self, inputs: Sequence[int]) -> None:
        """Refuse a pairing that no tuning with integral action makes stable."""
        if not can_be_stable(self.gain, inputs):
            least = paired_gains(self.gain, inputs).min()
            cause = f"has a negative relative gain, {least:.3g}" if least < 0 else "fails Niederlinski's test"
            raise InputError(f"{cause}, so the loop would run away. {self._advice()}", key="pairing")

    def _advice(self) -> str:
        possible = pairings(self.gain)
        if not possible:
            return "Use lqi or mpc."
        return f"Use [{', '.join(self._rig.inputs[at] for at in possible[0])}], or lqi or mpc."

    def matrix(self, inputs: Sequence[int], gains: Array) -> Array:
        """One gain a loop, as a matrix from the controlled levels to all the inputs."""
        matrix = np.zeros(self.gain.T.shape)
        matrix[list(inputs), range(len(inputs))] = gains
        return matrix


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
    tried: list[tuple[int, ...]] = list(islice(permutations(range(inputs), outputs), _MAX_TRIED + 1))
    if len(tried) > _MAX_TRIED:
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
