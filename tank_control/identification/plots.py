"""Plots of the model, the data and the residuals."""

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
from tank_control.identification.step_test import StepModel
from tank_control.plants.rig import Rig
from tank_control.results.palette import colour
from tank_control.results.shown_units import level_scale

_MOST_POINTS = 5000


def _dots(count: int) -> dict[str, Any]:
    """The style of logged values: the more there are, the smaller and fainter."""
    size, alpha = (7, 0.8) if count < 200 else (3, 0.45)
    return {"marker": ".", "markersize": size, "linestyle": "none", "alpha": alpha, "markeredgewidth": 0}


def _joined(parts: Sequence[Array], every: int) -> Array:
    """Stretches end to end, with a break in the line between them."""
    return np.concatenate([np.concatenate([part[::every], np.full_like(part[:1], np.nan)]) for part in parts])


def _times(comparison: Agreement) -> list[Array]:
    """Time from the first sample. A stretch after a restart is put after the one before it."""
    stretches = comparison.log.stretches
    times = [stretches[0].time - stretches[0].time[0]]
    for before, stretch in pairwise(stretches):
        gap = np.clip(stretch.time[0] - before.time[-1], 0.02 * np.ptp(before.time), np.ptp(before.time))
        times.append(stretch.time - stretch.time[0] + times[-1][-1] + gap)
    return times


def _draw(panels: Any, rig: Rig, comparison: Agreement, held_out: Agreement | None, title: str) -> None:
    log, (scale, unit) = comparison.log, level_scale(rig)
    every, times = 1 + len(log) // _MOST_POINTS, _times(comparison)
    time, logged = _joined(times, every), _joined([stretch.levels for stretch in log.stretches], every)
    modelled, inputs = _joined(comparison.readings, every), _joined([part.inputs for part in log.stretches], every)
    for at, name in enumerate(rig.states):
        if at in log.measured:
            panels[0].plot(time, scale * logged[:, at], color=colour(at), **_dots(len(time)))
            panels[0].plot(time, scale * modelled[:, at], color=colour(at), linewidth=1.1, label=literal(name))
            panels[1].plot(time, scale * (logged - modelled)[:, at], color=colour(at), **_dots(len(time)))
        else:
            panels[0].plot(time, scale * modelled[:, at], ":", color=colour(at), label=literal(f"{name}, hidden"))
    for at, name in enumerate(rig.inputs):
        label = literal(f"{name} ({rig.input_units[at]})")
        panels[2].step(time, inputs[:, at], where="post", color=colour(at), linewidth=0.9, label=label)
    shaded, label = (held_out.scored, "held out") if held_out else (~comparison.scored, "sets the start")
    if shaded.any():
        where = {"where": shaded[::every], "transform": panels[1].get_xaxis_transform()}
        panels[1].fill_between(np.concatenate(times)[::every], 0, 1, color="0.9", zorder=0, label=label, **where)
    panels[1].axhline(0, color="0.4", linewidth=0.6)
    panels[0].set_title(literal(f"{title}: {Path(log.source).name} ({comparison.verdict})"), fontsize="medium")
    panels[0].set_ylabel(f"Log (dots), model ({unit})")
    panels[1].set_ylabel(f"Log minus model ({unit})")
    panels[2].set(ylabel="Input", xlabel="Time (s)")
    for panel in panels:
        legend(panel)


def _figure(rig: Rig, comparisons: Mapping[str, Agreement], held_out: Agreement | None = None) -> Figure:
    figure, axes = new_figure(3, len(comparisons), share_time=False)
    figure.set_figwidth(max(9.0, 7.5 * len(comparisons)))
    for at, (title, comparison) in enumerate(comparisons.items()):
        for panel in axes[1:, at]:
            panel.sharex(axes[0, at])
        _draw(axes[:, at], rig, comparison, None if at else held_out, title)
    return figure


def draw_fit(fit: Fit) -> Figure:
    """Levels, residuals and inputs of the fitted log and, beside them, of the validation log."""
    validation = {"Validation": fit.validation} if fit.validation else {}
    return _figure(fit.rig, {"Fit": fit.fitted, **validation}, fit.held_out)


def draw_check(rig: Rig, comparison: Agreement) -> Figure:
    """Levels, residuals and inputs of a check."""
    return _figure(rig, {"Check": comparison})


def draw_steps(rig: Rig, models: Sequence[StepModel]) -> Figure:
    """A panel for each input's step, with the levels that answered it."""
    inputs, (scale, unit) = list(dict.fromkeys(model.input for model in models)), level_scale(rig)
    figure, axes = new_figure(len(inputs), share_time=False)
    for model in models:
        panel, at = axes[inputs.index(model.input), 0], rig.states.index(model.output)
        time = model.stretch.time - model.at
        panel.plot(time, scale * model.stretch.levels[:, at], color=colour(at), **_dots(len(time)))
        panel.plot(time, scale * model.readings, color=colour(at), linewidth=1.1, label=literal(model.output))
        panel.set(xlabel=literal(f"Time from the step of {model.input} (s)"), ylabel=f"Log (dots), model ({unit})")
        legend(panel)
    return figure
