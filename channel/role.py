"""The channel's role: everything on the radio passes through it."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from msgspec import Struct

from wncs.channel.fading import Fading
from wncs.channel.faults import Target
from wncs.channel.handshake import HandshakeChannel, Memory
from wncs.channel.kernel import Channel, ChannelBlock
from wncs.channel.link_faults import SlotFaults
from wncs.channel.medium import MediumBlock
from wncs.channel.noise import PayloadDraws
from wncs.protocol.choices import Design, FadingModel, LateSymbols
from wncs.protocol.frames import Frames
from wncs.protocol.groups import Groups
from wncs.protocol.kernels.buffers import Buffers
from wncs.protocol.kernels.checkpoints import Checkpoints
from wncs.protocol.kernels.delays import NOTHING
from wncs.protocol.kernels.records import NO_COUNTS, NO_FLAGS, NO_FLOATS, Records
from wncs.protocol.radio.bpsk import Packets
from wncs.protocol.radio.events import FaultFired
from wncs.protocol.radio.messages import Acks, HandshakeMessage, Headers, Pilots, Start
from wncs.protocol.role import PackedFirings, Role, Round, Signals, plant_time
from wncs.protocol.rounding import ordered_sum
from wncs.protocol.settings import Settings
from wncs.protocol.slot_codes import WAS_SENT
from wncs.protocol.streams import GaussianFill
from wncs.protocol.wire import ACTUATOR, CONTROLLER, BadMessageError


class ChannelReport(Struct):
    """The channel's totals and fault events for one round."""

    energy: list[float]  # for each plant, the sum of v² in W
    delivered: list[int]
    events: list[FaultFired]
    served: list[int] | None = None  # the symbols in which each had a slot, if slots are shared


class ChannelRole(Role):
    """The radio channels of all plants, for the handshake's packets and the payload's symbols."""

    def __init__(
        self,
        settings: Settings,
        frames: Frames,
        groups: Groups,
        faults: SlotFaults,
        grant_faults: SlotFaults,
        fill: GaussianFill,
    ) -> None:
        self._settings, self._frames, self._groups, self._faults = settings, frames, groups, faults
        self._grant_faults = grant_faults
        self._fading = Fading(settings)
        self._is_fast = settings.channel.fading == FadingModel.FAST
        self._handshake = HandshakeChannel(settings, fill)
        self._draws = PayloadDraws(settings, fill)
        self._checkpoints = Checkpoints(Memory({}, {}))
        self._floats, self._codes = Buffers(np.float64), Buffers(np.uint8)
        self._channels = Records(Channel, len(settings.plants))
        self._inputs = np.array([plant.inputs for plant in settings.plants])
        self._n_inputs, self._first_inputs = (
            int(self._inputs.sum()),
            np.cumsum(self._inputs) - self._inputs,
        )
        for channel, plant in zip(self._channels.records, settings.plants, strict=True):
            channel.n_inputs, channel.first_input = plant.inputs, self._first_inputs[plant.index]
            channel.sample_slots = plant.sample_slots
            channel.applies_late = plant.late_symbols == LateSymbols.APPLY
            channel.has_quadrature, channel.varies = settings.uses_quadrature, self._is_fast
        self._initial = self._channels.save()
        self._fields = {name: self._channels.array[name] for name in ("H", "energy", "delivered")}

    def keep_rounds(self, first: int, last: int) -> None:
        self._checkpoints.keep(first, last)

    def open_round(self, round: Round) -> list[HandshakeMessage]:
        channels, faults = self._channels, self._faults
        channels.restore(self._initial)
        self._fields["H"][:] = self._H = self._fading.coefficients(round.number, round.tick)
        memory = self._checkpoints.before(round.number)
        self._handshake.open_round(round.number, self._H, faults.all, memory)
        self._rows = self._precoders = NO_FLOATS
        self._served: list[int] = []
        if self._settings.controller.uses_precoders:
            self._rows = self._fading.antenna_rows(round.number, round.tick)
            self._handshake.antenna_rows = self._rows
        self._grant_faults.open_round(round)
        self._attempt = 0
        self._unanswered: set[int] = set()
        self._answers: list[Packets] = []
        self._history, self._due, self._is_scaled = NO_FLOATS, NO_FLOATS, False
        if rows := faults.open_round(round):
            self._is_scaled = any(fault.scales for fault in faults.acting)
            channels.array["faulted"][rows] = True
            channels.array["varies"] |= self._is_scaled
            length = 1 + faults.longest_lag()
            self._history = self._floats.get("history", self._n_inputs, length)
            self._history[self._first_inputs[rows]] = np.nan
            self._due = self._floats.get("due", len(self._H), length)
            self._due[rows] = NOTHING
        return super().open_round(round)

    def handle(self, message: HandshakeMessage) -> list[HandshakeMessage]:
        group, tick, body = message.group, message.tick, message.body
        match body:
            case Pilots(pilots):
                heard = self._handshake.carry(Target.PILOT, 0, self._of_group(group, pilots))
                return [HandshakeMessage(CONTROLLER, group, tick, Pilots(heard))]
            case Headers():
                return self._carry_headers(body, tick) or self._carry_answers(tick)
            case Acks(answers) if group in self._unanswered:
                self._answers += self._of_group(group, answers)
                self._unanswered.remove(group)
                return [] if self._unanswered else self._carry_answers(tick)
        start = Start(self._start_payload(message).idle)
        if isinstance(body, Start) and self._settings.controller.uses_precoders:
            self._steer(dict(body.precoders))
        return [HandshakeMessage(ACTUATOR, each, tick, start) for each in self.round.online]

    def prepare_block(self, first: int, slots: int) -> ChannelBlock:
        number, floats, plants = self.round.number, self._floats, len(self._H)
        z = self._draws.noise(number, first, floats.get("z", self._n_inputs, slots))
        h = z_quadrature = v_quadrature = r_quadrature = NO_FLOATS
        if self._settings.uses_quadrature:
            z_quadrature = floats.get("z_quadrature", plants, slots)
            self._draws.noise(number, first, z_quadrature, "quadrature noise")
            v_quadrature = floats.get("v_quadrature", slots, plants)
            r_quadrature = floats.get("r_quadrature", slots, plants)
        if self._is_fast:
            h = self._draws.fast_fading(number, first, slots)
            h *= self._H[:, None]
        if effects := self._faults.effects(first, slots):
            z[self._first_inputs] += effects.added
            for i in range(1, self._inputs.max()):
                has_it = self._inputs > i
                z[self._first_inputs[has_it] + i] += self._faults.added_to_input(i, first, slots)[
                    has_it
                ]
            if self._settings.uses_quadrature:
                z_quadrature += effects.added_quadrature
            if self._is_scaled:
                h = effects.scale * (h if self._is_fast else self._H[:, None])
        self._block = ChannelBlock(
            channels=self._channels.for_block,
            sent=self._frames.sent.for_block,
            received=self._frames.received.for_block,
            medium=self._medium(first, slots) if self._frames.capacity > 1 else None,
            time=plant_time(self._settings.run.between_rounds, self.round, self.payload, first),
            H=h,
            z=z,
            z_quadrature=z_quadrature,
            on_time=effects.on_time if effects else NO_FLAGS,
            lag=effects.lag if effects else NO_COUNTS,
            delay=effects.delay if effects else NO_COUNTS,
            injected=effects.injected if effects else NO_FLAGS,
            history=self._history,
            due=self._due,
            v=floats.get("v", slots, self._n_inputs),
            r=floats.get("r", slots, self._n_inputs),
            v_quadrature=v_quadrature,
            r_quadrature=r_quadrature,
            arrival=self._codes.get("arrival", slots, plants),
        )
        return self._block

    def finish_block(self) -> tuple[Signals, list[PackedFirings]]:
        block, online = self._block, None
        signals: Signals = {"v": block.v, "r": block.r}
        if self._settings.uses_quadrature:
            signals |= {"v_quadrature": block.v_quadrature, "r_quadrature": block.r_quadrature}
        if self._settings.run.trace:
            signals["arrival"] = block.arrival
        if len(self.round.online) < len(self._groups):
            online = self._groups.are_in(self.round.online)[:, None]
            for name, signal in signals.items():
                signal[:, np.repeat(~online[:, 0], self._inputs if name in ("v", "r") else 1)] = 0
        if not (self._faults.acting or self._grant_faults.acting):
            return signals, []
        was_sent = (block.arrival.T & WAS_SENT).astype(bool)
        firings = self._faults.firings(was_sent, exposed_to_injection=online)
        return signals, firings + self._grant_faults.firings(was_sent)

    def close_round(self) -> ChannelReport:
        events, fields = self._handshake.events, self._fields
        self._checkpoints.save_after(self.round.number, self._handshake.close_round())
        report = ChannelReport(fields["energy"].tolist(), fields["delivered"].tolist(), events)
        if self._settings.controller.slots:
            report.served = self._channels.array["served"].tolist()
        return report

    def _steer(self, precoders: dict[int, tuple[float, ...]]) -> None:
        """From now on, a plant's H is what its precoder makes of its true channel."""
        self._precoders, self._served = np.zeros_like(self._rows), sorted(precoders)
        for plant, weights in precoders.items():
            self._precoders[plant] = weights
        products = (self._rows * self._precoders).tolist()
        self._fields["H"][:] = self._H = np.array([ordered_sum(each) for each in products])

    def _medium(self, first: int, slots: int) -> MediumBlock:
        controller, heard = self._settings.controller, NO_FLAGS
        if controller.has_grants:
            heard = self._draws.grants_heard(self.round.number, first, slots, controller.grant_loss)
            if effects := self._grant_faults.effects(first, slots):
                heard &= effects.on_time
        mixed_inputs = int(self._inputs.max()) if controller.mixes_plants else 0
        return MediumBlock(
            slots=min(controller.slots, len(self._H)),
            has_grants=controller.has_grants,
            grant_heard=heard,
            in_slot=self._floats.get("in_slot", 1, len(self._H))[0],
            mixed_inputs=mixed_inputs,
            rows=self._rows,
            precoders=self._precoders,
            served=np.array(self._served or [0], float),
            antennas=self._floats.get("antennas", mixed_inputs or 1, self._rows.shape[1]),
        )

    def _of_group(self, group: int, batches: list[Packets]) -> list[Packets]:
        members = self._groups.members(group)
        for packets in batches:
            if (
                group < 0
                or min(packets.plants) < members.start
                or max(packets.plants) >= members.stop
            ):
                raise BadMessageError("a packet for another group's plant")
        return batches

    def _carry_headers(self, headers: Headers, tick: int) -> list[HandshakeMessage]:
        attempt = self._attempt = headers.attempt
        arrivals = defaultdict(list)
        for packets in self._handshake.carry(Target.HEADER, attempt, headers.packets):
            for group, own in packets.by_group(self._groups.size):
                arrivals[group].append(own)
        self._unanswered = set(arrivals)
        messages = []
        for group, batches in arrivals.items():
            body = Headers(attempt, batches)
            if self._settings.controller.design == Design.FIXED_K:
                plants = sorted({plant for packets in batches for plant in packets.plants})
                body.pilots = self._handshake.preambles(attempt, plants)
            messages.append(HandshakeMessage(ACTUATOR, group, tick, body))
        return messages

    def _carry_answers(self, tick: int) -> list[HandshakeMessage]:
        answers, self._answers = self._answers, []
        heard = self._handshake.carry(Target.ACK, self._attempt, answers)
        return [HandshakeMessage(CONTROLLER, 0, tick, Acks(heard))]
