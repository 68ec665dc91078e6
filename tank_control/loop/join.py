"""Pairing estimates with references by run and step, in whichever order they arrive."""

from typing import TypeVar

from tank_control.signals import Estimate, Reference, Signal

_WAITING = 16  # steps for which one of a pair waits for the other

_S = TypeVar("_S", bound=Signal)


class Join:
    """Gives a pair when its second half arrives, and again when the estimate of that step is repeated."""

    def __init__(self) -> None:
        self._estimates: dict[tuple[int, int], Estimate] = {}
        self._references: dict[tuple[int, int], Reference] = {}

    def add_estimate(self, estimate: Estimate) -> tuple[Estimate, Reference] | None:
        """The pair of this estimate's step, if its reference is here."""
        reference = self._references.get(_keep(self._estimates, estimate))
        return None if reference is None else (estimate, reference)

    def add_reference(self, reference: Reference) -> tuple[Estimate, Reference] | None:
        """The pair of this reference's step, if it completes one."""
        repeated = (reference.run, reference.step) in self._references
        estimate = self._estimates.get(_keep(self._references, reference))
        return None if estimate is None or repeated else (estimate, reference)


def _keep(waiting: dict[tuple[int, int], _S], signal: _S) -> tuple[int, int]:
    key = signal.run, signal.step
    waiting[key] = signal
    if len(waiting) > _WAITING:
        del waiting[next(iter(waiting))]
    return key
