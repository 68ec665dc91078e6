"""A rig's linear model about an equilibrium."""

from dataclasses import dataclass, replace

import numpy as np

from tank_control.arrays import Array


@dataclass(frozen=True)
class Equilibrium:
    """A state, and the input that holds it."""

    state: Array
    input: Array


@dataclass(frozen=True)
class LinearModel:
    """x' = A x + B du + E d, with x = state - `state`, du = input - `input` and d an extra inflow.

    `C` picks the controlled states and `Cs` the measured ones. With a `period`, x' is the next sample.
    """

    A: Array
    B: Array
    E: Array
    C: Array
    Cs: Array
    state: Array
    input: Array
    period: float = 0.0

    def sampled(self, period: float) -> "LinearModel":
        """The model under a zero-order hold."""
        A, held = zero_order_hold(self.A, np.hstack([self.B, self.E]), period)
        inputs = self.B.shape[1]
        return replace(self, A=A, B=held[:, :inputs].copy(), E=held[:, inputs:].copy(), period=period)


def zero_order_hold(A: Array, B: Array, period: float) -> tuple[Array, Array]:
    """Ad and Bd, from expm([[A, B], [0, 0]] period) = [[Ad, Bd], [0, I]]."""
    from scipy.linalg import expm  # a plant node never needs it

    n = len(A)
    # Columns differ by many decades (V, m^3/s, W), and expm's accuracy is relative to the largest.
    scale = np.abs(B).max(axis=0, initial=0.0) * period
    scale[scale == 0] = 1.0
    block = np.zeros((n + B.shape[1],) * 2)
    block[:n] = np.hstack([A, B / scale]) * period
    top = expm(block)[:n]
    return top[:, :n].copy(), top[:, n:] * scale
