"""A round's firings on symbols, held as bits until the round ends, since there may be millions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from wncs.emulator.results.events import Firings
from wncs.protocol.role import PackedFirings


def count(packed: PackedFirings) -> int:
    return int.from_bytes(packed.bits).bit_count()


def unpack(
    firings: list[PackedFirings], round_index: int, names: Sequence[str]
) -> Iterator[Firings]:
    """By fault, plant and symbol, whatever the blocks and groups."""
    stretches = defaultdict(list)
    for packed in firings:
        rows = np.frombuffer(packed.bits, np.uint8).reshape(len(packed.plants), -1)
        key = (packed.target, packed.fault, packed.kind, packed.plants)
        stretches[key].append((packed.first, rows, np.count_nonzero(rows, axis=1).tolist()))
    for (target, fault, kind, plants), blocks in sorted(stretches.items()):
        for row, plant in enumerate(plants):
            for first, rows, fired in blocks:
                if fired[row]:
                    symbols = np.flatnonzero(np.unpackbits(rows[row])) + first
                    yield Firings(round_index, names[plant], fault, kind, target, symbols)
