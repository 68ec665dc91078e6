"""Whether an experiment's loop is stable at its operating point, with its estimator and its delay."""

from dataclasses import replace

import numpy as np

from tank_control.controllers.base import Controller
from tank_control.controllers.parts.law_inputs import disturbance_count
from tank_control.estimators.base import Estimator
from tank_control.experiments.experiment import Experiment
from tank_control.linear.closed_loop import ClosedLoop, with_estimator
from tank_control.linear.delays import sampled_with_delay
from tank_control.linear.model import LinearModel
from tank_control.linear.systems import StateSpace, System, static_gain

_SMALL_ERROR = 1.25  # a factor on the inputs' gain that another level or an imperfect model easily brings
_HARMLESS_PERIODS = 2
_HARMLESS_SHARE = 0.01  # of the rig's time scale


def loop_delay(experiment: Experiment) -> float:
    """The simulated delay of sensors and inputs together or, with none, the one that `safety.delay` declares, in s."""
    simulated = experiment.simulation.delay
    return simulated.sensor + simulated.input or experiment.safety.delay or 0.0


def reads_estimate(controller: Controller, estimator: Estimator) -> bool:
    """Whether the law may depend on the estimate while every sensor reads."""
    law = controller.linear(estimator.kind)
    if law is None:
        return True
    rig = controller.rig
    return bool(np.vstack([law.B, law.D])[:, len(rig.outputs) : -len(rig.sensors)].any())


def _feedback(estimator: Estimator, controller: Controller) -> System | None:
    """Both as one system from (set points, readings) to the inputs; None where one that matters has no linear form."""
    rig = controller.rig
    law = controller.linear(estimator.kind)
    if law is None:
        return None
    observer: StateSpace | None
    if reads_estimate(controller, estimator):
        observer = estimator.linear()
    else:
        estimated = len(rig.states) + disturbance_count(rig, estimator.kind)
        observer = static_gain(np.zeros((estimated, len(rig.sensors) + len(rig.inputs))))
    return None if observer is None else with_estimator(law, observer, len(rig.outputs))


def close_loop(
    estimator: Estimator, controller: Controller, delay: float, plant: LinearModel | None = None
) -> ClosedLoop | None:
    """The loop with `delay` in s around a continuous `plant`, by default the model; None if it has no linear form."""
    feedback = _feedback(estimator, controller)
    if feedback is None:
        return None
    return ClosedLoop(sampled_with_delay(plant or _model(controller), controller.period, delay), feedback)


def _model(controller: Controller) -> LinearModel:
    return controller.rig.linearise(controller.rig.nearest_point)


def _closed(feedback: StateSpace, controller: Controller, delay: float, gain: float = 1.0) -> ClosedLoop:
    """The loop around the model with `gain` times its inputs' effect."""
    model = _model(controller)
    return ClosedLoop(sampled_with_delay(replace(model, B=gain * model.B), controller.period, delay), feedback)


def instability(estimator: Estimator, controller: Controller, delay: float) -> str:
    """A warning that gives the cause and the fix if the loop is known to be unstable, or else ""."""
    if (own := controller.instability(estimator, delay)) is not None:
        return own
    loop = close_loop(estimator, controller, delay)
    if loop is None or not loop.diverges:
        return ""
    growth = f"errors double every {loop.doubling_time:.3g} s"
    if not delay or _closed(loop.controller, controller, 0.0).diverges:
        return f"The loop is unstable with this tuning: {growth}. {controller.remedy}"
    longest = _longest_delay(loop.controller, controller, delay)
    return (
        f"With a delay of {delay:g} s the loop is unstable: {growth}. This tuning stands about {longest:.2g} s. "
        f"{_for_delay(controller)}"
    )


def ringing(estimator: Estimator, controller: Controller, delay: float) -> str:
    """A warning if `delay` leaves a stable loop so little gain margin that it rings, or else ""."""
    feedback = _feedback(estimator, controller) if delay else None
    if feedback is None or not _closed(feedback, controller, delay, _SMALL_ERROR).diverges:
        return ""
    if _closed(feedback, controller, 0.0, _SMALL_ERROR).diverges:
        return ""
    return (
        f"With a delay of {delay:g} s the loop is barely stable: it rings, and {_SMALL_ERROR - 1:.0%} more gain "
        f"would make it unstable. {_for_delay(controller)}"
    )


def unjudged_delay(estimator: Estimator, controller: Controller, delay: float) -> str:
    """A warning if `delay` is long enough to matter and the loop has no test of its stability, or else ""."""
    matters = delay > max(_HARMLESS_PERIODS * controller.period, _HARMLESS_SHARE * controller.rig.time_scale)
    if controller.open_loop or not matters:
        return ""
    if controller.instability(estimator, delay) is not None or _feedback(estimator, controller) is not None:
        return ""
    return (
        f"A delay of {delay:g} s may make the loop oscillate, and this design has no linear form by which to tell. "
        f"If it does: {_for_delay(controller)}"
    )


def _for_delay(controller: Controller) -> str:
    return controller.remedy


def _longest_delay(feedback: StateSpace, controller: Controller, unstable: float) -> float:
    """Where the loop turns unstable, between no delay and the `unstable` one, by bisection."""
    stable = 0.0
    while unstable - stable > 0.02 * max(unstable, 0.1 * controller.period):
        middle = (stable + unstable) / 2
        if _closed(feedback, controller, middle).diverges:
            unstable = middle
        else:
            stable = middle
    return stable
