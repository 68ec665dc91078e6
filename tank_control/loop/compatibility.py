"""Whether an estimator gives what a controller can use."""

import logging

from tank_control.controllers.base import Controller
from tank_control.errors import InputError
from tank_control.estimators.base import Estimator
from tank_control.experiments.experiment import Experiment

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


def check_loop(experiment: Experiment, estimator: Estimator, controller: Controller) -> None:
    """`check_pair` for a loop that is about to run, with a warning if it is known to be unstable."""
    check_pair(experiment, estimator, controller)
    if warning := controller.instability(estimator, experiment.safety.delay or 0.0):
        _log.warning("%s", warning)
