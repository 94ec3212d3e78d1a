"""The course of a networked run: joining, calibration if it is paced, then round after round."""

from __future__ import annotations

import gc
import math
import time
from collections.abc import Callable

import numpy as np

from wncs.emulator.coordinator.injection import answer_injection
from wncs.emulator.coordinator.network import LOOK_EVERY_S, Network
from wncs.emulator.coordinator.node_registry import NodeEntry, changed_faults, changed_links
from wncs.emulator.coordinator.pace import Pacing
from wncs.emulator.coordinator.placement import Placement
from wncs.emulator.coordinator.shared_memory import SharedMemory
from wncs.emulator.node.messages import ActuatorNodeReport, Failure, Rest, RoundCommand
from wncs.emulator.node.shm_layout import SHORTEST_SLEEPING_SLOT_NS
from wncs.emulator.results.collector import Collector, Results, Source
from wncs.emulator.results.events import Calibrating, Notice, Recording, Waiting
from wncs.emulator.results.journal import Journal, JournalTurn
from wncs.emulator.results.recorder import Recorder
from wncs.emulator.runtime.options import Options
from wncs.emulator.scenario import resolve
from wncs.emulator.support.errors import RunError
from wncs.emulator.support.interrupts import Interrupts
from wncs.emulator.support.wording import listed
from wncs.emulator.timing.figures import TimingFigures
from wncs.emulator.timing.slot_figures import loops_ns
from wncs.protocol.wire import ACTUATOR, BadMessageError

_LONGEST_COMPILING_S = 300.0
_LONGEST_RECORDING_S = 0.05  # at a time, so that the network is served in between
_LONGEST_SHORT_PAYLOAD_S = 0.05


class RoundScheduler:
    """On `zmq` it commands one round at a time. On `shm` it commands all that are left.

    With a journal, the rounds that are played may be far ahead of those that are recorded.
    """

    def __init__(
        self,
        network: Network,
        recorder: Recorder,
        options: Options,
        memory: SharedMemory | None,
        placement: Placement,
    ) -> None:
        self._network, self._recorder = network, recorder
        self._registry, self._memory = network.registry, memory
        self._settings, self._has_spare_core = recorder.settings, placement.has_spare_core
        self._journal = memory.journal if memory else None
        self._journalled = (0, 0)  # the rounds that are whole in it, and the tick after them
        self.figures = TimingFigures()
        groups, may_use_shm = len(self._registry.groups), options.allows_shm(recorder.scenario)
        self.pacing = Pacing(self._settings, options, groups, may_use_shm)
        self._turn = network.first_turn
        self._commanded = range(0)  # the rounds of this turn; empty once it is given up
        self._unopened_round, self._end_round = 0, self._settings.run.rounds
        self._failure: str | None = None
        self._collectors: dict[int, Collector] = {}  # by round
        self._online: tuple[int, ...] = ()
        self._playing: dict[NodeEntry, Source] = {}
        self._direct, self._stalled_round, self._known_changes = True, -1, 0
        network.on_results, network.on_loss = self._take_results, self._give_up_turn
        network.on_failure, network.on_progress = self._fail, self._show_progress
        network.played_rounds = lambda: self._played()[0]
        network.on_injection = lambda request: answer_injection(recorder, request, self._end_turn)

    async def run(self) -> None:
        with self._network.listening():
            await await_nodes(self._network, self._recorder)
            self._network.has_begun = True
            if self.pacing.needs_calibration:
                self._recorder.tell(Calibrating())
            while self.pacing.needs_calibration:
                await self._calibrate()
            while (left := self._end_round - self._played()[0]) > 0:
                self._command(left if self._memory else 1, self._settings.run.symbols)
                await self._follow(self._record)
        if self._failure:
            raise RunError(self._failure)

    def record_the_rest(self, interrupts: Interrupts) -> None:
        """Call this once the nodes have stopped. If it is cut short, `load_run` does the rest."""
        if not self._journal:
            return
        recorder, (played, _), began_s = self._recorder, self._played(), time.monotonic()
        if played > recorder.rounds:
            recorder.tell(Recording(played))
        collects = gc.isenabled()
        gc.disable()  # this makes no cycles, and a full collection takes as long as 300 rounds
        try:
            while collector := self._journal.read_on(recorder):
                self._record_part(collector)
                interrupts.check()
        except KeyboardInterrupt:
            if recorder.folder:
                recorder.tell(Notice(f"the rest is recorded when {recorder.folder} is next opened"))
            raise
        finally:
            if collects:
                gc.enable()
        recorder.store.flush()
        self._journal.remove()
        recorder.timing["recording_seconds"] = time.monotonic() - began_s

    def _played(self) -> tuple[int, int]:
        """How many rounds will not be played again, and the tick at which the next begins."""
        if self._memory and self._journal and self._commanded:
            written = self._memory.written(self._turn, [entry.process for entry in self._playing])
            self._journalled = max(self._journalled, written)
        return max(self._journalled, (self._recorder.rounds, self._recorder.tick))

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
        first, tick = self._played()
        self._turn += 1
        network.external_plants.open_turn(self._turn)
        self._commanded = range(first, first + count)
        self._collectors = {}
        self._online, self._known_changes = registry.online_groups(), network.changes
        if self._memory:
            self._memory.open_turn(self._turn, self._commanded)
        online, played = set(self._online), self._playing
        self._playing = {
            e: registry.source(e)
            for e in registry.entries
            if e.is_hub or (e.process.group in online and not e.is_external_plant)
        }
        if self._memory and self._journal and not self.pacing.needs_calibration:
            files = self._memory.journal_files
            sources = {files[entry.process]: source for entry, source in self._playing.items()}
            self._journal.open_turn(JournalTurn(self._turn, first + count, self._online, sources))
        for entry in set(played).difference(self._playing):
            network.tell(entry, "rest", self._turn, tick, Rest(first))
        faults = resolve(recorder.scenario).faults
        for entry in self._playing:
            command = RoundCommand(
                round=first,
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
            network.tell(entry, "round", self._turn, tick, command)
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
            self._collectors[number] = Collector(
                self._settings, self._registry.groups, self._online
            )
        return self._collectors[number]

    def _take_results(
        self, entry: NodeEntry, turn: int, body: Results | ActuatorNodeReport
    ) -> None:
        if isinstance(body, Results) == (entry.process.roles == (ACTUATOR,)):
            raise BadMessageError("results in another role's form")
        if isinstance(body, ActuatorNodeReport):  # which may be from a user's own program
            members = entry.members
            if len(body.plants) != len(members) or any(e.plant not in members for e in body.events):
                raise BadMessageError("a report on other plants")
            body = body.as_results(self._commanded.start)
        number = body.round
        if turn == self._turn and number in self._commanded and number >= self._recorder.rounds:
            source = self._playing.get(entry) or self._registry.source(entry)
            self._collector(number).take(source, body)

    def _record(self) -> bool:
        """Record what has come if there is time for it, and say whether the turn has no more."""
        recorder = self._recorder
        while (collector := self._collectors.get(recorder.rounds)) and self._record_part(collector):
            del self._collectors[recorder.rounds - 1]
        if self._journal:
            self._record_from(self._journal)
        elif self._memory:
            self._memory.set_recorded(recorder.rounds)
        recorder.store.flush()
        if self._network.changes != self._known_changes:  # a lost node is back
            self._known_changes = self._network.changes
            self._end_turn()
        return self._played()[0] >= min(self._commanded.stop, self._end_round)

    def _record_from(self, journal: Journal) -> None:
        """Recording would take a core from a node, so it waits unless somebody needs it now."""
        recorder, period_s = self._recorder, self.pacing.period_s
        has_time = self._has_spare_core or 1e9 * period_s >= SHORTEST_SLEEPING_SLOT_NS
        is_wanted = has_time or recorder.is_observed or journal.is_wanted()
        # The first round brings the warnings about the design and the pace, if it is quick to do.
        is_short = self._settings.run.symbols * period_s < _LONGEST_SHORT_PAYLOAD_S
        is_opening = is_short and not recorder.rounds
        # Even a look at the network makes some slots late.
        self._network.longest_wait_s = LOOK_EVERY_S if is_wanted or is_opening else math.inf
        until_s = time.monotonic() + _LONGEST_RECORDING_S
        while (is_wanted or is_opening) and (collector := journal.read_on(recorder)):
            is_opening &= not self._record_part(collector)
            if time.monotonic() > until_s:
                self._network.longest_wait_s = 0.0
                return

    def _record_part(self, collector: Collector) -> bool:
        """Say whether its round is finished."""
        wall = collector.record(self._recorder, self.figures)
        if wall and wall.late_slots and self.pacing.is_due_for_review(self._recorder.rounds - 1):
            self._warn(self.pacing.review(self.figures.opening_loops_ns()))
        return wall is not None

    def _warn(self, warning: str | None) -> None:
        if warning:
            self._recorder.notice(warning)

    def _show_progress(self, symbol: int) -> None:
        """A heartbeat may still count the slots of the calibration, which are no progress."""
        if (
            not self.pacing.needs_calibration
            and self._playing
            and symbol <= self._settings.run.symbols
        ):
            self._recorder.progress(max(0, symbol), self._played()[0])

    def _end_turn(self) -> int:
        """Let the turn end with the rounds that have begun, and return the first that has not."""
        if self._commanded and not self.pacing.needs_calibration:
            if self._memory:
                self._commanded = self._memory.end_after_opened(self._commanded)
            if self._journal:
                self._journal.end_turn(self._commanded.stop)
            self._unopened_round = max(self._unopened_round, self._commanded.stop)
        return max(self._unopened_round, self._played()[0])

    def _give_up_turn(self, lost: NodeEntry | None) -> None:
        """Its unfinished rounds are played again from their start, without whoever was lost.

        One that an external plant would have to play again is recorded as broken instead.
        """
        if lost is None or lost.process.group in self._online:
            is_open = self._recorder.rounds in self._commanded and not self.pacing.needs_calibration
            begun = self._network.external_plants.stop_turn()
            played, _ = self._played()
            self._commanded, self._collectors = range(0), {}
            if self._journal:
                self._journal.end_turn(played)
            if played == self._recorder.rounds:
                self._recorder.discard_round()
                self.figures.discard_round()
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
        if failure.round is None or failure.round <= self._played()[0]:
            raise RunError(failure.text)
        if failure.round < self._end_round:
            self._end_round, self._failure = failure.round, failure.text
        if self._memory and turn == self._turn:  # the others stop waiting, and send what they hold
            self._memory.give_up_turns_before(turn + 1)

    def _break_stall(self) -> None:
        number, _ = self._played()
        if number == self._stalled_round:
            raise RunError(
                f"round {number} stalled twice, though every node is alive; "
                "if one of them is your own, check its messages against the wire specification"
            )
        self._direct, self._stalled_round = False, number
        self._give_up_turn(None)
        fate = "played again" if self._played()[0] == number else "given up"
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
