"""From a presolved graph and box to the problem that backends see."""

import math
from typing import Any

import numpy as np

from polymodel._compiler.compiled import CompiledProblem
from polymodel._compiler.conditioning import recondition
from polymodel._compiler.polynomial import Polynomial
from polymodel._compiler.view import View
from polymodel._graph.builder import GraphBuilder
from polymodel._graph.graph import Graph
from polymodel._numerics.ragged import Bools, Floats

# A row is enlarged no further, lest terms that cancel in it overflow.
_MOST_DOUBLINGS = 660


def build_problem(
    graph: Graph,
    symbols: tuple[Any, ...],
    box: tuple[Floats, Floats],
    integer: Bools,
    equality: Bools,
    tolerance: Floats,
    slack: Floats,
    maximize: bool,
    no_view_because: str | None = None,
) -> CompiledProblem:
    """`equality`, `tolerance` and `slack` are by row, the last two in the units of the graph's own rows."""
    view = View(graph, *box, integer, outcome=no_view_because)
    # A power of two scales a row exactly.
    factors = [2.0 ** min(-math.frexp(scale)[1], _MOST_DOUBLINGS) for scale in view.scales[1:]]
    outcome = view.outcome
    if view.exists:
        objective, *bodies = view.polynomials
        graph = recondition(graph, *box, view.polynomials)
        outcome = [objective, *map(Polynomial.times_power_of_two, bodies, factors)]
    graph = _with_scaled_rows(graph, factors) if factors else graph
    if graph is not view.graph:
        unscaled, view = view, View(graph, *box, integer, outcome=outcome)
        if not unscaled.exists:  # spares a second sampling
            view.scales = (np.append(1.0, factors) * unscaled.scales).tolist()
    tolerance, slack = tolerance * factors, slack * factors
    return CompiledProblem(symbols, *box, integer, graph, equality, tolerance, slack, maximize, view)


def _with_scaled_rows(graph: Graph, factors: list[float]) -> Graph:
    builder = GraphBuilder()
    variables = builder.inputs(graph.tape.n_variables)
    roots, weights = builder.insert(graph, variables)[graph.tape.roots], np.append(1.0, factors)
    scaled = weights != 1
    roots[scaled] = builder.sums(np.arange(scaled.sum() + 1), roots[scaled], weights[scaled])
    return builder.graph(variables, roots)
