"""What the page knows of one rig: its settings, its latest signals, and a bounded history."""

import csv
import io
import json
import time
from collections import OrderedDict
from typing import Any, TypeVar

import numpy as np

from tank_control.arrays import Array
from tank_control.errors import InputError
from tank_control.experiments.experiment import Experiment
from tank_control.operator.reports import SILENCE
from tank_control.plants.rig import Rig
from tank_control.results.sample import Columns, Sample
from tank_control.signals import Command, DisturbanceKind, Estimate, Measurement, Reference, Signal
from tank_control.simulation.schedule import Schedule

ROWS = 400
_TIME_CONSTANTS = 12  # that the history covers at least; it keeps only every so many steps to do so
_MODEL_FROM = ("controller", "reference", "estimator", "hardware", "simulator")

_S = TypeVar("_S", bound=Signal)


class Feed:
    """Takes whatever arrives on a rig's topics, in any order, and ignores what does not fit the rig."""

    def __init__(self) -> None:
        self.experiments: dict[str, Experiment] = {}  # by kind of node
        self.resolved: dict[str, dict[str, Any]] = {}
        self.rig: Rig | None = None
        self.problem = ""
        self._latest: dict[type[Signal], Any] = {}
        self._heard_at: dict[type[Signal], float] = {}  # on the monotonic clock
        self._history = OrderedDict[int, Sample]()
        self._stride = 1
        self._rows: dict[int, list[float]] = {}  # of `table`, by step; each is kept until its sample changes
        self._rows_for: object = None  # the rig and the disturbance that they were made for

    def take_settings(self, node: str, experiment: str, resolved: str) -> None:
        """Take in a `Settings` message. Nothing that it names is imported or opened."""
        if node not in _MODEL_FROM:
            return
        try:
            read, values = Experiment.from_json(experiment), dict(json.loads(resolved or "{}"))
            stride = max(1, round(_TIME_CONSTANTS * read.rig.time_scale / ROWS / read.period))
            read.simulation  # noqa: B018 (checked here, so that drawing never fails)
        except (InputError, ValueError, TypeError) as error:
            self.problem = f"The {node}'s settings cannot be read: {error}"
            return
        self.problem = ""
        self.experiments.pop({"simulator": "hardware", "hardware": "simulator"}.get(node, ""), None)
        self.experiments[node], self.resolved[node] = read, values
        # Another rig has taken the namespace: what the old one's nodes said no longer holds.
        self.experiments = {kind: e for kind, e in self.experiments.items() if layout(e.rig) == layout(read.rig)}
        self.resolved = {kind: self.resolved[kind] for kind in self.experiments}
        self.rig = next(self.experiments[kind].rig for kind in _MODEL_FROM if kind in self.experiments)
        self._stride = stride

    def take_signal(self, signal: Signal) -> None:
        """Take in a message of the loop."""
        if isinstance(signal, Measurement):
            self._take_measurement(signal)
        self._latest[type(signal)], self._heard_at[type(signal)] = signal, time.monotonic()
        sample = self._history.get(signal.step)
        if sample is not None and sample.measurement.run == signal.run:
            setattr(sample, type(signal).__name__.lower(), signal)
            self._rows.pop(signal.step, None)

    def _take_measurement(self, measurement: Measurement) -> None:
        last: Measurement | None = self._latest.get(Measurement)
        # Another program's plant may start again under the same run.
        if last is not None and (last.run != measurement.run or measurement.step < last.step):
            self._history.clear()
            self._rows.clear()
            self._latest.clear()
        if (before := self._history.get(measurement.step - 1)) is not None:
            before.acted = measurement.applied
            self._rows.pop(measurement.step - 1, None)
        if not self._history or measurement.step >= next(reversed(self._history)) + self._stride:
            self._history[measurement.step] = sample = Sample(measurement)
            for early in self._latest.values():  # topics are read in turn, so a step's answers can come first
                if (early.run, early.step) == (measurement.run, measurement.step):
                    setattr(sample, type(early).__name__.lower(), early)
            if len(self._history) > ROWS:
                self._history.popitem(last=False)

    def latest(self, kind: type[_S]) -> _S | None:
        """The newest signal of a kind, unless its node has fallen silent while the plant goes on."""
        signal: _S | None = self._latest.get(kind)
        measurement = self._latest.get(Measurement)
        if signal is None or measurement is None or signal.run != measurement.run:
            return None
        behind = self._heard_at[Measurement] - self._heard_at[kind]
        return signal if measurement.step - signal.step <= 1 or behind <= SILENCE else None

    def plant_state(self) -> str:
        """The state by the measurements alone, for a plant that sends no diagnostics."""
        measurement = self.latest(Measurement)
        if measurement is None:
            return "unknown"
        period = measurement.time / measurement.step if measurement.step else 0.0
        if time.monotonic() - self._heard_at[Measurement] > max(SILENCE, 3 * period):
            return "silent"
        return measurement.safety.name.lower()

    def now(self) -> dict[str, Array]:
        """The latest values by group of columns, with NaN for what is not known. Inputs are those applied."""
        assert self.rig is not None
        columns, measurement = Columns(self.rig, simulated=False, disturbances=False), self.latest(Measurement)
        row = np.full(len(columns.names), np.nan)
        if measurement is not None:
            sample = Sample(measurement, self.latest(Estimate), self.latest(Reference), acted=measurement.applied)
            row = np.array(columns.row(sample))
        return {"time": row[:1], **{group: row[part] for group, part in columns.slices.items()}}

    def disturbed(self) -> tuple[DisturbanceKind, tuple[str, ...]]:
        """The kind of the estimated disturbance, and what it has one value for."""
        estimate = self.latest(Estimate)
        if estimate is None or self.rig is None or estimate.disturbance_kind == DisturbanceKind.NONE:
            return DisturbanceKind.NONE, ()
        kind = estimate.disturbance_kind
        return kind, self.rig.sensors if kind == DisturbanceKind.OUTPUT else self.rig.states

    def table(self) -> tuple[list[str], Array]:
        """The history, with the columns of `run.csv` and then `disturbance.TANK`."""
        assert self.rig is not None
        columns, (kind, names) = Columns(self.rig, simulated=False, disturbances=False), self.disturbed()
        if self._rows_for != (self.rig, kind):
            self._rows, self._rows_for = {}, (self.rig, kind)

        def row(sample: Sample) -> list[float]:
            estimate = sample.estimate
            fits = estimate and estimate.disturbance_kind == kind and len(estimate.disturbance) == len(names)
            return columns.row(sample) + (estimate.disturbance.tolist() if estimate and fits else [np.nan] * len(names))

        header = [*columns.names, *(f"disturbance.{name}" for name in names)]
        self._rows = {step: self._rows.get(step) or row(sample) for step, sample in self._history.items()}
        return header, np.array(list(self._rows.values())).reshape(-1, len(header))

    def as_csv(self) -> str:
        """`table` as CSV. A name always has its group in front, so no cell can be a spreadsheet's formula."""
        (header, rows), text = self.table(), io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([header, *rows.tolist()])
        return text.getvalue()

    def prediction(self) -> tuple[Array, Array] | None:
        """The times and states of the path that the controller foresees."""
        command = self.latest(Command)
        if command is None or self.rig is None or not command.prediction.size:
            return None
        shape = len(command.prediction_times), len(self.rig.states)
        fits = command.prediction.size == shape[0] * shape[1]
        return (command.time + command.prediction_times, command.prediction.reshape(shape)) if fits else None

    def leaks(self) -> Array | None:
        """The simulator's listed disturbances that act now; None for another plant."""
        simulator, measurement = self.experiments.get("simulator"), self.latest(Measurement)
        if simulator is None:
            return None
        schedule = Schedule(simulator.simulation, simulator.rig, simulator.period)
        return schedule.inflow(measurement.step if measurement else 0)


def layout(rig: Rig) -> tuple[tuple[str, ...], ...]:
    """The names and units that decide what the page shows, and what its fields mean."""
    return rig.states, rig.inputs, rig.sensors, rig.outputs, tuple(rig.input_units)
