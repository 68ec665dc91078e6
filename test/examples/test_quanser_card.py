"""The example's calls, against a stand-in that takes the arguments which the vendor's examples pass."""

import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from support.desk import poll_until
from tank_control.errors import InputError
from tank_control.experiments.loading import load_experiment
from tank_control.hardware.calibration.dialogue import reading
from tank_control.hardware.wiring import Wiring, port_of

EXAMPLE = Path(__file__).parents[2] / "examples" / "quanser_card.yaml"


class Card:
    def open(self, board_type, board_identifier):
        self.opened = board_type, board_identifier

    def read_analog(self, channels, count, buffer):
        assert (channels.typecode, buffer.typecode, list(channels), count) == ("i", "d", [0], 1)
        buffer[0] = 2.0

    def write_analog(self, channels, count, buffer):
        assert (channels.typecode, buffer.typecode, list(channels), count) == ("i", "d", [0], 1)
        self.volts = buffer[0]

    def close(self):
        self.opened = None


def wiring():
    experiment = load_experiment(EXAMPLE, {"hardware.answer_timeout": 5})
    return Wiring(experiment.rig, experiment.hardware, port_of(experiment, None))


def test_levels_and_inputs_cross_the_card_in_its_volts(monkeypatch, caplog):
    card = Card()
    monkeypatch.setitem(sys.modules, "quanser.hardware", SimpleNamespace(HIL=lambda: card))
    bench = wiring()
    bench.connect()
    assert card.opened == ("q2_usb", "0")
    assert "the pumps will stay on" in caplog.text
    assert bench.sensors.levels(reading(bench.link)) == pytest.approx([0.122])
    bench.link.outputs, _ = bench.pumps.command(np.array([12.0]))
    poll_until(bench.link, lambda: card.volts == 4)
    bench.close()
    assert (card.volts, card.opened) == (0, None)


def test_without_the_vendors_package_the_error_names_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "quanser.hardware", None)
    with pytest.raises(InputError, match="quanser.hardware"):
        wiring().connect()
