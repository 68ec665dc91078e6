"""Many random draws of one experiment. A draw's figures depend on its number alone."""

import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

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
_TICK = 64  # steps between reports of progress

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Job:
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
    """Run and judge so many `draws`, numbered from `simulation.seed` on, or else the draws of these numbers.

    `progress` hears how many draws' worth of steps are done. `workers` are processes, and None gives one a core.
    With several, a script must call this under `if __name__ == "__main__":`.
    """
    experiment = load_experiment(experiment, changes)
    first = experiment.simulation.seed
    numbers = range(first, first + draws) if isinstance(draws, int) else [int(number) for number in draws]
    draws = draws if isinstance(draws, int) else len(numbers)
    for key, count, most in (("draws", draws, MOST_DRAWS), ("workers", workers, MOST_WORKERS)):
        if count is not None and not 1 <= count <= most:
            raise InputError(f"is {count}, but must be 1 to {most}.", key=key)
    for number in (min(numbers), max(numbers)):
        change(experiment, {"simulation.seed": number}).check()
    loop, segments, simulation = OfflineLoop(experiment), segments_of(experiment), experiment.simulation
    if draws * len(segments) > MOST_SEGMENTS:
        raise InputError(f"gives more than the limit of {MOST_SEGMENTS} segments. Lower it.", key="draws")
    spread = {key: value for key, value in simulation.uncertainty.as_dict().items() if key != "drift_time"}
    noise = simulation.noise if isinstance(simulation.noise, list) else [simulation.noise]
    if draws > 1 and not any([*spread.values(), *noise]):
        _log.warning("Nothing is random, so all draws are alike. Set simulation.uncertainty or simulation.noise.")
    tanks, batched = len(experiment.rig.states), loop.estimator.part.batched and loop.controller.part.batched
    workers = workers or (usable_cores() if draws * segments[-1].stop > _WORTH_WORKERS else 1)
    rounds = math.ceil(draws * tanks / (_BATCH_LEVELS * workers)) if batched else 8
    size = math.ceil(draws / (workers * rounds))
    bare, kept = replace(experiment), max(_KEPT_LEVELS // tanks, 1)  # a copy with nothing cached can be pickled
    jobs = [_Job(bare, segments, numbers[at : at + size], max(kept - at, 0), batched) for at in range(0, draws, size)]
    steps = segments[-1].stop
    parts = share_out(_run, jobs, workers, lambda done: progress(done / steps) if progress else None)
    return DrawResults(experiment, segments, *_join(parts), loop.resolved())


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
            if len(parts) > 100:
                parts = [_join(parts)]
        return _join(parts)


def _score(loop: OfflineLoop, job: _Job, tick: Tick) -> tuple[Scores, Envelope] | None:
    """None if a batch met a failure: the loop would handle that for all its draws at once."""
    draws = len(job.numbers)
    scorer = Scorer(job.experiment, job.segments, loop.simulator.plant, job.numbers, job.kept)
    for step, sample in enumerate(loop, start=1):
        scorer.add(sample)
        if draws > 1 and (scorer.failed_solves or loop.estimator.problem):
            tick(-((step - 1) // _TICK) * _TICK * draws)
            return None
        if step % _TICK == 0:
            tick(_TICK * draws)
    tick(job.segments[-1].stop % _TICK * draws)
    return scorer.scores(), scorer.envelope
