"""Waiting for other nodes at the start, so that nobody misses step 0. A node that never comes is given up on."""

import re
import time
from collections.abc import Callable, Collection
from typing import Any

from tank_control.experiments.deployment import STAGES
from tank_control.msg import Settings
from tank_control.ros.node import BaseNode
from tank_control.ros.topics import SETTINGS_QOS

PATIENCE = 20.0  # s
_POLL = 0.02  # s


def names_in(value: Any) -> set[str]:
    """The nodes that a `wait_for` parameter names: a list, or a string with commas."""
    return set(re.findall(r"\w+", str(value or "")))


def when_present(node: BaseNode, missing: Callable[[], Collection[str]], then: Callable[[], None]) -> None:
    """Call `then` once, from the executor, when nobody is `missing` or after `PATIENCE`."""
    deadline = time.monotonic() + PATIENCE

    def check() -> None:
        absent = missing()
        if timer.is_canceled() or (absent and time.monotonic() < deadline):
            return
        if absent:
            node.get_logger().warning(f"Going on without {', '.join(sorted(absent))} after {PATIENCE:g} s.")
        timer.cancel()
        then()

    timer = node.create_timer(_POLL, check)


def not_listening(node: BaseNode, publisher: Any, names: Collection[str]) -> set[str]:
    """Those of the nodes `names`, in this namespace, that what `publisher` sends would not reach yet."""
    subscribers = node.get_subscriptions_info_by_topic(publisher.topic_name)
    absent = set(names) - {info.node_name for info in subscribers if info.node_namespace == node.get_namespace()}
    if not absent and publisher.get_subscription_count() < len(names):  # in the graph, but not matched yet
        return set(names)
    return absent


def not_in_loop(node: BaseNode, measurements: Any, commands: Any, names: Collection[str]) -> set[str]:
    """Those of the nodes `names` that a plant with this publisher and this subscription has no link to yet."""
    commanders = {name for name in names if name in STAGES and STAGES[name].output == "command"}
    absent = not_listening(node, measurements, set(names) - commanders)
    if not (commands.get_publisher_count() or "command" in node.qos.best_effort):
        absent |= commanders
    return absent


def when_heard(node: BaseNode, names: Collection[str], then: Callable[[], None]) -> None:
    """Call `then` when the settings of each of the nodes `names` have arrived.

    DDS announces a node's subscriptions in order, so by then those nodes know every earlier one of this node.
    """
    absent = set(names)
    node.create_subscription(Settings, "settings", lambda message: absent.discard(message.node), SETTINGS_QOS)
    when_present(node, lambda: absent, then)
