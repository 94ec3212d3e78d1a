import json
import sys

import numpy as np
import pytest
from processes import two_plants

from wncs.emulator import InputError, load_run, run

LOSSY = two_plants() | {"faults": [{"kind": "drop", "probability": 0.2}]}


def local(scenario=LOSSY, **options):
    return run(scenario, engine="local", **options)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_folder_holds_what_memory_does_and_replays(tmp_path):
    kept, stored = local(), local(out=tmp_path)
    loaded = load_run(tmp_path)
    assert loaded.summary == stored.summary
    for kind in ("fault", "plant_round", "header_sent"):
        assert loaded.events(kind) == kept.events(kind) != []
    for got, expected in zip(loaded.trace("belt"), kept.trace("belt"), strict=True):
        np.testing.assert_array_equal(got, expected)
    assert local(tmp_path / "scenario.toml").digest == kept.digest


def test_the_summary_agrees_with_the_trace():
    result = local()
    trace = result.trace("arm")
    live = (trace.mode == "remote")[:, None] & (trace.status & 7 != 5)
    assert result.plant("arm")["cost"] == pytest.approx(np.mean(trace.x[live] ** 2))
    assert result.plant("arm")["power_w"] == pytest.approx(np.mean(trace.v[live] ** 2))


def test_an_earlier_run_is_replaced_only_when_asked(tmp_path):
    local(out=tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(InputError, match="--overwrite"):
        local(out=tmp_path)
    assert contents(tmp_path) == before
    local(two_plants(rounds=1), out=tmp_path, overwrite=True)
    assert len(load_run(tmp_path).events("round")) == 1
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_users_own_scenario_file_is_never_replaced(tmp_path):
    (tmp_path / "scenario.toml").write_text("# mine")
    with pytest.raises(InputError, match="not the folder of a run"):
        local(out=tmp_path, overwrite=True)
    assert contents(tmp_path) == {tmp_path / "scenario.toml": b"# mine"}


def test_a_run_that_is_going_cannot_be_overwritten(tmp_path):
    def on_event(event):
        if event["event"] == "round":
            with pytest.raises(InputError, match="still writing"):
                local(out=tmp_path, overwrite=True)

    assert local(out=tmp_path, on_event=on_event).rounds == 4


def test_events_cut_anywhere_give_the_rounds_before_the_cut(tmp_path):
    local(out=tmp_path)
    (tmp_path / "summary.json").unlink()
    events = (tmp_path / "events.jsonl").read_bytes()
    expected = {n: local(LOSSY | two_plants(rounds=n)).summary for n in range(1, 5)}
    seen = set()
    for cut in range(events.index(b"\n") + 1, len(events), 211):
        (tmp_path / "events.jsonl").write_bytes(events[:cut])
        result = load_run(tmp_path)
        seen.add(result.rounds)
        assert result.signal("x").shape == (result.rounds, 40, 2)
        for key in ("digest", "plants", "faults") if result.rounds else ():
            assert result.summary[key] == expected[result.rounds][key]
    assert seen >= {0, 1, 2, 3}


def test_a_later_format_and_a_damaged_folder_are_explained(tmp_path):
    with pytest.raises(InputError, match="holds no summary"):
        load_run(tmp_path)
    summary = local(out=tmp_path).summary
    (tmp_path / "trace" / "x.f64").write_bytes(b"short")
    with pytest.raises(InputError, match="cut short"):
        load_run(tmp_path).trace("arm")
    (tmp_path / "summary.json").write_text(json.dumps(summary | {"format": 3}))
    with pytest.raises(InputError, match="upgrade"):
        load_run(tmp_path)


def test_a_misspelt_name_is_an_error_and_not_an_empty_list():
    result = local()
    with pytest.raises(InputError, match="header_sent"):
        result.events("header_send")
    with pytest.raises(InputError, match="arm"):
        result.events("fault", plant="arn")


def test_the_summary_names_the_versions_that_computed_it(tmp_path):
    import numba
    import numpy
    import scipy

    run({"run": {"rounds": 1, "symbols": 5}, "plants": [{}]}, engine="local", out=tmp_path / "run")
    expected = {each.__name__: each.__version__ for each in (numpy, scipy, numba)}
    expected["python"] = sys.version.split()[0]
    assert load_run(tmp_path / "run").summary["versions"] == expected
    (tmp_path / "run" / "summary.json").unlink()
    assert load_run(tmp_path / "run").summary["versions"] == expected
