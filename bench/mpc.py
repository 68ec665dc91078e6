"""A linear MPC step, and a whole simulated step, against do-mpc, cvxpy and the bare solver.

The problem: Johansson's minimum-phase rig with all four levels known, period 1 s, horizon 30, inputs 0 to 10 V,
levels 0 to 20 cm, Q = diag(1, 1, 0, 0) per cm^2, R = 0.01 I and the Riccati terminal cost. It runs for 300 steps on
the nonlinear plant, through three set points. Every contender solves for the same 300 states, from its own last answer.
Times are processor time on one thread, so that other work on the machine favours nobody. The contenders take turns at
running all the steps, and each step's time is its median over those passes.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import casadi
import cvxpy
import daqp
import numpy as np
from scipy.linalg import block_diag, solve_discrete_are
from threadpoolctl import threadpool_limits

from tank_control import load_experiment, load_rig
from tank_control.results.log import RunLog
from tank_control.simulation.offline import OfflineLoop

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # do-mpc warns of each optional part that is not installed
    import do_mpc

HORIZON, STEPS, PASSES = 30, 300, 3
SET_POINTS = {10: [0.17, 0.17], 100: [0.08, 0.09], 200: [0.20, 0.16]}
AGREEMENT = {"do-mpc": 1e-3, "cvxpy with OSQP": 5e-2, "bare DAQP": 1e-6, "ours with OSQP": 1e-3}  # V
FLOORS = {("our step", 99): 120, ("whole step", 50): 35}  # times the speed of do-mpc, at this percentile
CM = 100.0


def experiment(horizon=HORIZON, copies=1, **controller):
    """The problem, on so many copies of the rig side by side. The tanks are taller than their limit of 20 cm."""
    one, rig = load_rig("johansson_mp").as_dict(), {"tanks": {}, "pumps": {}, "controlled": {}}
    for copy in range(copies):
        for name, tank in one["tanks"].items():
            below = {"drains_to": f"{tank['drains_to']}_{copy}"} if "drains_to" in tank else {}
            rig["tanks"][f"{name}_{copy}"] = {**tank, **below, "height": 0.3, "min": 1e-12, "max": 0.2}
        for name, pump in one["pumps"].items():
            feeds = {f"{tank}_{copy}": share for tank, share in pump["feeds"].items()}
            rig["pumps"][f"{name}_{copy}"] = {**pump, "feeds": feeds}
        rig["controlled"] |= {f"{name}_{copy}": level for name, level in one["controlled"].items()}
    tuning = {"horizon": horizon, "Q": [CM**2, CM**2, 0, 0] * copies, "R": 0.01, "limits": "hard", "offset_free": False}
    steps = [{"at": at, "value": value * copies} for at, value in SET_POINTS.items()]
    return load_experiment(
        {
            "rig": rig,
            "duration": STEPS - 1,
            "controller": {"type": "mpc", **tuning, **controller},
            "reference": {"type": "steps", "steps": steps, "project": False},
        }
    )


class Statement:
    """The problem as the peers get it, in cm and in deviations. Only the sampled model comes from our code."""

    def __init__(self, rig):
        self.model = model = rig.linearise().sampled(1.0)
        self.A, self.B = model.A, CM * model.B
        self.Q, self.R = np.diag([1.0, 1, 0, 0]), 0.01 * np.eye(2)
        self.P = solve_discrete_are(self.A, self.B, self.Q, self.R)
        balance = np.block([[self.A - np.eye(4), self.B], [model.C, np.zeros((2, 2))]])
        self.to_target = np.linalg.inv(balance)[:, 4:]
        self.x_low, self.x_high = -CM * model.state, 20 - CM * model.state
        self.u_low, self.u_high = -model.input, 10 - model.input

    def case(self, sample):
        """The state, and the target's state and input."""
        target = self.to_target @ (CM * (sample.reference.value - self.model.C @ self.model.state))
        return CM * (sample.estimate.state - self.model.state), target[:4], target[4:]


def do_mpc_solver(s):
    model = do_mpc.model.Model("discrete")
    x, u = model.set_variable("_x", "x", (4, 1)), model.set_variable("_u", "u", (2, 1))
    model.set_variable("_p", "xt", (4, 1))
    model.set_variable("_p", "ut", (2, 1))
    model.set_rhs("x", casadi.DM(s.A) @ x + casadi.DM(s.B) @ u)
    model.setup()
    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step, mpc.settings.use_terminal_bounds = HORIZON, 1.0, True
    mpc.settings.supress_ipopt_output()
    e, v = model.x["x"] - model.p["xt"], model.u["u"] - model.p["ut"]
    mpc.set_objective(mterm=casadi.bilin(s.P, e, e), lterm=casadi.bilin(s.Q, e, e) + casadi.bilin(s.R, v, v))
    mpc.set_rterm(u=0.0)
    mpc.bounds["lower", "_x", "x"], mpc.bounds["upper", "_x", "x"] = s.x_low, s.x_high
    mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = s.u_low, s.u_high
    parameters = mpc.get_p_template(1)
    mpc.set_p_fun(lambda _: parameters)
    mpc.setup()
    mpc.set_initial_guess()

    def solve(state, xt, ut):
        parameters["_p", 0] = np.concatenate([xt, ut])
        return mpc.make_step(state[:, None])[:, 0]

    return solve


def cvxpy_solver(s):
    x, u = cvxpy.Variable((4, HORIZON + 1)), cvxpy.Variable((2, HORIZON))
    start, xt, ut = cvxpy.Parameter(4), cvxpy.Parameter((4, 1)), cvxpy.Parameter((2, 1))
    cost = cvxpy.sum_squares(x[:2, :-1] - xt[:2]) + 0.01 * cvxpy.sum_squares(u - ut)
    cost += cvxpy.sum_squares(np.linalg.cholesky(s.P).T @ (x[:, -1:] - xt))
    limits = [
        x[:, 1:] >= s.x_low[:, None],
        x[:, 1:] <= s.x_high[:, None],
        u >= s.u_low[:, None],
        u <= s.u_high[:, None],
    ]
    problem = cvxpy.Problem(cvxpy.Minimize(cost), [x[:, 0] == start, x[:, 1:] == s.A @ x[:, :-1] + s.B @ u, *limits])

    def solve(state, state_target, input_target):
        start.value, xt.value, ut.value = state, state_target[:, None], input_target[:, None]
        problem.solve(solver=cvxpy.OSQP, warm_start=True, max_iter=100_000)
        return u.value[:, 0]

    return solve


def bare_solver(s):
    """DAQP on the condensed problem, warm, and the function that prepares its vectors outside the timing."""
    powers = [np.linalg.matrix_power(s.A, k) for k in range(HORIZON + 1)]
    Phi = np.vstack(powers[1:])
    Lam = np.block([[powers[i - j] @ s.B if i >= j else 0 * s.B for j in range(HORIZON)] for i in range(HORIZON)])
    Qt = block_diag(*[s.Q] * (HORIZON - 1), s.P)

    def vectors(state, xt, ut):
        free = Phi @ state
        f = Lam.T @ Qt @ (free - np.tile(xt, HORIZON)) - 0.01 * np.tile(ut, HORIZON)
        ends = ((s.u_high, s.x_high), (s.u_low, s.x_low))
        return f, *(np.concatenate([np.tile(u, HORIZON), np.tile(x, HORIZON) - free]) for u, x in ends)

    f, high, low = vectors(np.zeros(4), np.zeros(4), np.zeros(2))
    model = daqp.Model()
    model.setup(Lam.T @ Qt @ Lam + 0.01 * np.eye(2 * HORIZON), f, Lam, high, low)
    model.settings = {"primal_tol": 1e-9}

    def solve(f, high, low):
        model.update(f=f, bupper=high, blower=low)
        return model.solve()[0][:2]

    return solve, vectors


def timed(solve, cases):
    """The time of each call, and its answer."""
    times, answers = [], []
    for case in cases:
        began = time.thread_time()
        answer = solve(*case)
        times.append(time.thread_time() - began)
        answers.append(answer)
    return times, answers


def our_steps(trial, samples=None):
    """The time of each `step` over the run, and its input."""
    cases = [(sample.estimate, sample.reference) for sample in samples or OfflineLoop(trial)]
    controller = trial.build("controller")
    controller.start(*cases[0])
    times, decisions = timed(controller.step, cases)
    return times, [decision.input for decision in decisions]


def whole_steps(trial):
    """The time of each step as `tankctl simulate --out` takes it, with its share of writing the file."""
    loop = OfflineLoop(trial)
    with tempfile.TemporaryDirectory() as folder:
        log = RunLog(trial, Path(folder))
        times = timed(lambda: log.add(loop.step()), [()] * STEPS)[0]
        began = time.thread_time()
        log.flush()
        writing = (time.thread_time() - began) / STEPS
        log.close()
    return [each + writing for each in times]


def show(name, times, note):
    median, slowest = np.percentile(times, [50, 99]) * 1e6
    print(f"{name:34} {median:10.1f} {slowest:10.1f}   {note}")


def compare():
    trial = experiment()
    samples, s = list(OfflineLoop(trial)), Statement(trial.rig)
    cases, (bare, vectors) = [s.case(sample) for sample in samples], bare_solver(s)
    ours = np.array([sample.command.input for sample in samples])
    peers = {"do-mpc": (do_mpc_solver(s), cases), "cvxpy with OSQP": (cvxpy_solver(s), cases)}
    peers["bare DAQP"] = bare, [vectors(*case) for case in cases]
    times = {name: [] for name in (*AGREEMENT, "our step", "whole step", "whole step, offset-free")}
    answers = {}
    for _ in range(PASSES):
        for name, (solve, given) in peers.items():
            spent, found = timed(solve, given)
            times[name].append(spent)
            answers[name] = s.model.input + np.array(found)
        times["our step"].append(our_steps(trial, samples)[0])
        times["whole step"].append(whole_steps(trial))
        times["whole step, offset-free"].append(whole_steps(experiment(offset_free=True)))
        spent, answers["ours with OSQP"] = our_steps(experiment(solver="osqp"), samples)
        times["ours with OSQP"].append(spent)
    times = {name: np.median(passes, axis=0) for name, passes in times.items()}

    saturated = ((ours < 1e-6) | (ours > 10 - 1e-6)).any(axis=1).sum()
    print(f"A pump is at a limit on {saturated} of {STEPS} steps.\n{'':34} {'median us':>10} {'p99 us':>10}")
    gaps = {name: np.abs(np.array(found) - ours).max() for name, found in answers.items()}
    for name, spent in times.items():
        gap = f", within {gaps[name]:.0e} V of ours" if name in gaps else ""
        ratios = np.percentile(times["do-mpc"], [50, 99]) / np.percentile(spent, [50, 99])
        show(name, spent, f"{ratios[0]:.1f} times do-mpc's speed ({ratios[1]:.1f} at p99){gap}")
    faults = [f"The answers of {name} differ from ours." for name, gap in gaps.items() if not gap < AGREEMENT[name]]
    for (name, percentile), floor in FLOORS.items():
        if np.percentile(times["do-mpc"], percentile) < floor * np.percentile(times[name], percentile):
            faults.append(f"{name}: below {floor} times do-mpc's speed at the {percentile}th percentile.")
    return faults


def grow():
    base = np.percentile(our_steps(experiment())[0], [50, 99])
    for name, trial in {"horizon 300": experiment(horizon=300), "40 tanks": experiment(copies=10)}.items():
        times = our_steps(trial)[0]
        growth = np.percentile(times, [50, 99]) / base
        show(f"our step, {name}", times, f"{growth[0]:.1f} times as long ({growth[1]:.0f} at p99)")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", category=FutureWarning, module="casadi")  # about how do-mpc calls it
    with threadpool_limits(1):
        faults = compare()
        grow()
    sys.exit("\n".join(faults) or 0)
