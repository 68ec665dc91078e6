"""A Kalman filter that also estimates a constant disturbance for each sensor."""

from typing import Literal

import numpy as np

from tank_control.arrays import Array, matvec
from tank_control.errors import InputError
from tank_control.estimators.base import Belief
from tank_control.estimators.covariances import covariance
from tank_control.estimators.curvature import Curvature
from tank_control.estimators.kalman import Kalman, KalmanSettings
from tank_control.estimators.linear_filters import LinearFilter, NoisyModel
from tank_control.linear.structure import integrates
from tank_control.settings import Numbers, setting
from tank_control.signals import DisturbanceKind

_INFLOW_SHARE = 0.06  # of the sensor noise: how far one period's change of an inflow moves a level in a period


class DisturbanceObserverSettings(KalmanSettings):
    disturbance: Literal["output", "inflow"] | None = setting(
        None,
        "Whether a disturbance adds to each reading, or flows into each measured tank. "
        "Default: output for tanks that all drain, else inflow.",
    )
    output_std: Numbers | None = setting(
        None,
        "Standard deviation of an output disturbance's change in one period. Default: five times w_std's.",
        unit="difference",
        per="sensor",
        ge=1e-15,
        le=1e6,
    )
    inflow_std: Numbers | None = setting(
        None,
        "Standard deviation of an inflow's change in one period. Default: what learns it in some 25 periods.",
        unit="flow",
        per="sensor",
        ge=1e-30,
        le=1e12,
    )


class DisturbanceObserver(Kalman):
    """Estimates the levels and what the model misses, which makes MPC offset-free.

    The Kalman filter for the state (x, d) with d+ = d, and either y = C x + d (output) or x+ = Ad x + Bd du + Ed d
    (inflow). Sensors can tell apart no more constant disturbances than there are of them, so only measured tanks
    get a d. An inflow is given in terms of the rig's own model, without what d owes to the linearisation.
    """

    Settings = DisturbanceObserverSettings

    def _noisy(self) -> NoisyModel:
        rig = self.rig
        model = self._model
        plain = super()._noisy()
        sensors, states = model.Cs.shape
        self.settings = self.settings.derive(disturbance="inflow" if integrates(model) else rig.usual_disturbance)
        self.kind = DisturbanceKind[self.settings.disturbance.upper()]
        into_states = np.zeros((states, sensors))
        onto_readings = np.zeros((sensors, sensors))
        if self.kind == DisturbanceKind.INFLOW:
            self.settings = self.settings.derive(inflow_std=self._usual_inflow_std())
            std = self.settings.inflow_std
            into_states = model.E @ model.Cs.T
        elif not integrates(model):
            self.settings = self.settings.derive(output_std=rig.sensor_noise * self._pace)
            std = self.settings.output_std
            onto_readings = np.eye(sensors)
        else:
            raise InputError(
                'is "output", but this rig has a level that never settles by itself, and no reading can tell such a '
                'level from a disturbance that adds to it. Choose "inflow".',
                key="disturbance",
            )
        constant = ((0, sensors), (0, 0))  # the disturbances' rows are zero
        A = np.pad(np.hstack([model.A, into_states]), constant)
        C = np.hstack([model.Cs, onto_readings])
        W = np.pad(plain.W, (0, sensors))
        W[states:, states:] = covariance(None, std, sensors)
        self._to_states = model.Cs.T.copy()
        self._curvature = Curvature(rig, model)
        self._at_rest = _at_rest(A[:states] * rig.time_scale, model.B * rig.time_scale, C)
        return NoisyModel(A, np.pad(model.B, constant), C, W, plain.V)

    def _usual_inflow_std(self) -> Array:
        rig = self.rig
        capacity = rig.capacity[rig.sensor_index]
        # Tanks of a like size see like inflows, so they share the smallest one's figure.
        capacity = np.maximum(capacity.min(), capacity / 3)
        # In a long period a level moves only until its outflow matches.
        draining = -self._model.A.diagonal()[rig.sensor_index]
        speed = np.maximum(self._pace**2 / self.period, 2 * self._pace * draining)
        std: Array = _INFLOW_SHARE * rig.sensor_noise * capacity * speed
        return std

    def start(self, measured: Array, applied: Array, mid_run: bool) -> None:
        """A rig that has been under control is taken to be at rest, which gives its disturbances at once."""
        self._acting = applied
        state = self.first_state(measured, applied, mid_run) - self._model.state
        if mid_run:
            known = [self._input_deviation(applied), state[..., self.rig.sensor_index]]
            self._filter.start(matvec(self._at_rest, np.concatenate(known, axis=-1)))
        else:
            self._filter.start(np.concatenate([state, np.zeros(measured.shape)], axis=-1))

    def predict(self, applied: Array) -> None:
        self._acting = applied
        super().predict(applied)

    def correct(self, measured: Array) -> Belief:
        both = self._filter.correct(measured - self._usual_readings)
        states = len(self._to_states)
        state = self._model.state + both[..., :states]
        disturbance = both[..., states:]
        if self.kind == DisturbanceKind.INFLOW:
            inflow = matvec(self._to_states, disturbance)
            state, disturbance = self._curvature.from_linear(state, inflow, self._acting)
        return Belief(state, disturbance)

    def linear(self) -> LinearFilter:
        """As for `Kalman`. An inflow has one row a tank, as in the estimate."""
        linear = super().linear()
        if self.kind == DisturbanceKind.OUTPUT:
            return linear
        states = len(self._to_states)
        C, D = (np.vstack([rows[:states], self._to_states @ rows[states:]]) for rows in (linear.C, linear.D))
        return LinearFilter(linear.A, linear.B, C, D)


def _at_rest(A: Array, B: Array, C: Array) -> Array:
    """The matrix that takes (u, y) to the s with A s + B u = 0 and C s = y."""
    equations = np.vstack([A, C])
    size = np.abs(equations).max(axis=0)
    size[size == 0] = 1.0
    inverse = np.linalg.pinv(equations / size, 1e-12) / size[:, None]
    return np.hstack([-inverse[:, : len(A)] @ B, inverse[:, len(A) :]])
