"""Ranges in rationals. A strict side is empty where a range ends exactly on its jump, which doubles blur."""

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import cache

import numpy as np

from polymodel._deadline import checkpoint
from polymodel._graph.germs import End, Interval, as_end, times
from polymodel._graph.graph import depending, reachable
from polymodel._graph.linear_forms import LinearForms
from polymodel._graph.operators import operator
from polymodel._graph.propagation import Propagator
from polymodel._graph.ranges import node_ranges
from polymodel._graph.tape import ABS, FLOOR, INVERSE_POWER, JUMPS, POSITIVE_PART, POWER, PRODUCT, SUM
from polymodel._model.model import Model, bound_error
from polymodel._numerics.exact import round_down, round_up

# A linear form without its constant, whose first weight is 1: (node, weight) in ascending order.
Direction = tuple[tuple[int, Fraction], ...]

_EVERYTHING: Interval = (-math.inf, math.inf)
# A finer grid of values counts as none, since an LP could not tell its points apart.
_MOST_DENOMINATOR = 10**6
# Longer ends are left to doubles.
_MOST_BITS = 4096


class Ranges:
    """Of the nodes beneath some roots. They hold at every point that meets the rows exactly."""

    def __init__(self, model: Model, roots: Iterable[int]) -> None:
        self._model, self._tape, self._one = model, model.graph.tape, len(model.symbols)
        tape, self.form = self._tape, cache(LinearForms(model.graph))
        nodes = reachable(tape.start, tape.child, np.array([*roots, self._one], dtype=np.int64))
        self._by_rows = self._limits_of_rows(nodes)
        self._leaves: dict[int, Interval] = {}
        self._denominators: dict[int, float] = {}
        low, high = self._in_doubles()
        for node in nodes.tolist():
            checkpoint()
            if self._is_leaf(node):
                self._denominators[node] = self._leaf_denominator(node)
                rows = self._by_rows.get(((node, Fraction(1)),), _EVERYTHING)
                least, most = _common(self._exactly(node), rows, (as_end(low[node]), as_end(high[node])))
                if self._denominators[node] == 1:
                    least, most = _common((-floored(-least), floored(most)))
                self._leaves[node] = least, most

    def __call__(self, node: int) -> Interval:
        direction, scale, constant = self.split(node)
        ends = _common(_total(self._scaled(*term) for term in direction), self._by_rows.get(direction))
        return _total([_times(ends, (scale, scale)), (constant, constant)])

    def split(self, node: int) -> tuple[Direction, Fraction, Fraction]:
        """The node is a number times the direction, plus a constant."""
        form = self.form(node)
        terms = sorted((leaf, weight) for leaf, weight in form.items() if weight and leaf != self._one)
        scale = terms[0][1] if terms else Fraction(1)
        return tuple((leaf, w / scale) for leaf, w in terms), scale, form.get(self._one, Fraction(0))

    def denominator(self, node: int) -> float:
        """No value of the node has a larger one. Infinite if that is unknown or large."""
        terms = [(leaf, weight) for leaf, weight in self.form(node).items() if weight]
        most: float = math.lcm(*(weight.denominator for _, weight in terms))
        for leaf, _ in terms:
            most = _limited(most) * self._denominators[leaf]
        return _limited(most)

    def children(self, node: int) -> list[int]:
        return self._tape.child[self._tape.start[node] : self._tape.start[node + 1]].tolist()

    def _is_leaf(self, node: int) -> bool:
        """Of linear forms. A sum is one only if it has an irrational weight."""
        if self._tape.op[node] != SUM:
            return node in self.form(node)
        edges = range(self._tape.start[node], self._tape.start[node + 1])
        return self._model.graph.irrational and any(edge in self._model.graph.irrationals for edge in edges)

    def _scaled(self, leaf: int, weight: Fraction) -> Interval:
        return _times(self._leaves[leaf], (weight, weight))

    def _in_doubles(self) -> tuple[np.ndarray, np.ndarray]:
        model = self._model
        box = np.array([list(map(round_down, model.lower)), list(map(round_up, model.upper))], dtype=float)
        narrowed, slack = box.copy(), np.zeros(len(model.equality))
        propagator = Propagator(self._tape, model.equality, model.integer)
        feasible = propagator.fbbt(narrowed[0], narrowed[1], slack) < math.inf
        return node_ranges(self._tape, *(narrowed if feasible else box))

    def _limits_of_rows(self, nodes: np.ndarray) -> dict[Direction, Interval]:
        """By direction, what the rows say that have it. Rows with other variables are not opened."""
        tape, limits = self._tape, dict[Direction, Interval]()
        foreign = depending(tape, np.setdiff1d(np.arange(self._one), nodes))
        for root, equality in zip(tape.roots[1:].tolist(), self._model.equality, strict=True):
            if not foreign[root]:
                checkpoint()
                direction, scale, constant = self.split(root)
                end = -constant / scale
                own = (end, end) if equality else (-math.inf, end) if scale > 0 else (end, math.inf)
                limits[direction] = _common(own, limits.get(direction))
        limits.pop((), None)
        return limits

    def _exactly(self, node: int) -> Interval:
        if node < self._one:
            lower, upper = self._model.lower[node], self._model.upper[node]
            return lower - bound_error(lower), upper + bound_error(upper)
        op, degree = self._tape.op[node], int(self._tape.degree[node])
        if op not in (PRODUCT, POWER, INVERSE_POWER, ABS, POSITIVE_PART, *JUMPS):
            return _EVERYTHING
        operands = [self(child) for child in self.children(node)]
        finite = (end for ends in operands for end in ends if not isinstance(end, float))
        bits = sum(end.numerator.bit_length() + end.denominator.bit_length() for end in finite)
        if bits * max(degree, 1) > _MOST_BITS:
            return _EVERYTHING
        if op == PRODUCT:
            ends: Interval = (1, 1)
            for operand in operands:
                ends = _times(ends, operand)
            return ends
        ((low, high),) = operands
        if op in JUMPS:
            return (floored(low), floored(high)) if op == FLOOR else (int(low > 0), int(high > 0))
        if op == POSITIVE_PART:
            return max(low, 0), max(high, 0)
        if op == INVERSE_POWER:
            if low <= 0 <= high:
                return _EVERYTHING
            low, high = (0 if isinstance(end, float) else 1 / Fraction(end) for end in (high, low))
        if op == ABS or degree % 2 == 0:
            low, high = max(low, -high, 0), max(-low, high)
        return low ** max(degree, 1), high ** max(degree, 1)

    def _leaf_denominator(self, node: int) -> float:
        if node < self._one:
            lower, upper = self._model.lower[node], self._model.upper[node]
            if self._model.integer[node]:
                return 1
            return _limited(lower.denominator) if isinstance(lower, Fraction) and lower == upper else math.inf
        op, degree = int(self._tape.op[node]), max(int(self._tape.degree[node]), 1)
        if op in JUMPS:
            return 1
        each = [self.denominator(child) for child in self.children(node)]
        if op == INVERSE_POWER and each == [1]:
            low, high = self(*self.children(node))
            each = [_limited(max(1, -low, high))]
        elif op != PRODUCT and (op == SUM or not operator(op).keeps_integers_whole):
            return math.inf
        most: float = 1
        for factor in each * degree:
            most = _limited(most * factor)
        return most


def floored(end: End) -> End:
    return end if isinstance(end, float) else Fraction(math.floor(end))


def _limited(denominator: End) -> float:
    return math.ceil(denominator) if denominator <= _MOST_DENOMINATOR else math.inf


def _common(*ranges: Interval | None) -> Interval:
    """Where they have no point in common any range holds. Rounded data may want the one between them."""
    low, high = max(r[0] for r in ranges if r), min(r[1] for r in ranges if r)
    return (low, high) if low <= high else (high, low)


def _times(a: Interval, b: Interval) -> Interval:
    corners = [times(x, y) for x in a for y in b]
    return min(corners), max(corners)


def _total(ranges: Iterable[Interval]) -> Interval:
    lows, highs = zip(*ranges, (0, 0), strict=True)
    low = -math.inf if any(isinstance(end, float) for end in lows) else sum(lows)
    return low, math.inf if any(isinstance(end, float) for end in highs) else sum(highs)
