import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tank_control.experiments.hardware_settings import HardwareSettings
from tank_control.hardware.emulation.modbus import ModbusDevice
from tank_control.hardware.protocols.driver import BusyError, MismatchError, MissedError, RefusedError
from tank_control.hardware.protocols.modbus import ModbusDriver
from tank_control.hardware.protocols.registers import Register

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)
PLAIN = HardwareSettings.parse({"protocol": "modbus", "device_id": 17})


def frame(text):
    """Hexadecimal bytes with the Modbus CRC, worked out bit by bit."""
    data, crc = bytes.fromhex(text), 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return data + crc.to_bytes(2, "little")


def inputs(*addresses):
    return [Register(17, "input", address) for address in addresses]


def holding(*addresses):
    return [Register(17, "holding", address) for address in addresses]


def converse(conversation, respond):
    """The conversation's result, and the requests that it made. `respond` is a function or a device."""
    sent, answer = [], None
    try:
        while True:
            request = conversation.send(answer)
            sent.append(request.data)
            answer = request.find_answer(
                respond(request.data) if callable(respond) else respond.receive(request.data, 0)
            )
    except StopIteration as end:
        return end.value, sent


def test_sensors_are_read_in_the_rigs_order_without_touching_the_registers_between():
    device = ModbusDevice(PLAIN, inputs(3, 4, 8), [])
    device.readings = {0: 30, 1: 40, 2: 65535}
    counts, sent = converse(ModbusDriver(PLAIN, inputs(8, 4, 3), []).read(()), device)
    assert counts == (65535, 40, 30)
    assert sent == [frame("11 04 0003 0002"), frame("11 04 0008 0001")]


@pytest.mark.parametrize(
    ("kind", "order", "value", "words"),
    [
        ("int16", "high_first", -500, "FE0C"),
        ("uint32", "high_first", 0x12345678, "1234 5678"),
        ("uint32", "low_first", 0x12345678, "5678 1234"),
        ("int32", "high_first", -2, "FFFF FFFE"),
        ("float32", "high_first", -12.5, "C148 0000"),  # by IEEE 754
        ("float32", "low_first", 0.15625, "0000 3E20"),
    ],
)
def test_each_type_has_its_words_in_both_directions(kind, order, value, words):
    registers, data = [Register(17, "holding", 7, kind, order)], bytes.fromhex(words)
    driver = ModbusDriver(PLAIN, registers, registers)
    assert converse(driver.read(()), lambda _: frame(f"11 03 {len(data):02X} {words}"))[0] == (value,)
    assert next(driver.write((value,))).data[:-2].endswith(data)


def test_switches_are_read_from_coils_and_discrete_inputs():
    bits = [Register(17, "discrete", 4), Register(17, "discrete", 5), Register(17, "coil", 4)]
    answers = {frame("11 01 0004 0001"): frame("11 01 01 01"), frame("11 02 0004 0002"): frame("11 02 01 02")}
    assert converse(ModbusDriver(PLAIN, bits, []).read(()), answers.get)[0] == (0, 1, 1)


@pytest.mark.parametrize(("value", "written"), [(10, ["000A", "000A"]), (None, ["0001", "0002"])])
def test_the_watchdog_register_gets_its_value_or_a_counter_after_the_pumps(value, written):
    watched = HardwareSettings.parse({"device_id": 17, "watchdog": {"register": 0x1000, "value": value}})
    device, driver = ModbusDevice(watched, [], holding(0, 1)), ModbusDriver(watched, [], holding(1, 0))
    for word in written:
        _, sent = converse(driver.write((0x0102, 0x0304)), device)
        assert sent == [frame("11 10 0000 0002 04 0304 0102"), frame(f"11 06 1000 {word}")]


def test_a_module_without_multiple_writes_is_written_one_register_at_a_time():
    driver = ModbusDriver(PLAIN, [], holding(0, 1))

    def respond(data):
        return frame("11 90 01") if data[1] == 16 else data

    converse(driver.write((1, 2)), respond)
    assert converse(driver.write((3, 4)), respond)[1] == [frame("11 06 0000 0003"), frame("11 06 0001 0004")]


def test_a_module_without_single_writes_gets_function_16_also_for_its_watchdog():
    watched = HardwareSettings.parse({"device_id": 17, "watchdog": {"register": 9, "value": 1}})
    device, driver = ModbusDevice(watched, [], holding(0)), ModbusDriver(watched, [], holding(0))
    device.functions.remove(6)
    converse(driver.write((1,)), device)
    assert converse(driver.write((3,)), device)[1] == [
        frame("11 10 0000 0001 02 0003"),
        frame("11 10 0009 0001 02 0001"),
    ]


def test_a_missing_register_is_named_and_the_other_pumps_still_stop():
    device = ModbusDevice(PLAIN, [], holding(1, 5))
    device.outputs = {0: 900, 1: 900}
    with pytest.raises(MismatchError, match="write holding register 0: it has no such register"):
        converse(ModbusDriver(PLAIN, [], holding(0, 1, 5)).write((0, 0, 0)), device)
    assert device.outputs == {0: 0, 1: 0}


def test_a_silent_device_does_not_keep_a_stop_from_the_next():
    pumps = [Register(3, "holding", 0), *holding(0)]
    device = ModbusDevice(PLAIN, [], pumps[1:])
    device.outputs = {0: 900}
    with pytest.raises(MissedError, match="device 3 does not answer.*even parity"):
        converse(ModbusDriver(PLAIN, [], pumps).greet((0, 0)), device)
    assert device.outputs == {0: 0}


@pytest.mark.parametrize(("code", "kind"), [(6, BusyError), (4, RefusedError)])
def test_a_busy_or_failing_device_is_not_taken_for_the_wrong_one(code, kind):
    with pytest.raises(kind, match=f"exception code {code}") as caught:
        converse(ModbusDriver(PLAIN, inputs(0), []).read(()), lambda data: frame(f"11 84 0{code}"))
    assert not isinstance(caught.value, MismatchError)


@pytest.mark.parametrize("other", ["12 04 02 0001", "11 03 02 0001", "11 04 04 0001 0002", "11 04 0000 0001"])
def test_another_devices_answer_another_requests_and_an_echo_are_not_readings(other):
    assert next(ModbusDriver(PLAIN, inputs(0), []).read(())).find_answer(frame(other)) is None


def test_an_echo_whose_first_bytes_make_a_good_answer_is_no_reading():
    """A read of register 0x02nn begins as the answer with the value 0xnn00 does, and now and then the CRC fits."""
    requests = ((device, low) for device in range(1, 248) for low in range(256))
    device, low = next(pair for pair in requests if frame("{:02X} 04 02{:02X} 00".format(*pair))[5] == 1)
    request = next(ModbusDriver(PLAIN, [Register(device, "input", 0x200 + low)], []).read(()))
    assert request.data[:7] == frame(request.data[:5].hex())
    assert not any(request.find_answer(bytes([byte])) for byte in request.data)


@seeded
@given(st.binary(max_size=300) | st.lists(st.sampled_from(b"\x11\x04\x84\x02\0")).map(bytes), st.integers(1, 40))
def test_both_ends_find_their_frame_after_any_junk(junk, size):
    device = ModbusDevice(PLAIN, inputs(0), [])
    device.readings[0] = 1234
    request = next(ModbusDriver(PLAIN, inputs(0), []).read(()))

    def pieces(data):
        return [data[at : at + size] for at in range(0, len(data), size)]

    answer = b"".join(device.receive(piece, 0) for piece in pieces(junk + request.data))
    assert answer == frame("11 04 02 04D2")
    found = [request.find_answer(piece) for piece in pieces(junk + answer)]
    assert [item.registers for item in found if item is not None] == [[1234]]
