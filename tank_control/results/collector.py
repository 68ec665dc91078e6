"""Gathering a live loop's messages, in whichever order they come, into one sample a step."""

from collections.abc import Callable
from typing import Any

from tank_control.results.sample import Sample
from tank_control.signals import Command, Estimate, Measurement, Reference, Signal, TrueState

_FIELDS = {
    Measurement: "measurement",
    Estimate: "estimate",
    Reference: "reference",
    Command: "command",
    TrueState: "true",
}
_WAITING = 64  # steps for which a sample waits for a message that is missing


class Collector:
    """Passes on each sample once, in the order of the measurements. The first message of each kind counts."""

    def __init__(self, deliver: Callable[[Sample], None], simulated: bool) -> None:
        self._deliver = deliver
        self._simulated = simulated
        self._open: dict[tuple[int, int], Sample] = {}
        self._early: dict[tuple[int, int], dict[str, Any]] = {}  # messages that overtook their measurement
        self._newest: Sample | None = None

    def add(self, signal: Signal) -> None:
        """Take in a message of any of the loop's topics."""
        key = (signal.run, signal.step)
        name = _FIELDS[type(signal)]
        if isinstance(signal, Measurement):
            self._begin(key, signal)
        elif (sample := self._open.get(key)) is None:
            self._early.setdefault(key, {}).setdefault(name, signal)
            if len(self._early) > _WAITING:
                del self._early[next(iter(self._early))]
        elif getattr(sample, name) is None:
            setattr(sample, name, signal)
        while self._open:
            oldest = next(iter(self._open))
            if not self._is_whole(self._open[oldest]) and len(self._open) <= _WAITING:
                break
            self._deliver(self._open.pop(oldest))

    def _is_whole(self, sample: Sample) -> bool:
        outcome = sample.true if self._simulated else sample.acted
        return all(part is not None for part in (sample.estimate, sample.reference, sample.command, outcome))

    def _begin(self, key: tuple[int, int], measurement: Measurement) -> None:
        if (before := self._newest) is not None and before.measurement.run == measurement.run:
            if measurement.step <= before.measurement.step:
                return
            if measurement.step == before.measurement.step + 1:
                before.acted = measurement.applied
        self._newest = Sample(measurement, **self._early.pop(key, {}))
        self._open[key] = self._newest

    def close(self) -> None:
        """Pass on the samples that are still waiting."""
        samples = self._open.values()
        self._open = {}
        for sample in samples:
            self._deliver(sample)
