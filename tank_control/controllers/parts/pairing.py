"""Which pump should control which level, by Bristol's relative gains."""

from collections.abc import Sequence
from itertools import islice, permutations

import numpy as np

from tank_control.arrays import Array
from tank_control.linear.structure import relative_gains

_MOST_TRIED = 2000
_SINGULAR = 1e12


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
