import pytest
from pymodbus.pdu import ExceptionResponse

from support.wire import LINE_FAULTS, Wire
from tank_control.errors import InputError
from tank_control.experiments.hardware_settings import HardwareSettings
from tank_control.hardware.emulation.firmware import FirmwareDevice
from tank_control.hardware.emulation.modbus import ModbusDevice
from tank_control.hardware.emulation.tclab import TclabDevice
from tank_control.hardware.link import Link
from tank_control.hardware.protocols.firmware import FirmwareDriver
from tank_control.hardware.protocols.frames import Frame
from tank_control.hardware.protocols.modbus import ModbusDriver
from tank_control.hardware.protocols.registers import Register
from tank_control.hardware.protocols.tclab import TclabDriver

SENSORS, PUMPS, OFF = [0, 1], [1, 0], (0, 0)
protocols = pytest.mark.parametrize("protocol", ["firmware", "modbus"])
# On "modbus_6" the pumps are not neighbours, so each is set by function 6, whose answer equals its request.
every_protocol = pytest.mark.parametrize("protocol", ["firmware", "modbus", "modbus_6", "modbus_tcp_6", "tclab"])


def make(protocol, *, watchdog=True, device=None, switches=(), sensor_device=1, **line):
    name = protocol.removesuffix("_6")
    settings = HardwareSettings.parse({"protocol": name, "watchdog": {"register": 9} if watchdog else None})
    if name == "firmware":
        device, driver = device or FirmwareDevice(), FirmwareDriver(SENSORS, PUMPS, switches)
    elif name == "tclab":
        device, driver = TclabDevice(), TclabDriver(SENSORS, PUMPS)
    else:
        inputs = [Register(sensor_device, "input", address) for address in (0, 3, *switches)]
        outputs = [Register(1, "holding", address) for address in (1, 5 if protocol.endswith("_6") else 2)]
        device, driver = ModbusDevice(settings, inputs, outputs), ModbusDriver(settings, inputs, outputs[::-1])
    wire = Wire(device, **line)
    return Link(settings, driver, wire, OFF, {f"switch{channel}": 32767 for channel in switches}), wire


def pumping(protocol, **options):
    link, wire = make(protocol, **options)
    link.connect()
    link.outputs = (80, 40)
    run(link, 0.1)
    assert pumps(wire) == (80, 40)
    return link, wire


def run(link, seconds):
    end = link.port.now() + seconds
    while link.port.now() < end:
        link.poll()
        link.port.wait(min(link.due, end))


def pumps(wire):
    return tuple(wire.device.outputs[channel] for channel in PUMPS)


@every_protocol
def test_pumps_that_were_left_on_are_off_once_connected(protocol):
    link, wire = make(protocol)
    wire.device.outputs.update({0: 50, 1: 50})
    link.connect()
    assert link.online
    assert pumps(wire) == OFF


@protocols
def test_the_watchdog_stays_fed_with_no_readings_asked_for(protocol):
    link, wire = pumping(protocol)
    run(link, 60)
    assert (pumps(wire), link.failures) == ((80, 40), 0)


@every_protocol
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
    assert link.acting == pumps(wire) == (80, 40)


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
        wire.device.readings.update({0: step, 1: 20 + step})
        link.ask()
        run(link, 0.3)
        assert link.counts in (None, (step, 20 + step))
        readings.append(link.counts)
    assert None not in readings[:5] + readings[42:]
    assert None in readings or (protocol, fault) == ("modbus", "board_reset")
    assert pumps(wire) == (80, 40)


@every_protocol
@pytest.mark.parametrize("period", [0.1, 0.7])
def test_no_lateness_passes_an_old_reading_off_as_new(protocol, period):
    for hundredths in range(11, 300, 7):
        link, wire = pumping(protocol, watchdog=hundredths % 2)
        wire.lateness = hundredths / 100
        for step in range(round(18 / period)):
            wire.inject("late_answer" if step * period < 12 else None)
            wire.device.readings.update({0: step, 1: 20 + step})
            link.ask()
            run(link, period)
            assert link.counts in (None, (step, 20 + step))
        assert link.counts is not None


@every_protocol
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
    assert link.acting == pumps(wire) == (80, 40)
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
        ((1, 1, 4, 800), "has 1 sensors.*needs channel 1"),
        ((1, 6, 1, 800), "has 1 pumps.*needs channel 1"),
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


@every_protocol
@pytest.mark.parametrize("from_the_start", [True, False])
def test_an_echo_never_confirms_a_stop(protocol, from_the_start):
    link, wire = pumping(protocol, watchdog=False, echo=from_the_start)
    wire.echo = True
    wire.inject("silent")
    assert not link.turn_off()
    assert not link.online
    wire.inject(None)
    run(link, 3)
    assert (link.turn_off(), pumps(wire)) == (True, OFF)


@every_protocol
def test_an_echo_alone_is_no_device(protocol):
    link, wire = make(protocol, echo=True)
    wire.inject("silent")
    link.connect()
    assert (link.online, link.is_off) == (False, False)


@every_protocol
def test_it_runs_behind_an_echo_without_a_miss_and_after_the_adapter_is_exchanged(protocol):
    link, wire = pumping(protocol, echo=True)
    for step in range(10):
        wire.device.readings.update({0: step, 1: 20 + step})
        link.outputs = (step, 1)
        link.ask()
        run(link, 0.1)
        assert (link.counts, pumps(wire), link.failures) == ((step, 20 + step), (step, 1), 0)
    wire.echo = False
    run(link, 4)
    assert link.online
    assert link.turn_off()


@pytest.mark.parametrize("protocol", ["modbus", "modbus_tcp_6"])
@pytest.mark.parametrize("code", [5, 6, 11])
def test_a_moment_of_being_busy_leaves_the_pumps_alone_and_a_long_one_is_an_outage(protocol, code):
    link, wire = pumping(protocol)
    obey, busy_until = wire.device._obey, wire.time + 0.15

    def obey_unless_busy(request, now):
        assert pumps(wire) == (80, 40) or not link.online
        return ExceptionResponse(request.function_code, code) if now < busy_until else obey(request, now)

    wire.device._obey = obey_unless_busy
    link.ask()
    run(link, 1)
    assert (link.online, link.failures, link.counts) == (True, 2, None)
    busy_until = wire.time + 5
    run(link, 0.6)
    assert f"exception code {code}" in link.problem


def test_a_late_reading_of_a_device_that_has_only_sensors_is_not_taken_for_the_next():
    link, wire = pumping("modbus", sensor_device=2)
    receive, held = wire.device.receive, [b""]

    def one_behind(data, now):  # device 2 gives each answer only when it is asked again
        if data[0] != 2:
            return receive(data, now)
        held.append(receive(data, now))
        return held.pop(0)

    wire.device.receive = one_behind
    for step in range(12):
        wire.device.readings.update({0: step, 1: 20 + step})
        link.ask()
        run(link, 0.3)
        assert link.counts in (None, (step, 20 + step))


def test_a_dead_sensor_module_stops_the_pumps_on_another_and_that_is_confirmed():
    link, wire = pumping("modbus", sensor_device=2, watchdog=False)
    receive = wire.device.receive
    wire.device.receive = lambda data, now: receive(data, now) if data[0] == 1 else b""
    for _ in range(5):
        link.ask()
        run(link, 0.3)
    assert (link.online, link.is_off, pumps(wire)) == (False, True, OFF)
    assert "Modbus device 2 does not answer" in link.problem


@pytest.mark.parametrize("extended", [True, False])
def test_a_switch_stops_the_pumps_with_no_reading_asked_for_on_new_and_old_boards(extended):
    board = FirmwareDevice(extended=extended)
    board.readings[4] = 65535
    link, wire = pumping("firmware", device=board, switches=[4])
    assert link.driver.extended == extended
    board.readings[4] = 0
    run(link, 0.12)
    board.readings[4] = 65535
    run(link, 1)
    assert (pumps(wire), link.tripped, link.open_switches, link.failures) == (OFF, ["switch4"], [], 0)
    link.tripped = []
    run(link, 0.1)
    assert pumps(wire) == (80, 40)


def test_a_press_during_an_outage_is_still_a_stop_afterwards():
    board = FirmwareDevice()
    board.readings[4] = 65535
    link, wire = pumping("firmware", device=board, switches=[4])
    wire.inject("lost_answers")
    for count in (0, 65535):
        board.readings[4] = count
        run(link, 1)
    wire.inject(None)
    run(link, 1)
    assert (link.online, link.tripped, pumps(wire)) == (True, ["switch4"], OFF)
