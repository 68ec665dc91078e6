"""Emulated Modbus devices, on a serial line or behind one TCP address."""

from collections.abc import Callable, Sequence

from pymodbus.pdu import ExceptionResponse, ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsResponse, ReadDiscreteInputsResponse
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersResponse,
    ReadInputRegistersResponse,
    WriteMultipleRegistersResponse,
    WriteSingleRegisterResponse,
)

from tank_control.experiments.hardware_settings import HardwareSettings
from tank_control.hardware.emulation.device import EmulatedDevice
from tank_control.hardware.protocols.modbus_frames import (
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    TCP_HEADER,
    WRITE_MULTIPLE,
    WRITE_SINGLE,
    RtuFraming,
    TcpFraming,
)
from tank_control.hardware.protocols.registers import BIT_TABLES, READ_FUNCTIONS, Register, watchdog_registers

_TABLES = {function: table for table, function in READ_FUNCTIONS.items()}
_READ_ANSWERS: dict[str, Callable[..., ModbusPDU]] = {
    "coil": ReadCoilsResponse,
    "discrete": ReadDiscreteInputsResponse,
    "holding": ReadHoldingRegistersResponse,
    "input": ReadInputRegistersResponse,
}
_WRITE_COILS = 15
_MOST_REGISTERS = 125  # in one request
_SHORTEST = 8  # bytes in a request, on either line
_LONGEST = 260


class ModbusDevice(EmulatedDevice):
    """I/O modules with just the registers in use. They have a watchdog only if the settings name one."""

    def __init__(self, settings: HardwareSettings, inputs: Sequence[Register], pumps: Sequence[Register]) -> None:
        super().__init__(
            range(len(inputs)), range(len(pumps)), settings.watchdog.timeout if settings.watchdog else None
        )
        self.functions = {*_TABLES, WRITE_SINGLE, WRITE_MULTIPLE}
        """The functions that it has."""
        self._inputs = inputs
        self._pumps = pumps
        self._fed = dict.fromkeys(watchdog_registers(settings), 0)
        self._ids = {register.device_id for register in (*inputs, *pumps, *self._fed)}
        self._is_tcp = settings.protocol == "modbus_tcp"
        self._framing = TcpFraming(server=True) if self._is_tcp else RtuFraming(server=True)
        self._received = b""

    def receive(self, data: bytes, now: float) -> bytes:
        self.watch(now)
        answers = b""
        self._received = self._received[-_LONGEST:] + data
        while request := self._next_request():
            answer = self._obey(request, now)
            answer.dev_id = request.dev_id
            answer.transaction_id = request.transaction_id
            answers += self._framing.encode(answer)
        return answers

    def _next_request(self) -> ModbusPDU | None:
        """A pty keeps no gaps between frames, so a request is found by its content."""
        data = self._received
        for at in range(len(data) - _SHORTEST + 1):
            size = self._size(data[at : at + _SHORTEST])
            if size and at + size <= len(data) and (request := self._framing.decode(data[at : at + size])):
                self._received = data[at + size :]
                return request
        return None

    def _size(self, start: bytes) -> int:
        """The length of the request that begins so, or 0 if none for these devices does."""
        if self._is_tcp:
            is_ours = start[2:5] == bytes(3) and start[5] > 1 and start[TCP_HEADER - 1] in self._ids
            return TCP_HEADER - 1 + start[5] if is_ours else 0
        if start[0] not in self._ids:
            return 0
        return 9 + start[6] if start[1] in (_WRITE_COILS, WRITE_MULTIPLE) else _SHORTEST

    def _obey(self, request: ModbusPDU, now: float) -> ModbusPDU:
        function = request.function_code
        if function not in self.functions:
            return ExceptionResponse(function, ILLEGAL_FUNCTION)
        table = _TABLES.get(function, "holding")
        is_read = function in _TABLES
        count = request.count if is_read else len(request.registers)
        if not 1 <= count <= _MOST_REGISTERS:
            return ExceptionResponse(function, ILLEGAL_VALUE)
        addresses = range(request.address, request.address + count)
        words = self._words(request.dev_id, table, with_inputs=is_read)
        if any(address not in words for address in addresses):
            return ExceptionResponse(function, ILLEGAL_ADDRESS)
        if is_read:
            asked = [words[address] for address in addresses]
            if table in BIT_TABLES:
                return _READ_ANSWERS[table](bits=[bool(word) for word in asked])
            return _READ_ANSWERS[table](registers=asked)
        words.update(zip(addresses, request.registers, strict=True))
        self._store(request.dev_id, addresses, words, now)
        if function == WRITE_SINGLE:
            return WriteSingleRegisterResponse(address=request.address, registers=request.registers)
        return WriteMultipleRegistersResponse(address=request.address, count=count)

    def _words(self, device_id: int, table: str, with_inputs: bool) -> dict[int, int]:
        """One table of one device, by address."""
        values: dict[Register, float] = {**self._fed, **dict(zip(self._pumps, self.outputs.values(), strict=True))}
        if with_inputs:
            values.update(zip(self._inputs, self.readings.values(), strict=True))
        return {
            address: word
            for register, value in values.items()
            if register.device_id == device_id and register.table == table
            for address, word in zip(register.addresses, register.encode(value), strict=True)
        }

    def _store(self, device_id: int, written: range, words: dict[int, int], now: float) -> None:
        for at, pump in enumerate(self._pumps):
            if pump.device_id == device_id and any(address in written for address in pump.addresses):
                self.outputs[at] = pump.decode([words[address] for address in pump.addresses])
                self.trips_at = min(self.trips_at, now + self._watchdog)
        for register in self._fed:
            if register.device_id == device_id and register.address in written:
                self._fed[register] = words[register.address]
                self.trips_at = now + self._watchdog
