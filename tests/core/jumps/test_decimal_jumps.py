"""Where jumps lie at decimals, floats mean the short fractions that they round."""

import itertools
import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from jump_cases import THIRD, briefly, n, one_if, problem, solved, step, x, y, z
from sympy import (
    Eq,
    Mod,
    Or,
    Piecewise,
    Rational,
    ceiling,
    floor,
    log,
)

import polymodel as pm
from polymodel import maximize, minimize
from polymodel._numerics.short import short


@pytest.mark.parametrize(
    ("objective", "constraints", "value"),
    [
        (maximize(n), [Or(Eq(0.1 * n, 0.3), n <= 0)], 3),
        (minimize(n), [Or(0.1 * n >= 0.1, n <= -9)], 1),  # the constant is read as the coefficient is
        (maximize(n), [Or(abs(n / 10) <= 0.3, n <= -9)], 3),
        (maximize(step(0.3 * x + 0.7 * y - 1)), [0.3 * x + 0.7 * y <= 1], 0),  # and so is a row
        (maximize(Mod(n, 0.1)), [], 0),
        (maximize(one_if(x >= 0.3) + floor(0.3 * y)), [x <= 0.3], 1),  # a plain threshold stays a double
        (maximize(floor((THIRD - Rational(1, 10**17)) * n)), [], 0),  # this was never rounded
    ],
    ids=str,
)
def test_a_decimal_coefficient_beneath_a_jump_is_its_fraction(objective, constraints, value):
    result = solved(objective, constraints)
    assert (result.status, result.value) == ("optimal", value) and result.violation < 1e-30


@pytest.mark.parametrize("in_a_row", [False, True])
@pytest.mark.parametrize(("size", "amount"), [("0.3", "0.3"), ("0.3", "0.6"), ("0.1", "1.1"), ("0.7", "2.1")])
def test_packs_of_a_decimal_size_are_counted_in_decimals(size, amount, in_a_row):
    packs, size, amount = Fraction(amount) / Fraction(size), float(size), float(amount)
    for rounded, sense in itertools.product((floor, ceiling), (minimize, maximize)):
        ends, row = ((amount, 9), x >= amount) if sense is minimize else ((0, amount), x <= amount)
        domain, rows = (pm.box(0, 9), [row]) if in_a_row else (pm.box(*ends), [])
        problem = pm.Problem(sense(count := rounded(x / size)), domain, rows)
        result = problem.solve(workers=1)
        assert result.status == "optimal" and result.value == packs == result[count]
        assert problem.evaluate({x: amount}) == packs


HAIR = Rational(1, 2**100)


@pytest.mark.parametrize(
    ("end", "tenths"), [(1 - HAIR, 9), (Rational(3, 10) - HAIR, 2), (sp.sqrt(Rational(9, 100) - HAIR), 2)]
)
def test_an_exact_bound_beside_a_decimal_is_kept(end, tenths):
    result = pm.Problem(maximize(floor(10 * x) + y / 2), pm.box(0, end)).solve(workers=1)
    assert result.status == "optimal" and math.floor(result.value) == tenths
    assert Rational(repr(result[y])) <= end


def test_a_bound_just_short_of_a_jump_keeps_the_point_from_it():
    for end, tenths in (Rational(math.nextafter(1, 0)), 9), (0.3, 3), (1.1 * 100, 1100):
        result = pm.Problem(maximize(floor(10 * x) + x), pm.box(0, end)).solve(workers=1)
        assert result.status == "optimal" and math.floor(result.value - end + 0.5) == tenths
        assert result[x] <= end


@pytest.mark.parametrize(
    ("ends", "objective", "in_decimals"),
    [
        ((0, math.nextafter(1, 0)), floor(10 * x), 10),
        ((0, math.nextafter(0.3, 0)), floor(10 * x), 3),
        ((1.1 * 100, 200), -ceiling(x / 10), -11),
        ((3 * 0.7, 3 * 0.7), floor(10 * x), 21),
        ((math.nextafter(3 * 0.7, 0), 3 * 0.7), floor(10 * x), 21),
        ((0, 3 * 0.7), floor(10 * x) + 100 * one_if(x + y >= 2 * (3 * 0.7)), 121),
    ],
    ids=str,
)
def test_a_bound_with_two_readings_holds_the_point_in_one_and_the_proof_in_the_other(
    ends, objective, in_decimals
):
    made = pickle.loads(pickle.dumps(problem(maximize(objective), reach=ends)))
    result = made.solve(workers=1, callback=briefly())
    assert result.status == "feasible" and result.bound >= in_decimals
    assert ends[0] <= result[x] <= ends[1] and result.value == int(objective.subs(result.point))


@pytest.mark.parametrize("end", [0.7 + 0.2 + 0.1, 3 * 0.7, 0.1 * 3 * 10])
def test_a_computed_bound_away_from_the_jumps_is_met_exactly(end):
    result = solved(maximize(x + floor(x / 0.8)), reach=(0, end))
    assert result.status == "optimal" and end - 1e-15 <= result[x] <= end


def test_no_witness_lies_outside_the_written_box():
    box = pm.box(0, end := math.nextafter(1, 0))
    assert pm.prove(floor(10 * x) <= 9, box, workers=1, time_limit=0.5).holds is None
    assert 0.9 <= pm.prove(floor(10 * x) <= 8, box, workers=1).counterexample[x] <= end
    assert pm.Problem(minimize(0), box, [floor(10 * x) >= 10]).conflict(workers=1).status == "unknown"


def test_a_copy_has_the_written_box(tmp_path):
    own = problem(maximize(x - floor(10 * y)), reach=(0, end := 3 * 0.7))
    own.write(path := tmp_path / "copy.nl")
    assert max(pm.read(path).solve(workers=1).point.values()) == end == own.to_pyomo().x.ub


def test_an_integer_s_bound_has_one_reading():
    result = solved(maximize(floor(n / 3) + n), reach=(0, 0.3 / 0.1))
    assert (result.status, result.value) == ("optimal", 2)


def test_a_weight_that_rounds_to_one_is_one():
    i = sp.Symbol("i")
    count = sp.Sum(ceiling(0.1 * i * x), (i, 10, 10)) + floor(y / 0.3)
    assert problem(minimize(count)).evaluate({x: 2, y: 0.6}) == 4


@pytest.mark.parametrize(("rate", "limit", "needed"), [(0.1, 0.3, 0.03), (0.2, 0.6, 0.12), (1 / 3, 0.3, 0.1)])
def test_a_condition_s_decimal_coefficient_and_a_limit_are_read_alike(rate, limit, needed):
    bonus = maximize(Piecewise((100, rate * x >= needed), (0, True)))
    for made in pm.Problem(bonus, pm.box(0, limit)), pm.Problem(bonus, pm.box(0, 1), [x <= limit]):
        result = made.solve(workers=1)
        assert result.status == "optimal" and result.value == 100


def test_only_what_is_made_of_doubles_is_shortened():
    written = Fraction(1, 3) + Fraction(1, 10**20)
    assert short(written) == written and short(Fraction(1 / 3)) == Fraction(1, 3)


def test_a_decimal_point_has_the_values_of_its_fraction():
    result = pm.Problem(maximize(1 / (floor(10 * x) - 2)), pm.box(0.3, 0.3)).solve(workers=1)
    assert result.value == 1 and result[sp.sqrt(x - 0.3)] == 0
    bonus = Piecewise((5, x + y >= 0.8), (0, True))
    domain = pm.Hypercube({x: (0, 0.1), y: (0, 0.7)})
    result = pm.Problem(maximize(floor(10 * x) + bonus), domain).solve(workers=1)
    assert result.value == 6 and result[bonus] == 5


@pytest.mark.parametrize("tenths", [1, 3, 7, 9])
def test_a_constant_is_read_as_a_decimal_only_once(tenths):
    hit = one_if(Eq(0.1 * n, tenths / 10))
    result = solved(maximize(hit + floor(10 * y)), [], (0, 9))
    assert (result.status, result.value, result[n], result[hit]) == ("optimal", 91, tenths, 1)


def test_a_listed_solution_is_read_as_a_result_is():
    bonus = 5 * one_if(x + y >= 0.8)
    domain = pm.Hypercube({n: (0, 1), x: (0, 0.1), y: (0, 0.7), z: (1000, 1001)})
    (found,) = pm.Problem(maximize(n + floor(10 * x) + bonus), domain).solutions(1, workers=1)
    assert found.value == 7 and found[bonus] == pickle.loads(pickle.dumps(found))[bonus] == 5
    (found,) = pm.Problem(maximize(n + sp.frac(z) - 1), domain).solutions(1, workers=1, gap=1e-9)
    assert float(repr(found).partition("z = ")[2].rstrip(">")) == found[z] < 1001


def test_solutions_are_ranked_by_their_decimal_values():
    domain = pm.Hypercube({n: (0, 2), x: (0.3, 0.3)})
    found = pm.Problem(maximize(1e9 + n * (floor(10 * x) - 2.5)), domain).solutions(3, workers=1)
    assert [(item[n], item.value - 1e9) for item in found] == [(2, 1), (1, 0.5), (0, 0)]


def test_a_row_without_a_value_at_a_decimal_leaves_the_objective_its_own():
    assert problem(minimize(floor(10 * x)), [log(x - 0.1) <= 1]).evaluate({x: 0.1}) == 1


@pytest.mark.parametrize("bits", [52, 70])
def test_a_fraction_that_looks_rounded_is_kept(bits):
    near, w, i = 2 - Rational(1, 2**bits), pm.Variable(1, "w"), sp.Symbol("i")
    for count in (
        floor(near * x),
        (2 * w // (4 - near))[0] + 1,
        2 - one_if(2 * x > near),
        np.floor(w * near)[0],
        np.floor(w / (1 / near))[0],
        sp.Sum(floor(i * near * x + 0.25 * y), (i, 2, 2)) - 2,
    ):
        with_decimals = problem(minimize(count + floor(z / 0.3)), reach=None)
        point = {symbol: {y: 0, z: 0.6}.get(symbol, 1) for symbol in with_decimals.variables}
        assert with_decimals.evaluate(point) == 1 + 2
    for reach, rows in ((0, near), []), ((0, 3), [x <= near]):
        result = solved(maximize(floor(10 * x)), rows, reach)
        assert (result.status, result.value) == ("optimal", 19)


def test_floats_are_decimals_after_exact_arithmetic_too():
    w, i = pm.Variable(1, "w"), sp.Symbol("i")
    for count in (
        sp.Sum(floor(0.3 * i * x), (i, 3, 3)),
        floor(sp.Determinant(sp.Matrix([[0.3 * x, 0], [0, 3]]))),
        np.floor(w / 0.1)[0] - 91,
        np.floor(w * w / (0.1 * x))[0] - 91,
        np.floor((w / (0.1 + 0.1j)).real)[0] - 41,
    ):
        made = problem(minimize(count), reach=None)
        assert made.evaluate(dict.fromkeys(made.variables, 10)) == 9
    again = pm.Hypercube(pm.Hypercube({x: (0, 0.3)}).bounds)
    assert pm.Problem(maximize(floor(10 * x)), again).solve(workers=1).value == 3
