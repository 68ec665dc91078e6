"""The look that all plots share."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from tank_control.files.writing import writing


def literal(text: str) -> str:
    """A user's name as a label: never mathematics, and never hidden for its leading underscore."""
    return ("\u200b" if text.startswith("_") else "") + text.replace("$", r"\$")


def new_figure(rows: int, columns: int = 1, *, title: str = "", share_time: bool = True) -> tuple[Figure, Any]:
    """A figure that needs no display, and its axes as an array of `rows` by `columns`."""
    figure = Figure(figsize=(9.0 if columns == 1 else 5.0 * columns, 0.8 + 2.3 * rows), dpi=110, layout="constrained")
    axes = figure.subplots(rows, columns, sharex=share_time, squeeze=False)
    for panel in axes.flat:
        panel.grid(color="0.92")
        panel.spines[["top", "right"]].set_visible(False)
        panel.ticklabel_format(useOffset=False)
    if title:
        figure.suptitle(literal(title))
    return figure, axes


def legend(panel: Any) -> None:
    """A legend beside the panel, where it hides nothing; none where it would be a wall of names."""
    if 0 < len(panel.get_legend_handles_labels()[0]) <= 12:
        panel.legend(loc="upper left", bbox_to_anchor=(1.0, 1.0), frameon=False, fontsize="small")


def save(figure: Figure, path: Path) -> None:
    """Write a figure, in the format that the name ends in."""
    with writing(path):
        figure.savefig(path)
