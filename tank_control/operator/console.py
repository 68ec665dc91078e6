"""An operator's node: it finds the rigs, reads their diagnostics, and calls their services without blocking."""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.node import Node
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from tank_control.errors import InputError
from tank_control.experiments.deployment import COMPUTING, PLANTS
from tank_control.operator.reports import Report, RigReport
from tank_control.ros.diagnostics import TOPIC
from tank_control.ros.routing import route
from tank_control.ros.values import to_parameter

PATIENCE = 5.0  # s

_LOOK = 0.05  # s between looks at the calls that are under way
_RETRY = 1.0  # s after which a request is sent again, since DDS can lose the first answer to a new client
_FORGET = 30.0  # s of silence after which a node is no longer reported
_MEASUREMENT = "tank_control/msg/Measurement"


@dataclass(frozen=True)
class Answer:
    """Whether a request was confirmed, and what was said or why not."""

    ok: bool
    text: str
    refused: bool = False  # the request was at fault, not the connection


@dataclass(eq=False)
class _Call:
    client: Any
    request: Any
    read: Callable[[Any], Answer]
    done: Callable[[Answer], None]
    deadline: float
    futures: list[Any]
    again_at: float = 0.0


class ConsoleNode(Node):
    """Its methods are for the thread of its executor."""

    def __init__(self, name: str = "tankctl", **options: Any) -> None:
        super().__init__(name, **{"start_parameter_services": False, **options})
        self._reports: dict[tuple[str, str, str], tuple[float, int, str, dict[str, str]]] = {}
        self._calls: list[_Call] = []
        self._by_service: dict[str, Any] = {}
        self.create_subscription(DiagnosticArray, TOPIC, self._on_diagnostics, 2000)
        self._timer = self.create_timer(_LOOK, self._pursue, autostart=False)

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            values = {pair.key: pair.value for pair in status.values}
            if "node" in values and status.name == f"{status.hardware_id.rstrip('/')}/{values['node']}":
                key = status.hardware_id, values["node"], values.get("sender", "")
                self._reports[key] = time.monotonic(), ord(status.level), status.message, values

    def namespaces(self) -> list[str]:
        """The namespaces in the graph with a node of the loop or a `measurement`. A mere listener makes no rig."""
        topics = self.get_topic_names_and_types()
        ours = {space for name, space in self.get_node_names_and_namespaces() if name in (*PLANTS, *COMPUTING)}
        spaces = {
            name.removesuffix("/measurement") or "/": name
            for name, types in topics
            if name.endswith("/measurement") and _MEASUREMENT in types
        }
        return sorted(space for space, topic in spaces.items() if space in ours or self.count_publishers(topic))

    def rigs(self) -> dict[str, RigReport]:
        """What is known of each rig, by namespace."""
        now = time.monotonic()
        self._reports = {key: report for key, report in self._reports.items() if now - report[0] < _FORGET}
        heard = defaultdict(list, {namespace: list[Report]() for namespace in self.namespaces()})
        for (namespace, kind, _), (at, level, message, values) in self._reports.items():
            heard[namespace].append(Report(kind, level, message, values, now - at))
        return {namespace: RigReport(namespace, heard[namespace]) for namespace in sorted(heard)}

    def trigger(self, namespace: str, service: str, done: Callable[[Answer], None], patience: float = PATIENCE) -> None:
        """Ask a rig's plant to `stop` or `resume`."""
        name = f"{namespace.rstrip('/')}/{service}"
        self._call(Trigger, name, Trigger.Request(), lambda reply: Answer(reply.success, reply.message), done, patience)

    def change(
        self, namespace: str, changes: Mapping[str, Any], done: Callable[[Answer], None], patience: float = PATIENCE
    ) -> None:
        """Change settings by dotted key. Each node takes all of its own or none; the first refusal ends it."""
        present = {name for name, space in self.get_node_names_and_namespaces() if space == namespace}
        try:
            waiting = list(route(changes, next((name for name in PLANTS if name in present), "simulator")).items())
        except InputError as error:
            done(Answer(False, str(error), refused=True))
            return
        # A node that is not there, as with another program's plant, cannot take its share of a shared key.
        shared = {key for node, part in waiting if node in present for key in part}
        waiting = [(node, part) for node, part in waiting if node in present or not shared.issuperset(part)]
        taken: list[str] = []

        def go_on(answer: Answer) -> None:
            if not answer.ok:
                partly = f" The {' and the '.join(taken[:-1])} had already taken theirs." if taken[:-1] else ""
                done(Answer(False, answer.text + partly, answer.refused))
            elif not waiting:
                done(Answer(True, f"taken by the {' and the '.join(taken)}"))
            else:
                node, part = waiting.pop(0)
                taken.append(node)
                given = [Parameter(key, value=to_parameter(value)).to_parameter_msg() for key, value in part.items()]
                name = f"{namespace.rstrip('/')}/{node}/set_parameters_atomically"
                request = SetParametersAtomically.Request(parameters=given)
                self._call(SetParametersAtomically, name, request, _read_result, go_on, patience)

        go_on(Answer(True, ""))

    def _call(
        self, kind: Any, name: str, request: Any, read: Callable[[Any], Answer], done: Callable[[Answer], None],
        patience: float,
    ) -> None:  # fmt: skip
        # A retry of an earlier stop or resume must never undo this one.
        for call in self._calls:
            if kind is Trigger and call.client.srv_name.rpartition("/")[0] == name.rpartition("/")[0]:
                call.again_at = call.deadline
        if name not in self._by_service:
            self._by_service[name] = self.create_client(kind, name)
        self._calls.append(_Call(self._by_service[name], request, read, done, time.monotonic() + patience, []))
        self._send(self._calls[-1])
        self._timer.reset()

    def _send(self, call: _Call) -> None:
        if time.monotonic() >= call.again_at and call.client.service_is_ready():
            call.futures.append(call.client.call_async(call.request))
            call.again_at = time.monotonic() + _RETRY

    def _pursue(self) -> None:
        for call in list(self._calls):
            reply = next((future.result() for future in call.futures if future.done()), None)
            if reply is None and time.monotonic() < call.deadline:
                self._send(call)
                continue
            self._calls.remove(call)
            for future in call.futures:
                call.client.remove_pending_request(future)
            silence = f"{call.client.srv_name} {'did not answer' if call.futures else 'was not found'}."
            call.done(Answer(False, silence) if reply is None else call.read(reply))
        if not self._calls:
            self._timer.cancel()


def _read_result(reply: Any) -> Answer:
    return Answer(reply.result.successful, reply.result.reason, refused=not reply.result.successful)
