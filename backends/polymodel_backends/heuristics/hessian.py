"""The Lagrangian's sparse Hessian, from a few Hessian-vector products on the tape."""

from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from polymodel._graph.derivatives import backward, forward, hessian_product
from polymodel._graph.graph import reachable
from polymodel._graph.tape import PRODUCT, SUM, VARIABLE, Tape
from polymodel._numerics.jit import kernel
from polymodel._numerics.ragged import owners

# Neither finding the pattern nor one Hessian may take more operations: about a tenth of a second.
_MOST_WORK = 30_000_000
# A hub has more neighbours than this many times the root of the number of variables that have any.
_HUB = 3.0
_MOST_FACTORS = 4  # of a product that counts as short


class HessianPlan(NamedTuple):
    pattern: Any  # of the upper triangle, compressed by columns
    colour: np.ndarray  # [n]: one product gives all the columns of a colour
    source: tuple[np.ndarray, np.ndarray]  # by entry: the colour whose product has it, and the place there


def plan_hessian(tape: Tape) -> HessianPlan | None:
    """None if the Hessian is too dear to use.

    Columns of one colour share no row. A hub, such as a parameter of a collocation model, would put all its
    neighbours in conflict. So it gets a colour of its own, and its row is read from its column.
    """
    if (pattern := hessian_pattern(tape)) is None:
        return None
    lengths = np.diff(pattern.indptr)
    hub = lengths > _HUB * np.count_nonzero(lengths) ** 0.5
    rest = pattern[~hub][:, ~hub]
    if (conflicts := _product(rest, rest)) is None:
        return None
    colour, (shared, used_by) = np.empty(len(hub), np.int64), np.full((2, rest.shape[0]), -1, dtype=np.int64)
    _colour(conflicts.indptr.astype(np.int64), conflicts.indices.astype(np.int64), shared, used_by)
    colour[hub], colour[~hub] = np.arange(hub.sum()), hub.sum() + shared
    if (colour.max() + 1) * tape.child.size > _MOST_WORK:
        return None
    upper = sparse.triu(pattern, format="csc").sorted_indices()
    row, column = upper.indices, owners(upper.indptr)
    return HessianPlan(
        upper, colour, (colour[np.where(hub[row], row, column)], np.where(hub[row], column, row))
    )


def hessian_entries(tape: Tape, plan: HessianPlan, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The Hessian of sum(weights * roots) at `x`, in the order of the plan's pattern."""
    values, adjoint, tangent, out = np.zeros((4, tape.op.size))
    forward(tape, x, values)
    np.add.at(adjoint, tape.roots, weights)
    backward(tape, values, adjoint)
    products = np.empty((plan.colour.max() + 1, x.size))
    for colour, product in enumerate(products):
        hessian_product(tape, values, adjoint, (plan.colour == colour).astype(float), tangent, out)
        product[:] = out[: x.size]
    return products[plan.source]


def _variables_beneath(tape: Tape) -> Any:
    """[N, n]: which variables each node depends on. None if that takes too long to find."""
    size, work = tape.op.size, 0
    edges = np.ones(tape.child.size, dtype=bool), tape.child, tape.start
    reach = sparse.eye_array(size, tape.n_variables, dtype=bool, format="csr")
    # A variable counts as its own child.
    children = sparse.csr_array(edges, shape=(size, size), copy=True) + reach @ reach.T
    while (work := work + 20_000 + 2 * size + np.diff(reach.indptr)[tape.child].sum()) <= _MOST_WORK:
        known, reach = reach.nnz, children @ reach
        if reach.nnz == known:
            return reach
    return None


def hessian_pattern(tape: Tape) -> Any:
    """Which variables meet in a nonlinear term of some root. None if that takes too long to find.

    A short product joins the variables of each factor to those of the others; any other function joins all.
    """
    if (reach := _variables_beneath(tape)) is None:
        return None
    used = reachable(tape.start, tape.child, tape.roots)
    nodes = used[(tape.op[used] != VARIABLE) & (tape.op[used] != SUM)]
    factors = np.where(tape.op[nodes] == PRODUCT, np.diff(tape.start)[nodes], _MOST_FACTORS + 1)
    pairs = [np.tile(nodes[factors > _MOST_FACTORS], (2, 1))]
    for i, k in combinations(range(_MOST_FACTORS), 2):
        first = tape.start[nodes[(k < factors) & (factors <= _MOST_FACTORS)]]
        pairs.append(tape.child[np.array([first + i, first + k])])
    half = _product(*(reach[side] for side in np.hstack(pairs)))
    return None if half is None else (half + half.T).tocsr()


def _product(left: Any, right: Any) -> Any:
    """The pattern of left' right, or None if it takes too long to find."""
    work = np.diff(left.indptr).astype(float) @ np.diff(right.indptr)
    return (left.T @ right).tocsr() if work <= _MOST_WORK else None


@kernel(_nrt=False)
def _colour(start: np.ndarray, neighbour: np.ndarray, colour: np.ndarray, used_by: np.ndarray) -> None:
    """Give each vertex the first colour that no neighbour has. Both outputs begin as -1."""
    for vertex in range(len(colour)):
        for k in range(start[vertex], start[vertex + 1]):
            if colour[neighbour[k]] >= 0:
                used_by[colour[neighbour[k]]] = vertex
        first = 0
        while used_by[first] == vertex:
            first += 1
        colour[vertex] = first
