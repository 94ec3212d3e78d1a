"""What must hold in every round, whatever the faults.

Each node's report is checked against those of the others. The headers that an actuator accepted
are compared with what the controller sent and the channel delivered. The actions that it reports
are compared with those that the plant recorded.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from wncs.emulator.results.events import REMOTE, AckReceived, HeaderAccepted, RecordedGain
from wncs.emulator.results.invariants.round_records import Mask, PlantRecord, RoundRecord, rounds_of
from wncs.emulator.results.invariants.slot_checks import (
    DELAYING_KINDS,
    ROUNDING,
    applied_late,
    applied_out_of_order,
    in_its_turn,
    lost_grants,
    off_beat,
    unsafe_actions,
    wrongly_amplified,
)
from wncs.protocol.choices import Design, HeaderLink, LateSymbols
from wncs.protocol.settings import Mode
from wncs.protocol.streams import Floats

if TYPE_CHECKING:
    from wncs.emulator.results.result import RunResult


class Violation(NamedTuple):
    invariant: str
    round: int
    plant: str | None
    text: str

    def __str__(self) -> str:
        plant = "" if self.plant is None else f", {self.plant}"
        return f"{self.invariant}: round {self.round}{plant}: {self.text}"


def violations(result: RunResult) -> Iterator[Violation]:
    """Every breach in the finished rounds, in order of round."""
    for record in rounds_of(result):
        index = record.event.round
        for name, check_round in _ROUND_CHECKS:
            yield from (Violation(name, index, None, text) for text in check_round(record))
        for link in record.links:
            for name, check in INVARIANTS.items():
                yield from (Violation(name, index, link.plant.name, text) for text in check(link))


def _valid_header(link: PlantRecord) -> Iterator[str]:
    genuine, others = _sort_accepted(link)
    if link.applied and not any(header.header_mode for header in genuine):
        yield f"{_applied(link)} without a valid header for this round"
    for header in others:
        if not _is_under_attack(link, header):
            yield f"{_described(header)}, beyond those of this round that came through"


def _no_forgery(link: PlantRecord) -> Iterator[str]:
    for header in _sort_accepted(link)[1]:
        if _is_under_attack(link, header):
            yield f"{_described(header)}, which was forged or replayed"
    mode, used = link.outcome.actuator_mode, link.matrix(link.outcome.actuator_g)
    if not mode or not link.sent:
        return
    commanded = link.sent[0]
    if mode != commanded.header_mode:
        yield f"the actuator is in mode {mode}, but the controller sent {commanded.header_mode}"
    elif not np.allclose(used, gain := link.matrix(_commanded_gain(link)), ROUNDING, 0.0):
        yield f"the actuator has G = {_shown(used)}, but the controller chose {_shown(gain)}"
    elif mode == Mode.ANALOG and (slots := link.slots) is not None:
        text = "the action is not G·r with the controller's G"
        yield from _slots_where(wrongly_amplified(link, slots, used), text)


def _acknowledged_only_if_accepted(link: PlantRecord) -> Iterator[str]:
    """Noise may turn a NACK into an ACK, so a rejection is judged by what the channel saw sent."""
    accepted = {header.attempt for header in link.accepted}
    rejected = {header.attempt: header for header in link.rejected}
    for attempt, header in rejected.items():
        if header.acked and attempt not in accepted:
            sent = f"at attempt {attempt} the actuator sent an ACK"
            yield f"{sent} for a header that it had rejected ({header.reason})"
    for answer in link.answers:
        if isinstance(answer, AckReceived) and answer.attempt not in accepted | rejected.keys():
            yield f"at attempt {answer.attempt} an ACK came, but the actuator reported no header"


def _power_was_allocated(link: PlantRecord) -> Iterator[str]:
    if not link.outcome.controller_mode and link.outcome.power_w:
        yield "the controller spent power on a plant that it had left in self-control"


def _retry_bound(link: PlantRecord) -> Iterator[str]:
    sent = sorted(header.attempt for header in link.sent)
    allowed = link.settings.header.retries + 1
    if (attempts := max(len(sent), link.outcome.attempts)) > allowed:
        yield f"the header was sent {attempts} times, and {allowed} are allowed"
    ended = sorted(answer.attempt for answer in link.answers)
    if not sent == ended == list(range(len(sent))):
        yield f"attempts {sent} were sent, but {ended} ended in an answer or a time-out"


def _applied_once(link: PlantRecord) -> Iterator[str]:
    """Check that each symbol is applied in its own slot or at least in order, so never twice."""
    if (slots := link.slots) is None:
        if link.applied > (delivered := link.outcome.delivered):
            yield f"{_applied(link)}, but only {delivered} were delivered"
    elif link.plant.late_symbols == LateSymbols.APPLY:
        text = "a symbol was applied, but none had come that was newer than the last"
        yield from _slots_where(applied_out_of_order(link, slots), text)
    else:
        text = "a symbol was applied, but none had come in its own slot"
        yield from _slots_where(applied_late(link, slots), text)
    if slots is not None and link.plant.sample_slots > 1:
        text = "the actuator did not keep to the plant's sample time"
        yield from _slots_where(off_beat(link, slots), text)


def _safe_fallback(link: PlantRecord) -> Iterator[str]:
    controller, actuator = link.outcome.controller_mode, link.outcome.actuator_mode
    if controller and not any(isinstance(answer, AckReceived) for answer in link.answers):
        yield "the controller went remote without an ACK"
    if (link.outcome.mode == REMOTE) != bool(controller and controller == actuator):
        yield f"modes {controller} and {actuator} at the two ends passed for {link.outcome.mode}"
    if controller != actuator or not actuator:
        # An analog symbol carries no tag, so an armed actuator cannot refuse an injected one.
        injected = len(link.firings("payload", "inject")) if actuator and not controller else 0
        if link.applied > injected:
            ends = f"the controller is in mode {controller} and the actuator in {actuator}"
            yield f"{ends}, yet {_applied(link)}"
    if link.slots is not None:
        policy = link.plant.self_control
        text = f'with no symbol to apply, the action is not that of self_control = "{policy}"'
        yield from _slots_where(unsafe_actions(link, link.slots), text)


def _own_slot(link: PlantRecord) -> Iterator[str]:
    """No action without a grant, or under round-robin outside the table."""
    controller, slots = link.settings.controller, link.slots
    if not controller.slots:
        return
    if slots is None:
        # A round-robin actuator cannot refuse what is injected into its own empty slot.
        injected = len(link.firings("payload", "inject")) if controller.has_table else 0
        if link.applied > (own := (link.outcome.served or 0) - len(lost_grants(link))) + injected:
            yield f"{_applied(link)}, but it knew of only {own} slots of its own"
    elif controller.has_grants:
        ungranted = slots.applied & ~(slots.sent & slots.granted)
        lost = list(lost_grants(link))
        ungranted[lost] = slots.applied[lost]
        yield from _slots_where(ungranted, "a symbol was applied without a grant")
    else:
        others = ~in_its_turn(link)
        yield from _slots_where(slots.applied & others, "a symbol was applied out of turn")
        yield from _slots_where(slots.sent & others, "a symbol was sent out of turn")


def _slots_suffice(record: RoundRecord) -> Iterator[str]:
    if not (most := record.settings.controller.slots):
        return
    if sent := [link.slots.sent for link in record.links if link.slots is not None]:
        text = f"more plants were sent a value than slots = {most} allows"
        yield from _slots_where(np.sum(sent, axis=0) > most, text)
    else:
        served = sum(link.outcome.served or 0 for link in record.links)
        if served > (room := most * record.settings.run.symbols):
            yield f"{served} values were sent in {room} slots"


def _power_limit(record: RoundRecord) -> Iterator[str]:
    controller = record.settings.controller
    uses_w = defaultdict(list)
    for link in record.links:
        if controller.design != Design.MANUAL:  # manual gains may exceed the limit
            uses_w["the payload"].append(link.outcome.allocated_power_w or 0.0)
        for header in link.sent:
            uses_w[f"the headers of attempt {header.attempt}"].append(header.power_w)
    for use, shares_w in uses_w.items():
        if not (total_w := math.fsum(shares_w)) <= controller.power_w * (1 + ROUNDING):
            yield f"{use} got {total_w:.9g} W, and the limit is {controller.power_w:.9g} W"


def _round_ends(record: RoundRecord) -> Iterator[str]:
    for name in record.unaccounted:
        yield f"the round did not end once for {name}"


def _sort_accepted(link: PlantRecord) -> tuple[list[HeaderAccepted], list[HeaderAccepted]]:
    """Split the accepted headers into those that the controller sent this round, and the rest."""
    sent = {header.attempt: header for header in link.sent}
    genuine, others = [], []
    taken: Counter[int] = Counter()
    for header in link.accepted:
        attempt = header.attempt
        original = sent.get(attempt)
        if (
            original is not None
            and header.header_round == original.round
            and header.header_mode == original.header_mode
            and taken[attempt] < _genuine_copies(link, attempt)
        ):
            taken[attempt] += 1
            genuine.append(header)
        else:
            others.append(header)
    return genuine, others


def _genuine_copies(link: PlantRecord, attempt: int) -> int:
    """How many copies the channel can have delivered.

    A corrupted one counts wherever noise may flip its bits back.
    """
    kinds = link.header_faults(attempt)
    if "silent" in kinds:
        return 0
    is_noisy = link.settings.header.link is HeaderLink.RADIO or bool(kinds & {"jam", "fade"})
    is_whole = is_noisy or "corrupt" not in kinds
    copies = (not kinds & (DELAYING_KINDS | {"drop"})) + ("duplicate" in kinds)
    return is_whole * copies + bool(link.header_faults(attempt - 1) & DELAYING_KINDS)


def _is_under_attack(link: PlantRecord, header: HeaderAccepted) -> bool:
    return bool(link.header_faults(header.attempt) & {"forge", "replay"})


def _described(header: HeaderAccepted) -> str:
    return (
        f"at attempt {header.attempt} the actuator accepted a header "
        f"for round {header.header_round} and mode {header.header_mode}"
    )


def _applied(link: PlantRecord) -> str:
    return "1 symbol was applied" if link.applied == 1 else f"{link.applied} symbols were applied"


def _shown(g: Floats) -> str:
    entries = ", ".join(f"{entry:g}" for entry in g.ravel())
    return entries if g.size == 1 else f"[{entries}]"


def _commanded_gain(link: PlantRecord) -> RecordedGain:
    carried = link.sent[0].g
    if carried is not None:
        return carried
    measured_apart = link.settings.channel.pilots or link.firings("pilot")
    if link.settings.controller.design == Design.FIXED_K and measured_apart:
        # Each end has its own estimate of H, so the actuator's first G is the reference.
        accepted = link.accepted
        return accepted[0].g if accepted else link.outcome.actuator_g
    return link.outcome.g


def _slots_where(wrong: Mask, text: str) -> Iterator[str]:
    if count := int(wrong.sum()):
        more = f" and {count - 1} more" if count > 1 else ""
        yield f"at symbol {int(wrong.argmax())}{more}, {text}"


INVARIANTS: dict[str, Callable[[PlantRecord], Iterator[str]]] = {
    "valid-header": _valid_header,
    "no-forgery": _no_forgery,
    "valid-ack": _acknowledged_only_if_accepted,
    "power-limit": _power_was_allocated,
    "retry-bound": _retry_bound,
    "applied-once": _applied_once,
    "safe-fallback": _safe_fallback,
    "own-slot": _own_slot,
}
_ROUND_CHECKS = (
    ("power-limit", _power_limit),
    ("retry-bound", _round_ends),
    ("own-slot", _slots_suffice),
)
