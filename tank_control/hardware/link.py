"""The connection to a device: one conversation at a time, the watchdog kept fed, and recovery from every failure.

Only `connect` and `close` wait. Otherwise `poll` does what is due and returns, so a silent device delays nobody.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto

from tank_control.errors import InputError
from tank_control.experiments.hardware_settings import HardwareSettings
from tank_control.hardware.driver import (
    Conversation,
    Counts,
    Driver,
    MismatchError,
    RefusedError,
    Request,
    RestartedError,
)
from tank_control.hardware.port import Port, PortError

FEED_INTERVAL = 0.2  # s, at most, between writes
RETRY_INTERVAL = 0.2  # s between attempts to open the port or to greet the device
REOPEN_AFTER = 5.0  # s of silence. Opening the port resets an Uno, which then needs up to 2 s to boot.
BOOT_TIME = 3.0  # s
STOP_TIME = 1.5  # s of trying to turn the pumps off
MISSES_ALLOWED = 2  # in a row


class _Job(Enum):
    GREET = auto()
    WRITE = auto()
    READ = auto()


@dataclass(slots=True)
class _Exchange:
    job: _Job
    outputs: Counts
    reading: int  # the number of the reading that was wanted when it began
    conversation: Conversation
    request: Request
    deadline: float | None = None  # None until the request has been sent


class Link:
    """Keeps a device's pumps at `outputs`, and fetches readings on demand."""

    def __init__(self, settings: HardwareSettings, driver: Driver, port: Port, off: Counts) -> None:
        self.driver, self.port = driver, port
        self.outputs = off
        """What the pumps should be set to."""
        self.acting = off
        """What they are set to, as far as can be known."""
        self.online = False
        self.problem = ""
        """Why the link is not online."""
        self.failures = 0
        self._settings, self._off = settings, off
        self._exchange: _Exchange | None = None
        self._is_open = self._was_open = self._mismatched = False
        self._certain = False  # the last write was acknowledged, and nothing has failed since
        self._wrote_last = False
        self._misses = 0
        self._written_at = self._retry_at = self._quiet_at = self._heard_at = -math.inf
        self._reading = 0
        self._wanted = False
        self._counts: Counts | None = None

    def connect(self) -> None:
        """Open the port and give the device time to boot. It may stay silent, but it may not be the wrong one."""
        try:
            self._open()
        except PortError as error:
            raise InputError(str(error), key="hardware.port") from None
        end = self.port.now() + BOOT_TIME + self._settings.answer_timeout
        while not (self.online or self._mismatched) and self.port.now() < end:
            self._turn(end)
        if self._mismatched:
            self._shut()
            self._was_open = False
            raise InputError(self.problem, key="hardware")

    def turn_off(self) -> bool:
        """Turn the pumps off, and say whether the device has confirmed it."""
        self.outputs, self._wanted, self._certain = self._off, False, False
        self._retry_at = -math.inf
        end = self.port.now() + STOP_TIME + self._settings.answer_timeout
        while not self.is_off and self.port.now() < end:
            self._turn(end)
        return self.is_off

    def close(self) -> bool:
        """Turn the pumps off and close the port. Says whether the device has confirmed that they are off."""
        try:
            return not self._was_open or self.turn_off()
        finally:
            self._shut()
            self._was_open = False

    def ask(self) -> None:
        """Ask for a fresh reading. One that is still on its way is given up."""
        self._reading += 1
        self._wanted, self._counts = self.online, None

    @property
    def is_off(self) -> bool:
        """Whether the device has confirmed that the pumps are off, with no other order on its way."""
        pending = self._exchange.outputs if self._exchange else self._off
        return self._certain and self.acting == pending == self._off

    @property
    def waiting(self) -> bool:
        """Whether the reading that was asked for may still come."""
        return self._wanted

    @property
    def counts(self) -> Counts | None:
        """The reading that was last asked for; None if it failed or has not come."""
        return self._counts

    @property
    def due(self) -> float:
        """When `poll` must next be called, unless bytes arrive first."""
        if self._exchange:
            due = self._quiet_at if self._exchange.deadline is None else self._exchange.deadline
        elif not self.online:
            due = self._retry_at
        else:
            due = -math.inf if self._wanted else self._write_due()
        return min(due, self._watchdog_due())

    def poll(self) -> None:
        """Take what has arrived, and send what is due."""
        now = self.port.now()
        try:
            if not self._is_open and now >= self._retry_at:
                self._open()
            if self._is_open:
                self._receive(now)
                self._send(now)
        except PortError as error:
            self._shut()
            self._fail(now, str(error))
        if now >= self._watchdog_due():
            self.acting, self._certain = self._off, False

    def _turn(self, end: float) -> None:
        self.port.wait(min(self.due, end))
        self.poll()

    def _open(self) -> None:
        self.port.open()
        self._is_open, self._was_open, self._heard_at = True, True, self.port.now()

    def _shut(self) -> None:
        self.port.close()
        self._is_open = self.online = False
        self._exchange = None

    def _write_due(self) -> float:
        if not self._certain or self.outputs != self.acting:
            return -math.inf
        return self._written_at + min(FEED_INTERVAL, (self.driver.watchdog or math.inf) / 4)

    def _watchdog_due(self) -> float:
        if self.driver.watchdog is None or self.acting == self._off:
            return math.inf
        return self._written_at + self.driver.watchdog

    def _receive(self, now: float) -> None:
        # Read before looking at the deadline: an answer is not late because this process was.
        data, exchange = self.port.read(), self._exchange
        if exchange is None or exchange.deadline is None:
            return
        answer = exchange.request.find_answer(data) if data else None
        if answer is None:
            if now < exchange.deadline:
                return
            if exchange.request.data:
                self._miss(now)
                return
        self._heard_at, self._quiet_at = now, now + self.driver.gap
        try:
            exchange.request, exchange.deadline = exchange.conversation.send(answer), None
        except StopIteration as end:
            self._finish(now, exchange, end.value)
        except RefusedError as refusal:
            self._fail(now, str(refusal))
            self._mismatched = isinstance(refusal, MismatchError)
            if isinstance(refusal, RestartedError):
                self.acting, self._retry_at = self._off, now

    def _send(self, now: float) -> None:
        exchange = self._exchange = self._exchange or self._begin(now)
        if exchange and exchange.deadline is None and now >= self._quiet_at:
            request = exchange.request
            patience = (
                self._settings.answer_timeout + 11 * (len(request.data) + request.answer_size) / self._settings.baud
            )
            if request.data:
                self.port.write(request.data)
            else:
                patience = 1.25 * (patience + RETRY_INTERVAL)
            exchange.deadline = self.port.now() + patience

    def _begin(self, now: float) -> _Exchange | None:
        """Reads and writes take turns, so that neither can starve the other on a slow line."""
        write_due = now >= self._write_due()
        if not self.online:
            if now < self._retry_at:
                return None
            job, outputs, conversation = _Job.GREET, self._off, self.driver.greet(self._off)
        elif self._wanted and self._certain and (self._wrote_last or not write_due):
            job, outputs, conversation = _Job.READ, self.acting, self.driver.read(self.acting)
        elif write_due:
            job, outputs, conversation = _Job.WRITE, self.outputs, self.driver.write(self.outputs)
        else:
            return None
        return _Exchange(job, outputs, self._reading, conversation, next(conversation))

    def _finish(self, now: float, exchange: _Exchange, counts: Counts) -> None:
        self._exchange, self._misses = None, 0
        self._wrote_last = exchange.job is not _Job.READ
        if self._wrote_last:
            self.acting, self._written_at, self._certain = exchange.outputs, now, True
        if exchange.job is _Job.GREET:
            self.online, self.problem, self._mismatched = True, "", False
        elif self._wanted and exchange.reading == self._reading and (counts or exchange.job is _Job.READ):
            self._counts, self._wanted = counts, False

    def _miss(self, now: float) -> None:
        self._misses += 1
        if self.online and self._misses <= MISSES_ALLOWED:
            self.failures += 1
            self._exchange, self._certain, self._wanted = None, False, False
            return
        self._fail(now, f"Nothing on {self._settings.port} answers. {self.driver.silence_mend}")
        if now - self._heard_at >= REOPEN_AFTER + self._settings.answer_timeout:
            self._shut()

    def _fail(self, now: float, problem: str) -> None:
        """Go offline. From here on, only "pumps off" is sent until the device has been greeted again."""
        self.failures += 1
        self.online = self._certain = self._wanted = False
        self._exchange, self.problem, self._retry_at = None, problem, now + RETRY_INTERVAL
