"""One rig, with one process a node. Any setting is an argument too, as in controller.horizon:=20."""

from tank_control.deployment import launching
from tank_control.deployment.plan import plan_rig


def start(given):
    specs = plan_rig(
        given["experiment"],
        given.changes,
        plant=given["plant"],
        nodes=given["nodes"].replace(",", " ").split() or None,
        namespace=given["namespace"],
        speed=given["speed"],
        record=given.path("record"),
        autostart=given.is_on("autostart"),
    )
    return launching.actions(specs) + launching.dashboard(given)


def generate_launch_description():
    return launching.description(
        start,
        experiment=("quanser_mpc", "A shipped experiment's name, or a file"),
        plant=("simulator", "simulator or hardware"),
        nodes=("", "Only these nodes, separated by commas"),
        namespace=("", "The rig's namespace"),
        speed=("1", "The simulator's multiple of real time, or max"),
        record=("", "A new folder to record a bag in"),
        autostart=launching.AUTOSTART,
        dashboard=launching.DASHBOARD,
    )
