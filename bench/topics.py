"""Loops a second over topics at `--speed max`, as a share of four bare relay nodes in the same process.

The two take turns, and each figure is the median of the turns. Processor time is counted, so that other work on the
machine matters less; one thread does everything, so on an idle machine it equals the wall time.
"""

import statistics
import sys
import time

from _relays import Relays

from tank_control.deployment.executor_thread import create_node
from tank_control.deployment.plan import plan_rig
from tank_control.experiments.loading import load_experiment
from tank_control.ros.process import new_executor, ros
from tank_control.simulation.offline import OfflineLoop

AT_LEAST, GOAL = 0.5, 0.8
TURNS, STEPS = 9, 500
ROW = "{:10} {:>12} {:>10} {:>6} {:>15}"
CASES = {
    "manual": ("quanser_manual", {}),
    "pi": ("quanser_pi", {}),
    "mpc": ("quanser_mpc", {}),
}


class Spun:
    """Some nodes on an executor of their own."""

    def __init__(self, nodes, step):
        self._nodes, self._step, self._executor = nodes, step, new_executor()
        for node in nodes:
            self._executor.add_node(node)

    def loop_time(self):
        last, began = self._step() + STEPS, time.process_time()
        while self._step() < last:
            self._executor.spin_once(0.1)
        return (time.process_time() - began) / STEPS

    def close(self):
        self._executor.shutdown()
        for node in self._nodes:
            node.destroy_node()


def offline_time(loop):
    began = time.process_time()
    for _ in range(STEPS):
        loop.step()
    return (time.process_time() - began) / STEPS


def measure(name, experiment, changes):
    """The share of the relays' rate that one experiment reaches."""
    changes = changes | {"duration": None}
    relays = Relays(f"/bare_{name}")
    nodes = [create_node(spec) for spec in plan_rig(experiment, changes, namespace=name, speed="max")]
    bare = Spun(relays.nodes, lambda: relays.step)
    ours = Spun(nodes, lambda: nodes[0].measurement.step if nodes[0].measurement else 0)
    offline = OfflineLoop(load_experiment(experiment, changes))
    relays.sample()
    turns = [(bare.loop_time(), ours.loop_time(), offline_time(offline)) for _ in range(TURNS)]
    bare.close()
    ours.close()
    floor, whole, computing = map(statistics.median, zip(*turns, strict=True))
    share = statistics.median(turn[0] / turn[1] for turn in turns)
    print(
        ROW.format(name, f"{1 / floor:.0f}", f"{1 / whole:.0f}", f"{share:.0%}", f"{computing / whole:.0%}"), flush=True
    )
    return share


def main():
    print(ROW.format("controller", "relays, 1/s", "ours, 1/s", "share", "time computing"))
    with ros():
        worst = min(measure(name, *case) for name, case in CASES.items())
    print(f"The lowest share is {worst:.0%}: at least {AT_LEAST:.0%} is required, and the goal is {GOAL:.0%}.")
    return 0 if worst >= AT_LEAST else 1


if __name__ == "__main__":
    sys.exit(main())
