"""Every key of a scenario, with its default, range and description."""

from __future__ import annotations

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, SerializerFunctionWrapHandler, model_serializer

from wncs.channel.faults import KINDS, Node, Target
from wncs.emulator.channel_logs.delays import UNITS_S
from wncs.emulator.channel_logs.records import ColumnKeys, LinkKeys, TraceArray
from wncs.emulator.scenario.values import units
from wncs.emulator.scenario.values.control_keys import CONTROL, ControlTable
from wncs.emulator.scenario.values.delay_file import DELAY_FILE, DelayFile
from wncs.emulator.scenario.values.fmu_keys import FMU, PARAMETERS, VARIABLES, FmuFile, Parameters
from wncs.emulator.scenario.values.functions import choice_or_plugin, plugin
from wncs.emulator.scenario.values.kinds import (
    FLAG,
    NAME,
    POWER,
    SHARE,
    SYMBOLS_OR_TIME,
    TEXT,
    bound,
    choice,
    integer,
    number,
    one_or_more,
    quantity,
)
from wncs.emulator.scenario.values.matrices import POLYNOMIAL, Array, array, number_or_array
from wncs.emulator.scenario.values.plant_keys import (
    DEAD_TIME,
    INPUT_LIMIT,
    REFERENCE,
    InputLimit,
    Reference,
)
from wncs.emulator.scenario.values.selectors import LOST_SLOTS, SELECTOR
from wncs.emulator.scenario.values.systems import SYSTEM, LinearSystem
from wncs.emulator.scenario.values.trace_keys import TRACE_COLUMNS, TRACE_LINKS, TRACE_SOURCE
from wncs.emulator.support import limits
from wncs.emulator.support.errors import InputError
from wncs.emulator.support.limits import LARGE, MAX_FACTOR, SMALL
from wncs.emulator.support.wording import shown
from wncs.protocol.choices import (
    BetweenRounds,
    Design,
    FadingModel,
    HeaderLink,
    Knowledge,
    LateSlots,
    LateSymbols,
    Precoding,
    Quantiser,
    Scheduler,
    SelfControl,
    Sense,
)
from wncs.protocol.settings import MAX_MEMORY, Plugin

DEPENDENT_KEYS = ("q", "disturbance_variance", "initial_state")
"""A plant's keys whose defaults depend on its other keys, but which read as the usual ones."""
_DECIDING_KEYS = ("c", "num", "system", "measurement_covariance", "control", "operating_state")

URGENCY = "urgency"

_BUILT_IN = (Scheduler.ROUND_ROBIN, Scheduler.LARGEST_ERROR, Scheduler.WEIGHTED)
_SCHEDULER = choice_or_plugin(_BUILT_IN, "x", "waited", "snr", "plant")
_GAIN = number(-MAX_FACTOR, MAX_FACTOR)
_PERIOD = quantity(units.parse_period, 1e-9, 3600.0, " s")
_TRIP_LIMIT = bound(SMALL, limits.MAX_TRIP_LIMIT)
_TIMEOUT = quantity(units.parse_duration, 0.01, 1e6, " s")
_DECIBELS = quantity(units.parse_decibels, 1.0, LARGE, " as a ratio (0 dB to 300 dB)")
_REPETITION = integer(1, limits.MAX_REPETITION)
_COST = number(0.0, 1e300)
_COUNT = integer(0, 2**53)
_TARGET = choice(*(target.in_scenarios for target in Target))


def _key(default: object, description: str) -> Any:
    return Field(default, description=description)


def _key_of_kinds(name: str) -> Any:
    """A key that only some kinds of fault have, described by those kinds."""
    uses = []
    for kind in KINDS.values():
        if key := kind.keys.get(name):
            default = "" if key.default is None else f"; by default {shown(key.default)}"
            uses.append(f"{kind.kind}: {key.meaning}{default}.")
    return _key(None, " ".join(uses))


class Table(BaseModel):
    """A table of a scenario, which cannot be changed once it is read."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            raise InputError(f"a scenario is frozen; get one with another {name} from with_values")
        super().__setattr__(name, value)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A table that an earlier release pickled lacks the newer keys."""
        defaults = {key: field.default for key, field in type(self).model_fields.items()}
        super().__setstate__(state | {"__dict__": defaults | state["__dict__"]})

    def _entry(self) -> dict[str, Any]:
        """The keys from which the same table is read again."""
        return {key: value for key, value in vars(self).items() if value is not None}


class Run(Table):
    """The length, clock and seed of the run."""

    seed: Annotated[int, integer(0, 2**63 - 1)] = _key(1, "Decides every random draw.")
    rounds: Annotated[int, integer(1, limits.MAX_ROUNDS)] = _key(20, "How many rounds to run.")
    symbols: Annotated[int, integer(1, limits.MAX_SYMBOLS)] = _key(500, "Payload symbols a round.")
    symbol_time: Annotated[str, quantity(units.parse_duration, 1e-9, 3600.0, " s")] = _key(
        "4 us", "The emulated length of a symbol on the radio."
    )
    sample_time: Annotated[str | None, _PERIOD] = _key(
        None, "The time from one payload slot to the next, or their rate. By default, one symbol."
    )
    between_rounds: Annotated[str, choice(*BetweenRounds)] = _key(
        "reset", "Restart each plant, freeze it, or let it run through the handshake."
    )
    trace: Annotated[bool, FLAG] = _key(True, "Record every symbol.")
    on_node_loss: Annotated[str, choice("continue", "fail")] = _key(
        "continue", "What the run does when it loses an actuator or plant process."
    )
    node_timeout: Annotated[str, _TIMEOUT] = _key("3 s", "A node silent this long is lost.")
    join_timeout: Annotated[str, _TIMEOUT] = _key("60 s", "How long to wait for nodes to join.")
    max_late_ratio: Annotated[float | None, SHARE] = _key(
        None, "A paced run fails if a greater share of its slots is late."
    )
    late_slots: Annotated[str, choice(*LateSlots)] = _key(
        "ignored", "In a paced run, whether the command of a late slot still acts or is lost."
    )
    lost_slots: Annotated[str | None, LOST_SLOTS] = _key(
        None, "The slots that a paced run lost, counted from 0 through all rounds, to replay it."
    )

    @property
    def node_timeout_s(self) -> float:
        return units.parse_duration(self.node_timeout)

    @property
    def join_timeout_s(self) -> float:
        return units.parse_duration(self.join_timeout)


class Controller(Table):
    """The power budget, and how gains are chosen."""

    power: Annotated[str, POWER] = _key("20 dBm", "The limit on mean power, summed over plants.")
    design: Annotated[str, choice(*Design)] = _key("optimal", "How gains and modes are chosen.")
    g: Annotated[float | None, _GAIN] = _key(None, "Every actuator's gain, for fixed-g.")
    k: Annotated[float | None, _GAIN] = _key(None, "The controller's one gain, for fixed-k.")
    code: Annotated[str, choice("bch(7,4)", "bch(15,11)")] = _key(
        "bch(7,4)", "The channel code of the coded design."
    )
    modulation: Annotated[str, choice("16qam", "256qam")] = _key(
        "16qam", "The constellation of the coded design."
    )
    quantiser: Annotated[str, choice(*Quantiser)] = _key(
        "ideal", "Coded commands arrive unrounded or not at all, or are rounded and may be wrong."
    )
    margin: Annotated[str, _DECIBELS] = _key(
        "0 dB", "Power that a plant needs above its bare minimum to be selected."
    )
    peak_power: Annotated[str | None, POWER] = _key(None, "The amplifier clips at this power.")
    selection: Annotated[str | Plugin | None, choice_or_plugin([URGENCY])] = _key(
        None, 'Who is served first: "urgency", or your own policy as "file.py:function".'
    )
    slots: Annotated[int | None, integer(1, limits.MAX_PLANTS)] = _key(
        None, "The number of plants that can be sent a value in one symbol."
    )
    scheduler: Annotated[str | Plugin, _SCHEDULER] = _key(
        "round-robin", 'Who gets the slots: a built-in rule, or your own as "file.py:function".'
    )
    grant_loss: Annotated[float, SHARE] = _key(
        0.0, "The chance that an actuator misses the grant of a state-aware scheduler."
    )
    antennas: Annotated[int, integer(1, limits.MAX_ANTENNAS)] = _key(1, "Transmit antennas.")
    precoding: Annotated[str, choice(*Precoding)] = _key(
        "mrt", "How the antennas send: on a channel for each plant (mrt), or on one for all."
    )


def has_grants(controller: Controller) -> bool:
    """Whether its scheduler names each slot's plant in every symbol."""
    return controller.scheduler != Scheduler.ROUND_ROBIN


class Channel(Table):
    """Fading, noise, and what the nodes know of them."""

    fading: Annotated[str, choice(*FadingModel)] = _key("static", "How the channel varies.")
    noise: Annotated[str, POWER] = _key("-40 dBm", "Receiver noise per real dimension.")
    k_factor: Annotated[float | str | None, quantity(units.parse_ratio, 0.0, 1e12)] = _key(
        None, "Direct over scattered power in Rician fading, as a ratio or in dB."
    )
    doppler: Annotated[str | None, quantity(units.parse_frequency, 0.0, 1e6, " Hz")] = _key(
        None, 'Correlates Rayleigh or Rician fading in time, such as "10 Hz".'
    )
    antennas: Annotated[int, integer(1, limits.MAX_ANTENNAS)] = _key(
        1, "Receive antennas combined at each actuator."
    )
    pilots: Annotated[int, integer(0, limits.MAX_PILOTS)] = _key(
        0, "Noisy pilots a round in slow fading; 0 gives exact knowledge."
    )
    knowledge: Annotated[str, choice(*Knowledge)] = _key(
        "sign", "What the controller knows of a fast-fading coefficient."
    )
    sign_error: Annotated[float, SHARE] = _key(0.0, "The chance that the known sign is wrong.")
    trace: Annotated[str | TraceArray | None, TRACE_SOURCE] = _key(
        None, "A CSV, .npy or .mat file of gains: a row a round, a column a plant."
    )
    trace_unit: Annotated[str | None, choice("dB", "dBm", "loss", "power", "amplitude")] = _key(
        None, "What the trace's numbers are; needed unless the file says."
    )
    trace_repeat: Annotated[bool, FLAG] = _key(False, "Start a short trace again at its end.")
    trace_variable: Annotated[str | None, TEXT] = _key(
        None, 'The variable in a .mat file, or a slice of an array, such as "H(1,2,:)".'
    )
    trace_transmit_power: Annotated[str | None, POWER] = _key(
        None, "The power that was sent while a trace in dBm was measured."
    )
    trace_columns: Annotated[ColumnKeys | None, TRACE_COLUMNS] = _key(
        None, "Each plant's column of the trace, by heading or by number from 1."
    )
    trace_link_column: Annotated[ColumnKeys | None, TRACE_COLUMNS] = _key(
        None, "In a log with a row for each packet, the column that names the link."
    )
    trace_links: Annotated[LinkKeys | None, TRACE_LINKS] = _key(
        None, 'Each plant\'s link in such a log, as a list or as { arm = "node 7" }.'
    )
    trace_gaps: Annotated[str, choice("refuse", "hold", "outage")] = _key(
        "refuse", "What a missing value in the trace does."
    )


class Header(Table):
    """The handshake that opens each round."""

    link: Annotated[str, choice(*HeaderLink)] = _key(
        "radio", "Whether headers and ACKs suffer the channel's fading and noise."
    )
    retries: Annotated[int, integer(0, limits.MAX_RETRIES)] = _key(3, "Attempts after the first.")
    max_repetition: Annotated[int, _REPETITION] = _key(
        64, "The most times that the controller may repeat each header bit."
    )
    repetition: Annotated[int | None, _REPETITION] = _key(
        None, "Repeat each header bit this often, whatever the channel."
    )
    key: Annotated[str | None, TEXT] = _key(
        None, "The key of the header's authentication tag; by default derived from the seed."
    )


class Plant(Table):
    """A plant x(t+1) = a·x + b·u + w with the cost xᵀ·q·x + uᵀ·r·u, or several alike."""

    name: Annotated[str | None, NAME] = _key(None, "By default plant-1, plant-2, ...")
    count: Annotated[int, integer(1, limits.MAX_PLANTS)] = _key(
        1, "Above 1, that many plants: NAME-1, NAME-2, ..."
    )
    a: Annotated[Array | None, array(LARGE)] = _key(
        None, "A number or a square matrix; by default 1.5."
    )
    b: Annotated[Array | None, array(LARGE)] = _key(
        None, "A row for each state and a column for each input; by default 1 for one state."
    )
    c: Annotated[Array | None, array(MAX_FACTOR)] = _key(
        None, "The outputs y = c·x + n: a row for each."
    )
    num: Annotated[Array | None, POLYNOMIAL] = _key(
        None, "With den, a transfer function in place of a, b and c: in s if continuous, else in z."
    )
    den: Annotated[Array | None, POLYNOMIAL] = _key(
        None, "The transfer function's denominator, highest power first."
    )
    q: Annotated[Array, array(MAX_FACTOR)] = _key(
        1.0, "The state's weight: a matrix, its diagonal, or a number times the identity."
    )
    qy: Annotated[Array | None, array(MAX_FACTOR)] = _key(
        None, "The weight of y − reference, in place of q; by default 1 with c and without q."
    )
    r: Annotated[Array, number_or_array(number(0.0, MAX_FACTOR), _GAIN)] = _key(
        0.0, "The input's weight: a matrix, its diagonal, or a number times the identity."
    )
    continuous: Annotated[bool, FLAG] = _key(
        False, "The model is dx/dt = a·x + b·u + w, to be sampled at the sample time."
    )
    system: Annotated[LinearSystem | None, SYSTEM] = _key(
        None, "From Python, a python-control or SciPy system in place of a and b."
    )
    sample_time: Annotated[str | None, _PERIOD] = _key(
        None, "The plant's own sample time or rate: a whole multiple of the run's."
    )
    dead_time: Annotated[float | str | None, DEAD_TIME] = _key(
        None, "How long an action takes to reach the plant: samples, or a time."
    )
    predictor: Annotated[bool, FLAG] = _key(
        True, "Whether a designed controller allows for the dead time."
    )
    sense: Annotated[str | None, choice(*Sense)] = _key(
        None, "What the controller senses; by default the outputs if there is a c."
    )
    measurement_covariance: Annotated[Array | None, array(LARGE)] = _key(
        None, "The covariance of n: a matrix, its diagonal, or a number times the identity."
    )
    disturbance_variance: Annotated[float, number(0.0, LARGE)] = _key(
        0.1, "The variance of w on each state."
    )
    disturbance_covariance: Annotated[Array | None, array(LARGE)] = _key(
        None, "The covariance of w: a matrix, or its diagonal."
    )
    initial_state: Annotated[Array, array(limits.MAX_TRIP_LIMIT)] = _key(
        0.0, "Where the plant starts and restarts: a number for each state."
    )
    operating_state: Annotated[Array | None, array(MAX_FACTOR)] = _key(
        None, "The state at which the plant is linearised and held; by default 0."
    )
    operating_input: Annotated[Array | None, array(MAX_FACTOR)] = _key(
        None, "The input that holds the operating state; by default 0."
    )
    reference: Annotated[Reference | None, REFERENCE] = _key(
        None, 'What y should be: a number, a row, or steps such as [["0 s", 0], ["1 s", 1]].'
    )
    input_limit: Annotated[InputLimit | None, INPUT_LIMIT] = _key(
        None, "The actuator saturates at ± this, at [low, high], or at such a row for each input."
    )
    control: Annotated[ControlTable | Plugin | None, CONTROL] = _key(
        None, 'Your own controller: a gain, a PID, a linear system or "file.py:function".'
    )
    memory_size: Annotated[int, integer(0, MAX_MEMORY)] = _key(
        16, "How many numbers a control function can remember."
    )
    late_symbols: Annotated[str, choice(*LateSymbols)] = _key(
        "discard", "Whether a command that a fault has delayed acts when it arrives."
    )
    power_gain: Annotated[
        float | str, quantity(units.parse_ratio, SMALL, limits.MAX_POWER_GAIN)
    ] = _key(1e-4, 'The mean H² of its channel, as a ratio or such as "-40 dB".')
    self_control: Annotated[str, choice(*SelfControl)] = _key(
        "zero", "What the actuator does without a command."
    )
    trip_limit: Annotated[Array, number_or_array(_TRIP_LIMIT, _TRIP_LIMIT)] = _key(
        1e6, "A state beyond this, or its own entry, stops the plant for the rest of the round."
    )
    k: Annotated[Array | None, array(MAX_FACTOR)] = _key(
        None, "The controller's gain on each state, for the manual design."
    )
    g: Annotated[Array | None, number_or_array(_GAIN, _GAIN)] = _key(
        None, "The actuator's gain, for the manual design."
    )
    quantiser_range: Annotated[float | None, number(SMALL, LARGE)] = _key(
        None, "The uniform quantiser covers commands within ± this."
    )
    dynamics: Annotated[Plugin | None, plugin("x", "u")] = _key(
        None, 'Your own f(x, u), the next state before the disturbance: "file.py:function".'
    )
    law: Annotated[Plugin | None, plugin("x", "k")] = _key(
        None, 'Your own f(x, k), the value to send: "file.py:function".'
    )
    external: Annotated[bool, FLAG] = _key(
        False, "A process of your own is the plant. A model is used only for the design."
    )
    fmu: Annotated[FmuFile | None, FMU] = _key(
        None, "An FMI 2 or 3 co-simulation file that is the plant. A model is only for the design."
    )
    inputs: Annotated[tuple[str, ...] | None, VARIABLES] = _key(
        None, "The FMU's variables that take u; by default all its real inputs."
    )
    outputs: Annotated[tuple[str, ...] | None, VARIABLES] = _key(
        None, "The FMU's variables that are sensed; by default all its real outputs."
    )
    parameters: Annotated[Parameters | None, PARAMETERS] = _key(
        None, "Values for the FMU's parameters and start values, such as { area = 2 }."
    )

    def _entry(self) -> dict[str, Any]:
        entry = super()._entry()
        for key in DEPENDENT_KEYS:
            if key not in self.model_fields_set:
                del entry[key]
        return entry

    @model_serializer(mode="wrap")
    def _dump(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        differ = any(getattr(self, key) is not None for key in _DECIDING_KEYS)
        absent = set(DEPENDENT_KEYS) - self.model_fields_set if differ else set()
        return {key: value for key, value in dump(self).items() if key not in absent}


class Fault(Table):
    """A fault to inject. A selector left out means all."""

    name: Annotated[str | None, NAME] = _key(None, "By default KIND-1, KIND-2, ...")
    kind: Annotated[str, choice(*KINDS)] = _key(..., "What goes wrong.")
    target: Annotated[str | tuple[str, ...] | None, one_or_more(_TARGET)] = _key(
        None, "What it acts on; by default all that fit the kind."
    )
    plant: Annotated[str | tuple[str, ...] | None, one_or_more(NAME)] = _key(
        None, "A plant, the name that a count shares, or a list of those."
    )
    rounds: Annotated[str | None, SELECTOR] = _key(None, 'From 0: 3, [2, 3], "2-5" or "5-".')
    attempts: Annotated[str | None, SELECTOR] = _key(None, "Header attempts, from 0.")
    symbols: Annotated[str | None, SELECTOR] = _key(None, "Payload symbols of a round, from 0.")
    at: Annotated[str | None, quantity(units.parse_duration, 0.0, 1e9, " s")] = _key(
        None, 'When it begins, on the run\'s emulated clock, such as "2.5 s".'
    )
    duration: Annotated[str | None, quantity(units.parse_duration, 1e-9, 1e9, " s")] = _key(
        None, "How long it lasts, from at, or else from the start of its first round."
    )
    count: Annotated[int | None, integer(1, 2**53)] = _key(None, "The most firings for each plant.")
    probability: Annotated[float, SHARE] = _key(1.0, "The chance of firing at each occasion.")
    burst: Annotated[float | None, number(1.0, 1e9)] = _key_of_kinds("burst")
    bits: Annotated[int | None, integer(1, limits.MAX_FLIPPED_BITS)] = _key_of_kinds("bits")
    value: Annotated[float | None, _GAIN] = _key_of_kinds("value")
    delay: Annotated[int | str | None, SYMBOLS_OR_TIME] = _key_of_kinds("delay")
    jitter: Annotated[int | str | None, SYMBOLS_OR_TIME] = _key_of_kinds("jitter")
    trace: Annotated[DelayFile | None, DELAY_FILE] = _key_of_kinds("trace")
    trace_unit: Annotated[str | None, choice(*UNITS_S)] = _key_of_kinds("trace_unit")
    power: Annotated[str | None, POWER] = _key_of_kinds("power")
    depth: Annotated[str | None, _DECIBELS] = _key_of_kinds("depth")
    node: Annotated[str | None, choice(*Node)] = _key_of_kinds("node")


class Expectation(Table):
    """Conditions that the run must meet for exit status 0."""

    plant: Annotated[str | None, NAME] = _key(None, "A plant or a count; by default every plant.")
    rounds: Annotated[str | None, SELECTOR] = _key(None, "The rounds to judge; by default all.")
    max_cost: Annotated[float | None, _COST] = _key(None, "The highest mean cost allowed.")
    min_cost: Annotated[float | None, _COST] = _key(None, "The lowest mean cost allowed.")
    mode: Annotated[str | None, choice("remote", "self-control")] = _key(
        None, "The mode that the plant must be in."
    )
    min_retries: Annotated[int | None, _COUNT] = _key(None, "The fewest header retries allowed.")
    max_retries: Annotated[int | None, _COUNT] = _key(None, "The most header retries allowed.")
    min_trips: Annotated[int | None, _COUNT] = _key(None, "The fewest trips allowed.")
    max_trips: Annotated[int | None, _COUNT] = _key(None, "The most trips allowed.")
    fired: Annotated[str | None, NAME] = _key(None, "The name of a fault that must fire.")
    max_late_in_a_row: Annotated[int | None, _COUNT] = _key(
        None, "The most consecutive late slots allowed in a paced run."
    )
    max_loop_time: Annotated[str | None, quantity(units.parse_duration, 1e-9, 1e6, " s")] = _key(
        None, "The longest wall time allowed for one pass around the loop."
    )


TIMING_LIMITS = ("max_late_in_a_row", "max_loop_time")
"""The conditions of an `Expectation` that are on the slots, which all plants share."""


class Tables(Table):
    """A wireless networked control system, and the run to put it through."""

    run: Run = Run()
    controller: Controller = Controller()
    channel: Channel = Channel()
    header: Header = Header()
    plants: tuple[Plant, ...]
    faults: tuple[Fault, ...] = ()
    expect: tuple[Expectation, ...] = ()


SECTIONS: dict[str, type[Table]] = {
    "run": Run,
    "controller": Controller,
    "channel": Channel,
    "header": Header,
}
LISTS: dict[str, type[Table]] = {"plants": Plant, "faults": Fault, "expect": Expectation}
KEYS = {name: tuple(table.model_fields) for name, table in (SECTIONS | LISTS).items()}
TRACE_KEYS = tuple(key for key in KEYS["channel"] if key.startswith("trace_"))
