"""The device's side of each protocol, for the emulator."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable

from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersResponse,
    ReadInputRegistersResponse,
    WriteMultipleRegistersResponse,
    WriteSingleRegisterResponse,
)

from tank_control.experiments.hardware_settings import HardwareSettings
from tank_control.hardware.firmware import VERSION
from tank_control.hardware.frames import Frame, FrameParser
from tank_control.hardware.modbus import ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE, decode_frame

UNO_SENSORS, UNO_PUMPS, UNO_WATCHDOG = 6, 4, 0.8


class Device(ABC):
    """Counts by channel, behind a protocol. Whoever plays the rig fills `readings` and obeys `outputs`."""

    def __init__(self, sensors: Iterable[int], pumps: Iterable[int], watchdog: float | None) -> None:
        self.readings = dict.fromkeys(sensors, 0)
        self.outputs = dict.fromkeys(pumps, 0)
        self.trips_at = math.inf
        """When the watchdog will turn the outputs off, unless it is fed."""
        self._watchdog = watchdog or math.inf

    def reset(self) -> None:
        """Start again, as at power-up."""
        self.outputs = dict.fromkeys(self.outputs, 0)
        self.trips_at = math.inf

    def watch(self, now: float) -> None:
        """Let the watchdog act."""
        if now >= self.trips_at:
            self.reset()

    @abstractmethod
    def receive(self, data: bytes, now: float) -> bytes:
        """Obey the requests that `data` completes, and return their answers."""


class FirmwareDevice(Device):
    """Behaves as firmware/tank_io does."""

    def __init__(self, sensors: int = UNO_SENSORS, pumps: int = UNO_PUMPS) -> None:
        super().__init__(range(sensors), range(pumps), UNO_WATCHDOG)
        self._parser = FrameParser()

    def receive(self, data: bytes, now: float) -> bytes:
        """Obey the requests that `data` completes, and return their answers."""
        self.watch(now)
        return b"".join(answer.encode() for frame in self._parser.feed(data) if (answer := self._obey(frame, now)))

    def _obey(self, frame: Frame, now: float) -> Frame | None:
        if frame.word == "HELLO" and not frame.values:
            self.reset()
            self.trips_at = now + self._watchdog
            identity = (VERSION, len(self.readings), len(self.outputs), round(1000 * self._watchdog))
            return Frame(frame.sequence, "BOARD", identity)
        if frame.word != "SET" or len(frame.values) != len(self.outputs):
            return None
        if self.trips_at == math.inf:
            return Frame(frame.sequence, "LOCKED")
        self.outputs, self.trips_at = dict(enumerate(frame.values)), now + self._watchdog
        return Frame(frame.sequence, "DATA", tuple(self.readings.values()))


class ModbusDevice(Device):
    """An I/O module with just the registers in use. It has a watchdog only if the settings name one."""

    _SHORTEST, _LONGEST = 8, 256  # bytes in a request

    def __init__(self, settings: HardwareSettings, sensors: Iterable[int], pumps: Iterable[int]) -> None:
        super().__init__(sensors, pumps, settings.watchdog.timeout if settings.watchdog else None)
        self._address = settings.device_id
        self._fed = {settings.watchdog.register_: 0} if settings.watchdog else {}
        self._framer = FramerRTU(DecodePDU(True))
        self._received = b""

    def receive(self, data: bytes, now: float) -> bytes:
        """Obey the requests that `data` completes, and return their answers."""
        self.watch(now)
        answers = b""
        self._received = self._received[-self._LONGEST :] + data
        while request := self._next_request():
            answer = self._obey(request, now)
            answer.dev_id = self._address
            answers += self._framer.buildFrame(answer)
        return answers

    def _next_request(self) -> ModbusPDU | None:
        """A pty keeps no gaps between frames, so a request is found by its length and CRC."""
        data = self._received
        for at in range(len(data) - self._SHORTEST + 1):
            if data[at] != self._address:
                continue
            end = at + (9 + data[at + 6] if data[at + 1] in (15, 16) else self._SHORTEST)
            if end <= len(data) and (request := decode_frame(self._framer, data[at:end])):
                self._received = data[end:]
                return request
        return None

    def _obey(self, request: ModbusPDU, now: float) -> ModbusPDU:
        function = request.function_code
        if function not in (3, 4, 6, 16):
            return ExceptionResponse(function, ILLEGAL_FUNCTION)
        table = self.readings if function == 4 else self.outputs | self._fed
        count = request.count if function in (3, 4) else len(request.registers)
        if not 1 <= count <= 125:
            return ExceptionResponse(function, ILLEGAL_VALUE)
        registers = range(request.address, request.address + count)
        if any(register not in table for register in registers):
            return ExceptionResponse(function, ILLEGAL_ADDRESS)
        if function in (3, 4):
            kind = ReadInputRegistersResponse if function == 4 else ReadHoldingRegistersResponse
            return kind(registers=[table[register] for register in registers])
        for register, value in zip(registers, request.registers, strict=True):
            if register in self._fed:
                self._fed[register], self.trips_at = value, now + self._watchdog
            else:
                self.outputs[register] = value
                self.trips_at = min(self.trips_at, now + self._watchdog)
        if function == 6:
            return WriteSingleRegisterResponse(address=request.address, registers=request.registers)
        return WriteMultipleRegistersResponse(address=request.address, count=count)
