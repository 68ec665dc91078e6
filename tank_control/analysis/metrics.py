"""The figures by which runs are compared."""

from typing import Any

import numpy as np

from tank_control.analysis.run_events import loads_of, steps_of
from tank_control.analysis.run_levels import levels_of, noise_of, without_gaps
from tank_control.analysis.runs import Source, gather
from tank_control.arrays import Array
from tank_control.errors import InputError
from tank_control.results.limits import SLACK, BrokenLimits
from tank_control.results.result import Result
from tank_control.results.shown_units import to_common_unit
from tank_control.simulation.draws import Draws
from tank_control.simulation.settling import Settling
from tank_control.simulation.steps import Step


def metrics(result: Source, *, since: float = 0.0) -> dict[str, Any]:
    """Settling, overshoot, coupling, load error, effort and broken limits, in SI units; None where there is none.

    `result` is a `Result`, a run folder, a bag, or an experiment to simulate.
    The figures are taken on the true levels or, from a real rig, on the smoothed readings. A step lasts until the
    next step or load, and a load until the next step. Each figure is the worst of all steps, loads and levels.
    What begins before the time `since`, such as the filling of a real rig, is left out.

    Example:
        >>> metrics("chalmers_pi")["settling_time"]
        16.5
    """
    if not isinstance(result, Result):
        [result] = gather(result).all_results().values()
    rig = result.experiment.rig
    outputs = levels_of(result)[:, rig.output_index]
    errors = np.abs(outputs - without_gaps(result.time, result.reference)) * to_common_unit(rig)
    has_errors = result.summary["has_set_point"] and np.isfinite(errors).all()
    steps = steps_of(result, outputs[0]) if has_errors else []
    first = int(np.searchsorted(result.time, since - result.experiment.period / 2))
    if not (since >= 0 and first < len(result.time)):
        raise InputError(f"The time to judge from is {since:g} s, but the run lasts from 0 to {result.time[-1]:g} s.")
    loads = [load for load in loads_of(result, steps) if load.start >= first]
    steps = [step for step in steps if step.start >= first]
    first_event = min([*(step.start for step in steps), *(load.start for load in loads)], default=first)
    return {
        **_step_figures(result, outputs, steps),
        "load_error": max((float(errors[load].max()) for load in loads if has_errors), default=None),
        "final_error": float(errors[-1].max()) if has_errors else None,
        "rms_error": float(np.sqrt(np.mean(errors[first:] ** 2))) if has_errors else None,
        **_input_figures(result, first, first_event),
        "broken_limits": _broken_limits(result, first),
    }


def _broken_limits(result: Result, first: int) -> list[dict[str, Any]]:
    if first == 0:
        return list(result.summary["broken_limits"])
    levels = levels_of(result)[first:]
    broken = BrokenLimits(result.experiment.rig, result.experiment.period)
    broken.add(levels)
    return broken.as_list(np.fmin.reduce(levels), np.fmax.reduce(levels))


def _step_figures(result: Result, outputs: Array, steps: list[Step]) -> dict[str, Any]:
    common_unit = to_common_unit(result.experiment.rig)
    overshoots = []
    couplings = []
    for step in steps:
        gap = outputs[step.start : step.stop] - step.target
        overshoots.append(max(float((gap[:, step.moved] / step.sizes[step.moved]).max()), 0.0))
        if not step.moved.all():
            couplings.append(float(np.abs(gap * common_unit)[:, ~step.moved].max()))
    times = settling_times(result, outputs, steps)
    settled = bool(np.isfinite(times).all()) if steps else None
    if result.summary["instability"]:  # its oscillation may be smaller than the band, or not yet have grown
        settled = False
    return {
        "settled": settled,
        "settling_time": max(times) if settled else None,
        "overshoot": max(overshoots, default=None),
        "coupling": max(couplings, default=None),
    }


def settling_times(result: Result, outputs: Array, steps: list[Step]) -> list[float]:
    """Of each step, in s; infinite where it never settles."""
    experiment = result.experiment
    simulation = experiment.simulation
    if result.columns.simulated:  # as for draws: an error of a sensor's scale is not held against the controller
        draw = Draws(simulation.seed, experiment.rig, simulation.uncertainty, experiment.period)
        outputs = outputs * draw.sensor_scale[experiment.rig.output_index]
    noise = noise_of(result)
    times = []
    for step in steps:
        settling = Settling.of_step(experiment, step, noise)
        settling.add((outputs[step.start : step.stop] - step.target)[..., None])
        times.append(float(settling.rows()[0]) * experiment.period)
    return times


def _input_figures(result: Result, first: int, first_event: int) -> dict[str, Any]:
    rig = result.experiment.rig
    inputs = without_gaps(result.time, result.input)
    if not np.isfinite(inputs).all():
        return {"peak_input": dict.fromkeys(rig.inputs), "effort": None, "saturated_time": None}
    ranges = rig.input_max - rig.input_min
    at_limit = (inputs <= rig.effective_min + SLACK * ranges) | (inputs >= rig.input_max - SLACK * ranges)
    moves = np.diff(inputs, axis=0, prepend=rig.nearest_point.input[None])
    return {
        "peak_input": dict(zip(rig.inputs, np.abs(inputs[first_event:]).max(axis=0).tolist(), strict=True)),
        "effort": float((np.abs(moves[first:]) / ranges).sum()),
        "saturated_time": float(at_limit[first:-1].any(axis=1).sum() * result.experiment.period),
    }
