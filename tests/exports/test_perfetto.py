"""`wncs export --perfetto`."""

import json
import shutil
from collections import defaultdict

import pytest

from wncs.emulator import run
from wncs.emulator.cli import main


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    scenario = {"run": {"rounds": 2, "symbols": 20}, "plants": [{"name": "arm"}]}
    return run(scenario, out=tmp_path_factory.mktemp("zmq") / "run").folder


@pytest.fixture
def folder(recorded, tmp_path):
    return shutil.copytree(recorded, tmp_path / "run")


def exported(folder):
    """The slices of each (process, track)."""
    path = folder / "perfetto.json"
    assert main(["export", str(folder), "--perfetto", str(path)]) == 0
    events = json.loads(path.read_bytes())["traceEvents"]
    names = {(e["name"], e["tid"]): e["args"]["name"] for e in events if e["ph"] == "M"}
    tracks = defaultdict(list)
    for e in events:
        if e["ph"] == "X":
            tracks[names["process_name", e["pid"]], names["thread_name", e["tid"]]].append(e)
    return tracks


def write_timeline(folder, *rows):
    keys = ("node", "clock", "name", "start_us", "duration_us")
    spans = [dict(zip(keys, row, strict=True), round=0, symbol=None) for row in rows]
    (folder / "timeline.json").write_text(json.dumps({"spans": spans}))


def test_a_real_run_keeps_every_span(folder):
    spans = json.loads((folder / "timeline.json").read_bytes())["spans"]
    tracks = exported(folder)
    slices = [each for track in tracks.values() for each in track]
    assert {node for _, node in tracks} >= {span["node"] for span in spans}
    assert sorted(each["name"] for each in slices) == sorted(span["name"] for span in spans)
    assert {"handshake", "payload"} <= {each["name"] for each in slices}
    assert min(each["ts"] for each in slices) == 0


@pytest.mark.parametrize("other_clock_us", [-1e9, 1010.0, 1e12])
def test_the_difference_between_two_clocks_shows_nowhere(folder, other_clock_us):
    write_timeline(
        folder,
        ("controller", "here", "payload", 1000.0, 100.0),
        ("channel", "here", "payload", 1020.0, 60.0),
        ("plant arm", "there", "payload", other_clock_us, 100.0),
    )
    tracks = exported(folder)
    assert [track[0]["ts"] for track in tracks.values()] == [0, 20, 126]
    assert [process[:12] for process, _ in tracks] == ["clock 1 of 2"] * 2 + ["clock 2 of 2"]


def test_spans_that_do_not_nest_get_a_further_track(folder):
    write_timeline(
        folder,
        ("controller", "c", "hop", 0.0, 0.3),
        ("controller", "c", "payload", 0.0, 10.0),
        ("controller", "c", "gap", 10.0, 5.0),
        ("controller", "c", "handshake", 8.0, 4.0),
    )
    assert {node: [e["name"] for e in track] for (_, node), track in exported(folder).items()} == {
        "controller": ["payload", "hop", "gap"],
        "controller (overlapping)": ["handshake"],
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [(None, "has no timeline"), ('{"spans": [{"no', "damaged"), ('{"spans": [3]}', "damaged")],
)
def test_a_missing_or_damaged_timeline_is_named(folder, content, message, capsys):
    (folder / "timeline.json").unlink()
    if content:
        (folder / "timeline.json").write_text(content)
    assert main(["export", str(folder), "--perfetto", str(folder / "t.json")]) == 2
    assert message in capsys.readouterr().err
    assert not (folder / "t.json").exists()
