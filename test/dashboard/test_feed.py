import json
import xml.etree.ElementTree as ET
from dataclasses import replace

import numpy as np
import pytest

from support.random_rigs import random_rig
from tank_control import load_experiment
from tank_control.dashboard.charts import charts
from tank_control.dashboard.drawing import Drawing, places
from tank_control.dashboard.feed import ROWS, Feed
from tank_control.files.locations import shipped
from tank_control.simulation.offline import OfflineLoop


def fed(experiment, steps):
    feed, loop = Feed(), OfflineLoop(experiment := load_experiment(experiment))
    feed.take_settings("simulator", experiment.to_json(), "{}")
    for _ in range(steps):
        sample = loop.step()
        for signal in (sample.estimate, sample.measurement, sample.command, sample.reference):
            feed.take_signal(signal)
    return feed, sample


@pytest.mark.parametrize("rig", [*shipped("rigs"), *range(8)])
def test_any_rig_is_drawn_with_each_part_in_a_place_of_its_own(rig):
    feed, _ = fed({"rig": rig if isinstance(rig, str) else random_rig(rig)}, 2)
    picture = ET.fromstring(Drawing(feed.rig).svg(feed.now(), feed.leaks()))
    tanks = [(part.get("x"), part.get("y")) for part in picture.findall("rect[@class='inside']")]
    assert len(set(tanks)) == len(feed.rig.states)
    assert len(picture.findall("circle")) == len(feed.rig.inputs)
    assert len(picture.findall("rect[@class='estimated']")) == len(feed.rig.states) - len(feed.rig.sensors)
    json.dumps(charts(feed), allow_nan=False)


def test_a_tank_stands_above_the_one_that_it_drains_into():
    assert places([-1, -1, 0, 0, 2]) == [(0, 0), (2, 0), (0, 1), (1, 1), (0, 2)]


def test_the_history_is_bounded_and_a_new_run_clears_it():
    feed, sample = fed({"rig": "quanser_single"}, ROWS + 50)
    header, rows = feed.table()
    assert rows[:, 0].tolist() == list(range(50, ROWS + 50))
    assert np.isfinite(rows).all() and header[1] == "measured.tank1"
    feed.take_signal(replace(sample.measurement, run=1, step=0))
    assert len(feed.table()[1]) == 1


def test_messages_that_do_not_fit_the_rig_show_as_unknown():
    feed, sample = fed("quanser_mpc", 3)
    feed.take_signal(replace(sample.measurement, step=3, values=np.array([np.inf]), applied=np.zeros(5)))
    feed.take_signal(replace(sample.estimate, step=3, state=np.full(4, np.nan), disturbance=np.zeros(7)))
    feed.take_signal(replace(sample.command, step=3, prediction=np.zeros(3)))
    assert Drawing(feed.rig).svg(feed.now(), feed.leaks()).count(">no reading</text>") == 4
    assert charts(feed)["levels"]["series"][0]["data"][-1][1] is None


@pytest.mark.parametrize("text", ["", "[]", '{"rig": "/some/file.yaml"}', '{"format": 2}'])
def test_settings_that_cannot_be_read_are_reported(text):
    feed = Feed()
    feed.take_settings("controller", text, "{}")
    assert feed.rig is None and "cannot be read" in feed.problem
