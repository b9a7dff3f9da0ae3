"""NumPy's products and determinants, made of the operations that real and complex arrays share."""

import functools
import math
import string
from collections.abc import Callable
from itertools import combinations
from typing import Any

import numpy as np

from polymodel._errors import ModelError
from polymodel._frontends.arrays import Array, as_array, finish, operand
from polymodel._frontends.numpy_functions import register
from polymodel._model.text import brief

# The minors of a determinant with n rows take n 2**(n - 1) products.
_MOST_DETERMINANT_ROWS = 10

# An einsum's operand, and the letter of each of its axes.
Term = tuple[Any, str]


def _factor(thing: Any) -> Any:
    """Data stays data, which makes weights and not nodes."""
    array = operand(thing)
    return array if (data := array._numbers()) is None else data


def _times(a: Any, b: Any) -> Array:
    """Neither NumPy nor SymPy may multiply, as they would round."""
    return as_array(b * a if isinstance(b, Array) else as_array(a) * b)


def _moved(part: Any, move: Callable[[Any], Any]) -> Any:
    return as_array(part._rearranged(move)) if isinstance(part, Array) else np.asarray(move(part))


def _shaped(part: Any, shape: Any) -> Any:
    return as_array(part.reshape(shape)) if isinstance(part, Array) else part.reshape(shape)


def _kron(a: Any, b: Any) -> Any:
    a, b = _factor(a), _factor(b)
    left, right = ((1,) * (max(a.ndim, b.ndim) - part.ndim) + part.shape for part in (a, b))
    spread = _shaped(a, [k for n in left for k in (n, 1)]), _shaped(b, [k for n in right for k in (1, n)])
    return _times(*spread).reshape([m * n for m, n in zip(left, right, strict=True)])


def _cross(a: Any, b: Any, *, axis: int | None = None) -> Any:
    axis = -1 if axis is None else axis
    a, b = _factor(a), _factor(b)
    if any(not -v.ndim <= axis < v.ndim or v.shape[axis] != 3 for v in (a, b)):
        raise ModelError(
            f"np.cross takes vectors of three entries, not the shapes {a.shape} and {b.shape}. "
            "In the plane, write a[0] * b[1] - a[1] * b[0]."
        )
    a, b = np.moveaxis(a, axis, -1), np.moveaxis(b, axis, -1)
    after, before = (..., [1, 2, 0]), (..., [2, 0, 1])
    return np.moveaxis(_times(a[after], b[before]) - _times(a[before], b[after]), -1, axis)


def _polyval(p: Any, x: Any) -> Any:
    """Powers of variables are bounded better than Horner's rule, which keeps those of data exact."""
    p, x = _factor(p), _factor(x)
    if p.ndim == 0:
        raise ModelError("np.polyval takes a sequence of coefficients, the highest degree first.")
    total = _times(x, 0.0)
    for k in range(len(p)):
        coefficient = as_array(p[k]) if isinstance(p, Array) else p[k]
        if isinstance(x, Array):
            total = as_array(total + _times(as_array(x ** (len(p) - 1 - k)), coefficient))
        else:
            total = as_array(_times(total, x) + coefficient if k else _times(coefficient, np.ones(x.shape)))
    return finish(total)


def _det(a: Array) -> Any:
    """Laplace's expansion, row by row. Each minor is made once."""
    if a.ndim < 2 or a.shape[-2] != (size := a.shape[-1]):
        raise ModelError(f"np.linalg.det takes square matrices, not the shape {a.shape}.")
    if not 0 < size <= _MOST_DETERMINANT_ROWS:
        raise ModelError(
            f"np.linalg.det takes 1 to {_MOST_DETERMINANT_ROWS} rows of variables, not {size}. "
            "Write the matrix as a product of triangular ones, and multiply their diagonals."
        )
    minors = a[..., 0, :]
    place: dict[tuple[int, ...], int] = {(j,): j for j in range(size)}
    for row in range(1, size):
        columns = list(combinations(range(size), row + 1))
        others = [[place[chosen[:k] + chosen[k + 1 :]] for k in range(row + 1)] for chosen in columns]
        products = a[..., row, np.array(columns)] * minors[..., np.array(others)]
        minors = (products * (-1.0) ** (row + np.arange(row + 1))).sum(-1)
        place = {chosen: k for k, chosen in enumerate(columns)}
    return minors[..., 0]


def _einsum(subscripts: Any, *operands: Any, optimize: Any = False) -> Any:
    """Operands join one at a time, the smallest result first, so `optimize` has nothing to add."""
    terms, output = _terms(subscripts, list(map(_factor, operands)))
    sizes = {c: n for part, own in terms for c, n in zip(own, part.shape, strict=True) if n != 1}
    total = terms.pop(next((k for k, (part, _) in enumerate(terms) if isinstance(part, Array)), 0))

    def kept(k: int) -> str:
        later = output + "".join(own for j, (_, own) in enumerate(terms) if j != k)
        return "".join(c for c in dict.fromkeys(total[1] + terms[k][1]) if c in later)

    while terms:
        k = min(range(len(terms)), key=lambda k: math.prod(sizes.get(c, 1) for c in kept(k)))
        letters = kept(k)
        total = _contracted(total, terms.pop(k), letters)
    return finish(_summed(total, output))


def _terms(subscripts: Any, operands: list[Any]) -> tuple[list[Term], str]:
    """The operands, each on its diagonals, and the result's letters. An ellipsis gets letters too."""
    if not isinstance(subscripts, str):
        raise ModelError("np.einsum of variables takes its subscripts as a string, such as 'ij,j->i'.")
    try:  # NumPy's own checks, on operands that cost it nothing
        np.einsum_path(subscripts, *(np.broadcast_to(0.0, part.shape) for part in operands), optimize=False)
        np.einsum(subscripts, *(np.zeros((1,) * part.ndim) for part in operands))
    except (ValueError, IndexError) as error:
        raise ModelError(f"np.einsum({brief(subscripts)}): {error}") from None
    inputs, arrow, output = subscripts.replace(" ", "").partition("->")
    spare, terms, width = "".join(c for c in string.ascii_letters if c not in subscripts), [], 0
    for given, part in zip(inputs.split(","), operands, strict=True):
        hidden = part.ndim - len(given.replace("...", ""))
        letters, width = given.replace("...", spare[:hidden][::-1]), max(width, hidden)
        if (own := "".join(dict.fromkeys(letters))) != letters:
            if len({*zip(letters, part.shape, strict=True)}) > len(own):
                raise ModelError(f"np.einsum({brief(subscripts)}): the shape {part.shape} has no diagonal.")
            part = _moved(part, functools.partial(np.einsum, f"{letters}->{own}"))
        terms.append((part, own))
    if not arrow:
        output = "..." + "".join(sorted(c for c in inputs if c.isalpha() and inputs.count(c) == 1))
    return terms, output.replace("...", spare[:width][::-1])


def _aligned(term: Term, letters: str) -> Any:
    """With an axis for each of these letters, which include its own."""
    part, own = term
    order = [own.index(c) for c in letters if c in own]
    shape = [part.shape[own.index(c)] if c in own else 1 for c in letters]
    return _shaped(_moved(part, functools.partial(np.transpose, axes=order)), shape)


def _summed(term: Term, letters: str) -> Array:
    gone = "".join(c for c in term[1] if c not in letters)
    part = as_array(_aligned(term, letters + gone))
    return as_array(part.sum(tuple(range(len(letters), part.ndim)))) if gone else part


def _contracted(a: Term, b: Term, letters: str) -> Term:
    """The product, summed over all but these letters. Where it can be, by `@`, which skips zeros."""
    shared = "".join(c for c in a[1] if c in b[1])
    rows, columns = ("".join(c for c in own if c not in shared) for _, own in (a, b))
    left, right = _aligned(a, rows + shared), _aligned(b, shared + columns)
    inner = left.shape[len(rows) :]
    if shared and set(rows + columns) == set(letters) and inner == right.shape[: len(shared)]:
        outer = left.shape[: len(rows)], right.shape[len(shared) :]
        m, k, n = map(math.prod, (outer[0], inner, outer[1]))
        product = as_array(_shaped(left, (m, k))) @ _shaped(right, (k, n))
        return _shaped(product, outer[0] + outer[1]), rows + columns
    every = rows + shared + columns
    return _summed((_times(_aligned(a, every), _aligned(b, every)), every), letters), letters


register(
    {
        np.kron: _kron,
        np.cross: _cross,
        np.linalg.cross: _cross,
        np.einsum: _einsum,
        np.polyval: _polyval,
        np.linalg.det: _det,
        np.vdot: lambda a, b: _einsum("i,i", np.conj(_shaped(_factor(a), -1)), _shaped(_factor(b), -1)),
    }
)
