"""A model whose objective and rows are all quadratic, read from the graph as matrices on v = (1, x).

It needs neither a box nor the Chebyshev view. Every entry comes with a bound on its error: the same sums
and products are formed of the weights' sizes, and multiplied by the rounding of the longest chain of them.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from polymodel._graph.tape import ABS, CHEBYSHEV, POWER, PRODUCT, SUM, Tape
from polymodel._numerics.margins import INFLATE
from polymodel._numerics.ragged import Bools, Floats, Ints, owners, take_rows
from polymodel._numerics.rounding import EPS
from polymodel.backend import CompiledProblem

_DEEPEST = 50  # sums within sums
_MOST_ROW_TERMS = 2_000_000  # of all the rows, multiplied out
_MOST_PRODUCTS = 3e7  # of the objective, multiplied out by a sparse product
_MOST_ENTRIES = 1e7  # of the objective's factors, if they are multiplied as dense matrices
_LARGEST = 1e75  # with sizes between this and its inverse, no product of three overflows or underflows


class Program(NamedTuple):
    """Minimise v' objective v, where each row times the flattened v v' is at most zero, or zero.

    `objective` is symmetric. A row has the term v[i] v[j] in column i * len(v) + j with i <= j, so its first
    len(v) columns are its linear part. The errors are by entry, and hold every entry that may not be zero.
    """

    objective: Floats
    objective_error: Floats
    rows: Any
    row_errors: Any
    origin: Ints  # by row, the problem's row

    @property
    def is_linear(self) -> np.ndarray:
        """By row."""
        return np.diff(self.row_errors[:, len(self.objective) :].indptr) == 0

    def linear_parts(self, rows: np.ndarray) -> tuple[Floats, Floats]:
        """Of these rows, as a dense matrix, and its errors."""
        size = len(self.objective)
        return self.rows[rows][:, :size].toarray(), self.row_errors[rows][:, :size].toarray()


class _Sums(NamedTuple):
    """Weighted sums of nodes, the same with each weight's size, and the most roundings in one entry."""

    value: Any
    size: Any
    roundings: int


def read_program(problem: CompiledProblem, kinks: bool = False) -> Program | None:
    """None unless every root is a sum of variables and of products of two linear forms.

    With `kinks`, an inequality may also add the size of one linear form. It becomes two rows, and the second
    follows all of the problem's. Without, the rows are the problem's.
    """
    tape, n = problem.tape, problem.n_variables
    if (roots := _opened(tape, tape.roots)) is None:
        return None
    terms = np.union1d(roots.size.indices, [n])
    sized = tape.op[terms] == ABS
    if (factors := _factors(tape, terms)) is None or (sized.any() and not kinks):
        return None
    if (mirrored := _rows_with_kinks(roots, terms[sized], problem.equality)) is None:
        return None
    left, right = (_opened(tape, nodes) for nodes in factors)
    if left is None or right is None or max(side.size.indices.max(initial=0) for side in (left, right)) > n:
        return None
    order = np.roll(np.arange(n + 1), 1)  # the constant is node n
    # T_2(a) = 2 a^2 - 1
    shifted = np.flatnonzero(tape.op[terms] == CHEBYSHEV)
    places = np.tile(shifted, 2), np.append(shifted, np.full(len(shifted), np.searchsorted(terms, n)))
    extra = sparse.csr_array((np.repeat([1.0, -1.0], len(shifted)), places), (len(terms),) * 2)
    squares = sparse.eye_array(len(terms), format="csr") + extra
    value, size = roots.value[:, terms] @ squares, roots.size[:, terms] @ abs(squares)
    value = sparse.vstack((value, value[1 + mirrored] @ sparse.diags_array(1.0 - 2 * sized)), format="csr")
    size = sparse.vstack((size, size[1 + mirrored]), format="csr")
    values = _multiplied(value, left.value[:, order], right.value[:, order])
    sizes = _multiplied(size, left.size[:, order], right.size[:, order])
    if values is None or sizes is None:
        return None
    longest = int(np.diff(roots.size.indptr).max())
    share = INFLATE * EPS * (roots.roundings + left.roundings + right.roundings + 2 * longest + 6)
    origin = np.append(np.arange(problem.n_constraints), mirrored)
    return Program(values[0], share * sizes[0], values[1], share * sizes[1], origin)


def _rows_with_kinks(roots: _Sums, kinks: Ints, equality: Bools) -> Ints | None:
    """None unless each is an inequality with just one of these nodes, whose weight is clearly positive."""
    counts = np.diff(roots.size[:, kinks].indptr)
    allowed = np.append(False, ~equality) & (
        2 * roots.value[:, kinks].sum(axis=1) > roots.size[:, kinks].sum(axis=1)
    )
    return np.flatnonzero(counts[1:]) if np.all(counts <= allowed) else None


def _opened(tape: Tape, nodes: Ints) -> _Sums | None:
    """These nodes as sums of nodes that are no sums. None if they are nested too deeply, or out of range."""
    count, is_sum, owner = len(tape.op), tape.op == SUM, owners(tape.start)
    edges, kept = np.flatnonzero(is_sum[owner]), np.flatnonzero(~is_sum)
    weight = np.append(tape.weight[edges], np.ones(len(kept)))
    if not _in_range(np.abs(tape.weight[edges][(tape.weight[edges] != 0) | (tape.weight_low[edges] != 0)])):
        return None
    places = np.append(owner[edges], kept), np.append(tape.child[edges], kept)
    step, step_size = (sparse.csr_array((w, places), (count, count)) for w in (weight, np.abs(weight)))
    repeats = len(weight) - step_size.nnz  # of a child in one sum, which have just been added up
    value = size = sparse.csr_array(
        (np.ones(len(nodes)), nodes, np.arange(len(nodes) + 1)), (len(nodes), count)
    )
    roundings = 0
    for _ in range(_DEEPEST):
        if not is_sum[size.indices].any():
            return _Sums(value, size, roundings)
        roundings += int(np.diff(size.indptr).max()) + repeats + 2
        value, size = value @ step, size @ step_size
        if not _in_range(size.data):
            return None
    return None


def _in_range(sizes: Floats) -> bool:
    return bool(np.all((sizes >= 1 / _LARGEST) & (sizes <= _LARGEST)))


def _factors(tape: Tape, terms: Ints) -> tuple[Ints, Ints] | None:
    """Two nodes whose product is each term. A variable or a kink's argument is taken times 1."""
    one, op, first = tape.n_variables, tape.op[terms], tape.start[terms]
    pair = (op == PRODUCT) & (tape.start[terms + 1] - first == 2)
    curved = pair | (((op == POWER) | (op == CHEBYSHEV)) & (tape.degree[terms] == 2))
    if not np.all(curved | (op == ABS) | (terms <= one)):
        return None
    left, right = terms.copy(), np.full(len(terms), one)
    left[curved], right[curved] = tape.child[first[curved]], tape.child[(first + pair)[curved]]
    left[op == ABS] = tape.child[first[op == ABS]]
    return left, right


def _multiplied(weights: Any, left: Any, right: Any) -> tuple[Floats, Any] | None:
    """The objective and the rows, if root r is the sum over k of weights[r, k] (left[k] v) (right[k] v)."""
    size, first = left.shape[1], weights[[0]]
    lengths = np.diff(left.indptr).astype(float) * np.diff(right.indptr)
    used = np.unique(weights[1:].indices)
    if lengths[weights[1:].indices].sum() > _MOST_ROW_TERMS:
        return None
    a, b = left[first.indices], right[first.indices].multiply(first.data[:, None])
    if first.nnz * size <= min(_MOST_ENTRIES, lengths[first.indices].sum()):
        objective = a.toarray().T @ b.toarray()
    elif lengths[first.indices].sum() <= _MOST_PRODUCTS:
        objective = (a.T @ b).toarray()
    else:
        return None
    return (objective + objective.T) / 2, weights[1:][:, used] @ _outer_products(left[used], right[used])


def _outer_products(left: Any, right: Any) -> Any:
    """Of each row of one with the same row of the other, flattened as a `Program`'s rows are."""
    size, row = left.shape[1], owners(left.indptr.astype(np.int64))
    start, second = take_rows(right.indptr.astype(np.int64), row)
    first = owners(start)
    i, j = left.indices[first].astype(np.int64), right.indices[second].astype(np.int64)
    places = row[first], np.minimum(i, j) * size + np.maximum(i, j)
    return sparse.csr_array((left.data[first] * right.data[second], places), (left.shape[0], size * size))
