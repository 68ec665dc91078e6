"""The cost of a plan, in the scaled inputs and states of `prediction.py`.

A stage is an interval's inputs and the states at its end. Its cost is about its own aim, which a zone lets slide along
the steady states.
"""

import math
from functools import lru_cache

import numpy as np

from tank_control.arrays import Array
from tank_control.controllers.nonlinear_mpc.settings import NonlinearMpcSettings
from tank_control.controllers.predictive.regulator import with_move_weight
from tank_control.linear.model import zero_order_hold
from tank_control.linear.riccati import horizon_cost
from tank_control.linear.weights import as_matrix
from tank_control.plants.rig import Rig

_DOUBLINGS = 14  # the terminal cost looks at most 2^14 intervals ahead, so it is finite on any rig
_CELLS_AN_E_FOLD = 4  # of a depth above the floor. A tank's time constant then moves by about 1/8 from cell to cell.
_CELLS_A_SPAN = 32  # where there is no floor
_LEAST_DEPTH = 1e-3  # of a span

Cell = tuple[int, ...]


class Cost:
    """The weights, times `scale`.

    Attributes:
        units: What a stage's entries are scaled by.
        scale: Makes the largest weight 1, since the solver's tolerances are absolute.
        stages: One matrix a stage, without the terminal cost.
        moves: The weight of the inputs' change from one stage to the next.
    """

    def __init__(self, rig: Rig, settings: NonlinearMpcSettings, intervals: Array) -> None:
        self._rig = rig
        self._first_interval = float(intervals[0])
        self.units = np.concatenate([rig.input_range, rig.span])
        inputs = len(rig.inputs)
        outputs = np.diag(rig.span)[rig.output_index]
        input_units = np.outer(rig.input_range, rig.input_range)
        Q = outputs.T @ as_matrix(settings.output_weight, len(outputs)) @ outputs
        self.scale = 1 / float(Q.max())
        self._Q = self.scale * Q
        self._R = self.scale * input_units * as_matrix(settings.input_weight or 0.0, inputs)
        self.moves = self.scale * input_units * as_matrix(settings.move_weight, inputs)

        lengths = intervals / intervals[0]
        nodes = (lengths + np.append(lengths[1:], 0.0)) / 2  # the trapezoidal rule
        self.stages = np.zeros((len(intervals), len(self.units), len(self.units)))
        self.stages[:, :inputs, :inputs] = lengths[:, None, None] * self._R
        self.stages[:, inputs:, inputs:] = nodes[:, None, None] * self._Q
        self.terminal = lru_cache(maxsize=max(4, 2**16 // len(self.units) ** 2))(self._terminal)

    def cell_of(self, state: Array) -> Cell:
        """The place of `state` on a grid, which keeps the terminal cost from being worked out at every step."""
        rig = self._rig
        cell = []
        for value, floor, span in zip(state.tolist(), rig.floor.tolist(), rig.span.tolist(), strict=True):
            if math.isinf(floor):
                place = _CELLS_A_SPAN * value / span
            else:
                place = _CELLS_AN_E_FOLD * math.log(max((value - floor) / span, _LEAST_DEPTH))
            cell.append(math.floor(place + 0.5))
        return tuple(cell)

    def _terminal(self, cell: Cell) -> Array:
        """The weight of the last stage for all that follows: the Riccati solution for the first interval's length."""
        rig = self._rig
        place = np.array(cell, dtype=float)
        has_floor = np.isfinite(rig.floor)
        depth = np.exp(place * has_floor / _CELLS_AN_E_FOLD)
        state = np.where(has_floor, rig.floor + rig.span * depth, rig.span * place / _CELLS_A_SPAN)
        # The cell's middle is no steady state. Where a capacity varies, its motion would show in A.
        moving = rig.derivatives(state, rig.nearest_point.input)
        held = rig.derivatives(state, rig.nearest_point.input, -moving.rates / moving.E)
        A = held.A
        B = held.B
        by_span = 1 / rig.span[:, None]
        A, B = zero_order_hold(by_span * A * rig.span, by_span * B * rig.input_range, self._first_interval)
        regulator = with_move_weight(A, B, self._Q, self._R, self.moves)
        return horizon_cost(regulator.A, regulator.B, regulator.Q, regulator.R, _DOUBLINGS)

    def terminal_weight(self, state: Array) -> Array:
        """The states' part of the terminal weight near `state`, in the units of the settings."""
        span = self._rig.span
        states = slice(-len(span), None)
        return self.terminal(self.cell_of(state))[states, states] / (self.scale * np.outer(span, span))
