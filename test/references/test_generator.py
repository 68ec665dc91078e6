import numpy as np
import pytest

from tank_control import InputError, load_experiment, load_rig, simulate
from tank_control.simulation.offline import OfflineLoop

STEPS = [{"at": 2.1, "value": ["12 cm", "14 cm"]}, {"at": 7, "value": {"tank2": 0.15, "tank1": 0.11}}]


def references(duration=20, period=1.0, **section):
    return simulate(
        {"rig": "quanser_quadruple", "period": period, "duration": duration, "reference": section}
    ).reference


def test_steps_start_at_their_very_step_and_pass_unchanged():
    values = references(type="steps", steps=STEPS, period=0.7, duration=7.7).tolist()
    assert values == [[0.1, 0.14]] * 3 + [[0.12, 0.14]] * 7 + [[0.11, 0.15]] * 2


def test_steps_out_of_order_are_refused():
    with pytest.raises(InputError, match=r"reference.steps\[1\].at"):
        references(type="steps", steps=STEPS[::-1])


def test_a_ramp_goes_straight_and_then_holds():
    ramp = {"type": "ramp", "from": 0.1, "to": 0.12, "at": 5, "duration": 10}
    result = simulate({"rig": "quanser_single", "duration": 20, "reference": ramp})
    np.testing.assert_allclose(result.reference[:, 0], np.interp(result.time, [5, 15], [0.1, 0.12]))


def test_a_sine_has_its_amplitude_period_and_phase():
    sine = {"type": "sine", "amplitude": "1 cm", "period": 8, "phase": [0, 90]}
    values = simulate({"rig": "quanser_quadruple", "duration": 6, "reference": sine}).reference
    np.testing.assert_allclose(values[::2], [[0.1, 0.15], [0.11, 0.14], [0.1, 0.13], [0.09, 0.14]])


def test_a_prbs_is_white_and_its_outputs_are_uncorrelated():
    profile = load_experiment({"rig": "quanser_quadruple", "reference": {"type": "prbs", "hold": 1}}).build("reference")
    bits = np.sign([profile.value(time) - profile.rig.set_point for time in range(1023)])
    assert {bits[:, 0] @ np.roll(bits[:, 0], lag) for lag in range(1, 1023)} == {-1}
    assert bits[:, 0] @ bits[:, 1] == -1


def test_a_set_point_out_of_reach_is_projected_with_one_warning(caplog):
    assert references(value=[0.27, 0.2])[-1] == pytest.approx([0.25, 0.2])
    assert len(caplog.records) == 1 and "tank1 would need 0.27 m" in caplog.text
    assert references(value=[0.27, 0.2], project=False)[-1].tolist() == [0.27, 0.2]


def test_smoothing_filters_the_roots_from_the_measured_levels():
    roots = np.sqrt([0.15, 0.16]) + 0.75 ** np.arange(21)[:, None] * (np.sqrt([0.1, 0.14]) - np.sqrt([0.15, 0.16]))
    np.testing.assert_allclose(references(value=[0.15, 0.16], smoothing=4), roots**2)


def test_the_preview_lists_the_coming_steps_as_they_will_be_projected():
    steps = [*STEPS, {"at": 9, "value": [0.27, 0.2]}]
    loop = OfflineLoop(load_experiment({"rig": "quanser_quadruple", "reference": {"type": "steps", "steps": steps}}))
    reference = [loop.step().reference for _ in range(4)][-1]
    assert reference.preview_times.tolist() == [7, 9]
    assert reference.preview == pytest.approx([0.11, 0.15, 0.25, 0.2])


@pytest.mark.parametrize("kind", ["constant", "steps", "ramp", "sine", "prbs"])
@pytest.mark.parametrize("name", ["hdmpc", "refrigerated_truck"])
def test_a_profile_with_no_settings_stays_near_the_operating_point(name, kind):
    rig = load_rig(name)
    result = simulate({"rig": name, "period": 20, "duration": 1000, "reference": kind})
    assert np.all(np.abs(result.reference - rig.set_point) <= 0.11 * rig.span[rig.output_index])
