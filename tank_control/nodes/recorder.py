"""The recorder node: every message of one rig into a bag."""

if __name__ == "__main__":
    from tank_control.nodes.startup import prepare_process

    prepare_process()

import itertools
import sys
import time
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from rclpy.qos import DurabilityPolicy, QoSProfile

from tank_control import msg
from tank_control.errors import InputError, RunError
from tank_control.experiments.loading import load_experiment
from tank_control.recording.bags import cdr
from tank_control.recording.bags.background import BackgroundWriter
from tank_control.recording.bags.definitions import KINDS, MEASUREMENT, SETTINGS, Announcement, Kind
from tank_control.recording.bags.writer import BagWriter, holds_bag, topic_of
from tank_control.ros import parameters, roll_call
from tank_control.ros.diagnostics import ERROR, OK, WARN, Health, Reporter
from tank_control.ros.node import BaseNode
from tank_control.ros.parameters import Option
from tank_control.ros.process import run_node

_DEPTH = 100_000  # messages of a topic that may wait for the executor


class RecorderNode(BaseNode):
    """Takes the bytes as they come, without decoding them. A fault of the disk ends the recording and nothing else."""

    options: ClassVar[dict[str, Option]] = {
        "folder": Option("", "The bag's folder. It must not hold a bag already."),
        "record": Option("", "Another name for folder, as the launch files spell it."),
        "restarted": Option(
            False, "If the folder holds a bag, take the first free one of FOLDER_2, FOLDER_3 and so on."
        ),
        "wait_for": Option("", "The nodes of this namespace whose first messages must not be missed."),
        "experiment": Option("", "The experiment to put into the bag if no node announces one."),
    }

    def __init__(self, **options: Any) -> None:
        super().__init__("recorder", **options)
        chosen, changes = parameters.split_overrides(self, self.options)
        self._experiment = load_experiment(str(chosen["experiment"]), changes) if chosen["experiment"] else None
        self._topics = {kind: topic_of(kind, self.get_namespace()) for kind in KINDS}
        self._bag = BackgroundWriter(BagWriter(_folder(chosen)), self._topics.values())
        self._origin = time.time_ns() - time.monotonic_ns()  # players sort by time, so it must never go back
        self._lost = 0  # messages, in DDS
        self._logged_fault = ""
        parameters.show_fixed(self, self.options, chosen)
        Reporter(self, self.examine)
        for kind in KINDS:
            if kind is not MEASUREMENT:
                self._subscribe(kind)
        # The plant starts once it sees this subscription, so it comes when all the others are known.
        roll_call.when_heard(self, roll_call.names_in(chosen["wait_for"]), partial(self._subscribe, MEASUREMENT))
        self.get_logger().info(f"Recording to {self._bag.folder}")

    def _subscribe(self, kind: Kind) -> None:
        message_type = getattr(msg, kind.message)
        record = partial(self._on_message, kind)
        if kind is SETTINGS:
            latched = QoSProfile(depth=_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            self.create_subscription(message_type, kind.topic, record, latched, raw=True)
        else:
            self.qos.subscribe(message_type, kind.topic, record, QoSProfile(depth=_DEPTH), message_lost=self._on_lost)

    def _on_message(self, kind: Kind, data: bytes) -> None:
        now = self._origin + time.monotonic_ns()
        if self._experiment is not None and kind in (SETTINGS, MEASUREMENT):
            if kind is MEASUREMENT:
                own = Announcement(node=self.kind, experiment=self._experiment.to_json())
                self._bag.add(self._topics[SETTINGS], now, cdr.encode(own, now))
            self._experiment = None
        self._bag.add(self._topics[kind], now, data)

    def _on_lost(self, event: Any) -> None:
        self._lost += event.total_count_change

    def _fault(self) -> str:
        return self._bag.fault and (
            f"{self._bag.folder}: the recording has ended early: {self._bag.fault}. "
            '"tankctl recover" makes a whole bag of what was written.'
        )

    def examine(self) -> Health:
        """The node's diagnostics."""
        bag = self._bag
        values = {"folder": bag.folder, "messages": bag.written, "lost": self._lost + bag.dropped}
        if fault := self._fault():
            if fault != self._logged_fault:
                self._logged_fault = fault
                self.get_logger().error(f"{fault} The loop goes on.")
            return Health(ERROR, fault, values)
        if values["lost"]:
            return Health(WARN, f"recording, but {values['lost']} messages are lost", values)
        return Health(OK, "recording", values)

    def destroy_node(self) -> None:
        self._bag.close()
        if lost := self._lost + (0 if self._bag.fault else self._bag.dropped):
            self.get_logger().warning(f"{lost} messages did not reach the bag.")
        super().destroy_node()
        if fault := self._fault():
            raise RunError(fault)


def _folder(chosen: dict[str, Any]) -> Path:
    if not (name := chosen["folder"] or chosen["record"]):
        raise InputError("is missing. Add it, as in --ros-args -p folder:=first_run.", key="folder")
    folder = Path(str(name)).expanduser()
    if not (chosen["restarted"] and holds_bag(folder)):
        return folder
    numbered = (Path(f"{folder.resolve()}_{number}") for number in itertools.count(2))
    return next(each for each in numbered if not holds_bag(each))


def main() -> int:
    """Run the node until it is interrupted."""
    return run_node(RecorderNode)


if __name__ == "__main__":
    sys.exit(main())
