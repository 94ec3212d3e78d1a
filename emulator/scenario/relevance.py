"""Keys that have an effect only under some choice of another key."""

from __future__ import annotations

from typing import NamedTuple

from wncs.emulator.scenario.problems import Problems, either
from wncs.emulator.scenario.tables import TRACE_KEYS, Table, Tables
from wncs.protocol.choices import Design, FadingModel, HeaderLink, Knowledge, Quantiser


class Rule(NamedTuple):
    """`table.key` has an effect only if `switch_table.switch` is one of `choices`."""

    table: str
    key: str
    switch_table: str
    switch: str
    choices: tuple[str, ...]
    required: bool = False
    replaced_by: str | None = None  # a key with which it is no longer required


def _fadings_but(left_out: FadingModel) -> tuple[str, ...]:
    return tuple(fading for fading in FadingModel if fading is not left_out)


_SELECTING_DESIGNS = (Design.OPTIMAL, Design.FIXED_G, Design.FIXED_K, Design.ADAPTIVE)
_DESIGN = ("controller", "design")
_FADING = ("channel", "fading")
RULES = (
    Rule("controller", "g", *_DESIGN, (Design.FIXED_G,), required=True),
    Rule("controller", "k", *_DESIGN, (Design.FIXED_K,), required=True),
    Rule("controller", "code", *_DESIGN, (Design.CODED,)),
    Rule("controller", "modulation", *_DESIGN, (Design.CODED,)),
    Rule("controller", "quantiser", *_DESIGN, (Design.CODED, Design.ADAPTIVE)),
    Rule("controller", "margin", *_DESIGN, _SELECTING_DESIGNS),
    Rule("controller", "selection", *_DESIGN, _SELECTING_DESIGNS),
    Rule("plants", "k", *_DESIGN, (Design.MANUAL,), required=True, replaced_by="control"),
    Rule("plants", "g", *_DESIGN, (Design.MANUAL,), required=True),
    Rule("plants", "quantiser_range", *_DESIGN, (Design.CODED, Design.ADAPTIVE)),
    Rule("plants", "quantiser_range", "controller", "quantiser", (Quantiser.UNIFORM,)),
    Rule("plants", "power_gain", *_FADING, _fadings_but(FadingModel.TRACE)),
    Rule("channel", "k_factor", *_FADING, (FadingModel.RICIAN,), required=True),
    Rule("channel", "doppler", *_FADING, (FadingModel.RAYLEIGH, FadingModel.RICIAN)),
    Rule(
        "channel",
        "antennas",
        *_FADING,
        (FadingModel.STATIC, FadingModel.RAYLEIGH, FadingModel.RICIAN),
    ),
    Rule("channel", "pilots", *_FADING, _fadings_but(FadingModel.FAST)),
    Rule("channel", "knowledge", *_FADING, (FadingModel.FAST,)),
    Rule("channel", "sign_error", *_FADING, (FadingModel.FAST,)),
    Rule("channel", "sign_error", "channel", "knowledge", (Knowledge.SIGN,)),
    Rule("channel", "trace", *_FADING, (FadingModel.TRACE,), required=True),
    *(Rule("channel", key, *_FADING, (FadingModel.TRACE,)) for key in TRACE_KEYS),
    Rule("header", "max_repetition", "header", "link", (HeaderLink.RADIO,)),
    Rule("header", "repetition", "header", "link", (HeaderLink.RADIO,)),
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
                if rule.replaced_by and getattr(entry, rule.replaced_by) is not None:
                    continue
                text = f'{rule.switch} = "{chosen}" needs this; add it'
            else:
                continue
            problems.add(f"{label}.{rule.key}", text, switch, f"{label}.{rule.key}")
