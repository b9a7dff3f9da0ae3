"""Finds the rows of a matrix that are exact combinations of others. Doubles only suggest the coefficients."""

from collections import defaultdict
from fractions import Fraction
from typing import Any

import numpy as np
from scipy import sparse

from polymodel._numerics.ragged import Bools, Floats
from polymodel_backends.relaxations.conic.definite import factorised
from polymodel_backends.relaxations.conic.inexact import Inexact

_SHIFT, _SMALL_PIVOT = 1e-14, 1e-8
_LARGEST_DENOMINATOR = 1000
_MOST_COEFFICIENTS = 1e7
_MOST_PRODUCTS = 5e5  # in rationals


def repeats(matrix: Inexact) -> Bools:
    """The rows that are exactly another row, or its negative, which is not itself among them."""
    exact = matrix.radius.sum(axis=1) == 0
    marks = matrix.mid @ np.random.default_rng(0).random(matrix.mid.shape[1])
    _, first, group = np.unique(np.abs(marks), return_index=True, return_inverse=True)
    twin = first[group]
    signs = sparse.diags_array(np.sign(marks) * np.sign(marks[twin]))
    same = abs(matrix.mid - signs @ matrix.mid[twin]).sum(axis=1) == 0
    return same & exact & exact[twin] & (twin != np.arange(len(twin)))


def combinations(matrix: Inexact, normal: Any, units: Floats) -> Bools | None:
    """Rows that the others make exactly, with short fractions. None unless all that seem dependent are such.

    `normal` is BB', where B is the matrix with its rows times `units` and its columns scaled at will.
    """
    if (factors := factorised(normal, -_SHIFT)) is None:
        return None
    suspects = factors.U.diagonal()[factors.perm_c] < _SMALL_PIVOT
    if not 0 < suspects.sum() * len(suspects) <= _MOST_COEFFICIENTS:
        return None
    others, weights = ~suspects, np.zeros((len(suspects), suspects.sum()))
    if others.any():
        if (factors := factorised(normal[others][:, others])) is None:
            return None
        weights[others] = factors.solve(normal[others][:, suspects].toarray())
    weights *= units[:, None] / units[suspects]
    weights[suspects] = -np.eye(suspects.sum())
    used = np.abs(weights) > 0.5 / _LARGEST_DENOMINATOR
    if not np.isfinite(weights).all() or (np.diff(matrix.mid.indptr) @ used).sum() > _MOST_PRODUCTS:
        return None
    if np.any(matrix.radius.sum(axis=1) @ used):
        return None
    return (
        suspects if all(_cancel(matrix.mid, w * u) for w, u in zip(weights.T, used.T, strict=True)) else None
    )


def _cancel(matrix: Any, weights: Floats) -> bool:
    """Whether the rows sum to zero, times the short fractions nearest to these weights."""
    totals: dict[int, Fraction] = defaultdict(Fraction)
    for row in np.flatnonzero(weights).tolist():
        weight = Fraction(weights[row]).limit_denominator(_LARGEST_DENOMINATOR)
        entries = slice(*matrix.indptr[row : row + 2])
        for column, value in zip(
            matrix.indices[entries].tolist(), matrix.data[entries].tolist(), strict=True
        ):
            totals[column] += weight * Fraction(value)
    return not any(totals.values())
