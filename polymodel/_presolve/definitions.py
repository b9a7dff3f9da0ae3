"""Equations that only name the steps of a computation, as those of a network or a kriging model do.

Without them, the model is a function on a small box, where derivatives bound far better than linear programs.
"""

import heapq
import math
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from polymodel._deadline import checkpoint
from polymodel._graph.graph import Graph, reachable
from polymodel._graph.ranges import defined_roots, node_ranges
from polymodel._graph.tape import SUM
from polymodel._numerics.exact import nearest
from polymodel._presolve.draft import LARGEST, Draft, inward, is_open
from polymodel._presolve.epigraph import Substitution

# With more variables left, branching on the named steps too is the better bet.
_MOST_INPUTS = 6
_MOST_ROWS = 5000
# Each level of definitions copies the graph. The copies have at most so many edges in all.
_MOST_COPIED = 1_000_000


class _Row(NamedTuple):
    variables: set[int]
    slopes: dict[int, Fraction]  # of those that it has only linearly, with exact coefficients
    constant: Fraction | None  # if it has nothing else


class _Definition(NamedTuple):
    variable: int
    row: int
    slope: Fraction


def may_be_definitions(draft: Draft) -> bool:
    """A polynomial model keeps its equations, since they keep its degree low."""
    rows = len(draft.origin)
    if not 0 < rows <= _MOST_ROWS or not draft.equality.all() or draft.reasons or draft.graph.polynomial:
        return False
    return 0 < draft.used.sum() - rows <= _MOST_INPUTS


def substitute_definitions(draft: Draft) -> Draft:
    """All rows or none: each must define a variable that keeps within its bounds on the others' whole box."""
    forms = [_read(draft.graph, root) for root in draft.graph.tape.roots[1:].tolist()]
    levels = _levels(draft, forms)
    if not levels or len(levels) * len(draft.graph.tape.child) > _MOST_COPIED:
        return draft
    builder, variables, _ = draft.reopen()
    values, zero, roots = variables.copy(), builder.constant(0), draft.graph.tape.roots
    for level in levels:
        checkpoint()
        values[[t.variable for t in level]] = zero
        bodies = builder.insert(draft.graph, values)[roots[1:]]
        for t in level:
            values[t.variable] = builder.sum([bodies[t.row]], [-1 / t.slope])
    removed, rows = np.array([t[:2] for level in levels for t in level]).T
    narrowed, scaled = _with_bounds_of_scaled_inputs(draft, forms, levels[0])
    unsure = [j for j in removed.tolist() if j not in scaled]
    if unsure and not _always_fit(narrowed, builder.graph(variables, values[unsure]), unsure):
        return draft
    rests = [builder.sum([values[j], variables[j]], [1, -1]) for j in removed.tolist()]
    never = np.full(len(removed), math.inf)  # an equation has no side to round towards
    inverse = Substitution(removed, draft.origin[rows], builder.graph(variables, rests), never, never)
    return replace(
        narrowed,
        graph=builder.graph(variables, builder.insert(draft.graph, values)[roots[:1]]),
        origin=draft.origin[:0],
        equality=draft.equality[:0],
        inverses=(*draft.inverses, inverse),
    )


def _read(graph: Graph, root: int) -> _Row:
    """Descends through the sums, parents first."""
    checkpoint()
    tape, weights, waiting, others = graph.tape, {root: Fraction(1)}, [-root], []
    while waiting and (node := -heapq.heappop(waiting)) > tape.n_variables:
        if tape.op[node] != SUM:
            others.append(node)
            continue
        for edge in range(tape.start[node], tape.start[node + 1]):
            if edge in graph.irrationals:
                others.append(int(tape.child[edge]))
                continue
            if (child := int(tape.child[edge])) not in weights:
                heapq.heappush(waiting, -child)
            weights[child] = weights.get(child, 0) + weights[node] * graph.exact_weight(edge)
    below = reachable(tape.start, tape.child, np.array(others, dtype=np.int64))
    curved = set(below[below < tape.n_variables].tolist())
    linear = {j for j in weights if j < tape.n_variables}
    constant = None if others else weights.get(tape.n_variables, Fraction(0))
    return _Row(curved | linear, {j: weights[j] for j in linear - curved if weights[j]}, constant)


def _levels(draft: Draft, rows: list[_Row]) -> list[list[_Definition]]:
    """Each needs only inputs and earlier levels. There are none unless every row defines a variable.

    The last step is a variable that one row alone has. The widest goes first, as its bounds matter least.
    """
    lower, upper = draft.box()
    users: dict[int, set[int]] = defaultdict(set)
    for i, row in enumerate(rows):
        for j in row.variables:
            users[j].add(i)
    ready: list[tuple[float, int, int]] = []

    def offer(j: int) -> None:
        if len(users[j]) == 1 and not draft.model.integer[j] and j in rows[i := min(users[j])].slopes:
            width = float(upper[j]) - float(lower[j])
            heapq.heappush(ready, (-width * abs(nearest(rows[i].slopes[j])), j, i))

    for j in users:
        offer(j)
    backwards = []
    while ready:
        _, j, i = heapq.heappop(ready)
        if users[j]:
            backwards.append(_Definition(j, i, rows[i].slopes[j]))
            for k in rows[i].variables:
                users[k].remove(i)
                offer(k)
    depth: dict[int, int] = {}
    levels: dict[int, list[_Definition]] = defaultdict(list)
    for t in reversed(backwards) if len(backwards) == len(rows) else ():
        depth[t.variable] = 1 + max(depth.get(k, 0) for k in rows[t.row].variables)
        levels[depth[t.variable]].append(t)
    return list(levels.values())


def _with_bounds_of_scaled_inputs(
    draft: Draft, rows: list[_Row], first_level: list[_Definition]
) -> tuple[Draft, set[int]]:
    """In y = a x + b, x takes over the bounds of y, which rounded data often just miss. Returns each y."""
    scaled = set()
    for y, i, slope in first_level:
        if (constant := rows[i].constant) is None or len(rows[i].slopes) != 2:
            continue
        (x,) = rows[i].slopes.keys() - {y}
        factor, shift = -slope / rows[i].slopes[x], -constant / rows[i].slopes[x]
        low, high = sorted(
            (end if factor > 0 else -end) if is_open(end) else factor * end + shift
            for end in (draft.lower[y], draft.upper[y])
        )
        if not draft.model.integer[x] and max(low, draft.lower[x], -LARGEST) < min(
            high, draft.upper[x], LARGEST
        ):
            draft = draft.narrowed({x: (low, high)})
            scaled.add(y)
    return draft, scaled


def _always_fit(draft: Draft, values: Graph, removed: list[int]) -> bool:
    """Whether each root has a finite value within its variable's bounds, all over the box."""
    tape = values.tape
    ranges = node_ranges(tape, *draft.box())
    low, high = (end[tape.roots] for end in ranges)
    least, most = inward([draft.lower[j] for j in removed], [draft.upper[j] for j in removed])
    inside = (least <= low) & (high <= most) & np.isfinite(low) & np.isfinite(high)
    return bool((inside & defined_roots(tape, *ranges)).all())
