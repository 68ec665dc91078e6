"""The connection to a device: one conversation at a time, the watchdog kept fed, and recovery from every failure.

Only `connect`, `turn_off` and `close` wait. `poll` does what is due and returns, so a silent device delays nobody.
Here "off" stands for the safe value of each input, which for a valve may be open.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum, auto

from tank_control.errors import InputError
from tank_control.experiments.hardware_settings import HardwareSettings
from tank_control.hardware.ports.port import Port, PortError
from tank_control.hardware.protocols.driver import (
    BusyError,
    Conversation,
    Driver,
    MismatchError,
    MissedError,
    Raw,
    RefusedError,
    Request,
    RestartedError,
)

FEED_INTERVAL = 0.2  # s, at most, between writes
SCAN_INTERVAL = 0.1  # s, at most, between readings of the switches
RETRY_INTERVAL = 0.2  # s between attempts to open the port or to greet the device
BUSY_PAUSE = 0.1  # s of rest for a device that says it is busy
INTERRUPT_AFTER = 0.2  # s that a stop waits for an earlier request, where it may overtake one
REOPEN_AFTER = 5.0  # s of silence. Opening the port resets an Uno, which then needs up to 2 s to boot.
BOOT_TIME = 3.0  # s
STOP_TIME = 1.5  # s of trying to turn the pumps off
MISSES_ALLOWED = 2  # reads in a row, or writes in a row
_BITS_A_BYTE = 11  # on a serial line, at most


class _Job(Enum):
    GREET = auto()
    WRITE = auto()
    READ = auto()


@dataclass(slots=True)
class _Exchange:
    job: _Job
    outputs: Raw
    reading: int  # the number of the reading that was wanted when it began
    conversation: Conversation
    request: Request
    began_at: float
    deadline: float | None = None  # None until the request has been sent


class Link:
    """Keeps a device's pumps at `outputs`, fetches readings on demand, and turns the pumps off when a switch opens.

    It is online once the device has taken a greeting, which turns the pumps off, and has given a reading.
    """

    def __init__(
        self,
        settings: HardwareSettings,
        driver: Driver,
        port: Port,
        off: Raw,
        thresholds: Mapping[str, float] | None = None,
    ) -> None:
        """`thresholds` has, for each switch, the raw value above which it is closed."""
        self.driver = driver
        self.port = port
        self.outputs = off
        """What the pumps should be set to."""
        self.acting = off
        """What they are set to, as far as can be known."""
        self.online = False
        self.problem = ""
        """Why the link is not online."""
        self.failures = 0
        self.switch_values: dict[str, float] = {}
        """Each switch's latest raw value."""
        self.open_switches: list[str] = []
        self.tripped: list[str] = []
        """The switches that have been open since the owner last emptied this. The pumps are off while it has any."""
        self._settings = settings
        self._off = off
        self._thresholds = thresholds or {}
        self._exchange: _Exchange | None = None

        self._is_open = False
        self._was_open = False
        self._greeted = False
        self._mismatched = False
        self._certain = False  # the last write was acknowledged, and nothing has put it in doubt since
        self._wrote_last = False
        self._misses: Counter[_Job] = Counter()

        self._written_at = -math.inf
        self._read_at = -math.inf
        self._heard_at = -math.inf
        self._retry_at = -math.inf
        self._quiet_until = -math.inf

        self._reading = 0
        self._wanted = False
        self._counts: Raw | None = None

    def connect(self) -> None:
        """Open the port and give the device time to boot. It may stay silent, but it may not be the wrong one."""
        try:
            self._open()
        except PortError as error:
            raise InputError(str(error), key=self.port.key) from None
        end = self.port.now() + BOOT_TIME + self._settings.answer_timeout
        while not (self.online or self._mismatched) and self.port.now() < end:
            self._turn(end)
        if self._mismatched:
            self._release()
            raise InputError(self.problem, key="hardware")

    def turn_off(self) -> bool:
        """Turn the pumps off, and say whether the device has confirmed it."""
        self.outputs = self._off
        self._wanted = False
        self._certain = False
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
            self._release()

    def ask(self) -> None:
        """Ask for a fresh reading. One that is still on its way is given up."""
        self._reading += 1
        self._wanted = self.online
        self._counts = None

    @property
    def is_off(self) -> bool:
        """Whether the device has confirmed that the pumps are off, with no other order on its way."""
        pending = self._exchange.outputs if self._exchange else self._off
        return self._certain and self.driver.confirmed and self.acting == pending == self._off

    @property
    def waiting(self) -> bool:
        """Whether the reading that was asked for may still come."""
        return self._wanted

    @property
    def counts(self) -> Raw | None:
        """The sensors' raw values that were last asked for; None if the reading failed or has not come."""
        return self._counts

    @property
    def due(self) -> float:
        """When `poll` must next be called, unless bytes arrive first."""
        if self._exchange:
            deadline = self._exchange.deadline
            due = self._quiet_until if deadline is None else min(deadline, self._interrupt_due(self._exchange))
        elif self._greeted:
            due = max(min(self._read_due(), self._write_due()), self._quiet_until)
        else:
            due = max(self._retry_at, self._quiet_until)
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
            self.acting = self._off
            self._certain = False

    def _turn(self, end: float) -> None:
        self.port.wait(min(self.due, end))
        self.poll()

    def _open(self) -> None:
        self.port.open()
        self._is_open = True
        self._was_open = True
        self._heard_at = self.port.now()

    def _shut(self) -> None:
        self.port.close()
        self._is_open = False
        self._greeted = False
        self.online = False
        self._exchange = None

    def _release(self) -> None:
        self._shut()
        self.port.release()
        self._was_open = False

    @property
    def _allowed(self) -> Raw:
        """What may be written now."""
        return self.outputs if self.online and not (self.tripped or self.open_switches) else self._off

    def _write_due(self) -> float:
        if not self._certain or self._allowed != self.acting:
            return -math.inf
        stated = self._settings.watchdog.timeout if self._settings.watchdog else math.inf
        return self._written_at + min(FEED_INTERVAL, (self.driver.watchdog or stated) / 4)

    def _read_due(self) -> float:
        if self._wanted or not self.online:
            return -math.inf
        return self._read_at + SCAN_INTERVAL if self._thresholds else math.inf

    def _watchdog_due(self) -> float:
        if self.driver.watchdog is None or self.acting == self._off:
            return math.inf
        return self._written_at + self.driver.watchdog

    def _interrupt_due(self, exchange: _Exchange) -> float:
        holds_up_a_stop = self._allowed == self._off and exchange.outputs != self._off
        return exchange.began_at + INTERRUPT_AFTER if holds_up_a_stop and self.driver.interruptible else math.inf

    def _receive(self, now: float) -> None:
        # Read before looking at the deadline: an answer is not late because this process was.
        data = self.port.read()
        exchange = self._exchange
        if exchange is None or exchange.deadline is None:
            return
        answer = exchange.request.find_answer(data) if data else None
        if answer is None and now < exchange.deadline:
            if now >= self._interrupt_due(exchange):
                self._exchange = None
                self._certain = False
            return
        self._quiet_until = now + self.driver.gap
        try:
            exchange.request = exchange.conversation.send(answer)
            exchange.deadline = None
        except StopIteration as end:
            self._finish(now, exchange, end.value)
        except MissedError as missed:
            self._miss(now, exchange.job, missed)
        except RefusedError as refusal:
            self._heard_at = now
            self._fail(now, str(refusal), exchange.job)
            self._mismatched = isinstance(refusal, MismatchError)
            if isinstance(refusal, RestartedError):
                self.acting = self._off
                self._retry_at = now

    def _send(self, now: float) -> None:
        if now < self._quiet_until:
            return
        exchange = self._exchange = self._exchange or self._begin(now)
        if exchange is None or exchange.deadline is not None:
            return
        request = exchange.request
        on_the_wire = _BITS_A_BYTE * (len(request.data) + request.answer_size) / self._settings.baud
        patience = self._settings.answer_timeout + on_the_wire
        if request.data:
            self.port.write(request.data)
        else:
            patience = 1.25 * (patience + RETRY_INTERVAL)
        exchange.deadline = self.port.now() + patience

    def _begin(self, now: float) -> _Exchange | None:
        """Reads and writes take turns, so that neither can starve the other on a slow line."""
        write_due = now >= self._write_due()
        if not self._greeted:
            if now < self._retry_at:
                return None
            return self._start(now, _Job.GREET, self._off, self.driver.greet(self._off))
        stop_due = self._allowed == self._off != self.acting
        if now >= self._read_due() and self._certain and (self._wrote_last or not write_due) and not stop_due:
            return self._start(now, _Job.READ, self.acting, self.driver.read(self.acting))
        if write_due:
            return self._start(now, _Job.WRITE, self._allowed, self.driver.write(self._allowed))
        return None

    def _start(self, now: float, job: _Job, outputs: Raw, conversation: Conversation) -> _Exchange:
        return _Exchange(job, outputs, self._reading, conversation, next(conversation), now)

    def _finish(self, now: float, exchange: _Exchange, values: Raw) -> None:
        self._exchange = None
        self._wrote_last = exchange.job is not _Job.READ
        self._misses[exchange.job] = 0
        if self._wrote_last:
            self.acting = exchange.outputs
            self._written_at = now
            self._certain = True
        if exchange.job is _Job.GREET:
            self._greeted = True
            self._misses.clear()
        elif values or exchange.job is _Job.READ:
            self._take_reading(now, exchange, values)
        if self.online:
            self._heard_at = now

    def _take_reading(self, now: float, exchange: _Exchange, values: Raw) -> None:
        self.online = True
        self.problem = ""
        self._mismatched = False
        self._misses[_Job.READ] = 0
        self._read_at = now
        sensors = len(values) - len(self._thresholds)
        self.switch_values = dict(zip(self._thresholds, values[sensors:], strict=True))
        # Written so that NaN, from a switch that cannot be read, counts as open.
        self.open_switches = [name for name, value in self.switch_values.items() if not value > self._thresholds[name]]
        self.tripped += [name for name in self.open_switches if name not in self.tripped]
        if self._wanted and exchange.reading == self._reading:
            self._counts = values[:sensors]
            self._wanted = False

    def _miss(self, now: float, job: _Job, missed: MissedError) -> None:
        self._misses[job] += 1
        if isinstance(missed, BusyError):
            self._heard_at = now
            self._quiet_until = now + BUSY_PAUSE
        if self.online and self._misses[job] <= MISSES_ALLOWED:
            self.failures += 1
            self._exchange = None
            self._certain = False
            self._wanted = False
            return
        self._fail(now, str(missed) or f"Nothing on {self.port.name} answers. {self.driver.silence_fix}", job)
        if now - self._heard_at >= REOPEN_AFTER + self._settings.answer_timeout:
            self._shut()

    def _fail(self, now: float, problem: str, job: _Job | None = None) -> None:
        """Go offline. From here on, only "pumps off" is sent until the device has been greeted and read again."""
        # A greeting that was answered has turned the pumps off, even if the sensors then cannot be read.
        self._certain = self._certain and job is _Job.READ and not self.online
        self.failures += 1
        self.problem = problem
        self.online = False
        self._greeted = False
        self._wanted = False
        self._exchange = None
        self._retry_at = now + RETRY_INTERVAL
