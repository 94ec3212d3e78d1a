"""The schedule and the timing figures, on a clock that the tests move."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest

from wncs.emulator.runtime.symbol_loop import play_slots
from wncs.emulator.runtime.uncompiled import PythonViews
from wncs.emulator.timing import slot_figures
from wncs.emulator.timing.figures import NodeTimes, TimingFigures
from wncs.emulator.timing.histogram import Histogram
from wncs.emulator.timing.late_runs import LateRuns
from wncs.emulator.timing.stopwatch import SlotTimes, Stopwatch
from wncs.protocol.frames import Sent
from wncs.protocol.kernels.records import Records
from wncs.protocol.wire import ROLES

PERIOD_NS, AIRTIME, SYMBOLS = 4000, 178, 100
STEP_NS = dict(zip(ROLES, (100, 100, 100, 700), strict=True))
START_NS = 1_000_000


class Host:
    """Plays all four roles through the real symbol loop, in made-up time."""

    def __init__(self, stalls_ns=(), handshakes_ns=(), block=SYMBOLS, loses_late_slots=False):
        """`stalls_ns` is by tick and `handshakes_ns` by round."""
        self.time_ns, self.began_ns, self.lost_ticks, self.walls = START_NS, {}, [], []
        self.ended_ns = {}
        self._stalls_ns, self._handshakes_ns, self._block = (
            dict(stalls_ns),
            dict(handshakes_ns),
            block,
        )
        self._sent = Records(Sent, 1)
        self._stopwatch, self.figures = Stopwatch(self.now_ns, loses_late_slots), TimingFigures()

    def now_ns(self):
        return self.time_ns

    def wait_until(self, deadline_ns, tick):
        self.time_ns = max(self.time_ns, deadline_ns)
        return self.time_ns

    def send(self, hop, tick):
        pass

    receive = send

    def _role(self, role):
        def step(t, tick):
            if role == "controller":
                self.began_ns[tick] = self.time_ns
                self._sent.records[0].is_sent = 1
            if role == "channel" and not self._sent.records[0].is_sent:
                self.lost_ticks.append(tick)
            self.time_ns += STEP_NS[role] + self._stalls_ns.get(tick, 0) * (role == "plant")
            self.ended_ns[tick] = self.time_ns

        return SimpleNamespace(step=step)

    def play(self, rounds, plant_clock="here", idle_slots=0, period_ns=PERIOD_NS):
        for number in range(rounds):
            self._stopwatch.open_round(period_ns)
            self.time_ns += self._handshakes_ns.get(number, 200_000)
            self._stopwatch.end_handshake()
            for first in range(-idle_slots, SYMBOLS, self._block):
                lost, tick = np.zeros(self._block, bool), first_tick(number) + first
                own = SimpleNamespace(lost=lost, sent=self._sent.for_block)
                clock = PythonViews().of(self._stopwatch.prepare_block(first, self._block, own))
                roles = [self._role(role) for role in ROLES]
                play_slots(self, *roles, clock, tick, 0, self._block, first == -idle_slots)
                if first >= 0:
                    self.figures.add_block(self._stopwatch.slot_times(tick))
            times = self._stopwatch.round_times()
            nodes = {
                (role, 0): NodeTimes(role, plant_clock if role == "plant" else "here", times)
                for role in ROLES
            }
            self.walls.append(self.figures.add_round(number, nodes))
        return self.figures.summary()

    @property
    def late_slots(self):
        return [wall.late_slots for wall in self.walls]


def first_tick(number):
    return AIRTIME + number * (AIRTIME + SYMBOLS)


def test_quantiles_are_within_a_percent_of_numpys():
    durations_ns = np.random.default_rng(1).lognormal(10, 1.5, 200_000)
    histogram = Histogram()
    for part in np.split(durations_ns, [50, 3000, 100_000, 199_990]):
        (histogram.add if len(part) > 50 else histogram.add_few)(part.tolist())
    expected_us = np.quantile(durations_ns, [0.5, 0.99, 0.999, 1]) / 1e3
    assert list(histogram.figures_us().values()) == pytest.approx(expected_us, rel=0.01)
    assert sum(count for _, count in histogram.bars_us()) == len(durations_ns)


@pytest.mark.parametrize("block", [SYMBOLS, 4])
def test_every_slot_of_every_round_begins_exactly_when_its_tick_is_due(block):
    host = Host(block=block)
    summary = host.play(3)
    ticks = [first_tick(number) + slot for number in range(3) for slot in range(SYMBOLS)]
    assert host.began_ns == {tick: START_NS + tick * PERIOD_NS for tick in ticks}
    assert (host.late_slots, summary["longest_pause_us"]) == ([0, 0, 0], 0)
    wall_s = sum(wall.payload_wall_s + wall.gap_wall_s for wall in host.walls)
    assert wall_s == pytest.approx(3 * (AIRTIME + SYMBOLS) * PERIOD_NS / 1e9)


def test_a_slow_first_handshake_only_puts_the_start_off():
    host = Host(handshakes_ns={0: 50_000_000})
    host.play(2)
    assert host.began_ns[first_tick(0)] == START_NS + 50_000_000
    assert host.late_slots == [0, 0]


@pytest.mark.parametrize("block", [SYMBOLS, 4])
def test_a_stall_counts_against_every_slot_that_it_makes_late(block):
    """Each loop after the stall gains 3 µs on the schedule, so they are late by 27, 24 … 3 µs."""
    host = Host(stalls_ns={first_tick(0) + 10: 30_000}, block=block)
    summary = host.play(1)
    assert (host.late_slots, summary["longest_late_run"]) == ([9], 9)
    assert (summary["lateness_us"]["worst"], summary["longest_pause_us"]) == (27, 30)


STALL_NS = 1_000_000_007
EDGES = {
    "within a block": (1, 41),
    "first of a block": (1, 40),
    "last of a block": (1, 39),
    "first of a round": (1, 0),
    "last of a round": (0, SYMBOLS - 1),
    "last of the run": (2, SYMBOLS - 1),
}


@pytest.fixture(params=[(1, 8192), (20, 8192), (20, 30), (20, 110), (SYMBOLS, 30)], ids=str)
def block(request, monkeypatch):
    """With few slots waiting, the figures are also brought up to date within rounds."""
    block, most_waiting = request.param
    monkeypatch.setattr(slot_figures, "_MOST_WAITING_SLOTS", most_waiting)
    return block


@pytest.mark.parametrize(("round", "slot"), EDGES.values(), ids=EDGES)
def test_every_figure_shows_a_stall_wherever_it_falls(round, slot, block):
    """The run never catches up, so every slot from the stall on is late."""
    host = Host(stalls_ns={first_tick(round) + slot: STALL_NS}, block=block)
    summary, late = host.play(3), (3 - round) * SYMBOLS - slot
    worst_ns = {
        name: 1e3 * summary[f"{name}_us"]["worst"] for name in ("loop", "lateness", "jitter")
    }
    expected_ns = {"loop": STALL_NS + 1000, "lateness": STALL_NS - 3000, "jitter": STALL_NS}
    assert worst_ns == pytest.approx(expected_ns, abs=0.5)
    assert summary["longest_pause_us"] == STALL_NS / 1e3
    assert (sum(host.late_slots), summary["longest_late_run"]) == (late, late)
    assert host.walls[round].worst_loop_us == summary["loop_us"]["worst"]
    assert host.walls[round].worst_lateness_us == summary["lateness_us"]["worst"]
    assert sum(count for _, count in summary["histograms"]["loop_us"]) == 3 * SYMBOLS


def test_a_stall_in_a_handshake_is_jitter_and_no_loop_time(block):
    """The handshake has 715 µs from the last loop's end."""
    summary = Host(handshakes_ns={2: STALL_NS}, block=block).play(3)
    over_us = pytest.approx(STALL_NS / 1e3 - 715)
    assert (summary["jitter_us"]["worst"], summary["longest_pause_us"]) == (over_us, over_us)
    assert summary["handshake_us"]["worst"] == summary["gap_us"]["worst"] == STALL_NS / 1e3
    assert (summary["loop_us"]["worst"], summary["longest_late_run"]) == (1, SYMBOLS)


def test_with_no_stall_there_is_no_jitter_at_any_edge(block):
    assert Host(block=block).play(3)["jitter_us"]["worst"] == 0


def test_the_quantiles_of_jitter_are_those_of_every_interval(block):
    stalls_ns = enumerate(np.random.default_rng(3).lognormal(7, 1, first_tick(3)).astype(int))
    host = Host(stalls_ns, block=block)
    jitter_us = host.play(3)["jitter_us"]
    ticks, ended_ns = np.transpose(list(host.ended_ns.items()))
    expected_ns = np.abs(np.diff(ended_ns) - PERIOD_NS * np.diff(ticks))
    expected_us = np.quantile(expected_ns, [0.5, 0.99, 0.999, 1], method="inverted_cdf") / 1e3
    assert list(jitter_us.values()) == pytest.approx(expected_us, rel=0.01)


@pytest.mark.parametrize("slot", [20, 39, 40, 60])
def test_unpaced_jitter_has_the_edges_of_blocks_but_not_the_handshakes(slot, block):
    host = Host(stalls_ns={first_tick(1) + slot: 7000}, block=block)
    summary = host.play(3, period_ns=0)
    assert (summary["jitter_us"]["worst"], summary["gap_us"]["worst"]) == (7, 200)
    assert (summary["longest_pause_us"], summary["longest_late_run"]) == (None, None)


@pytest.mark.parametrize("is_discarded", [True, False])
def test_a_round_that_does_not_finish_is_in_no_figure(is_discarded, block):
    host = Host(block=block)
    finished = host.play(2)
    readings_ns = START_NS + STALL_NS * np.arange(400).reshape(2, -1)
    for _ in range(2):
        host.figures.add_block(SlotTimes(first_tick(2), PERIOD_NS, START_NS, readings_ns.tobytes()))
    if is_discarded:
        host.figures.discard_round()
    assert host.figures.summary() == finished


def test_late_runs_join_as_if_the_stretches_had_been_one():
    for is_late in itertools.product([False, True], repeat=7):
        longest = max(
            (len(list(run)) for late, run in itertools.groupby(is_late) if late), default=0
        )
        whole = LateRuns.of(np.array(is_late))
        assert whole.longest == longest
        first, second, third = map(LateRuns.of, np.split(np.array(is_late), [2, 4]))
        assert LateRuns().then(first).then(second).then(third) == whole


def test_the_schedule_does_not_restart_after_a_handshake_that_overruns():
    """It has 715 µs from the last loop's end. It is 450 µs over, and a round catches up 300."""
    host = Host(handshakes_ns={1: 1_165_000, 2: 712_000})
    summary = host.play(4)
    assert host.late_slots == [0, SYMBOLS, 49, 0]
    assert (summary["longest_late_run"], summary["longest_pause_us"]) == (SYMBOLS + 49, 450)
    assert host.began_ns[first_tick(3)] == START_NS + first_tick(3) * PERIOD_NS


@pytest.mark.parametrize("loses", [False, True])
def test_a_slot_is_lost_only_if_it_is_over_before_it_can_be_sent(loses):
    stalled = first_tick(0) + 10
    host = Host(stalls_ns={stalled: 30_000}, loses_late_slots=loses)
    host.play(1)
    assert host.lost_ticks == list(range(stalled + 1, stalled + 9)) * loses


@pytest.mark.parametrize(("beyond_ns", "lost"), [(0, 0), (1, 1)])
def test_the_deadline_for_sending_is_the_end_of_the_slot_itself(beyond_ns, lost):
    """After the stall, the next slot's commands are ready just as that slot ends."""
    stall_ns = 2 * PERIOD_NS - sum(STEP_NS.values()) - STEP_NS["controller"] + beyond_ns
    host = Host(stalls_ns={first_tick(0) + 10: stall_ns}, loses_late_slots=True)
    host.play(1)
    assert host.lost_ticks == [first_tick(0) + 11] * lost


def test_late_slots_in_a_row_are_counted_on_after_the_figures_were_brought_up_to_date():
    host = Host(handshakes_ns={1: 1_165_000, 2: 712_000})
    add_block = host.figures.add_block
    host.figures.add_block = lambda times: (add_block(times), host.figures.summary())
    assert host.play(4)["longest_late_run"] == SYMBOLS + 49


def test_idle_slots_keep_to_the_schedule_once_the_first_payload_has_started_it():
    host = Host(block=4)
    host.play(2, idle_slots=8)
    assert host.began_ns[first_tick(0) - 8] == START_NS + 200_000
    for tick in range(first_tick(1) - 8, first_tick(1)):
        assert host.began_ns[tick] == START_NS + tick * PERIOD_NS


def test_an_idle_slot_is_never_lost():
    host = Host(handshakes_ns={1: 1_165_000}, block=4, loses_late_slots=True)
    host.play(2, idle_slots=8)
    assert host.lost_ticks == list(range(first_tick(1), first_tick(1) + SYMBOLS))


@pytest.mark.parametrize(("plant_clock", "has_shares"), [("here", True), ("there", False)])
def test_no_figure_subtracts_one_hosts_clock_from_anothers(plant_clock, has_shares):
    host = Host()
    summary = host.play(1, plant_clock)
    assert summary["loop_us"]["median"] == pytest.approx(1, rel=0.01)
    if has_shares:
        assert list(summary["hop_shares"].values()) == pytest.approx([0.1, 0.1, 0.1, 0.7], rel=0.02)
    else:
        assert summary["hop_shares"] is None
        assert not any("→" in span["name"] for span in host.figures.timeline.entries())
