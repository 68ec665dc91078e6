"""The host's side of Modbus, on a serial line or on TCP."""

import contextlib
import struct
from collections import defaultdict
from collections.abc import Callable, Generator, Iterable, Sequence
from typing import Any

from pymodbus.pdu import ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsRequest, ReadDiscreteInputsRequest
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
    WriteSingleRegisterRequest,
)

from tank_control.experiments.hardware_settings import HardwareSettings
from tank_control.hardware.protocols.driver import (
    BusyError,
    Conversation,
    Driver,
    MismatchError,
    MissedError,
    Raw,
    RefusedError,
    Request,
    await_silence,
)
from tank_control.hardware.protocols.modbus_frames import (
    ILLEGAL_ADDRESS,
    ILLEGAL_FUNCTION,
    ILLEGAL_VALUE,
    WRITE_MULTIPLE,
    WRITE_SINGLE,
    AnswerFinder,
    RtuFraming,
    TcpFraming,
)
from tank_control.hardware.protocols.registers import (
    BIT_TABLES,
    Block,
    Register,
    blocks_of,
    singly,
    watchdog_registers,
)

_READ_REQUESTS: dict[str, Callable[..., ModbusPDU]] = {
    "coil": ReadCoilsRequest,
    "discrete": ReadDiscreteInputsRequest,
    "holding": ReadHoldingRegistersRequest,
    "input": ReadInputRegistersRequest,
}
_FIXES = {
    ILLEGAL_FUNCTION: "it lacks that function. Check the table: many devices have only holding registers.",
    ILLEGAL_ADDRESS: (
        "it has no such register. Channels count from 0, so a manual's 30001 is channel 0, "
        "and its 40001 is channel 0 with table: holding."
    ),
    ILLEGAL_VALUE: "the value is out of its range. Check the scale and type against the device's manual.",
}
_BUSY = {5: "it needs more time", 6: "it is busy", 11: "the gateway gets no answer from it"}  # by exception code
_WRITTEN_SIZE = 5  # bytes in a write's answer: the function, an address, and a value or a count
_LAST_HEARTBEAT = 0x7FFF  # so that it also fits a PLC's signed integer

_Step = Generator[Request, Any, None]
_Query = Generator[Request, Any, ModbusPDU]


class ModbusDriver(Driver):
    """Sensors and switches in any table, and pumps in holding registers, on one or more devices.

    RTU has no sequence numbers, so a late reading is kept out by order: a device answers in the order that it
    was asked. After a read goes unanswered, the answer to any other kind of request shows that the late one is past.
    If two kinds went unanswered, that answer could itself be an old one, so the line must fall silent.
    """

    def __init__(self, settings: HardwareSettings, inputs: Sequence[Register], pumps: Sequence[Register]) -> None:
        """`inputs` are the sensors and then the switches."""
        self._inputs = inputs
        self._pumps = pumps
        self._input_blocks = blocks_of(inputs)
        self._pump_blocks = blocks_of(pumps)
        self._watchdog_blocks = blocks_of(watchdog_registers(settings))
        self._watchdog_value = settings.watchdog.value if settings.watchdog else None
        self._heartbeat = 0
        self._transaction = 0
        self._safe: Raw | None = None
        self._echoes: bool | None = None  # whether the line returns what is sent; None until a read has shown it
        self._trusted_a_copy = False  # the present write took a copy of its request for the answer
        self._lacking: dict[int, int] = {}  # by device: the write function that it has refused
        self._unanswered: dict[int, set[str]] = defaultdict(set)  # by device: kinds of answer that may still come

        watched = {block.device_id for block in self._watchdog_blocks}
        if settings.watchdog and all(pump.device_id in watched for pump in pumps):
            self.watchdog = settings.watchdog.timeout
        ids = sorted({register.device_id for register in (*inputs, *pumps)})
        self.identity = f"Modbus device{'s' if len(ids) > 1 else ''} {', '.join(map(str, ids))}"
        self._framing: RtuFraming | TcpFraming
        if settings.protocol == "modbus_tcp":
            self._framing = TcpFraming()
            self.silence_fix = "Check the device's power and network, hardware.address, and device_id."
        else:
            self._framing = RtuFraming()
            self.gap = max(3.5 * 11 / settings.baud, 0.00175)  # as the RTU standard sets it
            self.silence_fix = "Check the device's power, its A and B wires, and hardware.baud, parity and device_id."
            if settings.parity == "none":
                self.silence_fix += " Modbus devices usually expect even parity."

    def greet(self, safe: Raw) -> Conversation:
        """Learn whether the line echoes, and set the safe outputs on every device that can be reached."""
        self._safe = safe
        steps = [self._probe()] if self._echoes is None else []
        try:
            yield from _all_of([*steps, self._write_pumps(safe)], despite_silence=True)
        except MissedError:
            if self._echoes:  # the adapter may have been exchanged for one that does not
                self._echoes = None
            raise
        yield from self._feed_watchdog()
        return ()

    def write(self, outputs: Raw) -> Conversation:
        """Set the pumps. The watchdog comes last, so that it is fed only while they can be set."""
        yield from self._write_pumps(outputs)
        yield from self._feed_watchdog()
        return ()

    def read(self, outputs: Raw) -> Conversation:
        """Read the registers of the sensors and switches."""
        values: dict[Register, float] = {}
        for block in self._input_blocks:
            yield from self._pass_late_answers(block)
            answer = yield from self._ask_to_read(block)
            self._check(answer, "read", block)
            words = [int(bit) for bit in answer.bits] if block.table in BIT_TABLES else answer.registers
            for register in block.registers:
                start = register.address - block.addresses.start
                values[register] = register.decode(words[start : start + len(register.addresses)])
        return tuple(values[register] for register in self._inputs)

    def _pass_late_answers(self, block: Block) -> _Step:
        unanswered = self._unanswered[block.device_id]
        other_kind = block._replace(table="input" if block.table == "holding" else "holding")
        if len(unanswered) > 1:
            yield from self._ask_to_read(block)  # if answers are still late, another follows this one
            yield from await_silence(self.identity)
            unanswered.clear()
            # A gateway can stay one answer behind, and so be silent. This makes its next answer one that does not fit.
            with contextlib.suppress(MissedError):
                yield from self._ask_to_read(other_kind)
        elif block.table in unanswered:  # no write has come between, as on a device that has only sensors
            yield from self._ask_to_read(other_kind)

    def _probe(self) -> _Step:
        """Show whether the line echoes, by a read from a device with pumps. A refusal shows it too."""
        pumps = self._pump_blocks[0]
        beside = [block for block in self._input_blocks if block.device_id == pumps.device_id]
        yield from self._ask_to_read(beside[0] if beside else pumps)

    def _write_pumps(self, outputs: Raw) -> _Step:
        values = dict(zip(self._pumps, outputs, strict=True))
        is_stop = outputs == self._safe
        self._trusted_a_copy = False
        yield from _all_of([self._write_block(block, values) for block in self._pump_blocks], despite_silence=is_stop)
        # A line can also begin to echo, as when its cable breaks. A stop must not rest on what it did earlier.
        if is_stop and self._trusted_a_copy:
            yield from self._probe()
            if self._echoes:
                raise MissedError

    def _feed_watchdog(self) -> _Step:
        self._heartbeat = self._heartbeat % _LAST_HEARTBEAT + 1
        value = self._heartbeat if self._watchdog_value is None else self._watchdog_value
        for block in self._watchdog_blocks:
            yield from self._write_block(block, {block.registers[0]: value})

    def _write_block(self, block: Block, values: dict[Register, float]) -> _Step:
        """Use function 6 for one register and 16 for more, unless the device has only the other."""
        words = [word for register in block.registers for word in register.encode(values[register])]
        lacking = self._lacking.get(block.device_id)
        function = WRITE_SINGLE if len(words) == 1 else WRITE_MULTIPLE
        if function == lacking:
            function = _other_write(function)
        answer = yield from self._ask_to_write(function, block, words)
        if answer.isError() and answer.exception_code == ILLEGAL_FUNCTION:
            self._lacking[block.device_id] = function
            answer = yield from self._ask_to_write(_other_write(function), block, words)
        if answer.isError() and answer.exception_code not in _BUSY and len(block.registers) > 1:
            # One by one, the pumps that can be reached are, and the one at fault gets named.
            yield from _all_of([self._write_block(one, values) for one in singly(block)], despite_silence=False)
        else:
            self._check(answer, "write", block)

    def _ask_to_write(self, function: int, block: Block, words: list[int]) -> _Query:
        """The answer, or the first refusal if it takes several requests."""
        requests: list[ModbusPDU]
        if function == WRITE_MULTIPLE:
            requests = [WriteMultipleRegistersRequest(address=block.addresses.start, registers=words)]
        else:
            requests = [
                WriteSingleRegisterRequest(address=address, registers=[word])
                for address, word in zip(block.addresses, words, strict=True)
            ]
        for request in requests:
            # The answer repeats the address, and then the value or the count.
            repeated = struct.pack(
                ">HH", request.address, request.registers[0] if function == WRITE_SINGLE else len(words)
            )
            answer = yield from self._ask(block.device_id, "write", request, repeated, _WRITTEN_SIZE)
            if answer.isError():
                break
            if function == WRITE_SINGLE and not self._echoes:
                self._trusted_a_copy = True
        return answer

    def _ask_to_read(self, block: Block) -> _Query:
        count = len(block.addresses)
        data_size = (count + 7) // 8 if block.table in BIT_TABLES else 2 * count
        request = _READ_REQUESTS[block.table](address=block.addresses.start, count=count)
        return self._ask(block.device_id, block.table, request, bytes([data_size]), 2 + data_size)

    def _ask(self, device_id: int, kind: str, request: ModbusPDU, start: bytes, size: int) -> _Query:
        """`start` and `size` describe the answer, as `AnswerFinder` takes them."""
        self._transaction = self._transaction % 0xFFFF + 1
        request.transaction_id = self._transaction
        request.dev_id = device_id
        finder = AnswerFinder(self._framing, request, start, size, bool(self._echoes))
        unanswered = self._unanswered[device_id]
        surely_its_own = kind not in unanswered
        if not self._framing.numbered:
            unanswered.add(kind)
        answer: ModbusPDU | None = yield Request(finder.sent, finder.longest, finder)
        if finder.saw_echo or (answer is not None and request.function_code != WRITE_SINGLE):
            self._echoes = finder.saw_echo
        if answer is None:
            echo = " Only the line's own echo comes back." if finder.saw_echo else ""
            raise MissedError(f"Modbus device {device_id} does not answer.{echo} {self.silence_fix}")
        if surely_its_own:
            unanswered.clear()
        return answer

    def _check(self, answer: ModbusPDU, action: str, block: Block) -> None:
        if not answer.isError():
            return
        code = answer.exception_code
        refusal = f"Modbus device {block.device_id} refused to {action} {block}"
        if code in _BUSY:
            raise BusyError(f"{refusal}: {_BUSY[code]} (exception code {code}).")
        if code in _FIXES:
            raise MismatchError(f"{refusal}: {_FIXES[code]}")
        raise RefusedError(f"{refusal}, with exception code {code}. Look it up in its manual.")


def _other_write(function: int) -> int:
    return WRITE_MULTIPLE if function == WRITE_SINGLE else WRITE_SINGLE


def _all_of(steps: Iterable[_Step], *, despite_silence: bool) -> _Step:
    """Take every step, and only then raise the first failure: the other pumps must still be reached.

    A step that gets no answer costs a time-out, so only a stop goes on after one.
    """
    failures: list[Exception] = []
    for step in steps:
        try:
            yield from step
        except (RefusedError, BusyError) as failure:
            failures.append(failure)
        except MissedError as failure:
            if not despite_silence:
                raise
            failures.append(failure)
    if failures:
        raise failures[0]
