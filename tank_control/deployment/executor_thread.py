"""Nodes that share a thread and an executor."""

import contextlib
import importlib
import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import rclpy.logging
from rclpy.node import Node
from rclpy.parameter import Parameter

from tank_control.deployment.plan import NodeSpec
from tank_control.errors import InputError, RunError
from tank_control.ros.node import BaseNode
from tank_control.ros.process import drain, is_plant, new_executor, retire

FIRST_PAUSE = 1.0  # s before a restart
LONGEST_PAUSE = 10.0  # s


def node_class(executable: str) -> Any:
    """The class behind an executable."""
    module = importlib.import_module(f"tank_control.nodes.{executable}")
    return getattr(module, f"{executable.title()}Node")


def create_node(spec: NodeSpec) -> BaseNode:
    """The node that `spec` describes, in this process."""
    overrides = [Parameter(key, value=value) for key, value in spec.parameters.items()]
    kind = node_class(spec.executable)
    # Made in two steps, so that a half-made node can be destroyed. It would stay in the graph, and never answer.
    node: BaseNode = kind.__new__(kind)
    try:
        kind.__init__(node, namespace=spec.namespace, parameter_overrides=overrides)
    except Exception:
        for destroy in (kind.destroy_node, Node.destroy_node):
            with contextlib.suppress(AttributeError):  # of a part that it did not get to
                destroy(node)
                break
        raise
    return node


class Backoff:
    """Pauses between restarts, which grow while something keeps failing."""

    def __init__(self) -> None:
        self.due = -math.inf
        self._pause = FIRST_PAUSE

    def failed(self) -> float:
        """Note a failure. Returns the seconds until the restart is `due`."""
        now = time.monotonic()
        ran_well = now - self.due > LONGEST_PAUSE
        self._pause = FIRST_PAUSE if ran_well else min(2 * self._pause, LONGEST_PAUSE)
        self.due = now + self._pause
        return self._pause


@dataclass(eq=False)
class _NodeSlot:
    """The place of one node, which outlasts its restarts."""

    spec: NodeSpec
    backoff: Backoff = field(default_factory=Backoff)
    node: BaseNode | None = None
    last_failure: str = ""


class ExecutorThread(threading.Thread):
    """Spins its nodes until `end` is called or one of them is finished, and then destroys them, the plant first.

    With `respawn`, a node that fails is made again after a pause while the others go on. Without it, the thread
    ends and keeps the `failure`. The thread's name is the rig's namespace.
    """

    def __init__(self, specs: Sequence[NodeSpec], create: Callable[[NodeSpec], BaseNode], *, respawn: bool) -> None:
        super().__init__(name=specs[0].namespace, daemon=True)  # a hung controller must not keep the process alive
        self.specs = specs
        self.failure: BaseException | None = None
        self._ending = False
        self._create = create
        self._respawn = respawn
        self._slots = [_NodeSlot(spec) for spec in specs]
        self._nodes: list[BaseNode] = []
        self._executor = new_executor()

    def populate(self) -> None:
        """Make the nodes that are missing and due."""
        for slot in self._slots:
            if slot.node is None and time.monotonic() >= slot.backoff.due:
                try:
                    slot.node = self._create(slot.spec)
                except Exception as error:
                    self._handle_failure(slot, error)
                else:
                    self._nodes.append(slot.node)
                    self._executor.add_node(slot.node)

    def run(self) -> None:
        try:
            while not self._ending and not any(node.finished for node in self._nodes):
                if len(self._nodes) < len(self._slots):
                    self.populate()
                try:
                    self._executor.spin_once(FIRST_PAUSE / 2)
                except (Exception, SystemExit) as error:
                    for slot in self._failed_slots():
                        self._handle_failure(slot, error)
            for slot in self._slots:
                if slot.node is not None and is_plant(slot.node):
                    self._destroy(slot)
            if self._nodes:
                drain(self._executor)
        except BaseException as error:
            self.failure = error
        finally:
            self.close()

    def end(self) -> None:
        """Ask it to end, from any thread."""
        self._ending = True
        if self.is_alive():
            self._executor.create_task(lambda: None)  # wakes it

    def close(self) -> None:
        """Destroy every node, even if one of them fails at it."""
        for slot in self._slots:
            try:
                self._destroy(slot)
            except Exception as error:
                self.failure = self.failure or error
        self._executor.shutdown()

    def _failed_slots(self) -> list[_NodeSlot]:
        """The slot of the node whose callback has raised; all of them if it was no node's."""
        filled = [slot for slot in self._slots if slot.node is not None]
        return [slot for slot in filled if slot.node and slot.node.failed] or filled

    def _handle_failure(self, slot: _NodeSlot, error: BaseException) -> None:
        if not self._respawn:
            raise error
        with contextlib.suppress(Exception):  # a second fault of the same node
            self._destroy(slot)
        slot.backoff.failed()
        failure = str(error) if isinstance(error, (InputError, RunError)) else repr(error)
        if failure != slot.last_failure:
            rclpy.logging.get_logger("tankctl").error(f"{slot.spec.name} failed, and is started again: {failure}")
        slot.last_failure = failure

    def _destroy(self, slot: _NodeSlot) -> None:
        node = slot.node
        slot.node = None
        if node is not None:
            self._nodes.remove(node)
            retire(self._executor, node)
