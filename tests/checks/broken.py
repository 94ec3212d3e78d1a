"""Ways to break a node on the `local` engine, each with the invariant that must catch it."""

import hmac
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

from msgspec import structs

from wncs.actuator import kernel as actuator_kernel
from wncs.actuator.handshake import ActuatorReceiver
from wncs.controller.design import Designer
from wncs.emulator.runtime import stepper
from wncs.emulator.runtime.stepper import LocalTransport
from wncs.protocol.radio.handshake import SENDER_TRANSITIONS, Receiver, Sender
from wncs.protocol.radio.header import Rejection
from wncs.protocol.slot_codes import EMPTY, SELF_CONTROL


def skips_the_tag(monkeypatch):
    trusting = SimpleNamespace(new=hmac.new, compare_digest=lambda *_: True)
    monkeypatch.setattr("wncs.protocol.radio.header.hmac", trusting)


def accepts_a_stale_round(monkeypatch):
    monkeypatch.setattr(Receiver, "check", lambda self, data: self.header_format.decode(data))


def accepts_a_stale_round_and_calls_it_fresh(monkeypatch):
    def check(self, data):
        header = self.header_format.decode(data)
        return (
            header if isinstance(header, Rejection) else structs.replace(header, round=self._round)
        )

    monkeypatch.setattr(Receiver, "check", check)


def arms_without_a_header(monkeypatch):
    def start_payload(self):
        if self.state == "waiting":
            self.state, self.g = "armed", 100.0

    monkeypatch.setattr(Receiver, "start_payload", start_payload)


def uses_another_gain(monkeypatch):
    honest = ActuatorReceiver._gain
    monkeypatch.setattr(ActuatorReceiver, "_gain", lambda *arguments: 1.01 * honest(*arguments))


def _replace_actuator_step(monkeypatch, broken):
    """`broken` gets a function that plays the honest step, its three records, and the tick."""
    honest = actuator_kernel.actuator_step

    def step(block, stages, row, t, tick):
        records = block.actuators[row], block.received[row], block.actions[row]
        broken(lambda: honest(block, stages, row, t, tick), *records, tick)

    uncompiled = partial(LocalTransport, is_compiled=False)
    monkeypatch.setattr(stepper, "LocalTransport", lambda *given: uncompiled(*given[:2]))
    monkeypatch.setattr(actuator_kernel, "actuator_step", step)


def applies_a_late_symbol(monkeypatch):
    def broken(step, actuator, received, action, tick):
        if received.timestamp != EMPTY:
            received.timestamp = tick
        step()

    _replace_actuator_step(monkeypatch, broken)


def applies_a_duplicate_too(monkeypatch):
    def broken(step, actuator, received, action, tick):
        earlier = actuator.last_u[0]
        step()
        action.u[0] += earlier * (received.late_timestamp != EMPTY)

    _replace_actuator_step(monkeypatch, broken)


def amplifies_noise_and_calls_it_self_control(monkeypatch):
    def broken(step, actuator, received, action, tick):
        step()
        if actuator.armed and action.status == SELF_CONTROL:
            action.u[0] = actuator.G[0, 0] * received.r[0]

    _replace_actuator_step(monkeypatch, broken)


def forgets_the_newest_timestamp(monkeypatch):
    def broken(step, actuator, received, action, tick):
        actuator.newest_timestamp = EMPTY
        step()

    _replace_actuator_step(monkeypatch, broken)


def amplifies_both_inputs_alike(monkeypatch):
    def broken(step, actuator, received, action, tick):
        if actuator.n_inputs > 1:
            actuator.G[1, 1] = actuator.G[0, 0]
        step()

    _replace_actuator_step(monkeypatch, broken)


def holds_only_the_first_input(monkeypatch):
    def broken(step, actuator, received, action, tick):
        if actuator.n_inputs > 1:
            actuator.last_u[1] = 0.0
        step()

    _replace_actuator_step(monkeypatch, broken)


def acts_in_every_slot(monkeypatch):
    def broken(step, actuator, received, action, tick):
        actuator.members, actuator.needs_grant = 0, False
        step()

    _replace_actuator_step(monkeypatch, broken)


def guesses_a_missed_grant(monkeypatch):
    def broken(step, actuator, received, action, tick):
        received.slot = float(received.timestamp != EMPTY)
        step()

    _replace_actuator_step(monkeypatch, broken)


def overspends(monkeypatch):
    honest = Designer.plan

    def plan(*arguments):
        return [structs.replace(a, power_w=1.001 * (a.power_w or 0.0)) for a in honest(*arguments)]

    monkeypatch.setattr(Designer, "plan", plan)


def retries_once_too_often(monkeypatch):
    honest = Sender.__init__

    def start(self, settings, *arguments):
        header = replace(settings.header, retries=settings.header.retries + 1)
        honest(self, replace(settings, header=header), *arguments)

    monkeypatch.setattr(Sender, "__init__", start)


def goes_remote_without_an_ack(monkeypatch):
    monkeypatch.setitem(SENDER_TRANSITIONS, ("awaiting ACK", "out of retries"), "remote")


def acknowledges_a_bad_header(monkeypatch):
    honest = Receiver.hear
    monkeypatch.setattr(Receiver, "hear", lambda *arguments: honest(*arguments) or True)


CAUGHT_BY = {
    acknowledges_a_bad_header: "valid-ack",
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
CAUGHT_IN_LOOPS_BY = {
    forgets_the_newest_timestamp: "applied-once",
    amplifies_both_inputs_alike: "no-forgery",
    holds_only_the_first_input: "safe-fallback",
}
"""These need plants with several inputs, or that apply late symbols."""
CAUGHT_IN_SHARED_SLOTS_BY = {acts_in_every_slot: "own-slot", guesses_a_missed_grant: "own-slot"}
