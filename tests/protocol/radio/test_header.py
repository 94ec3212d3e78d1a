"""The header's CRC against published values, and its decoder against any input."""

import hmac
import math
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from wncs.protocol.radio import bpsk
from wncs.protocol.radio.header import Header, HeaderFormat, Rejection, crc16
from wncs.protocol.settings import Mode

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)

KEY = b"the key"
float32s = st.floats(width=32, allow_nan=False, allow_infinity=False)
formats = st.builds(HeaderFormat, st.just(KEY), st.booleans(), st.booleans())
headers = st.builds(
    Header,
    endpoint=st.integers(0, 2**16 - 1),
    round=st.integers(0, 2**32 - 1),
    mode=st.sampled_from(Mode),
    symbols=st.integers(1, 2**32 - 1),
    g=float32s,
    closed_loop=float32s,
)


def bitwise_crc(data):
    """x¹⁶ + x¹² + x⁵ + 1, reflected, from all ones and inverted."""
    register = 0xFFFF
    for byte in data:
        register ^= byte
        for _ in range(8):
            register = register >> 1 ^ 0x8408 * (register & 1)
    return register ^ 0xFFFF


def with_crc(data):
    return data + bitwise_crc(data).to_bytes(2, "little")


def signed(body):
    return with_crc(body + hmac.digest(KEY, body, "sha256")[:4])


def flipped(data, bits):
    return (int.from_bytes(data) ^ sum(1 << bit for bit in bits)).to_bytes(len(data))


def test_crc_gives_the_published_check_value_of_x25():
    assert crc16(b"123456789") == 0x906E


@seeded
@given(st.binary(max_size=64))
def test_crc_equals_the_shift_register(data):
    assert crc16(data) == bitwise_crc(data)


def test_layout_is_as_specified():
    body = bytes.fromhex("11 01 0007 00000003 000001f4 43160000")
    assert HeaderFormat(KEY).encode(Header(7, 3, Mode.ANALOG, 500, 150.0)) == signed(body)


def test_version_2_carries_a_matrix_row_by_row():
    layout = HeaderFormat(KEY, inputs=2)
    header = Header(7, 3, Mode.ANALOG, 500, (150.0, 1.0, -2.0, 0.0))
    body = bytes.fromhex("21 01 0007 00000003 000001f4 43160000 3f800000 c0000000 00000000")
    assert layout.encode(header) == signed(body)
    assert layout.decode(signed(b"\x11" + body[1:])) is Rejection.MALFORMED
    assert layout.decode(signed(body[:-4] + struct.pack(">f", math.nan))) is Rejection.MALFORMED
    assert HeaderFormat(KEY).decode(signed(body)) is Rejection.MALFORMED


@seeded
@given(st.integers(2, 8), headers, st.data())
def test_a_matrix_survives_and_cannot_be_forged(inputs, header, data):
    header = replace(header, g=data.draw(st.tuples(*[float32s] * inputs**2)))
    ours, theirs = (HeaderFormat(key, True, True, inputs) for key in (KEY, b"another"))
    assert ours.decode(ours.encode(header)) == header
    assert ours.decode(theirs.encode(header)) is Rejection.TAG
    bit = data.draw(st.integers(0, ours.bits - 17))
    assert ours.decode(with_crc(flipped(ours.encode(header)[:-2], [bit]))) is Rejection.TAG


@seeded
@given(formats, headers, st.integers(1, 5))
def test_a_header_survives_the_modem_with_the_fields_of_its_format(layout, header, repetition):
    samples = bpsk.modulate([bytes(layout.bits // 8), layout.encode(header)], [1, 0.1], repetition)
    assert layout.decode(bpsk.demodulate(samples, layout.bits)[1]) == replace(
        header,
        g=header.g * layout.carries_gain,
        closed_loop=header.closed_loop * layout.carries_closed_loop,
    )


@seeded
@given(formats, headers, st.data())
def test_the_crc_catches_any_three_bit_errors(layout, header, data):
    bits = data.draw(st.sets(st.integers(0, layout.bits - 1), min_size=1, max_size=3))
    assert layout.decode(flipped(layout.encode(header), bits)) is Rejection.CRC


@seeded
@given(formats, headers, st.data())
def test_the_tag_catches_a_change_whose_crc_was_mended(layout, header, data):
    bits = data.draw(st.sets(st.integers(0, layout.bits - 17), min_size=1))
    assert layout.decode(with_crc(flipped(layout.encode(header)[:-2], bits))) is Rejection.TAG


@seeded
@given(headers, st.binary(max_size=40))
def test_a_header_under_another_key_is_refused(header, suffix):
    forged = HeaderFormat(b"another" + suffix).encode(header)
    assert HeaderFormat(KEY).decode(forged) is Rejection.TAG


@seeded
@given(formats, st.binary(max_size=40) | st.binary(min_size=16, max_size=24).map(with_crc))
def test_garbage_is_refused_without_an_error(layout, data):
    assert isinstance(layout.decode(data), Rejection)


@seeded
@given(st.sampled_from([b"\x10\x01", b"\x15\x01"]) | st.binary(min_size=2, max_size=2), st.data())
def test_whatever_is_accepted_is_a_header_that_encodes_to_the_same_bytes(start, data):
    layout, sent = HeaderFormat(KEY), signed(start + data.draw(st.binary(min_size=14, max_size=14)))
    header = layout.decode(sent)
    assert isinstance(header, Rejection) or layout.encode(header) == sent


@pytest.mark.parametrize(
    ("first", "controller", "g", "reason"),
    [
        (0x21, 1, 1.0, Rejection.MALFORMED),
        (0x1F, 1, 1.0, Rejection.MALFORMED),
        (0x11, 1, math.nan, Rejection.MALFORMED),
        (0x11, 1, math.inf, Rejection.MALFORMED),
        (0x11, 2, 1.0, Rejection.ADDRESS),
    ],
)
def test_a_signed_header_with_a_bad_field_is_refused(first, controller, g, reason):
    body = struct.pack(">BBHIIf", first, controller, 0, 0, 500, g)
    assert HeaderFormat(KEY).decode(signed(body)) is reason


@pytest.mark.parametrize("samples", [1, 175, 177])
def test_a_burst_of_the_wrong_length_is_malformed(samples):
    layout = HeaderFormat(KEY)
    assert (
        layout.decode(*bpsk.demodulate(np.ones((1, samples)), layout.bits)) is Rejection.MALFORMED
    )
