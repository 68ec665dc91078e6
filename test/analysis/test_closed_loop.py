import control
import numpy as np
import pytest

from support.designs import sampled_by_python_control, undrained_pair, varied, with_spare_pump
from tank_control import design


def pi_by_python_control(found):
    Kp, Ki, period = np.array(found["controller"]["Kp"]), np.array(found["controller"]["Ki"]), found["period"]
    return control.ss(np.eye(Kp.shape[1]), period * np.eye(Kp.shape[1]), Ki, Kp, period)


def opened_at(pump, loop):
    others = np.eye(loop.ninputs)
    others[pump, pump] = 0
    return control.feedback(loop, others)[pump, pump]


@pytest.mark.filterwarnings("ignore:stability_margins")
@pytest.mark.parametrize(
    "experiment",
    [
        {"rig": "quanser_coupled", "controller": "pi"},
        {"rig": "quanser_quadruple_nmp", "period": 2, "controller": "pi"},
        {"rig": "quanser_quadruple_nmp", "period": 2, "controller": "static_decoupler"},
    ],
)
def test_poles_and_margins_are_python_controls(experiment):
    found = design(experiment)
    loop = pi_by_python_control(found) * sampled_by_python_control(experiment["rig"], found["period"])
    poles = control.feedback(loop, np.eye(loop.ninputs)).poles()
    np.testing.assert_allclose(found.loop.sampled_poles, np.sort_complex(poles), atol=1e-9)
    grid = np.geomspace(1e-3, 0.9999 * np.pi / found["period"], 400)
    for pump, margins in enumerate(found["closed_loop"]["margins"].values()):
        opened = opened_at(pump, loop)
        _, phase, nearest, _, crossover, _ = control.stability_margins(control.frd(opened, grid, smooth=True))
        assert margins["phase"] == pytest.approx(abs(phase), abs=0.05)
        assert margins["crossover"] == pytest.approx(crossover, rel=1e-3)
        assert margins["peak_sensitivity"] == pytest.approx(1 / nearest, rel=1e-2)
        for factor, inwards in ((margins["gain_up"], 0.999), (margins["gain_down"], 1.001)):
            if factor is not None:
                inside, outside = (
                    np.abs(control.feedback(factor * k * opened).poles()).max() for k in (inwards, 1 / inwards)
                )
                assert inside < 1 < outside


def test_a_proportional_loop_on_a_pure_integrator_has_its_margins_by_hand():
    # L = a / (z - 1) with a = 0.5: unstable from a = 2, and |L| = 1 where 2 sin(w / 2) = a.
    rig = {"tanks": {"t": {"area": 1, "outlet": 0, "height": 1}}, "pumps": {"p": {"gain": 1, "max": 1, "feeds": "t"}}}
    found = design(
        {"rig": rig | {"controlled": {"t": 0.5}}, "controller": {"type": "pi", "kp": 0.5, "integral_time": 0}}
    )
    margins, crossover = found["closed_loop"]["margins"]["p"], 2 * np.arcsin(0.25)
    phase = np.pi / 2 - crossover / 2
    assert list(margins.values()) == pytest.approx([4, None, np.degrees(phase), phase / crossover, crossover, 4 / 3])


def test_the_poles_of_lqg_are_the_regulators_and_the_filters():
    found, plant = design("chalmers_lqg"), sampled_by_python_control("chalmers_double", 0.5)
    regulator = control.dlqr(plant, 5e4 * np.eye(2), np.eye(2))[2]
    observer = control.dlqe(plant.A, np.eye(2), [[1, 0]], 1e-8 * np.eye(2), 25e-8)[2]
    np.testing.assert_allclose(found.loop.sampled_poles, np.sort_complex([*regulator, *observer]), atol=1e-6)


def test_an_unstable_loop_is_called_so_and_has_no_margins():
    loop = design("quanser_nmp_static_decoupler", {"controller.lambda": 5})["closed_loop"]
    assert not loop["stable"] and not loop["margins"] and loop["poles"][-1][0] > 0


def test_a_spare_pump_that_stands_still_has_no_margin_and_no_pole():
    loop = design({"rig": with_spare_pump(), "controller": "pi"})["closed_loop"]
    assert loop["stable"] and list(loop["margins"]) == ["main"]


@pytest.mark.parametrize("controller", ["pi", "lqi", "lqr"])
def test_a_tank_that_is_no_part_of_the_loop_does_not_make_it_unstable(controller):
    rig = varied("quanser_single", {"tanks.rain": {"area": 0.1, "outlet": 0, "height": 1}})
    assert design({"rig": rig, "controller": controller})["closed_loop"]["stable"]
    assert design({"rig": undrained_pair(), "controller": controller})["closed_loop"]["stable"]
