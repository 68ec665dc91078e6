"""The hardware node: a real rig behind the safety rules, as a lifecycle node."""

import contextlib
import signal
import sys
import threading
from functools import partial
from typing import Any

from rclpy.lifecycle import LifecycleNodeMixin, TransitionCallbackReturn

from tank_control.errors import InputError, RunError
from tank_control.experiments.experiment import Experiment
from tank_control.hardware.plant import HardwarePlant
from tank_control.hardware.port import SerialPort
from tank_control.hardware.sampler import Sampler
from tank_control.nodes.plant import PlantNode
from tank_control.ros.diagnostics import ERROR, WARN, Health
from tank_control.ros.parameters import Option
from tank_control.ros.process import run_node
from tank_control.safety.supervisor import Supervisor
from tank_control.signals import Command, Measurement, SafetyState, new_run

_WATCH = 0.2  # s between looks at whether the sampler lives


class HardwareNode(LifecycleNodeMixin, PlantNode):
    """Configuring opens the port, and activating lets the pumps run. In every other state they are off."""

    sections = ("safety", "hardware")
    options = PlantNode.options | {"autostart": Option(True, "Configure and activate without being told to.")}

    def __init__(self, **options: Any) -> None:
        PlantNode.__init__(self, "hardware", **options)
        LifecycleNodeMixin.__init__(self)
        if not isinstance(self.option("autostart"), bool):
            raise InputError(f"is {self.option('autostart')!r}, but must be true or false.", key="autostart")
        self._service_change_state.callback = partial(_refuse_impossible, self._service_change_state.callback)
        self._sampler: Sampler | None = None
        self._active, self._overruns = False, 0
        self._build(self.experiment)
        self.open()
        self.create_timer(_WATCH, self._watch)
        if self.option("autostart"):
            self._connect()  # here, because a transition would swallow the reason for a failure
            self.trigger_configure()

    def _build(self, experiment: Experiment) -> None:
        rig, settings, safety = experiment.rig, experiment.hardware, experiment.safety
        port = SerialPort(settings)
        with experiment.blame(""):
            self._plant = HardwarePlant(rig, settings, safety, experiment.period, self.run, port)
        self._port, self._plant.supervisor.stopped = port, self.stopped

    def _connect(self) -> None:
        with self.experiment.blame(""):
            self._plant.open()
        self._sampler = Sampler(self._plant, self._port, self._deliver)
        if self._plant.link.driver.watchdog is None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTSTP, signal.SIG_IGN)  # Ctrl-Z would leave the pumps running

    def _disconnect(self) -> None:
        sampler, self._sampler, self._active = self._sampler, None, False
        if sampler:
            sampler.close()

    def _changing(self) -> contextlib.AbstractContextManager[None]:
        return self._sampler.changing() if self._sampler else contextlib.nullcontext()

    def on_configure(self, state: Any) -> TransitionCallbackReturn:
        try:
            if self._sampler is None:
                self._connect()
        except InputError as error:
            self.get_logger().error(str(error))
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        with self._changing():
            self._active = True
            self._plant.activate()
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        with self._changing():
            self._active = False
            self._plant.deactivate()
        if doubt := self._doubt():
            self.get_logger().error(doubt)
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: Any) -> TransitionCallbackReturn:
        """Close the port. The next activation begins a new run."""
        self._disconnect()
        self.run, self.measurement, self._overruns = new_run(), None, 0
        self._build(self.experiment)
        self.retuned()
        return TransitionCallbackReturn.SUCCESS

    on_error = on_cleanup

    def on_shutdown(self, state: Any) -> TransitionCallbackReturn:
        self._disconnect()
        return TransitionCallbackReturn.SUCCESS

    def destroy_node(self) -> None:
        self._disconnect()
        super().destroy_node()
        self._state_machine.destroy_when_not_in_use()  # which rclpy leaves out, and which keeps the node in the graph

    @property
    def supervisor(self) -> Supervisor:
        return self._plant.supervisor

    @property
    def state(self) -> SafetyState:
        return SafetyState.OFFLINE if self._sampler and not self._plant.link.online else super().state

    def begin(self) -> None:
        if self.option("autostart") and self._lifecycle_state == "inactive":
            self.trigger_activate()

    def offer(self, command: Command) -> str:
        with self._changing():
            return self._plant.offer(command)

    def hold(self, stopped: bool) -> str:
        with self._changing():
            super().hold(stopped)
        return self._doubt() if stopped else ""

    def retune(self, experiment: Experiment) -> None:
        if self._sampler is None:
            self._build(experiment)
        elif experiment.hardware != self.experiment.hardware:
            raise InputError("cannot change while the port is open. Start the node again.", key="hardware")
        else:
            safety = experiment.safety
            with self._changing():
                self._plant.configure(safety)

    def commanded(self) -> None:
        if self.measurement and self.measurement.step == self.experiment.last_step:
            self.finished = True

    def examine(self) -> Health:
        health, plant = super().examine(), self._plant
        overruns, self._overruns = plant.overruns - self._overruns, plant.overruns
        health.values |= {
            "lifecycle": self._lifecycle_state, "port": self.experiment.hardware.port, "overruns": plant.overruns,
            "link_failures": plant.link.failures, "watchdog": plant.link.driver.watchdog or "none",
        }  # fmt: skip
        if self.state == SafetyState.OFFLINE:
            health.message += f": {plant.link.problem}"
        elif not self._active and not self.stopped and (self.measurement or not self.option("autostart")):
            health.level, health.message = WARN, f"{self._lifecycle_state}: the pumps are off until it is activated"
            health.values["state"] = "waiting"
        for level, problem in (
            (ERROR, plant.failed_sensors and f"failed sensor on {', '.join(plant.failed_sensors)}"),
            (WARN, overruns > 0 and f"{overruns} samples lost to overruns"),
        ):
            if problem:
                health.level, health.message = max(health.level, level), f"{health.message}; {problem}"
        return health

    @property
    def _lifecycle_state(self) -> str:
        return str(self._state_machine.current_state[1])

    def _doubt(self) -> str:
        """Why the pumps may still be on, once the device has had a moment to turn them off."""
        if self._sampler is None or self._sampler.await_off():
            return ""
        watchdog = self._plant.link.driver.watchdog
        outlook = "they may still be on: cut their power" if watchdog is None else f"its watchdog takes {watchdog:g} s"
        return f"the device has not confirmed that the pumps are off, and {outlook}"

    def _deliver(self, measurement: Measurement) -> None:
        """Called on the sampler's thread."""
        if self._active and (executor := self.executor) is not None:
            executor.create_task(self._on_sample, measurement)

    def _on_sample(self, measurement: Measurement) -> None:
        last = self.experiment.last_step
        if last is not None and measurement.step > last:
            self.finished = True
        elif self._active and measurement.run == self.run:
            self.publish(measurement)

    def _watch(self) -> None:
        if self._sampler and (error := self._sampler.error):
            raise RunError(f"Sampling failed, and the pumps were told to stop: {error!r}") from error


def _refuse_impossible(change_state: Any, request: Any, response: Any) -> Any:
    """rclpy raises when a transition is asked for in the wrong state, which would end the node."""
    try:
        return change_state(request, response)
    except RuntimeError:
        response.success = False
        return response


def main() -> int:
    """Run the node until the experiment ends or it is interrupted."""
    return run_node(HardwareNode)


if __name__ == "__main__":
    sys.exit(main())
