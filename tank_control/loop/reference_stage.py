"""From measurements to references."""

import math

from tank_control.experiments.experiment import Experiment
from tank_control.loop.stage import Stage
from tank_control.references.generator import Generator
from tank_control.signals import Measurement, Reference


class ReferenceStage(Stage[Reference]):
    """Runs the profile on the plant's clock."""

    section = "reference"
    part: Generator

    def _design(self, experiment: Experiment) -> Generator:
        profile = experiment.build("reference")
        with experiment.blame("reference"):
            return Generator(profile)

    @property
    def memoryless(self) -> bool:
        return not self.part.settings.smoothing

    def answer(self, measurement: Measurement) -> Reference | None:
        """The reference of a step; the same one again for a repeated step; None for an old or unusable one."""
        last = self._previous(measurement)
        if last is not None and measurement.step <= last.step:
            return last if measurement.step == last.step else None
        usable = measurement.values.shape[-1] == len(self.experiment.rig.sensors) and math.isfinite(measurement.time)
        self.problem = "" if usable else "the measurement does not fit the rig's sensors, or its time is not finite"
        if not usable:
            return None
        if last is None or last.revision != self.revision:
            last = None
            self.part.start(measurement)
        skipped = 0 if last is None else measurement.step - last.step - 1
        return self._sign(self.part.step(measurement.time, skipped), measurement, last)
