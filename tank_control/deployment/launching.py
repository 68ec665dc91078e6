"""A plan as the actions of `ros2 launch`: one process a node. Only the launch files import it."""

import atexit
import shutil
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction, Shutdown, TimerAction
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from tank_control.deployment.launch_arguments import Arguments
from tank_control.deployment.plan import NodeSpec, restartable
from tank_control.experiments.deployment import PLANTS

AUTOSTART = ("true", "If false, hardware waits to be configured and activated, and a simulator to be resumed")
DASHBOARD = ("false", "Serve the web page too")

_PAUSE = 2.0  # s before a restart


def description(start: Callable[[Arguments], list[Any]], **declared: tuple[str | None, str]) -> LaunchDescription:
    """A launch of what `start` gives. Each argument is declared with its default, None if required, and meaning."""

    def begin(context: Any) -> list[Any]:
        given = Arguments(context.launch_configurations, declared)
        return [*(LogInfo(msg=doubt) for doubt in given.doubts), *start(given)]

    arguments = [
        DeclareLaunchArgument(name, default_value=value, description=text) for name, (value, text) in declared.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=begin)])


def scratch_folder() -> Path:
    """A folder that lasts as long as the launch."""
    folder = tempfile.mkdtemp(prefix="tankctl-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _node(spec: NodeSpec, on_exit: Any = None) -> Node:
    # Without its type, launch would read a string as YAML, and change it.
    values = {k: ParameterValue(v, value_type=str) if isinstance(v, str) else v for k, v in spec.parameters.items()}
    return Node(
        package="tank_control", executable=spec.executable, namespace=spec.namespace, parameters=[values],
        output="screen", on_exit=on_exit,
    )  # fmt: skip


def actions(specs: Sequence[NodeSpec]) -> list[Any]:
    """The nodes of one rig. The launch ends when its plant, or the player of a bag, does."""
    return [_node(spec, Shutdown() if spec.executable in (*PLANTS, "player") else None) for spec in specs]


def revived(spec: NodeSpec, markers: Path) -> Node:
    """A node that is started again if it dies. `respawn` would also repeat an experiment that is over."""

    def again(event: Any, context: Any) -> list[Any]:
        if context.is_shutdown or (event.returncode == 0 and spec.executable in PLANTS):
            return []
        return [
            LogInfo(msg=f"Starting {spec.name} again."),
            TimerAction(period=_PAUSE, actions=[revived(spec, markers)]),
        ]

    return _node(restartable(spec, markers), again)


def dashboard(given: Arguments) -> list[Node]:
    """The web page's server, if it was asked for."""
    return [Node(package="tank_control", executable="dashboard", output="screen")] if given.is_on("dashboard") else []
