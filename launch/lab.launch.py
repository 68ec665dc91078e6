"""This PC's part of a lab, with one process a node. A node that dies is started again."""

from launch.actions import LogInfo

from tank_control.deployment import launching
from tank_control.deployment.plan import plan_lab
from tank_control.experiments.lab import load_lab


def start(given):
    specs, faults = plan_lab(
        load_lab(given["lab"]),
        given["host"] or None,
        given.changes,
        speed=given["speed"] or None,
        record=given.path("record"),
        autostart=given.is_on("autostart"),
        signals=given.is_on("signals"),
        namespace=given.pushed_namespace,
        parameter_file=given.path("params_file"),
    )
    if not specs:
        raise faults[0]
    markers = launching.scratch_folder()
    return [
        *(LogInfo(msg=f"Left out: {fault}") for fault in faults),
        *(launching.respawning(spec, given, markers) for spec in specs),
        *launching.dashboard(given),
    ]


def generate_launch_description():
    return launching.description(
        start,
        lab=(None, "A shipped lab's name, or a file"),
        host=("", "Which of the file's hosts this PC is. Default: its host name"),
        speed=("", "Every simulator's multiple of real time, or max. Default: as in the file"),
        record=("", "A folder to record one bag a rig in"),
        autostart=launching.AUTOSTART,
        dashboard=launching.DASHBOARD,
        signals=launching.SIGNALS,
    )
