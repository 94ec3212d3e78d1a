"""`streams.fill_gaussian` as a compiled loop, with the same bits."""

from __future__ import annotations

import functools
from typing import Annotated, Any

import numpy as np
from numba import config, types
from numba.core import cgutils
from numba.extending import intrinsic

from wncs.emulator.runtime.compiler import compile_kernel
from wncs.protocol.streams import (
    Floats,
    GaussianFill,
    Keys,
    fill_gaussian,
    normal_pair,
    random_bits,
)

_PAIRS_IN_A_PASS = 1024


def _prefer_wide_vectors(context: Any) -> Any:
    """LLVM keeps to 256 bits unless told. llvmlite's own `add` does not know this attribute."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.none(), generate


def _stack_words(context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = context.get_data_type(types.uint64)
        return cgutils.alloca_once(builder, word, size=_PAIRS_IN_A_PASS)

    return types.CPointer(types.uint64)(), generate


prefer_wide_vectors, stack_words = intrinsic(_prefer_wide_vectors), intrinsic(_stack_words)


def _fill(keys: Keys, start: int, deviations: Floats, out: Floats) -> None:
    prefer_wide_vectors()
    bits = stack_words()
    count, odd_start = out.shape[1], start & 1
    pairs, first_pair = (count - odd_start) // 2, (start + 1) >> 1
    for i in range(len(keys) if count else 0):
        key, deviation = keys[i], deviations[i]
        if odd_start:
            out[i, 0] = deviation * normal_pair(random_bits(key, np.uint64(first_pair - 1)))[1]
        for done in range(0, pairs, _PAIRS_IN_A_PASS):
            row, todo = out[i, odd_start + 2 * done :], min(_PAIRS_IN_A_PASS, pairs - done)
            # The processor overlaps more of two short loops than of one long one.
            for j in range(todo):
                bits[j] = random_bits(key, np.uint64(first_pair + done + j))
            for j in range(todo):
                even, odd = normal_pair(bits[j])
                row[np.uint64(2 * j)], row[np.uint64(2 * j + 1)] = deviation * even, deviation * odd
        if (count - odd_start) & 1:
            last = normal_pair(random_bits(key, np.uint64(first_pair + pairs)))[0]
            out[i, count - 1] = deviation * last


@functools.cache
def compiled_fill() -> GaussianFill:
    """A function that fills `out` [stream, sample] with Gaussian draws, from sample `start`."""
    if config.DISABLE_JIT:
        return fill_gaussian
    hints = (Annotated[Keys, 1], int, Annotated[Floats, 1], Annotated[Floats, 2])
    return compile_kernel(_fill, hints, vectorises=True)
