"""The state predictors of Embedded Model Control (Huang, Canuto and Novara, 2017).

Each level has a third-order predictor, with a disturbance d in levels a step and its slope s:

    e = y - h;   h+ = h + T f(h, q) + d + lu e;   d+ = d + s + ld e;   s+ = s + ls e

Each combined level r = F h has a fifth-order one, whose feedback has a state xe of its own:

    e = F y - r;   r+ = r + v;   v+ = v + T^2 (Br q + fr) + d + Lu e + Nu xe
    d+ = d + s + Ld e;   s+ = s + Ls e;   xe+ = (1 - b) xe + e

They are predictors: the estimate of a step uses the readings up to the step before.
"""

import logging
from typing import Any

import numpy as np
from pydantic import model_validator

from tank_control.arrays import Array, all_finite, empty, matvec
from tank_control.errors import InputError
from tank_control.estimators.base import Belief, Estimator
from tank_control.estimators.linear_filters import LinearFilter
from tank_control.linear.systems import selectors
from tank_control.plants.combined import CombinedLevels
from tank_control.plants.rig import Rig
from tank_control.plants.scales import fastest_output_time, pace
from tank_control.settings import Settings, setting
from tank_control.signals import DisturbanceKind

COMBINED = "emc_combined"  # `extra` is r, then v, then d, each with one entry a pump
EIGENVALUES = np.array([0.05, 0.08, 0.10])
COMBINED_EIGENVALUES = np.array([0.01, 0.02, 0.03, 0.10, 0.20])
_COARSE = 8.0  # Euler's step may be this many of the simulator's
_LONGEST_PERIOD = 0.5  # of a controlled tank's time constant; the gains take a level to integrate over a period

_log = logging.getLogger(__name__)


class EmcSettings(Settings):
    eigenvalues: list[float] | None = setting(
        None,
        "Three complementary eigenvalues g of each level's predictor, whose poles are 1 - g. "
        "Default: 0.05, 0.08 and 0.1, and less where a time constant is above 150 periods.",
        gt=0,
        le=1,
    )
    combined: bool | None = setting(
        None, "Also predict the combined levels that emc_b controls. Default: where the rig has them."
    )
    combined_eigenvalues: list[float] | None = setting(
        None,
        "Five complementary eigenvalues of each combined level's predictor. "
        "Default: 0.01, 0.02, 0.03, 0.1 and 0.2, slowed likewise.",
        gt=0,
        le=1,
    )

    @model_validator(mode="after")
    def _counts(self) -> "EmcSettings":
        for key, count in (("eigenvalues", 3), ("combined_eigenvalues", 5)):
            if (values := getattr(self, key)) is not None and len(values) != count:
                raise InputError(f"has {len(values)} values, but this predictor needs {count}.", key=key)
        return self


def level_gains(eigenvalues: list[float]) -> Array:
    """lu, ld and ls: the coefficients of (w + g1)(w + g2)(w + g3)."""
    return np.asarray(np.poly(-np.array(eigenvalues))[1:], dtype=float)


def combined_gains(eigenvalues: list[float]) -> Array:
    """b, Lu, Ld, Ls and Nu."""
    b, Lu, p3, p4, p5 = np.poly(-np.array(eigenvalues))[1:]
    Ls = p5 / b
    Ld = (p4 - Ls) / b
    return np.array([b, Lu, Ld, Ls, p3 - b * Lu - Ld])


class CombinedPredictor:
    """The fifth-order predictors. Their model is evaluated at the predicted levels."""

    def __init__(self, levels: CombinedLevels, eigenvalues: list[float], period: float) -> None:
        self._levels = levels
        self._period = period
        self.gains = combined_gains(eigenvalues)

    def start(self, state: Array) -> None:
        """Begin at these levels, with no disturbance."""
        self._r = self._levels.of(state)
        self._v = self._period * self._levels.speed(state)
        self._d = self._s = self._xe = np.zeros(self._r.shape)

    def predict(self, state: Array, error: Array, applied: Array) -> None:
        """Go one period on from the levels `state`, whose readings were `state + error`."""
        b, Lu, Ld, Ls, Nu = self.gains
        Br, fr = self._levels.acceleration(state)
        model = self._period**2 * (matvec(Br, np.maximum(applied - self._levels.rest, 0.0)) + fr)
        e = self._levels.of(state + error) - self._r
        # In this order, each line reads only states that have not yet been updated.
        self._r = self._r + self._v
        self._v = self._v + model + self._d + Lu * e + Nu * self._xe
        self._d = self._d + self._s + Ld * e
        self._s = self._s + Ls * e
        self._xe = (1 - b) * self._xe + e

    def states(self) -> Array:
        """r, v and d, side by side."""
        return np.concatenate([self._r, self._v, self._d], axis=-1)


class Emc(Estimator):
    """Embedded Model Control's predictors of each level and its inflow. With no reading, one runs on its model."""

    Settings = EmcSettings
    batched = True
    kind = DisturbanceKind.INFLOW

    def __init__(self, rig: Rig, settings: EmcSettings, period: float) -> None:
        slowing = min(pace(rig, period), 1.0)  # any faster, a delay of a few periods would upset them
        levels = None
        try:
            levels = None if settings.combined is False else CombinedLevels(rig)
        except InputError as error:
            if settings.combined:
                raise error.within(key="combined") from None
        settings = settings.derive(
            eigenvalues=EIGENVALUES * slowing,
            combined=levels is not None,
            combined_eigenvalues=COMBINED_EIGENVALUES * slowing,
        )
        super().__init__(rig, settings, period)
        if period > (longest := _LONGEST_PERIOD * fastest_output_time(rig)):
            _log.warning(
                "A period of %g s is long for this rig, so the emc estimator learns slowly and its loop can ring. "
                "Shorten it to %.2g s or less, or choose extended_kalman.",
                period,
                longest,
            )
        self._gains = level_gains(self.settings.eigenvalues)
        self._combined = CombinedPredictor(levels, self.settings.combined_eigenvalues, period) if levels else None
        self.extra_kind = COMBINED if levels else ""
        self.euler_steps = rig.substeps(period, _COARSE)
        self._all_measured = rig.sensors == rig.states

    def start(self, measured: Array, applied: Array, mid_run: bool) -> None:
        state, inflow = self._starting_point(measured, applied, mid_run)
        self._h = np.asfortranarray(state)  # faster for a batch
        self._s = np.zeros_like(self._h)
        self._error = self._no_error = np.zeros_like(self._h)
        self._to_inflow = np.full_like(self._h, self.rig.capacity / self.period)
        self._d = np.asfortranarray(inflow / self._to_inflow)
        if self._combined:
            self._combined.start(self._h)

    def predict(self, applied: Array) -> None:
        lu, ld, ls = self._gains
        e = self._error
        h = self._h
        if self._combined:
            self._combined.predict(h, e, applied)
        push = self._d + lu * e
        for _ in range(self.euler_steps):
            rise = self.period * self.rig.rates(h, applied) + push
            h = h + (rise if self.euler_steps == 1 else rise / self.euler_steps)
        self._h = h
        self._d += self._s
        self._d += ld * e
        self._s += ls * e
        self._error = self._no_error  # a reading is used once, also when steps are lost

    def correct(self, measured: Array) -> Belief:
        if self._all_measured and all_finite(measured):
            self._error = measured - self._h
        else:
            self._error = self.with_readings(self._h, measured) - self._h
            # With nothing to correct it, a slope would run the disturbance away.
            self._s[..., self.rig.sensor_index] *= np.isfinite(measured)
        return Belief(self._h, self._d * self._to_inflow, self._combined.states() if self._combined else empty())

    def linear(self) -> LinearFilter:
        rig = self.rig
        model = rig.linearise(rig.nearest_point)
        lu, ld, ls = self._gains
        tanks = len(rig.states)
        # Each signal is the matrix that gives it from the filter's state and its inputs.
        h, d, s, readings, inputs = selectors(tanks, tanks, tanks, len(rig.sensors), len(rig.inputs))
        e = model.Cs.T @ (readings - model.Cs @ h)
        predicted = h
        for _ in range(self.euler_steps):
            rise = self.period * (model.A @ predicted + model.B @ inputs) + d + lu * e
            predicted = predicted + rise / self.euler_steps
        measured = model.Cs.T @ model.Cs  # with no sensor, a disturbance stays zero
        transition = np.vstack([predicted, measured @ (d + s) + ld * e, measured @ s + ls * e])
        estimate = np.vstack([h, d * (rig.capacity / self.period)[:, None]])
        A, B = np.hsplit(transition, [3 * tanks])
        C, D = np.hsplit(estimate, [3 * tanks])
        return LinearFilter(A, B, C, D)

    def report(self) -> dict[str, Any]:
        report = dict(zip(("lu", "ld", "ls"), self._gains.tolist(), strict=True))
        if self._combined:
            report |= zip(("b", "Lu", "Ld", "Ls", "Nu"), self._combined.gains.tolist(), strict=True)
        return report
