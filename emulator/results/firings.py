"""A round's firings on symbols, held as bits until the round ends, since there may be millions."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from wncs.emulator.results.stores import Event

Packed = dict[str, Any]
"""One fault in one block of one node: a row of bits for each of its plants."""


def count(packed: Packed) -> int:
    return int.from_bytes(packed["bits"]).bit_count()


def unpack(
    firings: list[Packed], round_index: int, names: Sequence[str]
) -> Iterator[tuple[Event, list[int]]]:
    """Events with their symbols, by fault, plant and symbol, whatever the blocks and groups."""
    stretches = defaultdict(list)
    for packed in firings:
        rows = np.frombuffer(packed["bits"], np.uint8).reshape(len(packed["plants"]), -1)
        key = (packed["target"], packed["fault"], packed["kind"], tuple(packed["plants"]))
        stretches[key].append((packed["first"], rows, np.count_nonzero(rows, axis=1).tolist()))
    for (target, fault, kind, plants), blocks in sorted(stretches.items()):
        for row, plant in enumerate(plants):
            event = {"event": "fault", "round": round_index, "plant": names[plant]}
            event |= {"fault": fault, "kind": kind, "target": target}
            for first, rows, fired in blocks:
                if fired[row]:
                    yield event, (np.flatnonzero(np.unpackbits(rows[row])) + first).tolist()
