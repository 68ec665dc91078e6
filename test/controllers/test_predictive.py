"""What `mpc` and `nonlinear_mpc` must do alike."""

import pytest

from support.designs import varied
from tank_control import Status, load_experiment, simulate
from tank_control.simulation.offline import OfflineLoop

BOTH = ["mpc", "nonlinear_mpc"]


@pytest.mark.parametrize("controller", [*BOTH, "pi", "lqi", "lqr"])
def test_a_pump_whose_true_dead_zone_is_smaller_is_turned_off(controller):
    model, truth = (varied("quanser_single", {"tanks.tank1.outlet": 0, "pumps.pump1.dead_zone": v}) for v in (2, 1.8))
    document = {"rig": model, "controller": controller, "duration": 900, "reference": {"value": 0.1}}
    result = simulate(document | {"simulation": {"true_rig": truth, "initial": 0.02}})
    assert result.input[-1] == 0
    assert result.true[-1] == pytest.approx(0.1, abs=4e-3)


@pytest.mark.parametrize("controller", BOTH)
def test_a_plan_that_breaks_a_limit_is_reported_as_softened_until_it_keeps_them(controller):
    document = {"rig": "refrigerated_truck", "period": 60, "duration": 9000, "controller": controller}
    commands = [sample.command for sample in OfflineLoop(load_experiment(document, {"simulation.initial": 12}))]
    assert commands[0].status == Status.SOFTENED
    assert "frozen is above its max of -15 degC in" in commands[0].detail
    assert (commands[-1].status, commands[-1].detail) == (Status.OK, "")
