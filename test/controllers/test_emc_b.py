import numpy as np
import pytest

from support.four_tank import hdmpc
from tank_control import InputError, load_experiment, load_rig, simulate
from tank_control.plants.combined import CombinedLevels


def stepped(rig, duration, **simulation):
    value = load_rig(rig).set_point + 0.005
    document = {"rig": rig, "duration": duration, "controller": "emc_b", "reference": {"value": value}}
    return load_experiment(document | {"simulation": simulation})


def test_the_pumps_cancel_in_the_combined_levels_of_tanks_of_unequal_area():
    levels = CombinedLevels(load_rig("johansson_nmp"))
    np.testing.assert_allclose(levels.F, [[0.57, 0, 0, -0.43 * 32 / 28], [0, 0.66, -0.34 * 28 / 32, 0]])


@pytest.mark.parametrize("rig", ["johansson_mp", "johansson_nmp", "quanser_quadruple", "quanser_quadruple_nmp"])
def test_the_defaults_converge_where_only_the_lower_tanks_are_measured(rig):
    assert np.abs(simulate(stepped(rig, 700)).error[-20:]).max() < 1e-4


@pytest.mark.parametrize(
    ("rig", "damping", "stable"),
    [("johansson_mp", None, True), ("quanser_quadruple", None, True), ("johansson_mp", 1e-6, False)],
)
def test_report_and_run_foresee_whether_a_delay_upsets_the_loop(rig, damping, stable, caplog):
    experiment = load_experiment(stepped(rig, 500, delay={"sensor": 1, "input": 1}), {"controller.damping": damping})
    report = experiment.build("controller").report_with(experiment.build("estimator"), 2.0)
    assert (np.abs(simulate(experiment).error[-20:]).max() < 1e-3) == stable
    assert (report["spectral_radius"] < 1) == stable == (not report["warnings"]) == ("unstable" not in caplog.text)


@pytest.mark.parametrize("valves", [(0.3, 0.4), (0.5, 0.6), (0.7, 0.7)])
def test_the_benchmarks_rig_keeps_the_least_damping(valves):
    assert load_experiment({"rig": hdmpc(*valves), "controller": "emc_b"}).build("controller").settings.damping == 1e-6


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"rig": "refrigerated_truck"}, "needs the plumbing of a quadruple tank"),
        ({"rig": hdmpc(0.5, 0.5)}, "cannot set the levels independently"),
        ({"rig": "hdmpc", "estimator": "extended_kalman"}, "needs the combined levels"),
        ({"rig": "hdmpc", "estimator": {"combined": False}}, "needs the combined levels"),
    ],
)
def test_what_it_cannot_use_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        simulate({"controller": "emc_b", "duration": 2, **keys})
