"""Where Modbus keeps a value, and how its 16-bit words make a number."""

import struct
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from tank_control.experiments.hardware_settings import HardwareSettings, Table, ValueType, WordOrder

READ_FUNCTIONS: dict[Table, int] = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
BIT_TABLES = ("coil", "discrete")
_FORMATS = {"uint16": ">H", "int16": ">h", "uint32": ">I", "int32": ">i", "float32": ">f"}
_LONGEST_BLOCK = 32  # addresses in one request


class Register(NamedTuple):
    """One value of a Modbus device: a bit, a register, or two neighbouring registers."""

    device_id: int
    table: Table
    address: int
    type: ValueType = "uint16"
    word_order: WordOrder = "high_first"

    @property
    def addresses(self) -> range:
        """The addresses that it takes up."""
        return range(self.address, self.address + struct.calcsize(_FORMATS[self.type]) // 2)

    def encode(self, value: float) -> list[int]:
        """The word for each of its addresses."""
        data = struct.pack(_FORMATS[self.type], value if self.type == "float32" else round(value))
        return self._ordered(struct.unpack(f">{len(data) // 2}H", data))

    def decode(self, words: Sequence[int]) -> float:
        """The inverse of `encode`."""
        data = struct.pack(f">{len(words)}H", *self._ordered(words))
        value: float = struct.unpack(_FORMATS[self.type], data)[0]
        return value

    def _ordered(self, words: Sequence[int]) -> list[int]:
        return list(words if self.word_order == "high_first" else reversed(words))


class Block(NamedTuple):
    """Neighbouring values of one table of one device, which one request can reach."""

    device_id: int
    table: Table
    registers: list[Register]

    @property
    def addresses(self) -> range:
        """The addresses that they take up together."""
        return range(self.registers[0].address, self.registers[-1].addresses.stop)

    def __str__(self) -> str:
        noun = {"coil": "coil", "discrete": "discrete input"}.get(self.table, f"{self.table} register")
        addresses = self.addresses
        return f"{noun} {addresses[0]}" if len(addresses) == 1 else f"{noun}s {addresses[0]} to {addresses[-1]}"


def watchdog_registers(settings: HardwareSettings) -> list[Register]:
    """The register that feeds the watchdog, on each device that has one."""
    watchdog = settings.watchdog
    if watchdog is None or watchdog.register_ is None:
        return []
    ids = settings.device_id if watchdog.device_id is None else watchdog.device_id
    return [
        Register(each, "holding", watchdog.register_) for each in sorted(set(ids if isinstance(ids, list) else [ids]))
    ]


def blocks_of(registers: Iterable[Register]) -> list[Block]:
    """The fewest blocks that hold them. Addresses in between are left alone: they may be missing, or someone else's."""
    blocks: list[Block] = []
    for register in sorted(registers):
        if blocks and _continues(blocks[-1], register):
            blocks[-1].registers.append(register)
        else:
            blocks.append(Block(register.device_id, register.table, [register]))
    return blocks


def singly(block: Block) -> Iterator[Block]:
    """A block for each of its values."""
    return (Block(block.device_id, block.table, [register]) for register in block.registers)


def _continues(block: Block, register: Register) -> bool:
    same_table = register.device_id == block.device_id and register.table == block.table
    fits = len(block.addresses) + len(register.addresses) <= _LONGEST_BLOCK
    return same_table and register.address == block.addresses.stop and fits
