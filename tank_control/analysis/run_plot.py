"""Figures of runs, drawn by matplotlib."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from tank_control.analysis.charts import TIME_LABEL, Panel, chart
from tank_control.analysis.figures import legend, literal, new_figure, save
from tank_control.analysis.runs import Source, gather
from tank_control.results.folder import RUN_PLOT
from tank_control.results.result import Result

_PATH_HEIGHT = 1.8  # of a panel over time


def plot(
    result: Source | Iterable[Source],
    path: str | Path | None = None,
    *,
    panels: Sequence[str] | None = None,
    start: float | None = None,
    end: float | None = None,
    overlay: bool = False,
) -> Figure:
    """The figure of one run or of several, which is also written to `path` if that is given.

    Args:
        result: Each a `Result`, a run folder, a bag, or an experiment to simulate.
        path: Ends in .png, .pdf or .svg.
        panels: Some of "levels", "errors", "inputs", "estimates", "disturbances" and "path".
        start: The first time that is shown, in s.
        end: The last.
        overlay: Add the closed-loop simulation of each recorded run.

    Example:
        >>> [axes.get_ylabel() for axes in plot("quanser_single_pi", panels=["errors", "inputs"], end=60).axes]
        ['Error (mm)', 'Input (V)']
    """
    runs = gather(result, overlay=overlay).all_results()
    figure = draw(chart(runs, panels, start=start, end=end), title_of(runs))
    if path is not None:
        save(figure, Path(path), RUN_PLOT)
    return figure


def title_of(runs: Mapping[str, Result]) -> str:
    """One run's label. Several are told apart by the legend."""
    return next(iter(runs)) if len(runs) == 1 else ""


def draw_run(result: Result) -> Figure:
    """The `run.png` of a run's folder."""
    return draw(chart({result.experiment.name: result}), result.experiment.name)


def draw(panels: Sequence[Panel], title: str = "") -> Figure:
    """The panels below one another. Those over time share their axis."""
    heights = [1.0 if panel.x_label == TIME_LABEL else _PATH_HEIGHT for panel in panels]
    figure, grid = new_figure(len(panels), title=title, share_time=False)
    grid[0, 0].get_gridspec().set_height_ratios(heights)
    figure.set_figheight(figure.get_figheight() * sum(heights) / len(heights))
    over_time = [axes for axes, panel in zip(grid[:, 0], panels, strict=True) if panel.x_label == TIME_LABEL]
    for axes, panel in zip(grid[:, 0], panels, strict=True):
        _draw_panel(axes, panel, name_marks=axes in over_time[:1])
        if axes in over_time[:-1]:
            axes.sharex(over_time[-1])
            axes.tick_params(labelbottom=False)
        else:
            axes.set_xlabel(literal(panel.x_label))
    return figure


def _draw_panel(axes: Any, panel: Panel, name_marks: bool) -> None:
    for line in panel.lines:
        axes.plot(
            line.x,
            line.y,
            color=line.colour,
            linestyle=line.dashes,
            linewidth=line.width,
            alpha=line.opacity,
            drawstyle="steps-post" if line.held else "default",
            label=literal(line.label),
        )
    for limit in panel.limits:
        style = {"color": limit.colour, "linestyle": limit.dashes, "linewidth": 0.8, "zorder": 1.8}
        axes.axhline(limit.places[0], label=literal(limit.label), **style)
    for mark in panel.marks:
        style = {"colors": mark.colour, "linestyles": mark.dashes, "linewidth": 0.9, "zorder": 1.8}
        label = literal(mark.label) if name_marks else None
        axes.vlines(mark.places, 0, 1, transform=axes.get_xaxis_transform(), label=label, **style)
    if panel.x_label == TIME_LABEL:
        axes.margins(x=0)
    axes.set_ylabel(literal(panel.y_label))
    legend(axes)
