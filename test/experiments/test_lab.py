from pathlib import Path

import pytest

from tank_control import load_experiment
from tank_control.errors import InputError
from tank_control.experiments.lab import is_lab, load_lab
from tank_control.files.locations import shipped

FORMAT_1 = Path(__file__).parents[1] / "data" / "format1" / "lab_with_hosts.yaml"


def lab_of(folder, text):
    (folder / "lab.yaml").write_text(text)
    return load_lab(folder / "lab.yaml")


def test_a_lab_file_of_format_1_opens():
    lab = load_lab(FORMAT_1)
    assert (lab.namespaces, lab.hosts) == (["/bench1", "/bench2", "/desk"], ["pc1", "pc2", "server"])
    assert (lab.rigs["bench1"].plant, lab.changes_of("bench1")) == (
        "hardware",
        {"hardware.port": "/dev/serial/by-id/bench1"},
    )
    assert lab.changes_of("desk") == {"controller.lambda": "20 s", "duration": None}


@pytest.mark.parametrize("name", shipped("labs"))
def test_every_rig_of_a_shipped_lab_loads(name):
    lab = load_lab(name)
    assert is_lab(name) and not is_lab("quanser_mpc")
    for rig in lab.rigs:
        load_experiment(lab.experiment_of(rig), lab.changes_of(rig)).check()


def test_paths_are_relative_to_the_lab_file(tmp_path):
    (tmp_path / "trial.yaml").write_text("rig: quanser_single")
    (tmp_path / "worn.yaml").write_text(shipped("rigs")["quanser_single"].read_text())
    lab = lab_of(tmp_path, "rigs: {a: {experiment: trial.yaml, set: {simulation.true_rig: worn.yaml}}}")
    assert lab.experiment_of("a") == str(tmp_path / "trial.yaml")
    assert lab.changes_of("a") == {"simulation.true_rig": str(tmp_path / "worn.yaml")}


def test_with_no_host_given_the_pc_goes_by_its_own_name(tmp_path, monkeypatch):
    monkeypatch.setattr("socket.gethostname", lambda: "PC1.example.org")
    lab = lab_of(
        tmp_path, "rigs: {a: {experiment: x, host: pc1, hosts: {simulator: pc2}}, b: {experiment: x, host: pc2}}"
    )
    assert lab.nodes_on(None) == {"a": ["estimator", "controller", "reference"]}


def test_a_host_with_nothing_to_run_is_told_the_likely_name(tmp_path):
    with pytest.raises(InputError, match='has no host "sever". Did you mean "server"'):
        lab_of(tmp_path, "rigs: {a: {experiment: x, host: server}}").nodes_on("sever")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rigs: {}", "rigs: has 0 rigs"),
        ("rigs: [a]", "rigs: .*keys and values"),
        ("rigs: {a: {}}", "rigs.a.experiment: is missing"),
        ("rigs: {a: {experiment: x, hots: pc}}", "rigs.a.hots: .*Did you mean"),
        ("rigs: {a: {experiment: x, plant: real}}", "rigs.a.plant: .*simulator, hardware"),
        ("rigs: {a: {experiment: x, hosts: {controler: pc}}}", 'rigs.a.hosts.controler: .*"controller"'),
        ("rigs: {a: {experiment: x, hosts: {plant: p, hardware: q}}}", "names the plant twice"),
        ("rigs: {bench-1: {experiment: x}}", 'Try "bench_1"'),
        ("rigs: {1: {experiment: x}}", 'Try "rig1"'),
        ("rigs: {a: {experiment: x}, /a: {experiment: x}}", "not a namespace of its own"),
        ("rigs: {a: {experiment: x}, a: {experiment: y}}", "repeated"),
        ("format: 2\nrigs: {}", "newer release"),
        ("rig: quanser_single", "is an experiment"),
    ],
)
def test_a_bad_lab_file_is_refused_with_its_name_and_key(tmp_path, text, message):
    with pytest.raises(InputError, match=f"lab.yaml: .*{message}"):
        lab_of(tmp_path, text)
