"""The pooled figures of many draws, as text."""

from typing import Any

import numpy as np

from tank_control.arrays import Indices
from tank_control.results.shown_units import error_scale, error_text


def describe_draws(summary: dict[str, Any], numbers: Indices, has_set_point: bool) -> str:
    """The content of `draws.json` as a table with notes. `numbers` are those of the draws."""
    in_a_row = (np.diff(numbers) == 1).all()
    drawn = f"{numbers[0]} to {numbers[-1]}" if in_a_row else np.array2string(numbers, threshold=8)
    parts = ", ".join(f"{summary['settings'][f'{section}.type']} {section}" for section in ("controller", "estimator"))
    heading = f"{summary['experiment']}: draws {drawn}, {parts}"
    if not has_set_point:
        return "\n  ".join([heading, "open loop, with no set point", *_incidents(summary)])
    return "\n  ".join([heading, *_table(summary), *_remarks(summary), *_incidents(summary), *_worst_draws(summary)])


def _error(summary: dict[str, Any], error: float | None) -> str:
    is_shown_in_a_finer_unit = error_scale(summary["unit"])[0] > 1
    return "-" if error is None else error_text(error, summary["unit"], 2 if is_shown_in_a_finer_unit else 3)


def _table(summary: dict[str, Any]) -> list[str]:
    def errors(figures: dict[str, Any]) -> list[str]:
        return [_error(summary, figures[key]) for key in ("largest_error", "rms_error")]

    def time(figures: dict[str, Any], key: str) -> str:
        if not figures["timed_segments"]:
            return "-"
        return "never" if figures[key] is None else f"{figures[key]:g} s"

    factor, unit = error_scale(summary["unit"])
    rows = {"settled error": ["count", "largest", "RMS", f"in {summary['band'] * factor:.3g} {unit}"]}
    rows["settled error"] += ["settling", "at worst"]
    for pool in ("reachable", "all"):
        figures = summary[pool]
        times = [time(figures, key) for key in ("median_settling_time", "longest_settling_time")]
        rows[f"{pool} segments"] = [str(figures["segments"]), *errors(figures), str(figures["within_band"]), *times]
    unsaturated = summary["unsaturated"]
    rows["unsaturated samples"] = [f"{unsaturated['share'] or 0:.0%}", *errors(unsaturated)]
    return [f"{label:22}" + "".join(f" {cell:>12}" for cell in cells) for label, cells in rows.items()]


def _remarks(summary: dict[str, Any]) -> list[str]:
    excluded = summary["excluded_segments"]
    short = f", {excluded['short']} that end before their settled window opens" if excluded["short"] else ""
    lines = [f"excluded: {excluded['unreachable']} of {summary['segments']} segments as unreachable{short}"]
    if summary["settings"]["simulation.uncertainty.sensor_scale"]:
        error = _error(summary, summary["reachable"]["largest_true_error"])
        lines.append(f"with the sensors' scale error, which no controller can see, the largest is {error}")
    if summary["cost"]["mean"] is not None:
        lines.append(f"cost J: mean {summary['cost']['mean']:.4g}, largest {summary['cost']['largest']:.4g}")
    return lines


def _incidents(summary: dict[str, Any]) -> list[str]:
    lines = [f"{limit} was broken in {count} of the draws" for limit, count in summary["draws_beyond_limits"].items()]
    overflows = summary["overflowed_draws"]
    lines += [f"{tank} overflowed in {count} of the draws" for tank, count in overflows.items() if count]
    if summary["draws_with_failed_solves"]:
        lines.append(f"a solve failed in {summary['draws_with_failed_solves']} of the draws")
    if summary["projected_steps"]:
        lines.append(f"set point projected at {summary['projected_steps']} of the steps")
    return lines


def _worst_draws(summary: dict[str, Any]) -> list[str]:
    worst = summary["worst_draws"]
    if not worst:
        return []
    listed = ", ".join(f"{entry['draw']} ({_error(summary, entry['largest_error'])})" for entry in worst)
    return [f"worst draws: {listed}", f"run one alone with --set simulation.seed={worst[0]['draw']}"]
