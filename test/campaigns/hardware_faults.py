"""1,200 seeded faults on random rigs, 200 on each protocol, in simulated time. Exits with 1 if any breaks a promise."""

import argparse
import logging
import sys
from collections import defaultdict
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from support.bench_rig import PROTOCOLS
from support.fault_trial import Trial, faults_of
from tank_control.progress import Progress


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--protocol", choices=PROTOCOLS, help="default: all of them, in turn")
    arguments = parser.parse_args()
    logging.disable(logging.ERROR)
    protocols = [arguments.protocol] if arguments.protocol else PROTOCOLS
    results = defaultdict(list)
    failed = 0
    with Progress("Faults", arguments.faults, "faults") as progress:
        for done in range(arguments.faults):
            seed = arguments.first_seed + done
            turn, at = divmod(seed, len(protocols))
            faults = faults_of(protocols[at])
            # Every other round of the faults is behind an adapter that echoes.
            echo = turn // len(faults) % 2 == 1
            trial = Trial(seed, protocol=protocols[at], fault=faults[turn % len(faults)], echo=echo).run()
            results[trial.fault].append((trial.fullest, trial.latest_stop))
            if trial.failures:
                failed += 1
                print(
                    f"seed {seed}, {trial.fault} on {trial.protocol}: {'; '.join(sorted(trial.failures))}", flush=True
                )
            progress.update(done + 1)
    print(f"{'fault':22} trials  fullest tank  latest stop after the timeout")
    for fault, rows in results.items():
        fullest, latest = map(max, zip(*rows, strict=True))
        print(f"{fault:22} {len(rows):6}  {fullest:12.1%}  {f'{1000 * latest:.0f} ms' if latest > 0 else ''}")
    print(f"{failed} of {arguments.faults} faults broke a promise.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
