"""Telling a plant that has started again from a second plant in the same namespace."""

import time
from dataclasses import dataclass

from tank_control.signals import Signal

_REMEMBERED = 8  # runs
_TOO_CLOSE = 3  # steps


@dataclass(slots=True)
class _Heard:
    step: int
    at: float


class Runs:
    """Follows the newest run. If an earlier one goes on as well, it keeps to the one that has run longer."""

    def __init__(self, silence: float) -> None:
        """A run that is not heard for `silence` seconds is over."""
        self._silence = silence
        self._heard: dict[int, _Heard] = {}
        self._followed: int | None = None
        self._ignored: set[int] = set()

    @property
    def contested(self) -> bool:
        """Whether a second plant is being ignored."""
        return any(map(self._alive, self._ignored))

    def admits(self, signal: Signal) -> bool:
        """Whether `signal` belongs to the run that is to be answered."""
        run = signal.run
        before = self._heard.pop(run, None)  # so that the runs stay in the order in which they were last heard
        self._heard[run] = _Heard(signal.step, time.monotonic())
        if run == self._followed:
            return True
        if len(self._heard) > _REMEMBERED:
            oldest = next(iter(self._heard))
            self._ignored.discard(oldest)
            del self._heard[oldest]
        goes_on = before is not None and signal.step >= before.step
        if goes_on and self._followed is not None and self._alive(self._followed):
            if run in self._ignored or not self._outranks(run, self._followed):
                self._ignored.add(run)
                return False
            self._ignored.add(self._followed)
        self._followed = run
        self._ignored.discard(run)
        return True

    def _outranks(self, run: int, other: int) -> bool:
        """Whether `run` has run longer. Where that is too close to tell, every node must still choose alike."""
        lead = self._heard[run].step - self._heard[other].step
        return lead > 0 if abs(lead) > _TOO_CLOSE else run < other

    def _alive(self, run: int) -> bool:
        return run in self._heard and time.monotonic() - self._heard[run].at <= self._silence
