"""The course of a networked run: joining, a rehearsal if it is paced, then round after round."""

from __future__ import annotations

import time
from collections.abc import Callable

from wncs.emulator.coordinator.collector import Collector
from wncs.emulator.coordinator.injection import answer_injection
from wncs.emulator.coordinator.join_wait import await_nodes
from wncs.emulator.coordinator.network import Network
from wncs.emulator.coordinator.node_registry import Seat
from wncs.emulator.coordinator.node_updates import news
from wncs.emulator.coordinator.pace import Pacing
from wncs.emulator.coordinator.shared_memory import SharedMemory
from wncs.emulator.results.recorder import Recorder
from wncs.emulator.runtime.options import Options
from wncs.emulator.scenario import resolve
from wncs.emulator.support.errors import RunError
from wncs.emulator.timing.figures import TimingFigures
from wncs.emulator.timing.histogram import Histogram
from wncs.protocol.wire import CONTROLLER, Message


class RoundScheduler:
    def __init__(
        self, network: Network, recorder: Recorder, options: Options, memory: SharedMemory | None
    ) -> None:
        self._network, self._recorder = network, recorder
        self._registry, self._memory = network.registry, memory
        self._settings = resolve(recorder.scenario)
        self.figures = TimingFigures(self._registry.title)
        self.pacing = Pacing(self._settings, options)
        self._turn = network.first_turn
        self._unordered_round, self._end_round = 0, self._settings.run.rounds
        self._failure: str | None = None
        self._collectors: dict[int, Collector] = {}  # by turn, for the rounds under way
        self._playing: list[Seat] = []
        self._direct, self._stalls = True, 0
        network.on_records, network.on_loss = self._take_records, self._give_up_rounds
        network.on_failure = self._fail
        network.on_injection = lambda request: answer_injection(
            recorder, request.body, self._unordered_round
        )
        network.kills_lost_nodes = memory is not None  # a frozen one could write to it on waking

    async def conduct(self) -> None:
        with self._network.listening():
            await await_nodes(self._network, self._recorder, compiles=self._memory is not None)
            self._network.has_begun = True
            while self.pacing.needs_rehearsal:
                await self._rehearse()
            while self._recorder.rounds < self._end_round:
                await self._play_rounds()
        if self._failure:
            raise RunError(self._failure)

    async def _rehearse(self) -> None:
        """Time some empty slots, to know before the first real one what pace the host can hold."""
        self._order(1, self.pacing.rehearsed_slots(len(self._registry.groups)), rehearsal=True)
        collector = self._collectors[self._turn]
        await self._follow(lambda: collector.is_complete)
        if collector.is_complete:
            self._judge_pace(collector)

    async def _play_rounds(self) -> None:
        run, recorder = self._settings.run, self._recorder
        count = min(
            self.pacing.rounds_ahead(recorder.rounds, recorder.tick),
            self._end_round - recorder.rounds,
        )
        self._order(count, run.symbols, rehearsal=False)
        self._unordered_round = max(self._unordered_round, recorder.rounds + count)
        await self._follow(self._record)

    def _order(self, count: int, symbols: int, rehearsal: bool) -> None:
        network, registry, recorder = self._network, self._registry, self._recorder
        online, faults = registry.online_groups(), resolve(recorder.scenario).faults
        first_turn, self._turn = self._turn + 1, self._turn + count
        self._collectors = {
            turn: Collector(self._settings, registry.groups, online)
            for turn in range(first_turn, self._turn + 1)
        }
        playing = set(online)
        played = self._playing
        self._playing = [s for s in registry.seats if s.is_hub or s.process.group in playing]
        for seat in set(played).difference(self._playing):
            network.tell(seat, "rest", first_turn, recorder.tick, {"round": recorder.rounds})
        body = {
            "round": recorder.rounds,
            "count": count,
            "symbols": symbols,
            "rehearsal": rehearsal,
            "period_ns": 1e9 * self.pacing.period_s,
            "batch_slots": self.pacing.batch_slots(),
        }
        for seat in self._playing:
            own = news(registry, seat, faults, network.changes, self._direct)
            own["online"] = online if seat.is_hub else ()
            network.tell(seat, "round", first_turn, recorder.tick, body | own)
        network.watch.progressed_s = time.monotonic()

    async def _follow(self, is_done: Callable[[], bool]) -> None:
        """Until the rounds under way are done, or given up."""

        def has_ended() -> bool:
            if not self._collectors or is_done():
                return True
            if self._network.watch.is_stalled():
                self._break_stall()
            return not self._collectors

        await self._network.until(has_ended)

    def _take_records(self, seat: Seat, message: Message) -> None:
        if collector := self._collectors.get(message.turn):
            collector.take(seat, message)

    def _record(self) -> bool:
        recorder, registry = self._recorder, self._registry
        for turn, collector in list(self._collectors.items()):
            collector.pass_on(recorder)
            if not collector.is_complete:
                return False
            reports = dict(sorted(collector.reports.items()))
            clocks = {
                address: occupant.hello.clock if "timing" in report else None
                for address, report in reports.items()
                if (occupant := registry.by_address[address].occupant)
            }
            wall = self.figures.add_round(recorder.rounds, reports, clocks)
            recorder.finish_round(registry.groups, reports, wall)
            if wall["late_slots"]:
                self._judge_pace(collector)
            self._stalls = 0
            del self._collectors[turn]
        return True

    def _judge_pace(self, collector: Collector) -> None:
        loop = collector.reports[CONTROLLER, 0]["timing"]["histograms"]["loop"]
        if warning := self.pacing.learn(Histogram().merge(loop)):
            self._recorder.notice(warning)

    def _give_up_rounds(self, lost: Seat | None) -> None:
        """They are played again from their start, without whoever was lost."""
        if lost is None or lost in self._playing:
            self._collectors = {}
            self._recorder.discard_round()
            if self._memory:
                self._memory.give_up_turns_before(self._turn + 1)

    def _fail(self, text: str, round_index: int | None) -> None:
        """The rounds of a batch before the failing one are played again, so that they are kept."""
        if round_index is None or round_index <= self._recorder.rounds:
            raise RunError(text)
        if round_index < self._end_round:
            self._end_round, self._failure = round_index, text
            self._give_up_rounds(None)

    def _break_stall(self) -> None:
        self._stalls += 1
        if self._stalls > 1:
            raise RunError(
                f"round {self._recorder.rounds} stalled twice, though every node is alive; "
                "if one of them is your own, check its messages against the wire specification"
            )
        self._direct = False
        self._network.notice_once(
            "a message between two nodes went astray, so the round is played again, "
            "and from now on the coordinator relays their messages"
        )
        self._give_up_rounds(None)
