"""Coverage-guided fuzzing of the header and message decoders. Needs `pip install atheris`.

python tests/fuzz/fuzz_decoders.py -max_total_time=60
"""

import hmac
import sys

import atheris
import numpy as np

with atheris.instrument_imports(include=["wncs"]):
    from wncs.protocol import wire
    from wncs.protocol.radio.header import TAG_BYTES, HeaderFormat, Rejection, crc16
    from wncs.protocol.radio.messages import read_handshake

KEY = b"the key"
PLANTS = range(4)
UP_TO_THE_BODY = wire.pack(wire.Message("header", "channel"))[:-1]


@atheris.instrument_func
def fuzz_header(choice, data):
    layout = HeaderFormat(KEY, bool(choice & 1), bool(choice & 2))
    # Chance alone would hardly ever get past the tag and the CRC.
    if choice & 4:
        data += hmac.digest(KEY, data, "sha256")[:TAG_BYTES]
    if choice & 8:
        data += crc16(data).to_bytes(2, "little")
    header = layout.decode(data)
    assert isinstance(header, Rejection) or layout.encode(header) == data


@atheris.instrument_func
def fuzz_message(choice, data):
    try:
        message = wire.unpack(UP_TO_THE_BODY + data if choice & 1 else data)
    except wire.BadMessageError:
        return
    assert [type(field) for field in message[:5]] == [str, str, int, int, int]
    try:
        body = read_handshake(message, len(PLANTS)).body
    except wire.BadMessageError:
        return
    packets = getattr(body, "packets", [])
    assert all(plant in PLANTS and np.isfinite(samples).all() for plant, samples in packets)


@atheris.instrument_func
def fuzz(data):
    if data:
        (fuzz_header if data[0] & 16 else fuzz_message)(data[0], data[1:])


if __name__ == "__main__":
    atheris.Setup(sys.argv, fuzz)
    atheris.Fuzz()
