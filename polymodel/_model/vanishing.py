"""Equations that say nothing but for the rounding of their data.

The imaginary part of trace(E @ X) == 1 is one, if X is Hermitian and E is so only up to rounding. Its
coefficients are about 1e-17, and read exactly it would cut off almost every point.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from polymodel._deadline import checkpoint
from polymodel._errors import ModelError
from polymodel._graph.builder import GraphBuilder
from polymodel._graph.constants import approximation
from polymodel._graph.graph import Graph
from polymodel._graph.sizes import node_values, root_sizes
from polymodel._graph.tape import POWER, PRODUCT, SUM

# A coefficient below this share of its own monomial's terms is rounding. It is the default `tolerance`.
_ROUNDING = Fraction(1, 10**12)
# One below this share of the largest term may be rounding too, or else a matter of units.
_DOUBTFUL = Fraction(1, 10**14)
# Only a row whose value at some point is below this share of the terms is multiplied out.
_SUSPECT = 1e-10
_MOST_PRODUCTS = 200_000

# By the ascending nodes of each monomial: its coefficient, and the summed sizes of the terms that make it.
Expansion = dict[tuple[int, ...], tuple[Fraction, Fraction]]


def suspects(graph: Graph, counts: Sequence[int]) -> list[bool]:
    """The roots come in groups of these sizes. Whether each group's first may vanish beside the group."""
    tape, firsts = graph.tape, np.cumsum([0, *counts[:-1]])
    x = np.random.default_rng(0).uniform(0.5, 1, tape.n_variables)
    with np.errstate(all="ignore"):
        values = node_values(tape, x)
        sizes = np.add.reduceat(root_sizes(tape, values, x, np.abs(tape.weight)), firsts)
        return (~(np.abs(values[tape.roots[firsts]]) > _SUSPECT * sizes)).tolist()


class Expansions:
    """A function counts as a variable."""

    def __init__(self, builder: GraphBuilder) -> None:
        self._builder = builder
        self._known: dict[int, Expansion] = {}

    def vanishes(self, node: int, beside: Sequence[int], name: str | None) -> bool:
        """Whether all its coefficients are rounding, beside their terms in it and in the other nodes."""
        sizes: dict[tuple[int, ...], Fraction] = defaultdict(Fraction)
        try:
            for part in (node, *beside):
                for monomial, (_, size) in self._expanded(part).items():
                    sizes[monomial] += size
        except OverflowError:
            return False
        coefficients = {monomial: abs(c) for monomial, (c, _) in self._known[node].items() if c}
        if any(c.denominator == 1 for c in coefficients.values()):  # a whole number is never rounding
            return False
        rest = [c for monomial, c in coefficients.items() if c > _ROUNDING * sizes[monomial]]
        if rest and max(rest) <= _DOUBTFUL * max((sizes[key] for key in sizes if key), default=0):
            raise ModelError(
                f"The equation {name or 'between complex arrays'} has a part whose coefficients are at most "
                f"{float(max(rest)):.1g}, which may be rounding. If so, round the data. If not, rescale "
                "the variables, or write it as real equations."
            )
        return not rest

    def _expanded(self, root: int) -> Expansion:
        known, waiting = self._known, [root]
        while waiting:
            checkpoint()
            if (node := waiting.pop()) in known:
                continue
            use = self._builder.use(node)
            if use.op not in (SUM, PRODUCT, POWER):
                known[node] = {(node,): (Fraction(1), Fraction(1))}
            elif missing := [operand for operand in use.operands if operand not in known]:
                waiting += [node, *missing]
            elif use.op == SUM:
                weights = map(approximation, use.weights)
                known[node] = _sum(list(zip(weights, map(known.__getitem__, use.operands), strict=True)))
            else:
                factors = use.operands * (use.degree if use.op == POWER else 1)
                known[node] = _product([known[factor] for factor in factors])
        return known[root]


def _sum(parts: Sequence[tuple[Fraction, Expansion]]) -> Expansion:
    total: Expansion = {}
    for weight, part in parts:
        for monomial, (c, size) in part.items():
            _add(total, monomial, weight * c, abs(weight) * size)
    return total


def _product(factors: Sequence[Expansion]) -> Expansion:
    if math.prod(len(factor) or 1 for factor in factors) > _MOST_PRODUCTS:
        raise OverflowError
    total: Expansion = {(): (Fraction(1), Fraction(1))}
    for factor in factors:
        before, total = total, {}
        for left, (a, a_size) in before.items():
            for right, (b, b_size) in factor.items():
                _add(total, tuple(sorted(left + right)), a * b, a_size * b_size)
    return total


def _add(total: Expansion, monomial: tuple[int, ...], c: Fraction, size: Fraction) -> None:
    earlier = total.get(monomial)
    total[monomial] = (earlier[0] + c, earlier[1] + size) if earlier else (c, size)
