"""The opening of the page: a run's verdict in plain words."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

from wncs.emulator.report.analysis import Analysis
from wncs.emulator.report.markup import Markup, tag
from wncs.emulator.report.phrases import duration, length, shortened
from wncs.emulator.report.verdict import sentences
from wncs.emulator.results.judge.findings import Grade
from wncs.emulator.support.wording import counted, listed, percent, quantity

_MOST_CARDS = 8
_MOST_LINES = 12


def headline(run: Analysis) -> str:
    names = run.result.plant_names
    if not run.result.rounds:
        return "No round finished, so no plant can be judged."
    failed = [n for n, each in zip(names, run.verdicts, strict=True) if each.grade is Grade.FAILED]
    strained = sum(verdict.grade is Grade.STRAINED for verdict in run.verdicts)
    held = len(names) - len(failed)
    if len(names) == 1:
        return f"{names[0]} {run.verdicts[0].grade.words}."
    if not held:
        return "Neither plant held." if len(names) == 2 else f"None of {len(names):,} plants held."
    trouble = f", {strained:,} with trouble" if strained else ""
    if not failed:
        return f"{'Both' if held == 2 else f'All {held:,}'} plants held{trouble}."
    short = len(failed) <= 2 and sum(map(len, failed)) <= 40
    failed_text = listed(failed) if short else f"{len(failed):,}"
    return f"{held:,} of {len(names):,} plants held{trouble}; {failed_text} did not."


def verdict_section(run: Analysis, label: str | None) -> Markup:
    """Build the section. In a comparison, `label` is "A" or "B"."""
    summary = run.summary
    heading = tag("h2" if label else "h1", headline(run))
    finished = counted(run.result.rounds, "round")
    if run.result.rounds < summary.planned_rounds:
        finished = f"{run.result.rounds:,} of {counted(summary.planned_rounds, 'round')}"
    outline = (
        f"{finished} of {length(summary.symbols, run.slot_s)}",
        *([f"a slot every {duration(1, run.slot_s)}"] if run.slot_s else []),
        f"{quantity(summary.timing.emulated_seconds, 's')} of emulated time",
        f"{summary.engine} engine",
        f"seed {summary.seed}",
        summary.status,
    )
    return tag(
        "section.verdict",
        tag("p.eyebrow", f"Run {label} · " if label else "Verdict · ", tag("bdi", run.title)),
        heading,
        tag("p.outline", " · ".join(outline)),
        _alerts(run),
        tag("div.cards", _cards(run)) if run.result.rounds else None,
        tag("div.lists", _lists(run)),
    )


def _alerts(run: Analysis) -> Iterator[Markup]:
    summary, lost = run.summary, run.event_index.lost_nodes
    if summary.status in ("failed", "interrupted"):
        what = "broke" if summary.status == "failed" else "was interrupted"
        opening = f"The run {what} after {counted(run.result.rounds, 'finished round')}. "
        yield tag("p.alert.failed", tag("strong", opening), shortened(summary.error or "", 2000))
    for node in lost[:3]:
        plants = f" of {listed(node.plants)}" if node.role in ("actuator", "plant") else ""
        opening = f"The {node.role} node{plants} was lost in round {node.round}: "
        yield tag("p.alert.strained", tag("strong", opening), shortened(node.cause))
    if len(lost) > 3:
        yield tag("p.alert.strained", f"Nodes were lost {len(lost):,} times in all.")
    if run.trace_problem:
        yield tag("p.alert.strained", tag("strong", "The trace is unreadable. "), run.trace_problem)
    if missed := sum(not each.passed for each in summary.expectations):
        text = f"{missed:,} of {counted(len(summary.expectations), 'expectation')} failed."
        yield tag("p.alert.failed", tag("strong", text))
    on_time, settings = summary.timing.on_time_ratio, run.result._settings
    if lost_slots := run.event_index.history.lost_slots:
        share = percent(lost_slots / (summary.rounds * summary.symbols))
        opening = f"{share} of slots were lost for being late. "
        text = "The plants got no commands in them, which changes the results."
        yield tag("p.alert.strained", tag("strong", opening), text)
    elif on_time is not None and on_time < 0.9:
        text = "That is the host's lateness, and changes no result"
        if settings and any(plant.external for plant in settings.plants):
            text += ", unless an external plant moves in real time"
        opening = f"{percent(1 - on_time)} of slots were late by the wall clock. "
        yield tag("p.alert.strained", tag("strong", opening), f"{text}.")


def _cards(run: Analysis) -> Iterator[Markup]:
    """A card for each plant, or for each group of plants that fared alike."""
    groups = defaultdict(list)
    for index in run.worst_first:
        verdict = run.verdicts[index]
        alike = verdict.labels if len(run.verdicts) > _MOST_CARDS else index
        groups[verdict.grade, alike].append(index)
    chosen = list(groups.values())
    if len(chosen) > _MOST_CARDS:
        chosen.sort(key=lambda group: (-run.verdicts[group[0]].grade, -len(group)))
    elif len(run.verdicts) <= _MOST_CARDS:
        chosen.sort(key=lambda group: (-run.verdicts[group[0]].grade, group[0]))
    for group in chosen[:_MOST_CARDS]:
        yield _card(run, group)
    rest = Counter(run.verdicts[i].grade for group in chosen[_MOST_CARDS:] for i in group)
    if rest:
        counts = "; ".join(f"{count:,} {grade.words}" for grade, count in rest.items())
        yield tag("article.card", tag("h3", "The other plants"), tag("p", f"{counts}."))


def _card(run: Analysis, group: Sequence[int]) -> Markup:
    verdict = run.verdicts[group[0]]
    names = [run.summary.plants[index].name for index in group]
    title = names[0] if len(names) == 1 else counted(len(names), "plant")
    example = None
    if len(names) > 1:
        example = tag("p.members", f"{listed(names)}. For ", tag("bdi", names[0]), ":")
    return tag(
        f"article.card.{verdict.grade.name.lower()}",
        tag("h3", tag("bdi", title), " ", tag("span.badge", verdict.grade.words)),
        tag("p.causes", " · ".join(verdict.labels)) if verdict.labels else None,
        example,
        tag("ul", (tag("li", text) for text in sentences(run, group[0]))),
    )


def _lists(run: Analysis) -> Iterator[Markup]:
    summary = run.summary
    expectations = sorted(summary.expectations, key=lambda each: bool(each.passed))
    faults = sorted(summary.faults, key=lambda fault: bool(fault.fired))
    lists = {
        "Expectations": [
            _line("held", "met", each.text) if each.passed else _line("failed", "failed", each.text)
            for each in expectations
        ],
        "Faults": [
            _line("fault", counted(fault.fired, "firing"), f"{fault.name} ({fault.kind})")
            if fault.fired
            else _line("strained", "never fired", f"{fault.name} ({fault.kind})")
            for fault in faults
        ],
        "Warnings": [tag("li", shortened(text, 600)) for text in summary.warnings],
    }
    for title, lines in lists.items():
        if len(lines) > _MOST_LINES:
            lines[_MOST_LINES:] = [
                tag("li", f"and {len(lines) - _MOST_LINES:,} more in summary.json")
            ]
        if lines:
            yield tag("div", tag("h3", title), tag("ul", lines))


def _line(tone: str, badge: str, text: str) -> Markup:
    return tag(f"li.{tone}", tag("span.badge", badge), " ", tag("span", shortened(text, 600)))
