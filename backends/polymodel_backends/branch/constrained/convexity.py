"""Cuts from convex quadratics: (z - a)' S (z - a) >= 0 for a positive semidefinite S and any point a.

With S the quadratic part of a convex row, the cut and the row together are the row's tangent plane at a.
"""

from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from polymodel._jit import kernel
from polymodel._rounding import EPS
from polymodel_backends.branch.constrained.columns import Columns
from polymodel_backends.branch.constrained.cuts import CutBuffer, close_cut
from polymodel_backends.branch.constrained.expansion import Expansion

_LARGEST_BLOCK = 600


class Squares(NamedTuple):
    """The upper triangles of matrices S, each with its whole diagonal first."""

    start: np.ndarray  # [G + 1]
    left: np.ndarray  # [E]
    right: np.ndarray  # [E]
    column: np.ndarray  # [E]: of v_left v_right, or of T_2(v_left); -1 if there is none
    value: np.ndarray  # [E]
    unit: np.ndarray  # [Z]: S is written for the variables z / unit


def no_squares() -> Squares:
    index = np.zeros(0, dtype=np.int64)
    return Squares(np.zeros(1, dtype=np.int64), index, index, index, np.zeros(0), np.zeros(0))


def find_squares(
    columns: Columns, root: Expansion, radius: np.ndarray, equality: np.ndarray
) -> Generator[float, None, Squares]:
    """One matrix for each connected block of each row's quadratic part, and one for each lone square."""
    left, right = _quadratic_columns(columns)
    own = np.flatnonzero((left >= 0) & (left == right))
    diagonal = np.full(radius.size, -1)
    diagonal[left[own]] = own
    groups = [(left[[c]], left[[c]], np.array([c]), np.ones(1)) for c in own]
    for row in range(equality.size):
        entries = slice(root.rows.start[row], root.rows.start[row + 1])
        column, value = root.rows.column[entries], root.rows.value[entries]
        yield 5e-6
        if not (left[column] != right[column]).any():
            continue
        column, value = column[left[column] >= 0], value[left[column] >= 0]
        for block in _blocks(left[column], right[column]):
            variables, (i, j) = _renumbered(left[column[block]], right[column[block]])
            if not 2 <= variables.size <= _LARGEST_BLOCK:
                continue
            matrix = np.zeros((variables.size,) * 2)
            matrix[i, j] = matrix[j, i] = value[block] * np.where(i == j, 2.0, 0.5)
            cross = i != j
            for sign in (1.0, -1.0) if equality[row] else (1.0,):
                shifted = _made_semidefinite(sign * matrix, always=row == 0)
                if shifted is not None:
                    groups.append(
                        (
                            np.append(variables, variables[i[cross]]),
                            np.append(variables, variables[j[cross]]),
                            np.append(diagonal[variables], column[block][cross]),
                            np.append(np.diag(shifted), shifted[i[cross], j[cross]]),
                        )
                    )
            yield 2e-4 + 3e-10 * variables.size**3
    if not groups:
        return no_squares()
    first, second, column, value = (np.concatenate(part) for part in zip(*groups, strict=True))
    unit = np.where(np.isfinite(radius) & (radius > 0), radius, 1.0)
    return Squares(np.cumsum([0] + [group[0].size for group in groups]), first, second, column, value, unit)


def _quadratic_columns(columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """The two variables of each column of total degree two; -1 for other columns."""
    quadratic = np.diff(np.append(0, np.cumsum(columns.degree))[columns.start]) == 2
    left, right = np.full((2, quadratic.size), -1)
    left[quadratic] = columns.variable[columns.start[:-1][quadratic]]
    right[quadratic] = columns.variable[columns.start[1:][quadratic] - 1]
    return left, right


def _renumbered(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    variables, index = np.unique(np.append(left, right), return_inverse=True)
    return variables, index.reshape(2, -1)


def _blocks(left: np.ndarray, right: np.ndarray) -> Iterator[np.ndarray]:
    """The edges (left, right), grouped by connected component."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    variables, (i, j) = _renumbered(left, right)
    graph = coo_array((np.ones(i.size), (i, j)), shape=(variables.size,) * 2)
    label = connected_components(graph, directed=False)[1][i]
    yield from np.split(np.argsort(label, kind="stable"), np.cumsum(np.bincount(label))[:-1])


def _made_semidefinite(matrix: np.ndarray, always: bool) -> np.ndarray | None:
    """`matrix` with its diagonal raised until it is provably semidefinite. None if that changes it too much."""
    eigenvalues = np.linalg.eigvalsh(matrix)
    n, size = len(matrix), np.abs(eigenvalues).max()
    if eigenvalues[-1] <= 0 or (eigenvalues[0] < -0.1 * size and not always):
        return None
    shifted = matrix + (max(-eigenvalues[0], 0.0) + 16 * n * EPS * size) * np.eye(n)
    try:
        factor = np.linalg.cholesky(shifted)
    except np.linalg.LinAlgError:
        return None
    # shifted = L L' + R, and raising the diagonal by R's absolute row sums makes R diagonally dominant.
    residual = np.abs(shifted - factor @ factor.T) + (n + 2) * EPS * (np.abs(factor) @ np.abs(factor).T)
    return shifted + np.diag(2 * residual.sum(axis=1))


@kernel(_nrt=False)
def square_cuts(
    squares: Squares,
    smallest: int,
    radius: np.ndarray,
    anchor: np.ndarray,
    y: np.ndarray,
    least: float,
    buffer: CutBuffer,
) -> None:
    """Add the cut at `anchor` of each matrix with at least `smallest` entries, if `y` violates it by `least`.

    With M = S scaled to the box, the cut is sum M_ij (v_i - a_i)(v_j - a_j) >= 0, where v^2 = (1 + T_2(v)) / 2.
    """
    rows, linear = buffer.rows, buffer.linear
    for group in range(len(squares.start) - 1):
        first, last = squares.start[group], squares.start[group + 1]
        end = rows.start[buffer.count[0]]
        full = buffer.count[0] >= len(rows.lower) or end + 2 * (last - first) > len(rows.value)
        if full or last - first < smallest:
            continue
        constant, mass = 0.0, 0.0
        for e in range(first, last):
            i, j = squares.left[e], squares.right[e]
            entry = squares.value[e] * (radius[i] / squares.unit[i]) * (radius[j] / squares.unit[j])
            entry *= 1.0 if i == j else 2.0
            linear[i] -= entry * anchor[j]
            linear[j] -= entry * anchor[i]
            constant += entry * anchor[i] * anchor[j]
            mass += abs(entry) * (1.0 + abs(anchor[i])) * (1.0 + abs(anchor[j]))
            if squares.column[e] < 0:
                constant += entry  # a diagonal entry: it is not negative, and v^2 <= 1
            else:
                rows.column[end], rows.value[end] = squares.column[e], 0.5 * entry if i == j else entry
                constant += 0.5 * entry if i == j else 0.0
                end += 1
        for e in range(first, last):
            if squares.left[e] == squares.right[e]:
                j = squares.left[e]
                rows.column[end], rows.value[end], linear[j] = 1 + j, linear[j], 0.0
                end += 1
        if 1e-100 < mass < 1e100:
            close_cut(buffer, end, constant, (last - first + 8) * EPS * mass, y, least)
