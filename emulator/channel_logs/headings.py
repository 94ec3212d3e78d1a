"""What a heading says of its column: a plant, a unit, a gain, or something else."""

from __future__ import annotations

import enum
import itertools
import re
from collections.abc import Container, Sequence

from wncs.emulator.support.text import fold


class Meaning(enum.Enum):
    GAIN = enum.auto()
    OTHER = enum.auto()
    UNKNOWN = enum.auto()


def _any_of(words: str) -> re.Pattern[str]:
    """Whole words or their plurals, where _ stands for an optional space."""
    choices = "|".join(words.split()).replace("_", " ?")
    return re.compile(rf"\b(?:{choices})s?\b")


_UNITS = {"db": "dB", "dbm": "dBm", "power": "power", "amplitude": "amplitude"}
_PLAIN_BRACKETS = str.maketrans("（）［］", "()[]")
_UNIT_SUFFIX = re.compile(r"(.*?)(?:\(([^()]*)\)|\[([^\[\]]*)\]|(?:^|[ _/])(?:in )?(dbm?))")
_OTHER_UNIT = re.compile(r"[mnuμ]?s|sec|min|[ckm]?m|ft|[kmg]?hz|deg|rad|°[cf]?|%|m/s|km/h|dbi")
_INDEX = re.compile(r"#|[tn]|no\.?|nr\.?|unnamed: 0|(?:t|time|elapsed)[ _/]\w*")

# These may be in decibels, or stand beside a gain's name, and still are no gain.
_NEVER_A_GAIN = _any_of(
    "snr sinr snir cnr lqi rsrq evm noise interference std stdev stddev sd sigma var variance "
    "deviation phase angle count id threshold sensitivity margin offset ptx p_tx eirp erp "
    "(?:tx|transmit|transmitted|transmission|transmitter|sent|output)_(?:power|pwr|pow|level) "
    "(?:antenna|ant|lna|agc|tx)_gain (?:packet|pkt|frame|cable|return)_loss loss_(?:rate|ratio)"
)
_LOSS = _any_of("loss path_loss pl attenuation atten dämpfung daempfung")
_GAIN = _any_of(
    "gain path_gain rssi rss rsrp rx_(?:power|pwr|level) prx power pwr signal strength "
    "amplitude magnitude mag pegel"
)
_TIME_WORDS = (
    "time timestamp date datetime epoch utc millis micros elapsed second sec ms zeit uhrzeit datum"
)
_NO_GAIN_UNLESS_IN_DECIBELS = _any_of(
    f"{_TIME_WORDS} "
    "index idx seq seqno seqnum sequence counter cnt fcnt lat latitude lon lng longitude alt "
    "altitude elevation height distance dist coord coordinate azimuth freq frequency bandwidth "
    "bw sf spreading temperature temp humidity pressure battery voltage pdr prr per ber crc "
    "latency rtt throughput datarate size length remark comment note description status"
)
_LINK_WORDS = (
    "link node src source sender dst dest destination receiver transmitter tx rx from to device "
    "dev deveui eui mac addr address bssid ssid beacon anchor tag gateway gw sensor mote ap "
    "station label name id"
)
_COUNTER_WORDS = (
    "round row sample step slot frame packet pkt seq seqno seqnum sequence counter count cnt fcnt "
    "f index idx no nr num number"
)
# With any further word or a number, as in "node 1", these may well head a link's gains.
_NO_GAIN_ALONE = _any_of(
    f"{_LINK_WORDS} {_COUNTER_WORDS} x y z m pos position location loc point channel ch "
    "trial run ts tick speed type payload message msg len day hour minute year month"
)
_TIME = _any_of(f"{_TIME_WORDS} t ts")
_LINK = _any_of(_LINK_WORDS)
_COUNTER = _any_of(_COUNTER_WORDS)
_IN_A_COUNTERS_NAME = _any_of(f"{_COUNTER_WORDS} id sn msg message tick")
_JOINED_WORD = re.compile("rssi|rsrp|gain|loss|power")


def split_heading(heading: str) -> tuple[str, str]:
    """The name and the unit in "arm (dB)", "arm [dB]" or "arm_dB"."""
    folded = fold(heading[:300]).translate(_PLAIN_BRACKETS)
    match = _UNIT_SUFFIX.fullmatch(folded)
    if not match:
        return folded, ""
    return match[1].strip(), (match[2] or match[3] or match[4] or "").strip()


def plant_of(heading: str, folded_plants: Container[str]) -> str | None:
    name, unit = split_heading(heading)
    names = [fold(heading)] if _OTHER_UNIT.fullmatch(unit) else [fold(heading), name]
    return next((name for name in names if name in folded_plants), None)


def unit_of(heading: str) -> str | None:
    return _UNITS.get(split_heading(heading)[1])


def meaning_of(heading: str) -> Meaning:
    name, unit = split_heading(heading)
    words = words_of(heading)
    if _OTHER_UNIT.fullmatch(unit) or _NEVER_A_GAIN.search(words) or words == "tx dbm":
        return Meaning.OTHER
    if unit in _UNITS:
        return Meaning.GAIN
    if _INDEX.fullmatch(name):
        return Meaning.OTHER
    if names_a_gain(heading):
        return Meaning.GAIN
    if _NO_GAIN_UNLESS_IN_DECIBELS.search(words) or _consists_of(_NO_GAIN_ALONE, name):
        return Meaning.OTHER
    return Meaning.UNKNOWN


def names_a_gain(heading: str) -> bool:
    """By a word, and not only by its unit."""
    return _GAIN.search(words_of(heading)) is not None or names_a_loss(heading)


def names_a_loss(heading: str) -> bool:
    return _LOSS.search(words_of(heading)) is not None


def names_a_time(heading: str) -> bool:
    return _TIME.search(words_of(heading)) is not None


def names_a_link(heading: str) -> bool:
    return _consists_of(_LINK, heading)


def may_name_one_link(heading: str) -> bool:
    """A word such as "sensor" stands over gains in one file, and over their numbers in another."""
    return words_of(heading) != "tx" and (
        names_a_link(heading) or words_of(heading) in ("channel", "ch")
    )


def names_a_counter(heading: str) -> bool:
    return _consists_of(_COUNTER, heading)


def may_count_rows(heading: str) -> bool:
    """As "id", "#" and "uplink counter" may."""
    return bool(_IN_A_COUNTERS_NAME.search(words_of(heading)) or _INDEX.fullmatch(fold(heading)))


def plants_within(headings: Sequence[str], plants: Sequence[str]) -> list[set[str]]:
    """For each heading, the plants that it names among other words, as "rssi_agv" does."""

    def parts(name: str) -> tuple[str, ...]:
        words = _JOINED_WORD.sub(r" \g<0> ", words_of(name)).split()
        return tuple(word.lstrip("0") or "0" for word in words)

    by_parts = {parts(plant): plant for plant in plants}
    found = []
    for words in map(parts, headings):
        spans = itertools.combinations(range(len(words) + 1), 2)
        named = [(first, end) for first, end in spans if words[first:end] in by_parts]
        # "arm 2" does not name the plant arm too.
        whole = [(a, b) for a, b in named if len([c for c, d in named if c <= a < b <= d]) == 1]
        found.append({by_parts[words[first:end]] for first, end in whole})
    return found


def _consists_of(known: re.Pattern[str], heading: str) -> bool:
    words = words_of(heading)
    return bool(words) and not known.sub("", words).strip()


def words_of(heading: str) -> str:
    """Gives "rx power 2" for "rxPower2", "RX_POWER_2" or "Rx power (2)"."""
    apart = re.sub(r"(?<=[a-z])(?<!\bd)(?=[A-Z])", " ", heading[:300].replace("_", " "))
    return " ".join(re.findall(r"[^\W\d]+|\d+", fold(apart)))
