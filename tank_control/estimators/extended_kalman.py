"""An extended Kalman filter on the rig's own model, with unknown inflows.

    dh/dt = (1 + a) (f(h, q, b + x) + Phi(h, q) p) + noise;      db/dt = noise;      y = the measured levels + noise

Each measured tank has an inflow b that lasts, which is as many as the sensors can tell apart, and makes the
estimate of the measured levels free of offset. With `drift_std`, every tank also has an inflow x that comes
and goes (see drift.py), which a controller can predict. With `parameter_std`, the filter learns the relative
errors p of the outlets and valves and a of the areas, so that it does not take their effects for drift.
The disturbance that it gives is b + x and what p amounts to at present.
"""

import math
from collections import deque
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from tank_control.arrays import Array, clip, matvec
from tank_control.errors import InputError
from tank_control.estimators.base import Belief, Estimator
from tank_control.estimators.covariances import CovarianceSettings, covariance, for_each_state
from tank_control.estimators.drift import DRIFT, sampled_drift
from tank_control.estimators.linear_filters import LinearFilter, independent_of_failed
from tank_control.linear.riccati import kalman_gain
from tank_control.plants.derivatives import Derivatives
from tank_control.plants.rig import Rig
from tank_control.plants.scales import design_time
from tank_control.settings import Numbers, setting
from tank_control.signals import DisturbanceKind

LONGEST_DELAY = 1000  # periods
_COARSE = 2.0  # the prediction's integration steps are this many times longer than the simulator's
_INITIAL_LEVEL_STD = 0.1  # of a span
_INITIAL_INFLOW_STD = 0.05  # of the flow that fills a span in one time constant


class ExtendedKalmanSettings(CovarianceSettings):
    v_std: Numbers | None = setting(
        None,
        "Standard deviation of a reading. Default: 0.5 mm, or 0.05 K.",
        unit="difference",
        per="sensor",
        ge=1e-9,
        le=1e6,
    )
    w_std: Numbers | None = setting(
        None,
        "Standard deviation of the model's error in one period. Default: from v_std and the rig's time constant.",
        unit="difference",
        per="state",
        ge=0,
        le=1e6,
    )
    inflow_std: Numbers | None = setting(
        None,
        "Standard deviation of a lasting inflow's change in one period; more is faster and noisier. "
        "Default: what learns it in a fifth of the rig's time constant.",
        unit="flow",
        per="sensor",
        ge=0,
        le=1e12,
    )
    drift_std: Numbers = setting(
        0.0, "Standard deviation of an inflow that comes and goes; 0 for none.", unit="flow", per="state", ge=0, le=1e12
    )
    drift_time: float | None = setting(
        None, "The time constant of that drift. Default: the rig's.", unit="s", ge=1e-6, le=1e12
    )
    parameter_std: float = setting(
        0.0, "Relative standard deviation of the areas, outlets and valves, which it learns; 0 for none.", ge=0, le=0.5
    )
    delay: float = setting(
        0.0, "Sensor and input delay together, in whole periods. It predicts the levels across it.", unit="s", ge=0
    )


@dataclass(frozen=True)
class _Parts:
    """Where each part lies in the filter's state z. Those that are not estimated are empty."""

    levels: slice  # h
    lasting_inflows: slice  # b
    drift: slice  # x, and then its rate of change
    flow_errors: slice  # p
    area_errors: slice  # a

    @classmethod
    def of_sizes(cls, *sizes: int) -> "_Parts":
        return cls(*(slice(start, end) for start, end in pairwise(accumulate(sizes, initial=0))))


def _transposed(matrices: Array) -> Array:
    return np.ascontiguousarray(np.swapaxes(matrices, -1, -2))


def _with_defaults(settings: ExtendedKalmanSettings, rig: Rig, period: float) -> ExtendedKalmanSettings:
    time = design_time(rig)
    settings = settings.with_default_noise(w_std=None, v_std=rig.sensor_noise).derive(drift_time=time)
    noise = np.sqrt(covariance(settings.V, settings.v_std, len(rig.sensors)).diagonal())
    speed = min(5 * period / time, 0.3)  # the share of an error that is corrected in one period
    settings = settings.with_default_noise(w_std=speed * for_each_state(rig, noise), v_std=None)
    return settings.derive(inflow_std=speed**2 * noise * rig.capacity[rig.sensor_index] / period)


class ExtendedKalman(Estimator):
    """A Kalman filter on the nonlinear model, with unknown inflows. It also estimates tanks that have no sensor."""

    Settings = ExtendedKalmanSettings
    batched = True
    kind = DisturbanceKind.INFLOW

    def __init__(self, rig: Rig, settings: ExtendedKalmanSettings, period: float) -> None:
        if settings.delay > LONGEST_DELAY * period:
            raise InputError(f"is more than the limit of {LONGEST_DELAY} periods. Shorten it.", key="delay")
        super().__init__(rig, _with_defaults(settings, rig, period), period)
        self._delay_steps = math.floor(settings.delay / period + 0.5)
        states = len(rig.states)
        self._identity = np.eye(states)

        drift_std = np.full(states, settings.drift_std) if np.any(settings.drift_std) else np.zeros(0)
        self.extra_kind = DRIFT if len(drift_std) else ""
        self._learns = settings.parameter_std > 0
        flow_errors = states + len(rig.inputs) if self._learns else 0
        area_errors = states if self._learns else 0
        self._parts = _Parts.of_sizes(states, len(rig.sensors), 2 * len(drift_std), flow_errors, area_errors)
        self._design(drift_std, np.full(flow_errors + area_errors, settings.parameter_std))

    def _design(self, drift_std: Array, error_std: Array) -> None:
        """The constant part F of z's transition, the covariances, and the map from z to the inflows."""
        rig = self.rig
        settings = self.settings
        parts = self._parts
        drift_F, drift_Q, drift_P = sampled_drift(drift_std, settings.drift_time, self.period)
        self._F = block_diag(np.eye(parts.drift.start), drift_F, np.eye(len(error_std)))

        level_noise = covariance(settings.W, settings.w_std, len(rig.states))
        inflow_steps = np.full(len(rig.sensors), settings.inflow_std)
        error_steps = np.zeros(len(error_std))  # the parameters are constant
        self._Q = block_diag(level_noise, np.diag(np.concatenate([inflow_steps**2, drift_Q, error_steps])))
        self._R = covariance(settings.V, settings.v_std, len(rig.sensors))

        level_std = _INITIAL_LEVEL_STD * rig.span
        inflow_std = (_INITIAL_INFLOW_STD * rig.span * rig.capacity / design_time(rig))[rig.sensor_index]
        self._P0 = np.diag(np.concatenate([level_std**2, inflow_std**2, drift_P, error_std**2]))

        self._inflow_map = np.zeros((len(rig.states), len(self._F)))
        self._inflow_map[:, parts.lasting_inflows] = self._identity[:, rig.sensor_index]
        if len(drift_std):
            self._inflow_map[:, parts.drift.start : parts.drift.start + len(drift_std)] = self._identity

    def start(self, measured: Array, applied: Array, mid_run: bool) -> None:
        state, inflow = self._starting_point(measured, applied, mid_run)
        batch = state.shape[:-1]
        self._z = np.zeros((*batch, len(self._F)))
        self._z[..., self._parts.levels] = state
        self._z[..., self._parts.lasting_inflows] = inflow[..., self.rig.sensor_index]
        self._P = np.tile(self._P0, (*batch, 1, 1))
        self._transition = np.tile(self._F, (*batch, 1, 1))
        self._to_inflow = np.tile(self._inflow_map, (*batch, 1, 1)) if self._learns else self._inflow_map
        self._sent = deque([applied] * (self._delay_steps + 1), maxlen=self._delay_steps + 1)

    def predict(self, applied: Array) -> None:
        self._sent.append(applied)
        acting = self._sent[0]
        parts = self._parts
        before = self._z[..., parts.levels]
        if self._learns:
            self._to_inflow[..., parts.flow_errors] = self.rig.error_effects(before, acting)
        inflow = matvec(self._to_inflow, self._z)
        levels = self.rig.advance(before, acting, self.period, inflow, coarse=_COARSE)

        F = self._transition
        Ad, Ed = self._sampled(self._derivatives(levels, acting, inflow))
        F[..., parts.levels, :] = Ed @ self._to_inflow
        F[..., parts.levels, parts.levels] = Ad
        if self._learns:
            change = levels - before
            F[..., parts.levels, parts.area_errors] = self._identity * change[..., None]
            levels = levels + self._z[..., parts.area_errors] * change

        self._z = matvec(self._F, self._z)
        self._z[..., parts.levels] = levels
        self._P = F @ self._P @ _transposed(F) + self._Q

    def _derivatives(self, levels: Array, inputs: Array, inflow: Array) -> Derivatives:
        """For the covariance. A cone that runs dry speeds up as it narrows, which would make that explode."""
        derivatives = self.rig.derivatives(levels, inputs, inflow)
        if self.rig.has_constant_capacity:
            return derivatives
        return self.rig.derivatives(levels, inputs, inflow - derivatives.rates / derivatives.E)

    def _sampled(self, derivatives: Derivatives) -> tuple[Array, Array]:
        """Ad and Ed: the next levels' derivatives by the levels and by the inflows.

        They come from a Padé approximation of the exponential that stays stable when a tank is empty.
        """
        A = np.ascontiguousarray(derivatives.A * self.period)
        half = self._identity - A / 2
        Ad: Any = np.linalg.inv(self._identity - A @ half)
        return Ad, Ad @ np.ascontiguousarray(half * (self.period * derivatives.E[..., None, :]))

    def _update(self, P: Array, good: Array) -> tuple[Array, Array]:
        """The gain and the corrected covariance, where `good` is 1 for each sensor that reads."""
        index = self.rig.sensor_index
        CP = np.ascontiguousarray(P[..., index, :] * good[..., None])
        S = CP[..., index] * good[..., None, :] + independent_of_failed(self._R, good)
        gain = _transposed(np.linalg.inv(S) @ CP)
        P = P - gain @ CP
        return gain, (P + np.swapaxes(P, -1, -2)) / 2

    def correct(self, measured: Array) -> Belief:
        rig = self.rig
        parts = self._parts
        good = np.isfinite(measured)
        gain, self._P = self._update(self._P, good.astype(float))
        innovation = np.where(good, measured - self._z[..., rig.sensor_index], 0.0)
        self._z = self._z + matvec(gain, innovation)
        self._z[..., parts.levels] = clip(self._z[..., parts.levels], rig.floor, rig.ceiling)

        belief = Belief(self._z[..., parts.levels], matvec(self._to_inflow, self._z))
        if self._delay_steps:  # what was sent but is not yet seen acts as its mean
            pending = sum(list(self._sent)[2:], self._sent[1]) / self._delay_steps
            delay = self._delay_steps * self.period
            belief.state = rig.advance(belief.state, pending, delay, belief.disturbance, coarse=_COARSE)
        if self.extra_kind:
            belief.extra = np.full((*self._z.shape[:-1], 2 * len(rig.states) + 1), self.settings.drift_time)
            belief.extra[..., :-1] = self._z[..., parts.drift]
        return belief

    def _stationary(self) -> tuple[Array, Array, Array]:
        """At the operating point, with the parameters known: z's transition, its input matrix, and the settled gain."""
        rig = self.rig
        levels = self._parts.levels
        size = self._parts.drift.stop
        derivatives = rig.derivatives(rig.nearest_point.state, rig.nearest_point.input)
        Ad, Ed = self._sampled(derivatives)
        F = self._F[:size, :size].copy()
        F[levels] = Ed @ self._inflow_map[:, :size]
        F[levels, levels] = Ad
        G = np.zeros((size, len(rig.inputs)))
        G[levels] = Ed @ (derivatives.B / derivatives.E[:, None])

        gain, _ = kalman_gain(F, np.eye(size)[rig.sensor_index], self._Q[:size, :size], self._R)
        return F, G, gain

    def report(self) -> dict[str, Any]:
        """The gain that it settles to at the operating point, and the poles of its error, with the parameters known."""
        F, _, gain = self._stationary()
        error = F - F @ gain @ np.eye(len(F))[self.rig.sensor_index]
        return {"gain": gain, "poles": np.sort_complex(np.linalg.eigvals(error))}

    def linear(self) -> LinearFilter | None:
        """The settled filter at the operating point. With a `delay` of its own it has no such form here."""
        if self._delay_steps:
            return None
        F, G, gain = self._stationary()
        identity = np.eye(len(F))
        correction = identity - gain @ identity[self.rig.sensor_index]
        to_belief = np.vstack([identity[self._parts.levels], self._inflow_map[:, : len(F)]])
        return LinearFilter(
            A=F @ correction,
            B=np.hstack([F @ gain, G]),
            C=to_belief @ correction,
            D=to_belief @ np.hstack([gain, 0 * G]),
        )
