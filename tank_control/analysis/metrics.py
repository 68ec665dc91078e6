"""The figures by which runs are compared. They are taken on the true levels, so noise does not blur them."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.results.result import Result

_BAND = 0.02  # of the step
_SHORTEST_HOLD = 5  # samples: a set point that changes sooner is a moving one, not a step
_FAR_START = 0.01  # of a span: a start so far from the set point is a step, and one nearer is a small model error
_SLACK = 1e-6  # of a span or a range: a limit is not broken by rounding


@dataclass(frozen=True)
class _Step:
    rows: slice
    sizes: Array
    moved: Mask


def metrics(result: Result) -> dict[str, Any]:
    """Settling, overshoot, coupling, load error, effort and broken limits, in SI units; None where there is none.

    A step lasts until the next step or load, and a load until the next step. Each figure is the worst of all.
    """
    rig, error, period = result.experiment.rig, result.error, result.experiment.period
    steps, loads = _events(result)
    settling, overshoot, coupling = [], [], []
    for step in steps:
        levels = result.true[step.rows][:, rig.output_index]
        gap = levels - result.reference[step.rows][-1]
        relative = gap[:, step.moved] / step.sizes[step.moved]
        outside = np.flatnonzero((np.abs(relative) > _BAND).any(axis=1))
        last = int(outside[-1]) + 1 if len(outside) else 0
        settling.append(last * period if last < len(gap) else np.inf)
        overshoot.append(max(float(relative.max()), 0.0))
        coupling += [float(np.abs(gap[:, ~step.moved]).max())] if not step.moved.all() else []
    inputs, ranges = result.input, rig.input_max - rig.input_min
    at_limit = (inputs <= rig.effective_min + _SLACK * ranges) | (inputs >= rig.input_max - _SLACK * ranges)
    first_event = min((rows.start for rows in [*loads, *(step.rows for step in steps)]), default=0)
    moves = np.diff(inputs, axis=0, prepend=rig.nearest_point.input[None])
    return {
        "settled": bool(np.isfinite(settling).all()) if steps else None,
        "settling_time": max(settling) if steps and np.isfinite(settling).all() else None,
        "overshoot": max(overshoot, default=None),
        "coupling": max(coupling, default=None),
        "load_error": max((float(np.abs(error[rows]).max()) for rows in loads), default=None),
        "final_error": float(np.abs(error[-1]).max()),
        "rms_error": float(np.sqrt(np.mean(error**2))),
        "peak_input": dict(zip(rig.inputs, np.abs(inputs[first_event:]).max(axis=0).tolist(), strict=True)),
        "effort": float((np.abs(moves) / ranges).sum()),
        "saturated_time": float(at_limit[:-1].any(axis=1).sum() * period),
        "broken_limits": _broken_limits(result),
    }


def _events(result: Result) -> tuple[list[_Step], list[slice]]:
    """The steps of the set points, and the rows under each change of load."""
    experiment, time, count = result.experiment, result.time, len(result.time)
    rig, profile = experiment.rig, experiment.build("reference")
    # The profile, since smoothing hides a step in the run's own set points.
    asked = np.array([profile.value(at) for at in time.tolist()])
    changes = [0, *(np.flatnonzero(np.diff(asked, axis=0).any(axis=1)) + 1).tolist(), count]
    moments = {at for load in experiment.simulation.disturbances for at in (load.at, load.until) if at is not None}
    starts = sorted({int(row) for row in np.searchsorted(time + 1e-6 * experiment.period, list(moments))} - {count})
    steps, held = [], True
    for first, end in pairwise(changes):
        was_held, held = held or changes[1] == first, end - first >= _SHORTEST_HOLD
        if not held or not was_held:
            continue
        end = min([end, *(row for row in starts if row > first)])
        before = result.reference[first - 1] if first else result.true[0, rig.output_index]
        sizes = result.reference[end - 1] - before
        sized = np.abs(sizes) / rig.span[rig.output_index]
        moved = (asked[first] != (asked[first - 1] if first else rig.set_point)) & (sized > _SLACK)
        if not first:
            moved |= sized > _FAR_START
        if moved.any():
            steps.append(_Step(slice(first, end), sizes, moved))
    firsts = [step.rows.start for step in steps]
    return steps, [slice(row, min([count, *(first for first in firsts if first > row)])) for row in starts]


def _broken_limits(result: Result) -> list[dict[str, Any]]:
    """Each working limit that a level was beyond: by how much at most, and for how long."""
    rig, levels, broken = result.experiment.rig, result.true, []
    for limit, excess in (("min", rig.state_min - levels), ("max", levels - rig.state_max)):
        beyond = (excess > _SLACK * rig.span) | ((levels >= rig.ceiling) & (limit == "max"))
        for at in np.flatnonzero(beyond.any(axis=0)):
            broken.append({
                "name": rig.states[at],
                "limit": "overflow" if limit == "max" and rig.states[at] in result.summary["overflowed"] else limit,
                "by": float(excess[:, at].max()),
                "time": float(beyond[:, at].sum() * result.experiment.period),
            })  # fmt: skip
    return broken
