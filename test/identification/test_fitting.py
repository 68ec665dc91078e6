import numpy as np
import pytest
from scipy.signal import lfilter

from support.designs import varied
from support.synthetic_logs import columns_of, log_of, random_steps, time_constants, true_value, worn
from tank_control import load_rig, simulate
from tank_control.identification import check_rig, fit_rig
from tank_control.identification.plots import draw_fit

QUADRUPLE, COUPLED, SINGLE = map(load_rig, ("quanser_quadruple", "quanser_coupled", "quanser_single"))
NOISE = 1e-3


def quick_fit(rig, columns, **options):
    return fit_rig(rig, log_of(rig, columns), **{"starts": 1, "hold_out": 0, **options})


def fitted(result):
    return {key: each.value for key, each in result.estimates.items() if each.status == "fitted"}


@pytest.mark.parametrize("seed", [0, 1])
def test_a_quadruple_tank_12_percent_off_comes_back_within_3_percent_from_two_sensors(seed):
    truth = load_rig(worn("quanser_quadruple", seed))
    columns = columns_of(truth, random_steps(QUADRUPLE, 900, 30, seed, 0.3), noise=NOISE, seed=seed)
    result = fit_rig(QUADRUPLE, log_of(QUADRUPLE, columns))
    found, true = result.rig.operating_point, truth.operating_point
    assert found.input == pytest.approx(true.input, rel=0.03)
    assert time_constants(result.rig, found.state) == pytest.approx(time_constants(truth, true.state), rel=0.03)
    assert np.array_equal(result.rig.parameters.area, QUADRUPLE.parameters.area)
    assert len(fitted(result)) == 8  # outlets, gains and splits: no term that the rig lacks
    assert result.verdict == "good"
    assert [score.rmse for score in result.held_out.scores] == pytest.approx([NOISE] * 2, rel=0.25)


@pytest.mark.parametrize(("pole", "fewest"), [(0.0, 0.85), (0.7, 0.75)])
def test_the_intervals_cover_the_truth_about_as_often_as_they_claim(pole, fewest):
    truth = load_rig(worn("quanser_single", 0))
    clean, errors = columns_of(truth, random_steps(SINGLE, 150, 15, 0, 0.15)), []
    for seed in range(40):
        noise = lfilter([NOISE * np.sqrt(1 - pole**2)], [1, -pole], np.random.default_rng(seed).normal(size=150))
        columns = clean | {"measured.tank1": clean["measured.tank1"] + noise}
        estimates = quick_fit(SINGLE, columns, fix=["head", "height", "dead_zone"]).estimates.values()
        errors += [(each.value - true_value(truth, each.key)) / each.uncertainty for each in estimates]
    # Of 40 draws at 95 %, fewer than 34 are covered once in 300 tries. Textbook intervals cover 60 % at pole 0.7.
    assert np.mean(np.abs(errors) < 1) >= fewest
    assert np.std(errors) > 0.35  # 0.51 if the intervals are no wider than they need be


def test_thinning_a_fast_log_leaves_no_bias_beside_the_intervals():
    truth = load_rig(worn("quanser_quadruple", 0))
    inputs = random_steps(QUADRUPLE, 900, 50, 0, 0.9)
    columns = columns_of(truth, inputs, period=0.3, noise=NOISE / 10, sensors=truth.states)
    estimates = quick_fit(QUADRUPLE, columns, fix=["head", "height", "spills_to", "dead_zone"]).estimates.values()
    assert all(abs(each.value - true_value(truth, each.key)) < 1.5 * each.uncertainty for each in estimates)


def test_an_overflow_of_a_hidden_tank_gives_its_height_and_spill_with_the_dead_zone():
    values = {"tanks.tank1.height": 0.26, "tanks.tank1.spills_to": {"tank2": 0.4}, "pumps.pump1.dead_zone": 1.5}
    truth = load_rig(varied("quanser_coupled", values | {"pumps.pump1.gain": 4e-6}))
    columns = columns_of(truth, random_steps(COUPLED, 400, 25, 0, 0.7), noise=NOISE, sensors=["tank2"])
    found = fitted(quick_fit(COUPLED, columns, starts=6))
    for key in ("tanks.tank1.height", "tanks.tank1.spills_to.tank2", "pumps.pump1.dead_zone"):
        assert found[key] == pytest.approx(true_value(truth, key), rel=0.05)


@pytest.mark.parametrize(("height", "top"), [(0.14, 0.14), (0.3, 0.17), (0.36, 1.0)])
def test_a_height_is_told_from_the_end_of_a_sensors_range_and_the_file_stays_valid(height, top):
    document = varied("quanser_single", {"tanks.tank1.height": height, "tanks.tank1.max": 0.1, "controlled.tank1": 0.1})
    inputs = np.repeat([7.0, 17, 6, 16, 8], 40)[:, None]
    columns = columns_of(load_rig(document), inputs, noise=NOISE / 4)
    rig = quick_fit(SINGLE, columns | {"measured.tank1": np.minimum(columns["measured.tank1"], top)}, starts=4).rig
    assert rig.parameters.outlet == pytest.approx(SINGLE.parameters.outlet, rel=0.02)
    assert rig.ceiling[0] == pytest.approx(height, rel=0.02)
    assert rig.set_point[0] <= rig.state_max[0] < rig.ceiling[0]


def test_pipes_are_fitted_across_a_restart_with_uneven_times_and_spikes():
    rig, truth = load_rig("chalmers_double"), load_rig(worn("chalmers_double", 0))
    time = np.cumsum(np.random.default_rng(0).uniform(1, 3, 150))
    parts = [
        columns_of(
            truth, random_steps(rig, 150, 15, seed, 0.2), time=time, start=[level] * 2, noise=NOISE / 2, seed=seed
        )
        for seed, level in enumerate((0.03, 0.15))
    ]
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    columns["measured.tank1"][7::23] += 0.05
    result = quick_fit(rig, columns)
    assert result.rig.parameters.conductance == pytest.approx(truth.parameters.conductance, rel=0.05)
    assert result.rig.parameters.gain == pytest.approx(truth.parameters.gain, rel=0.03)
    assert result.verdict == "good"


def test_a_thermal_rig_gives_its_capacities_walls_and_ambient():
    rig = load_rig("refrigerated_truck")
    values = {
        "zones.frozen.capacity": 2.4e5,
        "walls[0].conductance": 65,
        "ambient": 15,
        "coolers.chiller.cools.chilled": 0.85,
    }
    truth = load_rig(varied("refrigerated_truck", values))
    columns = columns_of(truth, random_steps(rig, 200, 15, 0, 0.5), period=200, noise=0.02)
    found = fitted(quick_fit(rig, columns, fix=["loss"]))
    for key in ("zones.frozen.capacity", "walls[0].conductance", "ambient", "coolers.chiller.cools.chilled"):
        assert found[key] == pytest.approx(true_value(truth, key), rel=0.03)


def test_a_reactor_that_is_held_at_its_unstable_point_is_fitted_from_its_temperature():
    run = simulate("stirred_reactor_nonlinear_mpc", {"simulation.true_rig.parameters.cooling": 0.037})
    columns = {name: run[name] for name in ("time", "measured.T", "input.Tc")}
    result = quick_fit(load_rig("stirred_reactor"), columns, hold_out=0.25)
    assert result.verdict == "good"
    assert fitted(result)["parameters.cooling"] == pytest.approx(0.037, rel=0.01)


def test_a_pump_that_never_ran_keeps_its_old_values_and_is_named():
    truth = load_rig(worn("quanser_quadruple", 0))
    columns = columns_of(truth, random_steps(QUADRUPLE, 200, 20, 0) * [1, 0], start=[0] * 4, noise=NOISE)
    result = quick_fit(QUADRUPLE, columns)
    for key in ("pumps.pump2.gain", "pumps.pump2.feeds.tank2", "tanks.tank3.outlet"):
        assert result.estimates[key].status == "undetermined"
        assert true_value(result.rig, key) == true_value(QUADRUPLE, key)
    outlet = result.estimates["tanks.tank1.outlet"]
    assert abs(outlet.value - truth.parameters.outlet[0]) < 1.5 * outlet.uncertainty < 0.1 * outlet.value


def test_a_steady_log_gives_only_a_ratio_and_the_interval_admits_it():
    truth = load_rig(varied("quanser_single", {"tanks.tank1.outlet": 2e-5}))
    result = quick_fit(SINGLE, columns_of(truth, random_steps(truth, 100, 20, 0, 0), noise=NOISE))
    found, kept = sorted(
        (result.estimates[key] for key in ("tanks.tank1.outlet", "pumps.pump1.gain")), key=lambda e: e.status
    )
    assert (found.status, kept.status, found.relies_on) == ("fitted", "undetermined", (kept.key,))
    assert found.uncertainty > 0.2 * found.value


def test_a_rig_five_times_faster_than_its_file_is_found():
    truth = load_rig(
        varied("quanser_coupled", {"tanks.tank1.outlet": 9e-5, "tanks.tank2.outlet": 7e-5, "pumps.pump1.gain": 1.2e-5})
    )
    result = quick_fit(COUPLED, columns_of(truth, random_steps(COUPLED, 150, 10, 0), noise=NOISE), starts=4)
    assert result.rig.parameters.outlet == pytest.approx([9e-5, 7e-5], rel=0.03)


def test_a_sensors_offset_and_delay_are_found_on_request_and_stay_out_of_the_rig():
    columns = columns_of(SINGLE, random_steps(SINGLE, 200, 20, 0, 0.4), noise=NOISE / 4)
    late = np.concatenate([columns["measured.tank1"][:1].repeat(3), columns["measured.tank1"][:-3]])
    result = quick_fit(
        SINGLE, columns | {"measured.tank1": late - 0.02}, free=["offset", "delay"], fix=["head", "dead_zone"]
    )
    assert [result.sensors.offset[0], result.sensors.delay[0]] == pytest.approx([-0.02, 3], rel=0.1)
    assert result.rig.parameters.outlet == pytest.approx(SINGLE.parameters.outlet, rel=0.03)


def test_the_held_out_error_shows_a_rig_that_changed_near_the_end():
    inputs = random_steps(SINGLE, 200, 20, 0)
    columns = columns_of(SINGLE, inputs * np.where(np.arange(200) < 150, 1, 0.8)[:, None], noise=NOISE)
    result = quick_fit(SINGLE, columns | {"input.pump1": inputs[:, 0]}, hold_out=0.25, fix=["head", "dead_zone"])
    assert result.held_out.verdict == result.verdict == "poor"


@pytest.mark.parametrize(("noise", "verdict"), [(NOISE, "good"), (0.01, "poor")])
def test_readings_that_are_little_but_noise_match_no_model(noise, verdict):
    columns = columns_of(SINGLE, random_steps(SINGLE, 200, 20, 0, 0), noise=noise)
    assert check_rig(SINGLE, log_of(SINGLE, columns)).verdict == verdict


def test_a_split_that_only_a_dead_sensor_explains_is_named():
    columns = columns_of(QUADRUPLE, random_steps(QUADRUPLE, 150, 15, 0), noise=NOISE)
    columns["measured.tank1"] = np.random.default_rng(0).normal(0.1, NOISE, 150)
    notes = quick_fit(QUADRUPLE, columns, fix=["head", "height", "spills_to", "dead_zone"]).notes
    assert any("almost nothing" in note and "pump1.feeds.tank1" in note for note in notes)


def test_a_heater_that_is_described_as_a_cooler_is_no_good_fit_with_a_warm_room():
    plate = {"zones": {"plate": {"capacity": 10, "loss": 0.06}}, "ambient": 22, "controlled": {"plate": 20}}
    rig = load_rig(plate | {"coolers": {"drive": {"max": 4, "cools": "plate"}}})
    time = np.arange(0, 600, 10.0)
    readings = 22 - 25 * np.expm1(-np.maximum(time - 10, 0) / 150) + np.random.default_rng(0).normal(0, 0.05, 60)
    result = quick_fit(rig, {"time": time, "plate": readings, "drive": -1.6 * (time >= 10)}, starts=4)
    assert (result.fitted.verdict, result.verdict, result.silenced) == ("good", "poor", ("drive",))


def test_a_gain_that_the_log_shows_to_be_far_smaller_silences_nothing():
    columns = columns_of(SINGLE, random_steps(SINGLE, 200, 20, 0), noise=NOISE / 4)
    result = quick_fit(load_rig(varied("quanser_single", {"pumps.pump1.gain": 6.6e-5})), columns, starts=4)
    assert result.verdict == "good"
    assert fitted(result)["pumps.pump1.gain"] == pytest.approx(3.3e-6, rel=0.03)


def test_a_value_that_the_search_cannot_reach_gets_no_interval():
    truth = load_rig(varied("quanser_single", {"pumps.pump1.gain": 3.4e-6}))
    columns = columns_of(truth, random_steps(SINGLE, 100, 20, 0), noise=NOISE)
    estimate = quick_fit(SINGLE, columns, fix=["*"], free=["dead_zone"]).estimates["pumps.pump1.dead_zone"]
    assert (estimate.status, estimate.uncertainty) == ("at bound", None)


def test_the_plot_gives_the_reports_verdict():
    columns = columns_of(SINGLE, random_steps(SINGLE, 100, 20, 0), noise=NOISE)
    other = columns | {"input.pump1": 2 * columns["input.pump1"][::-1]}
    result = quick_fit(SINGLE, columns, validation=log_of(SINGLE, other))
    assert (result.fitted.verdict, draw_fit(result).get_suptitle()) == ("good", "The fit is poor")


def test_a_validation_log_is_judged_but_changes_nothing():
    columns = columns_of(SINGLE, random_steps(SINGLE, 100, 20, 0), noise=NOISE)
    other = columns_of(
        load_rig(varied("quanser_single", {"pumps.pump1.gain": 2.6e-6})), random_steps(SINGLE, 100, 20, 1)
    )
    result = quick_fit(SINGLE, columns, validation=log_of(SINGLE, other))
    assert result.estimates == quick_fit(SINGLE, columns).estimates
    assert (result.fitted.verdict, result.verdict) == ("good", "poor")


def test_a_check_takes_the_hidden_start_from_the_first_samples_and_scores_the_rest():
    columns = columns_of(COUPLED, random_steps(COUPLED, 200, 20, 0), start=[0.28, 0.02], sensors=["tank2"])
    columns["measured.tank2"][50:] += 0.001
    comparison = check_rig(COUPLED, log_of(COUPLED, columns))
    assert comparison.readings[0][0] == pytest.approx([0.28, 0.02], abs=1e-4)
    assert comparison.scores[0].rmse == pytest.approx(0.001, rel=0.01)
