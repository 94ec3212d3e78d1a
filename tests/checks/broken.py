"""Ways to break a node on the `local` engine, each with the invariant that must catch it."""

import hmac
from dataclasses import replace
from types import SimpleNamespace

from wncs.actuator.handshake import Receiver
from wncs.actuator.kernel import actuate
from wncs.controller.design import Designer
from wncs.controller.handshake import Exchange, Sender
from wncs.emulator.runtime import local, local_loop
from wncs.protocol.header import Rejection
from wncs.protocol.slots import EMPTY, SELF_CONTROL


def skips_the_tag(monkeypatch):
    trusting = SimpleNamespace(new=hmac.new, compare_digest=lambda *_: True)
    monkeypatch.setattr("wncs.protocol.header.hmac", trusting)


def accepts_a_stale_round(monkeypatch):
    monkeypatch.setattr(Receiver, "check", lambda self, data: self._format.decode(data))


def accepts_a_stale_round_and_calls_it_fresh(monkeypatch):
    def check(self, data):
        header = self._format.decode(data)
        return header if isinstance(header, Rejection) else header._replace(round=self._round)

    monkeypatch.setattr(Receiver, "check", check)


def arms_without_a_header(monkeypatch):
    def start_payload(self):
        if self.state == "waiting":
            self.state, self.g = "armed", 100.0

    monkeypatch.setattr(Receiver, "start_payload", start_payload)


def uses_another_gain(monkeypatch):
    honest = Receiver._gain
    monkeypatch.setattr(Receiver, "_gain", lambda *arguments: 1.01 * honest(*arguments))


def _uncompiled_loop(first_tick, slots, state, tables, tapes):
    for row in range(len(tables[0])):
        lanes = [
            SimpleNamespace(**dict(zip(table.dtype.names, table[row].tolist(), strict=True)))
            for table in tables
        ]
        for t in range(slots):
            local_loop._close_loop(*lanes, tapes, t, first_tick + t, state)
        for table, lane in zip(tables, lanes, strict=True):
            table[row] = tuple(vars(lane).values())


def _replace_actuate(monkeypatch, replacement):
    monkeypatch.setattr(local, "_compiled_loop", lambda: _uncompiled_loop)
    monkeypatch.setattr(local_loop, "actuate", replacement)


def applies_a_late_symbol(monkeypatch):
    def broken(lane, tapes, tick, stamp, *received):
        return actuate(lane, tapes, tick, stamp if stamp == EMPTY else tick, *received)

    _replace_actuate(monkeypatch, broken)


def applies_a_duplicate_too(monkeypatch):
    def broken(lane, tapes, tick, stamp, r, quadrature, command, echo):
        earlier = lane.last_u
        u, status = actuate(lane, tapes, tick, stamp, r, quadrature, command, echo)
        return u + earlier * (echo != EMPTY), status

    _replace_actuate(monkeypatch, broken)


def amplifies_noise_and_calls_it_self_control(monkeypatch):
    def broken(lane, tapes, tick, stamp, r, *received):
        u, status = actuate(lane, tapes, tick, stamp, r, *received)
        return lane.g * r if lane.armed and status == SELF_CONTROL else u, status

    _replace_actuate(monkeypatch, broken)


def overspends(monkeypatch):
    honest = Designer.plan

    def plan(self, gains):
        return [a._replace(power_w=1.001 * (a.power_w or 0.0)) for a in honest(self, gains)]

    monkeypatch.setattr(Designer, "plan", plan)


def retries_once_too_often(monkeypatch):
    honest = Sender.__init__

    def start(self, settings, *arguments):
        header = replace(settings.header, retries=settings.header.retries + 1)
        honest(self, replace(settings, header=header), *arguments)

    monkeypatch.setattr(Sender, "__init__", start)


def goes_remote_without_an_ack(monkeypatch):
    honest = Exchange.take

    def take(self, trigger):
        honest(self, "ACK" if trigger == "out of retries" else trigger)

    monkeypatch.setattr(Exchange, "take", take)


CAUGHT_BY = {
    skips_the_tag: "no-forgery",
    accepts_a_stale_round: "valid-header",
    accepts_a_stale_round_and_calls_it_fresh: "valid-header",
    arms_without_a_header: "valid-header",
    uses_another_gain: "no-forgery",
    applies_a_late_symbol: "applied-once",
    applies_a_duplicate_too: "no-forgery",
    amplifies_noise_and_calls_it_self_control: "safe-fallback",
    overspends: "power-limit",
    retries_once_too_often: "retry-bound",
    goes_remote_without_an_ack: "safe-fallback",
}
