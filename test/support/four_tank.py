"""The four-tank benchmark's cases and their limits, for the tests (a few draws) and the campaign (all of them)."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from tank_control import load_experiment, load_rig, simulate

NOMINAL = {"simulation.uncertainty": None}
IDEAL = {**NOMINAL, "simulation.bits": 0, "simulation.delay": None}
DEFAULTS = {"estimator": None, "controller": "nonlinear_mpc"}
MM = 1e-3


def hdmpc(valve_a=0.3, valve_b=0.4, **keys):
    """The HD-MPC rig with other valves, as a mapping."""
    document = load_rig("hdmpc").as_dict()
    document["pumps"]["pump_a"]["feeds"] = {"tank1": valve_a, "tank4": 1 - valve_a}
    document["pumps"]["pump_b"]["feeds"] = {"tank2": valve_b, "tank3": 1 - valve_b}
    return document | keys


def largest_combined_error(name, changes):
    """EMC B's settled error in r, from the paper's formulas for r and for the steady state."""
    result = simulate(name, changes)
    ga, gb = np.diag(result.experiment.rig.parameters.feeds)
    c = np.array([1.31, 1.51, 0.927, 0.882]) * 1e-4 * np.sqrt(2 * 9.81)
    f1, f2 = (c[:2] * np.sqrt(result.reference)).T
    qa, qb = (gb * f1 - (1 - gb) * f2) / (ga + gb - 1), (ga * f2 - (1 - ga) * f1) / (ga + gb - 1)
    steady = np.column_stack([result.reference, ((1 - gb) * qb / c[2]) ** 2, ((1 - ga) * qa / c[3]) ** 2])
    errors = (result.true - steady) @ np.array([[1 - ga, 0, 0, -ga], [0, 1 - gb, -gb, 0]]).T
    return float(np.abs(errors[result.time % 3000 >= 2000]).max())


@dataclass(frozen=True)
class Case:
    """`holds` takes the summary of its draws, and says whether `limit` is kept."""

    label: str
    name: str
    changes: dict = field(default_factory=dict)
    limit: str = ""
    holds: Callable[[dict], bool] | None = None
    pool: str = "all"  # the segments that are reported

    @property
    def experiment(self):
        return load_experiment(self.name, self.changes)

    @property
    def random(self):
        return bool(self.experiment.simulation.uncertainty.areas)

    def keeps(self, summary):
        return not summary["draws_with_failed_solves"] and (self.holds is None or self.holds(summary))


def within(pool, largest=np.inf, rms=np.inf, settling=None):
    def holds(summary):
        figures = summary[pool]
        in_time = settling is None or (figures["longest_settling_time"] or np.inf) < settling
        return figures["largest_error"] < largest * MM and figures["rms_error"] < rms * MM and in_time

    return holds


def mpc_case(label, name, changes, limit, **limits):
    return Case(label, name, changes, limit, within("reachable", **limits), "reachable")


def fails(summary):
    return summary["overflowed_draws"]["tank3"] > 0 and summary["all"]["largest_error"] > 50 * MM


def keeps_an_offset(summary):
    return summary["all"]["median_largest_error"] > 50 * MM


def cost_below(most):
    return lambda summary: summary["cost"]["largest"] < most


A, WIDE, MPC, BENCH = "hdmpc_emc_a_case_a", "hdmpc_emc_a_wide", "hdmpc_nonlinear_mpc", "hdmpc_nonlinear_mpc_bench"
SLOW, DRIFT = f"{MPC}_slow_drift", f"{MPC}_drift"
CASES = [
    Case("EMC A, A, nominal", A, NOMINAL, "< 1 mm, < 200 s", within("all", 1, settling=200)),
    Case("EMC A, A, full", A),
    Case("EMC A, A, full, unsaturated samples", A, {}, "< 2 mm", within("unsaturated", 2), "unsaturated"),
    Case("EMC A, WIDE, full", WIDE, {}, "< 2 mm, RMS < 0.5, < 200 s", within("all", 2, 0.5, 200)),
    Case("EMC A, WIDE, full, Kalman filter", f"{WIDE}_kalman"),
    Case("EMC A, WIDE, no inflow", WIDE, {"simulation.uncertainty.disturbance": 0}),
    Case("EMC A, WIDE, truncating converters", WIDE, {"simulation.rounding": "down"}),
    Case("EMC A, WIDE, 3 s delay", WIDE, {"simulation.delay.input": 2}),
    Case("EMC A, WIDE, 5 s delay", WIDE, {"simulation.delay": {"sensor": 2, "input": 3}}, "oscillates",
         lambda summary: summary["all"]["largest_error"] > 10 * MM and summary["unsaturated"]["share"] < 0.9),
    Case("EMC A, WIDE, 1 % sensor scale", WIDE, {"simulation.uncertainty.sensor_scale": 0.01}),
    Case("EMC A, WIDE, smoothed", WIDE, {"reference.smoothing": 40, "simulation.metrics.settled_after": 400}),
    Case("EMC A, B, nominal", "hdmpc_emc_a_case_b", NOMINAL),
    Case("EMC A, B, full", "hdmpc_emc_a_case_b"),
    Case("EMC A, C, nominal", "hdmpc_emc_a_case_c", {}, "tank 3 overflows", fails),
    Case("EMC A, NMP, nominal", "hdmpc_emc_a_nmp", {}, "fails", fails),
    Case("EMC B, MP, ideal", "hdmpc_emc_b_mp", IDEAL, "< 0.1 mm", within("all", 0.1)),
    Case("EMC B, NMP, ideal", "hdmpc_emc_b_nmp", IDEAL, "< 0.1 mm", within("all", 0.1)),
    Case("EMC B, MP, full", "hdmpc_emc_b_mp", {}, "median > 50 mm", keeps_an_offset),
    Case("EMC B, NMP, full", "hdmpc_emc_b_nmp", {}, "median > 50 mm", keeps_an_offset),
    mpc_case("MPC, constant, defaults", MPC, DEFAULTS, "< 3.9 mm, RMS < 0.7", largest=3.9, rms=0.7),
    mpc_case("MPC, constant, tuned", MPC, {}, "< 3.9 mm, RMS < 0.7", largest=3.9, rms=0.7),
    mpc_case("MPC, slow drift, defaults", SLOW, DEFAULTS, "RMS < 10", rms=10),
    mpc_case("MPC, slow drift, tuned", SLOW, {}, "RMS < 10", rms=10),
    mpc_case("MPC, drift, defaults", DRIFT, DEFAULTS, "RMS < 36", rms=36),
    mpc_case("MPC, drift, tuned", DRIFT, {}, "RMS < 36", rms=36),
    Case("MPC, BENCH, ideal", BENCH, {}, "J < 21.5", cost_below(21.5)),
    Case("MPC, BENCH, nominal", BENCH, {"simulation.bits": 10, "simulation.delay": {"sensor": 1, "input": 1}},
         "J < 21.5", cost_below(21.5)),
    Case("MPC with preview, BENCH, ideal", BENCH, {"controller.preview": True}, "J < 7", cost_below(7)),
    Case("EMC B, BENCH, ideal", BENCH, {"controller": "emc_b"}),
]  # fmt: skip
