"""All that a linear program and its solver remember, in preallocated arrays.

The variables are the n columns and then the m rows' activities, or slacks: [A, -I] x = 0.
"""

from typing import NamedTuple

import numpy as np

from polymodel_backends.simplex.bitset import new_bitset
from polymodel_backends.simplex.bound import Proof, new_proof
from polymodel_backends.simplex.factor import Factor, new_factor
from polymodel_backends.simplex.rows import Rows, new_rows
from polymodel_backends.simplex.sparse import Sparse, Vector, new_sparse, new_vector

# A variable's status. At a bound, it is the direction in which the variable can move.
BASIC, AT_LOWER, AT_UPPER, AT_ZERO = 0, 1, -1, 2

# How a solve ends. STALE is internal: the basis must be factorised afresh.
OPTIMAL, INFEASIBLE, UNBOUNDED, CUTOFF, LIMIT, FAILED, STALE = range(7)

# Places in `counts`. LONG_FROM is the iteration from which the solve at hand is long, or -1 if it is.
ITERATIONS, WORK, FACTORISATIONS, MATRICES, LONG_FROM = range(5)
SECONDS_PER_WORK = 4e-9

# Both apply to the scaled program, whose largest cost and largest entry in each row are 1.
PRIMAL_TOLERANCE = 1e-9
DUAL_TOLERANCE = 1e-9


class Scaled(NamedTuple):
    """The scaled [A, -I], without zeros. A variable is `unit` times its scaled value."""

    rows: Sparse
    columns: Sparse
    unit: np.ndarray


class Iterate(NamedTuple):
    """The scaled variables."""

    status: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    x: np.ndarray
    cost: np.ndarray  # shifted and perturbed while the dual simplex runs
    reduced: np.ndarray
    weight: np.ndarray  # of the dual method's pricing if basic, else of the primal's
    suspects: np.ndarray  # a bitset that holds every variable that pricing may choose


class Pivot(NamedTuple):
    """The vectors of one iteration."""

    inverse: Vector  # the leaving variable's row of the basis inverse
    row: Vector  # and of the tableau
    column: Vector  # the entering variable's column of the tableau
    spare: Vector
    candidates: np.ndarray


class Engine(NamedTuple):
    scaled: Scaled
    iterate: Iterate
    factor: Factor
    pivot: Pivot
    counts: np.ndarray


class LP(NamedTuple):
    """Minimise cost.x over lower <= x <= upper and the rows. Change the first five in place at will."""

    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    rows: Rows
    status: np.ndarray  # the basis; any content is repaired
    x: np.ndarray  # the columns, then the rows' activities
    dual: np.ndarray  # positive at a row's lower limit; a Farkas ray if `outcome` is INFEASIBLE
    reduced: np.ndarray  # see `safe_bound`
    objective: np.ndarray  # one estimate
    outcome: np.ndarray  # of the last solve
    counts: np.ndarray
    engine: Engine
    proof: Proof


def new_lp(n_columns: int, max_rows: int, max_entries: int, scale_columns: bool = True) -> LP:
    """A program of free columns, without costs or rows. Columns whose ranges are alike need no scaling."""
    size, entries = n_columns + max_rows, max_entries + max_rows
    status, counts = np.zeros(size, np.int8), np.zeros(5, np.int64)
    status[:n_columns] = AT_LOWER
    counts[MATRICES] = 0 if scale_columns else 2**62  # they are scaled when this reaches a power of two
    lower, upper, x, cost, reduced = (np.zeros(size) for _ in range(5))
    inverse, row, column, spare = (new_vector(size) for _ in range(4))
    engine = Engine(
        Scaled(new_sparse(max_rows, entries), new_sparse(size, entries), np.ones(size)),
        Iterate(status, lower, upper, x, cost, reduced, np.ones(size), new_bitset(size)),
        new_factor(n_columns, max_rows, entries),
        Pivot(inverse, row, column, spare, np.zeros(size, np.uint32)),
        counts,
    )
    return LP(
        cost=np.zeros(n_columns),
        lower=np.full(n_columns, -np.inf),
        upper=np.full(n_columns, np.inf),
        rows=new_rows(max_rows, max_entries),
        status=status,
        x=np.zeros(size),
        dual=np.zeros(max_rows),
        reduced=np.zeros(n_columns),
        objective=np.zeros(1),
        outcome=np.full(1, FAILED),
        counts=counts,
        engine=engine,
        proof=new_proof(n_columns, max_rows, max_entries),
    )
