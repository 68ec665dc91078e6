"""What is kept of each draw: a few figures a segment, gathered while it runs.

Inside the scorer the last axis of every array is the draw, so that each operation runs along contiguous memory.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from tank_control.arrays import Array, Indices, Mask, as_index
from tank_control.experiments.experiment import Experiment
from tank_control.plants.scales import BENCHMARK_TIME, design_time, input_weights
from tank_control.plants.targets import Targets
from tank_control.results.sample import Sample
from tank_control.results.shown_units import to_common_unit
from tank_control.signals import Status
from tank_control.simulation.envelope import Envelope
from tank_control.simulation.holdable import holdable
from tank_control.simulation.schedule import in_steps
from tank_control.simulation.segments import Segment
from tank_control.simulation.settling import Settling, add_in_order
from tank_control.simulation.true_plant import TruePlant

_BLOCK_LEVELS = 100_000  # that are scored at once; so many stay in the processor's cache
_LONGEST_BLOCK = 512  # steps
_DEFAULT_BAND = 0.003  # of the largest controlled span
_DEFAULT_RECOVERY = 4 / 3  # design times
_COST_INTERVAL = 5 / BENCHMARK_TIME  # design times between the samples of the cost: 5 s on the HD-MPC rig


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
    # One column a state:
    lowest: Array
    highest: Array
    overflowed: Mask
    # One value:
    cost: Array
    failed_solves: Array
    projected: Array  # at how many steps the set point was projected

    @classmethod
    def join(cls, parts: Sequence["Scores"]) -> "Scores":
        """The rows of all `parts`."""
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


def band_of(experiment: Experiment) -> float:
    """The band against which the settled windows are counted."""
    rig = experiment.rig
    spans = rig.span[rig.output_index] * to_common_unit(rig)
    return experiment.simulation.metrics.band or _DEFAULT_BAND * float(spans.max())


def _sum_over_signals(values: Array) -> Array:
    """From shape (steps, signals, draws) to (steps, draws)."""
    return add_in_order(values[:, 0].copy(), np.swapaxes(values, 0, 1)[1:])


class _Block:
    """The samples that wait to be scored, in arrays of shape (steps, signals, draws)."""

    def __init__(self, experiment: Experiment, draws: int) -> None:
        rig = experiment.rig
        self.capacity = min(_BLOCK_LEVELS // (len(rig.states) * draws) + 1, _LONGEST_BLOCK)
        self.first = 0  # the step in row 0
        self.filled = 0
        self.state = np.zeros((self.capacity, len(rig.states), draws))
        self.inflow = np.zeros_like(self.state)
        self.input = np.zeros((self.capacity, len(rig.inputs), draws))
        self.command = np.zeros_like(self.input)
        # Smoothing starts from each draw's own readings. Without it, all draws share one reference.
        references = draws if experiment.reference.settings.smoothing else 1
        self.reference = np.zeros((self.capacity, len(rig.outputs), references))
        self.aim = np.zeros((self.capacity, len(rig.outputs)))  # where the reference is heading

    def add(self, sample: Sample) -> None:
        assert sample.true and sample.reference and sample.command
        row = self.filled
        # Transposed, a row takes a batch, one draw, or a value that all draws share.
        self.state[row].T[...] = sample.true.state
        self.inflow[row].T[...] = sample.true.inflow
        self.input[row].T[...] = sample.true.input
        self.command[row].T[...] = sample.command.input
        self.reference[row].T[...] = sample.reference.value
        self.aim[row] = sample.reference.requested if sample.reference.rate.size else sample.reference.value
        self.filled += 1

    def empty(self) -> None:
        self.first += self.filled
        self.filled = 0


class _Cost:
    """J, the sum of |error|^2 + |input - steady input|^2_R at evenly spaced steps."""

    def __init__(self, experiment: Experiment, draws: int, last_step: int) -> None:
        rig = experiment.rig
        self.total = np.zeros(draws)
        self._stride = max(1, round(_COST_INTERVAL * design_time(rig) / experiment.period))
        self._last_step = last_step
        self._weights = input_weights(rig)[:, None]
        self._targets = Targets(rig, rig.floor, rig.ceiling)

    def add(self, block: _Block, squared_errors: Array) -> None:
        sampled = slice(-block.first % self._stride, min(block.filled, self._last_step - block.first), self._stride)
        if len(squared_errors[sampled]):
            steady = self._targets.unlimited(block.aim[sampled]).input
            effort = self._weights * (block.input[sampled] - steady[..., None]) ** 2
            add_in_order(self.total, squared_errors[sampled] + _sum_over_signals(effort))


class _Saturation:
    """Tells the steps that come long enough after any command was at a limit."""

    def __init__(self, experiment: Experiment, draws: int) -> None:
        rig = experiment.rig
        recovery = experiment.simulation.metrics.recovery
        if recovery is None:
            recovery = _DEFAULT_RECOVERY * design_time(rig)
        self._recovery = in_steps(recovery, experiment.period)
        self._least = np.tile(rig.effective_min[:, None], draws)
        self._most = np.tile(rig.input_max[:, None], draws)
        self._last_saturated = np.full(draws, -np.inf)

    def unsaturated(self, block: _Block) -> Mask:
        """Of shape (steps, draws). Call it for every block."""
        steps = np.arange(block.first, block.first + block.filled, dtype=float)[:, None]
        command = block.command[: block.filled]
        at_limit = ((command <= self._least) | (command >= self._most)).any(axis=1)
        last_saturated = self._last_saturated
        if at_limit.any():
            last_saturated = np.maximum.accumulate(np.where(at_limit, steps, last_saturated))
            self._last_saturated = last_saturated[-1]
        return np.asarray(steps - last_saturated > self._recovery)


class _SegmentScore:
    """The figures of one segment, under the names that they have in `Scores`. Each has one entry a draw."""

    def __init__(self, segment: Segment, draws: int) -> None:
        self.segment = segment
        self.largest = np.zeros(draws)
        self.squares = np.zeros(draws)
        self.largest_true = np.zeros(draws)
        self.largest_unsaturated = np.zeros(draws)
        self.squares_unsaturated = np.zeros(draws)
        self.unsaturated = np.zeros(draws)
        self.settling_time = np.zeros(draws)
        self.reachable = np.zeros(draws, dtype=bool)

    def add_settled(self, size: Array, true_size: Array, squares: Array, unsaturated: Mask) -> None:
        """Take in steps of the settled window, in arrays of shape (steps, draws)."""
        self.largest = np.maximum(self.largest, size.max(axis=0))
        self.largest_true = np.maximum(self.largest_true, true_size.max(axis=0))
        self.largest_unsaturated = np.maximum(self.largest_unsaturated, (size * unsaturated).max(axis=0))
        add_in_order(self.squares, squares)
        add_in_order(self.squares_unsaturated, squares * unsaturated)
        self.unsaturated += unsaturated.sum(axis=0)


class Scorer:
    """Give it every sample of one draw or of a batch, in order. It keeps the paths of the first `kept` draws."""

    def __init__(
        self, experiment: Experiment, segments: list[Segment], plant: TruePlant, numbers: Sequence[int], kept: int
    ) -> None:
        rig = experiment.rig
        draws = len(numbers)
        self.failed_solves = 0
        signals = len(rig.states) + len(rig.inputs) + 2 * len(rig.outputs)
        self.envelope = Envelope(segments[-1].stop, signals, min(kept, draws))
        self._experiment = experiment
        self._plant = plant
        self._numbers = numbers
        self._outputs = as_index(rig.output_index)
        self._to_common_unit = to_common_unit(rig)[:, None]
        self._has_scale_error = bool(experiment.simulation.uncertainty.sensor_scale)
        self._sensor_scale = np.ascontiguousarray(plant.draws.sensor_scale.reshape(draws, -1).T[rig.output_index])
        self._block = _Block(experiment, draws)
        self._cost = _Cost(experiment, draws, segments[-1].stop - 1)
        self._saturation = _Saturation(experiment, draws)
        self._lowest = np.full((len(rig.states), draws), np.inf)
        self._highest = np.full((len(rig.states), draws), -np.inf)
        self._projected_steps = 0
        self._segments = segments
        self._scores: list[_SegmentScore] = []
        self._open_segment()

    def _open_segment(self) -> None:
        experiment = self._experiment
        draws = len(self._numbers)
        segment = self._segments[len(self._scores)]
        self._scores.append(_SegmentScore(segment, draws))
        if segment.step is None:
            bands = band_of(experiment) / to_common_unit(experiment.rig)
            self._settling = Settling(experiment.rig, segment.stop - segment.start, bands, 0.0, draws)
        else:
            self._settling = Settling.of_step(experiment, segment.step, np.array(experiment.simulation.noise), draws)
        self._inflow_sum = np.zeros((len(experiment.rig.states), draws))
        self._reference_sum = np.zeros(self._block.reference.shape[1:])

    def add(self, sample: Sample) -> None:
        """Take in the next step."""
        assert sample.reference and sample.command
        block = self._block
        block.add(sample)
        self.failed_solves += sample.command.status >= Status.NOT_CONVERGED
        self._projected_steps += bool(sample.reference.reason)
        segment = self._scores[-1].segment
        next_step = block.first + block.filled
        if block.filled == block.capacity or next_step in (segment.settled, segment.stop):
            self._score_block()
            block.empty()
        if next_step == segment.stop:
            self._close_segment()

    def _score_block(self) -> None:
        """The block lies wholly inside or wholly outside a settled window."""
        block = self._block
        score = self._scores[-1]
        state = block.state[: block.filled]
        reference = block.reference[: block.filled]
        true_outputs = state[:, self._outputs]
        outputs = true_outputs * self._sensor_scale if self._has_scale_error else true_outputs
        error = outputs - reference
        common_error = error * self._to_common_unit
        squares = _sum_over_signals(common_error * common_error)
        unsaturated = self._saturation.unsaturated(block)
        if block.first >= score.segment.settled:
            size = true_size = np.abs(common_error).max(axis=1)
            if self._has_scale_error:
                true_size = np.abs((true_outputs - reference) * self._to_common_unit).max(axis=1)
            score.add_settled(size, true_size, squares, unsaturated)
        step = score.segment.step
        self._settling.add(error if step is None else outputs - step.target[:, None])
        self._lowest = np.minimum(self._lowest, state.min(axis=0))
        self._highest = np.maximum(self._highest, state.max(axis=0))
        add_in_order(self._inflow_sum, block.inflow[: block.filled])
        add_in_order(self._reference_sum, reference)
        self._cost.add(block, squares)
        self.envelope.add(block.first, (state, block.input[: block.filled], reference, error))

    def _close_segment(self) -> None:
        score = self._scores[-1]
        length = score.segment.stop - score.segment.start
        score.settling_time = self._settling.rows() * self._experiment.period
        true_set_points = self._reference_sum / length / self._sensor_scale
        mean_inflow = self._inflow_sum / length
        score.reachable = holdable(self._experiment, self._plant.rig, true_set_points.T, mean_inflow.T)
        if len(self._scores) < len(self._segments):
            self._open_segment()

    def scores(self) -> Scores:
        """The figures, once the last step is in."""
        draws = len(self._numbers)

        def by_segment(figure: str) -> Array:
            return np.stack([getattr(score, figure) for score in self._scores], axis=1)

        return Scores(
            numbers=np.array(self._numbers),
            largest=by_segment("largest"),
            squares=by_segment("squares"),
            largest_true=by_segment("largest_true"),
            largest_unsaturated=by_segment("largest_unsaturated"),
            squares_unsaturated=by_segment("squares_unsaturated"),
            unsaturated=by_segment("unsaturated"),
            settling_time=by_segment("settling_time"),
            reachable=by_segment("reachable").astype(bool),
            lowest=self._lowest.T,
            highest=self._highest.T,
            overflowed=self._plant.rig.ceiling <= self._highest.T,
            cost=self._cost.total,
            failed_solves=np.full(draws, float(self.failed_solves)),
            projected=np.full(draws, float(self._projected_steps)),
        )
