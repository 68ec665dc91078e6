"""Whether an experiment's loop is stable at its operating point, with its estimator and its delay."""

from dataclasses import dataclass, replace

from tank_control.controllers.base import Controller
from tank_control.controllers.parts.closing import close_loop
from tank_control.estimators.base import Estimator
from tank_control.experiments.experiment import Experiment
from tank_control.linear.closed_loop import ClosedLoop
from tank_control.linear.delays import sampled_with_delay

_SMALL_ERROR = 1.25  # a factor on the inputs' gain that another level or an imperfect model easily brings
_HARMLESS_PERIODS = 2
_HARMLESS_SHARE = 0.01  # of the rig's time scale


def loop_delay(experiment: Experiment) -> float:
    """The simulated delay of sensors and inputs together or, with none, the one that `safety.delay` declares, in s."""
    simulated = experiment.simulation.delay
    return simulated.sensor + simulated.input or experiment.safety.delay or 0.0


@dataclass(frozen=True)
class Stability:
    """A warning about a loop, with its cause and its fix; empty if there is none."""

    warning: str = ""
    is_unstable: bool = False


def judge(estimator: Estimator, controller: Controller, delay: float) -> Stability:
    """Whether the loop with `delay` in s is unstable, or rings because of that delay, or cannot be judged with it."""
    own = controller.instability(estimator, delay)
    if own:
        return Stability(own, is_unstable=True)
    loop = close_loop(estimator, controller, delay)
    if loop is None:
        return Stability(_unjudged(controller, delay) if own is None else "")
    if loop.diverges:
        return Stability(_unstable(loop, controller, delay), is_unstable=True)
    if delay and _diverges(loop, controller, delay, _SMALL_ERROR) and not _diverges(loop, controller, 0, _SMALL_ERROR):
        return Stability(
            f"With a delay of {delay:g} s the loop is barely stable: it rings, and {_SMALL_ERROR - 1:.0%} more gain "
            f"would make it unstable. {_remedy(controller, delay)}"
        )
    return Stability()


def _diverges(loop: ClosedLoop, controller: Controller, delay: float, gain: float = 1.0) -> bool:
    """Whether `loop` would, with this delay and `gain` times its inputs' effect."""
    model = controller.rig.linearise(controller.rig.nearest_point)
    plant = sampled_with_delay(replace(model, B=gain * model.B), controller.period, delay)
    return ClosedLoop(plant, loop.controller).diverges


def _unstable(loop: ClosedLoop, controller: Controller, delay: float) -> str:
    growth = f"errors double every {loop.doubling_time:.3g} s"
    if not delay or _diverges(loop, controller, 0.0):
        return f"The loop is unstable with this tuning: {growth}. {controller.remedy}"
    # Bisection for the delay at which it turns unstable.
    stable = 0.0
    unstable = delay
    while unstable - stable > 0.02 * max(unstable, 0.1 * controller.period):
        middle = (stable + unstable) / 2
        if _diverges(loop, controller, middle):
            unstable = middle
        else:
            stable = middle
    return (
        f"With a delay of {delay:g} s the loop is unstable: {growth}. This tuning stands about {stable:.2g} s. "
        f"{_remedy(controller, delay)}"
    )


def _unjudged(controller: Controller, delay: float) -> str:
    rig = controller.rig
    harmless = max(_HARMLESS_PERIODS * controller.period, _HARMLESS_SHARE * rig.time_scale)
    if controller.open_loop or delay <= rig.delay + harmless:
        return ""
    return (
        f"A delay of {delay:g} s may make the loop oscillate, and this design has no linear form by which to tell. "
        f"If it does: {_remedy(controller, delay)}"
    )


def _remedy(controller: Controller, delay: float) -> str:
    if delay <= controller.rig.delay:
        return controller.remedy
    return f"{controller.remedy} Derived tunings allow for the delay once you set rig.delay to {delay:g}."
