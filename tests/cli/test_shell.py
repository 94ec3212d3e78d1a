"""The command's shell: help, mistakes, and streams that fail."""

import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from processes import WNCS

from wncs.emulator.cli import COMMANDS, main
from wncs.emulator.support.errors import InputError, RunError
from wncs.emulator.terminal.console import out, plain, progress_bar


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help_with_an_example_of_its_own_options(name, capsys):
    assert main([name, "--help"]) == 0
    usage, example = capsys.readouterr().out.split("Example:\n")
    lines = [shlex.split(line, comments=True) for line in example.replace("\\\n", "").splitlines()]
    own = [words for words in lines if words[:2] == ["wncs", name]]
    assert own
    for option in (word for words in own for word in words if word.startswith("--")):
        assert option in re.findall(r"--[a-z-]*", usage)


def test_the_bare_command_lists_every_command(capsys):
    assert main([]) == 0
    assert re.findall(r"(?m)^  ([a-z]+)  +[A-Z]", capsys.readouterr().out) == list(COMMANDS)


def test_version(capsys):
    assert main(["--version"]) == 0
    assert re.fullmatch(r"wncs \d+\.\d+\.\d+\n", capsys.readouterr().out)


@pytest.mark.parametrize(
    ("arguments", "nearest"),
    [(["rnu"], "'run'"), (["exprot", "x"], "'export'"), (["run", "--engin", "local"], "--engine")],
)
def test_a_misspelling_gets_the_nearest(arguments, nearest, capsys):
    assert main(arguments) == 2
    printed = capsys.readouterr()
    assert nearest in printed.err
    assert not printed.out


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (InputError("a\n  b\x1b[2J"), 2, "error: a\n  b\\x1b[2J\n"),
        (RunError("broke"), 3, "error: broke\n"),
        (PermissionError(13, "Permission denied", "f"), 3, "error: f: Permission denied\n"),
        (KeyboardInterrupt(), 130, "interrupted\n"),
    ],
)
def test_errors_become_a_message_and_a_status(error, status, message, monkeypatch, capsys):
    def command():
        raise error

    monkeypatch.setattr("wncs.emulator.cli.export.command", command)
    assert main(["export"]) == status
    assert capsys.readouterr().err == message


@pytest.mark.parametrize(
    "arguments", [["run", "--out", ""], ["sweep", "--seeds=1", "--out="], ["report", ""]]
)
def test_an_empty_path_is_not_the_working_folder(arguments, in_scratch_folder, capsys):
    assert main(arguments) == 2
    assert "is empty" in capsys.readouterr().err
    assert not list(Path().iterdir())


@pytest.mark.parametrize("command", [["run"], ["sweep", "--seeds=1"], ["campaign"]])
def test_commands_refuse_an_unknown_engine_alike(command, in_scratch_folder, capsys):
    assert main([*command, "--engine", "LOCL"]) == 2
    assert capsys.readouterr().err.startswith('error: --engine: there is no "locl"; did you mean')


def test_sigterm_interrupts_any_command(monkeypatch):
    monkeypatch.setattr(
        "wncs.emulator.cli.export.command", lambda: signal.raise_signal(signal.SIGTERM)
    )
    assert main(["export"]) == 130


INTERRUPTED_IMPORT = """
import signal, sys, threading
from wncs.emulator.__main__ import main

def plainly():
    signal.raise_signal(signal.SIGINT)

def as_another_error():
    try:
        plainly()
    except KeyboardInterrupt:
        raise ImportError("as an extension module reports it") from None

def in_a_finalizer():
    type("Finalized", (), {"__del__": lambda self: plainly()})()
    for thread in set(threading.enumerate()) - {threading.current_thread()}:
        thread.join()

class Finder:
    def find_spec(self, name, *_):
        if name == module:
            globals()[how]()

_, module, how = sys.argv
sys.argv[1:] = ["run"]
sys.meta_path.insert(0, Finder())
sys.exit(main())
"""


@pytest.mark.parametrize("how", ["plainly", "as_another_error", "in_a_finalizer"])
@pytest.mark.parametrize("module", ["typer", "numpy"])
def test_ctrl_c_before_the_run_starts_is_one_line(module, how, tmp_path):
    ended = subprocess.run(
        [sys.executable, "-c", INTERRUPTED_IMPORT, module, how],
        capture_output=True,
        cwd=tmp_path,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert (ended.returncode, ended.stderr) == (130, b"interrupted\n")
    assert not any(tmp_path.iterdir())


def test_a_node_imports_no_other_command_and_no_scenario():
    script = (
        "import os, sys; from wncs.emulator.cli import main; assert 'numpy' not in sys.modules;"
        "main(['node', '--help']); print(os.environ['OPENBLAS_NUM_THREADS'], *sys.modules)"
    )
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_NUM_THREADS")}
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    threads, *modules = printed.splitlines()[-1].split()
    assert threads == "1"
    assert "wncs.emulator.cli.node" in modules
    assert not {"wncs.emulator.cli.run", "wncs.emulator.scenario", "numba", "rich"} & set(modules)


def test_a_closed_pipe_is_no_failure():
    reader, writer = os.pipe()
    os.close(reader)
    ended = subprocess.run([*WNCS, "--help"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (ended.returncode, ended.stderr) == (0, b"")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_output_lost_to_a_full_disk_is_a_failure():
    with Path("/dev/full").open("w") as full:
        ended = subprocess.run([*WNCS, "--help"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert ended.returncode == 3
    assert ended.stderr == "error: standard output could not be written (No space left on device)\n"


def test_control_characters_in_a_name_are_escaped(capsys):
    out().print(plain("[red]a[/red] :smile: \x1b]0;t\x07\x9b\r\n\u202e 腕 می\u200cرود"))
    expected = "[red]a[/red] :smile: \\x1b]0;t\\x07\\x9b\\r\\n\\u202e 腕 می\u200cرود\n"
    assert capsys.readouterr().out == expected


def test_a_piped_progress_bar_is_silent_even_with_colour_forced(monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    with progress_bar("work", 2) as advance:
        advance()
    assert capsys.readouterr() == ("", "")
