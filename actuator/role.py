"""The role of a group of actuators."""

from __future__ import annotations

from collections.abc import Sequence

from msgspec import Struct

from wncs.actuator.handshake import ActuatorReceiver, ActuatorSettings
from wncs.actuator.kernel import Actuator, ActuatorBlock, ActuatorStages
from wncs.protocol.choices import BetweenRounds, LateSymbols
from wncs.protocol.hops import Frames
from wncs.protocol.kernels.checkpoints import SavedRecords
from wncs.protocol.kernels.records import Form, Records, fill
from wncs.protocol.radio import bpsk
from wncs.protocol.radio.coding import full_scale
from wncs.protocol.radio.events import Gain, ReceiverEvent
from wncs.protocol.radio.gains import self_control_factor
from wncs.protocol.radio.handshake import answer
from wncs.protocol.radio.header import gain_entries
from wncs.protocol.radio.messages import HandshakeMessage, Headers, Pilots
from wncs.protocol.role import Role, Round, plant_time
from wncs.protocol.settings import Mode
from wncs.protocol.slot_codes import EMPTY
from wncs.protocol.wire import CHANNEL, PLANT


class ActuatorReport(Struct):
    """What a group's actuators made of one round's headers."""

    plants: list[tuple[Mode, Gain]]  # each one's mode and G
    events: list[ReceiverEvent]


class ActuatorRole(Role):
    """`resets` says whether the last action is forgotten between rounds."""

    def __init__(
        self,
        settings: Sequence[ActuatorSettings],
        frames: Frames,
        form: Form,
        group: int,
        resets: bool,
    ) -> None:
        self._settings, self._frames, self._group, self._resets = settings, frames, group, resets
        self._actuators = Records(Actuator, len(settings), form.capacity)
        self._has_stages = form.has_stages
        for actuator, own in zip(self._actuators.records, settings, strict=True):
            actuator.n_inputs, actuator.sample_slots = own.inputs, own.sample_slots
            actuator.applies_late = own.late_symbols == LateSymbols.APPLY
            actuator.newest_timestamp, actuator.needs_grant = EMPTY, own.grants
        told = (own.between_rounds for own in settings if own.between_rounds)
        self._between_rounds = next(told, BetweenRounds.RESET)
        self._checkpoints = SavedRecords(self._actuators)
        self._receivers = {own.id: ActuatorReceiver(own) for own in settings}
        self._power_w = settings[0].power_w
        self._pilots = [bpsk.pilots(list(self._receivers), self._power_w, settings[0].pilots)]

    def keep_rounds(self, first: int, last: int) -> None:
        self._checkpoints.keep(first, last)

    def open_round(self, round: Round) -> list[HandshakeMessage]:
        super().open_round(round)
        self._checkpoints.restore(round.number)
        for receiver in self._receivers.values():
            receiver.open_round(round.number)
        return [HandshakeMessage(CHANNEL, self._group, round.tick, Pilots(self._pilots))]

    def handle(self, message: HandshakeMessage) -> list[HandshakeMessage]:
        if isinstance(message.body, Headers) and not self.payload:
            acks = answer(self._receivers, message.body, self._power_w)
            return [HandshakeMessage(CHANNEL, self._group, message.tick, acks)]
        self._start_payload(message)
        for actuator, receiver in zip(
            self._actuators.records, self._receivers.values(), strict=True
        ):
            _arm(actuator, receiver)
        return [HandshakeMessage(PLANT, self._group, message.tick, message.body)]

    def prepare_block(self, first: int, slots: int) -> ActuatorBlock:
        round, frames, stages = self.round, self._frames, None
        if self._has_stages:
            time = plant_time(self._between_rounds, round, self.payload, first)
            stages = ActuatorStages(time, round.number * round.symbols + first)
        records = self._actuators.for_block, frames.received.for_block, frames.actions.for_block
        return ActuatorBlock(*records, stages, round.number, first)

    def close_round(self) -> ActuatorReport:
        if not self._resets:
            self._checkpoints.save(self.round.number)
        receivers = self._receivers.values()
        return ActuatorReport(
            plants=[(receiver.header.mode, receiver.g) for receiver in receivers],
            events=[event for receiver in receivers for event in receiver.events],
        )


def _arm(actuator: Actuator, receiver: ActuatorReceiver) -> None:
    own, header = receiver.settings, receiver.header
    receiver.start_payload()
    actuator.armed = receiver.state == "armed"
    if own.table:
        actuator.place, actuator.members, actuator.slots = header.turn
    fill(actuator.G, gain_entries(receiver.g, own.inputs), own.inputs)
    actuator.self_control_factor = self_control_factor(own.self_control, header.closed_loop)
    actuator.mode, actuator.coded = header.mode, header.mode > Mode.ANALOG
    if actuator.coded:
        actuator.full_scale = full_scale(
            own.quantiser, own.quantiser_range, own.a, own.disturbance_variance, header.mode
        )
