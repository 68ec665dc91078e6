"""Draws on executors that are not our own, and on a real Dask cluster on loopback."""

import json
import socket
import subprocess
import sys
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import fields

import numpy as np
import pytest
from distributed import Client, LocalCluster

from tank_control import Controller, InputError, RunError, load_experiment, simulate_draws
from tank_control.cli.main import main
from tank_control.loop.platform import describe_platform
from tank_control.simulation import cluster, workers

SHORT = {"period": 1, "duration": 30, "simulation.uncertainty.outlets": 0.1, "simulation.noise": 0.001}
STUDENT = """
import os, signal
from pathlib import Path
from helper import GAIN
from tank_control import Controller, ControllerSettings, setting

class Settings(ControllerSettings):
    trap: str = setting("", "The first process to find this file removes it, and is killed.")

class Integral(Controller):
    Settings = Settings
    def step(self, estimate, reference):
        if estimate.step == 20 and self.settings.trap:
            try:
                Path(self.settings.trap).unlink()
                os.kill(os.getpid(), signal.SIGKILL)
            except FileNotFoundError:
                pass
        return estimate.applied + GAIN * (reference.value - self.outputs(estimate))
"""


def assert_same(one, other):
    for field in fields(one.scores):
        np.testing.assert_array_equal(getattr(one.scores, field.name), getattr(other.scores, field.name))
    for name in ("low", "high", "paths"):
        np.testing.assert_array_equal(getattr(one.envelope, name), getattr(other.envelope, name))
    assert one.summary == other.summary


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, **options) as local, Client(local) as client:
        # With no nanny, a worker that is killed stays dead.
        flags = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--nthreads", "1", "--no-nanny"]
        command = [sys.executable, "-m", "dask", "worker", local.scheduler_address, *flags]
        processes = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2)
            yield client
        finally:
            for process in processes:
                process.kill()
                process.wait()


@pytest.fixture
def student(tmp_path):
    (tmp_path / "student.py").write_text(STUDENT)
    (tmp_path / "helper.py").write_text("GAIN = 2.0")
    (tmp_path / "design.yaml").write_text("rig: quanser_single\ncontroller: student:Integral")
    return tmp_path / "design.yaml"


@pytest.mark.parametrize(("controller", "draws"), [("pi", 40), ("nonlinear_mpc", 4)])
def test_threads_give_the_bits_of_one_core_and_the_executor_stays_open(controller, draws):
    experiment = load_experiment("quanser_pi", SHORT | {"controller": controller})
    heard = []
    with ThreadPoolExecutor(3) as executor:
        shared = simulate_draws(experiment, draws, executor=executor, progress=heard.append)
        assert executor.submit(abs, -1).result() == 1
    assert_same(shared, simulate_draws(experiment, draws))
    assert heard == sorted(heard) and heard[-1] == draws


def test_a_cluster_runs_a_users_controller_without_its_files_and_loses_nothing_with_a_worker(client, student):
    trap = student.with_name("trap")
    experiment = load_experiment(student, SHORT | {"controller.trap": str(trap)})
    alone = simulate_draws(experiment, 12)
    for file in student.parent.glob("*.py"):
        file.unlink()
    trap.touch()
    heard = []
    assert_same(simulate_draws(experiment, 12, executor=client, progress=heard.append), alone)
    assert heard == sorted(heard) and any(0 < done < 12 for done in heard) and heard[-1] == 12
    assert not trap.exists() and len(client.nthreads()) == 1


def test_the_command_writes_the_files_of_one_core(client, tmp_path):
    changes = [f"--set={key}={value}" for key, value in SHORT.items()]
    words = ["simulate", "quanser_single_pi", *changes, "--draws", "40", "--out"]
    assert main([*words, str(tmp_path / "one"), "--workers", "1"]) == 0
    assert main([*words, str(tmp_path / "many"), "--cluster", client.scheduler.address]) == 0
    for name in ("draws.csv", "draws.json"):
        assert (tmp_path / "one" / name).read_bytes() == (tmp_path / "many" / name).read_bytes()
    assert json.loads((tmp_path / "many" / "draws.json").read_text())["draws"] == 40


def test_a_class_that_no_process_can_import_runs_on_a_cluster_and_is_refused_for_a_pool(client):
    class Local(Controller):
        def step(self, estimate, reference):
            return estimate.applied + reference.value - self.outputs(estimate)

    experiment = load_experiment("quanser_single_pi", SHORT | {"controller": Local})
    assert_same(simulate_draws(experiment, 2, executor=client), simulate_draws(experiment, 2))
    with pytest.raises(InputError, match="cannot import the class Local"):
        simulate_draws(experiment, 2, workers=2)


def test_an_error_in_a_users_controller_reaches_the_caller(client, student):
    student.with_name("helper.py").write_text("GAIN = None")
    with pytest.raises(TypeError, match="NoneType"):
        simulate_draws(student, 3, SHORT, executor=client.get_executor())


def test_a_cluster_that_cannot_be_used_is_reported(capsys, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_TIMEOUT", 0.2)
    words = ["simulate", "quanser_pi", "--cluster"]
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        cases = [
            ([address, "--draws", "2"], 1, "No Dask scheduler could be reached"),
            (["", "--draws", "2"], 2, "--cluster: is empty"),
            (["ftp://127.0.0.1", "--draws", "2"], 2, "is not an address"),
            ([address], 2, "needs --draws"),
            ([address, "--draws", "2", "--workers", "2"], 2, "Leave one out"),
        ]
        for rest, status, message in cases:
            assert main([*words, *rest]) == status
            assert message in capsys.readouterr().err
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert main([*words, address, "--draws", "2"]) == 1
        assert "tank_control[cluster]" in capsys.readouterr().err


def test_work_that_an_executor_drops_is_an_error_and_no_hang():
    class Dropping(Executor):
        def submit(self, function):
            future = Future()
            future.cancel()
            return future

    with pytest.raises(RunError, match="dropped some of the work"):
        simulate_draws("quanser_pi", 2, SHORT, executor=Dropping())
    with pytest.raises(InputError, match="executor: must be"):
        simulate_draws("quanser_pi", 2, SHORT, executor="tcp://127.0.0.1:8786")


def test_workers_with_other_libraries_are_warned_of_and_another_release_is_refused(monkeypatch, caplog):
    class Elsewhere(Executor):
        def __init__(self, **unlike):
            self.platform = describe_platform() | unlike

        def submit(self, function):
            future = Future()
            with monkeypatch.context() as there:
                there.setattr(workers, "describe_platform", lambda: self.platform)
                future.set_result(function())
            return future

    simulate_draws("quanser_pi", 2, SHORT, executor=Elsewhere(numpy="1.0"))
    assert "differ from this machine in: numpy." in caplog.text
    with pytest.raises(RunError, match="a worker has tank_control 0.9"):
        simulate_draws("quanser_pi", 2, SHORT, executor=Elsewhere(tank_control="0.9"))
