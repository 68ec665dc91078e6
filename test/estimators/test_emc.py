import numpy as np
import pytest

from support.four_tank import hdmpc
from tank_control import InputError, load_experiment, simulate

DRAIN = np.array([1.31, 1.51, 0.927, 0.882]) * 1e-4 * np.sqrt(2 * 9.81)


def estimator(rig="hdmpc", period=1.0, **settings):
    return load_experiment({"rig": rig, "period": period, "estimator": {"type": "emc", **settings}}).build("estimator")


def test_each_estimate_is_the_papers_recursion_on_the_reading_before():
    rng, emc = np.random.default_rng(0), estimator()
    readings, flows = 0.65 + 0.01 * rng.standard_normal((30, 4)), rng.uniform(2e-4, 8e-4, (30, 2))
    h, d, s = readings[0], np.zeros(4), np.zeros(4)
    emc.start(readings[0], flows[0], False)
    for y, (qa, qb) in zip(readings, flows, strict=True):
        belief = emc.correct(y)
        np.testing.assert_allclose(belief.state, h, rtol=1e-12)
        np.testing.assert_allclose(belief.disturbance, 0.06 * d, atol=1e-17)
        out, e = DRAIN * np.sqrt(h), y - h
        f = (np.array([out[2] + 0.3 * qa, out[3] + 0.4 * qb, 0.6 * qb, 0.7 * qa]) - out) / 0.06
        h, d, s = h + f + d + 0.23 * e, d + s + 0.017 * e, s + 0.0004 * e
        emc.predict(np.array([qa, qb]))


@pytest.mark.parametrize("valves", [(0.3, 0.4), (0.5, 0.6), (0.51, 0.51), (0.48, 0.48), (0.7, 0.7)])
def test_the_defaults_are_the_published_ones_at_every_valve_setting(valves):
    settings = estimator(hdmpc(*valves, controlled={"tank1": 0.65, "tank2": 0.65})).settings
    assert settings.eigenvalues == [0.05, 0.08, 0.10]
    assert settings.combined_eigenvalues == [0.01, 0.02, 0.03, 0.10, 0.20]


def test_sampling_ten_times_as_often_keeps_the_bandwidth():
    assert estimator(period=0.1).settings.eigenvalues == pytest.approx([0.005, 0.008, 0.01])


def test_a_failed_sensor_does_not_run_the_inflow_away():
    emc, flows = estimator(), load_experiment({"rig": "hdmpc"}).rig.operating_point.input
    emc.start(np.full(4, 0.65), flows, False)
    emc.correct(np.full(4, 0.66))
    inflows = []
    for _ in range(200):
        emc.predict(flows)
        inflows.append(emc.correct(np.array([np.nan, 0.66, 0.66, 0.66])).disturbance[0])
    assert inflows[0] > 0 and inflows[-1] == inflows[0]


def test_a_period_longer_than_the_time_constants_is_predicted_stably():
    changes = {"period": 40, "duration": 2000, "estimator": "emc", "safety.overflow_guard": False}
    result = simulate("quanser_manual", changes)
    assert np.abs(result.estimate[-1] - result.true[-1]).max() < 1e-3


@pytest.mark.parametrize(
    ("rig", "settings", "words"),
    [
        ("hdmpc", {"eigenvalues": [0.1, 0.2]}, "estimator.eigenvalues: has 2 values, but this predictor needs 3"),
        ("hdmpc", {"eigenvalues": [0.1, 0.2, 0]}, "above 0 and at most 1"),
        ("chalmers_double", {"combined": True}, "estimator.combined: needs the plumbing of a quadruple tank"),
    ],
)
def test_bad_settings_are_refused(rig, settings, words):
    with pytest.raises(InputError, match=words):
        estimator(rig, **settings)
