"""Sensors, switches and pumps on standard messages, as a `Device`, for a micro-ROS board or a bridge."""

import math
import threading
import time
from collections.abc import Sequence
from functools import partial
from typing import Any

from rclpy.duration import Duration
from rclpy.exceptions import InvalidTopicNameException
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.validate_topic_name import validate_topic_name
from sensor_msgs.msg import Range
from std_msgs.msg import Bool, Float32, Float64

from tank_control.errors import InputError
from tank_control.experiments.experiment import Experiment
from tank_control.hardware.addresses import Address, Addresses
from tank_control.hardware.device import Device, UnconfirmedError

_MESSAGES = {"Float32": Float32, "Float64": Float64, "Range": Range, "Bool": Bool}
_ALLOWED = {
    "sensors": ("Float32", "Float64", "Range"),
    "switches": ("Bool", "Float32", "Float64"),
    "pumps": ("Float32", "Float64"),
}
# Each of these matches both a reliable and a best-effort other end. Nothing old is queued or kept for a latecomer.
_LISTENING = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_PUBLISHING = QoSProfile(depth=1, reliability=ReliabilityPolicy.RELIABLE)
_SPIN = 0.05  # s between looks at whether to end


class TopicDevice(Device):
    """Channels are positions in `Addresses.inputs` and `Addresses.pumps`.

    Topics carry no answers. A write counts as confirmed once every pump's topic has a subscriber, the reliable ones
    have acknowledged it, and a reading has arrived since the outputs changed, which shows that the board lives.
    It has a node and a thread of its own, so that a busy hardware node makes no topic stale.
    """

    def __init__(
        self, experiment: Experiment, namespace: str = "/", context: Any = None, *, calibrating: bool = False
    ) -> None:
        """Relative topics are in `namespace`. `context` is rclpy's, if not the default one."""
        super().__init__(experiment.hardware)
        self._calibrating = calibrating
        self._addresses = Addresses(experiment.rig, experiment.hardware)
        self._namespace = namespace
        self._context = context
        self._node: Any = None
        for address in self._addresses:
            try:
                validate_topic_name(address.topic)
            except InvalidTopicNameException:
                cause = f'"{address.topic}" is not a ROS name. Write one of letters, digits, "_" and "/".'
                raise InputError(cause, key=f"{address.key}.topic") from None

    def open(self) -> None:
        """Start the node. Each topic is joined when its type is known."""
        self._node = Node(
            "hardware_topics",
            namespace=self._namespace,
            context=self._context,
            use_global_arguments=False,
            start_parameter_services=False,
            enable_rosout=False,
        )
        self._forget()
        self._closing = False
        self._thread = threading.Thread(target=self._spin, name="topics", daemon=True)
        self._thread.start()

    def _forget(self) -> None:
        self._joined: set[int] = set()
        self._latest: dict[int, tuple[float, float]] = {}  # by channel: when a value came, and the value
        self._lowest: dict[int, float] = {}  # each switch's since the last read, so that a short press is not lost
        self._publishers: dict[int, Any] = {}
        self._written: Sequence[float] = ()
        self._changed_at = math.inf

    def _now(self) -> float:
        return time.monotonic()

    def close(self) -> None:
        """End the node."""
        self._closing = True
        self._thread.join()
        self._node.destroy_node()

    def read(self, channels: Sequence[int]) -> list[float]:
        """The latest values, with NaN for a stale one."""
        self._subscribe()
        now = self._now()
        values = []
        for channel in channels:
            came_at, value = self._latest.get(channel, (-math.inf, math.nan))
            value = self._lowest.pop(channel, value)
            values.append(value if now - came_at <= self.settings.stale_after else math.nan)
        # A switch that has never been heard is not yet known to be open, but no pump may run without it.
        unheard = [each for at, each in enumerate(self._addresses.inputs) if at not in self._latest]
        if not self._latest or any(each.kind == "switches" for each in unheard):
            raise ConnectionError(f"nothing has come on {self._names(unheard)}")
        return values

    def write(self, channels: Sequence[int], values: Sequence[float]) -> None:
        """Publish every value, and then judge whether all have arrived."""
        self._subscribe()
        if values != self._written:
            self._written = values
            self._changed_at = self._now()
        unheeded = []
        for channel, value in zip(channels, values, strict=True):
            publisher = self._publisher(channel)
            if publisher is not None:
                publisher.publish(publisher.msg_type(data=value))
            if publisher is None or not publisher.get_subscription_count():
                unheeded.append(self._addresses.pumps[channel])
        if unheeded:
            raise ConnectionError(f"nothing subscribes to {self._names(unheeded)}, as volatile Float32 or Float64")
        heard_at = max((came_at for came_at, _ in list(self._latest.values())), default=-math.inf)
        is_alive = heard_at > max(self._changed_at, self._now() - self.settings.stale_after)
        if not (is_alive and self._is_acknowledged()):
            raise UnconfirmedError

    def _is_acknowledged(self) -> bool:
        patience = Duration(seconds=self.settings.answer_timeout / 4 / len(self._publishers))
        return all(publisher.wait_for_all_acked(patience) for publisher in self._publishers.values())

    def _subscribe(self) -> None:
        for channel, address in enumerate(self._addresses.inputs):
            if channel in self._joined:
                continue
            kind = self._type_of(address, self._node.get_publishers_info_by_topic(self._full_name(address)))
            if kind is Range and getattr(address.entry, "scale", None) is None and not self._calibrating:
                raise InputError(
                    "is missing, but a Range is a distance and not a level. For a sensor 40 cm above the bottom, "
                    'write scale: -1, offset: 40 cm. Or run "tankctl calibrate".',
                    key=f"{address.key}.scale",
                )
            if kind is not None:
                self._node.create_subscription(kind, address.topic, partial(self._take, channel), _LISTENING)
                self._joined.add(channel)

    def _publisher(self, channel: int) -> Any:
        if channel not in self._publishers:
            address = self._addresses.pumps[channel]
            kind = self._type_of(address, self._node.get_subscriptions_info_by_topic(self._full_name(address)))
            if kind is not None:
                self._publishers[channel] = self._node.create_publisher(kind, address.topic, _PUBLISHING)
        return self._publishers.get(channel)

    def _type_of(self, address: Address, other_ends: Sequence[Any]) -> Any:
        """The message class that is written, or else that of the topic's other end; None while there is none."""
        allowed = (address.entry.message,) if address.entry.message else _ALLOWED[address.kind]
        found = {end.topic_type.rpartition("/")[2]: end.topic_type for end in other_ends}
        usable = [name for name in allowed if name in found]
        if found and not usable:
            carried = ", ".join(found.values())
            cause = f"{self._full_name(address)} carries {carried}, but must carry {' or '.join(allowed)}."
            raise InputError(cause, key=address.key)
        if address.entry.message:
            return _MESSAGES[address.entry.message]
        return _MESSAGES[usable[0]] if usable else None

    def _take(self, channel: int, message: Any) -> None:
        value = _distance(message) if isinstance(message, Range) else float(message.data)
        self._latest[channel] = self._now(), value
        if channel >= len(self._addresses.sensors) and not value >= self._lowest.get(channel, math.inf):
            self._lowest[channel] = value

    def _full_name(self, address: Address) -> str:
        return str(self._node.resolve_topic_name(address.topic))

    def _names(self, addresses: Sequence[Address]) -> str:
        return ", ".join(map(self._full_name, addresses))

    def _spin(self) -> None:
        executor = SingleThreadedExecutor(context=self._context)
        executor.add_node(self._node)
        try:
            while not self._closing and self._node.context.ok():
                executor.spin_once(_SPIN)
        finally:
            executor.remove_node(self._node)
            executor.shutdown()


def _distance(message: Range) -> float:
    """NaN if the sensor says that it sees nothing, or something too near. Limits that are left at 0 say nothing."""
    has_limits = message.max_range > message.min_range
    if has_limits and not message.min_range <= message.range <= message.max_range:
        return math.nan
    return float(message.range)
