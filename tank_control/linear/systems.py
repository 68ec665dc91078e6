"""Linear systems in state space, and the few ways in which loops are put together from them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from tank_control.arrays import Array

Complex = NDArray[np.complex128]


class StateSpace(Protocol):
    """Anything with the four matrices of z+ = A z + B w and y = C z + D w."""

    @property
    def A(self) -> Array: ...
    @property
    def B(self) -> Array: ...
    @property
    def C(self) -> Array: ...
    @property
    def D(self) -> Array: ...


@dataclass(frozen=True)
class System:
    """z+ = A z + B w and y = C z + D w. Where it is said to be continuous, z+ is dz/dt."""

    A: Array
    B: Array
    C: Array
    D: Array


def static_gain(D: Array) -> System:
    """The system y = D w, which has no state."""
    outputs, inputs = D.shape
    return System(np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0)), D)


def series(first: StateSpace, second: StateSpace) -> System:
    """`first` feeding `second`. The state is that of `first`, then that of `second`."""
    A = np.block([[first.A, np.zeros((len(first.A), len(second.A)))], [second.B @ first.C, second.A]])
    B = np.vstack([first.B, second.B @ first.D])
    C = np.hstack([second.D @ first.C, second.C])
    return System(A, B, C, second.D @ first.D)


def repeated(system: StateSpace, count: int) -> System:
    """`count` copies of a system, side by side."""
    copies = np.eye(count)
    return System(*(np.kron(copies, matrix).astype(float) for matrix in (system.A, system.B, system.C, system.D)))


def tustin(system: StateSpace, period: float) -> System:
    """A continuous system sampled by Tustin's rule, s = (2 / period) (z - 1) / (z + 1)."""
    identity = np.eye(len(system.A))
    half_step = system.A * period / 2
    inverse = np.linalg.inv(identity - half_step)
    B = inverse @ system.B * period
    return System(inverse @ (identity + half_step), B, system.C @ inverse, system.D + system.C @ B / 2)


def inverse_tustin(system: StateSpace, period: float) -> System:
    """The continuous system that `tustin` turns into this sampled one."""
    identity = np.eye(len(system.A))
    inverse = np.linalg.inv(identity + system.A)
    B = inverse @ system.B
    A = inverse @ (system.A - identity)
    return System(2 / period * A, 2 / period * B, 2 * system.C @ inverse, system.D - system.C @ B)


def selectors(*sizes: int) -> list[Array]:
    """For a vector with parts of these sizes, the matrix that picks each part out of it.

    >>> first, second = selectors(1, 2)
    >>> second.tolist()
    [[0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
    """
    ends = np.cumsum(sizes)
    return np.split(np.eye(ends[-1]), ends[:-1])


def frequency_response(system: StateSpace, points: Complex) -> Complex:
    """C (p I - A)^-1 B + D at each of the `points` s or z, indexed [point, output, input]."""
    identity = np.eye(len(system.A))
    return np.array([system.C @ np.linalg.solve(point * identity - system.A, system.B) + system.D for point in points])
