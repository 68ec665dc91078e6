"""The files in data/format1 stand for those that people have. They are never made again: the code must follow them."""

from pathlib import Path

import numpy as np
import pytest

from tank_control.experiments.lab import load_lab
from tank_control.experiments.loading import load_experiment
from tank_control.plants.loading import load_rig
from tank_control.recording.bags.bag import Bag
from tank_control.recording.replay.verify import verify
from tank_control.simulation.offline import simulate

FORMAT1 = Path(__file__).parents[1] / "data" / "format1"


def test_the_rig_file_opens():
    rig = load_rig(FORMAT1 / "rig.yaml")
    # At rest the lower tank passes all that the pump gives: gain u = outlet sqrt(2 g h).
    assert rig.operating_point.input[0] == pytest.approx(0.17814e-4 * (2 * 9.81 * 0.1) ** 0.5 / 3.3e-6, rel=1e-3)


def test_the_experiment_file_opens_and_runs():
    experiment = load_experiment(FORMAT1 / "experiment.yaml").check()
    assert experiment.hardware.protocol == "modbus"
    assert simulate(experiment).reference[[0, 40], 0].tolist() == pytest.approx([0.10, 0.12])


def test_the_lab_file_opens():
    lab = load_lab(FORMAT1 / "lab.yaml")
    assert [(rig.plant, rig.host_of("controller")) for rig in lab.rigs.values()] == [
        ("hardware", "pc1"),
        ("simulator", "server"),
    ]


def test_the_bag_replays_through_its_retuning_set_point_and_stop():
    verdict = verify(Bag(FORMAT1 / "bag"))
    assert (verdict.outcome, verdict.verified) == ("match", 123)


def test_the_bag_exports_as_it_did(tankctl, tmp_path):
    assert tankctl("export", FORMAT1 / "bag", "--out", tmp_path)[0] == 0
    new, old = ((folder / "run.csv").read_text().splitlines() for folder in (tmp_path, FORMAT1))
    assert all(line.startswith(f"{start},") for line, start in zip(new, old, strict=True))  # columns are only added


@pytest.mark.parametrize("name", ["tanks", "heaters", "equations"])
def test_each_further_kind_of_rig_runs_as_it_did_and_its_bag_replays(name):
    folder = FORMAT1 / "more_rigs"
    stored = np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True, deletechars="")
    result = simulate(folder / f"{name}.yaml")
    for column in stored.dtype.names:
        if column.startswith(("true.", "input.")):
            np.testing.assert_allclose(result[column], stored[column], rtol=1e-5)
    verdict = verify(Bag(folder / name), tolerance=1e-6)
    assert (verdict.outcome, verdict.verified) == ("match", 21)
