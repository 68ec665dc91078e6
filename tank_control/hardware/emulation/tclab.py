"""An emulated Temperature Control Lab, which answers as version 2.0.1 of its stock firmware does."""

import re
import struct

from tank_control.hardware.emulation.device import EmulatedDevice
from tank_control.hardware.protocols.tclab import CHANNELS, FULL_POWER, POWER_LIMITS

_BUFFER = 64  # bytes of a command
_PWM_TOP = 255
_COLDEST = -50.0  # degC, at the ends of the board's converter
_HOTTEST = 279.678
_LEADING_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)


class TclabDevice(EmulatedDevice):
    """`readings` are T1 and T2 in degC. `outputs` are the heaters in %, at the firmware's default power limits."""

    def __init__(self) -> None:
        super().__init__(range(CHANNELS), range(CHANNELS), None)
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._powers = [0.0] * CHANNELS
        self._limits = [float(limit) for limit in POWER_LIMITS]
        self._unfinished = b""

    def receive(self, data: bytes, now: float) -> bytes:
        *lines, self._unfinished = re.split(rb"[\r\n]", self._unfinished[-_BUFFER:] + data)
        return b"".join(self._obey(line[-_BUFFER:].decode("latin-1")) for line in lines)

    def _obey(self, line: str) -> bytes:
        name, _, argument = line.partition(" ")
        name = name.strip().upper()
        number = _LEADING_NUMBER.match(argument.strip())
        value = float(number[0]) if number else 0.0
        if not name:
            return b""
        if re.fullmatch(r"[QT][12]B?|[PR][12]", name):
            answer = self._obey_channel(name[0], int(name[1]) - 1, value)
            if name.endswith("B"):
                return struct.pack("<f", answer)
            return _line(f"{answer:.2f}" if name[0] == "P" else f"{answer:.3f}")
        if name == "SCAN":
            return b"".join(self._obey(command) for command in ("T1", "T2", "R1", "R2"))
        if name == "LED":
            return _line(f"{_within(value, 0, 100):.2f}")
        if name == "VER":
            return _line("TCLab Firmware 2.0.1 Emulator")
        # Anything else turns the heaters off, also a command that it does not know.
        for channel in range(CHANNELS):
            self._obey_channel("Q", channel, 0.0)
        return _line({"A": "Start", "X": "Stop"}.get(name, name))

    def _obey_channel(self, letter: str, channel: int, value: float) -> float:
        if letter == "T":
            return _within(self.readings[channel], _COLDEST, _HOTTEST)
        if letter == "P":
            self._limits[channel] = _within(value, 0, _PWM_TOP)
            return self._limits[channel]
        if letter == "Q":
            self._powers[channel] = _within(value, 0, FULL_POWER)
            self.outputs[channel] = self._powers[channel] * (self._limits[channel] / POWER_LIMITS[channel])
        return self._powers[channel]


def _within(value: float, lowest: float, highest: float) -> float:
    return max(lowest, min(value, highest))


def _line(text: str) -> bytes:
    return f"{text}\r\n".encode("latin-1", "replace")
