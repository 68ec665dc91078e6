"""What the page knows of one rig from its topics: its settings, its latest signals, and their history."""

import csv
import io
import json
import time
from typing import Any, TypeVar

import numpy as np

from tank_control.arrays import Array
from tank_control.controllers import CONTROLLERS
from tank_control.dashboard.history import History, row_of
from tank_control.errors import InputError
from tank_control.experiments.experiment import Experiment
from tank_control.operator.reports import SILENCE
from tank_control.plants.rig import Rig
from tank_control.results.sample import Columns, Sample
from tank_control.signals import Command, Estimate, Measurement, Reference, Signal
from tank_control.simulation.schedule import Schedule

_MODEL_SOURCES = ("controller", "reference", "estimator", "hardware", "simulator")  # the first one there gives the rig
_OTHER_PLANT = {"simulator": "hardware", "hardware": "simulator"}
_INPUTS_SAFE = ("stopped", "timed_out", "waiting", "finished", "ended")  # states in which no command acts
_LONG_PERIOD = 2.0  # s; beyond it, the input that the last sample reports is too old to show

_S = TypeVar("_S", bound=Signal)


class Feed:
    """Takes whatever arrives on a rig's topics, in any order, and ignores what does not fit the rig."""

    def __init__(self) -> None:
        self.experiments: dict[str, Experiment] = {}  # by kind of node
        self.resolved: dict[str, dict[str, Any]] = {}  # likewise: settings by dotted key, derived ones included
        self.rig: Rig | None = None
        self.revision = 0  # counts the changes of any node's settings
        self.closed_loop: dict[str, Any] | None = None  # the `controller` section that last gave feedback
        self.reported_state: str | None = None  # from the plant's diagnostics, which are newer than its last sample
        self.problem = ""
        self.history = History()
        self.opened_at = time.monotonic()
        self._latest: dict[type[Signal], Any] = {}
        self._heard_at: dict[type[Signal], float] = {}  # on the monotonic clock

    def take_settings(self, node: str, experiment: str, resolved: str) -> None:
        """Take in a `Settings` message. Nothing that it names is imported or opened."""
        if node not in _MODEL_SOURCES:
            return
        try:
            parsed = Experiment.from_json(experiment)
            values = dict(json.loads(resolved or "{}"))
            parsed.simulation  # noqa: B018 (checked here, so that drawing never fails)
            self.history.space_for(parsed.rig, parsed.period)
        except (InputError, ValueError, TypeError) as error:
            self.problem = f"The {node}'s settings cannot be read: {error}"
            return
        self.problem = ""
        if self.rig is not None and layout(parsed.rig) != layout(self.rig):  # another rig has taken the namespace
            self.experiments.clear()
            self.resolved.clear()
            self.closed_loop = None
        self.experiments.pop(_OTHER_PLANT.get(node, ""), None)
        previous = self.experiments.get(node)
        if previous is None or previous.document != parsed.document:
            self.revision += 1
        if node == "controller":
            self._remember_closed_loop(parsed, previous)
        self.experiments[node] = parsed
        self.resolved[node] = values
        self.rig = self._model().rig

    def _remember_closed_loop(self, experiment: Experiment, previous: Experiment | None) -> None:
        if not is_open_loop(experiment.type_of("controller")):
            self.closed_loop = experiment.file.controller
        elif previous is not None and previous.name != experiment.name:
            self.closed_loop = None

    def _model(self) -> Experiment:
        return next(self.experiments[node] for node in _MODEL_SOURCES if node in self.experiments)

    @property
    def name(self) -> str:
        """The experiment's name; "" until a node has described it."""
        return self._model().name if self.experiments else ""

    @property
    def period(self) -> float:
        """The time between samples, in s; 0 until a node has described it."""
        return self._model().period if self.experiments else 0.0

    @property
    def controller_type(self) -> str:
        """The type of the controller; "" until it has described itself."""
        return str(self.resolved.get("controller", {}).get("controller.type", ""))

    @property
    def given_to_controller(self) -> dict[str, Any]:
        """The `controller` section as it was written, with nothing derived."""
        experiment = self.experiments.get("controller")
        return experiment.file.controller if experiment else {}

    @property
    def loop_is_open(self) -> bool:
        """Whether the controller ignores the measurements."""
        return is_open_loop(self.controller_type)

    def take_signal(self, signal: Signal) -> None:
        """Take in a message of the loop."""
        if isinstance(signal, Measurement):
            self._take_measurement(signal)
        else:
            self.history.add(signal)
        self._latest[type(signal)] = signal
        self._heard_at[type(signal)] = time.monotonic()

    def _take_measurement(self, measurement: Measurement) -> None:
        last: Measurement | None = self._latest.pop(Measurement, None)
        # Another program's plant may start again under the same run.
        if last is not None and (last.run != measurement.run or measurement.step < last.step):
            self.history.clear()
        if last is not None and last.run == measurement.run and measurement.step < last.step:
            self._latest.clear()
        self.history.add(measurement)
        for early in self._latest.values():  # topics are read in turn, so a step's answers can come first
            if early.step == measurement.step:
                self.history.add(early)

    def latest(self, kind: type[_S]) -> _S | None:
        """The newest signal of a kind, unless its node has fallen silent while the plant goes on."""
        signal: _S | None = self._latest.get(kind)
        measurement = self._latest.get(Measurement)
        if signal is None or measurement is None or signal.run != measurement.run:
            return None
        steps_behind = measurement.step - signal.step
        seconds_behind = self._heard_at[Measurement] - self._heard_at[kind]
        return signal if steps_behind <= 1 or seconds_behind <= SILENCE else None

    @property
    def state(self) -> str:
        """The plant's state: as it reports it or, for one that sends no diagnostics, by its measurements."""
        if self.reported_state is not None:
            return self.reported_state
        measurement = self.latest(Measurement)
        if measurement is None:
            return "unknown"
        period = measurement.time / measurement.step if measurement.step else self.period
        if time.monotonic() - self._heard_at[Measurement] > max(SILENCE, 3 * period):
            return "silent"
        return measurement.safety.name.lower()

    def inputs(self) -> Array:
        """What acts on the plant now, (inputs,); NaN where that is not known."""
        assert self.rig is not None
        rig = self.rig
        if self.state in _INPUTS_SAFE:
            return rig.safe_input.copy()
        measurement = self.latest(Measurement)
        command = self.latest(Command)
        acting = measurement.applied if measurement and self.state != "offline" else None
        if command and self.state == "running" and self.period > _LONG_PERIOD:
            acting = command.input
        if acting is None or len(acting) != len(rig.inputs):
            return np.full(len(rig.inputs), np.nan)
        return np.clip(acting, rig.input_min, rig.input_max)

    def now(self) -> dict[str, Array]:
        """The present `measured`, `estimate`, `reference` and `input`, with NaN for what is not known."""
        assert self.rig is not None
        columns = Columns(self.rig, simulated=False, disturbances=False)
        row = np.full(len(columns.names), np.nan)
        if (measurement := self.latest(Measurement)) is not None:
            row = row_of(columns, Sample(measurement, self.latest(Estimate), self.latest(Reference)))
        return {group: row[part] for group, part in columns.slices.items()} | {"input": self.inputs()}

    def table(self) -> tuple[list[str], Array]:
        """The history, with the columns of `run.csv` and then the estimated disturbances.

        Those are `disturbance.NAME`, and `earlier_disturbance.NAME` if an earlier estimator gave the other kind.
        """
        assert self.rig is not None
        columns = Columns(self.rig, simulated=False, disturbances=False)
        header = list(columns.names)
        rows = self.history.rows(columns)
        if len(rows):
            rows[-1, columns.slices["input"]] = self.inputs()
        groups = ("disturbance", "earlier_disturbance")
        for group, disturbances in zip(groups, self.history.disturbances(self.rig), strict=False):
            header += [f"{group}.{name}" for name in disturbances.names]
            rows = np.hstack([rows, disturbances.values])
        return header, rows

    def as_csv(self) -> str:
        """`table` as CSV. A name always has its group in front, so no cell can be a spreadsheet's formula."""
        header, rows = self.table()
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([header, *rows.tolist()])
        return text.getvalue()

    def prediction(self) -> tuple[Array, Array] | None:
        """The times and the states, (times, states), that the controller foresees; None unless it is obeyed."""
        command = self.latest(Command)
        if command is None or self.rig is None or self.state != "running":
            return None
        shape = (len(command.prediction_times), len(self.rig.states))
        if not command.prediction.size or command.prediction.size != shape[0] * shape[1]:
            return None
        states = np.clip(command.prediction.reshape(shape), self.rig.floor, self.rig.ceiling)
        return command.time + command.prediction_times, states

    def leaks(self) -> Array | None:
        """The simulator's listed disturbances that act now, (states,); None for another plant."""
        simulator = self.experiments.get("simulator")
        if simulator is None:
            return None
        measurement = self.latest(Measurement)
        schedule = Schedule(simulator.simulation, simulator.rig, simulator.period)
        return schedule.inflow(measurement.step if measurement else 0)


def is_open_loop(controller: str) -> bool:
    """Whether a type ignores the measurements. One that is named by an import path is never imported."""
    return controller in CONTROLLERS.names and CONTROLLERS.find(controller).open_loop


def layout(rig: Rig) -> tuple[tuple[str, ...], ...]:
    """The names and units that decide what the page shows, and what its fields mean."""
    return rig.states, rig.inputs, rig.sensors, rig.outputs, rig.input_units, rig.state_units
