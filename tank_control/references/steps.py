"""Set points that change at given times."""

from bisect import bisect_right
from itertools import pairwise

from pydantic import model_validator

from tank_control.arrays import Array
from tank_control.errors import InputError
from tank_control.references.base import PREVIEW_POINTS, Profile, ReferenceSettings
from tank_control.settings import Numbers, Settings, setting


class Step(Settings):
    at: float = setting(..., "When it starts.", unit="s", ge=0)
    value: Numbers = setting(..., "The set points from then on.", unit="level", per="output")


class StepsSettings(ReferenceSettings):
    steps: list[Step] = setting([], "A list of {at, value}. The operating point holds until the first.")

    @model_validator(mode="after")
    def _in_order(self) -> "StepsSettings":
        for at, (before, step) in enumerate(pairwise(self.steps), start=1):
            if step.at <= before.at:
                cause = f"is {step.at:g} s, not after the {before.at:g} s before it. List the steps in order of time."
                raise InputError(cause, key=f"steps[{at}].at")
        return self


class Steps(Profile):
    """A list of set points, each holding from its time until the next."""

    Settings = StepsSettings

    def _prepare(self) -> None:
        steps = self.settings.steps
        self._times: list[float] = [step.at for step in steps]
        self._values = [self.channels.usual, *(self.outputs(step.value) for step in steps)]

    def _passed(self, time: float) -> int:
        return bisect_right(self._times, time + 1e-6 * self.period)  # 3 * 0.7 is just short of 2.1

    def value(self, time: float) -> Array:
        return self._values[self._passed(time)]

    def coming(self, time: float) -> list[float]:
        passed = self._passed(time)
        return self._times[passed : passed + PREVIEW_POINTS]
