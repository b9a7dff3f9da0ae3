"""Conditions and jumps in SymPy: against brute force, at the jumps, and in what else takes a problem."""

import itertools
import math
import pickle
from fractions import Fraction

import jump_cases
import pytest
import sympy as sp
from jump_cases import THIRD, briefly, m, n, one_if, problem, solved, step, x, y, z
from sympy import (
    And,
    Eq,
    Heaviside,
    Implies,
    Mod,
    Ne,
    Or,
    Piecewise,
    Rational,
    ceiling,
    floor,
    log,
    sign,
    sqrt,
)

import polymodel as pm
from polymodel import maximize, minimize
from polymodel._presolve.jumps.closure import closure
from polymodel._presolve.jumps.ranges import Ranges


def exactly(expression, result):
    return expression.subs({symbol: Rational(value) for symbol, value in result.point.items()})


@pytest.mark.parametrize("seed", range(16))
def test_random_models_agree_with_brute_force(seed):
    case = jump_cases.case(seed)
    result = case.problem.solve(workers=1)
    assert result.status == ("infeasible" if case.infimum is None else "optimal")
    if case.infimum is not None:
        point = list(map(Fraction, result.point.values()))
        assert result.bound <= case.infimum and result.value == pytest.approx(case.infimum, abs=1e-6)
        assert result.value == pytest.approx(case.value(*point), abs=1e-14)
        assert all(holds(*point) for holds in case.conditions)


@pytest.mark.parametrize("seed", [101, 102, 128, 223])
def test_jumps_between_doubles_leave_the_bound_and_the_value_true(seed):
    case = jump_cases.case(seed, scale=3)
    result = case.problem.solve(workers=1, callback=briefly())
    assert result.bound <= case.infimum <= result.value + 1e-12
    assert result.value == pytest.approx(case.value(*map(Fraction, result.point.values())), abs=1e-14)


@pytest.mark.parametrize("seed", range(4, 10))
def test_all_integer_minimisers_are_listed_once(seed):
    case = jump_cases.case(seed, integer=True)
    found, result = case.problem.solutions(workers=1), case.problem.solve(workers=1)
    assert result.value == case.infimum and result.status in ("optimal", "infeasible")
    assert found.complete and sorted(tuple(item.point.values()) for item in found) == case.minimisers


@pytest.mark.parametrize("sense", [minimize, maximize])
def test_jumps_of_integers_are_closed_on_their_own_side(sense):
    for expression in Mod(2 * n + m, 3) - one_if(m >= n), floor(7 / (n + 4)) * sign(n + m) + ceiling(m / 3):
        values = [int(expression.subs({m: a, n: b})) for a in range(-3, 4) for b in range(-3, 4)]
        result = solved(sense(expression))
        assert (result.status, result.value) == ("optimal", (min if sense is minimize else max)(values))


def test_a_value_at_a_jump_is_the_expression_s_own():
    pieces = Piecewise((1, x < 0), (2, Eq(x, 0)), (log(x), x <= THIRD), (sqrt(x - 1), x >= 1))
    expressions = [pieces, sign(3 * x - 1), Heaviside(x), Heaviside(x, 1), Heaviside(x, THIRD), floor(3 * x)]
    expressions += [ceiling(x / 3), sp.frac(x), Mod(x, 2), Mod(x, -2), Mod(3, x + 5), floor(x / sp.pi)]
    expressions += [one_if(sp.ITE(x > 0, x > 1, x < -1)), one_if(sp.Contains(x, sp.Interval.Lopen(0, 1)))]
    points = [t for c in (-2, 0, 1 / 3, 1, 3) for t in (c, math.nextafter(c, -9), math.nextafter(c, 9))]
    for expression in expressions:
        written = problem(minimize(expression))
        for t in points:
            truth = float(expression.subs(x, Rational(t)).evalf(30))
            assert written.evaluate({x: t}) == pytest.approx(truth, rel=1e-14, abs=0, nan_ok=True), (
                expression,
                t,
            )


@pytest.mark.parametrize(
    ("objective", "constraints", "value"),
    [
        (minimize(x + 5 * one_if(x <= 0)), [], 0),  # only approached
        (minimize(x**2), [Ne(x, 0)], 0),
        (minimize(x**2 + y**2 - sign(x * y)), [], -1),  # from a flat side
        (maximize(sp.frac(x)), [], 1),
        (minimize(x - 10 * one_if(3 * x >= 1)), [], 1 / 3 - 10),  # attained between two doubles
        (minimize((x - THIRD) ** 2 + (y - 2) ** 2 - 5 * one_if(Eq(x + y, 1))), [], 8 / 9 - 5),
        (maximize(step(x + y - 1) - y), [Eq(x**2 + y**2, 1)], 1),  # along an equation
        (maximize(Piecewise((log(x), x > 0), (0, True)) - x), [], 3),  # where a branch has no value
        (minimize(Piecewise((x**y, x >= 1), (x - 2, True))), [x >= 0], -2),
        (minimize(x), [Or(x <= -2, sqrt(x) >= 1)], -3),
        (minimize(x), [Implies(log(x) < 1, x >= 2)], 2),  # a premise without a value is not false
        (minimize(Piecewise((x, x >= 1), (-x, x <= -2))), [], 1),  # no value in between
        (minimize(x + sign(log(x + 1)) ** 2), [], 0),
        (minimize(x + y), [Implies(x + y < THIRD, x >= 4)], 1 / 3),
        (maximize(Mod(10, n + 4)), [], 4),
    ],
    ids=str,
)
def test_an_optimum_at_a_jump_is_proven(objective, constraints, value):
    result = solved(objective, constraints)
    assert result.status == "optimal" and result.value == pytest.approx(value, abs=1e-5)
    assert result.value == pytest.approx(float(exactly(objective.expression, result)), abs=1e-13)
    assert list(result.point) == list(result.problem.variables)
    for constraint in constraints:
        assert isinstance(constraint, Eq) or constraint.has(sqrt(x)) or exactly(constraint, result)


@pytest.mark.parametrize(
    ("objective", "constraints", "value"),
    [
        (maximize(step(x - 3)), [], 0),
        (minimize(floor(x**2)), [x >= 2], 4),
        (maximize(floor(10 * x)), [x <= 0.29999999999999], 2),
        (maximize(step(x + y - 1)), [x + y <= 1], 0),
        (maximize(step(x + y - 1)), [x <= z, z + y <= 1], 0),
        (maximize(step(x - 1)), [(x - 1) ** 2 <= 0], 0),
        (maximize(step(x + y - 2)), [x**2 + y**2 <= 2], 0),
        (maximize(ceiling(x - y)), [abs(x) + abs(y) <= 1], 1),
        (maximize(ceiling(x) - floor(x)), [], 1),
        (maximize(sign(x - y) + sign(y - z) + sign(z - x)), [], 1),
        (minimize(floor(x) + floor(y)), [x + y >= 1], 0),
    ],
    ids=str,
)
def test_a_side_that_is_empty_leaves_no_gap(objective, constraints, value):
    result = solved(objective, constraints)
    assert (result.status, result.value) == ("optimal", value)


@pytest.mark.parametrize(
    ("objective", "constraints", "start"),
    [
        (step(x + y - 2), [x**3 + y**3 <= 2, x >= 0, y >= 0], {x: math.nextafter(1, 2), y: 1}),
        (one_if(Eq(x**2, 2)), [], {x: math.sqrt(2)}),
        (one_if(x > y), [Eq((x - y) ** 20, 0)], {x: 2 + 2.0**-44, y: 2}),
        (one_if(x >= y + Rational(1, 10**15)), [Eq((x - y) ** 8, 0)], {x: 2 + 3 * 2.0**-51, y: 2}),
        (one_if(x >= Rational(3, 10)), [Eq(x, y), y + z**2 <= 0.3], {x: 0.1 + 0.2, y: 0.1 + 0.2, z: 0}),
        (one_if(x >= 2), [x + y**2 - y + Rational(1, 4) <= 2 - 1e-15], {x: 2, y: 0.5 + 1e-8}),
        (one_if(x >= 3), [x * (1 + y**2) <= 3 - Rational(1, 10**16)], {x: 3, y: 0}),
    ],
    ids=str,
)
def test_no_tolerance_buys_a_jump(objective, constraints, start):
    result = solved(maximize(objective), constraints, start=start, callback=briefly())
    assert result.value == result.history[-1].value == 0


def test_a_floor_that_no_double_holds_gives_no_point():
    expression = sp.frac(10**20 * x / 7)
    result = solved(minimize(expression), [], (1, 2), callback=briefly())
    assert result.value is None or (result.violation, result.history[-1].value) == (0, result.value)
    assert solved(minimize(floor(x)), [], (1e18, 2e18)).value == 1e18


def test_a_cut_keeps_a_point_that_no_double_reaches():
    result = solved(minimize(one_if(Ne(3 * x, 1))), callback=briefly())
    assert (result.status, result.value) == ("feasible", 1) and result.bound <= 0
    assert result.details["at_jump"][x] == pytest.approx(1 / 3) and "at_jump" in repr(result)


def test_an_equation_among_alternatives_is_met_as_any_other():
    result = solved(minimize(x), [Or(x <= -5, Eq(x**2, 2))])
    assert result.status == "optimal" and result.value == pytest.approx(-math.sqrt(2))
    assert 0 < result.violation < 1e-14


def test_open_variables_need_no_bounds():
    loads = sp.symbols("load:5")
    stocks = list(itertools.accumulate(a - b for a, b in zip(loads, (100, 500, 800, 10, 30), strict=True)))
    rows = [row for stock in stocks for row in (stock >= 100, stock <= 1000)]
    result = solved(minimize(sum(one_if(load > 0) for load in loads)), rows, (0, None))
    assert (result.status, result.value) == ("optimal", 2)
    result = solved(
        minimize(x + y), [Or((x - 4) ** 2 + y**2 <= 1, And(x**2 + (y - 3) ** 2 <= 4, x >= 1))], None
    )
    assert result.status == "optimal" and result.value == pytest.approx(4 - math.sqrt(3))


def test_a_curve_must_lie_on_the_right_side():
    result = solved(minimize(floor(x)), [], None)
    assert result.status == "unbounded" and list(result.details["curve"]) == [x]
    rows = [y * z <= 0, z >= 1, x >= 0]  # the closure's side y >= 0 holds a ray, and y > 0 no point
    result = solved(minimize(-x * step(y + y**3)), rows, None, callback=briefly())
    assert result.status != "unbounded"
    assert solved(minimize(0), [Ne(x, y), x <= z, z <= y, y <= x]).status == "infeasible"


def test_exact_ranges_and_denominators_hold():
    whole = [
        m * n / 3,
        7 / (n + 5),
        1 / (m + 5) + 1 / (n + 5),
        (n + 5) ** -2,
        abs(m - n / 2) ** 3,
        sp.Max(m, THIRD) * floor(n / 2),
        n**2,
    ]
    grid = list(itertools.product(range(-3, 4), repeat=2))
    for expression in whole:
        model = problem(minimize(expression + 0 * m), [m + n <= 2, m + n >= -3])._model
        ranges = Ranges(model, [root := int(model.graph.tape.roots[0])])
        values = [expression.subs({m: a, n: b}) for a, b in grid if -3 <= a + b <= 2]
        assert ranges(root)[0] <= min(values) and max(values) <= ranges(root)[1]
        assert max(value.q for value in values) <= ranges.denominator(root) < math.inf


def test_a_line_in_pieces_takes_one_binary_for_each_break():
    pieces = Piecewise(*((k * k, x < k) for k in range(-2, 3)), (-1, True)) + sign(2 * x)
    lifted = closure(problem(minimize(pieces))._model)
    assert len(lifted.symbols) == 1 + 6 and pm.Problem._from_model(lifted).compile().degree == 1


def test_pickles_exports_and_files_keep_the_jumps(tmp_path):
    objective = Piecewise((sqrt(x), x > 0), (floor(2 * x), x >= -2)) + sign(y)
    original = problem(minimize(objective), [Or(x >= 1, Eq(y, 1))])
    original.write(tmp_path / "model.nl")
    read = pm.read(tmp_path / "model.nl")
    rebuilt = pm.Problem(read.objective, read.domain, read.constraints)
    for copy in pickle.loads(pickle.dumps(original)), read, rebuilt:
        assert copy.solve(workers=1).value == pytest.approx(-3)
        for point in itertools.product((-2.5, -2, -0.5, 0, 1e-9), (0, 1)):
            expected = original.evaluate(dict(zip((x, y), point, strict=True)))
            found = copy.evaluate(dict(zip(copy.variables, point, strict=True)))
            assert found == pytest.approx(expected, nan_ok=True)
    with pytest.raises(pm.ModelError, match="only polynomials"):
        original.write(tmp_path / "model.lp")


def test_a_conflict_names_the_condition_and_does_not_move_it():
    found = problem(minimize(0), [y <= 1, Or(x <= -2, x > 2), x**2 <= 4, x >= -1], None).conflict(workers=1)
    assert found.irreducible and list(found.constraints) == [1, 2, 3] and 1 not in found.changes


def test_the_best_assignments_are_told_apart_by_the_user_s_integers():
    found = problem(minimize((x - n) ** 2 + floor(x) + 2 * n**2), [n >= -1, n <= 1]).solutions(9, workers=1)
    assert found.complete and [item[n] for item in found] == [0, -1, 1]


@pytest.mark.parametrize(
    ("inequality", "constraints", "holds"),
    [
        (floor(x) > x - 1, [], True),
        (floor(x) + floor(y) <= floor(x + y), [], True),
        (x**2 >= 1, [Or(x >= 1, x <= -1)], True),
        (Heaviside(x) > Rational(1, 2), [x > 0], True),
        (floor(x) < x, [], False),
        (floor(x) + floor(y) >= floor(x + y), [], False),
        (x * sign(x) > 0, [], False),
        (sp.frac(x) < Rational(99, 100), [], False),
    ],
    ids=str,
)
def test_inequalities_with_jumps_are_decided(inequality, constraints, holds):
    verdict = pm.prove(inequality, None, constraints, workers=1)
    assert verdict.holds is holds and verdict.certificate.verify()
    if not holds:
        assert verdict.counterexample.keys() == inequality.free_symbols
        assert not inequality.subs(verdict.counterexample)


@pytest.mark.parametrize("seed", [1, 2, 4, 6])
def test_a_certificate_agrees_with_brute_force(seed):
    case = jump_cases.case(seed)
    result = case.problem.solve(certificate=True, workers=1)
    assert result.certificate.verify(case.problem)
    if case.infimum is None:
        assert result.status == "infeasible"
    else:
        assert result.status == "optimal" and case.infimum - 1e-4 <= result.bound <= case.infimum


@pytest.mark.parametrize(
    "ask",
    [
        lambda: pm.roots([floor(x) - x / 2]),
        lambda: problem(minimize(x**2 + sign(x))).solutions(),
        lambda: problem(minimize(x**2 + sign(x))).solve("ipopt"),
        lambda: problem(minimize(x), [pm.for_all(pm.Hypercube({y: (0, 1)}), floor(y) <= x)]),
        lambda: problem(minimize(floor(x)), [pm.for_all(pm.Hypercube({y: (0, 1)}), y <= x)]),
    ],
)
def test_what_cannot_take_jumps_says_so(ask):
    with pytest.raises(pm.UnsupportedError, match=r"conditions (or|and) jumps"):
        ask()


def test_the_printed_point_is_on_the_right_side_of_its_jump():
    result = pm.Problem(maximize(sp.frac(x)), pm.box(1000, 1001)).solve()
    printed = float(str(result).partition("x = ")[2].split()[0])
    assert printed % 1 == result.value > 0.999
