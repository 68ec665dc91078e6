import pytest
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter

from support.probe import Probe
from support.processes import fresh_namespace
from tank_control.ros.process import new_executor

LAW = """
import threading
from tank_control import Controller

class Slow(Controller):
    begun, released = threading.Event(), threading.Event()

    def __init__(self, rig, settings, period):
        super().__init__(rig, settings, period)
        if settings.takeover_time == 7:
            self.begun.set()
            assert self.released.wait(60)

    def step(self, estimate, reference):
        return estimate.applied
"""


@pytest.mark.parametrize("executor", [new_executor, lambda context: SingleThreadedExecutor(context=context)])
def test_the_loop_goes_on_during_a_slow_design_and_requests_keep_their_order(executor, tmp_path, monkeypatch):
    monkeypatch.setattr("support.probe.new_executor", executor)
    (tmp_path / "long_design.py").write_text(LAW)
    (tmp_path / "slow.yaml").write_text("{rig: quanser_single, controller: {type: 'long_design:Slow'}}")
    with Probe(fresh_namespace()) as probe:
        node = probe.host_loop(str(tmp_path / "slow.yaml"))["controller"]
        law, client = type(node.stage.part), probe.node.create_client(SetParameters, "controller/set_parameters")
        law.begun.clear(), law.released.clear()
        probe.until(client.service_is_ready)
        given = ([Parameter("controller.takeover_time", value=value).to_parameter_msg()] for value in (7, -1, 8))
        calls = [client.call_async(SetParameters.Request(parameters=parameters)) for parameters in given]
        probe.until(law.begun.is_set)
        step = node.stage.last.step
        assert probe.next("command", lambda command: command.step > step + 50).revision == 0
        assert not any(call.done() for call in calls)
        law.released.set()
        probe.until(lambda: all(call.done() for call in calls))
        assert [call.result().results[0].successful for call in calls] == [True, False, True]
        assert (node.stage.revision, node.get_parameter("controller.takeover_time").value) == (2, 8)


def test_a_process_that_is_ended_during_a_design_lets_it_finish(probe, processes, tmp_path):
    waiting = "print('designing', flush=True); threading.main_thread().join(); time.sleep(0.2); print('designed')"
    (tmp_path / "last_design.py").write_text("import time" + LAW.replace("assert self.released.wait(60)", waiting))
    (tmp_path / "slow.yaml").write_text("{rig: quanser_single, controller: {type: 'last_design:Slow'}}")
    node = processes.node("controller", probe.namespace, experiment=tmp_path / "slow.yaml")
    client = probe.node.create_client(SetParameters, "controller/set_parameters")
    probe.until(client.service_is_ready)
    probe.until(lambda: "controller" in probe.health)
    client.call_async(
        SetParameters.Request(parameters=[Parameter("controller.takeover_time", value=7).to_parameter_msg()])
    )
    node.says("designing")
    assert node.end() == 0 and node.output().endswith("designed\n")
