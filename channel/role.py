"""The channel's role: everything on the radio passes through it."""

from __future__ import annotations

import itertools
from collections import defaultdict
from operator import attrgetter

from msgspec import Struct

from wncs.channel.fading import Fading
from wncs.channel.faults import Target
from wncs.channel.handshake import Arrived, HandshakeChannel, KeptHeaders
from wncs.channel.kernel import LinkBlock
from wncs.channel.link import Path, RadioLink
from wncs.channel.link_faults import SlotFaults
from wncs.channel.medium import Medium
from wncs.channel.noise import LinkDraws
from wncs.protocol.choices import Design, FadingModel, LateSymbols
from wncs.protocol.groups import Groups
from wncs.protocol.hops import Frames
from wncs.protocol.kernels.checkpoints import Checkpoints
from wncs.protocol.kernels.records import Form
from wncs.protocol.radio.bpsk import Packets, demodulate_answers
from wncs.protocol.radio.events import FaultFired
from wncs.protocol.radio.handshake import endpoints_of
from wncs.protocol.radio.messages import Acks, HandshakeMessage, Headers, Pilots, Start
from wncs.protocol.role import ALL_SLOTS, PackedFirings, Role, Round, Signals, plant_time
from wncs.protocol.settings import Settings
from wncs.protocol.streams import GaussianFill
from wncs.protocol.wire import ACTUATOR, CONTROLLER, Address, BadMessageError


class ChannelReport(Struct):
    """The channel's totals and fault events for one round."""

    energy: list[float]  # for each plant, the sum of v² in W
    delivered: list[int]
    events: list[FaultFired]
    served: list[int] | None = None  # the symbols in which each had a slot, if slots are shared
    acks: list[tuple[int, list[int]]] = []  # attempts, with the endpoints that sent an ACK
    arrived: list[Arrived] = []  # in a run with a trace


class ChannelRole(Role):
    """The radio channels of all plants, for the handshake's packets and the payload's symbols."""

    def __init__(
        self,
        settings: Settings,
        frames: Frames,
        form: Form,
        groups: Groups,
        faults: SlotFaults,
        grant_faults: SlotFaults,
        fill: GaussianFill,
    ) -> None:
        self._settings, self._groups, self._faults = settings, groups, faults
        self._fading, endpoints = Fading(settings, fill), endpoints_of(settings)
        self._addresses = [(each.role, each.plant // groups.size) for each in endpoints]
        self._members = defaultdict[int, set[int]](set)
        for endpoint, (_, group) in enumerate(self._addresses):
            self._members[group].add(endpoint)
        self._handshake = HandshakeChannel(settings, endpoints, fill)
        self._checkpoints = Checkpoints(KeptHeaders({}, {}))
        draws = LinkDraws.of_downlink(settings, fill)
        self._medium = Medium(settings, draws, grant_faults)
        self._downlink = RadioLink(
            paths=[
                Path(plant.inputs, plant.sample_slots, plant.late_symbols == LateSymbols.APPLY)
                for plant in settings.plants
            ],
            frames=(frames.sent, frames.received),
            draws=draws,
            faults=faults,
            medium=self._medium if form.has_stages else None,
            is_fast=settings.channel.fading == FadingModel.FAST,
            has_quadrature=settings.uses_quadrature,
        )
        self._uses_precoders = settings.controller.uses_precoders

    def keep_rounds(self, first: int, last: int) -> None:
        self._checkpoints.keep(first, last)

    def open_round(self, round: Round) -> list[HandshakeMessage]:
        where = (round.number, round.tick)
        self._H = self._fading.coefficients(*where)
        self._rows = self._fading.antenna_rows(*where) if self._uses_precoders else None
        kept = self._checkpoints.before(round.number)
        self._faults.open_round(round)
        self._handshake.open_round(round.number, self._H, self._rows, self._faults.live, kept)
        self._attempt, self._attempt_tick = 0, round.tick
        self._unanswered: set[int] = set()
        self._answers: list[Packets] = []
        self._acks: list[tuple[int, list[int]]] = []
        return super().open_round(round)

    def handle(self, message: HandshakeMessage) -> list[HandshakeMessage]:
        group, tick, body = message.group, message.tick, message.body
        match body:
            case Pilots(pilots):
                sent = self._of_group(group, pilots)
                heard = self._handshake.carry(Target.PILOT, 0, sent, self.round.tick)
                return [HandshakeMessage(CONTROLLER, group, tick, Pilots(heard))]
            case Headers():
                return self._carry_headers(body, tick) or self._carry_answers(tick)
            case Acks(answers) if group in self._unanswered:
                self._answers += self._of_group(group, answers)
                self._unanswered.remove(group)
                return [] if self._unanswered else self._carry_answers(tick)
        start, coefficients = self._start_payload(message), self._H
        self._medium.open_round(self.round)
        self._faults.first_tick = self._medium.grant_faults.first_tick = tick
        if self._rows is not None:
            coefficients = self._medium.steer(self._rows, dict(start.precoders))
        self._downlink.open_round(self.round, coefficients)
        start = Start(start.idle)
        return [HandshakeMessage(ACTUATOR, each, tick, start) for each in self.round.online]

    def prepare_block(self, first: int, slots: int) -> LinkBlock:
        time = plant_time(self._settings.run.between_rounds, self.round, self.payload, first)
        return self._downlink.prepare_block(first, slots, time)

    def revise_block(self, played: int) -> tuple[LinkBlock | None, int]:
        if not (self._faults.counted or self._medium.grant_faults.counted):
            return None, ALL_SLOTS
        return self._downlink.revise_block(played, self._groups.are_in(self.round.online))

    def finish_block(self) -> tuple[Signals, list[PackedFirings]]:
        signals, firings = self._downlink.finish_block(self._groups.are_in(self.round.online))
        if not self._settings.run.trace:
            del signals["arrival"]
        return signals, firings

    def close_round(self) -> ChannelReport:
        self._checkpoints.save_after(self.round.number, self._handshake.close_round())
        energy, delivered, served = self._downlink.totals()
        shares_slots = self._settings.controller.slots
        events, arrived = self._handshake.events, self._handshake.arrived
        if not self._settings.run.trace:
            arrived = []
        elif events:  # the groups' ACKs come in any order
            arrived.sort(key=attrgetter("attempt", "target", "endpoints"))
        return ChannelReport(
            energy, delivered, events, served if shares_slots else None, self._acks, arrived
        )

    def _of_group(self, group: int, batches: list[Packets]) -> list[Packets]:
        for packets in batches:
            if not self._members[group].issuperset(packets.endpoints):
                raise BadMessageError("a packet for another group's plant")
        return batches

    def _carry_headers(self, headers: Headers, tick: int) -> list[HandshakeMessage]:
        attempt = self._attempt = headers.attempt
        self._attempt_tick = tick
        arrivals: dict[Address, Headers] = {}
        arrived = self._handshake.arrived
        earlier = len(arrived)
        received = self._handshake.carry(Target.HEADER, attempt, headers.packets, tick)
        for at, packets in enumerate(received, earlier):
            first, data = 0, arrived[at].data
            for address, run in itertools.groupby(packets.endpoints, self._addresses.__getitem__):
                own = list(run)
                rows = slice(first, first := first + len(own))
                if (body := arrivals.get(address)) is None:
                    body = arrivals[address] = Headers(attempt, [])
                body.packets.append(Packets(own, packets.samples[rows]))
                body.decisions.append(data[rows])
        self._unanswered = {group for _, group in arrivals}
        messages = []
        for (role, group), body in arrivals.items():
            if self._settings.controller.design == Design.FIXED_K:
                reached = sorted({at for packets in body.packets for at in packets.endpoints})
                body.pilots = self._handshake.preambles(attempt, reached)
            messages.append(HandshakeMessage(role, group, tick, body))
        return messages

    def _carry_answers(self, tick: int) -> list[HandshakeMessage]:
        answers, self._answers = self._answers, []
        for each in answers:
            acked = itertools.compress(each.endpoints, demodulate_answers(each.samples))
            self._acks.append((self._attempt, list(acked)))
        heard = self._handshake.carry(Target.ACK, self._attempt, answers, self._attempt_tick)
        return [HandshakeMessage(CONTROLLER, 0, tick, Acks(heard))]
