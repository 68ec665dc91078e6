import control
import numpy as np
import pytest

from support.designs import undrained_pair, varied
from support.random_rigs import random_rig
from support.reference_values import assert_lab
from tank_control import load_rig
from tank_control.controllers.parts.lags import draining_rates
from tank_control.linear import structure

QUADRUPLES = [("quadruple", "quanser_quadruple"), ("quadruple_nonminimum_phase", "quanser_quadruple_nmp")]


def check(group, **values):
    for name, value in values.items():
        assert_lab(group, name, value)


@pytest.mark.parametrize(("group", "name"), QUADRUPLES)
def test_the_quadruple_tank_has_the_course_values(group, name):
    rig = load_rig(name)
    model = rig.linearise()
    sampled, gain = model.sampled(1.0), structure.dc_gain(model)
    Mx, Mu = structure.steady_gains(model.A, model.B, model.C, rig.input_max)
    check(group, u0=model.input, h0=model.state, T=1 / draining_rates(rig, model.A), A=model.A, B=model.B)
    check(group, dc_gain=gain, zeros=structure.zeros(model).real, rga11=structure.relative_gains(gain)[0, 0])
    check(group, Ad=sampled.A, Bd=sampled.B, target_Mx=Mx, target_Mu=Mu)


def test_the_coupled_tanks_have_the_course_values():
    rig, single = load_rig("quanser_coupled"), structure.dc_gain(load_rig("quanser_single").linearise())
    model = rig.linearise()
    check("coupled", h0=model.state, u0=model.input, T=1 / draining_rates(rig, model.A))
    check("coupled", K1=single, K2=structure.dc_gain(model) / single)


def test_the_double_tank_has_the_course_values():
    rig = load_rig("chalmers_double")
    model = rig.linearise()
    sampled, alone = model.sampled(0.5), load_rig(varied("chalmers_double", {"pipes": []})).linearise()
    check("double_tank", u0=model.input, A=model.A, B=model.B, Ad=sampled.A, Bd=sampled.B)
    check(
        "double_tank", tau_uncoupled=1 / draining_rates(rig, model.A), gain_uncoupled=np.diag(structure.dc_gain(alone))
    )
    check("double_tank", time_constants=np.sort(-1 / np.linalg.eigvals(model.A).real), dc_gain=structure.dc_gain(model))


def test_the_truck_has_the_course_values():
    rig = load_rig("refrigerated_truck")
    model = rig.linearise()
    warm = load_rig(varied("refrigerated_truck", {"ambient": 14}))
    disturbed = warm.equilibrium(rig.set_point, np.array([86.44, 99.74, 31.5]))
    check("truck", T_sp=model.state, p_sp=model.input, T_sp_disturbed=disturbed.state, p_sp_disturbed=disturbed.input)
    check("truck", Ad=model.sampled(60).A, Ed=model.sampled(60).E)
    check("truck", time_constants=np.sort(-1 / np.linalg.eigvals(model.A).real))
    check("truck", dx_max=(rig.state_max - model.state)[:2], dx2_min=(rig.state_min - model.state)[1])
    check("truck", du_min=rig.input_min - model.input, du_max=rig.input_max - model.input)


@pytest.mark.parametrize("seed", range(32))
def test_gains_and_zeros_of_random_networks_agree_with_python_control(seed):
    model = load_rig(random_rig(seed)).linearise()
    np.testing.assert_allclose(
        structure.dc_gain(model) / np.abs(model.B).max(axis=0),
        np.atleast_2d(control.ss(model.A, model.B / np.abs(model.B).max(axis=0), model.C, 0).dcgain()),
        atol=1e-8,
    )
    between, rate = structure.restricted(model, structure.on_the_way(model)), structure.speed(model)
    A, B, C = between.A / rate, between.B / np.maximum(np.abs(between.B).max(axis=0), 1e-300), between.C
    found = structure.zeros(model) / rate
    for zero in found:
        pencil = np.block([[A - zero * np.eye(len(A)), B], [C, np.zeros((len(C), B.shape[1]))]])
        assert np.linalg.svd(pencil, compute_uv=False).min() < 1e-6 * max(1, abs(zero))
    if len(C) == B.shape[1]:
        theirs = control.ss(A, B, C, 0).zeros()
        assert len(found) == (np.abs(theirs) < 1e3).sum()  # it also gives rounded zeros at infinity


def test_splits_that_add_up_to_one_give_a_zero_at_the_origin_and_no_steady_gains():
    halves = {"pumps.pump1.feeds": {"tank1": 0.5, "tank4": 0.5}, "pumps.pump2.feeds": {"tank2": 0.5, "tank3": 0.5}}
    rig = load_rig(varied("quanser_quadruple", {**halves, "controlled.tank2": 0.1}))
    model = rig.linearise()
    assert structure.zeros(model)[-1] == 0
    assert structure.steady_gains(model.A, model.B, model.C, rig.input_max) is None


def test_only_water_that_can_never_leave_makes_the_gain_infinite():
    assert np.isfinite(structure.dc_gain(load_rig(undrained_pair()).linearise())).all()
    closed = load_rig(varied("chalmers_double", {"tanks.tank1.outlet": 0, "pipes": []})).linearise()
    np.testing.assert_allclose(structure.dc_gain(closed), [[np.inf, 0], [0, 0.0709852]], rtol=1e-5)


def test_twin_tanks_on_one_pump_are_not_controllable_and_an_unpiped_tank_is_not_observable():
    twins = {"pumps": {"pump": {"gain": 1e-5, "max": 10, "feeds": {"tank1": 0.5, "tank2": 0.5}}}}
    model = load_rig(varied("chalmers_double", twins)).linearise()
    assert structure.reachable_rank(model.A, model.B) == 1
    for pipes, rank in (({}, 2), ({"pipes": []}, 1)):
        model = load_rig(varied("chalmers_one_sensor", pipes)).linearise()
        assert structure.reachable_rank(model.A.T, model.Cs.T) == rank
