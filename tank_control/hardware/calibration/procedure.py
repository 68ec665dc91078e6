"""The whole calibration, in order. Each result is handed over as soon as it is known, so that none is lost."""

from collections.abc import Generator, Iterator
from typing import Any

from tank_control.errors import InputError
from tank_control.experiments.hardware_settings import HardwareSettings
from tank_control.hardware.calibration.dialogue import Dialogue, reading
from tank_control.hardware.calibration.pump_fit import fit_pump
from tank_control.hardware.calibration.pump_trial import PumpTrials
from tank_control.hardware.calibration.saving import merged
from tank_control.hardware.calibration.sensors import calibrate_sensor
from tank_control.hardware.channels import Sensors
from tank_control.hardware.port import Port
from tank_control.hardware.wiring import Wiring
from tank_control.plants.rig import Rig
from tank_control.plants.tanks import TankRig

_NOTABLY_WEAK = 0.9  # of the model's flow at `max`


def calibrate(
    rig: Rig, settings: HardwareSettings, port: Port, dialogue: Dialogue, only: str | None = None
) -> Generator[dict[str, Any], None, None]:
    """Yield changes to the `hardware` section, with the pumps off. `only` is "sensors" or "pumps"."""
    wiring = Wiring(rig, settings, port, calibrating=True)
    if only == "pumps" and not isinstance(rig, TankRig):
        raise InputError("this rig has no pumps to calibrate. Leave out --only.")
    if only == "pumps" and (names := wiring.sensors.uncalibrated):
        cause = "is missing, and no pump runs without it. Calibrate the sensors first: leave out --only."
        raise InputError(cause, key=f"hardware.sensors.{names[0]}.scale")
    try:
        wiring.connect()
        reading(wiring.link)
        dialogue.say(f"Connected to {wiring.link.driver.identity}. The pumps are off.")
        for at, name in enumerate(rig.sensors if only != "pumps" else ()):
            entry = {"channel": wiring.sensors.channels[at], **calibrate_sensor(rig, wiring, at, dialogue)}
            changes = {"sensors": {name: entry}}
            settings = HardwareSettings.parse(merged(settings.as_dict(), changes), rig)
            yield changes
        if only != "sensors" and isinstance(rig, TankRig):
            wiring.sensors = Sensors(rig, settings)
            yield from _calibrate_pumps(rig, wiring, dialogue)
    finally:
        wiring.close()


def _calibrate_pumps(rig: TankRig, wiring: Wiring, dialogue: Dialogue) -> Iterator[dict[str, Any]]:
    trials, model = PumpTrials(rig, wiring, dialogue), rig.parameters
    for at, (name, unit, most) in enumerate(zip(rig.inputs, rig.input_units, rig.input_max, strict=True)):
        fit = fit_pump(rig, at, trials.run(at))
        dialogue.say(
            f"{name} is wired as the rig file says; the model follows the levels to {1000 * fit.error:.2g} mm rms.\n"
            f"  gain {fit.gain:.4g} m^3/s per {unit} +-{fit.uncertainty:.1%} (rig file: {model.gain[at]:.4g})\n"
            f"  dead zone {fit.dead_zone:.3g} {unit} (rig file: {model.dead_zone[at]:.3g})"
        )
        strength = fit.gain * (most - fit.dead_zone) / (model.gain[at] * (most - model.dead_zone[at]))
        if strength < _NOTABLY_WEAK:
            dialogue.say(
                f"At full power it gives only {strength:.0%} of the rig file's flow. "
                "Put its gain and dead zone in the rig file too, so that controllers know that limit."
            )
        entry = {
            "channel": wiring.pumps.channels[at],
            "scale": float(wiring.pumps.scale[at]),
            "gain": float(f"{fit.gain:.4g}"),
            "dead_zone": float(f"{fit.dead_zone:.4g}") if fit.dead_zone > 1e-4 * most else 0.0,
        }
        yield {"pumps": {name: entry}}
