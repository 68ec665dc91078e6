"""The expected lines are those of TCLab-sketch 2.0.1, by its source."""

import pytest

from support.wire import Wire
from tank_control.experiments.hardware_settings import HardwareSettings
from tank_control.hardware.calibration.dialogue import idle, reading
from tank_control.hardware.emulation.tclab import TclabDevice
from tank_control.hardware.link import Link
from tank_control.hardware.protocols.driver import MissedError
from tank_control.hardware.protocols.tclab import TclabDriver

VERSION = b"TCLab Firmware 2.0.1 Arduino Uno\r\n"


def result_of(conversation, answer):
    request = next(conversation)
    with pytest.raises(StopIteration) as end:
        conversation.send(request.find_answer(answer))
    assert len(request.data) < 64  # the board's receive buffer
    return end.value.value


def test_the_emulator_answers_as_the_stock_firmware_does():
    board = TclabDevice()
    board.readings.update({0: 21.5, 1: 30.125})
    assert board.receive(b"q1 150\r\nQ2 12.5\nT1\nR1\nP1 300\nSCAN\n", 0).split(b"\r\n") == [
        *(b"100.000", b"12.500", b"21.500", b"100.000", b"255.00"),
        *(b"21.500", b"30.125", b"100.000", b"12.500", b""),
    ]
    board.watch(1e6)
    assert board.outputs == {0: 100, 1: 12.5}  # there is no watchdog
    assert (board.receive(b"oops\n", 1e6), board.outputs) == (b"OOPS\r\n", {0: 0, 1: 0})


def test_a_damaged_temperature_is_outvoted():
    answer = b"33.330\r\n100.000\r\n21.500\r\n61.500\r\n21.400\r\n30.100\r\n30.100\r\n30.200\r\n" + VERSION
    assert result_of(TclabDriver([0, 1], [0, 1]).read((33.333, 100)), answer) == (21.5, 30.1)


def test_a_firmware_that_keeps_whole_per_cent_is_accepted():
    assert result_of(TclabDriver([0], [0]).write((33.7,)), b"33\r\n0\r\nTCLab Firmware 1.2.3\r\n") == ()


@pytest.mark.parametrize("answer", [b"50.000\r\n0.000\r\n", b"0.000\r\n", b"A1\r\n0.000\r\n"])
def test_a_stop_is_not_confirmed_unless_the_board_repeats_it(answer):
    with pytest.raises(MissedError):
        result_of(TclabDriver([0], [0]).write((0,)), answer + VERSION)


def test_a_board_that_another_program_left_changed_gives_the_power_that_the_model_assumes():
    wire = Wire(TclabDevice())
    wire.device.receive(b"P1 255\nQ2 100\nQ1 5", 0)
    link = Link(HardwareSettings.parse({}), TclabDriver([1], [0]), wire, (0,))
    link.connect()
    assert "TCLab Firmware" in link.driver.identity
    link.outputs = (40,)
    wire.device.readings[1] = 25
    idle(link, 0.1)
    assert (wire.device.outputs, reading(link)) == ({0: 40, 1: 0}, (25,))
