"""The warnings that are logged while a part is designed, as a list."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class _WarningList(logging.Handler):
    """Keeps the warnings of the thread that made it. Other rigs in this process log from their own threads."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._thread = threading.get_ident()
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread != self._thread:
            return
        self.messages.append(record.getMessage())
        # In a program with no logging set up, this handler would take the place of Python's own.
        if logging.lastResort and not _has_other_handler(logging.getLogger(record.name)):
            logging.lastResort.handle(record)


def _has_other_handler(logger: logging.Logger) -> bool:
    if any(not isinstance(handler, _WarningList) for handler in logger.handlers):
        return True
    return logger.propagate and logger.parent is not None and _has_other_handler(logger.parent)


@contextmanager
def logged_warnings() -> Iterator[list[str]]:
    """A list of the warnings that the package logs on this thread. They still reach the log too."""
    handler = _WarningList()
    package = logging.getLogger("tank_control")
    package.addHandler(handler)
    try:
        yield handler.messages
    finally:
        package.removeHandler(handler)
