import time
from dataclasses import replace

import numpy as np
import pytest

from support.feeds import fed
from tank_control import load_experiment, load_rig
from tank_control.dashboard.charts import charts
from tank_control.dashboard.drawing.picture import Drawing
from tank_control.dashboard.feed import Feed, layout
from tank_control.dashboard.history import ROWS
from tank_control.dashboard.wording import flow_text, level_text, unit_text
from tank_control.settings import Quantity
from tank_control.signals import DisturbanceKind, SafetyState


def test_the_history_is_bounded_and_a_new_run_clears_it():
    feed, sample = fed({"rig": "quanser_single"}, ROWS + 50)
    header, rows = feed.table()
    assert rows[:, 0].tolist() == list(range(50, ROWS + 50))
    assert np.isfinite(rows).all() and header[1] == "measured.tank1"
    feed.take_signal(replace(sample.measurement, run=1, step=0))
    assert len(feed.table()[1]) == 1


def test_the_history_of_a_slow_rig_is_thinned_only_once_it_is_full():
    feed, sample = fed("dts200_lqi", 1)
    for step in range(1, 3 * ROWS):
        feed.take_signal(replace(sample.measurement, step=step, time=2.0 * step))
        if step == ROWS - 1:
            assert len(feed.table()[1]) == ROWS
    times = feed.table()[1][:, 0]
    assert len(times) == ROWS and times[0] == 0 and set(np.diff(times[-100:])) == {2}


def test_plots_with_more_axes_and_with_fewer_line_up():
    plots = charts(fed("stirred_reactor_nonlinear_mpc", 1)[0])
    assert len(plots["levels"]["yAxis"]) > len(plots["inputs"]["yAxis"])
    assert plots["levels"]["grid"] == plots["inputs"]["grid"]


def test_a_row_that_has_been_shown_still_takes_what_arrives_late_and_a_new_run_replaces_it():
    feed, sample = fed({"rig": "quanser_single"}, 1)

    def column_after(signal, name):
        feed.take_signal(signal)
        header, rows = feed.table()
        return rows[:, header.index(name)].tolist()

    assert np.isnan(column_after(replace(sample.measurement, step=1), "reference.tank1")[1])
    assert column_after(replace(sample.reference, step=1, value=np.array([0.2])), "reference.tank1")[1] == 0.2
    assert column_after(replace(sample.measurement, step=2, applied=np.array([7.0])), "input.pump1")[1] == 7
    assert column_after(replace(sample.measurement, run=9, values=np.array([0.03])), "measured.tank1") == [0.03]


def test_a_plot_has_room_for_the_predicted_path_and_does_not_zoom_in_on_a_rig_at_rest():
    levels = charts(fed("quanser_mpc", 40)[0])["levels"]
    assert levels["xAxis"]["max"] == 39 + 10  # the last sample, and ten steps of a second
    assert levels["yAxis"][0]["minInterval"] == 0.1  # cm


def test_messages_that_do_not_fit_the_rig_show_as_unknown():
    feed, sample = fed("quanser_mpc", 3)
    feed.take_signal(replace(sample.measurement, step=3, values=np.array([np.inf]), applied=np.zeros(5)))
    feed.take_signal(replace(sample.estimate, step=3, state=np.full(4, np.nan), disturbance=np.zeros(7)))
    feed.take_signal(replace(sample.command, step=3, prediction=np.zeros(3)))
    assert Drawing(feed.rig).svg(feed.now(), feed.leaks()).count(">no reading</text>") == 4
    assert charts(feed)["levels"]["series"][0]["data"][-1][1] is None


@pytest.mark.parametrize("text", ["", "[]", '{"rig": "/some/file.yaml"}', '{"format": 2}'])
def test_settings_that_cannot_be_read_are_reported(text):
    feed = Feed()
    feed.take_settings("controller", text, "{}")
    assert feed.rig is None and "cannot be read" in feed.problem


def test_a_plant_that_starts_again_under_the_same_run_gets_a_new_history():
    feed, sample = fed({"rig": "quanser_single"}, 5)
    feed.take_signal(replace(sample.measurement, step=0, time=0.0))
    assert feed.table()[1][:, 0].tolist() == [0]


def test_the_estimate_of_a_node_that_has_died_is_not_shown_as_live(monkeypatch):
    feed, sample = fed("quanser_mpc", 1)
    start, known = time.monotonic(), []
    for step in (1, 2):
        monkeypatch.setattr(time, "monotonic", lambda step=step: start + 60 * step)
        feed.take_signal(replace(sample.measurement, step=step))
        known.append(np.isfinite(feed.now()["estimate"]).all())
    assert known == [True, False]


def test_the_fields_are_made_anew_for_a_rig_whose_pumps_have_other_units():
    document = load_rig("quanser_single").as_dict()
    document["pumps"]["pump1"] |= {"unit": "m^3/s", "gain": 1, "max": 7e-5}
    assert layout(load_rig(document)) != layout(load_rig("quanser_single"))


def test_small_values_keep_their_digits_and_lose_a_sign_that_means_nothing():
    rig = load_rig("quanser_single")
    assert [flow_text(rig, flow) for flow in (-2e-8, 0, 2.54e-5)] == ["-0.020 mL/s", "0.0 mL/s", "25.4 mL/s"]
    assert level_text(rig, -1e-4) == "0.0 cm"
    assert [unit_text(rig, Quantity(unit, None, ())) for unit in ("difference", "input", "s", "")] == [
        "m",
        "V",
        "s",
        "",
    ]


@pytest.mark.parametrize("experiment", ["quanser_mpc", "truck_mpc"])
def test_a_stopped_rig_shows_its_inputs_off_at_once_whatever_the_controller_asks(experiment):
    feed, sample = fed(experiment, 3)
    assert sample.command.input.all()
    feed.reported_state = "stopped"
    assert not feed.now()["input"].any() and feed.prediction() is None
    assert [line["data"][-1][1] for line in charts(feed)["inputs"]["series"]] == [0, 0]
    for step in (3, 5):  # the sample between them is lost
        feed.take_signal(replace(sample.measurement, step=step, applied=np.zeros(2), safety=SafetyState.STOPPED))
        feed.take_signal(replace(sample.command, step=step))
    header, rows = feed.table()
    np.testing.assert_equal(rows[2:, header.index(f"input.{feed.rig.inputs[0]}")], [0, np.nan, 0])


def test_the_first_sample_of_a_long_period_can_be_seen():
    plots = charts(fed("truck_mpc", 1)[0])
    assert plots["levels"]["series"][0]["symbol"] == "circle"
    assert [time for time, _ in plots["inputs"]["series"][0]["data"]] == [0, 60]


def test_no_impossible_level_is_shown():
    feed, sample = fed("quanser_mpc", 1)
    feed.take_signal(replace(sample.estimate, state=np.array([0.1, 0.1, -0.023, 5.0])))
    possible = [0, feed.rig.ceiling[3]]
    header, rows = feed.table()
    assert feed.now()["estimate"][2:].tolist() == possible
    assert rows[0, [header.index("estimate.tank3"), header.index("estimate.tank4")]].tolist() == possible


def test_the_disturbance_history_outlasts_a_switch_of_estimator():
    feed, sample = fed("quanser_mpc", 2)
    for step, kind, values in ((2, DisturbanceKind.NONE, []), (3, DisturbanceKind.INFLOW, [2e-6, 0, 0, 0])):
        feed.take_signal(replace(sample.measurement, step=step))
        feed.take_signal(replace(sample.estimate, step=step, disturbance_kind=kind, disturbance=np.array(values)))
        assert charts(feed)["disturbance"]
    lines = {line["name"]: [value for _, value in line["data"]] for line in charts(feed)["disturbance"]["series"]}
    assert lines["tank1"] == [None, None, None, 2]  # mL/s
    assert [value is not None for value in lines["tank1 offset"]] == [True, True, False, False]


def test_the_tuning_to_go_back_to_outlasts_any_number_of_manual_inputs():
    feed = Feed()
    tuned = {"type": "pi", "kp": 80}
    for controller in ({"type": "lqi"}, tuned, {"type": "manual", "input": 3}, {"type": "manual", "input": 4}):
        feed.take_settings("controller", load_experiment("quanser_pi", {"controller": controller}).to_json(), "{}")
    assert feed.closed_loop == tuned
