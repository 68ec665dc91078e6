"""What a controller's design tells its operator: its warnings and its gains, as values for the diagnostics."""

import json
from contextlib import suppress

import numpy as np

from tank_control.controllers.base import Controller
from tank_control.errors import InputError
from tank_control.experiments.experiment import Experiment
from tank_control.loop.compatibility import check_loop

_MAX_ENTRIES = 64  # of one matrix; the diagnostics are sent every second


def warn_of_loop(experiment: Experiment, controller: Controller) -> None:
    """Log what is wrong with the loop that `controller` makes with the experiment's estimator."""
    with suppress(InputError):  # the estimator's own node may yet change to one that suits
        check_loop(experiment, experiment.build("estimator"), controller)


def design_notes(controller: Controller, warnings: list[str]) -> dict[str, str | None]:
    """The values `warning` and `gains`. The gains are JSON: the real numbers of `Controller.report`, by name."""
    try:
        figures = {str(name): np.asarray(value) for name, value in controller.report().items()}
    except Exception:  # a fault in the report of a user's controller must not keep it from running
        figures = {}
    gains = {
        name: array.tolist()
        for name, array in figures.items()
        if array.dtype.kind in "if" and 0 < array.size <= _MAX_ENTRIES
    }
    return {"warning": " ".join(warnings) or None, "gains": json.dumps(gains) if gains else None}
