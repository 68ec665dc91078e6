"""Nodes that share a thread and an executor."""

import contextlib
import importlib
import math
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import rclpy.logging
from rclpy.node import Node
from rclpy.parameter import Parameter

from tank_control.deployment.plan import NodeSpec
from tank_control.errors import InputError, RunError
from tank_control.ros.process import drain, is_plant, new_executor, retire

FIRST_PAUSE, LONGEST_PAUSE = 1.0, 10.0  # s before a restart


def node_class(executable: str) -> Any:
    """The class behind an executable."""
    module = importlib.import_module(f"tank_control.nodes.{executable}")
    return getattr(module, f"{executable.title()}Node")


def create_node(spec: NodeSpec) -> Node:
    """The node that `spec` describes, in this process."""
    overrides = [Parameter(key, value=value) for key, value in spec.parameters.items()]
    kind = node_class(spec.executable)
    node = kind.__new__(kind)
    try:
        node.__init__(namespace=spec.namespace, parameter_overrides=overrides)
    except Exception:
        # Or the half-made node would stay in the graph, with services that never answer.
        for destroy in (kind.destroy_node, Node.destroy_node):
            with contextlib.suppress(AttributeError):  # of a part that it did not get to
                destroy(node)
                break
        raise
    return node


class Backoff:
    """Pauses between restarts, which grow while something keeps failing."""

    def __init__(self) -> None:
        self.due, self._pause = -math.inf, FIRST_PAUSE

    def failed(self) -> float:
        """Note a failure. Returns the seconds until the restart is `due`."""
        now = time.monotonic()
        self._pause = FIRST_PAUSE if now - self.due > LONGEST_PAUSE else min(2 * self._pause, LONGEST_PAUSE)
        self.due = now + self._pause
        return self._pause


@dataclass(eq=False)
class _Seat:
    spec: NodeSpec
    backoff: Backoff
    node: Node | None = None
    complaint: str = ""


class Lane(threading.Thread):
    """Spins its nodes until `end` is called or one of them is finished, and then destroys them, the plant first.

    With `revive`, a node that fails is made again after a pause while the others go on. Without it, the lane
    ends and keeps the `failure`.
    """

    def __init__(self, specs: Sequence[NodeSpec], create: Callable[[NodeSpec], Node], *, revive: bool) -> None:
        super().__init__(name=specs[0].namespace, daemon=True)  # a hung controller must not keep the process alive
        self.specs, self._ending = specs, False
        self.failure: BaseException | None = None
        self._create, self._revive = create, revive
        self._seats = [_Seat(spec, Backoff()) for spec in specs]
        self._nodes: list[Node] = []
        self._executor = new_executor()

    def populate(self) -> None:
        """Make the nodes that are missing and due."""
        for seat in self._seats:
            if seat.node is None and time.monotonic() >= seat.backoff.due:
                try:
                    seat.node = self._create(seat.spec)
                except Exception as error:
                    self._lose(seat, error)
                else:
                    self._nodes.append(seat.node)
                    self._executor.add_node(seat.node)

    def run(self) -> None:
        try:
            while not self._ending and not any(getattr(node, "finished", False) for node in self._nodes):
                if len(self._nodes) < len(self._seats):
                    self.populate()
                try:
                    self._executor.spin_once(FIRST_PAUSE / 2)
                except (Exception, SystemExit) as error:
                    for seat in self._culprits(error):
                        self._lose(seat, error)
            for seat in self._seats:
                if seat.node is not None and is_plant(seat.node):
                    self._vacate(seat)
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
        for seat in self._seats:
            try:
                self._vacate(seat)
            except Exception as error:
                self.failure = self.failure or error
        self._executor.shutdown()

    def _culprits(self, error: BaseException) -> list[_Seat]:
        """The node in whose method `error` arose; all of them if that cannot be told."""
        owners = {id(frame.f_locals.get("self")) for frame, _ in traceback.walk_tb(error.__traceback__)}
        seated = [seat for seat in self._seats if seat.node is not None]
        return [seat for seat in seated if id(seat.node) in owners] or seated

    def _lose(self, seat: _Seat, error: BaseException) -> None:
        if not self._revive:
            raise error
        with contextlib.suppress(Exception):  # a second fault of the same node
            self._vacate(seat)
        seat.backoff.failed()
        complaint = str(error) if isinstance(error, (InputError, RunError)) else repr(error)
        if complaint != seat.complaint:
            rclpy.logging.get_logger("tankctl").error(f"{seat.spec.name} failed, and is started again: {complaint}")
        seat.complaint = complaint

    def _vacate(self, seat: _Seat) -> None:
        node, seat.node = seat.node, None
        if node is not None:
            self._nodes.remove(node)
            retire(self._executor, node)
