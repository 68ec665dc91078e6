"""A serial line in simulated time, with everything that goes wrong on one."""

import math
import random
from collections import deque

from tank_control.hardware.ports.port import Port, PortError

LINE_FAULTS = (
    "junk", "half_frame", "bad_checksum", "late_answer", "board_reset", "silent", "unplugged", "lost_answers",
    "damaged_requests",
)  # fmt: skip


class Wire(Port):
    """A `Port` with an emulated device at its far end. Set `fault` to one of LINE_FAULTS, or None.

    With `echo`, it returns all that is sent, also while the device is silent.
    """

    name = "PORT"

    def __init__(self, device, seed=0, *, latency=0.004, boot_time=0.0, echo=False, advance=lambda until: None):
        self.echo = echo
        self._echoed = b""
        self.device, self.latency, self.boot_time = device, latency, boot_time
        self.fault = None
        self.lateness = 0.5
        self.time = 0.0
        self.openings = 0
        self.is_open = False
        self._advance = advance
        self._random = random.Random(seed)
        self._arrivals = deque()  # (time, bytes), in order
        self._booted_at = 0.0

    def now(self):
        return self.time

    def open(self):
        if self.fault == "unplugged":
            raise PortError("The port does not exist.")
        self.is_open = True
        self.openings += 1
        self._arrivals.clear()
        if self.boot_time:  # an Uno
            self.reset_board()

    def close(self):
        self.is_open = False

    def reset_board(self):
        self.device.reset()
        self._booted_at = self.time + self.boot_time
        self._deliver(self._random.randbytes(20), self.latency)

    def inject(self, fault):
        self.fault = fault
        if fault == "board_reset":
            self.reset_board()

    def write(self, data):
        self._check()
        if self.echo:
            self._echoed += data
        if self.fault == "silent" or self.time < self._booted_at:
            return
        if self.fault == "damaged_requests":
            data = self._flip(data)
        if not (answer := self.device.receive(data, self.time)):
            return
        if self.fault == "junk":
            at = self._random.choice([0, len(answer), self._random.randrange(len(answer))])
            answer = answer[:at] + self._random.randbytes(self._random.randint(1, 300)) + answer[at:]
        elif self.fault == "half_frame":
            answer = answer[: self._random.randrange(len(answer))]
        elif self.fault == "bad_checksum":
            answer = self._flip(answer)
        elif self.fault == "lost_answers":
            return
        cut = self._random.randint(0, len(answer))
        delay = self.lateness if self.fault == "late_answer" else self.latency
        self._deliver(answer[:cut], delay / 2 if self.fault != "late_answer" else delay)
        self._deliver(answer[cut:], delay)

    def read(self):
        self._check()
        data, self._echoed = self._echoed, b""
        while self._arrivals and self._arrivals[0][0] <= self.time:
            data += self._arrivals.popleft()[1]
        return data

    def wait(self, until):
        arrival = self._arrivals[0][0] if self._arrivals and self.is_open else math.inf
        self.sleep(self.time if self._echoed and self.is_open else min(until, arrival))

    def sleep(self, until):
        """Let time pass for the device and the rig, whatever arrives."""
        if until > self.time:
            self._advance(until)
            self.time = until
            self.device.watch(until)

    def _deliver(self, data, delay):
        last = self._arrivals[-1][0] if self._arrivals else 0.0
        self._arrivals.append((max(self.time + delay, last), data))

    def _flip(self, data):
        damaged = bytearray(data)
        damaged[self._random.randrange(len(data))] ^= 1 << self._random.randrange(8)
        return bytes(damaged)

    def _check(self):
        if self.fault == "unplugged" or not self.is_open:
            raise PortError("The port has gone.")
