import math
import random
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from core_tools import XS, chebyshev_value, exact_value, random_box, random_expression

import polymodel as pm
from polymodel._graph.builder import GraphBuilder
from polymodel._graph.derivatives import backward, forward, hessian_product
from polymodel._graph.intervals import contract, enclose
from polymodel._graph.ranges import node_ranges
from polymodel._numerics import rounding

x, y = sp.symbols("x y")


def random_case(seed):
    rng = random.Random(seed)
    expression = random_expression(rng) + sp.Mul(*XS)
    problem = pm.Problem(pm.minimize(expression), random_box(rng))
    form = problem.compile()
    return expression, problem, form, np.random.default_rng(seed).uniform(form.lower, form.upper)


@pytest.mark.parametrize("seed", range(30))
def test_derivatives_match_exact_differences(seed):
    expression, _, form, at = random_case(seed)
    at[: seed % 4] = 0  # products with none to three zero factors
    tape, step = form.tape, Fraction(1, 10**30)
    direction = np.random.default_rng(seed).normal(size=4)

    def value(along, axis, across):
        moved = [
            Fraction(a) + along * Fraction(d) + across * (i == axis)
            for i, (a, d) in enumerate(zip(at, direction, strict=True))
        ]
        return exact_value(expression, dict(zip(XS, moved, strict=True)))

    gradient = [(value(0, i, step) - value(0, i, 0)) / step for i in range(4)]
    bend = [((value(step, i, step) - value(step, i, 0)) / step - gradient[i]) / step for i in range(4)]
    values, adjoint, tangent, product = np.zeros((4, len(tape.op)))
    forward(tape, at, values)
    adjoint[tape.roots[0]] = 1
    backward(tape, values, adjoint)
    hessian_product(tape, values, adjoint, direction, tangent, product)
    for computed, truth in ((adjoint, gradient), (product, bend)):
        truth = np.array(truth, dtype=float)
        np.testing.assert_allclose(computed[:4], truth, atol=1e-9 * np.abs(truth).max() + 1e-12)


@pytest.mark.parametrize("seed", range(40))
def test_intervals_keep_every_point(seed):
    expression, problem, form, at = random_case(seed)
    point = dict(zip(XS, at, strict=True))
    truth, root = exact_value(expression, point), form.tape.roots[0]
    assert problem.evaluate(point) == pytest.approx(float(truth), rel=1e-15)
    for lower, upper in (
        (form.lower, form.upper),
        (at, at),
        (np.where(at > 0, 0, -np.inf), np.full(4, np.inf)),
    ):
        low, high = node_ranges(form.tape, lower, upper)
        assert float(low[root]) <= truth <= float(high[root])
        low[root], high[root] = math.nextafter(truth, -math.inf), math.nextafter(truth, math.inf)
        assert contract(form.tape, low, high)
        assert (low[:4] <= at).all() and (at <= high[:4]).all()


def test_chebyshev_ranges():
    rng = random.Random(0)
    for _ in range(200):
        degree, low = rng.randint(2, 40), rng.uniform(-1.3, 1.3)
        high = low + rng.choice([0, 1e-9, 0.05, 1])
        builder = GraphBuilder()
        variable = builder.input()
        tape = builder.graph([variable], [builder.chebyshev(variable, degree)]).tape
        lows, highs = np.full(3, low), np.full(3, high)
        enclose(tape, lows, highs)
        least, most = lows[2], highs[2]
        for end in (low, high):
            assert least <= chebyshev_value(degree, Fraction(end)) <= most
        values = np.polynomial.chebyshev.chebval(np.linspace(low, high, 2001), [0] * degree + [1])
        np.testing.assert_allclose([least, most], [values.min(), values.max()], rtol=1e-9, atol=2e-3)


def test_directed_rounding():
    rng = random.Random(0)
    for _ in range(2000):
        a, b = (rng.gauss(0, 1) * 10.0 ** rng.choice([0, 0, 8, -160, -300, 160]) for _ in range(2))
        assert rounding.add_down(a, b) <= Fraction(a) + Fraction(b) <= rounding.add_up(a, b)
        assert rounding.mul_down(a, b) <= Fraction(a) * Fraction(b) <= rounding.mul_up(a, b)
        assert rounding.div_down(a, b) <= Fraction(a) / Fraction(b)
        assert rounding.down(a) < a < rounding.up(a)
    assert (rounding.add_down(1.5, 2.0), rounding.mul_up(1.5, 2.0), rounding.mul_down(0.0, math.inf)) == (
        3.5,
        3,
        0,
    )


@pytest.mark.parametrize("degree", [3, 6, 20])
def test_values_survive_cancellation(degree):
    problem = pm.Problem(pm.minimize(sp.expand((x - 1000) ** degree)), pm.box(999, 1001))
    assert problem.evaluate({x: 1000.001}) == pytest.approx(
        float((Fraction(1000.001) - 1000) ** degree), rel=1e-15, abs=0
    )


def test_jacobian_with_shared_subexpressions():
    shared = (x * y + 1) ** 2
    rows = [shared + x <= 30, shared - y**3 <= 20, x + y <= 3]
    form = pm.Problem(pm.minimize(shared), pm.box(-2, 2), rows).compile()
    at = np.array([0.3, -0.7])
    differences = [
        (form.constraint_values(at + step) - form.constraint_values(at - step)) / 2e-6
        for step in 1e-6 * np.eye(2)
    ]
    np.testing.assert_allclose(form.jacobian(at).toarray(), np.transpose(differences), atol=1e-8)


@pytest.mark.parametrize("side, function", [(0, sp.cos), (1, sp.cosh)])
def test_an_irrational_weight_may_lie_on_either_side_of_the_double_that_it_all_but_equals(side, function):
    t = sp.Symbol("t")
    tape = pm.Problem(pm.minimize(function(sp.Rational(1, 10**200)) * t), pm.box(1, 2))._model.graph.tape
    end = node_ranges(tape, np.ones(1), np.ones(1))[side][tape.roots[0]]
    assert 0 < (end - 1 if side else 1 - end) < 1e-15
