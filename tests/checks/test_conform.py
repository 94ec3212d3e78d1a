"""`wncs conform` passes what follows docs/wire.md, and finds a bug against each of its rules."""

import json
import re
import socket
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import conform_mutants as mutants
import pytest
from programs import built_in_c

from wncs.emulator import run
from wncs.emulator.checks.conform.cases import PlantShape
from wncs.emulator.checks.conform.suite import Suite, cases_of
from wncs.emulator.checks.user_program import Command, UserProgram
from wncs.emulator.cli import main

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples/foreign-actuator/actuator.py"
C_ACTUATOR, C_PLANT = ROOT / "examples/c-actuator/actuator.c", ROOT / "examples/c-plant/plant.c"
PLACES = ["{address}", "{plant}"]
NODE = ["node", "actuator", "--join", "{address}", "--plant", "{plant}"]
FEATURE_CASES = {f"A{number}" for number in range(38, 45)}
PATIENT_S = 20.0  # so that a busy host fails nothing

PYTHON_PLANT = """
import random, sys
from wncs.emulator import join_as_plant
noise, resets = float(sys.argv[3]), int(sys.argv[4])
random.seed(1)
with join_as_plant(*sys.argv[1:3]) as link:
    x = 1.0
    for round in link.rounds():
        x = 1.0 if round.resets and resets else x
        for _ in range(round.symbols):
            x = 0.8 * x + sum(round.exchange([x + random.gauss(0, noise)] * link.sensed))
"""
CHANGED_NODE = """
import importlib.util, sys
name, old, new = sys.argv[1:4]
spec = importlib.util.find_spec(name)
source = spec.loader.get_source(name)
assert old in source
sys.modules[name] = module = importlib.util.module_from_spec(spec)
exec(compile(source.replace(old, new), spec.origin, "exec"), vars(module))
from wncs.emulator.cli import main
main(sys.argv[4:])
"""


def outcomes_of(role, words, *chosen, timeout_s=PATIENT_S, **options):
    suite = Suite(role, Command.of(words), chosen=chosen, timeout_s=timeout_s, **options)
    return {outcome.id: outcome for outcome in suite.run()}


def skipped(outcomes):
    """No case may have failed."""
    assert [each.explanation() for each in outcomes.values() if each.status == "failed"] == []
    return {id for id, each in outcomes.items() if each.status == "skipped"}


def changed(source, folder, old, new):
    assert old in source.read_text()
    (folder / source.name).write_text(source.read_text().replace(old, new, 1))
    return folder / source.name


def changed_example(folder, old, new):
    return [sys.executable, str(changed(EXAMPLE, folder, old, new)), *PLACES]


def assert_found(outcome):
    """The case failed on the bug, and not on a mutant that cannot run."""
    assert outcome.status == "failed"
    assert "Traceback" not in outcome.output
    assert not outcome.came.startswith(("no `", "nothing;"))


def test_the_actuator_in_c_passes_with_keys(tmp_path):
    words = [built_in_c(C_ACTUATOR, tmp_path), *PLACES, "{key}"]
    assert skipped(outcomes_of("actuator", words, asked_for=["rest"])) == FEATURE_CASES


def test_the_plant_in_c_passes_with_keys(tmp_path):
    words = [built_in_c(C_PLANT, tmp_path), *PLACES, "{key}"]
    assert skipped(outcomes_of("plant", words)) == {"P13"}


def test_the_receiver_in_c_calls_no_library(tmp_path):
    uses = "void *uses[] = {hmac_key, receiver_begin, receiver_hear, receiver_act};"
    (tmp_path / "only.c").write_text(f'#include "{C_ACTUATOR.with_name("receiver.h")}"\n{uses}\n')
    built = built_in_c(tmp_path / "only.c", tmp_path, ["-c", "-fno-stack-protector"])
    needed = subprocess.run(["nm", "-uj", built], capture_output=True, text=True, check=True)
    assert {name.lstrip("_") for name in needed.stdout.split()} <= {"memcpy", "memset"}


@pytest.mark.slow
def test_the_actuator_in_c_gives_the_digest_of_the_built_in_one(tmp_path):
    scenario = {
        "run": {"rounds": 8, "symbols": 30, "between_rounds": "evolve"},
        "plants": [{"a": 1.001, "self_control": "predict"}],
        "faults": [{"kind": "drop", "target": "payload", "probability": 0.3}],
    }
    address = free_address()
    with UserProgram([built_in_c(C_ACTUATOR, tmp_path), address]):
        result = run(scenario, engine="zmq", listen=address, external="actuator")
    assert result.digest == run(scenario, engine="local").digest


@pytest.mark.slow
def test_the_example_passes():
    outcomes = outcomes_of("actuator", [sys.executable, EXAMPLE, *PLACES])
    assert skipped(outcomes) == {"A2", "A31", *FEATURE_CASES}


@pytest.mark.slow
def test_the_built_in_node_passes_with_all_that_it_announces():
    words, more = [sys.executable, "-m", "wncs.emulator", *NODE], ["rest", "fixed-k", "coded"]
    assert skipped(outcomes_of("actuator", words, asked_for=more, timeout_s=3.0)) == {"A2"}


def python_plant(noise, resets, *chosen):
    words = [sys.executable, "-c", PYTHON_PLANT, *PLACES, str(noise), str(resets)]
    return outcomes_of("plant", words, *chosen, shape=PlantShape(3, 2))


@pytest.mark.slow
def test_a_plant_in_python_passes():
    assert skipped(python_plant(0.0, 1)) == {"P2", "P13"}


@pytest.mark.slow
def test_noise_fails_no_plant_and_hides_no_missing_reset():
    assert skipped(python_plant(0.1, 1, "P6", "P7")) == {"P7"}
    assert skipped(python_plant(100.0, 1, "P6", "P7")) == {"P6", "P7"}
    assert_found(python_plant(0.1, 0, "P6")["P6"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("list(answers.items())", "list(answers.items())[::-1]"),
        ('"plant": plant}', '"plant": "#3"}'),
        (mutants.ACK, f'send("log", "coordinator", "x"); {mutants.ACK[:-2]}, "more": 1}})'),
    ],
)
def test_what_the_page_leaves_open_fails_no_case(old, new, tmp_path):
    assert skipped(outcomes_of("actuator", changed_example(tmp_path, old, new), "A35")) == set()


@pytest.mark.slow
@pytest.mark.parametrize(("case", "old", "new"), mutants.ACTUATOR)
def test_a_bug_in_the_example_fails_its_case(case, old, new, tmp_path):
    assert_found(outcomes_of("actuator", changed_example(tmp_path, old, new), case)[case])


@pytest.mark.slow
@pytest.mark.parametrize(("case", "module", "old", "new"), mutants.BUILT_IN)
def test_a_bug_in_a_feature_fails_its_case(case, module, old, new):
    words = [sys.executable, "-c", CHANGED_NODE, f"wncs.{module}", old, new, *NODE]
    assert_found(outcomes_of("actuator", words, case)[case])


@pytest.mark.slow
@pytest.mark.parametrize(("case", "old", "new"), mutants.PLANT)
def test_a_bug_in_the_plant_fails_its_case(case, old, new, tmp_path):
    program = built_in_c(changed(C_PLANT, tmp_path, old, new), tmp_path, ["-w"])
    timeout_s = 0.7 if case in ("P10", "P11", "P13") else PATIENT_S  # these wait for an exit
    assert_found(outcomes_of("plant", [program, *PLACES], case, timeout_s=timeout_s)[case])


@pytest.mark.slow
def test_a_plant_that_gives_up_on_silence_passes(tmp_path):
    words = [built_in_c(C_PLANT, tmp_path), *PLACES]
    assert skipped(outcomes_of("plant", words, "silence", timeout_s=1.0)) == set()


def test_each_case_has_a_mutant_and_a_link_from_its_rule():
    cases = cases_of("actuator") + cases_of("plant")
    ids = {case.id for case in cases}
    assert len(ids) == len(cases)
    planted = {mutant[0] for mutant in (*mutants.ACTUATOR, *mutants.BUILT_IN, *mutants.PLANT)}
    assert planted == ids - {"A2", "P2"}  # without its key, a node cannot connect at all

    page = (ROOT / "docs/wire.md").read_text()
    assert set(re.findall(r"\[([AP]\d+)\]\[[AP]\]", page)) == ids
    rules = page[page.index("## Transport") : page.index("## What our own nodes add")]
    for paragraph in rules.split("\n\n"):
        if re.match(r"\*\*|\d\. |- |\| (when|feature)", paragraph):
            for rule in re.split(r"\n(?=\d\. |- |\| [^-])", paragraph)[paragraph[0] == "|" :]:
                assert re.search(r"\[[AP]\d+\]\[[AP]\]", rule), rule

    rows = re.findall(r"(?m)^\| [AP]\d.*", (ROOT / "docs/conform.md").read_text())
    rules = [case.rule + f" *Needs `{case.needs}`.*" * bool(case.needs) for case in cases]
    assert rows == [f"| {c.id} | {c.name} | {rule} |" for c, rule in zip(cases, rules, strict=True)]


def test_a_failure_is_explained_and_the_other_cases_run(tmp_path, capsys):
    words, junit = changed_example(tmp_path, mutants.CRC, "True"), tmp_path / "out.xml"
    chosen = ["--case", "crc", "--case", "a11", "--case", "A2", "--junit", str(junit)]
    assert main(["conform", "actuator", *chosen, "--timeout", "20", "--", *words]) == 1
    text = capsys.readouterr().out
    assert re.search(
        r"(?s)A7 +crc +FAILED.*rule: +Reject.*sent:.*byte 2 of the CRC is wrong"
        r".*wanted: +`ack` with a NACK.*came: +`ack` with an ACK.*A11 +other-plant +passed",
        text,
    )
    assert text.endswith("1 passed, 1 failed, 1 skipped\n")
    cases = ElementTree.parse(junit).iter("testcase")
    assert [[child.tag for child in case] for case in cases] == [["skipped"], ["failure"], []]


def test_a_crash_fails_its_case_with_the_last_output(tmp_path, capsys):
    words = changed_example(tmp_path, "mode = first - 16", "mode = 1 // (first - 16)")
    chosen = ["--case", "A6", "--case", "A7", "--timeout", "20"]
    assert main(["conform", "actuator", *chosen, "--json", "--", *words]) == 1
    crashed, other = json.loads(capsys.readouterr().out)["cases"]
    assert "exited with status 1" in crashed["came"]
    assert "ZeroDivisionError" in crashed["output"]
    assert other["status"] == "passed"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "old", "new"),
    [
        ("A6", "mode = first - 16", "mode = first - 16 or __import__('time').sleep(600)"),
        ("A3", mutants.BEAT, "pass"),
        ("A3", mutants.BEAT, f"turn = its_turn; {mutants.BEAT}"),
        ("A5", mutants.ACK, f"answers and {mutants.ACK}"),
    ],
)
def test_a_hang_or_a_missing_answer_fails_its_case(case, old, new, tmp_path):
    words = changed_example(tmp_path, old, new)
    outcomes = outcomes_of("actuator", words, case, "A17" if case != "A6" else "A18", timeout_s=1)
    hung, other = outcomes.values()
    assert (hung.status, hung.came[:4], other.status) == ("failed", "no `", "passed")


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


@pytest.mark.slow
def test_an_actuator_on_the_bench_is_started_only_once(capsys):
    address = free_address()
    with UserProgram([sys.executable, str(EXAMPLE), address]) as device:
        assert main(["conform", "actuator", "--listen", address, "--json"]) == 0
        assert device.exit_status(PATIENT_S) == 0
    cases = json.loads(capsys.readouterr().out)["cases"]
    left_out = {case["id"] for case in cases if case["status"] == "skipped"}
    assert left_out == {"A2", "A31", "A45", "A46", *FEATURE_CASES}


def test_a_plant_on_the_bench_is_started_only_once(tmp_path, capsys):
    address = free_address()
    with UserProgram([built_in_c(C_PLANT, tmp_path), address, "cart"]) as device:
        assert main(["conform", "plant", "--listen", address, "--timeout", "20"]) == 0
        assert device.exit_status(PATIENT_S) == 0
    assert capsys.readouterr().out.endswith("8 passed, 0 failed, 5 skipped\n")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["controller", "--list"], "no program can be one yet"),
        (["actuator"], "either a command or --listen"),
        (["plant", "--case", "A1", "--list"], "no such case"),
        (["plant", "--", "./missing", "{address}"], "no such program"),
        (["actuator", "--with", "fixedk", "--listen", "0"], 'did you mean "fixed-k"'),
        (["actuator", "--timeout", "nan", "--listen", "0"], "out of range"),
    ],
)
def test_bad_input_is_refused(arguments, cause, capsys):
    assert main(["conform", *arguments]) == 2
    assert cause in capsys.readouterr().err
