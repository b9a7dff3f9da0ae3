"""A maximum or a minimum has the range that its operands give it, and nothing else is taken for one."""

import itertools
from fractions import Fraction

import numpy as np
import sympy as sp

import polymodel as pm
from polymodel._graph.builder import GraphBuilder
from polymodel._graph.extremes import enclose_extremes


def test_a_sum_of_least_squares_is_not_negative():
    x, y, z = sp.symbols("x y z")
    objective = sum(sp.Min((x - k) ** 2, (y - k) ** 2, (z - k) ** 2 + 1) for k in (0, 1, 5))
    assert 4 - 1e-12 < pm.Problem(pm.minimize(objective), pm.box(-3, 3)).compile().cheap_bound() <= 4


def test_only_a_true_extreme_gets_the_range_of_one():
    ends = np.array([[-3.0, 1, 7], [2, 5, 9]])
    nearly = 1 + Fraction(1, 2**70)
    for own, sign, plus, minus, again in itertools.product(
        (1, 2, nearly), (1, -1, 2), (1, -1, 2), (1, -1, -2), (1, 2)
    ):
        builder = GraphBuilder()
        v = builder.inputs(3).tolist()
        kink = builder.apply("pos", builder.sum([v[0], v[again]], [plus, minus]))
        tape = builder.graph(v, [builder.sum([v[1], kink], [own, sign])]).tape
        low, high = np.pad(ends, ((0, 0), (0, len(tape.op) - 3)))
        enclose_extremes(tape, low, high)
        for p in itertools.product(*ends.T.astype(int).tolist()):
            value = own * p[1] + sign * max(plus * p[0] + minus * p[again], 0)
            assert float(low[-1]) <= value <= float(high[-1])
