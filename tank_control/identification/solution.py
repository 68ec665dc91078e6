"""A minimum of the simulation error, with what the log says of it."""

from dataclasses import dataclass

from tank_control.arrays import Array, Mask
from tank_control.identification.problem import Problem
from tank_control.identification.solving import Tick, descend, polish
from tank_control.identification.uncertainty import Information, reweigh

UNDETERMINED = 0.25
"""A standard deviation of `x` above this leaves a parameter undetermined."""
NEGLIGIBLE = 0.005
"""A change of `x` that is not worth a term of its own."""


@dataclass(frozen=True)
class Solution:
    """The unknowns, which of them were fitted, and what the log says of them."""

    x: Array
    free: Mask
    information: Information


def settle(problem: Problem, x: Array, free: Mask, tick: Tick) -> Solution:
    """The minimum near `x`, with each sensor weighted by its residuals."""
    reweigh(problem, x)
    x = descend(problem, x[None], free, tick)
    x = polish(problem, x, free, tick)
    reweigh(problem, x)
    return Solution(x, free, Information.at(problem, x))


def has_pattern(problem: Problem, solution: Solution) -> bool:
    """Whether the residuals are more than noise, and more than the error of the integration."""
    sizes = problem.noise[problem.state_of] / problem.rig.span[problem.state_of]
    return not solution.information.white and bool(sizes.max() > 1e-4)
