"""This PC's part of a lab: its rigs in processes of their own, which are started again when they die."""

import gc
import logging
import multiprocessing
import os
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from tank_control.deployment.composition import compose
from tank_control.deployment.executor_thread import Backoff, create_node, node_class
from tank_control.deployment.plan import NodeSpec, restartable
from tank_control.errors import InputError, RunError
from tank_control.experiments.deployment import COMPUTING
from tank_control.nodes.stage_node import preload
from tank_control.ros.process import POLL, Ending
from tank_control.terminal import report_error

# With the range LOCALHOST, Fast DDS looks for only 32 processes, and each one costs every other memory.
DEFAULT_PROCESSES = 8

_log = logging.getLogger(__name__)
# A process's exit statuses. After any but the first two, it is started again.
_OVER = 0
_FAILED = 3
_INTERRUPTED = 130
_JOIN_TIMEOUT = 15.0  # s that a process gets to end


def share_out(specs: Sequence[NodeSpec], real: Collection[str], processes: int) -> list[list[NodeSpec]]:
    """The nodes of each process. Each `real` rig gets its own; the others share at most `processes`."""
    rigs = defaultdict(list)
    for spec in specs:
        rigs[spec.namespace].append(spec)
    alone = [nodes for rig, nodes in rigs.items() if rig in real]
    rest = [nodes for rig, nodes in rigs.items() if rig not in real]
    shared: list[list[NodeSpec]] = [[] for _ in range(min(processes, len(rest)))]
    for number, nodes in enumerate(rest):
        shared[number % processes] += nodes
    return alone + shared


class _Worker:
    """One process, and its successors."""

    def __init__(self, specs: list[NodeSpec], markers: Path, ending: Ending) -> None:
        self._specs = specs
        self._markers = markers
        self._ending = ending
        self._backoff = Backoff()
        self.done = False
        self.process: Any = None

    def supervise(self) -> None:
        """Start the process if it is due, and note if it has ended."""
        if self.process is None and time.monotonic() >= self._backoff.due:
            # Forked, so that it starts at once and shares the libraries' memory. ROS never starts in the parent.
            self.process = multiprocessing.get_context("fork").Process(target=self._work, args=[os.getpid()])
            self.process.start()
        if self.process is not None and not self.done and (status := self.process.exitcode) is not None:
            self.done = status in (_OVER, _FAILED)
            if not self.done:
                rigs = ", ".join(dict.fromkeys(spec.namespace for spec in self._specs))
                pause = self._backoff.failed()
                _log.warning("The process of %s ended (%d). It starts again in %g s.", rigs, status, pause)
                self.process = None

    def _work(self, parent: int) -> None:
        def ended() -> bool:
            return self._ending.asked or os.getppid() != parent  # the signal handlers are inherited

        try:
            compose(self._specs, ended, create=lambda spec: create_node(restartable(spec, self._markers)), respawn=True)
        except (InputError, RunError) as error:  # a node's last word, such as a recorder's on a full disk
            report_error(error)
            sys.exit(_FAILED)
        sys.exit(_INTERRUPTED if self._ending.asked else _OVER)


def run_lab(specs: Sequence[NodeSpec], real: Collection[str], ending: Ending, processes: int) -> bool:
    """Run the nodes until `ending` is asked for, or every experiment is over. Returns whether all ended well.

    `real` names the rigs with real pumps, on this PC or another.
    """
    for executable in {spec.executable for spec in specs}:
        node_class(executable)
        if executable in COMPUTING:
            preload(executable)
    gc.freeze()  # or the collector would write to every shared page
    with tempfile.TemporaryDirectory(prefix="tankctl-") as markers:
        workers = [_Worker(share, Path(markers), ending) for share in share_out(specs, real, processes)]
        try:
            while not ending.asked and not all(worker.done for worker in workers):
                for worker in workers:
                    worker.supervise()
                time.sleep(POLL)
        finally:
            _end([worker.process for worker in workers if worker.process is not None])
    return not any(worker.process and worker.process.exitcode == _FAILED for worker in workers)


def _end(processes: list[Any]) -> None:
    for process in processes:
        process.terminate()
    deadline = time.monotonic() + _JOIN_TIMEOUT
    for process in processes:
        process.join(max(deadline - time.monotonic(), 0.0))
        process.kill()
        process.join()
