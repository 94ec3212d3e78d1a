"""The controller's role. Sensor faults and the sign detector act here, at its input."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from msgspec import Struct

from wncs.controller.design import Assignment, Candidate, Designer, DesignWarning, Policy
from wncs.controller.design.plans.selection import Present
from wncs.controller.design.sharing.simulated_loops import Simulator
from wncs.controller.design.sharing.state_aware import weight_of
from wncs.controller.handshake import RoundPlan
from wncs.controller.kernel import ControllerBlock, ControllerStages
from wncs.controller.lost_slots import LostSlots
from wncs.controller.records import Orders, believed_state, controller_records, set_orders
from wncs.controller.scheduler import SlotScheduler
from wncs.controller.sensing import hear_closing_sample
from wncs.protocol.choices import BetweenRounds
from wncs.protocol.groups import Groups
from wncs.protocol.hops import Frames
from wncs.protocol.kernels.checkpoints import SavedRecords
from wncs.protocol.kernels.plant_time import sampled_slots
from wncs.protocol.kernels.plugin_call import Plugins
from wncs.protocol.kernels.records import NO_FLAGS, NO_FLOATS, Floats, Form, Records, fill
from wncs.protocol.kernels.setpoints import setpoint_table
from wncs.protocol.radio.bpsk import Packets
from wncs.protocol.radio.events import SenderEvent
from wncs.protocol.radio.handshake import Sender, endpoints_of
from wncs.protocol.radio.messages import Acks, HandshakeMessage, Headers, Pilots, Start
from wncs.protocol.role import LinkFaults, PackedFirings, Role, Round, Signals, plant_time
from wncs.protocol.settings import Mode, Settings, Spans
from wncs.protocol.wire import CHANNEL, BadMessageError

SignDetector = Callable[[int, int, int], Floats]
"""For a round, a first slot and a number of slots: the sign of H(t), as [plant, slot]."""


class HandshakeOutcome(Struct, array_like=True, gc=False):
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
    limited_samples: list[int] = []  # for each plant; empty if no plant has a limit


class ControllerRole(Role):
    """The controller of all plants. It designs anew in each round, from that round's pilots."""

    def __init__(
        self,
        settings: Settings,
        frames: Frames,
        form: Form,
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
        self._has_stages, plants = form.has_stages, settings.plants
        has_functions = any(plant.law or plant.control_function for plant in plants)
        encodes = settings.uses_quadrature or settings.controller.peak_power_w is not None
        self._is_plain = not (has_functions or encodes or sign_detector)
        self._policy, self._selections = policy, dict[int, list[str]]()
        self._reads_states = bool(policy or settings.controller.selects_by_urgency)
        self._designer = Designer(settings, self._select if policy else None, simulator)
        self._sender, self._plan = Sender(settings, endpoints_of(settings)), RoundPlan([], [])
        self._scheduler = SlotScheduler(settings, scheduler)
        self._lost_slots = LostSlots(settings.run)
        self._setpoints, firsts = setpoint_table(plants if form.has_stages else (), form.capacity)
        self._controllers = controller_records(settings, form, firsts, sign_detector is not None)
        self._checkpoints = SavedRecords(self._controllers)
        self._planned_orders = Records(Orders, len(plants), form.capacity)
        self._planned_bytes = self._planned_orders.bytes_of()
        self._orders = self._controllers.array["orders"]
        self._orders_bytes = self._controllers.bytes_of("orders")
        self._sample_slots = [plant.sample_slots for plant in plants]

    def keep_rounds(self, first: int, last: int) -> None:
        self._checkpoints.keep(first, last)
        self._scheduler.checkpoints.keep(first, last)
        if self._selections:
            self._selections = {at: names for at, names in self._selections.items() if at >= first}

    def open_round(self, round: Round) -> list[HandshakeMessage]:
        self._checkpoints.restore(round.number)
        self._scheduler.checkpoints.restore(round.number)
        self._faulted = self._faults.open_round(round)
        self._lost_slots.open_round(round)
        self._unheard = set(round.online)
        self._pilots: list[Packets] = []
        self._online = self._groups.are_in(round.online)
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
                    self._orders_bytes[:] = 0
                    return self._send_start(0, [])
                self._design()
                sender.open_round(self.round.number)
            case Acks(answers) if not (self._unheard or self.payload):
                sender.hear_answers(answers)
            case _:
                raise BadMessageError(f"an unexpected {message.body.kind}")
        ticks = self._settings.run.ticks_for(sender.airtime_symbols)
        if packets := sender.next_headers():
            headers = Headers(sender.attempt, packets)
            return [HandshakeMessage(CHANNEL, 0, self.round.tick + ticks, headers)]
        self._give_orders()
        return self._send_start(ticks, self._precoders)

    def prepare_block(self, first: int, slots: int) -> ControllerBlock:
        round, stages, detector = self.round, None, self._sign_detector
        time = plant_time(self._settings.run.between_rounds, round, self.payload, first)
        exposed = sampled_slots(self._sample_slots, time, slots) if self._faulted else None
        if self._online is not None:
            exposed = self._online[:, None] & (True if exposed is None else exposed)
        effects, self._exposed = self._faults.effects(first, slots, exposed), exposed
        if self._has_stages:
            scheduler = self._scheduler.block(round.number * round.symbols + first)
            line = self._faults.delay_line()
            stages = ControllerStages(self._setpoints.for_block, line, scheduler)
        return ControllerBlock(
            controllers=self._controllers.for_block,
            samples=self._frames.samples.for_block,
            sent=self._frames.sent.for_block,
            plugin_calls=self._plugins.calls.for_block,
            stages=stages,
            is_plain=self._is_plain and not effects,
            round=round.number,
            first=first,
            time=time,
            lost=self._lost_slots.prepare_block(first, slots),
            on_time=effects.on_time if effects else NO_FLAGS,
            sensor_error=effects.added if effects else NO_FLOATS,
            sign=detector(round.number, first, slots) if detector else NO_FLOATS,
        )

    def finish_block(self) -> tuple[Signals, list[PackedFirings]]:
        self._plugins.raise_failure(self.round.number)
        self._scheduler.plugin.raise_failure(self.round.number)
        self._lost_slots.finish_block()
        return {}, self._faults.firings(self._exposed)

    def close_round(self) -> ControllerReport:
        sender, first_tick = self._sender, self.payload.first_tick if self.payload else 0
        if self.round.is_calibration:
            return ControllerReport(first_tick)
        limited_samples = self._orders["limited"].tolist() if self._has_stages else []
        if self._settings.run.between_rounds != BetweenRounds.RESET:
            self._save_for_next_round()
        outcomes = map(
            HandshakeOutcome, self._modes, self._gains, sender.attempts, self._plan.assignments
        )
        return ControllerReport(
            first_tick=first_tick,
            airtime_symbols=sender.airtime_symbols,
            plants=list(outcomes),
            events=sender.events,
            warnings=self._warnings,
            lost_slots=self._lost_slots.newly_lost(),
            limited_samples=limited_samples,
        )

    def _select(self, candidates: list[Candidate], budget_w: float) -> list[str]:
        """A user's policy may keep state, so it is not asked again when a round is replayed."""
        if self._policy and self.round.number not in self._selections:
            self._selections[self.round.number] = list(self._policy(candidates, budget_w))
        return self._selections[self.round.number]

    def _design(self) -> None:
        """All that follows from the plan alone is kept for as long as the plan stays the same."""
        settings, present = self._settings, None
        if self._reads_states:
            states = list(map(believed_state, self._controllers.records, settings.plants))
            present = Present(states, plant_time(settings.run.between_rounds, self.round, None, 0))
        plan = RoundPlan.of(settings, self._designer, self._pilots, present)
        if plan == self._plan:
            return
        self._plan, self._gains = plan, plan.payload_gains()
        self._warnings = self._designer.warnings()
        self._sender.offer(plan.offers(settings.run.symbols))
        numbered = list(enumerate(plan.assignments))
        self._precoders = [(row, given.precoder) for row, given in numbered if given.precoder]
        self._selected = [(row, given) for row, given in numbered if given.mode]
        self._planned_bytes[:] = 0
        orders, controllers = self._planned_orders.records, self._controllers.records
        for row, given in self._selected:
            set_orders(orders[row], controllers[row].law, given, row, self._gains[row], settings)

    def _give_orders(self) -> None:
        """A selected plant whose header was never acknowledged is left to its actuator."""
        self._orders_bytes[:] = self._planned_bytes
        self._modes = [Mode.SELF_CONTROL] * len(self._gains)
        for row, given in self._selected:
            if self._sender.states[row] != "remote":
                self._orders["mode"][row] = Mode.SELF_CONTROL
                continue
            self._modes[row] = given.mode
            if given.filter_gain:  # which stays for later rounds in self-control
                estimator = self._controllers.records[row].estimator
                fill(estimator.M, given.filter_gain, estimator.n_states)
        if self._faulted:
            self._orders["faulted"][self._faulted] = True
        if self._online is not None:
            self._orders["is_offline"] = ~self._online
        if self._settings.controller.slots:
            self._enter_contenders()

    def _enter_contenders(self) -> None:
        settings, members = self._settings, []
        controller = settings.controller
        for row, given in self._selected:
            slot_power_w = controller.power_w / min(controller.slots, len(self._selected))
            snr = (self._gains[row] or 0.0) * slot_power_w / settings.channel.noise_w
            weight = weight_of(controller.scheduler, settings.plants[row].a[0], snr)
            members.append((row, given.turn, snr, weight))
        self._scheduler.enter(members)

    def _send_start(
        self, ticks: int, precoders: list[tuple[int, tuple[float, ...]]]
    ) -> list[HandshakeMessage]:
        idle = ticks if self._settings.run.between_rounds == BetweenRounds.EVOLVE else 0
        message = HandshakeMessage(CHANNEL, 0, self.round.tick + ticks, Start(idle, precoders))
        self._start_payload(message)
        self._faults.first_tick = message.tick
        return [message]

    def _save_for_next_round(self) -> None:
        """A plant that has tripped or was lost starts afresh, and so does its controller."""
        online, samples = ~self._orders["is_offline"], self._frames.samples
        if self._reads_states:
            faulted = set(self._faulted)
            for row in np.flatnonzero(online).tolist():
                controller = self._controllers.records[row]
                controller.has_run = True
                hear_closing_sample(controller.heard, samples.records[row], row in faulted)
        tripped = np.flatnonzero(online & (samples.array["live"] <= 0.0)).tolist()
        for row in (*tripped, *self.round.lost_plants):
            self._checkpoints.start_afresh(row)
        self._checkpoints.save(self.round.number)
        self._scheduler.checkpoints.save(self.round.number)
