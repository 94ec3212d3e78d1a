"""Measured channels as loggers and public data sets write them."""

import json

import numpy as np
import pytest
from scipy.io import savemat

from wncs.emulator import design, run
from wncs.emulator.cli import main
from wncs.emulator.scenario import Scenario, add_fault, resolve
from wncs.emulator.scenario.model import warnings_of
from wncs.emulator.support.errors import InputError

OUTAGE = -300
RSSI = {"trace_unit": "dBm", "trace_transmit_power": "14 dBm"}
BY_NODE = {"trace_link_column": "node"}
HOLD = {"trace_gaps": "hold"}
PACKETS = "time,node,rssi / 0.1,B,-60 / 0.2,A,-50 / 0.3,B,-61 / 0.4,A,-51"
LORA = "Time,Counter,GW RSSI,GW SNR,ED RSSI / 18:40:04,7,-90,9.5,-92 / 18:40:12,8,-91,-3,-95"


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("id", 0, 1),
        ("Packet No.", 17, 18),
        ("fCnt", 500, 501),
        ("node_id", 3, 3),
        ("pos_x", -12.5, -14),
        ("longitude", -71.06, -71.07),
        ("distance (m)", 1.5, 0.5),
        ("SNR (dB)", -12, -15),
        ("noise_dBm", -95, -96),
        ("txPower", -10, -10),
        ("rssi_std", 1.5, 2),
        ("remark", "door open", ""),
        ("weather", "dry", "wet"),
        ("millis", 1200, 2900),
        ("qq", 7, 3),
    ],
)
def test_a_column_that_is_no_gain_is_never_played(scenario, plays, heading, first, second):
    before = f"{heading},rssi / {first},-50 / {second},-51"
    after = f"rssi,{heading} / -50,{first} / -51,{second}"
    for text in (before, after):
        assert not warnings_of(plays(text, [-50, -51]))
        with pytest.raises(InputError, match=r'channel\.trace_columns.*"rssi" \(-50\)'):
            scenario(text, 2)


@pytest.mark.parametrize(
    ("text", "plants", "keys", "words"),
    [
        ("0,-50 / 1,-51", 2, {}, "column 1 looks like a counter"),
        ("3,-50 / 3,-51", 2, {}, "column 1 looks like a counter"),
        ("0,50 / 1,52", 2, {"trace_unit": "loss"}, "column 1 looks like a counter"),
        ("0,1e-4 / 0.1,2e-4 / 0.2,1e-4", 2, {"trace_unit": "power"}, "column 1 looks like"),
        ("1,-50 / 2,-60 / 1,-51", 1, {}, "trace_link_column"),
        ("east,rssi / -33.9,-50 / -33.8,-51", 2, {}, '"east" is not headed as a gain'),
        ("foo: 1 / bar: -50 / foo: 2 / bar: -51", 2, {}, '"foo" looks like a counter'),
        ("time,rssi / 0,-50 / door opened / 1,-51", 1, HOLD, "line 3.*remove the row"),
        ("0,arm / 0,arm", 1, {}, "no rows of numbers"),
        ("-5o.5 / -51 / -52", 1, {}, "line 1 mixes text and numbers"),
        (LORA, 1, {}, r'trace_columns.*3 "GW RSSI" \(-90\)'),
        (LORA, 1, {"trace_columns": ["GW RSI"]}, 'did you mean "GW RSSI"'),
        (LORA, 1, {"trace_columns": [6]}, "no column 6"),
        (LORA, 1, {"trace_columns": [0]}, "number from 1"),
        (LORA, 2, {"trace_columns": [3]}, "one for each plant"),
        (LORA, 1, {"trace_columns": ["Time"]}, '"18:40:04" is not a number'),
        (PACKETS, 1, {}, 'trace_link_column = "node"'),
        (PACKETS, 2, {}, 'trace_link_column = "node"'),
        (PACKETS, 1, BY_NODE, 'links: 2, plants: 1.*trace_links.*"B", "A"'),
        (PACKETS, ["A", "fan"], BY_NODE, 'not "fan"'),
        (PACKETS, 1, BY_NODE | {"trace_links": ["C"]}, 'no link "C"'),
        (PACKETS, 1, BY_NODE | {"trace_links": {"fan": "A"}}, 'no link for the plant "arm"'),
        (PACKETS, 1, {"trace_links": ["A"]}, "needs a channel.trace_link_column"),
        ("node,rssi / A,-50 / B,-60 / A,-51", 2, BY_NODE, 'link "B" has 1 rows'),
        ("node,rssi / A,-50 / ,-60", 1, BY_NODE, "line 3 names no link"),
        ("time,path loss (dB) / 0,50 / 1,52", 1, {}, 'trace_unit = "loss"'),
        ("rssi (dBm) / -50 / -51", 1, {}, 'trace_unit = "dBm"'),
        ("-50 dBm / -51 dBm", 1, {}, 'trace_unit = "dBm"'),
        ("-50 / -51", 1, {"trace_unit": "dBm"}, "trace_transmit_power"),
        ("-50 / -51", 1, {"trace_transmit_power": "0 dBm"}, "has no effect"),
        ("80 / 81", 1, {}, 'trace_unit = "loss"'),
        ("gain (dB),loss (dB) / -50,50 / -51,51", 2, {}, "loss"),
        ("rssi / nan / nan", 1, HOLD, "only gaps"),
        ("rssi / -50 / -5o", 1, HOLD, "line 3.*not a number"),
        ("t a b / 0 -50 -60 / 1 -61", 2, HOLD, "line 3.*which is missing"),
    ],
)
def test_what_is_not_certain_is_refused_with_the_key(scenario, text, plants, keys, words):
    with pytest.raises(InputError, match=words):
        scenario(text, plants, **keys)


def test_columns_by_heading_or_number(plays):
    plays(LORA, [-90, -91], [-92, -95])
    plays(LORA, [-92, -95], [-90, -91], trace_columns=["ed rssi", 3])
    plays(LORA, [-104, -105], trace_columns="GW RSSI", **RSSI)
    plays("node 1,node 2 / -50,-60 / -51,-61", [-50, -51], [-60, -61])
    plays("arm (m),arm (dB) / -1,-50 / -2,-51", [-50, -51])
    plays("3,-50 / 3,-51", [3, 3], [-50, -51], trace_columns=[1, 2])


def test_received_power_and_path_loss(plays):
    plays("rssi (dBm) / -50 / -51", [-70, -71], trace_unit=None, trace_transmit_power="100 mW")
    plays("rssi (dB) / -50 / -51", [-64, -65], **RSSI)
    for unit in ("loss", None):
        plays("time,path loss (dB) / 0,50 / 1,82", [-50, -82], trace_unit=unit)
    plays("path loss (dB) / -50 / -52", [-50, -52])
    gain, power = plays("-64.3 / -65", [-64.3, -65]), plays("-50.3 / -51", [-64.3, -65], **RSSI)
    assert resolve(gain).channel.trace[8:] == resolve(power).channel.trace[8:]


def test_links_go_by_name_or_in_order_or_as_mapped(plays):
    a, b = [-50, -51], [-60, -61]
    plays(PACKETS, b, a, **BY_NODE)
    plays(PACKETS, a, b, plants=["a", "b"], trace_link_column=2)
    for links in (["A", "B"], {"agv": "B", "arm": "A"}, {"A": "arm", "B": "agv"}):
        plays(PACKETS, a, b, trace_links=links, **BY_NODE)
    plays(PACKETS, a, trace_links="A", trace_columns="rssi", **BY_NODE)
    plays("node,rssi / arm,-50 / arm,-51", a, **BY_NODE)
    plays("node;rssi / 1A;-50 / 12;-60 / 1A;-51 / 12;-61", a, b, **BY_NODE)
    plays("Site,Hall / Band,868 / node,rssi / A,-50 / A,-51 / B,-60 / B,-61", a, b, **BY_NODE)
    plays("A -50 / B -60 / A -51 / B -61", a, b, trace_link_column=1)
    both_ways = "src,dst,rssi / arm,agv,-50 / agv,arm,-60 / arm,agv,-51 / agv,arm,-61"
    plays(both_ways, a, b, trace_link_column="src")
    matrix = np.array([[7, -50], [9, -60], [7, -51], [9, -61]], float)
    plays(matrix, b, a, trace_link_column=1, trace_links=[9, 7])
    records = np.array([("A", -50), ("A", -51)], [("node", object), ("rssi", float)])
    plays(records, a, **BY_NODE)


def test_a_link_may_take_two_columns_to_name(scenario, plays):
    text = "src,dst,rssi / 1,2,-50 / 1,3,-60 / 1,2,-51 / 1,3,-61"
    plays(text, [-60, -61], trace_link_column=["src", "dst"], trace_links=["1-3"])
    (warning,) = warnings_of(scenario(text, rounds=4, trace_link_column="src"))
    assert '["src", "dst"]' in warning


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("time,rssi / 18:40:04,-43 / 18:40:12, / 18:40:20,-39", 3),
        ("time;rssi / 18:40:04;-43 / 18:40:12 / 18:40:20;-39", 3),
        ("time rssi / 18:40:04 -43 / 18:40:12 / 18:40:20 -39", 3),
        ("rssi / -43 /  / -39", 3),
        ("seq\trssi / 1\t-43 / 2\t / 3\t-39", 3),
        ('rssi / -43 / "" / -39', 3),
        *((f"-43 / {mark} / -39", 2) for mark in ("NaN", "NA", "#N/A", "-", "None", "timeout")),
        ("RSSI: -43 / RSSI: / RSSI: -39", 2),
        ("RSSI: -43 / Packet lost! / RSSI: -39", 2),
        ("RSSI: -43 / SNR: 9 / SNR: 8 / RSSI: -39 / SNR: 7", 3),
        ("seq=1 rssi=-43 / seq=2 / seq=3 rssi=-39", 2),
        (np.array([-43, np.nan, -39]), 2),
    ],
)
def test_a_gap_never_shifts_the_rows(scenario, plays, text, line):
    with pytest.raises(InputError, match=rf"(line|row) {line}, .*channel\.trace_gaps"):
        scenario(text, rounds=3)
    plays(text, [-43, -43, -39], **HOLD)
    plays(text, [-43, OUTAGE, -39], trace_gaps="outage")


@pytest.mark.parametrize(
    "text",
    [
        "time,rssi / 18:40:04, / 18:40:12,-43 / 18:40:20,-39",
        "18:40:04, / 18:40:12,-43 / 18:40:20,-39",
        "time,rssi / 26-Nov-2022 18:40:04 / 26-Nov-2022 18:40:12,-43 / 26-Nov-2022 18:40:20,-39",
        "seq,rssi / 1, / 2,-43 / 3,-39",
        "node,rssi / A, / A,-43 / A,-39",
        "rssi / timeout / -43 / -39",
        'rssi / "" / -43 / -39',
    ],
)
def test_a_gap_in_the_first_row(scenario, plays, text):
    with pytest.raises(InputError, match=r"line [12], .*trace_gaps"):
        scenario(text)
    plays(text, [OUTAGE, -43, -39], trace_gaps="outage")
    assert "starts with a gap" in warnings_of(plays(text, [-43, -43, -39], **HOLD))[0]


def test_a_row_of_gaps_and_a_packet_that_one_link_missed(scenario, plays):
    plays("-50,-60 / , / -52,-62", [-50, -50, -52], [-60, -60, -62], **HOLD)
    plays("time,rssi / 18:40:04,-43 / , / 18:40:20,-39", [-43, -39])  # no time, so no measurement
    text = "seq,node,rssi / 0,A,-50 / 2,A,-52 / 0,B,-60 / 1,B,-61 / 2,B,-62"
    plays(text, [-50, OUTAGE, -52], [-60, -61, -62], trace_gaps="outage", **BY_NODE)
    with pytest.raises(InputError, match=r'plant "arm": the gain is missing'):
        scenario(text, 2, **BY_NODE)
    (warning,) = warnings_of(plays("seq,rssi / 1,-50 / 2,-51 / 4,-52", [-50, -51, -52]))
    assert "skips a number at line 4" in warning


@pytest.mark.parametrize(
    "time",
    [
        "26-Nov-2022 18:40:04",
        "2022-11-26T18:40:04.123+01:00",
        "2022-11-26 18:40:04 UTC",
        "2022-11-26 18:40:04,123",
        "11/26/2022 6:40:04 PM",
        "26.11.2022 18:40",
        "Sat Nov 26 18:40:04 2022",
        "Sat, 26 Nov 2022 18:40:04 GMT",
        "November 26, 2022",
        "Nov 26th, 2022 6:40 p.m.",
        "20221126T184004Z",
        "[18:40:04.123]",
        "2022年11月26日 18:40",
    ],
)
def test_times_in_any_common_spelling(plays, time):
    for separator in ",;\t ":
        rows = f"{time}{separator}-41 / {time}{separator}-42"
        plays(rows, [-41, -42])
        plays(f"time{separator}rssi / {rows}", [-41, -42])
    plays(f"when,rssi / {time},-41", [-41])
    plays(f"{time} RSSI: -41 / {time} RSSI: -42", [-41, -42])


@pytest.mark.parametrize(
    "text",
    [
        "RSSI: -50 / RSSI: -51",
        "Node A: -50 / Node A: -51",
        "rssi=-50,snr=9 / rssi=-51,snr=8",
        "LoRa receiver / Frequency: 868 / RSSI: -50 dB / SNR: 9.5 / RSSI: -51 dB / SNR: 8",
        "18:40:04.120 -> RSSI:-50 / 18:40:05.120 -> RSSI:-51",
        "Packet 1 RSSI: -50 / Packet 2 RSSI: -51",
        "1, RSSI: -50, SNR: 9 / 2, RSSI: -51, SNR: 8",
        "Received packet 'hello 1' with RSSI -50 / Received packet 'hello 2' with RSSI -51",
        '{"time": "18:40:04", "rssi": -50, "snr": 9} / {"time": "18:40:05", "rssi": -51, "snr": 8}',
        "Frequency: 868 / Power: 14 / Site: 3 / time,rssi / 0,-50 / 1,-51",
        "rssi,remark / -50,try: 1 / -51,try: 2",
        "time,rssi / -,- / 0,-50 / 1,-51",
        "time,rssi / 0,-50 / time,rssi / 1,-51",
    ],
)
def test_logs_as_loggers_write_them(plays, text):
    plays(text, [-50, -51])


def test_labels_that_name_links(scenario, plays):
    a, b = [-50, -51], [-60, -61]
    text = "Node A: -50 / Node B: -60 / Node B: -61 / Node A: -51"
    plays(text, a, b)
    plays(text, b, a, plants=["node b", "node a"])
    for keys in ({"trace_columns": ["Node B"]}, {"trace_links": ["Node B"]}):
        plays(text, b, **keys)
    plays(text, a, b, trace_link_column=1, trace_columns=[2])
    with pytest.raises(InputError, match=r'trace_links.*"Node A", "Node B"'):
        scenario(text)
    for line, column in (("mac=aa:bb:0{} rssi={}", "mac"), ("Node {} RSSI: {}", "Node")):
        text = " / ".join(line.format(*p) for p in ((1, -50), (2, -60), (1, -51), (2, -61)))
        plays(text, a, b, trace_link_column=column)
        with pytest.raises(InputError, match=f'trace_link_column = "{column}"'):
            scenario(text)


def test_slices_of_arrays(scenario, plays, tmp_path):
    decibels = -40.0 - np.arange(4 * 4 * 9).reshape(4, 4, 9) / 4
    coefficients = 10 ** (decibels / 20) * np.exp(1j * decibels)
    mat, npy, nested = tmp_path / "h.mat", tmp_path / "h.npy", tmp_path / "nested.mat"
    savemat(mat, {"H": coefficients})
    savemat(nested, {"data": {"H": coefficients, "site": "hall"}})
    np.save(npy, coefficients)
    slices = {
        "(1,2,:)": [decibels[0, 1]],
        "(end, 1, 2:3:end)": [decibels[3, 0, 1::3]],
        "(2,[4 1],:)": [decibels[1, 3], decibels[1, 0]],
        "(1:2,3,end-1:end)": decibels[:2, 2, -2:].T,
        "(:,1,1)": [decibels[:, 0, 0]],
    }
    for path, name in ((mat, "H"), (npy, "H"), (npy, ""), (nested, "data.H")):
        for subscripts, expected in slices.items():
            plays(path, *expected, trace_unit=None, trace_variable=name + subscripts)
        with pytest.raises(InputError, match=r'4×4×9.*trace_variable = ".*H\(1,1,:\)"'):
            scenario(path)
    wrong = {
        "H(0,1,:)": "from 1 to 4",
        "H(1,5,:)": "from 1 to 4",
        "H(1,:)": "3 subscripts",
        "H(:,:,:)": "one dimension for the rounds",
        "H[0,1,:]": "as MATLAB does",
        "H(1,k,:)": "as MATLAB does",
    }
    for variable, words in wrong.items():
        with pytest.raises(InputError, match=words):
            scenario(mat, trace_unit=None, trace_variable=variable)


def test_gains_above_0_db_are_questioned_everywhere(scenario, tmp_path, capsys):
    assert not warnings_of(scenario("0 / -3"))
    loud = scenario("50 / 52")
    (warning,) = warnings_of(add_fault(loud, {"kind": "drop"}, 1))
    assert "+52 dB" in warning and "RSSI or path loss?" in warning
    assert warning in design(loud).warnings
    loud.save(tmp_path / "loud.toml")
    out = tmp_path / "out"
    assert main(["run", str(tmp_path / "loud.toml"), "--engine", "local", "--out", str(out)]) == 0
    assert "above 0 dB" in "".join(capsys.readouterr())
    assert warning in json.loads((out / "summary.json").read_text())["warnings"]


def test_design_shows_what_it_read(scenario, tmp_path, capsys):
    text = "node,rssi / A,-50 / A, / A,-56.5"
    scenario(text, rounds=3, **BY_NODE, **RSSI, **HOLD).save(tmp_path / "log.toml")
    assert main(["design", str(tmp_path / "log.toml")]) == 0
    line = "arm: rssi of link A, unit dBm, 3 rows with 1 gap, gains from -70.5 dB to -64.0 dB"
    assert line in capsys.readouterr().out


def test_a_saved_scenario_and_a_run_folder_replay(scenario, tmp_path):
    keys = {"trace_links": {"arm": "A", "agv": "B"}, "trace_columns": ["rssi"]}
    logged = scenario(PACKETS.replace("-51", ""), 2, **keys, **BY_NODE, **RSSI, **HOLD)
    logged.save(tmp_path / "saved.toml")
    assert Scenario.load(tmp_path / "saved.toml") == logged
    counting = scenario("1,1e-4 / 2,1e-4", 2, trace_unit="power", trace_columns=[1, 2])
    for index, original in enumerate((logged, counting)):
        first = run(original, engine="local", out=tmp_path / f"run{index}")
        assert (
            run(tmp_path / f"run{index}" / "scenario.toml", engine="local").digest == first.digest
        )
