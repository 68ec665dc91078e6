"""Many random draws of one experiment. A draw's figures depend on its number alone."""

import logging
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from tank_control.errors import InputError
from tank_control.experiments.experiment import Experiment
from tank_control.experiments.loading import change, load_experiment
from tank_control.simulation.draw_results import DrawResults
from tank_control.simulation.envelope import Envelope
from tank_control.simulation.offline import OfflineLoop
from tank_control.simulation.scores import Scorer, Scores
from tank_control.simulation.segments import Segment, segments_of
from tank_control.simulation.workers import Tick, share_out, share_out_on, usable_cores
from tank_control.terminal import without_warnings

MOST_DRAWS = 1_000_000
MOST_WORKERS = 256
MOST_SEGMENTS = 10_000_000  # of all draws together: 600 MB of figures
_BATCH_LEVELS = 10_000  # draws times states: a larger batch is no faster
_KEPT_LEVELS = 4000  # draws times states whose paths are kept, for the plot's percentiles
_SMALLEST_BATCH = 4  # fewer draws are faster one by one
_EFFICIENT_BATCH = 250  # in a smaller one, the cost of a step hardly depends on the number of draws
_JOBS_A_WORKER = 8  # so that all end at about the same time
_ASSUMED_WORKERS = 32  # of an executor, at least: its size may be unknown, or may grow
_WORTH_WORKERS = 10_000  # steps in all: fewer are done before a process has started
_TICK = 64  # steps between reports of progress
_MOST_PARTS = 100  # of single draws, before they are joined to save memory

_Part = tuple[Scores, Envelope]
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Job:
    """Some of the draws. The envelope keeps the paths of the first `kept`."""

    experiment: Experiment
    segments: list[Segment]
    numbers: Sequence[int]
    kept: int
    batched: bool


def simulate_draws(
    experiment: str | Path | Mapping[str, Any] | Experiment,
    draws: int | Sequence[int],
    changes: Mapping[str, Any] | None = None,
    *,
    workers: int | None = 1,
    progress: Callable[[float], None] | None = None,
    executor: Executor | None = None,
) -> DrawResults:
    """Run an experiment on many random plants, and judge each set point of each.

    Args:
        experiment: A shipped name, a path, a mapping with a file's keys, or an `Experiment`. It needs a `duration`.
        draws: How many, numbered from `simulation.seed` on, or else their numbers.
        changes: Other settings by dotted key.
        workers: How many processes to start; None gives one a core. With several, a script must call this under
            `if __name__ == "__main__":`. With an `executor`, it tells its size, if above 32.
        progress: Is called with how many draws' worth of steps are done.
        executor: Any `concurrent.futures` executor, or a Dask client. It is left open.

    Returns:
        The figures, which do not depend on how the draws were shared out. `summary` pools them, in SI units, and each
        array of `scores` has a row a draw.

    Example:
        >>> results = simulate_draws("quanser_pi", 5, {"period": 1, "simulation.uncertainty.outlets": 0.1})
        >>> results.summary["draws"], results.scores.largest.shape
        (5, (5, 2))
    """
    experiment = load_experiment(experiment, changes)
    numbers = draw_numbers(experiment, draws, workers)
    loop = OfflineLoop(experiment)
    segments = segments_of(experiment)
    if len(numbers) * len(segments) > MOST_SEGMENTS:
        raise InputError(f"gives more than the limit of {MOST_SEGMENTS} segments. Lower it.", key="draws")
    steps = segments[-1].stop

    def report(done: int) -> None:
        if progress:
            progress(done / steps)

    whole = _Job(
        experiment,
        segments,
        numbers,
        kept=max(_KEPT_LEVELS // len(experiment.rig.states), 1),
        batched=loop.estimator.part.batched and loop.controller.part.batched,
    )
    if executor is None:
        workers = workers or workers_for(len(numbers) * steps)
        if min(workers, len(numbers)) > 1:
            _check_importable(experiment)
        parts = share_out(_run, _split(whole, _jobs_for_processes(whole, workers)), workers, report)
    else:
        executor, workers = _standard(executor, workers)
        parts = share_out_on(executor, _run, _split(whole, _jobs_for_executor(whole, workers)), report)
    scores, envelope = _join(parts)
    if loop.instability:  # its oscillation may be smaller than the band
        scores = replace(scores, settling_time=np.full_like(scores.settling_time, np.inf))
    return DrawResults(experiment, segments, scores, envelope, loop.resolved())


def _check_count(key: str, count: int, most: int) -> None:
    if not 1 <= count <= most:
        raise InputError(f"is {count}, but must be 1 to {most}.", key=key)


def workers_for(steps: int) -> int:
    """How many processes are worth starting for so many steps in all."""
    return usable_cores() if steps > _WORTH_WORKERS else 1


def draw_numbers(experiment: Experiment, draws: int | Sequence[int], workers: int | None) -> Sequence[int]:
    """Check the `draws` and `workers` of `simulate_draws`, and give each draw's number."""
    if workers is not None:
        _check_count("workers", workers, MOST_WORKERS)
    numbers: Sequence[int]
    if isinstance(draws, (int, np.integer)):
        _check_count("draws", draws, MOST_DRAWS)
        numbers = range(experiment.simulation.seed, experiment.simulation.seed + draws)
    else:
        numbers = [int(number) for number in draws]
        _check_count("draws", len(numbers), MOST_DRAWS)
    for number in {min(numbers), max(numbers)} - {experiment.simulation.seed}:
        change(experiment, {"simulation.seed": number}).check()
    if len(numbers) > 1 and not _is_random(experiment):
        _log.warning("Nothing is random, so all draws are alike. Set simulation.uncertainty or simulation.noise.")
    return numbers


def _is_random(experiment: Experiment) -> bool:
    sizes = experiment.simulation.uncertainty.as_dict()
    del sizes["drift_time"]
    return any(sizes.values()) or bool(np.any(experiment.simulation.noise))


def _check_importable(experiment: Experiment) -> None:
    """A new process gets a class by its name, which it cannot do for one from a notebook or from inside a function."""
    for kind in experiment.code.classes.values():
        if "<locals>" in kind.__qualname__ or not hasattr(sys.modules.get(kind.__module__), "__file__"):
            fix = "Move it to the top level of a file, leave workers at 1, or give a Dask client as the executor."
            raise InputError(f"other processes cannot import the class {kind.__name__}. {fix}", key="workers")


def _standard(executor: Any, workers: int | None) -> tuple[Executor, int]:
    """The executor and how many workers to plan for. A Dask client has futures of its own kind, and knows its size."""
    if hasattr(executor, "get_executor"):
        workers = len(executor.nthreads())
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise InputError("must be a concurrent.futures executor or a Dask client.", key="executor")
    return executor, max(workers or 0, _ASSUMED_WORKERS)


def _fewest_batches(whole: _Job) -> int:
    return math.ceil(len(whole.numbers) * len(whole.experiment.rig.states) / _BATCH_LEVELS)


def _jobs_for_processes(whole: _Job, workers: int) -> int:
    """Equally many for each. Our own processes report progress within a job, so batches can be as large as pays."""
    return workers * (math.ceil(_fewest_batches(whole) / workers) if whole.batched else _JOBS_A_WORKER)


def _jobs_for_executor(whole: _Job, workers: int) -> int:
    """Many, since progress shows only when a job ends, and a worker that dies loses its job."""
    most = _JOBS_A_WORKER * workers
    if not whole.batched:
        return most
    efficient = len(whole.numbers) // _EFFICIENT_BATCH
    return max(min(efficient, most), _JOBS_A_WORKER, _fewest_batches(whole))


def _split(whole: _Job, jobs: int) -> list[_Job]:
    size = math.ceil(len(whole.numbers) / jobs)
    bare = replace(whole.experiment)  # a copy with nothing cached can be pickled
    return [
        replace(whole, experiment=bare, numbers=whole.numbers[first : first + size], kept=max(whole.kept - first, 0))
        for first in range(0, len(whole.numbers), size)
    ]


def _join(parts: list[_Part]) -> _Part:
    _, envelope = parts[0]
    for _, other in parts[1:]:
        envelope.absorb(other)
    return Scores.join([scores for scores, _ in parts]), envelope


def _run(job: _Job, tick: Tick) -> _Part:
    with without_warnings():
        if job.batched and len(job.numbers) >= _SMALLEST_BATCH:
            loop = OfflineLoop(job.experiment, job.numbers)
            if part := _score(loop, job, tick):
                return part
        parts = []
        for index, number in enumerate(job.numbers):
            loop = OfflineLoop(change(job.experiment, {"simulation.seed": number}))
            single = replace(job, numbers=[number], kept=int(index < job.kept))
            part = _score(loop, single, tick)
            assert part
            parts.append(part)
            if len(parts) > _MOST_PARTS:
                parts = [_join(parts)]
        return _join(parts)


def _score(loop: OfflineLoop, job: _Job, tick: Tick) -> _Part | None:
    """None if a batch met a failure: the loop would handle that for all its draws at once."""
    draws = len(job.numbers)
    scorer = Scorer(job.experiment, job.segments, loop.simulator.plant, job.numbers, job.kept)
    reported = 0  # steps
    for step, sample in enumerate(loop, start=1):
        scorer.add(sample)
        if draws > 1 and (scorer.failed_solves or loop.estimator.problem):
            tick(-reported * draws)
            return None
        if step % _TICK == 0:
            tick(_TICK * draws)
            reported = step
    tick((job.segments[-1].stop - reported) * draws)
    return scorer.scores(), scorer.envelope
