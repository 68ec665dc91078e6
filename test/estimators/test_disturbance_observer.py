import control
import numpy as np
import pytest

from support.designs import varied
from support.mpc import QUANSER, TRUCK, estimator
from support.reference_values import assert_lab
from tank_control import InputError, load_experiment
from tank_control.signals import DisturbanceKind
from tank_control.simulation.offline import OfflineLoop

NO_DRAIN = varied("quanser_single", {"tanks.tank1.outlet": 0})


def observer(rig=QUANSER, period=None, **settings):
    return estimator("disturbance_observer", rig, period, **settings)


@pytest.mark.parametrize(
    ("group", "rig", "kind"),
    [
        ("quadruple", QUANSER, DisturbanceKind.OUTPUT),
        ("quadruple_nonminimum_phase", "quanser_quadruple_nmp", DisturbanceKind.OUTPUT),
        ("truck", TRUCK, DisturbanceKind.INFLOW),
    ],
)
def test_the_default_gain_is_the_courses(group, rig, kind):
    part = observer(rig)
    assert part.kind == kind
    assert_lab(group, "observer_M", part.report()["M"])


def test_the_trucks_error_poles_lie_between_the_courses_radii():
    radii = observer(TRUCK).report()["pole_radii"]
    assert [radii.min(), radii.max()] == pytest.approx([0.82, 0.86], abs=0.005)


def test_the_continuous_gain_is_python_controls_for_a_constant_disturbance():
    part = observer(form="continuous")
    model = part.rig.linearise()
    A, C = np.pad(model.A, (0, 2)), np.hstack([model.Cs, np.eye(2)])
    expected = control.lqe(A, np.eye(6), C, np.diag([1e-8] * 4 + [25e-8] * 2), 25e-8 * np.eye(2))[0]
    np.testing.assert_allclose(part.report()["Lc"], expected, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("form", ["sampled", "continuous"])
@pytest.mark.parametrize(
    ("rig", "period", "into", "flow", "expected"),
    [(TRUCK, 60, "chilled", 300, [0, 300, 0]), (NO_DRAIN, 1, "tank1", -1e-6, [-1e-6])],
)
def test_an_inflow_is_learnt_where_it_enters(rig, period, into, flow, expected, form):
    experiment = {"rig": rig, "period": period, "duration": 100 * period}
    experiment["estimator"] = {"type": "disturbance_observer", "form": form}
    *_, last = OfflineLoop(load_experiment(experiment, {"simulation.disturbances": [{"into": into, "flow": flow}]}))
    assert last.estimate.disturbance_kind == DisturbanceKind.INFLOW
    assert last.estimate.disturbance == pytest.approx(expected, abs=1e-3 * abs(flow))


def test_far_from_the_operating_point_it_gives_the_true_hidden_levels_and_the_leak_alone():
    experiment = {"rig": QUANSER, "duration": 300, "controller": "pi", "reference": {"value": [0.17, 0.2]}}
    experiment["estimator"] = {"type": "disturbance_observer", "disturbance": "inflow"}
    leak = [{"into": "tank1", "flow": -1e-6}]
    *_, last = OfflineLoop(load_experiment(experiment, {"simulation.disturbances": leak}))
    assert last.estimate.state == pytest.approx(last.true.state, abs=1e-5)
    assert last.estimate.disturbance == pytest.approx([-1e-6, 0, 0, 0], abs=1e-9)


def test_an_output_disturbance_is_refused_where_a_tank_has_no_drain():
    with pytest.raises(InputError, match=r'estimator.disturbance: .*Choose "inflow"'):
        observer(NO_DRAIN, disturbance="output")


@pytest.mark.parametrize("disturbance", ["output", "inflow"])
def test_a_start_in_mid_run_is_at_rest(disturbance):
    part, readings, applied = observer(disturbance=disturbance), np.array([0.12, 0.13]), np.array([9.0, 9.5])
    part.start(readings, applied, True)
    first = part.correct(readings)
    part.predict(applied)
    second = part.correct(readings)
    assert np.abs(first.disturbance).max() > 1e-7
    np.testing.assert_allclose(second.state, first.state, rtol=1e-9)
    size = np.abs(first.disturbance).max()  # a hidden tank's entry is zero, but for rounding
    np.testing.assert_allclose(second.disturbance, first.disturbance, rtol=0, atol=1e-9 * size)


@pytest.mark.parametrize("disturbance", ["output", "inflow"])
@pytest.mark.parametrize("period", [1e-4, 0.01, 1, 100])
def test_the_error_dies_out_within_a_few_time_scales_or_periods(period, disturbance):
    part = observer(period=period, disturbance=disturbance)
    slowest = -period / np.log(part.report()["pole_radii"].max())
    assert 0 < slowest < max(1.1 * part.rig.time_scale, 10 * period)
