"""Several nodes, of one rig or many, in one process."""

import atexit
import contextlib
import os
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Sequence

import rclpy.logging
from rclpy.node import Node

from tank_control.deployment.executor_thread import Lane, create_node
from tank_control.deployment.plan import NodeSpec
from tank_control.errors import RunError
from tank_control.experiments.deployment import COMPUTING, PLANTS
from tank_control.ros.process import POLL, logging_to, ros

_PLANT, _COMPUTING, _LISTENING = range(3)  # also the order in which they end
_TURN = 0.001  # s for which a busy thread keeps the others waiting, several times in each step
_LAST_CALL = 5.0  # s that a computing node gets to end


def _role(spec: NodeSpec) -> int:
    return _PLANT if spec.executable in PLANTS else _COMPUTING if spec.executable in COMPUTING else _LISTENING


def _divide(specs: Sequence[NodeSpec]) -> list[list[NodeSpec]]:
    """Each rig's plant gets a thread of its own, so that neither a solver nor a disk can hold up its clock or a stop.

    A simulator at `max` waits for the others anyway, and one thread is faster.
    """
    in_step = {spec.namespace for spec in specs if spec.parameters.get("speed") == "max"}
    lanes = defaultdict(list)
    for spec in sorted(specs, key=_role):
        lanes[spec.namespace, _PLANT if spec.namespace in in_step else _role(spec)].append(spec)
    return list(lanes.values())


def compose(
    specs: Sequence[NodeSpec],
    ended: Callable[[], bool],
    *,
    create: Callable[[NodeSpec], Node] = create_node,
    revive: bool = False,
) -> None:
    """Run the nodes until `ended` says so, or until every rig's experiment is over.

    A node's failure ends them all and is raised here, unless they `revive`.
    """

    def logger() -> object:
        thread = threading.current_thread()
        rig = thread.name.strip("/").replace("/", ".") if isinstance(thread, Lane) else ""
        return rclpy.logging.get_logger(rig or "tankctl")

    sys.setswitchinterval(_TURN)
    with ros(), logging_to(logger):
        lanes = [Lane(group, create, revive=revive) for group in _divide(specs)]
        try:
            for lane in lanes:
                if not ended():
                    lane.populate()
            for lane in reversed(lanes):
                lane.start()
            running = {spec.namespace for spec in specs}
            while running and not ended():
                time.sleep(POLL)
                for rig in {lane.name for lane in lanes if not lane.is_alive()} & running:
                    _end([lane for lane in lanes if lane.name == rig])
                    running.remove(rig)
        finally:
            _end(lanes)
    if hung := [lane.name for lane in lanes if lane.is_alive()]:
        atexit.register(_abandon)
        raise RunError(f"The estimator, reference or controller of {', '.join(hung)} never returned from a step.")
    for lane in lanes:
        if lane.failure is not None:
            raise lane.failure


def _abandon() -> None:
    """Leave at once. Python would abort on tearing down a thread that is inside the executor."""
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    os._exit(1)


def _end(lanes: Sequence[Lane]) -> None:
    for role in (_PLANT, _COMPUTING, _LISTENING):
        chosen = [lane for lane in lanes if _role(lane.specs[0]) == role]
        for lane in chosen:
            lane.end()
        deadline = time.monotonic() + _LAST_CALL
        for lane in chosen:
            if lane.ident is None:
                lane.close()
            elif lane.is_alive():  # only a computing node runs a user's code, which may never return
                may_hang = any(spec.executable in COMPUTING for spec in lane.specs)
                lane.join(max(deadline - time.monotonic(), 0.0) if may_hang else None)
