"""The robustness check that a derived tuning has to pass."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from tank_control.linear.closed_loop import ClosedLoop
from tank_control.linear.delays import sampled_with_delay
from tank_control.linear.model import LinearModel
from tank_control.linear.structure import moved, restricted
from tank_control.linear.systems import Complex, StateSpace

SLOWER = (1.0, 1.5, 2.0, 3.0, 5.0, 7.0, 10.0, 15.0, 20.0, 30.0, 50.0, 100.0, 200.0, 500.0, 1000.0)
"""The factors by which a first guess at a tuning is slowed down, until it passes."""

_MIN_DAMPING = 0.25
_MAX_DELAY_STATES = 24  # hundreds of loops are closed, so a long delay is approximated

_T = TypeVar("_T")


@dataclass(frozen=True)
class Verdict:
    """How a law does on the model and on plants around it."""

    decay: float  # of the slowest mode on the worst of them, in 1/s; negative if it grows
    damping: float  # the least damping ratio on the model

    @property
    def passes(self) -> bool:
        """Stable on all, and well damped on the model."""
        return self.decay > 0 and self.damping >= _MIN_DAMPING


class RobustnessCheck:
    """Closes the loop on the model, and on plants with other gains, other time constants and a period's more delay.

    The law is given the true state. States that no input moves are left out.
    """

    def __init__(self, model: LinearModel, period: float, delay: float = 0.0) -> None:
        self._period = period
        self._delay = delay
        kept = moved(model)
        model = restricted(model, kept)
        model = replace(model, Cs=np.vstack([np.eye(len(kept))[:, kept], model.Cs]))

        def plant(gain: float = 1.0, speed: float = 1.0, later: float = 0.0) -> LinearModel:
            changed = replace(model, A=speed * model.A, B=gain * model.B)
            most = max(_MAX_DELAY_STATES, model.B.shape[1])
            return sampled_with_delay(changed, period, delay + later, most)

        self._nominal = plant()
        self._others = [plant(gain=1.5, later=period), plant(gain=0.6), plant(speed=0.7), plant(speed=1.4)]

    def _poles(self, plant: LinearModel, law: StateSpace) -> Complex:
        """The closed loop's poles in 1/s. One that is gone in a step counts as very fast."""
        roots = ClosedLoop(plant, law).sampled_poles
        poles: Complex = np.log(np.where(np.abs(roots) > 1e-6, roots, 1e-6)).astype(complex) / self._period
        return poles

    def verdict(self, law: StateSpace) -> Verdict:
        """The worst decay, and the model's least damping, for a `LinearLaw` with no disturbance estimate."""
        poles = self._poles(self._nominal, law)
        growth = max(poles.real.max(), *(self._poles(plant, law).real.max() for plant in self._others))
        # A delay brings a chain of poles with little damping, which are gone within that delay.
        lasting = poles[poles.real * self._delay > -1]
        damping = (-lasting.real / np.maximum(np.abs(lasting), 1e-300)).min(initial=1.0)
        return Verdict(float(-growth) - 1e-12 / self._period, float(damping))

    def first_passing(self, tunings: Iterable[_T], law: Callable[[_T], StateSpace]) -> tuple[_T, Verdict]:
        """The first tuning that passes or, if none does, the one that settles soonest."""
        tried = []
        for tuning in tunings:
            verdict = self.verdict(law(tuning))
            if verdict.passes:
                return tuning, verdict
            tried.append((tuning, verdict))
        return max(tried, key=lambda pair: pair[1].decay)
