import pytest

from support.wire import LINE_FAULTS, Wire
from tank_control.errors import InputError
from tank_control.experiments.hardware_settings import HardwareSettings
from tank_control.hardware.devices import FirmwareDevice, ModbusDevice
from tank_control.hardware.firmware import FirmwareDriver
from tank_control.hardware.frames import Frame
from tank_control.hardware.link import Link
from tank_control.hardware.modbus import ModbusDriver

SENSORS, PUMPS, OFF = [0, 3], [2, 1], (0, 0)
protocols = pytest.mark.parametrize("protocol", ["firmware", "modbus"])


def make(protocol, *, watchdog=True, device=None, **line):
    settings = HardwareSettings.parse({"port": "PORT", "watchdog": {"register": 9} if watchdog else None})
    if protocol == "firmware":
        device, driver = device or FirmwareDevice(), FirmwareDriver(SENSORS, PUMPS)
    else:
        device, driver = device or ModbusDevice(settings, SENSORS, PUMPS), ModbusDriver(settings, SENSORS, PUMPS)
    wire = Wire(device, **line)
    return Link(settings, driver, wire, OFF), wire


def pumping(protocol, **options):
    link, wire = make(protocol, **options)
    link.connect()
    link.outputs = (200, 100)
    run(link, 0.1)
    assert pumps(wire) == (200, 100)
    return link, wire


def run(link, seconds):
    end = link.port.now() + seconds
    while link.port.now() < end:
        link.poll()
        link.port.wait(min(link.due, end))


def pumps(wire):
    return tuple(wire.device.outputs[channel] for channel in PUMPS)


@protocols
def test_pumps_that_were_left_on_are_off_once_connected(protocol):
    link, wire = make(protocol)
    wire.device.outputs.update({1: 500, 2: 500})
    link.connect()
    assert link.online
    assert pumps(wire) == OFF


@protocols
def test_the_watchdog_stays_fed_with_no_readings_asked_for(protocol):
    link, wire = pumping(protocol)
    run(link, 60)
    assert (pumps(wire), link.failures) == ((200, 100), 0)


@protocols
def test_closing_stops_the_pumps_even_in_the_middle_of_a_reading(protocol):
    link, wire = pumping(protocol)
    link.ask()
    link.poll()
    assert link.close()
    assert pumps(wire) == OFF
    assert not wire.is_open


def test_closing_says_so_when_the_pumps_could_not_be_stopped():
    link, wire = pumping("modbus", watchdog=False)
    wire.inject("silent")
    assert not link.close()
    assert link.acting == pumps(wire) == (200, 100)


def test_closing_reopens_a_port_that_has_come_back_to_stop_the_pumps():
    link, wire = pumping("modbus", watchdog=False)
    wire.inject("unplugged")
    run(link, 1)
    wire.inject(None)
    assert link.close()
    assert pumps(wire) == OFF


@protocols
@pytest.mark.parametrize("fault", LINE_FAULTS)
def test_a_fault_gives_the_true_reading_or_none_and_the_link_recovers(protocol, fault):
    link, wire = pumping(protocol)
    readings = []
    for step in range(60):
        if step in (5, 35):
            wire.inject(fault if step == 5 else None)
        wire.device.readings.update({0: step, 3: 1000 + step})
        link.ask()
        run(link, 0.3)
        assert link.counts in (None, (step, 1000 + step))
        readings.append(link.counts)
    assert None not in readings[:5] + readings[42:]
    assert None in readings or (protocol, fault) == ("modbus", "board_reset")
    assert pumps(wire) == (200, 100)


@protocols
@pytest.mark.parametrize("period", [0.1, 0.7])
def test_no_lateness_passes_an_old_reading_off_as_new(protocol, period):
    for hundredths in range(11, 300, 7):
        link, wire = pumping(protocol, watchdog=hundredths % 2)
        wire.lateness = hundredths / 100
        for step in range(round(18 / period)):
            wire.inject("late_answer" if step * period < 12 else None)
            wire.device.readings.update({0: step, 3: 1000 + step})
            link.ask()
            run(link, period)
            assert link.counts in (None, (step, 1000 + step))
        assert link.counts is not None


@protocols
def test_pumps_are_not_kept_running_when_only_the_answers_are_lost(protocol):
    link, wire = pumping(protocol, watchdog=False)
    wire.inject("lost_answers")
    run(link, 1.2)
    assert pumps(wire) == OFF


@protocols
def test_the_pumps_are_known_to_stop_when_the_watchdog_runs_out(protocol):
    link, wire = pumping(protocol)
    wire.inject("unplugged")
    run(link, 0.5)
    assert link.acting == pumps(wire) == (200, 100)
    run(link, 0.5)
    assert link.acting == pumps(wire) == OFF


def test_a_board_that_resets_at_each_opening_is_left_to_boot():
    link, wire = make("firmware", boot_time=2.0)
    link.connect()
    assert (link.online, wire.openings) == (True, 1)


def test_a_silent_port_is_opened_afresh_now_and_then():
    link, wire = make("firmware")
    wire.inject("silent")
    link.connect()
    assert "Nothing on PORT answers" in link.problem
    run(link, 10)
    assert wire.openings == 3


def test_commands_that_never_pause_do_not_starve_the_readings():
    link, _ = pumping("modbus")
    link.ask()
    for count in range(50):
        link.outputs = (count, count)
        run(link, 0.001)
    assert link.counts == (0, 0)


@pytest.mark.parametrize(
    ("identity", "message"),
    [
        ((2, 6, 4, 800), "speaks version 2"),
        ((1, 3, 4, 800), "has 3 sensors.*needs channel 3"),
        ((1, 6, 2, 800), "has 2 pumps.*needs channel 2"),
        ((1, 6, 4, 5000), "watchdog of 5000 ms"),
    ],
)
def test_the_wrong_board_is_refused_at_the_start(identity, message):
    class Other(FirmwareDevice):
        def _obey(self, frame, now):
            return Frame(frame.sequence, "BOARD", identity)

    link, wire = make("firmware", device=Other())
    with pytest.raises(InputError, match=message):
        link.connect()
    assert not wire.is_open
