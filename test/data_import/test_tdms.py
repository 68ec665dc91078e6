import sys

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter

from tank_control.data_import import LogOptions, read_table
from tank_control.data_import.timing import read_time
from tank_control.errors import InputError

RAMP = np.arange(20.0)
WAVEFORM = {"wf_increment": 0.5, "wf_start_offset": 0.0}


def written(tmp_path, *segments):
    path = tmp_path / "log.tdms"
    with TdmsWriter(str(path), index_file=True) as writer:
        for channels in segments:
            writer.write_segment([ChannelObject(*channel) for channel in channels])
    return path


def values(table, name):
    return table.numbers(table.column(name))[0]


def test_waveforms_bring_their_times_and_units_across_segments(tmp_path):
    segment = [("Run", "h", RAMP, WAVEFORM | {"unit_string": "cm"}), ("Run", "u", RAMP.astype("int16"), WAVEFORM)]
    table = read_table(written(tmp_path, segment, segment))
    assert read_time(table, LogOptions()).tolist() == [row / 2 for row in range(40)]
    assert values(table, "u").tolist() == [*RAMP, *RAMP]
    assert table.column("h").unit == "cm"
    assert read_time(table, LogOptions(period=2))[-1] == 78


def test_waveforms_of_two_rates_and_starts_are_put_on_one_clock(tmp_path):
    noon = np.datetime64("2024-03-01T12:00:00")
    fast = ("Sensors", "h", RAMP, WAVEFORM | {"wf_start_time": noon})
    slow = ("Pumps", "u", RAMP[:10], {"wf_increment": 1.0, "wf_start_time": noon + np.timedelta64(2001, "ms")})
    table = read_table(written(tmp_path, [fast, slow]))
    time = read_time(table, LogOptions())
    assert time[np.isfinite(values(table, "u"))].tolist() == list(range(2, 12))


@pytest.mark.parametrize("time", [RAMP / 4, np.datetime64("2024-03-01T23:59:58") + np.arange(0, 5000, 250, "m8[ms]")])
def test_a_time_channel_beats_the_waveforms_and_a_setting_is_no_column(tmp_path, time):
    channels = [("Run", "Time", time), ("Run", "h", RAMP[:-1], {"wf_increment": 1.0}), ("Run", "Kp", RAMP[:1])]
    table = read_table(written(tmp_path, channels))
    assert read_time(table, LogOptions()) == pytest.approx(RAMP / 4)
    assert np.isnan(values(table, "h")[-1]) and "Kp" in table.notes[1]


def test_groups_with_the_same_channels_ask_for_the_flag(tmp_path):
    path = written(tmp_path, [("First", "h", RAMP), ("Second", "h", 2 * RAMP)])
    with pytest.raises(InputError, match="several groups: First, Second. Name one with --sheet"):
        read_table(path)
    assert values(read_table(path, LogOptions(sheet="second")), "h")[-1] == 38


def test_a_damaged_file_is_read_up_to_its_cut_or_refused(tmp_path):
    path = written(tmp_path, [("Run", "h", RAMP)], [("Run", "h", RAMP)])
    whole = path.read_bytes()
    path.write_bytes(whole[:-44])
    table = read_table(path)
    assert len(table) == 34 and "cut short" in table.notes[-1]
    for size in range(8, 100, 7):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match="log.tdms: "):
            read_table(path)
    with pytest.raises(InputError, match="only the index"):
        read_table(tmp_path / "log.tdms_index")


def test_without_the_library_the_error_says_how_to_install_it(tmp_path, monkeypatch):
    path = written(tmp_path, [("Run", "h", RAMP)])
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(InputError, match="pip install nptdms"):
        read_table(path)
