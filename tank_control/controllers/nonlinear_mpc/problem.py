"""What all solves share: the weights, the limits and the terminal cost."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from tank_control.arrays import Array
from tank_control.controllers.nonlinear_mpc.prediction import Prediction
from tank_control.controllers.nonlinear_mpc.soft_qp import SoftQp
from tank_control.errors import InputError
from tank_control.linear.model import zero_order_hold
from tank_control.plants.rig import Rig
from tank_control.plants.targets import Targets

_DOUBLINGS = 14  # the terminal cost looks at most 2^14 intervals ahead, so it is finite on any rig
_GRID = 8  # the terminal cost is worked out anew when a time constant moves by about 1/8


class Problem:
    """The optimal control problem of a rig, for settings with no open value. Inputs are scaled to 0..1."""

    def __init__(self, rig: Rig, settings: Any) -> None:
        self.rig, self.iterations = rig, settings.iterations
        dt = np.array(settings.intervals)
        count, n, m = len(dt), len(rig.states), len(rig.inputs)
        self.first_interval, self.ends = float(dt[0]), np.cumsum(dt)
        self.middles = self.ends - dt / 2
        self.reach = rig.input_range
        self.lowest, self.highest = rig.state_min, np.minimum(rig.state_max, rig.ceiling - np.array(settings.headroom))
        for name, low, high in zip(rig.states, np.maximum(self.lowest, rig.floor), self.highest, strict=True):
            if low >= high:
                raise InputError(f"leaves {name} no room above its lowest level. Lower it.", key="headroom")
        limits = (self.lowest, self.highest) if settings.limit_weight else (rig.floor, rig.ceiling)
        self.targets, self.prediction = Targets(rig, *limits), Prediction(rig, dt)

        self._Q, self._R = np.zeros(n), np.array(settings.input_weight) * self.reach**2
        self._Q[rig.output_index] = settings.output_weight
        # The solver's tolerances are absolute, so the cost is scaled to about one.
        self._scale = 1 / float(np.max(self._Q * rig.span**2))
        self._Q, self._R = self._Q * self._scale, self._R * self._scale
        nodes = (dt + np.append(dt[1:], 0.0)) / (2 * dt[0])
        self.output_rows = (n * np.arange(count)[:, None] + rig.output_index).ravel()
        self.output_roots = np.sqrt(np.outer(nodes, self._Q[rig.output_index])).reshape(-1, 1).repeat(count * m + 1, 1)
        self.input_weights = np.outer(dt / dt[0], self._R).ravel()
        self.input_hessian = np.diag(self.input_weights)
        self.qp = SoftQp(
            count * m, np.tile(self.lowest, count), np.tile(self.highest, count), settings.limit_weight * self._scale
        )
        self._bottom = np.where(
            np.isfinite(rig.floor), rig.floor, -1e9 * rig.span
        )  # a zone's model is the same anywhere
        self._terminal = lru_cache(maxsize=max(4, 2**20 // n**2 // 16))(self._riccati)

    def terminal_weight(self, target: Array) -> Array:
        """P near `target`, on a grid of levels, so that it is seldom worked out."""
        depths = ((target - self._bottom) / self.rig.span).tolist()
        return self._terminal(tuple([(math.log(max(depth, 1e-3)) * (_GRID / 2) + 0.5) // 1 for depth in depths]))

    def unscaled_terminal_weight(self, target: Array) -> Array:
        """The same in the units of the settings."""
        return self.terminal_weight(target) / self._scale

    def _riccati(self, cell: tuple[float, ...]) -> Array:
        """The discrete Riccati equation for the first interval, by doubling."""
        A, B = self.rig.jacobians(self._bottom + self.rig.span * np.exp(np.array(cell) / (_GRID / 2)))
        A, B = zero_order_hold(A, B * self.reach, self.first_interval)
        G, P, identity = (B / self._R) @ B.T, np.diag(self._Q), np.eye(len(A))
        for _ in range(_DOUBLINGS):
            W = np.linalg.inv(identity + G @ P)
            AW = A @ W
            A, G, P = AW @ A, G + AW @ G @ A.T, P + A.T @ P @ W @ A
            if np.abs(A).max() < 1e-6:
                break
        return (P + P.T) / 2
