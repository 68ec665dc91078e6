"""The compiled sketch under simavr. The emulator's twin of it must give the same answers."""

import random
import subprocess

import pytest

from support.uno import SKETCH, Uno
from tank_control.hardware.emulation.firmware import FirmwareDevice
from tank_control.hardware.protocols.firmware import FirmwareDriver
from tank_control.hardware.protocols.frames import Frame, FrameParser

HELLO, FULL = Frame(1, "HELLO"), Frame(2, "SET", (65535,) * 4)
OFF = [0, 0, 0, 0]


def ask(board, frame):
    return FrameParser().feed(board.run(0.015, frame.encode()))


def duties(board, seconds=0.01):
    board.run(seconds)
    return board.duties


@pytest.fixture
def board(uno_build):
    board = Uno(uno_build)
    board.run(0.02)
    return board


@pytest.fixture
def pumping(board):
    ask(board, HELLO)
    ask(board, FULL)
    assert duties(board) == pytest.approx([1, 1, 1, 1])
    return board


def test_the_pumps_are_off_from_power_up_until_the_handshake(uno_build):
    board = Uno(uno_build)
    assert duties(board, 0.03) == OFF
    assert ask(board, FULL) == [Frame(2, "LOCKED")]
    assert duties(board) == OFF


def test_the_handshake_stops_the_pumps_and_gives_version_channels_and_watchdog(pumping):
    assert ask(pumping, Frame(65535, "HELLO")) == [Frame(65535, "BOARD", (1, 6, 4, 800))]
    assert duties(pumping) == OFF


def test_each_reading_is_its_own_pins_share_of_the_supply(pumping):
    pumping.volts = [0, 4, 1, 3, 2, 5]
    pumping.run(0.03)
    [answer] = ask(pumping, FULL)
    assert [count / 65535 * 5 for count in answer.values] == pytest.approx(pumping.volts, abs=5 / 1023)


def test_oversampling_resolves_less_than_one_step_of_the_converter(pumping):
    for tick in range(200):  # noise between the converter's steps 204 and 205
        pumping.volts = [(1.000, 1.005)[tick % 2]] * 6
        pumping.run(0.0002, FULL.encode() if tick == 160 else b"")
    answer = FrameParser().feed(pumping.run(0.01, FULL.encode()))[-1]
    assert any(204.2 < count * 1023 / 65535 < 204.8 for count in answer.values)


def test_the_mean_duty_is_finer_than_the_timers_eight_bits(pumping):
    counts = (100, 20000, 40001, 65400)
    ask(pumping, Frame(3, "SET", counts))
    assert duties(pumping, 0.3) == pytest.approx([count / 65535 for count in counts], abs=0.1 / 255)


def test_only_good_frames_feed_the_watchdog_and_it_locks_the_board(pumping):
    damaged = FULL.encode().replace(b"65535", b"65534", 1)
    fed_at = pumping.time - 0.025
    while any(pumping.duties):
        pumping.run(0.02, damaged + Frame(4, "SET", (65535,)).encode())
        assert pumping.time - fed_at < 1
    assert pumping.time - fed_at > 0.8
    assert ask(pumping, FULL) == [Frame(2, "LOCKED")]


def test_a_reset_stops_the_pumps(pumping):
    pumping.reset()
    assert duties(pumping, 0.03) == OFF
    assert ask(pumping, FULL) == [Frame(2, "LOCKED")]


def test_a_sketch_that_hangs_is_reset_within_the_rest_of_the_second(pumping):
    pumping.hang()
    pumping.run(1 - 0.8 - 0.01)
    assert duties(pumping) == OFF


def test_an_open_switch_stops_the_pumps_with_no_host_until_it_is_closed_and_the_host_has_seen_it(pumping):
    def run(seen):
        [answer] = ask(pumping, Frame(4, "RUN", (seen, *FULL.values)))
        return answer.values[-1], duties(pumping)[0]

    pumping.volts[4] = 5
    pumping.run(0.03)
    assert ask(pumping, Frame(3, "WATCH", (16,))) == [Frame(3, "WATCHING", (16,))]
    assert run(0) == pytest.approx((0, 1))
    pumping.volts[4] = 0
    pumping.run(0.025)
    assert duties(pumping) == OFF
    assert run(16) == (16, 0)
    pumping.volts[4] = 5
    pumping.run(0.03)
    ask(pumping, HELLO)
    assert run(0) == (16, 0)
    assert run(16) == pytest.approx((0, 1))


@pytest.mark.parametrize("supply", [4.75, 5.25])
def test_the_bandgap_keeps_a_self_powered_sensors_reading_whatever_the_supply(board, supply):
    def converse(conversation):
        try:
            request = next(conversation)
            conversation.send(request.find_answer(board.run(0.025, request.data)))
        except StopIteration as end:
            return end.value

    board.supply(supply)
    board.volts[:2] = [4.5, 4.5]
    driver = FirmwareDriver([0, 1], [0])
    driver.corrected = {0}
    converse(driver.greet((0,)))
    board.run(0.02)
    corrected, plain = (5 * count / 65535 for count in converse(driver.read((0,))))
    assert corrected == pytest.approx(4.5, rel=0.005)
    assert plain == pytest.approx(4.5 * 5 / supply, rel=0.005)


def test_another_chip_gets_one_error_that_names_the_uno_r3(uno_build):
    command = ["avr-g++", "-mmcu=atmega2560", "-fsyntax-only", "-x", "c++", SKETCH]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.stderr.count("error:") == 1
    assert "is for the Arduino Uno R3" in result.stderr


def test_the_emulator_answers_any_stream_as_the_sketch_does(board):
    chance, twin = random.Random(5), FirmwareDevice()
    twin.bandgap = 225 * 65535 // 1023  # 1.1 V of 5 V, in ten bits
    answers = 0
    for sequence in range(120):
        values = tuple(chance.choice([0, 7, 65535, 65536]) for _ in range(chance.choice([0, 1, 3, 4, 4, 5, 5])))
        word = chance.choice(["SET", "SET", "RUN", "RUN", "WATCH", "SETS", "HELLO"])
        frame = chance.choice([Frame(sequence, word, values), Frame(sequence, "SET", (sequence,) * 4)]).encode()
        if sequence == 10:
            frame = HELLO.encode()
        noise = chance.choice([b"", chance.randbytes(30), frame[:9], b"$" + b"1" * 70])
        expected = twin.receive(noise + frame, board.time)
        assert board.run(0.02, noise + frame) == expected
        answers += bool(expected)
    assert 30 < answers < 120
