"""Which nodes run to play a bag, with which parameters. It needs no ROS."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tank_control.deployment.plan import NodeSpec, plan_rig
from tank_control.experiments.deployment import COMPUTING, REPLAY_NAMESPACE, check_namespace, read_speed
from tank_control.files.documents import dump_yaml
from tank_control.recording.bags.bag import Bag
from tank_control.recording.bags.recorded_settings import RecordedSettings
from tank_control.recording.bags.writer import refuse_used


def plan_replay(
    path: Path,
    scratch: Path,
    changes: Mapping[str, Any] | None = None,
    *,
    experiment: str = "",
    source: str = "",
    run: int = 0,
    namespace: str = "",
    speed: float | str = 1.0,
    record: Path | None = None,
    signals: bool = False,
    parameter_file: Path | None = None,
) -> list[NodeSpec]:
    """The player and the computing nodes, in `namespace` below `REPLAY_NAMESPACE`. There is never a plant.

    With no `experiment`, the one that the recorded controller began with is written into the folder `scratch`.
    """
    bag = Bag(path)
    pace = read_speed(speed)
    recorded = bag.one_run(source or None, run or None)
    if record is not None:
        refuse_used(record)
    if not experiment:
        # The nodes will trust the file, so what only a user may name is refused before it gets there.
        own = RecordedSettings(bag, recorded).first("controller").check()
        experiment = str(scratch / "replay.yaml")
        Path(experiment).write_text(dump_yaml(own.document), encoding="utf-8")
    home = check_namespace(f"{REPLAY_NAMESPACE}/{namespace.strip('/')}".rstrip("/"))
    nodes = plan_rig(
        experiment,
        changes,
        nodes=COMPUTING,
        namespace=home,
        record=record,
        signals=signals,
        parameter_file=parameter_file,
    )
    player = {
        "bag": str(bag.path.absolute()),
        "source": recorded.namespace,
        "run": recorded.number,
        "speed": "max" if math.isinf(pace) else pace,
        "wait_for": [node.executable for node in nodes],
    }
    return [NodeSpec("player", home, player), *nodes]
