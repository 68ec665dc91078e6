"""An operator's node: it finds the rigs, reads their diagnostics, and calls their services without blocking."""

import time
from collections import defaultdict
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter
from std_srvs.srv import Trigger

from tank_control.errors import InputError
from tank_control.experiments.deployment import COMPUTING, PLANTS, STAGES, within
from tank_control.operator.reports import Report, RigReport, list_nodes
from tank_control.ros import diagnostics
from tank_control.ros.node import BaseNode
from tank_control.ros.routing import owners_of, route
from tank_control.ros.values import to_parameter

PATIENCE = 5.0  # s

_POLL = 0.02  # s between looks at the requests that are under way
_RETRY = 1.0  # s after which a request is sent again, since DDS can lose the first answer to a new client
_FORGET = 30.0  # s of silence after which a node is no longer reported
_DIAGNOSTICS_DEPTH = 2000
_MEASUREMENT = "tank_control/msg/Measurement"
_NAME_NOT_KNOWN_YET = "_NODE_NAME_UNKNOWN_"

_T = TypeVar("_T")
_Waiting = Generator[None, None, _T]
"""Work that yields for as long as it has to wait, and then returns its result."""


@dataclass(frozen=True)
class Answer:
    """Whether a request was confirmed, and what was said or why not."""

    ok: bool
    text: str
    refused: bool = False  # the request was at fault, not the connection


class _NoAnswerError(Exception):
    """A node was not found, or did not answer in time."""


class ConsoleNode(BaseNode):
    """Its methods are for the thread of its executor."""

    def __init__(self, name: str = "tankctl", **options: Any) -> None:
        super().__init__(name, **{"start_parameter_services": False, **options})
        # Each report with the time of its arrival, by namespace, kind of node and sender.
        self._reports: dict[tuple[str, str, str], tuple[float, Report]] = {}
        self._requests: list[tuple[_Waiting[Answer], Callable[[Answer], None]]] = []
        self._clients_by_service: dict[str, Any] = {}
        self._triggers_sent: dict[str, int] = defaultdict(int)  # by namespace
        self.create_subscription(DiagnosticArray, diagnostics.TOPIC, self._on_diagnostics, _DIAGNOSTICS_DEPTH)
        self._timer = self.create_timer(_POLL, self._poll, autostart=False)

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            values = {pair.key: pair.value for pair in status.values}
            kind = values.get("node")
            if kind is not None and status.name == within(status.hardware_id, kind):
                report = Report(kind, ord(status.level), status.message, values, age=0.0)
                self._reports[status.hardware_id, kind, values.get("sender", "")] = time.monotonic(), report

    def namespaces(self) -> list[str]:
        """The namespaces in the graph with a node of the loop or a `measurement`. A mere listener makes no rig."""
        ours = {namespace for name, namespace in self.get_node_names_and_namespaces() if name in (*PLANTS, *COMPUTING)}
        found = []
        for topic, types in self.get_topic_names_and_types():
            if topic.endswith("/measurement") and _MEASUREMENT in types:
                namespace = topic.removesuffix("/measurement") or "/"
                if namespace in ours or self.count_publishers(topic):
                    found.append(namespace)
        return sorted(found)

    def rigs(self) -> dict[str, RigReport]:
        """What is known of each rig, by namespace."""
        now = time.monotonic()
        self._reports = {key: (at, report) for key, (at, report) in self._reports.items() if now - at < _FORGET}
        heard = defaultdict(list, {namespace: list[Report]() for namespace in self.namespaces()})
        for (namespace, _, _), (at, report) in self._reports.items():
            heard[namespace].append(replace(report, age=now - at))
        return {namespace: RigReport(namespace, heard[namespace]) for namespace in sorted(heard)}

    def stand_in(self, namespace: str, kind: str) -> str:
        """The full name of another program's node that takes the place of our node `kind`, or ""."""
        topic = STAGES[kind].output if kind in STAGES else "measurement"
        publishers = self.get_publishers_info_by_topic(within(namespace, topic))
        ours = (kind,) if kind in STAGES else PLANTS
        if not publishers or any(each.node_name in (*ours, _NAME_NOT_KNOWN_YET) for each in publishers):
            return ""
        return within(publishers[0].node_namespace, publishers[0].node_name)

    def trigger(self, namespace: str, service: str, done: Callable[[Answer], None], patience: float = PATIENCE) -> None:
        """Ask a rig's plant to `stop` or `resume`. `done` gets the answer, within `patience` seconds."""
        self._start(self._trigger(namespace, service, patience), done)

    def change(
        self, namespace: str, changes: Mapping[str, Any], done: Callable[[Answer], None], patience: float = PATIENCE
    ) -> None:
        """Change settings by dotted key. Each node takes all of its own or none; the first refusal ends it.

        Nothing is sent until every node that is concerned has answered.
        """
        self._start(self._change(namespace, changes, patience), done)

    def _start(self, request: _Waiting[Answer], done: Callable[[Answer], None]) -> None:
        self._requests.append((request, done))
        self._timer.reset()
        self._advance(request, done)

    def _poll(self) -> None:
        for request, done in list(self._requests):
            self._advance(request, done)
        if not self._requests:
            self._timer.cancel()

    def _advance(self, request: _Waiting[Answer], done: Callable[[Answer], None]) -> None:
        try:
            next(request)
        except StopIteration as end:
            self._requests.remove((request, done))
            done(end.value or Answer(False, "the request could not be sent."))  # None after it has raised

    def _call(
        self, kind: Any, service: str, request: Any, who: str, patience: float, may_send: Callable[[], bool]
    ) -> _Waiting[Any]:
        """The reply of a service. `who` names its node in a `_NoAnswerError`."""
        if service not in self._clients_by_service:
            self._clients_by_service[service] = self.create_client(kind, service)
        client = self._clients_by_service[service]
        send_at = time.monotonic()
        deadline = send_at + patience
        futures: list[Any] = []
        while not any(future.done() for future in futures) and time.monotonic() < deadline:
            if may_send() and time.monotonic() >= send_at and client.service_is_ready():
                futures.append(client.call_async(request))
                send_at = time.monotonic() + _RETRY
            yield
        replies = [future.result() for future in futures if future.done()]
        for future in futures:
            client.remove_pending_request(future)
        if not replies:
            raise _NoAnswerError(f"the {who} {'did not answer' if futures else 'was not found'}.")
        return replies[0]

    def _trigger(self, namespace: str, service: str, patience: float) -> _Waiting[Answer]:
        self._triggers_sent[namespace] += 1
        number = self._triggers_sent[namespace]
        stops_seen: set[tuple[str, str]] = set()

        def may_send() -> bool:
            """A retry must never undo a later request: one of ours, or anybody's stop."""
            stops_seen.update(self._stop_counts(namespace))
            stopped_again = len(stops_seen) > len({sender for sender, _ in stops_seen})
            return number == self._triggers_sent[namespace] and not (service == "resume" and stopped_again)

        try:
            reply = yield from self._call(
                Trigger, within(namespace, service), Trigger.Request(), "plant", patience, may_send
            )
        except _NoAnswerError as error:
            return Answer(False, str(error))
        return Answer(reply.success, reply.message)

    def _stop_counts(self, namespace: str) -> list[tuple[str, str]]:
        """Each plant of a namespace by its sender, with the number of times that it has been asked to stop."""
        return [
            (sender, report.values["stops"])
            for (place, _, sender), (_, report) in self._reports.items()
            if place == namespace and "stops" in report.values
        ]

    def _change(self, namespace: str, changes: Mapping[str, Any], patience: float) -> _Waiting[Answer]:
        try:
            plant = yield from self._find_plant(namespace, changes, patience)
            shares = route(changes, plant)
        except InputError as error:
            return Answer(False, str(error), refused=True)
        except _NoAnswerError as error:
            return Answer(False, f"{error} Nothing was changed.")

        stand_ins = {node: name for node in shares if (name := self.stand_in(namespace, node))}
        for node, name in stand_ins.items():
            for key in shares.pop(node):
                if not any(key in share for other, share in shares.items() if other not in stand_ins):
                    return Answer(False, f"{key}: is for {name}, which is another program's. Nothing was changed.")
        try:
            if len(shares) > 1:
                for node in shares:
                    yield from self._set(namespace, node, {}, patience)
        except _NoAnswerError as error:
            return Answer(False, f"{error} Nothing was changed.")

        answer = yield from self._hand_out(namespace, shares, patience)
        if answer.ok and stand_ins:
            return Answer(True, f"{answer.text}, but not by another program's {' and '.join(stand_ins.values())}")
        return answer

    def _find_plant(self, namespace: str, changes: Mapping[str, Any], patience: float) -> _Waiting[str]:
        """Which of `PLANTS` the rig has. Any will do if no change is for a plant, or if it is another program's."""
        concerned = [node for key in changes for node in owners_of(key) if node in PLANTS]
        deadline = time.monotonic() + patience
        while concerned:
            for name, place in self.get_node_names_and_namespaces():
                if place == namespace and name in PLANTS:
                    return str(name)
            if self.stand_in(namespace, concerned[0]):
                return concerned[0]
            if time.monotonic() >= deadline:
                raise _NoAnswerError("the plant was not found.")
            yield
        return PLANTS[0]

    def _hand_out(self, namespace: str, shares: dict[str, dict[str, Any]], patience: float) -> _Waiting[Answer]:
        """Give each node its share of the changes, in order."""
        taken: list[str] = []
        for node, share in shares.items():
            try:
                result = yield from self._set(namespace, node, share, patience)
                answer = Answer(result.successful, result.reason, refused=not result.successful)
            except _NoAnswerError as error:
                answer = Answer(False, str(error))
            if answer.ok:
                taken.append(node)
            elif not taken:
                return answer
            else:
                text = f"the {node} refused: {answer.text}" if answer.refused else answer.text
                nodes_disagree = any(key in shares[other] for key in share for other in taken)
                text += f" It was already taken by {list_nodes(taken)}."
                return Answer(False, text, refused=answer.refused and not nodes_disagree)
        return Answer(True, f"taken by {list_nodes(taken)}")

    def _set(self, namespace: str, node: str, changes: Mapping[str, Any], patience: float) -> _Waiting[Any]:
        """One node's `SetParametersResult`. With no changes, this only shows that the node answers."""
        given = [Parameter(key, value=to_parameter(value)).to_parameter_msg() for key, value in changes.items()]
        service = within(namespace, f"{node}/set_parameters_atomically")
        request = SetParametersAtomically.Request(parameters=given)
        reply = yield from self._call(SetParametersAtomically, service, request, node, patience, lambda: True)
        return reply.result
