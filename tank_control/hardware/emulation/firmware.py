"""An emulated board with firmware/tank_io."""

import math

from tank_control.hardware.emulation.device import EmulatedDevice
from tank_control.hardware.protocols.firmware import NOMINAL_BANDGAP, VERSION
from tank_control.hardware.protocols.frames import FULL_SCALE, Frame, FrameParser

UNO_SENSORS = 6
UNO_PUMPS = 4
UNO_WATCHDOG = 0.8  # s


class FirmwareDevice(EmulatedDevice):
    """Behaves as the sketch does. One that is not `extended` knows only HELLO and SET."""

    def __init__(self, sensors: int = UNO_SENSORS, pumps: int = UNO_PUMPS, *, extended: bool = True) -> None:
        super().__init__(range(sensors), range(pumps), UNO_WATCHDOG)
        self.bandgap = NOMINAL_BANDGAP
        self._extended = extended
        self._parser = FrameParser()
        self._watched = 0  # one bit a channel
        self._opened = 0

    def reset(self) -> None:
        super().reset()
        self._watched = 0
        self._opened = 0

    def watch(self, now: float) -> None:
        super().watch(now)
        self._watch_switches()

    def receive(self, data: bytes, now: float) -> bytes:
        self.watch(now)
        return b"".join(answer.encode() for frame in self._parser.feed(data) if (answer := self._obey(frame, now)))

    def _watch_switches(self) -> None:
        if self._watched:
            low = sum(1 << channel for channel, count in self.readings.items() if count <= FULL_SCALE // 2)
            self._opened |= self._watched & low
        if self._opened:
            self.outputs = dict(self.fallbacks)

    def _obey(self, frame: Frame, now: float) -> Frame | None:
        word = frame.word
        values = frame.values
        if word == "HELLO" and not values:
            self._fall_back()
            self.trips_at = now + self._watchdog
            identity = (VERSION, len(self.readings), len(self.outputs), round(1000 * self._watchdog))
            return Frame(frame.sequence, "BOARD", identity)
        if word == "WATCH" and len(values) == 1 and self._extended:
            self._watched = values[0] & (2 ** len(self.readings) - 1)
            self._watch_switches()
            return Frame(frame.sequence, "WATCHING", (self._watched,))
        is_set = word == "SET" and len(values) == len(self.outputs)
        is_run = word == "RUN" and len(values) == 1 + len(self.outputs) and self._extended
        if not (is_set or is_run):
            return None
        if self.trips_at == math.inf:
            return Frame(frame.sequence, "LOCKED")
        if is_run:
            self._opened &= ~values[0]
        self.outputs = dict(enumerate(values[-len(self.outputs) :]))
        self.trips_at = now + self._watchdog
        self._watch_switches()
        counts = tuple(int(count) for count in self.readings.values())
        if is_set:
            return Frame(frame.sequence, "DATA", counts)
        return Frame(frame.sequence, "STATE", (*counts, self.bandgap, self._opened))
