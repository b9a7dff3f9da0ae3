"""Arrays that are mostly spare room, and take memory only where they are written."""

import math
import mmap
from contextlib import suppress

import numpy as np
from numpy.typing import DTypeLike

_SMALL_BYTES = 2**17


def spare_zeros(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> np.ndarray:
    """`np.zeros` may clear recycled memory, or ask for huge pages. Either makes the whole array resident."""
    size = np.dtype(dtype).itemsize * math.prod(np.atleast_1d(shape).tolist())
    if size >= _SMALL_BYTES:
        with suppress(OSError):  # NumPy then finds the memory, or raises MemoryError
            return np.ndarray(shape, dtype, mmap.mmap(-1, size, access=mmap.ACCESS_COPY))
    return np.zeros(shape, dtype)
