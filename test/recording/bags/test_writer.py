import errno
import threading

import pytest
from mcap.reader import make_reader
from rosbags.highlevel import AnyReader
from ruamel.yaml import YAML

from support.bags import START, entries, write
from support.processes import wait_until
from tank_control.errors import InputError
from tank_control.recording.bags import background, metadata
from tank_control.recording.bags import writer as writer_module
from tank_control.recording.bags.background import BackgroundWriter
from tank_control.recording.bags.bag import Bag
from tank_control.recording.bags.entries import Findings
from tank_control.recording.bags.storage import Storage
from tank_control.recording.bags.writer import BagWriter
from tank_control.recording.replay.verify import verify
from tank_control.signals import Command


def described(folder):
    return YAML(typ="safe").load(folder / "metadata.yaml")["rosbag2_bagfile_information"]


def count_in(folder):
    return sum(1 for _ in Storage(folder).entries(Findings()))


def test_another_library_decodes_the_bag_from_its_own_definitions(tmp_path, messages):
    with AnyReader([write(tmp_path / "bag", messages, "/bench1")]) as reader:
        decoded = [(link.topic, reader.deserialize(data, link.msgtype)) for link, _, data in reader.messages()]
    assert len(decoded) == len(messages)
    inputs = [message.input.tolist() for topic, message in decoded if topic == "/bench1/command"]
    assert inputs == [each.input.tolist() for each in messages if type(each) is Command]


def test_the_metadata_is_what_jazzy_needs_and_agrees_with_the_data_file(tmp_path, messages):
    about = described(write(tmp_path / "bag", messages))
    assert (about["version"], about["relative_file_paths"], about["message_count"]) == (8, ["bag_0.mcap"], 204)
    assert about["ros_distro"] and about["starting_time"] == {"nanoseconds_since_epoch": START}
    assert about["duration"] == {"nanoseconds": 203 * 10**6}
    with (tmp_path / "bag/bag_0.mcap").open("rb") as file:
        channels = {each.topic: each.metadata for each in make_reader(file).get_summary().channels.values()}
    for topic in (each["topic_metadata"] for each in about["topics_with_message_count"]):
        qos = topic["offered_qos_profiles"]
        assert channels[topic["name"]] == {
            "offered_qos_profiles": qos,
            "topic_type_hash": topic["type_description_hash"],
        }
        assert YAML(typ="safe").load(qos)[0]["durability"] == (1 if topic["name"] == "/settings" else 2)


def test_a_long_recording_goes_on_in_new_files(tmp_path, messages, monkeypatch):
    monkeypatch.setattr(writer_module, "_MOST_FLUSHES", 8)
    about = described(write(tmp_path / "bag", messages, flush_every=10))
    assert [file["message_count"] for file in about["files"]] == [80, 80, 44]
    assert sorted(each["message_count"] for each in about["topics_with_message_count"]) == [4, 40, 40, 40, 40, 40]
    assert verify(Bag(tmp_path / "bag")).outcome == "match"


@pytest.mark.parametrize("name", ["metadata.yaml", "old_0.mcap", "old_0.db3"])
def test_a_folder_with_anything_of_a_bag_is_refused(tmp_path, name):
    (tmp_path / name).write_text("precious")
    with pytest.raises(InputError, match="never overwritten"):
        BagWriter(tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]


def test_a_file_in_the_folders_place_is_refused(tmp_path):
    (tmp_path / "notes").write_text("precious")
    with pytest.raises(InputError, match="cannot be written"):
        BagWriter(tmp_path / "notes")


def test_the_profiles_of_version_9_become_numbers():
    spelt = "- {history: keep_last, depth: 7, reliability: best_effort, durability: volatile, liveliness: automatic}"
    (profile,) = YAML(typ="safe").load(metadata.at_version_8(spelt))
    assert profile == {"history": 1, "depth": 7, "reliability": 2, "durability": 2, "liveliness": 1}
    assert [metadata.at_version_8(text) for text in ("", "[]", "{", "- 3")] == [""] * 4


def test_messages_reach_the_disk_by_themselves(tmp_path, messages):
    bag = BackgroundWriter(BagWriter(tmp_path))
    for row in entries(messages):
        bag.add(*row)
    wait_until(lambda: count_in(tmp_path) == len(messages))
    bag.close()
    assert described(tmp_path)["message_count"] == len(messages)


def test_a_disk_that_hangs_holds_nobody_up_and_the_queue_is_bounded(tmp_path, messages, monkeypatch):
    writer, hanging, freed = BagWriter(tmp_path), threading.Event(), threading.Event()
    monkeypatch.setattr(background, "MOST_WAITING", 100)
    monkeypatch.setattr(writer, "flush", lambda: (hanging.set(), freed.wait()))
    bag = BackgroundWriter(writer)
    hanging.wait()
    for row in entries(messages):
        bag.add(*row)
    freed.set()
    bag.close()
    assert (bag.dropped, count_in(tmp_path)) == (len(messages) - 100, 100)


def test_a_full_disk_at_the_very_end_is_reported_too(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    bag = BackgroundWriter(BagWriter(tmp_path))
    bag.close()
    assert bag.fault == "No space left on device" and not (tmp_path / "metadata.yaml").exists()
