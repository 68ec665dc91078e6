"""How a guard is set up."""

from dataclasses import dataclass

from tank_control.arrays import Array

COARSE = 4.0
"""How many times longer a guard's integration steps are than the simulator's. Its copies of the model must agree."""


@dataclass
class GuardOptions:
    """The times are in s. `timeout`, `delay` and `sensor_check` may be changed while the guard runs."""

    period: float
    timeout: float  # for which a sensor may give no reading
    delay: float = 0.0  # of the sensors and the inputs together
    resolution: Array | float = 0.0  # the step of each sensor's converter
    run_on: float = 0.0  # for which the inputs go on if a cut never reaches the device
    sensor_check: bool = True
    unmeasured: bool = True  # guard the states that have no sensor, from the model

    @property
    def reaction_time(self) -> float:
        """The longest time from a reading's being true to a cut's acting."""
        return self.delay + self.run_on
