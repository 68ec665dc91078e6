"""A plan as the actions of `ros2 launch`: one process a node. Only the launch files import it."""

import atexit
import shutil
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from launch import LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    EmitEvent,
    GroupAction,
    LogInfo,
    OpaqueFunction,
    Shutdown,
    TimerAction,
)
from launch.events.process import ShutdownProcess
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from tank_control.deployment.launch_arguments import Arguments
from tank_control.deployment.plan import NodeSpec, restartable
from tank_control.errors import InputError
from tank_control.experiments.deployment import PLANTS
from tank_control.ros.distribution import refuse_old_ros

# Arguments that several launch files have, each with its default and its meaning.
AUTOSTART = ("true", "If false, hardware waits to be configured and activated, and a simulator to be resumed")
DASHBOARD = ("false", "Serve the web page too")
SIGNALS = ("false", "Publish each signal under its own name, for PlotJuggler or rqt_plot")
SHUTDOWN_ON_EXIT = ("true", "End the whole launch when this rig ends. If false, only its own nodes end")
_IN_EVERY_FILE = {
    "params_file": ("", "A ROS parameter file for the nodes. An argument that is given wins over it"),
    "use_sim_time": ("false", "Stamp the messages by /clock. The loop keeps its own pace"),
    "log_level": ("info", "debug, info, warn, error or fatal"),
    "SECTION.KEY": ("", 'Any setting by its dotted key, as in controller.horizon:=20. "tankctl list" shows them'),
}

_RESTART_PAUSE = 2.0  # s


def description(start: Callable[[Arguments], list[Any]], **declared: tuple[str | None, str]) -> LaunchDescription:
    """A launch of what `start` gives. Each argument is declared with its default, None if required, and meaning."""
    declared |= _IN_EVERY_FILE
    before_defaults: dict[str, Any] = {}

    def remember(context: Any) -> None:
        before_defaults.clear()
        before_defaults.update(context.launch_configurations)

    def begin(context: Any) -> list[Any]:
        refuse_old_ros()
        given = Arguments(dict(before_defaults), {name: default for name, (default, _) in declared.items()})
        try:
            return [*(LogInfo(msg=note) for note in given.notes), *start(given)]
        except InputError as error:
            if error.key not in given.changes and error.key.removesuffix(".type") not in given.changes:
                raise
            raise InputError(error.cause, key=error.key, source="launch argument") from None

    arguments = [
        DeclareLaunchArgument(name, default_value=value, description=text) for name, (value, text) in declared.items()
    ]
    # In a group, so that the defaults do not leak into a file that includes this one.
    group = GroupAction([OpaqueFunction(function=remember), *arguments, OpaqueFunction(function=begin)])
    return LaunchDescription([group])


def scratch_folder() -> Path:
    """A folder that lasts as long as the launch."""
    folder = tempfile.mkdtemp(prefix="tankctl-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _node(spec: NodeSpec, given: Arguments, on_exit: Any = None) -> Node:
    parameters = {
        # Without its type, launch would read a string as YAML, and change it.
        key: ParameterValue(value, value_type=str) if isinstance(value, str) else value
        for key, value in (spec.parameters | given.clock_parameters).items()
    }
    return Node(
        package="tank_control",
        executable=spec.executable,
        namespace=spec.namespace,
        parameters=[parameters],
        ros_arguments=given.ros_arguments or None,
        output="screen",
        on_exit=on_exit,
    )


def rig_actions(specs: Sequence[NodeSpec], given: Arguments, extra: Sequence[Node] = ()) -> list[Any]:
    """The nodes of one rig, and `extra` ones. They all end when its plant, or the player of a bag, does."""
    nodes = list(extra)
    if given.is_on("shutdown_on_exit"):
        end = Shutdown()
    else:
        end = EmitEvent(event=ShutdownProcess(process_matcher=lambda action: action in nodes))
    nodes += [_node(spec, given, end if spec.executable in (*PLANTS, "player") else None) for spec in specs]
    return nodes


def respawning(spec: NodeSpec, given: Arguments, markers: Path) -> OpaqueFunction:
    """A node that is started again if it dies. launch's own `respawn` would also repeat an experiment that is over."""
    configurations: dict[str, Any] = {}

    def first_start(context: Any) -> list[Any]:
        configurations.update(context.launch_configurations)
        return start(context)

    def start(context: Any) -> list[Any]:
        context.launch_configurations.update(configurations)  # a parent's parameters and remappings are among them
        return [_node(restartable(spec, markers), given, on_exit)]

    def on_exit(event: Any, context: Any) -> list[Any]:
        if context.is_shutdown or (event.returncode == 0 and spec.executable in PLANTS):
            return []
        restart = GroupAction([OpaqueFunction(function=start)])
        return [LogInfo(msg=f"Starting {spec.name} again."), TimerAction(period=_RESTART_PAUSE, actions=[restart])]

    return OpaqueFunction(function=first_start)


def dashboard(given: Arguments) -> list[Node]:
    """The web page's server, if it was asked for."""
    if not given.is_on("dashboard"):
        return []
    arguments = given.ros_arguments or None
    return [Node(package="tank_control", executable="dashboard", ros_arguments=arguments, output="screen")]
