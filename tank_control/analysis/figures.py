"""The look that all plots share."""

import io
import math
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from tank_control.errors import InputError
from tank_control.files.kinds import mark_of
from tank_control.files.writing import write_bytes

_MAKER_KEYS = {"png": "Software", "pdf": "Creator", "svg": "Creator"}  # where each format's metadata names its maker
_LEGEND_ROWS = 11
# In inches:
_PLOT_WIDTH = 7.0
_HANDLE_WIDTH = 0.6
_LETTER_WIDTH = 0.065
_WIDEST = 60.0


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
    """A legend beside the panel, where it hides nothing. The figure grows wider for one of several columns."""
    labels = panel.get_legend_handles_labels()[1]
    if not labels:
        return
    columns = math.ceil(len(labels) / _LEGEND_ROWS)
    panel.legend(loc="upper left", bbox_to_anchor=(1.0, 1.0), frameon=False, fontsize="small", ncols=columns)
    needed = _PLOT_WIDTH + columns * (_HANDLE_WIDTH + _LETTER_WIDTH * max(map(len, labels)))
    panel.figure.set_figwidth(max(panel.figure.get_figwidth(), min(needed, _WIDEST)))


def render(figure: Figure, file_format: str, subject: str = "plot") -> bytes:
    """The figure as a file in a format such as "png", which `marked_kind(subject)` will recognise."""
    if file_format not in figure.canvas.get_supported_filetypes():
        raise InputError(f'".{file_format}" is not a format for plots. End the name in .png, .pdf or .svg.')
    metadata = {_MAKER_KEYS[file_format]: mark_of(subject)} if file_format in _MAKER_KEYS else None
    file = io.BytesIO()
    figure.savefig(file, format=file_format, metadata=metadata)
    return file.getvalue()


def save(figure: Figure, path: Path, subject: str = "plot") -> None:
    """Write a figure in the format that its name ends in, or as PNG if it has no ending."""
    if not path.suffix:
        path = path.with_suffix(".png")
    write_bytes(path, render(figure, path.suffix[1:].lower(), subject))
