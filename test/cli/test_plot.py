import numpy as np
import pytest

from tank_control import plot, simulate
from tank_control.analysis.charts import PANELS, chart
from tank_control.cli.main import main

LEAK = {"duration": 60, "simulation": {"noise": 3e-4, "disturbances": [{"at": 30, "into": "tank1", "flow": -2e-6}]}}


@pytest.fixture(scope="module")
def run():
    return simulate("quanser_mpc", LEAK)


@pytest.mark.parametrize(("ending", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_the_ending_chooses_the_format_and_only_a_figure_is_replaced(tmp_path, ending, start):
    out = tmp_path / f"figure.{ending}"
    words = ["plot", "chalmers_lqr", "--set", "duration=5", "--panels", "levels", "--out", str(out)]
    assert main(words) == main(words) == 0
    assert out.read_bytes().startswith(start)
    out.write_text("my report")
    assert main(words) == 2 and out.read_text() == "my report"


@pytest.mark.parametrize("count", [1, 2])
def test_every_line_has_a_legend_entry(run, count):
    for axes in plot([run] * count, panels=["levels", "disturbances", "path"]).axes:
        entries = [text.get_text() for text in axes.get_legend().get_texts()]
        assert axes.get_lines() and all(line.get_label() in entries for line in axes.get_lines())


def test_each_panel_shows_its_columns_in_the_window(run):
    panels = chart({"run": run}, PANELS, start=20, end=40)
    lines = {(panel.y_label, line.label): line for panel in panels for line in panel.lines}
    rows = slice(20, 41)
    assert lines["Error (mm)", "tank1"].x.tolist() == list(range(20, 41))
    assert np.allclose(lines["Error (mm)", "tank1"].y, 1000 * (run["true.tank1"] - run["reference.tank1"])[rows])
    assert np.allclose(lines["Level (cm)", "tank3, estimated"].y, 100 * run["estimate.tank3"][rows])
    assert lines["Disturbance (mL/s)", "tank1, true"].y[[0, -1]] == pytest.approx([0, -2])
    assert np.allclose(lines["Output disturbance (mm)", "tank1, estimated"].y, 1000 * run["disturbance.tank1"][rows])
    assert np.allclose(lines["tank2 (cm)", "run"].x, 100 * run["true.tank1"][rows])
    assert [(mark.label, mark.places) for mark in panels[0].marks] == [("load starts", [30])]


def test_a_limit_is_drawn_when_it_is_near_or_asked_for(run):
    def limits(result, which):
        return {limit.label: limit.places[0] for limit in chart({"": result}, ["levels"], limits=which)[0].limits}

    assert limits(run, "near") == {}
    assert limits(run, "all").items() >= {"max": 25, "top": 30}.items()
    assert limits(simulate("quanser_mpc_level_limit"), "near")["max"] == 25


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--panels", "level"], 'Did you mean "levels"'),
        (["--panels", "path"], "two controlled levels"),
        (["--from", "2 min"], "runs from 0 to 5 s"),
        (["--to", "soon"], "--to"),
        (["--overlay"], "needs a recorded run"),
        (["--label", "a", "--label", "b"], "once for each"),
        (["--out", "figure.doc"], "must end in"),
    ],
)
def test_bad_input_exits_with_2(tmp_path, capsys, words, message):
    assert main(["plot", "quanser_single_pi", "--set", "duration=5", "--out", str(tmp_path / "a.png"), *words]) == 2
    assert message in capsys.readouterr().err and not list(tmp_path.iterdir())
