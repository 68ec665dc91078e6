"""The QP of one linearisation, laid out stage by stage.

Each stage has the scaled inputs, the scaled states at its end and, for each output with a zone, how far its aim has
slid toward the zone's edge. The multipliers of the model's equations follow all stages.
"""

from functools import lru_cache

import numpy as np

from tank_control.arrays import Array, Indices, Mask
from tank_control.controllers.nonlinear_mpc.aims import Aims, Outlook
from tank_control.controllers.nonlinear_mpc.cost import Cell, Cost
from tank_control.controllers.nonlinear_mpc.prediction import Prediction
from tank_control.controllers.nonlinear_mpc.settings import NonlinearMpcSettings
from tank_control.errors import InputError
from tank_control.linear.graphs import reaches
from tank_control.optimisation.banded_qp import NOTHING, BandedQp, Limits
from tank_control.plants.rig import Rig

_SLIDE_WEIGHT = 1e-9  # keeps the Hessian definite where nothing else prices a slide

Places = tuple[Indices, Indices]
"""The rows and the columns of some entries."""


class Problem:
    """What all solves share, for settings with no open value."""

    def __init__(self, rig: Rig, settings: NonlinearMpcSettings, period: float) -> None:
        self.rig = rig
        self.settings = settings
        self.intervals = np.array(settings.intervals)
        self.lowest = rig.state_min
        self.highest = np.minimum(rig.state_max, rig.ceiling - np.array(settings.headroom))
        for name, low, high in zip(rig.states, np.maximum(self.lowest, rig.floor), self.highest, strict=True):
            if low >= high:
                raise InputError(f"leaves {name} no room above its lowest level. Lower it.", key="headroom")
        zone = np.full(len(rig.outputs), settings.zone)
        self.cost = Cost(rig, settings, self.intervals)
        self.prediction = Prediction(rig, self.intervals)
        held_low, held_high = (self.lowest, self.highest) if settings.limit_weight else (rig.floor, rig.ceiling)
        self._aims = Aims(rig, self.cost, held_low, held_high, zone)
        self.moves_matter = bool(settings.max_rate or self.cost.moves.any())

        count = len(self.intervals)
        self._stage_size = len(self.cost.units)
        self._stages = np.arange(count * (self._stage_size + np.count_nonzero(zone))).reshape(count, -1)
        self._inputs, self._states, self._slides = np.split(self._stages, [len(rig.inputs), self._stage_size], axis=1)
        self._equations = self._stages.size + np.arange(self._states.size).reshape(count, -1)
        self.size = self._stages.size + self._equations.size

        limits, self._bounds = self._limits(period)
        self._cost_pattern = self._pattern_of_cost()
        self._cost_entries = _entries(self._stages, self._stages, self._cost_pattern)
        self._move_entries = _entries(self._inputs[1:], self._inputs[:-1], self.cost.moves != 0)
        rows, columns, self._model_sources = self._model_entries()
        pattern = np.hstack([self._cost_entries, self._move_entries, (rows, columns)])
        self.qp = BandedQp(self.size, pattern[0], pattern[1], limits)
        self._model_places = np.concatenate([self.qp.places(rows, columns), self.qp.places(columns, rows)])
        self._model_sources = np.tile(self._model_sources, 2)
        self._hessian = lru_cache(maxsize=4)(self._make_hessian)

    # The layout

    def _limits(self, period: float) -> tuple[Limits, Array]:
        """The limits and their bounds. With a rate limit, the first are the first inputs' moves up, and then down."""
        rig = self.rig
        settings = self.settings
        blocks: list[tuple[Indices | int, Indices | int, Array | float, Array | float]] = []
        if settings.max_rate:
            # The first move must be made within a period, and each later one has the interval before it.
            most = np.append(period, self.intervals[:-1])[:, None] * np.array(settings.max_rate) / rig.input_range
            blocks += [(self._inputs[0], NOTHING, most[0], 0.0), (NOTHING, self._inputs[0], most[0], 0.0)]
            later = self._inputs[1:]
            earlier = self._inputs[:-1]
            blocks += [(later, earlier, most[1:], 0.0), (earlier, later, most[1:], 0.0)]
        blocks += [(self._inputs, NOTHING, 1.0, 0.0), (NOTHING, self._inputs, 0.0, 0.0)]
        blocks += [(self._slides, NOTHING, 1.0, 0.0), (NOTHING, self._slides, 1.0, 0.0)]
        if settings.limit_weight:
            compliance = 1 / (settings.limit_weight * self.cost.scale * rig.span**2)
            blocks += [(self._states, NOTHING, self.highest / rig.span, compliance)]
            blocks += [(NOTHING, self._states, -self.lowest / rig.span, compliance)]
        table = np.hstack([np.reshape(np.broadcast_arrays(*block), (4, -1)) for block in blocks])
        plus, minus, bounds, compliances = table[:, np.isfinite(table[2])]
        return Limits(plus.astype(np.intp), minus.astype(np.intp), compliances), bounds

    def _pattern_of_cost(self) -> Mask:
        """The entries that each stage's block of the Hessian can have. Parts of the rig that never meet share none."""
        size = self._stage_size
        inputs = len(self.rig.inputs)
        width = self._stages.shape[1]
        pattern = np.ones((len(self._stages), width, width), dtype=bool)
        within_stage = self.cost.stages[0] != 0
        within_stage[:inputs, :inputs] |= self.cost.moves != 0
        pattern[:, :size, :size] = within_stage
        joined = within_stage.copy()
        joined[inputs:] |= np.hstack([self.prediction.used_B, self.prediction.used_A])
        terminal = slice(0 if self.cost.moves.any() else inputs, size)
        pattern[-1, terminal, terminal] = reaches(joined | joined.T)[terminal, terminal]
        return pattern

    def _model_entries(self) -> tuple[Indices, Indices, Indices]:
        """The places of the equations' entries, and where each is in the flattened answer of `Prediction.about`."""
        used_A = self.prediction.used_A
        used_B = self.prediction.used_B
        counts = [int(used_A.sum()), int(used_A.sum()), int(used_B.sum()), 2 * len(used_A)]
        answer = np.arange(len(self._stages) * sum(counts)).reshape(len(self._stages), -1)
        ahead, behind, driving, _ = np.split(answer, np.cumsum(counts[:-1]), axis=1)
        self._first_behind = slice(counts[0], counts[0] + counts[1])
        self._behind_rows, self._behind_columns = np.nonzero(used_A)
        rows, columns = np.hstack(
            [
                _entries(self._equations, self._states, used_A),
                _entries(self._equations[1:], self._states[:-1], used_A),
                _entries(self._equations, self._inputs, used_B),
            ]
        )
        return rows, columns, np.concatenate([ahead.ravel(), behind[1:].ravel(), driving.ravel()])

    # One solve

    def _make_hessian(self, cell: Cell, set_points: bytes) -> tuple[Array, Array]:
        """The QP's matrix without the model, and each stage's map from its aim to the negative gradient."""
        size = self._stage_size
        inputs = len(self.rig.inputs)
        weights = self.cost.stages.copy()
        weights[-1] += self.cost.terminal(cell)
        deviation = np.hstack([np.eye(size), -self._aims.slides(set_points)])
        pull = deviation.T @ weights
        blocks = pull @ deviation
        blocks[:, size:, size:] += _SLIDE_WEIGHT * np.eye(self._slides.shape[1])
        moves = self.cost.moves
        blocks[:, :inputs, :inputs] += moves
        blocks[:-1, :inputs, :inputs] += moves
        matrix = self.qp.new_matrix()
        matrix.flat[self.qp.places(*self._cost_entries)] = blocks[self._cost_pattern]
        for entries in (self._move_entries, self._move_entries[::-1]):
            matrix.flat[self.qp.places(*entries)] = np.tile(-moves[moves != 0], len(blocks) - 1)
        return matrix, pull

    def without_model(self, outlook: Outlook, previous: Array | None) -> tuple[Array, Array, Array]:
        """The matrix, the right-hand side and the bounds, but for the model. `previous` is the scaled last input."""
        aims, cell = self._aims.of_stages(outlook)
        matrix, pull = self._hessian(cell, outlook.set_points[-1].tobytes() if self._slides.size else b"")
        right = np.zeros(self.size + 1)
        np.matmul(pull, aims[..., None], out=right[: self._stages.size].reshape(*self._stages.shape, 1))
        bounds = self._bounds
        if previous is not None:
            right[: len(previous)] += self.cost.moves @ previous
            if self.settings.max_rate:
                bounds = bounds.copy()
                bounds[: 2 * len(previous)] += np.concatenate([previous, -previous])
        return matrix, right, bounds

    def steady_input(self, outlook: Outlook) -> Array:
        """The input that the first stage aims at."""
        aims, _ = self._aims.of_stages(outlook)
        steady: Array = self.rig.effective_min + self.rig.input_range * aims[0, : len(self.rig.inputs)]
        return steady

    def with_model(self, matrix: Array, right: Array, linearised: Array, start: Array) -> Array:
        """A copy of `matrix` with the answer of `Prediction.about` in it. `right` gets its part in place."""
        states = len(start)
        matrix = matrix.copy()
        matrix.put(self._model_places, linearised.take(self._model_sources))
        constants = right[self._stages.size : -1].reshape(-1, states)
        constants[...] = linearised[:, -2 * states : -states]
        from_start = linearised[0, self._first_behind] * start.take(self._behind_columns)
        constants[0] -= np.bincount(self._behind_rows, from_start)
        return matrix

    def stages_of(self, solution: Array) -> Array:
        """The scaled inputs and states: one row a stage."""
        return solution[: self._stages.size].reshape(self._stages.shape)[:, : self._stage_size]


def _entries(rows: Indices, columns: Indices, used: Mask) -> Places:
    """The `used` entries of one block a stage, whose rows and columns are those of that stage."""
    stage, row, column = np.nonzero(np.broadcast_to(used, (len(rows), rows.shape[1], columns.shape[1])))
    return rows[stage, row], columns[stage, column]
