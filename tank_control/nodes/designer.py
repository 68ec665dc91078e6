"""Designing on a thread of its own, so that the old design drives the pumps until the new one is ready."""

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
from tank_control.nodes.parameters import read_setting
from tank_control.nodes.routing import owners_of

_LOOK = 0.005  # s between looks at a design that is under way


class Designer:
    """Takes over the services that set a node's parameters.

    Each request waits for those before it and for its design, and is then taken or refused as usual.
    """

    def __init__(self, node: LoopNode, design: Callable[[Experiment], Any]) -> None:
        self._node, self._design = node, design
        self._document: dict[str, Any] | None = None  # of the experiment that `_outcome` is for
        self._outcome: Future[Any] = Future()
        self._requests: deque[Iterator[bool]] = deque()  # each yields for as long as it has to wait
        self._timer = node.create_timer(_LOOK, self._go_on, autostart=False)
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
        self._timer.reset()

    def _go_on(self) -> None:
        while self._requests:
            if next(self._requests[0], False):
                return
            self._requests.popleft()
        self._timer.cancel()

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
                # A daemon, so that Ctrl-C need not wait for it.
                threading.Thread(target=self._work, args=[experiment, self._outcome], daemon=True).start()
                while not self._outcome.done():
                    yield True
        return node.set_parameters_atomically(given)

    def _work(self, experiment: Experiment, outcome: Future[Any]) -> None:
        try:
            outcome.set_result(self._design(experiment))
        except BaseException as error:
            outcome.set_exception(error)
