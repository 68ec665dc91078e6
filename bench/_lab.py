"""A lab of quadruple tanks under MPC at 10 Hz, and how a running lab is measured.

A command is late if the next sample is taken before it arrives.
"""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import _relays  # noqa: F401 (keeps ROS to this machine)

from tank_control.operator.console import ConsoleNode
from tank_control.ros.process import new_executor, ros

PERIOD, SETTLE, WINDOW, PATIENCE = 0.1, 3.0, 20.0, 300.0  # s


def spin(executor, seconds):
    until = time.monotonic() + seconds
    while (left := until - time.monotonic()) > 0:
        executor.spin_once(left)


def processor_seconds(pids):
    fields = (Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids)
    return sum(int(each[11]) + int(each[12]) for each in fields) / os.sysconf("SC_CLK_TCK")


def megabytes(pids):
    """Their proportional set size."""
    return sum(int(Path(f"/proc/{pid}/smaps_rollup").read_text().split("Pss:")[1].split()[0]) for pid in pids) / 1024


def measure(executor, pids, counts):
    """Over one window: the steps and late commands, which `counts` gives, and the cores and memory of `pids`."""
    spin(executor, SETTLE)
    (steps, late), busy, began = counts(), processor_seconds(pids), time.monotonic()
    spin(executor, WINDOW)
    (steps_after, late_after), elapsed = counts(), time.monotonic() - began
    return {
        "steps": steps_after - steps,
        "late": late_after - late,
        "rate": (steps_after - steps) / elapsed,
        "cores": (processor_seconds(pids) - busy) / elapsed,
        "memory": megabytes(pids),
    }


class Lab:
    """A running `tankctl up LAB`, as its diagnostics show it."""

    def __init__(self, process, executor, console):
        self.process, self.executor, self._console = process, executor, console

    def plants(self):
        return [rig.plant for rig in self._console.rigs().values() if rig.plant and rig.plant.number("step")]

    def pids(self):
        pid = self.process.pid
        return [pid, *map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())]

    def counts(self):
        plants = self.plants()
        return [sum(plant.number(key) for plant in plants) for key in ("steps", "missed_steps")]

    def measure(self, pids):
        return measure(self.executor, pids, self.counts)


@contextlib.contextmanager
def running_lab(count):
    """The lab, once all its rigs run."""
    entry = {"experiment": "quanser_mpc", "set": {"period": PERIOD, "duration": None}}
    with tempfile.TemporaryDirectory() as folder, ros():
        file = Path(folder, "lab.yaml")
        file.write_text(json.dumps({"rigs": {f"rig{number}": entry for number in range(count)}}))
        executor, console, deadline = new_executor(), ConsoleNode(), time.monotonic() + PATIENCE
        executor.add_node(console)
        process = subprocess.Popen([sys.executable, "-m", "tank_control", "up", file], stderr=subprocess.DEVNULL)
        try:
            lab = Lab(process, executor, console)
            while (started := len(lab.plants())) < count:
                if process.poll() is not None or time.monotonic() > deadline:
                    raise TimeoutError(f"Only {started} of {count} rigs started within {PATIENCE:g} s.")
                spin(executor, 0.5)
            yield lab
        finally:
            process.send_signal(signal.SIGINT)
            process.wait()
            executor.shutdown()
            console.destroy_node()
