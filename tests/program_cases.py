"""Exact values of quadratic programs, and a tree that is never told of a point."""

import math
from fractions import Fraction

import numpy as np

from polymodel._graph.tape import CHEBYSHEV, POWER, SUM
from polymodel_backends.tree import Dropped, NodeQueue, Target, Tree


def exact_roots(compiled, x):
    """The objective and each row's body, in rationals."""
    tape, values = compiled.tape, [Fraction(v) for v in x]
    for node in range(tape.n_variables, len(tape.op)):
        edges = range(tape.start[node], tape.start[node + 1])
        parts = [values[tape.child[edge]] for edge in edges]
        if tape.op[node] == SUM:
            values.append(sum(map(Fraction.__mul__, map(compiled.graph.exact_weight, edges), parts)))
        elif tape.op[node] == CHEBYSHEV:
            assert tape.degree[node] == 2
            values.append(2 * parts[0] ** 2 - 1)
        else:
            values.append(
                Fraction(math.prod(parts)) ** (int(tape.degree[node]) if tape.op[node] == POWER else 1)
            )
    return [values[root] for root in tape.roots]


def feasible_values(compiled, points, slack=0):
    """The points that meet the rows within this slack, each with its exact value."""
    found = []
    for x in points:
        value, *rows = exact_roots(compiled, x)
        if all((abs(r) if equal else r) <= slack for r, equal in zip(rows, compiled.equality, strict=True)):
            found.append((x, value))
    return found


@np.errstate(all="ignore")
def grown(relaxation, root, cutoff=math.inf):
    """The tree once it has no open node."""
    tree = Tree(relaxation, NodeQueue(1e9), Dropped(), {})
    tree.target = Target(cutoff=cutoff)
    tree.push(np.array([root]))
    while tree.queue:
        sum(tree.grow())
    return tree
