"""The base of every node of the package."""

from collections.abc import Callable
from functools import lru_cache
from itertools import count
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node

from tank_control.ros import rclpy_internals
from tank_control.ros.qos import QosKeeper

_TIMERS_A_CLOCK = 7  # the executor spends a thread on each clock, and rclpy warns of eight timers on one


@lru_cache(maxsize=1)
def _steady_clock(group: int) -> Clock:
    return Clock(clock_type=ClockType.STEADY_TIME)


_timer_numbers = count()


class BaseNode(Node):
    """An rclpy node that heeds QoS overrides, and whose timers run in real time whatever `use_sim_time` says.

    It also notes when one of its own callbacks raises, so that a process with many nodes restarts only this one.
    """

    def __init__(self, kind: str, **options: Any) -> None:
        """`kind` is the name of its executable, and its own name unless that is remapped."""
        self.kind = kind
        self.finished = False  # its work is done, so its process may end
        self.failed = False
        self.qos = QosKeeper(self)
        Node.__init__(self, kind, automatically_declare_parameters_from_overrides=True, **options)
        rclpy_internals.keep_from_context(self)
        self.qos.check_overrides()

    @property
    def uses_sim_time(self) -> bool:
        """Whether its clock follows /clock."""
        return bool(self.get_clock().ros_time_is_active)

    def create_timer(self, timer_period_sec: float, callback: Callable[[], Any], **options: Any) -> Any:
        """A timer that neither /clock nor setting the PC's clock can disturb."""
        noted = self._noting_failure(callback)
        options.setdefault("clock", _steady_clock(next(_timer_numbers) // _TIMERS_A_CLOCK))
        # Kilted passes a TimerInfo to any callback that has parameters.
        return super().create_timer(timer_period_sec, lambda: noted(), **options)  # noqa: PLW0108

    def create_publisher(self, msg_type: Any, topic: str, qos_profile: Any, **options: Any) -> Any:
        """A publisher with the node's QoS overrides."""
        qos_profile, overriding = self.qos.overriding(topic, "publisher", qos_profile)
        return super().create_publisher(msg_type, topic, qos_profile, qos_overriding_options=overriding, **options)

    def create_subscription(self, msg_type: Any, topic: str, callback: Any, qos_profile: Any, **options: Any) -> Any:
        """A subscription with the node's QoS overrides."""
        qos_profile, overriding = self.qos.overriding(topic, "subscription", qos_profile)
        return super().create_subscription(
            msg_type, topic, self._noting_failure(callback), qos_profile, qos_overriding_options=overriding, **options
        )

    def create_service(self, srv_type: Any, srv_name: str, callback: Any, **options: Any) -> Any:
        """A service whose exceptions are noted in `failed`."""
        return super().create_service(srv_type, srv_name, self._noting_failure(callback), **options)

    def call_soon(self, callback: Callable[..., Any], *arguments: Any) -> None:
        """Run `callback` on the executor's thread, unless the node has left it. Any thread may call this."""
        if (executor := self.executor) is not None:
            executor.create_task(self._noting_failure(callback), *arguments)

    def _noting_failure(self, callback: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            try:
                return callback(*arguments)
            except BaseException:
                self.failed = True
                raise

        return call
