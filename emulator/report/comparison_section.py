"""The opening of a page about two runs."""

from __future__ import annotations

from collections.abc import Iterator

from wncs.emulator.report.changed_settings import Change
from wncs.emulator.report.comparison import Comparison, FirstDifference
from wncs.emulator.report.markup import Markup, facts, table, tag
from wncs.emulator.report.phrases import at_moment, duration, length
from wncs.emulator.report.timing_section import timing_side_by_side
from wncs.emulator.support.wording import ABSENT, counted, number

_MOST_ROWS = 12


def comparison_headline(comparison: Comparison) -> str:
    if difference := comparison.difference:
        if difference.symbol is None:
            return f"The runs part in round {difference.round}."
        when = at_moment(difference.round, difference.symbol, comparison.slot_s, "at")
        return f"The runs part {when}."
    if not comparison.shared:
        return "The runs have no plant in common."
    if not comparison.rounds:
        return "The runs have no finished round in common."
    if not comparison.mismatches:
        if all(change.setting == "run.trace" for change in comparison.changes):
            return "The runs are identical."
        compared = "traces" if comparison.by_symbol else "results"
        return f"The {compared} are equal, and the settings differ."
    if not comparison.by_symbol and comparison.a.summary.symbols != comparison.b.summary.symbols:
        return "The runs differ in the length of a round."
    return "The runs agree wherever they overlap, but differ in extent."


def comparison_section(comparison: Comparison) -> Markup:
    a, b = comparison.a, comparison.b
    return tag(
        "section.verdict.comparison",
        tag("p.eyebrow", "Comparison · A: ", tag("bdi", a.title), " · B: ", tag("bdi", b.title)),
        tag("h1", comparison_headline(comparison)),
        _difference_facts(comparison.difference) if comparison.difference else None,
        (tag("p", text) for text in _remarks(comparison)),
        tag("div.lists", _settings(comparison), _costs(comparison)),
        timing_side_by_side(a, b),
    )


def _difference_facts(difference: FirstDifference) -> Markup | None:
    if difference.values is None:
        return None
    return facts(
        [
            ("Plant", tag("bdi", difference.plant)),
            ("Signal", difference.signal),
            ("In run A", difference.values[0]),
            ("In run B", difference.values[1]),
        ]
    )


def _remarks(comparison: Comparison) -> Iterator[str]:
    yield from comparison.mismatches
    if not (comparison.shared and comparison.rounds):
        return
    a, b = comparison.a, comparison.b
    if (a_s := a.summary.sample_time_s) != (b_s := b.summary.sample_time_s):
        drawn = "at its own times" if a.slot_s and b.slot_s else "symbol for symbol too"
        yield (
            f"A slot lasts {duration(1, a_s)} in run A and {duration(1, b_s)} in run B."
            f" They are compared symbol for symbol, and each is drawn {drawn}."
        )
    if not comparison.by_symbol:
        yield (
            "Without a trace of both runs, only whole rounds can be compared."
            " Run them with run.trace = true to find the symbol."
        )
    elif not comparison.difference:
        count = comparison.rounds * comparison.symbols
        plants = counted(len(comparison.shared), "plant")
        yield f"Every signal of {plants} is equal over {length(count, comparison.slot_s)}."


def _settings(comparison: Comparison) -> Markup | None:
    rows = list(comparison.changes)
    engines = [run.summary.engine for run in (comparison.a, comparison.b)]
    if engines[0] != engines[1]:
        rows.insert(0, Change("engine", *engines))
    if not rows:
        return None
    shown = table(("Setting", "A", "B"), rows[:_MOST_ROWS])
    return tag("div.changes", tag("h3", "What was changed"), shown, _more(len(rows)))


def _costs(comparison: Comparison) -> Markup | None:
    """The plants whose verdict or cost moved most."""
    runs, moved = (comparison.a, comparison.b), []
    for name in comparison.shared:
        a, b = (run.summary.plants[run.index_of[name]].cost for run in runs)
        grades = [run.verdicts[run.index_of[name]].grade for run in runs]
        if a != b or grades[0] != grades[1]:
            verdict = " → ".join(grade.words for grade in dict.fromkeys(grades))
            change, size = ABSENT, float("inf")
            if a and b:
                change = f"{b / a - 1:+.1%}" if b < 3 * a else f"× {number(b / a)}"
                size = max(a / b, b / a)
            row = (tag("bdi", name), number(a), number(b), change, verdict)
            moved.append((grades[0] != grades[1], size, row))
    if not moved:
        return None
    moved.sort(key=lambda entry: entry[:2], reverse=True)
    heads = ("Plant", "Cost in A", "Cost in B", "Change", "Verdict")
    shown = table(heads, (entry[2] for entry in moved[:_MOST_ROWS]))
    return tag("div", tag("h3", "What came of it"), shown, _more(len(moved)))


def _more(count: int) -> Markup | None:
    return tag("p.hint", f"and {count - _MOST_ROWS:,} more") if count > _MOST_ROWS else None
