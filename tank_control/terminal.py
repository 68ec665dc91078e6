"""What reaches the terminal: tables, other people's text, warnings and errors."""

import logging
import sys
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

from tank_control.errors import InputError, RunError


def aligned(rows: Sequence[Sequence[str]], *, left: Collection[int] = (0,)) -> list[str]:
    """The rows as lines, with columns set to the right unless they are among `left`."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    sides = ["<" if at in left else ">" for at in range(len(widths))]
    return [
        "  ".join(f"{cell:{side}{width}}" for cell, side, width in zip(row, sides, widths, strict=True)).rstrip()
        for row in rows
    ]


def printable(text: str) -> str:
    """Text from a file, a bag or the network, on one line and with nothing in it that a terminal would obey."""
    return "".join(character if character.isprintable() else " " for character in text)


@contextmanager
def without_warnings() -> Iterator[None]:
    """For work that would only repeat warnings which were already given."""
    logger = logging.getLogger("tank_control")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


class _Listener(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Put the package's warnings in the list that this gives, in place of showing them."""
    logger = logging.getLogger("tank_control")
    listener = _Listener()
    handlers = logger.handlers
    propagate = logger.propagate
    logger.handlers = [listener]
    logger.propagate = False
    try:
        yield listener.messages
    finally:
        logger.handlers = handlers
        logger.propagate = propagate


@contextmanager
def warnings_about(label: str) -> Iterator[None]:
    """Show the warnings from within at the end, each once and under the `label` of the run that gave it."""
    messages: list[str] = []
    try:
        with collected_warnings() as messages:
            yield
    finally:
        for message in dict.fromkeys(messages):
            logging.getLogger(__name__).warning("%s%s", f"{printable(label)}: " if label else "", message)


def report_error(error: InputError | RunError) -> int:
    """Print an error, and return the exit status that goes with it."""
    print(f"error: {error}", file=sys.stderr)
    return 2 if isinstance(error, InputError) else 1
