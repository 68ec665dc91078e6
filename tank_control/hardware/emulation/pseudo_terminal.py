"""A pseudo-terminal: the device's end of a serial port that exists only in software."""

import contextlib
import os
import select
import tty
from pathlib import Path

from tank_control.errors import InputError


class PseudoTerminal:
    """A pty that the host opens as `path`. With a `link`, that is a name which stays the same from run to run."""

    def __init__(self, link: Path | None = None) -> None:
        if link:
            _make_room(link)
        # The host's end is held open too, or this end would fail whenever no host is there.
        self._device, self._host = os.openpty()
        tty.setraw(self._host)
        os.set_blocking(self._device, False)
        self._link = link
        self._name = os.ttyname(self._host)
        self.path = str(link.absolute()) if link else self._name
        try:
            if link:
                link.symlink_to(self._name)
        except OSError as error:
            self.close()
            raise InputError(f"cannot be made: {error.strerror}. Choose another path.", source=str(link)) from None

    def read(self, timeout: float = 0.0) -> bytes:
        """What the host has sent, waiting up to `timeout` seconds for the first of it."""
        if not select.select([self._device], [], [], timeout)[0]:
            return b""
        try:
            return os.read(self._device, 4096)
        except BlockingIOError:  # the host discarded it in the meantime
            return b""

    def write(self, data: bytes) -> None:
        """Send to the host. As on a wire, what nobody reads is lost in the end."""
        with contextlib.suppress(BlockingIOError):
            os.write(self._device, data)

    def close(self) -> None:
        """Pull the plug."""
        with contextlib.suppress(OSError):
            if self._link and str(self._link.readlink()) == self._name:
                self._link.unlink()
        os.close(self._device)
        os.close(self._host)


def _make_room(link: Path) -> None:
    """Remove a link that a killed emulator left behind, and nothing else."""
    with contextlib.suppress(OSError):
        if link.readlink().parent == Path("/dev/pts") and not link.exists():
            link.unlink()
    if os.path.lexists(link):
        raise InputError("exists already. Remove it if no emulator is using it, or choose another.", source=str(link))
