"""A short visit to the running rigs, for a command that waits for its answers."""

import contextlib
import os
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from typing import Any

from rclpy.qos import qos_profile_sensor_data

from tank_control.experiments.deployment import is_for_replay, within
from tank_control.operator.console import Answer, ConsoleNode
from tank_control.operator.reports import FOREIGN_PLANT, Report, RigReport
from tank_control.ros.diagnostics import INTERVAL, WARN
from tank_control.ros.process import new_executor, ros
from tank_control.ros.topics import listen
from tank_control.signals import Measurement

_SETTLED = 3.2  # s with no new node that end discovery; a process that missed us announces itself every 3 s
_POLL = 0.1  # s
_MAX_EXTENSION = 10  # a graph that keeps growing makes a wait at most this many times longer


class Visit:
    """Each method waits for at most `patience` seconds after the graph last grew."""

    def __init__(self, node: ConsoleNode, executor: Any, patience: float) -> None:
        self._node = node
        self._executor = executor
        self._patience = patience
        self._nodes_seen: set[tuple[str, str]] = set()  # names and namespaces
        self._grew_at = time.monotonic()
        self._answers: dict[str, Answer | None] = {}
        self._foreign_plants: dict[str, str] = {}  # full names by namespace
        self._foreign_samples: dict[str, Measurement] = {}

    def _look(self) -> None:
        """Take what arrives for a moment, and note whether the graph has grown."""
        until = time.monotonic() + _POLL
        while (left := until - time.monotonic()) > 0:
            self._executor.spin_once(left)
        nodes = self._node.get_node_names_and_namespaces()
        if not self._nodes_seen.issuperset(nodes):
            self._nodes_seen.update(nodes)
            self._grew_at = time.monotonic()

    def _wait(self, enough: Callable[[], bool]) -> None:
        began = time.monotonic()
        latest = began + _MAX_EXTENSION * self._patience
        while not enough() and time.monotonic() < min(max(began, self._grew_at) + self._patience, latest):
            self._look()

    def _unchanged_for(self, seconds: float) -> bool:
        return time.monotonic() - self._grew_at > seconds

    def _in_sight(self) -> list[str]:
        return [namespace for namespace in self._node.namespaces() if not is_for_replay(namespace)]

    def glance(self) -> list[str]:
        """The namespaces of the rigs that are found first. There may be more."""
        self._wait(lambda: bool(self._in_sight()))
        self._look()
        return self._in_sight()

    def search(self, found: Callable[[str], None] = lambda namespace: None) -> list[str]:
        """The rigs' namespaces, but for those that play a bag. `found` hears of each as soon as it is seen."""
        seen: set[str] = set()

        def enough() -> bool:
            for namespace in set(self._in_sight()) - seen:
                seen.add(namespace)
                found(namespace)
            return bool(seen) and self._unchanged_for(_SETTLED)

        self._wait(enough)
        return sorted(seen)

    def reports(self, expected: Collection[str]) -> dict[str, RigReport]:
        """Every rig's report, once those that are `expected` and all the others in the graph have been heard."""

        def enough() -> bool:
            rigs = self._rigs()
            heard = all(namespace in rigs and rigs[namespace].plant for namespace in (*expected, *rigs))
            return bool(rigs) and heard and self._unchanged_for(_SETTLED + INTERVAL / 2)

        self._wait(enough)
        rigs = self._rigs()
        for namespace in self._foreign_plants:  # those whose period is longer than the visit
            if namespace in rigs and rigs[namespace].plant is None:
                rigs[namespace] = self._with_foreign_plant(rigs[namespace])
        return rigs

    def _rigs(self) -> dict[str, RigReport]:
        """Another program's plant sends no diagnostics, so it is judged by its measurements."""
        rigs = self._node.rigs()
        for namespace, rig in rigs.items():
            if rig.plant is not None:
                continue
            if namespace in self._foreign_samples:
                rigs[namespace] = self._with_foreign_plant(rig)
            elif namespace not in self._foreign_plants:
                self._look_for_foreign_plant(namespace)
        return rigs

    def _look_for_foreign_plant(self, namespace: str) -> None:
        name = self._node.stand_in(namespace, FOREIGN_PLANT)
        if name and name != within(namespace, "player"):
            self._foreign_plants[namespace] = name
            keep = partial(self._on_foreign_sample, namespace)
            listen(self._node, within(namespace, "measurement"), keep, qos_profile_sensor_data)

    def _on_foreign_sample(self, namespace: str, sample: Measurement, stamp: int) -> None:
        self._foreign_samples[namespace] = sample

    def _with_foreign_plant(self, rig: RigReport) -> RigReport:
        message = f"{self._foreign_plants[rig.namespace]} is another program's, and must stop its own pumps"
        values = {}
        if (sample := self._foreign_samples.get(rig.namespace)) is None:
            message += "; no measurement came from it just now"
        else:
            values = {"state": sample.safety.name.lower(), "time": str(sample.time)}
        return RigReport(rig.namespace, [*rig.reports, Report(FOREIGN_PLANT, WARN, message, values, age=0.0)])

    def trigger(self, namespace: str, service: str) -> None:
        """Ask a plant to `stop` or `resume`, unless it has been asked already."""
        if namespace not in self._answers:
            self._node.trigger(namespace, service, self._expect(namespace), self._patience)

    def change(self, namespaces: Collection[str], changes: Mapping[str, Any]) -> None:
        """Ask for other settings, once it is known which nodes each rig has."""

        def enough() -> bool:
            seen = {namespace for _, namespace in self._nodes_seen}
            return seen.issuperset(namespaces) and self._unchanged_for(_SETTLED)

        self._wait(enough)
        for namespace in namespaces:
            self._node.change(namespace, changes, self._expect(namespace), self._patience)

    def _expect(self, namespace: str) -> Callable[[Answer], None]:
        self._answers[namespace] = None
        return lambda answer: self._answers.update({namespace: answer})

    def answers(self) -> dict[str, Answer]:
        """What each rig that was asked said, or why it did not."""
        while None in self._answers.values():
            self._executor.spin_once(_POLL)
        return {namespace: answer for namespace, answer in sorted(self._answers.items()) if answer}


@contextlib.contextmanager
def visit(patience: float) -> Iterator[Visit]:
    """Join the graph."""
    with ros():
        executor = new_executor()
        node = ConsoleNode(f"tankctl_{os.getpid()}")
        executor.add_node(node)
        try:
            yield Visit(node, executor, patience)
        finally:
            executor.shutdown()
            node.destroy_node()
