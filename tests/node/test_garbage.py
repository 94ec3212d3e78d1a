"""Bad messages on the sockets of a run that the test itself started, on loopback."""

import random
import subprocess

import msgpack
import psutil
import pytest
import zmq
from processes import WNCS, Coordinator, two_plants

from wncs.emulator import load_run, run
from wncs.emulator.transport.parts import Parts, pack_in_parts
from wncs.protocol import wire

GARBAGE = [
    b"",
    random.Random(1).randbytes(1000),
    b"\x91" * 100_000 + b"\x00",
    bytes(wire.MAX_MESSAGE_BYTES + 1),
    msgpack.packb({"kind": "round"}),
    msgpack.packb(["end", "plant", 0, 5, 0, {"status": "failed", "error": "of another run"}]),
    msgpack.packb(["act", "plant", 0, 0, 0, bytes(16)]),
    msgpack.packb(["hello", "coordinator", 0, 0, 0, "no map"]),
]


def send_all(context, address):
    dealer = context.socket(zmq.DEALER)
    dealer.connect(f"tcp://{address}")
    for data in GARBAGE:
        dealer.send(data)
    dealer.close(linger=10_000)


@pytest.mark.slow
def test_garbage_is_counted_and_changes_nothing(tmp_path):
    scenario = two_plants(rounds=10, symbols=200)
    options = {"listen": "127.0.0.1:0", "external": ["plant"], "out": tmp_path}
    with Coordinator(scenario, **options) as coordinator:
        address = coordinator.until("waiting")["address"]
        command = [*WNCS, "node", "plant", "--join", address]
        with subprocess.Popen([*command, "--plant", "arm"]) as node:
            coordinator.until("node_joined", pid=node.pid)
            [inbox] = [
                c for c in psutil.Process(node.pid).net_connections() if c.status == "LISTEN"
            ]
            with zmq.Context() as context:
                send_all(context, address)
                send_all(context, f"127.0.0.1:{inbox.laddr.port}")
            with subprocess.Popen(command):
                assert coordinator.finish() == (0, "")
    result = load_run(tmp_path)
    assert result.digest == run(scenario, engine="local").digest
    assert result.summary["dropped_messages"] == 2 * len(GARBAGE)
    assert "16 malformed" in result.summary["warnings"][0]


def test_a_message_over_the_limit_travels_in_parts():
    sent = wire.Message("welcome", "channel", 0, 7, 0, random.Random(2).randbytes(20 << 20))
    parts = Parts()
    *earlier, whole = [parts.add(wire.unpack(data)) for data in pack_in_parts(sent)]
    assert (earlier, whole) == ([None, None], sent)
