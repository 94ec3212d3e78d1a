"""Keys that have an effect only under some choice of another key."""

from __future__ import annotations

from typing import NamedTuple

from wncs.emulator.scenario.problems import Problems, either
from wncs.emulator.scenario.tables import FADINGS, TRACE_KEYS, Table, Tables


class Rule(NamedTuple):
    table: str
    key: str
    switch_table: str
    switch: str
    choices: tuple[str, ...]
    required: bool = False


def _all_but(choices: tuple[str, ...], left_out: str) -> tuple[str, ...]:
    return tuple(choice for choice in choices if choice != left_out)


_SELECTING_DESIGNS = ("optimal", "fixed-g", "fixed-k", "adaptive")
_DESIGN = ("controller", "design")
_FADING = ("channel", "fading")
RULES = (
    Rule("controller", "g", *_DESIGN, ("fixed-g",), required=True),
    Rule("controller", "k", *_DESIGN, ("fixed-k",), required=True),
    Rule("controller", "code", *_DESIGN, ("coded",)),
    Rule("controller", "modulation", *_DESIGN, ("coded",)),
    Rule("controller", "quantiser", *_DESIGN, ("coded", "adaptive")),
    Rule("controller", "margin", *_DESIGN, _SELECTING_DESIGNS),
    Rule("controller", "selection", *_DESIGN, _SELECTING_DESIGNS),
    Rule("plants", "k", *_DESIGN, ("manual",), required=True),
    Rule("plants", "g", *_DESIGN, ("manual",), required=True),
    Rule("plants", "quantiser_range", *_DESIGN, ("coded", "adaptive")),
    Rule("plants", "quantiser_range", "controller", "quantiser", ("uniform",)),
    Rule("plants", "power_gain", *_FADING, _all_but(FADINGS, "trace")),
    Rule("channel", "k_factor", *_FADING, ("rician",), required=True),
    Rule("channel", "doppler", *_FADING, ("rayleigh", "rician")),
    Rule("channel", "antennas", *_FADING, ("static", "rayleigh", "rician")),
    Rule("channel", "pilots", *_FADING, _all_but(FADINGS, "fast")),
    Rule("channel", "knowledge", *_FADING, ("fast",)),
    Rule("channel", "sign_error", *_FADING, ("fast",)),
    Rule("channel", "sign_error", "channel", "knowledge", ("sign",)),
    Rule("channel", "trace", *_FADING, ("trace",), required=True),
    *(Rule("channel", key, *_FADING, ("trace",)) for key in TRACE_KEYS),
    Rule("header", "max_repetition", "header", "link", ("radio",)),
    Rule("header", "repetition", "header", "link", ("radio",)),
)


def check_relevance(
    tables: Tables, table: str, entries: list[tuple[str, Table]], problems: Problems
) -> None:
    """Refuse a key that would be ignored, unless it only spells out its default."""
    for rule in RULES:
        if rule.table != table or not entries:
            continue
        switch = f"{rule.switch_table}.{rule.switch}"
        chosen = getattr(getattr(tables, rule.switch_table), rule.switch)
        default = type(entries[0][1]).model_fields[rule.key].default
        for label, entry in entries:
            value = getattr(entry, rule.key)
            if chosen not in rule.choices and value != default:
                fix = f"remove it, or set {switch} to {either(rule.choices)}"
                text = f'this has no effect with {rule.switch} = "{chosen}"; {fix}'
            elif chosen in rule.choices and rule.required and value is None:
                text = f'{rule.switch} = "{chosen}" needs this; add it'
            else:
                continue
            problems.add(f"{label}.{rule.key}", text, switch, f"{label}.{rule.key}")
