"""Sensors that lie, and sound ones, on seeded rigs up to 10 % off their models. Exits with 1 if a floor is missed."""

import argparse
import logging
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from support.lying_sensors import LIES, trial

FULL = 0.8


def lying(seed):
    return trial(seed, LIES[seed % len(LIES)])


def wrong_scale(seed):
    return trial(seed, "scale", float_switch=True)


def sound(seed, highest):
    return trial(seed, highest=highest, leak=seed // 8 % 2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=20_000)
    arguments = parser.parse_args()
    runs, first = arguments.runs, arguments.first_seed
    logging.disable(logging.ERROR)

    def report(title, run, count, wrong):
        outcomes = list(pool.map(run, range(first, first + count), chunksize=10))
        for seed, outcome in enumerate(outcomes, first):
            if wrong(outcome):
                print(f"  seed {seed}: {outcome}")
        spills = sum(outcome.spilt > 0 for outcome in outcomes)
        named = sum(outcome.faulty in outcome.failed for outcome in outcomes)
        others = sum(bool(outcome.failed - {outcome.faulty}) for outcome in outcomes)
        disturbed = sum(outcome.disturbed for outcome in outcomes)
        print(
            f"{title}: {count} runs, {spills} spill, {named} name it, {others} name another, {disturbed} guarded",
            flush=True,
        )
        return spills, named + others, disturbed, outcomes

    with ProcessPoolExecutor() as pool:
        lies = report("lying", lying, runs, lambda each: each.spilt or each.failed - {each.faulty})
        scales = report("a wrong scale, and a float", wrong_scale, runs // 5, lambda each: each.spilt)
        low = report("sound, lower half", partial(sound, highest=0.5), runs, lambda each: each.failed or each.spilt)
        high = report(
            "sound, up to 80 %", partial(sound, highest=0.8), runs // 5, lambda each: each.failed or each.spilt
        )
    # An untuned controller that starts from empty can fill a tank on the way, which the guard must prevent.
    needless = sum(outcome.disturbed and outcome.fullest < FULL for outcome in low[3])
    print(f"Of the guarded runs in the lower half, {needless} had every tank below {FULL:.0%} of its height.")
    return int(lies[0] > 0.002 * runs or scales[0] or any(low[:2]) or any(high[:2]) or needless >= 0.02 * runs)


if __name__ == "__main__":
    sys.exit(main())
