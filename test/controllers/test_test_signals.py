"""`open_loop` and `relay`."""

import numpy as np
import pytest
import scipy.signal

from support.designs import varied
from tank_control import InputError, load_experiment, load_rig, simulate
from tank_control.experiments.experiment import Experiment


def commands(signal, rig="quanser_single", duration=40):
    return simulate({"rig": rig, "duration": duration, "controller": {"type": "open_loop", "signal": signal}}).input


def test_steps_act_at_their_times_in_each_inputs_own_unit():
    rig = varied("chalmers_double", {"pumps.pump2.unit": "%"})
    found = commands({"type": "steps", "steps": [{"at": 3, "value": {"pump1": "2000 mV", "pump2": "4 %"}}]}, rig, 5)
    np.testing.assert_array_equal(found, [load_rig(rig).operating_point.input] * 3 + [[2, 4]] * 3)


@pytest.mark.parametrize("sweep", ["logarithmic", "linear"])
def test_the_chirp_is_scipys(sweep):
    signal = {"type": "chirp", "mean": 9, "amplitude": 1, "from": 0.01, "to": 0.2, "duration": 40, "sweep": sweep}
    expected = 9 + scipy.signal.chirp(np.arange(41), 0.01, 40, 0.2, sweep, phi=-90)
    np.testing.assert_allclose(commands(signal)[:, 0], expected)


@pytest.mark.parametrize("signal", ["ramp", "sine", "prbs", "chirp"])
def test_a_signal_with_no_settings_moves_gently_about_the_operating_input(signal):
    moves = commands(signal, duration=100) - load_rig("quanser_single").operating_point.input
    assert 0.02 * 22 < np.abs(moves).max() < 0.11 * 22


def test_a_table_of_inputs_is_read_into_the_experiment(tmp_path):
    (tmp_path / "u.csv").write_text("time,u2 (mV),u1\n0,9000,5\n2,8000,6\n")
    controller = {"type": "open_loop", "signal": {"type": "table", "file": str(tmp_path / "u.csv")}}
    recorded = load_experiment({"rig": "quanser_quadruple", "duration": 2, "controller": controller}).to_json()
    (tmp_path / "u.csv").unlink()
    np.testing.assert_array_equal(simulate(Experiment.from_json(recorded)).input, [[5, 9], [5, 9], [6, 8]])


def test_a_signal_beyond_the_pump_is_warned_of_once_and_the_guard_keeps_the_water_in(caplog):
    controller = {"type": "open_loop", "signal": {"value": 50}}
    result = simulate({"rig": "quanser_single", "duration": 60, "controller": controller})
    assert caplog.text.count("is clipped") == 1 and 0.2 < result.true.max() < 0.3


def test_a_relay_on_a_delayed_integrator_has_the_textbook_cycle():
    # With a slope k d, a delay L and a hysteresis h, the level swings by h + k d L, in a period of 4 (L + h / (k d)).
    tank = {"area": 1, "outlet": 0, "height": 10}
    rig = {"tanks": {"t": tank}, "pumps": {"p": {"gain": 1, "max": 1, "feeds": "t"}}, "controlled": {"t": 5}}
    result = simulate(
        {
            "rig": rig,
            "period": 0.02,
            "duration": 20,
            "controller": {"type": "relay", "amplitude": 0.2, "hysteresis": 0.1, "bias": 0.5},
            "simulation": {"delay": {"sensor": 1}, "disturbances": [{"into": "t", "flow": -0.5}]},
            "safety": {"sensor_check": False},  # a load that takes all the inflow would get the sensor tested
        }
    )
    switches = result.time[1:][np.diff(result.input[:, 0]) != 0]
    assert 2 * np.diff(switches).mean() == pytest.approx(4 * (1 + 0.1 / 0.2), rel=0.02)
    assert np.abs(result.error).max() == pytest.approx(0.1 + 0.2, rel=0.02)


def test_a_relay_on_a_cooler_switches_the_other_way_round():
    result = simulate({"rig": "refrigerated_truck", "period": 60, "duration": 12000, "controller": "relay"})
    assert (np.count_nonzero(np.diff(result.input, axis=0), axis=0) >= 4).all()


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        ({"type": "open_loop", "signal": "chrip"}, 'signal.type: .* Did you mean "chirp"'),
        ({"type": "open_loop", "signal": {"type": "sine", "amplitude": "2 cm"}}, "signal.amplitude: .* same kind as V"),
        ({"type": "open_loop", "signal": {"type": "sine", "smoothing": 2}}, "is for set points"),
        ({"type": "open_loop", "signal": {"type": "chirp", "to": 2}}, "signal.to: .* half the sampling rate"),
        ({"type": "relay", "amplitude": 12}, "can move only 9.261 V"),
        ({"type": "relay", "amplitude": 0}, "nothing would move"),
    ],
)
def test_a_wrong_signal_is_refused_with_its_cause(controller, message):
    with pytest.raises(InputError, match=message):
        load_experiment({"rig": "quanser_single", "controller": controller}).build("controller")
