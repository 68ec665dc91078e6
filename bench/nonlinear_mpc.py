"""A nonlinear MPC step against compiled fatrop and do-mpc, each in closed loop on the four-tank benchmark's BENCH.

All get the true levels every 5 s, the same weights, limits and Riccati terminal cost, and are timed in processor time
from the levels to the flows. Their closed-loop costs J are compared. The peers have as many intervals as ours, 16, of
5 s each, and work out their target and terminal cost only when the set points change. fatrop needs gcc.
"""

import os
import sys
import tempfile
import time
import warnings
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np
from scipy.linalg import solve_discrete_are

from tank_control import Estimate, Reference, load_experiment, load_rig

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # it names the extras that it lacks
    import casadi
    import do_mpc
warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")

PERIOD, STEPS, HOUR = 5.0, 2400, 3600.0
BENCH = load_experiment("hdmpc_nonlinear_mpc_bench", {"period": PERIOD})
RIG, PROFILE = BENCH.rig, BENCH.build("reference")
INTERVALS = 16
GROWTH_STEPS = 700
FLOORS = {"fatrop": 2, "do-mpc": 10}  # times their speed, at the median
MOST_GROWTH = {"ten times the intervals": 15, "ten times the tanks": 40}


def ours(experiment):
    controller, applied = experiment.build("controller"), experiment.rig.nearest_point.input

    def control(step, levels, set_points):
        estimate = Estimate(step=step, time=step * PERIOD, state=levels, measured=levels, applied=applied)
        reference = Reference(value=set_points)
        if step == 0:
            controller.start(estimate, reference)
        return controller.step(estimate, reference).input

    return control


def rates(h, q):
    """The rig for the peers, with flows in m^3/h. The limits keep the levels away from zero."""
    p = RIG.parameters
    outflow = casadi.DM(p.outlet) * casadi.sqrt(2 * 9.81 * h)
    inflow = casadi.DM(p.feeds * p.gain) @ q / HOUR + casadi.vertcat(outflow[2], outflow[3], 0, 0)
    return (inflow - outflow) / p.area


def aim(set_points):
    """The steady levels and flows, and the terminal weight there."""
    point = RIG.equilibrium(set_points)
    linear = RIG.linearise(point).sampled(PERIOD)
    weight = solve_discrete_are(linear.A, linear.B / HOUR, np.diag([1.0, 1, 0, 0]), 0.01 * np.eye(2))
    return point.state, point.input * HOUR, weight


def fatrop_problem():
    """Multiple shooting with one Runge-Kutta step an interval, stage by stage as fatrop wants it, and its bounds."""
    start, hs, qs = casadi.SX.sym("start", 4), casadi.SX.sym("hs", 4), casadi.SX.sym("qs", 2)
    P = casadi.SX.sym("P", 4, 4)
    h = casadi.SX.sym("h", 4)
    unknowns, gaps, cost = [h], [], 0
    low, high = [np.full(4, -np.inf)], [np.full(4, np.inf)]
    for interval in range(INTERVALS):
        q, following = casadi.SX.sym("q", 2), casadi.SX.sym("h", 4)
        k1 = rates(h, q)
        k2 = rates(h + PERIOD / 2 * k1, q)
        k3 = rates(h + PERIOD / 2 * k2, q)
        k4 = rates(h + PERIOD * k3, q)
        gaps.append(following - h - PERIOD / 6 * (k1 + 2 * k2 + 2 * k3 + k4))
        if interval == 0:
            gaps.append(h - start)
        cost += casadi.sumsqr(h[:2] - hs[:2]) + 0.01 * casadi.sumsqr(q - qs)
        unknowns += [q, following]
        low += [np.zeros(2), RIG.state_min]
        high += [RIG.input_max * HOUR, RIG.ceiling - 0.02]
        h = following
    problem = {
        "x": casadi.vertcat(*unknowns),
        "p": casadi.vertcat(start, hs, qs, casadi.vec(P)),
        "f": cost + casadi.bilin(P, h - hs),
        "g": casadi.vertcat(*gaps),
    }
    return problem, np.concatenate(low), np.concatenate(high)


def fatrop():
    """Compiled, warm-started, solved to 1e-6, and called through buffers."""
    problem, low, high = fatrop_problem()
    equations = problem["g"].numel()
    options = {
        "structure_detection": "auto",
        "equality": [True] * equations,
        "print_time": False,
        "calc_lam_p": False,
        "calc_f": False,
        "calc_g": False,
        "fatrop": {"print_level": 0, "tol": 1e-6, "mu_init": 1e-6},
        "jit": True,
        "jit_options": {"flags": ["-O3", "-march=native"]},
        "jit_cleanup": False,
    }
    options["jit_options"]["cleanup"] = False
    here = Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)  # CasADi compiles in the working folder
        solver = casadi.nlpsol("mpc", "fatrop", problem, options)
        os.chdir(here)
    point = RIG.nearest_point
    guess = np.concatenate([point.state, *[point.input * HOUR, point.state] * INTERVALS])
    parameters, answer, zeros = np.zeros(problem["p"].numel()), np.zeros(len(guess)), np.zeros(equations)
    buffer, run = solver.buffer()
    for name, values in {"x0": guess, "p": parameters, "lbx": low, "ubx": high, "lbg": zeros, "ubg": zeros}.items():
        buffer.set_arg(solver.index_in(name), memoryview(values))
    buffer.set_res(solver.index_out("x"), memoryview(answer))
    held = []

    def control(step, levels, set_points, alive=(solver, buffer, low, high, zeros)):
        if held != set_points.tolist():
            held[:] = set_points.tolist()
            parameters[4:] = np.concatenate([each.ravel() for each in aim(set_points)])
        parameters[:4] = guess[:4] = levels
        run()
        guess[:] = answer
        return answer[4:6] / HOUR

    return control


def do_mpc_peer():
    model = do_mpc.model.Model("continuous", "SX")
    h, q = model.set_variable("_x", "h", (4, 1)), model.set_variable("_u", "q", (2, 1))
    hs, qs = model.set_variable("_tvp", "hs", (4, 1)), model.set_variable("_tvp", "qs", (2, 1))
    P = model.set_variable("_tvp", "P", (4, 4))
    model.set_rhs("h", rates(h, q))
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.set_param(n_horizon=INTERVALS, t_step=PERIOD, store_full_solution=False)
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(
        lterm=casadi.sumsqr(h[:2] - hs[:2]) + 0.01 * casadi.sumsqr(q - qs), mterm=(h - hs).T @ P @ (h - hs)
    )
    mpc.set_rterm(q=0.0)
    mpc.bounds["lower", "_u", "q"], mpc.bounds["upper", "_u", "q"] = np.zeros(2), RIG.input_max * HOUR
    mpc.bounds["lower", "_x", "h"], mpc.bounds["upper", "_x", "h"] = RIG.state_min, RIG.ceiling - 0.02
    aims, held = mpc.get_tvp_template(), []
    mpc.set_tvp_fun(lambda _: aims)
    mpc.setup()

    def control(step, levels, set_points):
        if held != set_points.tolist():
            held[:] = set_points.tolist()
            aims["_tvp", :, "hs"], aims["_tvp", :, "qs"], weight = aim(set_points)
            aims["_tvp", :, "P"] = casadi.DM(weight)
        if step == 0:
            mpc.x0, mpc.u0 = levels, RIG.nearest_point.input * HOUR
            mpc.set_initial_guess()
        return mpc.make_step(levels).ravel() / HOUR

    return control


def closed_loop(control, rig=RIG, steps=STEPS):
    """Yields each step's time and cost."""
    copies = len(rig.states) // 4
    levels, steady = np.tile([0.65, 0.66], 2 * copies), {}
    for step in range(steps):
        set_points = PROFILE.value(step * PERIOD)
        if (key := tuple(set_points)) not in steady:
            steady[key] = np.tile(RIG.equilibrium(set_points).input, copies)
        set_points = np.tile(set_points, copies)
        began = time.process_time()
        flows = control(step, levels, set_points)
        taken = time.process_time() - began
        cost = ((levels[rig.output_index] - set_points) ** 2).sum() + 0.01 * ((HOUR * (flows - steady[key])) ** 2).sum()
        yield taken, cost
        levels = rig.advance(levels, np.clip(flows, 0, rig.input_max), PERIOD)


def side_by_side(loops, steps=STEPS, turn=100):
    """The loops take turns, so that a change in the machine's load meets all of them."""
    rows = {name: [] for name in loops}
    for _ in range(steps // turn):
        for name, loop in loops.items():
            rows[name] += [next(loop) for _ in range(turn)]
    return {name: np.array(steps) for name, steps in rows.items()}


def ten_rigs(piped):
    """Ten copies side by side. With `piped`, each is joined to the next, so that every level acts on every other."""
    one, many = RIG.as_dict(), {"tanks": {}, "pumps": {}, "controlled": {}}
    for copy in range(10):
        for name, tank in one["tanks"].items():
            below = {"drains_to": f"{tank['drains_to']}_{copy}"} if "drains_to" in tank else {}
            many["tanks"][f"{name}_{copy}"] = tank | below
        for name, pump in one["pumps"].items():
            many["pumps"][f"{name}_{copy}"] = pump | {"feeds": {f"{k}_{copy}": v for k, v in pump["feeds"].items()}}
        many["controlled"] |= {f"{name}_{copy}": level for name, level in one["controlled"].items()}
    if piped:
        many["pipes"] = [{"between": [f"tank2_{at}", f"tank1_{at + 1}"], "conductance": 1e-5} for at in range(9)]
    return load_experiment({"rig": load_rig(many).as_dict(), "period": PERIOD, "controller": "nonlinear_mpc"})


def main():
    controls = {"tank_control": ours(BENCH), "fatrop": fatrop(), "do-mpc": do_mpc_peer()}
    runs = side_by_side({name: closed_loop(control) for name, control in controls.items()})
    times = {name: np.percentile(rows[:, 0], [50, 99]) for name, rows in runs.items()}
    costs = {name: rows[:, 1].sum() for name, rows in runs.items()}
    print(f"{'':22}{'median ms':>10}{'p99 ms':>10}{'cost J':>10}{'median ratio':>14}{'p99 ratio':>11}")
    for name, (median, p99) in times.items():
        ratios = times[name] / times["tank_control"]
        print(f"{name:22}{1e3 * median:10.3f}{1e3 * p99:10.3f}{costs[name]:10.3f}{ratios[0]:14.1f}{ratios[1]:11.1f}")

    faults = [f"Our cost is above {name}'s." for name, cost in costs.items() if cost < costs["tank_control"]]
    for name, floor in FLOORS.items():
        if times[name][0] < floor * times["tank_control"][0]:
            faults.append(f"Below {floor} times the speed of {name}.")
    return "\n".join(faults + growth()) or 0


def growth():
    """Each larger problem against the benchmark's own, over the same steps, which include a change of set points."""
    intervals = np.repeat(BENCH.build("controller").settings.intervals, 10)
    experiments = {
        "the benchmark's": BENCH,
        "ten times the intervals": load_experiment(BENCH, {"controller.intervals": intervals}),
        "ten times the tanks": ten_rigs(piped=False),
        "the same, joined by pipes": ten_rigs(piped=True),
    }
    loops = {name: closed_loop(ours(experiment), experiment.rig) for name, experiment in experiments.items()}
    times = {name: np.percentile(rows[:, 0], [50, 99]) for name, rows in side_by_side(loops, GROWTH_STEPS).items()}
    ratios = {name: time / times["the benchmark's"] for name, time in times.items()}
    for name, (median, p99) in ratios.items():
        print(f"{name}: {1e3 * times[name][0]:.2f} ms, {median:.1f} times as long ({p99:.0f} at p99)")
    return [f"{name}: over {most} times as long." for name, most in MOST_GROWTH.items() if ratios[name][0] > most]


if __name__ == "__main__":
    sys.exit(main())
