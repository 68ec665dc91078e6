"""A quadratic program that depends on a few parameters, and what solves one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.signals import Status

_HUGE = 1e20  # solvers take numbers not far above this for infinity


@dataclass(frozen=True)
class Program:
    """Minimise z'H z / 2 + (F p)'z with low + shift p <= (z, A z) <= high + shift p, for parameters p.

    H is positive definite. A bound with a finite `price` is soft: passing it by s costs
    price s + square_price s^2 / 2.
    """

    H: Array
    F: Array
    A: Array
    low: Array
    high: Array
    shift: Array
    price: Array
    square_price: Array

    @cached_property
    def soft(self) -> Mask:
        """The bounds that may be passed."""
        return np.isfinite(self.price)

    @cached_property
    def equal(self) -> Mask:
        """The bounds that are equations."""
        return np.equal(self.low, self.high) & ~self.soft

    def scaled(self, cost: float) -> tuple["Program", Array]:
        """The same problem with its cost times `cost`, a unit diagonal in H and rows of unit length.

        Also gives what its unknowns must be multiplied by.
        """
        unit = 1 / np.sqrt(cost * self.H.diagonal())
        A = self.A * unit
        lengths = np.linalg.norm(A, axis=1)
        size = np.concatenate([unit, lengths])
        program = Program(
            cost * self.H * unit * unit[:, None], cost * self.F * unit[:, None], A / lengths[:, None],
            self.low / size, self.high / size, self.shift / size[:, None],
            cost * self.price * size, cost * self.square_price * size**2,
        )  # fmt: skip
        return program, unit


class Solver(ABC):
    """Solves one program again and again, each time starting from its last answer.

    Whatever a solver leaves behind after a failure is thrown away, so the next solve is as good as a first one.
    """

    def __init__(self, program: Program, max_iterations: int = 10_000) -> None:
        self.program, self.max_iterations = program, max_iterations
        self.iterations = 0  # of the last solve
        self._warm = False

    def reset(self) -> None:
        """Forget the last answer."""
        self._warm = False

    def solve(self, parameters: Array) -> tuple[Status, Array]:
        """How it went, and the unknowns, which mean nothing unless it went well."""
        program, status, z = self.program, Status.FAILED, parameters[:0]
        if parameters.dot(parameters) < _HUGE:
            shift = program.shift.dot(parameters)
            if not self._warm:
                self._begin()
            status, z = self._solve(program.F.dot(parameters), program.low + shift, program.high + shift)
            if status == Status.OK and not z.dot(z) < _HUGE**2:
                status = Status.FAILED
        self._warm = status == Status.OK
        return status, z

    @abstractmethod
    def _begin(self) -> None:
        """Set up a cold start."""

    @abstractmethod
    def _solve(self, f: Array, low: Array, high: Array) -> tuple[Status, Array]:
        """Solve for this linear cost and these bounds."""
