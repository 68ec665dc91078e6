"""One rig, with one process a node. Any setting is an argument too, as in controller.horizon:=20."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

from tank_control.nodes import launching
from tank_control.nodes.plan import plan_rig


def start(context):
    given = context.launch_configurations
    specs = plan_rig(
        given["experiment"],
        launching.overrides(context),
        plant=given["plant"],
        nodes=given["nodes"].replace(",", " ").split() or None,
        namespace=given["namespace"],
        speed=given["speed"],
        record=Path(given["record"]) if given["record"] else None,
    )
    return launching.actions(specs) + ([launching.dashboard()] if launching.is_on(context, "dashboard") else [])


def generate_launch_description():
    arguments = [
        ("experiment", "quanser_mpc", "A shipped experiment's name, or a file"),
        ("plant", "simulator", "simulator or hardware"),
        ("nodes", "", "Only these nodes, separated by commas"),
        ("namespace", "", "The rig's namespace"),
        ("speed", "1", "The simulator's multiple of real time, or max"),
        ("record", "", "A new folder to record a bag in"),
        ("dashboard", "false", "Serve the web page too"),
    ]
    declared = [DeclareLaunchArgument(name, default_value=value, description=text) for name, value, text in arguments]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])
