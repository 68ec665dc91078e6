import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tank_control.experiments.hardware_settings import HardwareSettings
from tank_control.hardware.devices import ModbusDevice
from tank_control.hardware.driver import MismatchError, RefusedError
from tank_control.hardware.modbus import ModbusDriver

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


def converse(conversation, respond):
    """The conversation's result, and the requests that it made."""
    sent, answer = [], None
    try:
        while True:
            request = conversation.send(answer)
            sent.append(request.data)
            answer = request.find_answer(respond(request.data))
            assert answer is not None
    except StopIteration as end:
        return end.value, sent


def test_sensors_are_read_in_the_rigs_order_without_touching_the_registers_between():
    device = ModbusDevice(PLAIN, [8, 3, 4], [])
    device.readings = {3: 30, 4: 40, 8: 65535}
    counts, sent = converse(ModbusDriver(PLAIN, [8, 4, 3], []).read(()), lambda data: device.receive(data, 0))
    assert counts == (65535, 40, 30)
    assert sent == [frame("11 04 0003 0002"), frame("11 04 0008 0001")]


@pytest.mark.parametrize(("value", "written"), [(10, ["000A", "000A"]), (None, ["0001", "0002"])])
def test_the_watchdog_register_gets_its_value_or_a_counter_after_the_pumps(value, written):
    watched = HardwareSettings.parse({"device_id": 17, "watchdog": {"register": 0x1000, "value": value}})
    device, driver = ModbusDevice(watched, [], [0, 1]), ModbusDriver(watched, [], [1, 0])
    for word in written:
        _, sent = converse(driver.write((0x0102, 0x0304)), lambda data: device.receive(data, 0))
        assert sent == [frame("11 10 0000 0002 04 0304 0102"), frame(f"11 06 1000 {word}")]


def test_a_module_without_multiple_writes_is_written_one_register_at_a_time():
    driver = ModbusDriver(PLAIN, [], [0, 1])

    def respond(data):
        return frame("11 90 01") if data[1] == 16 else data

    converse(driver.write((1, 2)), respond)
    assert converse(driver.write((3, 4)), respond)[1] == [frame("11 06 0000 0003"), frame("11 06 0001 0004")]


def test_a_missing_register_is_named_and_the_other_pumps_still_stop():
    device = ModbusDevice(PLAIN, [], [1, 5])
    device.outputs = {1: 900, 5: 900}
    with pytest.raises(MismatchError, match="write holding register 0: it has no such register"):
        converse(ModbusDriver(PLAIN, [], [0, 1, 5]).write((0, 0, 0)), lambda data: device.receive(data, 0))
    assert device.outputs == {1: 0, 5: 0}


def test_a_busy_device_is_not_taken_for_the_wrong_one():
    with pytest.raises(RefusedError, match="exception code 6") as caught:
        converse(ModbusDriver(PLAIN, [0], []).read(()), lambda data: frame("11 84 06"))
    assert not isinstance(caught.value, MismatchError)


@pytest.mark.parametrize("other", ["12 04 02 0001", "11 03 02 0001", "11 04 04 0001 0002", "11 04 0000 0001"])
def test_another_devices_answer_another_requests_and_an_echo_are_not_readings(other):
    assert next(ModbusDriver(PLAIN, [0], []).read(())).find_answer(frame(other)) is None


@seeded
@given(st.binary(max_size=300) | st.lists(st.sampled_from(b"\x11\x04\x84\x02\0")).map(bytes), st.integers(1, 40))
def test_both_ends_find_their_frame_after_any_junk(junk, size):
    device = ModbusDevice(PLAIN, [0], [])
    device.readings[0] = 1234
    request = next(ModbusDriver(PLAIN, [0], []).read(()))

    def pieces(data):
        return [data[at : at + size] for at in range(0, len(data), size)]

    answer = b"".join(device.receive(piece, 0) for piece in pieces(junk + request.data))
    assert answer == frame("11 04 02 04D2")
    found = [request.find_answer(piece) for piece in pieces(junk + answer)]
    assert [item.registers for item in found if item is not None] == [[1234]]
