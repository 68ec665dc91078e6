"""Calibration at a bench in simulated time, by someone who does as they are asked."""

import re

import numpy as np

from support.bench_rig import BenchRig
from support.wire import Wire
from tank_control.experiments.hardware_settings import HardwareSettings
from tank_control.hardware.calibration.procedure import calibrate
from tank_control.hardware.calibration.saving import merged
from tank_control.hardware.emulation.firmware import FirmwareDevice


class Technician:
    """`true_rig` is what stands on the bench. `tamper(readings)` may change the counts, as bad wiring does."""

    def __init__(self, true_rig, *, shares=(0.1, 0.45, 0.8), noise=5e-4, seed=0, tamper=lambda readings: None, **board):
        self.water, self.device = BenchRig(true_rig, noise=noise, seed=seed), FirmwareDevice(**board)
        self.wire = Wire(self.device, advance=self._pass_time)
        self.heard, self.section, self.slips = [], {}, []
        self.tamper = tamper
        self.asked = ""
        self.cannot_empty = False
        self._shares, self._todo, self._held = shares, {}, None

    def calibrate(self, model, only=None):
        for changes in calibrate(model, HardwareSettings.parse(self.section, model), self.wire, self, only):
            self.section = merged(self.section, changes)
        return self.section

    def say(self, text):
        self.heard.append(text)

    def ask(self, question):
        assert not any(self.device.outputs.values())
        self.asked = question
        rig, self._held = self.water.rig, np.zeros(len(self.water.levels))
        if source := re.search(r"fill (\w+) about half way", question):
            self._held[rig.states.index(source[1])] = rig.ceiling[rig.states.index(source[1])] / 2
        elif "empty every tank" in question and self.cannot_empty:
            self._held = self.water.levels
        answer = ""
        if name := re.match(r"(?:Level|Temperature|Value) of (\w+)", question):
            if self.slips:
                return self.slips.pop(0)
            at, todo = rig.states.index(name[1]), self._todo.setdefault(name[1], list(self._shares))
            if todo:
                self._held[at] = rig.span_start[at] + todo.pop(0) * rig.span[at]
                answer = f"{100 * self._held[at]:.2f} cm" if "cm" in question else f"{self._held[at]:.4f}"
            else:
                del self._todo[name[1]]
        self.wire.sleep(self.wire.time + 2)  # longer than the board's watchdog
        if not name:
            self._held = None
        return answer

    def _pass_time(self, until):
        if self._held is not None:
            self.water.levels, self.water.time = self._held, until
        self.water.serve(self.device, until)
        self.tamper(self.device.readings)
