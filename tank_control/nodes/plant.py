"""What the simulator and hardware nodes share: the plant's topics, services and diagnostics."""

import json
import time
from abc import ABC, abstractmethod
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
from tank_control.safety.supervisor import Supervisor
from tank_control.signals import Command, Measurement, SafetyState, new_run

_STATES = {
    SafetyState.RUNNING: (OK, "running"),
    SafetyState.STOPPED: (WARN, "stopped: the pumps are off until it is resumed"),
    SafetyState.TIMED_OUT: (ERROR, "no good command within the timeout: the pumps are off"),
    SafetyState.GUARDED: (WARN, "the guard has cut a pump"),
    SafetyState.OFFLINE: (ERROR, "the hardware does not answer"),
}
_TWO_PLANTS = "two plants publish in this namespace: end one, or give it a namespace of its own"
_SMOOTHING = 0.1  # the newest latency's share in the mean


class PlantNode(LoopNode, ABC):
    """Publishes `measurement`, takes `command`, and offers `stop` and `resume`."""

    sections: ClassVar[tuple[str, ...]] = ("safety",)
    options = LoopNode.options | {
        "wait_for": Option([], "The nodes of this namespace that must be there before step 0."),
        "stop_marker": Option("", "A file that exists while the plant is stopped, so that a stop outlasts a restart."),
    }

    def __init__(self, kind: str, **options: Any) -> None:
        LoopNode.__init__(self, kind, **options)
        if kind == "hardware" and is_for_replay(self.get_namespace()):
            raise InputError(
                "The namespace /replay is kept for playing bags, where no real plant may run. Choose another."
            )
        self.run, self.revision = new_run(), 0
        self._marker = Path(self.option("stop_marker")) if self.option("stop_marker") else None
        self.stopped = self._marker is not None and self._marker.exists()
        self.awaited = roll_call.names_in(self.option("wait_for"))
        self.measurement: Measurement | None = None  # the last one published
        self.stamp = 0  # its time, in ns
        self.answered = False  # a command for it has arrived
        self._outlet = self.outlet("measurement")
        self._published_at, self._latency = 0.0, 0.0
        self._steps = self._missed = self._refused = 0
        self._rival_listener, self._rival_until = None, 0.0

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

    @property
    def state(self) -> SafetyState:
        """Why the pumps are, or are not, following the commands."""
        if self.stopped:
            return SafetyState.STOPPED
        return SafetyState.RUNNING if self.supervisor.state == SafetyState.STOPPED else self.supervisor.state

    def hold(self, stopped: bool) -> str:
        """Stop the pumps, or give them back. Returns why they may still be on, or ""."""
        self.supervisor.stopped = stopped
        return ""

    def commanded(self) -> None:
        """Called after each command that is for the current sample, whether it was taken or not."""

    def open(self) -> None:
        if self.stopped:
            self.hold(True)
        super().open()
        self.create_service(Trigger, "stop", lambda request, response: self._on_trigger(True, response))
        self.create_service(Trigger, "resume", lambda request, response: self._on_trigger(False, response))
        self._commands = listen(self, "command", self._on_command)
        roll_call.when_present(self, self._missing, self.begin)

    def _missing(self) -> set[str]:
        return roll_call.not_in_loop(self, self._outlet.publisher, self._commands, self.awaited)

    def publish(self, measurement: Measurement) -> None:
        """Publish a new sample."""
        before = self.measurement
        self._steps, self._missed = self._steps + 1, self._missed + (before is not None and not self.answered)
        self.measurement, self.answered, measurement.sender = measurement, False, self.sender
        self.stamp, self._published_at = time.time_ns(), time.monotonic()
        self._outlet.send(measurement, self.stamp)
        if before is None or before.safety != measurement.safety:
            if measurement.safety not in (SafetyState.RUNNING, SafetyState.STOPPED):
                self.get_logger().warning(f"At {measurement.time:g} s {_STATES[measurement.safety][1]}.")
            self.reporter.send()

    def repeat(self) -> None:
        """Publish the last sample again, for a node that may have missed it."""
        if self.measurement is not None:
            self._outlet.send(self.measurement, self.stamp)

    def _on_command(self, command: Command, stamp: int) -> None:
        refusal, sample = self.offer(command), self.measurement
        if sample is None or command.run != self.run:
            return
        if not refusal and not (self.answered and command.step == sample.step):
            # The stamp is this node's own, copied downstream, so no two clocks are compared.
            if command.step == sample.step:
                self.answered, latency = True, time.monotonic() - self._published_at
            else:
                latency = time.monotonic() - self._published_at + max(self.stamp - (stamp or self.stamp), 0) * 1e-9
            self._latency += (latency - self._latency) * (_SMOOTHING if self._latency else 1.0)
        if command.step == sample.step:
            self.commanded()

    def _on_trigger(self, stopped: bool, response: Trigger.Response) -> Trigger.Response:
        doubt, self.stopped = self.hold(stopped), stopped
        try:
            if self._marker is not None:
                self._marker.touch() if stopped else self._marker.unlink(missing_ok=True)
        except OSError as error:
            self.get_logger().error(f"{self._marker}: {error.strerror}. A restart would not remember this.")
        if stopped and time.monotonic() <= self._rival_until:
            doubt = doubt or "this plant has stopped, but a second one in its namespace may not have"
        response.success, response.message = not doubt, doubt or ("stopped" if stopped else "resumed")
        self.get_logger().info(f"Asked to {'stop' if stopped else 'resume'}: {response.message}.")
        self.reporter.send()
        return response

    def _on_measurement(self, measurement: Measurement, stamp: int) -> None:
        if (measurement.run, measurement.sender) != (self.run, self.sender):
            if time.monotonic() > self._rival_until:
                self.get_logger().error(f"{_TWO_PLANTS.capitalize()}.")
            self._rival_until = time.monotonic() + max(self.experiment.timeout, 3.0)

    def describe(self) -> dict[str, Described]:
        described = super().describe()
        for section in self.sections:
            described |= describe_section(section, getattr(self.experiment, section))
        return described

    def announcement(self) -> Settings:
        message = super().announcement()
        message.run, message.revision = self.run, self.revision
        message.step = 0 if self.measurement is None else self.measurement.step
        message.resolved = json.dumps(
            flatten({name: getattr(self.experiment, name).as_dict() for name in self.sections})
        )
        return message

    def announce(self, message: Settings) -> None:
        super().announce(message)
        self.revision += 1

    def examine(self) -> Health:
        # The graph still shows a plant that was killed, so only its measurements prove that a second one lives.
        if self._rival_listener is None and self.count_publishers(self._outlet.publisher.topic_name) > 1:
            self._rival_listener = listen(self, "measurement", self._on_measurement)
        supervisor, sample, state = self.supervisor, self.measurement, self.state
        waiting = sample is None and state == SafetyState.RUNNING
        values = super().examine().values | {
            "run": self.run, "revision": self.revision - 1, "state": "waiting" if waiting else state.name.lower(),
            "step": sample and sample.step, "time": sample and sample.time, "latency": self._latency or None,
            "steps": self._steps, "missed_steps": self._missed, "refused_commands": supervisor.refused,
            "obeys": supervisor.sender,
        }  # fmt: skip
        level, message = (WARN, "waiting to start") if waiting else _STATES[state]
        if supervisor.rival is not None:
            level, message = max(level, WARN), f'{message}; a second controller, "{supervisor.rival}", is ignored'
        elif supervisor.refused > self._refused:
            level, message = max(level, WARN), f"{message}; a command was refused: {supervisor.refusal}"
        self._refused = supervisor.refused
        if time.monotonic() <= self._rival_until:
            level, message = ERROR, f"{_TWO_PLANTS}; this one: {message}"
        return Health(level, message, values)

    def destroy_node(self) -> None:
        if self.finished:  # so that a recorder in another process has the last step
            for outlet in self.outlets.values():
                outlet.publisher.wait_for_all_acked(Duration(seconds=1))
        super().destroy_node()
