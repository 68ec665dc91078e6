"""A board on topics in simulated time. `TopicDevice` judges what is stale and confirmed; only DDS is left out."""

import json
from types import SimpleNamespace

from std_msgs.msg import Float64

from tank_control.hardware.emulation.device import EmulatedDevice
from tank_control.hardware.protocols.calls import Callee
from tank_control.ros.topic_device import TopicDevice


class TopicBoard(EmulatedDevice):
    """It stands behind a `Wire`, and publishes whenever time passes. `fault` may be one of TOPIC_FAULTS."""

    def __init__(self, experiment):
        settings = experiment.hardware
        inputs = len(experiment.rig.sensors) + len(settings.switches)
        super().__init__(range(inputs), range(4), settings.watchdog and settings.watchdog.timeout)
        self.fault = None
        self.time = 0.0
        self._host = _Host(experiment, self)
        self._callee = Callee(self._host)

    @property
    def subscribes(self):
        return self.fault not in ("dead_board", "lost_subscriber")

    def receive(self, data, now):
        self.watch(now)
        return self._callee.answer(json.loads(data))

    def watch(self, now):
        super().watch(now)
        self.time = now
        if self._callee.is_open and self.fault != "dead_board":
            for channel, value in self.readings.items():
                if channel != 0 or self.fault != "stale_topic":
                    self._host._take(channel, Float64(data=float(value)))

    def take(self, channel, value):
        if self.subscribes:
            self.outputs[channel] = value
            self.trips_at = self.time + self._watchdog


class _Host(TopicDevice):
    def __init__(self, experiment, board):
        super().__init__(experiment)
        self._board = board

    def open(self):
        self._forget()

    def _now(self):
        return self._board.time

    def _subscribe(self):
        pass

    def _full_name(self, address):
        return address.topic

    def _is_acknowledged(self):
        return True

    def _publisher(self, channel):
        return SimpleNamespace(
            msg_type=Float64,
            publish=lambda message: self._board.take(channel, message.data),
            get_subscription_count=lambda: self._board.subscribes,
        )
