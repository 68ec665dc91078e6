"""Every value of four-tank-benchmark.json, each worked out by the package under the conditions that it names."""

import re

import numpy as np
import pytest
from scipy.linalg import eigvals, solve_discrete_are

from support.four_tank import hdmpc
from support.reference_values import BENCHMARK, assert_benchmark
from tank_control import load_experiment, load_rig
from tank_control.controllers.parts.emc_tuning import Demands, Tuning, safe_bandwidth
from tank_control.estimators.drift import sampled_drift
from tank_control.linear.model import Equilibrium
from tank_control.plants.combined import CombinedLevels
from tank_control.references.generator import Generator

PUBLISHED = Tuning([0.05, 0.08, 0.10], 0.5, 1.0)
JOHANSSON = {
    "P-": ("johansson_mp", [0.124, 0.127, 0.018, 0.014], [3.0, 3.0]),
    "P+": ("johansson_nmp", [0.126, 0.130, 0.048, 0.049], [3.15, 3.15]),
}
RULES = {}


def rule(pattern):
    return lambda function: RULES.setdefault(pattern, function)


def linear(rig, levels):
    return rig.linearise(Equilibrium(np.array(levels), np.zeros(2)))


def zeros(model):
    system = np.block([[model.A, model.B / np.abs(model.B).max()], [model.C, np.zeros((2, 2))]])
    values = eigvals(system, np.diag([1.0, 1, 1, 1, 0, 0]))
    return np.sort(values[np.abs(values) < 1e3].real)


def steady_gain(model):
    return model.C @ np.linalg.solve(-model.A, model.B)


def relative_gain(model):
    return steady_gain(model)[0, 0] * np.linalg.inv(steady_gain(model))[0, 0]


def built(controller, **estimator):
    experiment = load_experiment({"rig": hdmpc(0.5, 0.6), "controller": controller, "estimator": estimator})
    return experiment.build("estimator"), experiment.build("controller")


@rule(r"beta\.(.*)_(.*)")
def _(case, a, b):
    return float(a) * float(b) / relative_gain(linear(load_rig(hdmpc(float(a), float(b))), [0.65, 0.66] * 2))


@rule(r"hdmpc\.time_constants")
def _(case):
    return -1 / np.diag(linear(load_rig("hdmpc"), case["levels"]).A)


@rule(r"hdmpc\.zeros\.(.*)_(.*)")
def _(case, a, b):
    return zeros(linear(load_rig(hdmpc(float(a), float(b))), case["levels"]))


@rule(r"hdmpc\.steady\.([\d.]*)_([\d.]*)\.(\w+)")
def _(case, first, second, what):
    point = load_rig("hdmpc").equilibrium(np.array([float(first), float(second)]))
    return point.input if what == "flows" else point.state[2:]


@rule(r"projection\.\d")
def _(case):
    reference = {"value": case["request"], "margin": case["margin"], "floor": case["floor"]}
    experiment = load_experiment({"rig": hdmpc(*case["gamma"]), "reference": reference})
    return Generator(experiment.build("reference")).step(0).value


def drift(tau):
    """Its sampled model, with the time constant that gives the pole 1 - 1 / tau, and v in the units of a step."""
    pole = 1 - 1 / tau
    return pole, np.sqrt(sampled_drift(np.array([5e-5 / 3]), -1 / np.log(pole), 1.0)[1][1]) * pole


@rule(r"drift\.sigma_w\.tau(\d+)")
def _(case, tau):
    return drift(int(tau))[1]


@rule(r"drift\.rms_floor\.tau(\d+)")
def _(case, tau):
    """The minimum-variance regulator with exact states."""
    model, (pole, sigma), eye = load_rig("hdmpc").linearise().sampled(1.0), drift(int(tau)), np.eye(4)
    A = np.block([[model.A, model.E * 1e-5, 0 * eye], [0 * eye, pole * eye, eye], [0 * eye, 0 * eye, pole * eye]])
    B = np.vstack([model.B * 1e-3, np.zeros((8, 2))])
    P = solve_discrete_are(A, B, np.diag([1.0, 1] + [0] * 10), 1e-9 * np.eye(2))
    return np.sqrt(np.trace(P[8:, 8:]) / 2) * sigma / 1e-5


@rule(r"emc_a\.(eigenvalues|K|gains_lu_ld_ls|peak_S)")
def _(case, what):
    estimator, controller = built("emc_a")
    report = controller.report_with(estimator, 2.0) | {"eigenvalues": estimator.settings.eigenvalues}
    return list(estimator.report().values()) if what.startswith("gains") else report[what]


@rule(r"emc_a\.(peak_VE|spectral_radius)\.nu(\d)")
def _(case, what, delay):
    estimator, controller = built({"type": "emc_a", "design_delay": int(delay)})
    return controller.report_with(estimator, 0.0)[what]


@rule(r"mpc\.predictor_gains_lu_ld_ls")
def _(case):
    return list(built("nonlinear_mpc", type="emc", eigenvalues=[0.02, 0.03, 0.04])[0].report().values())[:3]


@rule(r"emc_b\.gains_b_Lu_Ld_Ls_Nu")
def _(case):
    gains = built("emc_b")[0].report()
    # The file rounds to seven digits, which for Nu is coarser than its own tolerance.
    return [float(f"{gains[name]:.7g}") for name in ("b", "Lu", "Ld", "Ls", "Nu")]


@rule(r"emc_b\.Kr_Kv")
def _(case):
    return [built("emc_b")[1].report()[name] for name in ("Kr", "Kv")]


@rule(r"emc_b\.(Br|fr)")
def _(case, what):
    return CombinedLevels(load_rig("hdmpc")).acceleration(np.array(case["levels"]))[what == "fr"]


@rule(r"bandwidth\.f1_f2_f3_fup")
def _(case):
    given = case["inputs"]
    ratio = given["S_d"] * 0.5**0.5 / given["rho"]
    band = PUBLISHED.bandwidths(Demands(given["tau_s"], given["dP"], given["tau_k"], given["f_d"], ratio, given["nu"]))
    return band.settling, band.parameters, band.drift, band.delay


@rule(r"bandwidth\.(f1|f_c|f_m)")
def _(case, what):
    estimator, controller = built("emc_a")
    name = {"f1": "settling", "f_c": "control", "f_m": "predictor"}[what]
    return controller.report_with(estimator, 2.0)[f"{name}_bandwidth"]


@rule(r"bandwidth\.exact_upper\.nu(\d)")
def _(case, delay):
    return safe_bandwidth(0.5, int(delay), 1.0)


@rule(r"johansson\.(P.)\.(time_constants|zeros|static_gain|rga_11|model_equilibrium|pi_slowest_pole_real).*")
def _(case, phase, what):
    name, levels, volts = JOHANSSON[phase]
    rig = load_rig(name)
    model, (K, Ti) = linear(rig, levels), np.transpose(BENCHMARK[f"johansson.{phase}.pi_K_Ti"]["value"])
    loop = np.block([[model.A - model.B * K @ (50 * model.C), model.B * K / Ti], [-50 * model.C, np.zeros((2, 2))]])
    return {
        "time_constants": -1 / np.diag(model.A),
        "zeros": zeros(model),
        "static_gain": 50 * steady_gain(model),
        "rga_11": relative_gain(model),
        "model_equilibrium": rig.steady_state(np.array(volts)),
        "pi_slowest_pole_real": np.linalg.eigvals(loop).real.max(),
    }[what]


# Johansson's gains are the input of the slowest pole above, and test_benchmark_cases.py meets the optimal costs.
CHECKED_BY_USE = r"johansson\.P.\.pi_K_Ti|benchmark\.J_optimum_\w+"


@pytest.mark.parametrize("name", [name for name in BENCHMARK if not re.fullmatch(CHECKED_BY_USE, name)])
def test_the_package_gives_the_benchmarks_value(name):
    [(match, work)] = [(match, work) for pattern, work in RULES.items() if (match := re.fullmatch(pattern, name))]
    assert_benchmark(name, work(BENCHMARK[name], *match.groups()))
