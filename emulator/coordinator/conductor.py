"""The course of a networked run: joining, a rehearsal if it is paced, then round after round."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from wncs.emulator.coordinator.collecting import Collector
from wncs.emulator.coordinator.injecting import answer_injection
from wncs.emulator.coordinator.network import Network
from wncs.emulator.coordinator.orders import news
from wncs.emulator.coordinator.roster import Seat
from wncs.emulator.engines.shm_memory import SharedMemory
from wncs.emulator.errors import RunError
from wncs.emulator.options import Options
from wncs.emulator.recording.recorder import Recorder
from wncs.emulator.scenario import resolve
from wncs.emulator.stations.rounds import block_slots
from wncs.emulator.timing.figures import TimingFigures
from wncs.emulator.timing.histogram import Histogram
from wncs.protocol.wire import CONTROLLER, Message

_VALUES_AHEAD = 1 << 21  # what a paced shm run prepares at a time: about 100 MB over its nodes
_MOST_ROUNDS_AHEAD = 256
_REHEARSED_SLOTS = {"zmq": 400, "shm": 8000}
_HEADROOM = 1.5  # over nine loops in ten, so that a stall is soon caught up
_NAMES_SHOWN = 8
_COMPILING = "the compiler, which the first shm run needs"


class Conductor:
    def __init__(
        self, network: Network, recorder: Recorder, options: Options, memory: SharedMemory | None
    ) -> None:
        self._network, self._recorder, self._options = network, recorder, options
        self._roster, self._memory = network.roster, memory
        self._settings = resolve(recorder.scenario)
        self.figures = TimingFigures(self._roster.title)
        self.pace: float | None = None
        self._turn = network.first_turn
        self._unordered_round = 0
        self._collectors: dict[int, Collector] = {}  # by turn, for the rounds under way
        self._playing: list[Seat] = []
        self._direct, self._stalls, self._warned_of_pace = True, 0, False
        network.on_records, network.on_loss = self._take_records, self._give_up_rounds
        network.on_injection = lambda request: answer_injection(
            recorder, request.body, self._unordered_round
        )
        network.kills_lost_nodes = memory is not None  # a frozen one could write to it on waking

    async def conduct(self) -> None:
        with self._network.listening():
            await self._await_nodes()
            self._network.has_begun = True
            while self._options.pace is not None and self.pace is None:
                await self._rehearse()
            while self._recorder.rounds < self._settings.run.rounds:
                await self._play_rounds()

    async def _await_nodes(self) -> None:
        timeout_s = self._recorder.scenario.run.join_timeout_s
        deadline_s, next_word_s = time.monotonic() + timeout_s, 0.0
        address = self._network.switchboard.address

        def all_have_joined() -> bool:
            nonlocal deadline_s, next_word_s
            missing = [seat.title for seat in self._roster.seats if not seat.is_ready]
            now_s = time.monotonic()
            if self._memory and not any(seat.child for seat in self._roster.seats):
                missing, deadline_s = [_COMPILING], now_s + timeout_s
            if missing and now_s > deadline_s:
                more = f" and {len(missing) - _NAMES_SHOWN} more" * (len(missing) > _NAMES_SHOWN)
                how = f"start each with `wncs node ROLE --join {address}`, or " * bool(address)
                raise RunError(
                    f"gave up after {timeout_s:g} s, still missing "
                    f"{', '.join(missing[:_NAMES_SHOWN])}{more}; {how}raise run.join_timeout"
                )
            if missing and now_s > next_word_s:
                next_word_s = now_s + 0.5
                waiting = {"missing": missing, "seconds_left": deadline_s - now_s}
                self._recorder.tell(
                    {"event": "waiting", **waiting, "address": address and str(address)}
                )
            return not missing

        await self._network.until(all_have_joined)

    async def _rehearse(self) -> None:
        """Time some empty slots, to know before the first real one what pace the host can hold."""
        slots = max(20, _REHEARSED_SLOTS[self._options.engine] // len(self._roster.groups))
        self._order(1, slots, rehearsal=True)
        collector = self._collectors[self._turn]
        await self._follow(lambda: collector.is_complete)
        if collector.is_complete:
            loop = _loop_times(collector)
            asked = self._options.pace
            self.pace = float(asked) if asked not in (None, "auto") else self._holdable_pace(loop)
            self._check_pace(loop)

    async def _play_rounds(self) -> None:
        run, recorder = self._settings.run, self._recorder
        count = max(1, min(self._batch_slots() // run.symbols, _MOST_ROUNDS_AHEAD))
        count = min(count if self._plays_ahead else 1, run.rounds - recorder.rounds)
        self._order(count, run.symbols, rehearsal=False)
        self._unordered_round = max(self._unordered_round, recorder.rounds + count)
        await self._follow(self._record)

    def _order(self, count: int, symbols: int, rehearsal: bool) -> None:
        network, roster, recorder = self._network, self._roster, self._recorder
        online, faults = roster.online_groups(), resolve(recorder.scenario).faults
        first_turn, self._turn = self._turn + 1, self._turn + count
        self._collectors = {
            turn: Collector(self._settings, roster.groups, online)
            for turn in range(first_turn, self._turn + 1)
        }
        playing = set(online)
        self._playing = [s for s in roster.seats if s.is_hub or s.process.group in playing]
        body = {
            "round": recorder.rounds,
            "count": count,
            "symbols": symbols,
            "rehearsal": rehearsal,
            "period_ns": 1e9 * self._period_s,
            "batch_slots": self._batch_slots(),
        }
        for seat in self._playing:
            own = news(roster, seat, faults, network.changes, self._direct)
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
        recorder, roster = self._recorder, self._roster
        for turn, collector in list(self._collectors.items()):
            collector.pass_on(recorder)
            if not collector.is_complete:
                return False
            reports = dict(sorted(collector.reports.items()))
            clocks = {
                address: occupant.hello.clock if "timing" in report else None
                for address, report in reports.items()
                if (occupant := roster.by_address[address].occupant)
            }
            wall = self.figures.add_round(recorder.rounds, reports, clocks)
            recorder.finish_round(roster.groups, reports, wall)
            if wall["late_slots"]:
                self._check_pace(_loop_times(collector))
            self._stalls = 0
            del self._collectors[turn]
        return True

    def _give_up_rounds(self, lost: Seat | None) -> None:
        """They are played again from their start, without whoever was lost."""
        if lost is None or lost in self._playing:
            self._collectors = {}
            self._recorder.discard_round()
            if self._memory:
                self._memory.give_up_turns_before(self._turn + 1)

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

    @property
    def _period_s(self) -> float:
        return (self.pace or 0.0) * self._settings.run.symbol_time_s

    @property
    def _plays_ahead(self) -> bool:
        return self._memory is not None and self.pace is not None

    def _batch_slots(self) -> int:
        if not self._plays_ahead:
            return block_slots(self._settings)
        slots = _VALUES_AHEAD // (1 + sum(plant.states for plant in self._settings.plants))
        # Rounds are recorded, and faults injected, only between batches, so keep them short.
        in_a_second = math.ceil(1 / self._period_s)
        return max(32, min(slots, max(in_a_second, self._settings.run.symbols)))

    def _holdable_pace(self, loop: Histogram) -> float:
        pace = max(
            1.0, _HEADROOM * loop.quantile_us(0.9) / (1e6 * self._settings.run.symbol_time_s)
        )
        step = 10.0 ** (math.floor(math.log10(pace)) - 1)
        return round(math.ceil(pace / step) * step, 1)

    def _check_pace(self, loop: Histogram) -> None:
        loop_us, slot_us = loop.quantile_us(0.5), 1e6 * self._period_s
        if loop_us > slot_us and not self._warned_of_pace:
            self._warned_of_pace = True
            faster = ", or try --engine shm" * (self._memory is None)
            self._recorder.notice(
                f"this host cannot hold --pace {self.pace:g}: a loop takes {loop_us:,.1f} µs and a "
                f"slot lasts {slot_us:,.1f} µs, so slots will be late. It can hold "
                f"--pace {self._holdable_pace(loop):g}; use that or --pace auto{faster}"
            )


def _loop_times(collector: Collector) -> Histogram:
    return Histogram().merge(collector.reports[CONTROLLER, 0]["timing"]["histograms"]["loop"])
