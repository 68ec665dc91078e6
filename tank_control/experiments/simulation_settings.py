"""The `simulation` section: how the simulated plant differs from the model."""

from typing import Any, Literal

from tank_control.errors import InputError
from tank_control.experiments.fault_settings import Disturbance, Fault, SensorFailure
from tank_control.experiments.metrics_settings import MetricsSettings
from tank_control.plants.loading import load_rig
from tank_control.plants.rig import Rig
from tank_control.settings import Numbers, Settings, setting


class Delay(Settings):
    """Delays, which need not be whole periods."""

    sensor: float = setting(0.0, "The age of each reading.", unit="s", ge=0)
    input: float = setting(0.0, "From sending an input to its acting.", unit="s", ge=0)


class Uncertainty(Settings):
    """Random errors, drawn evenly within plus or minus these sizes. The seed is the draw's number."""

    areas: float = setting(0.0, "Relative error of each tank's area.", ge=0, lt=1)
    outlets: float = setting(0.0, "Relative error of each outlet.", ge=0, lt=1)
    valves: float = setting(0.0, "Relative error of the share that each pump gives its first tank.", ge=0, lt=1)
    sensor_scale: float = setting(0.0, "Relative error of each sensor's scale.", ge=0, lt=1)
    disturbance: float = setting(0.0, "The largest random inflow into each tank.", unit="flow", ge=0, le=1e12)
    drift_time: float = setting(
        0.0, "Time constant with which that inflow drifts; 0 keeps it constant.", unit="s", ge=0
    )
    group: str | None = setting(
        None, "A name, such as a lab group's, that chooses other errors than the seed alone does."
    )

    @property
    def is_random(self) -> bool:
        """Whether any error has a size."""
        return any((self.areas, self.outlets, self.valves, self.sensor_scale, self.disturbance))


class SimulationSettings(Settings):
    """How the simulated plant differs from the model. By default it does not, and starts at the operating point."""

    true_rig: dict[str, Any] | None = setting(None, "The rig that is simulated: a name, a path, or written in place.")
    initial: Numbers | None = setting(None, "The levels at time 0.", unit="level", per="state")
    disturbances: list[Disturbance] = setting([], "A list of {at, into, flow}, with an optional until.")
    sensor_failures: list[SensorFailure] = setting([], "A list of {at, sensor}, with an optional until.")
    faults: list[Fault] = setting(
        [], "A list of {at, sensor, type, value} or {at, parameter, factor}; until is optional."
    )
    noise: Numbers = setting(0.0, "Standard deviation of each reading.", unit="difference", per="sensor", ge=0, le=1e6)
    bits: int = setting(0, "Resolution of the sensors and pumps; 0 for exact ones.", ge=0, le=32)
    rounding: Literal["nearest", "down"] = setting("nearest", "How the converters round.")
    delay: Delay = setting(Delay(), "Sensor and input delay. Default: the rig's delay, at its inputs.")
    uncertainty: Uncertainty = setting(Uncertainty(), "Random errors of the plant.")
    overflow_guard: bool = setting(
        True, "False turns the guard off for the simulated plant alone, unless safety.overflow_guard is given."
    )
    metrics: MetricsSettings = setting(MetricsSettings(), "How a run is judged.")
    seed: int = setting(0, "The number of the random draw, which also seeds the noise.", ge=0, le=2**53)

    def with_delay_of(self, model: Rig) -> "SimulationSettings":
        """These settings with the dead time of the rig that is simulated."""
        try:
            rig = model if self.true_rig is None else load_rig(self.true_rig)
        except InputError as error:
            raise error.within(key="true_rig") from None
        return self.model_copy(update={"delay": Delay(input=rig.delay)}) if rig.delay else self
