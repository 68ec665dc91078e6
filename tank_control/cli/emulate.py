"""`tankctl emulate`: a simulated rig behind a pty, or behind a TCP port of this machine."""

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
from tank_control.experiments.experiment import Experiment
from tank_control.experiments.loading import load_experiment
from tank_control.hardware.emulation.emulator import EMULATED_PROTOCOLS, Emulator
from tank_control.hardware.emulation.pseudo_terminal import PseudoTerminal
from tank_control.hardware.emulation.tcp_server import LOOPBACK, TcpServer
from tank_control.hardware.exits import orderly_exit
from tank_control.hardware.ports.tcp_port import split_address
from tank_control.plants.rig import Rig

_KEYS = (
    'Enter shows the levels. "TANK = LEVEL" holds a level, and "open" lets all go. "press SWITCH" opens a switch, and '
    '"release SWITCH" closes it. "cut" cuts the cable, "join" repairs it, and "reset" resets the device.'
)
_LONGEST_LINE = 1024  # bytes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The flags."""
    add_experiment(parser)
    parser.add_argument("--protocol", choices=EMULATED_PROTOCOLS, help="short for --set hardware.protocol=...")
    parser.add_argument("--link", type=Path, metavar="PATH", help="give the port this lasting name, as a symbolic link")
    parser.add_argument("--echo", action="store_true", help="return all that the host sends, as some adapters do")
    parser.epilog = f"It prints the port's path or address on standard output, and runs until Ctrl-C. {_KEYS}"


def run(arguments: argparse.Namespace) -> int:
    """Play the device until interrupted."""
    changes = changes_of(arguments)
    if arguments.protocol:
        changes["hardware.protocol"] = arguments.protocol
    experiment = load_experiment(arguments.experiment, changes)
    emulator = Emulator(experiment, echo=arguments.echo)
    keyboard = _Keyboard()
    with (
        contextlib.suppress(KeyboardInterrupt),
        orderly_exit(),
        contextlib.closing(_open_line(experiment, arguments.link)) as line,
    ):
        print(line.path, flush=True)
        command = _host_command(arguments, emulator, line)
        print(f"Emulating {experiment.hardware.protocol}. In another terminal:\n  {command}\n{_KEYS}", file=sys.stderr)
        start = time.monotonic()
        while True:
            request = line.read(emulator.tick)
            now = time.monotonic() - start
            emulator.advance(now)
            if request:
                line.write(emulator.receive(request, now))
            for typed in keyboard.lines():
                print(_obey(typed.strip(), emulator, experiment.rig), file=sys.stderr, flush=True)
    return 0


def _open_line(experiment: Experiment, link: Path | None) -> PseudoTerminal | TcpServer:
    """A server takes the port of `hardware.address` only if that names this machine, and else any free one."""
    settings = experiment.hardware
    if settings.protocol != "modbus_tcp":
        return PseudoTerminal(link)
    if link:
        raise InputError(f"--link names a serial port. For TCP, use --set hardware.address={LOOPBACK}:1502.")
    with experiment.blame(""):
        host, port = split_address(settings.address) if settings.address else ("", 0)
        return TcpServer(port if host in (LOOPBACK, "localhost") else 0)


def _host_command(arguments: argparse.Namespace, emulator: Emulator, line: PseudoTerminal | TcpServer) -> str:
    """What closes the loop on the emulated device."""
    settings = list(arguments.set)
    if arguments.protocol:
        settings.append(f"hardware.protocol={arguments.protocol}")
    settings += [f"{key}={value:.7g}" for key, value in emulator.assumed.items()]
    settings.append(f"hardware.{'address' if isinstance(line, TcpServer) else 'port'}={line.path}")
    flags = [word for setting in settings for word in ("--set", setting)]
    return shlex.join(["tankctl", "up", arguments.experiment, "--plant", "hardware", *flags])


def _obey(typed: str, emulator: Emulator, rig: Rig) -> str:
    """Do as the user has typed, and return the reply."""
    name, equals, level = (part.strip() for part in typed.rpartition("="))
    verb, _, switch = (part.strip() for part in typed.partition(" "))
    try:
        if equals:
            emulator.hold(name, level)
            return f"{name} is held at {level}."
        if verb in ("press", "release") and switch:
            emulator.press(switch, verb == "press")
            return f"{switch} is {'open' if switch in emulator.open_switches else 'closed'}."
    except InputError as error:
        return str(error)
    if typed == "open":
        emulator.release()
        return "The outlets are open."
    if typed in ("cut", "join"):
        emulator.connected = typed == "join"
        return "The device is connected." if emulator.connected else "The device is cut off."
    if typed == "reset":
        emulator.device.reset()
        return "The device has been reset."
    return _KEYS if typed else _readout(emulator, rig)


def _readout(emulator: Emulator, rig: Rig) -> str:
    levels = [f"{name} {emulator.levels[at]:.4g} {rig.state_units[at]}" for at, name in enumerate(rig.states)]
    drives = [f"{name} {emulator.drives[at]:.4g} {rig.input_units[at]}" for at, name in enumerate(rig.inputs)]
    switches = [f"{name} open" for name in emulator.open_switches]
    return ", ".join(levels + drives + switches)


class _Keyboard:
    """The lines of standard input, without waiting for them."""

    def __init__(self) -> None:
        self._typed = b""
        self._ended = False

    def lines(self) -> list[str]:
        try:
            # A job in the background would be suspended for reading its terminal.
            if self._ended or (os.isatty(0) and os.tcgetpgrp(0) != os.getpgrp()):
                return []
            if select.select([0], [], [], 0)[0]:
                data = os.read(0, _LONGEST_LINE)
                self._typed = self._typed[-_LONGEST_LINE:] + data
                self._ended = not data
        except OSError:
            self._ended = True
        *lines, self._typed = self._typed.split(b"\n")
        return [line.decode(errors="replace") for line in lines]
