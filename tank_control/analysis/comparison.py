"""Several runs side by side: one table and one plot."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tank_control.analysis import comparison_table
from tank_control.analysis.charts import chart
from tank_control.analysis.metrics import metrics
from tank_control.analysis.runs import Runs, Source, gather
from tank_control.errors import failure_text
from tank_control.experiments.overrides import flatten
from tank_control.files.kinds import marked_kind, text_kind
from tank_control.results.result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COMPARISON_PLOT = "comparison plot"
COMPARISON_FILES = {
    "compare.csv": text_kind("a table by tankctl compare", "run,settled,"),
    "compare.png": marked_kind(COMPARISON_PLOT),
}
_DESIGNED_SECTIONS = ("controller", "estimator")


@dataclass(frozen=True, repr=False)
class Comparison:
    """Runs by their labels. It prints as the table.

    Attributes:
        results: Each run that came to its end.
        metrics: The figures of each of those.
        runs: All runs, with the failures and an overlay's distances.
    """

    results: dict[str, Result]
    metrics: dict[str, dict[str, Any]]
    runs: Runs

    @classmethod
    def of(cls, runs: Runs) -> "Comparison":
        """Judge `runs`, or raise the first failure if there is nothing else."""
        results = runs.results or runs.all_results()
        return cls(results, {label: metrics(result) for label, result in results.items()}, runs)

    @property
    def problems(self) -> dict[str, str]:
        """Why each run that has no result failed."""
        return {label: failure_text(error) for label, error in self.runs.failures.items()}

    @cached_property
    def derived(self) -> dict[str, dict[str, Any]]:
        """For each run, the settings that nobody gave and that came out otherwise in another run of the same rig."""
        settings = {label: _design_settings(result) for label, result in self.results.items()}
        derived: dict[str, dict[str, Any]] = {label: {} for label in self.results}
        for label, result in self.results.items():
            given = flatten({section: getattr(result.experiment.file, section) for section in _DESIGNED_SECTIONS})
            rig = result.experiment.rig
            others = [settings[other] for other, run in self.results.items() if run.experiment.rig.has_parts_of(rig)]
            for key, value in settings[label].items():
                was_given = any(key == name or name.startswith(f"{key}.") for name in given)
                if not was_given and value is not None and any(_differs(key, settings[label], each) for each in others):
                    derived[label][key] = value
        return derived

    def as_dict(self) -> dict[str, dict[str, Any]]:
        """What `--json` prints: each run's figures with its `derived` settings, or else its `problem`.

        The simulation of an overlay also has its `distance` from the recorded run.
        """
        rows: dict[str, dict[str, Any]] = {label: {"problem": problem} for label, problem in self.problems.items()}
        rows |= {label: {**figures, "derived": self.derived[label]} for label, figures in self.metrics.items()}
        for label, (_, distance) in self.runs.distances.items():
            rows[label]["distance"] = distance
        return {label: rows[label] for label in self.runs.labels}

    def __repr__(self) -> str:
        return "\n".join([comparison_table.as_text(self.as_dict(), self.results), *self.runs.distance_lines()])

    def as_csv(self) -> str:
        """The table in SI units at full precision."""
        return comparison_table.as_csv(self.as_dict())

    def plot(self, path: str | Path | None = None) -> "Figure":
        """A panel for each controlled level and each input, also written to `path` if that is given."""
        from tank_control.analysis.figures import save  # matplotlib is slow to import, and a table needs none
        from tank_control.analysis.run_plot import draw, title_of

        figure = draw(chart(self.results, ("levels", "inputs")), title_of(self.results))
        if path is not None:
            save(figure, Path(path), COMPARISON_PLOT)
        return figure


def _design_settings(result: Result) -> dict[str, Any]:
    settings = result.summary["settings"]
    # The takeover time acts only when a controller is switched in a live run.
    keys = (key for key in settings if key.partition(".")[0] in _DESIGNED_SECTIONS and "takeover_time" not in key)
    return {key: settings[key] for key in keys}


def _differs(key: str, own: dict[str, Any], other: dict[str, Any]) -> bool:
    """Settings of different types are not compared, since they only share a name."""
    type_key = f"{key.partition('.')[0]}.type"
    comparable = key == type_key or own.get(type_key) == other.get(type_key)
    return comparable and key in other and own[key] != other[key]


def compare(
    experiments: Source | Iterable[Source],
    changes: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
    *,
    overlay: bool = False,
) -> Comparison:
    """Run each experiment, once for each combination of the swept values.

    A bad setting raises `InputError` before anything runs. A run that cannot be designed, or that fails on its way,
    is listed in `problems`, unless all do.

    Args:
        experiments: One or several, each as for `simulate`; or else a run folder, a bag or a `Result`.
        changes: Settings by dotted key, for every run that is simulated.
        sweep: A list of values for each dotted key.
        overlay: Add the closed-loop simulation of each recorded run, and how far apart they are.

    Example:
        >>> runs = compare("chalmers_lqr", {"duration": 60}, {"controller.rho": [1, 40]})
        >>> {label: figures["settling_time"] for label, figures in runs.metrics.items()}
        {'rho=1': 23.5, 'rho=40': 4.5}
    """
    return Comparison.of(gather(experiments, changes, sweep, overlay=overlay))
