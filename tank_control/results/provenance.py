"""What a summary says of how its run came about, which is enough to repeat it."""

from typing import Any

from tank_control import __version__
from tank_control.experiments.experiment import Experiment
from tank_control.experiments.overrides import flatten


def provenance(experiment: Experiment, resolved: dict[str, Any], *, simulated: bool = True) -> dict[str, Any]:
    """The last keys of `summary.json` and `draws.json`.

    Args:
        experiment: The one that the run began with.
        resolved: The settings of the estimator, the controller and the reference, by dotted key.
        simulated: Whether the plant was the simulator, whose settings are then listed in place of the hardware's.
    """
    plant = "simulation" if simulated else "hardware"
    others = {
        "period": experiment.period,
        "duration": experiment.file.duration,
        "rig": experiment.rig.as_dict(),
        "safety": experiment.safety.as_dict(),
        plant: experiment.simulation.as_dict() if simulated else experiment.file.hardware,
    }
    return {
        "version": __version__,
        "settings": resolved | flatten(others),
        "experiment_file": {key: value for key, value in experiment.document.items() if value != {}},
    }
