"""The page's socket and address, and who may use them."""

from __future__ import annotations

import errno
import ipaddress
import secrets
import socket
import sys
from dataclasses import dataclass
from urllib.parse import urlsplit

from wncs.emulator.support.errors import InputError
from wncs.emulator.transport.addresses import HostPort, parse_address

ANY_LOOPBACK_PORT = "0"


@dataclass(frozen=True)
class Listener:
    socket: socket.socket
    address: HostPort  # the host as it was given, and the port that was bound
    token: str

    @property
    def url(self) -> str:
        return self.url_at(self.address.for_others().host)

    def url_at(self, host: str) -> str:
        return f"http://{HostPort(host, self.address.port)}/{self.token}/"

    @property
    def warning(self) -> str | None:
        if self.address.is_loopback:
            return None
        return (
            "the live page is served beyond loopback without encryption, and whoever sees its "
            "address can inject faults; an SSH tunnel to loopback is safer"
        )

    def refusal(self, path: str, host: str, origin: str | None) -> str | None:
        """Why a request is refused. Any port is good, since a tunnel may change it."""
        if not self._is_own_name(host):
            return "this is not a name of the host that serves the page"
        if origin is not None and origin.lower() != f"http://{host.lower()}":
            return "the request comes from another site"
        token = path.removeprefix("/").partition("/")[0]
        if not secrets.compare_digest(token.encode(errors="replace"), self.token.encode()):
            return "the token is missing or wrong; open the whole address that wncs printed"
        return None

    def _is_own_name(self, host: str) -> bool:
        """Another site can point a name of its own at this host, but cannot be an IP address."""
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        if name == self.address.host or HostPort(name, 0).is_loopback:
            return True
        if self.address.is_loopback:
            return False
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return name == socket.gethostname().lower()
        return True


def listen(text: str, option: str) -> Listener:
    """Bind HOST:PORT. `option` is the one with which the user chooses another."""
    if sys.platform == "win32":
        raise InputError("the live page needs file locks that Windows lacks; use WSL or compose")
    wanted = parse_address(text, listening=True)
    host, port = found = wanted.resolved()
    try:
        bound = socket.create_server(
            ("" if host == "*" else host, port),
            family=socket.AF_INET6 if found.is_ipv6 else socket.AF_INET,
            dualstack_ipv6=found.is_ipv6 and found.is_wildcard and socket.has_dualstack_ipv6(),
        )
    except OSError as error:
        cause = {
            errno.EADDRINUSE: "the port is taken",
            errno.EADDRNOTAVAIL: "that is not an address of this host",
            errno.EACCES: "the port is reserved for root",
        }.get(error.errno or 0, error.strerror)
        raise InputError(
            f"the live page cannot listen on {wanted}: {cause}; give {option} another address, "
            "or 0 for any free port on loopback"
        ) from None
    return Listener(bound, HostPort(wanted.host, bound.getsockname()[1]), secrets.token_hex(16))
