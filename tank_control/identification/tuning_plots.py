"""Plots of the step test, the relay test and the frequency response."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from tank_control.analysis.figures import legend, literal, new_figure
from tank_control.identification.frequency_response import FrequencyResponse
from tank_control.identification.log import Log
from tank_control.identification.plots import dots
from tank_control.identification.relay_test import RelayTuning
from tank_control.identification.step_test import StepModel
from tank_control.identification.tuning_report import gain_unit
from tank_control.plants.rig import Rig
from tank_control.results.palette import colour
from tank_control.results.shown_units import level_scale


def draw_steps(rig: Rig, models: Sequence[StepModel]) -> Figure:
    """A panel for each input's step, with the levels that answered it."""
    inputs = list(dict.fromkeys(model.input for model in models))
    figure, axes = new_figure(len(inputs), share_time=False)
    for model in models:
        panel = axes[inputs.index(model.input), 0]
        state = rig.states.index(model.output)
        scale, unit = level_scale(rig, state)
        time = model.stretch.time - model.at
        panel.plot(time, scale * model.stretch.levels[:, state], color=colour(state), **dots(len(time)))
        panel.plot(time, scale * model.readings, color=colour(state), linewidth=1.1, label=literal(model.output))
        panel.set_xlabel(literal(f"Time from the step of {model.input} (s)"))
        panel.set_ylabel(literal(f"Log (dots), model ({unit})"))
        legend(panel)
    return figure


def draw_relay(rig: Rig, log: Log, tunings: Sequence[RelayTuning]) -> Figure:
    """A column for each loop: its level and its input, with the cycles that were used shaded."""
    figure, axes = new_figure(2, len(tunings))
    for tuning, (levels, inputs) in zip(tunings, axes.T, strict=True):
        state = rig.states.index(tuning.output)
        index = rig.inputs.index(tuning.input)
        scale, unit = level_scale(rig, state)
        for stretch in log.stretches:
            levels.plot(stretch.time, scale * stretch.levels[:, state], color=colour(state), linewidth=1.0)
            inputs.step(stretch.time, stretch.inputs[:, index], where="post", color=colour(index), linewidth=0.9)
        for panel in (levels, inputs):
            panel.axvspan(tuning.stretch.time[0], tuning.stretch.time[-1], color="0.93", zorder=0)
        gain = f"{tuning.ultimate_gain:.4g} {gain_unit(rig, tuning.input, tuning.output, inverse=True)}"
        title = f"Ku = {gain}, Tu = {tuning.ultimate_period:.4g} s, from the shaded cycles"
        levels.set_title(literal(title), fontsize="medium")
        levels.set_ylabel(literal(f"{tuning.output} ({unit})"))
        inputs.set_ylabel(literal(f"{tuning.input} ({rig.input_units[index]})"))
        inputs.set_xlabel("Time (s)")
    return figure


def draw_frequency_responses(rig: Rig, responses: Sequence[FrequencyResponse]) -> Figure:
    """A Bode plot for each input: the measured points with their 95 % intervals, on the model's curve."""
    inputs = list(dict.fromkeys(response.input for response in responses))
    figure, axes = new_figure(2, len(inputs), title="Measured (dots, with 95 % intervals) and the model (lines)")
    for response in responses:
        gains, phases = axes[:, inputs.index(response.input)]
        line = {"color": colour(rig.states.index(response.output)), "linewidth": 1.1}
        points = {**line, "marker": "o", "markersize": 4, "linestyle": "none"}
        gain = np.abs(response.measured)
        interval = 1.96 * response.error / np.sqrt(2)  # the error is shared by the gain and the phase
        label = f"{response.output} ({gain_unit(rig, response.input, response.output)})"
        gains.loglog(response.curve_frequency, np.abs(response.curve), label=literal(label), **line)
        gains.errorbar(response.frequency, gain, interval, **points)
        phases.semilogx(response.curve_frequency, response.curve_phase, **line)
        phases.errorbar(response.frequency, response.phase(response.measured), np.degrees(interval / gain), **points)
        gains.set_title(literal(f"From {response.input}"), fontsize="medium")
        gains.set_ylabel("Gain")
        phases.set(xlabel="Frequency (rad/s)", ylabel="Phase (degrees)")
        legend(gains)
    return figure
