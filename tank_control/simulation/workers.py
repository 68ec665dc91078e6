"""Jobs shared out among processes, with progress, and with no process left behind."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from tank_control.errors import RunError

Tick = Callable[[int], None]
"""Takes how much more work is done."""

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")
_shared: dict[str, Any] = {}  # in a worker: what the parent gave it at its start


def usable_cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def share_out(
    work: Callable[[_Job, Tick], _Result], jobs: Sequence[_Job], workers: int, progress: Callable[[int], None]
) -> list[_Result]:
    """`work` of each job, in order. One worker is this process itself."""
    if min(workers, len(jobs)) == 1:
        done = 0

        def tick(more: int) -> None:
            nonlocal done
            done += more
            progress(done)

        return [work(job, tick) for job in jobs]
    context = multiprocessing.get_context("spawn")  # a fork would inherit other threads' locks
    counts = context.RawArray("q", len(jobs))
    lifeline, held = context.Pipe(duplex=False)
    with ProcessPoolExecutor(min(workers, len(jobs)), context, _begin, (counts, lifeline)) as pool:
        try:
            # Ctrl-C is the parent's to handle. Workers inherit the block, so it also covers their imports.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT}) if os.name == "posix" else None
            try:
                futures = [pool.submit(_work, work, job, at) for at, job in enumerate(jobs)]
            finally:
                if mask is not None:
                    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
            while True:
                finished, pending = wait(futures, 0.1, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                progress(sum(counts))
                if not pending:
                    pool.shutdown()
                    return [future.result() for future in futures]
        except BrokenProcessPool:
            raise RunError("a worker process died, perhaps for lack of memory. Try fewer workers.") from None
        finally:
            held.close()
            lifeline.close()


def _begin(counts: Any, lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _shared["counts"] = counts
    threading.Thread(target=_end_with, args=(lifeline,), daemon=True).start()


def _end_with(lifeline: Connection) -> None:
    """Exit when the parent gives up or dies, either of which closes its end."""
    lifeline.poll(None)
    os._exit(1)


def _work(work: Callable[[_Job, Tick], _Result], job: _Job, at: int) -> _Result:
    def tick(more: int) -> None:
        _shared["counts"][at] += more

    return work(job, tick)
