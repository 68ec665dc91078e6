"""What a controller's design tells its operator: its warnings and its gains, as values for the diagnostics."""

import json
import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from tank_control.controllers.base import Controller

_MAX_ENTRIES = 64  # of one matrix; the diagnostics are sent every second


class _WarningList(logging.Handler):
    """Keeps the warnings of the thread that made it. Other rigs in this process log from their own threads."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._thread = threading.get_ident()
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.messages.append(record.getMessage())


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


def design_notes(controller: Controller, warnings: list[str]) -> dict[str, str | None]:
    """The values `warning` and `gains`. The gains are JSON: the real numbers of `Controller.report`, by name."""
    try:
        figures = {str(name): np.asarray(value) for name, value in controller.report().items()}
    except Exception:  # a fault in the report of a user's controller must not keep it from running
        figures = {}
    gains = {
        name: array.tolist()
        for name, array in figures.items()
        if array.dtype.kind in "if" and 0 < array.size <= _MAX_ENTRIES
    }
    return {"warning": " ".join(warnings) or None, "gains": json.dumps(gains) if gains else None}
