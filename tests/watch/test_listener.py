import socket
from pathlib import Path

import pytest

from wncs.emulator.cli import main
from wncs.emulator.transport.addresses import HostPort
from wncs.emulator.watch.listener import Listener, listen

pytestmark = pytest.mark.usefixtures("in_scratch_folder")


def refusal(host="127.0.0.1:80", origin=None, path="/secret/state", listening="127.0.0.1"):
    return Listener(None, HostPort(listening, 80), "secret").refusal(path, host, origin)


@pytest.mark.parametrize("host", ["127.0.0.1:80", "localhost:9000", "LOCALHOST", "[::1]:80"])
def test_loopback_is_let_in_at_any_port(host):
    assert refusal(host) is None
    assert refusal(host, f"http://{host}") is None


@pytest.mark.parametrize("host", ["site.example:80", "localhost.example", "192.0.2.7", "", "[::1"])
def test_other_hosts_are_refused(host):
    assert "not a name of the host" in refusal(host)


@pytest.mark.parametrize("origin", ["http://site.example", "http://127.0.0.1:81", "null", ""])
def test_other_origins_are_refused(origin):
    assert "another site" in refusal(origin=origin)


@pytest.mark.parametrize("path", ["/", "/state", "/secre/", "/secrets/", "/x/secret/", "/é/"])
def test_the_token_must_come_first_and_whole(path):
    assert "token" in refusal(path=path)


def test_beyond_loopback_addresses_and_own_names_are_let_in():
    for host in ("192.0.2.7:80", "[2001:db8::7]:80", socket.gethostname(), "localhost"):
        assert refusal(host, listening="*") is None
    assert refusal("lab-pc:80", listening="lab-pc") is None
    assert refusal("site.example", listening="*")


def test_each_listener_has_a_token_of_its_own_and_is_on_loopback():
    first, second = listen("0", "--listen"), listen("0", "--listen")
    with first.socket, second.socket:
        assert first.url == "http://{}:{}/{}/".format(*first.socket.getsockname(), first.token)
        assert first.url.startswith("http://127.0.0.1:")
        assert first.token != second.token and len(first.token) >= 32


def test_a_taken_port_is_refused_before_the_run_starts(capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main(["run", "--watch-listen", str(taken.getsockname()[1])]) == 2
    assert "the port is taken; give --watch-listen another" in capsys.readouterr().err
    assert list(Path().iterdir()) == []
