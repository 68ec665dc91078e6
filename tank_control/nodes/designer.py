"""Designing on a thread of its own, so that the old design drives the pumps until the new one is ready."""

import atexit
import contextlib
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future
from functools import partial
from typing import Any

from rcl_interfaces.srv import SetParameters, SetParametersAtomically
from rclpy.parameter import Parameter

from tank_control.experiments.experiment import Experiment
from tank_control.experiments.loading import change
from tank_control.nodes.loop_node import LoopNode
from tank_control.ros.parameters import read_setting
from tank_control.ros.routing import owners_of

_LAST_CALL = 30.0  # s that a design gets to end when the process does


class Designer:
    """Takes over the services that set a node's parameters.

    Each request waits for those before it and for its design, and is then taken or refused as usual.
    """

    def __init__(self, node: LoopNode, design: Callable[[Experiment], Any]) -> None:
        self._node, self._design = node, design
        self._document: dict[str, Any] | None = None  # of the experiment that `_outcome` is for
        self._outcome: Future[Any] = Future()
        self._requests: deque[Iterator[bool]] = deque()  # each yields for as long as it has to wait
        for service in node.services:
            if service.srv_type in (SetParameters, SetParametersAtomically):
                # The events executor takes no coroutine, and only `send_response` learns whom to answer later.
                service.callback = lambda request, response: request
                service.send_response = partial(self._on_request, service.send_response)

    def take(self, experiment: Experiment) -> Any:
        """A new design for `experiment`, or what that raised. One that was not asked for ahead is made now."""
        if experiment.document != self._document:
            return self._design(experiment)
        part = self._outcome.result()  # a failure is kept, for a request that is sent again
        self._document = None
        return part

    def _on_request(self, respond: Callable[[Any, Any], None], request: Any, header: Any) -> None:
        self._requests.append(self._serve(request, lambda response: respond(response, header)))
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
        response = SetParameters.Response()
        for parameter in given:
            response.results.append((yield from self._set([parameter])))
        respond(response)

    def _set(self, given: list[Parameter]) -> Generator[bool, None, Any]:
        node = self._node
        with contextlib.suppress(Exception):  # the node finds the same fault, and refuses it in its own words
            own = {each.name: read_setting(each) for each in given if node.kind in owners_of(each.name)}
            experiment = change(node.experiment, own)
            if experiment.document not in (node.experiment.document, self._document):
                self._document, self._outcome = experiment.document, Future()
                thread = threading.Thread(target=self._work, args=[experiment, self._outcome], daemon=True)
                thread.start()
                atexit.register(thread.join, _LAST_CALL)  # unloading BLAS under it would crash the process
                while not self._outcome.done():
                    yield True
                atexit.unregister(thread.join)
        return node.set_parameters_atomically(given)

    def _work(self, experiment: Experiment, outcome: Future[Any]) -> None:
        try:
            outcome.set_result(self._design(experiment))
        except BaseException as error:
            outcome.set_exception(error)
        if (executor := self._node.executor) is not None:
            executor.create_task(self._go_on)
