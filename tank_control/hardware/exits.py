"""Turning every polite way of ending a process into one that runs its clean-up."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

ENDINGS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT)


@contextmanager
def orderly_exit() -> Iterator[None]:
    """The first ending signal raises `KeyboardInterrupt`. Later ones, and Ctrl-Z, are ignored.

    So an impatient second Ctrl-C cannot cut short the stopping of the pumps, nor Ctrl-Z leave them running.
    """

    def interrupt(number: int, frame: FrameType | None) -> None:
        for ending in ENDINGS:
            signal.signal(ending, signal.SIG_IGN)
        raise KeyboardInterrupt

    before = {number: signal.signal(number, interrupt) for number in ENDINGS}
    before[signal.SIGTSTP] = signal.signal(signal.SIGTSTP, signal.SIG_IGN)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
