"""Writing a bag from a thread of its own, so that neither a slow disk nor a full one holds up the loop."""

import threading
from collections import deque
from collections.abc import Iterable
from time import monotonic

from tank_control.recording.bags.entries import Entry, Topic
from tank_control.recording.bags.writer import BagWriter

FLUSH_INTERVAL = 0.25  # s, so that a killed process loses well under a second
MOST_WAITING = 250_000  # messages


class BackgroundWriter:
    """`add` never blocks and never raises. After a `fault` the recording has ended, and what was written stays."""

    def __init__(self, writer: BagWriter, topics: Iterable[Topic] = ()) -> None:
        self.folder = writer.folder
        self.fault = ""
        self.written = 0
        self.dropped = 0
        self._writer = writer
        for topic in topics:
            writer.declare(topic)
        self._waiting: deque[Entry] = deque()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="bag writer", daemon=True)
        self._thread.start()

    def add(self, topic: Topic, time: int, data: bytes) -> None:
        """Queue a message."""
        if self.fault or len(self._waiting) >= MOST_WAITING:
            self.dropped += 1
        else:
            self._waiting.append((topic, time, data))

    def _work(self) -> None:
        try:
            with self._writer:
                due = monotonic()
                while not self._closing.wait(due - monotonic()):
                    due = monotonic() + FLUSH_INTERVAL
                    self._write_waiting()
                self._write_waiting()
        except OSError as error:
            self.fault = error.strerror or str(error)
            self._waiting.clear()

    def _write_waiting(self) -> None:
        count = len(self._waiting)
        for _ in range(count):
            self._writer.add(*self._waiting.popleft())
        self._writer.flush()
        self.written += count

    def close(self) -> None:
        """Write what is waiting, and finish the bag."""
        self._closing.set()
        self._thread.join()
