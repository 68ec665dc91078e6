"""A short visit to the running rigs, for a command that waits for its answers."""

import contextlib
import os
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from tank_control.experiments.deployment import is_for_replay
from tank_control.operator.console import Answer, ConsoleNode
from tank_control.operator.reports import RigReport
from tank_control.ros.diagnostics import INTERVAL
from tank_control.ros.process import new_executor, ros

_SETTLED = 3.2  # s with no new node that end discovery; a process that missed us announces itself every 3 s
_LOOK = 0.1  # s


class Visit:
    """Each method waits for at most `patience` seconds after the graph last grew."""

    def __init__(self, node: ConsoleNode, executor: Any, patience: float) -> None:
        self._node, self._executor, self._patience = node, executor, patience
        self._names: set[tuple[str, str]] = set()
        self._grew = time.monotonic()
        self._answers: dict[str, Answer | None] = {}

    def _wait(self, enough: Callable[[], bool], patience: float) -> None:
        began = time.monotonic()
        while not enough() and time.monotonic() < min(max(began, self._grew) + patience, began + 10 * patience):
            until = time.monotonic() + _LOOK
            while (left := until - time.monotonic()) > 0:
                self._executor.spin_once(left)
            if not self._names.issuperset(names := self._node.get_node_names_and_namespaces()):
                self._names.update(names)
                self._grew = time.monotonic()

    def _settled(self) -> bool:
        return time.monotonic() - self._grew > _SETTLED

    def search(self, found: Callable[[str], None] = lambda namespace: None) -> list[str]:
        """The rigs' namespaces, but for those that play a bag. `found` hears of each as soon as it is seen."""
        seen: set[str] = set()

        def enough() -> bool:
            for namespace in set(self._node.namespaces()) - seen:
                if not is_for_replay(namespace):
                    seen.add(namespace)
                    found(namespace)
            return bool(seen) and self._settled()

        self._wait(enough, self._patience)
        return sorted(seen)

    def reports(self, expected: Collection[str]) -> dict[str, RigReport]:
        """Every rig's report, once those that are `expected` and all the others in the graph have been heard."""

        def enough() -> bool:
            rigs = self._node.rigs()
            heard = all(namespace in rigs and rigs[namespace].plant for namespace in (*expected, *rigs))
            return bool(rigs) and heard and time.monotonic() - self._grew > _SETTLED + INTERVAL / 2

        self._wait(enough, self._patience)
        return self._node.rigs()

    def trigger(self, namespace: str, service: str) -> None:
        """Ask a plant to `stop` or `resume`, unless it has been asked already."""
        if namespace not in self._answers:
            self._node.trigger(namespace, service, self._expect(namespace), self._patience)

    def change(self, namespaces: Collection[str], changes: Mapping[str, Any]) -> None:
        """Ask for other settings, once it is known which nodes each rig has."""
        self._wait(
            lambda: {space for _, space in self._names}.issuperset(namespaces) and self._settled(), self._patience
        )
        for namespace in namespaces:
            self._node.change(namespace, changes, self._expect(namespace), self._patience)

    def _expect(self, namespace: str) -> Callable[[Answer], None]:
        self._answers[namespace] = None
        return lambda answer: self._answers.update({namespace: answer})

    def answers(self) -> dict[str, Answer]:
        """What each rig that was asked said, or why it did not."""
        while None in self._answers.values():
            self._executor.spin_once(_LOOK)
        return {namespace: answer for namespace, answer in sorted(self._answers.items()) if answer}


@contextlib.contextmanager
def visit(patience: float) -> Iterator[Visit]:
    """Join the graph."""
    with ros():
        executor, node = new_executor(), ConsoleNode(f"tankctl_{os.getpid()}")
        executor.add_node(node)
        try:
            yield Visit(node, executor, patience)
        finally:
            executor.shutdown()
            node.destroy_node()
