"""The controller's role. Sensor faults and the sign detector act here, at its input."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from msgspec import Struct

from wncs.controller.design import Assignment, Candidate, Designer, Policy
from wncs.controller.handshake import Exchange, Sender
from wncs.controller.kernel import Controller, ControllerBlock
from wncs.controller.lost_slots import LostSlots
from wncs.protocol.bpsk import Packet
from wncs.protocol.choices import BetweenRounds
from wncs.protocol.coding import full_scale
from wncs.protocol.frames import Frames
from wncs.protocol.groups import Groups
from wncs.protocol.handshake_messages import Acks, HandshakeMessage, Headers, Pilots, Start
from wncs.protocol.header import HeaderFormat
from wncs.protocol.kernels import NO_FLAGS, NO_FLOATS, Floats, Table
from wncs.protocol.plugin_call import Plugins
from wncs.protocol.role import HandshakeEvent, LinkFaults, PackedFirings, Role, Round, Signals
from wncs.protocol.settings import Mode, PlantSettings, Settings, Spans
from wncs.protocol.wire import CHANNEL, BadMessageError

SignDetector = Callable[[int, int, int], Floats]
"""For a round, a first slot and a number of slots: the sign of H(t), as [plant, slot]."""


class HandshakeOutcome(NamedTuple):
    mode: Mode
    gain: float | None  # the channel's power gain, if a pilot was heard
    attempts: int
    assignment: Assignment


class ControllerReport(Struct):
    first_tick: int
    airtime_symbols: int
    plants: list[HandshakeOutcome]
    events: list[HandshakeEvent]
    warnings: list[str]
    lost_slots: Spans  # those that this host played late, if such slots are lost


class ControllerRole(Role):
    def __init__(
        self,
        settings: Settings,
        frames: Frames,
        groups: Groups,
        faults: LinkFaults,
        plugins: Plugins,
        policy: Policy | None,
        sign_detector: SignDetector | None,
    ) -> None:
        self._settings, self._frames, self._groups = settings, frames, groups
        self._faults, self._plugins, self._sign_detector = faults, plugins, sign_detector
        self._policy, self._selections = policy, dict[int, list[str]]()
        self._designer = Designer(settings, self._select if policy else None)
        self._formats = [HeaderFormat.of(settings, plant) for plant in settings.plants]
        self._lost_slots = LostSlots(settings.run)
        self._controllers = Table(Controller, len(settings.plants), frames.capacity)
        peak_w = settings.controller.peak_power_w
        for controller, plant in zip(self._controllers.records, settings.plants, strict=True):
            controller.n_states, controller.has_plugin = plant.states, plant.law is not None
            controller.corrects_sign = sign_detector is not None
            controller.is_limited, controller.peak = peak_w is not None, math.sqrt(peak_w or 0.0)
        self._initial = self._controllers.save()

    def keep_rounds(self, first: int, last: int) -> None:
        self._selections = {at: names for at, names in self._selections.items() if at >= first}

    def open_round(self, round: Round) -> list[HandshakeMessage]:
        self._controllers.restore(self._initial)
        for row in self._faults.open_round(round):
            self._controllers.records[row].faulted = True
        self._lost_slots.open_round(round)
        self._unheard, self._pilots = set(round.online), list[Packet]()
        self._sender: Sender | None = None
        self._airtime_symbols = 0
        return super().open_round(round)

    def handle(self, message: HandshakeMessage) -> list[HandshakeMessage]:
        match message.body:
            case Pilots(pilots) if message.group in self._unheard:
                self._pilots += pilots
                self._unheard.remove(message.group)
                if self._unheard:
                    return []
                if self.round.is_calibration:
                    return self._end_handshake([])
                self._sender = Sender(
                    self._settings, self._formats, self._designer, self.round.number, self._pilots
                )
            case Acks(answers) if self._sender and not self.payload:
                self._sender.hear_answers(answers)
            case _:
                raise BadMessageError(f"an unexpected {message.body.kind}")
        self._airtime_symbols = self._sender.airtime_symbols
        if packets := self._sender.next_headers():
            tick = self.round.tick + self._settings.run.ticks_for(self._airtime_symbols)
            return [HandshakeMessage(CHANNEL, 0, tick, Headers(self._sender.attempt, packets))]
        return self._end_handshake(self._sender.exchanges)

    def prepare_block(self, first: int, slots: int) -> ControllerBlock:
        effects, detector = self._faults.effects(first, slots), self._sign_detector
        return ControllerBlock(
            controllers=self._controllers.for_block,
            samples=self._frames.samples.for_block,
            sent=self._frames.sent.for_block,
            plugin_calls=self._plugins.calls.for_block,
            round=self.round.number,
            first=first,
            lost=self._lost_slots.prepare_block(first, slots),
            heard=effects.on_time if effects else NO_FLAGS,
            sensor_error=effects.added if effects else NO_FLOATS,
            sign=detector(self.round.number, first, slots) if detector else NO_FLOATS,
        )

    def finish_block(self) -> tuple[Signals, list[PackedFirings]]:
        self._plugins.raise_failure(self.round.number)
        self._lost_slots.finish_block()
        all_online = len(self.round.online) == len(self._groups)
        exposed = None if all_online else self._groups.are_in(self.round.online)[:, None]
        return {}, self._faults.firings(exposed)

    def close_round(self) -> ControllerReport:
        sender = self._sender
        exchanges = sender.exchanges if sender else []
        return ControllerReport(
            first_tick=self.payload.first_tick if self.payload else 0,
            airtime_symbols=self._airtime_symbols,
            plants=[HandshakeOutcome(e.mode, e.gain, e.attempts, e.assignment) for e in exchanges],
            events=sender.events if sender else [],
            warnings=self._designer.warnings() if sender else [],
            lost_slots=self._lost_slots.newly_lost(),
        )

    def _select(self, candidates: list[Candidate], budget_w: float) -> list[str]:
        """A user's policy may keep state, so it is not asked again when a round is replayed."""
        if self._policy and self.round.number not in self._selections:
            self._selections[self.round.number] = list(self._policy(candidates, budget_w))
        return self._selections[self.round.number]

    def _end_handshake(self, exchanges: list[Exchange]) -> list[HandshakeMessage]:
        run, controllers = self._settings.run, self._controllers.records
        ticks = run.ticks_for(self._airtime_symbols)
        start = Start(idle=ticks if run.between_rounds == BetweenRounds.EVOLVE else 0)
        message = HandshakeMessage(CHANNEL, 0, self.round.tick + ticks, start)
        self._start_payload(message)
        for row, exchange in enumerate(exchanges):
            if exchange.mode != Mode.SELF_CONTROL:
                self._set_gains(controllers[row], exchange.assignment, self._settings.plants[row])
        return [message]

    def _set_gains(self, controller: Controller, plan: Assignment, plant: PlantSettings) -> None:
        controller.remote = True
        for j, k in enumerate(plan.k):
            controller.K[j] = k
        if plan.mode > Mode.ANALOG:
            controller.coded, controller.mode = True, plan.mode
            controller.amplitude = math.sqrt(plan.power_w or 0.0)
            quantiser = self._settings.controller.quantiser
            controller.full_scale = full_scale(
                quantiser, plant.quantiser_range, plant.a[0], plant.covariance[0], plan.mode
            )
