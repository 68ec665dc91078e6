import json

import numpy as np
import pytest

from support.designs import varied
from support.synthetic_logs import columns_of, random_steps, write_csv
from tank_control import load_rig
from tank_control.cli.main import main
from tank_control.files.documents import dump_yaml

RIG = load_rig("quanser_single")
TRUTH = load_rig(varied("quanser_single", {"tanks.tank1.outlet": 2.1e-5}))
PNG = b"\x89PNG"


@pytest.fixture(autouse=True)
def _log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    time, level, pump = columns_of(TRUTH, random_steps(RIG, 160, 40, 0), noise=5e-4).values()
    write_csv(tmp_path / "log.csv", {"Time (ms)": 1000 * time, "T1 (cm)": 100 * level, "P1 [V]": pump, "b": pump[::-1]})


def identify(*words, rig="quanser_single"):
    return main(["identify", "log.csv", "--rig", rig, *words])


def test_a_fit_says_how_it_read_and_writes_a_rig_that_passes_the_check(tmp_path, capsys):
    assert identify("--check") == 1
    assert "The match is poor" in capsys.readouterr().out
    assert identify("--out", "new/fitted.yaml", "--validate", "log.csv") == 0
    text = capsys.readouterr().out
    for part in ('tank1: column "T1 (cm)", in cm', "tanks.tank1.outlet", "+-", "held out", "validation", "fit is good"):
        assert part in text
    assert load_rig("new/fitted.yaml").parameters.outlet[0] == pytest.approx(2.1e-5, rel=0.01)
    assert (tmp_path / "new/fitted.png").read_bytes().startswith(PNG)
    assert identify("--check", "--plot", "check.png", rig="new/fitted.yaml") == 0
    assert (tmp_path / "check.png").read_bytes().startswith(PNG)


def test_a_second_fit_replaces_the_first_and_a_window_spares_the_validation(capsys):
    for end in ("2min", "100"):
        assert identify("--out", "fitted.yaml", "--to", end, "--validate", "log.csv", "--starts", "1") == 0
    text = capsys.readouterr().out
    assert "121 samples" in text and "101 samples" in text and "160 samples" in text


@pytest.mark.parametrize(
    ("flag", "key", "words"), [("--relay", "loops", "ultimate gain"), ("--frequency", "responses", "rad/s")]
)
def test_a_swinging_input_gives_text_json_and_a_plot(tmp_path, capsys, flag, key, words):
    write_csv(
        tmp_path / "log.csv", columns_of(RIG, 9.26 + np.sign(np.sin((np.arange(200)[:, None] + 0.5) * np.pi / 10)))
    )
    assert identify(flag, "--json", "--plot", "plot.svg") == 0
    assert json.loads(capsys.readouterr().out)[key][0]["output"] == "tank1"
    assert identify(flag) == 0
    assert words in capsys.readouterr().out


def test_a_poor_fit_is_called_poor_in_the_json_the_file_and_the_exit_status(tmp_path, capsys):
    assert identify("--out", "fitted.yaml", "--map", "pump1=b", "--json", "--fix", "gain", "--starts", "1") == 1
    values = json.loads(capsys.readouterr().out)
    assert values["verdict"] == "poor" and "pumps.pump1.gain" not in values["parameters"]
    assert "# The fit is poor" in (tmp_path / "fitted.yaml").read_text()
    assert load_rig("fitted.yaml").parameters.gain[0] == 3.3e-6


def test_a_step_gives_a_pi(tmp_path, capsys):
    inputs = np.where(np.arange(120) < 10, 9.2606, 9.4)[:, None]
    write_csv(tmp_path / "log.csv", columns_of(RIG, inputs))
    assert identify("--step", "--lambda", "5 s", "--json", "--plot", "step.png") == 0
    (step,) = json.loads(capsys.readouterr().out)["steps"]
    assert step["kp"] == pytest.approx(15.2335 / (0.032395 * 5), rel=0.02)  # the linear model at 15 cm
    assert identify("--step") == 0
    assert "PI for lambda" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--out log.csv", "--out: is the rig file to write"),
        ("--out rig.yaml", "never overwritten"),
        ("--out bench.yaml", "is not a rig file, so it is never overwritten"),
        ("--out photo.yaml", "photo.png: is not a plot"),
        ("--check --plot photo.png", "photo.png: is not a plot"),
        ("--check --from 500", "leave 0 rows"),
        ("--relay", "no relay oscillation"),
        ("--out .", "is a folder"),
        ("--out log.csv/x.yaml", "cannot be written"),
        ("--out x.yaml --validate missing.csv", "missing.csv: cannot be read"),
        ("--out x.yaml --fix *", "leaves nothing to fit"),
        ("--out x.yaml --hold-out 25", "--hold-out: is 25"),
        ("--out x.yaml --starts 0", "--starts: is 0"),
        ("--check --fix gain", "--fix: only has a meaning with --out"),
        ("--check --map T1", "must be NAME=VALUE"),
        ("--check --scale tank1=nan", "--scale"),
        ("--check --period 0", "--period is 0"),
        ("--check --start-samples 500", "no readings left"),
        ("--check --plot x.doc", "--plot: must end in"),
        ("--step --lambda -1", "--lambda: is -1"),
    ],
)
def test_bad_flags_exit_with_2_and_lose_nothing(tmp_path, capsys, words, cause):
    (tmp_path / "rig.yaml").write_text(dump_yaml(RIG.as_dict()))
    (tmp_path / "bench.yaml").write_text("rig: quanser_single\ncontroller: pi\n")
    (tmp_path / "photo.png").write_bytes(PNG + b"a photo of the bench")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert identify(*words.split(), rig="rig.yaml") == 2
    assert cause in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
