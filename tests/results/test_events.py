"""Events and the summary are typed inside, and plain dicts and the released JSON outside."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from processes import two_plants

from wncs.emulator import InputError, load_run, run
from wncs.emulator.results.event_lines import lines_of, typed_event
from wncs.emulator.results.events import KINDS, Event, OfflineRound, plain
from wncs.emulator.results.invariants.violations import violations

RELEASED = Path(__file__).parents[1] / "format2" / "run"
WALL = '"payload_wall_s":0.0,"handshake_wall_s":0.0,"gap_wall_s":0.0,"late_slots":40,'
WALL += '"worst_lateness_us":null,"worst_loop_us":null'
NODE = '"role":"plant","plants":["arm"],"round":2'
RARE_LINES = [
    f'{{"event":"node_joined",{NODE},"external":true,"host":"lab","pid":7}}',
    f'{{"event":"node_lost",{NODE},"cause":"it left"}}',
    '{"event":"fault_lifted","fault":"cut","kind":"drop","round":3}',
    '{"event":"fault","round":0,"plant":"arm","attempt":null,"fault":"f","kind":"jam","target":"pilot"}',
    f'{{"event":"round","round":1,"tick":9,"airtime_symbols":0,"digest":"ab","broken":"x",{WALL}}}',
    f'{{"event":"round","round":1,"tick":9,"airtime_symbols":0,"digest":"ab",{WALL},"lost_slots":[[3,4]]}}',
]


def test_a_released_line_is_written_again_byte_for_byte():
    lines = (RELEASED / "events.jsonl").read_text().splitlines() + RARE_LINES
    assert lines_of([typed_event(line.encode()) for line in lines]).decode().splitlines() == lines
    offline = b'{"event":"plant_round","round":1,"plant":"arm","mode":"offline","reason":"lost"}\n'
    assert lines_of([OfflineRound(1, "arm", "offline", reason="lost")]) == offline


def test_a_rebuilt_summary_has_the_released_figures_in_their_order(tmp_path):
    released = json.loads((RELEASED / "summary.json").read_text())
    shutil.copy(RELEASED / "events.jsonl", tmp_path)
    rebuilt = load_run(tmp_path).summary
    assert [key for key in rebuilt if key in released] == list(released)
    for new, old in zip(rebuilt["plants"], released["plants"], strict=True):
        assert [item for item in new.items() if item[0] in old] == list(old.items())


def test_the_figures_of_many_rounds_are_the_means_of_their_events():
    scenario = {
        "run": {"rounds": 101, "symbols": 20},
        "controller": {"power": "6 dBm"},
        "channel": {"fading": "rayleigh"},
        "plants": [{"name": "arm", "trip_limit": 1.2}, {"name": "belt"}],
    }
    result = run(scenario, engine="local")
    arm, rounds = result.plant("arm"), result.events("plant_round", plant="arm")
    remote = [each for each in rounds if each["mode"] == "remote"]
    idle = [each for each in rounds if each["mode"] == "self-control"]
    assert (arm["remote_rounds"], arm["self_control_rounds"]) == (len(remote), len(idle))
    assert arm["trips"] == len(result.events("trip", plant="arm")) > 0
    assert arm["reason"] == idle[-1]["reason"] and arm["gain_varied"]
    for figure, key, chosen in (
        ("cost", "cost", remote),
        ("power_w", "power_w", remote),
        ("self_control_cost", "cost", idle),
    ):
        values, weights = ([each[name] for each in chosen] for name in (key, "live_symbols"))
        assert arm[figure] == pytest.approx(np.average(values, weights=weights))
    for each in remote:
        assert f"gets {10 * np.log10(1000 * each['allocated_power_w']):.2f} dBm" in each["reason"]
    ratios = [each["cost"] / each["predicted_cost"] for each in remote]
    assert arm["cost_ratio_stderr"] == pytest.approx(np.std(ratios, ddof=1) / len(ratios) ** 0.5)


def test_an_observer_gets_the_recorded_events_as_plain_dicts():
    seen, faults = [], [{"kind": "drop", "target": ["header", "payload"], "probability": 0.3}]
    result = run(two_plants() | {"faults": faults}, engine="local", on_event=seen.append)
    recorded = [event for event in seen if event["event"] in KINDS]
    assert sorted(map(repr, recorded)) == sorted(map(repr, result.events()))
    assert [plain(event) for event in result._events(Event)] == result.events()


@pytest.mark.parametrize("is_killed", [False, True])
def test_keys_and_events_of_a_later_release_are_kept_for_users(is_killed, tmp_path):
    before = run(two_plants(), engine="local", out=tmp_path)
    events = [event | {"later": [1]} for event in before.events()]
    events.insert(3, {"event": "sample_sent", "plant": 5})
    (tmp_path / "events.jsonl").write_text("".join(json.dumps(each) + "\n" for each in events))
    summary = {key: value for key, value in before.summary.items() if key != "nodes"} | {"later": 1}
    (tmp_path / "summary.json").write_text("{" if is_killed else json.dumps(summary))
    after = load_run(tmp_path)
    assert after.events() == events
    assert is_killed or after.summary == summary
    assert after.plant("arm") == before.plant("arm")
    assert not list(violations(after))


def test_a_value_of_the_wrong_type_is_named_as_damage(tmp_path):
    run(two_plants(), engine="local", out=tmp_path)
    path = tmp_path / "events.jsonl"
    path.write_text(path.read_text().replace('"attempts":1', '"attempts":"one"', 1))
    with pytest.raises(InputError, match=r"events.jsonl, line \d+: this is not an event"):
        load_run(tmp_path).trace("arm")


def test_a_pickled_result_names_none_of_the_inner_types():
    result = run(two_plants(), engine="local")
    x, pickled = result.trace("arm").x, pickle.dumps(result)
    assert b"results.summary" not in pickled and b"results.events" not in pickled
    np.testing.assert_array_equal(pickle.loads(pickled).trace("arm").x, x)
    assert pickle.loads(pickled).events() == result.events()
