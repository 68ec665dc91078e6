"""The picture of a rig, read back from its SVG."""

import json
import math
import re
import xml.etree.ElementTree as ET

import numpy as np
import pytest

from support.feeds import fed
from support.random_rigs import random_rig
from tank_control import load_rig
from tank_control.dashboard.charts import charts
from tank_control.dashboard.drawing.layout import SIZE, places
from tank_control.dashboard.drawing.picture import Drawing
from tank_control.files.locations import shipped

EVERY_PART = {
    "tanks": {
        "cone": {"shape": {"type": "cone", "bottom_diameter": 0, "top_diameter": 0.3}, "outlet": 2.5e-5, "height": 0.6},
        "ball": {"shape": {"type": "sphere", "diameter": 0.5}, "outlet": 1e-5, "height": 0.48},
        "drum": {
            "shape": {"type": "horizontal_cylinder", "diameter": 0.5, "length": 0.8},
            "outlet": 0,
            "height": 0.48,
            "inflow": "0.1 L/s",
        },
        "step": {"shape": {"type": "table", "levels": [0, 0.35], "areas": [0.004, 0.016]}, "outlet": 0, "height": 0.35},
    },
    "pipes": [{"between": ["cone", "ball"], "orifice": "0.23 cm^2", "above": 0.3}],
    "pumps": {
        "feed": {"gain": 1e-5, "max": 22, "time_constant": 2, "feeds": "cone"},
        "lift": {"gain": 3.3e-6, "max": 22, "from": "ball", "feeds": "step"},
    },
    "valves": {
        "drain": {"from": "drum", "orifice": "1 cm^2"},
        "link": {"from": "step", "to": "drum", "orifice": "0.5 cm^2"},
    },
    "controlled": {"cone": 0.4, "ball": 0.2, "drum": 0.25, "step": 0.15},
}


def picture_of(rig, state, inputs, failed_sensors=()):
    rig = load_rig(rig)
    state = np.array(state, dtype=float)
    now = {
        "measured": state[rig.sensor_index],
        "estimate": state,
        "reference": np.full(len(rig.outputs), np.nan),
        "input": np.array(inputs, dtype=float),
    }
    return ET.fromstring(Drawing(rig).svg(now, None, failed_sensors))


def parts(picture, style):
    return [part for part in picture if style in part.get("class", "").split()]


def texts(picture, style):
    return [part.text for part in parts(picture, style)]


def corners(path):
    return np.array(re.findall(r"[ML](\S+) ([\d.]+)", path.get("d")), dtype=float)


@pytest.mark.parametrize("rig", [*shipped("rigs"), *range(8), "every part"])
def test_any_rig_is_drawn_with_each_part_in_a_place_of_its_own(rig):
    document = EVERY_PART if rig == "every part" else rig if isinstance(rig, str) else random_rig(rig)
    feed, _ = fed({"rig": document}, 2)
    rig = feed.rig
    picture = ET.fromstring(Drawing(rig).svg(feed.now(), feed.leaks()))
    vessels = len(rig.states) - len(rig.lag_states)
    centres = {tuple(corners(part).mean(axis=0).round() // SIZE) for part in parts(picture, "inside")}
    assert len(centres) == vessels
    assert len(parts(picture, "estimated")) == vessels - len(rig.sensors)
    for kind in set(rig.input_kinds):
        assert len(parts(picture, kind)) == rig.input_kinds.count(kind)
    json.dumps(charts(feed), allow_nan=False)


def test_a_tank_stands_above_the_one_that_it_drains_into():
    assert places([None, None, 0, 0, 2], [0, 1, 2, 3, 4]) == [(0, 0), (2, 0), (0, 1), (1, 1), (0, 2)]


def test_piped_tanks_stand_in_the_order_of_their_pipes():
    names = parts(picture_of("dts200", [0.4, 0.2, 0.3], [0, 0]), "name")
    assert [name.text for name in sorted(names, key=lambda name: float(name.get("x")))] == ["tank1", "tank3", "tank2"]


def test_the_water_has_the_shape_of_its_tank():
    waters = parts(picture_of(EVERY_PART, [0.15, 0.1, 0.05, 0.175, 0], [0, 0, 0, 0]), "measured")
    surfaces = [(corners(water)[-1, 0] - corners(water)[0, 0]) / SIZE for water in waters]
    chords = [2 * math.sqrt(level * (0.5 - level)) / 0.5 for level in (0.1, 0.05)]
    np.testing.assert_allclose(surfaces, [0.15 / 0.6, *chords, 0.010 / 0.016], atol=0.01)


def test_a_valve_shows_its_opening_and_its_flow_by_torricelli():
    picture = picture_of("multitank", [0.2, 0.1, 0.1], [0, 50, 0, 100])
    assert [valve.get("class") for valve in parts(picture, "valve")] == ["valve open", "valve", "valve open"]
    flows = [1e6 * share * 0.5e-4 * math.sqrt(2 * 9.81 * level) for share, level in ((0.5, 0.2), (0, 0.1), (1, 0.1))]
    assert texts(picture, "drained") == [f"{flow:.1f} mL/s" for flow in flows]
    assert len(parts(picture, "flow")) == 2


def test_a_pump_shows_the_flow_of_its_curve_and_rests_in_its_dead_zone():
    assert "75.0 % → 90.0 mL/s" in texts(picture_of("conical_tank", [0.3], [75]), "note")
    assert not parts(picture_of("conical_tank", [0.3], [15]), "running")


def test_a_heater_shows_its_power():
    picture = picture_of("tclab", [50, 30, 45, 30], [100, 0])
    assert [heater.get("class") for heater in parts(picture, "heater")] == ["heater running", "heater"]
    assert "100.0 % → 3.497 W" in texts(picture, "note")


def test_a_rig_of_equations_shows_each_state_in_its_own_unit():
    assert texts(picture_of("stirred_reactor", [0.5, 350], [300]), "reading") == ["≈ 0.5 mol/L", "350 K"]


def test_a_failed_sensor_is_marked_and_no_flow_is_worked_out_from_it():
    picture = picture_of("quanser_coupled", [0.1, 0.1], [5], failed_sensors=["tank1"])
    assert texts(picture, "reading") == ["sensor failed", "10.0 cm"]
    assert len(texts(picture, "drained")) == 1


def test_what_is_not_known_is_not_drawn():
    picture = picture_of("multitank", [np.inf, np.nan, np.nan], [np.nan] * 4)
    assert texts(picture, "reading")[1:] == ["no reading"] * 2
    assert not parts(picture, "flow") and "nan" not in ET.tostring(picture, "unicode")
