from tank_control.deployment import executor_thread as lane
from tank_control.deployment.lab_processes import share_out
from tank_control.deployment.plan import NodeSpec


def test_the_pause_before_a_restart_grows_only_while_it_keeps_failing(monkeypatch):
    now, backoff, pauses = [0.0], lane.Backoff(), []
    monkeypatch.setattr(lane.time, "monotonic", lambda: now[0])
    for lived in (0, 1, 1, 1, 1, 1, 60):
        now[0] = max(backoff.due, 0) + lived
        pauses.append(backoff.failed())
    assert pauses == [1, 2, 4, 8, 10, 10, 1]


def test_a_rig_with_real_pumps_never_shares_its_process():
    specs = [NodeSpec(node, rig, {}) for rig in ("/a", "/b", "/c", "/d", "/e") for node in ("estimator", "controller")]
    shares = [[spec.namespace for spec in share] for share in share_out(specs, ["/b", "/d"], 2)]
    assert shares == [["/b"] * 2, ["/d"] * 2, ["/a", "/a", "/e", "/e"], ["/c"] * 2]
