"""Runs, the fixture and campaigns with a user's program: copies of the example, with bugs."""

import json
import shlex
import sys
from pathlib import Path
from xml.etree import ElementTree

import psutil
import pytest

from wncs.emulator import InputError, RunError, Scenario, run
from wncs.emulator.checks.fault_schedules import schedule
from wncs.emulator.checks.own_actuator import needs_of
from wncs.emulator.cli import main
from wncs.emulator.results.invariants.violations import violations
from wncs.emulator.results.judge.verdicts import Judge
from wncs.emulator.scenario import resolve

EXAMPLE = Path(__file__).parents[2] / "examples/foreign-actuator/actuator.py"
ARM = {"run": {"rounds": 4, "symbols": 20}, "plants": [{"name": "arm"}]}
TWO = {"run": ARM["run"], "plants": [{"name": "arm"}, {"name": "belt"}]}
BEGIN = "        self.round, self.u = number"
BUGS = {
    None: ("", ""),
    "no tag check": ('"tag": hmac.compare_digest(', '"tag": True or hmac.compare_digest('),
    "no CRC check": ('"crc": crc(', '"crc": True or crc('),
    "always ACK": ("sign = 1 if number in accepted else -1", "sign = 1"),
    "crash": (BEGIN, f'        assert (number, self.settings["id"]) != (2, 0), "oops"\n{BEGIN}'),
    "crash on replay": (
        "        if failed :=",
        "        1 / (checks['stale'] or not checks['tag'])\n        if failed :=",
    ),
    "never joins": ("crc = mkCrcFun", 'sys.exit("oops")\ncrc = mkCrcFun'),
}


@pytest.fixture
def program(tmp_path, monkeypatch):
    def with_bug(name, *more):
        assert BUGS[name][0] in EXAMPLE.read_text()
        path.write_text(EXAMPLE.read_text().replace(*BUGS[name], 1))
        return [sys.executable, str(path), "{address}", "{plant}", *more]

    path = tmp_path / "mine.py"
    monkeypatch.chdir(tmp_path)
    yield with_bug
    left = psutil.process_iter(["cmdline"])
    assert not [each for each in left if str(path) in (each.info["cmdline"] or ())]


def campaign(capsys, command, *arguments):
    status = main(["campaign", "--actuator", shlex.join(command), *arguments, "--json"])
    return status, json.loads(capsys.readouterr().out)


def test_a_forged_header_that_is_accepted_fails_the_run_and_blames_no_power(wncs_run, program):
    forge = {"kind": "forge", "rounds": 2}
    result = wncs_run(ARM, faults=[forge], actuator=program("no tag check"), check=False)
    assert not result.passed
    assert "no-forgery: round 2, arm" in result.summary["expectations"][0]["text"]
    (verdict,) = Judge.of(result).verdicts()
    assert "broke the protocol" in verdict.why
    assert main(["report", str(result.folder), "--out", "report.html"]) == 0
    assert "The invariant no-forgery" in Path("report.html").read_text()
    assert "power" not in " ".join([verdict.why, *result.summary["warnings"]])


@pytest.mark.slow
def test_the_example_passes_and_gives_the_built_in_digest(wncs_run, program):
    faults = [{"kind": "forge"}, {"kind": "corrupt", "target": ["header", "ack"], "attempts": 0}]
    result = wncs_run(ARM, faults=faults, actuator=program(None, "{key}"))
    assert result.events("ack_received", attempt=0)  # a NACK that was turned into an ACK
    assert [each["text"] for each in result.summary["expectations"]] == ["the invariants held"]
    ours = run(result.scenario, engine="local")
    assert (ours.digest, ours.summary["expectations"]) == (result.digest, [])


def test_noise_that_turns_a_nack_into_an_ack_breaks_no_invariant():
    noisy = {"header": {"repetition": 1}, "channel": {"noise": "-20 dBm"}}
    plants = [{"k": -0.5, "g": 100, "a": 0.9}]
    result = run(
        ARM
        | noisy
        | {
            "plants": plants,
            "controller": {"design": "manual"},
            "run": {"rounds": 30, "symbols": 1},
        },
        engine="local",
    )
    assert result.events("ack_received") and not result.events("header_accepted")
    assert not list(violations(result))


@pytest.mark.slow
def test_the_fixture_fails_on_a_lost_node_unless_that_is_expected(wncs_run, program):
    with pytest.raises(pytest.fail.Exception, match=r"(?s)arm was lost in round 2.*oops"):
        wncs_run(TWO, actuator=program("crash"))
    assert wncs_run(TWO, actuator=program("crash"), expect_lost_node=True).status == "degraded"
    with pytest.raises(pytest.fail.Exception, match="no node was lost"):
        wncs_run(ARM, engine="local", expect_lost_node=True)
    with pytest.raises(RunError, match="oops"):
        wncs_run(ARM, actuator=program("never joins"))
    with pytest.raises(InputError, match="zmq"):
        wncs_run(ARM, actuator=program(None), engine="local")


@pytest.mark.slow
@pytest.mark.asyncio
async def test_the_async_fixture_takes_a_program_too(wncs_run_async, program):
    corrupt = {"kind": "corrupt", "target": "header", "attempts": 0}
    with pytest.raises(pytest.fail.Exception, match="valid-ack: round 0, arm"):
        await wncs_run_async(ARM, faults=[corrupt], actuator=program("always ACK"))


@pytest.mark.slow
def test_on_an_ideal_link_a_damaged_crc_must_be_refused(wncs_run, program):
    corrupt = {"kind": "corrupt", "target": "header", "attempts": 0}
    values = {"header.link": "ideal", "run.rounds": 40, "run.symbols": 1}
    with pytest.raises(pytest.fail.Exception, match="valid-header"):
        wncs_run(ARM, faults=[corrupt], values=values, actuator=program("no CRC check"))


def test_random_networks_ask_only_for_what_is_announced():
    def needs(features):
        return set().union(*(needs_of(resolve(schedule(None, 1, n, features))) for n in range(25)))

    assert needs(frozenset()) == set()
    assert needs({"late_symbols"}) == {"late_symbols"} < needs(None)


@pytest.mark.slow
def test_a_campaign_passes_the_example(program, capsys):
    status, report = campaign(capsys, program(None), "--schedules", "6", "--junit", "out.xml")
    assert (status, report["engine"], report["schedules"]) == (0, "zmq", 6)
    cases = ElementTree.parse("out.xml").findall("*/testcase")
    assert [len(case) for case in cases] == [0] * 6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("bug", "invariant", "kind"),
    [
        ("always ACK", "valid-ack", None),
        ("crash on replay", "node-lost", {"replay", "delay", "reorder"}),
    ],
)
def test_a_campaign_shrinks_a_programs_failure(bug, invariant, kind, program, capsys):
    Scenario(**TWO).save("two.toml")
    status, report = campaign(
        capsys, program(bug), "two.toml", "--workers", "1", "--junit", "out.xml"
    )
    assert (status, report["shrunk"]["violation"]["invariant"]) == (1, invariant)
    small = Scenario.load("violation.toml")
    assert (len(small.plants), small.run.symbols) == (1, 1)
    assert len(small.faults) <= 2
    assert kind is None or {fault.kind for fault in small.faults} <= kind
    assert invariant in ElementTree.parse("out.xml").find("*/*/failure").text
    assert campaign(capsys, program(bug), "violation.toml", "--as-is")[0] == 1
    assert campaign(capsys, program(None), "violation.toml", "--as-is")[0] == 0


def test_a_program_that_cannot_serve_is_refused_before_any_run(program, capsys):
    for bug, more, cause in (
        ("never joins", [], "oops"),
        (None, ["--set", "plants.*.late_symbols=apply"], 'announce "late_symbols"'),
        (None, ["--engine", "local"], "only the zmq engine"),
    ):
        assert main(["campaign", "--actuator", shlex.join(program(bug)), *more]) == 2
        assert cause in " ".join(capsys.readouterr().err.split())
