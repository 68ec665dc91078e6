import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from support.disk import file_size_limit
from tank_control import InputError, RunError
from tank_control.analysis.figures import save
from tank_control.cli.main import main
from tank_control.files.kinds import marked_kind, text_kind
from tank_control.files.writing import reserve, write_text
from tank_control.results.folder import reserve_run

BAG = str(Path(__file__).parents[1] / "data/format1/bag")
SHORT = ["quanser_single_pi", "--set", "duration=5"]
NOTES = text_kind("a page of notes", "notes")
COMMANDS = {
    "simulate": ["simulate", *SHORT],
    "draws": ["simulate", *SHORT, "--draws", "1"],
    "compare": ["compare", *SHORT],
    "design": ["design", "quanser_single"],
    "replay": ["replay", BAG],
    "what_if": ["replay", BAG, "--set", "controller.type=manual"],
}


@pytest.mark.parametrize("words", COMMANDS.values(), ids=COMMANDS)
def test_a_command_may_replace_its_own_output_and_nothing_else(words, tmp_path, capsys):
    words = [*words, "--out", str(tmp_path)]
    assert main(words) == 0
    written = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for path, content in written.items():
        path.write_text("my own work")
        assert main(words) == 2
        assert "never overwritten" in capsys.readouterr().err
        assert path.read_text() == "my own work"
        path.write_bytes(content)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == written
    assert main(words) == 0


@pytest.mark.parametrize("ending", [".png", ".pdf", ".svg"])
def test_a_plot_is_told_from_one_of_another_subject_and_from_the_users_own(ending, tmp_path):
    path = tmp_path / f"plot{ending}"
    save(Figure(), path, "run plot")
    assert marked_kind("run plot").recognises(path) and not marked_kind("fit plot").recognises(path)
    Figure().savefig(path)
    assert not marked_kind("run plot").recognises(path)


def test_an_unmarked_plot_of_the_first_release_is_replaced(tmp_path):
    Figure(dpi=110).savefig(tmp_path / "run.png")
    assert marked_kind("run plot").recognises(tmp_path / "run.png")


def test_two_runs_never_share_a_folder_even_by_another_name(tmp_path, capsys):
    (tmp_path / "link").symlink_to(tmp_path / "out")
    with reserve_run(tmp_path / "out"):
        assert main(["simulate", *SHORT, "--out", str(tmp_path / "link")]) == 2
        assert "being written by another command" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_command_that_died_holds_nothing(tmp_path):
    dies = "import os, pathlib, sys; from tank_control.files.writing import reserve\n"
    dies += "with reserve({pathlib.Path(sys.argv[1]): None}): os._exit(7)"
    assert subprocess.run([sys.executable, "-c", dies, tmp_path / "a"], check=False).returncode == 7
    with reserve({tmp_path / "a": NOTES}):
        write_text(tmp_path / "a", "notes")
    assert [path.name for path in tmp_path.iterdir()] == ["a"]


def test_an_input_a_folder_and_a_path_through_a_file_are_refused(tmp_path):
    notes = tmp_path / "a"
    notes.write_text("notes")
    for path, message in ((notes, "one of the inputs"), (tmp_path, "is a folder"), (notes / "b", "not a folder")):
        with pytest.raises(InputError, match=message), reserve({path: NOTES}, inputs=[notes]):
            pass


def test_a_full_disk_leaves_the_earlier_file_and_no_half_one_and_shows_the_result(tmp_path):
    (tmp_path / "old").write_text("notes")
    for name in ("old", "new"):
        with file_size_limit(10), pytest.raises(RunError, match=r"File too large. Save this by hand:\ngain: 3.3e-6"):
            write_text(tmp_path / name, "gain: 3.3e-6", rescue=True)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"old": "notes"}


@pytest.mark.parametrize("duration", [120, 3000])
def test_on_a_full_disk_a_run_keeps_whole_rows_and_says_how_many(duration, tmp_path, capsys):
    (tmp_path / "summary.json").write_text('{"experiment": "earlier", "plant": "simulator", "steps": 9}')
    with file_size_limit(5000):
        assert main(["simulate", "quanser_manual", "--set", f"duration={duration}", "--out", str(tmp_path)]) == 1
    out, error = capsys.readouterr()
    rows = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1)
    assert f"run.csv cannot be written: File too large. It holds only the first {len(rows)} samples" in error
    assert 4700 < (tmp_path / "run.csv").stat().st_size <= 5000 and (tmp_path / "run.csv").read_text().endswith("\n")
    assert not out and [path.name for path in tmp_path.iterdir()] == ["run.csv"]
