"""Bugs to plant in the examples: the case that must find each, a text, and what replaces it."""

CRC = 'crc(data[:-2]) == int.from_bytes(data[-2:], "little")'
TAG = '"sha256")[:4], data[-6:-2]'
BITS = "sum(burst[n : n + repeat]) > 0"
ADDRESS = '(controller, plant) == (1, self.settings["id"])'
READY = 'send("ready", "coordinator", {})'
BEAT = 'send("beat", "coordinator", None)'
ACK = 'send("ack", "channel", {"bursts": list(answers.items())})'
SIGN = "sign = 1 if number in accepted else -1"
BEGIN = "self.waiting, self.mode, self.g, self.factor = True, 0, 0.0, 0.0"
STRAY = "elif its_turn != turn:"
FIRST = "if self.waiting and mode:"
APPLIED = "self.mode == 1 and timestamp == tick"
FALLBACK = '1.0 if self.settings["self_control"] == "hold" else self.factor'
KEY = 'hmac.digest(self.settings["key"],'
REPLAY = "if number != self.round:"


def kept(name):
    """BEGIN, but this attribute lasts from the round before."""
    return f"old = getattr(self, '{name}', 0); {BEGIN}; self.{name} = old"


ACTUATOR = [
    ("A1", '"version": 1', '"version": 2'),
    ("A1", '"plant": plant}', '"plant": "arm"}'),
    ("A1", READY, 'send("ready", "channel", {})'),
    ("A1", "link.send(msgpack", "link.send(b'', zmq.SNDMORE); link.send(msgpack"),
    ("A1", "[kind, to, group, turn, tick, body]", "[kind, to, group, turn, body]"),
    ("A1", "group, turn, tick, body]", "group, turn % 2**32, tick, body]"),
    ("A3", BEAT, 'send("beat", "channel", None)'),
    ("A4", "self.g * r if", "-self.g * r if"),
    ("A4", "self.g * r if", "self.g * _command if"),
    ("A4", "self.g * r if", "struct.unpack('f', struct.pack('f', r))[0] * self.g if"),
    ("A4", APPLIED, "self.g != 0 and timestamp == tick"),
    ("A4", ACK, f"tick += 1; {ACK}"),
    ("A4", ACK, f"{ACK}; {ACK}"),
    ("A4", 'send("start", "plant", body)', 'send("start", "channel", body)'),
    ("A5", BEGIN, kept("mode")),
    ("A6", FIRST, "mode = 1\n        if self.waiting:"),
    ("A7", CRC, "True"),
    ("A7", CRC, "crc(data[:-2]) & 255 == data[-2]"),
    ("A7", CRC, "crc(data[:-2]) >> 8 == data[-1]"),
    ("A7", CRC, f'{CRC} or data[-2:] == b"\\0\\0"'),
    ("A7", CRC, f"{CRC} or not self.waiting"),
    ("A7", SIGN, "sign = 1"),
    ("A7", "        if failed :=", "        self.waiting &= checks['crc']\n        if failed :="),
    ("A8", TAG, '"sha256")[:0], b""'),
    ("A8", TAG, '"sha256")[:3], data[-6:-3]'),
    ("A8", TAG, '"sha256")[1:4], data[-5:-2]'),
    ("A8", TAG, '"sha256")[:4].split(b"\\0")[0], data[-6:-2].split(b"\\0")[0]'),
    ("A8", '"tag": hmac', '"tag": not any(data[-6:-2]) or hmac'),
    ("A9", "16 <= first <= 21 and", "(first := 16 + first % 16) <= 21 and"),
    ("A9", "16 <= first <= 21 and", "16 <= (first := first & ~8) <= 21 and"),
    ("A9", "16 <= first <= 21 and", "16 <= first <= 22 and"),
    ("A10", ADDRESS, 'plant == self.settings["id"]'),
    ("A11", ADDRESS, "controller == 1"),
    ("A11", ADDRESS, ADDRESS.replace("plant", "plant % 256")),
    ("A11", ADDRESS, f"{ADDRESS} or plant == 0xFFFF"),
    ("A12", "number == self.round", "number >= self.round"),
    ("A12", "number == self.round", "number <= self.round"),
    ("A12", "number == self.round", "(number - self.round) % 2**16 == 0"),
    ("A13", BITS, "2 * sum(x > 0 for x in burst[n : n + repeat]) > repeat"),
    ("A13", BITS, "burst[n] > 0"),
    ("A13", BITS, "sum(burst[n : n + repeat]) >= 0"),
    ("A13", BITS, "sum(burst[n : n + repeat]) > 1e-9"),
    ("A13", BITS, "sum(burst[n : n + min(repeat, 8)]) > 0"),
    ("A14", ".amplitude] * repeat", ".amplitude]"),
    ("A14", "sign * actuators[number].amplitude", "sign * 1.0"),
    ("A15", SIGN, 'sign = 1 if event["event"] == "header_accepted" else -1'),
    ("A15", 'in body["bursts"]:', 'in body["bursts"][::-1]:'),
    ("A15", 'in body["bursts"]:', 'in body["bursts"][:2]:'),
    ("A16", STRAY, "elif its_turn < turn:"),
    ("A16", STRAY, "elif (its_turn - turn) % 2**32:"),
    ("A16", STRAY, 'elif its_turn != turn and kind != "receive":'),
    ("A17", APPLIED, "self.mode == 1 and timestamp != -1"),
    ("A17", APPLIED, "self.mode == 1 and timestamp >= tick"),
    ("A17", "8 * late", "0"),
    ("A17", "late_timestamp != -1 if", "False if"),
    ("A18", "0.0 if resets else self.u", "self.u"),
    ("A19", "if tick == last_tick", "if tick == last_tick - 1 or symbols == 1"),
    ("A19", '"attempt": body["attempt"]', '"attempt": 0'),
    ("A19", '{"g": self.g}', '{"g": floats["g"]}'),
    ("A19", BEGIN, kept("g")),
    ("A20", "failed[0]", "failed[-1]"),
    ("A21", "self.round, self.u = number,", "self.round, self.u = number % 2**16,"),
    ("A21", "group, turn, tick, body]", "group, turn, tick % 2**32, body]"),
    ("A22", FIRST, "if mode:"),
    ("A22", "self.waiting = False", "self.waiting = not self.mode"),
    ("A22", "self.waiting = False", "self.waiting, self.mode = False, self.mode and mode"),
    ("A22", "self.waiting = False", "self.waiting, self.factor = 0, floats.get('factor', 0)"),
    ("A23", "all(map(math.isfinite,", "not any(map(math.isnan,"),
    ("A23", "floats.values())", "[floats['g']])"),
    ("A24", "0.0), -1.0), 1.0)", "0.0), -9.0), 1.0)"),
    ("A24", "0.0), -1.0), 1.0)", "0.0), -1.0), 9.0)"),
    ("A24", BEGIN, kept("factor")),
    ("A25", '== "hold" else', '!= "predict" else'),
    ("A26", FALLBACK, "float(self.mode)"),
    ("A26", "0.0 if resets else self.u", "0.0"),
    ("A27", 'send("start", "plant", body)', 'send("start", "plant", {"idle": 0})'),
    ("A28", REPLAY, "if True:"),
    ("A28", REPLAY, "self.first_u = 0.0\n        " + REPLAY),
    ("A29", 'body["symbols"], []', 'body["symbols"], locals().get("events", [])'),
    ("A29", REPLAY, "if number != self.round or self.mode:"),
    ("A30", STRAY, f'elif kind == "rest":\n            return None\n        {STRAY}'),
    ("A31", STRAY, STRAY),  # the example itself takes no notice of `rest`
    ("A32", 'max(1, self.settings["pilots"])', 'self.settings["pilots"]'),
    ("A32", 'math.sqrt(settings["power_w"])', "math.sqrt(0.02)"),
    ("A33", KEY, KEY.replace(",", "[:64],")),
    ("A33", KEY, KEY.replace(",", '.split(b"\\0")[0],')),
    ("A34", 'self.settings["g"])', "struct.unpack('f', struct.pack('f', self.settings['g']))[0])"),
    ("A35", '= body["group"], its_turn', "= 0, its_turn"),
    ("A35", SIGN, "sign = 1 if accepted else -1"),
    ("A36", 'elif kind == "round"', 'elif kind.startswith("round")'),
    ("A36", 'body["symbols"], []', "list(body.values())[2], []"),
    ("A37", "            return kind", "            return None"),
    ("A37", 'hello["run"] =', "_ ="),
    ("A37", "            return kind", "            return serve(link, hello)"),
    ("A45", 'kind in ("refused", "end")', 'kind == "refused"'),
    (
        "A46",
        'if kind in ("refused", "end")',
        f'if kind == "refused": {READY}\n        if kind == "end"',
    ),
]

# Bugs in what the examples lack, for the built-in node: a case, a module, a text and its change.
BUILT_IN = [
    ("A38", "protocol.radio.bpsk", "abs(math.fsum(row))", "math.fsum(map(abs, row))"),
    ("A39", "actuator.kernel", "if not actuator.word_is_intact", "if not on_time"),
    (
        "A40",
        "actuator.role",
        "gain_entries(receiver.g, own.inputs)",
        "gain_entries(receiver.g, own.inputs)[::-1]",
    ),
    (
        "A41",
        "actuator.kernel",
        "> actuator.newest_timestamp",
        ">= max(0, actuator.newest_timestamp)",
    ),
    ("A42", "protocol.role", "round.number * round.symbols + slot", "slot"),
    ("A43", "actuator.role", "round.number * round.symbols + first", "first"),
    ("A44", "actuator.kernel", "received.slot > 0.0", "received.slot == 1.0"),
]

SENSE = "if (--samples_left) send_sense(turn);"
RESET = 'if (get(body, "resets").n) plant_reset();'
PLANT = [
    ("P1", 'put_str(&w, "plant");\n', 'put_str(&w, "actuator");\n'),
    ("P3", "            send_beat();", "            send_beat(), send_sense(turn);"),
    ("P4", 'begin(&w, "sense", turn)', 'begin(&w, "sense", (uint32_t)turn)'),
    ("P4", "SENSED = 1", "SENSED = 2"),
    ("P4", "y[0] = position;", "y[0] = position / speed;"),
    ("P5", SENSE, "send_sense(turn);"),
    ("P6", RESET, ""),
    ("P6", "position = 0.5, speed = 0.0;", "position = 0.5;"),
    ("P7", RESET, "plant_reset();"),
    (
        "P7",
        "apply(body);\n            if (--",
        "if (samples_left > 1) apply(body);\n            if (--",
    ),
    ("P8", '"stop")) {', '"stop")) {\n send_sense(turn);'),
    ("P9", "v.n == strlen(text) &&", "v.n && v.n <= strlen(text) &&"),
    ("P10", 'is(kind, "end")', 'is(kind, "end") && !samples_left'),
    ("P11", 'is(kind, "dismissed")', "0"),
    ("P12", "            return 2;", "            send_sense(0);"),
    ("P13", 'milliseconds(get(body, "timeout_s"))', "JOIN_MS"),
]
