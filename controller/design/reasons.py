"""Why a plant got its assignment: a kind and its figures, of which the text is made last."""

from __future__ import annotations

import math
from enum import Enum
from functools import lru_cache
from typing import Self

from msgspec import Struct


class Kind(Enum):
    """A member is a number on the wire, so add new ones last. It is declared by its text."""

    text: str

    def __new__(cls, text: str) -> Self:
        kind = object.__new__(cls)
        kind._value_, kind.text = len(cls.__members__), text
        return kind


class Why(Kind):
    """The blanks of each text are a reason's powers, and then its figures."""

    # What a selected plant gets.
    SHARE = "gets {}; needs {} to stay stable"
    SHARE_OF_STABLE = "gets {}; any power keeps it stable"
    SHARE_OF_UNMODELLED = "gets {}"
    MANUAL = "its own gains, which use {}"
    MANUAL_UNSTABLE = "its own gains, which are unstable on this channel"
    MANUAL_UNPREDICTED = "its own gains"
    FIXED_K = "uses {}, the least that the fixed K allows"
    CODED = "{1} at {0}, with a word error rate of {2:.2g}"
    IN_TURN = "is served in turn, in {1:.1%} of the symbols, each time with {0}"
    BY_GRANT = "is served in {:.1%} of the symbols; this and its cost are simulated"

    # Remarks that follow those.
    CODED_UNSTABLE = "; unstable, as that must be below {:.2g}"
    CODED_UNPREDICTED = "; no cost is predicted, as wrong or saturated commands are too likely"
    SIMULATED = "; these figures are simulated"
    SIMULATED_WITHOUT_NOISE = "; simulated with no noise only, as the loop was lost with the least"
    NO_MODEL = "; with no model, its need is unknown and its cost is not predicted"
    LASTING_POLE = (
        "; its loop has a pole of size {:.6g}, which does not die out, "
        "so the figures hold for its first {:,} samples"
    )

    # Why a plant is left out in this round.
    NO_PILOT = "no pilot was heard, so its channel is unknown"
    DEAD_CHANNEL = "its channel has no gain this round, so no power would reach it"
    NEEDS = "needs {}, but "  # one of the next three follows
    NEEDS_WITH_MARGIN = "needs {} with the margin, but "
    OVER_THE_LIMIT = "the limit is {}"
    TOO_LITTLE_LEFT = "the plants ahead of it leave {} of {}"
    QUEUED = "it comes after {}, which does not fit"
    POLICY = "left out by the selection policy; would need {}"
    POLICY_WITH_MARGIN = "left out by the selection policy; would need {} with the margin"
    POWER_BETTER_ELSEWHERE = "stable by itself, and the power saves more cost elsewhere"
    NO_G_FOR_FIXED_K = "no G has a steady state with K = {:g}"
    FIXED_G_HARMS = "stable by itself, and G = {:g} would add more noise than control removes"
    SLOTS_FOR_UNSTABLE = "is stable by itself, and the slots are too few for all"
    TOO_FEW_SLOTS = "the slots and the power are too few to hold it beside the {} that are served"
    TOO_FEW_SLOTS_ALONE = "the slots and the power are too few to hold it even alone"
    TOO_FEW_ANTENNAS = "{} with antennas = {} serves at most {} of the plants"
    LIKE_CHANNELS = (
        "its channel is too like those of the served plants for the antennas to part them"
    )

    # Why remote control is of no use on any channel.
    NOTHING_TO_GAIN = "stable by itself, at a cost that control cannot lower"
    NO_SIGN = "with no knowledge of the fast-fading channel's sign, control cannot stabilise it"
    NO_SIGN_OF_STABLE = (
        "with no knowledge of the fast-fading channel's sign, control would only add noise"
    )
    FAST_FADING = "no power can stabilise it in fast fading: |a| is {:g} and must be below {:.4g}"
    UNREACHED_MODE = "no gain can stabilise it: its input does not reach an unstable mode"
    UNSEEN_MODE = "no gain can stabilise it: its outputs do not show an unstable mode"
    ILL_CONDITIONED = "its Riccati equation is too ill-conditioned; rescale its states or raise r"
    NO_CONVERGENCE = (
        "its design does not converge; rescale its states, raise r or shorten its dead time"
    )
    NO_STATIC_GAIN = (
        "no static gain was found that holds it through its dead time, at any power; "
        "set predictor = true, or shorten the dead time"
    )
    OUT_OF_RANGE = (
        "its numbers are too far apart in size to design with; rescale its states or inputs"
    )
    UNSTABLE_CONTROL = (
        "its own control is unstable even on a perfect link, with a pole of size {:.6g}; "
        "check the sample time, that a model in s has continuous = true, and the sign: "
        "a gain gives u = -gain·x, and a PID or a system acts on reference - y"
    )
    HUGE_RESPONSE = "its own control's response is too large to scale; check its gains"


class Reason(Struct, frozen=True, array_like=True, gc=False):
    """`str` gives its text, which that of `then` continues."""

    kind: Why
    powers_w: tuple[float, ...] = ()
    figures: tuple[int | float | str, ...] = ()
    then: Reason | None = None

    def __str__(self) -> str:
        text = self.kind.text.format(*map(dbm_text, self.powers_w), *self.figures)
        return text if self.then is None else text + _shared_text(self.then)


_shared_text = lru_cache(maxsize=16)(Reason.__str__)  # many of a round's reasons end alike


def dbm(power_w: float) -> float:
    """A power above 0 W in dBm."""
    return 10.0 * math.log10(power_w) + 30.0


def dbm_text(power_w: float) -> str:
    """A power for a message, such as "20.00 dBm" for 0.1 W."""
    return f"{dbm(power_w):.2f} dBm" if power_w > 0.0 else "no power"
