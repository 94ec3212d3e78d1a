from pathlib import Path

import pytest

from wncs.emulator.cli import main
from wncs.emulator.cli.init import EXAMPLES
from wncs.emulator.scenario.model import load_scenario, resolve

pytestmark = pytest.mark.usefixtures("in_scratch_folder")

SHIPPED = Path(__file__).parents[2] / "examples"


def test_the_default_is_the_built_in_scenario(capsys):
    assert main(["init"]) == 0
    assert "wncs run scenario.toml" in capsys.readouterr().out
    assert resolve(load_scenario("scenario.toml")) == resolve(load_scenario(None))
    assert "#   wncs run scenario.toml" in Path("scenario.toml").read_text(encoding="utf-8")


def test_the_commented_out_lines_are_valid():
    main(["init"])
    text = Path("scenario.toml").read_text(encoding="utf-8")
    head, _, tail = text.partition("# Uncomment")
    lines = [line.removeprefix("# ") for line in tail.splitlines()[1:] if "Uncomment" not in line]
    Path("scenario.toml").write_text(head + "\n".join(lines), encoding="utf-8")
    scenario = load_scenario("scenario.toml")
    assert (len(scenario.faults), len(scenario.expect)) == (1, 1)


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name != "python-control"])
def test_each_example_comes_with_all_that_it_needs(name):
    assert main(["init", "new/mine.toml", "--example", name]) == 0
    assert main(["design", "new/mine.toml"]) == 0


def test_the_list_describes_every_shipped_file(capsys):
    assert main(["init", "--list"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines] == list(EXAMPLES)
    assert all(line.endswith(".") for line in lines) and not list(Path().iterdir())
    files = {path.name for path in SHIPPED.iterdir() if path.is_file()} - {"__init__.py"}
    assert files == {file for group in EXAMPLES.values() for file in group}


def test_nothing_is_written_while_a_users_file_is_in_the_way(capsys):
    Path("cart_pole.py").write_text("mine")
    assert main(["init", "--example", "cart-pole"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert Path("cart_pole.py").read_text() == "mine" and not Path("scenario.toml").exists()
    assert main(["init", "--example", "cart-pole", "--overwrite"]) == 0
    assert main(["init", "second.toml", "--example", "cart-pole"]) == 0  # the same cart_pole.py
    assert main(["init", "second.toml"]) == 2


@pytest.mark.parametrize(
    ("arguments", "fix"),
    [
        (["--example", "cartpole"], 'did you mean "cart-pole"?'),
        (["fleet"], "--example fleet"),
        (["."], "is a folder"),
        (["mine.toml", "--example", "python-control"], "name it mine.py"),
        (["cart_pole.py", "--example", "cart-pole"], "name it cart_pole.toml"),
    ],
)
def test_a_mistake_is_refused_with_its_fix(arguments, fix, capsys):
    assert main(["init", *arguments]) == 2
    assert fix in capsys.readouterr().err and not list(Path().iterdir())
