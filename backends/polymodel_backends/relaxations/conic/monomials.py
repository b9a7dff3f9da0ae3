"""Reads a product of powers as c u1**p1 u2**p2 ..., with bases that are not negative."""

from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

from polymodel._graph import tape as ops
from polymodel_backends.relaxations.conic.facts import Facts

_LARGEST_EXPONENT = 100


class Base(NamedTuple):
    node: int
    absolute: bool  # the base is the node's absolute value


class Monomial(NamedTuple):
    coefficient: Fraction
    exponents: dict[Base, Fraction]


class _Factor(NamedTuple):
    node: int
    exponent: Fraction = Fraction(1)
    absolute: bool = False  # it is beneath an even power
    sure: bool = False  # it is not negative, or else the product has no value
    outermost: bool = True  # it is beneath no power


def read_monomial(facts: Facts, root: int) -> Monomial | None:
    """It has the node's value at every feasible point. None if the sign of a base is not known."""
    coefficient, exponents, waiting = Fraction(1), defaultdict[Base, Fraction](Fraction), [_Factor(root)]
    for _ in range(2 * len(facts.graph.tape.child) + 1):  # shared factors could take exponentially long
        if not waiting:
            return Monomial(coefficient, {base: exponent for base, exponent in exponents.items() if exponent})
        factor = waiting.pop()
        node, exponent, children = factor.node, factor.exponent, facts.children(factor.node)
        if abs(exponent) > _LARGEST_EXPONENT:
            return None
        if facts.op[node] == ops.PRODUCT:
            waiting += [factor._replace(node=child, sure=False) for child in children]
        elif (own := facts.exponent(node)) is not None:
            real = own.denominator > 1
            waiting.append(_Factor(children[0], exponent * own, factor.absolute or own % 2 == 0, real, False))
        elif facts.op[node] == ops.POSITIVE_PART and exponent < 0:  # as a divisor it is not zero
            waiting.append(factor._replace(node=children[0], sure=True))
        elif multiple := _multiple(facts, factor):
            coefficient *= multiple[1] ** int(exponent)
            waiting.append(factor._replace(node=multiple[0]))
        else:
            # The sign of a squared numerator does not matter, and reading a long one takes time.
            unsigned = factor.absolute and exponent > 0 and not (factor.sure or facts.low[node] >= 0)
            if node == root or not (unsigned or factor.sure or facts.node_is_not_negative(node)):
                return None
            exponents[Base(node, unsigned)] += exponent
    return None


def _multiple(facts: Facts, factor: _Factor) -> tuple[int, Fraction] | None:
    """The node and the weight of a sum of one term, if the weight can go in front."""
    if facts.op[factor.node] != ops.SUM or len(facts.children(factor.node)) > 2:
        return None
    if len(form := facts.form(factor.node)) != 1 or factor.node in form or factor.exponent.denominator > 1:
        return None
    ((node, weight),) = form.items()
    return (node, weight) if weight > 0 or (factor.outermost and node >= facts.one) else None
