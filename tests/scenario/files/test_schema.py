import json
import re
from pathlib import Path

from wncs.emulator.cli import main
from wncs.emulator.scenario import Scenario, resolve
from wncs.emulator.scenario.files.schema import editor_schema
from wncs.emulator.scenario.tables import KEYS, SECTIONS

DOCS = Path(__file__).parents[3] / "docs"


def test_the_published_schema_is_what_the_command_prints(capsys):
    assert main(["schema"]) == 0
    published = json.loads((DOCS / "scenario.schema.json").read_text(encoding="utf-8"))
    fix = "run: wncs schema > docs/scenario.schema.json"
    assert json.loads(capsys.readouterr().out) == published, fix


def test_every_key_is_described_and_its_default_is_the_real_one():
    defaults = {}
    for name, table in editor_schema()["properties"].items():
        keys = table.get("items", table)["properties"]
        assert all(key["description"] for key in keys.values())
        defaults[name] = {word: key["default"] for word, key in keys.items() if "default" in key}
    spelt_out = Scenario(**{name: defaults[name] for name in (*SECTIONS, "plants")})
    assert resolve(spelt_out) == resolve(Scenario(plants=[{}]))


def test_the_reference_has_a_row_for_every_key():
    page = (DOCS / "scenario.md").read_text(encoding="utf-8")
    for table in (*SECTIONS, "plants"):
        section = re.search(rf"^## `\[+{table}\]+`$(.*?)^##", page, re.M | re.S)[1]
        assert re.findall(r"^\| `(\w+)` \|", section, re.M) == list(KEYS[table])
