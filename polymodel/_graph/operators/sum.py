"""A weighted sum of any number of operands."""

import math
from fractions import Fraction

from polymodel._graph.algebra import Algebra, T
from polymodel._graph.operators.base import Node, Operator
from polymodel._graph.operators.product import narrow_to_quotient
from polymodel._graph.tape import Tape
from polymodel._numerics.jit import subroutine
from polymodel._numerics.margins import IRRATIONAL_ERROR, LEAST_DOUBLE
from polymodel._numerics.ragged import Floats
from polymodel._numerics.rounding import add_down, add_up, down, interval_product, mul_down, mul_up, up


class Sum(Operator):
    name = "a sum"
    expands = True

    def expand(self, algebra: Algebra[T], node: Node) -> T:
        return algebra.sum(zip(node.weights, node.operands, strict=True))

    def step(self, node: Node) -> Fraction:
        steps = [weight * step for weight, step in zip(node.weights, node.operands, strict=True)]
        return Fraction(math.gcd(*(x.numerator for x in steps)), math.lcm(*(x.denominator for x in steps)))


@subroutine
def _weight_range(tape: Tape, edge: int) -> tuple[float, float]:
    weight, rest = tape.weight[edge], tape.weight_low[edge]
    # An irrational this near a double, such as cos(1e-200), may lie on either side of it.
    if weight != 0 and 0 < abs(rest) <= max(2 * IRRATIONAL_ERROR * abs(weight), LEAST_DOUBLE):
        return down(weight), up(weight)
    return (down(weight) if rest < 0 else weight), (up(weight) if rest > 0 else weight)


@subroutine
def term_range(tape: Tape, edge: int, low: float, high: float) -> tuple[float, float]:
    """The range of an edge's weight times its child."""
    least, most = _weight_range(tape, edge)
    if least < 0 < most:
        return interval_product(least, most, low, high)
    if least < 0:
        least, most, low, high = -most, -least, -high, -low
    return mul_down(least if low > 0 else most, low), mul_up(most if high > 0 else least, high)


@subroutine
def contract_sum(tape: Tape, low: Floats, high: Floats, node: int) -> None:
    """Each term lies in the sum's range minus the other terms'. Infinite ends are counted, not added."""
    least = most = 0.0
    open_below = open_above = 0
    for edge in range(tape.start[node], tape.start[node + 1]):
        term = term_range(tape, edge, low[tape.child[edge]], high[tape.child[edge]])
        if term[0] == -math.inf:
            open_below += 1
        else:
            least = add_down(least, term[0])
        if term[1] == math.inf:
            open_above += 1
        else:
            most = add_up(most, term[1])
    for edge in range(tape.start[node], tape.start[node + 1]):
        # A child that occurs twice may have narrowed since; that only loosens what is subtracted below.
        term = term_range(tape, edge, low[tape.child[edge]], high[tape.child[edge]])
        others_low, others_high = -math.inf, math.inf
        if open_below == (term[0] == -math.inf):
            others_low = least if open_below else add_down(least, -term[0])
        if open_above == (term[1] == math.inf):
            others_high = most if open_above else add_up(most, -term[1])
        allowed = add_down(low[node], -others_high), add_up(high[node], -others_low)
        narrow_to_quotient(low, high, tape.child[edge], allowed, _weight_range(tape, edge))
