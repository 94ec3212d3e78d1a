"""The classes of the fault kinds, and what is derived from them."""

import hashlib
import json
import re
from pathlib import Path

import pytest

from wncs.channel.faults import KINDS, Fault, Target, faults_of
from wncs.channel.faults.draws import SlotRange
from wncs.channel.link_faults import Impairments, longest_lag
from wncs.emulator import Scenario
from wncs.emulator.checks import fault_schedules
from wncs.emulator.scenario import resolve
from wncs.emulator.scenario.tables import KEYS
from wncs.protocol.settings import FaultSettings, PlantSettings, Settings

SELECTORS = {
    "name",
    "kind",
    "target",
    "plant",
    "rounds",
    "attempts",
    "symbols",
    "probability",
    "at",
    "duration",
    "count",
}
RELEASED = "drop corrupt delay duplicate reorder jam fade forge replay inject stuck silent"


def test_the_manual_gives_every_kind_with_its_targets_keys_and_defaults():
    page = (Path(__file__).parents[2] / "docs/faults.md").read_text(encoding="utf-8")
    table = page.split("## Kinds")[1].split("\n## ")[0]
    rows = {name: rest for name, *rest in re.findall(r"^\| `(.+?)` \|(.*?)\|(.*?)\|", table, re.M)}
    assert rows.keys() == KINDS.keys()
    for name, kind in KINDS.items():
        targets, keys = rows[name]
        assert targets.strip() == ", ".join(target.in_scenarios for target in kind.fitting(True))
        defaults = dict(re.findall(r"`(\w+)(?: = (.+?))?`", keys))
        assert defaults.keys() == kind.keys.keys()
        for word, key in kind.keys.items():
            assert key.default is None or json.loads(defaults[word]) == key.default


def test_every_key_of_a_scenario_is_a_selector_or_belongs_to_a_kind():
    assert {key for kind in KINDS.values() for key in kind.keys} == set(KEYS["faults"]) - SELECTORS


def test_every_kind_that_is_written_is_listed():
    written = [kind for kind in Fault.__subclasses__() if kind.__module__.startswith("wncs.")]
    assert set(written) == set(KINDS.values())


def test_an_unknown_kind_never_runs_as_another():
    fault = FaultSettings("it", "scramble", ("payload",))
    with pytest.raises(ValueError, match="no kind of fault is called 'scramble'"):
        faults_of(Settings((PlantSettings("arm", 0),), faults=(fault,)))
    with pytest.raises(ValueError, match="scramble"):
        longest_lag(fault)


@pytest.mark.parametrize(
    ("target", "missing"), [(Target.SENSOR, "change_slots"), (Target.ACK, "change_delivery")]
)
def test_a_kind_with_no_effect_on_one_of_its_targets_is_refused(target, missing):
    with pytest.raises(TypeError, match=missing):
        type("Idle", (Fault,), {"kind": "idle", "targets": (target,)})


@pytest.mark.parametrize("kind", KINDS)
def test_what_a_kind_declares_is_what_it_does_to_the_payload(kind):
    keys = {"node": "channel"} if "node" in KINDS[kind].keys else {}
    settings = resolve(Scenario(plants=[{}], faults=[{"kind": kind} | keys]))
    [fault] = faults_of(settings)
    acting = [fault] * fault.acts_on(Target.PAYLOAD, 1)
    effects = Impairments(len(settings.plants), acting, SlotRange(Target.PAYLOAD, 1, 0, 20))
    assert fault.scales == (effects.scale != 1).any()
    assert fault.injects == effects.injected.any()
    assert fault.loses == (not effects.on_time.any() and not effects.lag.any())
    assert longest_lag(fault.settings) == effects.lag.max()


def test_a_campaign_seed_gives_a_scenario_the_schedules_of_release_1_0(monkeypatch):
    base = Scenario(run={"rounds": 6, "symbols": 40}, plants=[{"name": "cart", "count": 3}])
    released = [each for each in fault_schedules.AIMED_FAULTS if each["kind"] in RELEASED.split()]
    monkeypatch.setattr(fault_schedules, "AIMED_FAULTS", released)
    digest = hashlib.sha256()
    for number in range(300):
        tables = fault_schedules.schedule(base, 1, number).model_dump(exclude_defaults=True)
        digest.update(json.dumps(tables, sort_keys=True).encode())
    assert digest.hexdigest()[:16] == "93123637c87272d0"
