"""Where jumps lie at decimals, a number that is a short fraction but for rounding means that fraction.

Pyomo makes 0.1 * x of x / 10, and SymPy 0.4 * x of x / 2.5. Both doubles are a little too large, so with
their exact values the ceilings at x = 10 would be 2 and 5, where the libraries get 1 and 4.
"""

from dataclasses import replace
from fractions import Fraction
from functools import cache

import numpy as np

from polymodel._graph.graph import Graph, split_weight
from polymodel._graph.tape import SUM
from polymodel._model.model import Bound, Model
from polymodel._numerics.exact import nearest
from polymodel._numerics.ragged import Ints, owners
from polymodel._numerics.short import is_short, short


def with_short_fractions(graph: Graph, given: set[Fraction], decimal: bool) -> Graph:
    """Where jumps lie on decimals every number is read so, or 0.6 would hold less than twice 0.3.

    The `given` ones stay. `decimal` says that jumps lie so in a model of which this graph is a part.
    """
    if not (decimal or len(graph.jumps)):
        return graph
    shortened = _in_decimals(graph, given)
    return shortened if decimal or shortened.decimal else graph


def with_short_bounds(model: Model, given: set[Fraction]) -> Model:
    """The bounds are read as the weights are, since those may be computed from them.

    An integer's are kept: no reading of 0.3 / 0.1 lets a point with the value 3 lie in its box.
    """

    @cache
    def meant(end: Bound) -> Bound:
        """A bound that is no double was given exactly, or stands for an irrational one."""
        return _meant(end, given) if isinstance(end, Fraction) and nearest(end) == end else end

    lower, upper, stated = list(model.lower), list(model.upper), {}
    for j in np.flatnonzero(~model.integer).tolist():
        low, high = lower[j], upper[j]
        lower[j], upper[j] = meant(low), meant(high)
        if (doubles := (nearest(low), nearest(high))) != (nearest(lower[j]), nearest(upper[j])):
            stated[j] = doubles
            if low <= high:  # the two ranges must share a point
                lower[j], upper[j] = min(lower[j], high), max(upper[j], low)
    return replace(model, lower=tuple(lower), upper=tuple(upper), stated=tuple(stated.items()))


def _meant(number: Fraction, given: set[Fraction]) -> Fraction:
    """A given number may have been moved to the other side, or divided by."""
    if (fraction := short(number)) == number or given & {number, -number, 1 / number, -1 / number}:
        return number
    return fraction


def _in_decimals(graph: Graph, given: set[Fraction]) -> Graph:
    terms = graph.tape.op[owners(graph.tape.start)] == SUM
    terms[list(graph.irrationals)] = False
    edges = np.flatnonzero(terms & ((np.abs(graph.tape.weight) != 1) | (graph.tape.weight_low != 0)))
    return _reweighed(graph, _fractions(graph, edges, given))


def _fractions(graph: Graph, edges: Ints, given: set[Fraction]) -> dict[int, Fraction]:
    """By edge, the short fraction that its weight stands for. Doubles that are short already are left out."""
    found = {}
    for edge in edges.tolist():
        fraction = _meant(weight := graph.exact_weight(edge), given)
        if is_short(fraction) and (fraction != weight or edge in graph.rationals):
            found[edge] = fraction
    return found


def _reweighed(graph: Graph, weights: dict[int, Fraction]) -> Graph:
    high, low, rationals = graph.tape.weight.copy(), graph.tape.weight_low.copy(), graph.rationals | weights
    for edge, weight in weights.items():
        high[edge], low[edge] = split_weight(weight)
        if not low[edge]:
            del rationals[edge]
    return replace(graph, tape=graph.tape._replace(weight=high, weight_low=low), rationals=rationals)
