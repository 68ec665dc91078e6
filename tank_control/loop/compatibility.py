"""Whether an estimator and a controller go together."""

import logging

from tank_control.controllers.base import Controller
from tank_control.controllers.parts.closing import reads_estimate
from tank_control.errors import InputError
from tank_control.estimators.base import Estimator
from tank_control.experiments.experiment import Experiment
from tank_control.loop.stability import judge, loop_delay

_log = logging.getLogger(__name__)


def check_pair(experiment: Experiment, estimator: Estimator, controller: Controller) -> None:
    """Refuse a pair that would only fail once it runs."""
    if refusal := controller.refusal(estimator.kind, estimator.extra_kind):
        raise InputError(
            f'"{experiment.estimator.name}" does not suit the controller "{experiment.controller.name}": {refusal}. '
            f'Remove the estimator section, or choose "{experiment.needs["type"]}".',
            key="estimator.type",
            source=experiment.source,
        )


def check_loop(experiment: Experiment, estimator: Estimator, controller: Controller) -> str:
    """`check_pair`, then a warning in the log for each thing that is wrong with a loop that can run.

    An unstable loop is allowed, since watching it fail is a lesson. Returns the warning about that, or "".
    """
    check_pair(experiment, estimator, controller)
    stability = judge(estimator, controller, loop_delay(experiment))
    for warning in filter(None, (stability.warning, _unused_estimator(experiment, estimator, controller))):
        _log.warning("%s", warning)
    return stability.warning if stability.is_unstable else ""


def _unused_estimator(experiment: Experiment, estimator: Estimator, controller: Controller) -> str:
    if experiment.estimator.name == experiment.needs["type"]:
        return ""
    law = controller.linear_with(estimator)
    if law is None or reads_estimate(law, controller.rig):
        return ""
    return (
        f'The controller "{experiment.controller.name}" acts on the readings, so the estimator '
        f'"{experiment.estimator.name}" changes nothing unless a sensor fails. For a law that uses the estimate, '
        "choose lqi or mpc."
    )
