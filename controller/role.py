"""The controller's role. Sensor faults and the sign detector act here, at its input."""

from __future__ import annotations

import math
from collections.abc import Callable

from msgspec import Struct

from wncs.controller.design import Assignment, Candidate, Designer, DesignWarning, Policy
from wncs.controller.design.sharing.simulated_loops import Simulator
from wncs.controller.handshake import Exchange, Sender
from wncs.controller.kernel import Controller, ControllerBlock
from wncs.controller.loops import Loops
from wncs.controller.lost_slots import LostSlots
from wncs.controller.present_states import PresentStates
from wncs.controller.schedule import Schedule
from wncs.protocol.choices import BetweenRounds
from wncs.protocol.frames import Frames
from wncs.protocol.groups import Groups
from wncs.protocol.kernels.plant_time import sampled_slots
from wncs.protocol.kernels.plugin_call import Plugins
from wncs.protocol.kernels.records import NO_FLAGS, NO_FLOATS, Floats, Records
from wncs.protocol.radio.bpsk import Packets
from wncs.protocol.radio.coding import full_scale
from wncs.protocol.radio.events import SenderEvent
from wncs.protocol.radio.messages import Acks, HandshakeMessage, Headers, Pilots, Start
from wncs.protocol.role import (
    LinkFaults,
    PackedFirings,
    Role,
    Round,
    Signals,
    plant_time,
)
from wncs.protocol.settings import Mode, Settings, Spans
from wncs.protocol.wire import CHANNEL, BadMessageError

SignDetector = Callable[[int, int, int], Floats]
"""For a round, a first slot and a number of slots: the sign of H(t), as [plant, slot]."""


class HandshakeOutcome(Struct, array_like=True):
    """How one plant's handshake ended, as the controller sees it."""

    mode: Mode
    gain: float | None  # the channel's power gain, if a pilot was heard
    attempts: int
    assignment: Assignment


class ControllerReport(Struct):
    """The controller's account of one round. `first_tick` is that of the payload's first slot."""

    first_tick: int
    airtime_symbols: int = 0
    plants: list[HandshakeOutcome] = []
    events: list[SenderEvent] = []
    warnings: list[DesignWarning] = []
    lost_slots: Spans = ()  # those that this host played late, if such slots are lost
    limited_samples: list[int] = []  # for each plant; empty if all plants are basic


class ControllerRole(Role):
    """The controller of all plants. It designs anew in each round, from that round's pilots."""

    def __init__(
        self,
        settings: Settings,
        frames: Frames,
        groups: Groups,
        faults: LinkFaults,
        plugins: Plugins,
        policy: Policy | None,
        sign_detector: SignDetector | None,
        scheduler: Plugins,
        simulator: Simulator | None,
    ) -> None:
        self._settings, self._frames, self._groups = settings, frames, groups
        self._faults, self._plugins, self._sign_detector = faults, plugins, sign_detector
        self._policy, self._selections = policy, dict[int, list[str]]()
        self._sender = Sender(
            settings, Designer(settings, self._select if policy else None, simulator)
        )
        reads_states = policy or settings.controller.selects_by_urgency
        self._states = PresentStates(settings, frames) if reads_states else None
        self._schedule = Schedule(settings, scheduler) if frames.capacity > 1 else None
        self._lost_slots = LostSlots(settings.run)
        self._controllers = Records(Controller, len(settings.plants), frames.capacity)
        peak_w = settings.controller.peak_power_w
        for controller, plant in zip(self._controllers.records, settings.plants, strict=True):
            controller.n_states, controller.has_plugin = plant.states, plant.law is not None
            controller.corrects_sign = sign_detector is not None
            controller.is_limited, controller.peak = peak_w is not None, math.sqrt(peak_w or 0.0)
        self._initial = self._controllers.save()
        self._loops = Loops(settings) if frames.capacity > 1 else None
        self._sample_slots = [plant.sample_slots for plant in settings.plants]

    def keep_rounds(self, first: int, last: int) -> None:
        if self._loops:
            self._loops.keep_rounds(first, last)
        if self._states:
            self._states.keep_rounds(first, last)
        if self._schedule:
            self._schedule.keep_rounds(first, last)
        if self._selections:
            self._selections = {at: names for at, names in self._selections.items() if at >= first}

    def open_round(self, round: Round) -> list[HandshakeMessage]:
        self._controllers.restore(self._initial)
        faulted = self._faults.open_round(round)
        for row in faulted:
            self._controllers.records[row].faulted = True
        if self._loops:
            longest_lag = self._faults.longest_lag() if faulted else None
            self._loops.open_round(round.number, self._groups.are_in(round.online), longest_lag)
        if self._schedule:
            self._schedule.open_round(round.number)
        self._lost_slots.open_round(round)
        self._unheard = set(round.online)
        self._pilots: list[Packets] = []
        return super().open_round(round)

    def handle(self, message: HandshakeMessage) -> list[HandshakeMessage]:
        sender = self._sender
        match message.body:
            case Pilots(pilots) if message.group in self._unheard:
                self._pilots += pilots
                self._unheard.remove(message.group)
                if self._unheard:
                    return []
                if self.round.is_calibration:
                    return self._end_handshake([], 0)
                present = self._states.before(self.round) if self._states else None
                sender.open_round(self.round.number, self._pilots, present)
            case Acks(answers) if not (self._unheard or self.payload):
                sender.hear_answers(answers)
            case _:
                raise BadMessageError(f"an unexpected {message.body.kind}")
        ticks = self._settings.run.ticks_for(sender.airtime_symbols)
        if packets := sender.next_headers():
            headers = Headers(sender.attempt, packets)
            return [HandshakeMessage(CHANNEL, 0, self.round.tick + ticks, headers)]
        return self._end_handshake(sender.exchanges, ticks)

    def prepare_block(self, first: int, slots: int) -> ControllerBlock:
        effects, detector = self._faults.effects(first, slots), self._sign_detector
        time = plant_time(self._settings.run.between_rounds, self.round, self.payload, first)
        self._sampled = sampled_slots(self._sample_slots, time, slots) if effects else None
        return ControllerBlock(
            controllers=self._controllers.for_block,
            samples=self._frames.samples.for_block,
            sent=self._frames.sent.for_block,
            plugin_calls=self._plugins.calls.for_block,
            loops=self._loops.block(time, effects) if self._loops else None,
            schedule=self._schedule.block(self.round, first) if self._schedule else None,
            round=self.round.number,
            first=first,
            lost=self._lost_slots.prepare_block(first, slots),
            heard=effects.on_time if effects else NO_FLAGS,
            sensor_error=effects.added if effects else NO_FLOATS,
            sign=detector(self.round.number, first, slots) if detector else NO_FLOATS,
        )

    def finish_block(self) -> tuple[Signals, list[PackedFirings]]:
        self._plugins.raise_failure(self.round.number)
        if self._schedule:
            self._schedule.finish_block(self.round.number)
        self._lost_slots.finish_block()
        exposed = self._sampled
        if len(self.round.online) < len(self._groups):
            online = self._groups.are_in(self.round.online)[:, None]
            exposed = online if exposed is None else exposed & online
        return {}, self._faults.firings(exposed)

    def close_round(self) -> ControllerReport:
        sender, first_tick = self._sender, self.payload.first_tick if self.payload else 0
        if self.round.is_calibration:
            return ControllerReport(first_tick)
        if self._states:
            estimate = self._loops.estimate if self._loops else lambda _: None
            self._states.close_round(self.round, self._groups.are_in(self.round.online), estimate)
        if self._loops:
            self._loops.close_round(self.round, self._frames.samples.array["live"] > 0.0)
        if self._schedule:
            self._schedule.close_round(self.round.number)
        outcomes = [
            HandshakeOutcome(e.mode, e.payload_gain, e.attempts, e.assignment)
            for e in sender.exchanges
        ]
        return ControllerReport(
            first_tick=first_tick,
            airtime_symbols=sender.airtime_symbols,
            plants=outcomes,
            events=sender.events,
            warnings=sender.warnings,
            lost_slots=self._lost_slots.newly_lost(),
            limited_samples=self._loops.limited_samples() if self._loops else [],
        )

    def _select(self, candidates: list[Candidate], budget_w: float) -> list[str]:
        """A user's policy may keep state, so it is not asked again when a round is replayed."""
        if self._policy and self.round.number not in self._selections:
            self._selections[self.round.number] = list(self._policy(candidates, budget_w))
        return self._selections[self.round.number]

    def _end_handshake(self, exchanges: list[Exchange], ticks: int) -> list[HandshakeMessage]:
        run = self._settings.run
        start = Start(idle=ticks if run.between_rounds == BetweenRounds.EVOLVE else 0)
        if self._settings.controller.uses_precoders:
            steered = (each for each in exchanges if each.assignment.precoder)
            start.precoders = [(each.plant, each.assignment.precoder) for each in steered]
        if self._schedule:
            selected = (each for each in exchanges if each.assignment.mode)
            self._schedule.enter([(e.plant, e.assignment, e.payload_gain or 0.0) for e in selected])
        message = HandshakeMessage(CHANNEL, 0, self.round.tick + ticks, start)
        self._start_payload(message)
        for exchange in exchanges:
            if exchange.mode != Mode.SELF_CONTROL:
                self._set_gains(exchange.plant, exchange.assignment, exchange.payload_gain or 0.0)
        return [message]

    def _set_gains(self, row: int, plan: Assignment, power_gain: float) -> None:
        controller, plant = self._controllers.records[row], self._settings.plants[row]
        controller.remote = True
        if self._loops and not plant.is_regulator:
            self._loops.set_gains(row, plan, power_gain)
            return
        for j, k in enumerate(plan.k):
            controller.K[j] = k
        if plan.mode > Mode.ANALOG:
            controller.coded, controller.mode = True, plan.mode
            controller.amplitude = math.sqrt(plan.power_w or 0.0)
            quantiser = self._settings.controller.quantiser
            controller.full_scale = full_scale(
                quantiser, plant.quantiser_range, plant.a[0], plant.covariance[0], plan.mode
            )
