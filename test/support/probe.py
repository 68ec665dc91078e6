"""A plain rclpy node that watches and prods one rig from a test, and can host nodes of the package.

Only one publisher's messages on one topic keep their order. That the probe has seen a message says nothing of what
it, or any other node, has seen of another topic: wait for the very thing that the next line needs.
"""

import time
from collections import defaultdict

import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from std_srvs.srv import Trigger

from support.processes import PATIENCE
from tank_control import msg
from tank_control.deployment.executor_thread import node_class
from tank_control.ros.process import new_executor, retire
from tank_control.ros.values import to_parameter

TYPES = {
    "measurement": msg.Measurement,
    "estimate": msg.Estimate,
    "reference": msg.Reference,
    "command": msg.Command,
    "true_state": msg.TrueState,
    "settings": msg.Settings,
    "setpoint": msg.Setpoint,
}


def qos_of(topic):
    return QoSProfile(depth=1000, durability=DurabilityPolicy.TRANSIENT_LOCAL) if topic == "settings" else 1000


class Probe:
    """`seen` has each topic's messages, and `health` each node's last diagnostic status with its `figures`."""

    def __init__(self, namespace, topics=TYPES):
        self.namespace, self.context = namespace, rclpy.Context()
        rclpy.init(args=[], context=self.context, signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node("probe", namespace=namespace, context=self.context)
        self.executor, self._hosted = new_executor(self.context), []
        self.seen, self.health, self.figures = defaultdict(list), {}, defaultdict(dict)
        self._publishers, self._clients, self._statuses = {}, {}, defaultdict(list)
        for topic in topics:
            kind = TYPES[topic]
            self.node.create_subscription(kind, topic, self.seen[topic].append, qos_of(topic))
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 1000)
        self.executor.add_node(self.node)

    def _on_diagnostics(self, message):
        for status in message.status:
            if status.hardware_id == self.namespace:
                values = {pair.key: pair.value for pair in status.values}
                self.health[values["node"]], self.figures[values["node"]] = status, values
                self._statuses[values["node"]].append(status)

    def host(self, executable, **parameters):
        """Run one of the package's nodes on this executor."""
        overrides = [Parameter(key, value=to_parameter(value)) for key, value in parameters.items()]
        node = node_class(executable)(namespace=self.namespace, context=self.context, parameter_overrides=overrides)
        self._hosted.append(node)
        self.executor.add_node(node)
        return node

    def host_loop(self, experiment, speed="max", **settings):
        """Run a whole rig with no end on this executor. Returns its nodes by name, once the loop has closed."""
        computing, shared = ["estimator", "reference", "controller"], {"experiment": experiment, "duration": None}
        nodes = {name: self.host(name, **shared | settings) for name in computing}
        nodes["simulator"] = self.host("simulator", speed=speed, wait_for=computing, **shared | settings)
        self.next("command")
        return nodes

    def drop(self, node):
        self._hosted.remove(node)
        retire(self.executor, node)

    def until(self, condition, timeout=PATIENCE):
        """Spin until `condition` gives something true, and return that."""
        deadline = time.monotonic() + timeout
        while not (result := condition()):
            if time.monotonic() > deadline:
                said = {name: status.message for name, status in self.health.items()}
                pytest.fail(f"Waited {timeout} s in vain. The nodes say: {said}")
            self.executor.spin_once(0.02)
        return result

    def next(self, topic, condition=lambda message: True):
        """The first message from now on that meets `condition`."""
        messages, looked = self.seen[topic], len(self.seen[topic])

        def found():
            nonlocal looked
            fresh, looked = messages[looked:], len(messages)
            return next(filter(condition, fresh), None)

        return self.until(found)

    def says(self, node, text):
        """The latest or a later diagnostic status of `node` with `text` in its message, even if only one has it."""
        statuses = self._statuses[node]
        latest = max(len(statuses) - 1, 0)
        return self.until(lambda: next((status for status in statuses[latest:] if text in status.message), None))

    def publish(self, topic, message, listeners=1):
        """Publish, once so many nodes besides this one listen."""
        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(TYPES[topic], topic, qos_of(topic))
        self.until(lambda: self._publishers[topic].get_subscription_count() > listeners)
        self._publishers[topic].publish(message)

    def call(self, service, kind=Trigger, request=None):
        if service not in self._clients:
            self._clients[service] = self.node.create_client(kind, service)
        client, futures, again = self._clients[service], [], 0.0

        def answered():
            nonlocal again
            if time.monotonic() > again and client.service_is_ready():  # DDS can lose the answer to a new client
                futures.append(client.call_async(request or kind.Request()))
                again = time.monotonic() + 5
            return next((future.result() for future in futures if future.done()), None)

        return self.until(answered)

    def set(self, node, values):
        """Set parameters to these very values, and return the result."""
        given = [Parameter(key, value=value).to_parameter_msg() for key, value in values.items()]
        request = SetParametersAtomically.Request(parameters=given)
        return self.call(f"{node}/set_parameters_atomically", SetParametersAtomically, request).result

    def __enter__(self):
        return self

    def __exit__(self, kind, error, trace):
        for node in list(self._hosted):
            self.drop(node)
        self.executor.shutdown()
        self.node.destroy_node()
        self.context.try_shutdown()
