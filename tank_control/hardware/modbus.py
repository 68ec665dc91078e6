"""The host's side of Modbus RTU. pymodbus builds and decodes the frames.

Its serial client is not used because it blocks, on the wall clock, for as long as a device is silent.
"""

from collections.abc import Generator, Iterable, Iterator, Sequence
from typing import Any

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.register_message import (
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
    WriteSingleRegisterRequest,
)

from tank_control.experiments.hardware_settings import HardwareSettings
from tank_control.hardware.driver import Conversation, Counts, MismatchError, RefusedError, Request

ERROR_FLAG = 0x80
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
_MENDS = {
    ILLEGAL_FUNCTION: "it lacks that function. Sensors must be in input registers, and pumps in holding registers.",
    ILLEGAL_ADDRESS: "it has no such register. Channels count from 0, so a manual's 30001 or 40001 is channel 0.",
    ILLEGAL_VALUE: "the value is out of its range. Check the scale against the device's manual.",
}
_ERROR_SIZE, _WRITTEN_SIZE = 5, 8  # bytes in an answer
_LONGEST_RUN = 32  # registers in one request


def decode_frame(framer: FramerRTU, frame: bytes) -> ModbusPDU | None:
    """What one whole frame says, or None if its CRC or its content is wrong."""
    if not framer.check_CRC(frame[:-2], int.from_bytes(frame[-2:], "big")):
        return None
    try:
        return framer.decoder.decode(frame[1:-2])
    except ModbusException:
        return None


def _runs(registers: Iterable[int]) -> Iterator[range]:
    """Neighbouring registers together. Those in between are left alone: they may be missing, or someone else's."""
    run = range(0)
    for register in sorted(registers):
        if run and (register != run.stop or len(run) == _LONGEST_RUN):
            yield run
            run = range(0)
        run = range(run.start if run else register, register + 1)
    if run:
        yield run


class ModbusDriver:
    """Sensors in input registers, and pumps in holding registers.

    RTU has no sequence numbers, so a late reading is kept out by order: a device answers in the order that it
    was asked. After a read goes unanswered, the link's next write is acknowledged only once that answer is past.
    If a write went unanswered too, the acknowledgement could itself be an old one, so the line must fall silent.
    """

    silence_mend = "Check the device's power, its A and B wires, and hardware.baud, parity and device_id."

    def __init__(self, settings: HardwareSettings, sensors: Sequence[int], pumps: Sequence[int]) -> None:
        self._sensors, self._pumps = sensors, pumps
        self._device, self._register = settings.device_id, settings.watchdog
        self._framer = FramerRTU(DecodePDU(False))
        self._heartbeat = 0
        self._one_by_one = False
        self._unanswered: set[str] = set()  # the kinds of request whose answers may still be on their way
        self.watchdog = settings.watchdog.timeout if settings.watchdog else None
        self.gap = max(3.5 * 11 / settings.baud, 0.00175)  # as the RTU standard sets it
        self.identity = f"Modbus device {settings.device_id}"

    def greet(self, off: Counts) -> Conversation:
        """Turn the pumps off, and see that every register exists."""
        yield from self.write(off)
        return (yield from self.read(off))

    def write(self, outputs: Counts) -> Conversation:
        """Set the pumps. The watchdog comes last, so that it is fed only while they can be set."""
        values = dict(zip(self._pumps, outputs, strict=True))
        refusals = []
        for run in _runs(values):
            try:
                yield from self._write_run(run, [values[register] for register in run])
            except RefusedError as refusal:  # the other pumps must still be reached, above all to stop them
                refusals.append(refusal)
        if refusals:
            raise refusals[0]
        if watchdog := self._register:
            self._heartbeat = self._heartbeat % 0x7FFF + 1
            value = self._heartbeat if watchdog.value is None else watchdog.value
            yield from self._write_run(range(watchdog.register_, watchdog.register_ + 1), [value])
        return ()

    def read(self, outputs: Counts) -> Conversation:
        """Read the sensors' registers."""
        if len(self._unanswered) > 1:
            if (yield Request(b"", 9 + 2 * _LONGEST_RUN, bool)):
                raise RefusedError(f"{self.identity} answers too late. Raise hardware.answer_timeout.")
            self._unanswered.clear()
        values: dict[int, int] = {}
        for run in _runs(self._sensors):
            request = ReadInputRegistersRequest(address=run.start, count=len(run), dev_id=self._device)
            answer = yield from self._ask(request, bytes([2 * len(run)]), 5 + 2 * len(run))
            self._check(answer, "read input", run)
            values.update(zip(run, answer.registers, strict=True))
        return tuple(values[register] for register in self._sensors)

    def _write_run(self, run: range, values: list[int]) -> Generator[Request, Any, None]:
        if len(run) > 1 and not self._one_by_one:
            request = WriteMultipleRegistersRequest(address=run.start, registers=values, dev_id=self._device)
            answer = yield from self._ask(request, None, _WRITTEN_SIZE)
            if not answer.isError():
                return
            # Small modules lack this function. For any other refusal, single writes reach what can be reached.
            self._one_by_one = answer.exception_code == ILLEGAL_FUNCTION
        refused = None
        for register, value in zip(run, values, strict=True):
            single = WriteSingleRegisterRequest(address=register, registers=[value], dev_id=self._device)
            answer = yield from self._ask(single, None, _WRITTEN_SIZE)
            if answer.isError() and refused is None:
                refused = answer, range(register, register + 1)
        if refused:
            self._check(refused[0], "write holding", refused[1])

    def _ask(self, request: ModbusPDU, start: bytes | None, size: int) -> Generator[Request, Any, ModbusPDU]:
        """`start` is what follows the function code in the answer; None if it repeats the request."""
        data = self._framer.buildFrame(request)
        shapes = (
            (data[:6] if start is None else data[:2] + start, size),
            (bytes([self._device, request.function_code | ERROR_FLAG]), _ERROR_SIZE),
        )
        received = b""

        def find_answer(more: bytes) -> ModbusPDU | None:
            nonlocal received
            received = received[-size:] + more
            for head, length in shapes:
                at = received.find(head)
                while 0 <= at <= len(received) - length:
                    if answer := decode_frame(self._framer, received[at : at + length]):
                        return answer
                    at = received.find(head, at + 1)
            return None

        kind = "write" if start is None else "read"
        surely_its_own = kind not in self._unanswered
        self._unanswered.add(kind)
        answer: ModbusPDU = yield Request(data, size, find_answer)
        if surely_its_own:
            self._unanswered.clear()
        return answer

    def _check(self, answer: ModbusPDU, action: str, run: range) -> None:
        if not answer.isError():
            return
        registers = f"register {run.start}" if len(run) == 1 else f"registers {run.start} to {run[-1]}"
        refusal = f"{self.identity} refused to {action} {registers}"
        if answer.exception_code in _MENDS:
            raise MismatchError(f"{refusal}: {_MENDS[answer.exception_code]}")
        raise RefusedError(f"{refusal}, with exception code {answer.exception_code}. Look it up in its manual.")
