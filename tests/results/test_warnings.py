import json
from pathlib import Path

import control
import numpy as np
import pytest
from processes import slow
from scipy import signal

from wncs.channel.faults import KINDS
from wncs.emulator import design, load_run, run
from wncs.emulator.cli import main
from wncs.emulator.results.forecast import Forecast
from wncs.emulator.scenario import load_scenario, resolve

EXAMPLES = sorted((Path(__file__).parents[2] / "examples").glob("*.toml"))
FAR_START = {"a": 1.2, "disturbance_variance": 1e-6, "initial_state": 1}
ARM = {"continuous": True, "a": [[0, 1], [20, -0.5]], "b": [0, 1], "r": 1e-4}
CART_POLE = {
    "continuous": True,
    "a": [[0, 1, 0, 0], [0, -0.1818, 2.673, 0], [0, 0, 0, 1], [0, -0.4545, 31.18, 0]],
    "b": [0, 1.818, 0, 4.545],
    "r": 1,
}


def measured(scenario):
    return run(scenario, engine="local").summary["warnings"]


def the_one(warnings, words):
    [text] = [text for text in warnings if words in text]
    return text


def test_a_far_start_is_told_before_and_after_the_run():
    scenario = {"plants": [FAR_START]}
    for warnings in (design(scenario).warnings, measured(scenario)):
        assert len(warnings) == 2
        assert "197 W, 2,000 times the limit of 100 mW" in the_one(warnings, "mean power")
        assert "2,000 times the predicted" in the_one(warnings, "measured cost")
        assert all("initial_state" in text for text in warnings)


def test_a_far_start_is_told_from_a_single_round_of_a_state_space_plant():
    plant = {"a": [[1, 0.1], [0, 1]], "b": [0, 0.1], "initial_state": [25, 0], "r": 0.1}
    scenario = {"run": {"rounds": 1}, "plants": [plant]}
    assert "initial_state" in the_one(measured(scenario), "measured cost")


def test_the_warnings_reach_the_terminal_the_report_and_a_killed_run(tmp_path, capsys):
    path, folder = tmp_path / "far.toml", tmp_path / "far"
    load_scenario({"plants": [FAR_START]}).save(path)
    assert main(["run", str(path), "--engine", "local", "--out", str(folder)]) == 0
    printed = capsys.readouterr().out
    assert main(["report", str(folder)]) == 0
    warnings = json.loads((folder / "summary.json").read_bytes())["warnings"]
    assert len(warnings) == 2
    for text in warnings:
        assert printed.count(text) == 1
        assert text.partition(";")[0] in (folder / "report.html").read_text("utf-8")
    (folder / "summary.json").unlink()
    assert load_run(folder).summary["warnings"] == warnings


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"run": {"between_rounds": "evolve"}, "plants": [{"a": 1.05}]}, "handshake"),
        ({"controller": {"peak_power": "23 dBm"}, "plants": [{}]}, "clipping"),
        ({"plants": [{"a": 1.3, "law": lambda x, k: 0.3 * k[0] * x[0]}]}, "the law"),
        ({"plants": [{"a": 0.5, "dynamics": lambda x, u: 1.4 * x + u}]}, "as linear"),
        ({"plants": [{"trip_limit": 0.2}]}, "trip_limit"),
    ],
)
def test_a_cost_far_from_the_prediction_names_its_cause(tables, cause):
    assert cause in the_one(measured(tables), "measured cost")


def test_one_long_round_is_enough_to_tell():
    plant = {"law": lambda x, k: 1.6 * k[0] * x[0]}
    warnings = measured({"run": {"rounds": 1, "symbols": 2000}, "plants": [plant]})
    assert "the law" in the_one(warnings, "mean power")
    assert "the law" in the_one(warnings, "measured cost")


def test_power_sent_after_a_misheard_nack_is_put_down_to_the_handshake():
    faults = [{"kind": "corrupt", "target": ["header", "ack"], "rounds": 1}]
    [warning] = measured({"plants": [{}], "faults": faults})
    assert "mean power" in warning
    assert "took a failed handshake for a good one" in warning


def test_a_fault_explains_a_cost_but_does_not_excuse_the_power():
    jam = {"name": "noise", "kind": "jam", "target": "payload", "power": "-15 dBm"}
    [warning] = measured({"plants": [{}], "faults": [jam]})
    assert "mean power" in warning
    assert "the fault noise" in warning


def test_a_fault_elsewhere_explains_no_cost():
    faults = [
        {"kind": "corrupt", "target": "header", "attempts": 0},
        {"kind": "duplicate", "plant": "other"},
    ]
    plants = [{"trip_limit": 0.2}, {"name": "other"}]
    assert the_one(measured({"plants": plants, "faults": faults}), "measured cost")


@pytest.mark.parametrize("between_rounds", ["reset", "hold"])
@pytest.mark.parametrize("plant", [CART_POLE, ARM, {"continuous": True, "a": 2.0}])
def test_a_continuous_plant_at_the_default_symbol_time(plant, between_rounds):
    scenario = {"run": {"rounds": 4, "between_rounds": between_rounds}, "plants": [plant]}
    [warning] = measured(scenario)
    assert "too short" in warning
    assert "run.sample_time" in warning
    assert design(scenario).warnings == [warning]
    scenario["run"] |= {"symbol_time": "10 ms"}
    assert measured(scenario) == []


def test_the_advised_length_of_a_round_is_enough():
    scenario = load_scenario({"run": {"symbols": 20}, "plants": [{"a": 1.001, "r": 1e4}]})
    [warning] = measured(scenario)
    symbols = int(warning.rpartition("raise run.symbols to ")[2])
    result = run(scenario.with_values({"run.symbols": symbols, "run.rounds": 60}), engine="local")
    plant = result.summary["plants"][0]
    assert result.summary["warnings"] == []
    assert plant["cost"] == pytest.approx(plant["predicted_cost"], rel=0.25)


@pytest.mark.parametrize(
    "plant",
    [
        slow({"initial_state": 2.0, "power_gain": 2e-6}),
        {"a": [[1, 0.1], [0, 1]], "b": [0, 0.1], "r": 0.5, "initial_state": [2, -1]},
    ],
)
def test_the_forecast_is_what_short_rounds_measure(plant):
    tables = {"run": {"rounds": 1500, "symbols": 11}, "header": {"link": "ideal"}}
    scenario = load_scenario(tables | {"plants": [plant]})
    means = Forecast(resolve(scenario)).loops[0].means(11)
    summary = run(scenario, engine="local").summary
    [got] = summary["plants"]
    assert abs(means.cost - got["cost"]) < 4 * got["cost_stderr"] < 0.15 * got["cost"]
    assert abs(means.power_w - summary["power_w"]) < 4 * summary["power_stderr_w"]


@pytest.mark.parametrize(
    "system",
    [
        control.tf([1000], [1, 1, 0]),
        signal.TransferFunction([1000], [1, 1, 0]),
        signal.ZerosPolesGain([], [0, -1], 1000),
    ],
)
def test_a_transfer_function_has_states_that_nobody_chose(system):
    scenario = {"run": {"rounds": 2, "symbol_time": "10 ms"}, "plants": [{"system": system}]}
    for warnings in (design(scenario).warnings, measured(scenario)):
        assert "c = [0, 1000]" in the_one(warnings, "transfer function")
    scenario["plants"] = [{"system": signal.StateSpace([[0, 1], [0, -1]], [[0], [1]], [[1, 0]], 0)}]
    assert design(scenario).warnings == []


@pytest.mark.parametrize(
    "fault", [{"kind": kind, **aim} for kind, each in KINDS.items() for aim in each.aims()], ids=str
)
def test_every_fault_that_takes_the_commands_is_told(fault):
    scenario = {"run": {"rounds": 3, "symbols": 40}, "plants": [{"a": 1.01}], "faults": [fault]}
    result = run(scenario, engine="local")
    is_starved = not (result.trace("plant-1").status % 8 == 0).any()
    told = [text for text in result.summary["warnings"] if "almost no commands" in text]
    assert [f"the fault {fault['kind']}-1" in text for text in told] == [True] * is_starved
    foreseen = any("almost no commands" in text for text in design(scenario).warnings)
    assert foreseen == (is_starved and fault["kind"] not in ("jam", "fade"))


@pytest.mark.parametrize(("retries", "is_told"), [(0, True), (7, False)])
def test_lost_headers_cost_a_round_only_if_every_attempt_is_lost(retries, is_told):
    """With eight attempts, 1 − 0.9⁸ = 57% of the rounds still get their header."""
    fault = {"kind": "drop", "target": "header", "probability": 0.9}
    scenario = {"header": {"retries": retries}, "plants": [{"a": 0.9}], "faults": [fault]}
    assert any("no commands" in text for text in design(scenario).warnings) == is_told


@pytest.mark.parametrize(
    ("keys", "is_told"),
    [
        ({"probability": 0.95}, True),
        ({"rounds": "1-"}, True),
        ({"probability": 0.3}, False),
        ({"rounds": 3}, False),
        ({"symbols": "0-9"}, False),
    ],
)
@pytest.mark.parametrize("controller", [{}, {"design": "coded"}])
def test_a_partial_loss_is_told_only_if_little_is_left(keys, is_told, controller):
    plants = [{"name": "struck", "a": 0.9}, {"name": "spared", "a": 0.9}]
    fault = {"kind": "drop", "target": "payload", "plant": "struck", **keys}
    scenario = {"run": {"symbols": 60}, "controller": controller, "plants": plants}
    for find in (measured, lambda tables: design(tables).warnings):
        told = [text for text in find(scenario | {"faults": [fault]}) if "no commands" in text]
        assert [text.partition(":")[0] for text in told] == ["struck"] * is_told


@pytest.mark.parametrize("source", [None, *EXAMPLES], ids=lambda path: path and path.stem)
def test_the_default_and_the_examples_get_no_warning(source):
    for warnings in (design(source).warnings, measured(source)):
        assert [text for text in warnings if "grants" not in text] == []  # which every run notes


@pytest.mark.parametrize("name", ["optimal", "adaptive"])
@pytest.mark.parametrize("channel", [{}, {"fading": "rayleigh"}])
@pytest.mark.parametrize(("rounds", "symbols"), [(1, 10), (3, 10), (10, 50)])
def test_chance_alone_raises_no_warning(name, channel, rounds, symbols):
    tables = {"controller": {"design": name, "power": "10 dBm"}, "channel": channel}
    for seed in range(8):
        length = {"seed": seed, "rounds": rounds, "symbols": symbols}
        warnings = measured(tables | {"run": length, "plants": [{"count": 2}]})
        assert [text for text in warnings if "heavy tails" not in text] == []


@pytest.mark.slow
def test_under_fading_the_interval_covers_the_cost_given_the_gains():
    symbols, covered = 100, 0
    tables = {"controller": {"power": "10 dBm"}, "channel": {"fading": "rayleigh"}, "plants": [{}]}
    for seed in range(40):
        result = run(tables | {"run": {"seed": seed, "symbols": symbols}}, engine="local")
        expected = []
        for event in result.events("plant_round", mode="remote"):
            closed_loop = 1.5 + event["g"] * event["gain"] ** 0.5 * event["k"][0]
            growth = np.cumsum(closed_loop ** (2 * np.arange(symbols - 1)))
            expected.append((0.1 + 1e-7 * event["g"] ** 2) * growth.sum() / symbols)
        plant = result.plant("plant-1")
        covered += abs(plant["cost"] - np.mean(expected)) < 2 * plant["cost_stderr"]
    assert covered >= 38


@pytest.mark.parametrize("fading", ["static", "rayleigh"])
def test_the_table_and_the_report_say_what_the_interval_is_conditional_on(fading, tmp_path, capsys):
    folder = str(tmp_path / "run")
    main(["run", "--engine", "local", "--out", folder, "--set", f"channel.fading={fading}"])
    main(["report", folder])
    for text in (capsys.readouterr().out, Path(folder, "report.html").read_text("utf-8")):
        assert ("conditional on the channel gains" in text) == (fading == "rayleigh")
