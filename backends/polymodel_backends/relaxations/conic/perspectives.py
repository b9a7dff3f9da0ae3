"""Writes products as sums of perspectives s f(u / s), exactly.

A perspective is a node of the new graph with its own formula, which gives it a range. An entry in `table`
says that at every feasible point its value, u and s lie in the closed cone of f. Forms that are passed in are
over the nodes of the old graph, and those that are returned over the new one's.
"""

import heapq
from abc import ABC, abstractmethod
from fractions import Fraction
from typing import NamedTuple

from polymodel._graph import tape as ops
from polymodel._graph.builder import GraphBuilder
from polymodel._graph.linear_forms import Form
from polymodel_backends.relaxations.conic.facts import Facts, Key, combined, ratio
from polymodel_backends.relaxations.conic.inexact import Unsuitable
from polymodel_backends.relaxations.conic.monomials import Base, read_monomial
from polymodel_backends.relaxations.conic.program import ENTROPY, EXPONENTIAL, POWER

ONE = Fraction(1)
# Exponents that were rounded may miss a sum of 1 by this much.
NEARLY_ONE = Fraction(1, 2**48)


class Perspective(NamedTuple):
    value: int
    argument: int
    scale: int
    kind: int
    exponent: Fraction = ONE
    # Of a mean, if the value is that mean to the power 1 + excess.
    excess: Fraction = Fraction(0)


class Perspectives(ABC):
    def __init__(self, facts: Facts) -> None:
        self._facts, self._builder = facts, GraphBuilder()
        self._variables = self._builder.inputs(facts.one)
        self._copy: list[int] = self._builder.insert(facts.graph, self._variables).tolist()
        self._entropies: dict[Key, int] = {}
        self.table: list[Perspective] = []

    @abstractmethod
    def _node(self, old: int) -> int:
        """The new node with the same value."""

    @abstractmethod
    def _new(self, form: Form) -> Form:
        """Likewise."""

    def _sum(self, new: Form) -> int:
        return self._builder.sum(list(new), list(new.values())) if new else self._builder.constant(0)

    def _entered(self, *entry: int | Fraction) -> int:
        self.table.append(Perspective(*entry))  # type: ignore[arg-type]
        return self.table[-1].value

    def _monomial(self, node: int) -> Form | None:
        """If it is a product of powers that is convex or concave."""
        if (monomial := read_monomial(self._facts, node)) is None:
            return None
        above = {base: p for base, p in monomial.exponents.items() if p > 0}
        below = {base: -p for base, p in monomial.exponents.items() if p < 0}
        total = sum(monomial.exponents.values(), Fraction(0))
        if len(monomial.exponents) > 1 and not below and any(base.absolute for base in above):
            return None
        if not monomial.exponents:
            value = self._builder.one
        elif len(above) > 1 and not below and abs(total - 1) <= NEARLY_ONE:
            value = self._mean([(p, self._base(base)) for base, p in above.items()], total - 1)
        elif not above or (not below and (total < 1 or len(above) == 1)):
            mean = self._mean([(p, self._base(base)) for base, p in (above or below).items()])
            plain = total.denominator > 1 or total == 1 or (total > 0 and total % 2 == 0)
            value = self._builder.real_power(mean if plain else self._builder.apply("pos", mean), total)
        elif len(above) == 1 and (quotient := self._quotient(*above.popitem(), below)) is not None:
            value = quotient
        else:
            return None
        return {value: monomial.coefficient}

    def _base(self, base: Base) -> int:
        node = self._node(base.node)
        return self._builder.apply("abs", node) if base.absolute else node

    def _mean(self, parts: list[tuple[Fraction, int]], excess: Fraction = Fraction(0)) -> int:
        """The geometric mean of weighted new nodes, to the power 1 + excess. The lightest two pair first."""
        builder = self._builder
        heapq.heapify(parts)
        while len(parts) > 1:
            (a, u), (b, s) = heapq.heappop(parts), heapq.heappop(parts)
            share, own = a / (a + b), Fraction(0) if parts else excess
            powers = builder.real_power(u, share * (1 + own)), builder.real_power(s, (1 - share) * (1 + own))
            heapq.heappush(parts, (a + b, self._entered(builder.product(powers), u, s, POWER, share, own)))
        return parts[0][1]

    def _quotient(self, base: Base, p: Fraction, below: dict[Base, Fraction]) -> int | None:
        """u^p / m^a is (u^r m^(1 - r))^(p - a), for r = p / (p - a). Squares sum to a squared norm."""
        facts, builder, a = self._facts, self._builder, sum(below.values())
        u = self._node(base.node)
        if p - a < 1 and facts.is_sum_of_squares(facts.form(base.node)):
            u, p = builder.apply("sqrt", u), 2 * p
        if p - a < 1:
            return None
        scale = mean = self._mean([(weight, self._base(divisor)) for divisor, weight in below.items()])
        if len(below) == 1 and facts.switches:
            scale = self._sum(self._new(facts.unswitched(facts.form(min(below).node), base.node)))
        r = p / (p - a)
        value = builder.product(
            [builder.real_power(builder.apply("abs", u), r), builder.real_power(mean, 1 - r)]
        )
        return builder.real_power(self._entered(value, u, scale, POWER, r), p - a)

    def _entropy(self, u: Form) -> int:
        """Equal arguments share a node, so that such terms can cancel."""
        if (key := frozenset(u.items())) not in self._entropies:
            self._entropies[key] = self._builder.unfolded(ops.XLOGX, self._sum(self._new(u)), 1, 0)
        return self._entropies[key]

    def _relative_entropy(self, u: Form, s: Form) -> int:
        """u log(u / s), where u >= 0 and s > 0."""
        builder, argument = self._builder, self._sum(self._new(u))
        logarithm = builder.unfolded(ops.LOG, self._sum(self._new(s)), 1, 0)
        value = builder.sum([self._entropy(u), builder.product([argument, logarithm])], [1, -1])
        return self._entered(value, argument, self._sum(self._new(self._facts.unswitched(s, u))), ENTROPY)

    def _times(self, s: Form, form: Form) -> Form:
        """Their product, where s >= 0. Raises Unsuitable unless each term has a rule."""
        if (multiple := ratio(form, s)) is not None:
            return {self._builder.power(self._sum(self._new(s)), 2): multiple}
        return combined(*((a, self._times_term(s, node)) for node, a in form.items()))

    def _times_term(self, s: Form, node: int) -> Form:
        facts, op = self._facts, self._facts.op[node]
        if node == facts.one:
            return self._new(s)
        if (fraction := self._fraction({node: ONE})) and (multiple := ratio(s, fraction[1])):
            return combined((multiple, self._new(fraction[0])))
        if op == ops.LOG and (entropies := self._times_logarithm(s, facts.children(node)[0])) is not None:
            return entropies
        p = facts.exponent(node)
        if p is None and op not in (ops.EXP, ops.LOG, ops.XLOGX):
            raise Unsuitable
        (child,) = facts.children(node)
        if p and p.denominator == 1 and (p < 0 or p % 2) and not facts.node_is_not_negative(child):
            raise Unsuitable
        u, scale = self._sum(self._times(s, facts.form(child))), self._sum(self._new(s))
        value = self._builder.product([scale, self._copy[node]])
        if op == ops.LOG:  # s log(u / s) is -s log(s / u)
            return {self._entered(self._builder.sum([value], [-1]), scale, u, ENTROPY): -ONE}
        kind = POWER if p else EXPONENTIAL if op == ops.EXP else ENTROPY
        return {self._entered(value, u, scale, kind, p or ONE): ONE}

    def _times_logarithm(self, s: Form, argument: int) -> Form | None:
        """s log(v / d) with v or d a multiple of s, or s log(v) without a quotient."""
        facts, form = self._facts, self._facts.form(argument)
        if fraction := self._fraction(form):
            for sign, (v, d) in (1, fraction), (-1, fraction[::-1]):
                if (multiple := ratio(s, v)) and multiple > 0:
                    return {self._relative_entropy(v, d): sign * multiple}
        if multiple := ratio(s, form):
            return {self._entropy(form): multiple}
        if any(facts.op[node] in (ops.PRODUCT, ops.INVERSE_POWER) for node in form.keys() - {facts.one}):
            return None
        return {self._entropy(s): ONE, self._relative_entropy(s, form): -ONE}

    def _fraction(self, form: Form) -> tuple[Form, Form] | None:
        """The numerator and the denominator, if it is one quotient."""
        facts = self._facts
        for node, a in form.items() if len(form) == 1 else ():
            factors = facts.children(node) if facts.op[node] == ops.PRODUCT else [facts.one, node]
            for top, bottom in (factors, factors[::-1]) if len(factors) == 2 else ():
                if facts.exponent(bottom) == -1:
                    return combined((a, facts.form(top))), facts.form(facts.children(bottom)[0])
        return None
