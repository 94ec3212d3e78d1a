"""A fault's window, count and trace, against what the same run shows without them."""

import numpy as np
import pytest

from wncs.emulator import InputError, Scenario, run
from wncs.emulator.results.invariants.violations import violations
from wncs.emulator.runtime import stepper

PLANTS = [{"name": "arm", "a": 1.1}, {"name": "belt", "a": 0.9, "sample_time": "12 us"}]
RUN = {"rounds": 6, "symbols": 100}


def played(*faults, **tables):
    result = run({"run": RUN, "plants": PLANTS, "faults": faults} | tables, engine="local")
    assert not list(violations(result))
    return result


def firings(result, plant, name="f"):
    return [
        (each["round"], each["target"], each.get("attempt"), each.get("symbol"))
        for each in result.events("fault", plant=plant, fault=name)
    ]


def ticks_of(result, plant):
    starts = [each["tick"] for each in result.events("round")]
    return [starts[number] + symbol for number, _, _, symbol in firings(result, plant)]


@pytest.mark.parametrize("target", ["payload", "sensor", "actuator"])
@pytest.mark.parametrize(
    ("keys", "first", "end"),
    [
        ({"at": "0.9 ms", "duration": "2.3 ms"}, 225, 800),
        ({"at": "902 us"}, 226, 10**9),
        ({"duration": "2 ms"}, 0, 500),
        ({"duration": "2 ms", "rounds": "1-"}, 278, 778),
    ],
)
def test_a_window_holds_exactly_the_slots_that_begin_in_it(target, keys, first, end):
    kind = "stuck" if target == "actuator" else "corrupt"
    fault = {"name": "f", "kind": kind, "target": target, "value": 1e-4}
    tables = {"header": {"link": "ideal"}}
    always, limited = played(fault, **tables), played(fault | keys, **tables)
    assert always.events("round")[0]["tick"] + 100 == 278
    for plant in ("arm", "belt"):
        assert ticks_of(limited, plant) == [t for t in ticks_of(always, plant) if first <= t < end]
    assert len({each[0] for each in firings(limited, "arm")}) > 1


def test_a_window_strikes_the_attempts_that_begin_in_it():
    """A pilot takes 1 slot and an attempt 177, so round 1's attempts begin at 279, 456 and 633."""
    fault = {"name": "f", "kind": "drop", "at": "1116 us", "duration": "1416 us"}
    for target in ("header", "ack"):
        result = played(fault | {"target": target}, header={"link": "ideal"})
        assert firings(result, "arm") == [(1, target, 0, None), (1, target, 1, None)]
    result = played(
        fault | {"target": "pilot", "at": "1112 us", "duration": "4 us"}, header={"link": "ideal"}
    )
    assert firings(result, "arm") == [(1, "pilot", None, None)]


def test_a_window_beyond_the_runs_end_is_explained():
    def warnings(at):
        return " ".join(played({"kind": "duplicate", "at": at}).summary["warnings"])

    assert "to begin at 100 ms" in warnings("0.1 s")
    assert "to begin" not in warnings("6 ms")


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "drop", "probability": 0.2},
        {"kind": "drop", "target": "sensor", "probability": 0.2},
        {"kind": "delay", "target": "payload", "delay": 3, "probability": 0.2},
        {"kind": "jam", "target": "payload", "power": "-40 dBm", "probability": 0.2},
        {"kind": "inject", "value": 1e-4, "probability": 0.2},
        {"kind": "stuck", "probability": 0.2},
    ],
    ids=str,
)
def test_a_count_keeps_the_first_real_firings(fault, monkeypatch):
    """Nothing is sent in round 0, nor where the sensor is silent, so those slots do not count."""
    others = [
        {"kind": "drop", "target": "header", "rounds": 0, "attempts": "0-"},
        {"kind": "silent", "node": "plant", "probability": 0.3},
    ]
    radio = (
        {}
        if fault != {"kind": "drop", "probability": 0.2}
        else {"target": ["pilot", "header", "ack", "payload"]}
    )
    always = played(*others, fault | radio | {"name": "f"})
    counted = played(*others, fault | {"name": "f", "count": 14})
    for plant in ("arm", "belt"):
        assert len(firings(always, plant)) > 14
        assert firings(counted, plant) == firings(always, plant)[:14]
    monkeypatch.setattr(stepper, "block_slots", lambda _: 7)
    assert played(*others, fault | {"name": "f", "count": 14}).digest == counted.digest


def test_a_spent_fault_has_no_further_effect():
    fault = {"name": "f", "kind": "jam", "target": "payload", "plant": "arm"}
    by_symbols = played(fault | {"rounds": 0, "symbols": "0-4"})
    assert played(fault | {"count": 5}).digest == by_symbols.digest


def test_a_round_that_is_played_again_has_its_firings_again():
    from wncs.channel.faults import Target
    from wncs.channel.link_faults import SlotFaults
    from wncs.emulator.scenario import resolve
    from wncs.protocol.role import Round

    fault = {"kind": "stuck", "count": 7}
    faults = SlotFaults(resolve(Scenario(plants=[{}], faults=[fault])), Target.ACTION)
    lost = []
    for number in (0, 0, 1, 0, 1, 1, 2):
        faults.open_round(Round(number, 0, 5, (0,)))
        effects = faults.effects(0, 5)
        lost.append(int((~effects.on_time).sum()) if effects else 0)
    assert lost == [5, 5, 2, 5, 2, 2, 0]


def test_a_trace_delays_and_loses_each_command_as_its_line_says(tmp_path):
    delays_us = [0, 3.9, 4, 0, 0, 11.9, None, None, 12, None, None, None, 0]
    path = tmp_path / "delays.txt"
    path.write_text("\n".join("lost" if each is None else str(each) for each in delays_us))
    plant = {"name": "arm", "a": 0.9, "late_symbols": "apply"}
    fault = {"kind": "delay", "target": "payload", "trace": path, "trace_unit": "us"}
    scenario = {"run": RUN, "plants": [plant], "channel": {"noise": "-200 dBm"}, "faults": [fault]}
    result = run(scenario, engine="local", out=tmp_path / "run")
    v, r = (np.asarray(result.signal(name))[:, :, 0] for name in "vr")
    expected = np.zeros_like(v)
    for number, symbol in np.ndindex(v.shape):
        delay = delays_us[(100 * number + symbol) % len(delays_us)]
        if delay is not None and (slot := symbol + int(delay // 4)) < 100:
            expected[number, slot] = 0.01 * v[number, symbol]
    np.testing.assert_allclose(r, expected, atol=1e-10)
    assert not list(violations(result))
    assert any("13 delays" in text for text in result.summary["warnings"])
    assert result.plant("arm").get("predicted_cost_with_loss") is None
    path.unlink()
    assert run(tmp_path / "run/scenario.toml", engine="local").digest == result.digest


def test_the_closed_form_of_a_loss_holds_only_where_it_lasts():
    loss, plants = {"kind": "drop", "target": "payload", "probability": 0.6}, [{"name": "arm"}]
    for keys, is_infinite in (
        ({"at": "1 ms"}, True),
        ({"duration": "1 ms"}, False),
        ({"count": 3}, False),
    ):
        figures = played(loss | keys, plants=plants).plant("arm")
        assert bool(figures.get("infinite_cost")) is is_infinite
    mild = loss | {"probability": 0.05}
    assert played(mild, plants=plants).plant("arm")["predicted_cost_with_loss"]
    for keys in ({"at": "0 s"}, {"count": 3}):
        assert (
            played(mild | keys, plants=plants).plant("arm").get("predicted_cost_with_loss") is None
        )


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"at": "1000 s"}, "payloads last"),
        ({"at": "1 us", "duration": "2 us"}, "no slot"),
        ({"at": 2.5}, "unit"),
        ({"count": 2, "target": ["payload", "sensor"]}, "a fault for each"),
        ({"kind": "silent", "count": 2}, "add attempts or symbols"),
        ({"kind": "delay", "trace_unit": "ms"}, "without a trace"),
        ({"kind": "delay", "trace": "missing.txt"}, "no such file"),
        ({"kind": "delay", "trace": __file__, "delay": 2}, "gives every delay"),
        ({"kind": "delay", "trace": __file__, "target": "header"}, "no samples"),
        ({"trace": __file__}, "no effect"),
    ],
)
def test_what_could_not_work_is_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        Scenario(plants=[{}], faults=[{"kind": "drop"} | keys])
