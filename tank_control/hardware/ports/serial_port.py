"""A serial port that never blocks, and whose every failure is one error with a fix."""

import contextlib
import errno
import grp
import os
import termios
from pathlib import Path

import serial
from serial.tools import list_ports

from tank_control.experiments.hardware_settings import HardwareSettings
from tank_control.hardware.ports.port import Port, PortError

# pyserial's own exception is an OSError, but that of termios is not.
_FAILURES = (OSError, termios.error, ValueError)
_PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}
_BY_ID = Path("/dev/serial/by-id")
_CHUNK = 4096


class SerialPort(Port):
    """The port of the `hardware` section."""

    def __init__(self, settings: HardwareSettings) -> None:
        self.name = settings.port
        self._settings = settings
        self._serial: serial.Serial | None = None

    @property
    def lasting_name(self) -> str:
        return "" if self.name.startswith("/dev/pts/") else self.name  # a pty's number is soon another's

    def open(self) -> None:
        """Open the port for this process alone."""
        settings = self._settings
        if not settings.port:
            raise PortError(f"No serial port is set. Name one, as in hardware.port=/dev/ttyACM0. {describe_ports()}")
        path = os.path.expanduser(settings.port)  # noqa: PTH111 - Path's raises for a user who does not exist
        try:
            self._serial = serial.Serial(
                path,
                settings.baud,
                parity=_PARITIES[settings.parity],
                stopbits=settings.stop_bits,
                timeout=0,
                exclusive=True,
            )
        except _FAILURES as error:
            raise PortError(f"{_explain(path, error)} {describe_ports()}") from None

    def close(self) -> None:
        """Close the port, without waiting for bytes that a stalled device will never take."""
        port = self._serial
        self._serial = None
        if port is None:
            return
        with contextlib.suppress(*_FAILURES):
            if port.out_waiting:
                port.reset_output_buffer()
        with contextlib.suppress(*_FAILURES):
            port.close()

    def write(self, data: bytes) -> None:
        """Send `data`, in place of any earlier request that is still queued."""
        port = self._open_port()
        try:
            if port.out_waiting:
                port.reset_output_buffer()
            # pyserial's write spins for as long as the queue is full.
            os.write(port.fileno(), data)
        except BlockingIOError:
            with contextlib.suppress(*_FAILURES):
                port.reset_output_buffer()
        except _FAILURES:
            raise self._gone() from None

    def read(self) -> bytes:
        """What has arrived."""
        try:
            return bytes(self._open_port().read(_CHUNK))
        except _FAILURES:
            raise self._gone() from None

    def wait(self, until: float, *others: int) -> None:
        """Sleep until that time, or until the port or one of the `others` has something to read."""
        own = [] if self._serial is None else [self._serial.fileno()]
        self._select(until, [*own, *others])

    def _open_port(self) -> serial.Serial:
        if self._serial is None:
            raise self._gone()
        return self._serial

    def _gone(self) -> PortError:
        return PortError(f"The serial port {self._settings.port} has gone. Check the cable.")


def _explain(path: str, error: Exception) -> str:
    code = error.args[0] if error.args else None
    if code in (errno.ENOENT, errno.ENOTDIR, errno.ENODEV, errno.ENXIO):
        return f"The serial port {path} does not exist. Plug the device in, or correct hardware.port."
    if code in (errno.EACCES, errno.EPERM):
        return (
            f"You have no permission to open the serial port {path}. "
            f'Run "sudo usermod -aG {_group_of(path)} $USER", then log out and in again.'
        )
    if code in (errno.EAGAIN, errno.EBUSY):
        return (
            f"The serial port {path} is busy. Close the program that is using it, "
            "such as another hardware node or the Arduino serial monitor."
        )
    if code == errno.EISDIR or "Could not configure port" in str(error):
        return f"{path} is not a serial port. Correct hardware.port."
    return (
        f"The serial port {path} would not open ({error}). "
        "Check hardware.baud, parity and stop_bits; an emulator's port takes no parity."
    )


def _group_of(path: str) -> str:
    with contextlib.suppress(OSError, KeyError):
        name = grp.getgrgid(Path(path).stat().st_gid).gr_name
        if name in ("uucp", "plugdev"):
            return name
    return "dialout"


def describe_ports() -> str:
    """A sentence that lists this machine's serial ports, by their lasting names where they have one."""
    try:
        links = {str(link.resolve()): str(link) for link in _BY_ID.glob("*")}
        ports = sorted(links.get(port.device, port.device) for port in list_ports.comports())
    except (OSError, TypeError, ValueError):  # a device was unplugged while it was being looked at
        return "The serial ports could not be listed."
    return f"Serial ports that exist: {', '.join(ports) or 'none'}."
