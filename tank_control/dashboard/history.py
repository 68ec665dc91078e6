"""The recent past of one rig, of a bounded size: what the plots and the CSV file show."""

from collections import OrderedDict, deque
from dataclasses import dataclass, replace

import numpy as np

from tank_control.arrays import Array
from tank_control.plants.rig import Rig
from tank_control.results.sample import Columns, Sample
from tank_control.signals import DisturbanceKind, Measurement, Signal

ROWS = 400
_RECENT_ROWS = 100  # every step is kept for at least this long; older samples are thinned out to make room
_TIME_CONSTANTS = 12  # that the older samples cover at least


@dataclass(frozen=True)
class Disturbances:
    """The estimates of one kind of disturbance. `values` is (samples, names), with NaN where there was none."""

    kind: DisturbanceKind
    names: tuple[str, ...]
    values: Array


def row_of(columns: Columns, sample: Sample) -> Array:
    """A sample's row, with estimates kept to what is physically possible, and only inputs that acted."""
    row = np.array(columns.row(replace(sample, command=None)))
    estimate = columns.slices["estimate"]
    row[estimate] = np.clip(row[estimate], columns.rig.floor, columns.rig.ceiling)
    return row


class History:
    """The samples of one run."""

    def __init__(self) -> None:
        self._recent = OrderedDict[int, Sample]()
        self._older = deque[Sample](maxlen=ROWS - _RECENT_ROWS)
        self._stride = 1  # steps between older samples
        self._rows: dict[int, Array] = {}  # by step; each is kept until its sample changes
        self._rows_rig: Rig | None = None

    def space_for(self, rig: Rig, period: float) -> None:
        """Choose how far to thin out the older samples."""
        steps = _TIME_CONSTANTS * rig.time_scale / period
        self._stride = max(1, round(steps / (ROWS - _RECENT_ROWS)))

    def clear(self) -> None:
        """Forget the run."""
        self._recent.clear()
        self._older.clear()
        self._rows.clear()

    def add(self, signal: Signal) -> None:
        """Begin a sample with its measurement, or complete one with another message of its step."""
        if isinstance(signal, Measurement):
            self._begin(signal)
            return
        sample = self._recent.get(signal.step)
        if sample is not None and sample.measurement.run == signal.run:
            setattr(sample, type(signal).__name__.lower(), signal)
            self._rows.pop(signal.step, None)

    def _begin(self, measurement: Measurement) -> None:
        if measurement.step in self._recent:  # the plant repeats itself
            return
        if (previous := self._recent.get(measurement.step - 1)) is not None:
            previous.acted = measurement.applied
            self._rows.pop(measurement.step - 1, None)
        self._recent[measurement.step] = Sample(measurement)
        while len(self._older) + len(self._recent) > ROWS:
            step, sample = self._recent.popitem(last=False)
            if not self._older or step >= self._older[-1].measurement.step + self._stride:
                self._older.append(sample)

    def _samples(self) -> list[Sample]:
        return [*self._older, *self._recent.values()]

    def rows(self, columns: Columns) -> Array:
        """One row a sample, oldest first. The newest has no input yet."""
        cached = self._rows if columns.rig is self._rows_rig else {}
        self._rows_rig = columns.rig
        self._rows = {}
        for sample in self._samples():
            step = sample.measurement.step
            self._rows[step] = cached[step] if step in cached else row_of(columns, sample)
        return np.array(list(self._rows.values())).reshape(-1, len(columns.names))

    def disturbances(self, rig: Rig) -> list[Disturbances]:
        """Each kind of disturbance that an estimator has given, the latest kind first."""
        samples = self._samples()
        found: dict[DisturbanceKind, Disturbances] = {}
        for index in reversed(range(len(samples))):
            estimate = samples[index].estimate
            if estimate is None or estimate.disturbance_kind == DisturbanceKind.NONE:
                continue
            kind = estimate.disturbance_kind
            names = rig.sensors if kind == DisturbanceKind.OUTPUT else rig.states
            if len(estimate.disturbance) != len(names):
                continue
            if kind not in found:
                found[kind] = Disturbances(kind, names, np.full((len(samples), len(names)), np.nan))
            found[kind].values[index] = estimate.disturbance
        return list(found.values())
