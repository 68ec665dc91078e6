"""Every use of a private, experimental or patched part of rclpy. Check this file first for a new ROS distribution."""

import contextlib
import sys
from collections.abc import Callable
from typing import Any

from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.node import Node


def new_executor(context: Any = None) -> Any:
    """The experimental events executor, which is several times faster, or else the default one."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor(context=context)
    with contextlib.redirect_stderr(sys.__stderr__):  # it needs a real file there, which a notebook's is not
        return EventsExecutor(context=context)


def disarm_callbacks(node: Node) -> None:
    """The events executor still runs the callbacks that it has queued for a node that it no longer has."""
    for subscription in node.subscriptions:
        subscription.callback = lambda *_: None
    for entity in (*node.timers, *node.guards):
        entity.callback = lambda: None
    for service in node.services:
        service.callback = lambda request, response: response


def keep_from_context(node: Node) -> None:
    """From Kilted on, a context that ends destroys its nodes, also a half-built one whose constructor has raised."""
    if untrack := getattr(node.context, "untrack_node", None):
        untrack(node)


def answer_later(service: Any, on_request: Callable[[Any, Callable[[Any], None]], None]) -> None:
    """Hand each request of a service to `on_request`, with a function that sends the response whenever it is called.

    rclpy's own way is a coroutine, which the events executor does not take. Only `send_response` learns whom to
    answer, so the callback passes the request on to it as if it were the response.
    """
    send_response = service.send_response

    def receive(request: Any, header: Any) -> None:
        on_request(request, lambda response: send_response(response, header))

    service.callback = lambda request, response: request
    service.send_response = receive


def answer_with(service: Any, callback: Callable[[Any, Any], Any]) -> None:
    """Replace the callback of a service that rclpy has made, such as one of the parameter services."""
    service.callback = callback


def deliver_one(subscription: Any) -> bool:
    """Pass a waiting message to the subscription's callback, with no executor. Says whether there was one."""
    with subscription.handle:
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    if taken is not None:
        subscription.callback(taken[0])
    return taken is not None


def run_ready_callbacks(executor: SingleThreadedExecutor) -> None:
    """Run all that is ready now. `spin_once` runs one callback, and does not say whether there was any."""
    with contextlib.suppress(TimeoutException):
        while True:
            task, _, _ = executor.wait_for_ready_callbacks(timeout_sec=0)
            task()
            task.result()


def lifecycle_state(node: Any) -> str:
    """The label of a lifecycle node's state, such as "inactive". rclpy has no public way to ask."""
    return str(node._state_machine.current_state[1])


def refuse_impossible_transitions(node: Any) -> None:
    """Answer failure to a transition that the state does not allow. rclpy raises, which would end the node."""
    service = node._service_change_state
    change_state = service.callback

    def change_or_refuse(request: Any, response: Any) -> Any:
        try:
            return change_state(request, response)
        except RuntimeError:
            response.success = False
            return response

    service.callback = change_or_refuse


def destroy_state_machine(node: Any) -> None:
    """`destroy_node` leaves a lifecycle node's state machine alive, and that keeps the node in the graph."""
    node._state_machine.destroy_when_not_in_use()
