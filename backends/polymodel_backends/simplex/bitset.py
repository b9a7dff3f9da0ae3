"""Sets of small integers, read in order. They let a triangular solve skip zeros without a graph search."""

from typing import Any

import numpy as np
from numba.extending import overload

from polymodel._numerics.jit import subroutine

try:
    from numba.cpython.unsafe.numbers import leading_zeros
except ImportError:  # Numba does not promise to keep it there

    @subroutine
    def leading_zeros(word: int) -> int:
        count = 64
        while word > 0:
            word, count = word >> 1, count - 1
        return count


# A word holds 32 members, which keeps clear of its sign.
SHIFT = 5
MASK = 31


def new_bitset(length: int) -> np.ndarray:
    return np.zeros((length >> SHIFT) + 1, np.int64)


def highest_bit(word: int) -> int:
    return int(word).bit_length() - 1


@overload(highest_bit)
def _compiled_highest_bit(word: Any) -> Any:
    def count(word: Any) -> Any:
        return 63 - leading_zeros(word)

    return count


@subroutine
def insert(bits: np.ndarray, member: int) -> None:
    bits[np.uint64(member >> SHIFT)] |= 1 << (member & MASK)
