"""A user's `Device`, on its real threads."""

import doctest
import threading

import pytest

from support.desk import QUICK_RIG, poll_until
from tank_control import Device
from tank_control.errors import InputError
from tank_control.experiments.loading import change, load_experiment
from tank_control.files.documents import dump_yaml
from tank_control.hardware import device as device_module
from tank_control.hardware import link as link_module
from tank_control.hardware.calibration.dialogue import idle, reading
from tank_control.hardware.ports.device_port import DevicePort
from tank_control.hardware.wiring import Wiring, port_of


class Card(Device):
    """The next call of a method in `blocking` waits for `free`. Every call of one in `raising` fails."""

    def __init__(self):
        self.volts, self.calls = {0: 9.0, 1: 9.0}, []
        self.blocking, self.raising = set(), set()
        self.blocked, self.free = threading.Event(), threading.Event()
        self.readings = [0.1, 0.2]

    def _enter(self, method):
        self.calls.append(method)
        if method in self.raising:
            raise OSError("the card has gone")
        if method in self.blocking:
            self.blocking.remove(method)
            self.blocked.set()
            self.free.wait()

    def open(self):
        self._enter("open")

    def read(self, channels):
        self._enter("read")
        return self.readings

    def write(self, channels, values):
        self._enter("write")
        self.volts.update(zip(channels, values, strict=True))

    def close(self):
        self._enter("close")


def link_to(card, answer_timeout=5):
    hardware = {"protocol": "my_card:Card", "answer_timeout": answer_timeout}
    experiment = load_experiment({"rig": QUICK_RIG, "hardware": hardware})
    return Wiring(experiment.rig, experiment.hardware, DevicePort("my_card:Card", card)).link


@pytest.fixture
def card():
    card = Card()
    yield card
    card.free.set()


@pytest.fixture
def link(card):
    link = link_to(card)
    link.connect()
    assert card.volts == {0: 0, 1: 0}
    link.outputs = (3.5, 4.0)
    poll_until(link, lambda: link.acting == (3.5, 4.0))
    return link


def test_it_is_opened_driven_read_and_closed_with_the_pumps_off(card, link):
    assert (card.volts, reading(link)) == ({0: 3.5, 1: 4}, (0.1, 0.2))
    assert link.close()
    assert (card.calls[0], card.calls[-2:], card.volts) == ("open", ["write", "close"], {0: 0, 1: 0})


def test_a_read_that_blocks_for_ever_does_not_hold_up_a_stop(card, link):
    card.blocking.add("read")
    link.ask()
    poll_until(link, card.blocked.is_set)
    assert link.turn_off()
    assert (card.volts, link.failures) == ({0: 0, 1: 0}, 0)  # it did not wait for the time-out


def test_a_stop_goes_past_a_blocked_write_but_is_confirmed_only_once_that_cannot_undo_it(card, link):
    card.blocking.add("write")
    poll_until(link, card.blocked.is_set)
    link.outputs = (0.0, 0.0)
    poll_until(link, lambda: card.volts == {0: 0, 1: 0})
    idle(link, 0.1)
    assert not link.is_off
    card.free.set()
    poll_until(link, lambda: link.is_off)
    assert card.volts == {0: 0, 1: 0}


@pytest.mark.parametrize("method", ["read", "write"])
def test_calls_that_raise_are_an_outage_with_their_text_and_the_device_is_opened_afresh(card, method, monkeypatch):
    monkeypatch.setattr(link_module, "REOPEN_AFTER", 0.0)
    link = link_to(card, answer_timeout=0.5)
    link.connect()
    card.raising.add(method)
    poll_until(link, lambda: link.ask() or card.calls.count("open") == 2)
    assert f"{method}() raised OSError: the card has gone" in link.problem
    card.raising.clear()
    poll_until(link, lambda: link.online)
    assert link.close()


def test_a_device_that_will_not_open_is_refused_at_the_start(card):
    card.raising.add("open")
    with pytest.raises(InputError, match=r"my_card:Card: open\(\) raised OSError: the card has gone"):
        link_to(card).connect()
    assert "close" not in card.calls


@pytest.mark.parametrize("readings", [None, [0.1], ["high", "low"], {0: 0.1, 1: 0.2}])
def test_a_read_that_returns_the_wrong_thing_is_refused_at_the_start(card, readings):
    card.readings = readings
    with pytest.raises(InputError, match="Return one number for each channel"):
        link_to(card).connect()


MODULE = """
import tank_control

class Plain(tank_control.Device):
    open = read = write = close = lambda self, *arguments: None

    def __init__(self, settings):
        raise KeyError(settings)

class Checked(Plain):
    class Settings(tank_control.Settings):
        rate: float = tank_control.setting(1.0, "Samples a second.", gt=0)

class Half(tank_control.Device):
    open = close = lambda self: None
"""


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [
        ("Plain", {"card": "Dev1"}, r"raised KeyError: \{'card': 'Dev1'\}"),
        ("Checked", {"rate": 5}, r"raised KeyError: Settings\(rate=5.0\)"),
        ("Checked", {"rate": -5}, "hardware.device.rate: is -5, but must be above 0"),
        ("Half", {}, "hardware.protocol: .* does not define read, write"),
        ("Absent", {}, "hardware.protocol: cannot load"),
    ],
)
def test_the_class_beside_the_experiment_gets_its_own_settings(tmp_path, name, settings, message):
    (tmp_path / "bench_card.py").write_text(MODULE)
    hardware = {"protocol": f"bench_card:{name}", "device": settings}
    (tmp_path / "bench.yaml").write_text(dump_yaml({"rig": QUICK_RIG, "hardware": hardware}))
    with pytest.raises(InputError, match=message):
        port_of(load_experiment(tmp_path / "bench.yaml"), None)


def test_a_class_that_the_network_names_is_never_imported():
    experiment = load_experiment({"rig": QUICK_RIG})
    with pytest.raises(InputError, match="taken only from your own file or flag"):
        port_of(change(experiment, {"hardware.protocol": "bench_card:Plain"}), None)
    with pytest.raises(InputError, match="cannot load"):
        port_of(load_experiment(experiment, {"hardware.protocol": "no_such_card:Plain"}), None)


def test_the_example_in_its_docstring_holds():
    assert doctest.testmod(device_module) == (0, 5)
