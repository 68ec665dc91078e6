"""The host's side of the Temperature Control Lab's stock firmware, TCLab-sketch.

It takes a command a line and answers each with a line. It has no checksum, no sequence numbers and no watchdog.
So each batch of commands ends with VER, whose answer marks the end of that batch's answers.
"""

import math
import re
import statistics
from collections.abc import Generator, Sequence
from typing import Any

from tank_control.hardware.protocols.driver import Conversation, Driver, MissedError, Raw, Request, await_silence

CHANNELS = 2  # of each kind: T1 and T2, and Q1 and Q2
FULL_POWER = 100.0  # %
POWER_LIMITS = (200, 100)  # the firmware's own P1 and P2, out of 255, which a board keeps until it is reset

_READINGS = 3  # of each temperature. Their median drops a damaged one
_LONGEST_LINE = 64  # bytes
_NUMBER = re.compile(r"-?\d{1,3}(\.\d{1,3})?")


class TclabDriver(Driver):
    """Channel 0 is T1 and Q1, and channel 1 is T2 and Q2. Raw values are in degC and in %."""

    identity = "a TCLab"
    silence_fix = "Check that the board runs the TCLab firmware, and hardware.baud: 115200, or 9600 before 1.2.3."

    def __init__(self, inputs: Sequence[int], heaters: Sequence[int]) -> None:
        """`inputs` are the sensors and then the switches."""
        self._inputs = inputs
        self._heaters = heaters
        self._in_step = True  # no batch has gone unanswered, so the next answer is that of the next batch

    def greet(self, safe: Raw) -> Conversation:
        """Turn the heaters off, and put back the power limits, which another program may have changed."""
        limits = [f"P{number} {limit}" for number, limit in enumerate(POWER_LIMITS, 1)]
        *_, self.identity = yield from self._ask([*self._settings_of(safe), *limits])
        return (yield from self.write(safe))

    def write(self, outputs: Raw) -> Conversation:
        """Set both heaters. One that the rig does not use stays off."""
        yield from self._set_and_ask(outputs, [])
        return ()

    def read(self, outputs: Raw) -> Conversation:
        """Read the temperatures. The heaters are set again, since any damaged command turns them off."""
        commands = [f"T{channel + 1}" for channel in self._inputs for _ in range(_READINGS)]
        values = yield from self._set_and_ask(outputs, commands)
        if not self._in_step:
            yield from await_silence(self.identity)
            self._in_step = True
            values = yield from self._set_and_ask(outputs, commands)
        return tuple(statistics.median(values[at : at + _READINGS]) for at in range(0, len(values), _READINGS))

    def _powers(self, outputs: Raw) -> list[float]:
        by_channel = dict(zip(self._heaters, outputs, strict=True))
        return [round(by_channel.get(channel, 0.0), 2) for channel in range(CHANNELS)]

    def _settings_of(self, outputs: Raw) -> list[str]:
        return [f"Q{number} {power:g}" for number, power in enumerate(self._powers(outputs), 1)]

    def _set_and_ask(self, outputs: Raw, commands: list[str]) -> Generator[Request, Any, list[float]]:
        """Set the heaters, see that the board repeats their powers, and return its answers to `commands`."""
        *lines, _ = yield from self._ask([*self._settings_of(outputs), *commands])
        lines = lines[-CHANNELS - len(commands) :]
        if len(lines) == CHANNELS + len(commands) and all(map(_NUMBER.fullmatch, lines)):
            values = [float(line) for line in lines]
            if all(map(_repeats, values, self._powers(outputs))):
                return values[CHANNELS:]
        self._in_step = False
        raise MissedError("The TCLab's answers do not fit its commands. Check the cable, and hardware.answer_timeout.")

    def _ask(self, commands: list[str]) -> Generator[Request, Any, list[str]]:
        """The lines that answer `commands`, followed by the firmware's name and version."""
        sent = [*commands, "VER"]
        lines: list[str] = []
        unfinished = b""

        def find_answer(data: bytes) -> list[str] | None:
            nonlocal unfinished
            *finished, unfinished = (unfinished[-_LONGEST_LINE:] + data).split(b"\n")
            for line in finished:
                text = line.decode("ascii", "replace").strip()
                if text and text not in sent:  # a command itself is an echo
                    lines.append(text)
                if text.lower().startswith("tclab") and text.isprintable():
                    return lines
            return None

        # The first line end finishes any half command that the board still holds.
        data = "".join(f"\n{command}" for command in sent) + "\n"
        # The board takes about 4 ms a command, in which the line could have carried 48 bytes.
        if not (yield Request(data.encode(), 48 * len(sent), find_answer)):
            self._in_step = False
            raise MissedError
        return lines


def _repeats(answer: float, power: float) -> bool:
    """Before version 1.4 the firmware keeps whole per cent."""
    return math.isclose(answer, power, abs_tol=0.001) or answer == math.floor(power)
