"""The player node: a bag's measurements into live nodes, in the place of a plant."""

if __name__ == "__main__":
    from tank_control.nodes.startup import prepare_process

    prepare_process()

import math
import secrets
import sys
import time
from dataclasses import replace
from typing import Any, ClassVar

from tank_control.errors import InputError, RunError
from tank_control.experiments.deployment import COMPUTING, read_speed
from tank_control.msg import Setpoint
from tank_control.recording.bags.bag import Bag
from tank_control.recording.bags.cdr import NANOSECONDS
from tank_control.recording.replay.cues import cues
from tank_control.ros import parameters, roll_call
from tank_control.ros.diagnostics import OK, WARN, Health, Reporter
from tank_control.ros.node import BaseNode
from tank_control.ros.parameters import Option
from tank_control.ros.process import run_node
from tank_control.ros.topics import LOOP_QOS, SignalPublisher, listen
from tank_control.signals import Command, Measurement, new_run

_REPEAT = 0.2  # s between repeats of a sample that has no command yet
_LONGEST_WAIT = 1e6  # s; a timer's period has a limit
_LOOK_AROUND = 1.0  # s that discovery gets to show a plant


class PlayerNode(BaseNode):
    """Goes on to the next sample only when the last has its command, so none is lost at any speed.

    It plays under a new `run`, which no plant has, so every plant refuses the commands that come of it.
    """

    options: ClassVar[dict[str, Option]] = {
        "bag": Option("", "The bag's folder or data file."),
        "source": Option("", "The namespace of the rig, in a bag of several."),
        "run": Option(0, "Which start of the plant, from 1. Default: the longest."),
        "speed": Option(1.0, 'The multiple of real time, or "max" to go on as soon as each command has come.'),
        "wait_for": Option(list(COMPUTING), "The nodes that must be there before it starts."),
    }

    def __init__(self, **options: Any) -> None:
        super().__init__("player", **options)
        chosen, _ = parameters.split_overrides(self, self.options)
        if not chosen["bag"]:
            raise InputError("is missing. Add it, as in --ros-args -p bag:=first_run.", key="bag")
        self._speed = read_speed(chosen["speed"])
        self._awaited = roll_call.names_in(chosen["wait_for"])
        if math.isinf(self._speed) and "controller" not in self._awaited:
            raise InputError("can be max only with a controller to wait for. Give a number.", key="speed")
        bag = Bag(str(chosen["bag"]))
        recorded = bag.one_run(str(chosen["source"]) or None, chosen["run"] or None)
        self._cues = cues(bag, recorded)
        self._run = new_run()
        while self._run == recorded.identity:
            self._run = new_run()
        self._sender = f"player/{secrets.token_hex(4)}"
        self._sample: Measurement | None = None
        self._next = next(self._cues, None)
        self._answered = True
        self._stamp = 0  # of the sample, in ns
        self._played = 0  # samples
        self._made_at = time.monotonic()
        self._sent_at = self._made_at
        self._origin = 0.0  # the wall time of plant time 0
        parameters.show_fixed(self, self.options, chosen)
        self._measurements = SignalPublisher(self, "measurement")
        self._set_points = self.create_publisher(Setpoint, "setpoint", LOOP_QOS)
        self._commands = listen(self, "command", self._on_command)
        self._timer = self.create_timer(_REPEAT, self._on_tick, autostart=False)
        Reporter(self, self.examine)
        roll_call.when_present(self, self._missing, self._advance)

    def _refuse_company(self) -> None:
        if self.count_publishers(self._measurements.publisher.topic_name) > 1:
            cause = "has a plant or another player, whose loop this would disturb. Play in a namespace of its own."
            raise RunError(f"The namespace {self.get_namespace()} {cause}")

    def _missing(self) -> set[str]:
        self._refuse_company()
        missing = roll_call.not_in_loop(self, self._measurements.publisher, self._commands, self._awaited)
        if time.monotonic() < self._made_at + _LOOK_AROUND:
            missing.add("discovery")
        return missing

    def _wake_in(self, seconds: float) -> None:
        self._timer.timer_period_ns = max(round(seconds * NANOSECONDS), 1000)
        self._timer.reset()

    def _advance(self) -> None:
        if self._next is None:
            self._timer.cancel()
            self.get_logger().info(f"Played {self._played} samples.")
            self.finished = True
            return
        cue = self._next
        self._next = next(self._cues, None)
        if cue.set_point is not None:
            self._set_points.publish(Setpoint(value=cue.set_point.tolist()))
        self._sample = replace(cue.measurement, run=self._run, sender=self._sender)
        self._stamp = self.get_clock().now().nanoseconds
        self._sent_at = time.monotonic()
        self._played += 1
        self._measurements.send(self._sample, self._stamp)
        self._answered = False
        if "controller" in self._awaited:
            self._wake_in(_REPEAT)
        else:
            self._on_answered(self._sample)

    def _on_command(self, command: Command, stamp: int) -> None:
        sample = self._sample
        if sample is not None and not self._answered and (command.run, command.step) == (sample.run, sample.step):
            self._on_answered(sample)

    def _on_answered(self, sample: Measurement) -> None:
        self._answered = True
        now = time.monotonic()
        # After a wait it goes on at its pace, and does not rush to catch up.
        if self._played == 1 or now - self._sent_at > _REPEAT:
            self._origin = now - sample.time / self._speed
        wait = self._origin + self._next.measurement.time / self._speed - now if self._next else 0.0
        if wait > 0 or "controller" not in self._awaited:
            self._wake_in(min(wait, _LONGEST_WAIT) if self._next else _REPEAT)
        else:
            self._advance()

    def _on_tick(self) -> None:
        if self._answered or self._sample is None:
            self._advance()
        elif time.monotonic() - self._sent_at > roll_call.PATIENCE:
            cause = f"got no command in {roll_call.PATIENCE:g} s. Check that the nodes run and have the bag's rig."
            raise RunError(f"Step {self._sample.step} {cause}")
        else:
            self._measurements.send(self._sample, self._stamp)

    def examine(self) -> Health:
        """The node's diagnostics."""
        self._refuse_company()
        if self._sample is None:
            return Health(WARN, "waiting to start", {"sender": self._sender})
        return Health(OK, "playing", {"sender": self._sender, "run": self._run, "step": self._sample.step})


def main() -> int:
    """Run the node until the bag ends or it is interrupted."""
    return run_node(PlayerNode)


if __name__ == "__main__":
    sys.exit(main())
