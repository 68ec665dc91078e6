"""Modbus TCP against pymodbus's own server."""

import socket

import pytest

from support.desk import QUICK_RIG, PymodbusTcpDesk, poll_until
from support.processes import wait_until
from tank_control.errors import InputError
from tank_control.experiments.loading import load_experiment
from tank_control.hardware.calibration.dialogue import reading
from tank_control.hardware.ports.tcp_port import split_address
from tank_control.hardware.wiring import Wiring, port_of


def wiring_to(port, **changes):
    sensor = {"table": "holding", "type": "float32", "scale": 0.01}
    pump = {"type": "float32", "scale": 1, "device_id": 2}
    hardware = {
        "protocol": "modbus_tcp",
        "address": f"127.0.0.1:{port}",
        "answer_timeout": 2,
        "sensors": {"left": {"channel": 100, **sensor}, "right": {"channel": 102, "word_order": "low_first", **sensor}},
        "pumps": {"into_left": {"channel": 200, **pump}, "into_right": {"channel": 202, **pump}},
    }
    experiment = load_experiment({"rig": QUICK_RIG, "hardware": hardware}, changes)
    return Wiring(experiment.rig, experiment.hardware, port_of(experiment, None))


@pytest.fixture
def desk():
    with PymodbusTcpDesk() as desk:
        wait_until(lambda: desk.listening)
        yield desk


def test_floats_cross_to_two_devices_and_a_restarted_server_is_found_again(desk):
    wiring = wiring_to(desk.port)
    link = wiring.link
    wiring.connect()
    link.outputs = (4.25, 7.5)
    poll_until(link, lambda: desk.volts == [4.25, 7.5] and desk.water.levels[0] > 0.02)
    before = desk.water.levels
    levels = wiring.sensors.levels(reading(link))
    assert (before - 1e-6 <= levels).all() and (levels <= desk.water.levels + 1e-6).all()

    desk.serving = False
    poll_until(link, lambda: "cannot be reached" in link.problem)
    assert not link.is_off
    link.outputs = (0.0, 0.0)
    desk.serving = True
    poll_until(link, lambda: link.online)
    assert desk.volts == [0, 0]
    assert link.close()


def test_a_register_that_the_server_lacks_is_refused_at_the_start(desk):
    with pytest.raises(InputError, match="device 1 refused to read holding registers 500 to 501: it has no such"):
        wiring_to(desk.port, **{"hardware.sensors.left.channel": 500}).connect()


def test_an_address_where_nothing_listens_is_refused_at_the_start():
    with socket.socket() as bound:
        bound.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="hardware.address: 127.0.0.1:.* cannot be reached: Connection refused"):
            wiring_to(bound.getsockname()[1]).connect()


def test_an_address_is_a_host_and_perhaps_a_port():
    assert [split_address(text) for text in ("plc", "plc:1502", "[::1]:7")] == [("plc", 502), ("plc", 1502), ("::1", 7)]
    for text in ("", ":502", "plc:", "plc:0", "plc:70000", "plc:http", "tcp://plc", "plc/x", "[::1", "my plc"):
        with pytest.raises(InputError, match="HOST:PORT"):
            split_address(text)
