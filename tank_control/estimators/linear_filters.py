"""Observers for a linear model, sampled and continuous. All is in deviations from an equilibrium."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from tank_control.arrays import Array, Mask, all_finite, matvec
from tank_control.linear.model import zero_order_hold
from tank_control.linear.riccati import continuous_lqr, kalman_gain

_SETTLED = 1e-6  # relative gap to the stationary gain


@dataclass(frozen=True)
class NoisyModel:
    """ds/dt = A s + B u and y = C s. Each period adds noise of covariance W to s, and the readings' noise has V."""

    A: Array
    B: Array
    C: Array
    W: Array
    V: Array

    def continuous_gain(self, good: tuple[bool, ...], period: float) -> Array:
        """The Kalman-Bucy gain for the `good` sensors. The noise intensities match those of the sampled filter."""
        if not any(good):
            return np.zeros(self.C.T.shape)
        V = independent_of_failed(self.V, np.array(good))
        return continuous_lqr(self.A.T, self.C.T * good, self.W / period, V * period)[0].T


def independent_of_failed(V: Array, good: Array | Mask) -> Array:
    """The readings' covariance with no correlation to a failed sensor, whose innovation of zero then says nothing."""
    kept: Array = V * np.maximum(good[..., None] * good[..., None, :], np.eye(len(V)))
    return kept


@dataclass(frozen=True)
class LinearFilter:
    """An estimator as a sampled system: z+ = A z + B w, and the estimate is C z + D w."""

    A: Array
    B: Array
    C: Array
    D: Array

    def settled(self, guess: Array, w: Array) -> Array:
        """The z that a constant w leads to. What never settles stays as in `guess`."""
        change = self.A @ guess + self.B @ w - guess
        z: Array = guess + np.linalg.lstsq(np.eye(len(guess)) - self.A, change, rcond=1e-10)[0]
        return z


class Filter(ABC):
    """An observer. It is started, and then corrects and predicts in turn."""

    gain: Array

    @abstractmethod
    def start(self, state: Array) -> None:
        """Begin at `state`."""

    @abstractmethod
    def predict(self, inputs: Array) -> None:
        """Go one period on."""

    @abstractmethod
    def correct(self, readings: Array) -> Array:
        """The estimate, given readings that are not finite where a sensor has failed."""

    @abstractmethod
    def linear(self) -> LinearFilter:
        """The system from (readings, inputs) to the estimate."""

    def settle(self, guess: Array, readings: Array, inputs: Array) -> None:
        """Begin where these readings and inputs would have brought it from `guess`, had they always held."""
        self.start(self.linear().settled(guess, np.concatenate([readings, inputs])))


class SampledFilter(Filter):
    """s = sp + M (y - C sp), then sp+ = Ad s + Bd u.

    M is stationary. From a failed reading on, the covariance is carried along and M follows from it, for the
    sensors that remain, until it is back at its stationary value.
    """

    def __init__(self, model: NoisyModel, period: float) -> None:
        self._A, self._B = zero_order_hold(model.A, model.B, period)
        self._C = model.C
        self._W = model.W
        self._V = model.V
        self.gain, self._stationary = kalman_gain(self._A, self._C, self._W, self._V)
        self._near = _SETTLED * np.abs(self.gain).max(axis=1, keepdims=True)
        self.start(np.zeros(len(model.A)))

    def start(self, state: Array) -> None:
        self._state = state
        self._covariance: Array | None = None  # None while it is stationary
        self._corrected = True

    def predict(self, inputs: Array) -> None:
        if not self._corrected:  # a lost step
            self.correct(np.full((*self._state.shape[:-1], len(self._C)), np.nan))
        self._corrected = False
        self._state = matvec(self._A, self._state) + matvec(self._B, inputs)
        if self._covariance is not None:
            self._covariance = self._A @ self._covariance @ self._A.T + self._W

    def correct(self, readings: Array) -> Array:
        innovation = readings - matvec(self._C, self._state)
        self._corrected = True
        if self._covariance is None and all_finite(readings):
            self._state = self._state + matvec(self.gain, innovation)
        else:
            good = np.isfinite(readings)
            self._state = self._state + self._varying(np.where(good, innovation, 0.0), good)
        return self._state

    def _varying(self, innovation: Array, good: Mask) -> Array:
        """The correction while the covariance is not stationary."""
        if self._covariance is None:
            self._away = np.zeros(good.shape[:-1], dtype=bool)
            self._covariance = self._stationary
        # Each member of a batch leaves and regains the stationary gain on its own.
        S = np.where(self._away[..., None, None], self._covariance, self._stationary)
        C = self._C * good[..., None]
        seen = C @ S
        innovations = seen @ C.swapaxes(-1, -2) + independent_of_failed(self._V, good)
        gain = np.linalg.solve(innovations, seen).swapaxes(-1, -2).astype(float, order="C")
        S = S - gain @ seen
        unsettled = (np.abs(gain - self.gain) > self._near).any(axis=(-1, -2))
        self._away = np.asarray(unsettled | ~good.all(axis=-1))
        self._covariance = (S + S.swapaxes(-1, -2)) / 2 if self._away.any() else None
        return np.where(self._away[..., None], matvec(gain, innovation), matvec(self.gain, innovation))

    def linear(self) -> LinearFilter:
        """From (y, u) to s, with z = sp."""
        kept = np.eye(len(self._A)) - self.gain @ self._C
        B = np.hstack([self._A @ self.gain, self._B])
        return LinearFilter(self._A @ kept, B, kept, np.hstack([self.gain, 0 * self._B]))


class Predictor(Filter):
    """s+ = Ad s + Bd u + L (y - C s). `gain_for` gives L, from a flag for each sensor that reads."""

    def __init__(self, Ad: Array, Bd: Array, C: Array, gain_for: Callable[[tuple[bool, ...]], Array]) -> None:
        self._A = Ad
        self._B = Bd
        self._C = C
        self._gain_for = lru_cache(maxsize=64)(gain_for)
        self.gain = gain_for((True,) * len(C))
        self.start(np.zeros(len(Ad)))

    def start(self, state: Array) -> None:
        self._state = state
        self._correction: Array | float = 0.0

    def predict(self, inputs: Array) -> None:
        self._state = matvec(self._A, self._state) + matvec(self._B, inputs) + self._correction
        self._correction = 0.0  # a reading is used once, also when steps are lost

    def correct(self, readings: Array) -> Array:
        good = np.isfinite(readings)
        innovation = np.where(good, readings - matvec(self._C, self._state), 0.0)
        for pattern, members in _patterns(good):
            self._correction = np.where(members, matvec(self._gain_for(pattern), innovation), self._correction)
        return self._state

    def linear(self) -> LinearFilter:
        B = np.hstack([self.gain, self._B])
        return LinearFilter(self._A - self.gain @ self._C, B, np.eye(len(B)), np.zeros(B.shape))


class ContinuousFilter(Filter):
    """ds/dt = A s + B u + Lc (y - C s), integrated exactly with y on a straight line between samples.

    `gain_for` gives Lc, from a flag for each sensor that reads.
    """

    def __init__(
        self, A: Array, B: Array, C: Array, gain_for: Callable[[tuple[bool, ...]], Array], period: float
    ) -> None:
        self._A = A
        self._B = B
        self._C = C
        self._gain_for = gain_for
        self._period = period
        self._transition = lru_cache(maxsize=64)(self._integrate)
        self._all = (True,) * len(C)
        self.gain = gain_for(self._all)
        self.start(np.zeros(len(A)))

    def _integrate(self, good: tuple[bool, ...]) -> Array:
        """The matrix that takes (s, u, y before, y now) to the next s, for these sensors."""
        gain = self._gain_for(good)
        n, m = self._B.shape
        p = len(good)
        # The reading is a state too, driven by its change over the period.
        A = np.block([[self._A - gain @ self._C, gain], [np.zeros((p, n + p))]])
        B = np.block([[self._B, np.zeros((n, p))], [np.zeros((p, m)), np.eye(p) / self._period]])
        A, B = (matrix[:n] for matrix in zero_order_hold(A, B, self._period))
        return np.hstack([A[:, :n], B[:, :m], A[:, n:] - B[:, m:], B[:, m:]])

    def start(self, state: Array) -> None:
        self._state = state
        self._inputs: Array | None = None
        self._before = np.full((*state.shape[:-1], len(self._all)), np.nan)

    def settle(self, guess: Array, readings: Array, inputs: Array) -> None:
        linear = self.linear()
        w = np.concatenate([readings, inputs])
        direct = linear.D @ w
        self.start(linear.settled(guess - direct, w) + direct)

    def predict(self, inputs: Array) -> None:
        """Go one period on. The period is integrated once the readings at its end are known, or lost."""
        if self._inputs is not None:
            self.correct(np.full(self._before.shape, np.nan))
        self._inputs = inputs

    def correct(self, readings: Array) -> Array:
        if self._inputs is not None:
            good = np.isfinite(readings)
            now = np.where(good, readings, 0.0)
            before = np.where(good & np.isfinite(self._before), self._before, now)
            known = np.concatenate([self._state, self._inputs, before, now], axis=-1)
            for pattern, members in _patterns(good):
                self._state = np.where(members, matvec(self._transition(pattern), known), self._state)
        self._inputs = None
        self._before = readings
        return self._state

    def linear(self) -> LinearFilter:
        """From (y, u) to s, with z the part of s that the latest reading has no share in."""
        n, m = self._B.shape
        F, G, before, now = np.split(self._transition(self._all), np.cumsum([n, m, len(self._all)]), axis=1)
        return LinearFilter(F, np.hstack([F @ now + before, G]), np.eye(n), np.hstack([now, 0 * G]))


def _patterns(good: Mask) -> Iterator[tuple[tuple[bool, ...], Mask]]:
    """Each distinct set of working sensors in a batch, with the members that have it."""
    rows = good.reshape(-1, good.shape[-1])
    for pattern in {tuple(row) for row in (rows[:1] if good.all() else rows).tolist()}:
        yield pattern, np.asarray((good == pattern).all(axis=-1, keepdims=True))
