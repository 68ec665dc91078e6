"""Sensors that lie: on the simulator's own faults, and on water that is written apart from the model."""

import numpy as np
import pytest

from support.lying_sensors import LIES, trial
from tank_control import load_experiment, simulate
from tank_control.signals import SafetyState
from tank_control.simulation.offline import OfflineLoop

FAULTS = {  # each with the set point of tank1 that would flood the bench
    "saturated": ({"type": "saturation", "value": "22 cm"}, 0.24),
    "stuck": ({"type": "stuck", "at": 10}, 0.12),
    "unplugged": ({"type": "stuck", "value": "-1.8 cm", "at": 10}, 0.12),
    "floating": ({"type": "floating", "at": 10}, 0.18),
    "loose": ({"type": "loose", "at": 10}, 0.2),
}


def quanser(name, controller, changes=None):
    fault, set_point = FAULTS[name]
    document = {
        "rig": "quanser_quadruple",
        "duration": 240,
        "controller": controller,
        "reference": {"type": "steps", "steps": [{"at": 20, "value": [set_point, 0.14]}]},
        "simulation": {"noise": "0.5 mm", "faults": [{"sensor": "tank1", **fault}]},
    }
    return load_experiment(document, changes)


@pytest.mark.parametrize("controller", ["pi", "mpc"])
@pytest.mark.parametrize("name", FAULTS)
def test_a_lying_sensor_is_named_and_its_pumps_stay_off(name, controller, caplog):
    result = simulate(quanser(name, controller))
    assert result.true.max() < 0.29
    assert caplog.text.count("the sensor of tank1 has failed") == 1 and "sensor of tank2" not in caplog.text
    assert not result.input[-50:].any()


@pytest.mark.parametrize("name", ["saturated", "stuck", "unplugged", "floating"])
def test_without_the_check_the_same_fault_floods_the_bench(name):
    assert simulate(quanser(name, "mpc", {"safety.sensor_check": False})).true[:, 0].max() == 0.3


def test_a_mended_sensor_stays_failed_until_it_is_rearmed_and_one_that_still_lies_is_found_again():
    loop = OfflineLoop(
        quanser("stuck", "pi", {"simulation.faults": [{"sensor": "tank1", "type": "stuck", "until": 300}]})
    )
    supervisor = loop.simulator.supervisor

    def run(steps):
        samples = [loop.step() for _ in range(steps)]
        assert max(sample.true.state.max() for sample in samples) < 0.29
        return samples[-1]

    for _ in range(2):
        assert run(150).measurement.safety == SafetyState.GUARDED and list(supervisor.failed_sensors) == ["tank1"]
        loop.simulator.rearm()
    last = run(200)
    assert last.measurement.safety == SafetyState.RUNNING and not supervisor.failed_sensors
    assert last.true.state[0] == pytest.approx(0.12, abs=0.002)


@pytest.mark.parametrize(
    ("rig", "sensor", "controller", "highest"),
    [
        ("conical_tank", "tank", "pi", None),
        ("surge_tank", "tank", "pi", None),
        ("dts200", "tank1", "lqi", None),
        ("tclab", "sensor1", "pi", 75),
    ],
)
def test_it_guards_shapes_valves_orifices_and_heaters(rig, sensor, controller, highest):
    model = load_experiment({"rig": rig}).rig
    index = model.states.index(sensor)
    # With a valve, a reading that is too low shuts the drain.
    fault = {"sensor": sensor, "type": "stuck", "value": model.operating_point.state[index] - 0.1 * model.span[index]}
    document = {"rig": rig, "period": "0.04 tau", "duration": "12 tau", "controller": controller}
    loop = OfflineLoop(load_experiment(document | {"simulation": {"faults": [fault]}}))
    assert loop.run().true[:, index].max() < (highest or model.ceiling[index])
    assert list(loop.simulator.supervisor.failed_sensors) == [sensor]


@pytest.mark.parametrize(
    "simulation",
    [
        {"disturbances": [{"at": 30, "into": "tank1", "flow": "-12 mL/s"}]},
        {"faults": [{"at": 30, "parameter": "pumps.pump1.gain", "factor": 0.7}]},
        {"delay": {"sensor": 1.5}, "faults": [{"parameter": "tanks.tank1.outlet", "factor": 1.3}]},
    ],
    ids=["a leak of 40 %", "a weak pump", "a wide outlet behind a delay"],
)
def test_a_sound_sensor_on_a_rig_far_from_its_model_is_believed_after_a_test(simulation, caplog):
    document = {"rig": "quanser_single", "duration": 400, "controller": {"type": "pi", "lambda": 10}}
    result = simulate(document | {"reference": {"value": 0.2}, "simulation": simulation | {"noise": "0.5 mm"}})
    assert "has failed" not in caplog.text
    assert np.abs(result.true[-200:, 0] - 0.2).max() < 0.003


def test_a_draw_in_a_batch_is_guarded_as_it_is_alone():
    experiment = quanser("stuck", "pi", {"simulation.uncertainty.outlets": 0.1, "duration": 150})
    batch = np.array([sample.true.state for sample in OfflineLoop(experiment, range(4))])
    for draw in range(4):
        assert np.array_equal(batch[:, draw], simulate(experiment, {"simulation.seed": draw}).true)


@pytest.mark.parametrize("factor", [1.0, 0.9])
def test_a_tank_with_no_sensor_is_guarded_with_a_margin_for_a_narrow_outlet_and_a_strong_pump(factor):
    faults = [
        {"parameter": "tanks.tank1.outlet", "factor": factor},
        {"parameter": "pumps.pump1.gain", "factor": 2 - factor},
    ]
    document = {"rig": "quanser_coupled", "duration": 120, "controller": {"type": "manual", "input": 22}}
    changes = {"rig.sensors": ["tank2"], "rig.tanks.tank2.height": 1, "simulation.faults": faults}
    assert 0.18 < simulate(document, changes).true[:, 0].max() < 0.3
    assert simulate(document, changes | {"safety.overflow_guard": False}).true[:, 0].max() == 0.3


def test_a_tank_with_no_sensor_below_a_measured_one_is_guarded_against_a_wide_outlet_above():
    def tank(outlet, below=None):
        return {"area": "15 cm^2", "outlet": outlet, "height": 0.3, "drains_to": below}

    tanks = {"upper": tank("0.2 cm^2", "hidden"), "hidden": tank("0.15 cm^2", "lower"), "lower": tank("0.3 cm^2")}
    pumps = {"pump": {"gain": 3.3e-6, "max": 12, "feeds": "upper"}}
    rig = {"tanks": tanks, "pumps": pumps, "sensors": ["upper", "lower"], "controlled": {"lower": 0.03}}
    factors = {"tanks.upper.outlet": 1.1, "tanks.hidden.outlet": 0.9, "pumps.pump.gain": 1.1}
    faults = [{"parameter": name, "factor": factor} for name, factor in factors.items()]
    document = {"rig": rig, "duration": 200, "controller": {"type": "manual", "input": 12}}
    assert 0.2 < simulate(document, {"simulation.faults": faults}).true[:, 1].max() < 0.3


@pytest.mark.parametrize("seed", [30_391, 30_495])
def test_a_sensor_that_floats_with_a_like_neighbour_is_found_by_a_cut_of_its_own_pump(seed):
    outcome = trial(seed, "floating")
    assert "johansson_mp" in outcome.description
    assert outcome.failed == {outcome.faulty} and not outcome.spilt


@pytest.mark.parametrize("missing", [0.1, 0.3])
def test_a_loose_wire_that_loses_few_readings_is_found_too(missing):
    faults = [{"at": 10, "sensor": "tank1", "type": "loose", "value": missing}]
    changes = {"simulation.faults": faults, "reference.steps": [{"at": 20, "value": [0.2, 0.2]}]}
    result = simulate(quanser("loose", "mpc", changes))
    assert result.true.max() < 0.29 and not result.input[-50:].any()


def test_a_sound_sensor_is_not_blamed_where_no_input_can_be_cut(caplog):
    tank = {"area": "100 cm^2", "outlet": 0, "height": 0.4, "inflow": "30 mL/s"}
    pump = {"gain": 6e-6, "max": 12, "from": "tank"}
    rig = {"tanks": {"tank": tank}, "pumps": {"pump": pump}, "controlled": {"tank": 0.35}}
    document = {"rig": rig, "period": 2, "duration": 800, "controller": "lqi"}
    simulate(document, {"simulation.noise": 0.002, "simulation.true_rig.tanks.tank.inflow": "27 mL/s"})
    assert "has failed" not in caplog.text


def test_the_guards_model_follows_a_quick_tank_through_part_of_a_period_of_delay():
    tank = {"area": "5 cm^2", "outlet": "0.4 cm^2", "height": 0.3}
    rig = {"tanks": {"tank": tank}, "pumps": {"pump": {"gain": 6e-6, "max": 12, "feeds": "tank"}}, "delay": 6}
    document = {"rig": rig | {"controlled": {"tank": 0.05}}, "period": 4, "duration": 60}
    loop = OfflineLoop(load_experiment(document | {"controller": {"type": "manual", "input": 10}}))
    for _ in loop:
        assert abs(loop.simulator.supervisor.guard._tracker.unexplained).max() < 1e-5


@pytest.mark.parametrize("seed", range(10))
def test_on_water_written_apart_a_lie_spills_nothing_and_a_sound_sensor_is_not_blamed(seed):
    assert trial(seed, LIES[seed % len(LIES)]).spilt == 0
    assert not trial(seed, leak=True).failed


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_strong_pump_that_is_off_does_not_fail_the_sensor_of_a_tank_with_no_drain(noise):
    rig = {
        "tanks": {"tank": {"area": "15.5 cm^2", "outlet": 0, "height": 0.3}},
        "pumps": {"pump": {"gain": 3.3e-6, "max": 22, "dead_zone": 2.0, "feeds": "tank"}},
        "controlled": {"tank": 0.1},
    }
    document = {"rig": rig, "period": 1, "duration": 900, "controller": "pi", "simulation": {"initial": [0.02]}}
    changes = {"simulation.true_rig.pumps.pump.dead_zone": 1.8, "simulation.noise": noise}
    loop = OfflineLoop(load_experiment(document, changes))
    assert {loop.step().measurement.safety for _ in range(900)} == {SafetyState.RUNNING}
