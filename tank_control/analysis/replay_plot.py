"""The plot of what other settings would have commanded."""

from dataclasses import replace

from matplotlib.figure import Figure

from tank_control.analysis.charts import chart
from tank_control.analysis.run_plot import draw
from tank_control.arrays import Array
from tank_control.results.result import Result


def draw_other(answered: Result, recorded_rows: Array, changes: str) -> Figure:
    """The plot of a run, with the recorded commands faint behind the new ones."""
    panels = chart({"": answered})
    recorded = {panel.y_label: panel.lines for panel in chart({"": replace(answered, rows=recorded_rows)})}
    for panel in panels:
        if panel.kind == "inputs":
            faint = recorded.get(panel.y_label, [])
            panel.lines[:0] = [replace(line, label=f"{line.label}, recorded", opacity=0.3, width=2.5) for line in faint]
    return draw(panels, f"With {changes:.80}; the plant did not react to it")
