import numpy as np
import pytest

from support.reference_values import BENCHMARK
from tank_control import InputError, load_experiment, load_rig, simulate
from tank_control.simulation.offline import OfflineLoop
from tank_control.simulation.true_plant import TruePlant

# With no drain, the level is the integral of the inflow: one volt gives one millimetre a second.
BUCKET = {
    "tanks": {"tank": {"area": 0.01, "outlet": 0, "height": 1.024}},
    "pumps": {"pump": {"gain": 1e-5, "max": 10.24, "feeds": "tank"}},
    "controlled": {"tank": 0.1},
}


def bucket(volts=1.0, duration=6, **simulation):
    controller = {"type": "manual", "input": volts}
    return simulate({"rig": BUCKET, "duration": duration, "controller": controller, "simulation": simulation})


@pytest.mark.parametrize(("sensor", "pump"), [(0, 0), (1, 0), (0, 2), (0.25, 1.5), (2.5, 0.5)])
def test_delays_shift_the_input_and_the_reading_by_whole_or_broken_periods(sensor, pump):
    result = bucket(delay={"sensor": sensor, "input": pump})
    np.testing.assert_allclose(result.true[:, 0], 0.1 + 1e-3 * np.maximum(result.time - pump, 0))
    np.testing.assert_allclose(result.measured[:, 0], 0.1 + 1e-3 * np.maximum(result.time - pump - sensor, 0))
    assert result.input[:, 0].tolist() == (result.time >= pump).tolist()


def test_applied_is_the_input_before_its_delay():
    loop = OfflineLoop(load_experiment({"rig": BUCKET}, {"controller.input": 2, "simulation.delay.input": 3}))
    assert [loop.step().measurement.applied[0] for _ in range(3)] == [0, 2, 2]


def test_disturbances_add_up_start_between_samples_and_end():
    flows = [
        {"at": 0.5, "into": "tank", "flow": 1e-5},
        {"at": 2, "until": 3, "into": "tank", "flow": "-30 mL/s"},
        {"at": 4, "into": "tank", "flow": 0},
    ]
    rises = np.diff(bucket(0, disturbances=flows).true[:, 0])
    np.testing.assert_allclose(1e3 * rises, [0.5, 1, -2, 1, 0, 0], atol=1e-9)


@pytest.mark.parametrize(("rounding", "volts", "level"), [("nearest", 1.01, 0.101), ("down", 1.0, 0.1)])
def test_converters_round_to_their_step(rounding, volts, level):
    result = bucket(1.006, bits=10, rounding=rounding, initial=[0.1006])
    assert (result.input[0, 0], result.measured[0, 0]) == pytest.approx((volts, level))


def test_noise_has_its_size_and_follows_its_seed():
    first, again, other = (bucket(0, 2000, noise="2 mm", seed=seed) for seed in (1, 1, 2))
    assert np.std(first.measured - first.true) == pytest.approx(2e-3, rel=0.05)
    assert np.array_equal(first.rows, again.rows) and not np.array_equal(first.rows, other.rows)


UNCERTAINTY = {"areas": 0.1, "outlets": 0.1, "valves": 0.05, "sensor_scale": 0.01, "disturbance": 5e-5}


def test_a_draw_takes_its_errors_and_drift_in_the_documented_order():
    simulation = {"uncertainty": {**UNCERTAINTY, "drift_time": 200}, "seed": 3}
    plant, model = TruePlant(load_experiment({"rig": "hdmpc", "simulation": simulation})), load_rig("hdmpc").parameters
    rng = np.random.default_rng(3)
    u, true = rng.uniform(-1, 1, 18), plant.rig.parameters
    np.testing.assert_allclose(true.area, model.area * (1 + 0.1 * u[:4]))
    np.testing.assert_allclose(true.outlet, model.outlet * (1 + 0.1 * u[4:8]))
    a, b = [0.3, 0.4] * (1 + 0.05 * u[8:10])
    np.testing.assert_allclose(true.feeds, [[a, 0], [0, b], [0, 1 - b], [1 - a, 0]])
    np.testing.assert_allclose(plant.read(), plant.state * (1 + 0.01 * u[10:14]))
    x = v = np.zeros(4)
    for w in np.sqrt(3) * BENCHMARK["drift.sigma_w.tau200"]["value"] * rng.uniform(-1, 1, (300, 4)):
        np.testing.assert_allclose(plant.advance(plant.initial_input).inflow, np.clip(x, -5e-5, 5e-5), rtol=1e-6)
        x, v = 0.995 * x + v, 0.995 * v + w


def test_a_draw_in_a_batch_runs_as_it_does_alone_guard_and_all():
    simulation = {
        "uncertainty": {**UNCERTAINTY, "disturbance": 1e-6},
        "noise": 1e-3,
        "bits": 10,
        "delay": {"sensor": 1.5},
    }
    document = {"rig": "quanser_quadruple", "duration": 40, "simulation": simulation, "controller": {"input": 20}}
    together = np.array([sample.true.state for sample in OfflineLoop(load_experiment(document), draws=[4, 9, 2])])
    assert np.array_equal(together[:, 1], simulate(document, {"simulation.seed": 9}).true)


def test_the_true_rig_is_matched_to_the_model_by_name():
    true_rig = load_rig("quanser_coupled").as_dict()
    true_rig["tanks"] = {"tank2": {**true_rig["tanks"]["tank2"], "outlet": 2e-5}, "tank1": true_rig["tanks"]["tank1"]}
    result = simulate({"rig": "quanser_coupled", "duration": 300, "simulation": {"true_rig": true_rig}})
    assert result.true[-1] == pytest.approx([0.15, 0.15 * (1.7813935 / 2) ** 2])


def test_an_operating_point_out_of_reach_is_refused_only_where_it_is_needed():
    weak = {"rig.pumps.pump1.max": 5}
    with pytest.raises(InputError, match="rig.controlled: cannot be held"):
        simulate({"rig": "quanser_single", "duration": 1}, weak)
    assert simulate({"rig": "quanser_single", "duration": 1}, {**weak, "simulation.initial": 0}).input[0] == 5
    assert simulate({"rig": "quanser_single", "duration": 1}, {"simulation.true_rig.pumps.pump1.max": 5}).input[0] == 5


@pytest.mark.parametrize(
    ("simulation", "message"),
    [
        ({"initial": [10]}, 'simulation.initial: .*mean "10 cm"'),
        ({"initial": [0, 0]}, "simulation.initial: has 2 values"),
        ({"true_rig": "quanser_single"}, "simulation.true_rig: .*same parts"),
        ({"disturbances": [{"into": "tnak", "flow": 1}]}, r'disturbances\[0\].into: .*mean "tank"'),
        ({"delay": {"input": 1e9}}, "simulation.delay.input: .*limit"),
    ],
)
def test_a_bad_simulation_section_is_named(simulation, message):
    with pytest.raises(InputError, match=message):
        bucket(**simulation)
