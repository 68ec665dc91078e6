"""Untuned controllers on seeded random networks, 5 % off their model. Exits with 1 unless all hold 0.5 mm."""

import argparse
import logging
import math
import statistics
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import count, islice
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from support.holding_trial import can_be_held, time_to_hold
from tank_control import InputError, RunError

CAMPAIGNS = {"plain parts": ("pi", "lqi", "mpc"), "all parts": ("lqi", "mpc", "nonlinear_mpc")}


def outcome(seed, controller, all_parts):
    try:
        time = time_to_hold(seed, controller, all_parts)
    except (InputError, RunError) as error:
        print(f"seed {seed}: {controller} fails: {error}", flush=True)
        return math.inf
    if math.isinf(time):
        print(f"seed {seed}: {controller} does not hold it", flush=True)
    return time


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--only", choices=CAMPAIGNS)
    arguments = parser.parse_args()
    logging.disable(logging.ERROR)
    missed = 0
    with ProcessPoolExecutor() as pool:
        for name in [arguments.only] if arguments.only else CAMPAIGNS:
            all_parts = name == "all parts"
            seeds = list(
                islice(filter(partial(can_be_held, all_parts=all_parts), count(arguments.first_seed)), arguments.rigs)
            )
            left_out = sorted(set(range(arguments.first_seed, seeds[-1])) - set(seeds))
            print(f"{name}: left out as impossible to hold: {left_out}", flush=True)
            for controller in CAMPAIGNS[name]:
                times = pool.map(partial(outcome, controller=controller, all_parts=all_parts), seeds)
                held = [time for time in times if math.isfinite(time)]
                missed += len(seeds) - len(held)
                print(
                    f"{name}, {controller}: holds {len(held)} of {len(seeds)}, within 0.5 mm after a median of "
                    f"{statistics.median(held):.1f} slowest time constants, and {max(held):.1f} at worst",
                    flush=True,
                )
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
