"""A norm beside a constant is a quadratic row: |v| <= r says v.v <= r**2."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from polymodel._graph.linear_forms import LinearForms
from polymodel._graph.tape import CHEBYSHEV, POWER, REAL_POWER
from polymodel._presolve.draft import Draft

# Beyond this an SDP is out of reach, and a norm suits the convex engine better.
_MOST_VARIABLES = 300
_MOST_RADIUS = 1e50


def has_only_square_roots(draft: Draft) -> bool:
    """Among its functions, in a model that is small enough."""
    tape = draft.graph.tape
    edges = tape.start[:-1][tape.op > CHEBYSHEV]
    roots = np.all(tape.op[tape.op > CHEBYSHEV] == REAL_POWER) and np.all(tape.weight[edges] == 0.5)
    exact = bool(roots) and not tape.weight_low[edges].any()
    return exact and 0 < len(edges) <= len(draft.origin) and draft.used.sum() <= _MOST_VARIABLES


def square_norms(draft: Draft) -> Draft:
    """If that leaves no function. c (sqrt(S) - r) becomes c (S - r**2) / 2r, of the same sign and slope."""
    tape, forms = draft.graph.tape, LinearForms(draft.graph)
    one, (builder, variables, roots) = tape.n_variables, draft.reopen()
    nodes = builder.insert(draft.graph, variables)
    for row, root in enumerate(tape.roots[1:].tolist(), 1):
        form = {node: weight for node, weight in forms(root).items() if node != one or weight}
        constant = form.pop(one, Fraction(0))
        if len(form) != 1 or tape.op[norm := min(form)] != REAL_POWER or not form[norm]:
            continue
        radius, inner = -constant / form[norm], int(tape.child[tape.start[norm]])
        squares = all(
            weight >= 0 and (node == one or (tape.op[node] == POWER and tape.degree[node] % 2 == 0))
            for node, weight in forms(inner).items()
        )
        if squares and 1 / _MOST_RADIUS < radius < _MOST_RADIUS and abs(form[norm]) < _MOST_RADIUS:
            roots[row] = builder.sum([nodes[inner]], [form[norm] / (2 * radius)], constant / 2)
    graph = builder.graph(variables, roots)
    if not graph.polynomial:
        return draft
    return replace(draft, graph=graph, reasons=draft.reasons and replace(draft.reasons, tape=graph.tape))
