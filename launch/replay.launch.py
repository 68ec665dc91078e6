"""A bag's measurements into live nodes, with no plant. Any setting is an argument too, as in controller.horizon:=20."""

import atexit
import shutil
import tempfile
from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from tank_control.nodes import launching
from tank_control.nodes.replay_plan import plan_replay


def start(context):
    given, scratch = context.launch_configurations, tempfile.mkdtemp(prefix="tank_control_")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    specs = plan_replay(
        Path(given["bag"]).expanduser(),
        Path(scratch),
        launching.overrides(context),
        experiment=given["experiment"],
        source=given["source"],
        run=int(given["run"]),
        namespace=given["namespace"],
        speed=given["speed"],
        record=Path(given["record"]).expanduser() if given["record"] else None,
    )
    return launching.actions(specs)


def generate_launch_description():
    arguments = [
        ("bag", None, "The bag's folder or data file"),
        ("experiment", "", "A shipped experiment's name, or a file. Default: the one in the bag"),
        ("source", "", "The namespace of the rig, in a bag of several"),
        ("run", "0", "Which start of the plant, from 1. Default: the longest"),
        ("namespace", "", "A namespace below /replay, for several replays at once"),
        ("speed", "1", "The multiple of real time, or max"),
        ("record", "", "A new folder to record the live nodes in"),
    ]
    declared = [DeclareLaunchArgument(name, default_value=value, description=text) for name, value, text in arguments]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])
