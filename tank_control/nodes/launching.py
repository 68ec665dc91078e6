"""A plan as the actions of `ros2 launch`: one process a node. Only the launch files import it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from launch.actions import LogInfo, Shutdown, TimerAction
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from tank_control.errors import InputError, suggest
from tank_control.experiments.experiment import ExperimentFile
from tank_control.experiments.lab import PLANTS
from tank_control.experiments.overrides import parse_assignments
from tank_control.nodes.plan import NodeSpec, restartable

_PAUSE = 2.0  # s before a restart


def overrides(context: Any) -> dict[str, Any]:
    """The launch arguments that name settings, such as `controller.horizon:=20`."""
    sections, given = ExperimentFile.fields(), context.launch_configurations
    for key in given:
        section, dot, _ = key.partition(".")
        if dot and section not in sections and (mend := suggest(section, sections)).startswith("Did"):
            raise InputError(f"is not a known key. {mend}", key=key)
    return parse_assignments(f"{key}={text}" for key, text in given.items() if key.partition(".")[0] in sections)


def is_on(context: Any, name: str) -> bool:
    """Whether the launch argument `name` is true."""
    return str(context.launch_configurations[name]).lower() in ("true", "1")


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


def dashboard() -> Node:
    """The web page's server."""
    return Node(package="tank_control", executable="dashboard", output="screen")
