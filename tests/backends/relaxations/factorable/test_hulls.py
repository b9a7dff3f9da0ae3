"""Freeing a hull formulation's terms of their binary changes no value at a feasible point."""

import itertools
import math
from fractions import Fraction

import pytest
import sympy as sp
from constrained_cases import finished
from factorable_cases import lifted, prove, value_of

import polymodel as pm
from polymodel._graph.tape import INVERSE_POWER, PRODUCT
from polymodel_backends.relaxations.factorable.hulls import free_hull_terms
from polymodel_backends.relaxations.factorable.lifting import Lifting

x, y = sp.symbols("x y")
b = sp.Symbol("b", integer=True)
SMALL = sp.Rational(1, 10)


def term(scale):
    return scale * ((x / scale - 2) ** 2 + (y / scale) ** 3) + x * y / (scale + 1)


@pytest.mark.parametrize("scale", [b + SMALL, 1 - b + SMALL])
@pytest.mark.parametrize(
    ("rows", "pinned"),
    [
        ([x <= 2 * b, x >= -2 * b, y <= 2 * b], True),
        ([x <= 1 + b, x >= 1 - 3 * b, y <= 2 * b], True),
        ([x <= 2 - 2 * b, x >= 2 * b - 2, y >= 2 * b], True),
        ([x + y <= 6 * b - 2], True),
        ([sp.Eq(x + y, 4 - 3 * b)], True),
        ([x + y >= 6 * b - 2], True),
        ([x + y <= 5 * b - 1], False),
        ([x + y <= 4 - 3 * b], False),
        ([x <= 2 * b, y <= 2 * b], False),
        ([x <= 2 * b, x >= -2 * b], False),
        ([x <= 2 * b, x >= -2 * b, y <= 2 * b + x**2 + (y - 1) ** 4], False),
    ],
)
def test_hull_terms_keep_their_values(scale, rows, pinned):
    problem = pm.Problem(pm.minimize(term(scale)), pm.Hypercube({b: (0, 1), x: (-2, 2), y: (0, 2)}), rows)
    compiled = problem.compile()
    old, new = Lifting(compiled), Lifting(compiled)
    finished(free_hull_terms(compiled, new))
    assert not pinned or new.graph is not old.graph
    finished(old.read())
    finished(new.read())
    feasible = 0
    ranges = (
        range(math.ceil(low), int(high) + 1) for low, high in zip(compiled.lower, compiled.upper, strict=True)
    )
    for point in itertools.product(*(map(Fraction, values) for values in ranges)):
        misses = [(value_of(old, row.form, point), row.equality) for row in old.rows]
        if all(miss == 0 if equality else miss <= 0 for miss, equality in misses):
            assert value_of(new, new.objective, point) == value_of(old, old.objective, point)
            feasible += 1
    assert feasible > 1


@pytest.mark.parametrize(("outer", "inner"), [(b + 1e-6, b + 1e-6), (b, b + 1e-6), (1e-3 + 0.999 * b,) * 2])
def test_a_hull_leaves_no_quotient_and_has_its_optimum(outer, inner):
    """With b = 1, the best x for 3 log(1 + x) - x is 2."""
    rows = [outer * (y / inner - sp.log(1 + x / inner)) <= 0, x <= 9 * b, y <= 9 * b]
    problem = pm.Problem(pm.minimize(x + b - 3 * y), pm.Hypercube({b: (0, 1), x: (0, 9), y: (0, 9)}), rows)
    assert not {PRODUCT, INVERSE_POWER} & set(lifted(problem)[1].terms.op.tolist())
    result = prove(problem)
    assert result.status == "optimal"
    assert result.bound <= result.value == pytest.approx(3 - 3 * math.log(3), abs=1e-4)


def test_a_term_without_a_value_at_the_pinned_point_stays():
    """The logarithm has one at b = 0 only because of the small divisor."""
    objective = x + b - sp.log((x + 1) / (b + SMALL) - 2)
    result = prove(pm.Problem(pm.minimize(objective), pm.Hypercube({b: (0, 1), x: (0, 9)}), [x <= 9 * b]))
    assert result.status == "optimal"
    assert result.bound <= result.value == pytest.approx(-math.log(8))


def test_an_integer_that_is_no_binary_is_no_switch():
    """The least value is at b = 2 and x = 9."""
    objective = (b + SMALL) * (x / (b + SMALL)) ** 2 - 9 * x
    result = prove(pm.Problem(pm.minimize(objective), pm.Hypercube({b: (0, 2), x: (0, 9)}), [x <= 9 * b]))
    assert result.bound <= result.value == pytest.approx(81 / 2.1 - 81)
