"""The plots of a design: step responses, Bode diagrams, poles and zeros, and the reachable set."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tank_control.analysis.design import Design
from tank_control.analysis.figures import legend, literal, new_figure
from tank_control.analysis.reachable import outline
from tank_control.arrays import Array
from tank_control.results.palette import colour
from tank_control.results.shown_units import difference_scale, level_scale

_MOST_PANELS = 6
_POINTS = 400


def _figure(design: Design, rows: int, title: str, *, with_loop: bool = True) -> tuple[Figure, Any]:
    """A column for the rig, and one for the closed loop if there is one."""
    columns = 2 if with_loop and design.loop else 1
    figure, axes = new_figure(rows, columns, title=f"{design['name']}: {title}", share_time=False)
    figure.set_size_inches(4.0 + 4.5 * columns, max(figure.get_figheight(), 4.2))
    return figure, axes


def step_plot(design: Design) -> Figure:
    """Each controlled level after a step of each input, and of each set point."""
    rig, loop = design.rig, design.loop
    shown = rig.outputs[:_MOST_PANELS]
    figure, axes = _figure(design, len(shown), "linear step responses")
    scale, unit = difference_scale(rig)
    interval = 6 * rig.time_scale / _POINTS
    model = design.model.sampled(interval)
    states = [np.zeros(model.B.shape)]
    for _ in range(_POINTS):
        states.append(model.A @ states[-1] + model.B * rig.input_range / 10)
    columns = [(np.arange(len(states)) * interval, scale * model.C @ np.array(states), rig.inputs)]
    axes[0, 0].set_title("Open loop: a tenth of each input's range", fontsize="medium")
    if loop:
        # Long enough for a stable loop to settle, or for an unstable one to show it.
        slowest = max(abs(float(loop.poles.real.max(initial=-1 / loop.period))), 0.02 / rig.time_scale)
        columns.append((*loop.step_response(max(5 / slowest, 10 * loop.period)), rig.outputs))
        axes[0, 1].set_title("Closed loop: a unit step of each set point", fontsize="medium")
    for column, (time, response, sources) in enumerate(columns):
        for row, name in enumerate(shown):
            for at, source in enumerate(sources):
                axes[row, column].plot(time, response[:, row, at], color=colour(at), label=literal(f"from {source}"))
            axes[row, column].set_ylabel(literal(name if column else f"{name} ({unit})"))
        legend(axes[0, column])
        axes[-1, column].set_xlabel("Time (s)")
    return figure


def bode_plot(design: Design) -> Figure:
    """The rig from each input to each controlled level, and the loop gain at each input."""
    rig, model, loop = design.rig, design.model, design.loop
    figure, axes = _figure(design, 2, "Bode diagrams")
    corners = [size for pair in design["poles"] + design["zeros"] if (size := np.hypot(*pair))] or [1 / rig.time_scale]
    grid = np.geomspace(min(corners) / 30, max(corners) * 30, _POINTS)
    gains = np.array([model.C @ np.linalg.solve(1j * at * np.eye(len(model.A)) - model.A, model.B) for at in grid])
    for row, output in enumerate(rig.outputs[:_MOST_PANELS]):
        for at, name in enumerate(rig.inputs[:_MOST_PANELS]):
            style = {"color": colour(at), "linestyle": ("-", "--", ":", "-.")[row % 4]}
            _bode(axes[:, 0], grid, gains[:, row, at], label=literal(f"{name} to {output}"), **style)
    axes[0, 0].set_title("Rig, in SI units", fontsize="medium")
    if loop:
        grid = loop.frequencies()[:-1]
        for at, name in enumerate(rig.inputs[:_MOST_PANELS]):
            gain = loop.loop_gain(at, grid)
            _bode(axes[:, 1], grid, gain, label=literal(name), color=colour(at))
        axes[0, 1].set_title("Loop gain at each input, the others closed", fontsize="medium")
        for panel, critical in zip(axes[:, 1], (0, -180), strict=True):
            panel.axhline(critical, color="0.4", linewidth=0.8)
    for magnitude, phase in axes.T:
        magnitude.set_ylabel("Magnitude (dB)")
        phase.set(ylabel="Phase (deg)", xlabel="Frequency (rad/s)")
        legend(magnitude)
    return figure


def _bode(panels: Any, grid: Array, gain: Any, **style: Any) -> None:
    if np.abs(gain).min() > 0:
        phase = np.degrees(np.unwrap(np.angle(gain)))
        panels[0].semilogx(grid, 20 * np.log10(np.abs(gain)), **style)
        panels[1].semilogx(grid, phase - 360 * (phase[0] > 45), **style)


def pole_zero_plot(design: Design) -> Figure:
    """The rig's poles and zeros, and the closed loop's poles, in the s plane."""
    figure, axes = _figure(design, 1, "poles and zeros", with_loop=False)
    panel, closed = axes[0, 0], design.figures.get("closed_loop") or {"poles": []}
    groups = (("rig's poles", design["poles"], "x"), ("rig's zeros", design["zeros"], "o"))
    for at, (label, pairs, marker) in enumerate((*groups, ("closed-loop poles", closed["poles"], "+"))):
        if pairs:
            style = {"color": colour(at), "fillstyle": "none", "markersize": 9, "markeredgewidth": 1.6}
            panel.plot(*np.transpose(pairs), marker, label=label, **style)
    left, right = panel.get_xlim()
    right = max(right, 0.0) + 0.05 * abs(left)
    height = max(panel.get_ylim()[1], (right - left) / 5)
    panel.axvspan(0, right, color="0.95", zorder=0)
    panel.axvline(0, color="0.4", linewidth=0.8)
    panel.set(xlim=(left, right), ylim=(-height, height), xlabel="Real part (1/s)", ylabel="Imaginary part (rad/s)")
    legend(panel)
    return figure


def reachable_plot(design: Design) -> Figure:
    """The set itself for two controlled levels; otherwise the range of each."""
    rig, reachable = design.rig, design["reachable"]
    figure, axes = _figure(design, 1, "set points that can be held", with_loop=False)
    panel, (scale, unit) = axes[0, 0], level_scale(rig)
    point, names = scale * design.model.state[rig.output_index], [literal(name) for name in rig.outputs]
    fill = {"facecolor": colour(5) + "66", "edgecolor": colour(0), "label": "reachable"}
    if len(names) == 2:
        if reachable:
            panel.fill(*scale * outline(rig, np.array(reachable["corners"])).T, **fill)
        panel.plot(*point, "o", color=colour(1), label="operating point")
        if design.set_points:
            panel.plot(*scale * np.transpose(design.set_points), "x", color=colour(2), label="set points")
        panel.set(xlabel=f"{names[0]} ({unit})", ylabel=f"{names[1]} ({unit})")
        figure.set_size_inches(7.5, 5.5)
    else:
        if reachable:
            lowest, highest = scale * np.array([reachable["lowest"], reachable["highest"]])
            panel.barh(range(len(names)), highest - lowest, 0.4, lowest, **fill)
        panel.plot(point, range(len(names)), "o", color=colour(1), label="operating point")
        panel.set_yticks(range(len(names)), names)
        panel.set(xlabel=f"Set point ({unit})", ylim=(len(names), -1))
    legend(panel)
    return figure
