"""The expected bytes and values come from rclpy's own serialiser."""

import dataclasses
import struct

import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message

from tank_control import msg
from tank_control.recording.bags.cdr import MalformedError, decode, decode_stamped, encode
from tank_control.recording.bags.definitions import KINDS, MEASUREMENT
from tank_control.ros.topics import TOPICS
from tank_control.signals import SafetyState

LOOP_KINDS = [kind for kind in KINDS if kind.topic in TOPICS]
AWKWARD = [np.nan, -0.0, np.inf, 5e-324, 0.1, -1e308]


def random_fields(message_type, values, lengths):
    makers = {
        "uint8": lambda: int(values.integers(3)),
        "uint32": lambda: int(values.integers(2**32)),
        "uint64": lambda: int(values.integers(2**64, dtype=np.uint64)),
        "double": values.normal,
        "string": lambda: "é" * lengths.integers(2) + "".join(values.choice(list("abc"), lengths.integers(9))),
        "sequence<double>": lambda: values.choice(AWKWARD, lengths.integers(4)).tolist(),
        "sequence<boolean>": lambda: [value < 0.5 for value in values.random(lengths.integers(4)).tolist()],
    }
    return {
        name: makers[kind]() for name, kind in message_type.get_fields_and_field_types().items() if name != "header"
    }


def bits(holder, fields):
    return {name: repr(np.asarray(getattr(holder, name)).tolist()) for name in fields}


@pytest.mark.parametrize("kind", LOOP_KINDS, ids=lambda kind: kind.topic)
def test_every_field_passes_bit_for_bit_whether_or_not_the_lengths_change(kind):
    message_type, values = getattr(msg, kind.message), np.random.default_rng(0)
    for turn in range(240):
        fields = random_fields(message_type, values, lengths=np.random.default_rng(turn // 3))
        message = message_type(**fields)
        message.header.stamp.sec, message.header.stamp.nanosec = turn, 999_999_999
        message.header.frame_id = "bench" if turn % 7 == 0 else ""
        signal, stamp = decode_stamped(kind, serialize_message(message))
        assert {field.name for field in dataclasses.fields(signal)} == fields.keys()
        assert (bits(signal, fields), stamp) == (bits(message, fields), turn * 10**9 + 999_999_999)
        back = deserialize_message(encode(signal, stamp), message_type)
        assert (bits(back, fields), back.header.stamp) == (bits(message, fields), message.header.stamp)


def test_an_unknown_safety_state_is_not_taken_for_running():
    states = [decode(MEASUREMENT, serialize_message(msg.Measurement(safety=state))).safety for state in (0, 200)]
    assert states == [SafetyState.RUNNING, SafetyState.OFFLINE]


def test_a_message_that_is_cut_short_is_malformed():
    data = serialize_message(msg.Measurement(values=[1.0, 2.0]))
    decode(MEASUREMENT, data)
    with pytest.raises(MalformedError):
        decode(MEASUREMENT, data[: data.index(struct.pack("<d", 2.0))])
