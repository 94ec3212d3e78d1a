"""What `wncs host` prints."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from rich.console import Console

from wncs.emulator.results.events import Compiling, Event
from wncs.emulator.support.wording import COMPILING, microseconds, percent, quantity
from wncs.emulator.terminal.console import err, is_live
from wncs.emulator.terminal.page import Page

if TYPE_CHECKING:
    from wncs.emulator.checks.host.check import HostReport
    from wncs.emulator.checks.host.trials import Trial
    from wncs.emulator.results.recorder import Watcher

_HEADINGS = ("loop", "sample time", "slots", "on time", "late in a row", "median", "worst", "")


@contextlib.contextmanager
def showing_steps() -> Iterator[tuple[Callable[[str], None], Watcher]]:
    """Yield a function that names the step under way, and a watcher of the runs.

    The line is redrawn only between steps, since drawing it would disturb what is measured.
    """
    from rich.live import Live

    with Live(console=err(), transient=True, auto_refresh=False, redirect_stdout=False) as live:

        def announce(text: str) -> None:
            if is_live(err()):
                live.update(text, refresh=True)

        def watch(events: Sequence[Event]) -> None:
            if isinstance(events[0], Compiling):
                err().print(COMPILING)

        yield announce, watch


def print_host_report(console: Console, report: HostReport) -> None:
    page, own = Page(console), report.scenario
    page.line(
        f"This host {'holds' if report.holds else 'does not hold'} the scenario in real time, at "
        f"{quantity(report.sample_time_s, 's')} on {report.engine}.",
        "bold green" if report.holds else "bold red",
    )
    page.line()
    for name, fact in report.host.phrases().items():
        page.items(name, [fact])
    page.line()
    rows = [_row("scenario", each) for each in (own, *report.other_sample_times)]
    page.table([_HEADINGS, _row("bare", report.bare_loop), *rows], {0, 7})
    page.line(f"A loop holds if at most {100 * report.max_late_ratio:g}% of slots are late.", "dim")
    if own.sample_time_s < report.sample_time_s * (1 - 1e-9):
        page.line("A shorter sample time than the scenario's was played, to save time.", "dim")
    page.line()
    page.items("failed", own.failed_limits)
    shortest = f"{quantity(report.shortest_sample_time_s, 's')} is the shortest sample time that"
    page.items("shortest", [f"{shortest if report.shortest_sample_time_s else 'none'} held"])
    page.items("to change", report.advice)


def _row(name: str, trial: Trial) -> tuple[str, ...]:
    return (
        name,
        quantity(trial.sample_time_s, "s"),
        f"{trial.slots:,}",
        percent(trial.on_time_ratio),
        f"{trial.longest_late_run:,}",
        microseconds(trial.median_loop_us),
        microseconds(trial.worst_loop_us),
        "holds" if trial.holds else "fails",
    )
