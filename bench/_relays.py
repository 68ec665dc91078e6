"""Four bare rclpy nodes that pass the loop's messages round and compute nothing: the floor for ours."""

import os

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ.setdefault("ROS_DOMAIN_ID", str(21 + os.getpid() % 81))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from rclpy.node import Node

from tank_control.msg import Command, Estimate, Measurement, Reference


class Relays:
    """One rig's worth. With a `period` the plant samples on a timer, and without one as soon as it is answered."""

    def __init__(self, namespace, period=None):
        self.nodes = [Node(name, namespace=namespace) for name in ("plant", "estimator", "reference", "controller")]
        plant, estimator, reference, controller = self.nodes
        self.step = self.late = 0
        self._period, self._answered, self._joined = period, True, [None, None]
        self._measurements = plant.create_publisher(Measurement, "measurement", 10)
        estimates = estimator.create_publisher(Estimate, "estimate", 10)
        references = reference.create_publisher(Reference, "reference", 10)
        self._commands = controller.create_publisher(Command, "command", 10)
        estimator.create_subscription(
            Measurement, "measurement", lambda m: estimates.publish(Estimate(step=m.step, state=m.values)), 10
        )
        reference.create_subscription(
            Measurement, "measurement", lambda m: references.publish(Reference(step=m.step, value=m.values)), 10
        )
        controller.create_subscription(Estimate, "estimate", lambda message: self._join(0, message), 10)
        controller.create_subscription(Reference, "reference", lambda message: self._join(1, message), 10)
        plant.create_subscription(Command, "command", self._on_command, 10)
        if period:
            plant.create_timer(period, self.sample)

    def sample(self):
        self.step, self.late = self.step + 1, self.late + (not self._answered)
        self._answered = False
        self._measurements.publish(Measurement(step=self.step, values=[0.1, 0.14]))

    def _join(self, side, message):
        self._joined[side] = message.step
        if self._joined[0] == self._joined[1]:
            self._commands.publish(Command(step=message.step, input=[6.0, 10.0]))

    def _on_command(self, command):
        self._answered = command.step == self.step
        if not self._period:
            self.sample()
