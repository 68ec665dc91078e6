from pathlib import Path

import pytest

from tank_control.safety.stop_record import StopRecord, path_for, stops_folder


def rig(namespace, port):
    record = StopRecord(path_for(namespace))
    record.attach(port)
    return record


def test_a_stop_is_found_by_namespace_or_by_port_and_by_no_other_rig(monkeypatch):
    first = rig("/bench1", "/dev/ttyACM0")
    first.hold()
    assert rig("/bench2", "/dev/ttyACM1").stop is None
    assert rig("/bench1", "/dev/ttyACM2").stop == first.stop
    monkeypatch.setenv("ROS_DOMAIN_ID", "7")
    assert rig("/bench1", "/dev/ttyACM3").stop is None
    renamed = rig("/", "/dev/ttyACM2")
    assert renamed.stop == first.stop
    assert renamed.release() == "" and not list(stops_folder().iterdir())


@pytest.mark.parametrize("content", [b"", b'{"since": "2026-', b"\xff\0", b"[]", b'{"since": 3}'])
def test_a_file_that_a_power_cut_has_damaged_is_still_a_stop(tmp_path, content):
    (tmp_path / "stop").write_bytes(content)
    assert StopRecord(tmp_path / "stop").stop.by_lifecycle is False


def test_a_stop_whose_folder_is_cleaned_is_stored_again(tmp_path):
    record = StopRecord(tmp_path / "folder/stop")
    record.hold()
    record.path.unlink()
    record.path.parent.rmdir()
    record.keep()
    assert StopRecord(record.path).stop == record.stop


@pytest.mark.parametrize("value", ["", "relative"])
def test_a_state_home_that_is_not_absolute_is_ignored(monkeypatch, value):
    monkeypatch.setenv("XDG_STATE_HOME", value)
    assert stops_folder() == Path.home() / ".local/state/tank_control/stops"
