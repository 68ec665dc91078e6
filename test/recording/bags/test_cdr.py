import json
import struct
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rclpy.serialization import deserialize_message, serialize_message
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from support.bags import KIND_OF, one
from tank_control import msg
from tank_control.recording.bags import cdr
from tank_control.recording.bags.definitions import COMMAND, ENUMS, KINDS, MEASUREMENT
from tank_control.signals import Command, Measurement, SafetyState

MSG = Path(__file__).parents[3] / "msg"
VALUES = {
    "uint32": st.integers(0, 2**32 - 1),
    "uint64": st.integers(0, 2**64 - 1),
    "float64": st.floats(),
    "string": st.text(st.characters(codec="utf-8", min_codepoint=1), max_size=9),
    "float64[]": st.lists(st.floats(), max_size=3).map(lambda items: np.array(items, dtype=float)),
    "bool[]": st.lists(st.booleans(), max_size=5).map(lambda items: np.array(items, dtype=bool)),
}
each_kind = pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.message)


def messages_of(kind):
    named = {name: type_ for type_, name in kind.fields if name != "header"}
    values = {name: st.sampled_from(ENUMS[name]) if name in ENUMS else VALUES[type_] for name, type_ in named.items()}
    return st.builds(kind.holder, **values)


def assert_same(ours, theirs):
    for field in fields(ours):
        np.testing.assert_array_equal(getattr(ours, field.name), np.array(getattr(theirs, field.name)), field.name)


def store_of(definition, name):
    store = get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg(definition, name))
    return store


def test_every_message_file_has_a_kind():
    assert {path.stem for path in MSG.glob("*.msg")} == {kind.message for kind in KINDS}


@each_kind
def test_the_definition_is_the_message_file(kind):
    assert kind.definition.startswith((MSG / f"{kind.message}.msg").read_text())


@pytest.mark.parametrize("name", ENUMS)
def test_the_constants_in_python_are_those_of_the_generated_message(name):
    (kind,) = [kind for kind in KINDS if ("uint8", name) in kind.fields]
    generated = getattr(msg, kind.message)
    assert [getattr(generated, member.name) for member in ENUMS[name]] == list(ENUMS[name])


@each_kind
def test_the_hash_is_that_of_another_implementation(kind):
    assert kind.hash == store_of(kind.definition, kind.type).hash_rihs01(kind.type)


def test_the_hash_is_that_which_the_ros_build_gives():
    built = json.loads((Path(sys.prefix) / "share/tank_control/msg/Command.json").read_text())
    assert {"type_name": COMMAND.type, "hash_string": COMMAND.hash} in built["type_hashes"]


@each_kind
@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(data=st.data())
def test_ros_reads_what_is_encoded_and_what_ros_writes_is_decoded(kind, data):
    message = data.draw(messages_of(kind))
    theirs = deserialize_message(cdr.encode(message), getattr(msg, kind.message))
    assert_same(message, theirs)
    if hasattr(theirs, "header"):
        theirs.header.frame_id = data.draw(VALUES["string"])
        assert cdr.place(kind, serialize_message(theirs)) == (message.run, message.step)
    assert_same(cdr.decode(kind, serialize_message(theirs)), message)


def test_big_endian_messages_are_decoded(messages):
    command, store = one(messages, Command, 7), store_of(COMMAND.definition, COMMAND.type)
    theirs = store.deserialize_cdr(cdr.encode(command), COMMAND.type)
    data = bytes(store.serialize_cdr(theirs, COMMAND.type, little_endian=False))
    assert_same(cdr.decode(COMMAND, data), command)
    assert cdr.place(COMMAND, data) == (7, 7)


def test_version_2_of_the_encoding_aligns_to_four_bytes():
    data = b"\0\7\0\0" + struct.pack("<iII4xIQdI4xIdIB3xI", 0, 0, 1, 5, 6, 3.0, 1, 1, 0.25, 0, 1, 0)
    measurement = cdr.decode(MEASUREMENT, data)
    assert (measurement.run, measurement.step, measurement.time) == (5, 6, 3.0)
    assert measurement.values.tolist() == [0.25] and measurement.safety is SafetyState.STOPPED


def test_the_stamp_is_in_the_header():
    data = cdr.encode(Measurement(values=np.zeros(1), applied=np.zeros(1)), 12 * 10**9 + 34)
    stamp = deserialize_message(data, msg.Measurement).header.stamp
    assert (stamp.sec, stamp.nanosec) == (12, 34)


def test_a_message_that_is_cut_anywhere_is_malformed(messages):
    for message in messages[4:9]:
        data = cdr.encode(message)
        for size in range(len(data)):
            with pytest.raises(cdr.MalformedError):
                cdr.decode(KIND_OF[type(message)], data[:size])


def test_a_huge_length_is_malformed_and_allocates_nothing():
    data = cdr.encode(Measurement(values=np.zeros(0), applied=np.zeros(0)))
    with pytest.raises(cdr.MalformedError):
        cdr.decode(MEASUREMENT, data[:52] + b"\xff\xff\xff\xff" + data[56:])


def test_messages_of_one_size_with_other_lengths_are_told_apart():
    shapes = [(1, 3), (3, 1), (2, 2), (1, 3)]
    encoded = [cdr.encode(Measurement(values=np.ones(sensors), applied=np.ones(pumps))) for sensors, pumps in shapes]
    assert len(set(map(len, encoded))) == 1
    decoded = [cdr.decode(MEASUREMENT, data) for data in encoded]
    assert [(each.values.size, each.applied.size) for each in decoded] == shapes
