"""What to suggest in place of an unknown word."""

from __future__ import annotations

import difflib
import re
from collections.abc import Iterable

from wncs.emulator.support.text import fold

# Words that people try for a key or a choice. They are only ever suggested, never accepted.
_OTHER_WORDS = {
    # Tables.
    "run": "simulation sim",
    "header": "handshake protocol",
    "plants": "actuators systems",
    "expect": "assert asserts assertions checks expectations",
    # Keys.
    "symbols": "slots steps length",
    "sample_time": "dt ts period step_size sampling_time sampling_period sample_rate rate fs",
    "power": "p0 budget",
    "code": "coding scheme",
    "k_factor": "k rice",
    "knowledge": "csi",
    "trace": "file path csv",
    "retries": "attempts max_retries",
    "key": "secret password",
    "name": "id label",
    "count": "n copies number",
    "disturbance_variance": "noise process_noise sigma_w sigma_w2 variance w",
    "initial_state": "x0 start",
    "power_gain": "h h2 gain channel_gain path_loss",
    "self_control": "fallback",
    "num": "numerator",
    "den": "denominator",
    "dead_time": "delay input_delay lag latency",
    "measurement_covariance": "measurement_noise sensor_noise measurement_variance v",
    "operating_state": "equilibrium operating_point x_eq xe",
    "operating_input": "u0 u_eq ue",
    "reference": "setpoint set_point ref",
    "input_limit": "saturation u_max umax u_min umin limit",
    "control": "controller pid",
    "reference_gain": "nbar kr feedforward",
    "derivative_filter": "tf",
    "setpoint_weight": "beta",
    "kp": "p",
    "ki": "i",
    "kind": "type fault",
    "target": "link on message phase",
    "rounds": "start end from to until when duration",
    "probability": "p rate loss chance",
    "burst": "length",
    "value": "amplitude magnitude size std sigma",
    "depth": "attenuation",
    "node": "role",
    "max_cost": "cost",
    "max_retries": "retries",
    "max_trips": "trips no_trips",
    # Choices.
    "static": "awgn none constant fixed",
    "rayleigh": "slow block",
    "drop": "loss lose erase erasure burst gilbert_elliott packet_loss",
    "corrupt": "flip bit_flip bit_error noise tamper",
    "delay": "late latency jitter",
    "jam": "interference",
    "forge": "spoof",
    "stuck": "freeze frozen",
    "silent": "crash kill outage mute offline",
    "payload": "data symbol command",
}
_SYNONYMS = {word: frozenset(others.split()) for word, others in _OTHER_WORDS.items()}

# For a key: the words that name another measure of it, whose value must not be kept as it is.
_CONVERSIONS = {
    "power_gain": (r"loss|^h$|amplitude", "That is H², so a loss of 40 dB is -40 dB."),
    "disturbance_variance": (r"std|dev|rms|sigma(_w)?$", "That is the deviation squared."),
    "symbol_time": (r"rate|freq", "That is one over the rate."),
    "retries": (r"attempts", "That is one less than the attempts."),
    "noise": (r"figure|density|psd|floor", "That is the power in one real dimension."),
}
_MOST_LISTED = 20
_MOST_COMPARED = 500
_MARKS_OF_MEANING = tuple(map(re.compile, (r"[1-9]\d*", r"^db[a-z]?$", r"^(?:min|max)")))


def nearest(word: str, known: Iterable[str]) -> str | None:
    spellings = {fold(name): name for name, _ in zip(known, range(_MOST_COMPARED), strict=False)}
    word = fold(word[:200])
    snake = re.sub(r"[\s-]", "_", word)
    if synonyms := [name for name in spellings if snake in _SYNONYMS.get(name, ())]:
        return spellings[synonyms[0]]
    alike = difflib.get_close_matches(word, spellings) or [
        name for name in spellings if _is_part_of(snake, name) or _is_part_of(name, snake)
    ]
    return next((spellings[name] for name in alike if not _means_otherwise(snake, name)), None)


def _means_otherwise(word: str, name: str) -> bool:
    """Whether a similar spelling means something else, as 64qam and 16qam, or dBW and dBm, do."""
    for mark in _MARKS_OF_MEANING:
        ours, theirs = mark.findall(word), mark.findall(name)
        if ours and theirs and ours != theirs:
            return True
    return bool(re.fullmatch(rf"(?:non?|not|un)_?{re.escape(name)}", word))


def _is_part_of(part: str, whole: str) -> bool:
    """Whether a word of `whole` starts with `part`, as "prob" does in "probability"."""
    return len(part) > 2 and f"_{part}" in f"_{whole}"


def suggestion(word: str, known: Iterable[str]) -> str:
    """The fix for an unknown word: the nearest known word, or else a list of them all."""
    names = list(known)
    if match := nearest(word, names):
        pattern, conversion = _CONVERSIONS.get(match, ("", ""))
        remark = f" {conversion}" if pattern and re.search(pattern, fold(word)) else ""
        return f'did you mean "{match}"?{remark}'
    if not names:
        return "the scenario has none"
    more = ", ..." if len(names) > _MOST_LISTED else ""
    return f"use one of {', '.join(names[:_MOST_LISTED])}{more}"
