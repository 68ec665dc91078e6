"""Bags as other recorders write them, and as a crash or a bad disk leaves them."""

import shutil
import sqlite3
from contextlib import closing

import pytest
import zstandard
from mcap.writer import CompressionType, Writer
from rosbags import rosbag2

from support.bags import entries, write
from tank_control.errors import InputError
from tank_control.recording.bags.bag import Bag
from tank_control.recording.bags.entries import Findings, Topic
from tank_control.recording.bags.storage import Storage, is_bag
from tank_control.recording.replay.verify import verify

CHATTER = Topic("/chatter", "std_msgs/msg/String", hash="RIHS01_" + "0" * 64, definition=b"string data\n")


def read(path):
    findings = Findings()
    return [(topic.name, time, data) for topic, time, data in Storage(path).entries(findings)], findings


def plain(rows):
    return [(topic.name, time, data) for topic, time, data in rows]


@pytest.fixture
def rows(messages):
    rows = list(entries(messages))
    return [*rows[:9], (CHATTER, rows[8][1], b"\0\1\0\0\3\0\0\0hi\0"), *rows[9:]]


def by_rosbags(folder, rows, storage="SQLITE3", compression="NONE", version=9):
    writer = rosbag2.Writer(folder, version=version, storage_plugin=rosbag2.StoragePlugin[storage])
    writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with writer:
        connections = {
            topic: writer.add_connection(topic.name, topic.type, msgdef=topic.definition.decode(), rihs01=topic.hash)
            for topic in dict.fromkeys(row[0] for row in rows)
        }
        for topic, time, data in rows:
            writer.write(connections[topic], time, data)
    return folder


def by_mcap(path, rows, **options):
    with path.open("wb") as file:
        writer, channels = Writer(file, **options), {}
        writer.start("ros2")
        for topic, time, data in rows:
            if topic not in channels:
                schema = writer.register_schema(topic.type, "ros2msg", topic.definition)
                channels[topic] = writer.register_channel(topic.name, "cdr", schema)
            writer.add_message(channels[topic], time, data, time)
        writer.add_attachment(0, 0, "notes", "text/plain", b"valve 2 is stiff")
        writer.finish()
    return path


@pytest.mark.parametrize(
    ("storage", "compression"),
    [(storage, mode) for storage in ("SQLITE3", "MCAP") for mode in ("NONE", "FILE", "MESSAGE")]
    + [("MCAP", "STORAGE")],
)
def test_every_storage_and_compression_gives_every_message_and_replays(tmp_path, rows, storage, compression):
    folder = by_rosbags(tmp_path / "bag", rows, storage, compression)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    found, findings = read(folder)
    assert (found, findings.cut, findings.damaged) == (plain(rows), [], [])
    assert verify(Bag(folder)).outcome == "match"
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    "options",
    [{"use_chunking": False}, {"compression": CompressionType.LZ4}, {"compression": CompressionType.NONE}],
    ids=["unchunked", "lz4", "uncompressed"],
)
def test_every_layout_of_mcap_is_read_and_gives_a_prefix_when_cut(tmp_path, rows, options):
    path = by_mcap(tmp_path / "bag.mcap", rows, chunk_size=20_000, **options)
    assert read(path)[0] == plain(rows)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    found, findings = read(path)
    assert found and found == plain(rows)[: len(found)] and findings.cut == ["bag.mcap was cut short"]


def test_the_whole_messages_of_a_half_written_chunk_are_kept(tmp_path, rows):
    path = by_mcap(tmp_path / "bag.mcap", rows, compression=CompressionType.NONE)
    data = path.read_bytes()
    path.write_bytes(data[: data.index(rows[100][2]) + 5])
    assert read(path)[0] == plain(rows)[:100]


def test_a_split_bag_is_read_in_the_order_of_its_numbers(tmp_path, rows):
    for number in range(12):
        by_mcap(tmp_path / f"run_{number}.mcap", rows[number * 18 : (number + 1) * 18])
    assert read(tmp_path)[0] == plain(rows)


@pytest.mark.parametrize("tail", [b"", bytes(5000)], ids=["killed", "power cut"])
def test_a_cut_at_any_byte_loses_only_what_was_not_flushed(tmp_path, messages, tail):
    (path,) = write(tmp_path / "bag", messages[:44], flush_every=10).glob("*.mcap")
    (tmp_path / "bag/metadata.yaml").unlink()
    data, whole, counts = path.read_bytes(), plain(entries(messages[:44])), []
    for size in range(0, len(data) - 40, 61):
        path.write_bytes(data[:size] + tail)
        found, findings = read(path.parent)
        assert found == whole[: len(found)] and len(findings.cut) == 1 and not findings.damaged, size
        counts.append(len(found))
    assert counts == sorted(counts) and set(counts) >= {0, 10, 20, 30, 40, 44}


@pytest.mark.parametrize("chunk", [0, 2])
def test_a_damaged_chunk_is_reported_and_the_others_are_read(tankctl, tmp_path, messages, chunk):
    (path,) = write(tmp_path / "bag", messages, flush_every=50).glob("*.mcap")
    parts = path.read_bytes().split(b"\x28\xb5\x2f\xfd")
    parts[chunk + 1] = parts[chunk + 1][:100] + b"spoilt" + parts[chunk + 1][106:]
    path.write_bytes(b"\x28\xb5\x2f\xfd".join(parts))
    whole = plain(entries(messages))
    assert read(path)[0] == whole[: 50 * chunk] + whole[50 * (chunk + 1) :]
    status, out, _ = tankctl("replay", path.parent)
    assert status == 1 and "bag_0.mcap has 1 damaged chunks" in out and "Damaged" in out


def test_a_changed_byte_anywhere_is_harmless_or_reported(tmp_path, messages):
    (path,) = write(tmp_path / "bag", messages[:24], flush_every=10).glob("*.mcap")
    data, whole = path.read_bytes(), plain(entries(messages[:24]))
    for at in range(8, len(data), 41):
        path.write_bytes(data[:at] + bytes([data[at] ^ 0x55]) + data[at + 1 :])
        found, findings = read(path)
        assert found == whole or findings.damaged or findings.cut, at


def test_a_cut_sqlite_file_gives_the_messages_before_the_cut(tmp_path, rows):
    (path,) = by_rosbags(tmp_path / "bag", rows).glob("*.db3")
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    found, findings = read(path.parent)
    assert len(found) > 50 and found == plain(rows)[: len(found)] and findings.cut == ["bag.db3 was cut short"]


def test_messages_that_are_still_in_the_journal_are_read_and_the_bag_is_left_alone(tmp_path, rows):
    (path,) = by_rosbags(tmp_path / "live", rows[:-1]).glob("*.db3")
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        query = "INSERT INTO messages (topic_id, timestamp, data) SELECT id, ?, ? FROM topics WHERE name = ?"
        database.execute(query, (*rows[-1][1:], rows[-1][0].name))
        database.commit()
        killed = shutil.copytree(path.parent, tmp_path / "killed")
    before = {path: path.read_bytes() for path in killed.iterdir()}
    assert read(killed)[0] == plain(rows)
    assert {path: path.read_bytes() for path in killed.iterdir()} == before


def test_a_file_that_was_being_compressed_is_read_once(tmp_path, rows):
    path = by_mcap(tmp_path / "bag_0.mcap", rows)
    (tmp_path / "bag_0.mcap.zstd").write_bytes(zstandard.compress(path.read_bytes())[:500])
    assert read(tmp_path)[0] == plain(rows)


def test_a_frame_that_rosbag2_leaves_open_is_followed_into_a_later_file(tmp_path, rows):
    first, second, third = (by_mcap(tmp_path / "part", rows[at : at + 70]).read_bytes() for at in (0, 70, 140))
    stream = zstandard.ZstdCompressor().compressobj()
    unended = stream.compress(first.ljust(2**17, b"\0")) + stream.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK)
    for number, data in enumerate([unended, zstandard.compress(second), stream.compress(third) + stream.flush()]):
        (tmp_path / f"bag_{number}.mcap.zstd").write_bytes(data)
    assert read(tmp_path)[0] == plain(rows)


def test_a_file_that_the_metadata_names_elsewhere_is_reported_and_not_opened(tmp_path, messages):
    other, folder = write(tmp_path / "other", messages), write(tmp_path / "bag", messages[:9])
    metadata = folder / "metadata.yaml"
    metadata.write_text(metadata.read_text().replace("- bag_0.mcap", f"- bag_0.mcap\n  - {other / 'other_0.mcap'}"))
    found, findings = read(folder)
    assert len(found) == 9
    assert findings.damaged == ["metadata.yaml names files that are not in the folder: other_0.mcap"]


def test_fewer_messages_than_the_metadata_counts_are_reported(tmp_path, rows):
    folder = by_rosbags(tmp_path / "bag", rows)
    with closing(sqlite3.connect(folder / "bag.db3")) as database, database:
        database.execute("DELETE FROM messages WHERE id > 100")
    assert read(folder)[1].damaged == [f"metadata.yaml counts {len(rows)} messages, but only 100 could be read"]


@pytest.mark.parametrize("text", ["", "{", "- 1", "rosbag2_bagfile_information: 3", "\0\0"])
def test_metadata_that_cannot_be_read_does_no_harm(tmp_path, messages, text):
    (write(tmp_path / "bag", messages) / "metadata.yaml").write_text(text)
    assert len(read(tmp_path / "bag/metadata.yaml")[0]) == len(messages)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [("absent", None, "does not exist"), ("run.csv", b"time,x\n", "neither MCAP nor SQLite"),
     ("old.bag", b"#ROSBAG V2.0\n", "ROS 1")],
)  # fmt: skip
def test_what_is_not_a_bag_is_refused(tmp_path, name, content, cause):
    if content:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / name)


def test_a_folder_of_bags_names_them(tmp_path, messages):
    write(tmp_path / "bench1", messages[:9])
    with pytest.raises(InputError, match=r"Give one of the bags in it: .*bench1"):
        read(tmp_path)


def test_a_bag_is_told_from_a_log_by_its_name(tmp_path):
    names = ["", "a.mcap", "a.db3.zstd", "metadata.yaml", "a.csv", "a.mat"]
    assert [is_bag(tmp_path / name) for name in names] == [True, True, True, True, False, False]
