"""The codes that say what happened in a payload slot. Traces store them, so they are fixed."""

EMPTY = -1.0
"""The timestamp of a slot that holds no symbol. Otherwise a timestamp is the tick of sending."""

# Where an action came from.
APPLIED = 0.0
SELF_CONTROL = 1.0
AWAITING_WORD = 2.0
WORD_ERROR = 3.0
OVERRIDDEN = 4.0  # by a stuck or silent actuator
TRIPPED = 5.0
OFFLINE = 6.0
BETWEEN_SAMPLES = 7.0  # of a plant with a sample time of its own, which keeps its last action
LATE_DISCARDED = 8.0  # added to any of the above

STATUS_NAMES = (
    "applied",
    "self-control",
    "awaiting-word",
    "word-error",
    "overridden",
    "tripped",
    "offline",
    "between-samples",
)

# What the channel did with a slot; these add up.
WAS_SENT = 1
CAME_ON_TIME = 2
CAME_LATE = 4
GRANTED = 8  # a state-aware scheduler's grant reached the actuator
