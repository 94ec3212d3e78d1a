"""Write the table "What works together" of docs/scenario.md from the rules in the code."""

from __future__ import annotations

import re
from pathlib import Path

from wncs.emulator.scenario.rules.combinations import NOT_SCALAR, RULES, Conflict

PAGE = Path(__file__).parents[1] / "docs" / "scenario.md"
HEAD = "| each of these | is refused with each of these |\n|---|---|\n"
_CODE = re.compile(r'\w+ = (?:"[^"]*"|false)|\w+[._][\w.]+|\b(?:slots|law|control|[bqrk])\b')


def _cell(words: tuple[str, ...]) -> str:
    """Choices of one key are joined, as in design = "coded" or "adaptive"."""
    choices: dict[str, list[str]] = {}
    for each in words:
        choices.setdefault(each.partition(" = ")[0], []).append(each)
    return "; ".join(
        _CODE.sub(r"`\g<0>`", first) + "".join(f", `{o.partition(' = ')[2]}`" for o in others)
        for first, *others in choices.values()
    )


def table() -> str:
    """A row for each conflict. Those with the same left side share one."""
    rows: dict[tuple[str, ...], tuple[str, ...]] = {}
    for rule in RULES:
        if isinstance(rule, Conflict) and rule.key:
            these, those = (tuple(c.words for c in side) for side in (rule.these, rule.those))
            if rule.those == NOT_SCALAR:
                those = ("any plant but a scalar plant",)
            rows[these] = rows.get(these, ()) + those
    return HEAD + "".join(f"| {_cell(these)} | {_cell(those)} |\n" for these, those in rows.items())


def updated(page: str) -> str:
    before, _, rest = page.partition(HEAD)
    return before + table() + rest[rest.index("\n\n") + 1 :]


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
