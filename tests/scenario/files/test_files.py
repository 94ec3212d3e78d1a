import os
import unicodedata

import pytest

from wncs.emulator.scenario import Scenario, resolve
from wncs.emulator.support import limits
from wncs.emulator.support.errors import InputError

TEXT = """# Café
[run]
symbol_time = "8 µs"
[channel]
noise = "–50 dBm"
[[plants]]
name = "arm"
"""


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_encoding_and_newline(from_file, encoding, newline):
    settings = resolve(from_file(TEXT.replace("\n", newline).encode(encoding)))
    assert (settings.run.symbol_time_s, settings.channel.noise_w) == (8e-6, 1e-8)


@pytest.mark.parametrize(("name", "encoding"), [("Förder", "cp1252"), ("Рука", "cp1251")])
def test_a_name_in_a_legacy_code_page_is_not_guessed(from_file, name, encoding):
    with pytest.raises(InputError, match="save it as UTF-8"):
        from_file(f'[[plants]]\nname = "{name}"'.encode(encoding))


def test_composed_and_decomposed_names_are_one_name(from_file):
    other = unicodedata.normalize("NFD", "FÖRDER")
    text = f'[[plants]]\n[[plants]]\nname = "Förder"\n[[faults]]\nkind = "drop"\nplant = "{other}"'
    assert resolve(from_file(text)).faults[0].plants == (1,)


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("name = arm", "in quotes"),
        ("name = “arm”", "straight quotes"),
        ("a = −1.5", "minus sign"),
        ("a = 1,5", "decimal point"),
        ("a = .5", "digit on each side"),
        ("a = [1 0; 0 1]", "write a matrix"),
        ("continuous = True", "lower case"),
        ("a =\u00a01.5", "unusual space"),
        (r'law = "C:\Users\law.py:f"', "in a path"),
    ],
)
def test_a_syntax_error_names_the_file_line_and_fix(from_file, line, fix):
    with pytest.raises(InputError, match=rf"cell\.toml, line 2: .*{fix}"):
        from_file(f"[[plants]]\n{line}\n")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "there is no plant"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"a = " + b"[" * 5000, "nested too deeply"),
        (b"a" + b".a" * 100_000 + b" = 1", "too many dots"),
        (b"#" * (limits.MAX_SCENARIO_BYTES + 1), "over the limit of 8 MB"),
    ],
    ids=["empty", "binary", "nested", "dotted", "large"],
)
def test_files_that_are_no_scenario(from_file, content, cause):
    with pytest.raises(InputError, match=cause):
        from_file(content)


def test_paths_that_are_no_file(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for name, cause in [("gone.toml", "no such file"), (".", "folder"), ("pipe", "no plant")]:
        with pytest.raises(InputError, match=cause):
            Scenario.load(tmp_path / name)


def test_paths_are_relative_to_the_file(tmp_path, from_file):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "gains.csv").write_text("arm (dB)\n-40\n")
    (tmp_path / "data" / "own.py").write_text("def step(x, u):\n    return 1.25 * x + u\n")
    scenario = from_file(
        "[channel]\nfading = 'trace'\ntrace = 'data\\gains.csv'\ntrace_repeat = true\n"
        "[[plants]]\nname = 'arm'\ndynamics = 'data/own.py:step'"
    )
    assert scenario.channel.trace == str(tmp_path / "data" / "gains.csv")
    assert resolve(scenario).plants[0].a == (1.25,)
