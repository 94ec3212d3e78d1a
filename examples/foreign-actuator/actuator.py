"""An actuator written from docs/wire.md, for every design but fixed-k, coded and adaptive.

Usage: python actuator.py HOST:PORT [PLANT [KEY_FILE]]
"""

import hmac
import math
import os
import socket
import struct
import sys
import tomllib
from pathlib import Path

import msgpack
import zmq
from crcmod.predefined import mkCrcFun

crc = mkCrcFun("x-25")


def samples(data):
    return struct.unpack(f"<{len(data) // 8}d", data)


def packed(values):
    return struct.pack(f"<{len(values)}d", *values)


class Actuator:
    """One plant's receiver."""

    def __init__(self, settings):
        if settings["k"] is not None:
            sys.exit("this actuator cannot work out G, as the fixed-k design needs")
        self.settings, self.amplitude = settings, math.sqrt(settings["power_w"])
        self.floats = ["g"] * (settings["g"] is None)
        self.floats += ["factor"] * (settings["self_control"] == "predict")
        self.round, self.u, self.first_u = None, 0.0, 0.0

    def begin(self, number, resets):
        if number != self.round:  # else the round is run again, from where it began
            self.first_u = 0.0 if resets else self.u
        self.round, self.u = number, self.first_u
        self.waiting, self.mode, self.g, self.factor = True, 0, 0.0, 0.0
        return [self.settings["id"], packed([self.amplitude] * max(1, self.settings["pilots"]))]

    def hear(self, burst):
        """The event to report, and the number of samples to a bit."""
        repeat = len(burst) // (144 + 32 * len(self.floats))
        bits = "".join("01"[sum(burst[n : n + repeat]) > 0] for n in range(0, len(burst), repeat))
        data = int(bits, 2).to_bytes(len(bits) // 8)
        first, controller, plant, number, _ = struct.unpack_from(">BBHII", data)
        floats = dict(
            zip(self.floats, struct.unpack(f">{len(self.floats)}f", data[12:-6]), strict=True)
        )
        checks = {
            "crc": crc(data[:-2]) == int.from_bytes(data[-2:], "little"),
            "tag": hmac.compare_digest(
                hmac.digest(self.settings["key"], data[:-6], "sha256")[:4], data[-6:-2]
            ),
            "malformed": 16 <= first <= 21 and all(map(math.isfinite, floats.values())),
            "address": (controller, plant) == (1, self.settings["id"]),
            "stale": number == self.round,
        }
        if failed := [reason for reason, passed in checks.items() if not passed]:
            return {"event": "header_rejected", "reason": failed[0]}, repeat
        mode = first - 16
        if mode > 1:
            sys.exit("this actuator cannot decode the coded modes")
        if self.waiting and mode:
            self.mode, self.g = mode, floats.get("g", self.settings["g"])
            self.factor = min(max(floats.get("factor", 0.0), -1.0), 1.0)
        self.waiting = False
        event = {"event": "header_accepted", "header_round": number, "header_mode": mode}
        return event | {"g": self.g}, repeat

    def act(self, tick, timestamp, r, _quadrature, _command, late_timestamp):
        """The action and its status. Hardware would get self.u here."""
        applied = self.mode == 1 and timestamp == tick
        fallback = 1.0 if self.settings["self_control"] == "hold" else self.factor
        self.u = self.g * r if applied else fallback * self.u
        late = late_timestamp != -1 if timestamp == tick else timestamp != -1
        return self.u, (0 if applied else 1) + 8 * late


def serve(link, hello):
    def send(kind, to, body):
        link.send(msgpack.packb([kind, to, group, turn, tick, body]))

    group = turn = tick = 0
    send("hello", "coordinator", hello | {"host": socket.gethostname(), "pid": os.getpid()})
    while link.poll(60_000):
        kind, _, _, its_turn, tick, body = msgpack.unpackb(link.recv())
        if kind == "dismissed":
            return kind
        if kind in ("refused", "end"):
            return body.get("text", body.get("error"))
        if kind == "beat":
            send("beat", "coordinator", None)
        elif kind == "welcome":
            group, turn, resets, hello["run"] = body["group"], its_turn, body["resets"], body["run"]
            actuators = {plant["id"]: Actuator(plant) for plant in body["settings"]["actuator"]}
            send("ready", "coordinator", {})
        elif kind == "round":
            turn, symbols, events = its_turn, body["symbols"], []
            pilots = [actuator.begin(body["round"], resets) for actuator in actuators.values()]
            send("pilot", "channel", {"bursts": pilots})
        elif its_turn != turn:
            continue
        elif kind == "header":
            answers, accepted = {}, set()
            for number, burst in body["bursts"]:
                event, repeat = actuators[number].hear(samples(burst))
                events.append(event | {"plant": number, "attempt": body["attempt"]})
                accepted |= {number} if event["event"] == "header_accepted" else set()
                sign = 1 if number in accepted else -1
                answers[number] = packed([sign * actuators[number].amplitude] * repeat)
            send("ack", "channel", {"bursts": list(answers.items())})
        elif kind == "start":
            last_tick = tick + symbols - 1
            send("start", "plant", body)
        elif kind == "receive":
            slots = zip(actuators.values(), struct.iter_unpack("<5d", body), strict=True)
            send("act", "plant", b"".join(packed(a.act(tick, *slot)) for a, slot in slots))
            if tick == last_tick:
                plants = [[actuator.mode, actuator.g] for actuator in actuators.values()]
                send("report", "coordinator", {"plants": plants, "events": events})
    return "no word from the run for a minute; check its address and the key"


def join(address, hello, key_file):
    with zmq.Context() as context, context.socket(zmq.DEALER) as link:
        link.linger, link.ipv6 = 0, address.startswith("[")
        if key_file:
            key = tomllib.loads(Path(key_file).read_text())
            link.curve_publickey, link.curve_secretkey, link.curve_serverkey = (
                key[name].encode() for name in ("public", "secret", "coordinator")
            )
        link.connect(f"tcp://{address}")
        return serve(link, hello)


def main(address, plant=None, key_file=None):
    hello = {"version": 1, "role": "actuator", "plant": plant}
    while (ending := join(address, hello, key_file)) == "dismissed":
        pass
    return ending


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]) if 2 <= len(sys.argv) <= 4 else __doc__)
