import socket

import pytest
import zmq

from wncs.emulator.support.errors import InputError
from wncs.emulator.transport.addresses import HostPort, parse_address


@pytest.mark.parametrize(
    ("text", "url", "loopback"),
    [
        ("5555", "tcp://127.0.0.1:5555", True),
        (":5555", "tcp://127.0.0.1:5555", True),
        (" TCP://LocalHost:5555/ ", "tcp://127.0.0.1:5555", True),
        ("127.8.9.1:1", "tcp://127.8.9.1:1", True),
        ("[0:0::1]:5555", "tcp://[::1]:5555", True),
        ("192.0.2.7:65535", "tcp://192.0.2.7:65535", False),
        ("[fe80::1%eth0]:5555", "tcp://[fe80::1%eth0]:5555", False),
        ("lab_coordinator_1:5555", "tcp://lab_coordinator_1:5555", False),
        ("127.0.0.1.example:5555", "tcp://127.0.0.1.example:5555", False),
        ("localhost.example:5555", "tcp://localhost.example:5555", False),
        ("bücher.example:5555", "tcp://xn--bcher-kva.example:5555", False),
    ],
)
def test_forms_of_an_address(text, url, loopback):
    address = parse_address(text, listening=False)
    assert (address.url, address.is_loopback) == (url, loopback)
    assert parse_address(str(address), listening=False) == address


@pytest.mark.parametrize("text", ["*:5555", "0.0.0.0:5555", "[::]:5555"])
def test_every_interface_is_for_listening_and_is_not_loopback(text):
    address = parse_address(text, listening=True)
    assert not address.is_loopback
    assert address.for_others() == (socket.gethostname(), 5555)
    with pytest.raises(InputError, match="only for listening"):
        parse_address(text, listening=False)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "port number"),
        ("lab-pc", "port number"),
        ("lab-pc:http", "port number"),
        ("[::1]", "port number"),
        ("::1:5555", "brackets"),
        ("[lab-pc]:5555", "no IPv6 address"),
        ("lab-pc:65536", "too high"),
        ("lab-pc:0", "port 0"),
        ("ipc:///tmp/run", "not a TCP address"),
        ("192.0.2.256:5555", "neither"),
        ("eth0;192.0.2.7:5555", "neither"),
        ("lab pc:5555", "neither"),
    ],
)
def test_a_bad_address_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_address(text, listening=False)


def test_zeromq_binds_and_reaches_localhost():
    with zmq.Context() as context, context.socket(zmq.PULL) as listener:
        listener.rcvtimeo = 10_000
        listener.bind(parse_address("localhost:0", listening=True).bind_url())
        port = parse_address(listener.last_endpoint.decode(), listening=False).port
        with context.socket(zmq.PUSH) as sender:
            sender.linger = 0
            sender.connect(HostPort("localhost", port).url)
            sender.send(b"hello")
            assert listener.recv() == b"hello"


def test_a_name_is_looked_up_for_binding(monkeypatch):
    records = [(socket.AF_INET6, ("2001:db8::7", 0, 0, 0)), (socket.AF_INET, ("192.0.2.7", 0))]

    def look_up(*_, **__):
        if not records:
            raise socket.gaierror
        return records

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    address = HostPort("lab-pc", 5555)
    assert address.bind_url() == "tcp://192.0.2.7:5555"
    records.pop()
    assert address.bind_url() == "tcp://[2001:db8::7]:5555"
    records.pop()
    with pytest.raises(InputError, match="no host is known as lab-pc"):
        address.bind_url()
