"""The role of a group of actuators."""

from __future__ import annotations

from collections.abc import Sequence

from msgspec import Struct

from wncs.actuator.handshake import ActuatorSettings, Receiver
from wncs.actuator.kernel import Actuator, ActuatorBlock
from wncs.protocol.choices import BetweenRounds, LateSymbols
from wncs.protocol.frames import Frames
from wncs.protocol.kernels.checkpoints import Checkpoints
from wncs.protocol.kernels.records import Records
from wncs.protocol.radio import bpsk
from wncs.protocol.radio.bpsk import Packets
from wncs.protocol.radio.coding import full_scale
from wncs.protocol.radio.events import Gain, ReceiverEvent
from wncs.protocol.radio.gains import self_control_factor
from wncs.protocol.radio.header import gain_entries
from wncs.protocol.radio.messages import Acks, HandshakeMessage, Headers, Pilots
from wncs.protocol.role import Role, Round, plant_time
from wncs.protocol.settings import Mode
from wncs.protocol.slot_codes import EMPTY
from wncs.protocol.wire import CHANNEL, PLANT, BadMessageError


class ActuatorReport(Struct):
    """What a group's actuators made of one round's headers."""

    plants: list[tuple[Mode, Gain]]  # each one's mode and G
    events: list[ReceiverEvent]


class ActuatorRole(Role):
    """`resets` says whether the last action is forgotten between rounds."""

    def __init__(
        self, settings: Sequence[ActuatorSettings], frames: Frames, group: int, resets: bool
    ) -> None:
        self._settings, self._frames, self._group, self._resets = settings, frames, group, resets
        self._actuators = Records(Actuator, len(settings), frames.capacity)
        for actuator, own in zip(self._actuators.records, settings, strict=True):
            actuator.n_inputs, actuator.sample_slots = own.inputs, own.sample_slots
            actuator.applies_late = own.late_symbols == LateSymbols.APPLY
            actuator.newest_timestamp, actuator.needs_grant = EMPTY, own.grants
        told = (own.between_rounds for own in settings if own.between_rounds)
        self._between_rounds = next(told, BetweenRounds.RESET)
        self._checkpoints = Checkpoints(self._actuators.save())
        self._receivers = {own.id: Receiver(own) for own in settings}
        self._power_w = settings[0].power_w
        self._pilots = [bpsk.pilots(list(self._receivers), self._power_w, settings[0].pilots)]

    def keep_rounds(self, first: int, last: int) -> None:
        self._checkpoints.keep(first, last)

    def open_round(self, round: Round) -> list[HandshakeMessage]:
        super().open_round(round)
        self._actuators.restore(self._checkpoints.before(round.number))
        for receiver in self._receivers.values():
            receiver.open_round(round.number)
        return [HandshakeMessage(CHANNEL, self._group, round.tick, Pilots(self._pilots))]

    def handle(self, message: HandshakeMessage) -> list[HandshakeMessage]:
        if isinstance(message.body, Headers) and not self.payload:
            return [HandshakeMessage(CHANNEL, self._group, message.tick, self._hear(message.body))]
        self._start_payload(message)
        for actuator, receiver in zip(
            self._actuators.records, self._receivers.values(), strict=True
        ):
            _arm(actuator, receiver)
        return [HandshakeMessage(PLANT, self._group, message.tick, message.body)]

    def prepare_block(self, first: int, slots: int) -> ActuatorBlock:
        return ActuatorBlock(
            actuators=self._actuators.for_block,
            received=self._frames.received.for_block,
            actions=self._frames.actions.for_block,
            round=self.round.number,
            first=first,
            time=plant_time(self._between_rounds, self.round, self.payload, first),
            symbol=self.round.number * self.round.symbols + first,
        )

    def close_round(self) -> ActuatorReport:
        if not self._resets:
            self._checkpoints.save_after(self.round.number, self._actuators.save())
        receivers = self._receivers.values()
        return ActuatorReport(
            plants=[(receiver.mode, receiver.g) for receiver in receivers],
            events=[event for receiver in receivers for event in receiver.events],
        )

    def _hear(self, headers: Headers) -> Acks:
        """Each actuator takes all that arrived for it, and answers ACK if any of it was good."""
        if any(not self._receivers.keys() >= set(each.plants) for each in headers.packets):
            raise BadMessageError("a header for another group's plant")
        coefficients = bpsk.estimate_coefficients(headers.pilots, self._power_w)
        acks: dict[int, bool] = {}
        repetitions: dict[int, int] = {}
        for packets in headers.packets:
            bits = [self._receivers[plant].header_bits for plant in packets.plants]
            data, length = bpsk.demodulate_each(packets.samples, bits), packets.samples.shape[1]
            for row, plant in enumerate(packets.plants):
                receiver = self._receivers[plant]
                is_good = receiver.hear(headers.attempt, data[row], coefficients.get(plant))
                acks[plant] = is_good or acks.get(plant, False)
                repetitions[plant] = length // bits[row] or 1
        answers = []
        for plants in bpsk.grouped(acks, repetitions.get):
            alike, repetition = [acks[plant] for plant in plants], repetitions[plants[0]]
            answers.append(Packets(plants, bpsk.modulate_answers(alike, self._power_w, repetition)))
        return Acks(answers)


def _arm(actuator: Actuator, receiver: Receiver) -> None:
    own = receiver.settings
    receiver.start_payload()
    actuator.armed = receiver.state == "armed"
    if own.table:
        actuator.place, actuator.members, actuator.slots = receiver.turn
    for at, entry in enumerate(gain_entries(receiver.g, own.inputs)):
        actuator.G[divmod(at, own.inputs)] = entry
    actuator.self_control_factor = self_control_factor(own.self_control, receiver.closed_loop)
    actuator.mode, actuator.coded = receiver.mode, receiver.mode > Mode.ANALOG
    if actuator.coded:
        actuator.full_scale = full_scale(
            own.quantiser, own.quantiser_range, own.a, own.disturbance_variance, receiver.mode
        )
