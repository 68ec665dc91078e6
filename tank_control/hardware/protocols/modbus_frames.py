"""Modbus frames on a serial line (RTU) and on TCP. pymodbus builds and decodes them.

Its clients are not used, because they block, on the wall clock, for as long as a device is silent.
"""

import struct
from abc import ABC, abstractmethod

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerBase, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU

ERROR_FLAG = 0x80
ILLEGAL_FUNCTION = 1
ILLEGAL_ADDRESS = 2
ILLEGAL_VALUE = 3
WRITE_SINGLE = 6
WRITE_MULTIPLE = 16
TCP_HEADER = 7  # bytes: transaction, protocol, length and device id


class Framing(ABC):
    """What stands round a function code and its data."""

    numbered: bool
    """Whether an answer says which request it is for."""

    overhead: int
    """Bytes in a frame besides the function code and its data."""

    def __init__(self, framer: FramerBase) -> None:
        self._framer = framer

    def encode(self, message: ModbusPDU) -> bytes:
        """The bytes on the wire."""
        return self._framer.buildFrame(message)

    @abstractmethod
    def decode(self, frame: bytes) -> ModbusPDU | None:
        """What one whole frame says, or None if it is damaged."""

    @abstractmethod
    def header(self, request: ModbusPDU, size: int) -> bytes:
        """How an answer to `request` begins, whose function code and data are `size` bytes."""

    def _content(self, body: bytes) -> ModbusPDU | None:
        try:
            return self._framer.decoder.decode(body)
        except ModbusException:
            return None


class RtuFraming(Framing):
    """The device id before, and a CRC after."""

    numbered = False
    overhead = 3

    def __init__(self, *, server: bool = False) -> None:
        super().__init__(FramerRTU(DecodePDU(server)))

    def decode(self, frame: bytes) -> ModbusPDU | None:
        if not FramerRTU.check_CRC(frame[:-2], int.from_bytes(frame[-2:], "big")):
            return None
        message = self._content(frame[1:-2])
        if message is not None:
            message.dev_id = frame[0]
        return message

    def header(self, request: ModbusPDU, size: int) -> bytes:
        return bytes([request.dev_id])


class TcpFraming(Framing):
    """A header with a transaction number. TCP has checksums of its own."""

    numbered = True
    overhead = TCP_HEADER

    def __init__(self, *, server: bool = False) -> None:
        super().__init__(FramerSocket(DecodePDU(server)))

    def decode(self, frame: bytes) -> ModbusPDU | None:
        message = self._content(frame[TCP_HEADER:])
        if message is not None:
            message.transaction_id = int.from_bytes(frame[:2], "big")
            message.dev_id = frame[TCP_HEADER - 1]
        return message

    def header(self, request: ModbusPDU, size: int) -> bytes:
        return struct.pack(">HHHB", request.transaction_id, 0, 1 + size, request.dev_id)


class AnswerFinder:
    """Finds a request's answer in a stream that may also hold junk, other answers, and an echo of the request.

    Some two-wire RS-485 adapters return all that they send. An echo differs from the answer for every function
    but 6, so for that one it must be known whether the line echoes: if it does, the second copy is the answer.
    """

    def __init__(self, framing: Framing, request: ModbusPDU, start: bytes, size: int, line_echoes: bool) -> None:
        """The answer's function code and data are `size` bytes, and its data begins with `start`."""
        self.sent = framing.encode(request)
        self.longest = len(self.sent) + framing.overhead + size
        self.saw_echo = False
        self._framing = framing
        self._may_echo = line_echoes or request.function_code != WRITE_SINGLE
        self._received = b""
        answer = framing.header(request, size) + bytes([request.function_code]) + start
        refusal = framing.header(request, 2) + bytes([request.function_code | ERROR_FLAG])
        self._lengths = {answer: framing.overhead + size, refusal: framing.overhead + 2}

    def __call__(self, data: bytes) -> ModbusPDU | None:
        """The answer, if `data` completes it."""
        self._received = self._received[-self.longest :] + data
        if self._may_echo and not self.saw_echo and self.sent in self._received:
            self.saw_echo = True
            self._received = self._received.partition(self.sent)[2]
        for head, length in self._lengths.items():
            at = self._received.find(head)
            while 0 <= at <= len(self._received) - length:
                frame = self._received[at : at + length]
                if not self._could_be_echo(frame) and (answer := self._framing.decode(frame)):
                    return answer
                at = self._received.find(head, at + 1)
        return None

    def _could_be_echo(self, frame: bytes) -> bool:
        """The first bytes of a request can happen to make a good answer."""
        return self._may_echo and not self.saw_echo and self.sent.startswith(frame)
