"""Which nodes run, with which parameters. The launch files and `tankctl up` all ask here. It needs no ROS."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tank_control.errors import InputError, suggest
from tank_control.experiments.deployment import COMPUTING, PLANTS, check_namespace, read_speed
from tank_control.experiments.experiment import Experiment
from tank_control.experiments.lab import Lab
from tank_control.experiments.loading import load_experiment
from tank_control.loop.compatibility import check_loop
from tank_control.recording.bags.writer import refuse_used
from tank_control.ros.values import to_parameter
from tank_control.simulation.true_plant import TruePlant


@dataclass(frozen=True)
class NodeSpec:
    """One node to start. Its parameters are values that ROS can hold."""

    executable: str
    namespace: str
    parameters: dict[str, Any]

    @property
    def name(self) -> str:
        """Its full name in the graph."""
        return f"{self.namespace.rstrip('/')}/{self.executable}"

    def having(self, **parameters: Any) -> "NodeSpec":
        """A copy with further parameters."""
        return replace(self, parameters=self.parameters | parameters)


def plan_rig(
    experiment: str,
    changes: Mapping[str, Any] | None = None,
    *,
    plant: str = "simulator",
    nodes: Collection[str] | None = None,
    namespace: str = "",
    speed: float | str = 1.0,
    record: Path | None = None,
    autostart: bool = True,
) -> list[NodeSpec]:
    """The nodes of one rig, the plant first. What they would refuse is refused here, before any of them starts.

    `nodes` chooses some of them.
    """
    if plant not in PLANTS:
        raise InputError(f'"{plant}" is not a plant. {suggest(plant, PLANTS)}', key="plant")
    names = _chosen(plant, nodes, record)
    pace, namespace = read_speed(speed), check_namespace(namespace)
    if pace != 1 and "hardware" in names:
        raise InputError("is for the simulator: hardware runs in real time. Leave it out.", key="speed")
    loaded = load_experiment(experiment, changes)
    _try_out(loaded, names)
    if record is not None:
        refuse_used(record)
    shared = {key: to_parameter(value) for key, value in (changes or {}).items()}
    shared["experiment"] = str(Path(loaded.source).absolute())
    listeners = [name for name in names if name not in PLANTS]
    own: dict[str, dict[str, Any]] = {
        "simulator": {"speed": "max" if math.isinf(pace) else pace, "wait_for": listeners},
        "hardware": {"wait_for": listeners},
        "recorder": {"folder": record and str(record.absolute()), "wait_for": [n for n in names if n != "recorder"]},
    }
    # An empty list has no type, so ROS cannot pass it.
    specs = [NodeSpec(name, namespace, shared | {k: v for k, v in own.get(name, {}).items() if v}) for name in names]
    return [spec.having(autostart=False) if spec.executable in PLANTS and not autostart else spec for spec in specs]


def _chosen(plant: str, nodes: Collection[str] | None, record: Path | None) -> list[str]:
    known = (*PLANTS, *COMPUTING, "recorder")
    asked = {plant if name == "plant" else name for name in ((plant, *COMPUTING) if nodes is None else nodes)}
    for name in sorted(asked.difference(known)):
        raise InputError(f'"{name}" is not a node. {suggest(name, known)}', key="nodes")
    if asked.issuperset(PLANTS) or (plant == "hardware" and "simulator" in asked):
        raise InputError("would give the rig two plants. Choose the simulator or the hardware.", key="nodes")
    if "recorder" in asked and record is None:
        raise InputError("has the recorder, which needs a folder. Give one to record in.", key="nodes")
    if not asked:
        raise InputError(f"is empty. Choose from: {', '.join(known)}.", key="nodes")
    return [name for name in known if name in asked or (name == "recorder" and record is not None)]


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
) -> tuple[list[NodeSpec], list[InputError]]:
    """The nodes of a lab that run on `host`, and the faults of the rigs that are left out for bad settings.

    `changes` and `speed` apply to every rig. Each rig is recorded in a folder of its name within `record`.
    """
    specs, faults = [], []
    for name, nodes in lab.nodes_on(host, recorded=record is not None).items():
        entry = lab.rigs[name]
        try:
            specs += plan_rig(
                lab.experiment_of(name),
                lab.changes_of(name) | dict(changes or {}),
                plant=entry.plant,
                nodes=nodes,
                namespace=name,
                speed=entry.speed if speed is None or entry.plant == "hardware" else speed,
                record=record / name if record and "recorder" in nodes else None,
                autostart=autostart,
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
