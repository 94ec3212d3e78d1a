"""The one table of what works together. scripts/write_rules.py copies it into the manual."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable
from typing import NamedTuple

from wncs.emulator.scenario.problems import Problems
from wncs.emulator.scenario.tables import LISTS, SECTIONS, TRACE_KEYS, URGENCY, Plant, Tables
from wncs.emulator.support.wording import either
from wncs.protocol.choices import LAW_FEATURES, Design, FadingModel, Feature
from wncs.protocol.settings import PlantSettings

MIXING_DESIGNS = (Design.OPTIMAL, Design.FIXED_G, Design.MANUAL)
"""Those that work with zero-forcing."""


class Case(NamedTuple):
    """What a rule looks at. A rule whose key is a plant's is applied to each plant in turn."""

    tables: Tables
    entry: Plant | None = None
    plant: PlantSettings | None = None  # None too if the entry has no valid model

    def value(self, key: str) -> object:
        table, _, name = key.partition(".")
        return getattr(self.entry if table == "plants" else getattr(self.tables, table), name)


class Condition(NamedTuple):
    words: str  # for messages and the manual
    holds: Callable[[Case], object]
    key: str = ""  # if this could not be read, the condition is unknown


class Conflict(NamedTuple):
    """None of `these` works with any of `those`. `text` gives the cause and the fix."""

    key: str  # which the message names; with none, it is only a warning
    these: list[Condition]
    those: list[Condition]
    text: str

    def problem(self, case: Case) -> tuple[str, ...]:
        """The message and the keys on which it relies, or nothing."""
        pairs = ((a, b) for a in self.these if a.holds(case) for b in self.those if b.holds(case))
        for this, that in pairs:
            return self.text.format(this=this.words, that=that.words), this.key, that.key
        return ()


class OnlyFor(NamedTuple):
    """`key` has an effect only if `switch` is one of `choices`. It may spell out its default."""

    key: str
    switch: str
    choices: tuple[str, ...]
    required: bool = False
    replaced_by: str = ""  # a key with which it is no longer required

    def problem(self, case: Case) -> tuple[str, ...]:
        chosen, value = case.value(self.switch), case.value(self.key)
        setting = f'{self.switch.partition(".")[2]} = "{chosen}"'
        if chosen not in self.choices and value != default_of(self.key):
            fix = f"remove it, or set {self.switch} to {either(self.choices)}"
            return f"this has no effect with {setting}; {fix}", self.switch, self.key
        is_missing = self.required and chosen in self.choices and value is None
        if is_missing and not (self.replaced_by and case.value(self.replaced_by)):
            return f"{setting} needs this; add it", self.switch, self.key
        return ()


@functools.cache
def default_of(key: str) -> object:
    table, _, name = key.partition(".")
    return (SECTIONS | LISTS)[table].model_fields[name].default


def _chosen(key: str, *choices: str) -> list[Condition]:
    def one(choice: str) -> Condition:
        words = f'{key.partition(".")[2]} = "{choice}"'
        return Condition(words, lambda case: case.value(key) == choice, key)

    return [*map(one, choices)]


def _given(key: str, words: str = "") -> list[Condition]:
    return [Condition(words or key, lambda case: case.value(key) != default_of(key), key)]


def _plant(words: str, holds: Callable[[PlantSettings], object]) -> list[Condition]:
    return [Condition(words, lambda case: case.plant and holds(case.plant))]


def _has(*features: Feature) -> list[Condition]:
    def one(feature: Feature) -> Condition:
        return Condition(feature, lambda case: case.plant and feature in case.plant.features)

    return [one(feature) for feature in Feature if feature in features]


def _but(choices: Iterable[str], *left_out: str) -> tuple[str, ...]:
    return tuple(choice for choice in choices if choice not in left_out)


_DESIGN, _FADING = "controller.design", "channel.fading"
_SELECTING = _but(Design, "manual", "coded")
_DIGITAL = _chosen(_DESIGN, "coded", "adaptive")
_FAST = _chosen(_FADING, "fast")
_SLOTS = _given("controller.slots")
_NO_SLOTS = [Condition("no slots", lambda c: not c.tables.controller.slots, "controller.slots")]
_GRANTS = _given("controller.scheduler", "a state-aware scheduler")
_GRANT_LOSS = _given("controller.grant_loss")
_SENDERS = _given("controller.antennas", "controller.antennas above 1")
_RECEIVERS = _given("channel.antennas", "channel.antennas above 1")
_MIXING = _chosen("controller.precoding", "zero-forcing", "real-zero-forcing")
_LAW = _given("plants.law", "a law")
_OWN_LINK = _has(Feature.SAMPLE_TIME, Feature.LATE_SYMBOLS)
NOT_SCALAR = _has(*LAW_FEATURES, Feature.STATE_SPACE)
_PREDICT = _chosen("plants.self_control", "predict")
_FUNCTION = _plant("a control function", lambda plant: plant.control_function)
_NOTHING_TO_PREDICT = Condition(
    "neither dead_time nor control",
    lambda c: c.plant and not c.plant.has_own_control and c.value("plants.dead_time") is None,
    "plants.dead_time",
)

_SLOW = 'use a slow fading such as "rayleigh"'
_BLIND = "{this} needs to know the channel, which {that} rules out; "
_SCALARS = "{this} is only for plants with the form of a scalar plant, not for one with {that}; "
_OTHER_DESIGN = "; remove it, or use another design"
_NO_SHARING = "change this plant, or remove slots"
_NO_MODEL = '"predict" needs a linear model'

# fmt: off
RULES: tuple[OnlyFor | Conflict, ...] = (
    # Designs.
    OnlyFor("controller.g", _DESIGN, ("fixed-g",), required=True),
    OnlyFor("controller.k", _DESIGN, ("fixed-k",), required=True),
    OnlyFor("controller.code", _DESIGN, ("coded",)),
    OnlyFor("controller.modulation", _DESIGN, ("coded",)),
    OnlyFor("controller.quantiser", _DESIGN, ("coded", "adaptive")),
    OnlyFor("controller.margin", _DESIGN, _SELECTING),
    OnlyFor("controller.selection", _DESIGN, _SELECTING),
    OnlyFor("plants.k", _DESIGN, ("manual",), required=True, replaced_by="plants.control"),
    OnlyFor("plants.g", _DESIGN, ("manual",), required=True),
    OnlyFor("plants.quantiser_range", _DESIGN, ("coded", "adaptive")),
    OnlyFor("plants.quantiser_range", "controller.quantiser", ("uniform",)),
    Conflict("plants", _chosen(_DESIGN, "fixed-g", "fixed-k", "coded"), NOT_SCALAR,
             _SCALARS + 'use "optimal" or "manual"'),
    Conflict("plants.law", _DIGITAL, _LAW, "{this} makes its own commands" + _OTHER_DESIGN),
    Conflict("plants.late_symbols", _DIGITAL, _has(Feature.LATE_SYMBOLS),
             "{this} cannot decode a late symbol" + _OTHER_DESIGN),
    Conflict("plants.sample_time", _DIGITAL, _has(Feature.SAMPLE_TIME),
             "{this} sends to a plant in every slot" + _OTHER_DESIGN),
    # Fading.
    OnlyFor("plants.power_gain", _FADING, _but(FadingModel, "trace")),
    OnlyFor("channel.k_factor", _FADING, ("rician",), required=True),
    OnlyFor("channel.doppler", _FADING, ("rayleigh", "rician")),
    OnlyFor("channel.antennas", _FADING, ("static", "rayleigh", "rician")),
    OnlyFor("channel.pilots", _FADING, _but(FadingModel, "fast")),
    OnlyFor("channel.knowledge", _FADING, ("fast",)),
    OnlyFor("channel.sign_error", _FADING, ("fast",)),
    OnlyFor("channel.sign_error", "channel.knowledge", ("sign",)),
    OnlyFor("channel.trace", _FADING, ("trace",), required=True),
    *(OnlyFor(f"channel.{key}", _FADING, ("trace",)) for key in TRACE_KEYS),
    Conflict("plants", _FAST, NOT_SCALAR, _SCALARS + _SLOW),
    Conflict(_DESIGN, _chosen(_DESIGN, "coded"), _FAST, _BLIND + 'use "optimal", or a slow fading'),
    # A shared medium.
    Conflict("controller.scheduler", _GRANTS, _NO_SLOTS,
             "this has no effect without slots; add such as slots = 1"),
    Conflict("controller.grant_loss", _GRANT_LOSS, _NO_SLOTS,
             "this has no effect without slots; remove it, or add such as slots = 1"),
    Conflict("controller.slots", _SLOTS, _chosen(_DESIGN, *_but(Design, "optimal")),
             "a scheduler sets the gains itself, so {that} cannot; remove one"),
    Conflict("controller.slots", _SLOTS, _FAST, _BLIND + _SLOW),
    Conflict("plants", _SLOTS, NOT_SCALAR, _SCALARS + _NO_SHARING),
    Conflict("plants", _SLOTS, _LAW + _OWN_LINK + _chosen("plants.self_control", "hold") + _PREDICT,
             "{this} does not work with {that}; " + _NO_SHARING),
    # Antennas.
    Conflict("controller.antennas", _SENDERS, _FAST, _BLIND + _SLOW),
    Conflict("controller.antennas", _SENDERS, _RECEIVERS,
             "only one end may have several antennas; remove this or channel.antennas"),
    Conflict("controller.precoding", _MIXING, _FAST, _BLIND + _SLOW),
    Conflict("controller.precoding", _MIXING, _RECEIVERS,
             "this needs one antenna at each actuator; remove it or channel.antennas"),
    Conflict("controller.precoding", _MIXING, _SLOTS,
             'slots and {this} are two ways to share one channel; remove slots, or use "mrt"'),
    Conflict("controller.precoding", _MIXING, _chosen(_DESIGN, *_but(Design, *MIXING_DESIGNS)),
             '{that} does not work with {this}; use "mrt", '
             "or the optimal, fixed-g or manual design"),
    # The handshake.
    OnlyFor("header.max_repetition", "header.link", ("radio",)),
    OnlyFor("header.repetition", "header.link", ("radio",)),
    Conflict("header.max_repetition", _given("header.max_repetition"), _given("header.repetition"),
             "this has no effect beside repetition; keep one"),
    # A plant's own keys.
    Conflict("plants.law", _LAW, _has(*LAW_FEATURES),
             "a law replaces v = K·x, which a plant with {that} does not use; "
             'write it as control = "file.py:function", which returns u'),
    Conflict("plants.self_control", _PREDICT, _FUNCTION,
             _NO_MODEL + ' of the loop, which {that} lacks; use "zero" or "hold"'),
    Conflict("plants.self_control", _PREDICT, _plant("no model", lambda p: not p.has_model),
             _NO_MODEL + '; add a and b, or use "zero" or "hold"'),
    Conflict("plants.k", _given("plants.k", "a plant's k"), _has(Feature.CONTROL),
             "control computes u, so only g is yours to set; remove k"),
    Conflict("plants.predictor", _given("plants.predictor", "predictor = false"),
             [_NOTHING_TO_PREDICT], "this has no effect without dead_time; remove it"),
    Conflict("plants.memory_size", _given("plants.memory_size", "memory_size"),
             _plant("no control function", lambda p: not p.control_function),
             'this has no effect without control = "file.py:function"; remove it'),
    # Warnings. The first is no error, so that a sweep can compare the schedulers.
    Conflict("", _GRANT_LOSS, _chosen("controller.scheduler", "round-robin"),
             "{this} has no effect, since round-robin sends no grants"),
    Conflict("", _chosen("controller.selection", URGENCY), _chosen("run.between_rounds", "reset"),
             "{this} sees only the initial states, since plants are reset between rounds; "
             'set run.between_rounds = "hold" or "evolve"'),
)
# fmt: on
_OF_PLANTS = [rule for rule in RULES if rule.key.startswith("plants")]
_OF_SECTIONS = [rule for rule in RULES if not rule.key.startswith("plants")]


def check_rules(case: Case, problems: Problems, label: str = "") -> None:
    """Apply the rules of the sections, or with `label` those of that plant."""
    for rule in _OF_PLANTS if label else _OF_SECTIONS:
        if found := rule.problem(case):
            key, *relies_on = (each.replace("plants", label, 1) for each in (rule.key, *found[1:]))
            if key:
                problems.add(key, found[0], *relies_on)
            else:
                problems.warnings.append(found[0])
