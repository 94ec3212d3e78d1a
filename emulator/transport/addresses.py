"""TCP addresses, as users write them and as ZeroMQ wants them."""

from __future__ import annotations

import ipaddress
import re
import socket
from typing import NamedTuple

from wncs.emulator.support.errors import InputError

_LOOPBACK = "127.0.0.1"
_EVERY_INTERFACE = "*"
_HIGHEST_PORT = 65535
_ADDRESS = re.compile(r"(?:(?P<host>\[[^\]]*\]|[^:\[\]]*):)?(?P<port>[0-9]{1,9})")
# Containers' names may hold underscores, which DNS proper does not allow.
_HOST_NAME = re.compile(r"[a-z0-9_][a-z0-9_-]*(\.[a-z0-9_][a-z0-9_-]*)*\.?")
_FORMS = "write HOST:PORT, such as 192.0.2.7:5555, lab-pc:5555 or [::1]:5555"


class HostPort(NamedTuple):
    host: str  # a name, an IP address without brackets, or "*"
    port: int

    @property
    def is_loopback(self) -> bool:
        """Whether this is a loopback address. Of host names, only localhost counts as one."""
        ip = _ip_address(self._numeric_localhost().host)
        return ip is not None and (getattr(ip, "ipv4_mapped", None) or ip).is_loopback

    @property
    def is_ipv6(self) -> bool:
        """Whether the host is written as an IPv6 address. For a name, ask `resolved()`."""
        return ":" in self.host

    @property
    def url(self) -> str:
        """What to connect to. ZeroMQ looks a name up again on each try, so it may appear later."""
        return f"tcp://{self._numeric_localhost()}"

    def bind_url(self) -> str:
        """What to bind to. ZeroMQ needs an IP address for that, not a host name."""
        return self.resolved().url

    def resolved(self) -> HostPort:
        """This address with its host name resolved, to IPv4 if the host has both kinds."""
        address = self._numeric_localhost()
        if address.host == _EVERY_INTERFACE or _ip_address(address.host):
            return address
        try:
            found = socket.getaddrinfo(self.host, None, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            raise InputError(
                f"no host is known as {self.host}; check the name, or give an IP address"
            ) from None
        *_, socket_address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        return HostPort(str(socket_address[0]), self.port)

    @property
    def is_wildcard(self) -> bool:
        """Whether it stands for every interface, which nobody can connect to."""
        ip = _ip_address(self.host)
        return self.host == _EVERY_INTERFACE or (ip is not None and ip.is_unspecified)

    def for_others(self) -> HostPort:
        """A listener's address, in the form that tells a user where to join it."""
        return HostPort(socket.gethostname(), self.port) if self.is_wildcard else self

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if self.is_ipv6 else f"{self.host}:{self.port}"

    def _numeric_localhost(self) -> HostPort:
        # Left to the resolver, one end could pick ::1 and the other 127.0.0.1.
        return HostPort(_LOOPBACK, self.port) if self.host == "localhost" else self


def parse_address(text: str, *, listening: bool) -> HostPort:
    """Read HOST:PORT, with or without tcp://. A port alone means loopback.

    A listener may also give * for every interface, and port 0 for any free one.
    """
    try:
        return _parse(str(text).strip(), listening)
    except ValueError as problem:
        raise InputError(f"the address {str(text)[:300]!r} {problem}") from None


def _parse(text: str, listening: bool) -> HostPort:
    scheme, _, rest = text.rpartition("://")
    if scheme.lower() not in ("", "tcp"):
        raise ValueError(f"is not a TCP address; {_FORMS}")
    rest = rest.removesuffix("/")
    match = _ADDRESS.fullmatch(rest)
    if match is None:
        if rest.count(":") > 1 and "[" not in rest:
            raise ValueError("needs brackets if it is IPv6, and then a port, as in [::1]:5555")
        raise ValueError(f"does not end in a port number; {_FORMS}")
    host, port = _host(match["host"] or _LOOPBACK), int(match["port"])
    if port > _HIGHEST_PORT:
        raise ValueError(f"has too high a port; use one from 1 to {_HIGHEST_PORT}")
    if not listening:
        if HostPort(host, port).is_wildcard:
            raise ValueError("is only for listening; give the name or IP address of the run's host")
        if port == 0:
            raise ValueError("has port 0; give the port that the run says it listens on")
    return HostPort(host, port)


def _host(text: str) -> str:
    if text.startswith("["):
        ip = _ip_address(text[1:-1])
        if ip is None or ip.version != 6:
            raise ValueError(f"has no IPv6 address in its brackets; {_FORMS}")
        return str(ip)
    if text == _EVERY_INTERFACE or _ip_address(text):
        return text
    try:
        name = text.encode("idna").decode().lower()
    except UnicodeError:
        name = ""
    if not _HOST_NAME.fullmatch(name) or name.replace(".", "").isdigit():
        raise ValueError(f"has neither a host name nor an IP address; {_FORMS}")
    return name


def _ip_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None
