"""Factorisations of small matrices of nodes. The factors' entries are formulas or auxiliary variables."""

import math
from fractions import Fraction
from itertools import combinations, combinations_with_replacement, pairwise

import numpy as np

from polymodel._errors import ModelError
from polymodel._frontends import array_operations as operations
from polymodel._numerics.ragged import Ints
from polymodel._plugins import stoppable
from polymodel.cvxpy._builder import Builder, each


def symmetric_part(builder: Builder, matrix: Ints) -> Ints:
    result = matrix.copy()
    for i, j in stoppable(combinations(range(len(matrix)), 2)):
        if matrix[i, j] != matrix[j, i]:
            result[i, j] = result[j, i] = builder.sum([matrix[i, j], matrix[j, i]], [0.5, 0.5])
    return result


def require_factor(builder: Builder, matrix: Ints, rank: int, name: str) -> Ints:
    """The symmetric matrix is L L' for a triangular L of `rank` columns. Returns the row of each entry.

    Minors need no new variables, but an error in them can hide a negative eigenvalue of its square root.
    """
    size = len(matrix)
    factor = [
        [builder.auxiliary(0 if i == k else -math.inf) for k in stoppable(range(min(i + 1, rank)))]
        for i in range(size)
    ]
    rows = np.empty((size, size), dtype=np.int64)
    for i, j in stoppable(combinations_with_replacement(range(size), 2)):
        products = [builder.product(pair) for pair in zip(factor[i], factor[j], strict=False)]
        rows[i, j] = rows[j, i] = builder.n_rows
        builder.constrain(builder.minus(builder.sum(products), matrix[i, j]), 0, 0, name)
    return rows


def eliminate(builder: Builder, matrix: Ints, right: Ints, closed: bool = False) -> tuple[Ints, Ints, Ints]:
    """The pivots D, their inverses and L^-1 right, where matrix = L D U.

    The pivots must be positive. If `closed`, one may be 0 together with the rest of its row: for a symmetric
    matrix, that is to be semidefinite and have `right` in its range.
    """
    size, table, inverses = len(matrix), np.hstack([matrix, right]), np.empty(len(matrix), dtype=np.int64)
    for k in range(size):
        pivot, row = int(table[k, k]), table[k, k + 1 :]
        if closed and isinstance(value := builder.constant_value(pivot), Fraction) and value < 0:
            raise ModelError(
                "The matrix of a matrix_frac is not positive semidefinite, if only by rounding. "
                "Add a multiple of the identity."
            )
        inverses[k] = builder.closed_inverse(pivot, row.tolist()) if closed else builder.inverse_power(pivot)
        # Zeros are skipped, so that a diagonal of variables keeps their bounds and constants stay constant.
        rows = [i for i in range(k + 1, size) if builder.constant_value(table[i, k]) != 0]
        columns = [j for j in range(k + 1, table.shape[1]) if builder.constant_value(table[k, j]) != 0]
        if rows and columns:
            ratios = operations.multiply(builder, table[rows, k : k + 1], inverses[k : k + 1])
            products = operations.multiply(builder, ratios, table[k, columns])
            table[np.ix_(rows, columns)] = each(builder.minus, table[np.ix_(rows, columns)], products)
    builder.guard(inverses)
    return table.diagonal(), inverses, table[:, size:]


def largest_eigenvalue(builder: Builder, matrix: Ints) -> int:
    """The t for which t I - matrix is semidefinite and singular."""
    if len(matrix) <= 2:
        return eigenvalues(builder, matrix)[0]
    (largest,) = _spectrum(builder, matrix, 1, -math.inf)
    shifted = operations.affine(builder, matrix, -1, 0)
    np.fill_diagonal(shifted, each(builder.minus, largest, matrix.diagonal()))
    require_factor(builder, shifted, len(matrix) - 1, "eigenvalue")
    return largest


def eigenvalues(builder: Builder, matrix: Ints) -> list[int]:
    """Of a symmetric matrix, in decreasing order."""
    if len(matrix) == 1:
        return [matrix.item()]
    if len(matrix) == 2:
        (a, b), (_, c) = matrix.tolist()
        radius = builder.norm([builder.sum([a, c], [0.5, -0.5]), b])
        return [builder.sum([a, c, radius], [0.5, 0.5, sign]) for sign in (1, -1)]
    if len(matrix) == 3:  # two triangular factors are searched far better than an orthogonal one
        top, negated = (
            largest_eigenvalue(builder, operations.affine(builder, matrix, s, 0)) for s in (1, -1)
        )
        middle = builder.sum([*matrix.diagonal().tolist(), top, negated], [1, 1, 1, -1, 1])
        return [top, middle, builder.sum([negated], [-1])]
    values = _spectrum(builder, matrix, len(matrix), -math.inf)
    vectors = _orthonormal(builder, len(matrix), len(matrix), 0)
    upper = np.triu_indices(len(matrix))
    _require_equal(builder, _composed(builder, vectors, values, vectors)[upper], matrix[upper], "eigenvalue")
    return values


def largest_singular_value(builder: Builder, matrix: Ints) -> int:
    """The largest eigenvalue of [[0, A], [A', 0]]."""
    if min(matrix.shape) == 1 or matrix.shape == (2, 2):
        return singular_values(builder, matrix)[0]
    top, bottom = (np.full((size, size), builder.constant(0)) for size in matrix.shape)
    return largest_eigenvalue(builder, np.block([[top, matrix], [matrix.T, bottom]]))


def nuclear_norm(builder: Builder, matrix: Ints) -> int:
    if min(matrix.shape) != 2 or matrix.shape == (2, 2):
        return builder.sum(singular_values(builder, matrix))
    # By the Cauchy-Binet formula, the two singular values' product is the norm of the 2 by 2 minors.
    pairs = stoppable(combinations((matrix if len(matrix) > 2 else matrix.T).tolist(), 2))
    minors = [builder.minus(builder.product([a, d]), builder.product([b, c])) for (a, b), (c, d) in pairs]
    squares = builder.sum(builder.powers(matrix.ravel(), 2))
    return builder.apply("sqrt", builder.sum([squares, builder.norm(minors)], [1, 2]))


def singular_values(builder: Builder, matrix: Ints) -> list[int]:
    """In decreasing order."""
    count = min(matrix.shape)
    if count == 1:
        return [builder.norm(matrix.ravel().tolist())]
    if matrix.shape == (2, 2):
        # The matrix is a scaled rotation plus a scaled reflection.
        (a, b), (c, d) = matrix.tolist()
        scales = [
            builder.norm([builder.sum([a, d], [0.5, sign]), builder.sum([b, c], [0.5, -sign])])
            for sign in (0.5, -0.5)
        ]
        return [builder.sum(scales), builder.apply("abs", builder.minus(*scales))]
    values = _spectrum(builder, matrix, count, 0)
    left, right = (_orthonormal(builder, n, count, low) for n, low in zip(matrix.shape, (0, -1), strict=True))
    _require_equal(builder, _composed(builder, left, values, right), matrix, "singular value")
    return values


def _require_equal(builder: Builder, left: Ints, right: Ints, name: str) -> None:
    for one, other in stoppable(zip(left.ravel().tolist(), right.ravel().tolist(), strict=True)):
        if one != other:
            builder.constrain(builder.minus(one, other), 0, 0, name)


def require_mirrored(builder: Builder, matrices: Ints, rows: Ints, columns: Ints) -> None:
    """These entries of each matrix equal their mirror images, unless only the data's rounding differs."""
    for matrix in matrices:
        for i, j in stoppable(zip(rows.tolist(), columns.tolist(), strict=True)):
            if matrix[i, j] != matrix[j, i]:
                builder.may_vanish(builder.n_rows, matrix[[i, j], [i, j]].tolist())
                builder.constrain(builder.minus(int(matrix[i, j]), int(matrix[j, i])), 0, 0, "domain")


def _spectrum(builder: Builder, matrix: Ints, count: int, lower: float) -> list[int]:
    """Decreasing variables. The last row follows from the others, and gives them a range."""
    values = [builder.auxiliary(lower) for _ in range(count)]
    for larger, smaller in pairwise(values):
        builder.constrain(builder.minus(smaller, larger), upper=0, name="order")
    ours, theirs = (builder.sum(builder.powers(nodes, 2)) for nodes in (values, matrix.ravel()))
    builder.constrain(builder.minus(ours, theirs), upper=0, name="range")
    return values


def _orthonormal(builder: Builder, length: int, count: int, first_lower: float) -> Ints:
    """Columns of variables. A `first_lower` of 0 picks one of each column's two signs."""
    lower = np.repeat([[first_lower]] + [[-1]] * (length - 1), count, axis=1)
    vectors = each(lambda low: builder.auxiliary(low, 1), lower)
    for i, j in stoppable(combinations_with_replacement(range(count), 2)):
        inner = operations.matmul(builder, vectors[:, i], vectors[:, j]).item()
        builder.constrain(inner, int(i == j), int(i == j), "orthonormal")
    return vectors


def _composed(builder: Builder, left: Ints, values: list[int], right: Ints) -> Ints:
    return operations.matmul(builder, operations.multiply(builder, left, np.array(values)), right.T)
