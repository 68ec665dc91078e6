"""The simulated plant behind the safety rules: all of the simulator node but its topics and its clock."""

import logging
from collections.abc import Sequence

import numpy as np

from tank_control.arrays import Array, Mask
from tank_control.errors import InputError
from tank_control.experiments.experiment import Experiment
from tank_control.safety.supervisor import Supervisor
from tank_control.signals import Command, Measurement, SafetyState, TrueState
from tank_control.simulation.switches import FloatStop, FloatSwitches
from tank_control.simulation.true_plant import TruePlant

LIVE_SETTINGS = ("disturbances", "sensor_failures", "faults", "noise")

_log = logging.getLogger(__name__)


class Simulator:
    """Publish `measurement`, `offer` the commands that arrive, and `advance` to the next sample.

    A command that is taken before `advance` acts from the sample that is current.
    """

    def __init__(
        self, experiment: Experiment, run: int = 0, sender: str = "", draws: Sequence[int] | None = None
    ) -> None:
        self.experiment = experiment
        self.run = run
        self.sender = sender
        self.plant = plant = TruePlant(experiment, draws)
        self.supervisor = Supervisor(
            experiment.rig,
            experiment.simulated_safety,
            plant.period,
            run,
            plant.initial_input,
            plant.resolution,
            first_release=experiment.first_release,
        )
        self._float_stop = _float_stop_of(experiment, plant)
        self.tripped_switches: list[str] = []
        """The float switches that have stopped the plant since `rearm`."""
        self._stop_for_switches()
        self.measurement = self._sample(plant.initial_input, np.zeros(plant.initial_input.shape, dtype=bool))

    @property
    def open_switches(self) -> list[str]:
        """The float switches that the water holds open now."""
        return self._float_stop.switches.opened(self.plant.state) if self._float_stop else []

    def rearm(self) -> None:
        """Forget the failed sensors, and the switches that stopped the plant and have closed again."""
        self.supervisor.rearm()
        if self._float_stop:
            self._float_stop.rearm(self.plant.state)
            self.tripped_switches = self._float_stop.tripped

    def _stop_for_switches(self) -> None:
        if self._float_stop is None or self.plant.state.ndim > 1:  # a batch has no state that all its members share
            return
        for name in self._float_stop.tripped:
            if name not in self.tripped_switches:
                self.tripped_switches.append(name)
                self.supervisor.stopped = True
                self.supervisor.state = SafetyState.STOPPED
                time = self.plant.step * self.plant.period
                _log.warning("At %g s the switch %s has opened. The plant is stopped until resumed.", time, name)

    def retune(self, experiment: Experiment) -> None:
        """Take new `safety` settings and `LIVE_SETTINGS`. If it is refused, nothing changes."""
        old = self.experiment.simulation.as_dict()
        new = experiment.simulation.as_dict()
        safety = experiment.simulated_safety
        for key in old.keys() - LIVE_SETTINGS:
            if old[key] != new[key]:
                raise InputError("cannot change while the plant runs. Start it again.", key=f"simulation.{key}")
        self.plant.configure(experiment)
        self.supervisor.configure(safety)
        self.experiment = experiment

    def start_at(self, step: int, applied: Array) -> None:
        """Make the first sample that of `step`, as for a recording that begins in mid-run."""
        self.plant.step = step
        self.measurement = self._sample(applied, self.measurement.limited)

    def _sample(self, applied: Array, limited: Mask) -> Measurement:
        step = self.plant.step
        values = self.plant.read()
        self.supervisor.observe(step, values, applied)
        return Measurement(
            run=self.run,
            step=step,
            time=step * self.plant.period,
            sender=self.sender,
            values=values,
            applied=applied,
            safety=self.supervisor.state,
            limited=limited,
        )

    def offer(self, command: Command) -> str:
        """Take a command, or return why not."""
        return self.supervisor.offer(command, self.measurement.time)

    def advance(self) -> TrueState:
        """Go on to the next sample. Returns the truth about the step that is left behind."""
        sent = self.plant.quantise(self.supervisor.output(self.measurement.time, self.plant.period))
        limited = self.supervisor.limited
        truth = self.plant.advance(sent, self._float_stop)
        if self._float_stop:
            sent = self._float_stop.mean_sent(sent, truth.step)
            limited = limited | self._float_stop.holds(self.plant.step)
            self._stop_for_switches()
        truth.run = self.run
        truth.sender = self.sender
        self.measurement = self._sample(sent, limited)
        return truth


def _float_stop_of(experiment: Experiment, plant: TruePlant) -> FloatStop | None:
    """None unless a switch of the `hardware` section names its tank."""
    if not experiment.file.hardware.get("switches"):
        return None
    with experiment.blame(""):
        switches = FloatSwitches(experiment.hardware, plant.rig)
    return FloatStop(switches, experiment.rig.safe_input, plant.period, plant.state) if switches.names else None
