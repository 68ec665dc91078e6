"""Published and independently computed values, in SI units, each with its own tolerance.

`LAB[group]` has the `inputs` and `values` of a rig of the three lab courses. There, an MPC case's `r` and
inputs are absolute, and its `x_hat` and `d_hat` are deviations. `BENCHMARK[name]` is one value of the
four-tank benchmark, with the conditions that it holds for.
"""

import json
from pathlib import Path

import numpy as np

_DATA = Path(__file__).parents[1] / "data"
LAB = json.loads((_DATA / "lab-designs.json").read_text())
BENCHMARK = json.loads((_DATA / "four-tank-benchmark.json").read_text())


def assert_lab(group, name, actual):
    entry = LAB[group]["values"][name]
    assert np.size(actual) == np.size(entry["value"]), name
    actual = np.reshape(actual, np.shape(entry["value"]))
    np.testing.assert_allclose(actual, entry["value"], rtol=entry["rtol"], atol=entry["atol"], err_msg=name)


def assert_benchmark(name, actual):
    entry = BENCHMARK[name]
    np.testing.assert_allclose(actual, entry["value"], rtol=0, atol=entry["abs_tol"], err_msg=name)
