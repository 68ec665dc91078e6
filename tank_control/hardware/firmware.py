"""The host's side of the firmware's protocol, which docs/protocol.md describes."""

from collections.abc import Generator, Sequence
from typing import Any

from tank_control.hardware.driver import Conversation, Counts, MismatchError, RefusedError, Request, RestartedError
from tank_control.hardware.frames import FULL_SCALE, LONGEST_FRAME, Frame, FrameParser

VERSION = 1
MOST_CHANNELS = 8  # of each kind, in a frame of the longest length
_WATCHDOG_RANGE = range(100, 1001)  # ms


class FirmwareDriver:
    """Talks to firmware/tank_io, or a port of it."""

    gap = 0.0
    silence_mend = "Check that the board runs firmware/tank_io, and that hardware.baud is the sketch's speed."

    def __init__(self, sensors: Sequence[int], pumps: Sequence[int]) -> None:
        self._sensors, self._pumps = sensors, pumps
        self._sequence = 0
        self._board_sensors = self._board_pumps = 0
        self.watchdog: float | None = _WATCHDOG_RANGE[-1] / 1000
        self.identity = "a board"

    def greet(self, off: Counts) -> Conversation:
        """HELLO, which stops the pumps and lets the board take SET."""
        answer = yield from self._ask("HELLO")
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
        for kind, channels, count in (("sensors", self._sensors, sensors), ("pumps", self._pumps, pumps)):
            if max(channels, default=-1) >= count:
                raise MismatchError(
                    f"The board has {count} {kind}, on channels 0 to {count - 1}, but the rig needs channel "
                    f"{max(channels)}. Correct hardware.{kind}."
                )
        self._board_sensors, self._board_pumps, self.watchdog = sensors, pumps, watchdog / 1000
        self.identity = f"firmware version {VERSION} with {sensors} sensors and {pumps} pumps"
        return ()

    def write(self, outputs: Counts) -> Conversation:
        """SET, whose answer carries the readings."""
        duties = dict(zip(self._pumps, outputs, strict=True))
        answer = yield from self._ask("SET", tuple(duties.get(channel, 0) for channel in range(self._board_pumps)))
        if answer.word == "LOCKED":
            raise RestartedError(
                "The board was reset, or its watchdog stopped the pumps. "
                "If that happens when a pump starts, give the pumps a supply of their own."
            )
        if answer.word != "DATA" or len(answer.values) != self._board_sensors:
            raise RefusedError(f"The board answered SET with {answer.word} and {len(answer.values)} values.")
        return tuple(answer.values[channel] for channel in self._sensors)

    read = write

    def _ask(self, word: str, values: Counts = ()) -> Generator[Request, Any, Frame]:
        self._sequence = sequence = (self._sequence + 1) % (FULL_SCALE + 1)
        request, parser = Frame(sequence, word, values), FrameParser()

        def find_answer(data: bytes) -> Frame | None:
            # Another number is a late answer to an earlier request, and the request itself is an echo.
            return next((frame for frame in parser.feed(data) if frame.sequence == sequence and frame != request), None)

        answer: Frame = yield Request(request.encode(), LONGEST_FRAME + 2, find_answer)
        return answer
