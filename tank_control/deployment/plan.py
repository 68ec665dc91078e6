"""Which nodes run, with which parameters. The launch files and `tankctl up` all ask here. It needs no ROS."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tank_control.deployment.parameter_file import RigParameters, read_parameter_file
from tank_control.errors import InputError, suggest
from tank_control.experiments.deployment import COMPUTING, PLANTS, check_namespace, read_speed, within
from tank_control.experiments.experiment import Experiment
from tank_control.experiments.lab import Lab
from tank_control.experiments.loading import load_experiment
from tank_control.loop.compatibility import check_loop
from tank_control.recording.bags.writer import refuse_used
from tank_control.ros.values import to_parameter
from tank_control.simulation.true_plant import TruePlant

DEFAULT_EXPERIMENT = "quanser_mpc"


@dataclass(frozen=True)
class NodeSpec:
    """One node to start. Its parameters are values that ROS can hold."""

    executable: str
    namespace: str
    parameters: dict[str, Any]

    @property
    def name(self) -> str:
        """Its full name in the graph."""
        return within(self.namespace, self.executable)

    def having(self, **parameters: Any) -> "NodeSpec":
        """A copy with further parameters."""
        return replace(self, parameters=self.parameters | parameters)


def plan_rig(
    experiment: str | None,
    changes: Mapping[str, Any] | None = None,
    *,
    plant: str = "simulator",
    nodes: Collection[str] | None = None,
    namespace: str = "",
    speed: float | str | None = None,
    record: Path | None = None,
    autostart: bool = True,
    signals: bool = False,
    parameter_file: Path | None = None,
) -> list[NodeSpec]:
    """The nodes of one rig, the plant first. What they would refuse is refused here, before any of them starts.

    `nodes` chooses some of them. The `parameter_file` gives what the other arguments leave open.
    """
    if plant not in PLANTS:
        raise InputError(f'"{plant}" is not a plant. {suggest(plant, PLANTS)}', key="plant")
    names = _chosen(plant, nodes, record, signals)
    namespace = check_namespace(namespace)
    from_file = read_parameter_file(parameter_file, namespace, names) if parameter_file else RigParameters()
    if speed is None:
        speed = from_file.by_node.get("simulator", {}).get("speed", 1.0)
    pace = read_speed(speed)
    if pace != 1 and "hardware" in names:
        raise InputError("is for the simulator: hardware runs in real time. Leave it out.", key="speed")

    changes = _merged(from_file.changes, changes or {})
    try:
        loaded = load_experiment(experiment or from_file.experiment or DEFAULT_EXPERIMENT, changes)
        _try_out(loaded, names)
    except InputError as error:
        if error.key in from_file.changes and from_file.changes[error.key] is changes.get(error.key):
            raise InputError(error.cause, key=error.key, source=str(parameter_file)) from None
        raise
    if record is not None:
        refuse_used(record)

    shared = {key: to_parameter(value) for key, value in changes.items()}
    shared["experiment"] = str(Path(loaded.source).absolute())
    specs = []
    for name in names:
        parameters = from_file.by_node.get(name, {}) | shared
        if name == "simulator":
            parameters["speed"] = "max" if math.isinf(pace) else pace
        if name == "recorder" and record is not None:
            parameters["folder"] = str(record.absolute())
        if name in PLANTS and not autostart:
            parameters["autostart"] = False
        if awaited := _awaited_by(name, names):  # an empty list has no type, so ROS could not pass it
            parameters["wait_for"] = awaited
        specs.append(NodeSpec(name, namespace, parameters))
    return specs


def _merged(from_file: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """`given` wins. A section or a `type` that it replaces takes the file's keys of that section with it."""
    replaced = {key for key in given if "." not in key}
    for section in COMPUTING:
        key = f"{section}.type"
        if key in given and key in from_file and given[key] != from_file[key]:
            replaced.add(section)
    return {key: value for key, value in from_file.items() if key.partition(".")[0] not in replaced} | dict(given)


def _awaited_by(name: str, names: Collection[str]) -> list[str]:
    """The nodes that must be there before `name` begins, so that nobody misses step 0."""
    if name in PLANTS:
        return [other for other in names if other != name]
    if name == "recorder":
        return [other for other in names if other in (*PLANTS, *COMPUTING)]
    return []


def _chosen(plant: str, nodes: Collection[str] | None, record: Path | None, signals: bool) -> list[str]:
    known = (*PLANTS, *COMPUTING, "signals", "recorder")
    if nodes is None:
        nodes = (plant, *COMPUTING)
    asked = {plant if name == "plant" else name for name in nodes}
    if unknown := sorted(asked.difference(known)):
        raise InputError(f'"{unknown[0]}" is not a node. {suggest(unknown[0], known)}', key="nodes")
    if asked.issuperset(PLANTS) or (plant == "hardware" and "simulator" in asked):
        raise InputError("would give the rig two plants. Choose the simulator or the hardware.", key="nodes")
    if "recorder" in asked and record is None:
        raise InputError("has the recorder, which needs a folder. Give one to record in.", key="nodes")
    if not asked:
        raise InputError(f"is empty. Choose from: {', '.join(known)}.", key="nodes")
    if record is not None:
        asked.add("recorder")
    if signals:
        asked.add("signals")
    return [name for name in known if name in asked]


def _try_out(experiment: Experiment, names: Collection[str]) -> None:
    experiment.check()
    if "simulator" in names:
        TruePlant(experiment)
    parts = {name: experiment.build(name) for name in COMPUTING if name in names}
    if "estimator" in parts and "controller" in parts:
        check_loop(experiment, parts["estimator"], parts["controller"])


def plan_lab(
    lab: Lab,
    host: str | None,
    changes: Mapping[str, Any] | None = None,
    *,
    speed: float | str | None = None,
    record: Path | None = None,
    autostart: bool = True,
    signals: bool = False,
    namespace: str = "",
    parameter_file: Path | None = None,
) -> tuple[list[NodeSpec], list[InputError]]:
    """The nodes of a lab that run on `host`, and the faults of the rigs that are left out for bad settings.

    `changes` and `speed` apply to every rig. Each rig is recorded in a folder of its name within `record`.
    The rigs' own namespaces nest in `namespace`.
    """
    specs = []
    faults = []
    for name, nodes in lab.nodes_on(host, recorded=record is not None).items():
        entry = lab.rigs[name]
        try:
            specs += plan_rig(
                lab.experiment_of(name),
                lab.changes_of(name) | dict(changes or {}),
                plant=entry.plant,
                nodes=nodes,
                namespace=within(namespace, name),
                speed=entry.speed if speed is None or entry.plant == "hardware" else speed,
                record=record / name if record and "recorder" in nodes else None,
                autostart=autostart,
                signals=signals and "plant" in nodes,
                parameter_file=parameter_file,
            )
        except InputError as error:
            faults.append(InputError(str(error), key=f"rigs.{name}", source=lab.source))
    return specs, faults


def restartable(spec: NodeSpec, markers: Path) -> NodeSpec:
    """A lab's node for its next start: a simulator remembers a stop in `markers`, and a recorder begins a new bag.

    Hardware always remembers a stop, in a folder that outlasts the lab.
    """
    if spec.executable == "simulator":
        return spec.having(stop_marker=str(markers / spec.name.replace("/", ".").lstrip(".")))
    if spec.executable == "recorder":
        return spec.having(restarted=True)
    return spec
