"""The figures of many draws: pooled, as text, and as files."""

import csv
import io
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.experiments.experiment import Experiment
from tank_control.files.documents import FORMAT
from tank_control.files.kinds import json_kind, marked_kind, text_kind
from tank_control.files.writing import write_json, write_text
from tank_control.results.shown_units import error_scale
from tank_control.simulation.envelope import Envelope
from tank_control.simulation.scores import Scores, band_of
from tank_control.simulation.segments import Segment

DRAWS_PLOT = "draws plot"
DRAWS_FILES = {
    "draws.csv": text_kind("a table of draws", "draw,start,reachable,"),
    "draws.json": json_kind("a summary of draws", "experiment", "draws", "worst_draws"),
    "draws.png": marked_kind(DRAWS_PLOT),
}
_WORST = 5


def _number(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


@dataclass(frozen=True, repr=False)
class DrawResults:
    """`scores` has a row for each draw, and `summary` is the content of `draws.json`."""

    experiment: Experiment
    segments: list[Segment]
    scores: Scores
    envelope: Envelope
    settings: dict[str, Any]

    @cached_property
    def _steps(self) -> Array:
        """The length of each settled window."""
        lengths = np.array([segment.stop - segment.settled for segment in self.segments], dtype=float)
        return np.broadcast_to(lengths, self.scores.largest.shape)

    @property
    def judged(self) -> Mask:
        """The segments that are long enough to have a settled window."""
        return self._steps > 0

    def _rms(self, squares: Array, steps: Array) -> float | None:
        return math.sqrt(squares.sum() / steps.sum() / len(self.experiment.rig.outputs)) if steps.any() else None

    def pooled(self, chosen: Mask) -> dict[str, Any]:
        """The figures of the `chosen` segments. None stands for no data, or for a time that never came."""
        scores, chosen = self.scores, chosen & self.judged
        largest, times = scores.largest[chosen], scores.settling_time[chosen]

        def figure(pool: Any, values: Array) -> float | None:
            return _number(pool(values)) if values.size else None

        return {
            "segments": len(largest),
            "within_band": int((largest <= band_of(self.experiment)).sum()),
            "largest_error": figure(np.max, largest),
            "median_largest_error": figure(np.median, largest),
            "rms_error": self._rms(scores.squares[chosen], self._steps[chosen]),
            "largest_true_error": figure(np.max, scores.largest_true[chosen]),
            "median_settling_time": figure(np.median, times),
            "longest_settling_time": figure(np.max, times),
        }

    def _worst(self) -> list[dict[str, Any]]:
        """By their reachable segments, unless there are none: no controller is to blame for the others."""
        scores, chosen = self.scores, self.scores.reachable & self.judged
        errors = np.where(chosen if chosen.any() else self.judged, scores.largest, -1.0)
        rows = np.argsort(-errors.max(axis=1), kind="stable")[:_WORST]
        return [
            {
                "draw": int(scores.numbers[row]),
                "segment_start": self.segments[int(errors[row].argmax())].start * self.experiment.period,
                "largest_error": float(errors[row].max()),
            }
            for row in rows
            if errors[row].max() >= 0
        ]

    @cached_property
    def summary(self) -> dict[str, Any]:
        """Every pooled figure, in SI units."""
        scores, rig, judged = self.scores, self.experiment.rig, self.judged
        return {
            "format": FORMAT,
            "experiment": self.experiment.name,
            "draws": len(scores.numbers),
            "first_draw": int(scores.numbers[0]),
            "unit": rig.unit("difference"),
            "band": band_of(self.experiment),
            "segments": judged.size,
            "excluded_segments": {
                "unreachable": int((judged & ~scores.reachable).sum()),
                "short": int((~judged).sum()),
            },
            "reachable": self.pooled(scores.reachable),
            "all": self.pooled(judged),
            "unsaturated": {
                "share": float(scores.unsaturated.sum() / self._steps.sum()) if judged.any() else None,
                "largest_error": float(scores.largest_unsaturated.max()) if scores.unsaturated.any() else None,
                "rms_error": self._rms(scores.squares_unsaturated, scores.unsaturated),
            },
            "cost": {"mean": _number(scores.cost.mean()), "largest": _number(scores.cost.max())},
            "lowest_level": dict(zip(rig.states, scores.lowest.min(axis=0).tolist(), strict=True)),
            "highest_level": dict(zip(rig.states, scores.highest.max(axis=0).tolist(), strict=True)),
            "overflowed_draws": dict(zip(rig.states, scores.overflowed.sum(axis=0).tolist(), strict=True)),
            "draws_with_failed_solves": int(np.count_nonzero(scores.failed_solves)),
            "projected_steps": int(scores.projected[0]),
            "worst_draws": self._worst(),
            "settings": self.settings,
        }

    def __repr__(self) -> str:
        summary = self.summary
        scale, unit = error_scale(summary["unit"])

        def size(value: float | None) -> str:
            return "-" if value is None else f"{value * scale:.{2 if unit == 'mm' else 3}f} {unit}"

        def row(label: str, count: str, figures: dict[str, Any], *rest: str) -> str:
            errors = size(figures["largest_error"]), size(figures["rms_error"])
            return f"  {label:22}" + "".join(f"{cell:>13}" for cell in (count, *errors, *rest))

        drawn = self.scores.numbers
        numbers = f"{drawn[0]} to {drawn[-1]}" if (np.diff(drawn) == 1).all() else np.array2string(drawn, threshold=8)
        excluded, calm = summary["excluded_segments"], summary["unsaturated"]
        headings = "count", "largest", "RMS", f"in {summary['band'] * scale:.3g} {unit}", "settling", "at worst"
        parts = ", ".join(f"{self.settings[f'{kind}.type']} {kind}" for kind in ("controller", "estimator"))
        lines = [
            f"{summary['experiment']}: draws {numbers}, {parts}",
            f"  {'settled error':22}" + "".join(f"{heading:>13}" for heading in headings),
        ]
        for key in ("reachable", "all"):
            figures = summary[key]
            times = figures["median_settling_time"], figures["longest_settling_time"]
            shown = ("-" if not figures["segments"] else "never" if time is None else f"{time:g} s" for time in times)
            lines.append(row(f"{key} segments", str(figures["segments"]), figures, str(figures["within_band"]), *shown))
        lines.append(row("unsaturated samples", f"{calm['share'] or 0:.0%}", calm))
        short = f", {excluded['short']} that end before their settled window opens" if excluded["short"] else ""
        lines.append(f"  excluded: {excluded['unreachable']} of {summary['segments']} segments as unreachable{short}")
        if self.experiment.simulation.uncertainty.sensor_scale:
            error = size(summary["reachable"]["largest_true_error"])
            lines.append(f"  with the sensors' scale error, which no controller can see, the largest is {error}")
        if summary["cost"]["mean"] is not None:
            lines.append(f"  cost J: mean {summary['cost']['mean']:.4g}, largest {summary['cost']['largest']:.4g}")
        lines += [f"  {tank} overflowed in {n} of the draws" for tank, n in summary["overflowed_draws"].items() if n]
        if summary["draws_with_failed_solves"]:
            lines.append(f"  a solve failed in {summary['draws_with_failed_solves']} of the draws")
        if summary["projected_steps"]:
            lines.append(f"  set point projected at {summary['projected_steps']} of the steps")
        if worst := summary["worst_draws"]:
            listed = ", ".join(f"{entry['draw']} ({size(entry['largest_error'])})" for entry in worst)
            lines += [f"  worst draws: {listed}", f"  run one alone with --set simulation.seed={worst[0]['draw']}"]
        return "\n".join(lines)

    def write(self, folder: Path) -> None:
        """Write `draws.json`, and `draws.csv` with a row for each segment of each draw."""
        scores, period = self.scores, self.experiment.period
        steps = np.where(self.judged, self._steps, np.nan)
        columns = {
            "draw": scores.numbers[:, None],
            "start": np.array([segment.start * period for segment in self.segments]),
            "reachable": scores.reachable.astype(int),
            "largest_error": np.where(self.judged, scores.largest, np.nan),
            "rms_error": np.sqrt(scores.squares / steps / len(self.experiment.rig.outputs)),
            "settling_time": scores.settling_time,
            "unsaturated_share": scores.unsaturated / steps,
            "draw_cost": scores.cost[:, None],
        }
        table = io.StringIO()
        writer = csv.writer(table, lineterminator="\n")
        writer.writerow(columns)
        for draw in zip(*np.broadcast_arrays(*columns.values()), strict=True):
            writer.writerows(zip(*(values.tolist() for values in draw), strict=True))
        write_json(folder / "draws.json", self.summary)
        write_text(folder / "draws.csv", table.getvalue())
