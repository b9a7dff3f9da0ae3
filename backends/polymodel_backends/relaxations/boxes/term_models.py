"""The Taylor model of a template's sum. As `models`, but each step is taken for a block of terms at once.

The terms are the last axis of every table, so the innermost loops run in vector registers. They have no
directed rounding, and pay margins instead. A NaN in a range opens it, and one in a model flattens it.
"""

import math
from typing import NamedTuple

import numpy as np

from polymodel._graph.operators.base import Parameters
from polymodel._graph.tape import ABS, INVERSE_POWER, POSITIVE_PART, POWER, PRODUCT, SUM, Tape
from polymodel._numerics.jit import kernel, subroutine
from polymodel._numerics.margins import INFLATE, UNDERFLOW
from polymodel._numerics.ragged import Floats
from polymodel._numerics.rounding import EPS
from polymodel_backends.relaxations.boxes.models import (
    SUMMARY_HEAD,
    USEFUL_RADIUS,
    WIDEST,
    count_terms,
    middle,
)
from polymodel_backends.relaxations.boxes.templates import BLOCK, Template
from polymodel_backends.relaxations.boxes.term_functions import (
    END,
    HIGH,
    LARGE,
    LINEAR,
    LOW,
    NOISE,
    QUADRATIC,
    RADIUS,
    A,
    B,
    C,
    D,
    is_moderate,
    kink,
    reciprocal,
    smooth,
    square,
)


class Work(NamedTuple):
    """The first axis is the template's node."""

    terms: Floats  # (nodes, terms of a quadratic, BLOCK)
    facts: Floats  # (nodes, END)
    score: Floats  # (nodes, n, BLOCK) how much of the radius is due to each variable
    share: Floats  # (nodes, n, BLOCK) of the node's variation, adding up to 1

    @classmethod
    def empty(cls, tape: Tape) -> "Work":
        nodes, n = len(tape.op), tape.n_variables
        work = cls(
            np.zeros((nodes, count_terms(n), BLOCK)), np.zeros((nodes, END)), *np.zeros((2, nodes, n, BLOCK))
        )
        work.terms[n, 0] = work.facts[n, :LINEAR] = 1.0
        work.share[:n] = np.eye(n)[:, :, None]
        return work


def cost_of(template: Template) -> float:
    """Work units for one box."""
    op, degree, n = template.tape.op, template.tape.degree, template.tape.n_variables
    simple = np.isin(op, (ABS, POSITIVE_PART)) | ((op == POWER) & (degree == 2))
    calls = (op > PRODUCT) & ~simple & ~((op == INVERSE_POWER) & (degree == 1))
    steps = (len(op) - n - 1) * (5e-9 + 1e-9 * count_terms(n))
    return 1e-5 + len(template.factor) * (steps + 5e-8 * int(calls.sum()))


@subroutine
def _sum(tape: Tape, w: Work, node: int, weights: Floats) -> None:
    terms, facts, score = w.terms[node], w.facts[node], w.score[node]
    margin = (tape.start[node + 1] - tape.start[node] + 2) * EPS
    for edge in range(tape.start[node], tape.start[node + 1]):
        child, weight, fresh = tape.child[edge], weights[edge], edge == tape.start[node]
        its, its_terms, its_score = w.facts[child], w.terms[child], w.score[child]
        for k in range(A if fresh else 0):
            facts[k] = 0.0
        for k in range(BLOCK):
            a, b, size = weight[k] * its[LOW + k], weight[k] * its[HIGH + k], abs(weight[k])
            least, most = (a, b) if weight[k] >= 0 else (b, a)
            low = facts[LOW + k] + (least - margin * abs(least))
            high = facts[HIGH + k] + (most + margin * abs(most))
            facts[LOW + k] = LARGE if low == math.inf else low
            facts[HIGH + k] = -LARGE if high == -math.inf else high
            rounding = margin * (size * (abs(its_terms[0, k]) + its[LINEAR + k] + its[QUADRATIC + k]))
            facts[RADIUS + k] += size * its[RADIUS + k] + rounding
            facts[NOISE + k] += size * its[NOISE + k] + rounding
        for row in range(1 if child == tape.n_variables and not fresh else len(terms)):
            for k in range(BLOCK):
                terms[row, k] = (0.0 if fresh else terms[row, k]) + weight[k] * its_terms[row, k]
        for i in range(len(score)):
            for k in range(BLOCK):
                score[i, k] = (0.0 if fresh else score[i, k]) + abs(weight[k]) * its_score[i, k]


@subroutine
def _corner(a: float, b: float) -> float:
    """Zero times an infinite end is zero. A NaN would hide another corner from min and max."""
    return a * b if a * b == a * b else 0.0


@subroutine
def _product(w: Work, node: int, left: int, right: int) -> None:
    terms, facts, score, n = w.terms[node], w.facts[node], w.score[node], w.score.shape[1]
    p, q, f, g = w.terms[left], w.terms[right], w.facts[left], w.facts[right]
    for k in range(BLOCK):
        a, b = _corner(f[LOW + k], g[LOW + k]), _corner(f[LOW + k], g[HIGH + k])
        c, d = _corner(f[HIGH + k], g[LOW + k]), _corner(f[HIGH + k], g[HIGH + k])
        least, most = min(min(a, b), min(c, d)), max(max(a, b), max(c, d))
        facts[LOW + k], facts[HIGH + k] = least - 2 * EPS * abs(least), most + 2 * EPS * abs(most)
        own, swing = abs(p[0, k]) + f[LINEAR + k] + f[QUADRATIC + k], g[LINEAR + k] + g[QUADRATIC + k]
        other = max(-g[LOW + k], g[HIGH + k])
        truncated = f[LINEAR + k] * g[QUADRATIC + k] + f[QUADRATIC + k] * swing
        rounding = 4 * EPS * (own * (abs(q[0, k]) + swing))
        facts[RADIUS + k] = f[RADIUS + k] * other + own * g[RADIUS + k] + truncated + rounding
        facts[NOISE + k] = f[NOISE + k] * other + own * g[NOISE + k] + rounding
        facts[A + k], facts[B + k], facts[C + k] = own, other, 0.5 * truncated
    for row in range(len(terms)):
        for k in range(BLOCK):
            terms[row, k] = p[row, k] * q[0, k] + (p[0, k] * q[row, k] if row else 0.0)
    row = n + 1
    for i in range(1, n + 1):
        for j in range(1, i + 1):
            for k in range(BLOCK):
                terms[row, k] += p[i, k] * q[j, k] + (p[j, k] * q[i, k] if j < i else 0.0)
            row += 1
        for k in range(BLOCK):
            inherited = w.score[left, i - 1, k] * facts[B + k] + facts[A + k] * w.score[right, i - 1, k]
            score[i - 1, k] = inherited + facts[C + k] * (w.share[left, i - 1, k] + w.share[right, i - 1, k])


@subroutine
def _compose(w: Work, node: int, child: int) -> None:
    """Put the child's model into the function's expansion."""
    terms, facts, score, n = w.terms[node], w.facts[node], w.score[node], w.score.shape[1]
    u, its = w.terms[child], w.facts[child]
    for k in range(BLOCK):
        slope, bend, linear = abs(facts[A + k]), abs(facts[B + k]), its[LINEAR + k]
        distance = max(its[HIGH + k] - u[0, k], u[0, k] - its[LOW + k])
        facts[C + k] += 0.5 * bend * ((its[QUADRATIC + k] + its[RADIUS + k]) * (distance + linear))
        mass = slope * (linear + its[QUADRATIC + k]) + bend * linear * linear
        rounding = (
            facts[D + k] + 4 * EPS * mass + UNDERFLOW * (1 + bend + linear + distance + its[RADIUS + k])
        )
        facts[RADIUS + k] = slope * its[RADIUS + k] + facts[C + k] + rounding
        facts[NOISE + k] = slope * its[NOISE + k] + rounding
    for row in range(1, len(terms)):
        for k in range(BLOCK):
            terms[row, k] = facts[A + k] * u[row, k]
    row = n + 1
    for i in range(1, n + 1):
        for j in range(1, i + 1):
            for k in range(BLOCK):
                terms[row, k] += (1.0 if j < i else 0.5) * facts[B + k] * u[i, k] * u[j, k]
            row += 1
        for k in range(BLOCK):
            inherited = abs(facts[A + k]) * w.score[child, i - 1, k]
            score[i - 1, k] = inherited + facts[C + k] * w.share[child, i - 1, k]


@subroutine
def _close(w: Work, node: int, source: int, width: Floats) -> bool:
    """Size the new terms, let range and model tighten each other, and share out the variation.

    Where the model is not finite, the shares are those of `source`. False if some term has no value.
    """
    terms, facts, score, share, n = w.terms[node], w.facts[node], w.score[node], w.share[node], len(width)
    for k in range(LINEAR, RADIUS):
        facts[k] = 0.0
    for row in range(1, len(terms)):
        size = facts[LINEAR if row <= n else QUADRATIC :]
        for k in range(BLOCK):
            size[k] += abs(terms[row, k])
    empty = flat = 0
    for k in range(BLOCK):
        radius, swing = (facts[RADIUS + k] + UNDERFLOW) * INFLATE, facts[LINEAR + k] + facts[QUADRATIC + k]
        reach = (swing + radius) * INFLATE + 2 * EPS * abs(terms[0, k])
        low, high, finite = facts[LOW + k] - UNDERFLOW, facts[HIGH + k] + UNDERFLOW, reach < math.inf
        low = max(low if low == low else -math.inf, terms[0, k] - reach if finite else -math.inf)
        high = min(high if high == high else math.inf, terms[0, k] + reach if finite else math.inf)
        useless = not (finite & (radius < max(0.5 * (high - low), USEFUL_RADIUS * swing)))
        facts[LOW + k], facts[HIGH + k], facts[RADIUS + k] = low, high, radius
        facts[A + k], facts[B + k] = 0.0, useless
        empty, flat = empty + (low > high), flat + useless
    for i in range(n):
        for k in range(BLOCK):
            share[i, k] = score[i, k] + abs(terms[1 + i, k]) + (facts[QUADRATIC + k] + 1e-200) * width[i]
            facts[A + k] += share[i, k]
    for i in range(n):
        for k in range(BLOCK):
            own, inherited = share[i, k] / facts[A + k], w.share[source, i, k]
            share[i, k] = own if facts[A + k] < math.inf else inherited
    for k in range(BLOCK if flat else 0):
        if facts[B + k]:
            centre, radius = middle(facts[LOW + k], facts[HIGH + k])
            centre, radius = (centre, radius) if radius < math.inf else (0.0, math.inf)
            for row in range(len(terms)):
                terms[row, k] = 0.0 if row else centre
            facts[LINEAR + k] = facts[QUADRATIC + k] = 0.0
            facts[RADIUS + k], facts[NOISE + k] = radius, EPS * abs(centre)
            for i in range(n):
                score[i, k] = min(radius, WIDEST) * share[i, k]
    return empty == 0


@subroutine
def _gather(w: Work, factor: Floats, margin: float, summary: Floats) -> None:
    """Add the block's terms to the summary, as far as there are factors."""
    terms, facts, score = w.terms[-1], w.facts[-1], w.score[-1]
    for k in range(min(len(factor), BLOCK)):
        a, b, size = factor[k] * facts[LOW + k], factor[k] * facts[HIGH + k], abs(factor[k])
        least, most = (a, b) if factor[k] >= 0 else (b, a)
        summary[0] += least - (margin * abs(least) + UNDERFLOW)
        summary[1] += most + (margin * abs(most) + UNDERFLOW)
        rounding = margin * (size * (abs(terms[0, k]) + facts[LINEAR + k] + facts[QUADRATIC + k]))
        summary[2] += size * facts[RADIUS + k] + rounding
        summary[-1] += size * facts[NOISE + k] + rounding
        for row in range(len(terms)):
            summary[SUMMARY_HEAD + row] += factor[k] * terms[row, k]
        for i in range(len(score)):
            summary[SUMMARY_HEAD + len(terms) + i] += size * score[i, k]


@kernel(_nrt=False)
def summarise(t: Template, w: Work, rows: Floats, widths: Floats, summaries: Floats) -> None:
    """Fill each box's summary, which starts as zeros. Its range is empty if some term has no value there.

    A box's widths are its sides' shares of the frame's, scaled to add up to 1.
    """
    tape, n = t.tape, t.tape.n_variables
    for b in range(len(rows)):
        for i in range(n):
            low, high, facts = rows[b, 1 + i], rows[b, 1 + n + i], w.facts[i]
            centre, half = 0.5 * low + 0.5 * high, 0.5 * high - 0.5 * low
            for k in range(BLOCK):
                w.terms[i, 0, k], w.terms[i, 1 + i, k], w.share[n, i, k] = centre, half, widths[b, i]
                facts[LOW + k], facts[HIGH + k], facts[LINEAR + k] = low, high, half
                facts[RADIUS + k] = facts[NOISE + k] = EPS * (abs(centre) + half) + UNDERFLOW
        remains = True
        for block in range(len(t.weight)):
            for node in range(n + 1, len(tape.op)):
                op, edge = tape.op[node], tape.start[node]
                child, facts, value = tape.child[edge], w.facts[node], w.terms[node, 0]
                its, centre = w.facts[child], w.terms[child, 0]
                if op == SUM:
                    _sum(tape, w, node, t.weight[block])
                elif op == PRODUCT:
                    _product(w, node, child, tape.child[edge + 1])
                elif op == POWER and tape.degree[node] == 2:
                    square(facts, value, its, centre)
                elif op == INVERSE_POWER and tape.degree[node] == 1 and is_moderate(its, centre):
                    reciprocal(facts, value, its, centre)
                elif op in (ABS, POSITIVE_PART):
                    kink(facts, value, its, centre, -1.0 if op == ABS else 0.0)
                else:
                    for k in range(BLOCK):
                        p = Parameters(
                            op, tape.degree[node], t.weight[block, edge, k], t.weight_low[block, edge, k]
                        )
                        smooth(facts, value, its, centre[k], k, p)
                if op > PRODUCT:
                    _compose(w, node, child)
                remains &= _close(w, node, child if op > PRODUCT else n, widths[b])
            _gather(w, t.factor[block * BLOCK :], (len(t.factor) + 4) * EPS, summaries[b])
        if not remains:
            summaries[b, 0], summaries[b, 1] = math.inf, -math.inf
