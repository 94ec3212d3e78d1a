"""ZeroMQ sockets with this project's limits, and who may reach them: a key, or this user alone."""

from __future__ import annotations

import contextlib
import os
import resource
import secrets
import socket
import sys
from collections.abc import Collection
from pathlib import Path

import zmq
from zmq.utils import z85

from wncs.protocol.wire import MAX_MESSAGE_BYTES

ADDRESS_FILE = "address"
"""In the folder of a live run, its private endpoint."""

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]

_MOST_FILES = 1 << 16


def new_context(sockets: int = 0) -> Context:
    context: Context = zmq.Context()
    context.set(zmq.MAX_SOCKETS, 1023 + sockets)
    return context


def new_socket(context: Context, kind: int) -> Socket:
    socket = context.socket(kind)
    socket.linger = 0
    # An oversized message is dropped and counted. At twice the limit, ZeroMQ disconnects the peer.
    socket.maxmsgsize = 2 * MAX_MESSAGE_BYTES
    return socket


def allow_files(wanted: int) -> int:
    """Raise this process's limit on open files if need be, and return the limit."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        most = _MOST_FILES if hard == resource.RLIM_INFINITY else hard
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (min(max(wanted, 4096), most), hard))
    soft, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return wanted if soft == resource.RLIM_INFINITY else soft


def secure_client(socket: Socket, public: bytes, secret: bytes, server: bytes) -> None:
    socket.curve_publickey, socket.curve_secretkey, socket.curve_serverkey = public, secret, server


class ZapAuthenticator:
    """Admits only the keys on an allow-list. Without it, a CURVE server would accept any key."""

    def __init__(self, context: Context, allowed: Collection[bytes]) -> None:
        self._allowed = {z85.decode(key) for key in allowed}
        self.socket = new_socket(context, zmq.REP)
        self.socket.bind("inproc://zeromq.zap.01")

    def guard(self, listener: Socket, secret: bytes) -> None:
        listener.curve_secretkey, listener.curve_server = secret, True
        listener.zap_domain = b"wncs"

    def answer(self) -> str | None:
        """Answer one waiting request. Returns the address of a peer that was turned away."""
        version, request, _, address, _, mechanism, *credentials = self.socket.recv_multipart()
        admitted = mechanism == b"CURVE" and credentials[0] in self._allowed
        verdict = [b"200", b"OK"] if admitted else [b"400", b"not on the allow-list"]
        self.socket.send_multipart([version, request, *verdict, b"", b""])
        return None if admitted else address.decode(errors="replace")


def has_input(socket: Socket) -> bool:
    events = socket.getsockopt(zmq.EVENTS)
    assert isinstance(events, int)
    return bool(events & _POLLIN)


_POLLIN = int(zmq.POLLIN)


def bind_private(listener: zmq.Socket[bytes]) -> str:
    if sys.platform == "linux":
        listener.setsockopt(zmq.IPC_FILTER_UID, os.geteuid())
        listener.bind(f"ipc://@wncs-{secrets.token_hex(12)}")
    else:
        listener.bind("tcp://127.0.0.1:0")
    return listener.getsockopt_string(zmq.LAST_ENDPOINT)


def network_id() -> str:
    """Equal for processes that can reach each other's private endpoints."""
    return _kernel_id("net")


def clock_id() -> str:
    """Equal for processes whose monotonic clocks may be compared."""
    return _kernel_id("time")


def _kernel_id(namespace: str) -> str:
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return socket.gethostname()
    with contextlib.suppress(OSError):
        return f"{boot[:13]}/{Path('/proc/self/ns', namespace).stat().st_ino}"
    return boot[:13]
