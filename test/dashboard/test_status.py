import pytest

from tank_control.dashboard.status import status_of
from tank_control.operator.reports import Report, RigReport


def rig(state, level=0, message="running", ages=None, **controller):
    """The reports of a simulator and its three nodes, some of which were last heard so many seconds ago."""
    values = {"controller": {"type": "pi", "error": "0.00049", "unit": "m"} | controller}
    reports = [Report("simulator", level, message, {"state": state}, 0.0)]
    for kind in ("estimator", "reference", "controller"):
        reports.append(Report(kind, 0, "running", values.get(kind, {}), (ages or {}).get(kind, 0.0)))
    return RigReport("/bench", reports)


def test_a_healthy_rig_has_its_error_and_no_problem():
    status = status_of(rig("running"), None)
    assert (status.label, status.error, status.problems) == ("Running", "0.49\xa0mm", [])


@pytest.mark.parametrize("dead", ["estimator", "reference", "controller"])
def test_the_node_that_died_is_blamed_and_the_last_error_is_not_shown(dead):
    status = status_of(rig("timed_out", 2, "no good command within the timeout", {dead: 10.0}), None)
    assert status.meaning.startswith(f"The {dead} is not running")
    assert (status.error, status.problems) == ("", [])


def test_a_finished_run_has_no_problems_however_long_its_nodes_have_been_gone():
    status = status_of(rig("finished", ages={"estimator": 20.0, "controller": 20.0}), None)
    assert (status.label, status.error, status.problems) == ("Finished", "", [])


def test_a_stop_that_the_plant_doubts_is_not_confirmed():
    status = status_of(rig("stopped", 2, "two plants publish in this namespace"), None)
    assert status.stopped and not status.stop_confirmed
    assert status.problems == ["Two plants publish in this namespace."]


def test_a_failed_sensor_is_named_with_the_pages_own_way_to_resume():
    until = 'it is resumed, as by "tankctl resume /bench"'
    message = f"the guard has cut a pump; the sensor of a has failed. Its pumps stay off until {until}"
    status = status_of(rig("guarded", 2, message), None)
    assert status.problems == ["The sensor of a has failed. Its pumps stay off until someone presses Resume."]
