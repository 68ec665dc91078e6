"""A bag's measurements into live nodes, with no plant. Any setting is an argument too, as in controller.horizon:=20."""

from pathlib import Path

from tank_control.deployment import launching
from tank_control.deployment.replay_plan import plan_replay


def start(given):
    specs = plan_replay(
        Path(given["bag"]),
        launching.scratch_folder(),
        given.changes,
        experiment=given["experiment"],
        source=given["source"],
        run=given.number("run"),
        namespace=given.namespace,
        speed=given["speed"],
        record=given.path("record"),
        signals=given.is_on("signals"),
        parameter_file=given.path("params_file"),
    )
    return launching.rig_actions(specs, given)


def generate_launch_description():
    return launching.description(
        start,
        bag=(None, "The bag's folder or data file"),
        experiment=("", "A shipped experiment's name, or a file. Default: the one in the bag"),
        source=("", "The namespace of the rig, in a bag of several"),
        run=("0", "Which start of the plant, from 1. Default: the longest"),
        namespace=("", "A namespace below /replay, for several replays at once"),
        speed=("1", "The multiple of real time, or max"),
        record=("", "A new folder to record the live nodes in"),
        signals=launching.SIGNALS,
        shutdown_on_exit=launching.SHUTDOWN_ON_EXIT,
    )
