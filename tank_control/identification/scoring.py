"""The verdict on a model's error: good, fair or poor."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.ndimage import median_filter

from tank_control.arrays import Array

Verdict = Literal["good", "fair", "poor"]
_STEPS_A_DEVIATION = 1.812  # 80 % of white noise's steps are within this many standard deviations
_LEFT_BY_MEDIAN = 0.29  # the share of white noise's variance that a median of five leaves


@dataclass(frozen=True)
class Score:
    """The model's error on one level, in the rig's units."""

    name: str
    rmse: float
    noise: float
    """The part of `rmse` that changes from sample to sample, which no model could remove."""
    variation: float
    """The standard deviation of the readings."""
    verdict: Verdict


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """The least favourable verdict."""
    return max(verdicts, key=("good", "fair", "poor").index)


def noise_of(values: Array) -> float:
    """The standard deviation of white noise on a slow signal, whatever a few jumps, spikes and NaNs do."""
    steps = np.abs(np.diff(values[np.isfinite(values)]))
    return float(np.percentile(steps, 80)) / _STEPS_A_DEVIATION if len(steps) else 0.0


def without_spikes(values: Array) -> Array:
    """The running median of five."""
    return np.asarray(median_filter(values, 5, mode="mirror"))


def score(name: str, logged: Array, modelled: Array, span: float, variation: float) -> Score:
    """Judge the slow part of the error against how much the level moved, and against its whole range."""
    error = modelled - logged
    noise = noise_of(error)
    slow_error = np.sqrt(max(np.mean(without_spikes(error) ** 2) - _LEFT_BY_MEDIAN * noise**2, 0.0))
    most_if_fair = min(max(0.25 * variation, 0.01 * span, noise), max(0.05 * span, 0.1 * variation))
    most_if_good = min(max(0.1 * variation, 0.002 * span, noise / 2), most_if_fair)
    verdict: Verdict = "poor"
    if slow_error <= most_if_fair:
        verdict = "good" if slow_error <= most_if_good else "fair"
    return Score(name, float(np.sqrt(np.mean(error**2))), noise, variation, verdict)
