"""The simulated plant: the true rig, its sensors and its pumps, with no safety rules."""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from tank_control.arrays import Array, all_finite, as_index, clip
from tank_control.errors import InputError, RunError
from tank_control.experiments.experiment import Experiment
from tank_control.experiments.simulation_settings import SimulationSettings
from tank_control.plants.loading import load_rig
from tank_control.plants.rig import Rig
from tank_control.signals import TrueState
from tank_control.simulation.converter import Converter
from tank_control.simulation.draws import Draws
from tank_control.simulation.faults import ParameterFaults, SensorFaults
from tank_control.simulation.schedule import Schedule, in_steps
from tank_control.simulation.switches import FloatStop


def true_rig_of(experiment: Experiment) -> Rig:
    """`simulation.true_rig` with its parts in the model's order, or else the model."""
    model = experiment.rig
    document = experiment.simulation.true_rig
    if document is None:
        return model
    with experiment.blame("simulation.true_rig"):
        rig = load_rig(document)
        if type(rig) is not type(model) or {*rig.states} != {*model.states} or {*rig.inputs} != {*model.inputs}:
            raise InputError(
                f"has {', '.join(rig.states + rig.inputs)}, but must have the same parts as the model: "
                f"{', '.join(model.states + model.inputs)}."
            )
        ordered = rig.as_dict()
        like = model.as_dict()
        for section in model.file.part_sections:
            if ordered[section].keys() != like[section].keys():
                raise InputError(f"must have the same {section} as the model: {', '.join(like[section]) or 'none'}.")
            ordered[section] = {name: ordered[section][name] for name in like[section]}
        rig = load_rig(ordered)
        rig.substeps(experiment.period)
    return rig


def _delay_line(first: Array, length: int) -> deque[Array]:
    return deque([first] * length, maxlen=length)


class TruePlant:
    """Call `read` and then `advance` once a step. `draws` makes it a batch; by default it is draw `simulation.seed`."""

    def __init__(self, experiment: Experiment, draws: Sequence[int] | None = None) -> None:
        settings = experiment.simulation
        self.period = experiment.period
        self._model = experiment.rig
        self._measured = as_index(self._model.sensor_index)
        self.step = 0

        rig = true_rig_of(experiment)
        spread = settings.uncertainty
        self.draws = Draws(settings.seed if draws is None else draws, rig, spread, self.period)
        is_random = spread.areas or spread.outlets or spread.valves
        self.rig = rig.perturbed(self.draws.areas, self.draws.outlets, self.draws.valves) if is_random else rig
        self._random_inflows = self.draws.inflows() if spread.disturbance else None
        self._scale = self.draws.sensor_scale[..., self._model.sensor_index] if spread.sensor_scale else None
        self._sensor_faults = SensorFaults(self._model, self.period)
        self.configure(experiment)

        self.resolution: Array | float = 0.0
        self._sensors: Converter | None = None
        self._pumps: Converter | None = None
        if settings.bits:
            self._make_converters(rig, settings)

        with experiment.blame("simulation"):
            state, inputs = self._start(settings.initial)
        self.state = self.draws.each(state, len(state))
        self.initial_input = self.draws.each(inputs, len(inputs))

        # Before time 0 the first values hold. Each delay line's oldest entry is the one in use.
        sensor_delay = in_steps(settings.delay.sensor, self.period)
        input_delay = in_steps(settings.delay.input, self.period)
        self._sample_at = -sensor_delay % 1 or 1.0  # shares of a period
        self._switch_at = input_delay % 1
        self._input_delay = input_delay
        self._seen = _delay_line(self.state, int(sensor_delay) + 1)
        self._sent = _delay_line(self.quantise(self.initial_input), math.ceil(input_delay) + 1)

    def _make_converters(self, rig: Rig, settings: SimulationSettings) -> None:
        model = self._model
        codes = 2.0**settings.bits

        def converter(zero: Array, step: Array) -> Converter:
            each = self.draws.each
            return Converter(each(zero, len(zero)), each(step, len(zero)), settings.bits, settings.rounding)

        low, high = (ends[model.sensor_index] for ends in rig.sensor_range)
        self.resolution = (high - low) / codes
        self._sensors = converter(low, self.resolution)
        # The codes count from the safe end of an input's range, so that a stop is exact.
        downward = model.safe_input == model.input_max
        step = (model.input_max - model.input_min) / codes
        self._pumps = converter(np.where(downward, model.input_max, model.input_min), np.where(downward, -step, step))

    def configure(self, experiment: Experiment) -> None:
        """Take the settings that can change while it runs: disturbances, sensor failures, faults and noise."""
        with experiment.blame("simulation"):
            parameter_faults = ParameterFaults(experiment.simulation.faults, self.rig, self.period)
            self._sensor_faults.configure(experiment.simulation.faults)
        self._parameter_faults = parameter_faults
        self._schedule = Schedule(experiment.simulation, self._model, self.period)
        self._noise = np.array(experiment.simulation.noise) if np.any(experiment.simulation.noise) else None

    def _start(self, initial: float | list[float] | None) -> tuple[Array, Array]:
        model = self._model
        rig = self.rig
        if initial is None:
            return clip(model.operating_point.state, rig.floor, rig.ceiling), model.operating_point.input
        state = np.full(len(model.states), initial)
        for name, level, floor, top in zip(
            model.states, state, rig.floor, np.maximum(model.ceiling, rig.ceiling), strict=True
        ):
            if not floor <= level <= top:
                fix = f' Did you mean "{level:g} cm"?' if top < level <= 100 * top and level > 3 * top else ""
                raise InputError(
                    f"is {level:g} m for {name}, which holds 0 to its height of {top:g} m.{fix}", key="initial"
                )
        return clip(state, rig.floor, rig.ceiling), model.nearest_point.input

    def quantise(self, inputs: Array) -> Array:
        """`inputs` as the pumps' converters give them."""
        return self._pumps(inputs) if self._pumps else inputs

    def read(self) -> Array:
        """The sensors at this step."""
        values = self._seen[0][..., self._measured].copy("K")
        if self._scale is not None:
            values = self._scale * values
        if self._noise is not None:
            values = values + self._noise * next(self.draws.noise)
        values = self._sensor_faults.apply(values, self.step)
        if self._sensors:
            values = self._sensors(values)
        failed = self._schedule.failed(self.step)
        return values if failed is None else np.where(failed, np.nan, values)

    def advance(self, inputs: Array, stop: FloatStop | None = None) -> TrueState:
        """Send `inputs` and go on to the next step. Returns the truth about the step that is left behind."""
        step = self.step
        rig = self.rig
        self._sent.append(inputs)
        random_inflow = None if self._random_inflows is None else next(self._random_inflows)
        sample_at = step + self._sample_at
        switch_at = step + self._switch_at
        looks = stop.looks_within(step) if stop else ()
        cuts = sorted({step, switch_at, sample_at, step + 1, *looks, *self._schedule.changes_within(step)})
        for start, end in pairwise(cuts):
            acting = self._sent[1 if self._switch_at and start >= switch_at else 0]
            if stop:
                acting = stop.sent(acting, start - self._input_delay)
            if rig.input_max is not self._model.input_max:
                acting = clip(acting, rig.input_min, rig.input_max)
            inflow = self._schedule.inflow(start)
            if random_inflow is not None:
                inflow = inflow + random_inflow if np.count_nonzero(inflow) else random_inflow
            if start == step:
                truth = TrueState(step=step, time=step * self.period, state=self.state, input=acting, inflow=inflow)
            duration = (end - start) * self.period
            self.state = self._parameter_faults.rig_at(start).advance(self.state, acting, duration, inflow)
            if stop:
                stop.look(self.state, end)
            if end == sample_at:
                self._seen.append(self.state)
        if rig.laws.stiff and not all_finite(self.state):
            raise RunError(
                f"After {step * self.period:g} s the rig's equations have no finite solution: a state grows without "
                "bound, or reaches a value at which they divide by zero."
            )
        self.step += 1
        return truth
