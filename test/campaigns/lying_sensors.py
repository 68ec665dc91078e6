"""Sensors that lie, and sound ones, on seeded rigs up to 10 % off their models. Exits with 1 if a floor is missed."""

import argparse
import logging
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from support.lying_sensors import LIES, trial


def lying(seed):
    return trial(seed, LIES[seed % len(LIES)])


def wrong_scale(seed):
    return trial(seed, "scale", float_switch=True)


def sound_low(seed):
    return trial(seed, highest=0.5, leak=seed // 8 % 2)


def sound_high(seed):
    return trial(seed, highest=0.8, leak=seed // 8 % 2)


# With a pump 10 % strong and an outlet 10 % narrow, a tank stands (1.1 / 0.9)^2 = 1.49 times as high as its model. So
# from two thirds of its height on, a tank that no sensor sees may be full, and the guard has to act.
SAFELY_LOW = 2 / 3
# The share of the runs that each case gets, and the most of its own that may have each outcome.
CASES = {
    lying: (1, {"spill": 0.002}),
    wrong_scale: (0.2, {"spill": 0}),
    sound_low: (1, {"spill": 0, "name it": 0, "name another": 0, "tested": 0.0199, "guarded while low": 0.0199}),
    sound_high: (0.2, {"spill": 0, "name it": 0, "name another": 0}),
}


def counts_of(outcomes):
    return {
        "spill": sum(outcome.spilt > 0 for outcome in outcomes),
        "name it": sum(outcome.faulty in outcome.failed for outcome in outcomes),
        "name another": sum(bool(outcome.failed - {outcome.faulty}) for outcome in outcomes),
        "tested": sum(outcome.tested for outcome in outcomes),
        "guarded": sum(outcome.disturbed for outcome in outcomes),
        "guarded while low": sum(outcome.disturbed and bool(outcome.fullest < SAFELY_LOW) for outcome in outcomes),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=20_000)
    parser.add_argument("--only", choices=[case.__name__ for case in CASES])
    arguments = parser.parse_args()
    logging.disable(logging.ERROR)
    missed = []
    with ProcessPoolExecutor() as pool:
        for case, (share, most) in CASES.items():
            if arguments.only not in (None, case.__name__):
                continue
            seeds = range(arguments.first_seed, arguments.first_seed + round(share * arguments.runs))
            outcomes = list(pool.map(case, seeds, chunksize=10))
            for seed, outcome in zip(seeds, outcomes, strict=True):
                if outcome.spilt:
                    print(f"  seed {seed} spills: {outcome.description}")
            counts = counts_of(outcomes)
            print(f"{case.__name__}, of {len(seeds)} runs: {counts}", flush=True)
            missed += [f"{case.__name__}: {name}" for name in most if counts[name] > most[name] * len(seeds)]
    return "\n".join(f"Too many in {each}." for each in missed) or 0


if __name__ == "__main__":
    sys.exit(main())
