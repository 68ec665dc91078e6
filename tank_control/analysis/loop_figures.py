"""What `design` says of a closed loop: poles, margins, bandwidth and sensitivity."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq

from tank_control.analysis.margins import margins
from tank_control.arrays import Array
from tank_control.linear.closed_loop import ClosedLoop
from tank_control.plants.rig import Rig

_THREE_DECIBELS = 10 ** (-3 / 20)


@dataclass(frozen=True)
class Sensitivities:
    """The singular values of S and T = I - S, indexed [frequency, value]."""

    at: str  # where the loop is opened: "outputs" or "inputs"
    S: Array
    T: Array


def sensitivities(rig: Rig, loop: ClosedLoop, frequencies: Array) -> Sensitivities:
    """At the outputs for a law that reads just those, and otherwise at the inputs.

    Signals whose units differ are taken as shares of their ranges.
    """
    read = [name for name, column in zip(rig.sensors, loop.Bn.T, strict=True) if column.any()]
    if sorted(read) == sorted(rig.outputs):
        at = "outputs"
        T = -loop.response(loop.Bn[:, [rig.sensors.index(name) for name in rig.outputs]], loop.C, frequencies)
        units = {rig.unit("difference", state) for state in rig.output_index.tolist()}
        sizes = rig.span[rig.output_index]
    else:
        at = "inputs"
        T = -loop.response(loop.Bd, loop.Cu, frequencies)
        units = set(rig.input_units)
        sizes = rig.input_range
    if len(units) > 1:
        T = T * sizes / sizes[:, None]
    S = np.eye(T.shape[1]) - T
    return Sensitivities(at, _singular_values(S), _singular_values(T))


def _singular_values(response: np.ndarray) -> Array:
    return np.linalg.svd(response, compute_uv=False).astype(float)


def bandwidth(loop: ClosedLoop, output: int) -> float | None:
    """Where the gain from a set point to its level first falls 3 dB below its steady value, in rad/s.

    None if it never does. python-control's own looks past half the sampling rate, and takes one loop only.
    """

    def gain(frequencies: Array) -> Array:
        return np.abs(loop.response(loop.Br[:, [output]], loop.C[[output]], frequencies)[:, 0, 0])

    grid = np.append(0.0, loop.frequencies())
    gains = gain(grid)
    threshold = _THREE_DECIBELS * gains[0]
    below = np.flatnonzero(gains < threshold)
    if not below.size:
        return None
    return float(brentq(lambda at: gain(np.array([at]))[0] - threshold, grid[below[0] - 1], grid[below[0]]))


def loop_figures(rig: Rig, loop: ClosedLoop) -> dict[str, Any]:
    """The `closed_loop` part of a design. An unstable loop has only its poles."""
    figures = {"stable": loop.stable, "poles": loop.poles, "sampled_poles": loop.sampled_poles}
    if not loop.stable:
        return figures | {"margins": {}, "bandwidth": {}, "sensitivity": None, "peak_input": None}
    peaks = sensitivities(rig, loop, loop.frequencies())
    return figures | {
        "margins": {name: asdict(margins(loop, at)) for at, name in enumerate(rig.inputs) if loop.Cu[at].any()},
        "bandwidth": {name: bandwidth(loop, at) for at, name in enumerate(rig.outputs)},
        "sensitivity": {"at": peaks.at, "peak_S": peaks.S.max(), "peak_T": peaks.T.max()},
        "peak_input": np.abs(loop.input_response(response_time(rig, loop))[1]).max(axis=0),
    }


def response_time(rig: Rig, loop: ClosedLoop) -> float:
    """Long enough for a stable loop to settle, or for an unstable one to show it, in s."""
    slowest = max(abs(float(loop.poles.real.max(initial=-1 / loop.period))), 0.02 / rig.time_scale)
    return max(5 / slowest, 10 * loop.period)
