"""How well a fit recovers a known rig, how often its intervals hold, and how reading a log scales with its length.

The rig is the Quanser quadruple tank with every outlet, gain and split 12 % too large or too small, the signs drawn
for each seed. Its sensors have white noise of 1 mm. Time constants and steady inputs are compared at the set point,
or the nearest that the true rig can hold.
Fails if one of those is more than 3 % off, with the rig's own two sensors or with four, if the 95 % intervals of either
cover under 90 % or over 99 % of the true values, or if reading a row costs twice as much in a long log.
The number of seeds, and then the first seed, can be given as arguments.
"""

import os
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "test"))

import numpy as np

from support.synthetic_logs import log_of, time_constants, true_value, worn, write_csv
from tank_control import load_rig, simulate
from tank_control.identification import fit_rig, read_log

NAME = "quanser_quadruple"
RIG = load_rig(NAME)


def recorded(document, sensors, seed):
    """A log of the excitation experiment."""
    changes = {"rig.sensors": sensors, "simulation.true_rig": document | {"sensors": sensors}}
    result = simulate("excitation", changes | {"simulation.noise": 1e-3, "simulation.seed": seed})
    return log_of(RIG, dict(zip(result.columns.names, result.rows.T, strict=True)))


def relative_error(found, true):
    return np.max(np.abs(found - true) / np.maximum(true, 1e-6))


def recovery(sensors, seeds):
    """The worst error, and the share of all intervals that cover the truth."""
    errors, covered, spurious, began = [], [], 0, time.process_time()
    for seed in seeds:
        document = worn(NAME, seed)
        truth, result = load_rig(document), fit_rig(RIG, recorded(document, sensors, seed), hold_out=0)
        found, true = result.rig.nearest_point, truth.nearest_point
        times = time_constants(result.rig, found.state), time_constants(truth, true.state)
        errors.append([relative_error(*times), relative_error(found.input, true.input)])
        fitted = [each for each in result.estimates.values() if each.status == "fitted"]
        covered += [abs(each.value - true_value(truth, each.key)) < each.uncertainty for each in fitted]
        spurious += any(not each.old for each in fitted)
    print(
        f"{len(sensors)} sensors: {np.mean(covered):.1%} of {len(covered)} intervals cover; {spurious} fits with a "
        f"term that the rig lacks; {(time.process_time() - began) / len(seeds):.1f} s to record and fit each"
    )
    (time_median, input_median), (time_worst, input_worst) = np.median(errors, axis=0), np.max(errors, axis=0)
    print(
        f"  within 3 % in {np.sum(np.max(errors, axis=1) < 0.03)} of {len(seeds)}; time constants median "
        f"{time_median:.2%}, worst {time_worst:.2%}; steady inputs {input_median:.2%}, {input_worst:.2%}",
        flush=True,
    )
    return np.max(errors), np.mean(covered)


def reading(rows):
    """Processor time and peak memory for each row of a CSV file."""
    values = np.random.default_rng(0).uniform(0.1, 0.2, (4, rows)).round(5)
    columns = dict(zip(("time", "h1", "h2", "u1", "u2"), (np.arange(rows) / 10, *values), strict=True))
    with tempfile.TemporaryDirectory() as folder:
        path = write_csv(Path(folder) / "log.csv", columns)
        began = time.process_time()
        read_log(path, RIG)
        seconds = time.process_time() - began
        tracemalloc.start()
        read_log(path, RIG)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    print(f"reading {rows} rows: {1e6 * seconds / rows:.1f} us and {peak / rows:.0f} bytes a row", flush=True)
    return np.array([seconds, peak]) / rows


def main():
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 30
    first = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    seeds = range(first, first + count)
    growth = 1 / reading(40_000) * reading(400_000)
    errors, covered = np.transpose([recovery(list(sensors), seeds) for sensors in (RIG.states, RIG.sensors)])
    return int(errors.max() > 0.03 or covered.min() < 0.9 or covered.max() > 0.99 or growth.max() > 2)


if __name__ == "__main__":
    sys.exit(main())
