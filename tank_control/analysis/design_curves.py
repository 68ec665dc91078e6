"""The curves of a design, which its plots draw and its JSON holds.

The rig's responses come from python-control. The closed loop's come from `ClosedLoop`, which stays quick and
accurate with the hundreds of states of a long delay, and with poles that crowd around z = 1.
"""

import math
from typing import Any

import control
import numpy as np

from tank_control.analysis.loop_figures import response_time, sensitivities
from tank_control.arrays import Array
from tank_control.errors import InputError, RunError
from tank_control.experiments.experiment import Experiment
from tank_control.experiments.loading import change
from tank_control.linear.closed_loop import ClosedLoop
from tank_control.linear.model import LinearModel
from tank_control.linear.structure import growth_rate
from tank_control.loop.stability import loop_delay
from tank_control.plants.rig import Rig
from tank_control.references.channels import set_point_channels
from tank_control.simulation.offline import simulate
from tank_control.terminal import collected_warnings

MAX_SIGNALS = 6  # inputs, or controlled levels, that get curves
_POINTS = 300
_MAX_STEPS = 3000  # of a nonlinear closed-loop run
_MAX_LOCUS_STATES = 80


def rig_curves(rig: Rig, model: LinearModel, corners: list[float]) -> dict[str, Any]:
    """`corners` are the sizes of the rig's poles and zeros, in rad/s."""
    system = control.ss(model.A, model.B, model.C, 0)
    corners = corners or [1 / rig.time_scale]
    frequencies = np.geomspace(min(corners) / 30, max(corners) * 30, _POINTS)
    gains = system(1j * frequencies, squeeze=False).transpose(2, 0, 1)
    gains = gains * np.exp(-1j * frequencies * rig.delay)[:, None, None]
    return {
        "open_loop_step": _open_loop_step(rig, model, system),
        "rig_response": {
            "frequencies": frequencies,
            "gain": gains[:, :MAX_SIGNALS, :MAX_SIGNALS],
            "singular_values": np.linalg.svd(gains, compute_uv=False),
        },
    }


def _open_loop_step(rig: Rig, model: LinearModel, system: Any) -> dict[str, Any]:
    """Each input is moved by a tenth of its range. The responses are indexed [time, output, input]."""
    growth = growth_rate(model)
    duration = 2 / growth if growth else 6 * rig.time_scale
    times = np.linspace(0, duration, _POINTS)
    sizes = np.where(model.input + rig.input_range / 10 <= rig.input_max, 0.1, -0.1) * rig.input_range
    linear = control.step_response(system, times, squeeze=False).outputs.transpose(2, 0, 1) * sizes

    inputs = (model.input + np.diag(sizes))[:MAX_SIGNALS]
    path = [np.tile(model.state, (len(inputs), 1))]
    for _ in times[1:]:
        path.append(rig.advance(path[-1], inputs, times[1]))
    nonlinear = (np.array(path) - model.state)[..., rig.output_index].transpose(0, 2, 1)
    return {
        "times": times + rig.delay,
        "sizes": sizes[:MAX_SIGNALS],
        "linear": linear[:, :MAX_SIGNALS, :MAX_SIGNALS],
        "nonlinear": nonlinear[:, :MAX_SIGNALS],
    }


def closed_loop_step(experiment: Experiment, loop: ClosedLoop | None) -> dict[str, Any]:
    """Each set point is moved by about 5 % of its span. The responses are indexed [time, signal, set point]."""
    rig = experiment.rig
    sizes = set_point_channels(rig).small_amplitude[:MAX_SIGNALS]
    duration = response_time(rig, loop) if loop else 5 * rig.time_scale
    linear = None
    if loop:
        times, outputs = loop.step_response(duration)
        inputs = loop.input_response(duration)[1]
        shown = np.s_[:, :MAX_SIGNALS, :MAX_SIGNALS]
        linear = {"times": times, "outputs": outputs[shown] * sizes, "inputs": inputs[shown] * sizes}
    return {"sizes": sizes, "linear": linear, "nonlinear": _simulated_steps(experiment, sizes, duration)}


def _simulated_steps(experiment: Experiment, sizes: Array, duration: float) -> dict[str, Any] | None:
    """On the model itself, with its limits, its guard and the loop's delay, and with no noise or load."""
    rig = experiment.rig
    point = rig.nearest_point
    steps = min(math.ceil(duration / experiment.period), _MAX_STEPS)
    ideal = {"duration": steps * experiment.period, "simulation": {"delay": {"input": loop_delay(experiment)}}}
    runs = []
    for at, size in enumerate(sizes):
        set_point = point.state[rig.output_index] + size * np.eye(len(rig.outputs))[at]
        reference = {"type": "constant", "value": set_point, "project": False}
        try:
            with collected_warnings():  # those about the design have been given already
                runs.append(simulate(change(experiment, {**ideal, "reference": reference})))
        except (InputError, RunError):
            return None
    kept = np.s_[:: math.ceil(steps / _POINTS), :MAX_SIGNALS]
    return {
        "times": runs[0].time[kept[0]],
        "outputs": np.stack([(run.true - point.state)[:, rig.output_index] for run in runs], axis=-1)[kept],
        "inputs": np.stack([run.input - point.input for run in runs], axis=-1)[kept],
    }


def loop_curves(rig: Rig, loop: ClosedLoop) -> dict[str, Any]:
    """The loop gain and the root locus at each input with the others closed, and S and T."""
    frequencies = loop.frequencies()[:-1]
    used = [at for at in range(len(rig.inputs)) if loop.Cu[at].any()][:MAX_SIGNALS]
    functions = sensitivities(rig, loop, frequencies)
    curves: dict[str, Any] = {
        "loop_response": {
            "frequencies": frequencies,
            "loop_gain": {rig.inputs[at]: loop.loop_gain(at, frequencies) for at in used},
            "at": functions.at,
            "S": functions.S,
            "T": functions.T,
        }
    }
    if used and len(loop.A) <= _MAX_LOCUS_STATES:
        factors = np.append(0.0, np.geomspace(0.01, 100, 161))
        poles = {rig.inputs[at]: [loop.poles_with_gain(at, factor) for factor in factors] for at in used}
        curves["root_locus"] = {"factors": factors, "poles": poles}
    return curves
