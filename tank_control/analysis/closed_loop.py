"""The linear closed loop of a rig, an estimator and a controller, and its margins."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, matrix_balance, schur, solve_triangular
from scipy.optimize import brentq

from tank_control.arrays import Array
from tank_control.controllers.base import Controller
from tank_control.controllers.parts.law_inputs import disturbance_count
from tank_control.estimators.base import Estimator
from tank_control.estimators.linear_filters import LinearFilter
from tank_control.linear.model import LinearModel

Complex = NDArray[np.complex128]
_GRID = 500


@dataclass(frozen=True)
class Margins:
    """Of one input's loop, with the others closed. None stands for no limit, or for no crossover."""

    gain_up: float | None  # the factors on that input's gain at which the loop turns unstable
    gain_down: float | None
    phase: float | None  # degrees
    delay: float | None  # s
    crossover: float | None  # rad/s
    peak_sensitivity: float


class ClosedLoop:
    """s+ = A s + Br dr + Bd d, y = C s and du = Cu s + Du dr, where d is added to the input on its way to the rig."""

    def __init__(self, A: Array, Br: Array, Bd: Array, C: Array, Cu: Array, Du: Array, period: float) -> None:
        self.A, self.Br, self.Bd, self.C, self.Cu, self.Du, self.period = A, Br, Bd, C, Cu, Du, period
        balanced, (scale, _) = matrix_balance(A, permute=False, separate=True)
        self._triangle, basis = schur(balanced, output="complex")
        self._into, self._out = basis.conj().T @ (Bd / scale[:, None]), (Cu * scale) @ basis
        self.sampled_poles: Complex = np.sort_complex(np.linalg.eigvals(A).astype(complex))
        self.stable = bool(np.abs(self.sampled_poles).max() < 1 - 1e-12)

    @property
    def poles(self) -> Complex:
        """ln(z) / period of each pole, but for those that are gone in one step."""
        return np.sort_complex(np.log(self.sampled_poles[np.abs(self.sampled_poles) > 1e-7]) / self.period)

    def frequencies(self) -> Array:
        """From well below the slowest pole up to half the sampling rate, in rad/s."""
        top = math.pi / self.period
        slowest = max(float(np.abs(self.poles).min(initial=top)), 1e-9 * top)
        resonances = self.poles.imag[(self.poles.imag > slowest / 300) & (self.poles.imag < 0.999 * top)]
        return np.unique(np.concatenate([np.geomspace(slowest / 300, top, _GRID), resonances]))

    def loop_gain(self, pump: int, frequency: float) -> complex:
        """L of the loop that is opened at one input."""
        shifted = np.exp(1j * frequency * self.period) * np.eye(len(self.A)) - self._triangle
        returned = self._out[pump] @ solve_triangular(shifted, self._into[:, pump], check_finite=False)
        return complex(-returned / (1 + returned or 1e-300))

    def margins(self, pump: int) -> Margins:
        """How much one input's gain, phase or delay may change before a stable loop turns unstable."""
        grid = self.frequencies()
        gains = np.array([self.loop_gain(pump, frequency) for frequency in grid])

        def crossings(measure: Callable[[complex], float]) -> list[float]:
            values = np.array(
                [measure(gain) for gain in gains[:-1]] + [measure(self.loop_gain(pump, 0.9999 * grid[-1]))]
            )
            edges = np.append(grid[:-1], 0.9999 * grid[-1])
            return [
                brentq(
                    lambda frequency: measure(self.loop_gain(pump, frequency)), edges[at], edges[at + 1], xtol=1e-300
                )
                for at in np.flatnonzero(values[:-1] * values[1:] < 0)
            ]

        real = [self.loop_gain(pump, at) for at in (0.0, *crossings(lambda gain: gain.imag), grid[-1])]
        factors = [-1 / gain.real for gain in real if 1e-7 < -gain.real < 1e7 and abs(gain.imag) < -1e-3 * gain.real]
        phases = {at: float(np.angle(-self.loop_gain(pump, at))) for at in crossings(lambda gain: abs(gain) - 1)}
        crossover = min(phases, key=lambda at: abs(phases[at]), default=None)
        return Margins(
            gain_up=min((factor for factor in factors if factor > 1), default=None),
            gain_down=max((factor for factor in factors if factor < 1), default=None),
            phase=None if crossover is None else math.degrees(abs(phases[crossover])),
            delay=min((phase % math.tau / at for at, phase in phases.items()), default=None),
            crossover=crossover,
            peak_sensitivity=float(1 / np.abs(1 + gains).min()),
        )

    def step_response(self, duration: float) -> tuple[Array, Array]:
        """The times, and the outputs for a unit step of each set point, indexed [time, output, set point]."""
        n, outputs = self.Br.shape
        stride = max(1, math.ceil(duration / self.period / _GRID))
        jump = np.linalg.matrix_power(np.block([[self.A, self.Br], [np.zeros((outputs, n)), np.eye(outputs)]]), stride)
        states = [np.eye(n + outputs)[:, n:]]
        for _ in range(math.ceil(duration / self.period / stride)):
            states.append(jump @ states[-1])
        return np.arange(len(states), dtype=float) * stride * self.period, self.C @ np.array(states)[:, :n]


def close_loop(model: LinearModel, estimator: Estimator, controller: Controller) -> ClosedLoop | None:
    """The loop about the sampled `model`, or None where a part that matters has no linear form."""
    (n, inputs), outputs, sensors = model.B.shape, len(model.C), len(model.Cs)
    extra = disturbance_count(controller.rig, estimator.kind)
    if (law := controller.linear(estimator.kind)) is None:
        return None
    if np.vstack([law.B, law.D])[:, outputs : outputs + n + extra].any():
        if (seen := estimator.linear()) is None:
            return None
    else:
        width = sensors + inputs
        seen = LinearFilter(
            np.zeros((0, 0)), np.zeros((0, width)), np.zeros((n + extra, 0)), np.zeros((n + extra, width))
        )

    # Every signal below is a matrix that gives it from (rig's state, estimator's, controller's, set points).
    sizes = np.cumsum([n, len(seen.A), len(law.A), outputs])
    state, filtered, own, wanted = np.split(np.eye(sizes[-1]), sizes[:-1])
    readings = model.Cs @ state
    estimate = seen.C @ filtered + seen.D[:, :sensors] @ readings
    given = np.vstack([wanted, estimate, readings])
    command = law.C @ own + law.D @ given
    driving = np.vstack([model.B @ command, seen.B @ np.vstack([readings, command]), law.B @ given])
    A, Br = block_diag(model.A, seen.A, law.A).reshape(sizes[-2], -1) + driving[:, :-outputs], driving[:, -outputs:]
    Bd, C, Cu = state[:, :-outputs].T @ model.B, model.C @ state[:, :-outputs], command[:, :-outputs]
    # A state that nothing reads, such as a catch tank's level, is no part of the loop.
    heard = ((A != 0).sum(axis=0) > (np.diag(A) != 0)) | C.any(axis=0) | Cu.any(axis=0)
    return ClosedLoop(
        A[np.ix_(heard, heard)], Br[heard], Bd[heard], C[:, heard], Cu[:, heard], command[:, -outputs:], model.period
    )
