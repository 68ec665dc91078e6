"""What all the classical designs promise."""

import itertools

import numpy as np
import pytest

from support.designs import undrained_pair, varied
from support.holding_trial import time_to_hold
from tank_control import design, load_experiment, load_rig, simulate
from tank_control.simulation.offline import OfflineLoop

FILTERED = {"feedforward": True, "reference_filter": True}
INTEGRATING = [
    ("quanser_quadruple", {"type": "pi"}),
    ("quanser_quadruple", {"type": "static_decoupler"}),
    ("quanser_quadruple", {"type": "dynamic_decoupler"}),
    ("quanser_coupled", {"type": "cascade_pi"}),
    ("chalmers_double", {"type": "lqi"}),
    ("quanser_coupled", {"type": "pid", "kp": 150, "ki": 6, "kd": 600, "setpoint_weight": 0.7}),
    ("quanser_coupled", {"type": "linear", "numerator": [15000, 2500, 100], "denominator": [30, 15, 0]}),
    ("quanser_coupled", {"type": "state_feedback", "poles": [-0.1, -0.15, -0.2]}),
]
ALL = [
    *INTEGRATING,
    ("quanser_quadruple", {"type": "pi", **FILTERED}),
    ("quanser_coupled", {"type": "cascade_pi", "feedforward": True}),
    ("quanser_quadruple", {"type": "lqr"}),
    ("quanser_quadruple", {"type": "linear", "D": [[100, -20], [-20, 100]]}),
    ("chalmers_one_sensor", {"type": "lqi", "fast_reference": False}),
]


def each(cases):
    return pytest.mark.parametrize(("rig", "controller"), cases, ids=["-".join(map(str, c.values())) for _, c in cases])


def loop_of(rig, controller, draws=None, **sections):
    return OfflineLoop(load_experiment({"rig": rig, "controller": controller, **sections}), draws)


def run(loop, steps):
    return list(itertools.islice(loop, steps))


def errors(loop, samples):
    return np.array(
        [sample.true.state[loop.experiment.rig.output_index] - sample.reference.value for sample in samples]
    )


@each(ALL)
def test_a_draw_has_the_same_bits_alone_as_in_a_batch(rig, controller):
    simulation = {"noise": 0.002, "uncertainty": {"outlets": 0.1}, "initial": 0.01}
    batch = run(loop_of(rig, controller, [3, 4, 5], simulation=simulation), 25)
    alone = run(loop_of(rig, controller, simulation={**simulation, "seed": 4}), 25)
    np.testing.assert_array_equal([s.command.input[1] for s in batch], [s.command.input for s in alone])


@pytest.mark.parametrize("estimator", ["auto", "disturbance_observer"])
@each(ALL)
def test_the_linear_law_foretells_a_small_step(rig, controller, estimator):
    model = load_rig(rig)
    step = 1e-6 * np.eye(len(model.outputs))[0]
    experiment = {"rig": rig, "duration": 30, "controller": controller, "reference": {"value": model.set_point + step}}
    if estimator != "auto":
        experiment["estimator"] = estimator
    found = design(experiment)
    levels = simulate(experiment).true[:, model.output_index]
    np.testing.assert_allclose((levels - model.set_point) / 1e-6, found.loop.step_response(30)[1][:, :, 0], atol=1e-3)


@each(ALL)
def test_taking_over_makes_no_jump_then_or_a_step_later(rig, controller):
    held = 0.9 * load_rig(rig).operating_point.input
    loop = loop_of(
        rig, {"type": "manual", "input": held}, period=0.1, simulation={"initial": load_rig(rig).steady_state(held)}
    )
    run(loop, 5)
    loop.controller.retune(load_experiment(loop.experiment, {"controller": controller}))
    first, second = (sample.command.input for sample in run(loop, 2))
    np.testing.assert_array_equal(first, held)
    assert (np.abs(second - first) < 0.02 * load_rig(rig).input_max).all()


@each(INTEGRATING)
def test_the_length_of_a_stop_makes_no_difference_afterwards(rig, controller):
    def after(steps):
        loop = loop_of(rig, controller, period=2)
        run(loop, 3)
        loop.simulator.supervisor.stopped = True
        run(loop, steps)
        loop.simulator.supervisor.stopped = False
        return errors(loop, run(loop, 25))

    np.testing.assert_allclose(after(75), after(130), atol=1e-5)


@each(INTEGRATING)
def test_a_long_saturation_is_forgotten_as_fast_as_a_short_one(rig, controller):
    model = load_rig(rig)
    weak = varied(
        rig, {f"pumps.{name}.max": 1.05 * u for name, u in zip(model.inputs, model.operating_point.input, strict=True)}
    )

    def after(seconds):
        steps = [{"at": 0, "value": model.set_point + 0.03}, {"at": seconds, "value": model.set_point}]
        loop = loop_of(weak, controller, period=2, reference={"type": "steps", "steps": steps, "project": False})
        return errors(loop, run(loop, seconds // 2 + 25)[seconds // 2 :])

    np.testing.assert_allclose(after(240), after(400), atol=3e-4)


@each(INTEGRATING)
def test_coarse_pumps_and_delay_do_not_freeze_the_integrator(rig, controller):
    leak = {"into": "tank1", "flow": -1e-6}
    loop = loop_of(rig, controller, simulation={"bits": 8, "delay": {"input": 1}, "disturbances": [leak]})
    rig = loop.experiment.rig
    readings = np.array([sample.measurement.values[rig.output_index] for sample in run(loop, 350)[200:]])
    assert np.abs(readings.mean(axis=0) - rig.set_point).max() < 1e-4


@pytest.mark.parametrize("controller", ["pi", "lqi", "static_decoupler"])
@pytest.mark.parametrize(
    ("rig", "period", "step"),
    [
        ("quanser_quadruple_nmp", 1, 0.01),
        ("hdmpc", 15, 0.02),
        ("refrigerated_truck", 120, 1),
        (undrained_pair(), 2, 0.01),
    ],
    ids=["non-minimum phase", "flow pumps", "truck", "no drain"],
)
def test_a_rig_that_no_course_tuned_for_is_held(rig, period, step, controller):
    reference = {"value": load_rig(rig).set_point + step}
    result = simulate(
        {"rig": rig, "period": period, "duration": 500 * period, "controller": controller, "reference": reference}
    )
    assert np.abs(result.error[-1]).max() < 0.01 * step


@pytest.mark.parametrize("controller", ["pi", "lqi"])
def test_a_tank_with_no_outlet_at_all_is_held_against_a_leak(controller):
    experiment = {
        "rig": varied("quanser_single", {"tanks.tank1.outlet": 0}), "duration": 200, "controller": controller,
        "reference": {"value": 0.17}, "simulation": {"disturbances": [{"into": "tank1", "flow": -1e-5}]},
    }  # fmt: skip
    assert abs(simulate(experiment).error[-1, 0]) < 1e-5


@pytest.mark.parametrize("controller", ["pi", "lqi"])
@pytest.mark.parametrize("seed", range(6, 18))
def test_a_random_network_is_held_with_no_tuning_though_it_is_off_its_model(seed, controller):
    assert time_to_hold(seed, controller) < 40
