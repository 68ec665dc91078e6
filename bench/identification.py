"""How well a fit recovers a known rig, how often its intervals hold, and how reading a log scales with its length.

The rig is the Quanser quadruple tank with every outlet, gain and split 12 % too large or too small, the signs drawn
for each seed. Only its two lower tanks are measured, with white noise of 1 mm.
Fails if a log of the excitation experiment gives a time constant or a steady input more than 3 % off, if the 95 %
intervals cover under 90 % or over 99 % of the true values, or if reading a row costs twice as much in a long log.
The number of seeds can be given as an argument.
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

from support.synthetic_logs import columns_of, log_of, random_steps, time_constants, true_value, worn, write_csv
from tank_control import load_rig, simulate
from tank_control.analysis.identification import fit_rig, read_log

NAME = "quanser_quadruple"
RIG = load_rig(NAME)


def closed_loop(document, seed):
    changes = {"simulation.true_rig": document, "simulation.noise": 1e-3, "simulation.seed": seed}
    result = simulate("excitation", changes)
    return dict(zip(result.columns.names, result.rows.T, strict=True))


def open_loop(document, seed):
    return columns_of(load_rig(document), random_steps(RIG, 900, 30, seed, 0.3), noise=1e-3, seed=seed)


def recovery(record, seeds):
    """The worst error of each seed, and the share of all intervals that cover the truth."""
    errors, covered, spurious, began = [], [], 0, time.process_time()
    for seed in range(seeds):
        document = worn(NAME, seed)
        truth, result = load_rig(document), fit_rig(RIG, log_of(RIG, record(document, seed)), hold_out=0)
        found, true = result.rig.nearest_point, truth.nearest_point
        ratios = time_constants(result.rig, found.state) / time_constants(truth, true.state), found.input / true.input
        errors.append([np.abs(ratio - 1).max() for ratio in ratios])
        fitted = [each for each in result.estimates.values() if each.status == "fitted"]
        covered += [abs(each.value - true_value(truth, each.key)) < each.uncertainty for each in fitted]
        spurious += any(not each.old for each in fitted)
    (median_time, median_input), (worst_time, worst_input) = np.median(errors, axis=0), np.max(errors, axis=0)
    print(
        f"{record.__name__}: time constants {median_time:.2%} (worst {worst_time:.2%}), steady inputs "
        f"{median_input:.2%} (worst {worst_input:.2%}), both within 3 % for {np.sum(np.max(errors, axis=1) < 0.03)} of "
        f"{seeds}; {np.mean(covered):.1%} of {len(covered)} intervals cover; {spurious} fits with a term that the rig "
        f"lacks; {(time.process_time() - began) / seeds:.1f} s each",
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
    seeds = int(sys.argv[1]) if len(sys.argv) > 1 else 40
    growth = 1 / reading(40_000) * reading(400_000)
    (error, closed), (_, opened) = recovery(closed_loop, seeds), recovery(open_loop, seeds)
    return int(error > 0.03 or not 0.9 <= (closed + opened) / 2 <= 0.99 or growth.max() > 2)


if __name__ == "__main__":
    sys.exit(main())
