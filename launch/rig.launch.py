"""One rig, with one process a node. Any setting is an argument too, as in controller.horizon:=20."""

from tank_control.deployment import launching
from tank_control.deployment.plan import DEFAULT_EXPERIMENT, plan_rig


def start(given):
    specs = plan_rig(
        given.explicit("experiment"),
        given.changes,
        plant=given["plant"],
        nodes=given["nodes"].replace(",", " ").split() or None,
        namespace=given.namespace,
        speed=given.explicit("speed"),
        record=given.path("record"),
        autostart=given.is_on("autostart"),
        signals=given.is_on("signals"),
        parameter_file=given.path("params_file"),
    )
    return launching.rig_actions(specs, given, launching.dashboard(given))


def generate_launch_description():
    return launching.description(
        start,
        experiment=(DEFAULT_EXPERIMENT, "A shipped experiment's name, or a file"),
        plant=("simulator", "simulator or hardware"),
        nodes=("", "Only these nodes, separated by commas"),
        namespace=("", "The rig's namespace. A relative one nests in that of an including file"),
        speed=("1", "The simulator's multiple of real time, or max"),
        record=("", "A new folder to record a bag in"),
        autostart=launching.AUTOSTART,
        dashboard=launching.DASHBOARD,
        signals=launching.SIGNALS,
        publish_clock=("false", "The simulator publishes /clock, and the nodes use it"),
        shutdown_on_exit=launching.SHUTDOWN_ON_EXIT,
    )
