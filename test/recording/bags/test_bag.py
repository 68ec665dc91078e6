import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from support.bags import START, changed, entries, without, write, write_entries
from tank_control.errors import InputError
from tank_control.recording.bags import bag as bag_module
from tank_control.recording.bags.bag import Bag
from tank_control.recording.bags.definitions import Announcement
from tank_control.recording.bags.entries import Topic
from tank_control.recording.bags.readings import read_readings
from tank_control.signals import Command, Measurement


def test_a_bag_with_no_rig_says_what_it_holds(tankctl, tmp_path):
    topics = [Topic("/chatter", "std_msgs/msg/String"), Topic("/measurement\x1b[2J", "other/msg/Measurement")]
    folder = write_entries(tmp_path / "bag", [(topic, START, b"\0\1\0\0") for topic in (*topics, topics[0])])
    for words in (["replay"], ["export", "--out", tmp_path / "out"]):
        status, _, err = tankctl(*words, folder)
        assert status == 2 and "has no rig in it" in err and "/chatter (std_msgs/msg/String): 2 messages" in err
        assert "\x1b" not in err


def test_a_namespace_that_is_a_path_is_no_rig(tmp_path, messages):
    with pytest.raises(InputError, match="has no rig"):
        Bag(write(tmp_path / "bag", messages, "/../../outside"))


def test_messages_with_other_fields_are_refused(tmp_path, messages):
    rows = [(replace(topic, hash="RIHS01_00"), time, data) for topic, time, data in entries(messages)]
    with pytest.raises(InputError, match="has other fields than this release knows"):
        Bag(write_entries(tmp_path / "bag", rows))


@pytest.mark.parametrize("size", [10, 60])
def test_a_message_that_cannot_be_decoded_is_reported(tankctl, tmp_path, messages, size):
    rows = list(entries(messages))
    rows[-2] = (*rows[-2][:2], rows[-2][2][:size])
    status, out, _ = tankctl("replay", write_entries(tmp_path / "bag", rows))
    assert status == 1 and "1 messages on /command cannot be decoded" in out


def test_topics_that_were_recorded_one_after_another_are_joined_by_step(tmp_path, messages):
    bag = Bag(write(tmp_path / "bag", sorted(messages, key=lambda each: type(each).__name__)))
    joined = [(step.step, step.measurement[0].step, step.command[0].step) for step in bag.steps(bag.runs)]
    assert joined == [(step, step, step) for step in range(40)]


def test_messages_that_come_too_late_to_be_joined_are_reported(tmp_path, messages, monkeypatch):
    monkeypatch.setattr(bag_module, "MOST_DISORDER", 29)
    bag = Bag(write(tmp_path / "bag", sorted(messages, key=lambda each: type(each) is Command)))
    assert sum(len(step.command) for step in bag.steps(bag.runs)) == 30
    assert bag.damage == ["10 messages on /command are over 29 steps late"]


def test_memory_does_not_grow_with_the_bag(tmp_path):
    def peak(steps):
        samples = (Measurement(step=step, values=np.zeros(2), applied=np.zeros(2)) for step in range(steps))
        folder = write(tmp_path / f"bag{steps}", samples, flush_every=200)
        tracemalloc.start()
        bag = Bag(folder)
        assert sum(1 for _ in bag.steps(bag.runs)) == steps
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(4000) < peak(1000) + 30_000  # ten bytes a step


def test_the_readings_are_the_measurements_of_the_longest_run(tmp_path, eventful_messages):
    readings = read_readings(write(tmp_path / "bag", eventful_messages))
    sent = [each for each in eventful_messages if type(each) is Measurement and each.run == 7]
    np.testing.assert_array_equal(readings.time, np.arange(120.0))
    np.testing.assert_array_equal(readings.values, [each.values for each in sent])
    np.testing.assert_array_equal(readings.applied, [each.applied for each in sent])
    assert readings.rig.sensors == ("tank1", "tank2")
    assert readings.notes == ["the plant was started 2 times, and run 1 is the longest"]
    assert len(read_readings(tmp_path / "bag", number=2).time) == 10


def test_readings_need_no_settings_and_leave_out_what_does_not_fit(tmp_path, messages):
    odd = changed(without(messages, Announcement), Measurement, 5, values=np.zeros(3))
    readings = read_readings(write(tmp_path / "bag", odd))
    assert (
        readings.rig is None and readings.values.shape == (39, 2) and "1 measurements do not fit" in readings.notes[0]
    )


@pytest.mark.parametrize(
    ("choice", "cause"),
    [((), "several rigs: /a, /bench2"), (("bench3",), 'Did you mean "/bench2"'), (("a", 2), "has no run 2")],
)
def test_a_rig_or_run_that_is_not_clear_is_refused(tmp_path, messages, choice, cause):
    folder = write_entries(tmp_path / "bag", [*entries(messages, "/a"), *entries(messages, "/bench2")])
    with pytest.raises(InputError, match=cause):
        read_readings(folder, *choice)
