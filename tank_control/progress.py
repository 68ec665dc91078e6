"""Progress of long work, on standard error."""

import sys
import time
from types import TracebackType


class Progress:
    """One line that is redrawn on a terminal; elsewhere a line every few seconds. Quick work shows nothing."""

    def __init__(self, label: str, total: float | None, unit: str = "steps") -> None:
        self._label, self._total, self._unit = label, total, unit
        self._terminal = sys.stderr.isatty()
        self._next = time.monotonic() + 0.3
        self._drawn = False

    def update(self, done: float) -> None:
        """Say that `done` of the total is finished. It is cheap enough to call at every step."""
        if (now := time.monotonic()) < self._next:
            return
        self._next = now + (0.1 if self._terminal else 5.0)
        share = f" of {self._total:.10g} {self._unit} ({done / self._total:.0%})" if self._total else f" {self._unit}"
        line = f"{self._label}: {done:.10g}{share}"
        self._drawn = self._terminal
        print(
            f"\r\x1b[K{line}" if self._terminal else line,
            end="" if self._terminal else "\n",
            file=sys.stderr,
            flush=True,
        )

    def __enter__(self) -> "Progress":
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        if self._drawn:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
