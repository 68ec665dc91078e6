import contextlib

import pytest

from support.technician import Technician
from tank_control.errors import InputError, RunError
from tank_control.experiments.loading import load_experiment


def rig(name="quanser_quadruple", **changes):
    return load_experiment(
        {"rig": name}, {f"rig.{key.replace('__', '.')}": value for key, value in changes.items()}
    ).rig


def with_sensors_done(true_rig, **options):
    technician = Technician(true_rig, **options)
    technician.section = {
        "sensors": {name: {"scale": 0.3 / 0.8 / 65535, "offset": -0.3 / 8} for name in true_rig.sensors}
    }
    return technician


def assert_dry_and_off(technician):
    assert (technician.water.highest < technician.water.rig.ceiling).all()
    assert not any(technician.device.outputs.values())


def test_it_recovers_the_scales_gains_and_dead_zones_of_a_worn_rig():
    def other_sensor(readings):  # tank2 has one that falls as the level rises, over half the range
        readings[1] = 50000 - readings[1] // 2

    worn = rig(
        pumps__pump1__gain=2.6e-6, pumps__pump1__dead_zone=3, pumps__pump2__gain=3.9e-6, tanks__tank1__outlet=1.6e-5
    )
    technician = Technician(worn, tamper=other_sensor)
    section = technician.calibrate(rig())
    scale = 0.3 / 0.8 / 65535
    assert section["sensors"] == {
        "tank1": pytest.approx({"channel": 0, "bandgap": True, "scale": scale, "offset": -0.0375}, rel=0.01),
        "tank2": pytest.approx(
            {"channel": 1, "bandgap": True, "scale": -2 * scale, "offset": 100000 * scale - 0.0375}, rel=0.01
        ),
    }
    pumps = section["pumps"].values()
    assert [pump["gain"] for pump in pumps] == pytest.approx([2.6e-6, 3.9e-6], rel=0.05)
    assert [pump["dead_zone"] for pump in pumps] == pytest.approx([3, 0], abs=0.3)
    assert sum("of the rig file's flow" in text for text in technician.heard) == 1
    assert_dry_and_off(technician)


def test_slips_of_the_keyboard_are_explained_and_asked_again():
    technician = Technician(rig("quanser_single"))
    technician.slips = ["", "ten", "12", "12,5 cm", "3 V"]
    assert technician.calibrate(rig("quanser_single"), "sensors")["sensors"]["tank1"]["offset"] == pytest.approx(
        -0.0375, abs=1e-3
    )
    heard = "\n".join(technician.heard)
    for mend in ("Two levels are needed", "not a finite number", "Give the unit", "decimal comma", "wrong dimension"):
        assert mend in heard
    assert technician.water.highest.max() <= 0.8 * 0.3


def test_a_mistyped_level_that_bends_the_line_starts_that_sensor_again():
    technician = Technician(rig("quanser_single"))
    technician.slips = ["25 cm"]  # while the tank is empty
    section = technician.calibrate(rig("quanser_single"), "sensors")
    assert any("off the straight line" in text for text in technician.heard)
    assert section["sensors"]["tank1"]["offset"] == pytest.approx(-0.0375, abs=1e-3)


def test_swapped_sensors_are_named():
    technician = Technician(rig(), tamper=lambda readings: readings.update({0: readings[1], 1: readings[0]}))
    with pytest.raises(RunError, match="Channel 0 did not follow the level of tank1, but channel 1 did"):
        technician.calibrate(rig())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pumps__pump1__feeds": {"tank2": 0.64, "tank3": 0.36}}, "channel of pump1 filled tank2.*as pump2 should"),
        ({"pumps__pump1__gain": 1e-15}, "No measured level rose when pump1 ran"),
        ({"tanks__tank1__outlet": 0, "tanks__tank2__outlet": 0}, "that the outlets are open"),
    ],
)
def test_wrong_plumbing_is_named_and_nothing_overflows(changes, message):
    technician = with_sensors_done(rig(**changes))
    with pytest.raises(RunError, match=message):
        technician.calibrate(rig(), "pumps")
    assert "pumps" not in technician.section
    assert_dry_and_off(technician)


def test_a_pump_five_times_too_strong_is_held_back_by_the_sensor():
    technician = with_sensors_done(rig("quanser_single", pumps__pump1__gain=5 * 3.3e-6))
    assert technician.calibrate(rig("quanser_single"), "pumps")["pumps"]["pump1"]["gain"] == pytest.approx(
        5 * 3.3e-6, rel=0.05
    )
    assert_dry_and_off(technician)


def test_a_strong_pump_with_a_stuck_sensor_is_held_back_by_the_model():
    strong = rig("quanser_single", pumps__pump1__gain=1.9 * 3.3e-6)
    technician = with_sensors_done(strong, tamper=lambda readings: readings.update({0: 6600}))
    with pytest.raises(RunError, match="No measured level rose"):
        technician.calibrate(rig("quanser_single"), "pumps")
    assert_dry_and_off(technician)


@pytest.mark.parametrize("fault", ["sensor", "unplugged", "interrupt"])
def test_a_fault_while_a_pump_runs_ends_the_trial_with_the_pump_off(fault):
    technician = with_sensors_done(rig())

    def strike(readings):
        if technician.water.levels[0] > 0.01:
            technician.tamper = (lambda readings: readings.update({1: 0})) if fault == "sensor" else lambda _: None
            if fault == "interrupt":
                raise KeyboardInterrupt
            technician.wire.inject(fault if fault == "unplugged" else None)

    technician.tamper = strike
    with pytest.raises(KeyboardInterrupt if fault == "interrupt" else RunError):
        technician.calibrate(rig(), "pumps")
    assert_dry_and_off(technician)


@pytest.mark.parametrize("dead", [0, 1])
def test_no_gain_is_saved_while_a_sensor_is_dead(dead):
    technician = with_sensors_done(rig(), tamper=lambda readings: readings.update({dead: 6600}))
    with pytest.raises(RunError, match=f"sensor of tank{dead + 1} did not move as it should"):
        technician.calibrate(rig(), "pumps")
    assert "pumps" not in technician.section
    assert_dry_and_off(technician)


def test_a_sensor_that_did_not_move_is_refused():
    technician = Technician(rig(), tamper=lambda readings: readings.update({0: 6600}))
    with pytest.raises(RunError, match="Channel 0 did not follow the level of tank1. Check"):
        technician.calibrate(rig())


@pytest.mark.parametrize(("volts_when_empty", "warned"), [(0.02, True), (0.25, True), (0.5, False)])
def test_it_warns_of_a_sensor_that_could_pass_as_a_level_when_unplugged(volts_when_empty, warned):
    lower = round(65535 * (0.5 - volts_when_empty) / 5)
    technician = Technician(rig("quanser_single"), tamper=lambda readings: readings.update({0: readings[0] - lower}))
    technician.calibrate(rig("quanser_single"), "sensors")
    assert any("is unplugged" in text for text in technician.heard) == warned


def test_a_board_with_the_first_firmware_is_calibrated_without_the_bandgap_and_told_so():
    technician = Technician(rig("quanser_single"), extended=False)
    assert "bandgap" not in technician.calibrate(rig("quanser_single"), "sensors")["sensors"]["tank1"]
    assert any("does not report its supply" in text for text in technician.heard)


@pytest.mark.parametrize(
    ("at_rest", "worked", "message"),
    [(65535, 0, None), (0, 65535, "normally closed"), (65535, 65535, "Check its wires"), (20000, 0, "Wire it to 5 V")],
)
def test_a_switch_is_tried_by_hand_and_one_that_would_hide_a_broken_wire_is_refused(at_rest, worked, message):
    technician = Technician(rig("quanser_single"), extended=at_rest != 20000)  # a new board gives that as 0
    technician.tamper = lambda readings: readings.update({4: worked if "lift" in technician.asked else at_rest})
    technician.section = {"switches": {"brim": {"channel": 4}}}
    with pytest.raises(RunError, match=message) if message else contextlib.nullcontext():
        technician.calibrate(rig("quanser_single"), "switches")
    assert ("as it should" in technician.heard[-1]) == (message is None)


def test_no_pump_runs_before_the_sensors_are_calibrated():
    with pytest.raises(InputError, match="Calibrate the sensors first"):
        Technician(rig()).calibrate(rig(), "pumps")
