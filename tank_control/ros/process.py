"""The life of a process with nodes in it: ROS, signals, the executor, logging and the exit status."""

import contextlib
import logging
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from tank_control.errors import InputError, RunError
from tank_control.experiments.deployment import PLANTS
from tank_control.files.shipped import shipped_folder
from tank_control.hardware.exits import ENDINGS
from tank_control.terminal import report_error

POLL = 0.1  # s between looks at whether to end

_PROFILES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")  # a user's own come first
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
    if not any(map(os.environ.get, _PROFILES)):
        os.environ[_PROFILES[0]] = str(shipped_folder() / "fastdds.xml")
    try:
        rclpy.init(args=list(arguments), signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS cannot start with these arguments and variables: {error}") from None
    try:
        yield
    finally:
        rclpy.try_shutdown()


def new_executor(context: Any = None) -> Any:
    """The events executor, which is several times faster, or else the default one."""
    try:
        from rclpy.experimental import EventsExecutor
    except ImportError:
        return SingleThreadedExecutor(context=context)
    with contextlib.redirect_stderr(sys.__stderr__):  # it needs a real file there, which a notebook's is not
        return EventsExecutor(context=context)


def drain(executor: Any) -> None:
    """Deliver the messages that are already on their way."""
    deadline = time.monotonic() + _LONGEST_DRAIN
    while (began := time.monotonic()) < deadline:
        busy = time.thread_time()
        executor.spin_once(_QUIET)
        if time.monotonic() - began >= _QUIET and time.thread_time() - busy < _QUIET / 10:  # it waited in vain
            return


def retire(executor: Any, node: Node) -> None:
    """Destroy a node. The events executor would still run the callbacks that it has queued, so they are disarmed."""
    executor.remove_node(node)
    for entity in (*node.subscriptions, *node.timers, *node.guards):
        entity.callback = lambda *_: None
    for service in node.services:
        service.callback = lambda request, response: response
    node.destroy_node()


def is_plant(node: Node) -> bool:
    """Whether it drives pumps, and so must end first and at once."""
    return getattr(node, "kind", "") in PLANTS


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
    handlers, level = package.handlers, package.level
    package.handlers = [_RosLog(logger)]
    package.setLevel(logging.INFO)
    try:
        yield
    finally:
        package.handlers = handlers
        package.setLevel(level)


def run_node(kind: Callable[[], Node]) -> int:
    """Be one node's executable, until the node is `finished` or a signal ends it. Returns the exit status."""
    name, node = kind.__name__.removesuffix("Node").lower(), None
    try:
        with (
            Ending() as ending,
            ros(sys.argv),
            logging_to(lambda: node.get_logger() if node else rclpy.logging.get_logger(name)),
        ):
            executor, node = new_executor(), kind()
            try:
                executor.add_node(node)
                while not (ending.asked or getattr(node, "finished", False)):
                    executor.spin_once(POLL)
                if not is_plant(node):
                    drain(executor)
            finally:
                retire(executor, node)
                executor.shutdown()
    except (InputError, RunError) as error:
        return report_error(error)
    return 0
