"""The simulated plant: the true rig, its sensors and its pumps, with no safety rules."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tank_control.arrays import Array, clip
from tank_control.errors import InputError
from tank_control.experiments.experiment import Experiment
from tank_control.plants.loading import load_rig
from tank_control.plants.rig import Rig
from tank_control.signals import TrueState
from tank_control.simulation.converter import Converter
from tank_control.simulation.draws import Draws
from tank_control.simulation.schedule import Schedule, in_steps


def true_rig_of(experiment: Experiment) -> Rig:
    """`simulation.true_rig` with its parts in the model's order, or else the model."""
    model, document = experiment.rig, experiment.simulation.true_rig
    if document is None:
        return model
    with experiment.blame("simulation.true_rig"):
        rig = load_rig(document)
        if type(rig) is not type(model) or {*rig.states} != {*model.states} or {*rig.inputs} != {*model.inputs}:
            raise InputError(
                f"has {', '.join(rig.states + rig.inputs)}, but must have the same parts as the model: "
                f"{', '.join(model.states + model.inputs)}."
            )
        ordered, like = rig.as_dict(), model.as_dict()
        for section in ordered.keys() & {"tanks", "pumps", "zones", "coolers"}:
            ordered[section] = {name: ordered[section][name] for name in like[section]}
        rig = load_rig(ordered)
        rig.substeps(experiment.period)
    return rig


class TruePlant:
    """Call `read` and then `advance` once a step. `draws` makes it a batch; by default it is draw `simulation.seed`."""

    def __init__(self, experiment: Experiment, draws: Sequence[int] | None = None) -> None:
        settings, self.period, self._model = experiment.simulation, experiment.period, experiment.rig
        rig, spread = true_rig_of(experiment), settings.uncertainty
        self.draws = draw = Draws(settings.seed if draws is None else draws, rig, spread, self.period)
        random_rig = spread.areas or spread.outlets or spread.valves
        self.rig = rig.perturbed(draw.areas, draw.outlets, draw.valves) if random_rig else rig
        self._random_inflows = draw.inflows() if spread.disturbance else None
        self._scale = draw.sensor_scale[..., self._model.sensor_index] if spread.sensor_scale else None
        self.step = 0
        self.configure(experiment)

        self.resolution: Array | float = 0.0
        self._sensors: Converter | None = None
        self._pumps: Converter | None = None
        if settings.bits:
            low, high = (ends[self._model.sensor_index] for ends in rig.sensor_range)
            self.resolution = (high - low) / 2.0**settings.bits
            input_step = (self._model.input_min + self._model.input_max) / 2.0**settings.bits
            self._sensors, self._pumps = (
                Converter(draw.each(zero, len(zero)), draw.each(step, len(zero)), settings.bits, settings.rounding)
                for zero, step in ((low, self.resolution), (np.zeros_like(input_step), input_step))
            )

        with experiment.blame("simulation"):
            state, inputs = self._start(settings.initial)
        self.state, self.initial_input = draw.each(state, len(state)), draw.each(inputs, len(inputs))
        # Before time 0 the first values hold. Each line's oldest entry is the one in use.
        sensor_delay, input_delay = (
            in_steps(delay, self.period) for delay in (settings.delay.sensor, settings.delay.input)
        )
        self._sample_at, self._switch_at = -sensor_delay % 1 or 1.0, input_delay % 1  # shares of a period
        self._seen = deque([self.state] * (int(sensor_delay) + 1), maxlen=int(sensor_delay) + 1)
        length = math.ceil(input_delay) + 1
        self._sent = deque([self.quantise(self.initial_input)] * length, maxlen=length)

    def configure(self, experiment: Experiment) -> None:
        """Take the settings that can change while it runs: disturbances, sensor failures and noise."""
        self._schedule = Schedule(experiment.simulation, self._model, self.period)
        self._noise = np.array(experiment.simulation.noise) if np.any(experiment.simulation.noise) else None

    def _start(self, initial: float | list[float] | None) -> tuple[Array, Array]:
        model, rig = self._model, self.rig
        if initial is None:
            return clip(model.operating_point.state, rig.floor, rig.ceiling), model.operating_point.input
        state = np.full(len(model.states), initial)
        for name, level, floor, top in zip(
            model.states, state, rig.floor, np.maximum(model.ceiling, rig.ceiling), strict=True
        ):
            if not floor <= level <= top:
                mend = f' Did you mean "{level:g} cm"?' if top < level <= 100 * top and level > 3 * top else ""
                raise InputError(
                    f"is {level:g} m for {name}, which holds 0 to its height of {top:g} m.{mend}", key="initial"
                )
        return clip(state, rig.floor, rig.ceiling), model.nearest_point.input

    def quantise(self, inputs: Array) -> Array:
        """`inputs` as the pumps' converters give them."""
        return self._pumps(inputs) if self._pumps else inputs

    def read(self) -> Array:
        """The sensors at this step."""
        values = self._seen[0][..., self._model.sensor_index]
        if self._scale is not None:
            values = self._scale * values
        if self._noise is not None:
            values = values + self._noise * next(self.draws.noise)
        if self._sensors:
            values = self._sensors(values)
        failed = self._schedule.failed(self.step)
        return values if failed is None else np.where(failed, np.nan, values)

    def advance(self, inputs: Array) -> TrueState:
        """Send `inputs` and go on to the next step. Returns the truth about the step that is left behind."""
        step, rig = self.step, self.rig
        self._sent.append(inputs)
        random_inflow = None if self._random_inflows is None else next(self._random_inflows)
        sample_at, switch_at = step + self._sample_at, step + self._switch_at
        cuts = sorted({step, switch_at, sample_at, step + 1, *self._schedule.changes_within(step)})
        for start, end in pairwise(cuts):
            acting = self._sent[1 if self._switch_at and start >= switch_at else 0]
            if rig.input_max is not self._model.input_max:
                acting = clip(acting, rig.input_min, rig.input_max)
            inflow = self._schedule.inflow(start)
            if random_inflow is not None:
                inflow = inflow + random_inflow if np.count_nonzero(inflow) else random_inflow
            if start == step:
                truth = TrueState(step=step, time=step * self.period, state=self.state, input=acting, inflow=inflow)
            self.state = rig.advance(self.state, acting, (end - start) * self.period, inflow)
            if end == sample_at:
                self._seen.append(self.state)
        self.step += 1
        return truth
