"""The life of a process with nodes in it: ROS, signals, the executor, logging and the exit status."""

import contextlib
import logging
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import rclpy
from rclpy.signals import SignalHandlerOptions

from tank_control.errors import InputError, RunError
from tank_control.experiments.deployment import PLANTS
from tank_control.hardware.exits import ENDINGS
from tank_control.ros import rclpy_internals
from tank_control.ros.distribution import choose_dds_profile
from tank_control.ros.node import BaseNode
from tank_control.ros.rclpy_internals import new_executor as new_executor
from tank_control.terminal import report_error

POLL = 0.1  # s between looks at whether to end

_QUIET = 0.05  # s with no message, after which none is taken to be on its way
_LONGEST_DRAIN = 2.0  # s


class Ending:
    """While entered, a signal to end only sets `asked`, so no second Ctrl-C can cut short the stopping of the pumps."""

    def __init__(self) -> None:
        self.asked = False

    def _ask(self, *_: object) -> None:
        self.asked = True

    def __enter__(self) -> "Ending":
        nohup = {signal.SIGHUP} if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else set()
        self._before = {number: signal.signal(number, self._ask) for number in set(ENDINGS) - nohup}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, signal.SIG_IGN if self.asked else handler)


@contextlib.contextmanager
def ros(arguments: Sequence[str] = ()) -> Iterator[None]:
    """Start and end rclpy. It gets no signal handlers: with them, nothing could be published after Ctrl-C."""
    choose_dds_profile()
    try:
        rclpy.init(args=list(arguments), signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS cannot start with these arguments and variables: {error}") from None
    try:
        yield
    finally:
        rclpy.try_shutdown()


def drain(executor: Any) -> None:
    """Deliver the messages that are already on their way."""
    deadline = time.monotonic() + _LONGEST_DRAIN
    while (began := time.monotonic()) < deadline:
        busy = time.thread_time()
        executor.spin_once(_QUIET)
        timed_out = time.monotonic() - began >= _QUIET
        was_idle = time.thread_time() - busy < _QUIET / 10
        if timed_out and was_idle:
            return


def retire(executor: Any, node: BaseNode) -> None:
    """Take a node from its executor, and destroy it."""
    executor.remove_node(node)
    rclpy_internals.disarm_callbacks(node)
    node.destroy_node()


def is_plant(node: BaseNode) -> bool:
    """Whether it drives pumps, and so must end first and at once."""
    return node.kind in PLANTS


class _RosLog(logging.Handler):
    """Passes the core's log on to ROS's, under the name that `logger` gives at the time."""

    def __init__(self, logger: Callable[[], Any]) -> None:
        super().__init__()
        self._logger = logger

    def emit(self, record: logging.LogRecord) -> None:
        # rclpy ties each line that logs to one severity.
        if record.levelno >= logging.ERROR:
            self._logger().error(record.getMessage())
        elif record.levelno >= logging.WARNING:
            self._logger().warning(record.getMessage())
        else:
            self._logger().info(record.getMessage())


@contextlib.contextmanager
def logging_to(logger: Callable[[], Any]) -> Iterator[None]:
    """Send the package's log to the ROS logger that `logger` returns, and nowhere else."""
    package = logging.getLogger("tank_control")
    handlers = package.handlers
    level = package.level
    package.handlers = [_RosLog(logger)]
    package.setLevel(logging.INFO)
    try:
        yield
    finally:
        package.handlers = handlers
        package.setLevel(level)


def run_node(kind: Callable[[], BaseNode]) -> int:
    """Be one node's executable, until the node is `finished` or a signal ends it. Returns the exit status."""
    name = kind.__name__.removesuffix("Node").lower()
    node = None
    try:
        with (
            Ending() as ending,
            ros(sys.argv),
            logging_to(lambda: node.get_logger() if node else rclpy.logging.get_logger(name)),
        ):
            executor = new_executor()
            node = kind()
            try:
                executor.add_node(node)
                while not (ending.asked or node.finished):
                    executor.spin_once(POLL)
                if not is_plant(node):
                    drain(executor)
            finally:
                retire(executor, node)
                executor.shutdown()
    except (InputError, RunError) as error:
        return report_error(error)
    return 0
