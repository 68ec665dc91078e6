"""Several runs side by side: one table and one plot."""

import csv
import io
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import count, product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tank_control.analysis.figures import literal, new_figure, save
from tank_control.analysis.metrics import metrics
from tank_control.errors import InputError
from tank_control.experiments.experiment import Experiment
from tank_control.experiments.loading import load_experiment
from tank_control.files.kinds import marked_kind, text_kind
from tank_control.progress import Progress
from tank_control.results.palette import COLOURS, colour
from tank_control.results.result import Result
from tank_control.results.sample import Sample
from tank_control.results.shown_units import error_scale, level_scale
from tank_control.settings import plain
from tank_control.simulation.offline import OfflineLoop, require_duration
from tank_control.terminal import aligned

MAX_RUNS = 200
COMPARISON_PLOT = "comparison plot"
COMPARISON_FILES = {
    "compare.csv": text_kind("a table by tankctl compare", "run,settled,"),
    "compare.png": marked_kind(COMPARISON_PLOT),
}
_MOST_PANELS = 8
_MOST_LABELS = 24
_HEADINGS = ("run", "settling", "overshoot", "coupling", "load error", "final error", "RMS error", "peak input",
             "effort", "saturated", "broken limits")  # fmt: skip

Source = str | Path | Mapping[str, Any] | Experiment


@dataclass(frozen=True, repr=False)
class Comparison:
    """Each run's `results` and `metrics`, by its label. It prints as the table."""

    results: dict[str, Result]
    metrics: dict[str, dict[str, Any]]

    def __repr__(self) -> str:
        rows = [[label, *_cells(result, self.metrics[label])] for label, result in self.results.items()]
        return "\n".join(aligned([_HEADINGS, *rows], left=(0, len(_HEADINGS) - 1)))

    def as_csv(self) -> str:
        """The table in SI units at full precision."""
        rows = []
        for label, figures in self.metrics.items():
            row = {key: value for key, value in figures.items() if not isinstance(value, (dict, list))}
            peaks = {f"peak_input.{name}": value for name, value in figures["peak_input"].items()}
            broken = "; ".join(f"{limit['name']} {limit['limit']}" for limit in figures["broken_limits"])
            rows.append({"run": _text(label), **row, "broken_limits": _text(broken), **peaks})
        file = io.StringIO()
        writer = csv.DictWriter(file, list({key: None for row in rows for key in row}), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
        return file.getvalue()

    def plot(self, path: str | Path | None = None) -> Figure:
        """A panel for each controlled level and each input, also written to `path` if that is given."""
        curves: dict[tuple[str, str], list[tuple[int, Result, float]]] = {}
        for at, result in enumerate(self.results.values()):
            rig = result.experiment.rig
            scale, unit = level_scale(rig)
            for name in rig.outputs:
                curves.setdefault((f"true.{name}", unit), []).append((at, result, scale))
            for name, unit in zip(rig.inputs, rig.input_units, strict=True):
                curves.setdefault((f"input.{name}", unit), []).append((at, result, 1.0))
        shown = sorted(curves, key=lambda key: key[0].startswith("input."))[:_MOST_PANELS]
        figure, axes = new_figure(len(shown))
        figure.set_figwidth(11.0)
        lines = {}
        for panel, (column, unit) in zip(axes[:, 0], shown, strict=True):
            group, _, name = column.partition(".")
            for at, result, scale in curves[column, unit]:
                style = {"color": colour(at), "linestyle": ("-", "-.", ":")[at // len(COLOURS) % 3], "linewidth": 1.3}
                if group == "true":
                    panel.step(
                        result.time, scale * result[f"reference.{name}"], "--", where="post", color="0.6", lw=0.9
                    )
                drawn = "default" if group == "true" else "steps-post"
                (lines[at],) = panel.plot(result.time, scale * result[column], drawstyle=drawn, zorder=3, **style)
            panel.set_ylabel(literal(f"{name} ({unit})"))
        axes[-1, 0].set_xlabel("Time (s)")
        labels, named = list(self.results), sorted(lines)[:_MOST_LABELS]
        figure.legend([lines[at] for at in named], [literal(labels[at]) for at in named],
                      loc="outside right upper", frameon=False, fontsize="small")  # fmt: skip
        if path is not None:
            save(figure, Path(path), COMPARISON_PLOT)
        return figure


def compare(
    experiments: Source | Iterable[Source],
    changes: Mapping[str, Any] | None = None,
    sweep: Mapping[str, Iterable[Any]] | None = None,
) -> Comparison:
    """Run each experiment with `changes`, once for each combination of the values in `sweep`, by dotted key."""
    sources = [experiments] if isinstance(experiments, (str, Path, Mapping, Experiment)) else list(experiments)
    values = {key: plain(list(items)) for key, items in (sweep or {}).items()}
    runs = len(sources) * math.prod(map(len, values.values()))
    if not 1 <= runs <= MAX_RUNS:
        raise InputError(f"there are {runs} runs to compare, but there must be 1 to {MAX_RUNS}.")
    # Every run is designed before the first starts, so that bad input costs no waiting.
    loops, seen = {}, Counter[str]()
    for source, combination in product(sources, product(*values.values())):
        swept = dict(zip(values, combination, strict=True))
        experiment = load_experiment(source, {**(changes or {}), **swept})
        require_duration(experiment)
        words = [experiment.name] if len(sources) > 1 or not swept else []
        label = " ".join(words + [f"{_short(key, values)}={value}" for key, value in swept.items()])
        seen[label] += 1
        loops[label if seen[label] == 1 else f"{label} ({seen[label]})"] = OfflineLoop(experiment)
    results, steps = {}, count(1)
    with Progress("compare", sum(require_duration(loop.experiment) + 1 for loop in loops.values())) as progress:
        for label, loop in loops.items():
            results[label] = Result.collect(loop.experiment, _counted(loop, steps, progress), loop.resolved())
    return Comparison(results, {label: metrics(result) for label, result in results.items()})


def _short(key: str, keys: Iterable[str]) -> str:
    """The last part of a key, where that tells it from the others."""
    last = key.rpartition(".")[2]
    return last if last.isidentifier() and sum(other.endswith(last) for other in keys) == 1 else key


def _counted(loop: OfflineLoop, steps: Iterator[int], progress: Progress) -> Iterator[Sample]:
    for sample in loop:
        progress.update(next(steps))
        yield sample


def _text(cell: str) -> str:
    """A cell that a spreadsheet will not take for a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def _cells(result: Result, figures: dict[str, Any]) -> Sequence[str]:
    rig = result.experiment.rig
    scale, unit = error_scale(rig.unit("difference"))

    def shown(value: float | None, factor: float = scale, form: str = f"{{:.2f}} {unit}") -> str:
        return "-" if value is None else form.format(value * factor)

    peaks = np.array(list(figures["peak_input"].values()))
    busiest = int((peaks if len(set(rig.input_units)) == 1 else peaks / (rig.input_max - rig.input_min)).argmax())
    broken = [
        f"{limit['name']} overflow"
        if limit["limit"] == "overflow"
        else f"{limit['name']} {limit['limit']} by {shown(limit['by'])}"
        for limit in figures["broken_limits"]
    ]
    return [
        "never" if figures["settled"] is False else shown(figures["settling_time"], 1, "{:.5g} s"),
        shown(figures["overshoot"], 100, "{:.1f} %"),
        *(shown(figures[key]) for key in ("coupling", "load_error", "final_error", "rms_error")),
        f"{peaks[busiest]:.4g} {rig.input_units[busiest]}",
        f"{figures['effort']:.2f}",
        f"{figures['saturated_time']:.5g} s",
        ", ".join(broken) or "none",
    ]
