"""Conditions as nodes with the values 0 and 1, and choices between expressions that may lack a value.

A comparison that has no value neither holds nor fails, as in Kleene's logic. So `x <= 0 or log(x) >= 1` holds
at x = -1, and no branch that is not taken restricts the domain.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING

from polymodel._graph.constants import approximation
from polymodel._graph.tape import NOT_NEGATIVE, PARTIAL, STEP, VARIABLE_POWER

if TYPE_CHECKING:
    from polymodel._graph.builder import GraphBuilder, Use


@dataclass(frozen=True)
class Truth:
    """A condition holds where one of the nodes `holds` is 1, and fails where one of `fails` is."""

    holds: tuple[int, ...]
    fails: tuple[int, ...]

    def __invert__(self) -> "Truth":
        return Truth(self.fails, self.holds)


class Logic:
    def __init__(self, builder: "GraphBuilder") -> None:
        self._builder, self._one, self._zero = builder, builder.one, builder.constant(0)
        self._complements = {self._one: self._zero, self._zero: self._one}
        self._products: dict[frozenset[int], int] = {}
        self._factors: dict[int, frozenset[int]] = {self._one: frozenset()}
        self._comparisons: dict[int, tuple[int, int, int, int]] = {}

    def constant(self, holds: bool) -> Truth:
        return self.of_binary(self._one if holds else self._zero)

    def of_binary(self, node: int) -> Truth:
        return Truth((node,), (self._complement(node),))

    def compare(self, node: int, relation: str) -> Truth:
        """`node < 0`, or likewise with <=, ==, !=, >= or >."""
        if node not in self._comparisons:
            x, defined = self._total(node)
            self._comparisons[node] = defined, *self._signs(x)
        defined, negative, nonzero, positive = self._comparisons[node]
        strict = {"<": negative, ">=": negative, "!=": nonzero, "==": nonzero}.get(relation, positive)
        truth = Truth((self._all([defined, strict]),), (self._all([defined, self._complement(strict)]),))
        return truth if relation in ("<", "!=", ">") else ~truth

    def any(self, parts: Sequence[Truth]) -> Truth:
        holds = tuple(node for part in parts for node in part.holds)
        return Truth(holds, (self._all(self.indicator(~part) for part in parts),))

    def all(self, parts: Sequence[Truth]) -> Truth:
        return ~self.any([~part for part in parts])

    def implies(self, premise: Truth, conclusion: Truth) -> Truth:
        return self.any([~premise, conclusion])

    def odd(self, parts: Sequence[Truth]) -> Truth:
        """Exclusive or."""
        return reduce(lambda a, b: self.either(a, ~b, b), parts)

    def alike(self, parts: Sequence[Truth]) -> Truth:
        return self.any([self.all(parts), ~self.any(parts)])

    def either(self, condition: Truth, then: Truth, otherwise: Truth) -> Truth:
        """The two cases exclude each other, so their sum is 0 or 1."""

        def cases(a: Truth, b: Truth) -> tuple[int, ...]:
            return self.all([condition, a]).holds + self.all([~condition, b]).holds

        truth = Truth(cases(then, otherwise), cases(~then, ~otherwise))
        if all(map(self._is_total, (condition, then, otherwise))):
            return self.of_binary(self._plain(self._builder.sum(truth.holds)))
        return truth

    def at_least(self, count: int, parts: Sequence[Truth]) -> Truth:
        """`count` is a node."""
        surely = self._builder.sum([count, *map(self.indicator, parts)], [1] + [-1] * len(parts))
        failing = self._builder.sum([count, *(self.indicator(~part) for part in parts)], None, -len(parts))
        if all(map(self._is_total, parts)):
            return self.compare(surely, "<=")
        return Truth(self.compare(surely, "<=").holds, self.compare(failing, ">").holds)

    def indicator(self, truth: Truth) -> int:
        """1 where it holds, and else 0."""
        return self._complement(self._all(map(self._complement, truth.holds)))

    def number(self, truth: Truth) -> int:
        """1 where it holds, 0 where it fails, and else without a value."""
        return self.choose([(truth, self._one), (self.constant(True), self._zero)])

    def shortfall(self, truth: Truth) -> int:
        """A node that is at most zero just where it holds."""
        nodes = list(dict.fromkeys(truth.holds))
        return self._builder.sum(nodes, [-1] * len(nodes), 1)

    def choose(self, branches: Iterable[tuple[Truth, int | None]]) -> int:
        """The node of the first branch whose condition holds. With none, or with None, it has no value."""
        builder, reached = self._builder, self._one
        terms, taken, is_total = [], [], True
        for truth, node in branches:
            holds, fails = self.indicator(truth), self.indicator(~truth)
            on, reached = self._all([reached, holds]), self._all([reached, fails])
            is_total &= node is not None and self._is_total(truth)
            if node is not None and on != self._zero:
                taken.append(on)
                terms.append(self.times(on, node))
        if is_total and reached == self._zero:
            return builder.sum(terms)
        domain = builder.apply("sqrt", builder.sum(taken, None, -1))
        return builder.sum([*terms, domain], [1] * len(terms) + [0])

    def times(self, on: int, node: int) -> int:
        """The node where `on` is 1. Where it is 0 so is this, even if the node has no value."""
        if (constant := self._builder.constant_value(node)) is not None:
            return self._builder.sum([on], [constant])
        if on == self._one:
            return node
        return self._builder.product([on, self._guarded(node, lambda _: on)])

    def _is_total(self, truth: Truth) -> bool:
        """Whether it plainly holds or fails everywhere."""
        return self.indicator(~truth) == self._complement(self.indicator(truth))

    def _signs(self, x: int) -> tuple[int, int, int]:
        """Whether it is negative, not zero, and positive."""
        below, above = (self._builder.function(STEP, self._builder.sum([x], [sign])) for sign in (-1, 1))
        below, nonzero, above = map(self._plain, (below, self._builder.sum([below, above]), above))
        return below, nonzero, above

    def _plain(self, node: int) -> int:
        constant = self._builder.constant_value(node)
        return node if constant is None else self._one if constant else self._zero

    def _complement(self, node: int) -> int:
        if node not in self._complements:
            other = self._builder.sum([node], [-1], 1)
            self._complements |= {node: other, other: node}
        return self._complements[node]

    def _all(self, nodes: Iterable[int]) -> int:
        factors = frozenset[int]().union(*(self._factors.get(node, [node]) for node in nodes))
        if self._zero in factors or any(self._complements.get(node) in factors for node in factors):
            return self._zero
        if factors not in self._products:
            self._products[factors] = self._builder.product(sorted(factors))
            self._factors[self._products[factors]] = factors
        return self._products[factors]

    def _total(self, node: int) -> tuple[int, int]:
        """A node that has a value everywhere; and one that is 1 where this has a value, which is the same."""
        gates: list[int] = []

        def gate(use: "Use") -> int:
            gates.append(self._in_domain(use))
            return gates[-1]

        return self._guarded(node, gate), self._all(gates)

    def _in_domain(self, use: "Use") -> int:
        from polymodel._graph.operators import operator  # loads Numba

        negative, nonzero, positive = self._signs(use.operands[0])
        if use.op == VARIABLE_POWER:
            exponent = use.operands[1]
            fractional = self._signs(self._builder.apply("frac", exponent))[2]
            pole = self._all([self._complement(nonzero), self._signs(exponent)[0]])
            return self._all(map(self._complement, (pole, self._all([negative, fractional]))))
        if use.op not in NOT_NEGATIVE:
            return nonzero
        has_pole = operator(use.op).shape(use.degree, float(approximation(use.weights[0]))).pole
        return positive if has_pole else self._complement(negative)

    def _guarded(self, root: int, gate: Callable[["Use"], int]) -> int:
        """A copy, in which each function with a domain has the argument 1 wherever its gate is 0."""
        builder, waiting = self._builder, [root]
        uses: dict[int, Use] = {}
        while waiting:
            if (node := waiting.pop()) not in uses and builder.partial(node):
                uses[node] = builder.use(node)
                waiting += uses[node].operands
        copies: dict[int, int] = {}
        for node in sorted(uses):
            operands = [copies.get(operand, operand) for operand in uses[node].operands]
            use = uses[node]._replace(operands=operands)
            if use.op in (*PARTIAL, VARIABLE_POWER) and (on := gate(use)) != self._one:
                operands[0] = builder.sum([builder.product([on, operands[0]]), self._complement(on)])
            copies[node] = builder.made(use)
        return copies.get(root, root)
