"""Calibration of rigs with valves, curves, shapes, lags and heaters. The true values are those given to the bench."""

import numpy as np
import pytest

from support.bench_rig import hardware_section
from support.technician import Technician
from tank_control.errors import InputError
from tank_control.experiments.loading import load_experiment
from tank_control.hardware.channels import Pumps

_TANK = {"area": "20 cm^2", "outlet": "0.1 cm^2", "height": "30 cm"}
LIFT = {
    "tanks": {"low": _TANK | {"outlet": 0}, "high": _TANK},
    "pumps": {
        "feed": {"gain": 3e-6, "max": 10, "time_constant": "2 s", "feeds": "low"},
        "lift": {"gain": 3e-6, "max": 10, "from": "low", "feeds": "high"},
    },
    "controlled": {"low": 0.1, "high": 0.1},
}


def rig(document, changes=None):
    return load_experiment({"rig": document}, {f"rig.{key}": value for key, value in (changes or {}).items()}).rig


def technician_at(true_rig):
    """With calibrated sensors, and each input wired so that zero is safe."""
    technician = Technician(true_rig)
    section = hardware_section(true_rig, "modbus")
    technician.section = {"sensors": section["sensors"], "pumps": section["pumps"]}
    return technician


def assert_dry_and_safe(technician):
    assert (technician.water.highest < technician.water.rig.ceiling).all()
    assert not any(technician.device.outputs.values())


def test_a_curved_pump_on_a_cone_is_then_driven_to_the_flows_of_the_rig_file():
    model = rig("conical_tank")
    worn = {"pumps.pump.curve": {"inputs": [0, 28, 55, 100], "flows": [0, 0, 56e-6, 88e-6]}}
    true_rig = rig("conical_tank", worn)
    technician = technician_at(true_rig)
    section = technician.calibrate(model, "pumps")
    pumps = Pumps(model, load_experiment({"rig": "conical_tank", "hardware": section}).hardware)
    for asked, flow in ((30, 70e-6 / 3), (50, 70e-6), (70, 86e-6)):
        raw, weak = pumps.command(np.array([float(asked)]))
        assert true_rig.flows(np.zeros(1), pumps.drives(raw))["pumps.pump"] == pytest.approx(flow, rel=0.03)
        assert pumps.inputs(raw) == pytest.approx(asked, abs=0.01)
        assert not weak.any()
    assert pumps.command(np.array([90.0]))[1].all()
    assert_dry_and_safe(technician)


def test_tanks_that_only_valves_can_empty_are_let_down_before_the_pump_runs():
    technician = technician_at(rig("multitank", {"pumps.pump.gain": 1e-6, "pumps.pump.dead_zone": 10}))
    technician.water.levels[:] = 0.28
    technician.cannot_empty = True
    found = technician.calibrate(rig("multitank"), "pumps")["pumps"]["pump"]
    assert (found["gain"], found["dead_zone"]) == (pytest.approx(1e-6, rel=0.03), pytest.approx(10, abs=1))
    assert_dry_and_safe(technician)


def test_a_lagging_pump_and_one_that_draws_from_a_tank():
    technician = technician_at(rig(LIFT, {"pumps.feed.gain": 2.5e-6, "pumps.lift.gain": 3.6e-6}))
    found = technician.calibrate(rig(LIFT), "pumps")["pumps"]
    assert [found[name]["gain"] for name in ("feed", "lift")] == pytest.approx([2.5e-6, 3.6e-6], rel=0.03)
    assert_dry_and_safe(technician)


def test_orifices_between_tanks_that_are_off_their_rig_file_leave_the_gains_right():
    true_rig = rig("dts200", {"pumps.pump1.gain": 0.85}).perturbed(np.ones(3), np.array([1.1, 0.9, 0.9]), np.ones(2))
    technician = technician_at(true_rig)
    found = technician.calibrate(rig("dts200"), "pumps")["pumps"]
    assert [pump["gain"] for pump in found.values()] == pytest.approx([0.85, 1], rel=0.03)
    assert_dry_and_safe(technician)


@pytest.mark.parametrize("name", ["surge_tank", "tclab", "stirred_reactor"])
def test_a_rig_with_no_pump_has_only_its_sensors_calibrated(name):
    technician = technician_at(rig(name))
    technician.water.levels = rig(name).span_start.copy()
    wired = technician.section.pop("sensors")
    found = technician.calibrate(rig(name))["sensors"]
    for sensor, entry in wired.items():
        assert found[sensor] == pytest.approx(entry | {"bandgap": True}, rel=0.01)
    with pytest.raises(InputError, match="no pumps to calibrate"):
        technician.calibrate(rig(name), "pumps")
