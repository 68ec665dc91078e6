"""The linear loop that a controller makes with an estimator and the rig."""

import numpy as np

from tank_control.controllers.base import Controller, LinearLaw
from tank_control.controllers.parts.law_inputs import disturbance_count
from tank_control.estimators.base import Estimator
from tank_control.estimators.delay_line import delay_steps
from tank_control.linear.closed_loop import ClosedLoop, with_estimator
from tank_control.linear.delays import delay_line, sampled_with_delay
from tank_control.linear.model import LinearModel
from tank_control.linear.systems import static_gain
from tank_control.plants.rig import Rig


def close_loop(
    estimator: Estimator, controller: Controller, delay: float, plant: LinearModel | None = None
) -> ClosedLoop | None:
    """The loop with `delay` in s around a continuous `plant`, by default the model; None if it has no linear form."""
    rig = controller.rig
    law = controller.linear_with(estimator)
    if law is None:
        return None
    if reads_estimate(law, rig):
        observer = estimator.linear()
        if observer is None:
            return None
        line = delay_line(delay_steps(rig, controller.period), len(rig.inputs)) if len(observer.A) else None
        feedback = with_estimator(law, observer, len(rig.outputs), line)
    else:
        estimated = len(rig.states) + disturbance_count(rig, estimator.kind)
        unused = static_gain(np.zeros((estimated, len(rig.sensors) + len(rig.inputs))))
        feedback = with_estimator(law, unused, len(rig.outputs))
    plant = plant or rig.linearise(rig.nearest_point)
    return ClosedLoop(sampled_with_delay(plant, controller.period, delay), feedback)


def reads_estimate(law: LinearLaw, rig: Rig) -> bool:
    """Whether the law depends on the estimate while every sensor reads."""
    return bool(np.vstack([law.B, law.D])[:, len(rig.outputs) : -len(rig.sensors)].any())
