"""`wncs export --pcap` and `wncs dissector`, read by tshark and compared with the run's records."""

import binascii
import hashlib
import hmac
import json
import os
import shutil
import signal
import struct
import subprocess
import sys
import tempfile
import tracemalloc
from collections import Counter
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pytest
from programs import needed

from wncs.emulator import load_run, run
from wncs.emulator.cli import main
from wncs.emulator.exports import air

pytestmark = pytest.mark.usefixtures("in_scratch_folder")

TESTS = Path(__file__).parents[1]
FIELDS = """kind plant round attempt symbol origin lost gain header header.version header.mode
header.round header.plant_id g closed_loop place members slots crc_ok verdict ack v r v_quadrature
r_quadrature status granted"""
KEY = hashlib.sha256(b"key\0secret").digest()
FAULTY = {
    "run": {"rounds": 6, "symbols": 12},
    "header": {"key": "secret"},
    "plants": [{"name": "förder"}, {"name": "belt", "self_control": "predict"}],
    "faults": [
        {"name": "liar", "kind": "forge", "rounds": 0},
        {"name": "flip", "kind": "corrupt", "target": "header", "rounds": 0, "attempts": 0},
        {"name": "echo", "kind": "replay", "rounds": 1},
        {"name": "deaf", "kind": "drop", "target": "ack", "rounds": 1, "attempts": 0},
        {"name": "slow", "kind": "delay", "target": "header", "rounds": 2, "attempts": 0},
        {"name": "twice", "kind": "duplicate", "target": ["header", "ack"], "rounds": 3},
        {"name": "mute", "kind": "drop", "target": "pilot", "rounds": 4, "plant": "belt"},
        {"name": "third", "kind": "inject", "rounds": 4, "symbols": 9, "plant": "belt"},
        {"name": "gap", "kind": "drop", "target": "payload", "rounds": 5, "symbols": "7-9"},
        {"name": "lag", "kind": "delay", "target": "payload", "rounds": 3, "symbols": "2-3"},
    ],
}


@pytest.fixture(scope="module")
def dissect():
    """Some builds load no Lua for root, so root runs tshark as another user."""
    tshark = needed("tshark", "read captures")
    with tempfile.TemporaryDirectory() as home:
        Path(home).chmod(0o755)
        with Path(home, "wncs.lua").open("w") as script, redirect_stdout(script):
            assert main(["dissector"]) == 0
        Path(script.name).chmod(0o644)
        fields = [f"wncs.{name}" for name in FIELDS.split()]
        fields += ["frame.time_epoch", "frame.comment", "_ws.lua.error", "_ws.malformed"]
        command = [tshark, "-X", f"lua_script:{script.name}", "-r", "-", "-T", "json"]
        command += [f"-e{field}" for field in fields]

        def dissect(capture):
            done = subprocess.run(
                command,
                input=capture,
                capture_output=True,
                check=True,
                cwd=home,
                env={"HOME": home, "LANG": "C.UTF-8"},
                user=None if os.geteuid() else "nobody",
            )
            frames = [Frame(each["_source"]["layers"]) for each in json.loads(done.stdout)]
            assert not any(key.startswith("_ws") for frame in frames for key in frame.layers)
            return frames

        yield dissect


class Frame:
    def __init__(self, layers):
        self.layers = layers
        self.time_s = float(layers["frame.time_epoch"][0])
        self.comment = layers.get("frame.comment", [""])[0]
        self.data = bytes.fromhex((self["header"] or "").replace(":", ""))

    def __getitem__(self, name):
        text = self.layers.get(f"wncs.{name}", [None])[0]
        if name == "header" or text is None:
            return text
        return int(text) if text.isdigit() else {"True": 1, "False": 0}.get(text, text)

    def numbers(self, name):
        return [float(text) for text in self.layers.get(f"wncs.{name}", [])]


def where(frames, **fields):
    return [frame for frame in frames if all(frame[k] == v for k, v in fields.items())]


def export(folder, *options):
    assert main(["export", str(folder), "--pcap", "air.pcapng", "--overwrite", *options]) == 0
    return Path("air.pcapng").read_bytes()


def has_right_crc(data):
    """X-25 is the reflection of the CRC that the standard library has."""
    crc = binascii.crc_hqx(bytes(int(f"{byte:08b}"[::-1], 2) for byte in data[:-2]), 0xFFFF)
    return int(f"{crc:016b}"[::-1], 2) ^ 0xFFFF == int.from_bytes(data[-2:], "little")


def check_against_the_run(frames, result, has_bytes=True):
    times = [frame.time_s for frame in frames]
    assert times == sorted(times)
    verdicts = [
        (event["round"], event["plant"], event["attempt"], event.get("reason", "accepted"))
        for event in result.iter_events("header_accepted", "header_rejected")
    ]
    headers = where(frames, kind="header", lost=0)
    found = [(h["round"], h["plant"], h["attempt"], h["verdict"]) for h in headers]
    assert found and sorted(found) == sorted(verdicts)
    for header in headers:
        assert header["crc_ok"] == (header["verdict"] != "crc")
        assert header["crc_ok"] == has_right_crc(header.data) if has_bytes else not header.data
        if header["verdict"] == "accepted":
            sent = result.events("header_sent", round=header["round"], plant=header["plant"])[0]
            g = [] if sent["g"] is None else np.ravel(sent["g"])
            assert header.numbers("g") == pytest.approx(g, rel=1e-5)
    answers = Counter(
        (event["round"], event["plant"], event["attempt"], event["event"] == "ack_received")
        for event in result.iter_events("ack_received", "nack_received")
    )
    acks = where(frames, kind="ack", lost=0, origin="genuine")
    assert Counter((a["round"], a["plant"], a["attempt"], a["ack"]) for a in acks) == answers
    if not result.has_trace:
        return
    ticks = [event["tick"] for event in result.events("round")]
    tick_s = result.summary.get("sample_time_s", result.summary["symbol_time_s"])
    for name in result.plant_names:
        trace, payload = result.trace(name), where(frames, kind="payload", plant=name)
        for letter, bit in (("v", 1), ("r", 2)):
            own = [p for p in payload if p.numbers(letter) and p["origin"] != "late"]
            slots = [(p["round"], p["symbol"]) for p in own]
            assert slots == [tuple(at) for at in np.argwhere(trace.arrival & bit).tolist()]
            for each in (letter, f"{letter}_quadrature"):
                if (values := getattr(trace, each)) is not None:
                    wanted = values[trace.arrival & bit > 0].ravel()
                    assert [x for p in own for x in p.numbers(each)] == pytest.approx(wanted, 1e-13)
        assert len(where(payload, origin="late")) == np.count_nonzero(trace.arrival & 4)
        for frame in payload:
            time_s = (ticks[frame["round"]] + frame["symbol"]) * tick_s
            assert frame.time_s == pytest.approx(time_s, abs=1e-9)


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    return run(FAULTY, engine="local", out=tmp_path_factory.mktemp("faulty") / "run")


def test_every_copy_is_there_as_it_was_received_with_its_fault(faulty, dissect, capsys):
    capture = export(faulty.folder)
    assert "warning" not in capsys.readouterr().err
    frames = dissect(capture)
    check_against_the_run(frames, faulty)
    belt = where(frames, plant="belt")

    def story(round, *kinds):
        own = [each for each in where(belt, round=round) if each["kind"] in kinds]
        return [(e["origin"], "lost" if e["lost"] else e["verdict"], e.comment) for e in own]

    good, forged = ("genuine", "accepted", ""), ("forged", "tag", "liar (forge)")
    assert story(0, "header") == [forged, ("genuine", "crc", "flip (corrupt)"), forged, good]
    assert story(1, "header") == [("replayed", "stale", "echo (replay)"), good] * 2
    assert story(1, "ack") == [("genuine", "lost", "deaf (drop)"), ("genuine", None, "")]
    lost, late = ("genuine", "lost", "slow (delay)"), ("late", "accepted", "slow (delay)")
    assert story(2, "header", "ack") == [lost, late, good, ("genuine", None, "")]
    assert story(3, "header") == [good, ("duplicate", "accepted", "twice (duplicate)")]
    assert story(3, "ack") == [("genuine", None, ""), ("duplicate", None, "twice (duplicate)")]
    assert story(4, "pilot", "header", "ack", "payload") == [
        ("genuine", "lost", "mute (drop)"),
        ("injected", None, "third (inject)"),
    ]
    struck = [each for each in where(belt, kind="payload") if each.comment]
    assert [(e["round"], e["symbol"], e["lost"], e.comment) for e in struck] == [
        *((3, symbol, lost, "lag (delay)") for symbol, lost in ((2, 1), (3, 1), (3, 0), (4, 0))),
        (4, 9, 0, "third (inject)"),
        *((5, symbol, 1, "gap (drop)") for symbol in (7, 8, 9)),
    ]

    for header in where(frames, kind="header", crc_ok=1):
        is_tagged = header.data[-6:-2] == hmac.digest(KEY, header.data[:-6], "sha256")[:4]
        assert is_tagged == (header["origin"] != "forged")
        assert header["header.round"] == header["round"] - (header["origin"] == "replayed")
        assert (header["closed_loop"] is not None) == (header["plant"] == "belt")
    _, flipped, _, whole = where(belt, kind="header", round=0)
    assert (int.from_bytes(flipped.data) ^ int.from_bytes(whole.data)).bit_count() == 1
    assert where(belt, origin="forged")[0].numbers("g") == [1e6]
    # One pilot, and then each attempt's 208 bits and its answer.
    assert [round(each.time_s / 4e-6) for each in belt[:8]] == [0, 1, 1, 209, 210, 210, 418, 419]
    assert belt[0].numbers("gain") == pytest.approx([faulty.events("plant_round")[1]["gain"]])
    kept = b"".join(path.read_bytes() for path in (faulty.folder / "trace").iterdir())
    assert KEY not in capture + kept and b"secret" not in capture + kept

    # The dissector believes only the bytes, and not the actuator's verdict.
    changed = dissect(capture.replace(whole.data, whole.data[:-1] + bytes([whole.data[-1] ^ 1])))
    assert [each["round"] for each in where(changed, crc_ok=0, verdict="accepted")] == [0]

    limited = dissect(export(faulty.folder, "--plant", "belt", "--rounds", "2,4-"))
    assert [e.layers for e in limited] == [e.layers for e in belt if e["round"] in (2, 4, 5)]


MATRIX = {"a": [[1.1, 0.1], [0, 0.9]], "b": [[1, 0], [0, 1]], "self_control": "predict"}
NOISY = {"header": {"repetition": 1, "retries": 5}, "controller": {"power": "7 mW"}}
PREDICTING = [{}, {"self_control": "predict"}, {}]


@pytest.mark.parametrize(
    ("tables", "versions"),
    [
        (NOISY | {"plants": [{"a": 1.05}]}, {1}),
        ({"plants": [MATRIX | {"self_control": "zero"}, {}]}, {1, 2}),
        ({"controller": {"slots": 2, "scheduler": "round-robin"}, "plants": [{}] * 3}, {3}),
        ({"controller": {"design": "fixed-g", "g": 200}, "plants": PREDICTING}, {1}),
    ],
    ids=["noise", "matrix", "table", "no-gain"],
)
def test_each_layout_of_a_header_is_read(tables, versions, dissect):
    result = run({"run": {"rounds": 4, "symbols": 6}} | tables, engine="local", out="r")
    frames = dissect(export("r"))
    check_against_the_run(frames, result)
    assert not any(frame.comment for frame in frames)
    assert bool(where(frames, crc_ok=0)) == ("header" in tables)
    accepted = where(frames, verdict="accepted")
    assert {header["header.version"] for header in accepted} == versions
    for header in accepted:
        assert result.plant_names[header["header.plant_id"]] == header["plant"]
        if versions == {3}:
            assert (header["members"], header["slots"]) == (3, 2)
            assert header["place"] == int.from_bytes(header.data[-12:-10])
        if tables["plants"][header["header.plant_id"]].get("self_control") == "predict":
            (factor,) = struct.unpack_from(">f", header.data, 12 + 4 * len(header.numbers("g")))
            assert header.numbers("closed_loop") == pytest.approx([factor], rel=1e-5)
        else:
            assert header["closed_loop"] is None


@pytest.mark.parametrize("name", ["format1", "format2"])
def test_an_older_folder_exports_what_it_has(name, dissect, capsys):
    folder = TESTS / name / "run"
    check_against_the_run(dissect(export(folder)), load_run(folder), has_bytes=False)
    assert "lacks the headers' bytes" in " ".join(capsys.readouterr().err.split())


def test_a_run_without_a_trace_exports_its_handshakes(dissect, capsys):
    result = run(FAULTY | {"run": FAULTY["run"] | {"trace": False}}, engine="local", out="r")
    frames = dissect(export("r"))
    check_against_the_run(frames, result, has_bytes=False)
    assert not where(frames, kind="payload") and not Path("r/trace").exists()
    assert "run.trace=true" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "fix"),
    [
        (["--plant", "blet"], 'did you mean "belt"'),
        (["--rounds", "6-"], "finished 6"),
        (["--rounds", "last"], "--rounds"),
        (["--rounds", "1", "--csv", "t.csv"], "only --pcap"),
    ],
)
def test_a_bad_limit_is_refused(faulty, options, fix, capsys):
    assert main(["export", str(faulty.folder), "--pcap", "air.pcapng", *options]) == 2
    assert fix in " ".join(capsys.readouterr().err.split()) and not list(Path().iterdir())


def test_a_killed_run_gives_its_finished_rounds_and_a_cut_record_is_refused(faulty, capsys):
    shutil.copytree(faulty.folder, "r")
    events, headers = Path("r/events.jsonl"), Path("r/trace/headers.jsonl")
    Path("r/summary.json").unlink()
    events.write_bytes(events.read_bytes().partition(b'{"event":"round","round":5')[0])
    headers.write_bytes(headers.read_bytes()[:-9])
    assert export("r") == export(faulty.folder, "--rounds", "0-4")
    headers.write_bytes(headers.read_bytes()[:500])
    assert main(["export", "r", "--pcap", "cut.pcapng"]) == 2
    assert "cut short" in " ".join(capsys.readouterr().err.split())
    assert not Path("cut.pcapng").exists()


def test_memory_does_not_grow_with_the_run(monkeypatch):
    monkeypatch.setattr(air, "_BLOCK_ROWS", 256)
    peaks = []
    for rounds, symbols in ((1, 300), (1, 300), (3, 1500)):
        tables = {"run": {"rounds": rounds, "symbols": symbols}, "plants": [{}]}
        result = run(tables, engine="local", out="r", overwrite=True)
        tracemalloc.start()
        assert sum(1 for _ in air.Air(result, None, None).packets()) == rounds * (symbols + 3)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 50_000


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["zmq", "shm"] if sys.platform == "linux" else ["zmq"])
def test_every_engine_records_the_same(faulty, engine):
    other = run(FAULTY, engine=engine, out="r")
    assert export("r") == export(faulty.folder)
    assert (
        len({(each.folder / "trace/headers.jsonl").read_bytes() for each in (faulty, other)}) == 1
    )


@pytest.mark.slow
def test_rounds_that_are_played_again_after_a_loss_are_there_once(dissect):
    pids = []

    def kill_an_actuator(event):
        if event["event"] == "node_joined" and event["role"] == "actuator":
            pids.append(event["pid"])
        elif event["event"] == "round" and event["round"] == 1:
            os.kill(pids[0], signal.SIGKILL)

    result = run(FAULTY, engine="zmq", out="r", on_event=kill_an_actuator)
    assert result.status == "degraded"
    frames = dissect(export("r"))
    check_against_the_run(frames, result)
    online = [e for e in result.events("plant_round") if e["mode"] != "offline"]
    pilots = [(each["round"], each["plant"]) for each in where(frames, kind="pilot")]
    assert pilots == [(event["round"], event["plant"]) for event in online]
