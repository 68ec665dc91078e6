"""Plots of a fit or a check: the model, the data and the residuals."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tank_control.analysis.figures import legend, literal, new_figure
from tank_control.arrays import Array
from tank_control.identification.checking import Agreement
from tank_control.identification.fitting import Fit
from tank_control.identification.log import UNIX_TIME, Log
from tank_control.plants.rig import Rig
from tank_control.results.palette import colour
from tank_control.results.shown_units import axis_label, level_scale

_MOST_POINTS = 5000


def draw_fit(fit: Fit) -> Figure:
    """Levels, residuals and inputs of the fitted log and, beside them, of the validation log."""
    columns = {f"Fit to {Path(fit.fitted.log.source).name}": fit.fitted}
    if fit.validation:
        columns[f"Validation on {Path(fit.validation.log.source).name}"] = fit.validation
    return _figure(fit.rig, f"The fit is {fit.verdict}", columns, fit.held_out)


def draw_check(rig: Rig, agreement: Agreement) -> Figure:
    """Levels, residuals and inputs of a check."""
    return _figure(rig, f"The match is {agreement.verdict}", {f"Check on {Path(agreement.log.source).name}": agreement})


def dots(count: int) -> dict[str, Any]:
    """The style of logged values: the more there are, the smaller and fainter."""
    size, alpha = (7, 0.8) if count < 200 else (3, 0.45)
    return {"marker": ".", "markersize": size, "linestyle": "none", "alpha": alpha, "markeredgewidth": 0}


def _figure(rig: Rig, title: str, columns: Mapping[str, Agreement], held_out: Agreement | None = None) -> Figure:
    """For each unit that was measured, a panel of levels and one of residuals. Below them, the inputs."""
    units = dict.fromkeys(rig.state_units[state] for agreement in columns.values() for state in agreement.log.measured)
    groups = [[state for state, own in enumerate(rig.state_units) if own == unit] for unit in units]
    figure, axes = new_figure(2 * len(groups) + 1, len(columns), title=title, share_time=False)
    figure.set_figwidth(max(9.0, 7.5 * len(columns)))
    for at, (heading, agreement) in enumerate(columns.items()):
        panels = axes[:, at]
        times = _times(agreement.log)
        for states, levels, residuals in zip(groups, panels[0:-1:2], panels[1::2], strict=True):
            _draw_levels(levels, residuals, rig, states, agreement, times)
            _shade(residuals, agreement, held_out if at == 0 else None, times)
        _draw_inputs(panels[-1], rig, agreement.log, times)
        panels[0].set_title(literal(heading), fontsize="medium")
        for panel in panels[1:]:
            panel.sharex(panels[0])
        for panel in panels:
            legend(panel)
    return figure


def _times(log: Log) -> list[Array]:
    """The log's own time, as `--from` counts it. A stretch after a restart is put after the one before it."""
    first = log.stretches[0].time
    times = [first - first[0] if first[0] > UNIX_TIME else first]
    for before, stretch in pairwise(log.stretches):
        length = np.ptp(before.time)
        gap = stretch.time[0] - before.time[-1]
        gap = min(gap, length) if gap > 0 else 0.02 * length
        times.append(stretch.time - stretch.time[0] + times[-1][-1] + gap)
    return times


def _stride(rows: int) -> int:
    return 1 + rows // _MOST_POINTS


def _joined(parts: Sequence[Array]) -> Array:
    """Stretches end to end and thinned, with a break in the line between them."""
    every = _stride(sum(map(len, parts)))
    return np.concatenate([np.concatenate([part[::every], np.full_like(part[:1], np.nan)]) for part in parts])


def _draw_levels(
    levels: Any, residuals: Any, rig: Rig, states: list[int], agreement: Agreement, times: list[Array]
) -> None:
    log = agreement.log
    scale, unit = level_scale(rig, states[0])
    time = _joined(times)
    logged = scale * _joined([stretch.levels for stretch in log.stretches])
    modelled = scale * _joined(agreement.readings)
    for state in states:
        name = rig.states[state]
        if state in log.measured:
            levels.plot(time, logged[:, state], color=colour(state), **dots(len(time)))
            levels.plot(time, modelled[:, state], color=colour(state), linewidth=1.1, label=literal(name))
            residuals.plot(time, (logged - modelled)[:, state], color=colour(state), **dots(len(time)))
        else:
            levels.plot(time, modelled[:, state], ":", color=colour(state), label=literal(f"{name}, hidden"))
    residuals.axhline(0, color="0.4", linewidth=0.6)
    levels.set_ylabel(literal(axis_label("Log (dots), model", unit)))
    residuals.set_ylabel(literal(axis_label("Log minus model", unit)))


def _shade(panel: Any, agreement: Agreement, held_out: Agreement | None, times: list[Array]) -> None:
    """Mark the rows that were held out, or else those that only set the starting levels."""
    shaded = held_out.scored if held_out else ~agreement.scored
    if shaded.any():
        every = _stride(len(shaded))
        panel.fill_between(
            np.concatenate(times)[::every],
            0,
            1,
            where=shaded[::every],
            transform=panel.get_xaxis_transform(),
            color="0.9",
            zorder=0,
            label=f"held out: {held_out.verdict}" if held_out else "sets the start",
        )


def _draw_inputs(panel: Any, rig: Rig, log: Log, times: list[Array]) -> None:
    inputs = _joined([stretch.inputs for stretch in log.stretches])
    for index, (name, unit) in enumerate(zip(rig.inputs, rig.input_units, strict=True)):
        label = literal(f"{name} ({unit})" if unit else name)
        panel.step(_joined(times), inputs[:, index], where="post", color=colour(index), linewidth=0.9, label=label)
    panel.set(ylabel="Input", xlabel="Time (s)")
