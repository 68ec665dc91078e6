import json
import re
from html.parser import HTMLParser

import matplotlib.image
import numpy as np
import pytest

from support.designs import varied
from support.random_rigs import random_rig
from support.reference_values import assert_lab
from tank_control.cli.main import main
from tank_control.controllers import CONTROLLERS
from tank_control.files.locations import shipped


def as_json(capsys, *words):
    assert main(["design", *map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def saved(folder, document):
    (folder / "mine.yaml").write_text(json.dumps(document))
    return str(folder / "mine.yaml")


@pytest.mark.parametrize(
    ("group", "rig"), [("quadruple", "quanser_quadruple"), ("quadruple_nonminimum_phase", "quanser_quadruple_nmp")]
)
def test_json_has_the_fixed_keys_with_the_course_values(capsys, group, rig):
    found = as_json(capsys, rig)
    for key in ("A", "B", "dc_gain"):
        assert_lab(group, key, found[key])
    assert_lab(group, "h0", found["equilibrium"]["state"])
    assert_lab(group, "u0", found["equilibrium"]["input"])
    assert_lab(group, "rga11", found["rga"][0][0])
    assert_lab(group, "T", found["time_constants"])
    assert_lab(group, "zeros", [real for real, _ in found["zeros"]])
    np.testing.assert_allclose(found["poles"], [[pole, 0] for pole in sorted(np.diag(found["A"]))])
    assert found["C"] == [[1, 0, 0, 0], [0, 1, 0, 0]]
    assert found["minimum_phase"] is (group == "quadruple")
    assert found["controllable"] and found["observable"] and "controller" not in found


@pytest.mark.parametrize("kind", CONTROLLERS.names)
def test_every_type_of_controller_is_reported(capsys, kind):
    name = next(
        name for name, path in shipped("experiments").items() if re.search(rf"type: {kind}\b", path.read_text())
    )
    assert main(["design", name]) == 0
    text = capsys.readouterr().out
    assert f"Controller: {kind}" in text
    assert ("peak |S|" in text) != ("no linear form" in text)


def test_a_rig_takes_a_controller_and_changes_from_flags(capsys):
    found = as_json(capsys, "quanser_single", "--set", "controller.type=pi", "--set", "rig.controlled.tank1=3.75 cm")
    assert found["time_constants"] == pytest.approx([15.2335 / 2], rel=1e-5)
    assert found["closed_loop"]["stable"]


def test_what_is_infinite_or_undefined_is_null(capsys, tmp_path):
    found = as_json(capsys, saved(tmp_path, varied("quanser_single", {"tanks.tank1.outlet": 0})))
    assert (found["dc_gain"], found["time_constants"], found["poles"]) == ([[None]], [None], [[0, 0]])
    found = as_json(capsys, "quanser_coupled", "--set", "rig.controlled.tank1=15 cm")
    assert found["rga"] is None and not found["independent_outputs"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["quanser_quadrupel"], 'Did you mean "quanser_quadruple"'),
        (["quanser_quadruple", "--set", "rig.controlled.tank1=1 cm"], "pump1 would need -"),
        (["quanser_single", "--set", "tanks.tank1.area=1"], 'Did you mean "rig.tanks.tank1.area"'),
        (["quanser_quadruple_nmp", "--set", "controller.type=dynamic_decoupler"], "right-half-plane zero"),
        (["quanser_single", "--out", __file__], "it is a file, not a folder"),
    ],
)
def test_bad_input_exits_with_2(capsys, words, message):
    assert main(["design", *words]) == 2
    assert message in capsys.readouterr().err


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_the_report_has_its_plots_and_shows_names_as_text(capsys, tmp_path):
    name = "<b>$x^$ & co"
    rig = json.loads(json.dumps(varied("chalmers_double", {})).replace("tank1", name))
    printed = as_json(capsys, saved(tmp_path, {"rig": rig, "controller": "lqi"}), "--out", tmp_path / "out")
    page = Page(tmp_path / "out" / "report.html")
    plots = "step bode nyquist sensitivity singular_values pole_zero root_locus reachable"
    images = [attributes["src"] for tag, attributes in page.tags if tag == "img"]
    assert images == [f"{name}.png" for name in plots.split()]
    assert all(matplotlib.image.imread(tmp_path / "out" / image).std() > 0.02 for image in images)
    assert name in page.text and "b" not in dict(page.tags)
    assert json.loads((tmp_path / "out" / "design.json").read_text()) == printed


@pytest.mark.parametrize("seed", [0, 15, 23])
def test_the_operating_point_of_any_network_lies_in_its_ranges(capsys, tmp_path, seed):
    rig = random_rig(seed)
    reachable = as_json(capsys, saved(tmp_path, rig))["reachable"]
    for low, level, high in zip(reachable["lowest"], rig["controlled"].values(), reachable["highest"], strict=True):
        assert low < level < high


def test_a_controller_that_needs_no_operating_point_is_analysed_at_the_nearest(capsys):
    flags = ["--set", "rig.pumps.pump1.max=8", "--set", "controller.type=manual"]
    found = as_json(capsys, "quanser_single", *flags)
    assert found["equilibrium"]["state"] == pytest.approx([(8 / 23.9108723) ** 2])
    assert "cannot be held" in found["warnings"][0]
