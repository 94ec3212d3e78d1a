"""Fault tests with the fixtures that come with wncs-emulator.

    pytest test_handshake.py                      in one process
    pytest test_handshake.py --wncs-engine zmq    a process for each node

The last test needs pytest-asyncio.
"""

import pytest

ARM = {"run": {"rounds": 4, "symbols": 100}, "plants": [{"name": "arm", "a": 1.2}]}


def test_a_corrupted_header_is_sent_again(wncs_run):
    corrupt = {"kind": "corrupt", "target": "header", "rounds": 2, "attempts": 0}
    result = wncs_run(ARM, faults=[corrupt])

    [rejection] = result.events("header_rejected")
    assert (rejection["round"], rejection["reason"]) == (2, "crc")
    assert len(result.events("header_sent", round=2)) == 2
    assert result.plant("arm")["remote_rounds"] == 4


def test_a_forged_header_changes_nothing(wncs_run):
    attacked = wncs_run(ARM, faults=[{"kind": "forge"}])

    assert attacked.plant("arm")["auth_failures"] == 4
    assert attacked.digest == wncs_run(ARM).digest


def test_a_scenario_file_meets_its_expectations_with_no_retry_to_spare(wncs_run):
    result = wncs_run("lost-headers.toml", values={"header.retries": 2})

    assert len(result.events("ack_timeout", plant="oven")) == 3


@pytest.mark.asyncio
async def test_a_late_symbol_is_not_applied(wncs_run_async):
    delay = {"kind": "delay", "target": "payload", "symbols": 10, "delay": "8 us"}
    result = await wncs_run_async(ARM, faults=[delay])

    assert (result.trace("arm").u[:, 10] == 0).all()
    assert [event["applied"] for event in result.events("plant_round")] == [99] * 4
