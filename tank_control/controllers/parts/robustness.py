"""The test that a derived tuning has to pass, and the warning for a given one that is unstable."""

import logging
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from tank_control.arrays import Array
from tank_control.controllers.base import LinearLaw
from tank_control.linear.model import LinearModel
from tank_control.linear.structure import moved, restricted

SLOWER = (1.0, 1.5, 2.0, 3.0, 5.0, 7.0, 10.0, 15.0, 20.0, 30.0, 50.0, 100.0, 200.0, 500.0, 1000.0)
_LEAST_DAMPING = 0.25

_T = TypeVar("_T")
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Verdict:
    """How a law does on the model and on plants around it."""

    decay: float  # of the slowest mode on the worst of them, in 1/s; negative if it grows
    damping: float  # the least damping ratio on the model

    @property
    def passes(self) -> bool:
        """Stable on all, and well damped on the model."""
        return self.decay > 0 and self.damping >= _LEAST_DAMPING


class Trial:
    """Closes the loop on the model, and on plants with other gains, other time constants and a period's delay.

    The law is given the true state. Levels that it neither moves nor sees are left out.
    """

    def __init__(self, model: LinearModel, period: float) -> None:
        self._period, self._outputs, self._sensors = period, len(model.C), len(model.Cs)
        self._keep = moved(model)
        self._model = model = restricted(model, self._keep)
        self._nominal = model.sampled(period)
        self._others = [(self._nominal, 1.5, True), (self._nominal, 0.6, False)]
        self._others += [(replace(model, A=model.A * factor).sampled(period), 1.0, False) for factor in (0.7, 1.4)]

    def poles(self, law: LinearLaw, plant: LinearModel | None = None, gain: float = 1.0, late: bool = False) -> Array:
        """The closed loop's poles, as continuous-time rates."""
        plant = plant or self._nominal
        seen = np.vstack([np.zeros((self._outputs, len(plant.A))), np.eye(len(self._keep))[:, self._keep], plant.Cs])
        B, feedback, (n, inputs), own = gain * plant.B, law.D @ seen, plant.B.shape, len(law.A)
        if late:
            loop = np.block([
                [plant.A, np.zeros((n, own)), B],
                [law.B @ seen, law.A, np.zeros((own, inputs))],
                [feedback, law.C, np.zeros((inputs, inputs))],
            ])  # fmt: skip
        else:
            loop = np.block([[plant.A + B @ feedback, B @ law.C], [law.B @ seen, law.A]])
        # A level that nothing reads, such as a catch tank's, does what it does whatever the tuning.
        heard = (loop != 0).sum(axis=0) > (np.diag(loop) != 0)
        heard[:n] |= plant.C.any(axis=0)
        roots = np.linalg.eigvals(loop[np.ix_(heard, heard)]).astype(complex)
        rates: Array = np.log(np.where(np.abs(roots) > 1e-6, roots, 1e-6)) / self._period
        return rates

    def verdict(self, law: LinearLaw) -> Verdict:
        """The worst decay and the model's least damping."""
        poles = self.poles(law)
        decay = -max(rates.real.max() for rates in (poles, *(self.poles(law, *other) for other in self._others)))
        damping = (-poles.real / np.maximum(np.abs(poles), 1e-300)).min()
        return Verdict(float(decay) - 1e-12 / self._period, float(damping))

    def first_sound(self, tunings: Iterable[_T], law: Callable[[_T], LinearLaw]) -> tuple[_T, Verdict]:
        """The first tuning that passes or, if none does, the one that settles soonest."""
        tried = []
        for tuning in tunings:
            if (verdict := self.verdict(law(tuning))).passes:
                return tuning, verdict
            tried.append((tuning, verdict))
        return max(tried, key=lambda pair: pair[1].decay)

    def warn_if_unstable(self, law: LinearLaw, mend: str) -> None:
        """An unstable tuning is allowed, since watching it fail is a lesson, but never silently."""
        if (growth := float(self.poles(law).real.max())) > 1e-9 / self._period:
            _log.warning("The loop is unstable with this tuning: errors double every %.3g s. %s",
                         math.log(2) / growth, mend)  # fmt: skip
