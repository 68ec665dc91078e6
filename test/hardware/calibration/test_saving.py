import pytest

from tank_control.errors import RunError
from tank_control.files.documents import read_document
from tank_control.hardware.calibration.saving import save_hardware

CHANGES = {"sensors": {"tank1": {"scale": 1e-05}, "tank2": {"channel": 1, "scale": 2.5e-06}}}
HEAD = "# Bänk 3\nformat:   1\nrig: 'quanser_quadruple'   # as delivered\n\n"
SECTION = "hardware:\n  port: /dev/ttyACM0  # left socket\n\n  sensors:\n    tank1: {channel: 4, scale: 9}\n"
TAIL = "\n# Tuned in May\ncontroller:\n      type: pi\nperiod: 5e-1\n"
SENSORS = {"tank1": {"channel": 4, "scale": 1e-05}, "tank2": {"channel": 1, "scale": 2.5e-06}}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "bench.yaml"


@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8", "\n"), ("utf-16", "\r\n"), ("cp1252", "\r\n")])
def test_the_rest_of_the_file_keeps_its_bytes_and_the_section_its_comments(path, encoding, line_end):
    path.write_bytes((HEAD + SECTION + TAIL).replace("\n", line_end).encode(encoding))
    save_hardware(path, CHANGES)
    text = path.read_bytes().decode(encoding)
    assert text.startswith(HEAD.replace("\n", line_end))
    assert text.endswith(TAIL.replace("\n", line_end))
    assert "# left socket" in text
    assert read_document(path)["hardware"] == {"port": "/dev/ttyACM0", "sensors": SENSORS}


@pytest.mark.parametrize(
    "text",
    [
        "rig: truck",
        "rig: truck\nhardware:\n",
        "rig: truck\nhardware: {}  # later\nperiod: 2\n",
        "---\nrig: truck\n...\n",
        '{"rig": "truck", "hardware": {"baud": 9600}}',
        "  rig: truck\n  period: 2\n",
        "period: &one 1\nhardware:\n  device_id: *one\nrig: truck\n",
        "hardware:\n  sensors:\n    tank1: &same {offset: 1}\n    tank3: *same\nrig: truck\n",
    ],
)
def test_any_layout_gets_the_new_keys_and_keeps_every_other(path, text):
    path.write_text(text)
    expected = read_document(path)
    expected["hardware"] = expected.get("hardware") or {}
    sensors = expected["hardware"].setdefault("sensors", {})
    for name, entry in CHANGES["sensors"].items():
        sensors.setdefault(name, {}).update(entry)
    save_hardware(path, CHANGES)
    assert read_document(path) == expected


def test_a_link_stays_a_link_and_the_mode_is_kept(path, tmp_path):
    path.write_text(HEAD + SECTION)
    path.chmod(0o664)
    (tmp_path / "link.yaml").symlink_to(path)
    save_hardware(tmp_path / "link.yaml", CHANGES)
    assert read_document(path)["hardware"]["sensors"] == SENSORS
    assert path.stat().st_mode & 0o777 == 0o664


def test_a_full_disk_leaves_the_file_whole_and_prints_the_result(path, monkeypatch):
    def full(handle):
        raise OSError(28, "No space left on device")

    path.write_text(HEAD)
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(RunError, match=r"(?s)No space left.*tank2: \{channel: 1, scale: 2.5e-06\}"):
        save_hardware(path, CHANGES)
    assert [file.read_text() for file in path.parent.iterdir()] == [HEAD]


def test_a_file_that_was_emptied_meanwhile_is_left_alone_and_the_result_printed(path):
    path.write_text("")
    with pytest.raises(RunError, match=r"(?s)is empty.*scale: 1e-05"):
        save_hardware(path, CHANGES)
    assert path.read_text() == ""
