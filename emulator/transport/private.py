"""Endpoints that only this user's processes on this host can reach, and that leave no file."""

from __future__ import annotations

import contextlib
import os
import secrets
import socket
import sys
from pathlib import Path

import zmq

ADDRESS_FILE = "address"
"""In the folder of a live run, its private endpoint."""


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
