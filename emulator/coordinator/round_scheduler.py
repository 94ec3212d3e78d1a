"""The course of a networked run: joining, calibration if it is paced, then round after round."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Callable

import numpy as np

from wncs.emulator.coordinator.collector import Collector
from wncs.emulator.coordinator.idle_priority import give_way
from wncs.emulator.coordinator.injection import answer_injection
from wncs.emulator.coordinator.network import Network
from wncs.emulator.coordinator.node_registry import NodeEntry, changed_faults, changed_links
from wncs.emulator.coordinator.pace import Pacing
from wncs.emulator.coordinator.shared_memory import SharedMemory
from wncs.emulator.node.messages import ActuatorNodeReport, Failure, Rest, Results, RoundCommand
from wncs.emulator.results.events import Calibrating, Waiting
from wncs.emulator.results.recorder import Recorder
from wncs.emulator.runtime.options import Options
from wncs.emulator.scenario import resolve
from wncs.emulator.support.errors import RunError
from wncs.emulator.support.wording import listed
from wncs.emulator.timing.figures import TimingFigures
from wncs.emulator.timing.slot_figures import loops_ns

_LONGEST_COMPILING_S = 300.0


class RoundScheduler:
    """On `zmq` it commands one round at a time. On `shm` it commands all that are left."""

    def __init__(
        self, network: Network, recorder: Recorder, options: Options, memory: SharedMemory | None
    ) -> None:
        self._network, self._recorder = network, recorder
        self._registry, self._memory = network.registry, memory
        self._settings = recorder.settings
        self.figures = TimingFigures()
        groups, may_use_shm = len(self._registry.groups), options.allows_shm(recorder.scenario)
        self.pacing = Pacing(self._settings, options, groups, may_use_shm)
        self.rounds_begun = asyncio.Event()
        self._turn = network.first_turn
        self._commanded = range(0)  # the rounds of this turn; empty once it is given up
        self._unopened_round, self._end_round = 0, self._settings.run.rounds
        self._failure: str | None = None
        self._collectors: dict[int, Collector] = {}  # by round
        self._online: tuple[int, ...] = ()
        self._playing: list[NodeEntry] = []
        self._direct, self._stalls, self._known_changes = True, 0, 0
        network.on_results, network.on_loss = self._take_results, self._give_up_turn
        network.on_failure, network.on_progress = self._fail, self._show_progress
        network.on_injection = lambda request: answer_injection(recorder, request, self._end_turn)

    async def run(self) -> None:
        with self._network.listening():
            await await_nodes(self._network, self._recorder)
            self._network.has_begun = True
            if self.pacing.needs_calibration:
                self._recorder.tell(Calibrating())
            while self.pacing.needs_calibration:
                await self._calibrate()
            self.rounds_begun.set()
            while self._recorder.rounds < self._end_round:
                left = self._end_round - self._recorder.rounds
                self._command(left if self._memory else 1, self._settings.run.symbols)
                await self._follow(self._record)
        if self._failure:
            raise RunError(self._failure)

    def backlog_s(self) -> float:
        """The wall time of the payloads that `shm` nodes have played, but that are not recorded."""
        rounds = self._memory.last_opened_round() - self._recorder.rounds if self._memory else 0
        return rounds * self._settings.run.symbols * self.pacing.period_s

    async def _calibrate(self) -> None:
        """Time some empty slots, to know before the first real one what pace the host can hold."""
        self._command(1, self.pacing.calibration_slots)
        collector = self._collector(0)
        await self._follow(lambda: collector.is_complete)
        if collector.is_complete:
            timed_ns = np.concatenate([loops_ns(block) for block in collector.slot_times])
            self._warn(self.pacing.calibrate(timed_ns))

    def _command(self, count: int, symbols: int) -> None:
        network, registry, recorder = self._network, self._registry, self._recorder
        self._turn += 1
        network.external_plants.open_turn(self._turn)
        self._commanded = range(recorder.rounds, recorder.rounds + count)
        self._collectors = {}
        self.figures.discard_round()  # one that was given up
        self._online, self._known_changes = registry.online_groups(), network.changes
        if self._memory:
            self._memory.open_turn(self._turn, self._commanded)
        online, played = set(self._online), self._playing
        self._playing = [
            e
            for e in registry.entries
            if e.is_hub or (e.process.group in online and not e.is_external_plant)
        ]
        for entry in set(played).difference(self._playing):
            network.tell(entry, "rest", self._turn, recorder.tick, Rest(recorder.rounds))
        faults = resolve(recorder.scenario).faults
        for entry in self._playing:
            command = RoundCommand(
                round=recorder.rounds,
                count=count,
                symbols=symbols,
                is_calibration=self.pacing.needs_calibration,
                period_ns=1e9 * self.pacing.period_s,
                block_slots=self.pacing.block_slots(),
                online=self._online if entry.is_hub else (),
                lost_plants=registry.lost_plants() if entry.is_hub else (),
                links=changed_links(registry, entry, network.changes, self._direct)
                if not self._memory
                else None,
                faults=changed_faults(entry, faults),
            )
            network.tell(entry, "round", self._turn, recorder.tick, command)
        network.liveness.progressed_s = time.monotonic()

    async def _follow(self, is_done: Callable[[], bool]) -> None:
        """Serve the network until the turn is done, or given up."""

        def has_ended() -> bool:
            if not self._commanded or is_done():
                return True
            if self._network.liveness.is_stalled():
                self._break_stall()
            return not self._commanded

        await self._network.until(has_ended)

    def _collector(self, number: int) -> Collector:
        if number not in self._collectors:
            self._collectors[number] = Collector(self._settings, self._registry, self._online)
        return self._collectors[number]

    def _take_results(
        self, entry: NodeEntry, turn: int, body: Results | ActuatorNodeReport
    ) -> None:
        number = self._commanded.start if body.round is None else body.round
        if turn == self._turn and number in self._commanded and number >= self._recorder.rounds:
            self._collector(number).take(entry, body)

    def _record(self) -> bool:
        """Record the rounds that are complete, and say whether the turn has no more."""
        recorder = self._recorder
        while collector := self._collectors.get(recorder.rounds):
            give_way()
            collector.pass_on(recorder)
            give_way()
            while collector.slot_times:
                self.figures.add_block(times := collector.slot_times.pop(0))
                recorder.add_slot_times(times)
            if not collector.is_complete:
                break
            del self._collectors[recorder.rounds]
            number = recorder.rounds
            wall = self.figures.add_round(number, collector.node_times)
            give_way()
            recorder.finish_round(self._registry.groups, collector.reports(), wall)
            if wall.late_slots and self.pacing.is_due_for_review(number):
                self._warn(self.pacing.review(self.figures.opening_loops_ns()))
            self._stalls = 0
            if self._memory:
                self._memory.set_recorded(recorder.rounds)
        if self._network.changes != self._known_changes:  # a lost node is back
            self._known_changes = self._network.changes
            self._end_turn()
        return recorder.rounds >= min(self._commanded.stop, self._end_round)

    def _warn(self, warning: str | None) -> None:
        if warning:
            self._recorder.notice(warning)

    def _show_progress(self, symbol: int) -> None:
        """A heartbeat may still count the slots of the calibration, which are no progress."""
        if self.rounds_begun.is_set() and symbol <= self._settings.run.symbols:
            self._recorder.progress(max(0, symbol))

    def _end_turn(self) -> int:
        """Let the turn end with the rounds that have begun, and return the first that has not."""
        if self._commanded and not self.pacing.needs_calibration:
            if self._memory:
                self._commanded = self._memory.end_after_opened(self._commanded)
            self._unopened_round = max(self._unopened_round, self._commanded.stop)
        return max(self._unopened_round, self._recorder.rounds)

    def _give_up_turn(self, lost: NodeEntry | None) -> None:
        """Its unrecorded rounds are played again from their start, without whoever was lost.

        One that an external plant would have to play again is recorded as broken instead.
        """
        if lost is None or lost.process.group in self._online:
            is_open = self._recorder.rounds in self._commanded and not self.pacing.needs_calibration
            begun = self._network.external_plants.stop_turn()
            self._commanded, self._collectors = range(0), {}
            self._recorder.discard_round()
            if self._memory:
                self._memory.give_up_turns_before(self._turn + 1)
            online = self._registry.online_groups()
            names = [self._recorder.names[e.members[0]] for e in begun if e.process.group in online]
            if is_open and names:
                cause = f"{lost.title} was lost" if lost else "a message went astray"
                wall = self.figures.add_broken_round(
                    self._settings.run.symbols, bool(self.pacing.pace)
                )
                self._recorder.finish_broken_round(cause, names, wall)

    def _fail(self, turn: int, failure: Failure) -> None:
        """The results of the rounds before the failing one may still be on their way."""
        if failure.round is None or failure.round <= self._recorder.rounds:
            raise RunError(failure.text)
        if failure.round < self._end_round:
            self._end_round, self._failure = failure.round, failure.text
        if self._memory and turn == self._turn:  # the others stop waiting, and send what they hold
            self._memory.give_up_turns_before(turn + 1)

    def _break_stall(self) -> None:
        self._stalls += 1
        if self._stalls > 1:
            raise RunError(
                f"round {self._recorder.rounds} stalled twice, though every node is alive; "
                "if one of them is your own, check its messages against the wire specification"
            )
        self._direct, number = False, self._recorder.rounds
        self._give_up_turn(None)
        fate = "played again" if self._recorder.rounds == number else "given up"
        self._network.notice_once(
            f"a message between two nodes went astray, so the round is {fate}, "
            "and from now on the coordinator relays their messages"
        )


async def await_nodes(network: Network, recorder: Recorder) -> None:
    timeout_s, began_s = recorder.scenario.run.join_timeout_s, time.monotonic()
    deadline_s, next_word_s = began_s + timeout_s, 0.0
    entries, address = network.registry.entries, network.router.address

    place = address or (recorder.folder if network.registry.external_plants else None)

    def all_have_joined() -> bool:
        nonlocal deadline_s, next_word_s
        missing, now_s = [entry.title for entry in entries if not entry.is_ready], time.monotonic()
        if network.is_compiling and not any(entry.child for entry in entries):
            deadline_s = min(now_s, began_s + _LONGEST_COMPILING_S) + timeout_s
            next_word_s = now_s
        if missing and now_s > deadline_s:
            absent = [entry for entry in entries if not entry.is_ready]
            how = ""
            if address and not all(entry.is_external_plant for entry in absent):
                how += f"start each with `wncs node ROLE --join {address}`, or "
            if any(entry.is_external_plant for entry in absent):
                how += f"start your plant, and let it join {place}, or "
            raise RunError(
                f"gave up after {timeout_s:g} s, still missing {listed(missing, 8)}; "
                f"{how}raise run.join_timeout"
            )
        if missing and now_s > next_word_s:
            next_word_s = now_s + 0.5
            recorder.tell(Waiting(missing, deadline_s - now_s, str(place) if place else None))
        return not missing

    await network.until(all_have_joined)
