"""Reads a convex model with integers as the convex engine would, where that shows more of its convexity."""

import numpy as np

from polymodel._graph.graph import Graph
from polymodel._graph.tape import POWER, PRODUCT, REAL_POWER
from polymodel._numerics.ragged import row_sums
from polymodel.backend import CompiledProblem
from polymodel_backends._parts import Part
from polymodel_backends.relaxations.conic import lifting as conic
from polymodel_backends.relaxations.conic.facts import ranges
from polymodel_backends.relaxations.conic.inexact import Unsuitable
from polymodel_backends.relaxations.conic.rewriting import Rewritten, rewritten
from polymodel_backends.relaxations.conic.terms import check_exponents, excesses
from polymodel_backends.relaxations.factorable.lifting import LONG_SIGNOMIAL, Lifting
from polymodel_backends.relaxations.factorable.perspectives import Perspective

CONVEX_TERMS = Part("reformulations", "convex terms")

_MOST_EDGES = 30_000  # since it cannot pause


@np.errstate(all="ignore")
def convex_reading(problem: CompiledProblem) -> Rewritten | None:
    if not problem.integer.any() or len(problem.tape.child) > _MOST_EDGES:
        return None
    if problem.graph.polynomial and not _cubes(problem.graph):
        return None
    tape = problem.tape
    real_factors = row_sums(tape.start, tape.op[tape.child] == REAL_POWER)[tape.op == PRODUCT]
    if real_factors.max() >= LONG_SIGNOMIAL:  # logarithms serve such a product better than a tree of means
        return None
    try:
        model = rewritten(problem, bool, keep_rows=True)
        if not model.perspectives and _cubes(model.graph) >= _cubes(problem.graph):
            return None
        conic.Lifting(problem).program()  # in any other model, the terms as written serve better
    except Unsuitable:
        return None
    return model


def _cubes(graph: Graph) -> int:
    return int(np.sum((graph.tape.op == POWER) & (graph.tape.degree == 3)))


def note_perspectives(problem: CompiledProblem, model: Rewritten, lifting: Lifting) -> None:
    """After the lifting has read that model's graph. Their own terms stay, so branching is a last resort."""
    tape = model.graph.tape
    high = ranges(tape, problem)[1][tape.roots[1 + problem.n_constraints :: 3]]
    for k, entry in enumerate(model.perspectives):
        w, u, s = map(lifting.column, lifting.further_roots[3 * k : 3 * k + 3])
        try:
            check_exponents(np.array([entry.kind]), np.array([float(entry.exponent)]))
            (weight,), (excess,) = excesses([entry], high[k : k + 1])
        except Unsuitable:
            continue
        if len({w, u, s}) == 3:
            lifting.perspectives.append(
                Perspective(w, u, s, entry.kind, float(entry.exponent), weight, excess)
            )
