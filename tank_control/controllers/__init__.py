"""Controllers, one a file. A new one needs a line in `_TYPES`."""

from tank_control.controllers.base import Controller
from tank_control.registry import Registry

_TYPES = {
    "manual": "manual:Manual",
    "mpc": "mpc.controller:Mpc",
    "nonlinear_mpc": "nonlinear_mpc.controller:NonlinearMpc",
    "emc_a": "emc_a:EmcA",
    "emc_b": "emc_b:EmcB",
    "pi": "pi:PI",
    "cascade_pi": "cascade_pi:CascadePI",
    "static_decoupler": "static_decoupler:StaticDecoupler",
    "dynamic_decoupler": "dynamic_decoupler:DynamicDecoupler",
    "lqr": "lqr:LQR",
    "lqi": "lqi:LQI",
    "pid": "pid:PID",
    "linear": "linear:Linear",
    "state_feedback": "state_feedback:StateFeedback",
    "open_loop": "open_loop:OpenLoop",
    "relay": "relay:Relay",
}
CONTROLLERS = Registry(Controller, __name__, _TYPES)  # type: ignore[type-abstract]
