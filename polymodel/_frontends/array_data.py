"""The numeric data that arrays combine with, read without rounding."""

from typing import Any

import numpy as np
import sympy

from polymodel._errors import ModelError
from polymodel._frontends.translate import Recorded
from polymodel._limits import MAX_INTEGER
from polymodel._model.text import brief


def doubles(thing: Any) -> Any:
    """A copy as an array of doubles, if it is numeric data that doubles hold exactly; else None."""
    if isinstance(thing, Recorded | sympy.Basic | sympy.MatrixBase):
        return None
    if isinstance(thing, list | tuple) and thing and isinstance(thing[0], sympy.Basic):
        return None
    try:
        data = np.asarray(thing.toarray() if is_sparse(thing) else thing)
    except ValueError:
        raise ModelError("The rows of an array must all have one length.") from None
    if data.dtype.kind == "f" and not hasattr(thing, "dtype") and (np.abs(data) >= MAX_INTEGER).any():
        # NumPy may have rounded a list's integers on its way to one type.
        given = np.asarray(thing, dtype=object)[np.abs(data) >= MAX_INTEGER]
        if not all(isinstance(entry, float) for entry in given):
            return None
    return data.astype(np.float64) if _fit_doubles(data) else None


def whole_numbers(thing: Any, role: str) -> Any:
    if (data := as_whole(thing)) is None:
        raise ModelError(f"{role} must be made of whole numbers, zero or more, not {brief(thing)}.")
    return data


def as_whole(thing: Any) -> Any:
    data = doubles(int(thing) if isinstance(thing, sympy.Integer) else thing)
    if data is None or not ((data >= 0) & (data == np.round(data)) & (data <= MAX_INTEGER)).all():
        return None
    return data.astype(np.int64)


def numeric_matrix(thing: Any) -> Any:
    """A copy of numeric data in doubles, else None. A sparse matrix that doubles round keeps its type."""
    if not is_sparse(thing):
        return doubles(thing)
    if thing.dtype.kind not in "fbiu":
        raise ModelError(f"A matrix has entries of type {thing.dtype}. Coefficients must be real.")
    copied = thing.tocsr(copy=True)
    copied.eliminate_zeros()
    return copied.astype(np.float64) if _fit_doubles(copied.data) else copied


def _fit_doubles(data: Any) -> bool:
    if data.dtype.kind in "iu":
        return int(data.min(initial=0)) >= -MAX_INTEGER and int(data.max(initial=0)) <= MAX_INTEGER
    return data.dtype.kind in "fb" and (data.itemsize <= 8 or bool((data.astype(np.float64) == data).all()))


def is_sparse(thing: Any) -> bool:
    return type(thing).__module__.startswith("scipy.sparse")
