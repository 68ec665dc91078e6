"""Progress of long work, on standard error."""

import sys
import time
from types import TracebackType

_CLEAR_LINE = "\r\x1b[K"
_QUIET_TIME = 0.3  # s before the first line
_REDRAW_PERIOD = 0.1  # s, on a terminal
_LOG_PERIOD = 5.0  # s, elsewhere


class Progress:
    """One line that is redrawn on a terminal; elsewhere a line every few seconds. Quick work shows nothing."""

    def __init__(self, label: str, total: float | None, unit: str = "steps") -> None:
        self._label = label
        self._total = total
        self._unit = unit
        self._terminal = sys.stderr.isatty()
        self._next = time.monotonic() + _QUIET_TIME
        self._drawn = False

    def update(self, done: float) -> None:
        """Say that `done` of the total is finished. It is cheap enough to call at every step."""
        if (now := time.monotonic()) < self._next:
            return
        self._next = now + (_REDRAW_PERIOD if self._terminal else _LOG_PERIOD)
        share = f" of {self._total:.10g} {self._unit} ({done / self._total:.0%})" if self._total else f" {self._unit}"
        line = f"{self._label}: {done:.10g}{share}"
        if self._terminal:
            self._drawn = True
            print(_CLEAR_LINE + line, end="", file=sys.stderr, flush=True)
        else:
            print(line, file=sys.stderr, flush=True)

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._drawn:
            print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)
