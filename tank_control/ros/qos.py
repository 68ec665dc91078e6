"""Quality of service: the `qos_overrides` parameters, and publishers whose QoS does not match a subscription's."""

import copy
from collections.abc import Callable
from typing import Any

from rclpy.event_handler import SubscriptionEventCallbacks
from rclpy.node import Node
from rclpy.qos import (
    DurabilityPolicy,
    HistoryPolicy,
    LivelinessPolicy,
    QoSPolicyKind,
    QoSProfile,
    ReliabilityPolicy,
    qos_policy_name_from_kind,
)
from rclpy.qos_overriding_options import QoSOverridingOptions

from tank_control.errors import InputError, suggest

PREFIX = "qos_overrides"

_CHOICES = {
    "reliability": ReliabilityPolicy,
    "durability": DurabilityPolicy,
    "history": HistoryPolicy,
    "liveliness": LivelinessPolicy,
}
_NUMBERS = ("depth", "deadline", "lifespan", "liveliness_lease_duration")  # the times are in ns
_GLOBAL_TOPICS = ("/diagnostics", "/clock", "/parameter_events")
_EXAMPLE = f"{PREFIX}./bench1/measurement.subscription.reliability"


class QosKeeper:
    """One node's overrides, and what it has found out about the publishers that it listens to."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self.best_effort: list[str] = []  # the topics that come without resending
        self._mismatches: dict[Any, str] = {}  # the policy that is at fault, by subscription

    def check_overrides(self) -> None:
        """Refuse an override that rclpy would ignore or trip over, and warn of one for another namespace."""
        namespace = self._node.get_namespace().rstrip("/")
        for name, parameter in self._node.get_parameters_by_prefix(PREFIX).items():
            key = f"{PREFIX}.{name}"
            words = name.split(".")
            if len(words) != 3 or not name.startswith("/") or words[1] not in ("publisher", "subscription"):
                raise InputError(f"is not a QoS override. Write one as in {_EXAMPLE}.", key=key)
            topic, _, policy = words
            _check_policy(key, policy, parameter.value)
            if topic.rpartition("/")[0] != namespace and topic not in _GLOBAL_TOPICS:
                self._node.get_logger().warning(f"{key} is for a topic outside this node's namespace, {namespace}/.")

    def _policies(self, topic: str, entity: str) -> list[str]:
        return list(self._node.get_parameters_by_prefix(f"{PREFIX}.{self._node.resolve_topic_name(topic)}.{entity}"))

    def overriding(self, topic: str, entity: str, qos: Any) -> tuple[Any, QoSOverridingOptions]:
        """The profile and the options with which rclpy applies the overrides of a "publisher" or "subscription"."""
        kinds = [QoSPolicyKind[policy.upper()] for policy in self._policies(topic, entity)]
        return copy.copy(qos), QoSOverridingOptions(kinds)  # rclpy writes into the profile

    def subscribe(
        self, message_type: Any, topic: str, callback: Callable[[bytes], None], qos: QoSProfile, **events: Any
    ) -> Any:
        """Subscribe to a topic's bytes. A best-effort publisher is heard too, unless an override rules that out."""

        def on_mismatch(event: Any) -> None:
            policy = qos_policy_name_from_kind(event.last_policy_kind).removesuffix("_QOS_POLICY").lower()
            if policy != "reliability" or policy in self._policies(topic, "subscription"):
                self._mismatches[subscription] = policy
                self._node.get_logger().error(_describe_mismatch(subscription.topic_name, policy))
            elif topic not in self.best_effort:
                self.best_effort.append(topic)
                self._node.get_logger().warning(f"{topic} is published best effort, so a lost message stays lost.")
                lenient = copy.copy(qos)
                lenient.reliability = ReliabilityPolicy.BEST_EFFORT
                self.subscribe(message_type, topic, callback, lenient, **events)

        callbacks = SubscriptionEventCallbacks(incompatible_qos=on_mismatch, **events)
        subscription = self._node.create_subscription(
            message_type, topic, callback, qos, raw=True, event_callbacks=callbacks
        )
        return subscription

    def problems(self) -> list[str]:
        """A sentence for each topic that does not arrive because its publisher's QoS does not match."""
        return [
            _describe_mismatch(subscription.topic_name, policy)
            for subscription, policy in self._mismatches.items()
            if not subscription.get_publisher_count() and self._node.count_publishers(subscription.topic_name)
        ]


def _describe_mismatch(topic: str, policy: str) -> str:
    return (
        f"{topic} does not arrive, because its publisher offers a weaker {policy} (QoS) than this node asks for. "
        f"Change the publisher, or the parameter {PREFIX}.{topic}.subscription.{policy}"
    )


def _check_policy(key: str, policy: str, value: Any) -> None:
    if policy in _CHOICES:
        choices = [member.name.lower() for member in _CHOICES[policy] if member.name != "UNKNOWN"]
        if str(value).lower() not in choices:
            raise InputError(f'is "{value}", but must be one of {", ".join(choices)}.', key=key)
    elif policy not in _NUMBERS:
        raise InputError(f"is not a QoS policy. {suggest(policy, [*_CHOICES, *_NUMBERS])}", key=key)
    elif type(value) is not int or value < 0:
        raise InputError(f"is {value!r}, but must be a whole number of at least 0.", key=key)
