"""A user's program is started as written, and nothing of it is left."""

import socket
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from wncs.emulator import InputError
from wncs.emulator.checks.junit import JUnitCase, write_junit
from wncs.emulator.checks.user_program import Command, UserProgram

# A child of the program holds a connection open, and ignores the request to end.
STUBBORN = """
import os, signal, socket, sys
signal.signal(signal.SIGTERM, signal.SIG_IGN if os.fork() == 0 else signal.SIG_DFL)
if signal.getsignal(signal.SIGTERM) == signal.SIG_IGN:
    link = socket.create_connection(("127.0.0.1", int(sys.argv[1])))
signal.pause()
"""


def test_a_list_and_a_string_are_filled_in_alike():
    words = [sys.executable, "a b.py", "--to={address}", "{plant}", "{key}", "{other}"]
    text = f"{sys.executable} 'a b.py' --to={{address}} {{plant}} {{key}} {{other}}"
    for command in (words, text, [text]):
        filled = Command.of(command).filled("h:1", "left arm", Path("n.key"))
        assert filled[1:] == ["a b.py", "--to=h:1", "left arm", "n.key", "{other}"]
    assert Command.of(words).takes_key
    assert not Command.of(words[:4]).takes_key


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("./missing {address}", "no such program"),
        ([__file__, "{address}"], "not executable"),
        ([sys.executable, "node.py"], "has no {address}"),
        ("node 'open", "cannot be read"),
        (" ", "is empty"),
    ],
)
def test_a_bad_command_is_refused(command, cause):
    with pytest.raises(InputError, match=cause):
        Command.of(command)


def test_the_last_output_and_the_ending_are_kept():
    with UserProgram([sys.executable, "-c", "print('x\\n' * 10**5); exit('why')"]) as program:
        assert program.exit_status(30) == 1
    assert program.ending() == "exited with status 1"
    assert program.last_output().splitlines() == ["x"] * 10 + ["", "why"]


@pytest.mark.parametrize("is_killed", [False, True])
def test_children_end_with_the_program_and_with_its_starter(is_killed):
    starter = (
        "import sys; from wncs.emulator.checks.user_program import UserProgram\n"
        "with UserProgram(sys.argv[1:]): sys.stdin.read()"
    )
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(30)
        words = [sys.executable, "-c", STUBBORN, str(server.getsockname()[1])]
        command = [sys.executable, "-c", starter, *words]
        with subprocess.Popen(command, stdin=subprocess.PIPE) as process:
            link, _ = server.accept()
            if is_killed:
                process.kill()
        with link:
            link.settimeout(30)
            assert link.recv(1) == b""


def test_junit_counts_its_cases_and_holds_any_output(tmp_path):
    cases = [
        JUnitCase("good", 0.5),
        JUnitCase("bad", failure="a <b>\nmore", output="\x1b[0m\x00"),
        JUnitCase("left out", skipped="not announced"),
    ]
    write_junit(tmp_path / "out.xml", "suite", cases)
    suite = ElementTree.parse(tmp_path / "out.xml").find("testsuite")
    assert [suite.get(key) for key in ("tests", "failures", "skipped")] == ["3", "1", "1"]
    assert [[child.tag for child in case] for case in suite] == [
        [],
        ["failure", "system-out"],
        ["skipped"],
    ]
    assert suite.find("*/failure").get("message") == "a <b>"
