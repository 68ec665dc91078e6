"""The runs that a command was asked for: experiments are simulated, and recordings are read."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

from tank_control.analysis.labels import distinct_names, numbered, short_key
from tank_control.analysis.overlay import distance, distance_text, simulate_like
from tank_control.analysis.recorded import is_run, load_run
from tank_control.errors import InputError
from tank_control.experiments.experiment import Experiment
from tank_control.experiments.loading import change, load_experiment
from tank_control.progress import Progress
from tank_control.results.result import Result
from tank_control.settings import plain
from tank_control.simulation.offline import OfflineLoop, require_duration
from tank_control.terminal import warnings_about

MAX_RUNS = 200

Source = str | Path | Mapping[str, Any] | Experiment | Result
"""An experiment as for `simulate`, a run folder, a bag, or a run that is already in memory."""


@dataclass
class Runs:
    """Runs by their labels.

    Attributes:
        labels: All of them, in the order in which they were asked for.
        results: Each that came to its end.
        failures: What each other one raised.
        distances: For each simulation of an overlay, the label of its recorded run and how far apart they are.
    """

    labels: list[str]
    results: dict[str, Result] = field(default_factory=dict)
    failures: dict[str, Exception] = field(default_factory=dict)
    distances: dict[str, tuple[str, dict[str, dict[str, float]]]] = field(default_factory=dict)

    def all_results(self) -> dict[str, Result]:
        """The results, or else the first failure."""
        if self.failures:
            raise next(iter(self.failures.values()))
        return self.results

    def distance_lines(self) -> list[str]:
        """The distances in words."""
        return [
            distance_text(recorded, label, self.results[recorded], gaps)
            for label, (recorded, gaps) in self.distances.items()
        ]


@dataclass(frozen=True)
class _Plan:
    """One run. With `like`, it is the simulation of the recorded run at that place among the plans."""

    words: list[str]
    subject: Experiment | Result
    changes: Mapping[str, Any] = field(default_factory=dict)
    like: int | None = None

    @property
    def steps(self) -> int:
        return require_duration(self.subject) + 1 if isinstance(self.subject, Experiment) else 0


def gather(
    sources: Source | Iterable[Source],
    changes: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    *,
    overlay: bool = False,
    read: Callable[[Path], Result] = load_run,
) -> Runs:
    """The arguments are those of `compare`. `read` opens a recorded run."""
    listed = [sources] if isinstance(sources, (str, Path, Mapping, Experiment, Result)) else list(sources)
    swept = {key: plain(list(values)) for key, values in (sweep or {}).items()}
    count = len(listed) * math.prod(map(len, swept.values()))
    if not 1 <= count <= MAX_RUNS:
        raise InputError(f"there are {count} runs to compare, but there must be 1 to {MAX_RUNS}.")
    plans = _plans(listed, changes or {}, swept, overlay, read)
    runs = Runs(numbered([" ".join(plan.words) for plan in plans]))
    done = 0
    with Progress("simulating", sum(plan.steps for plan in plans) or None) as progress:
        for label, plan in zip(runs.labels, plans, strict=True):
            try:
                with warnings_about(label if len(plans) > 1 else ""):
                    runs.results[label] = _carry_out(plan, _counting_from(done, progress))
            except Exception as error:  # somebody's own controller may raise anything
                if plan.like is not None:
                    raise
                runs.failures[label] = error
            if plan.like is not None:
                recorded = runs.labels[plan.like]
                runs.distances[label] = recorded, distance(runs.results[recorded], runs.results[label])
            done += plan.steps
    return runs


def _counting_from(done: int, progress: Progress) -> Callable[[int], None]:
    return lambda step: progress.update(done + step)


def _carry_out(plan: _Plan, progress: Callable[[int], None]) -> Result:
    if isinstance(plan.subject, Experiment):
        return OfflineLoop(plan.subject).run(progress)
    return plan.subject if plan.like is None else simulate_like(plan.subject, plan.changes)


def _plans(
    sources: list[Source],
    changes: Mapping[str, Any],
    sweep: dict[str, list[Any]],
    overlay: bool,
    read: Callable[[Path], Result],
) -> list[_Plan]:
    """Every file is read and every setting checked here, so that bad input costs no waiting."""
    variants = [dict(zip(sweep, values, strict=True)) for values in product(*sweep.values())]
    subjects: list[Result | list[Experiment]] = []
    origins = []
    for source in sources:
        if isinstance(source, Result):
            subjects.append(source)
            origins.append((source.experiment.name, ""))
        elif isinstance(source, (str, Path)) and is_run(source):
            subjects.append(read(Path(source)))
            origins.append(_origin(Path(source)))
        else:
            experiments = [load_experiment(source, {**changes, **variant}).check() for variant in variants]
            subjects.append(experiments)
            origins.append((experiments[0].name, experiments[0].source))
    _check_use(subjects, [*changes, *sweep], overlay)

    plans: list[_Plan] = []
    for name, subject in zip(distinct_names(origins), subjects, strict=True):
        recorded_at = len(plans)
        if isinstance(subject, Result):
            judging = {key: value for key, value in changes.items() if _only_judges(key)}
            subject = replace(subject, experiment=change(subject.experiment, judging)) if judging else subject
            subject.experiment.simulation  # noqa: B018 (checks those settings)
            plans.append(_Plan([name], subject))
        for at, variant in enumerate(variants):
            words = [f"{short_key(key, sweep)}={value}" for key, value in variant.items()]
            if not isinstance(subject, Result):
                plans.append(_Plan(words if words and len(sources) == 1 else [name, *words], subject[at]))
            elif overlay:
                plans.append(_Plan([name, "simulated", *words], subject, {**changes, **variant}, recorded_at))
    return plans


def _origin(path: Path) -> tuple[str, str]:
    """A recorded run is named after its folder."""
    path = path.resolve()
    if path.name in ("run.csv", "summary.json", "metadata.yaml"):
        path = path.parent
    return path.name if path.is_dir() else path.stem, str(path)


def _only_judges(key: str) -> bool:
    return key.startswith("simulation.metrics")


def _check_use(subjects: list[Result | list[Experiment]], keys: list[str], overlay: bool) -> None:
    recorded = [isinstance(subject, Result) for subject in subjects]
    if overlay and not any(recorded):
        raise InputError("needs a recorded run: a run folder or a bag.", key="--overlay")
    for key in keys:
        if all(recorded) and not overlay and not _only_judges(key):
            raise InputError("cannot change a recorded run. Add --overlay to simulate it with this setting.", key=key)
