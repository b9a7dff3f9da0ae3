"""Values that stay accurate where terms cancel: double-double arithmetic, then rationals if that is short."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from polymodel._graph.algebra import Algebra
from polymodel._graph.graph import Graph, reachable
from polymodel._graph.operators import dispatch, interpret
from polymodel._graph.reals import PRECISIONS, Real, Reals, Undecided
from polymodel._graph.tape import PRODUCT, SUM, Tape
from polymodel._graph.triples import UNDEFINED, add, multiply
from polymodel._numerics.exact import nearest
from polymodel._numerics.jit import kernel
from polymodel._numerics.margins import IRRATIONAL_ERROR, LEAST_DOUBLE, LEAST_SAFE_PRODUCT
from polymodel._numerics.ragged import Floats, Ints
from polymodel._numerics.rounding import EPS, two_sum
from polymodel._numerics.short import as_printed

# A denominator longer than this many bits is rounded to half as many.
_MAX_BITS = 8192
# Room for any double to the highest degree. Nested powers could go on to fill the memory.
_MAX_WHOLE_BITS = 1_100_000


def node_triples(tape: Tape, x: Floats, step: Floats | None = None) -> Floats:
    """By node, its value at x + step, unrounded, as a high part, a low part and an error bound."""
    triples = np.empty((len(tape.op), 3))
    fill_triples(tape, x, np.zeros(len(x)) if step is None else step, triples)
    return triples


def root_values(
    graph: Graph, x: Floats, floor: float | Floats, triples: Floats | None = None, decimal: bool = False
) -> Floats:
    """Each root's value at x, correct to a few units in the last place of max(|value|, floor); or NaN.

    `decimal` reads x as `Graph.decimal` does, for a graph that stands in for such a one.
    """
    values, _, errors = (node_triples(graph.tape, x) if triples is None else triples)[graph.tape.roots].T
    undefined = errors < 0
    rough = np.flatnonzero(~(undefined | (errors <= 4 * EPS * np.maximum(np.abs(values), floor))))
    point = list(map(as_printed, x.tolist())) if (decimal or graph.decimal) and np.isfinite(x).all() else None
    groups = [rough]
    if point and point != x.tolist():
        # sqrt(x - 3/10) has a value at what 0.3 stands for, though none at that double.
        groups = [np.flatnonzero(~undefined), np.flatnonzero(undefined & (triples is None))]
    for group in filter(len, groups):  # which may grow
        try:
            values[group] = [nearest(value) for value in rational_values(graph, point or x, group)]
        except ArithmeticError:
            values[group] = np.nan
            if point and triples is None and len(group) > 1:  # the other roots keep their values
                groups += np.array_split(group, 2)
    return values


def rational_values(graph: Graph, x: Floats | list[Fraction], which: Ints | None = None) -> list[Fraction]:
    """The value of each root, or of these. Raises ArithmeticError unless all certainly have one.

    A polynomial's is exact unless a number outgrows thousands of bits. Any other is good to 100 bits.
    A list is taken as it is, and an array as `Graph.decimal` says.
    """
    tape, meant = graph.tape, as_printed if graph.decimal else Fraction
    point = list(map(Fraction, x) if isinstance(x, list) else map(meant, x.tolist()))
    roots = tape.roots if which is None else tape.roots[which]
    nodes = reachable(tape.start, tape.child, roots).tolist()

    def evaluated(algebra: Any, weight: Callable[[int], Any]) -> list[Any]:
        values = interpret(tape, point, lambda op, node: op.rational(algebra, node), weight, nodes)
        return [values[root] for root in roots.tolist()]

    if graph.polynomial:
        return evaluated(_Rationals(), graph.exact_weight)
    for reals in map(Reals, PRECISIONS):
        with suppress(Undecided):
            return [reals.fraction(value) for value in evaluated(reals, partial(_weight, graph, reals))]
    raise Undecided


def _weight(graph: Graph, reals: Reals, edge: int) -> Real:
    exact = graph.exact_weight(edge)
    return reals.around(exact, IRRATIONAL_ERROR) if edge in graph.irrationals else exact


class _Rationals(Algebra[Fraction]):
    def sum(self, parts: Iterable[tuple[Any, Fraction]]) -> Fraction:
        value = Fraction(0)
        for weight, term in parts:
            value = _shortened(value + weight * term)
        return value

    def product(self, factors: Sequence[Fraction]) -> Fraction:
        value = Fraction(1)
        for factor in factors:
            value = _shortened(value * factor)
        return value


def _shortened(value: Fraction) -> Fraction:
    if value.numerator.bit_length() > _MAX_WHOLE_BITS:
        raise OverflowError
    if value.denominator.bit_length() <= _MAX_BITS:
        return value
    return Fraction((value.numerator << _MAX_BITS // 2) // value.denominator, 1 << _MAX_BITS // 2)


@kernel(_nrt=False)
def fill_triples(tape: Tape, x: Floats, step: Floats, work: Floats) -> None:
    """Fill `work` (N, 3) with every node's triple."""
    for node in range(len(tape.op)):
        op = tape.op[node]
        value = (0.0 if op == SUM else 1.0, 0.0, 0.0)
        if node < tape.n_variables:
            value = (*two_sum(x[node], step[node]), 0.0) if step[node] != 0 else (x[node], 0.0, 0.0)
        for edge in range(tape.start[node], tape.start[node + 1]):
            child = tape.child[edge]
            operand = (work[child, 0], work[child, 1], work[child, 2])
            if operand[2] < 0:
                value = UNDEFINED
                break
            if op == SUM:
                high, low = tape.weight[edge], tape.weight_low[edge]
                lost = LEAST_DOUBLE if low != 0 and abs(high) < LEAST_SAFE_PRODUCT else 0.0
                value = add(value, multiply((high, low, lost), operand))
            elif op == PRODUCT:
                value = multiply(value, operand)
            else:
                value = dispatch.accurate(dispatch.parameters(tape, node), operand)
        work[node, 0], work[node, 1], work[node, 2] = value
