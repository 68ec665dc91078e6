"""This PC's part of a lab, with one process a node. A node that dies is started again."""

import atexit
import shutil
import tempfile
from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction

from tank_control.experiments.lab import load_lab
from tank_control.nodes import launching
from tank_control.nodes.plan import plan_lab


def start(context):
    given = context.launch_configurations
    specs, faults = plan_lab(
        load_lab(given["lab"]),
        given["host"] or None,
        launching.overrides(context),
        speed=given["speed"] or None,
        record=Path(given["record"]) if given["record"] else None,
    )
    if not specs:
        raise faults[0]
    markers = Path(tempfile.mkdtemp(prefix="tankctl-"))
    atexit.register(shutil.rmtree, markers, ignore_errors=True)
    return [
        *(LogInfo(msg=f"Left out: {fault}") for fault in faults),
        *(launching.revived(spec, markers) for spec in specs),
        *([launching.dashboard()] if launching.is_on(context, "dashboard") else []),
    ]


def generate_launch_description():
    arguments = [
        ("lab", None, "A shipped lab's name, or a file"),
        ("host", "", "Which of the file's hosts this PC is. Default: its host name"),
        ("speed", "", "Every simulator's multiple of real time, or max. Default: as in the file"),
        ("record", "", "A folder to record one bag a rig in"),
        ("dashboard", "false", "Serve the web page too"),
    ]
    declared = [DeclareLaunchArgument(name, default_value=value, description=text) for name, value, text in arguments]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])
