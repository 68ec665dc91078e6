"""The host's side of the firmware's protocol, which docs/protocol.md describes."""

import math
from collections.abc import Generator, Sequence
from typing import Any

from tank_control.hardware.protocols.driver import (
    Conversation,
    Driver,
    MismatchError,
    MissedError,
    Raw,
    RefusedError,
    Request,
    RestartedError,
)
from tank_control.hardware.protocols.frames import FULL_SCALE, LONGEST_FRAME, Frame, FrameParser

VERSION = 1
MOST_CHANNELS = 8  # of each kind, in a frame of the longest length
NOMINAL_BANDGAP = round(FULL_SCALE * 1.1 / 5.0)  # the reading of a reference of 1.1 V, on a supply of 5 V
_WATCHDOG_RANGE = range(100, 1001)  # ms


class FirmwareDriver(Driver):
    """Talks to firmware/tank_io, or a port of it.

    A board that answers WATCH is *extended*: it acts on switches by itself, and reports its bandgap reference.
    Any other ignores that request, and is driven with SET.
    """

    silence_fix = "Check that the board runs firmware/tank_io, and that hardware.baud is the sketch's speed."

    def __init__(self, sensors: Sequence[int], pumps: Sequence[int], switches: Sequence[int] = ()) -> None:
        self.watchdog = _WATCHDOG_RANGE[-1] / 1000
        self.identity = "a board"
        self.extended = False
        self.corrected: set[int] = set()
        """The channels whose readings are corrected by the bandgap, to what they would be on a supply of 5 V."""
        self._sensors = sensors
        self._pumps = pumps
        self._switches = switches
        self._sequence = 0
        self._board_sensors = 0
        self._board_pumps = 0
        self._opened = 0  # the switches that the board last reported, one bit a channel

    def greet(self, safe: Raw) -> Conversation:
        """WATCH, then HELLO, which stops the pumps and unlocks the board. Sent together, they need no time-out."""
        watch = self._frame("WATCH", sum(1 << channel for channel in self._switches if channel < MOST_CHANNELS))
        *earlier, answer = yield from self._ask(watch, self._frame("HELLO"))
        self._check_board(answer)
        if Frame(watch.sequence, "WATCHING", watch.values) in earlier:
            self.extended = True
        elif self.extended:
            raise MissedError("The board no longer answers WATCH. If it was exchanged, start again.")
        elif self.corrected:
            raise MismatchError(
                "The sensors were calibrated against the bandgap reference, which this board does not report. "
                "Upload this release's sketch, or set bandgap to false in hardware.sensors and calibrate again."
            )
        return ()

    def write(self, outputs: Raw) -> Conversation:
        """RUN or SET, whose answer carries the readings."""
        by_channel = dict(zip(self._pumps, outputs, strict=True))
        duties = [int(by_channel.get(channel, 0)) for channel in range(self._board_pumps)]
        if self.extended:
            request = self._frame("RUN", self._opened, *duties)
            *counts, bandgap, self._opened = yield from self._exchange(request, "STATE", self._board_sensors + 2)
        else:
            counts = list((yield from self._exchange(self._frame("SET", *duties), "DATA", self._board_sensors)))
            bandgap = 0
        sensors = [
            _at_nominal_supply(counts[channel], bandgap) if channel in self.corrected else counts[channel]
            for channel in self._sensors
        ]
        # The board remembers a switch that has closed again since it opened.
        switches = [0 if self._opened & 1 << channel else counts[channel] for channel in self._switches]
        return (*sensors, *switches)

    def read(self, outputs: Raw) -> Conversation:
        """The same as a write."""
        return self.write(outputs)

    def _check_board(self, answer: Frame) -> None:
        if answer.word != "BOARD" or not answer.values:
            raise RefusedError(f"The board answered HELLO with {answer.word}.")
        if answer.values[0] != VERSION or len(answer.values) != 4:
            raise MismatchError(
                f"The board speaks version {answer.values[0]} of the protocol, and this release version {VERSION}. "
                "Upload the sketch in this release's firmware folder."
            )
        _, sensors, pumps, watchdog = answer.values
        if watchdog not in _WATCHDOG_RANGE or max(sensors, pumps) > MOST_CHANNELS:
            raise MismatchError(
                f"The board reports {sensors} sensors, {pumps} pumps and a watchdog of {watchdog} ms. "
                f"Give its firmware at most {MOST_CHANNELS} of each, and from 100 to 1000 ms."
            )
        _check_channels("sensors", self._sensors, sensors, "sensors")
        _check_channels("switches", self._switches, sensors, "inputs")
        _check_channels("pumps", self._pumps, pumps, "pumps")
        self._board_sensors = sensors
        self._board_pumps = pumps
        self.watchdog = watchdog / 1000
        self.identity = f"firmware version {VERSION} with {sensors} sensors and {pumps} pumps"

    def _exchange(self, request: Frame, word: str, count: int) -> Generator[Request, Any, tuple[int, ...]]:
        """The values of an answer that must have this `word`, and `count` values."""
        *_, answer = yield from self._ask(request)
        if answer.word == "LOCKED":
            raise RestartedError(
                "The board was reset, or its watchdog stopped the pumps. "
                "If that happens when a pump starts, give the pumps a supply of their own."
            )
        if answer.word != word or len(answer.values) != count:
            raise RefusedError(f"The board answered {request.word} with {answer.word} and {len(answer.values)} values.")
        return answer.values

    def _frame(self, word: str, *values: int) -> Frame:
        self._sequence = (self._sequence + 1) % (FULL_SCALE + 1)
        return Frame(self._sequence, word, values)

    def _ask(self, *requests: Frame) -> Generator[Request, Any, list[Frame]]:
        """Send the requests at once. Returns the answers that came, up to that of the last request."""
        parser = FrameParser()
        numbers = [request.sequence for request in requests]
        answers: list[Frame] = []

        def find_answer(data: bytes) -> list[Frame] | None:
            for frame in parser.feed(data):
                # Another number is a late answer to an earlier request, and a request itself is an echo.
                if frame.sequence in numbers and frame not in requests:
                    answers.append(frame)
                    if frame.sequence == numbers[-1]:
                        return answers
            return None

        data = b"".join(request.encode() for request in requests)
        if not (yield Request(data, LONGEST_FRAME + 2, find_answer)):
            raise MissedError
        return answers


def _check_channels(key: str, channels: Sequence[int], count: int, noun: str) -> None:
    if max(channels, default=-1) >= count:
        raise MismatchError(
            f"The board has {count} {noun}, on channels 0 to {count - 1}, but the rig needs channel "
            f"{max(channels)}. Correct hardware.{key}."
        )


def _at_nominal_supply(count: int, bandgap: int) -> float:
    """A count is a share of the supply, and so is that of the bandgap, whose voltage is constant."""
    if count == FULL_SCALE or bandgap == 0:  # the voltage is beyond the supply, or the supply is unknown
        return math.inf
    return count * NOMINAL_BANDGAP / bandgap
