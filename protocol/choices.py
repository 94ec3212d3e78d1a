"""The choices that a scenario makes. Each value is the word used in scenarios and on the wire."""

from __future__ import annotations

from enum import StrEnum


class BetweenRounds(StrEnum):
    """What a plant's state does from one payload to the next."""

    RESET = "reset"
    HOLD = "hold"
    EVOLVE = "evolve"


class LateSlots(StrEnum):
    """What a slot does to the plant if the host of a paced run plays it late."""

    IGNORED = "ignored"
    LOST = "lost"


class LateSymbols(StrEnum):
    """What becomes of a command or a sample that a fault has delayed."""

    DISCARD = "discard"
    APPLY = "apply"


class Sense(StrEnum):
    """What the controller is told of a plant that has outputs."""

    OUTPUT = "output"
    STATE = "state"


class Design(StrEnum):
    """How the controller chooses gains and modes."""

    OPTIMAL = "optimal"
    FIXED_G = "fixed-g"
    FIXED_K = "fixed-k"
    MANUAL = "manual"
    CODED = "coded"
    ADAPTIVE = "adaptive"


class FadingModel(StrEnum):
    """How a plant's channel varies."""

    STATIC = "static"
    RAYLEIGH = "rayleigh"
    RICIAN = "rician"
    FAST = "fast"
    TRACE = "trace"


class HeaderLink(StrEnum):
    """Whether headers and ACKs suffer the radio's noise."""

    RADIO = "radio"
    IDEAL = "ideal"


class Knowledge(StrEnum):
    """What the controller knows of each symbol's coefficient in fast fading."""

    SIGN = "sign"
    NONE = "none"


class Scheduler(StrEnum):
    """Who gets the slots of a shared medium. With `PLUGIN`, a user's function says."""

    ROUND_ROBIN = "round-robin"
    LARGEST_ERROR = "largest-error"
    WEIGHTED = "weighted"
    PLUGIN = "plug-in"


class Precoding(StrEnum):
    """How a controller with several antennas weights them for each plant."""

    MRT = "mrt"
    ZERO_FORCING = "zero-forcing"
    REAL_ZERO_FORCING = "real-zero-forcing"


class Quantiser(StrEnum):
    """How a command becomes the message of a coded word."""

    IDEAL = "ideal"
    UNIFORM = "uniform"


class SelfControl(StrEnum):
    """What an actuator does in a slot that brings it no command."""

    ZERO = "zero"
    HOLD = "hold"
    PREDICT = "predict"


class Feature(StrEnum):
    """What a plant may have that the paper's lacks. Each value is what a message calls it."""

    INPUTS = "several inputs"
    CONTROL = "control"
    SENSED_OUTPUTS = "sensed outputs"
    DEAD_TIME = "dead_time"
    REFERENCE = "a reference"
    OPERATING_POINT = "an operating point"
    STATE_SPACE = "several states, or b, q or r other than 1, 1 and 0"
    OUTPUTS = "outputs"
    INPUT_LIMIT = "input_limit"
    SAMPLE_TIME = "a sample_time of its own"
    LATE_SYMBOLS = 'late_symbols = "apply"'


LAW_FEATURES = frozenset(
    {
        Feature.INPUTS,
        Feature.CONTROL,
        Feature.SENSED_OUTPUTS,
        Feature.DEAD_TIME,
        Feature.REFERENCE,
        Feature.OPERATING_POINT,
    }
)
"""With any of these, the controller's law is more than one number v = K·x."""
