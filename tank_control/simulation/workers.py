"""Jobs shared out among processes of our own or on a caller's executor, with progress."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, BrokenExecutor, CancelledError, Executor, Future, wait
from concurrent.futures.process import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, Generic, TypeVar

from tank_control.errors import RunError
from tank_control.loop.platform import describe_platform

Tick = Callable[[int], None]
"""Takes how much more work is done."""

_POLL_PERIOD = 0.1  # s between reports of progress

_Job = TypeVar("_Job")
_Result = TypeVar("_Result")
_shared: dict[str, Any] = {}  # in a worker: what the parent gave it at its start
# A rig and a solver work in buffers of their own, and a user's module may have state. So where an executor has several
# threads in one process, they take turns. Python's own lock would leave them little to gain anyway.
_one_job_at_a_time = threading.Lock()
_log = logging.getLogger(__name__)


def usable_cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def share_out(
    work: Callable[[_Job, Tick], _Result], jobs: Sequence[_Job], workers: int, progress: Callable[[int], None]
) -> list[_Result]:
    """`work` of each job, in order, on so many processes. One is this process itself. None is left behind."""
    workers = min(workers, len(jobs))
    if workers == 1:
        counter = _Counter(progress)
        return [work(job, counter.tick) for job in jobs]
    context = multiprocessing.get_context("spawn")  # a fork would inherit other threads' locks
    counts = context.RawArray("q", len(jobs))
    lifeline, held = context.Pipe(duplex=False)
    with ProcessPoolExecutor(workers, context, initializer=_begin, initargs=(counts, lifeline)) as pool:
        try:
            with _interrupts_blocked():
                futures = [pool.submit(_work_in_pool, work, job, index) for index, job in enumerate(jobs)]
            results = _gather(futures, lambda: progress(sum(counts)))
            pool.shutdown()
            return results
        finally:
            held.close()
            lifeline.close()


def share_out_on(
    executor: Executor, work: Callable[[_Job, Tick], _Result], jobs: Sequence[_Job], progress: Callable[[int], None]
) -> list[_Result]:
    """`work` of each job, in order, on a caller's executor, which stays open. A job counts as progress when it ends."""
    futures: list[Future[_Report[_Result]]] = []

    def report_progress() -> None:
        progress(sum(future.result().done for future in futures if future.done()))

    try:
        # Within a partial, a job is opaque to Dask, which would otherwise search its arguments for tasks.
        futures.extend(executor.submit(partial(_work_elsewhere, work, job)) for job in jobs)
        reports = _gather(futures, report_progress)
    finally:
        for future in futures:
            future.cancel()
    _check_platforms([report.platform for report in reports])
    return [report.result for report in reports]


def _gather(futures: Sequence[Future[_Result]], report_progress: Callable[[], None]) -> list[_Result]:
    """Wait for every result, or for the first failure."""
    try:
        while True:
            wait(futures, _POLL_PERIOD, FIRST_EXCEPTION)
            results = [future.result() for future in futures if future.done()]
            report_progress()
            if len(results) == len(futures):
                return results
    except BrokenExecutor:
        raise RunError("a worker process died, perhaps for lack of memory. Try fewer workers.") from None
    except CancelledError:
        raise RunError("the executor dropped some of the work: it was shut down, or its scheduler is gone.") from None


class _Counter:
    """Adds up the ticks of work in this process."""

    def __init__(self, progress: Callable[[int], None] | None = None) -> None:
        self.done = 0
        self._progress = progress

    def tick(self, more: int) -> None:
        self.done += more
        if self._progress:
            self._progress(self.done)


@dataclass(frozen=True)
class _Report(Generic[_Result]):
    """What comes back from a worker that may be on another machine."""

    result: _Result
    done: int
    platform: dict[str, str]


def _work_elsewhere(work: Callable[[_Job, Tick], _Result], job: _Job) -> _Report[_Result]:
    counter = _Counter()
    with _one_job_at_a_time:
        result = work(job, counter.tick)
    return _Report(result, counter.done, describe_platform())


def _check_platforms(platforms: Sequence[dict[str, str]]) -> None:
    """Refuse the results of another release, and warn of anything else that can change their last bits."""
    here = describe_platform()
    for there in platforms:
        if there["tank_control"] != here["tank_control"]:
            versions = f"tank_control {there['tank_control']}, but this is {here['tank_control']}"
            raise RunError(f"a worker has {versions}. Install the same release on every machine.")
    unlike = {name for there in platforms for name in here.keys() & there.keys() if there[name] != here[name]}
    if unlike:
        _log.warning(
            "Some workers differ from this machine in: %s. A draw that is run again here may differ in its last bits.",
            ", ".join(sorted(unlike)),
        )


@contextmanager
def _interrupts_blocked() -> Iterator[None]:
    """Ctrl-C is the parent's to handle. Workers that start meanwhile inherit the block, so it covers their imports."""
    if os.name != "posix":
        yield
        return
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _begin(counts: Any, lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _shared["counts"] = counts
    threading.Thread(target=_end_with, args=(lifeline,), daemon=True).start()


def _end_with(lifeline: Connection) -> None:
    """Exit when the parent gives up or dies, either of which closes its end."""
    lifeline.poll(None)
    os._exit(1)


def _work_in_pool(work: Callable[[_Job, Tick], _Result], job: _Job, index: int) -> _Result:
    def tick(more: int) -> None:
        _shared["counts"][index] += more

    return work(job, tick)
