import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tank_control.hardware.protocols.frames import Frame, FrameParser

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=150)
numbers = st.integers(0, 65535)
frames = st.builds(Frame, numbers, st.sampled_from(["DATA", "SET"]), st.lists(numbers, max_size=8).map(tuple))
near_misses = st.lists(st.sampled_from([b"$", b"*", b"\n", b"\r", b" ", b"7", b"DATA", b"FFFF", b"\0"])).map(b"".join)
junk = st.binary(max_size=200) | near_misses


def signed(text):
    """A frame around any text, with CRC-16/CCITT-FALSE worked out bit by bit."""
    crc = 0xFFFF
    for byte in text:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ (0x1021 if crc & 0x8000 else 0)) & 0xFFFF
    return b"$%s*%04X\n" % (text, crc)


def test_a_frame_carries_the_standard_checksum():
    assert signed(b"123456789").endswith(b"*29B1\n")  # the CRC's published check value
    assert Frame(7, "SET", (0, 65535, 0, 0)).encode() == signed(b"7 SET 0 65535 0 0")


@seeded
@given(st.lists(st.tuples(junk, frames), max_size=5), st.integers(1, 80))
def test_every_good_frame_is_found_after_any_junk_however_the_stream_is_cut(parts, size):
    stream = b"".join(noise + frame.encode() for noise, frame in parts)
    parser = FrameParser()
    found = [frame for at in range(0, len(stream), size) for frame in parser.feed(stream[at : at + size])]
    assert found == [frame for _, frame in parts]


@seeded
@given(frames, frames, st.data())
def test_half_a_frame_is_dropped_and_the_next_is_found(first, second, data):
    whole = first.encode()
    half = whole[: data.draw(st.integers(0, len(whole) - 1))]
    assert FrameParser().feed(half + second.encode()) == [second]


def test_no_changed_byte_gives_another_frame():
    frame = Frame(41, "DATA", (0, 13068, 65535))
    whole = frame.encode()
    for at in range(len(whole)):
        for byte in range(256):
            assert FrameParser().feed(whole[:at] + bytes([byte]) + whole[at + 1 :]) in ([], [frame])


@pytest.mark.parametrize("text", [b"1 DATA 65536", b"65536 DATA", b"1 DATA -1", b"1 DATA  1", b"1 data", b"DATA", b""])
def test_a_malformed_frame_is_dropped_despite_its_checksum(text):
    assert FrameParser().feed(signed(text)) == []


def test_windows_line_ends_are_accepted():
    assert FrameParser().feed(signed(b"3 HELLO").replace(b"\n", b"\r\n")) == [Frame(3, "HELLO")]


def test_a_frame_that_never_ends_takes_no_memory():
    parser = FrameParser()
    parser.feed(b"$")
    tracemalloc.start()
    for _ in range(1000):
        parser.feed(b"1" * 1000)
    kept, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert kept < 100_000
