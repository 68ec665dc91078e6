"""An extended Kalman filter on the rig's own model, with unknown inflows.

    dh/dt = f(h, q, b + x) + noise;      db/dt = noise;      y = the measured levels + noise

Each measured tank has an inflow b that lasts, which is as many as the sensors can tell apart, and makes the
estimate of the measured levels free of offset. With `drift`, every tank also has an inflow x that comes and
goes (see drift.py), and a controller can predict it.
"""

import math
from typing import Any

import numpy as np

from tank_control.arrays import Array, clip, matvec
from tank_control.estimators.base import Belief, Estimator
from tank_control.estimators.drift import DRIFT
from tank_control.plants.rig import Rig
from tank_control.plants.scales import design_time
from tank_control.settings import Numbers, Settings, setting
from tank_control.signals import DisturbanceKind

_COARSE = 2.0
_UNKNOWN_LEVEL, _UNKNOWN_INFLOW = 0.1, 0.01  # at the start: of a span, and of a span in a time constant


class ExtendedKalmanSettings(Settings):
    sensor_noise: Numbers | None = setting(
        None, "Standard deviation of each reading. Default: 0.5 mm, or 0.05 K.",
        unit="difference", per="sensor", ge=1e-9, le=1e6,
    )  # fmt: skip
    level_noise: Numbers | None = setting(
        None, "How far each level strays from its model in a period. Default: from the sensor noise.",
        unit="difference", per="state", ge=0, le=1e6,
    )  # fmt: skip
    inflow_noise: Numbers | None = setting(
        None, "How much the lasting inflow at each sensor changes in a period; more is faster and noisier. "
        "Default: from the sensor noise and the rig's time constant.",
        unit="flow", per="sensor", ge=0, le=1e12,
    )  # fmt: skip
    drift: Numbers = setting(
        0.0, "Standard deviation of an inflow that comes and goes; 0 for none.", unit="flow", per="state", ge=0, le=1e12
    )
    drift_time: float | None = setting(
        None, "The time constant of that drift. Default: the rig's.", unit="s", ge=1e-6, le=1e12
    )


class ExtendedKalman(Estimator):
    """A Kalman filter on the nonlinear model, with unknown inflows. It also estimates tanks that have no sensor."""

    Settings = ExtendedKalmanSettings
    batched = True
    kind = DisturbanceKind.INFLOW

    def __init__(self, rig: Rig, settings: ExtendedKalmanSettings, period: float) -> None:
        time, index, n = design_time(rig), rig.sensor_index, len(rig.states)
        settings = settings.derive(sensor_noise=rig.sensor_noise, drift_time=time)
        noise, speed = np.full(len(index), settings.sensor_noise), min(5 * period / time, 0.3)
        settings = settings.derive(
            level_noise=speed * noise.mean(), inflow_noise=speed**2 * noise * rig.capacity[index] / period
        )
        super().__init__(rig, settings, period)
        self._R = np.diag(noise**2)
        drift, tau = np.full(n, settings.drift), self.settings.drift_time
        drifts = n if drift.any() else 0
        self.extra_kind = DRIFT if drifts else ""
        # z = (levels, b, x, v)
        self._size = size = n + len(index) + 2 * drifts
        self._x, self._v = np.arange(size - 2 * drifts, size).reshape(2, -1)
        self._inflow = np.zeros((n, size))
        self._inflow[index, n + np.arange(len(index))] = self._inflow[np.arange(drifts), self._x] = 1.0
        self._rise = self._inflow * period / rig.capacity[:, None]
        pole = math.exp(-period / tau)
        self._F = np.eye(size)
        self._F[self._x, self._x] = self._F[self._v, self._v] = pole
        self._F[self._x, self._v] = pole * period
        lasting = np.full(len(index), self.settings.inflow_noise)
        variance = drift[:drifts] ** 2
        kick = variance * -(math.expm1(-2 * period / tau) ** 3) / (1 + pole**2) / (pole * period + 1e-300) ** 2
        self._Q = np.diag(np.concatenate([np.full(n, self.settings.level_noise) ** 2, lasting**2, 0 * variance, kick]))
        unknown = (_UNKNOWN_INFLOW * rig.span * rig.capacity / time)[index]
        self._P0 = np.diag(np.concatenate([(_UNKNOWN_LEVEL * rig.span) ** 2, unknown**2, variance, variance / tau**2]))
        self._identity = np.eye(n)

    def start(self, measured: Array, applied: Array, mid_run: bool) -> None:
        state = self.first_state(measured, applied, mid_run)
        self._z = np.zeros((*state.shape[:-1], self._size))
        self._z[..., : state.shape[-1]] = state
        self._P = np.tile(self._P0, (*state.shape[:-1], 1, 1))
        self._transition = np.tile(self._F, (*state.shape[:-1], 1, 1))

    def predict(self, applied: Array) -> None:
        n, z = len(self.rig.states), self._z
        levels = self.rig.advance(z[..., :n], applied, self.period, matvec(self._inflow, z), coarse=_COARSE)
        self._z = matvec(self._F, z)
        self._z[..., :n] = levels
        F = self._linearise(levels, self._transition)
        self._P = F @ self._P @ np.ascontiguousarray(np.swapaxes(F, -1, -2)) + self._Q

    def _linearise(self, levels: Array, F: Array) -> Array:
        """Fill in the levels' rows of `F`, by a Padé approximation that stays stable when a tank is empty."""
        n, A = levels.shape[-1], self.rig.jacobians(levels)[0] * self.period
        half = self._identity - A / 2
        decay = np.linalg.inv(self._identity - A @ half)
        F[..., :n, :] = decay @ half @ self._rise
        F[..., :n, :n] = decay
        return F

    def _update(self, P: Array, good: Array) -> tuple[Array, Array]:
        """The transposed gain and the corrected covariance, where `good` is 1 for each sensor that reads."""
        index = self.rig.sensor_index
        CP = np.ascontiguousarray(P[..., index, :] * good[..., None])
        gain = np.linalg.solve(CP[..., index] * good[..., None, :] + self._R, CP)
        P = P - np.ascontiguousarray(np.swapaxes(CP, -1, -2)) @ gain
        return np.swapaxes(gain, -1, -2), (P + np.swapaxes(P, -1, -2)) / 2

    def correct(self, measured: Array) -> Belief:
        rig, n = self.rig, len(self.rig.states)
        good = np.isfinite(measured)
        gain, self._P = self._update(self._P, good.astype(float))
        error = np.where(good, measured - self._z[..., rig.sensor_index], 0.0)
        self._z = z = self._z + matvec(np.ascontiguousarray(gain), error)
        z[..., :n] = clip(z[..., :n], rig.floor, rig.ceiling)
        belief = Belief(z[..., :n], matvec(self._inflow, z))
        if self.extra_kind:
            belief.extra = np.full((*z.shape[:-1], 2 * n + 1), self.settings.drift_time)
            belief.extra[..., :-1] = z[..., -2 * n :]
        return belief

    def report(self) -> dict[str, Any]:
        """The gain that it settles to at the operating point, and the poles of its error there."""
        F, P = self._linearise(self.rig.nearest_point.state, self._F.copy()), self._P0
        good, gain = np.ones(len(self.rig.sensors)), np.zeros(0)
        for _ in range(20_000):
            before, (gain, P) = gain, self._update(P, good)
            P = F @ P @ F.T + self._Q
            if before.size and np.allclose(gain, before, rtol=1e-7, atol=0):
                break
        error = F - F @ gain @ np.eye(self._size)[self.rig.sensor_index]
        return {"gain": gain, "poles": np.sort_complex(np.linalg.eigvals(error))}
