"""The plot of one run."""

from pathlib import Path

from matplotlib.figure import Figure

from tank_control.analysis.figures import legend, literal, new_figure, save
from tank_control.arrays import Array
from tank_control.results.folder import RUN_PLOT
from tank_control.results.palette import colour
from tank_control.results.result import Result
from tank_control.results.sample import Columns
from tank_control.results.shown_units import level_label, level_scale


def plot(result: Result, path: str | Path | None = None) -> Figure:
    """The levels, set points and inputs of a run, also written to `path` if that is given."""
    figure = draw_run(result.columns, result.rows, result.experiment.name)
    if path is not None:
        save(figure, Path(path), RUN_PLOT)
    return figure


def draw_run(columns: Columns, rows: Array, title: str) -> Figure:
    """A panel for the controlled levels, one for the others if there are any, and one for each unit of input."""
    rig, time = columns.rig, rows[:, 0]
    groups = [names for names in (rig.outputs, [name for name in rig.states if name not in rig.outputs]) if names]
    input_units = list(dict.fromkeys(rig.input_units))
    figure, axes = new_figure(len(groups) + len(input_units), title=title)
    scale, _ = level_scale(rig)
    column = dict(zip(columns.names, rows.T, strict=True))
    for panel, names in zip(axes[:, 0], groups, strict=False):
        for name in names:
            shade, solid = colour(rig.states.index(name)), "true" if columns.simulated else "measured"
            if f"{solid}.{name}" in column:
                panel.plot(time, scale * column[f"{solid}.{name}"], color=shade, label=literal(name))
            if name not in rig.sensors:
                panel.plot(
                    time, scale * column[f"estimate.{name}"], ":", color=shade, label=literal(f"{name}, estimated")
                )
            elif columns.simulated:
                panel.plot(time, scale * column[f"measured.{name}"], color=shade, alpha=0.3, linewidth=0.6)
            if name in rig.outputs:
                style = {
                    "color": shade,
                    "linewidth": 1,
                    "drawstyle": "steps-post",
                    "label": literal(f"{name}, set point"),
                }
                panel.plot(time, scale * column[f"reference.{name}"], "--", **style)
        panel.set_ylabel(level_label(rig))
    for at, name in enumerate(rig.inputs):
        panel = axes[len(groups) + input_units.index(rig.input_units[at]), 0]
        panel.step(time, column[f"input.{name}"], where="post", color=colour(at), linewidth=1.1, label=literal(name))
        panel.set_ylabel(literal(f"Input ({rig.input_units[at]})"))
    for panel in axes[:, 0]:
        legend(panel)
    axes[-1, 0].set_xlabel("Time (s)")
    return figure
