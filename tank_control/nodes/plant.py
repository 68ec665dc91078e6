"""What the simulator and hardware nodes share: the plant's topics, its stop, and its diagnostics."""

import json
import math
import time
from abc import ABC, abstractmethod
from datetime import datetime
from pathlib import Path
from typing import Any, ClassVar

from rclpy.duration import Duration
from std_srvs.srv import Trigger

from tank_control.errors import InputError
from tank_control.experiments.deployment import is_for_replay
from tank_control.experiments.overrides import flatten
from tank_control.msg import Settings
from tank_control.nodes.loop_node import LoopNode
from tank_control.ros import roll_call
from tank_control.ros.diagnostics import ERROR, OK, WARN, Health
from tank_control.ros.parameters import Described, Option, describe_section
from tank_control.ros.topics import listen
from tank_control.safety.stop_record import StopRecord
from tank_control.safety.supervisor import Supervisor
from tank_control.signals import Command, Measurement, SafetyState, new_run

_LEVELS = {
    SafetyState.RUNNING: OK,
    SafetyState.STOPPED: WARN,
    SafetyState.TIMED_OUT: ERROR,
    SafetyState.GUARDED: WARN,
    SafetyState.OFFLINE: ERROR,
}
_TWO_PLANTS = "two plants publish in this namespace: end one, or give it a namespace of its own"
_RIVAL_MEMORY = 3.0  # s for which a second plant counts as alive, at least
_SMOOTHING = 0.1  # the newest latency's share in the mean
_LONG_PAUSE = 2.0  # s of wall time; a new subscriber does not wait longer than this for its first sample
_REPEATS = 2  # for a new subscriber, which may not know the publisher yet at the first


def _date(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M:%S}"


class PlantNode(LoopNode, ABC):
    """Publishes `measurement`, takes `command`, and offers `stop` and `resume`.

    The plant alone owns the stop: `stop_record` says whether one holds, and the diagnostics say so to everyone else.
    """

    sections: ClassVar[tuple[str, ...]] = ("safety",)
    options = LoopNode.options | {
        "wait_for": Option([], "The nodes of this namespace that must be there before step 0."),
        "stop_marker": Option("", "A file that exists while the plant is stopped, so that a stop outlasts a restart."),
        "autostart": Option(True, "Start by itself. If false, hardware waits to be activated, a simulator for resume."),
    }

    def __init__(self, kind: str, **options: Any) -> None:
        LoopNode.__init__(self, kind, **options)
        if kind == "hardware" and is_for_replay(self.get_namespace()):
            raise InputError(
                "The namespace /replay is kept for playing bags, where no real plant may run. Choose another."
            )
        self.run = new_run()
        self.revision = 0  # of the next announcement
        self.stop_record = StopRecord(self.stop_path())
        self.awaited = roll_call.names_in(self.option("wait_for"))
        self.measurement: Measurement | None = None  # the last one published
        self.stamp = 0  # its time, in ns
        self.answered = False  # a command for it has arrived
        self._measurements = self.advertise("measurement")
        self._published_at = 0.0
        self._pause = self.experiment.period  # s of wall time between the last two samples
        self._latency = 0.0
        self._steps = 0
        self._missed_steps = 0
        self._stop_requests = 0
        self._refusals_reported = 0
        self._subscribers = 0
        self._repeats_due = 0
        self._rival_subscription = None
        self._rival_until = 0.0

    @property
    @abstractmethod
    def supervisor(self) -> Supervisor:
        """The safety rules at work."""

    @abstractmethod
    def begin(self) -> None:
        """Start the clock."""

    @abstractmethod
    def offer(self, command: Command) -> str:
        """Take a command, or return why not."""

    def commanded(self) -> None:
        """Called after each command that is for the current sample, whether it was taken or not."""

    def open(self) -> None:
        self.set_stopped(self.stopped)
        super().open()
        self.create_service(Trigger, "stop", self._on_stop)
        self.create_service(Trigger, "resume", self._on_resume)
        self._commands = listen(self, "command", self._on_command)
        self.create_timer(_LONG_PAUSE / 4, self._greet_new_subscribers)
        if self.stop_record.stop is not None:
            since = _date(self.stop_record.stop.since)
            self.get_logger().warning(f"Stopped since {since}. The pumps stay off until {self.way_to_resume()}.")
        roll_call.when_present(self, self._missing, self.begin)

    def _missing(self) -> set[str]:
        return roll_call.not_in_loop(self, self._measurements.publisher, self._commands, self.awaited)

    # Samples and commands

    def publish(self, measurement: Measurement) -> None:
        """Publish a new sample."""
        previous = self.measurement
        now = time.monotonic()
        if previous is not None:
            self._pause = now - self._published_at
            self._missed_steps += not self.answered
        self._steps += 1
        self._published_at = now
        measurement.sender = self.sender
        self.measurement = measurement
        self.answered = False
        self.stamp = self.stamp_of(measurement)
        self._measurements.send(measurement, self.stamp)
        if previous is None or previous.safety != measurement.safety:
            if measurement.safety not in (SafetyState.RUNNING, SafetyState.STOPPED):
                self.get_logger().warning(f"At {measurement.time:g} s {self._describe_state(measurement.safety)}.")
            self.reporter.send()

    def stamp_of(self, measurement: Measurement) -> int:
        """The time for the header of a new sample, in ns."""
        if self.uses_sim_time:
            return int(self.get_clock().now().nanoseconds)
        return time.time_ns()  # the same as the node's clock gives, at a tenth of the cost

    def repeat(self) -> None:
        """Publish the last sample again, for a node that may have missed it."""
        if self.measurement is not None:
            self._measurements.send(self.measurement, self.stamp)

    @property
    def sampling(self) -> bool:
        """Whether the last sample is the current one."""
        return self.measurement is not None

    def _greet_new_subscribers(self) -> None:
        """With a long period, a page that has just opened would stay empty until the next sample."""
        subscribers = self._measurements.publisher.get_subscription_count()
        if subscribers > self._subscribers and self._pause > _LONG_PAUSE and self.sampling:
            self._repeats_due = _REPEATS
        self._subscribers = subscribers
        if self._repeats_due and self.sampling:
            self._repeats_due -= 1
            self.repeat()

    def _on_command(self, command: Command, stamp: int) -> None:
        refusal = self.offer(command)
        if self.measurement is None or command.run != self.run:
            return
        steps_late = self.measurement.step - command.step
        if not refusal and (steps_late or not self.answered):
            # Only this node's clock is read, so the PCs' clocks need not agree.
            latency = time.monotonic() - self._published_at + steps_late * self._pause
            self._latency += (latency - self._latency) * (_SMOOTHING if self._latency else 1.0)
        if not steps_late:
            self.answered = self.answered or not refusal
            self.commanded()

    # The stop

    def stop_path(self) -> Path | None:
        """The file in which a stop is stored."""
        marker = self.option("stop_marker")
        return Path(marker) if marker else None

    @property
    def stopped(self) -> bool:
        """Whether a stop holds."""
        return self.stop_record.stop is not None

    @property
    def state(self) -> SafetyState:
        """Why the pumps are, or are not, following the commands."""
        if self.stopped:
            return SafetyState.STOPPED
        if self.supervisor.state == SafetyState.STOPPED:  # resumed since the last output
            return SafetyState.RUNNING
        return self.supervisor.state

    def set_stopped(self, stopped: bool) -> None:
        """Take the pumps from the controller, or give them back."""
        self.supervisor.stopped = stopped or bool(self.tripped_switches)

    @property
    def tripped_switches(self) -> list[str]:
        """The switches that have stopped the plant, until it is resumed."""
        return []

    @property
    def open_switches(self) -> list[str]:
        """The switches that are open now."""
        return []

    def hold_stop(self) -> None:
        """Stop, until someone resumes."""
        self.set_stopped(True)  # before the disk, which may be slow
        self._stop_requests += 1
        self.stop_record.hold()

    def stop_doubt(self, *, wait: bool = False) -> str:
        """Why the pumps may be on in spite of the stop, or "". With `wait`, a device gets a moment to confirm."""
        if self._has_rival():
            return "this plant has stopped, but a second one in its namespace may not have"
        return ""

    def resume_refusal(self) -> str:
        """Why `resume` could not give the pumps back, or ""."""
        if names := self.open_switches:
            return f"the switch {', '.join(names)} is open, or its wire is broken"
        return ""

    def resumed(self) -> None:
        """Called after `resume` has ended the stop."""

    def way_to_resume(self) -> str:
        """What ends the stop, to follow "until"."""
        return f'it is resumed, as by "tankctl resume {self.get_namespace()}"'

    def describe_stop(self) -> str:
        """Since when the stop has held, and what ends it."""
        stop = self.stop_record.stop
        since = f" since {_date(stop.since)}" if stop else ""
        outcome = "a stop holds" if self.stop_doubt() else "the pumps are off"
        cause = f" by the switch {', '.join(self.tripped_switches)}" if self.tripped_switches else ""
        return f"stopped{cause}{since}: {outcome} until {self.way_to_resume()}"

    def _describe_unstored_stop(self) -> str:
        return f"the stop could not be stored ({self.stop_record.problem}), so a restart would end it"

    def _on_stop(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self.hold_stop()
        doubt = self.stop_doubt(wait=True)
        response.success = not doubt
        response.message = doubt or "stopped"
        if self.stop_record.problem:
            response.message += f"{'; also' if doubt else ', but'} {self._describe_unstored_stop()}"
        return self._respond("stop", response)

    def _on_resume(self, request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        refusal = self.resume_refusal()
        response.success = not refusal
        response.message = refusal or "resumed"
        if not refusal:
            if leftover := self.stop_record.release():
                response.message += f", but the stored stop is left ({leftover}), so the next start will be stopped"
            self.set_stopped(False)
            self.resumed()
        return self._respond("resume", response)

    def _respond(self, service: str, response: Trigger.Response) -> Trigger.Response:
        line = f"Asked to {service}: {response.message}."
        if response.success:
            self.get_logger().info(line)
        else:
            self.get_logger().error(line)
        self.reporter.send()
        return response

    # A second plant in the namespace

    def _has_rival(self) -> bool:
        return time.monotonic() <= self._rival_until

    def _look_for_rival(self) -> None:
        """The graph still shows a plant that was killed, so only its measurements prove that a second one lives."""
        if self._rival_subscription is None and self.count_publishers(self._measurements.publisher.topic_name) > 1:
            self._rival_subscription = listen(self, "measurement", self._on_measurement)

    def _on_measurement(self, measurement: Measurement, stamp: int) -> None:
        if (measurement.run, measurement.sender) != (self.run, self.sender):
            if not self._has_rival():
                self.get_logger().error(f"{_TWO_PLANTS.capitalize()}.")
            self._rival_until = time.monotonic() + max(self.experiment.timeout, _RIVAL_MEMORY)

    # Settings and diagnostics

    def section(self, name: str) -> Any:
        """The settings in use of one of `sections`."""
        return getattr(self.experiment, name)

    def describe(self) -> dict[str, Described]:
        described = super().describe()
        for name in self.sections:
            described |= describe_section(name, self.section(name))
        return described

    def sections_in_use(self) -> dict[str, Any]:
        return {name: self.section(name).as_dict() for name in self.sections}

    def announcement(self) -> Settings:
        message = super().announcement()
        message.run = self.run
        message.revision = self.revision
        message.step = 0 if self.measurement is None else self.measurement.step
        message.resolved = json.dumps(flatten(self.sections_in_use()))
        return message

    def announce(self, message: Settings) -> None:
        super().announce(message)
        self.revision += 1

    def _describe_state(self, state: SafetyState) -> str:
        if state == SafetyState.STOPPED:
            return self.describe_stop()
        return {
            SafetyState.RUNNING: "running",
            SafetyState.TIMED_OUT: "no good command within the timeout: the pumps are off",
            SafetyState.GUARDED: "the guard has cut a pump",
            SafetyState.OFFLINE: "the hardware does not answer",
        }[state]

    def examine_state(self) -> Health:
        """The plant's state in one phrase, and as the value `state`."""
        state = self.state
        if self.measurement is None and state == SafetyState.RUNNING:
            return Health(WARN, "waiting to start", {"state": "waiting"})
        return Health(_LEVELS[state], self._describe_state(state), {"state": state.name.lower()})

    def examine(self) -> Health:
        self._look_for_rival()
        self.stop_record.keep()
        health = self.examine_state()
        health.values = super().examine().values | health.values | self._figures()
        supervisor = self.supervisor
        if self.stop_record.stop is not None:
            doubt = self.stop_doubt()
            health.values["stopped_since"] = self.stop_record.stop.since.isoformat(timespec="seconds")
            health.values["stop_confirmed"] = "false" if doubt else "true"
            if doubt:
                health.add(ERROR, f"the stop is NOT confirmed: {doubt}")
            if self.stop_record.problem:
                health.values["stop_not_stored"] = self.stop_record.problem
                health.add(ERROR, self._describe_unstored_stop())
        for name, cause in supervisor.failed_sensors.items():
            until = self.way_to_resume()
            health.add(ERROR, f"the sensor of {name} has failed: {cause}. Its pumps stay off until {until}")
        if supervisor.failed_sensors:
            health.values["awaits_resume"] = "true"
        if failed := self._failed_sensors():
            health.values["failed_sensors"] = ", ".join(failed)
        if self.tripped_switches:
            health.values["tripped_switches"] = ", ".join(self.tripped_switches)
        if supervisor.rival is not None:
            health.add(WARN, f'a second controller, "{supervisor.rival}", is ignored')
        elif supervisor.refused > self._refusals_reported:
            health.add(WARN, f"a command was refused: {supervisor.refusal}")
        self._refusals_reported = supervisor.refused
        if self._has_rival():
            health.level = ERROR
            health.message = f"{_TWO_PLANTS}; this one: {health.message}"
        return health

    def _failed_sensors(self) -> list[str]:
        """Those that were found to lie, and those that gave no reading in the last sample."""
        sensors = self.experiment.rig.sensors
        readings = [0.0] * len(sensors) if self.measurement is None else self.measurement.values.tolist()
        lying = self.supervisor.failed_sensors
        return [name for name, reading in zip(sensors, readings, strict=True) if name in lying or math.isnan(reading)]

    def _figures(self) -> dict[str, Any]:
        supervisor = self.supervisor
        guard = "none" if supervisor.guard is None else "on"
        return {
            "run": self.run,
            "revision": self.revision - 1,
            "step": self.measurement and self.measurement.step,
            "time": self.measurement and self.measurement.time,
            "latency": self._latency or None,
            "steps": self._steps,
            "missed_steps": self._missed_steps,
            "refused_commands": supervisor.refused,
            "obeys": supervisor.sender,
            "stops": self._stop_requests,
            "guard": guard if supervisor.settings.overflow_guard else "off",
        }

    def _last_report(self) -> Health:
        """Tells onlookers that the plant has left in good order, and has not crashed."""
        values = self.examine().values
        if self.finished:
            health = Health(OK, "finished: the experiment has reached its duration", values | {"state": "finished"})
        else:
            health = Health(OK, "ended", values | {"state": "ended"})
        if not self._has_rival() and (doubt := self.stop_doubt()):
            health.add(ERROR, doubt)
        return health

    def destroy_node(self) -> None:
        if self.finished:  # so that a recorder in another process has the last step
            for each in self.signal_publishers.values():
                each.publisher.wait_for_all_acked(Duration(seconds=1))
        if self.reporter.has_reported:
            self.reporter.send_last(self._last_report())
        super().destroy_node()
