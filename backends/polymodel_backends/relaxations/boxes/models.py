"""Taylor models of the second order: each node as a quadratic in the box's places v, give or take a radius.

A model and a node's range hold at those points of the box where the objective is defined and at most the
cutoff. Each tightens the other. Where a model says less than the range, as at a pole or a kink, it gives way
to a constant, so that the rest of the expression keeps its slopes. docs/rigour.md gives the argument.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from polymodel._graph.operators import dispatch
from polymodel._graph.operators.base import Parameters, Range
from polymodel._graph.tape import PRODUCT, SUM, Tape
from polymodel._numerics.jit import subroutine
from polymodel._numerics.margins import INFLATE, UNDERFLOW
from polymodel._numerics.ragged import Floats
from polymodel._numerics.rounding import EPS, add_down, add_up, fma, two_sum

# Columns of `Models.size`: the summed sizes of the linear and of the quadratic terms, and the radius.
LINEAR, QUADRATIC, RADIUS = range(3)
# A model is kept, however narrow its node's range, while its radius is below this share of its terms' sizes.
USEFUL_RADIUS = 0.5
WIDEST = 1e100  # what an infinite range counts as in the branching scores
# A summary is a model that was made elsewhere: the ends of its range, its radius, its terms and its scores.
SUMMARY_HEAD = 3


class Models(NamedTuple):
    """Work space, with one row a node."""

    low: Floats
    high: Floats
    terms: Floats  # the constant, the n linear terms, then v_i v_j for each i and each j <= i
    size: Floats
    # For branching: estimates of how much is due to each variable and, in the last column, to rounding.
    score: Floats  # of the radius
    spread: Floats  # of the radius and the terms together

    @classmethod
    def empty(cls, tape: Tape, summaries: int = 0) -> "Models":
        """The tape's last variables may stand for summaries."""
        nodes, n = len(tape.op), tape.n_variables - summaries
        tables = (np.zeros((nodes, width)) for width in (count_terms(n), 3, n + 1, n + 1))
        return cls(np.zeros(nodes), np.zeros(nodes), *tables)


def count_terms(n: int) -> int:
    return (n + 1) * (n + 2) // 2


@subroutine
def derivative_range(p: Parameters, order: Any, low: float, high: float) -> Range:
    """The one copy of this jump. `order` must not be a literal, which would be compiled apart."""
    return dispatch.derivative_range(p, order, low, high)


@subroutine
def middle(low: float, high: float) -> tuple[float, float]:
    """A centre and a radius that cover the range. The radius is not finite if the range is not."""
    centre = 0.5 * low + 0.5 * high
    return centre, max(high - centre, centre - low) * INFLATE + abs(0.0 * centre)


@subroutine
def _swing(m: Models, node: int) -> float:
    return m.size[node, LINEAR] + m.size[node, QUADRATIC]


@subroutine
def _reset(m: Models, node: int, constant: float) -> None:
    for t in range(m.terms.shape[1]):
        m.terms[node, t] = 0.0
    for i in range(m.score.shape[1]):
        m.score[node, i] = 0.0
    m.terms[node, 0] = constant


@subroutine
def _close(m: Models, node: int, radius: float, rounding: float) -> None:
    """Record the sizes of a node's new terms, and its radius."""
    n, linear, quadratic = m.score.shape[1] - 1, 0.0, 0.0
    t = n + 1
    for i in range(n):
        linear += abs(m.terms[node, 1 + i])
        m.spread[node, i] = m.score[node, i] + abs(m.terms[node, 1 + i])
        for j in range(i + 1):
            size = abs(m.terms[node, t + j])
            quadratic += size
            m.spread[node, i] += 0.5 * size
            m.spread[node, j] += 0.5 * size
        t += i + 1
    m.size[node, LINEAR], m.size[node, QUADRATIC] = linear, quadratic
    m.size[node, RADIUS] = (radius + rounding + UNDERFLOW) * INFLATE
    m.spread[node, n] = m.score[node, n] = m.score[node, n] + rounding


@subroutine
def _add_score(m: Models, node: int, source: int, amount: float) -> None:
    """Share `amount` of a node's radius among the variables that make `source` vary."""
    total = UNDERFLOW
    for i in range(m.score.shape[1]):
        total += m.spread[source, i]
    for i in range(m.score.shape[1]):
        m.score[node, i] += amount * (m.spread[source, i] / total)


@subroutine
def _add(m: Models, node: int, source: int, weight: float) -> None:
    """Add a multiple of another node's terms, but for the constant."""
    for t in range(1, m.terms.shape[1]):
        m.terms[node, t] += weight * m.terms[source, t]
    for i in range(m.score.shape[1]):
        m.score[node, i] += abs(weight) * m.score[source, i]


@subroutine
def _sum(tape: Tape, m: Models, node: int) -> None:
    """The constants are added in twice the precision, since far from the origin they cancel."""
    _reset(m, node, 0.0)
    share = (tape.start[node + 1] - tape.start[node] + 2) * EPS
    total = rest = radius = rounding = 0.0
    for edge in range(tape.start[node], tape.start[node + 1]):
        child, weight = tape.child[edge], tape.weight[edge]
        constant, swing = m.terms[child, 0], _swing(m, child)
        total, lost = two_sum(total, weight * constant)
        rest += lost + fma(weight, constant, -(weight * constant)) + tape.weight_low[edge] * constant
        _add(m, node, child, weight)
        radius += (abs(weight) + UNDERFLOW) * m.size[child, RADIUS]
        rounding += share * abs(weight) * swing + share * share * abs(weight * constant)
        rounding += UNDERFLOW * (swing + abs(constant))
    m.terms[node, 0] = total + rest
    _close(m, node, radius, rounding + EPS * abs(total + rest))


@subroutine
def _multiply(m: Models, node: int, child: int) -> None:
    """Multiply the node's model by the child's, in place."""
    n, terms = m.score.shape[1] - 1, m.terms
    a, b = terms[node, 0], terms[child, 0]
    own, most = abs(a) + _swing(m, node), max(-m.low[child], m.high[child])
    truncated = m.size[node, LINEAR] * m.size[child, QUADRATIC] + m.size[node, QUADRATIC] * _swing(m, child)
    radius = m.size[node, RADIUS] * most + own * m.size[child, RADIUS] + truncated
    for i in range(n + 1):
        m.score[node, i] = m.score[node, i] * most + own * m.score[child, i]
    _add_score(m, node, node, 0.5 * truncated)
    _add_score(m, node, child, 0.5 * truncated)
    t = n + 1
    for i in range(1, n + 1):
        for j in range(1, i + 1):
            mixed = terms[node, i] * terms[child, j] + (terms[node, j] * terms[child, i] if j < i else 0.0)
            terms[node, t] = terms[node, t] * b + a * terms[child, t] + mixed
            t += 1
    for i in range(1, n + 1):
        terms[node, i] = terms[node, i] * b + a * terms[child, i]
    terms[node, 0] = a * b
    mass = own * (abs(b) + _swing(m, child))  # infinite if any term has overflowed
    _close(m, node, radius, 4 * EPS * mass)


@subroutine
def _product(tape: Tape, m: Models, node: int) -> None:
    _reset(m, node, 1.0)
    _close(m, node, 0.0, 0.0)
    for edge in range(tape.start[node], tape.start[node + 1]):
        _multiply(m, node, tape.child[edge])


@subroutine
def _function(tape: Tape, m: Models, node: int) -> None:
    """Taylor's formula at the child's constant term, with the second derivative's range for its remainder."""
    p, child, n = dispatch.parameters(tape, node), tape.child[tape.start[node]], m.score.shape[1] - 1
    x, (left, right) = m.terms[child, 0], dispatch.domain(p)
    low, high = min(m.low[child], x), max(m.high[child], x)
    if not (left <= low and high <= right and m.size[child, RADIUS] < math.inf):
        m.size[node, RADIUS] = math.inf
        return
    value, value_error = middle(*dispatch.enclose(p, x, x))
    slope, slope_error = middle(*derivative_range(p, np.int64(1), x, x))
    bend, bend_error = middle(*derivative_range(p, np.int64(2), low, high))
    _reset(m, node, value)
    _add(m, node, child, slope)
    t = n + 1
    for i in range(1, n + 1):
        for j in range(1, i + 1):
            m.terms[node, t] += (bend if j < i else 0.5 * bend) * m.terms[child, i] * m.terms[child, j]
            t += 1
    distance, linear = max(high - x, x - low), m.size[child, LINEAR]
    # The square of the child's change differs from that of its linear terms by this much.
    unsquared = (m.size[child, QUADRATIC] + m.size[child, RADIUS]) * (distance + linear)
    truncated = 0.5 * bend_error * distance * distance + 0.5 * abs(bend) * unsquared
    _add_score(m, node, child, truncated)
    mass = abs(slope) * _swing(m, child) + (abs(bend) + UNDERFLOW) * linear * linear
    rounding = value_error + slope_error * distance + 4 * EPS * mass + UNDERFLOW * (abs(bend) + linear)
    _close(m, node, abs(slope) * m.size[child, RADIUS] + truncated, rounding)


@subroutine
def _flatten(tape: Tape, m: Models, node: int) -> None:
    """Replace the model by the middle of the node's range."""
    centre, radius = middle(m.low[node], m.high[node])
    finite = radius < math.inf
    _reset(m, node, centre if finite else 0.0)
    first, last = tape.start[node], tape.start[node + 1]
    total = UNDERFLOW
    for edge in range(first, last):
        total += _influence(tape, m, node, edge)
    for edge in range(first, last):
        share = _influence(tape, m, node, edge) / total
        _add_score(m, node, tape.child[edge], (radius if finite else 1.0) * share)
    _close(m, node, radius if finite else math.inf, 0.0)


@subroutine
def _influence(tape: Tape, m: Models, node: int, edge: int) -> float:
    """How much of a node's width an operand is thought to cause, up to a factor."""
    low, high = m.low[tape.child[edge]], m.high[tape.child[edge]]
    width = min(high - low, WIDEST)
    if tape.op[node] == SUM:
        return abs(tape.weight[edge]) * width
    return width / (min(max(-low, high), WIDEST) + UNDERFLOW)


@subroutine
def _meet(m: Models, node: int) -> None:
    reach = (_swing(m, node) + m.size[node, RADIUS]) * INFLATE
    if reach < math.inf:
        m.low[node] = max(m.low[node], add_down(m.terms[node, 0], -reach))
        m.high[node] = min(m.high[node], add_up(m.terms[node, 0], reach))


@subroutine
def adopt(m: Models, node: int, summary: Floats) -> bool:
    """Make the summary this node's model. False if its range is empty."""
    if summary[0] > summary[1]:
        return False
    m.low[node] = summary[0] if summary[0] < math.inf else -math.inf  # a partial sum may have overflowed
    m.high[node] = summary[1] if summary[1] > -math.inf else math.inf
    for t in range(m.terms.shape[1]):
        m.terms[node, t] = summary[SUMMARY_HEAD + t]
    for i in range(m.score.shape[1]):
        m.score[node, i] = summary[SUMMARY_HEAD + m.terms.shape[1] + i]
    _close(m, node, summary[2], EPS * abs(m.terms[node, 0]))
    _meet(m, node)
    return not m.low[node] > m.high[node]


@subroutine
def expand(tape: Tape, m: Models) -> bool:
    """Every node's model, given every node's range. False if they contradict each other."""
    for i in range(m.score.shape[1] - 1):
        centre, missed = two_sum(0.5 * m.low[i], 0.5 * m.high[i])
        _reset(m, i, centre)
        m.terms[i, 1 + i] = 0.5 * m.high[i] - 0.5 * m.low[i]
        _close(m, i, 0.0, abs(missed) + EPS * m.terms[i, 1 + i])
    for node in range(tape.n_variables, len(tape.op)):
        if tape.op[node] == SUM:
            _sum(tape, m, node)
        elif tape.op[node] == PRODUCT:
            _product(tape, m, node)
        else:
            _function(tape, m, node)
        _meet(m, node)
        if m.low[node] > m.high[node]:
            return False
        useful = max(0.5 * (m.high[node] - m.low[node]), USEFUL_RADIUS * _swing(m, node))
        if not m.size[node, RADIUS] < useful:
            _flatten(tape, m, node)
    return True
