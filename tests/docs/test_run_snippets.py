import runpy
from pathlib import Path

import pytest

main = runpy.run_path(str(Path(__file__).with_name("run_snippets.py")))["main"]

PAGE = """
<!-- file: data/note.txt -->
```python
not python
```

1. In a list:

   ```python
   assert open("data/note.txt").read() == "not python\\n"
   open("made", "w").close()
   ```

<!-- not run: it fails -->
```sh
false
```

```text
false
```

<!-- exit: 3 -->
```sh
test -f made
test -d examples
exit 3
```
"""


def test_a_page_that_follows_the_convention_passes(tmp_path):
    (tmp_path / "page.md").write_text(PAGE)
    assert main([str(tmp_path / "page.md")]) == 0


@pytest.mark.parametrize(
    ("block", "cause"),
    [
        ("```sh\nfalse | cat\ntrue\n```", "page.md:2: exit status 1, not 0"),
        ("<!-- exit: 2 -->\n```sh\ntrue\n```", "page.md:3: exit status 0, not 2"),
    ],
)
def test_a_failure_names_its_page_and_line(tmp_path, capsys, block, cause):
    (tmp_path / "page.md").write_text(f"# Title\n{block}\n")
    assert main([str(tmp_path / "page.md")]) == 1
    assert cause in capsys.readouterr().out


def test_a_block_that_hangs_is_ended(tmp_path, capsys):
    (tmp_path / "page.md").write_text("```sh\nsleep 600\n```\n")
    assert main([str(tmp_path / "page.md"), "--timeout", "0.1"]) == 1
    assert "still running" in capsys.readouterr().out
