"""The stability margins of a closed loop, at one input at a time."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from tank_control.arrays import Array
from tank_control.linear.closed_loop import ClosedLoop
from tank_control.linear.systems import Complex


@dataclass(frozen=True)
class Margins:
    """Of one input's loop, with the others closed. None stands for no limit, or for no crossover."""

    gain_up: float | None  # the factors on that input's gain at which the loop turns unstable
    gain_down: float | None
    phase: float | None  # degrees
    delay: float | None  # s
    crossover: float | None  # rad/s
    peak_sensitivity: float


def margins(loop: ClosedLoop, index: int) -> Margins:
    """How much the gain, phase or delay of input `index` may change before a stable loop turns unstable.

    python-control finds the margins of a sampled loop from its polynomials, which lose their digits where the poles
    crowd around z = 1. Here the crossings are found on the frequency response itself.
    """
    grid = loop.frequencies()
    nyquist = grid[-1]
    grid[-1] = 0.9999 * nyquist  # L is real at half the sampling rate, which would hide a crossing just below it
    gains = loop.loop_gain(index, grid)

    def gain_at(frequency: float) -> Complex:
        return loop.loop_gain(index, np.array([frequency]))

    def crossings(measure: Callable[[Complex], Array]) -> list[float]:
        """The frequencies at which `measure` of L changes its sign."""
        values = measure(gains)
        return [
            brentq(lambda frequency: measure(gain_at(frequency))[0], grid[at], grid[at + 1], xtol=1e-300)
            for at in np.flatnonzero(values[:-1] * values[1:] < 0)
        ]

    real_gains = loop.loop_gain(index, np.array([0.0, *crossings(lambda gain: gain.imag), nyquist])).tolist()
    factors = [-1 / gain.real for gain in real_gains if 1e-7 < -gain.real < 1e7 and abs(gain.imag) < -1e-3 * gain.real]
    phases = {at: float(np.angle(-gain_at(at)[0])) for at in crossings(lambda gain: np.abs(gain) - 1)}
    crossover = min(phases, key=lambda at: abs(phases[at]), default=None)
    return Margins(
        gain_up=min((factor for factor in factors if factor > 1), default=None),
        gain_down=max((factor for factor in factors if factor < 1), default=None),
        phase=None if crossover is None else math.degrees(abs(phases[crossover])),
        delay=min((phase % math.tau / at for at, phase in phases.items()), default=None),
        crossover=crossover,
        peak_sensitivity=float(1 / np.abs(1 + np.append(gains, gain_at(nyquist))).min()),
    )
