"""Each use of rclpy's private parts, against the rclpy that is installed."""

import re
from pathlib import Path

import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rclpy.executors import SingleThreadedExecutor
from rclpy.lifecycle import LifecycleNode
from rclpy.node import Node
from std_msgs.msg import String
from std_srvs.srv import Trigger

import tank_control
from support.processes import wait_until
from tank_control.ros import rclpy_internals


@pytest.fixture
def node(probe):
    """A plain node on no executor."""
    node = Node("plain", namespace=probe.namespace, context=probe.context)
    yield node
    node.destroy_node()


@pytest.fixture
def managed(probe):
    return LifecycleNode("managed", namespace=probe.namespace, context=probe.context)


def test_no_other_file_touches_rclpys_private_parts():
    private = re.compile(
        r"rclpy\.(experimental|impl)|_rclpy\b|\._state_machine|\._service_|\.handle\b|\.(callback|send_response) ="
    )
    package = Path(tank_control.__file__).parent
    users = [path for path in package.rglob("*.py") if "rclpy" in (text := path.read_text()) and private.search(text)]
    assert [path.name for path in users if path.parent.name != "msg"] == ["rclpy_internals.py"]


def test_the_new_executor_is_the_events_executor_or_else_the_default_one(probe, monkeypatch):
    assert type(probe.executor).__name__ == "EventsExecutor"
    monkeypatch.delattr("rclpy.experimental.EventsExecutor")
    executor = rclpy_internals.new_executor(probe.context)
    assert isinstance(executor, SingleThreadedExecutor)
    executor.shutdown()


def test_disarmed_callbacks_no_longer_run(probe, node):
    heard = []
    node.create_subscription(String, "words", heard.append, 10)
    node.create_timer(0.001, lambda: heard.append("tick"))
    node.create_service(Trigger, "ask", lambda request, response: Trigger.Response(success=True))
    rclpy_internals.disarm_callbacks(node)
    probe.executor.add_node(node)
    node.create_publisher(String, "words", 10).publish(String())
    assert not probe.call("ask").success and heard == []
    probe.executor.remove_node(node)


def test_a_service_can_answer_with_another_callback_or_later(probe):
    service = probe.node.create_service(Trigger, "ask", lambda request, response: response)
    rclpy_internals.answer_with(service, lambda request, response: Trigger.Response(message="now"))
    assert probe.call("ask").message == "now"
    responders = []
    rclpy_internals.answer_later(service, lambda request, respond: responders.append(respond))
    client = probe.node.create_client(Trigger, "ask")
    probe.until(client.service_is_ready)
    future = client.call_async(Trigger.Request())
    probe.until(lambda: responders)[0](Trigger.Response(message="later"))
    assert probe.until(future.result).message == "later"


def test_a_message_is_delivered_with_no_executor(node):
    heard = []
    subscription = node.create_subscription(String, "words", heard.append, 10)
    assert not rclpy_internals.deliver_one(subscription)
    publisher = node.create_publisher(String, "words", 10)
    wait_until(publisher.get_subscription_count)
    publisher.publish(String(data="one"))
    wait_until(lambda: rclpy_internals.deliver_one(subscription))
    assert [message.data for message in heard] == ["one"]


def test_all_ready_callbacks_run_in_one_call(probe, node):
    executor = SingleThreadedExecutor(context=probe.context)
    executor.add_node(node)
    ran = set()
    for number in range(3):
        node.create_guard_condition(lambda number=number: ran.add(number)).trigger()
    rclpy_internals.run_ready_callbacks(executor)
    assert ran == {0, 1, 2}
    executor.shutdown()


def test_a_lifecycle_node_tells_its_state_and_survives_an_impossible_transition(probe, managed):
    rclpy_internals.refuse_impossible_transitions(managed)
    probe.executor.add_node(managed)
    for transition, success, state in [
        (Transition.TRANSITION_ACTIVATE, False, "unconfigured"),
        (Transition.TRANSITION_CONFIGURE, True, "inactive"),
    ]:
        request = ChangeState.Request(transition=Transition(id=transition))
        assert probe.call("managed/change_state", ChangeState, request).success == success
        assert rclpy_internals.lifecycle_state(managed) == state
    probe.executor.remove_node(managed)
    managed.destroy_node()


def test_a_destroyed_lifecycle_node_leaves_the_graph(probe, managed):
    name = ("managed", probe.namespace)
    wait_until(lambda: name in probe.node.get_node_names_and_namespaces())
    managed.destroy_node()
    rclpy_internals.destroy_state_machine(managed)
    wait_until(lambda: name not in probe.node.get_node_names_and_namespaces())
