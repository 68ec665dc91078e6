"""The figures of many draws: pooled, and as files."""

import csv
import io
import math
from collections.abc import Callable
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
from tank_control.results.limits import beyond_limits
from tank_control.results.provenance import provenance
from tank_control.results.shown_units import unit_of
from tank_control.results.summary import by_name, has_set_point
from tank_control.simulation.draws_text import describe_draws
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


def _pool(function: Callable[[Array], Any], values: Array) -> float | None:
    return _number(function(values)) if values.size else None


@dataclass(frozen=True, repr=False)
class DrawResults:
    """`scores` has a row for each draw, and `summary` is the content of `draws.json`. It prints as a table."""

    experiment: Experiment
    segments: list[Segment]
    scores: Scores
    envelope: Envelope
    settings: dict[str, Any]

    @cached_property
    def _window_steps(self) -> Array:
        """The length of each settled window, of shape (draws, segments)."""
        lengths = np.array([segment.stop - segment.settled for segment in self.segments], dtype=float)
        return np.broadcast_to(lengths, self.scores.largest.shape)

    @property
    def judged(self) -> Mask:
        """The segments that are long enough to have a settled window."""
        return self._window_steps > 0

    @property
    def _timed(self) -> Mask:
        """The segments whose settling times are pooled: with a band that is a share of the step, only the steps."""
        is_step = np.array([segment.step is not None for segment in self.segments])
        by_step = self.experiment.simulation.metrics.band is None and is_step.any()
        return is_step if by_step else np.ones_like(is_step)

    def _rms(self, squares: Array, steps: Array) -> float | None:
        return math.sqrt(squares.sum() / steps.sum() / len(self.experiment.rig.outputs)) if steps.any() else None

    def pooled(self, chosen: Mask) -> dict[str, Any]:
        """The figures of the `chosen` segments. None stands for no data, or for a time that never came."""
        scores = self.scores
        chosen = chosen & self.judged
        largest = scores.largest[chosen]
        times = scores.settling_time[chosen & self._timed]
        return {
            "segments": len(largest),
            "within_band": int((largest <= band_of(self.experiment)).sum()),
            "largest_error": _pool(np.max, largest),
            "median_largest_error": _pool(np.median, largest),
            "rms_error": self._rms(scores.squares[chosen], self._window_steps[chosen]),
            "largest_true_error": _pool(np.max, scores.largest_true[chosen]),
            "timed_segments": len(times),
            "median_settling_time": _pool(np.median, times),
            "longest_settling_time": _pool(np.max, times),
        }

    def _worst(self) -> list[dict[str, Any]]:
        """By their reachable segments, unless there are none: no controller is to blame for the others."""
        chosen = self.scores.reachable & self.judged
        errors = np.where(chosen if chosen.any() else self.judged, self.scores.largest, -1.0)
        rows = np.argsort(-errors.max(axis=1), kind="stable")[:_WORST]
        return [
            {
                "draw": int(self.scores.numbers[row]),
                "segment_start": self.segments[int(errors[row].argmax())].start * self.experiment.period,
                "largest_error": float(errors[row].max()),
            }
            for row in rows
            if errors[row].max() >= 0
        ]

    def _draws_beyond_limits(self) -> dict[str, int]:
        """In how many draws each working limit was broken, by a name such as "tank1 max"."""
        rig = self.experiment.rig
        broken = {
            "min": beyond_limits(rig, self.scores.lowest)["min"].sum(axis=0),
            "max": beyond_limits(rig, self.scores.highest)["max"].sum(axis=0),
        }
        return {
            f"{rig.states[state]} {limit}": int(counts[state])
            for limit, counts in broken.items()
            for state in np.flatnonzero(counts)
        }

    @cached_property
    def summary(self) -> dict[str, Any]:
        """Every pooled figure, in SI units."""
        scores = self.scores
        rig = self.experiment.rig
        judged = self.judged
        return {
            "format": FORMAT,
            "experiment": self.experiment.name,
            "draws": len(scores.numbers),
            "first_draw": int(scores.numbers[0]),
            "unit": unit_of(rig, "difference"),
            "band": band_of(self.experiment),
            "segments": judged.size,
            "excluded_segments": {
                "unreachable": int((judged & ~scores.reachable).sum()),
                "short": int((~judged).sum()),
            },
            "reachable": self.pooled(scores.reachable),
            "all": self.pooled(judged),
            "unsaturated": {
                "share": float(scores.unsaturated.sum() / self._window_steps.sum()) if judged.any() else None,
                "largest_error": float(scores.largest_unsaturated.max()) if scores.unsaturated.any() else None,
                "rms_error": self._rms(scores.squares_unsaturated, scores.unsaturated),
            },
            "cost": {"mean": _number(scores.cost.mean()), "largest": _number(scores.cost.max())},
            "lowest_level": by_name(rig.states, scores.lowest.min(axis=0)),
            "highest_level": by_name(rig.states, scores.highest.max(axis=0)),
            "overflowed_draws": dict(zip(rig.states, scores.overflowed.sum(axis=0).tolist(), strict=True)),
            "draws_beyond_limits": self._draws_beyond_limits(),
            "draws_with_failed_solves": int(np.count_nonzero(scores.failed_solves)),
            "projected_steps": int(scores.projected[0]),
            "worst_draws": self._worst(),
            **provenance(self.experiment, self.settings),
        }

    def __repr__(self) -> str:
        return describe_draws(self.summary, self.scores.numbers, has_set_point(self.experiment))

    def write(self, folder: Path) -> None:
        """Write `draws.json`, and `draws.csv` with a row for each segment of each draw."""
        scores = self.scores
        period = self.experiment.period
        steps = np.where(self.judged, self._window_steps, np.nan)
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
