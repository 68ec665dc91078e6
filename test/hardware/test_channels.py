import numpy as np
import pytest

from support.wire import Wire
from tank_control.errors import InputError
from tank_control.experiments.loading import load_experiment
from tank_control.hardware.channels import Pumps, Sensors
from tank_control.hardware.wiring import Wiring

MODBUS = {
    "protocol": "modbus",
    "sensors": {"tank1": {"channel": 0, "scale": 1e-5}, "tank2": {"channel": 1, "scale": 1e-5}},
    "pumps": {"pump1": {"channel": 0, "scale": 1e-3}, "pump2": {"channel": 1, "scale": 1e-3}},
}


def parts(changes, hardware=MODBUS, rig="quanser_quadruple"):
    changes = {f"hardware.{key}": value for key, value in changes.items()}
    experiment = load_experiment({"rig": rig, "hardware": hardware}, changes)
    return experiment.rig, experiment.hardware


def test_a_level_is_scale_times_count_plus_offset_with_the_registers_sign():
    sensors = Sensors(*parts({"sensors.tank1.offset": "2 cm", "sensors.tank2.signed": True}))
    assert sensors.levels((10000, -500)) == pytest.approx([0.12, -0.005])


@pytest.mark.parametrize(("count", "level"), [(31000, 0.31), (34000, np.nan), (-2000, -0.02), (-4000, np.nan)])
def test_a_reading_more_than_a_tenth_outside_its_tank_is_a_failed_sensor(count, level):
    sensors = Sensors(*parts({"sensors.tank1.signed": True}))
    assert sensors.levels((count, 100)) == pytest.approx([level, 0.001], nan_ok=True)


def test_a_nominal_sensor_spans_half_a_volt_to_four_and_a_half_and_fails_at_either_rail():
    sensors = Sensors(*parts({}, {}))
    assert sensors.levels((6554, 58982)) == pytest.approx([0, 0.3], abs=1e-5)
    assert np.isnan(sensors.levels((0, 65535))).all()


def test_a_converter_that_tops_out_below_the_brim_does_not_pass_for_a_steady_level():
    sensors = Sensors(*parts({"sensors.tank1.scale": 0.2 / 65535, "sensors.tank2.scale": 0.3 / 65535}))
    assert sensors.levels((65535, 65535)) == pytest.approx([np.nan, 0.3], nan_ok=True)


def test_an_output_of_four_to_twenty_milliamps_is_off_at_four():
    pumps = Pumps(*parts({"pumps.pump1.scale": 22 / 16000, "pumps.pump1.offset": -5.5}))
    assert pumps.off == (4000, 0)
    assert pumps.command(np.array([22.0, 7.0004]))[0] == (20000, 7000)


def test_a_coolers_negative_input_goes_out_as_a_negative_count():
    rig, _ = parts({}, {}, "refrigerated_truck")
    hardware = {"protocol": "modbus", "pumps": {name: {"scale": 1, "signed": True} for name in rig.inputs}}
    pumps = Pumps(*parts({}, hardware, "refrigerated_truck"))
    counts, _ = pumps.command(np.full(len(rig.inputs), -100.0))
    assert set(counts) == {-100}
    assert set(pumps.inputs(counts)) == {-100}


def test_an_input_beyond_the_register_is_clipped_not_wrapped_and_counts_as_limited():
    counts, limited = Pumps(*parts({"pumps.pump1.scale": 1e-4})).command(np.array([20.0, 20.0]))
    assert (counts, limited.tolist()) == ((65535, 20000), [True, False])


def test_a_calibrated_pump_is_driven_to_the_models_flow_and_never_past_its_max():
    pumps = Pumps(*parts({"pumps.pump1.gain": 1.65e-6, "pumps.pump1.dead_zone": "2 V"}))
    # Half the model's gain: 5 V of flow needs 2 + 10 V, and 22 V gives only what the model's 10 V would.
    for asked, count, given in [(0, 0, 0), (5, 12000, 5), (15, 22000, 10)]:
        counts, limited = pumps.command(np.array([asked, 0.0]))
        assert (counts[0], limited[0]) == (count, asked != given)
        assert pumps.inputs(counts)[0] == pytest.approx(given)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sensors.tank9.channel": 4}, "sensors.tank9: is not one of the rig's sensors"),
        ({"pumps.pump2.channel": 0}, "pumps.pump2.channel: is 0, as for pump1"),
        ({"pumps.pump2.channel": None}, "pumps.pump2.channel: is missing"),
        ({"pumps.pump2.scale": None}, "pumps.pump2.scale: is missing"),
        ({"pumps.pump2.scale": "1 cm"}, "pumps.pump2.scale: the unit cm has the wrong dimension"),
        ({"pumps.pump2.offset": 3}, "pumps.pump2: no count gives an input of 0"),
        ({"pumps.pump2.dead_zone": 22}, "pumps.pump2.dead_zone: is 22, not below the max"),
        ({"sensors.tank2.scale": None}, "sensors.tank2.scale: is missing.*calibrate"),
        ({"sensors.tank2.scale": 0}, "sensors.tank2.scale: is 0"),
        ({"watchdog.register": 1}, "watchdog.register: is 1, which drives pump2"),
        ({"protocol": "firmware", "sensors.tank1.signed": True}, "signed: is for Modbus only"),
        ({"protocol": "firmware", "pumps.pump1.scale": -1e-3, "pumps.pump1.offset": 22}, "leave it at 22 V"),
        ({"pumps.pump1.scale": -1e-3, "pumps.pump1.offset": 22}, "safe value is 0 V.*fall back to 22000"),
        ({"pumps.pump1.type": "float32"}, "pump2.channel: is 1, which overlaps pump1"),
        ({"sensors.tank2.table": "holding"}, "pump2.channel: is 1, as for tank2"),
        ({"sensors.tank1.type": "uint32", "sensors.tank1.channel": 65535}, "takes two"),
        ({"sensors.tank1.type": "uint32", "sensors.tank1.signed": True}, "has no sign"),
        ({"sensors.tank1.device_id": 0}, "tank1.device_id: is 0, but must be from 1 to 247"),
        ({"sensors.tank1.topic": "level"}, "topic: is for the protocol topics only"),
        ({"switches.brim": {}}, "brim.channel: is missing"),
        ({"switches.brim.channel": 1}, "brim.channel: is 1, as for tank2"),
        ({"switches.brim.tank": "tank9"}, "brim.tank: .* is not in the rig"),
        ({"watchdog.timeout": 1}, "watchdog.register: is missing"),
        ({"valves.drain.channel": 1}, "goes under pumps"),
        ({"protocol": "modbus-tcp"}, 'Did you mean "modbus_tcp"'),
        ({"protocol": "tclab", "pumps.pump2.channel": 2}, "a TCLab has only 0"),
        ({"protocol": "tclab", "watchdog.timeout": 1}, "the TCLab firmware has none"),
        ({"protocol": "topics"}, "channel: is for numbered channels"),
        ({"protocol": "firmware", "pumps.pump1.channel": 1, "pumps.pump2.channel": None}, "would share channel 1"),
    ],
)
def test_wiring_that_could_not_run_safely_is_refused_by_its_key(changes, message):
    with pytest.raises(InputError, match=message):
        Wiring(*parts(changes), Wire(None))


def test_only_a_modbus_device_with_no_watchdog_warns_that_the_pumps_will_stay_on():
    [warning] = Wiring(*parts({}), Wire(None)).warnings
    assert "the pumps will stay on if the link or this PC fails" in warning
    assert not Wiring(*parts({"watchdog.register": 9}), Wire(None)).warnings
    assert not Wiring(*parts({"protocol": "firmware"}), Wire(None)).warnings


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"protocol": "tclab"}, "TCLab firmware has no watchdog"),
        ({"protocol": "my_card:Card"}, "No watchdog is set"),
        ({"protocol": "modbus_tcp"}, "No watchdog is set"),
        ({"pumps.pump2.device_id": 2, "watchdog.register": 9}, "Not every Modbus device"),
    ],
)
def test_every_protocol_says_so_if_nothing_will_stop_the_pumps(changes, message):
    assert message in Wiring(*parts(changes), Wire(None)).warnings[0]


def test_a_watchdog_on_each_device_and_a_programmed_fallback_are_enough():
    inverted = {"pumps.pump1.scale": -1e-3, "pumps.pump1.offset": 22, "pumps.pump1.fallback": 22000}
    watched = {"pumps.pump2.device_id": 2, "watchdog.register": 9, "watchdog.device_id": [1, 2]}
    assert not Wiring(*parts(inverted | watched), Wire(None)).warnings


def test_an_unplugged_sensor_that_gives_a_quarter_of_a_volt_when_empty_has_failed():
    sensors = Sensors(*parts({"sensors.tank1.scale": 0.3 / 4.25 * 5 / 65535, "sensors.tank1.offset": -0.3 / 17}))
    assert np.isnan([sensors.levels((count, 0))[0] for count in (0, 300)]).all()
    assert sensors.levels((3277 - 1000, 0))[0] == pytest.approx(-0.0054, abs=1e-4)  # an empty tank, and some drift


def test_floats_are_not_rounded_and_one_that_is_not_finite_has_failed():
    rig, settings = parts({}, {"protocol": "my_card:Card"})
    assert Pumps(rig, settings).command(np.array([1.234567, 0]))[0] == (1.234567, 0)
    assert Sensors(rig, settings).levels((0.123456, np.inf)) == pytest.approx([0.123456, np.nan], nan_ok=True)


def test_sensors_that_were_never_calibrated_are_named():
    [warning] = Wiring(*parts({}, {}), Wire(None)).warnings
    assert "Not calibrated: tank1, tank2" in warning
