"""Shorthands for tests of MPC and of the linear estimators."""

import numpy as np

from tank_control import load_experiment
from tank_control.signals import DisturbanceKind, Estimate, Reference

QUANSER, TRUCK = "quanser_quadruple", "refrigerated_truck"
SOLVERS = ["daqp", "osqp", "primal_dual", "primal_dual_continuous"]


def _build(section, rig, period, settings):
    period = period or (60 if rig == TRUCK else 1)
    return load_experiment({"rig": rig, "period": period, section: settings}).build(section)


def mpc(rig=QUANSER, period=None, **settings):
    return _build("controller", rig, period, {"type": "mpc", **settings})


def estimator(kind, rig=QUANSER, period=None, **settings):
    return _build("estimator", rig, period, {"type": kind, **settings})


def decide(controller, x_hat, r=None, d_hat=(), kind=None):
    """One step from the deviation `x_hat`, warm from the last one."""
    rig, point = controller.rig, controller.rig.operating_point
    kind = kind or (DisturbanceKind.OUTPUT if len(d_hat) else DisturbanceKind.NONE)
    estimate = Estimate(
        state=point.state + x_hat, disturbance=np.array(d_hat, dtype=float), disturbance_kind=kind,
        measured=np.zeros(0), applied=point.input,
    )  # fmt: skip
    return controller.step(estimate, Reference(value=rig.set_point if r is None else np.array(r, dtype=float)))
