import json

from tank_control.msg import Estimate, Settings


def kind_becomes(probe, kind):
    return probe.next("estimate", lambda estimate: (estimate.disturbance_kind != Estimate.NONE) == kind)


def test_an_automatic_estimator_follows_a_switch_also_after_its_own_restart(probe):
    nodes = probe.host_loop("quanser_pi")
    assert probe.seen["estimate"][0].disturbance_kind == Estimate.NONE
    probe.set("controller", {"controller.type": "mpc"})
    first = kind_becomes(probe, True)
    probe.drop(nodes["estimator"])
    probe.host("estimator", experiment="quanser_pi")
    probe.next("estimate", lambda estimate: estimate.sender != first.sender and estimate.disturbance_kind)


def test_it_follows_a_new_controller_only_once_the_old_one_is_silent(probe):
    nodes = probe.host_loop("quanser_mpc")
    probe.until(lambda: nodes["estimator"]._controller)  # or it might hear of the second one first
    second = probe.host("controller", experiment="quanser_mpc", **{"controller.type": "pi"})
    first = probe.next("command", lambda command: command.sender == second.sender)
    probe.next("estimate", lambda estimate: estimate.step > first.step + 30)
    assert {estimate.revision for estimate in probe.seen["estimate"]} == {0}
    probe.drop(nodes["controller"])
    kind_becomes(probe, False)


def test_the_settings_of_the_estimator_that_it_follows_can_be_changed_and_a_misspelt_one_is_refused(probe):
    node = probe.host_loop("quanser_pi")["estimator"]
    probe.set("controller", {"controller.type": "mpc"})
    kind_becomes(probe, True)
    assert 'Did you mean "v_std"' in probe.set("estimator", {"estimator.v_stdd": 1e-3}).reason
    assert probe.set("estimator", {"estimator.v_std": "2 mm"}).successful
    assert node.get_parameter("estimator.v_std").value == 2e-3
    probe.set("controller", {"controller.type": "pi"})
    kind_becomes(probe, False)


def test_a_controller_cannot_make_it_import_code_or_fail(probe, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("open(__file__ + '.ran', 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)
    node = probe.host("estimator", experiment="quanser_pi")
    for needs in ('{"type": "planted:Estimator"}', "[1]", "{", '{"type": "kalman", "v_std": -1}', '{"type": "kalman"}'):
        probe.publish("settings", Settings(node="controller", sender="other", needs=needs))
    probe.until(
        lambda: any(
            each.resolved and json.loads(each.resolved)["estimator.type"] == "kalman" for each in probe.seen["settings"]
        )
    )
    assert node.stage.revision == 1 and not (tmp_path / "planted.py.ran").exists()
