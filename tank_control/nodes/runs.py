"""Telling a plant that has started again from a second plant in the same namespace."""

import time
from dataclasses import dataclass

from tank_control.signals import Signal

_REMEMBERED = 8  # runs
_NECK_AND_NECK = 3  # steps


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
        run, followed = signal.run, self._followed
        before = self._heard.pop(run, None)
        self._heard[run] = _Heard(signal.step, time.monotonic())
        if run == followed:
            return True
        if len(self._heard) > _REMEMBERED:
            self._ignored.discard(oldest := next(iter(self._heard)))
            del self._heard[oldest]
        if before is not None and signal.step >= before.step and followed is not None and self._alive(followed):
            lead = signal.step - self._heard[followed].step
            if run in self._ignored or not (lead > 0 if abs(lead) > _NECK_AND_NECK else run < followed):
                self._ignored.add(run)
                return False
            self._ignored.add(followed)
        self._followed = run
        self._ignored.discard(run)
        return True

    def _alive(self, run: int) -> bool:
        return run in self._heard and time.monotonic() - self._heard[run].at <= self._silence
