"""Many rigs at 10 Hz under MPC from one lab file, on two cores, beside as many bare relay nodes in one process.

Processor time and memory are those of all the lab's processes. Other counts of rigs can be given as arguments.
"""

import json
import os
import subprocess
import sys
import time

from _lab import PERIOD, measure, running_lab
from _relays import Relays

from tank_control.ros.process import new_executor, ros

COUNTS, AT_LEAST, GOAL, LATE = (1, 8, 32, 64), 64, 100, 0.01


def relays(count):
    began = time.monotonic()
    with ros():
        executor, rigs = new_executor(), [Relays(f"/bare{number}", PERIOD) for number in range(count)]
        for rig in rigs:
            for node in rig.nodes:
                executor.add_node(node)
        start = time.monotonic() - began
        figures = measure(executor, [os.getpid()], lambda: (sum(r.step for r in rigs), sum(r.late for r in rigs)))
        print(json.dumps(figures | {"start": start}))
        executor.shutdown()


def ours(count):
    began = time.monotonic()
    with running_lab(count) as lab:
        return {"start": time.monotonic() - began} | lab.measure(lab.pids())


def main(counts):
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    print(f"{'rigs':>5} {'nodes':7} {'late':>7} {'Hz a rig':>9} {'cores':>6} {'MB':>6} {'start, s':>9}")
    failed = False
    for count in counts:
        bare, real = (
            json.loads(subprocess.check_output([sys.executable, __file__, "--relays", str(count)])),
            ours(count),
        )
        for name, row in (("relays", bare), ("ours", real)):
            print(
                f"{count:5} {name:7} {row['late'] / row['steps']:7.2%} {row['rate'] / count:9.1f} {row['cores']:6.2f} "
                f"{row['memory']:6.0f} {row['start']:9.1f}",
                flush=True,
            )
        # A plant that skipped samples would hide its late commands.
        failed |= count <= AT_LEAST and (real["late"] >= LATE * real["steps"] or real["rate"] * PERIOD < 0.9 * count)
    print(f"{AT_LEAST} rigs with under {LATE:.0%} late are required, and the goal is {GOAL}.")
    return int(failed)


if __name__ == "__main__":
    sys.exit(relays(int(sys.argv[2])) if sys.argv[1:2] == ["--relays"] else main([*map(int, sys.argv[1:])] or COUNTS))
