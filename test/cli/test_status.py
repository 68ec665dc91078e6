import pytest

from tank_control.cli.status import table
from tank_control.operator.reports import Report, RigReport


def test_what_is_silent_missing_or_wrong_does_not_look_well():
    running = {"state": "running", "time": "12", "latency": "0.002", "missed_steps": "3"}
    dead_plant = Report("simulator", 0, "running", running, age=9.0)
    failing = Report(
        "controller", 2, "infeasible\x1b[2J\nforged", {"type": "mpc", "error": "nan", "unit": "m"}, age=0.1
    )
    rigs = {
        "/a": RigReport("/a", [dead_plant, failing]),
        "/b": RigReport("/b", [dead_plant, Report("simulator", 0, "running", running, age=0.5)]),
        "/c": None,
    }
    assert table(rigs).splitlines() == [
        "rig  state      time  controller  error  latency  missed steps",
        "/a   silent     -     mpc         -      -        -",
        "/b   running    12 s  -           -      2.0 ms   3",
        "/c   not found  -     -           -      -        -",
        "",
        "/a: simulator: silent for 9 s",
        "/a: controller: infeasible [2J forged",
    ]


@pytest.mark.parametrize(
    ("plant", "shown"),
    [({"state": "running"}, True), ({"state": "offline"}, False), ({"state": "guarded", "failed_sensors": "a"}, False)],
)
def test_an_error_is_shown_only_while_it_rests_on_good_readings(plant, shown):
    controller = Report("controller", 0, "running", {"error": "0.18", "unit": "m"}, age=0.1)
    rig = RigReport("/a", [Report("hardware", 0, "", plant, age=0.1), controller])
    assert ("180.00 mm" in table({"/a": rig})) == shown
