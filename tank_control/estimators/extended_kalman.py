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
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from tank_control.arrays import Array, clip, matvec
from tank_control.errors import InputError
from tank_control.estimators.base import Belief, Estimator
from tank_control.estimators.drift import DRIFT, sampled_drift
from tank_control.plants.rig import Rig
from tank_control.plants.scales import design_time
from tank_control.settings import Numbers, Settings, setting
from tank_control.signals import DisturbanceKind

LONGEST_DELAY = 1000  # periods
_COARSE = 2.0
_NUDGE = 1e-3  # of a parameter, in which the model is linear
_UNKNOWN_LEVEL, _UNKNOWN_INFLOW = 0.1, 0.05  # at the start: of a span, and of a span in a time constant


class ExtendedKalmanSettings(Settings):
    v_std: Numbers | None = setting(
        None, "Standard deviation of a reading. Default: 0.5 mm, or 0.05 K.",
        unit="difference", per="sensor", ge=1e-9, le=1e6,
    )  # fmt: skip
    w_std: Numbers | None = setting(
        None, "Standard deviation of the model's error in one period. Default: from v_std and the rig's time constant.",
        unit="difference", per="state", ge=0, le=1e6,
    )  # fmt: skip
    inflow_std: Numbers | None = setting(
        None, "Standard deviation of a lasting inflow's change in one period; more is faster and noisier. "
        "Default: what learns it in a fifth of the rig's time constant.",
        unit="flow", per="sensor", ge=0, le=1e12,
    )  # fmt: skip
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


class ExtendedKalman(Estimator):
    """A Kalman filter on the nonlinear model, with unknown inflows. It also estimates tanks that have no sensor."""

    Settings = ExtendedKalmanSettings
    batched = True
    kind = DisturbanceKind.INFLOW

    def __init__(self, rig: Rig, settings: ExtendedKalmanSettings, period: float) -> None:
        if settings.delay > LONGEST_DELAY * period:
            raise InputError(f"is more than the limit of {LONGEST_DELAY} periods. Shorten it.", key="delay")
        time, index, n = design_time(rig), rig.sensor_index, len(rig.states)
        settings = settings.derive(v_std=rig.sensor_noise, drift_time=time)
        noise, speed = np.full(len(index), settings.v_std), min(5 * period / time, 0.3)
        derived = {"w_std": speed * noise.mean(), "inflow_std": speed**2 * noise * rig.capacity[index] / period}
        super().__init__(rig, settings.derive(**derived), period)
        self._lag = math.floor(settings.delay / period + 0.5)
        self._R, self._identity = np.diag(noise**2), np.eye(n)

        # z = (h, b, x, v, p, a), of which x and v, or p and a, may be left out.
        drift = np.full(n, settings.drift_std)
        drift = drift[: n if drift.any() else 0]
        flows = n + len(rig.inputs) if settings.parameter_std else 0
        errors = np.full(flows and flows + n, settings.parameter_std)
        ends = np.cumsum([n, len(index), 2 * len(drift), flows, len(errors) - flows]).tolist()
        self._drift, self._p, self._a = (slice(*ends[at : at + 2]) for at in (1, 2, 3))
        F, Q, P = sampled_drift(drift, self.settings.drift_time, period)
        steps = np.concatenate([np.full(n, self.settings.w_std), np.full(len(index), self.settings.inflow_std)])
        unknown = np.concatenate([_UNKNOWN_LEVEL * rig.span, (_UNKNOWN_INFLOW * rig.span * rig.capacity / time)[index]])
        self._F = block_diag(np.eye(ends[1]), F, np.eye(len(errors)))
        self._Q = np.diag(np.concatenate([steps**2, Q, 0 * errors]))
        self._P0 = np.diag(np.concatenate([unknown**2, P, errors**2]))
        self._inflow = np.zeros((n, ends[-1]))
        self._inflow[index, n + np.arange(len(index))] = 1.0
        self._inflow[: len(drift), ends[1] : ends[1] + len(drift)] = np.eye(len(drift))
        self.extra_kind = DRIFT if len(drift) else ""
        factors = 1 + _NUDGE * np.eye(flows + 1, flows)  # the last row is the model itself
        self._nudged = rig.perturbed(np.ones(n), factors[:, :n], factors[:, n:]) if flows else None

    def start(self, measured: Array, applied: Array, mid_run: bool) -> None:
        state, inflow = self._starting_point(measured, applied, mid_run)
        batch = state.shape[:-1]
        self._z = np.zeros((*batch, len(self._F)))
        self._z[..., : state.shape[-1]] = state
        self._z[..., state.shape[-1] + np.arange(len(self.rig.sensors))] = inflow[..., self.rig.sensor_index]
        self._P, self._transition = np.tile(self._P0, (*batch, 1, 1)), np.tile(self._F, (*batch, 1, 1))
        self._to_inflow = np.tile(self._inflow, (*batch, 1, 1)) if self._nudged else self._inflow
        self._sent = deque([applied] * (self._lag + 1), maxlen=self._lag + 1)

    def predict(self, applied: Array) -> None:
        self._sent.append(applied)
        rig, n, z, acting = self.rig, len(self.rig.states), self._z, self._sent[0]
        before = z[..., :n]
        if self._nudged:
            rates = self._nudged.rates(before[..., None, :], acting[..., None, :])
            effects = (rates[..., :-1, :] - rates[..., -1:, :]) * (rig.capacity / _NUDGE)
            self._to_inflow[..., self._p] = np.swapaxes(effects, -1, -2)
        levels = rig.advance(before, acting, self.period, matvec(self._to_inflow, z), coarse=_COARSE)
        F = self._linearise(levels, self._to_inflow, self._transition)
        if self._nudged:
            F[..., :n, self._a] = self._identity * (levels - before)[..., None]
            levels = levels + z[..., self._a] * (levels - before)
        self._z = matvec(self._F, z)
        self._z[..., :n] = levels
        self._P = F @ self._P @ np.ascontiguousarray(np.swapaxes(F, -1, -2)) + self._Q

    def _linearise(self, levels: Array, to_inflow: Array, F: Array) -> Array:
        """Fill in the levels' rows of `F`, by a Padé approximation that stays stable when a tank is empty."""
        n, A = levels.shape[-1], np.ascontiguousarray(self.rig.jacobians(levels)[0] * self.period)
        half = self._identity - A / 2
        decay = np.linalg.inv(self._identity - A @ half)
        F[..., :n, :] = decay @ (half * (self.period / self.rig.capacity)) @ to_inflow
        F[..., :n, :n] = decay
        return F

    def _update(self, P: Array, good: Array) -> tuple[Array, Array]:
        """The gain and the corrected covariance, where `good` is 1 for each sensor that reads."""
        index = self.rig.sensor_index
        CP = np.ascontiguousarray(P[..., index, :] * good[..., None])
        S = CP[..., index] * good[..., None, :] + self._R
        gain = np.ascontiguousarray(np.swapaxes(np.linalg.inv(S) @ CP, -1, -2))
        P = P - gain @ CP
        return gain, (P + np.swapaxes(P, -1, -2)) / 2

    def correct(self, measured: Array) -> Belief:
        rig, n = self.rig, len(self.rig.states)
        good = np.isfinite(measured)
        gain, self._P = self._update(self._P, good.astype(float))
        self._z = z = self._z + matvec(gain, np.where(good, measured - self._z[..., rig.sensor_index], 0.0))
        z[..., :n] = clip(z[..., :n], rig.floor, rig.ceiling)
        belief = Belief(z[..., :n], matvec(self._to_inflow, z))
        if self._lag:  # what was sent but is not yet seen, as its mean
            pending = sum(list(self._sent)[2:], self._sent[1]) / self._lag
            belief.state = rig.advance(
                belief.state, pending, self._lag * self.period, belief.disturbance, coarse=_COARSE
            )
        if self.extra_kind:
            belief.extra = np.full((*z.shape[:-1], 2 * n + 1), self.settings.drift_time)
            belief.extra[..., :-1] = z[..., self._drift]
        return belief

    def report(self) -> dict[str, Any]:
        """The gain that it settles to at the operating point, and the poles of its error, with the parameters known."""
        size = self._drift.stop
        F = self._linearise(self.rig.nearest_point.state, self._inflow, self._F.copy())[:size, :size]
        P, good, gain = self._P0[:size, :size], np.ones(len(self.rig.sensors)), np.zeros(0)
        for _ in range(20_000):
            before, (gain, P) = gain, self._update(P, good)
            P = F @ P @ F.T + self._Q[:size, :size]
            if before.size and (np.abs(gain - before).max(axis=1) <= 1e-8 * np.abs(gain).max(axis=1)).all():
                break
        error = F - F @ gain @ np.eye(size)[self.rig.sensor_index]
        return {"gain": gain, "poles": np.sort_complex(np.linalg.eigvals(error))}
