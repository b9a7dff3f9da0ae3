"""The lifted model keeps every feasible point, and claims no more of a column than is true."""

from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from constrained_cases import finished
from factorable_cases import prove, read, value_of

import polymodel as pm
from polymodel._graph.tape import LOG
from polymodel._model.builder import ModelBuilder
from polymodel_backends.relaxations.factorable.squares import rewrite_squares

x, y, z = sp.symbols("x y z")
i, j = sp.symbols("i j", integer=True)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_square_that_one_block_adds_outlives_the_next_block(sign):
    """The first block is the square of a column that the second one holds."""
    lifting = read(pm.Problem(pm.minimize(x * y * z), pm.box(-1, 1)))
    s, t = lifting.column({(0,): 1, (1,): 1, (2,): 1}), lifting.column({(0,): 1, (1,): 2})
    form = {(a, b): sign * (1 if a == b else 2) for b in range(3) for a in range(b + 1)}
    form = lifting.objective = form | {(s, s): 1, (s, t): 1, (t, t): 1}
    finished(rewrite_squares(lifting))
    assert (0, 1) not in lifting.objective
    assert 0 <= value_of(lifting, form, [1, 1, 1]) - value_of(lifting, lifting.objective, [1, 1, 1]) < 1e-9


def test_products_of_products_do_not_grow_exponentially():
    builder = ModelBuilder()
    older, newer = (builder.variable(name, 0, 1) for name in "ab")
    for _ in range(22):
        older, newer = newer, builder.product([older, newer])
    lifting = read(pm.Problem._from_model(builder.model(newer, maximize=True), None))
    assert max(map(len, lifting.objective)) <= 1000


def test_only_whole_combinations_of_integers_are_whole():
    lifting = read(pm.Problem(pm.minimize(i * j * x), pm.box(-3, 3)))
    assert lifting.integer == [True, True, False]
    whole = [{(0,): 2, (1,): -3, (): 1}, {(0, 1): 1}, {(0, 0, 0): 1}]
    others = [{(0,): 0.5}, {(0,): 1, (): 0.5}, {(0,): 1, (2,): 1}, {(0, 2): 1}]
    assert all(lifting.integer[lifting.column(form)] for form in whole)
    assert not any(lifting.integer[lifting.column(form)] for form in others)


@pytest.mark.parametrize("least", [0, -1])
def test_only_a_binary_is_its_own_square(least):
    domain = pm.Hypercube({i: (least, 1), x: (-1, 1)})
    lifting = read(pm.Problem(pm.minimize(x), domain, [i**2 * x + i * x**3 <= 0.5]))
    assert ((0, 0, 1) in lifting.rows[0].form) == (least < 0)


@pytest.mark.parametrize("least", [1, -1])
def test_only_positive_factors_get_logarithms(least):
    domain = pm.Hypercube({x: (least, 2), y: (1, 2), z: (1, 2)})
    lifting = read(pm.Problem(pm.minimize(1 / (x * y * z) + x + y + z), domain, [x * y + z <= 3]))
    lifting.linear(lifting.objective)
    assert any(term.op == LOG for term in lifting.terms) == (least > 0)


def test_exponents_that_round_alike_get_columns_of_their_own():
    third = sp.Rational(1, 3)
    objective = x**third - x ** (third + sp.Rational(1, 10**50))
    assert len(read(pm.Problem(pm.minimize(objective), pm.box(1, 2))).objective) == 2


def test_the_column_of_an_irrational_weight_holds_it():
    lifting = read(pm.Problem(pm.minimize(sp.pi * x * y + sp.sqrt(2) * x), pm.box(-1, 1)))
    ends = sorted(zip(lifting.lower[2:], lifting.upper[2:], strict=True))
    for (low, high), number in zip(ends, (sp.sqrt(2), sp.pi), strict=True):
        assert sp.Rational(low) < number < sp.Rational(high)


def test_a_quotient_keeps_its_value_when_it_is_divided_out():
    """Only the first two are of the kind. Most have a pole in the box."""
    random, divided = np.random.default_rng(0), 0
    for _ in range(12):
        a, b, c, d = (sp.Rational(int(k), 7) for k in random.integers(1, 30, 4) * random.choice([-1, 1], 4))
        point = [Fraction(int(k), 101) for k in random.integers(1, 300, 2)]
        below = c * x + d
        for quotient in (a * x / below, (a * x + b) / below, x / below**2, y / below, x / (below + y)):
            lifting = read(pm.Problem(pm.minimize(quotient + x * y), pm.box(-3, 3)))
            exact = (quotient + x * y).subs(zip((x, y), point, strict=True))
            assert value_of(lifting, lifting.objective, point) == exact
            divided += sum(len(monomial) == 2 for monomial in lifting.objective) == 1
    assert divided == 24


@pytest.mark.parametrize("variable", [x, i])
def test_a_divided_quotient_keeps_both_sides_of_its_pole(variable):
    """It is 2/3 at 2, and 1/3 at -1, where the row binds. Between them lies the pole, at 1/2."""
    quotient = variable / (2 * variable - 1)
    for sign, least in ((1, Fraction(1, 3)), (-1, Fraction(-2, 3))):
        rows = [(variable + 1) * (variable - 2) >= 0]
        result = prove(pm.Problem(pm.minimize(sign * quotient), pm.box(-5, 5), rows))
        assert result.status == "optimal"
        assert least - 1e-5 <= result.bound <= least
