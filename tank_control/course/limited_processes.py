"""Jobs in other processes, under limits of time and memory. One that hangs, crashes or eats memory harms no other.

This is no sandbox: a job can do whatever its user can.
"""

import json
import math
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import Any

from tank_control.errors import failure_text

_START_TIME = 300.0  # s that a process gets for its imports, which are not the job's doing
_LONGEST_WAIT = 60.0  # s
_LONGEST_ANSWER = 2**26  # bytes


@dataclass(frozen=True)
class Limits:
    """What one job may take: `seconds` on the clock, and `megabytes` beyond what its process starts with."""

    seconds: float
    megabytes: float


@dataclass(frozen=True)
class Outcome:
    """The `answer` of the job of this `number`, or else its `problem`."""

    number: int
    answer: Any = None
    problem: str = ""


Work = Callable[[int], Any]
"""Does the job of a number, and answers with what JSON can hold."""


def run_limited(
    work: Work, numbers: list[int], alone: Collection[int], limits: Limits, workers: int
) -> Iterator[Outcome]:
    """The outcome of each job, as it ends. Those that must run `alone` get a process that does nothing else."""
    waiting = deque(sorted(numbers, key=lambda number: number in alone))
    busy: list[_Worker] = []
    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                busy.append(_Worker(work, limits, waiting.popleft()))
            soonest = min(worker.deadline for worker in busy) - time.monotonic()
            wait([each for worker in busy for each in worker.handles], min(max(soonest, 0.0), _LONGEST_WAIT))
            for worker in list(busy):
                if (outcome := worker.outcome()) is None:
                    continue
                if not outcome.problem and waiting and outcome.number not in alone and waiting[0] not in alone:
                    worker.give(waiting.popleft())
                else:
                    worker.end()
                    busy.remove(worker)
                yield outcome
    finally:
        for worker in busy:
            worker.end()


class _Worker:
    """The parent's side of one process. The process says when it begins a job, and then answers."""

    def __init__(self, work: Work, limits: Limits, number: int) -> None:
        # A fork starts with all imports done, but would inherit the locks of any other thread.
        may_fork = sys.platform == "linux" and len(list(Path("/proc/self/task").iterdir())) == 1
        context: Any = multiprocessing.get_context("fork" if may_fork else "spawn")
        self._limits = limits
        self._connection, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(work, limits, theirs))
        self._process.start()
        theirs.close()
        self.handles = [self._connection, self._process.sentinel]
        self.give(number)

    def give(self, number: int) -> None:
        self._number = number
        self.deadline = time.monotonic() + _START_TIME
        with suppress(OSError):  # it has died, which `outcome` will find
            self._connection.send(number)

    def outcome(self) -> Outcome | None:
        """None while the job goes on."""
        is_alive = self._process.is_alive()
        try:
            while self._connection.poll():
                message = json.loads(self._connection.recv_bytes(_LONGEST_ANSWER))
                if message:
                    return Outcome(self._number, message.get("answer"), str(message.get("problem", "")))
                self.deadline = time.monotonic() + self._limits.seconds
        except (EOFError, OSError, ValueError, AttributeError):
            self._process.join(1.0)
            is_alive = False
        if not is_alive:
            return Outcome(self._number, problem=_death(self._process.exitcode, self._limits))
        if time.monotonic() >= self.deadline:
            return Outcome(self._number, problem=f"It ran into the time limit of {self._limits.seconds:g} s.")
        return None

    def end(self) -> None:
        """End the process, and any that it started."""
        if sys.platform != "win32":
            with suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.join()
        self._process.close()
        self._connection.close()


def _out_of_memory(limits: Limits) -> str:
    return f"It ran into the memory limit of {limits.megabytes:g} MB."


def _death(status: int | None, limits: Limits) -> str:
    if status is not None and status < 0:
        cause = signal.strsignal(-status) or f"signal {-status}"
        return f"Its process died ({cause}), perhaps at the memory limit of {limits.megabytes:g} MB."
    return f"Its process ended before the run did, with exit status {status}."


def _serve(work: Work, limits: Limits, connection: Connection) -> None:
    if sys.platform != "win32":
        os.setsid()  # so that its own children can be ended with it, and Ctrl-C reaches only the parent
    _silence()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _limit_memory(limits.megabytes)
    while True:
        number = connection.recv()
        _limit_processor_time(limits.seconds)
        connection.send_bytes(b"{}")
        try:
            message = {"answer": work(number)}
        except MemoryError:
            message = {"problem": _out_of_memory(limits)}
        except BaseException as error:  # SystemExit too
            message = {"problem": failure_text(error)}
        connection.send_bytes(json.dumps(message).encode())


def _silence() -> None:
    """What a job prints must not mix with the marks, and it must not wait for the keyboard."""
    nowhere = os.open(os.devnull, os.O_RDWR)
    for descriptor in (0, 1, 2):
        os.dup2(nowhere, descriptor)
    sys.stdout = sys.stderr = os.fdopen(nowhere, "w", encoding="utf-8", errors="replace")


def _end_with_parent() -> None:
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)


def _limit_memory(megabytes: float) -> None:
    """Only Linux enforces this."""
    if sys.platform == "linux":
        import resource

        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        limit = used + int(megabytes * 2**20)
        with suppress(ValueError, OSError):  # a lower limit is in force
            resource.setrlimit(resource.RLIMIT_AS, (limit, limit))


def _limit_processor_time(seconds: float) -> None:
    """For a job that is stuck in compiled code when its parent is killed, so that nothing else can end it."""
    if sys.platform != "win32":
        import resource

        limit = math.ceil(time.process_time() + seconds * (os.cpu_count() or 1)) + 5
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_CPU, (limit, resource.getrlimit(resource.RLIMIT_CPU)[1]))
