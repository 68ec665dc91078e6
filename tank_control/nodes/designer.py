"""Designing on a thread of its own, so that the old design drives the pumps until the new one is ready."""

import atexit
import contextlib
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future
from typing import Any

from rcl_interfaces.srv import SetParameters, SetParametersAtomically
from rclpy.parameter import Parameter

from tank_control.experiments.experiment import Experiment
from tank_control.experiments.loading import change
from tank_control.nodes.loop_node import LoopNode
from tank_control.ros import rclpy_internals

_JOIN_TIMEOUT = 30.0  # s that a design gets to end when the process does


class Designer:
    """Takes over the services that set a node's parameters.

    Each request waits for those before it and for its design, and is then taken or refused as usual.
    """

    def __init__(self, node: LoopNode, design: Callable[[Experiment], Any]) -> None:
        self._node = node
        self._design = design
        self._document: dict[str, Any] | None = None  # of the experiment that `_outcome` is for
        self._outcome: Future[Any] = Future()
        self._requests: deque[Iterator[bool]] = deque()  # each yields for as long as it has to wait
        for service in node.services:
            if service.srv_type in (SetParameters, SetParametersAtomically):
                rclpy_internals.answer_later(service, self._on_request)

    def take(self, experiment: Experiment) -> Any:
        """A new design for `experiment`, or what that raised. One that was not asked for ahead is made now."""
        if experiment.document != self._document:
            return self._design(experiment)
        part = self._outcome.result()  # a failure is kept, for a request that is sent again
        self._document = None
        return part

    def _on_request(self, request: Any, respond: Callable[[Any], None]) -> None:
        self._requests.append(self._serve(request, respond))
        self._go_on()

    def _go_on(self) -> None:
        # A node that has left its executor may be destroyed already.
        while self._requests and self._node.executor is not None and not next(self._requests[0], False):
            self._requests.popleft()

    def _serve(self, request: Any, respond: Callable[[Any], None]) -> Iterator[bool]:
        given = [Parameter.from_parameter_msg(each) for each in request.parameters]
        if isinstance(request, SetParametersAtomically.Request):
            respond(SetParametersAtomically.Response(result=(yield from self._set(given))))
            return
        plan = self._node.plan_setting(given)
        try:
            group = next(plan)
            while True:
                group = plan.send((yield from self._set(group)))
        except StopIteration as end:
            respond(SetParameters.Response(results=end.value))

    def _set(self, given: list[Parameter]) -> Generator[bool, None, Any]:
        node = self._node
        with contextlib.suppress(Exception):  # the node finds the same fault, and refuses it in its own words
            experiment = change(node.experiment, node.changes_in(given))
            if experiment.document not in (node.experiment.document, self._document):
                self._document = experiment.document
                self._outcome = Future()
                thread = threading.Thread(target=self._work, args=[experiment, self._outcome], daemon=True)
                thread.start()
                atexit.register(thread.join, _JOIN_TIMEOUT)  # unloading BLAS under it would crash the process
                while not self._outcome.done():
                    yield True
                atexit.unregister(thread.join)
        return node.set_parameters_atomically(given)

    def _work(self, experiment: Experiment, outcome: Future[Any]) -> None:
        try:
            outcome.set_result(self._design(experiment))
        except BaseException as error:
            outcome.set_exception(error)
        self._node.call_soon(self._go_on)
