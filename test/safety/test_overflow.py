import numpy as np
import pytest

from support.random_rigs import off_model, random_rig
from tank_control import load_experiment, load_rig, simulate
from tank_control.signals import Command
from tank_control.simulation.offline import OfflineLoop
from tank_control.simulation.simulator import Simulator


def at_full_power(rig, **changes):
    controller = {"type": "manual", "input": load_rig(rig).input_max}
    return simulate({"rig": rig, "duration": 200, "controller": controller}, changes)


@pytest.mark.parametrize("seed", range(16))
def test_no_measured_tank_of_a_random_rig_overflows_at_full_power(seed):
    document = random_rig(seed)
    rig = load_rig(document)
    period = rig.time_scale / (30, 100)[seed % 2]
    simulation = {
        "true_rig": off_model(document, seed), "noise": 0.002 * rig.span[rig.sensor_index], "bits": 10,
        "delay": {"sensor": seed % 3 * 0.6 * period, "input": seed % 2 * period},
    }  # fmt: skip
    result = at_full_power(document, period=period, duration=200 * period, simulation=simulation)
    assert not set(result.summary["overflowed"]) & set(rig.sensors)


@pytest.mark.parametrize("name", ["quanser_coupled", "johansson_nmp"])
@pytest.mark.parametrize(
    ("parts", "key", "factor"), [("pumps", "gain", 2), ("tanks", "outlet", 0.4), ("tanks", "outlet", 0)]
)
def test_it_copes_with_stronger_pumps_and_blocked_outlets(name, parts, key, factor):
    true_rig = load_rig(name).as_dict()
    for part in true_rig[parts].values():
        part[key] *= factor
    result = at_full_power(name, duration=60, **{"simulation.true_rig": true_rig})
    assert not set(result.summary["overflowed"]) & set(load_rig(name).sensors)


def test_a_guard_that_is_turned_on_while_running_acts_at_once():
    guarded = load_experiment({"rig": "quanser_single", "simulation": {"initial": ["29 cm"]}})
    simulator = Simulator(load_experiment(guarded, {"safety.overflow_guard": False}), run=7)
    simulator.offer(Command(run=7, step=0, input=guarded.rig.input_max))
    simulator.retune(guarded)
    simulator.advance()
    assert simulator.measurement.applied.tolist() == [0]


def test_without_the_guard_the_same_run_overflows():
    assert at_full_power("quanser_quadruple").summary["overflowed"] == []
    assert at_full_power("quanser_quadruple", **{"safety.overflow_guard": False}).summary["overflowed"]


@pytest.mark.parametrize("sensors", [["lower"], ["upper", "lower"]])
def test_water_on_its_way_down_is_counted(sensors):
    tanks = {
        "upper": {"area": 0.01, "outlet": 4e-5, "height": 1.0, "drains_to": "lower"},
        "lower": {"area": 0.002, "outlet": 2e-5, "height": 0.3},
    }
    pumps = {"pump": {"gain": 1.5e-5, "max": 10, "feeds": "upper"}}
    rig = {"tanks": tanks, "pumps": pumps, "sensors": sensors, "controlled": {"lower": 0.1}}
    lower = at_full_power(rig, duration=400).true[:, 1]
    assert 0.27 < lower.max() < 0.3


def test_only_the_pumps_that_reach_the_tank_are_cut_and_they_are_given_back():
    tank = load_rig("quanser_single").as_dict()["tanks"]["tank1"]
    pumps = {name: {"gain": 3.3e-6, "max": 22, "feeds": name[0]} for name in ("a pump", "b pump")}
    rig = {"tanks": {"a": tank, "b": tank}, "pumps": pumps, "controlled": {"a": 0.1, "b": 0.1}}
    result = at_full_power(rig, **{"controller.input": [22, 8], "period": 0.1, "duration": 30})
    first, second = result.input.T
    assert set(second) == {8} and set(first[-100:]) == {0, 22}
    restarts = np.flatnonzero(np.diff(first) > 0) + 1
    assert np.all(result.true[restarts, 0] <= 0.92 * 0.3)


def test_a_level_held_at_the_working_limit_never_trips_it():
    rig = {**load_rig("quanser_quadruple_nmp").as_dict(), "controlled": {"tank1": 0.25, "tank2": 0.25}}
    result = simulate({"rig": rig, "duration": 200, "simulation": {"noise": "1 mm", "delay": {"input": 2}}})
    assert result.summary["safety_steps"]["guarded"] == 0


def test_a_sensor_that_stays_failed_counts_as_a_full_tank_and_a_brief_failure_does_not():
    failures = [{"at": 5, "until": 7, "sensor": "tank1"}, {"at": 20, "until": 30, "sensor": "tank1"}]
    result = simulate({"rig": "quanser_single", "duration": 40, "simulation": {"sensor_failures": failures}})
    assert result.time[result.input[:, 0] == 0].tolist() == list(range(22, 30))


def test_a_hidden_tank_that_the_pumps_could_overflow_is_named_at_start(caplog):
    OfflineLoop(load_experiment({"rig": "quanser_quadruple"}))
    assert not caplog.text
    OfflineLoop(load_experiment({"rig": "quanser_coupled"}, {"rig.sensors": ["tank2"]}))
    assert "tank1" in caplog.text and "overflow" in caplog.text


def test_a_zone_is_not_cooled_below_its_cutout():
    changes = {"controller.input": [-1900, -2000], "rig.zones.chilled.cutout": -1, "period": 60, "duration": 12000}
    result = at_full_power("refrigerated_truck", **changes)
    assert -1.3 < result["true.chilled"].min() < -1
    assert set(result["input.chiller"][-50:]) == {0, -2000} and set(result["input.freezer"]) == {-1900}


def test_a_request_that_would_overflow_an_empty_tank_in_one_period_is_reduced_and_not_locked_out():
    small = {"rig.tanks.tank1.area": 1e-4, "rig.tanks.tank1.outlet": 1.9e-5, "simulation.initial": 0}
    document = {
        "rig": "quanser_coupled",
        "period": 3,
        "duration": 450,
        "controller": "pi",
        "reference": {"value": 0.22},
    }
    result = simulate(document, small)
    assert result.summary["safety_steps"]["guarded"] and not result.summary["overflowed"]
    assert abs(result.error[-1, 0]) < 5e-4


def test_piped_tanks_with_no_drain_can_be_filled_nearly_to_the_top_and_no_further():
    tank = {"area": 1.5e-3, "outlet": 0, "height": 0.3}
    rig = {
        "tanks": {"a": tank, "b": tank}, "pumps": {"pump": {"gain": 3.3e-6, "max": 5, "feeds": "a"}},
        "pipes": [{"between": ["a", "b"], "conductance": 3e-4}], "controlled": {"b": 0.1},
    }  # fmt: skip
    result = at_full_power(rig, **{"duration": 80, "simulation.noise": "0.5 mm"})
    assert result.true[-1].min() > 0.26 and result.true.max() < 0.3
