"""An experiment against its specs: one simulation, a recorded run, or the worst of many plants."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tank_control.analysis.recorded import load_run
from tank_control.course.judging import judge_recording, judge_simulation, specs_of
from tank_control.course.verdict import Verdict
from tank_control.errors import InputError, RunError
from tank_control.experiments.experiment import Experiment
from tank_control.experiments.loading import change, load_experiment
from tank_control.experiments.specs import MARGINS
from tank_control.progress import Progress
from tank_control.references.generator import Generator
from tank_control.results.result import Result
from tank_control.simulation.monte_carlo import draw_numbers, workers_for
from tank_control.simulation.offline import OfflineLoop, require_duration
from tank_control.simulation.workers import Tick, share_out
from tank_control.terminal import without_warnings

_DRAWS_A_JOB = 20
_SAME_SET_POINT = 1e-3  # of a span

_log = logging.getLogger(__name__)


def check(
    experiment: str | Path | Mapping[str, Any] | Experiment,
    changes: Mapping[str, Any] | None = None,
    *,
    run: str | Path | Result | None = None,
    since: float = 0.0,
    draws: int | None = None,
    workers: int | None = 1,
) -> Verdict:
    """Judge an experiment by its `specs`.

    Args:
        experiment: As for `simulate`.
        changes: Settings by dotted key.
        run: A run folder, a bag or a `Result`, to judge in place of a simulation.
        since: Judge that run from this time on, in s, to leave out the filling of the tanks.
        draws: Take each spec's worst value over so many random plants, numbered from `simulation.seed` on.
        workers: Processes for the draws, as for `simulate_draws`.

    Example:
        >>> verdict = check("chalmers_pi", {"duration": 60, "specs": {"settling_time": {"max": "20 s"}}})
        >>> verdict.passed, verdict["settling_time"]
        (True, 16.5)
    """
    assignment = load_experiment(experiment, changes)
    specs = specs_of(assignment)
    if run is not None and draws is not None:
        raise InputError("are simulated, so they cannot be combined with a recorded run.", key="draws")
    if run is not None:
        return _check_recording(assignment, run if isinstance(run, Result) else load_run(run, assignment), since)
    if since:
        raise InputError("Only a recorded run can be judged from a later time. A simulation is judged whole.")
    loop = OfflineLoop(assignment)
    return judge_simulation(loop, specs)[0] if draws is None else _check_draws(assignment, draws, workers)


def _check_recording(assignment: Experiment, run: Result, since: float) -> Verdict:
    if not run.experiment.rig.has_parts_of(assignment.rig):
        raise InputError(f"is of another rig than {assignment.name}: their tanks, pumps or sensors differ.", key="run")
    if any(spec.figure in MARGINS for spec in assignment.specs) and run.summary["revisions"]:
        _log.warning("The run was retuned on its way. The margins are those of the settings that it began with.")
    judged = change(run.experiment, {"simulation.metrics": assignment.simulation.metrics.as_dict()})
    verdict = judge_recording(replace(run, experiment=judged), assignment.specs, since)
    for difference in _departures(assignment, run):
        _log.warning("The run is not the one that %s sets: %s.", assignment.name, difference)
    return verdict


def _departures(assignment: Experiment, run: Result) -> list[str]:
    """How a run differs from the assignment's scenario."""
    rig = assignment.rig
    found = []
    duration = assignment.file.duration
    if duration is not None and run.time[-1] < duration - 1.5 * assignment.period:
        found.append(f"it ends at {run.time[-1]:g} s, not at {duration:g} s")
    if not assignment.reference.settings.smoothing:
        generator = Generator(assignment.build("reference"))
        with without_warnings():
            planned = np.array([generator.step(time).value for time in run.time.tolist()])
        differs = (np.abs(run.reference - planned) > _SAME_SET_POINT * rig.span[rig.output_index]).any(axis=1)
        if differs.any():
            found.append(f"its set points differ at {run.time[differs][0]:g} s")
    return found


def _check_draws(assignment: Experiment, draws: int, workers: int | None) -> Verdict:
    numbers = draw_numbers(assignment, draws, workers)
    workers = workers or workers_for(len(numbers) * require_duration(assignment))
    size = min(_DRAWS_A_JOB, -(-len(numbers) // workers))
    uncached = replace(assignment)  # what an experiment has cached cannot be pickled
    jobs = [(uncached, numbers[first : first + size]) for first in range(0, len(numbers), size)]
    with Progress(assignment.name, len(numbers), "draws") as progress:
        return Verdict.worst_of(share_out(_worst_draw, jobs, workers, progress.update))


def _worst_draw(job: tuple[Experiment, Sequence[int]], tick: Tick) -> Verdict:
    assignment, numbers = job
    verdicts = []
    for number in numbers:
        try:
            with without_warnings():
                loop = OfflineLoop(change(assignment, {"simulation.seed": number}))
                verdict, _ = judge_simulation(loop, assignment.specs)
        except RunError as error:
            raise RunError(f"Draw {number}: {error}") from None
        findings = [replace(finding, draw=number) for finding in verdict.findings]
        verdicts.append(Verdict(findings, verdict.problem and f"Draw {number}: {verdict.problem}"))
        tick(1)
    return Verdict.worst_of(verdicts)
