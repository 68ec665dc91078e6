"""The simulator node: a simulated plant behind the safety rules, on a clock."""

if __name__ == "__main__":
    from tank_control.nodes.startup import prepare_process

    prepare_process()

import math
import sys
from dataclasses import replace
from typing import Any

from rclpy.time import Time
from rosgraph_msgs.msg import Clock

from tank_control.experiments.deployment import FASTEST, SLOWEST, read_speed
from tank_control.experiments.experiment import Experiment
from tank_control.nodes.plant import PlantNode
from tank_control.recording.bags.cdr import NANOSECONDS
from tank_control.ros import roll_call
from tank_control.ros.parameters import Described, Option
from tank_control.ros.process import run_node
from tank_control.safety.supervisor import Supervisor
from tank_control.signals import Command, Measurement, SafetyState
from tank_control.simulation.simulator import LIVE_SETTINGS, Simulator

_NUDGE = 0.2  # s between looks at a sample that is waiting for its command
_SHORTEST_TICK = 1e-4  # s


class SimulatorNode(PlantNode):
    """Samples at a multiple of real time or, at `max`, whenever the command has come.

    While plant time waits for a command, the sample is repeated, for a node that has only just started.
    """

    sections = ("safety", "simulation")
    options = PlantNode.options | {
        "speed": Option(
            1.0, 'The multiple of real time, or "max" to go on as soon as each command has come.', live=True
        ),
        "publish_clock": Option(False, "Publish the plant's time on /clock, for nodes with use_sim_time."),
    }

    def __init__(self, **options: Any) -> None:
        super().__init__("simulator", **options)
        self._speed = read_speed(self.option("speed"))
        self._simulator = Simulator(self.experiment, self.run, self.sender)
        self._truth = self.advertise("true_state")
        self._timer: Any = None
        self._waiting = False  # plant time stands still until the command
        self._nudged_step = -1  # the step that was last looked at
        self._nudges = 0  # how often it has been repeated
        self._refused_only = False  # the current sample has had commands, but none that was taken
        self._clock_publisher = self.create_publisher(Clock, "/clock", 10) if self.option("publish_clock") else None
        if not self.option("autostart") or self.tripped_switches:
            self.stop_record.hold()
        self.open()

    @property
    def supervisor(self) -> Supervisor:
        return self._simulator.supervisor

    def offer(self, command: Command) -> str:
        return self._simulator.offer(command)

    @property
    def tripped_switches(self) -> list[str]:
        return self._simulator.tripped_switches

    @property
    def open_switches(self) -> list[str]:
        return self._simulator.open_switches

    def resumed(self) -> None:
        self._simulator.rearm()
        self.set_stopped(False)

    def retune(self, experiment: Experiment) -> None:
        self._simulator.retune(experiment)

    def section(self, name: str) -> Any:
        return self.experiment.simulated_safety if name == "safety" else super().section(name)

    def set_option(self, name: str, value: Any) -> None:
        self._speed = read_speed(value)
        super().set_option(name, value)
        if self._timer is not None:
            self._set_clock(waiting=False)

    def describe(self) -> dict[str, Described]:
        described = super().describe()
        for key, parameter in described.items():
            section, _, setting = key.partition(".")
            if section == "simulation" and setting.partition(".")[0] not in LIVE_SETTINGS:
                described[key] = replace(parameter, read_only=True)
        speed = "max" if math.isinf(self._speed) else self._speed
        described["speed"] = replace(described["speed"], value=speed, bounds=(("ge", SLOWEST), ("le", FASTEST)))
        return described

    def stamp_of(self, measurement: Measurement) -> int:
        if self._clock_publisher is not None and self.uses_sim_time:
            return round(measurement.time * NANOSECONDS)  # its own /clock has not come back to it yet
        return super().stamp_of(measurement)

    def publish(self, measurement: Measurement) -> None:
        if self._clock_publisher is not None:
            self._clock_publisher.publish(Clock(clock=Time(nanoseconds=round(measurement.time * NANOSECONDS)).to_msg()))
        super().publish(measurement)

    def begin(self) -> None:
        if self.uses_sim_time and not self.count_publishers("/clock"):
            self.get_logger().warning("use_sim_time is set, but with no /clock every stamp is 0. Set publish_clock.")
        self._set_clock(waiting="controller" in self.awaited)
        first = self._simulator.measurement
        if self.stopped:
            first.safety = SafetyState.STOPPED
        self.publish(first)

    def _set_clock(self, *, waiting: bool) -> None:
        self._waiting = waiting or math.isinf(self._speed)
        tick = _NUDGE if self._waiting else max(self.experiment.period / self._speed, _SHORTEST_TICK)
        if self._timer is None:
            self._timer = self.create_timer(tick, self._on_tick)
        else:
            self._timer.timer_period_ns = round(tick * NANOSECONDS)
            self._timer.reset()

    def commanded(self) -> None:
        self._refused_only = not self.answered
        if not (self._waiting and self.answered):
            return
        if math.isinf(self._speed):
            self._advance()
        else:
            self._set_clock(waiting=False)

    def _on_tick(self) -> None:
        step = self._simulator.measurement.step
        if not self._waiting or self.answered or self._refused_only:
            self._advance()
        elif step != self._nudged_step:
            self._nudged_step = step
            self._nudges = 0
        elif math.isfinite(self._speed) and self._nudges * _NUDGE > roll_call.PATIENCE:
            self._set_clock(waiting=False)
        else:
            self._nudges += 1
            self.repeat()

    def _advance(self) -> None:
        if self.finished:
            return
        truth = self._simulator.advance()
        self._refused_only = False
        if self.tripped_switches and not self.stopped:
            self.stop_record.hold()
        if self._truth.taps or self._truth.publisher.get_subscription_count():
            self._truth.send(truth, self.stamp)
        if truth.step == self.experiment.last_step:
            self.finished = True
            return
        if self._waiting and math.isfinite(self._speed):
            self._set_clock(waiting=False)
        self.publish(self._simulator.measurement)


def main() -> int:
    """Run the node until the experiment ends or it is interrupted."""
    return run_node(SimulatorNode)


if __name__ == "__main__":
    sys.exit(main())
