"""No point owes its value, or its feasibility, to a violation, whatever the units."""

import math
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from core_tools import offering, scripted
from scipy import sparse

import polymodel as pm
from polymodel import Hypercube, Problem, box, maximize, minimize
from polymodel._solve.candidate import Checker
from polymodel._solve.gap import PermittedGap

t, w, x, y, z = sp.symbols("t w x y z")
b, c, n = sp.symbols("b c n", integer=True)
UNIT = box(0, 1)


def judged(problem, point):
    """The result when a backend offers only this point."""

    def solve(compiled, run):
        run.offer([point[symbol] for symbol in compiled.symbols])

    return problem.solve(scripted(solve, functions=True))


@pytest.mark.parametrize("small", [1e-7, 1e-12, 1e-17, 1e-40, 1e-200])
@pytest.mark.parametrize(
    "rows",
    [
        [x <= 1 - b],
        [x <= 0.7 - 0.7 * b],
        [x / 3 + b / 3 <= sp.Rational(1, 3)],
        [x + y <= 1, sp.Eq(y, b)],
        [x <= z, z + y <= 1, y >= b],
        [sp.Eq(x + y, 1), y >= b, sp.Eq(0.1 * w + 0.2 * y, 0.3 * b)],
    ],
)
def test_a_logarithm_has_no_value_behind_a_row_that_is_off(rows, small):
    problem = Problem(maximize(sp.log(x) + 1000 * b), box(0, 2), [*rows, b <= 1])
    assert judged(problem, {b: 1, w: 1.0, x: small, y: 1.0, z: small}).details.get("stage") != "search"


@pytest.mark.parametrize("place", ["objective", "row"])
def test_a_difference_in_the_last_place_has_no_logarithm(place):
    rows = [x - z <= b, z <= y] + [sp.log(x - y) >= -100] * (place == "row")
    problem = Problem(minimize(1000 * b - sp.log(x - y) * int(place == "objective")), UNIT, rows)
    assert judged(problem, {b: 0, x: math.nextafter(0.75, 1), y: 0.75, z: 0.75}).point is None


def test_a_root_gains_nothing_behind_a_row_that_is_off():
    problem = Problem(maximize(1e6 * sp.sqrt(x) + b), UNIT, [x + y <= 1, y >= b])
    assert judged(problem, {b: 1, x: 1e-16, y: 1.0}).value == 1


@pytest.mark.parametrize("power", [2, 4, 8])
@pytest.mark.parametrize("distance", [1e-2, 1e-4, 1e-5, 2e-6])
def test_terms_that_cancel_buy_nothing(power, distance):
    problem = Problem(maximize(y - x), box(-1, 1), [sp.Eq(sp.expand((x - y) ** power), 0)])
    result = judged(problem, {x: 0.6, y: 0.6 + distance})
    assert abs(result.value) < 1e-7 if result.point else distance**power > 1e-6


@pytest.mark.parametrize("power", [2, 4])
def test_rows_that_only_touch_buy_nothing(power):
    problem = Problem(maximize(y), box(-2, 2), [x + y**power <= 1 + z, x >= 1 + z])
    assert abs(judged(problem, {x: 1.0, y: 1e-17 ** (1 / power), z: 0.0}).value or 0) < 1e-7


@pytest.mark.parametrize(
    ("rows", "domain", "point"),
    [
        ([x * y >= 1e-10], UNIT, {x: 0.0, y: 0.0}),
        ([sp.exp(-x * y) <= b], box(0, 100), {b: 0, x: 100.0, y: 100.0}),
        ([sp.exp(-10 * x) <= y, y <= b], box(0, 100), {b: 0, x: 100.0, y: 0.0}),
        ([x + y <= 10**13, sp.Eq(x, 10**13 * b), y >= b], box(0, 10**14), {b: 1, x: 1e13, y: 1.0}),
        ([sp.expand((x - y) ** 2) + 1e-10 <= 0], UNIT, {x: 0.5, y: 0.5}),
        ([n <= 1234567890123.5 * (1 - b)], box(0, 5), {b: 1, n: 1}),
        ([x + b + c <= 10**13 + 1], Hypercube({x: (10**13, 10**14)}, (0, 1)), {b: 1, c: 1, x: 1e13}),
    ],
)
def test_a_near_miss_is_no_point(rows, domain, point):
    problem = Problem(minimize(sum(point)), domain, rows)
    assert judged(problem, point).details.get("stage") != "search"


@pytest.mark.parametrize("exponent", [100, 800])
def test_a_tiny_solution_is_met_as_closely_as_doubles_allow(exponent):
    rows = [sp.Eq(y, sp.exp(-exponent * x)), sp.Eq(x**2 + z**2, 1.3)]
    result = judged(Problem(minimize(z), box(0, 2), rows), {x: 1.0, y: 1e-9, z: 0.3**0.5})
    assert result[y] == pytest.approx(math.exp(-exponent), rel=1e-9, abs=1e-290)


@pytest.mark.parametrize("backend", ["auto", "branch"])
@pytest.mark.parametrize(
    ("objective", "domain", "rows", "optimum"),
    [
        (maximize(sp.log(x) - 100 * b), UNIT, [x <= b], -100),
        (maximize(sp.log(x) + 100 * b), UNIT, [x <= 0.7 - 0.7 * b], math.log(0.7)),
        (minimize(b), UNIT, [x / (x + y) >= 0.5, x <= b], 1),
        (maximize(sp.log(x) + sp.log(y)), UNIT, [x <= b, y <= c, b + c <= 1], None),
        (maximize(sp.log(x) + sp.log(y)), UNIT, [x <= 0.7 * b, y <= 0.7 - 0.7 * b], None),
        (minimize(x + 100 * b), Hypercube({x: (0, 50)}, (0, 1)), [sp.exp(-x) <= b], 100),
        (maximize(100 * sp.sqrt(x) - 400 * b), Hypercube({x: (0, 10)}, (0, 1)), [x <= 10 * b], 0),
        (maximize(100 * sp.sqrt(x) + 400 * b), Hypercube({x: (0, 10)}, (0, 1)), [x <= 9.9 - 9.9 * b], 400),
        (maximize(-sp.log(x, 10)), box(1e-14, 1), [sp.Eq(x * y, 1e-14), sp.Eq(x, y)], 7),
        (minimize(1e5 * (x + y)), UNIT, [x * y >= 1e-10], 2),
        (minimize(x + y + z), UNIT, [x * y * z >= 1e-9], 0.003),
        (minimize(x), box(0, 100), [sp.exp(-x) + y <= 0], None),
        (minimize(x + y), box(0, 100), [sp.exp(-x - 2 * y) <= 1e-12], 6 * math.log(10)),
        (minimize(t), Hypercube({x: (3, 5)}), [x + sp.sqrt(1 - x / 3) <= t], 3),
        (
            minimize(x + 2 * y),
            box(0, None),
            [sp.Eq(1.07 * x + 1.13 * y, 1e11), sp.Eq(x, 0.37 * y)],
            2.37e11 / 1.5259,
        ),
        (maximize(b + c), UNIT, [0.1 * b + 0.2 * c <= 0.3], 2),
    ],
)
def test_models_that_a_tolerance_would_change(backend, objective, domain, rows, optimum):
    result = Problem(objective, domain, rows).solve(backend, workers=1)
    assert result.status == ("infeasible" if optimum is None else "optimal")
    assert result.value == (None if optimum is None else pytest.approx(optimum, rel=2e-6, abs=1e-6))


@pytest.mark.parametrize("backend", ["auto", "anneal"])
def test_the_hole_around_an_isolated_point_stays_empty(backend):
    rows = [row for g in (x * (y - 1), y * (y - 1)) for row in (g >= 0, g <= 0)]
    problem = Problem(
        minimize(t), Hypercube({t: (0, 9)}, (-2, 2)), [*rows, x**2 + y**2 >= 1e-10, x**2 + y**2 <= t]
    )
    result = problem.solve(backend, workers=1, callback=lambda progress: (progress.value or 9) < 1.001)
    assert result.value is None or Fraction(result.value) > 1 - 1e-6


def test_a_defined_variable_on_its_bound_absorbs_nothing():
    domain = Hypercube({t: (None, 1)}, (0, 1))
    problem = Problem(minimize(t / 1000 - sp.log(x)), domain, [sp.Eq(t, x + y), y >= b])
    assert judged(problem, {b: 1, x: 1e-17, y: 1.0}).details.get("stage") != "search"


def test_a_point_rounded_out_of_its_range_discredits_no_bound():
    third = sp.Rational(1, 3)
    problem = Problem(minimize(3 * x + y), Hypercube({x: (third, third)}, (0, 1)))
    result = problem.solve(offering([0.0], bound=1.5))
    assert "rejected_bound" not in result.details and result.bound == 1.5


@pytest.mark.parametrize(
    ("row", "slack"),
    [(x + y <= 0.3 + b, 0.3), (x + y <= 0.3 * b, 0), (x + y <= 0.7 - 0.7 * b, 0), (x + y + b <= 2, 0)],
)
def test_slack_is_sized_where_the_terms_are_least(row, slack):
    draft = Problem(maximize(x * y + b), UNIT, [row])._presolve().draft
    assert draft.slack.tolist() == [pytest.approx(1e-12 * slack, rel=1e-3, abs=0)]


@pytest.mark.parametrize("far", [1e6, 5e12, 2.0**50, 2.0**53, 1e20])
@pytest.mark.parametrize(("u", "v"), [(1, 1), (2, 1), (0, 0), (0.5, 0.5), (2, -2)])
def test_terms_that_cancel_far_out_excuse_no_violation(far, u, v):
    # u v >= 1 implies (u + v)**2 >= 4.
    rows = [sp.expand((x - y) * (x + z)) >= 1, sp.expand((2 * x - y + z) ** 2) <= 1]

    def solve(_, run):
        run.offer([far, far - u, v - far])

    assert Problem(minimize(x), None, rows).solve(scripted(solve, open_domains=True)).point is None


@pytest.mark.parametrize("far", [1e9, 2.0**53, 5e23])
@pytest.mark.parametrize("places", [0, 1, 3])
def test_a_row_s_minimum_far_out_is_no_double_root(far, places):
    def solve(_, run):
        run.offer([far + places * math.ulp(far), far, far])

    problem = Problem(maximize(x), None, [sp.expand((x - y) ** 2 + (y - z) ** 2 + 1) <= 0])
    assert problem.solve(scripted(solve, open_domains=True)).point is None


def test_a_singular_row_counts_beside_a_regular_one():
    problem = Problem(maximize(2**40 * (x - y)), box(0, 2), [sp.expand((x - y) ** 2) <= 0, y + t <= 1])
    result = judged(problem, {t: 0.0, x: 1 + 2**-40, y: 1.0})
    assert result.point is not None and result.value < 1e-3


@pytest.mark.parametrize("far", [1.0, 2.0**20, 2.0**30, 2.0**36])
@pytest.mark.parametrize("side", [10**8, 10**12, 10**20])
@pytest.mark.parametrize("places", [0, 1, 3])
def test_a_small_side_is_not_lost_at_a_double_root(far, side, places):
    def solve(_, run):
        run.offer([far + places * math.ulp(far), far])

    problem = Problem(maximize(x), None, [sp.expand((x - y) ** 2) + sp.Rational(1, side) <= 0])
    assert problem.solve(scripted(solve, open_domains=True)).point is None


@pytest.mark.parametrize("far", [2.0**14, 1e6, 2.0**30])
@pytest.mark.parametrize("off", [0, 3e-5, 2e-4])
@pytest.mark.parametrize("hidden", ["in the constant", "in a variable", None])
def test_a_hidden_side_is_not_lost_at_a_double_root(far, off, hidden):
    def solve(_, run):
        run.offer([far + 1 + off, far, 1e-8][: 2 + (hidden == "in a variable")])

    side, s = sp.Rational(1, 2**27), sp.Symbol("z")
    row = sp.expand((x - y - 1) ** 2) + {"in the constant": side, "in a variable": s, None: 0}[hidden] <= 0
    domain = Hypercube({s: (side, 1)} if hidden == "in a variable" else {})
    result = Problem(maximize(x), domain, [row]).solve(scripted(solve, open_domains=True))
    assert (result.point is None) == bool(hidden)


def test_a_step_that_shrinks_a_flat_row_s_violation_shows_no_root():
    offsets = np.random.default_rng(0).normal(0, 3e-4, (40, 2))

    def solve(_, run):
        for first, second in offsets:
            run.offer([1e6 + 1 + first, 1e6, 1e6 + second])

    row = sp.expand((x - y - 1) ** 2 + (y - z) ** 2) + sp.Rational(1, 2**27) <= 0
    assert Problem(maximize(x), None, [row]).solve(scripted(solve, open_domains=True)).point is None


def test_a_point_at_the_apex_of_many_cones_is_accepted():
    """An interior-point method ends 1e-12 from the apex, where a last place of x is a large change."""
    random, x, t = np.random.default_rng(0), pm.Variable((300, 2), "x"), pm.Variable(300, "t")
    matrix = sparse.diags_array(random.normal(size=(4, 600)), offsets=[0, 1, 3, 7], shape=(600, 607)).tocsr()
    matrix, near = matrix[::2, :600], 1 + 1e-12 * random.normal(size=(300, 2))
    near[::2] += random.normal(size=(150, 2))
    rows = [matrix @ x.ravel() == matrix @ near.ravel() + 1e-14, np.linalg.norm(x - 1, axis=1) <= t]
    presolved = pm.Problem(pm.minimize(pm.sum(t)), constraints=rows)._presolve()
    found = Checker(presolved, PermittedGap(presolved.compiled, 1e-6)).check(near.ravel(), "start")
    assert found.value == pytest.approx(np.linalg.norm(near - 1, axis=1).sum(), rel=1e-7)


@pytest.mark.parametrize("bits", [34, 35, 37])
def test_a_point_beside_an_apex_owes_its_value_to_no_missed_equation(bits):
    """The line passes the apex at a distance that the point undercuts by a twentieth."""
    offset = 2.0**-bits
    rows = [sp.sqrt((x - 3) ** 2 + (y - 4) ** 2) <= t, sp.Eq(x + y, 7 + offset)]
    problem = Problem(minimize(sp.log(t)), Hypercube({x: (-9, 9), y: (-9, 9), t: (0, 5)}), rows)
    result = judged(problem, {x: 3 + 0.475 * offset, y: 4 + 0.475 * offset, t: 0.95 * offset / 2**0.5})
    assert result.value >= math.log(offset / 2**0.5) - 1e-5
    assert result.point is not None


DISTANCES = {  # each with its least value on the line x + y = 7 + offset
    "norm": (sp.sqrt((x - 3) ** 2 + (y - 4) ** 2), lambda offset: offset / 2**0.5),
    "kinks": (abs(x - 3) + abs(y - 4), lambda offset: offset),
    "squares": ((x - 3) ** 2 + (y - 4) ** 2, lambda offset: offset**2 / 2),
}


@pytest.mark.parametrize("relation", [sp.Le, sp.Eq])
@pytest.mark.parametrize(("bits", "share"), [(35, 0.95), (44, 0.95), (50, 0)])
@pytest.mark.parametrize("name", DISTANCES)
def test_the_last_places_of_an_equation_buy_no_value_at_an_apex(name, bits, share, relation):
    (distance, least), offset = DISTANCES[name], 2.0**-bits
    rows = [relation(distance, w), sp.Eq(w, t), sp.Eq(x + y, 7 + offset)]
    ranges = {x: (-9, 9), y: (-9, 9), t: (1e-40, 5), w: (1e-40, 5)}
    point = {x: 3 + share * offset / 2, y: 4 + share * offset / 2}
    point[t] = point[w] = max(float(distance.xreplace({s: sp.Rational(v) for s, v in point.items()})), 1e-40)
    result = judged(Problem(minimize(sp.log(t)), Hypercube(ranges), rows), point)
    excess = math.inf if result.value is None else result.value - math.log(least(offset))
    assert excess >= -1e-6
    assert excess < 0.1 or (name, bits, relation) != ("norm", 44, sp.Le)  # the others may be refused


def test_a_step_along_an_equation_gains_nothing_from_a_kink_s_slope():
    """At x = 3 the slopes say that x may take over from y for free."""
    offset = 2.0**-39
    rows = [abs(x - 3) + abs(y - 4) <= t, sp.Eq(x + y, 7 + offset)]
    problem = Problem(minimize(sp.log(t)), Hypercube({x: (-9, 9), y: (-9, 9), t: (1e-40, 5)}), rows)
    result = judged(problem, {x: 3, y: 4 + offset, t: offset * (1 - 1e-5)})
    assert result.value == pytest.approx(math.log(offset), abs=2e-6)
