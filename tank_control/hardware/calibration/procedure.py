"""The whole calibration, in order. Each result is handed over as soon as it is known, so that none is lost."""

from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

from tank_control.errors import InputError
from tank_control.experiments.hardware_settings import HardwareSettings, SensorChannel
from tank_control.hardware.addresses import family_of
from tank_control.hardware.calibration.dialogue import Dialogue, reading
from tank_control.hardware.calibration.pump_fit import fit_pump
from tank_control.hardware.calibration.pump_trial import PumpTrials
from tank_control.hardware.calibration.saving import merged
from tank_control.hardware.calibration.sensors import calibrate_sensor
from tank_control.hardware.calibration.switches import try_switch
from tank_control.hardware.channels import Sensors
from tank_control.hardware.ports.port import Port
from tank_control.hardware.protocols.firmware import FirmwareDriver
from tank_control.hardware.wiring import Wiring
from tank_control.plants.hydraulics import Hydraulics
from tank_control.plants.rig import Rig

STAGES = ("sensors", "pumps", "switches")
_NOTABLY_WEAK = 0.9  # of the model's flow at `max`

Changes = dict[str, Any]
"""Keys of the `hardware` section, nested as in the file."""


def calibrate(
    rig: Rig, settings: HardwareSettings, port: Port, dialogue: Dialogue, only: str | None = None
) -> Generator[Changes, None, None]:
    """Yield changes to the `hardware` section, with the pumps off.

    `only` is one of `STAGES`. By default the sensors are calibrated, and then the pumps.
    """
    wiring = Wiring(rig, settings, port, calibrating=True)
    _check_stage(rig, wiring, only)
    try:
        wiring.connect()
        reading(wiring.link)
        dialogue.say(f"Connected to {wiring.link.driver.identity}. The pumps are off.")
        if only == "switches":
            for switch in wiring.addresses.switches:
                if found := try_switch(switch, wiring.link, dialogue):
                    yield {"switches": {switch.name: found}}
            return
        for at, name in enumerate(rig.sensors):
            if only != "pumps":
                changes = {"sensors": {name: _calibrate_sensor(rig, settings, wiring, at, dialogue)}}
                settings = HardwareSettings.parse(merged(settings.as_dict(), changes), rig)
                wiring.sensors = Sensors(rig, settings)
                yield changes
            _warn_of_weak_zero(rig, settings, wiring.sensors, at, dialogue)
        if only != "sensors" and rig.hydraulics and rig.hydraulics.curves:
            yield from _calibrate_pumps(rig, rig.hydraulics, wiring, dialogue)
        if settings.switches:
            dialogue.say("\nTry the switches too, with --only switches.")
    finally:
        wiring.close()


def _check_stage(rig: Rig, wiring: Wiring, only: str | None) -> None:
    if only == "switches" and not wiring.addresses.switches:
        raise InputError(
            "is empty, so there is no switch to try. Add one, or leave out --only.", key="hardware.switches"
        )
    if only == "pumps" and "pump" not in rig.input_kinds:
        raise InputError("this rig has no pumps to calibrate. Leave out --only.")
    if only == "pumps" and (names := wiring.sensors.uncalibrated):
        cause = "is missing, and no pump runs without it. Calibrate the sensors first: leave out --only."
        raise InputError(cause, key=f"hardware.sensors.{names[0]}.scale")


def _calibrate_sensor(rig: Rig, settings: HardwareSettings, wiring: Wiring, at: int, dialogue: Dialogue) -> Changes:
    address = wiring.addresses.sensors[at]
    entry: Changes = {} if family_of(settings) == "topics" else {"channel": address.channel}
    driver = wiring.link.driver
    is_undecided = settings.sensors.get(address.name, SensorChannel()).bandgap is None
    if isinstance(driver, FirmwareDriver) and driver.extended and is_undecided:
        driver.corrected.add(address.channel)
        entry["bandgap"] = True
    entry |= calibrate_sensor(rig, wiring, at, dialogue)
    if "bandgap" in entry:
        dialogue.say(
            "Its readings are corrected for changes in the board's supply. If the sensor's own output scales with the "
            f"board's 5 V (a ratiometric one on that pin), calibrate again with --set {address.key}.bandgap=false."
        )
    elif isinstance(driver, FirmwareDriver) and is_undecided:
        dialogue.say(
            "Warning: this board does not report its supply, and 5 % more of it can hide a full tank from a sensor "
            "with a supply of its own. Upload this release's sketch, and calibrate again."
        )
    return entry


def _warn_of_weak_zero(rig: Rig, settings: HardwareSettings, sensors: Sensors, at: int, dialogue: Dialogue) -> None:
    """Topics and the TCLab are exempt: there a raw 0 is not what a lost sensor gives."""
    if not sensors.weak_zero[at] or family_of(settings) in ("topics", "tclab"):
        return
    unplugged = f"{sensors.offset[at]:.3g} {rig.unit_of(rig.sensors[at])}"
    is_caught = np.isnan(sensors.levels((0,) * len(rig.sensors))[at])
    outcome = (
        "so near a real level that a little noise or drift would let it pass" if is_caught else "and that would pass"
    )
    dialogue.say(
        f"Warning: if the sensor of {rig.sensors[at]} is unplugged it reads {unplugged}, {outcome} as a level. "
        "Use one that gives at least a tenth of its range when empty, such as 0.5 to 4.5 V, or fit a float switch."
    )


def _calibrate_pumps(rig: Rig, water: Hydraulics, wiring: Wiring, dialogue: Dialogue) -> Iterator[Changes]:
    trials = PumpTrials(rig, water, wiring, dialogue)
    for at, model in enumerate(water.curves):
        name = rig.inputs[at]
        unit = rig.input_units[at]
        most = rig.input_max[at]
        fit = fit_pump(rig, water, at, trials.run(at))
        dialogue.say(
            f"{name} is wired as the rig file says; the model follows the levels to {1000 * fit.error:.2g} mm rms.\n"
            f"  gain {fit.gain:.4g} m^3/s per {unit} +-{fit.uncertainty:.1%} (rig file: {model.gain:.4g})\n"
            f"  dead zone {fit.dead_zone:.3g} {unit} (rig file: {model.dead_zone:.3g})"
        )
        strength = fit.gain * (most - fit.dead_zone) / model.flow(most)
        if strength < _NOTABLY_WEAK:
            dialogue.say(
                f"At full power it gives only {strength:.0%} of the rig file's flow. "
                "Put its gain and dead zone in the rig file too, so that controllers know that limit."
            )
        address = wiring.addresses.pumps[at]
        entry: Changes = {} if family_of(address.settings) == "topics" else {"channel": address.channel}
        entry |= {
            "scale": float(wiring.pumps.scale[at]),
            "gain": float(f"{fit.gain:.4g}"),
            "dead_zone": float(f"{fit.dead_zone:.4g}") if fit.dead_zone > 1e-4 * most else 0.0,
        }
        yield {"pumps": {name: entry}}
