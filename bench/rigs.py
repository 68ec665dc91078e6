"""Many rigs at 10 Hz under MPC from one lab file, on two cores, beside as many bare relay nodes in one process.

A command is late if the next sample is taken before it arrives. Processor time and memory (PSS) are those of all
the lab's processes. Other counts of rigs can be given as arguments.
"""

import json
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from _relays import Relays

from tank_control.nodes.console import ConsoleNode
from tank_control.nodes.process import new_executor, ros

COUNTS, AT_LEAST, GOAL, LATE = (1, 8, 32), 32, 100, 0.01
PERIOD, SETTLE, WINDOW, PATIENCE = 0.1, 3.0, 20.0, 300.0  # s


def spin(executor, seconds):
    until = time.monotonic() + seconds
    while (left := until - time.monotonic()) > 0:
        executor.spin_once(left)


def family(pid):
    return [pid, *map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())]


def processor_seconds(pids):
    fields = (Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids)
    return sum(int(each[11]) + int(each[12]) for each in fields) / os.sysconf("SC_CLK_TCK")


def megabytes(pids):
    return sum(int(Path(f"/proc/{pid}/smaps_rollup").read_text().split("Pss:")[1].split()[0]) for pid in pids) / 1024


def measure(executor, pids, counts):
    """The share of late commands, the cores and the memory over one window. `counts` gives steps and late ones."""
    spin(executor, SETTLE)
    (steps, late), busy, began = counts(), processor_seconds(pids), time.monotonic()
    spin(executor, WINDOW)
    (steps_after, late_after), elapsed = counts(), time.monotonic() - began
    return {
        "late": (late_after - late) / (steps_after - steps),
        "rate": (steps_after - steps) / elapsed,
        "cores": (processor_seconds(pids) - busy) / elapsed,
        "memory": megabytes(pids),
    }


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


def ours(count, folder):
    entry = {"experiment": "quanser_mpc", "set": {"period": PERIOD, "duration": None}}
    (folder / "lab.yaml").write_text(json.dumps({"rigs": {f"rig{number}": entry for number in range(count)}}))
    with ros():
        executor, console, began = new_executor(), ConsoleNode(), time.monotonic()
        executor.add_node(console)

        def plants():
            return [rig.plant for rig in console.rigs().values() if rig.plant and rig.plant.number("step")]

        def counts():
            return [sum(plant.number(key) for plant in plants()) for key in ("steps", "missed_steps")]

        lab = subprocess.Popen(
            [sys.executable, "-m", "tank_control", "up", folder / "lab.yaml"], stderr=subprocess.DEVNULL
        )
        try:
            while len(plants()) < count:
                if lab.poll() is not None or time.monotonic() - began > PATIENCE:
                    print(f"Only {len(plants())} of {count} rigs started within {PATIENCE:g} s.")
                    return {"late": 1.0, "rate": 0.0, "cores": math.nan, "memory": math.nan, "start": math.nan}
                spin(executor, 0.5)
            start = time.monotonic() - began
            return measure(executor, family(lab.pid), counts) | {"start": start}
        finally:
            lab.send_signal(signal.SIGINT)
            lab.wait()
            executor.shutdown()
            console.destroy_node()


def main(counts):
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    print(f"{'rigs':>5} {'nodes':7} {'late':>7} {'Hz a rig':>9} {'cores':>6} {'MB':>6} {'start, s':>9}")
    failed = False
    for count in counts:
        bare = json.loads(subprocess.check_output([sys.executable, __file__, "--relays", str(count)]))
        with tempfile.TemporaryDirectory() as folder:
            real = ours(count, Path(folder))
        for name, row in (("relays", bare), ("ours", real)):
            print(
                f"{count:5} {name:7} {row['late']:7.2%} {row['rate'] / count:9.1f} {row['cores']:6.2f} "
                f"{row['memory']:6.0f} {row['start']:9.1f}",
                flush=True,
            )
        # A plant that skipped samples would hide its late commands.
        failed |= count <= AT_LEAST and (real["late"] >= LATE or real["rate"] * PERIOD < 0.9 * count)
    print(f"{AT_LEAST} rigs with under {LATE:.0%} late are required, and the goal is {GOAL}.")
    return int(failed)


if __name__ == "__main__":
    sys.exit(relays(int(sys.argv[2])) if sys.argv[1:2] == ["--relays"] else main([*map(int, sys.argv[1:])] or COUNTS))
