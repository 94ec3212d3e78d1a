"""Measured delays, as lists and as each system's ping prints them."""

import pytest

from wncs.emulator import InputError
from wncs.emulator.channel_logs.delays import LOST, read_delays

LINUX = """PING plc (192.0.2.7) 56(84) bytes of data.
64 bytes from plc (192.0.2.7): icmp_seq=2 ttl=64 time=8.00 ms
no answer yet for icmp_seq=3
[1700000000.123456] 64 bytes from plc (192.0.2.7): icmp_seq=4 ttl=64 time=3.0 ms
64 bytes from plc (192.0.2.7): icmp_seq=3 ttl=64 time=1400 ms
64 bytes from plc (192.0.2.7): icmp_seq=4 ttl=64 time=90 ms (DUP!)
From 192.0.2.1 icmp_seq=5 Destination Host Unreachable

--- plc ping statistics ---
6 packets transmitted, 3 received, +1 duplicates, +1 errors, 50% packet loss, time 5007ms
rtt min/avg/max/mdev = 3.0/375.2/1400/592.6 ms
"""
MACOS = """PING plc (192.0.2.7): 56 data bytes
Request timeout for icmp_seq 0
64 bytes from 192.0.2.7: icmp_seq=1 ttl=64 time=8.000 ms
Request timeout for icmp_seq 2
64 bytes from 192.0.2.7: icmp_seq=2 ttl=64 time=1400.000 ms
64 bytes from 192.0.2.7: icmp_seq=3 ttl=64 time=3.000 ms
Request timeout for icmp_seq 4

--- plc ping statistics ---
6 packets transmitted, 3 packets received, 50.0% packet loss
round-trip min/avg/max/stddev = 3.000/470.333/1400.000/657.377 ms
"""
WINDOWS = """
Pinging 192.0.2.7 with 32 bytes of data:
Request timed out.
Reply from 192.0.2.7: bytes=32 time=8ms TTL=64
Reply from 192.0.2.7: bytes=32 time=1400ms TTL=64
Reply from 192.0.2.7: bytes=32 time=3ms TTL=64
Reply from 192.0.2.1: Destination host unreachable.
General failure.

Ping statistics for 192.0.2.7:
    Packets: Sent = 6, Received = 4, Lost = 2 (33% loss),
Approximate round trip times in milli-seconds:
    Minimum = 3ms, Maximum = 1400ms, Average = 470ms
"""
LIST = "delay (ms)\nlost\n4\n# a remark\n0.7 s\n1.5\nLOST\nlost\n\n"


@pytest.mark.parametrize(
    "text", [LINUX, MACOS, WINDOWS, LIST, LIST.replace(".", ",")], ids=range(5)
)
def test_each_form_gives_the_same_one_way_delays(text):
    assert read_delays(text, None).seconds == pytest.approx([LOST, 4e-3, 0.7, 1.5e-3, LOST, LOST])


def test_sequence_numbers_wrap():
    lines = (f"64 bytes from plc: icmp_seq={n} ttl=64 time=2 ms" for n in (65534, 65535, 1))
    assert read_delays("\n".join(lines), "ms").seconds == (1e-3, 1e-3, LOST, 1e-3)


@pytest.mark.parametrize(
    ("text", "unit", "cause"),
    [
        ("4\n5", None, "line 1.*no unit"),
        ("delay_us\n4", "ms", "says us"),
        ("4\n-1", "ms", "line 2.*no delay"),
        ("nan\n4", "ms", "line 1.*no delay"),
        ("4\n1,234", "us", "ambiguous"),
        ("seq,delay\n1,4\n2,5", "ms", "several columns"),
        ("rtt_ms\n4", None, "round trips"),
        ("\n", "ms", "no delays"),
        (LINUX, "us", "in ms"),
        (LINUX * 2, None, "several runs"),
        (WINDOWS.replace("General failure", "Allgemeiner Fehler"), None, "line 8"),
        (WINDOWS.replace("General failure.\n", ""), None, "sent 6"),
    ],
    ids=range(12),
)
def test_nothing_is_guessed(text, unit, cause):
    with pytest.raises(InputError, match=cause):
        read_delays(text, unit)
