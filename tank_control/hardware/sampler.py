"""The thread that runs a hardware plant, so that nothing else in the process can delay a sample or a stop."""

import atexit
import contextlib
import os
import threading
from collections.abc import Callable, Iterator

from tank_control.hardware.link import STOP_TIME
from tank_control.hardware.plant import HardwarePlant
from tank_control.hardware.ports.port import Port
from tank_control.signals import Measurement


class Sampler:
    """Polls an open plant until `close` or an exception, and in both cases turns the pumps off.

    If the rest of the process hangs, no command comes and the safety timeout stops the pumps.
    If this thread hangs, nothing is sent and the device's watchdog stops them.
    """

    def __init__(self, plant: HardwarePlant, port: Port, deliver: Callable[[Measurement], None]) -> None:
        """`deliver` is called on the new thread."""
        self.error: Exception | None = None
        """What ended the thread, if not `close`."""
        self._plant = plant
        self._port = port
        self._deliver = deliver
        self._polled = threading.Condition()
        self._closing = False
        self._alarm, self._wake = os.pipe()
        os.set_blocking(self._alarm, False)
        os.set_blocking(self._wake, False)
        self._thread = threading.Thread(target=self._run, name="sampler", daemon=True)
        atexit.register(self.close)
        self._thread.start()

    @contextlib.contextmanager
    def changing(self) -> Iterator[None]:
        """Have the plant to oneself. The change reaches the pumps at once afterwards."""
        with self._polled:
            yield
            if not self._closing:
                self._ring()

    def await_off(self) -> bool:
        """Wait a moment for the device to confirm that the pumps are off, and say whether it did."""
        link = self._plant.link
        with self._polled:
            self._polled.wait_for(lambda: link.is_off or not link.online, STOP_TIME)
            return link.is_off

    def close(self) -> None:
        """Turn the pumps off, close the port and end the thread."""
        with self._polled:
            if self._closing:
                return
            self._closing = True
            self._ring()
        self._thread.join()
        atexit.unregister(self.close)
        os.close(self._alarm)
        os.close(self._wake)

    def _ring(self) -> None:
        with contextlib.suppress(BlockingIOError):  # it is ringing already
            os.write(self._wake, b"!")

    def _run(self) -> None:
        try:
            while not self._closing:
                with self._polled:
                    measurements = self._plant.poll()
                    due = self._plant.due
                    self._polled.notify_all()
                for measurement in measurements:
                    self._deliver(measurement)
                self._port.wait(due, self._alarm)
                with contextlib.suppress(BlockingIOError):
                    os.read(self._alarm, 4096)
        except Exception as error:
            self.error = error
        finally:
            with self._polled:
                self._plant.close()
