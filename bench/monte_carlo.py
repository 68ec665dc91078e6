"""Monte Carlo steps a second against python-control: EMC A on the four-tank benchmark's WIDE scenario.

The peer runs draw 0 of the same loop (plant, drift, converters, delay, predictors and law), written anew
from the equations as two interconnected discrete systems, and the two runs' levels are compared. It runs on
one core; ours is timed on one and on all, with its design, its scoring and the compiler's time. Neither is timed while
it imports libraries. Each counts with the best of three passes, taken in turn.
"""

import os
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from tank_control import load_experiment, simulate, simulate_draws
from tank_control.simulation.workers import usable_cores

EXPERIMENT, STEPS, DRAWS = "hdmpc_emc_a_wide", 12_000, 1000
AT_LEAST, GOAL, MOST_MEMORY = 600, 2000, 1e9
PASSES = 3
AREA, DRAIN = np.full(4, 0.06), np.array([1.31, 1.51, 0.927, 0.882]) * 1e-4 * np.sqrt(2 * 9.81)
TOP, MOST, VALVES = np.array([1.36, 1.36, 1.3, 1.3]), np.array([3.26, 4.0]) / 3600, np.array([0.7, 0.7])


def rates(h, q, inflow, area=AREA, drain=DRAIN, valves=VALVES):
    out, lower = drain * np.sqrt(np.maximum(h, 0)), valves * q
    into = np.array([lower[0] + out[2], lower[1] + out[3], q[1] - lower[1], q[0] - lower[0]])
    return (into - out + inflow) / area


def quantise(values, full_scale):
    step = full_scale / 1024
    return step * np.clip(np.floor(values / step + 0.5), 0, 1023)


def python_control():
    """Seconds taken, and the true levels."""
    import control

    experiment, random = load_experiment(EXPERIMENT), np.random.default_rng(0)
    errors, pole = random.uniform(-1, 1, 18), 1 - 1 / 200
    true = AREA * (1 + 0.1 * errors[:4]), DRAIN * (1 + 0.1 * errors[4:8]), VALVES * (1 + 0.05 * errors[8:10])
    kicks = np.sqrt(3 * (1 - pole**2) ** 3 / (1 + pole**2)) * 5e-5 / 3 * random.uniform(-1, 1, (STEPS + 1, 4))

    def plant(_time, x, u, _parameters):
        h, acting, drift, speed = x[:4], x[8:10], x[10:14], x[14:]
        given = acting, np.clip(drift, -5e-5, 5e-5), *true
        k1 = rates(h, *given)
        k2 = rates(h + k1 / 2, *given)
        k3 = rates(h + k2 / 2, *given)
        k4 = rates(h + k3, *given)
        following = np.clip(h + (k1 + 2 * k2 + 2 * k3 + k4) / 6, 0, TOP)
        return np.concatenate([following, h, u[:2], pole * drift + speed, pole * speed + u[2:]])

    def law(_time, x, u, _parameters):
        wanted = 0.5 * (u[4:] - x[:2]) - rates(x[:4], np.zeros(2), 0.0)[:2] - x[4:6]
        return quantise(wanted * AREA[:2] / VALVES, MOST)

    def predictors(time, x, u, parameters):
        h, d, s, e = x[:4], x[4:8], x[8:], u[:4] - x[:4]
        following = h + rates(h, law(time, x, u, parameters), 0.0) + d + 0.23 * e
        return np.concatenate([following, d + s + 0.017 * e, s + 0.0004 * e])

    y, q, r, w = ([f"{name}{at}" for at in range(size)] for name, size in zip("yqrw", (4, 2, 2, 4), strict=True))
    parts = [
        control.nlsys(plant, lambda t, x, u, p: quantise(x[4:8], TOP), inputs=q + w, outputs=y, states=18, dt=1),
        control.nlsys(predictors, law, inputs=y + r, outputs=q, states=12, dt=1),
    ]
    loop, profile = control.interconnect(parts, inplist=r + w, outlist=y), experiment.build("reference")
    times, start = np.arange(STEPS + 1.0), np.array([0.65, 0.66, 0.65, 0.66])
    inputs = np.hstack([[profile.value(at) for at in times], kicks]).T
    first = quantise(experiment.rig.nearest_point.input, MOST)
    state = np.concatenate([start, start, first, np.zeros(8), quantise(start, TOP), np.zeros(8)])
    began = time.perf_counter(), time.process_time()
    levels = control.input_output_response(loop, times, inputs, state).states[:4].T
    return time.perf_counter() - began[0], time.process_time() - began[1], levels


def cpu_time():
    """Of this process and of those that it has waited for."""
    return sum(os.times()[:4])


def ours(draws, workers, duration=STEPS, compiler=True):
    """Seconds on the clock and of CPU, and the peak memory in bytes of the largest process."""
    if not compiler:
        os.environ["PATH"] = ""
    simulate(EXPERIMENT, {"duration": 1})
    began = time.perf_counter(), cpu_time()
    simulate_draws(EXPERIMENT, draws, {"duration": duration}, workers=workers)
    taken = time.perf_counter() - began[0], cpu_time() - began[1]
    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return *taken, peak * 1024


def alone(work, *arguments):
    """In a fresh process, so that its peak memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def main():
    cores = usable_cores()
    passes = [(alone(python_control), alone(ours, DRAWS, 1)) for _ in range(PASSES)]
    (clock, cpu, levels), one = (min(runs, key=lambda run: run[1]) for runs in zip(*passes, strict=True))
    all_cores = alone(ours, DRAWS, cores)
    memory = all_cores[2] * (cores + 1)
    print(f"python-control: {STEPS / clock:,.0f} steps/s, and {STEPS / cpu:,.0f} for each second of CPU")
    ratio = DRAWS * cpu / one[1]  # it is this that is judged, because other work on the machine does not move it
    print(
        f"{DRAWS} draws, one core: {DRAWS * STEPS / one[1]:,.0f} steps for each second of CPU, "
        f"{ratio:.0f} times (at least {AT_LEAST}, goal {GOAL}), {one[2] / 1e6:.0f} MB"
    )
    print(
        f"{DRAWS} draws, {cores} cores: {DRAWS * STEPS / all_cores[0]:,.0f} steps/s, "
        f"{DRAWS * clock / all_cores[0]:.0f} times, under {memory / 1e6:.0f} MB in all"
    )
    print(f"With no C compiler, on one core: {DRAWS * cpu / alone(ours, DRAWS, 1, STEPS, False)[1]:.0f} times")
    for draws in (100, 1000, 10_000):
        _, taken, peak = alone(ours, draws, 1, 1200)
        print(f"{draws:6} draws of 1200 steps, one core: {taken:5.2f} s of CPU, {peak / 1e6:.0f} MB")
    gap = float(np.abs(simulate(EXPERIMENT).true - levels).max())
    print(f"Largest gap between the two runs of draw 0: {gap:.2g} m")
    return 0 if ratio >= AT_LEAST and memory < MOST_MEMORY and gap < 1e-6 else 1


if __name__ == "__main__":
    sys.exit(main())
