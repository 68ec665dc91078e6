"""A quadratic program that depends on a few parameters, and what solves one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tank_control.arrays import Array, Mask, empty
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
            H=cost * self.H * unit * unit[:, None],
            F=cost * self.F * unit[:, None],
            A=A / lengths[:, None],
            low=self.low / size,
            high=self.high / size,
            shift=self.shift / size[:, None],
            price=cost * self.price * size,
            square_price=cost * self.square_price * size**2,
        )
        return program, unit

    def standard_form(self) -> dict[str, Array]:
        """H, F, and the bounds as G z <= h + E p and, if some are equations, Aeq z = Eeq p + beq. All count as hard."""
        rows = np.vstack([np.eye(len(self.H)), self.A])
        upper = np.isfinite(self.high) & ~self.equal
        lower = np.isfinite(self.low) & ~self.equal
        matrices = {
            "H": self.H,
            "F": self.F,
            "G": np.vstack([rows[upper], -rows[lower]]),
            "h": np.concatenate([self.high[upper], -self.low[lower]]),
            "E": np.vstack([self.shift[upper], -self.shift[lower]]),
        }
        if self.equal.any():
            matrices |= {"Aeq": rows[self.equal], "beq": self.low[self.equal], "Eeq": self.shift[self.equal]}
        return matrices


class Solver(ABC):
    """Solves one program again and again, each time starting from its last answer.

    Whatever a solver leaves behind after a failure is thrown away, so the next solve is as good as a first one.
    """

    def __init__(self, program: Program, max_iterations: int = 10_000) -> None:
        self.program = program
        self.max_iterations = max_iterations
        self.iterations = 0  # of the last solve
        self._warm = False

    @property
    def at_bound(self) -> bool:
        """Whether an inequality is known to act on the last answer."""
        return False

    def reset(self) -> None:
        """Forget the last answer."""
        self._warm = False

    def solve(self, parameters: Array) -> tuple[Status, Array]:
        """How it went, and the unknowns, which mean nothing unless it went well."""
        program = self.program
        status = Status.FAILED
        z = empty()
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
