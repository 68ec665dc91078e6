import pytest
from rosbags.rosbag2 import Reader

from support.bags import START, entries, write, write_entries
from tank_control.recording.bags.entries import Topic

CHATTER = Topic("/chatter", "std_msgs/msg/String", definition=b"string data\n")


@pytest.fixture
def killed(tmp_path, messages):
    """A bag whose recorder died while writing the fourth 50 messages, and the first three 50."""
    rows = [(CHATTER, START - 1, b"\0\1\0\0\3\0\0\0hi\0"), *entries(messages)]
    folder = write_entries(tmp_path / "bag", rows, flush_every=50)
    (folder / "metadata.yaml").unlink()
    chunks = (folder / "bag_0.mcap").read_bytes().split(b"\x28\xb5\x2f\xfd")
    (folder / "bag_0.mcap").write_bytes(b"\x28\xb5\x2f\xfd".join([*chunks[:4], chunks[4][:99]]))
    return folder, rows[:150]


def test_a_cut_bag_becomes_one_that_a_strict_reader_takes(tankctl, killed):
    folder, rows = killed
    before = (folder / "bag_0.mcap").read_bytes()
    status, out, _ = tankctl("recover", folder)
    assert status == 0 and "bag_0.mcap was cut short" in out and "Wrote 150 messages" in out
    with Reader(folder.with_name("bag_recovered")) as reader:
        found = [(link.topic, time, bytes(data)) for link, time, data in reader.messages()]
    assert found == [(topic.name, time, data) for topic, time, data in rows]
    assert [path.read_bytes() for path in folder.iterdir()] == [before]


def test_a_cut_bag_exports_and_replays_and_says_that_it_is_cut(tankctl, killed, tmp_path):
    status, out, _ = tankctl("replay", killed[0])
    assert status == 0 and "cut short" in out and "Match: all 87" in out
    status, _, err = tankctl("export", killed[0], "--out", tmp_path / "out")
    assert status == 0 and "cut short" in err and len((tmp_path / "out/run.csv").read_text().splitlines()) == 30


def test_a_data_file_with_dots_in_its_name_keeps_them(tankctl, killed, tmp_path):
    assert tankctl("recover", (killed[0] / "bag_0.mcap").rename(tmp_path / "3.5.trial.mcap"))[0] == 0
    assert (tmp_path / "3.5.trial_recovered/metadata.yaml").exists()


def test_no_bag_is_overwritten(tankctl, killed, tmp_path, messages):
    for out in (killed[0], write(tmp_path / "other", messages)):
        before = {path: path.read_bytes() for path in out.iterdir()}
        assert tankctl("recover", killed[0], "--out", out)[0] == 2
        assert {path: path.read_bytes() for path in out.iterdir()} == before


def test_an_empty_file_is_a_failure_and_leaves_no_new_bag(tankctl, tmp_path):
    (tmp_path / "bag_0.mcap").touch()
    status, _, err = tankctl("recover", tmp_path / "bag_0.mcap")
    assert status == 1 and "not one message can be read" in err and len(list(tmp_path.iterdir())) == 1
