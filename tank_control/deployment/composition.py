"""Several nodes, of one rig or many, in one process."""

import atexit
import contextlib
import os
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from enum import IntEnum

import rclpy.logging

from tank_control.deployment.executor_thread import ExecutorThread, create_node
from tank_control.deployment.plan import NodeSpec
from tank_control.errors import RunError
from tank_control.experiments.deployment import COMPUTING, PLANTS
from tank_control.ros.node import BaseNode
from tank_control.ros.process import POLL, logging_to, ros

_SWITCH_INTERVAL = 0.001  # s for which a busy thread keeps the others waiting, several times in each step
_JOIN_TIMEOUT = 5.0  # s that a computing node gets to end


class _Role(IntEnum):
    """What a node does, in the order in which the nodes end."""

    PLANT = 0
    COMPUTING = 1
    LISTENING = 2


def _role(spec: NodeSpec) -> _Role:
    if spec.executable in PLANTS:
        return _Role.PLANT
    return _Role.COMPUTING if spec.executable in COMPUTING else _Role.LISTENING


def _group_by_thread(specs: Sequence[NodeSpec]) -> list[list[NodeSpec]]:
    """Each rig's plant gets a thread of its own, so that neither a solver nor a disk can hold up its clock or a stop.

    A simulator at `max` waits for the others anyway, and one thread is faster.
    """
    in_lockstep = {spec.namespace for spec in specs if spec.parameters.get("speed") == "max"}
    groups = defaultdict(list)
    for spec in sorted(specs, key=_role):
        role = _Role.PLANT if spec.namespace in in_lockstep else _role(spec)
        groups[spec.namespace, role].append(spec)
    return list(groups.values())


def _logger_of_thread() -> object:
    thread = threading.current_thread()
    rig = thread.name.strip("/").replace("/", ".") if isinstance(thread, ExecutorThread) else ""
    return rclpy.logging.get_logger(rig or "tankctl")


def compose(
    specs: Sequence[NodeSpec],
    ended: Callable[[], bool],
    *,
    create: Callable[[NodeSpec], BaseNode] = create_node,
    respawn: bool = False,
) -> None:
    """Run the nodes until `ended` says so, or until every rig's experiment is over.

    A node's failure ends them all and is raised here, unless they `respawn`.
    """
    sys.setswitchinterval(_SWITCH_INTERVAL)
    with ros(), logging_to(_logger_of_thread):
        threads = [ExecutorThread(group, create, respawn=respawn) for group in _group_by_thread(specs)]
        try:
            for thread in threads:
                if not ended():
                    thread.populate()
            for thread in reversed(threads):
                thread.start()
            running = {spec.namespace for spec in specs}
            while running and not ended():
                time.sleep(POLL)
                for rig in {thread.name for thread in threads if not thread.is_alive()} & running:
                    _end([thread for thread in threads if thread.name == rig])
                    running.remove(rig)
        finally:
            _end(threads)
    if hung := [thread.name for thread in threads if thread.is_alive()]:
        atexit.register(_abandon)
        raise RunError(f"The estimator, reference or controller of {', '.join(hung)} never returned from a step.")
    for thread in threads:
        if thread.failure is not None:
            raise thread.failure


def _abandon() -> None:
    """Leave at once. Python would abort on tearing down a thread that is inside the executor."""
    with contextlib.suppress(OSError):
        sys.stdout.flush()
    os._exit(1)


def _end(threads: Sequence[ExecutorThread]) -> None:
    for role in _Role:
        chosen = [thread for thread in threads if _role(thread.specs[0]) == role]
        for thread in chosen:
            thread.end()
        deadline = time.monotonic() + _JOIN_TIMEOUT
        for thread in chosen:
            if thread.ident is None:  # it was never started
                thread.close()
            elif any(spec.executable in COMPUTING for spec in thread.specs):  # a user's code may never return
                thread.join(max(deadline - time.monotonic(), 0.0))
            else:
                thread.join()
