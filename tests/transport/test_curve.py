"""A key turns CURVE on, on loopback too."""

import contextlib

import psutil
import pytest
import zmq
from zmq.utils.monitor import recv_monitor_message

from wncs.emulator import InputError, run
from wncs.emulator.transport.addresses import HostPort
from wncs.emulator.transport.connection import CoordinatorAddress, hang_up
from wncs.emulator.transport.keys import NodeKey, make_keys, read_coordinator_key, read_node_key
from wncs.protocol.wire import VERSION, Message, pack, unpack

HELLO = {"version": VERSION, "role": "actuator", "plant": "belt", "host": "test", "pid": 1}
FAILED = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
    | zmq.EVENT_DISCONNECTED
)


@pytest.fixture
def keys(tmp_path):
    """A run's keys, with one revoked, and another run's."""
    coordinator, *_ = make_keys(tmp_path / "keys", ["node", "revoked"])
    coordinator.write_text(coordinator.read_text().replace('"revoked"', '# "revoked"'))
    make_keys(tmp_path / "other")[1].replace(tmp_path / "keys/foreign.key")
    return {path.stem: path for path in (tmp_path / "keys").iterdir()}


@contextlib.contextmanager
def connect(address, key):
    """A socket that says hello, and whether ZeroMQ's handshake let it in."""
    with zmq.Context() as context, context.socket(zmq.DEALER) as dealer:
        dealer.linger, dealer.rcvtimeo = 0, 30_000
        if key:
            dealer.curve_publickey, dealer.curve_secretkey, dealer.curve_serverkey = key
        with dealer.get_monitor_socket(FAILED | zmq.EVENT_HANDSHAKE_SUCCEEDED) as monitor:
            monitor.rcvtimeo = 30_000
            dealer.connect(f"tcp://{address}")
            dealer.send(pack(Message("hello", "coordinator", body=HELLO)))
            event = recv_monitor_message(monitor)["event"]
            dealer.disable_monitor()
        yield dealer, event == zmq.EVENT_HANDSHAKE_SUCCEEDED


async def test_users_without_the_right_key_are_told_why_and_the_run_records_no_key(
    lab, keys, tmp_path
):
    await lab.listen(external=["actuator:arm"], key=keys["coordinator"], out=tmp_path / "run")
    assert "without a key" in lab.node_says("actuator")
    assert "does not allow this key" in lab.node_says("actuator", "--key", keys["revoked"])
    assert "another key" in lab.node_says("actuator", "--key", keys["foreign"])
    assert "the coordinator's key" in lab.node_says("actuator", "--key", keys["coordinator"])
    await lab.event("notice", lambda event: "its key is not allowed" in event["text"])

    result = await lab.assert_local_digest(await lab.node("actuator", "--key", keys["node"]))
    assert result.summary["dropped_messages"] == 0
    recorded = b"".join(path.read_bytes() for path in result.folder.rglob("*") if path.is_file())
    for key in (*read_node_key(keys["node"]), read_coordinator_key(keys["coordinator"]).secret):
        assert key not in recorded


async def test_nothing_gets_in_or_out_of_any_port_without_an_allowed_key(lab, keys):
    await lab.listen(external="all", key=keys["coordinator"])
    node = await lab.node("actuator", "--plant", "arm", "--key", keys["node"])
    await lab.event("node_joined")
    (nodes_port,) = (
        f"{c.laddr.ip}:{c.laddr.port}"
        for c in psutil.Process(node.pid).net_connections("tcp")
        if c.status == psutil.CONN_LISTEN
    )
    for address in (lab.address, nodes_port):
        for key in (None, read_node_key(keys["revoked"]), read_node_key(keys["foreign"])):
            with connect(address, key) as (dealer, admitted):
                assert not admitted and not dealer.poll(0)

    # None of those hellos took the place, and the same hello with the right key does.
    with connect(lab.address, read_node_key(keys["node"])) as (dealer, admitted):
        welcome = unpack(dealer.recv())
        assert admitted and welcome.kind == "welcome"
        public, secret = welcome.body["link_key"]
        with connect(nodes_port, NodeKey(*zmq.curve_keypair(), public)) as (_, admitted):
            assert not admitted
        with connect(nodes_port, NodeKey(public, secret, public)) as (_, admitted):
            assert admitted


async def test_a_node_with_a_key_does_not_fall_back_to_plain_text(lab, keys):
    await lab.listen(external="all")
    assert "uses no keys" in lab.node_says("actuator", "--key", keys["node"])


async def test_a_node_that_is_refused_before_it_sends_does_not_hang(lab, keys, monkeypatch):
    connect = CoordinatorAddress.connect

    def refused(*arguments):
        while True:  # after a plain disconnect, the socket would still take messages
            dealer = connect(*arguments)
            assert dealer.get_monitor_socket().poll(30_000)
            if not dealer.poll(50) and not dealer.poll(0, zmq.POLLOUT):
                return dealer
            hang_up(dealer)

    await lab.listen(external="all")
    monkeypatch.setattr(CoordinatorAddress, "connect", refused)
    assert "uses no keys" in lab.node_says("actuator", "--key", keys["node"])


@pytest.mark.parametrize("address", ["*:0", "0.0.0.0:0", "[::]:0"])
def test_a_run_does_not_open_a_port_beyond_loopback_without_keys(address):
    with pytest.raises(InputError, match=r"beyond loopback.*wncs keys.*--insecure"):
        run(listen=address, external="all")


async def test_beyond_loopback_both_ends_must_turn_keys_off_by_name(lab, monkeypatch):
    monkeypatch.setattr(HostPort, "is_loopback", False)  # so the test opens no real port to others
    with pytest.raises(InputError, match="--insecure"):
        run(listen="127.0.0.1:0", external="all")
    await lab.listen(external=["controller"], insecure=True)
    assert "--insecure" in lab.node_says("controller")
    assert "joined" in lab.node_says("controller", "--insecure", status=0)
    await lab.assert_local_digest()
