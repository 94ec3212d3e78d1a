"""The message decoder gives a well-formed envelope or BadMessageError, whatever comes in."""

import tracemalloc

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wncs.protocol import wire
from wncs.protocol.radio.bpsk import Packets
from wncs.protocol.radio.messages import (
    HandshakeMessage,
    Headers,
    read_handshake,
)
from wncs.protocol.wire import BadMessageError, Message

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)

words = st.text("abcé雪 ", max_size=8)
integers = st.integers(-(2**63), 2**64 - 1)
values = st.recursive(
    st.none() | st.booleans() | integers | st.floats(allow_nan=False) | words | st.binary(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(words, inner),
    max_leaves=6,
)
counts = st.integers(0, 2**40)
messages = st.builds(Message, words, st.sampled_from(wire.ROLES), counts, counts, counts, values)
UP_TO_THE_BODY = wire.pack(Message("slot", "channel"))[:-1]


def assert_envelope_or_refusal(data):
    try:
        message = wire.unpack(data)
    except BadMessageError:
        return
    assert [type(field) for field in message[:5]] == [str, str, int, int, int]


@seeded
@given(messages)
def test_a_message_comes_back_as_it_was_sent(message):
    assert wire.unpack(wire.pack(message)) == message


@seeded
@given(st.binary() | st.binary().map(UP_TO_THE_BODY.__add__) | values.map(msgpack.packb))
def test_garbage_raises_nothing_else(data):
    assert_envelope_or_refusal(data)


@seeded
@given(messages, st.data())
def test_a_damaged_message_raises_nothing_else(message, data):
    damaged = bytearray(wire.pack(message))
    damaged[data.draw(st.integers(0, len(damaged) - 1))] = data.draw(st.integers(0, 255))
    assert_envelope_or_refusal(bytes(damaged))


@seeded
@given(messages, st.data())
def test_a_message_cut_short_or_with_a_tail_is_refused(message, data):
    whole = wire.pack(message)
    for wrong in (whole[: data.draw(st.integers(0, len(whole) - 1))], whole + b"\0"):
        with pytest.raises(BadMessageError):
            wire.unpack(wrong)


@pytest.mark.parametrize("field", range(5))
@pytest.mark.parametrize("wrong", [None, True, 1.0, b"channel", ()])
def test_a_field_of_the_wrong_type_is_refused(field, wrong):
    fields = list(Message("slot", "channel"))
    fields[field] = wrong
    with pytest.raises(BadMessageError):
        wire.unpack(msgpack.packb(fields))


def test_the_size_limit_is_exact():
    room = wire.MAX_MESSAGE_BYTES - len(UP_TO_THE_BODY) - 5
    assert len(wire.unpack(wire.pack(Message("slot", "channel", body=bytes(room)))).body) == room
    with pytest.raises(BadMessageError, match="oversized"):
        wire.unpack(wire.pack(Message("slot", "channel", body=bytes(room + 1))))


@pytest.mark.parametrize("level", [b"\x91", b"\x81\xa1k"], ids=["arrays", "maps"])
@pytest.mark.parametrize("depth", [2_000, 1_000_000])
def test_deep_nesting_is_refused(level, depth):
    with pytest.raises(BadMessageError):
        wire.unpack(UP_TO_THE_BODY + level * depth + b"\xc0")


def bytes_allocated_to_refuse(data):
    tracemalloc.start()
    try:
        with pytest.raises(BadMessageError):
            wire.unpack(data)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("marker", b"\xc6\xc9\xdb\xdd\xdf")
def test_a_huge_claimed_length_allocates_little(marker):
    claim = bytes([marker]) + b"\x7f\xff\xff\xff\0"
    assert bytes_allocated_to_refuse(UP_TO_THE_BODY + claim) < 4 << 20


def test_nested_claims_of_length_allocate_little():
    claims = (b"\xdd" + (10_000).to_bytes(4)) * 1_000
    assert bytes_allocated_to_refuse(claims.ljust(10_000, b"\xc1")) < 4 << 20


def received_packets(bursts):
    sent = Message("ack", "channel", body={"bursts": bursts})
    body = read_handshake(wire.unpack(wire.pack(sent)), 3).body
    return [
        pair for each in body.packets for pair in zip(each.endpoints, each.samples, strict=True)
    ]


def test_packets_cross_the_wire_bit_for_bit():
    samples = np.random.default_rng(1).normal(size=176)
    sent = [(2, samples), (0, -samples), (1, samples[:3]), (2, samples)]
    received = received_packets(sent)
    assert [(plant, list(row)) for plant, row in received] == [(p, list(row)) for p, row in sent]


@seeded
@given(values | st.lists(st.tuples(st.integers(-1, 4), st.binary(min_size=8, max_size=8) | values)))
def test_accepted_packets_are_finite_and_for_known_plants(bursts):
    try:
        packets = received_packets(bursts)
    except BadMessageError:
        return
    assert all(plant in range(3) and np.isfinite(samples).all() for plant, samples in packets)


@pytest.mark.parametrize(
    ("plant", "samples"), [(3, [1.0]), (True, [1.0]), (0, []), (0, [np.nan]), (0, [np.inf])]
)
def test_a_bad_packet_is_refused(plant, samples):
    with pytest.raises(BadMessageError):
        received_packets([(plant, np.array(samples).tobytes())])


def test_another_library_reads_what_is_sent():
    sent = HandshakeMessage("channel", 0, 5, Headers(1, [Packets([2], np.ones((1, 1)))])).on_wire(7)
    body = {"attempt": 1, "bursts": [[2, np.ones(1).tobytes()]], "pilots": []}
    assert msgpack.unpackb(wire.pack(sent)) == ["header", "channel", 0, 7, 5, body]
