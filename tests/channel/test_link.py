"""The link and the handshake know no direction, so both can serve a sensor as they are."""

import numpy as np
import pytest

from wncs.channel.faults import Target
from wncs.channel.handshake import HandshakeChannel, KeptHeaders
from wncs.channel.link import Path, RadioLink
from wncs.channel.link_faults import SlotFaults
from wncs.channel.noise import LinkDraws
from wncs.emulator import Scenario
from wncs.emulator.scenario import resolve
from wncs.protocol.frames import Received, Sent
from wncs.protocol.kernels.records import LARGE, Records
from wncs.protocol.radio.handshake import Offer, Receiver, Sender, answer, endpoints_of
from wncs.protocol.radio.header import Header
from wncs.protocol.radio.messages import Headers
from wncs.protocol.role import Round
from wncs.protocol.settings import Mode
from wncs.protocol.streams import fill_gaussian

H, NOISE_W, SLOTS, WIDTH = 0.5, 0.04, 2000, 3
VALUES = np.arange(SLOTS * WIDTH, dtype=float).reshape(SLOTS, WIDTH)


def carry(prefix, *faults):
    """What a link makes of VALUES, which are hit by the faults that aim at the sensor."""
    settings = resolve(Scenario(run={"symbols": SLOTS}, plants=[{"name": "arm"}], faults=faults))
    sent, received = Records(Sent, 1, LARGE.capacity), Records(Received, 1, LARGE.capacity)
    link_faults = SlotFaults(settings, Target.SENSOR, [WIDTH])
    link = RadioLink(
        [Path(WIDTH, applies_late=True)],
        (sent, received),
        LinkDraws(1, prefix, {"arm": WIDTH}, NOISE_W, fill_gaussian),
        link_faults,
    )
    link_faults.open_round(Round(0, 0, SLOTS, (0,)))
    link.open_round(Round(0, 0, SLOTS, (0,)), np.array([H]))
    block = link.prepare_block(0, SLOTS, 0)._replace(sent=sent.records, received=received.records)
    block = block._replace(channels=link._channels.records)
    timestamps, sent.array["is_sent"] = [], 1.0
    for t, values in enumerate(VALUES):
        sent.array["v"][0, :WIDTH] = values
        block.step(t, t)
        timestamps.append(received.records[0].timestamp)
    assert link.totals().energy == [pytest.approx((VALUES**2).sum())]
    return link.finish_block(None)[0]["r"], np.array(timestamps)


def test_each_link_has_noise_of_its_own():
    down, up = (carry(prefix)[0] - H * VALUES for prefix in ("", "uplink "))
    covariance = np.cov(np.hstack([down, up]).T)
    assert covariance == pytest.approx(NOISE_W * np.eye(2 * WIDTH), abs=0.12 * NOISE_W)


def test_a_link_delays_for_the_faults_of_its_own_target():
    delay = {"kind": "delay", "delay": 4}
    noise = carry("uplink ")[0] - H * VALUES
    r, timestamps = carry("uplink ", delay | {"target": "sensor"})
    assert timestamps.tolist() == [-1] * 4 + list(range(SLOTS - 4))
    assert r[4:] == pytest.approx(H * VALUES[:-4] + noise[4:])
    assert carry("uplink ", delay | {"target": "payload"})[1].tolist() == list(range(SLOTS))


def test_two_endpoints_of_one_plant_are_each_retried_until_they_answer():
    settings = resolve(Scenario(plants=[{"name": "arm"}]))
    (actuator,) = endpoints_of(settings)
    endpoints = [actuator, actuator._replace(name="arm\0sensor", role="plant")]
    sender, air = Sender(settings, endpoints), HandshakeChannel(settings, endpoints, fill_gaussian)
    receivers = {at: Receiver(at, each.header_format) for at, each in enumerate(endpoints)}
    sender.offer([Offer(Header(at, 0, Mode.ANALOG, 5, 2.0 + at), 1.0, 0.05) for at in receivers])
    sender.open_round(0)
    air.open_round(0, np.array([1.0]), None, [], KeptHeaders({}, {}))
    while packets := sender.next_headers():
        heard = air.carry(Target.HEADER, sender.attempt, packets)
        if sender.attempt == 0:
            heard[0].samples[1, 7] *= -1
        acks = answer(receivers, Headers(sender.attempt, heard), 0.1)
        sender.hear_answers(air.carry(Target.ACK, sender.attempt, acks.packets))
    assert (sender.states, sender.attempts) == (["remote", "remote"], [1, 2])
    assert [(each.state, each.g) for each in receivers.values()] == [("armed", 2), ("armed", 3)]
