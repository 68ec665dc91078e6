"""The real sketch, compiled for an Uno and run under simavr."""

import ctypes
import subprocess
from pathlib import Path

from support.needs import require

SKETCH = Path(__file__).parents[2] / "firmware" / "tank_io" / "tank_io.ino"
SLICE = 1e-4  # s, as in uno.c
SUPPLY = 5.0  # V


def build(folder):
    """Compile the sketch and the simulator into `folder`."""
    require("uno")
    sketch = folder / "sketch"
    sketch.mkdir()
    commands = [
        [
            "arduino-builder", "-compile", "-fqbn", "arduino:avr:uno", "-warnings", "all", "-build-path", sketch,
            "-hardware", "/usr/share/arduino/hardware", "-hardware", "/usr/share/arduino-builder", "-tools", "/usr/bin",
            "-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__", SKETCH,
        ],
        ["cc", "-O2", "-shared", "-fPIC", Path(__file__).with_suffix(".c"), "-lsimavr", "-o", folder / "uno.so"],
    ]  # fmt: skip
    for command in commands:
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        assert result.returncode == 0, result.stdout + result.stderr
        assert f"{SKETCH.name}:" not in result.stderr, f"The sketch has warnings:\n{result.stderr}"
    return folder


class Uno:
    """A board whose time passes only in `run`."""

    def __init__(self, folder):
        self._library = ctypes.CDLL(str(folder / "uno.so"))
        self._library.uno_create.restype = ctypes.c_void_p
        self._board = ctypes.c_void_p(self._library.uno_create(bytes(folder / "sketch" / f"{SKETCH.name}.elf")))
        assert self._board
        self._answer = ctypes.create_string_buffer(65536)
        self._unsent = b""
        self.time = 0.0
        self.volts = [0.0] * 6
        self.duties = [0.0] * 4  # each pump's mean over the last run

    def run(self, seconds, request=b""):
        """Let time pass while `request` goes down the line, and return what the board sent."""
        slices = round(seconds / SLICE)
        self._unsent += request
        millivolts = (ctypes.c_int * 6)(*(round(1000 * min(max(volts, 0), SUPPLY)) for volts in self.volts))
        taken, duties = ctypes.c_int(), (ctypes.c_double * 4)()
        length = self._library.uno_run(
            self._board, slices, millivolts, self._unsent, len(self._unsent), ctypes.byref(taken), self._answer, duties
        )
        assert length >= 0, "The processor crashed."
        self._unsent = self._unsent[taken.value :]
        self.time += slices * SLICE
        self.duties = list(duties)
        return self._answer.raw[:length]

    def reset(self):
        self._library.uno_reset(self._board)

    def supply(self, volts):
        self._library.uno_supply(self._board, round(1000 * volts))

    def hang(self):
        self._library.uno_hang(self._board)
