"""The invariants' tests of one plant's trace. Each marks the slots of a round that fail it."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from wncs.channel.link_faults import longest_lag
from wncs.emulator.results.events import FaultFired
from wncs.emulator.results.invariants.round_records import Mask, PayloadTrace, PlantRecord
from wncs.protocol.choices import BetweenRounds, SelfControl
from wncs.protocol.radio.coding import WORD_SYMBOLS
from wncs.protocol.settings import PlantSettings
from wncs.protocol.slot_codes import (
    AWAITING_WORD,
    BETWEEN_SAMPLES,
    OVERRIDDEN,
    SELF_CONTROL,
    TRIPPED,
    WORD_ERROR,
)
from wncs.protocol.streams import Floats

ROUNDING = 1e-9
DELAYING_KINDS = {"delay", "reorder"}


def wrongly_amplified(link: PlantRecord, slots: PayloadTrace, g: Floats) -> Mask:
    """Where an applied action is not G·r, added to the operating input and then limited."""
    rest = _operating_input(link.plant)
    expected = np.clip(rest + slots.r @ g.T, *_limits(link.plant))
    tolerance = ROUNDING * (abs(rest) + abs(slots.r) @ abs(g.T))
    return slots.applied & _on_any_input(abs(slots.u - expected) > tolerance)


def applied_late(link: PlantRecord, slots: PayloadTrace) -> Mask:
    """Where a symbol was applied though it, or a part of its word, had missed its own slot."""
    timely = _timely(link, slots)
    whole = timely.copy()
    for back in range(1, WORD_SYMBOLS[link.outcome.actuator_mode]):
        whole &= np.roll(timely, back)
    return slots.applied & ~whole


def applied_out_of_order(link: PlantRecord, slots: PayloadTrace) -> Mask:
    """Where a symbol was applied, but the faults can have delivered none newer than the last.

    The trace does not say which late symbol came. It is taken to be the oldest that can have,
    which leaves the most for later slots.
    """
    timely, wrong, last = _timely(link, slots), np.zeros(len(slots.u), bool), -1
    windows = _arrival_windows(link, slots)
    reach = max((window.stop - sent for sent, window in windows.items()), default=0)
    for slot in np.flatnonzero(slots.applied).tolist():
        earlier = range(max(last + 1, slot - reach), slot)
        arrived = [slot] if timely[slot] else [s for s in earlier if slot in windows.get(s, ())]
        if arrived:
            last = arrived[0]
        else:
            wrong[slot] = True
    return wrong


def off_beat(link: PlantRecord, slots: PayloadTrace) -> Mask:
    """Where samples are not the plant's sample time apart, or the action changed between them."""
    between, period = slots.has_status(BETWEEN_SAMPLES), link.plant.sample_slots
    phase = min(int(np.append(between, False).argmin()), period - 1)
    is_due = np.arange(len(between)) % period == phase
    wrong = (between == is_due) & ~slots.has_status(TRIPPED)
    wrong[1:] |= between[1:] & _on_any_input(slots.u[1:] != slots.u[:-1])
    return np.asarray(wrong)


def unsafe_actions(link: PlantRecord, slots: PayloadTrace) -> Mask:
    """Where no symbol was applied, and the action is not that of the plant's `self_control`."""
    plant, awaiting = link.plant, slots.has_status(AWAITING_WORD)
    fallback, rest = slots.has_status(SELF_CONTROL, WORD_ERROR), _operating_input(plant)
    acts = _on_any_input(slots.u != rest)
    if plant.self_control == SelfControl.ZERO:
        return np.asarray((awaiting | fallback) & acts)
    unsafe = np.asarray(awaiting & acts)
    decided = np.flatnonzero(~slots.has_status(AWAITING_WORD, BETWEEN_SAMPLES))
    if link.settings.run.between_rounds == BetweenRounds.RESET:  # there is no action to repeat yet
        unsafe[decided[:1]] = (fallback & acts)[decided[:1]]
    now, before = decided[1:], decided[:-1]
    u, last_u = slots.u[now], slots.u[before]
    if plant.self_control == SelfControl.HOLD:
        deviates = u != last_u
    else:  # the last action was saturated, so the actuator's own value for it is unknown
        low, high = _limits(plant)
        has_grown = abs(u - rest) > abs(last_u - rest) + ROUNDING * abs(rest)
        deviates = has_grown & (low < last_u) & (last_u < high)
    # Where a fault overrode the action, the plant never saw what the actuator had chosen.
    unsafe[now] = _on_any_input(deviates) & fallback[now] & ~slots.has_status(OVERRIDDEN)[before]
    return unsafe


def in_its_turn(link: PlantRecord) -> Mask:
    """Where round-robin serves it: the run's slots are dealt to the selected plants in turn."""
    symbols, members = link.settings.run.symbols, len(link.selected)
    if link.plant.index not in link.selected:
        return np.zeros(symbols, bool)
    slots, place = (
        min(link.settings.controller.slots, members),
        link.selected.index(link.plant.index),
    )
    first = link.outcome.round * symbols * slots
    dealt = np.arange(first + (place - first) % members, first + symbols * slots, members)
    return np.isin(np.arange(symbols), (dealt - first) // slots)


def lost_grants(link: PlantRecord) -> set[int]:
    """The symbols whose grant was certainly lost. A delay that has only jitter may be 0."""
    maybe = {f.name for f in link.settings.faults if f.kind == "delay" and not f.delay_symbols}
    certain = (event for event in link.firings("grant") if event.fault not in maybe)
    return {symbol for event in certain for symbol in event.symbols}


def _timely(link: PlantRecord, slots: PayloadTrace) -> Mask:
    """Where a symbol came in its own slot.

    A delay fault that has only jitter may delay by 0 slots, so it does not count as a loss.
    """
    maybe = {fault.name for fault in link.settings.faults if not fault.delay_symbols}
    firings = link.firings("payload", "drop", "silent", *DELAYING_KINDS)
    removed = _symbols_hit(slots, [event for event in firings if event.fault not in maybe])
    injected = _symbols_hit(slots, link.firings("payload", "inject"))
    return slots.sent & slots.on_time & ~removed | injected


def _arrival_windows(link: PlantRecord, slots: PayloadTrace) -> dict[int, range]:
    """For each symbol that was delayed and not lost, the slots in which it can be applied."""
    faults = {fault.name: fault for fault in link.settings.faults}
    lost = _symbols_hit(slots, link.firings("payload", "drop", "silent"))
    delays = defaultdict(list)
    for event in link.firings("payload", *DELAYING_KINDS):
        for symbol in event.symbols:
            delays[symbol].append(faults[event.fault])
    return {
        sent: range(
            sent + max(fault.delay_symbols for fault in own),
            sent + max(map(longest_lag, own)) + link.plant.sample_slots,
        )
        for sent, own in delays.items()
        if not lost[sent]
    }


def _symbols_hit(slots: PayloadTrace, firings: list[FaultFired]) -> Mask:
    mask = np.zeros(len(slots.u), bool)
    mask[[symbol for event in firings for symbol in event.symbols]] = True
    return mask


def _operating_input(plant: PlantSettings) -> Floats:
    return np.array(plant.operating_input or 0.0)


def _limits(plant: PlantSettings) -> tuple[Floats, Floats]:
    return np.array(plant.input_low or -np.inf), np.array(plant.input_high or np.inf)


def _on_any_input(wrong: Mask) -> Mask:
    return np.asarray(wrong.any(axis=1))
