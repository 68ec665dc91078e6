"""How time and memory grow from 4 to 40 tanks, on copies of a rig that has shapes, orifices, a lag and a valve.

The copies are joined by pipes, so every level acts on every other. Times are processor time.
"""

import logging
import os
import sys
import time
import tracemalloc

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from tank_control import load_experiment
from tank_control.simulation.offline import OfflineLoop
from tank_control.simulation.simulator import Simulator

STEPS = 100
# For ten times the tanks. The plant is sparse. A filter or a plan has a dense matrix of all states, and factorises it.
MOST_GROWTH = {"plant and guard": 15, "lqi": 100, "mpc": 100, "nonlinear_mpc": 100}
MOST_MEMORY_GROWTH = 100


def rig_of(copies):
    rig = {"tanks": {}, "pumps": {}, "valves": {}, "pipes": [], "controlled": {}}
    for copy in range(copies):
        a, b, c, d = (f"{name}{copy}" for name in "abcd")
        cone = {"type": "cone", "bottom_diameter": 0.08, "top_diameter": 0.2}
        rig["tanks"][a] = {"shape": cone, "outlet": 3e-5, "height": 0.6, "drains_to": b}
        rig["tanks"] |= {name: {"area": 0.015, "outlet": 0, "height": 0.6} for name in (b, c)}
        rig["tanks"][d] = {"area": 0.015, "outlet": 1e-5, "height": 0.6}
        rig["pipes"] += [{"between": [b, c], "orifice": 4e-5}, {"between": [c, d], "orifice": 4e-5}]
        if copy:
            rig["pipes"].append({"between": [f"d{copy - 1}", d], "conductance": 1e-5})
        rig["pumps"][f"pump{copy}"] = {"gain": 1e-5, "max": 12, "time_constant": 3, "feeds": a}
        rig["valves"][f"valve{copy}"] = {"from": d, "orifice": 5e-5}
        rig["controlled"] |= {a: 0.15, d: 0.15}
    return rig


def measure(copies, name):
    """Seconds a step, and the peak of what Python allocates."""
    document = {"rig": rig_of(copies), "period": 5, "simulation": {"noise": 1e-4}, "safety": {"timeout": 1e6}}
    tracemalloc.start()
    if name in ("lqi", "mpc", "nonlinear_mpc"):
        step = OfflineLoop(load_experiment(document | {"controller": name})).step
    else:
        step = Simulator(load_experiment(document)).advance
    for _ in range(3):
        step()
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    began = time.process_time()
    for _ in range(STEPS):
        step()
    return (time.process_time() - began) / STEPS, memory


def main():
    logging.disable(logging.WARNING)
    faults = []
    for name, most in MOST_GROWTH.items():
        measure(1, name)  # imports
        (small_time, small_memory), (time_, memory) = measure(1, name), measure(10, name)
        print(
            f"{name}: {1e3 * small_time:.2f} and {1e3 * time_:.2f} ms a step, {time_ / small_time:.1f} times; "
            f"{small_memory / 1e6:.1f} and {memory / 1e6:.1f} MB, {memory / small_memory:.1f} times"
        )
        if time_ > most * small_time or memory > MOST_MEMORY_GROWTH * small_memory:
            faults.append(f"{name} grows more than it needs to.")
    return "\n".join(faults) or 0


if __name__ == "__main__":
    sys.exit(main())
