"""The plots of a design. Each returns None where the design has nothing of its kind to show."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tank_control.analysis.design import Design
from tank_control.analysis.design_curves import MAX_SIGNALS
from tank_control.analysis.figures import legend, literal, new_figure
from tank_control.analysis.reachable import outline
from tank_control.arrays import Array
from tank_control.linear.systems import Complex
from tank_control.results.palette import colour
from tank_control.results.shown_units import axis_label, difference_scale, level_scale, range_scale

_GUIDE: dict[str, Any] = {"color": "0.4", "linewidth": 0.8}
_MARKER: dict[str, Any] = {"fillstyle": "none", "markersize": 9, "markeredgewidth": 1.6, "linestyle": "none"}
_FREQUENCY = "Frequency (rad/s)"
_LINES = ("-", "--", ":", "-.")


def _figure(name: str, title: str, rows: int = 1, columns: int = 1) -> tuple[Figure, Any]:
    figure, axes = new_figure(rows, columns, title=f"{name}: {title}", share_time=False)
    figure.set_size_inches(4.0 + 4.5 * columns, max(figure.get_figheight(), 4.6))
    return figure, axes


def _title(panel: Any, text: str) -> None:
    panel.set_title(literal(text), fontsize="medium")


def step_plot(design: Design) -> Figure:
    """The controlled levels after a step of each input or, in closed loop, with the inputs after a set point's."""
    rig = design.rig
    outputs = rig.outputs[:MAX_SIGNALS]
    inputs = rig.inputs[:MAX_SIGNALS]
    closed = design.curves.get("closed_loop_step")
    rows = max(len(outputs), len(inputs)) if closed else len(outputs)
    title = "step responses, nonlinear (solid) and linear (dashed)"
    figure, axes = _figure(design["name"], title, rows, 3 if closed else 1)
    level_scales = [difference_scale(rig, state) for state in rig.output_index.tolist()]
    input_scales = [range_scale(unit, size) for unit, size in zip(rig.input_units, rig.input_range, strict=True)]

    def draw(column: int, times: Array, response: Array, sources: list[str], is_linear: bool) -> None:
        names, scales = (inputs, input_scales) if column == 2 else (outputs, level_scales)
        for row, name in enumerate(names):
            scale, unit = scales[row]
            axes[row, column].set_ylabel(literal(axis_label(f"Change of {name}", unit)))
            for at, source in enumerate(sources):
                style = {"linestyle": "--", "linewidth": 1.1} if is_linear else {"label": literal(source)}
                axes[row, column].plot(times, scale * response[:, row, at], color=colour(at), **style)
        axes[len(names) - 1, column].set_xlabel("Time (s)")
        for unused in axes[len(names) :, column]:
            unused.set_visible(False)

    opened = design.curves["open_loop_step"]
    _title(axes[0, 0], "Open loop: a step of each input")
    sources = _steps_in_words(inputs, opened["sizes"], input_scales)
    for form in ("nonlinear", "linear"):
        draw(0, opened["times"], opened[form], sources, form == "linear")
    if closed:
        _title(axes[0, 1], "Closed loop: a step of each set point")
        _title(axes[0, 2], "Closed loop: the inputs")
        sources = _steps_in_words(outputs, closed["sizes"], level_scales)
        for form in filter(closed.get, ("nonlinear", "linear")):
            draw(1, closed[form]["times"], closed[form]["outputs"], sources, form == "linear")
            draw(2, closed[form]["times"], closed[form]["inputs"], sources, form == "linear")
    for panel in axes[0, :2]:
        if panel.get_legend_handles_labels()[0]:
            panel.legend(frameon=False, fontsize="small")
    return figure


def _steps_in_words(names: tuple[str, ...], sizes: Array, scales: list[tuple[float, str]]) -> list[str]:
    return [
        f"{name} {scale * size:+.3g} {unit}" for name, size, (scale, unit) in zip(names, sizes, scales, strict=False)
    ]


def bode_plot(design: Design) -> Figure:
    """The rig from each input to each controlled level, and the loop gain at each input."""
    rig = design.rig
    plant = design.curves["rig_response"]
    loop = design.curves.get("loop_response")
    figure, axes = _figure(design["name"], "Bode diagrams", 2, 2 if loop else 1)
    _title(axes[0, 0], "Rig, in SI units")
    for row, at in np.ndindex(plant["gain"].shape[1:]):
        label = literal(f"{rig.inputs[at]} to {rig.outputs[row]}")
        style = {"color": colour(at), "linestyle": _LINES[row % len(_LINES)], "label": label}
        _bode(axes[:, 0], plant["frequencies"], plant["gain"][:, row, at], **style)
    if loop:
        _title(axes[0, 1], "Loop gain at each input, the others closed")
        for name, gain in loop["loop_gain"].items():
            shade = colour(rig.inputs.index(name))
            width = _width(design, name)
            _bode(axes[:, 1], loop["frequencies"], gain, label=literal(name), color=shade, linewidth=width)
        axes[0, 1].axhline(0, **_GUIDE)
        axes[1, 1].axhline(-180, **_GUIDE)
    for magnitude, phase in axes.T:
        magnitude.set_ylabel("Magnitude (dB)")
        phase.set(ylabel="Phase (deg)", xlabel=_FREQUENCY)
        phase.set_ylim(bottom=max(phase.get_ylim()[0], -720))  # a delay's phase has no end
        legend(magnitude)
    return figure


def _width(design: Design, name: str) -> float:
    """Earlier inputs get wider lines, since on a symmetric rig the later ones lie on top of them."""
    inputs = design.rig.inputs
    return 1.4 + 2.0 * (len(inputs) - 1 - inputs.index(name)) / max(len(inputs) - 1, 1)


def _bode(panels: Any, frequencies: Array, gain: Complex, **style: Any) -> None:
    if np.abs(gain).min() > 0:
        phase = np.degrees(np.unwrap(np.angle(gain)))
        panels[0].semilogx(frequencies, _decibels(gain), **style)
        panels[1].semilogx(frequencies, phase - 360 * (phase[0] > 45), **style)


def _decibels(gain: Any) -> Any:
    return 20 * np.log10(np.maximum(np.abs(gain), 1e-300))


def nyquist_plot(design: Design) -> Figure | None:
    """The loop gain at each input, near the critical point."""
    loop = design.curves.get("loop_response")
    if not loop:
        return None
    figure, axes = _figure(design["name"], "Nyquist diagram at each input, the others closed")
    figure.set_size_inches(8.5, 6.0)
    panel = axes[0, 0]
    reach = 3.0
    for name, gain in loop["loop_gain"].items():
        shade = colour(design.rig.inputs.index(name))
        panel.plot(gain.real, gain.imag, color=shade, label=literal(name), linewidth=_width(design, name))
        panel.plot(gain.real, -gain.imag, "--", color=shade, linewidth=0.9)
        at = int(np.abs(np.abs(gain[:-1]) - min(1.5, np.abs(gain).max() / 2)).argmin())
        tail, head = ((point.real, point.imag) for point in gain[at : at + 2])
        panel.annotate("", head, tail, arrowprops={"arrowstyle": "-|>", "color": shade, "mutation_scale": 16})
        if gain_down := design["closed_loop"]["margins"].get(name, {}).get("gain_down"):
            reach = max(reach, min(1.2 / gain_down, 20.0))  # to show the whole loop around -1
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    panel.plot(circle.real, circle.imag, ":", label="|L| = 1", **_GUIDE)
    panel.plot(-1, 0, "+", color="black", label="-1", **_MARKER)
    panel.set(xlim=(-reach, 0.7 * reach), ylim=(-0.8 * reach, 0.8 * reach), aspect="equal")
    panel.set(xlabel="Real part", ylabel="Imaginary part")
    legend(panel)
    return figure


def sensitivity_plot(design: Design) -> Figure | None:
    """The singular values of S and T, and any functions of the controller's own."""
    loop = design.curves.get("loop_response")
    own = design.curves.get("controller_functions")
    if not (loop or own):
        return None
    figure, axes = _figure(design["name"], "sensitivity", 1, bool(loop) + bool(own))
    if loop:
        _title(axes[0, 0], f"Singular values of S and T, at the {loop['at']}")
        for at, name in enumerate("ST"):
            lines = axes[0, 0].semilogx(loop["frequencies"], _decibels(loop[name]), color=colour(at))
            lines[0].set_label(name)
    if own:
        _title(axes[0, -1], f"The design functions of {design['controller']['type']}")
        for at, name in enumerate(key for key in own if key != "frequencies"):
            axes[0, -1].semilogx(own["frequencies"], _decibels(own[name]), color=colour(at), label=literal(name))
    for panel in axes[0]:
        panel.axhline(0, **_GUIDE)
        panel.set(xlabel=_FREQUENCY, ylabel="Magnitude (dB)", ylim=(-50, max(panel.dataLim.y1, 0) + 5))
        legend(panel)
    return figure


def singular_value_plot(design: Design) -> Figure:
    """The rig's gain in its strongest and weakest directions, and those between."""
    plant = design.curves["rig_response"]
    figure, axes = _figure(design["name"], "singular values of the rig, in SI units")
    values = plant["singular_values"]
    for at, value in enumerate(values.T):
        if value.max() > 1e-12 * values.max():
            axes[0, 0].semilogx(plant["frequencies"], _decibels(value), color=colour(at), label=f"value {at + 1}")
    axes[0, 0].set(xlabel=_FREQUENCY, ylabel="Magnitude (dB)")
    legend(axes[0, 0])
    return figure


def root_locus_plot(design: Design) -> Figure | None:
    """Where the closed loop's poles go as one input's gain is scaled."""
    locus = design.curves.get("root_locus")
    if not (locus and design.loop):
        return None
    loops = list(locus["poles"].items())[:3]
    title = "root locus, for 0 to 100 times one input's gain"
    figure, axes = _figure(design["name"], title, 1, len(loops))
    designed = design.loop.poles
    for panel, (name, paths) in zip(axes[0], loops, strict=True):
        _title(panel, name)
        points = np.concatenate(paths)
        panel.plot(points.real, points.imag, ".", color=colour(5), markersize=3)
        panel.plot(paths[0].real, paths[0].imag, "x", color=colour(0), label="with no gain", **_MARKER)
        panel.plot(designed.real, designed.imag, "+", color=colour(1), label="as designed", **_MARKER)
        sizes = np.abs(np.append(designed, paths[0]))
        reach = 2.5 * sizes[sizes < 0.5 / design.loop.period].max(initial=0.0) or np.pi / design.loop.period
        _s_plane(panel, -reach, reach / 3, reach)
    legend(axes[0, -1])
    return figure


def _s_plane(panel: Any, left: float, right: float, height: float) -> None:
    panel.axvspan(0, right, color="0.95", zorder=0)
    panel.axvline(0, **_GUIDE)
    panel.set(xlim=(left, right), ylim=(-height, height), xlabel="Real part (1/s)", ylabel="Imaginary part (rad/s)")


def _fit_s_plane(panel: Any) -> None:
    """Show all that has been drawn, and the imaginary axis."""
    left, right = panel.get_xlim()
    right = max(right, 0.0) + 0.05 * abs(left)
    _s_plane(panel, left, right, max(panel.dataLim.y1 * 1.1, (right - left) / 5))


def _root_groups(figures: dict[str, Any]) -> list[tuple[str, list[list[float]], str]]:
    """The label, the roots and the marker of each kind that there is."""
    closed = figures.get("closed_loop") or {"poles": []}
    groups = [
        ("rig's poles", figures["poles"], "x"),
        ("rig's zeros", figures["zeros"], "o"),
        ("closed-loop poles", closed["poles"], "+"),
    ]
    return [group for group in groups if group[1]]


def pole_zero_plot(design: Design) -> Figure:
    """The rig's poles and zeros, and the closed loop's poles, in the s plane."""
    figure, axes = _figure(design["name"], "poles and zeros")
    panel = axes[0, 0]
    for at, (label, pairs, marker) in enumerate(_root_groups(design.figures)):
        panel.plot(*np.transpose(pairs), marker, label=label, color=colour(at), **_MARKER)
    _fit_s_plane(panel)
    legend(panel)
    return figure


def sweep_plot(name: str, rows: list[dict[str, Any]]) -> Figure:
    """The real parts of the poles and zeros, for each row of a sweep."""
    figure, axes = _figure(name, "poles and zeros over the sweep")
    figure.set_size_inches(11, min(2.2 + 0.35 * len(rows), 14))
    panel = axes[0, 0]
    labelled = set()
    for line, row in enumerate(rows):
        for label, pairs, marker in [] if "error" in row else _root_groups(row):
            style = {"color": colour("xo+".index(marker)), "label": None if label in labelled else label}
            panel.plot([real for real, _ in pairs], [line] * len(pairs), marker, **style, **_MARKER)
            labelled.add(label)
    left, right = panel.get_xlim()
    right = max(right, 0.0) + 0.05 * abs(left)
    panel.axvspan(0, right, color="0.95", zorder=0)
    panel.axvline(0, **_GUIDE)
    named = range(0, len(rows), 1 + len(rows) // 40)
    panel.set_yticks(named, [literal(rows[line]["label"][:70]) for line in named], fontsize="small")
    panel.set(xlim=(left, right), ylim=(len(rows) - 0.5, -0.5), xlabel="Real part (1/s)")
    legend(panel)
    return figure


def reachable_plot(design: Design) -> Figure:
    """The set itself for two controlled levels; otherwise the range of each."""
    rig = design.rig
    reachable = design["reachable"]
    figure, axes = _figure(design["name"], "set points that can be held")
    panel = axes[0, 0]
    factors, units = zip(*(level_scale(rig, state) for state in rig.output_index.tolist()), strict=True)
    scale = np.array(factors)
    names = [literal(axis_label(name, unit)) for name, unit in zip(rig.outputs, units, strict=True)]
    point = scale * design.model.state[rig.output_index]
    set_points = scale * np.reshape(design.figures.get("set_points", []), (-1, len(names)))
    fill = {"facecolor": colour(5) + "66", "edgecolor": colour(0), "label": "reachable"}
    if len(names) == 2:
        if reachable:
            panel.fill(*(scale * outline(rig, np.array(reachable["corners"]))).T, **fill)
        panel.plot(*point, "o", color=colour(1), label="operating point")
        if set_points.size:
            panel.plot(*set_points.T, "x", color=colour(2), label="set points")
        panel.set(xlabel=names[0], ylabel=names[1])
        figure.set_size_inches(7.5, 5.5)
    else:
        if reachable:
            lowest, highest = scale * np.array([reachable["lowest"], reachable["highest"]])
            panel.barh(range(len(names)), highest - lowest, 0.4, lowest, **fill)
        panel.plot(point, range(len(names)), "o", color=colour(1), label="operating point")
        if set_points.size:
            lines = np.tile(range(len(names)), len(set_points))
            panel.plot(set_points.ravel(), lines, "x", color=colour(2), label="set points")
        panel.set_yticks(range(len(names)), names)
        panel.set(xlabel="Set point", ylim=(len(names), -1))
    legend(panel)
    return figure
