"""How calibration speaks with the person at the rig, and with the rig."""

from typing import Protocol

from tank_control.errors import RunError
from tank_control.hardware.link import BOOT_TIME, Link
from tank_control.hardware.protocols.driver import Raw


class Dialogue(Protocol):
    """The person at the rig. The pumps are always off while they are being asked."""

    def say(self, text: str) -> None:
        """Tell them something."""

    def ask(self, question: str) -> str:
        """Their answer, which may be empty."""


def idle(link: Link, seconds: float) -> None:
    """Let time pass, with the link kept alive."""
    end = link.port.now() + seconds
    while link.port.now() < end:
        link.poll()
        link.port.wait(min(link.due, end))


def try_reading(link: Link) -> Raw | None:
    """One fresh reading, or None if it fails."""
    link.ask()
    link.poll()
    while link.waiting:
        link.port.wait(link.due)
        link.poll()
    return link.counts


def reading(link: Link) -> Raw:
    """A fresh reading with the pumps off, allowing for a device that has to be greeted again first."""
    end = link.port.now() + BOOT_TIME
    while (counts := try_reading(link)) is None:
        if link.port.now() >= end:
            raise RunError(link.problem or "The device does not give its readings. Check the cable.")
        idle(link, 0.05)
    return counts
