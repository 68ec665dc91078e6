"""`tankctl emulate`: a simulated rig behind a pty."""

import argparse
import contextlib
import os
import select
import shlex
import sys
import time
from pathlib import Path

from tank_control.cli.options import add_experiment, changes_of
from tank_control.errors import InputError
from tank_control.experiments.loading import load_experiment
from tank_control.hardware.emulator import Emulator
from tank_control.hardware.exits import orderly_exit
from tank_control.hardware.pseudo_terminal import PseudoTerminal
from tank_control.plants.rig import Rig

_KEYS = 'Enter shows the levels; "TANK = LEVEL" holds a level, "open" lets all go, and "reset" resets the device.'


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags."""
    add_experiment(parser)
    parser.add_argument("--protocol", choices=("firmware", "modbus"), help="short for --set hardware.protocol=...")
    parser.add_argument("--link", type=Path, metavar="PATH", help="give the port this lasting name, as a symbolic link")
    parser.epilog = f"It prints the port's path on standard output, and runs until Ctrl-C. {_KEYS}"


def run(arguments: argparse.Namespace) -> int:
    """Play the device until interrupted."""
    changes = changes_of(arguments) | ({"hardware.protocol": arguments.protocol} if arguments.protocol else {})
    experiment = load_experiment(arguments.experiment, changes)
    emulator, keyboard = Emulator(experiment), _Keyboard()
    with (
        contextlib.suppress(KeyboardInterrupt),
        orderly_exit(),
        contextlib.closing(PseudoTerminal(arguments.link)) as terminal,
    ):
        print(terminal.path, flush=True)
        command = _host_command(arguments, emulator, terminal.path)
        print(f"Emulating {experiment.hardware.protocol}. In another terminal:\n  {command}\n{_KEYS}", file=sys.stderr)
        start = time.monotonic()
        while True:
            request, now = terminal.read(emulator.tick), time.monotonic() - start
            emulator.advance(now)
            if request:
                terminal.write(emulator.device.receive(request, now))
            for line in keyboard.lines():
                print(_obey(line, emulator, experiment.rig), file=sys.stderr, flush=True)
    return 0


def _host_command(arguments: argparse.Namespace, emulator: Emulator, port: str) -> str:
    """What closes the loop on the emulated device."""
    settings = [*arguments.set, *([f"hardware.protocol={arguments.protocol}"] if arguments.protocol else [])]
    settings += [f"{key}={value:.7g}" for key, value in emulator.assumed.items()]
    flags = [word for setting in (*settings, f"hardware.port={port}") for word in ("--set", setting)]
    return shlex.join(["tankctl", "up", arguments.experiment, "--plant", "hardware", *flags])


def _obey(line: str, emulator: Emulator, rig: Rig) -> str:
    name, equals, level = (part.strip() for part in line.rpartition("="))
    if equals:
        try:
            emulator.hold(name, level)
        except InputError as error:
            return str(error)
        return f"{name} is held at {level}."
    if level == "open":
        emulator.release()
        return "The outlets are open."
    if level == "reset":
        emulator.device.reset()
        return "The device has been reset."
    if level:
        return _KEYS
    units = [rig.unit("level")] * len(rig.states) + list(rig.input_units)
    parts = zip(rig.states + rig.inputs, [*emulator.levels, *emulator.drives], units, strict=True)
    return ", ".join(f"{name} {value:.4g} {unit}" for name, value, unit in parts)


class _Keyboard:
    """The lines of standard input, without waiting for them."""

    def __init__(self) -> None:
        self._typed, self._ended = b"", False

    def lines(self) -> list[str]:
        try:
            # A job in the background would be suspended for reading its terminal.
            if self._ended or (os.isatty(0) and os.tcgetpgrp(0) != os.getpgrp()):
                return []
            if select.select([0], [], [], 0)[0]:
                data = os.read(0, 1024)
                self._typed, self._ended = self._typed[-1024:] + data, not data
        except OSError:
            self._ended = True
        *lines, self._typed = self._typed.split(b"\n")
        return [line.decode(errors="replace") for line in lines]
