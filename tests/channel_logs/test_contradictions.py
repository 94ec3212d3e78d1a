"""A log that contradicts how it is read by default is refused or questioned, and no other is."""

import gzip
import io
import pickle

import numpy as np
import pytest

from wncs.emulator.scenario.model import warnings_of
from wncs.emulator.support.errors import InputError

A, B = [-50, -51], [-60, -61]
BY_NODE = {"trace_link_column": "node"}
RSSI = {"trace_unit": "dBm", "trace_transmit_power": "14 dBm"}
LEVELS = [-60, -58, -63, -61]


def lines(*rows):
    return " / ".join(",".join(map(str, row)) for row in rows)


@pytest.mark.parametrize(
    ("first", "second", "plants"),
    [
        ("rssi_agv", "rssi_arm", ["arm", "agv"]),
        ("AGV gain [dB]", "Arm gain [dB]", ["arm", "agv"]),
        ("agvRssi", "armRssi", ["arm", "agv"]),
        ("RSSIAGV", "RSSIARM", ["arm", "agv"]),
        ("gw->agv", "gw->arm", ["arm", "agv"]),
        ("rssi_agv", "rssi_spare", ["arm", "agv"]),
        ("rssi_arm2", "rssi_arm", ["arm", "arm-2"]),
        ("rx_agv02", "rx_agv01", ["agv-1", "agv-2"]),
        ("node agv", "node spare", ["node", "agv"]),
    ],
)
def test_names_that_contradict_the_order_are_refused(scenario, plays, first, second, plants):
    table = lines(("time", first, second), (0, -60, -50), (1, -61, -51))
    with pytest.raises(InputError, match=rf'names the plant "{plants[1]}".*channel\.trace_columns'):
        scenario(table, plants)
    assert not warnings_of(plays(table, A, B, plants=plants, trace_columns=[3, 2]))
    assert not warnings_of(plays(table, B, A, plants=plants[::-1]))
    log = lines(("node", "rssi"), (first, -60), (second, -50), (first, -61), (second, -51))
    with pytest.raises(InputError, match=r"names the plant.*channel\.trace_links"):
        scenario(log, plants, **BY_NODE)
    assert not warnings_of(plays(log, A, B, plants=plants, trace_links=[second, first], **BY_NODE))


def test_labels_and_structured_arrays_are_checked_too(scenario):
    records = np.array([(-60, -50)] * 2, [("rssi_agv", float), ("rssi_arm", float)])
    for source in (records, "rssi_agv=-60 rssi_arm=-50 / rssi_agv=-61 rssi_arm=-51"):
        with pytest.raises(InputError, match="trace_columns"):
            scenario(source, 2)
    with pytest.raises(InputError, match="trace_links"):
        scenario("Node agv: -60 / Node arm: -50 / Node agv: -61 / Node arm: -51", 2)


@pytest.mark.parametrize("header", ["alarm_b,alarm_a", "agv_to_arm,arm_to_agv", "node 9,node 7"])
def test_names_that_say_nothing_of_the_order_pass(plays, header):
    assert not warnings_of(plays(f"{header} / -50,-60 / -51,-61", A, B))


def test_numbers_that_contradict_the_order_are_questioned(plays):
    plants = ["plant-1", "plant-2"]
    (warning,) = warnings_of(plays("rssi2,rssi1 / -50,-60 / -51,-61", A, B, plants=plants))
    assert '"rssi2" of the trace goes to "plant-1"' in warning and "trace_columns" in warning
    log = "node,rssi / 2,-50 / 1,-60 / 2,-51 / 1,-61"
    assert "trace_links" in warnings_of(plays(log, A, B, plants=plants, **BY_NODE))[0]
    assert not warnings_of(plays(log, A, B, plants=plants[::-1], **BY_NODE))


@pytest.mark.parametrize(("other", "count"), [("ARM", 1), ("arm.", 1), ("arm2", 0)])
def test_a_link_that_is_spelt_in_two_ways_is_questioned(plays, other, count):
    log = f"node,rssi / arm,-50 / {other},-70 / arm,-51"
    found = warnings_of(plays(log, A, **BY_NODE))
    assert [f'"{other}" at line 3' in text for text in found] == [True] * count


def counted(scenario, heading, counts):
    rows = [(count, -40 - row % 7) for row, count in enumerate(counts)]
    return warnings_of(scenario(lines(*[(heading, "rssi")] * bool(heading), *rows), 1, len(rows)))


@pytest.mark.parametrize(
    "heading", ["seq", "id", "ID", "packet_id", "msgId", "#", "n", "uplink counter", "sn", "qq"]
)
def test_a_skipped_count_is_told_under_any_heading(scenario, heading):
    (warning,) = counted(scenario, heading, [0, 1, 5])
    assert "skips a number at line 4" in warning and "channel.trace_gaps" in warning
    assert not counted(scenario, heading, [0, 1, 2])


@pytest.mark.parametrize(
    ("heading", "counts", "words"),
    [
        ("", [0, 1, 5], "column 1 of the trace skips a number at line 3"),
        ("seq", [*range(300), 301], "skips a number at line 302"),
        ("seq", [0, 2, 5, 9], "skips a number at line 3"),
        ("seq", [10, 20, 30, 50], "skips a number at line 5"),
        ("seq", [252, 253, 254, 0, 1], "skips a number at line 5"),
        ("seq", [1, 2, 2, 3, 4], "repeats or goes back at line 4"),
        ("seq", [1, 2, 3, 4, 3, 5, 6, 7], "repeats or goes back at line 6"),
        ("time", [0.0, 0.1, 0.2, 0.5, 0.6], "skips a time at line 5"),
        ("seq", [10, 20, 30, 40], None),
        ("seq", [253, 254, 255, 0, 1], None),
        ("seq", [*range(1, 21), 1, 2], None),
        ("seq", [1, 2, "", 4], None),
        ("time", [0.0, 0.101, 0.199, 0.3], None),
        ("time", [0.0, 0.13, 0.2, 0.55, 0.6, 0.81], None),
        ("node_id", [3, 3, 3], None),
        ("retry count", [0, 1, 0, 1, 2, 0, 1], None),
        ("snr", [1, 2, 5], None),
    ],
)
def test_rows_that_do_not_follow_on_each_other(scenario, heading, counts, words):
    found = counted(scenario, heading, counts)
    assert [words in text for text in found] == [True] * bool(words)


def test_only_the_rows_that_are_played_count(scenario):
    assert not warnings_of(scenario("id,rssi / 0,-40 / 1,-41 / 5,-42", rounds=2))


def test_an_arrays_counter_is_checked(scenario):
    (warning,) = warnings_of(scenario(np.array([[0, -40], [1, -41], [5, -42]]), rounds=3))
    assert "skips a number at row 3" in warning


@pytest.mark.parametrize(
    ("counts", "nodes", "words"),
    [
        ([5, 700, 6, 701, 7, 703], "ababab", 'skips a number at line 7, in link "b"'),
        ([5, 6, 7, 700, 701, 703], "aaabbb", 'skips a number at line 7, in link "b"'),
        ([0, 0, 1, 1, 3, 3], "ababab", "skips a number at line 6"),
        ([0, 1, 2, 4, 5, 6], "abaabb", "skips a number at line 5, and"),
        ([5, 700, 6, 701, 7, 702], "ababab", None),
        ([5, 6, 7, 700, 701, 702], "aaabbb", None),
        ([0, 1, 2, 3, 4, 5], "aababb", None),
    ],
)
def test_the_counters_of_links(scenario, counts, nodes, words):
    log = lines(
        ("seq", "node", "gain"), *((*pair, -50) for pair in zip(counts, nodes, strict=True))
    )
    found = warnings_of(scenario(log, 2, 3, **BY_NODE))
    assert [words in text for text in found] == [True] * bool(words)


def test_a_skip_that_became_a_gap_is_not_told_again(plays):
    log = "t,seq,node,rssi / 0,5,a,-50 / 0,70,b,-60 / 1,6,a,-51 / 2,7,a,-52 / 2,72,b,-62"
    held = plays(log, [-50, -51, -52], [-60, -60, -62], trace_gaps="hold", **BY_NODE)
    assert not warnings_of(held)


@pytest.mark.parametrize("mark", [0, -1, -127, -128, -999])
@pytest.mark.parametrize("keys", [{}, RSSI, RSSI | {"trace_transmit_power": "-10 dBm"}])
def test_a_mark_for_no_reading_is_questioned(scenario, mark, keys):
    log = " / ".join(map(str, ["rssi", *LEVELS, mark, mark]))
    (warning,) = warnings_of(scenario(log, rounds=6, **keys))
    assert f'line 6, plant "arm": {mark} is far' in warning
    assert "no reading" in warning and "channel.trace_gaps" in warning


@pytest.mark.parametrize(
    ("values", "keys"),
    [
        ([*LEVELS, 127], RSSI),
        ([*LEVELS, 0, 255], {"trace_gaps": "hold"}),
        ([60, 62, -999], {"trace_unit": "loss"}),
        ([1e-4, 2e-4, -1], {"trace_unit": "power"}),
    ],
)
def test_a_mark_that_is_no_gain_is_refused_as_a_mark(scenario, values, keys):
    with pytest.raises(InputError, match=rf"{values[-1]} is far.*no reading.*trace_gaps") as caught:
        scenario(np.array(values), rounds=len(values), **keys)
    assert "loss" not in str(caught.value)


@pytest.mark.parametrize(
    ("values", "unit"),
    [
        ([-3, 0, -8], "dB"),
        ([-120, -128, -115], "dB"),
        ([60, 100, 127], "loss"),
        ([1e-4, 0], "power"),
    ],
)
def test_the_same_numbers_pass_where_they_are_plausible(scenario, values, unit):
    assert not warnings_of(scenario(np.array(values), rounds=len(values), trace_unit=unit))


def test_losses_that_are_taken_for_gains_still_get_that_advice(scenario):
    with pytest.raises(InputError, match='trace_unit = "loss"'):
        scenario("127 / 80 / 81", rounds=3)


def npz():
    np.savez(buffer := io.BytesIO(), gains=A)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("gains.h5", b"\x89HDF\r\n\x1a\n" + bytes(64), "an HDF5 file"),
        ("gains.csv", b"\x89HDF\r\n\x1a\n" + bytes(64), "an HDF5 file"),
        ("gains.mat", b"MATLAB 7.3 MAT-file".ljust(512) + b"\x89HDF\r\n", "a MATLAB 7.3 file"),
        ("gains.parquet", b"PAR1\x15\x04" + bytes(9), "a Parquet file"),
        ("gains.npy", npz(), ".npz"),
        ("gains.pkl", pickle.dumps(A), "a pickle"),
        ("gains.csv.gz", gzip.compress(b"-50\n-51\n", mtime=0), "a compressed archive"),
        ("gains.bin", np.array(A, "f8").tobytes() * 9, "a binary format"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_format_is_named_with_those_that_are_read(scenario, tmp_path, name, content, words):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=rf"{words}.*CSV or text, as \.npy, or as \.mat"):
        scenario(tmp_path / name)
