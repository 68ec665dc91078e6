"""The hardware node: a real rig behind the safety rules, as a lifecycle node."""

if __name__ == "__main__":
    from tank_control.nodes.startup import prepare_process

    prepare_process()

import contextlib
import signal
import sys
import threading
from pathlib import Path
from typing import Any

from rclpy.lifecycle import LifecycleNodeMixin, TransitionCallbackReturn

from tank_control.errors import InputError, RunError
from tank_control.experiments.experiment import Experiment
from tank_control.hardware.device import Device
from tank_control.hardware.plant import HardwarePlant
from tank_control.hardware.sampler import Sampler
from tank_control.hardware.wiring import port_of
from tank_control.nodes.plant import PlantNode
from tank_control.ros import rclpy_internals
from tank_control.ros.diagnostics import ERROR, WARN, Health
from tank_control.ros.process import run_node
from tank_control.safety import stop_record
from tank_control.safety.supervisor import Supervisor
from tank_control.signals import Command, Measurement, SafetyState, new_run

_WATCH = 0.2  # s between looks at the switches, and at whether the sampler lives
_GUARD_OFF = "the overflow guard is off (safety.overflow_guard is false), so nothing keeps this real rig within limits"


class HardwareNode(LifecycleNodeMixin, PlantNode):
    """Configuring opens the port, and activating lets the pumps run. In every other state they are off.

    Deactivating and shutting down are stored like a stop, so that a node which starts again does not undo them.
    """

    sections = ("safety", "hardware")

    def __init__(self, **options: Any) -> None:
        PlantNode.__init__(self, "hardware", **options)
        LifecycleNodeMixin.__init__(self)
        rclpy_internals.refuse_impossible_transitions(self)
        self._sampler: Sampler | None = None
        self._active = False
        self._will_activate: bool = self.option("autostart")  # until anyone else makes a transition
        self._others_ready = False
        self._doubt_while_closed = "the port is not open, so the pumps are as another program left them"
        self._overruns_reported = 0
        self._build(self.experiment)
        self._attach_stop_record()
        self.open()
        self.create_timer(_WATCH, self._watch_sampler)
        if not self.experiment.safety.overflow_guard:
            self._warn_of_guard()
        if self.option("autostart"):
            self._connect()  # here, because a transition would swallow the reason for a failure
            self.trigger_configure()

    def _build(self, experiment: Experiment) -> None:
        rig = experiment.rig
        settings = experiment.hardware
        safety = experiment.safety
        port = port_of(experiment, lambda: self._topic_device(experiment))
        with experiment.blame(""):
            self._plant = HardwarePlant(rig, settings, safety, experiment.period, self.run, port)
        self._port = port
        self._plant.supervisor.stopped = self.stopped

    def _topic_device(self, experiment: Experiment) -> Device:
        from tank_control.ros.topic_device import TopicDevice  # sensor_msgs is slow to import, and seldom needed

        return TopicDevice(experiment, self.get_namespace(), self.context)

    def _connect(self) -> None:
        with self.experiment.blame(""):
            self._plant.open()
        self._sampler = Sampler(self._plant, self._port, self._deliver)
        if self._plant.link.driver.watchdog is None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTSTP, signal.SIG_IGN)  # Ctrl-Z would leave the pumps running

    def _disconnect(self) -> None:
        if self._sampler is not None:
            self._set_active(False)
            self._doubt_while_closed = self._device_doubt(wait=True)
            self._sampler.close()
            self._store_switch_stop()
            self._sampler = None

    def _plant_lock(self) -> contextlib.AbstractContextManager[None]:
        """Keeps the sampler's thread away from the plant."""
        return self._sampler.changing() if self._sampler else contextlib.nullcontext()

    def _warn_of_guard(self) -> None:
        self.get_logger().warning(
            f"Beware: {_GUARD_OFF}. To turn it off for the simulator alone, use simulation.overflow_guard."
        )

    # The lifecycle

    @property
    def _lifecycle_state(self) -> str:
        return rclpy_internals.lifecycle_state(self)

    def _set_active(self, active: bool) -> None:
        with self._plant_lock():
            self._active = active
            if active:
                self._plant.activate()
            else:
                self._plant.deactivate()

    @property
    def _stopped_by_lifecycle(self) -> bool:
        return self.stop_record.stop is not None and self.stop_record.stop.by_lifecycle

    def _stop_by_lifecycle(self) -> None:
        self._will_activate = False
        self._set_active(False)
        self.stop_record.hold(by_lifecycle=True)

    def on_configure(self, state: Any) -> TransitionCallbackReturn:
        try:
            if self._sampler is None:
                self._attach_stop_record()  # the port may have been changed
                self._connect()
        except InputError as error:
            self.get_logger().error(str(error))
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        self._will_activate = False
        if self._stopped_by_lifecycle:
            self.stop_record.release()
        self.set_stopped(self.stopped)
        self._set_active(True)
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        self._stop_by_lifecycle()
        if doubt := self._device_doubt(wait=True):
            self.get_logger().error(doubt)
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: Any) -> TransitionCallbackReturn:
        """Close the port. The next activation begins a new run."""
        self._will_activate = False
        self._disconnect()
        self.run = new_run()
        self.measurement = None
        self._overruns_reported = 0
        self._build(self.experiment)
        self.retuned()
        return TransitionCallbackReturn.SUCCESS

    on_error = on_cleanup

    def on_shutdown(self, state: Any) -> TransitionCallbackReturn:
        self._stop_by_lifecycle()
        self._disconnect()
        return TransitionCallbackReturn.SUCCESS

    def begin(self) -> None:
        self._others_ready = True
        self._autostart()

    def _autostart(self) -> None:
        if self._will_activate and self._others_ready and not self._stopped_by_lifecycle:
            self.trigger_activate()

    def destroy_node(self) -> None:
        self._disconnect()
        super().destroy_node()
        rclpy_internals.destroy_state_machine(self)

    # The stop

    def stop_path(self) -> Path:
        return super().stop_path() or stop_record.path_for(self.get_namespace())

    def _attach_stop_record(self) -> None:
        self.stop_record.attach(self._port.lasting_name)

    def set_stopped(self, stopped: bool) -> None:
        with self._plant_lock():
            super().set_stopped(stopped)

    @property
    def tripped_switches(self) -> list[str]:
        return self._plant.stopped_by

    @property
    def open_switches(self) -> list[str]:
        return self._plant.link.open_switches if self._sampler else []

    def _store_switch_stop(self) -> None:
        """The plant has stopped itself already. This makes that a stop like any other."""
        if self.tripped_switches and (not self.stopped or self._stopped_by_lifecycle):
            self.stop_record.hold()

    def stop_doubt(self, *, wait: bool = False) -> str:
        return self._device_doubt(wait=wait) or super().stop_doubt()

    def _device_doubt(self, *, wait: bool) -> str:
        """Why the pumps may still be on, or "" if the device has confirmed that they are off."""
        if self._sampler is None:
            return self._doubt_while_closed
        if self._sampler.await_off() if wait else self._plant.link.is_off:
            return ""
        watchdog = self._plant.link.driver.watchdog
        outlook = "they may still be on: cut their power" if watchdog is None else f"its watchdog takes {watchdog:g} s"
        return f"the device has not confirmed that the pumps are off, and {outlook}"

    def resume_refusal(self) -> str:
        if refusal := super().resume_refusal():
            return refusal
        if self._active or self._will_activate:
            return ""
        return f"the hardware node is {self._lifecycle_label()}, so the pumps stay off until {self.way_to_resume()}"

    def resumed(self) -> None:
        with self._plant_lock():
            self._plant.rearm()
        self.set_stopped(False)
        self._autostart()

    def way_to_resume(self) -> str:
        if self._active or self._will_activate:
            return super().way_to_resume()
        if self._lifecycle_state == "finalized":
            return "the node is started again and resumed"
        command = f"ros2 lifecycle set {self.get_fully_qualified_name()} activate"
        steps = "configured and activated" if self._lifecycle_state == "unconfigured" else "activated"
        also = ", and then resumed" if self.stopped and not self._stopped_by_lifecycle else ""
        return f'it is {steps}, as by "{command}"{also}'

    def _lifecycle_label(self) -> str:
        return "shut down" if self._lifecycle_state == "finalized" else self._lifecycle_state

    # Samples and commands

    @property
    def supervisor(self) -> Supervisor:
        return self._plant.supervisor

    @property
    def state(self) -> SafetyState:
        return SafetyState.OFFLINE if self._sampler and not self._plant.link.online else super().state

    @property
    def sampling(self) -> bool:
        return self._active and super().sampling

    def offer(self, command: Command) -> str:
        with self._plant_lock():
            return self._plant.offer(command)

    def commanded(self) -> None:
        if self.measurement and self.measurement.step == self.experiment.last_step:
            self.finished = True

    def _deliver(self, measurement: Measurement) -> None:
        """Called on the sampler's thread."""
        if self._active:
            self.call_soon(self._on_sample, measurement)

    def _on_sample(self, measurement: Measurement) -> None:
        self._store_switch_stop()
        last = self.experiment.last_step
        if last is not None and measurement.step > last:
            self.finished = True
        elif self._active and measurement.run == self.run:
            self.publish(measurement)

    def _watch_sampler(self) -> None:
        self._store_switch_stop()
        if self._sampler and (error := self._sampler.error):
            raise RunError(f"Sampling failed, and the pumps were told to stop: {error!r}") from error

    # Settings and diagnostics

    def retune(self, experiment: Experiment) -> None:
        safety = experiment.safety
        if self._sampler is None:
            self._build(experiment)
        elif experiment.hardware != self.experiment.hardware:
            raise InputError("cannot change while the port is open. Start the node again.", key="hardware")
        else:
            with self._plant_lock():
                self._plant.configure(safety)
        if self.experiment.safety.overflow_guard and not safety.overflow_guard:
            self._warn_of_guard()

    def examine_state(self) -> Health:
        health = super().examine_state()
        if self.state == SafetyState.OFFLINE:
            health.message += f": {self._plant.link.problem}"
            if self.stopped:
                health.add(WARN, self.describe_stop())
        elif not (self._active or self._will_activate or self.stopped):
            message = f"{self._lifecycle_state}: the pumps are off until it is activated"
            health = Health(WARN, message, {"state": "waiting"})
        return health

    def examine(self) -> Health:
        health = super().examine()
        plant = self._plant
        health.values |= {
            "lifecycle": self._lifecycle_state,
            "port": self._port.name,
            "overruns": plant.overruns,
            "link_failures": plant.link.failures,
            "watchdog": plant.link.driver.watchdog or "none",
        }
        if plant.failed_sensors:
            health.add(ERROR, f"failed sensor on {', '.join(plant.failed_sensors)}")
        if plant.overruns > self._overruns_reported:
            health.add(WARN, f"{plant.overruns - self._overruns_reported} samples lost to overruns")
        self._overruns_reported = plant.overruns
        if not self.experiment.safety.overflow_guard:
            health.add(WARN, _GUARD_OFF)
        return health


def main() -> int:
    """Run the node until the experiment ends or it is interrupted."""
    return run_node(HardwareNode)


if __name__ == "__main__":
    sys.exit(main())
