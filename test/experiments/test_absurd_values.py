"""Values that no rig has: each is refused by its key, and none reaches the arithmetic."""

import numpy as np
import pytest

from tank_control import InputError, load_experiment, load_rig


@pytest.mark.parametrize(
    ("rig", "changes", "message"),
    [
        ("quanser_single", {"reference.value": 1e308}, "reference.value: .* beyond the limit"),
        ("quanser_single", {"reference": {"type": "sine", "amplitude": 1e30}}, "reference.amplitude: .* beyond"),
        ("quanser_single", {"reference": {"type": "sine", "period": 5e-324}}, "reference.period: .* below the limit"),
        ("quanser_single", {"reference": {"type": "prbs", "hold": 1e308}}, "reference.hold: .* beyond the limit"),
        ("quanser_single", {"controller.type": []}, "controller.type: .* not a known type"),
        ("quanser_single", {"controller.horizon": 5}, 'belongs to the type mpc.* here is "manual"'),
        ("quanser_single", {"rho": 5}, 'Did you mean "controller.rho"'),
        ("quanser_single", {"rig.sensors": "tank1"}, "rig.sensors: .* Put it in brackets"),
        ("refrigerated_truck", {"simulation.initial": 1e308}, "simulation.initial: .* beyond the limit"),
        ("refrigerated_truck", {"simulation.initial": -500}, "simulation.initial: .* absolute zero"),
        ("refrigerated_truck", {"rig.zones.frozen.max": 1e308}, "rig.zones.frozen.max: .* beyond the limit"),
    ],
)
def test_an_absurd_value_is_refused_by_its_key(rig, changes, message):
    with pytest.raises(InputError, match=message):
        load_experiment({"rig": rig}, changes).check()


def test_an_operator_s_absurd_set_point_is_projected_onto_the_limits():
    assert load_rig("quanser_quadruple").project(np.array([1e308, 1e308])).value == pytest.approx([0.25, 0.25])
