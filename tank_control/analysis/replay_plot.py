"""The plot of what other settings would have commanded."""

from matplotlib.figure import Figure

from tank_control.analysis.figures import legend, literal
from tank_control.analysis.run_plot import draw_run
from tank_control.arrays import Array
from tank_control.results.palette import colour
from tank_control.results.sample import Columns


def draw_other(columns: Columns, rows: Array, recorded: Array, changes: str) -> Figure:
    """The plot of a run, with the `recorded` commands faint behind the new ones."""
    rig = columns.rig
    figure = draw_run(columns, rows, f"With {changes:.80}; the plant did not react to it")
    units = list(dict.fromkeys(rig.input_units))
    panels = figure.axes[-len(units) :]
    for at, (name, commands) in enumerate(zip(rig.inputs, recorded[:, columns.slices["input"]].T, strict=True)):
        panels[units.index(rig.input_units[at])].step(
            recorded[:, 0], commands, where="post", color=colour(at), alpha=0.3, linewidth=2.5, zorder=1,
            label=literal(f"{name}, recorded"),
        )  # fmt: skip
    for panel in panels:
        legend(panel)
    return figure
