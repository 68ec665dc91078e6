"""From a profile to the reference: projection onto what the rig can hold, smoothing, and the preview."""

import logging
from functools import lru_cache

import numpy as np

from tank_control.arrays import Array, empty
from tank_control.references.base import PREVIEW_POINTS, Profile
from tank_control.signals import Measurement, Reference

_log = logging.getLogger(__name__)


class Generator:
    """Answers each measurement with the set points of its step.

    Smoothing is s+ = s + (period / smoothing) (target - s) on the square roots of the levels. There the set
    that a rig with no pipes can hold is convex, so the way from one such point to another stays inside it.
    """

    def __init__(self, profile: Profile) -> None:
        self.profile = profile
        self.settings = profile.settings
        self._rig = profile.rig
        floor = self.settings.floor
        self._lowest = None if floor is None else np.full(len(self._rig.states), floor)
        self._project = lru_cache(maxsize=4 * PREVIEW_POINTS)(self._nearest)
        self._sample = lru_cache(maxsize=2 * PREVIEW_POINTS)(lambda time: self._target(profile.value(time))[0])
        self._times: list[float] = []
        self._preview_times = empty()
        self._preview = empty()
        self._smooth: Array | None = None
        self._projecting = False
        self._target(profile.value(0.0))  # limits that nothing satisfies are refused now, not in mid-run

    def _nearest(self, requested: tuple[float, ...]) -> tuple[Array, str]:
        point = self._rig.project(np.array(requested), margin=self.settings.margin, lowest=self._lowest)
        return point.value, point.reason

    def _target(self, requested: Array) -> tuple[Array, str]:
        return self._project(tuple(requested.tolist())) if self.settings.project else (requested, "")

    def start(self, measurement: Measurement) -> None:
        """Begin afresh: smoothing starts from the measured levels."""
        self._smooth = None
        self._projecting = False
        if self.settings.smoothing:
            rig = self._rig
            values = measurement.values
            levels = np.full((*values.shape[:-1], len(rig.states)), np.nan)
            levels[..., rig.sensor_index] = values
            levels = levels[..., rig.output_index]
            target, _ = self._target(self.profile.value(measurement.time))
            self._smooth = rig.coordinates(np.where(np.isfinite(levels), levels, target), rig.output_index)

    def step(self, time: float, skipped: int = 0) -> Reference:
        """The reference at `time`, after `skipped` steps that were not answered."""
        requested = self.profile.value(time)
        value, reason = self._target(requested)
        if reason and not self._projecting:
            _log.warning(
                "At %g s the set point %s cannot be held: %s. Projected to the nearest that can, %s.",
                time,
                _shown(requested),
                reason,
                _shown(value),
            )
        self._projecting = bool(reason)
        if (times := self.profile.coming(time)) != self._times:
            self._times = times
            self._preview_times = np.array(times, dtype=float)
            self._preview = np.array([self._sample(at) for at in times]).ravel()
        rate = empty()
        if self._smooth is not None:
            value, rate = self._smoothed(self._smooth, value, skipped)
        return Reference(
            value=value,
            requested=requested,
            reason=reason,
            rate=rate,
            preview_times=self._preview_times,
            preview=self._preview,
        )

    def _smoothed(self, smooth: Array, target: Array, skipped: int) -> tuple[Array, Array]:
        rig = self._rig
        period = self.profile.period
        goal = rig.coordinates(target, rig.output_index)
        share = min(period / self.settings.smoothing, 1.0)
        if skipped:
            smooth = goal + (1 - share) ** skipped * (smooth - goal)
        self._smooth = smooth + share * (goal - smooth)
        value = rig.levels(smooth, rig.output_index)
        return value, (rig.levels(self._smooth, rig.output_index) - value) / period


def _shown(values: Array) -> str:
    return f"({', '.join(f'{value:.4g}' for value in values)})"
