"""The envelope plot of Monte Carlo draws."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from tank_control.analysis.figures import legend, literal, new_figure
from tank_control.results.palette import colour
from tank_control.results.shown_units import error_scale, level_label, level_scale
from tank_control.simulation.draw_results import DrawResults


def draw_envelope(results: DrawResults) -> Figure:
    """Levels, errors and inputs over time. Light: all draws. Dark: the middle 80 %. Line: the median."""
    experiment = results.experiment
    envelope = results.envelope
    summary = results.summary
    rig = experiment.rig
    scale, _ = level_scale(rig)
    # Where each group of the envelope's signals begins
    first_input = len(rig.states)
    first_reference = first_input + len(rig.inputs)
    first_error = first_reference + len(rig.outputs)
    hidden = [at for at, name in enumerate(rig.states) if name not in (*rig.outputs, *rig.lag_states)]
    input_units = list(dict.fromkeys(rig.input_units))
    title = f"{experiment.name}: {summary['draws']} draws (median, middle 80 % and extremes)"
    figure, axes = new_figure(2 + bool(hidden) + len(input_units), title=title)
    levels, errors, *rest = axes[:, 0]
    time = np.arange(len(envelope.low)) * envelope.stretch * experiment.period

    def spread(panel: Any, signal: int, factor: float, shade: str, name: str) -> None:
        low, median, high = factor * np.percentile(envelope.paths[:, signal], [10, 50, 90], axis=1)
        style = {"color": shade, "linewidth": 0}
        panel.fill_between(
            time, factor * envelope.low[:, signal], factor * envelope.high[:, signal], alpha=0.15, **style
        )
        panel.fill_between(time, low, high, alpha=0.3, **style)
        panel.plot(time, median, color=shade, linewidth=1, label=literal(name))

    error_factor, error_unit = error_scale(summary["unit"])
    for at, tank in enumerate(rig.output_index):
        spread(levels, tank, scale, colour(tank), rig.states[tank])
        spread(errors, first_error + at, error_factor, colour(tank), rig.states[tank])
        reference = scale * np.median(envelope.paths[:, first_reference + at], axis=1)
        levels.step(time, reference, "--", where="post", color="0.2", linewidth=0.7, label=None if at else "set point")
    band = summary["band"] * error_factor
    errors.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(band)))
    errors.yaxis.set_major_formatter("{x:g}")
    for sign in (1, -1):
        errors.axhline(sign * band, color="0.2", linestyle=":", linewidth=0.8, label="band" if sign > 0 else None)
    errors.set_ylabel(f"Error ({error_unit})")
    quantity = level_label(rig)
    levels.set_ylabel(quantity)
    for tank in hidden:
        spread(rest[0], tank, scale, colour(tank), rig.states[tank])
        rest[0].set_ylabel(quantity)
    for at, name in enumerate(rig.inputs):
        panel = rest[bool(hidden) + input_units.index(rig.input_units[at])]
        spread(panel, first_input + at, 1.0, colour(at), name)
        panel.set_ylabel(literal(f"Input ({rig.input_units[at]})"))
    for panel in axes[:, 0]:
        legend(panel)
    axes[-1, 0].set_xlabel("Time (s)")
    return figure
