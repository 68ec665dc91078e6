"""Untuned pi, lqi and mpc on seeded random networks, 5 % off their model. Exits with 1 unless all hold 0.5 mm."""

import argparse
import logging
import math
import statistics
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from support.holding_trial import time_to_hold
from tank_control import InputError
from tank_control.progress import Progress


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=300)
    parser.add_argument("--first-seed", type=int, default=100)
    arguments = parser.parse_args()
    logging.disable(logging.ERROR)
    times = {"pi": [], "lqi": [], "mpc": []}
    with Progress("random networks", arguments.rigs, "rigs") as progress:
        for done, seed in enumerate(range(arguments.first_seed, arguments.first_seed + arguments.rigs)):
            progress.update(done)
            for controller, taken in times.items():
                try:
                    taken.append(time_to_hold(seed, controller))
                except InputError as error:
                    print(f"seed {seed}: {controller} refuses: {error}", flush=True)
                    continue
                if math.isinf(taken[-1]):
                    print(f"seed {seed}: {controller} does not hold it", flush=True)
    for controller, taken in times.items():
        held = [time for time in taken if math.isfinite(time)]
        print(
            f"{controller}: holds {len(held)} of {arguments.rigs}, refuses {arguments.rigs - len(taken)}; "
            f"within 0.5 mm after a median of {statistics.median(held):.1f} slowest time constants, "
            f"and {max(held):.1f} at worst"
        )
    return int(any(sum(map(math.isfinite, taken)) < arguments.rigs for taken in times.values()))


if __name__ == "__main__":
    sys.exit(main())
