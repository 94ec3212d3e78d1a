"""What the judge says. Logic goes by the members; their values are only what a reader sees."""

from __future__ import annotations

from enum import Enum, IntEnum
from typing import NamedTuple

from wncs.emulator.results.judge.blame import Onset
from wncs.emulator.results.summary import Summary
from wncs.emulator.support.wording import counted, listed


class Grade(IntEnum):
    """Its name in lower case is its class in the style sheets."""

    UNJUDGED = 0
    HELD = 1
    STRAINED = 2
    FAILED = 3

    @property
    def words(self) -> str:
        return ("not judged", "held", "held, with trouble", "did not hold")[self]


class Symptom(Enum):
    TRIPPED = "tripped"
    OFFLINE = "node lost"
    VIOLATION = "invariant broken"
    NEEDS_NO_CONTROL = "stable without control"
    NO_POWER = "left out for power"
    LEFT_OUT = "left out"
    NO_PILOT = "pilot lost"
    HANDSHAKE_FAILED = "handshake failed"
    RAN_AWAY = "ran away in self-control"
    UNPREDICTED = "no finite cost predicted"
    INFINITE_COST = "cost infinite under loss"
    HIGH_COST = "cost far above theory"
    UNSURE_COST = "cost above theory"  # as far, but it may be chance
    LOW_COST = "cost far below theory"
    UNSETTLED = "does not settle"
    SATURATES = "saturates"
    SPIKED = "state spiked"
    FAULTS = "faults"
    HEAVY_TAILS = "heavy tails"


class CauseKind(Enum):
    FAULTS = "The gains are not designed for {faults}"
    VIOLATION = "A node broke the protocol; mend it, with the help of `wncs conform`"
    LOSS = "The design does not allow for {faults}; lower the probability, or shorten any burst"
    CONSTANT_FILTER = (
        "The Kalman filter's constant gain is unstable under {faults}. It bears the loss of up "
        "to {name} of the samples, if that is not in bursts; lower the probability"
    )
    START = (
        "It starts away from rest, which the prediction for the steady state leaves out; "
        "set initial_state nearer to 0, or raise run.symbols"
    )
    START_POWER = (
        "The gains are scaled to the disturbance, and initial_state is far larger; "
        "start nearer to 0, raise the disturbance, or set controller.peak_power"
    )
    MISHEARD_NACK = (
        "The controller took a failed handshake for a good one, and sent the growing state "
        "of a plant in self-control; set controller.peak_power, or raise header.repetition"
    )
    MANUAL_GAINS = "Nothing holds manual gains to the limit; lower k, or use the optimal design"
    LOST_SLOTS = (
        "The plant got no commands in the slots that were lost for being late; "
        'raise run.sample_time or --pace, or set run.late_slots = "ignored"'
    )
    HANDSHAKES = (
        "Nothing controls the plant during a handshake, which the design leaves out; "
        'set run.between_rounds = "hold", or raise run.symbols'
    )
    DRIFT = (
        "The plant drifted in round {round}, which it spent in self-control{after}. The design "
        'leaves that out; raise {name}, or set run.between_rounds = "reset"'
    )
    DRIFT_POWER = (
        "The gains are scaled to the steady state, and the state grows in self-control, as in "
        'round {round}{after}; set controller.peak_power, or run.between_rounds = "reset"'
    )
    TRIP_IN_SELF_CONTROL = (
        "It had no commands in round {round}, which it spent in self-control{after}"
    )
    TRIP_AFTER_FAULTS = "Before the trip, {faults} struck it in round {round}"
    SIMULATED_FMU = (
        "The design comes from a short simulation of the FMU; go by the measured figures"
    )
    NO_MODEL = "With no model, only input_limit says how large u gets; set it"
    OTHER_THAN_MODEL = (
        "The design is for the model, and the plant may differ from it; make the model, "
        "its disturbance and initial_state match the plant, or go by the measured figures"
    )
    SATURATED_CONTROL = (
        "Its input saturates, and the prediction leaves out how noise acts on it then; "
        "widen input_limit, lower the control's gains, or raise controller.power"
    )
    SATURATED = (
        "Its input saturates, which the design leaves out; "
        "widen input_limit, or raise r so that the design asks for less"
    )
    SIMULATED_CONTROL = (
        "The design comes from a short simulation of {name}, which can miss rare or slow "
        "behaviour; raise controller.power or controller.margin, or go by the measured figures"
    )
    LAW = (
        "The design is for v = k·x, not for the law {name}; "
        "check how the law scales k·x, or go by the measured figures alone"
    )
    DYNAMICS = (
        "The design takes {name} as linear; check any a and b against it, and keep "
        "initial_state, any reference and the disturbance within its linear range"
    )
    OTHER_PLANTS = (
        "Faults or trips changed its share of the slots, since a plant that drifts takes them "
        'and one that drops out leaves them; scheduler = "round-robin" keeps the shares fixed'
    )
    CLIPPING = "The design leaves out the clipping of commands; raise controller.peak_power"
    PILOTS = (
        "The design treats the pilots' noisy estimate of the channel as exact; "
        "raise channel.pilots or controller.margin"
    )
    CODING = (
        "A coded command was wrong or beyond the quantiser's range; "
        "raise controller.power or quantiser_range"
    )
    EDGE_OF_STABILITY = (
        "A few rounds near the edge of stability decide the mean; "
        "raise controller.power or controller.margin"
    )
    TRIPS = "Trips end its rounds before the state gets large; raise trip_limit"
    SHORT_ROUNDS = (
        "Its rounds are too short for the cost to build up at the gains that they had; "
        "raise run.symbols"
    )


class Cause(NamedTuple):
    """As text, it names the cause and the fix."""

    kind: CauseKind
    name: str = ""  # of a function or a key, or a figure
    faults: tuple[str, ...] = ()
    onset: Onset | None = None  # of what is blamed, before the round in which it did most harm

    def __str__(self) -> str:
        faults = fault_names(self.faults)
        after, number = f" after {faults}" * bool(self.faults), self.onset and self.onset.round
        return self.kind.value.format(name=self.name, faults=faults, after=after, round=number)

    @property
    def culprit(self) -> str:
        """In a few words, if it is something that was done to the plant."""
        if self.kind is CauseKind.LOST_SLOTS:
            return "slots lost for being late"
        return fault_names(self.faults) if self.faults else ""


def fault_names(names: tuple[str, ...]) -> str:
    return f"the fault{'s' * (len(names) > 1)} {listed(names)}"


class Finding(NamedTuple):
    symptom: Symptom
    grade: Grade
    cause: Cause | None = None


class Verdict(NamedTuple):
    grade: Grade
    findings: tuple[Finding, ...]
    severity: tuple[float, ...] = ()  # orders the plants of one grade

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(finding.symptom.value for finding in self.findings)

    @property
    def troubles(self) -> str:
        return ", ".join(each.symptom.value for each in self.findings if each.grade > Grade.HELD)

    @property
    def cause(self) -> Cause | None:
        """That of the gravest finding that has one."""
        gravest_first = sorted(self.findings, key=lambda finding: -finding.grade)
        return next((finding.cause for finding in gravest_first if finding.cause), None)

    @property
    def why(self) -> str:
        return ". ".join(str(each) for each in (self.troubles, self.cause) if each)


def ending(summary: Summary) -> tuple[Grade, str]:
    """How the run itself ended, and that in words."""
    if summary.violations:
        return Grade.FAILED, f"{summary.status}, but a node broke the protocol"
    if missed := sum(not each.passed for each in summary.expectations):
        return Grade.FAILED, f"{summary.status}, but {counted(missed, 'expectation')} failed"
    grades = {"completed": Grade.HELD, "degraded": Grade.STRAINED, "interrupted": Grade.STRAINED}
    return grades.get(summary.status, Grade.FAILED), summary.status


def worst_first(verdicts: list[Verdict]) -> list[int]:
    ranks = [(verdict.grade, verdict.severity) for verdict in verdicts]
    return sorted(range(len(ranks)), key=ranks.__getitem__, reverse=True)
