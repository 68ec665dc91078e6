"""A nonlinear MPC step against do-mpc's, each in closed loop on the four-tank benchmark's BENCH scenario.

Both get the true levels every 5 s, the same weights, limits and Riccati terminal cost, and are timed in CPU time from
the levels to the flows. Their closed-loop costs J are compared. do-mpc needs even intervals, so it has
as many as ours, 16, of 5 s each.
"""

import os
import sys
import time
import warnings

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
AT_LEAST, GOAL = 10, 50


def ours(experiment):
    controller, applied = experiment.build("controller"), experiment.rig.nearest_point.input

    def control(step, levels, set_points):
        estimate = Estimate(step=step, time=step * PERIOD, state=levels, measured=levels, applied=applied)
        reference = Reference(value=set_points)
        if step == 0:
            controller.start(estimate, reference)
        return controller.step(estimate, reference).input

    return control


def peer(horizon):
    model = do_mpc.model.Model("continuous", "SX")
    h, q = model.set_variable("_x", "h", (4, 1)), model.set_variable("_u", "q", (2, 1))
    hs, qs = model.set_variable("_tvp", "hs", (4, 1)), model.set_variable("_tvp", "qs", (2, 1))
    P = model.set_variable("_tvp", "P", (4, 4))
    outflow = casadi.DM(RIG.drain) * casadi.sqrt(h)  # the limits keep the levels away from zero
    model.set_rhs("h", (casadi.DM(RIG.routing - np.eye(4)) @ outflow + casadi.DM(RIG.supply) @ q / HOUR) / 0.06)
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.set_param(n_horizon=horizon, t_step=PERIOD, store_full_solution=False)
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
            held[:], point = set_points.tolist(), RIG.equilibrium(set_points)
            linear = RIG.linearise(point).sampled(PERIOD)
            aims["_tvp", :, "hs"], aims["_tvp", :, "qs"] = point.state, point.input * HOUR
            weight = solve_discrete_are(linear.A, linear.B / HOUR, np.diag([1.0, 1, 0, 0]), 0.01 * np.eye(2))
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


def side_by_side(loops, turn=100):
    """The loops take turns, so that a change in the machine's load meets all of them."""
    rows = {name: [] for name in loops}
    for _ in range(STEPS // turn):
        for name, loop in loops.items():
            rows[name] += [next(loop) for _ in range(turn)]
    return {name: np.array(steps) for name, steps in rows.items()}


def ten_rigs():
    one, many = RIG.as_dict(), {"tanks": {}, "pumps": {}, "controlled": {}}
    for copy in range(10):
        for name, tank in one["tanks"].items():
            below = {"drains_to": f"{tank['drains_to']}_{copy}"} if "drains_to" in tank else {}
            many["tanks"][f"{name}_{copy}"] = tank | below
        for name, pump in one["pumps"].items():
            many["pumps"][f"{name}_{copy}"] = pump | {"feeds": {f"{k}_{copy}": v for k, v in pump["feeds"].items()}}
        many["controlled"] |= {f"{name}_{copy}": level for name, level in one["controlled"].items()}
    return load_experiment({"rig": load_rig(many).as_dict(), "period": PERIOD, "controller": "nonlinear_mpc"})


def main():
    controls = {"tank_control": ours(BENCH), "do-mpc": peer(16)}
    runs = side_by_side({name: closed_loop(control) for name, control in controls.items()})
    times = {name: np.percentile(rows[:, 0], [50, 99]) for name, rows in runs.items()}
    costs = {name: rows[:, 1].sum() for name, rows in runs.items()}
    print(f"{'':22}{'median ms':>10}{'p99 ms':>10}{'cost J':>10}{'median ratio':>14}{'p99 ratio':>11}")
    for name, (median, p99) in times.items():
        ratios = times[name] / times["tank_control"]
        print(f"{name:22}{1e3 * median:10.3f}{1e3 * p99:10.3f}{costs[name]:10.3f}{ratios[0]:14.1f}{ratios[1]:11.1f}")

    intervals = np.repeat(BENCH.build("controller").settings.intervals, 10)
    larger = {
        "ten times the intervals": load_experiment(BENCH, {"controller.intervals": intervals}),
        "ten times the tanks": ten_rigs(),
    }
    for name, experiment in larger.items():
        median = np.median([taken for taken, _ in closed_loop(ours(experiment), experiment.rig, 50)])
        print(f"{name}: {1e3 * median:.2f} ms, {median / times['tank_control'][0]:.0f} times as long")

    ratio = times["do-mpc"][0] / times["tank_control"][0]
    as_good = costs["tank_control"] <= min(costs.values())
    print(f"{ratio:.0f} times do-mpc (at least {AT_LEAST}, goal {GOAL}); cost no higher: {as_good}")
    return 0 if ratio >= AT_LEAST and as_good else 1


if __name__ == "__main__":
    sys.exit(main())
