"""Arrays that are mostly spare room, and take memory only where they are written."""

import math
import mmap

import numpy as np
from numpy.typing import DTypeLike

_SMALL_BYTES = 2**17


def spare_zeros(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> np.ndarray:
    """`np.zeros` may clear recycled memory, or ask for huge pages. Either makes the whole array resident."""
    size = np.dtype(dtype).itemsize * (math.prod(shape) if isinstance(shape, tuple) else shape)
    if size < _SMALL_BYTES:
        return np.zeros(shape, dtype)
    return np.ndarray(shape, dtype, mmap.mmap(-1, size, access=mmap.ACCESS_COPY))
