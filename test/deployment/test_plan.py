import subprocess
import sys
from pathlib import Path

import pytest

from tank_control.deployment.plan import plan_lab, plan_rig
from tank_control.errors import InputError
from tank_control.experiments.lab import load_lab

LAB = Path(__file__).parents[1] / "data" / "format1" / "lab_with_hosts.yaml"


def test_every_node_gets_the_same_settings_and_the_plant_waits_for_the_others(tmp_path):
    plan = plan_rig("quanser_pi", {"controller.lambda": 9}, namespace="b1", speed="max", record=tmp_path / "bag")
    assert [spec.name for spec in plan] == [
        f"/b1/{name}" for name in ("simulator", "estimator", "controller", "reference", "recorder")
    ]
    assert all(spec.parameters["controller.lambda"] == 9 for spec in plan)
    assert plan[0].parameters["wait_for"] == ["estimator", "controller", "reference", "recorder"]
    assert (plan[0].parameters["speed"], plan[-1].parameters["folder"]) == ("max", str(tmp_path / "bag"))


def test_a_plant_alone_waits_for_nobody():
    (plant,) = plan_rig("quanser_pi", nodes=["plant"])
    assert plant.executable == "simulator" and "wait_for" not in plant.parameters


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nodes": ["controler"]}, 'Did you mean "controller"'),
        ({"nodes": []}, "is empty"),
        ({"nodes": ["simulator", "hardware"]}, "two plants"),
        ({"nodes": ["recorder"]}, "needs a folder"),
        ({"plant": "hardwear"}, 'Did you mean "hardware"'),
        ({"plant": "hardware", "speed": 2}, "hardware runs in real time"),
        *(({"speed": speed}, "speed: is") for speed in ("0", "-1", "nan", "inf", "fast")),
        ({"namespace": "bench 1"}, 'Try "bench_1"'),
        ({"changes": {"controller.horizon": 0}}, "controller.horizon: is 0"),
        ({"changes": {"simulation.initial": 9}}, "simulation.initial"),
        ({"changes": {"estimator.type": "passthrough", "controller.type": "emc_a"}}, "does not suit the controller"),
    ],
)
def test_what_cannot_run_is_refused_before_anything_starts(options, message):
    with pytest.raises(InputError, match=message):
        plan_rig("quanser_mpc", **options)


PARAMETERS = """
/**:
  ros__parameters: {experiment: quanser_pi, speed: 5, simulation: {noise: 1 mm}}
/**/controller:
  ros__parameters: {controller: {type: mpc, horizon: 12}, qos_overrides: {/a/b1/command: {publisher: {depth: 3}}}}
a:
  "*/controller":
    ros__parameters: {controller.horizon: 14}
/b1/controller:
  ros__parameters: {controller.horizon: 0}
"""


def test_a_parameter_file_gives_what_the_arguments_leave_open(tmp_path):
    path = tmp_path / "parameters.yaml"
    path.write_text(PARAMETERS)
    plant, estimator, controller, _ = plan_rig(None, namespace="a/b1", parameter_file=path)
    assert plant.parameters["speed"] == 5 and plant.parameters["experiment"].endswith("quanser_pi.yaml")
    assert estimator.parameters["controller.horizon"] == controller.parameters["controller.horizon"] == 14
    depth = "qos_overrides./a/b1/command.publisher.depth"
    assert (controller.parameters[depth], depth in estimator.parameters) == (3, False)
    plant = plan_rig("quanser_mpc", {"controller.type": "lqi"}, namespace="a/b1", speed=2, parameter_file=path)[0]
    assert plant.parameters["speed"] == 2 and plant.parameters["experiment"].endswith("quanser_mpc.yaml")
    assert "controller.horizon" not in plant.parameters and plant.parameters["simulation.noise"] == "1 mm"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PARAMETERS, "parameters.yaml: controller.horizon: is 0"),
        ("controller: {horizon: 3}", 'is not under a node.s "ros__parameters"'),
        ("ros__parameters: {period: 2}", "must stand under a node's name"),
        ("{/**/simulator: {ros__parameters: {period: 2}}, /**/reference: {ros__parameters: {period: 3}}}", "differs"),
    ],
    ids=["value", "no mark", "no node", "two values"],
)
def test_a_mistake_in_a_parameter_file_is_blamed_on_it(tmp_path, text, message):
    (tmp_path / "parameters.yaml").write_text(text)
    with pytest.raises(InputError, match=message):
        plan_rig(None, namespace="b1", parameter_file=tmp_path / "parameters.yaml")


def test_each_host_gets_its_own_nodes_and_those_with_no_host():
    plans = {host: [spec.name for spec in plan_lab(load_lab(LAB), host)[0]] for host in ("pc2", "server")}
    desk = [f"/desk/{name}" for name in ("simulator", "estimator", "controller", "reference")]
    assert plans["pc2"] == ["/bench2/simulator", "/bench2/estimator", "/bench2/reference", *desk]
    assert plans["server"] == ["/bench2/controller", *desk]


def test_a_rig_with_bad_settings_is_left_out_and_the_others_stay(tmp_path):
    (tmp_path / "lab.yaml").write_text(
        "rigs: {a: {experiment: quanser_pi, set: {controller.lamda: 3}}, b: {experiment: quanser_pi}, "
        "c: {experiment: gone.yaml}}"
    )
    specs, faults = plan_lab(load_lab(tmp_path / "lab.yaml"), None, record=tmp_path)
    assert {spec.namespace for spec in specs} == {"/b"}
    assert specs[-1].parameters["folder"] == str(tmp_path / "b")
    assert [fault.key for fault in faults] == ["rigs.a", "rigs.c"]
    assert 'Did you mean "lambda"' in str(faults[0])


def test_planning_needs_no_ros_and_a_node_no_plotting():
    script = """
import sys
from tank_control.deployment.plan import plan_rig
plan = plan_rig("quanser_mpc")
assert "rclpy" not in sys.modules
from tank_control.deployment.executor_thread import create_node
from tank_control.ros.process import ros
with ros():
    nodes = [create_node(spec) for spec in plan]
assert not {"control", "matplotlib"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script], check=True)
