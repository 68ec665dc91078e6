"""The four-tank benchmark's cases on a draw or two, most for two of their four set points. The campaign runs all."""

import pytest

from support.four_tank import CASES, MM, NOMINAL, largest_combined_error
from support.reference_values import BENCHMARK
from tank_control import simulate_draws

# The campaign alone runs the default tuning under drift, and BENCH with converters.
LEFT_OUT = ("drift, defaults", "BENCH, nominal", "EMC B, MP")
TESTED = [case for case in CASES if case.limit and not any(text in case.label for text in LEFT_OUT)]
OPTIMA = {"MPC, BENCH, ideal": "no_preview", "MPC with preview, BENCH, ideal": "preview"}


@pytest.mark.parametrize("case", TESTED, ids=lambda case: case.label)
def test_a_case_keeps_its_limit(case):
    draws = [0, 100] if case.random and "EMC A" in case.label else [100]
    first_half = case.random or "EMC B" in case.label
    summary = simulate_draws(case.experiment, draws, {"duration": 6000} if first_half else {}).summary
    assert case.keeps(summary), summary[case.pool]
    if case.label in OPTIMA:
        optimum = BENCHMARK[f"benchmark.J_optimum_{OPTIMA[case.label]}"]
        assert optimum["value"] - optimum["abs_tol"] < summary["cost"]["mean"] < 1.02 * optimum["value"]


def test_emc_b_holds_the_combined_levels_within_a_millimetre():
    assert largest_combined_error("hdmpc_emc_b_nmp", NOMINAL | {"duration": 5999}) < MM
