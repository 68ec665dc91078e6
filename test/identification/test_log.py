import numpy as np
import pytest

from support.bags import record
from support.designs import varied
from support.synthetic_logs import columns_of, log_of
from tank_control import InputError, load_experiment, load_rig, simulate
from tank_control.cli.main import main
from tank_control.identification import LogOptions, read_log

RIG = load_rig("quanser_quadruple")
SINGLE = load_rig("quanser_single")
TIME = np.arange(20.0)


def read(rig, columns, **options):
    table = {"time": TIME, **{name: np.full(20, value) for name, value in columns.items()}}
    return read_log(table, rig, LogOptions(**options))


def first_row(log):
    return [*np.nan_to_num(log.levels[0], nan=-1), *log.stretches[0].inputs[0]]


@pytest.mark.parametrize(
    "headings",
    [
        ("T1 (cm)", "T2 (cm)", "P1 [V]", "P2 [V]"),
        ("TANK1_cm", "Tank 2 / cm", "Pump1", "pump_2"),
        ("h1 [CM]", "h_2 in cm", "u1", "U2 (volts)"),
        ("Tank 1 Level (cm)", "LevelTank02 (cm)", "Pump 1 Voltage", "V2"),
    ],
)
def test_columns_are_matched_whatever_their_case_and_wording(headings):
    decoys = {"Tank 1 Setpoint (cm)": 20, "estimate.tank3": 0.2, "true.tank4": 0.2}
    assert first_row(read(RIG, decoys | dict(zip(headings, (10, 14, 6, 7), strict=True)))) == [0.1, 0.14, -1, -1, 6, 7]


def test_columns_numbered_from_zero_are_asked_about():
    columns = {"h0": 0.1, "h1": 0.14, "P1": 6, "P2": 7}
    with pytest.raises(InputError, match='from "h0".*--map tank1='):
        read(RIG, columns)
    assert first_row(read(RIG, columns, map={"tank1": "h0", "tank2": "h1"})) == [0.1, 0.14, -1, -1, 6, 7]


def test_a_level_that_never_answers_the_inputs_is_a_stuck_sensor():
    pump = np.repeat([6.0, 9.0], 10)
    log = read(RIG, {"h1": 0.1, "h2": 0.14 + TIME / 1000, "P1": pump, "P2": 7})
    assert log.measured == [1] and any("tank1 never changes" in note for note in log.notes)
    with pytest.raises(InputError, match="tank1 never changes"):
        read(SINGLE, {"h1": 0.1, "P1": pump})
    assert read(RIG, {"h1": 0.1, "h3": 0, "P1": 6 + pump / 100, "P2": 0}).measured == [0, 2]


def test_flags_map_scale_and_offset_the_other_columns():
    flags = {"map": {"tank1": "ai0", "pump1": "3"}, "scale": {"": 0.05, "pump1": 0.1}, "offset": {"tank1": -0.01}}
    log = read(SINGLE, {"AI0 (V)": 2, "pwm": 80}, **flags)
    assert first_row(log) == pytest.approx([0.09, 8])
    assert 'tank1: column "AI0 (V)", times 0.05, plus -0.01 m' in log.notes


def test_temperatures_and_powers_are_converted():
    columns = {"Frozen [K]": 253.15, "chilled (°F)": 41, "freezer (kW)": -1.5, "chiller": -200}
    assert first_row(read(load_rig("refrigerated_truck"), columns)) == pytest.approx([-20, 5, -1, -1500, -200])


@pytest.mark.parametrize(
    ("columns", "flags", "cause"),
    [
        ({"level": 12, "u": 5}, {}, "12 cannot be metres.*--unit cm"),
        ({"level (V)": 2, "u": 5}, {}, "is in V, but tank1 is in m.*--scale tank1="),
        ({"level (m)": 12, "u": 5}, {}, "tank1 is 0.3 m high. Check --unit"),
        ({"level": 0.1}, {}, "no input column for pump1.*--map pump1=COLUMN.*--constant"),
        ({"foo": 0.1, "u": 5}, {}, "no column for any of tank1.*--map tank1=COLUMN"),
        ({"h1": 0.1, "y1": 0.1, "u": 5}, {}, 'could be in column "h1" or "y1".*--map'),
        ({"level": 0.1, "u": 128}, {}, "never inside pump1's range.*--scale"),
        ({"level": 0.1, "u": [10] + [200] * 19}, {}, "outside, on 19 of 20 rows.*--unit pump1=V"),
        ({"level": 0.1, "u": [10] + [80] * 19}, {"scale": {"pump1": 2}}, "outside, on 19 of 20 rows"),
        ({"level": 0.1, "u": [0] + [-5] * 19}, {"unit": {"pump1": "V"}}, "would never act"),
        ({"level": 0.1, "u": 5}, {"from_": 15}, "runs from 0 to 19 s, and --from and --to leave 5 rows"),
        ({"level": 0.1, "u": 5}, {"from_": 15, "to": 3}, "must be after --from"),
        ({"level": 0.1 + TIME / 200}, {}, "no input column"),
        ({"level": 0.1 + 0.1 * np.exp(-TIME / 3)}, {}, "no input column"),
        ({"level": 0.1, "u": 5}, {"map": {"tank": "level"}}, '--map: "tank" is not in this rig. Did you mean "tank1"'),
        ({"level": 0.1, "u": 5}, {"map": {"tank1": "levle"}}, 'no column "levle". Did you mean "level"'),
    ],
)
def test_what_is_in_doubt_is_asked_for_by_its_flag(columns, flags, cause):
    with pytest.raises(InputError, match=cause):
        read(SINGLE, columns, **flags)


def test_inputs_logged_before_clipping_are_clipped_and_empty_ones_hold():
    inputs = read(SINGLE, {"level": 0.1, "u": [30, -2, 5, np.nan, *[6] * 16]}).stretches[0].inputs
    assert inputs[:5, 0].tolist() == [22, 0, 5, 5, 6]


def test_a_heaters_log_is_not_clipped_to_a_coolers_range():
    with pytest.raises(InputError, match="freezer's range is -.* to 0 W, so it would never act"):
        read(
            load_rig("refrigerated_truck"),
            {"frozen": 5, "freezer": [0] + [40] * 19, "chiller": 0},
            scale={"freezer": 40},
        )


def test_an_input_that_is_mostly_beyond_its_range_can_be_confirmed():
    log = read(SINGLE, {"level": 0.1 + TIME / 200, "u": [10] + [200] * 19}, unit={"pump1": "V"})
    assert log.stretches[0].inputs[-1] == 22


def test_a_level_that_only_runs_down_needs_no_input_column():
    log = read(SINGLE, {"level": 0.2 * (1 - TIME / 30) ** 2})
    assert not log.stretches[0].inputs.any() and any("drain test" in note for note in log.notes)


@pytest.mark.parametrize("origin", [0, 1.7e9])
def test_a_window_keeps_its_rows_alone_whatever_lies_outside(origin):
    columns = {"time": origin + TIME, "level": np.where(TIME < 5, 99, 0.1), "u": [500, 500, 6] + [np.nan] * 17}
    (stretch,) = read_log(columns, SINGLE, LogOptions(from_=5, to=16)).stretches
    assert (stretch.time - origin).tolist() == list(range(5, 17)) and np.all(stretch.inputs == 6)


def test_a_failure_code_is_no_level():
    levels = read(SINGLE, {"level (cm)": [10] * 19 + [-999], "u": 5}).levels
    assert np.isnan(levels[-1, 0]) and np.all(levels[:-1] == 0.1)


def test_a_sensor_that_runs_into_its_top_is_pinned_but_a_level_that_settles_is_not():
    columns = columns_of(SINGLE, np.full((300, 1), 10.0), start=[0.02])
    rounded = np.round(columns["measured.tank1"], 3)
    assert log_of(SINGLE, columns | {"measured.tank1": rounded}).pinned[0] == np.inf
    assert log_of(SINGLE, columns | {"measured.tank1": np.minimum(rounded, 0.12)}).pinned[0] == 0.12


def test_a_bag_gives_each_row_the_input_that_acted_from_it(tmp_path):
    changes = {"duration": 30, "controller": "pi", "simulation.noise": 1e-3}
    experiment = load_experiment("quanser_manual", changes)
    (stretch,) = read_log(record(tmp_path / "bag", experiment), RIG).stretches
    result = simulate(experiment)
    assert np.array_equal(stretch.levels[:, RIG.sensor_index], result.measured)
    assert stretch.inputs[:-1] == pytest.approx(result.input[:-1], rel=1e-12)


@pytest.mark.parametrize("delay", [3, 2.5])
def test_a_simulated_run_shows_its_dead_time_as_its_bag_does(tmp_path, delay):
    experiment = load_experiment("quanser_mpc", {"duration": 60, "rig.delay": delay})
    assert (
        main(
            ["simulate", "quanser_mpc", "--set=duration=60", f"--set=rig.delay={delay}", "--out", str(tmp_path / "run")]
        )
        == 0
    )
    (of_folder,) = read_log(tmp_path / "run", RIG).stretches
    (of_bag,) = read_log(record(tmp_path / "bag", experiment), RIG).stretches
    assert np.ptp(of_bag.inputs[:, 0]) > 1
    assert of_folder.inputs[:55] == pytest.approx(of_bag.inputs[:55], rel=1e-12)


def test_our_own_columns_are_si_even_where_a_name_looks_like_a_unit():
    document = varied("quanser_single", {})
    document["pumps"] = {"pump_mA": document["pumps"]["pump1"]}
    rig = load_rig(document)
    log = log_of(rig, {"time": 100 * TIME, "measured.tank1": np.full(20, 0.1), "input.pump_mA": np.full(20, 5.0)})
    assert first_row(log) == [0.1, 5] and log.stretches[0].time[1] == 100
