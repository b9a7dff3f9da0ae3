"""Which formula each x**y needs, given where its operands can be.

SymPy, NumPy, Pyomo and AMPL agree that it has a value where x > 0, where x = 0 <= y, and where y is whole.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from polymodel._graph.graph import Graph, reachable
from polymodel._graph.linear_forms import LinearForms
from polymodel._graph.operators import operator
from polymodel._graph.propagation import Propagator
from polymodel._graph.ranges import node_ranges
from polymodel._graph.tape import SUM, Tape
from polymodel._model.model import Bound
from polymodel._numerics.exact import round_down, round_up
from polymodel._numerics.ragged import Bools, Floats, Ints

# By the bases that it covers. There is none for a negative base whose exponent is whole only in places.
POSITIVE, NOT_NEGATIVE, SIGNED, NONE = range(4)


def formulas(
    graph: Graph, model: Tape, equality: Bools, lower: Sequence[Bound], upper: Sequence[Bound], integer: Bools
) -> Ints:
    """The graph's roots are the model's rows, then bases and exponents in turn."""
    tape = graph.tape
    bases, exponents = tape.roots[len(equality) :].reshape(-1, 2).T
    left, right = np.array(list(map(round_down, lower))), np.array(list(map(round_up, upper)))
    left, right = np.where(integer, np.ceil(left), left), np.where(integer, np.floor(right), right)

    def negative_counts(low: Floats, high: Floats) -> Bools:
        return (low[bases] < 0) & (np.ceil(low[exponents]) <= high[exponents])

    low, high = node_ranges(tape, left, right)
    chosen = np.where((low[bases] <= 0) & (high[exponents] >= 0), NOT_NEGATIVE, POSITIVE)
    if (negative := negative_counts(low, high)).any():
        signed = negative & whole_valued(tape, exponents, low, high, integer)
        chosen[signed] = SIGNED
        doubtful = negative & ~signed
        slack = np.zeros(len(equality))
        if doubtful.any() and Propagator(model, equality, integer).fbbt(left, right, slack) < np.inf:
            low, high = node_ranges(tape, left, right)
            if len(rest := np.flatnonzero(doubtful & negative_counts(low, high))):
                low, high = low.astype(object), high.astype(object)
                low[: len(lower)] = list(map(max, lower, low))
                high[: len(upper)] = list(map(min, upper, high))
                chosen[rest[~_never_negative(graph, bases[rest], equality, low, high)]] = NONE
    return chosen


def _never_negative(graph: Graph, nodes: Ints, equality: Bools, low: np.ndarray, high: np.ndarray) -> Bools:
    """In rationals: whether each, alone or plus a multiple of one row, is at least zero on these ranges."""
    forms, rows_with = LinearForms(graph), defaultdict(list)
    for row, equal in zip(map(forms, graph.tape.roots.tolist()), equality, strict=False):
        for leaf in row.keys() - {graph.tape.n_variables}:
            rows_with[leaf].append((row, equal))

    def holds(form: dict[int, Fraction]) -> bool:
        ends = [(weight, low[leaf] if weight > 0 else high[leaf]) for leaf, weight in form.items() if weight]
        return all(abs(end) < math.inf for _, end in ends) and sum(w * Fraction(end) for w, end in ends) >= 0

    def follows(form: dict[int, Fraction]) -> bool:
        return holds(form) or any(
            holds({k: form.get(k, 0) + factor * row.get(k, 0) for k in form | row})
            for leaf in form
            for row, equal in rows_with[leaf]
            if row[leaf] and ((factor := -form[leaf] / row[leaf]) > 0 or equal)
        )

    return np.array([follows(forms(node)) for node in nodes.tolist()])


def whole_valued(tape: Tape, nodes: Ints, low: Floats, high: Floats, integer: Bools) -> Bools:
    """Whether all the values of each certainly are."""
    whole = (low == high) & (low == np.floor(low))
    whole[: len(integer)] |= integer
    whole_weight = (tape.weight == np.floor(tape.weight)) & (tape.weight_low == 0)
    for node in reachable(tape.start, tape.child, nodes).tolist():
        edges = slice(*tape.start[node : node + 2])
        if node >= len(integer) and (tape.op[node] == SUM or operator(tape.op[node]).keeps_integers_whole):
            whole[node] |= (whole[tape.child[edges]] & whole_weight[edges]).all()
    return whole[nodes]
