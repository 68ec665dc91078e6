"""Many random draws of one experiment. A draw's figures depend on its number alone."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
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
from tank_control.simulation.workers import Tick, share_out, usable_cores
from tank_control.terminal import without_warnings

MOST_DRAWS = 1_000_000
MOST_WORKERS = 256
MOST_SEGMENTS = 10_000_000  # of all draws together: 600 MB of figures
_BATCH_LEVELS = 10_000  # draws times tanks: a larger batch is no faster
_KEPT_LEVELS = 4000  # likewise, for the paths that give the plot its percentiles
_SMALLEST_BATCH = 4  # fewer draws are faster one by one
_WORTH_WORKERS = 10_000  # steps in all: fewer are done before a process has started
_UNBATCHED_JOBS = 8  # for each worker, so that a slow draw does not leave the others idle
_TICK = 64  # steps between reports of progress

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Job:
    """Draws for one worker. The envelope keeps the paths of the first `kept`."""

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
) -> DrawResults:
    """Run an experiment on many random plants, and judge each set point of each.

    Args:
        experiment: As for `simulate`.
        draws: How many, numbered from `simulation.seed` on; or else a list of their numbers.
        changes: Settings by dotted key.
        workers: How many processes; None for one a core. With several, a script must call this under
            `if __name__ == "__main__":`.
        progress: Hears how many draws' worth of steps are done.

    Example:
        >>> simulate_draws("johansson_emc_a", 3).scores.largest.shape  # draws, segments
        (3, 2)
    """
    experiment = load_experiment(experiment, changes)
    numbers = draw_numbers(experiment, draws, workers)
    loop = OfflineLoop(experiment)
    segments = segments_of(experiment)
    if len(numbers) * len(segments) > MOST_SEGMENTS:
        raise InputError(f"gives more than the limit of {MOST_SEGMENTS} segments. Lower it.", key="draws")
    steps = segments[-1].stop
    workers = workers or workers_for(len(numbers) * steps)
    batched = loop.estimator.part.batched and loop.controller.part.batched
    jobs = _jobs(experiment, segments, numbers, workers, batched)
    parts = share_out(_run, jobs, workers, lambda done: progress(done / steps) if progress else None)
    scores, envelope = _join(parts)
    if loop.instability:  # its oscillation may be smaller than the band
        scores = replace(scores, settling_time=np.full_like(scores.settling_time, np.inf))
    return DrawResults(experiment, segments, scores, envelope, loop.resolved())


def draw_numbers(experiment: Experiment, draws: int | Sequence[int], workers: int | None) -> Sequence[int]:
    """Check the `draws` and `workers` of `simulate_draws`, and give each draw's number."""
    count = draws if isinstance(draws, int) else len(draws)
    for key, value, most in (("draws", count, MOST_DRAWS), ("workers", workers, MOST_WORKERS)):
        if value is not None and not 1 <= value <= most:
            raise InputError(f"is {value}, but must be 1 to {most}.", key=key)
    simulation = experiment.simulation
    first = simulation.seed
    numbers = range(first, first + draws) if isinstance(draws, int) else [int(number) for number in draws]
    for number in (min(numbers), max(numbers)):
        change(experiment, {"simulation.seed": number}).check()
    spreads = [value for key, value in simulation.uncertainty.as_dict().items() if key != "drift_time"]
    if count > 1 and not any(spreads) and not np.any(simulation.noise):
        _log.warning("Nothing is random, so all draws are alike. Set simulation.uncertainty or simulation.noise.")
    return numbers


def workers_for(steps: int) -> int:
    """How many processes are worth starting for so many steps in all."""
    return usable_cores() if steps > _WORTH_WORKERS else 1


def _jobs(
    experiment: Experiment, segments: list[Segment], numbers: Sequence[int], workers: int, batched: bool
) -> list[_Job]:
    """Equal shares, of which each worker gets the same number."""
    states = len(experiment.rig.states)
    jobs_each = math.ceil(len(numbers) * states / (_BATCH_LEVELS * workers)) if batched else _UNBATCHED_JOBS
    size = math.ceil(len(numbers) / (workers * jobs_each))
    kept = max(_KEPT_LEVELS // states, 1)
    uncached = replace(experiment)  # what an experiment has cached cannot be pickled
    return [
        _Job(uncached, segments, numbers[first : first + size], max(kept - first, 0), batched)
        for first in range(0, len(numbers), size)
    ]


def _join(parts: list[tuple[Scores, Envelope]]) -> tuple[Scores, Envelope]:
    envelope = parts[0][1]
    for _, other in parts[1:]:
        envelope.absorb(other)
    return Scores.join([scores for scores, _ in parts]), envelope


def _run(job: _Job, tick: Tick) -> tuple[Scores, Envelope]:
    with without_warnings():
        if job.batched and len(job.numbers) >= _SMALLEST_BATCH:
            loop = OfflineLoop(job.experiment, job.numbers)
            if part := _score(loop, job, tick):
                return part
        parts = []
        for at, number in enumerate(job.numbers):
            loop = OfflineLoop(change(job.experiment, {"simulation.seed": number}))
            part = _score(loop, replace(job, numbers=[number], kept=int(at < job.kept)), tick)
            assert part
            parts.append(part)
            if len(parts) > 100:  # each has an envelope, which is large
                parts = [_join(parts)]
        return _join(parts)


def _score(loop: OfflineLoop, job: _Job, tick: Tick) -> tuple[Scores, Envelope] | None:
    """None if a batch met a failure: the loop would handle that for all its draws at once."""
    draws = len(job.numbers)
    scorer = Scorer(job.experiment, job.segments, loop.simulator.plant, job.numbers, job.kept)
    for step, sample in enumerate(loop, start=1):
        scorer.add(sample)
        if draws > 1 and (scorer.failed_solves or loop.estimator.problem):
            reported = (step - 1) // _TICK * _TICK
            tick(-reported * draws)
            return None
        if step % _TICK == 0:
            tick(_TICK * draws)
    tick(job.segments[-1].stop % _TICK * draws)
    return scorer.scores(), scorer.envelope
