"""What is kept of each draw: a few figures a segment, gathered while it runs."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from tank_control.arrays import Array, Indices, Mask, as_index
from tank_control.experiments.experiment import Experiment
from tank_control.plants.scales import BENCHMARK_TIME, design_time, input_weights
from tank_control.plants.targets import Targets
from tank_control.results.sample import Sample
from tank_control.signals import Status
from tank_control.simulation.envelope import Envelope
from tank_control.simulation.schedule import in_steps
from tank_control.simulation.segments import Segment, reachable
from tank_control.simulation.true_plant import TruePlant

_BLOCK, _LONGEST_BLOCK = 50_000, 512  # levels and steps that are scored at once: the first keeps them in the cache


@dataclass(frozen=True)
class Scores:
    """One row a draw. The error is the true level, on its sensor's scale, less the reference."""

    numbers: Indices
    # One column a segment, over its settled window and all controlled levels:
    largest: Array
    squares: Array
    largest_true: Array  # without the sensor's scale
    largest_unsaturated: Array
    squares_unsaturated: Array
    unsaturated: Array  # how many steps
    settling_time: Array  # infinite where it never settles
    reachable: Mask
    # One column a tank:
    lowest: Array
    highest: Array
    overflowed: Mask
    # One value:
    cost: Array
    failed_solves: Array
    projected: Array  # steps at which the set point was

    @classmethod
    def join(cls, parts: Sequence["Scores"]) -> "Scores":
        """The rows of all `parts`."""
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


def band_of(experiment: Experiment) -> float:
    """The error within which a level has settled."""
    return experiment.simulation.metrics.band or 0.003 * float(experiment.rig.span[experiment.rig.output_index].max())


def _add(total: Array, rows: Array) -> Array:
    """Add `rows` to `total`, one after another. `sum` would round one draw differently from many."""
    if total.size < len(rows):
        total[:] = np.add.accumulate(np.concatenate([total[None], np.broadcast_to(rows, (len(rows), *total.shape))]))[
            -1
        ]
    else:
        for row in rows:
            total += row
    return total


def _across(values: Array) -> Array:
    """The sum over the tanks or pumps of a block."""
    return _add(values[:, 0].copy(), np.swapaxes(values, 0, 1)[1:])


class Scorer:
    """Give it every sample of one draw or a batch, in order. Inside, the last axis is the draw."""

    def __init__(
        self, experiment: Experiment, segments: list[Segment], plant: TruePlant, numbers: Sequence[int], kept: int
    ) -> None:
        """The envelope keeps the paths of the first `kept` draws."""
        self._experiment, self._segments, self._plant, self._numbers = experiment, segments, plant, numbers
        rig, period, draws = experiment.rig, experiment.period, len(numbers)
        n, m, p = len(rig.states), len(rig.inputs), len(rig.outputs)
        self._block = min(_BLOCK // (n * draws) + 1, _LONGEST_BLOCK)
        self._state, self._inflow = np.zeros((2, self._block, n, draws))
        self._input, self._command = np.zeros((2, self._block, m, draws))
        self._reference = np.zeros((self._block, p, draws if experiment.reference.settings.smoothing else 1))
        self._aim = np.zeros((self._block, p))  # of the cost's steady inputs: where the reference is heading
        self._scale = np.ascontiguousarray(plant.draws.sensor_scale.reshape(draws, n).T[rig.output_index])
        self._controlled = as_index(rig.output_index)
        self._scaled = bool(experiment.simulation.uncertainty.sensor_scale)
        self._least_input, self._most_input = np.repeat([rig.effective_min, rig.input_max], draws).reshape(2, m, draws)
        self._band, recovery = band_of(experiment), experiment.simulation.metrics.recovery
        self._recovery = in_steps(4 / 3 * design_time(rig) if recovery is None else recovery, period)
        self._stride = max(1, round(5 / BENCHMARK_TIME * design_time(rig) / period))  # between samples of the cost
        self._weights, self._targets = input_weights(rig)[:, None], Targets(rig, rig.floor, rig.ceiling)
        self._figures = {field.name: np.zeros((len(segments), draws)) for field in fields(Scores)[1:8]}
        self._reachable = np.zeros((len(segments), draws), dtype=bool)
        self._lowest, self._highest = np.full((n, draws), np.inf), np.full((n, draws), -np.inf)
        self._cost, self._saturated_at = np.zeros(draws), np.full(draws, -np.inf)
        self._inflow_sum, self._reference_sum = np.zeros((n, draws)), np.zeros((p, draws))
        self._at = self._first = self._filled = self._projected = 0  # segment, the block's first step, its length
        self.failed_solves = 0
        self.envelope = Envelope(segments[-1].stop, n + m + 2 * p, min(kept, draws))

    def add(self, sample: Sample) -> None:
        """Take in the next step."""
        true, reference, command, row = sample.true, sample.reference, sample.command, self._filled
        assert true and reference and command
        # Transposed, a block's row takes a batch, one draw, or a value that all draws share.
        self._state[row].T[...], self._inflow[row].T[...] = true.state, true.inflow
        self._input[row].T[...], self._command[row].T[...] = true.input, command.input
        self._reference[row].T[...] = reference.value
        self._aim[row] = reference.requested if reference.rate.size else reference.value
        self.failed_solves += command.status >= Status.NOT_CONVERGED
        self._projected += bool(reference.reason)
        self._filled += 1
        segment, step = self._segments[self._at], self._first + self._filled
        if self._filled == self._block or step in (segment.settled, segment.stop):
            self._score(segment, self._filled)
            self._first, self._filled = step, 0
        if step == segment.stop:
            self._close(segment)

    def _score(self, segment: Segment, count: int) -> None:
        """A block, which lies wholly inside or outside a settled window."""
        steps = np.arange(self._first, self._first + count, dtype=float)[:, None]
        state, reference, command = self._state[:count], self._reference[:count], self._command[:count]
        figures = {name: values[self._at] for name, values in self._figures.items()}
        outputs = state[:, self._controlled]
        error = (outputs * self._scale if self._scaled else outputs) - reference
        size, squares = np.abs(error).max(axis=1), _across(error * error)
        outside = ((size > self._band) * (steps + 1 - segment.start)).max(axis=0)
        np.maximum(figures["settling_time"], outside, out=figures["settling_time"])

        at_limit = ((command <= self._least_input) | (command >= self._most_input)).any(axis=1)
        saturated_at = self._saturated_at
        if at_limit.any():
            saturated_at = np.maximum.accumulate(np.where(at_limit, steps, saturated_at))
            self._saturated_at = saturated_at[-1]
        if self._first >= segment.settled:
            calm = steps - saturated_at > self._recovery
            true_size = np.abs(outputs - reference).max(axis=1) if self._scaled else size
            for name, values in (("largest", size), ("largest_true", true_size), ("largest_unsaturated", size * calm)):
                np.maximum(figures[name], values.max(axis=0), out=figures[name])
            _add(figures["squares"], squares)
            _add(figures["squares_unsaturated"], squares * calm)
            figures["unsaturated"] += calm.sum(axis=0)

        self._lowest = np.minimum(self._lowest, state.min(axis=0))
        self._highest = np.maximum(self._highest, state.max(axis=0))
        _add(self._inflow_sum, self._inflow[:count])
        _add(self._reference_sum, reference)
        sampled = slice(
            -self._first % self._stride, min(count, self._segments[-1].stop - 1 - self._first), self._stride
        )
        if len(squares[sampled]):
            steady = self._targets.unlimited(self._aim[sampled]).input
            effort = self._weights * (self._input[sampled] - steady[..., None]) ** 2
            _add(self._cost, squares[sampled] + _across(effort))
        self.envelope.add(self._first, (state, self._input[:count], reference, error))

    def _close(self, segment: Segment) -> None:
        length, times = segment.stop - segment.start, self._figures["settling_time"][self._at]
        times[:] = np.where(times == length, np.inf, times * self._experiment.period)
        set_points, inflow = (self._reference_sum / length / self._scale).T, (self._inflow_sum / length).T
        self._reachable[self._at] = reachable(self._experiment, self._plant.rig, set_points, inflow)
        self._inflow_sum[:] = self._reference_sum[:] = 0.0
        self._at += 1

    def scores(self) -> Scores:
        """The figures, once the last step is in."""
        each = np.ones(len(self._numbers))
        return Scores(
            numbers=np.array(self._numbers), **{name: values.T for name, values in self._figures.items()},
            reachable=self._reachable.T, lowest=self._lowest.T, highest=self._highest.T,
            overflowed=self._plant.rig.ceiling <= self._highest.T,
            cost=self._cost, failed_solves=self.failed_solves * each, projected=self._projected * each,
        )  # fmt: skip
