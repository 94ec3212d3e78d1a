import pytest
from report.pages import ran

from wncs.emulator.cli import main


@pytest.fixture
def folder(tmp_path):
    return ran(out=tmp_path / "run", rounds=2).folder


def test_it_writes_into_the_run_and_names_the_file(folder, capsys):
    for _ in range(2):  # its own earlier report is no obstacle
        assert main(["report", str(folder)]) == 0
        assert str(folder / "report.html") in capsys.readouterr().out
    assert "Both plants held." in (folder / "report.html").read_text("utf-8")


def test_two_runs_are_compared(folder, tmp_path):
    out = tmp_path / "new" / "both.html"
    assert main(["report", str(folder), str(folder), "--out", str(out)]) == 0
    assert "The runs are identical." in out.read_text("utf-8")
    assert not (folder / "report.html").exists()


def test_another_file_is_replaced_only_when_asked(folder, tmp_path, capsys):
    notes = tmp_path / "notes.html"
    notes.write_text("mine")
    assert main(["report", str(folder), "--out", str(notes)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert notes.read_text() == "mine"
    assert main(["report", str(folder), "--out", str(notes), "--overwrite"]) == 0
    assert notes.stat().st_size > 1e6


def test_bad_input_is_named(folder, tmp_path, capsys):
    assert main(["report", str(folder), str(tmp_path / "absent")]) == 2
    assert "absent is not a folder" in capsys.readouterr().err
    assert main(["report", str(folder), "--out", str(tmp_path)]) == 2
    assert "this is a folder" in capsys.readouterr().err
    events = folder / "events.jsonl"
    events.write_bytes(events.read_bytes().replace(b"\n", b"\nscribble\n", 1))
    assert main(["report", str(folder)]) == 2
    assert "line 2" in capsys.readouterr().err
