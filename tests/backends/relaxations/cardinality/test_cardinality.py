import itertools
import math
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
import sympy as sp
from constrained_cases import finished
from program_cases import exact_roots, grown

import polymodel as pm
from polymodel_backends._quadratic.program import read_program
from polymodel_backends.relaxations.cardinality import prover
from polymodel_backends.relaxations.cardinality.bound import OFF, ON, OPEN, Duals, Ranges, safe_bound
from polymodel_backends.relaxations.cardinality.prover import PerspectiveRelaxation
from polymodel_backends.relaxations.cardinality.splitting import Split, split_objective
from polymodel_backends.relaxations.cardinality.switches import _link, find_switches

LINKS = {
    "big M": lambda x, z: ([x <= 20 * z, x >= -20 * z], pm.sum(z)),
    "size": lambda x, z: ([np.abs(x) <= 20 * z], pm.sum(z)),
    "product": lambda x, z: ([x * (1 - z) == 0], pm.sum(z)),
    "off at one": lambda x, z: ([x <= 20.1 * (1 - z), -x <= 20.1 * (1 - z)], pm.sum(1 - z)),
    "complementary": lambda x, z: ([x * z == 0], pm.sum(1 - z)),
}


def regression(n, most, link, price=0.0, samples=30, seed=0):
    """The problem, and its optimum by least squares on each subset."""
    rng, x, z = np.random.default_rng(seed), pm.Variable(n, "x"), pm.Variable(n, "z", integer=True)
    A = rng.normal(size=(samples, n)) + rng.normal(size=(samples, 1))
    b = A @ rng.normal(size=n) + rng.normal(size=samples)
    rows, count = LINKS[link](x, z)
    objective = pm.sum_squares(A @ x - b) + price * count
    subsets = (list(s) for k in range(1, most + 1) for s in itertools.combinations(range(n), k))
    least = min(np.linalg.lstsq(A[:, s], b)[1][0] + price * len(s) for s in subsets)
    return pm.Problem(pm.minimize(objective), pm.Hypercube({z: (0, 1)}), [*rows, count <= most]), least


def read(problem, slack=None):
    compiled = problem.compile()
    program, slack = read_program(compiled, kinks=True), compiled.slack + (slack or 0.0)
    switches = find_switches(compiled, program, slack)
    return compiled, switches, switches and finished(split_objective(compiled, program, switches, slack))


def tree_bound(problem, cutoff=math.inf):
    _, switches, split = read(problem)
    relaxation = PerspectiveRelaxation(split, switches)
    return grown(relaxation, relaxation.root(-math.inf), cutoff).bound


@pytest.mark.parametrize("price", [0.0, 12.0])
@pytest.mark.parametrize("link", LINKS)
def test_the_cardinality_tree_keeps_the_best_subset_without_any_point(link, price):
    problem, least = regression(8, 4, link, price, seed=len(link))
    for cutoff in math.inf, 1.02 * least:
        assert least * (1 - 1e-6) <= tree_bound(problem, cutoff) <= least * (1 + 1e-12)


def test_more_regressors_than_samples_need_only_their_bounds():
    problem, least = regression(8, 2, "big M", samples=5)
    assert least - 1e-5 <= tree_bound(problem) <= least + 1e-12


@pytest.mark.parametrize("link", ["size", "product"])
def test_auto_proves_the_best_subset(link):
    problem, least = regression(14, 4, link)
    result = problem.solve(without=("semidefinite", "branch and cut"))
    assert (result.status, result.details["bound_from"]) == ("optimal", "cardinality")
    assert result.value == pytest.approx(least, rel=1e-6)


def test_a_certified_bound_is_not_credited_to_a_prover_that_writes_no_proof():
    problem, least = regression(14, 4, "size")
    others = "semidefinite", "branch and cut", "certifying branch and cut"
    result = problem.solve(without=others, certificate=True)
    found = result.details["uncertified"]
    assert (found["status"], found["bound_from"]) == ("optimal", "cardinality")
    assert found["bound"] == pytest.approx(least, rel=1e-5) and "bound_from" not in result.details
    assert result.status == "feasible" and result.bound <= result.certificate.bound < 0.9 * least


@cache
def portfolio(seed, concave):
    """Exactly three of seven, each between 0.2 and 0.6. The last two may be dear and not convex."""
    rng, x, z = np.random.default_rng(seed), pm.Variable(7, "x"), pm.Variable(7, "z", integer=True)
    factors, gain = rng.normal(size=(7, 3)), rng.uniform(size=7)
    risk = factors @ factors.T + np.diag(rng.uniform(0.1, 1, 7))
    if concave:
        risk[5:], risk[:, 5:], risk[5, 5], risk[6, 6] = 60, 60, 30, 40
    goal = float(np.sort(gain[:5])[2])
    rows = [x >= z / 5, x <= 3 * z / 5, sp.Eq(pm.sum(z), 3), sp.Eq(pm.sum(x), 1), gain @ x >= goal]
    return pm.Problem(pm.minimize(pm.quad_form(x, risk)), pm.box(0, 1), rows), risk, gain, goal


@pytest.mark.parametrize(("seed", "concave"), [(0, False), (1, False), (2, False), (3, True), (4, True)])
def test_the_cardinality_tree_agrees_with_a_local_solver_on_each_portfolio(seed, concave):
    from scipy.optimize import LinearConstraint, minimize

    (problem, risk, gain, goal), least = portfolio(seed, concave), math.inf
    for held in map(list, itertools.combinations(range(5 if concave else 7), 3)):
        if gain[held].sum() / 5 + 0.4 * gain[held].max() >= goal:
            rows = [LinearConstraint(np.ones(3), 1, 1), LinearConstraint(gain[held], goal)]
            block = risk[np.ix_(held, held)]
            settings = {"bounds": [(0.2, 0.6)] * 3, "constraints": rows, "tol": 1e-12}
            least = min(least, minimize(lambda w, Q=block: w @ Q @ w, np.ones(3) / 3, **settings).fun)
    assert least - 1e-6 <= tree_bound(problem) <= least + 1e-9


def test_a_portfolio_that_cannot_be_filled_gets_an_infinite_bound():
    x, z = pm.Variable(5, "x"), pm.Variable(5, "z", integer=True)
    rows = [x <= 0.4 * z, pm.sum(z) <= 2, sp.Eq(pm.sum(x), 1)]
    assert tree_bound(pm.Problem(pm.minimize(pm.sum(x**2)), pm.box(0, 1), rows)) == math.inf


def split_value(split, x, on):
    x = [Fraction(v) for v in x]
    value = sum(sum(Fraction(c) * v for c, v in zip(row, x, strict=True)) ** 2 for row in split.factor)
    for j, v in enumerate(x):
        square, slope, error, cost = (Fraction(part[j]) for part in split[2:6])
        value += square * v * v + slope * v - error * abs(v) + cost * bool(on[j])
    return value + Fraction(split.constant)


@pytest.mark.parametrize("kind", ["regression", "portfolio"])
def test_the_split_lies_below_the_objective(kind):
    rng = np.random.default_rng(0)
    problem = regression(6, 3, "complementary", 0.1)[0] if kind == "regression" else portfolio(3, True)[0]
    compiled, switches, split = read(problem)
    n = len(switches.variable)
    assert split.square[:5].sum() > 0.5
    for size in [1e-9, 1.0, 1e6] * 10:
        x = (
            rng.normal(size=n) * size
            if kind == "regression"
            else rng.permutation([0.5, 0.25, 0.25, 0, 0, 0, 0])
        )
        point = np.zeros(2 * n)
        point[switches.variable], point[switches.switch] = x, (x != 0) == switches.on_at_one
        assert split_value(split, x, x != 0) <= exact_roots(compiled, point)[0]


def test_links_counts_and_rows_are_loosened_by_their_slack():
    _, switches, split = read(portfolio(0, False)[0], slack=1e-8)
    assert np.all(switches.leak >= 1e-8) and np.all(switches.lower <= 0.2 - 4e-9)
    assert (switches.fewest, switches.most) == (3, 3) and split.high[0] - split.low[0] >= 2e-8


def test_other_uses_of_the_binaries_are_left_to_other_provers():
    x, z = pm.Variable(4, "x"), pm.Variable(4, "z", integer=True)
    square, links = pm.sum_squares(x - 0.5), [x <= z, pm.sum(z) <= 2]
    for objective, rows in [
        (square + z[0] * z[1], links),
        (square + z[0] * x[1], links),
        (square, [*links, z[0] + z[1] <= 1]),
        (square, [*links, x[0] + x[1] <= 1.5 * z[2]]),
        (square, [*links, x[0] * x[1] <= 0.1]),
        (square, [x <= z / 2 + 0.25, pm.sum(z) <= 2]),
    ]:
        assert read(pm.Problem(pm.minimize(objective), pm.box(0, 1), rows))[1] is None


def one_variable(state, price=0.0, y=0.0, w=0.0, ends=(-1.0, 1.0), leak=0.0, **given):
    """The bound and the regret, with one square and one row whose sides are -1 and 1."""
    parts = dict.fromkeys(Split._fields[1:], 0.0) | {"low": -1.0, "high": 1.0} | given
    constant, matrices = parts.pop("constant", 0.0), ("factor", "rows", "row_errors")
    split = Split(constant, **{k: np.full((1,) * (1 + (k in matrices)), v) for k, v in parts.items()})
    ranges = Ranges(*np.array([*ends, leak])[:, None], 0, 1)
    duals = Duals(*np.array([w, y, 0, 0, 0], dtype=float)[:, None])
    bound = getattr(safe_bound, "py_func", safe_bound)
    with np.errstate(all="ignore"), pytest.MonkeyPatch.context() as patch:
        least = bound.__globals__["_least"]
        patch.setitem(bound.__globals__, "_least", getattr(least, "py_func", least))
        return bound(split, ranges, np.array([state]), duals, price, 1.0), duals.regret[0]


def test_the_perspective_bound_counts_each_of_its_parts():
    assert one_variable(ON, square=1.0, slope=1.0, slope_error=0.5)[0] == pytest.approx(-(1.5**2) / 4)
    assert one_variable(ON, square=1.0, slope=-1.0, slope_error=0.5)[0] == pytest.approx(-(1.5**2) / 4)
    assert one_variable(ON, square=-1.0, slope=-0.5, ends=(-2.0, 1.0))[0] == pytest.approx(-3)
    assert one_variable(OFF, slope=8.0, leak=0.25)[0] == pytest.approx(-2)
    assert one_variable(ON, y=-2.0, rows=1.0, row_errors=0.5, low=-3.0)[0] == pytest.approx(-6 - 3)
    assert one_variable(OPEN, price=3.0, slope=1.0, cost=0.5) == pytest.approx((-3, 2.5))
    assert not one_variable(ON, slope=1.0, ends=(-math.inf, 1.0))[0] > -math.inf


def test_the_perspective_bound_pays_for_its_rounding():
    rng = np.random.default_rng(0)
    for w, factor, far in rng.uniform(1, 2, (40, 3)):
        # A slope that cancels, on a range that magnifies what is left of it.
        left = Fraction(-2 * w * factor) + 2 * Fraction(w) * Fraction(factor)
        bound = one_variable(ON, w=w, factor=factor, slope=-2 * w * factor, ends=(-1e12, 1e12))[0]
        assert bound <= -(Fraction(w) ** 2) - 10**12 * abs(left)
        # A parabola that cancels at the only point, and a constant that cancels.
        bound = one_variable(ON, square=w, slope=-w * far, ends=(far, far))[0]
        assert bound <= Fraction(far) * (Fraction(w) * Fraction(far) - Fraction(w * far))
        assert one_variable(OFF, w=w, constant=w * w)[0] <= Fraction(w * w) - Fraction(w) ** 2


def test_a_dive_and_a_slow_leaf_pause_and_lose_nothing(monkeypatch):
    _, switches, split = read(portfolio(0, False)[0])
    whole, calls, search = tree_bound(portfolio(0, False)[0]), [], prover.search

    def counted(*arguments):
        calls.append(search(*arguments))
        return calls[-1]

    monkeypatch.setattr(prover, "_DIVE", 0.0)
    monkeypatch.setattr(prover, "search", counted)
    relaxation = PerspectiveRelaxation(split, switches)
    assert grown(relaxation, relaxation.root(-math.inf)).bound == pytest.approx(whole, abs=1e-7)
    assert max(done for _, _, done, _ in calls) <= 21
    assert any(examined == 0 for _, examined, _, _ in calls)


def test_what_a_low_cutoff_removes_from_the_cardinality_tree_counts_at_that_cutoff():
    problem, least = regression(8, 4, "big M")
    assert tree_bound(problem, 0.9 * least) == 0.9 * least


def test_rows_that_only_look_like_links_and_too_many_others_are_refused():
    x, z = pm.Variable(4, "x"), pm.Variable(4, "z", integer=True)
    many = np.random.default_rng(0).uniform(0.5, 1, (201, 4))
    for rows, taken in [
        ([x <= z, many[:200] @ x <= 1], True),
        ([x <= z, many @ x <= 1], False),
        ([x - 2 * x**2 <= z], False),  # off, it is 0 or above a half
        ([x[:3] <= z[:3], x[3] <= z[0]], False),
    ]:
        problem = pm.Problem(pm.minimize(pm.sum_squares(x - 0.5) + pm.sum(z[:3])), pm.box(0, 1), rows)
        assert (read(problem)[1] is not None) == taken


def test_a_variable_outside_the_convex_block_is_nonnegative_and_pays_for_all_its_products():
    x, z = pm.Variable(2, "x"), pm.Variable(2, "z", integer=True)
    objective = pm.minimize(x[0] ** 2 - 6 * x[0] * x[1] - x[1] ** 2 + pm.sum(z))
    assert -7 - 1e-6 <= tree_bound(pm.Problem(objective, pm.box(0, 1), [x <= z])) <= -4
    both_signs = pm.Problem(objective, pm.Hypercube({x: (-1, 1), z: (0, 1)}), [x <= z, -x <= z])
    assert read(both_signs)[1] is not None and read(both_signs)[2] is None


def test_a_variable_without_a_switch_takes_no_place_in_the_count():
    x, z = pm.Variable(4, "x"), pm.Variable(3, "z", integer=True)
    objective = pm.minimize(pm.sum_squares(x - 1) + (x[0] - x[3]) ** 2)
    problem = pm.Problem(objective, pm.box(0, 1), [x[:3] <= z, pm.sum(z) <= 2])
    assert 1 - 1e-6 <= tree_bound(problem) <= 1


def test_a_count_that_rounding_would_spoil_is_allowed():
    x, z = pm.Variable(4, "x"), pm.Variable(4, "z", integer=True)
    tenths = sp.Eq(pm.sum(z) / 10, sp.Rational(3, 10))
    compiled = pm.Problem(pm.minimize(pm.sum_squares(x - 0.5)), pm.box(0, 1), [x <= z, tenths]).compile()
    switches = find_switches(compiled, read_program(compiled), 0 * compiled.slack)
    assert switches is not None and (switches.fewest, switches.most) == (3, 3)


def test_a_link_s_end_that_underflows_is_not_taken_for_zero():
    ranges, terms = np.array([[0.0, 1.0]] * 2), {(0, 1): (1e200, 1e185), (0, 0): (-1e-200, 1e-215)}
    assert _link(terms, 1, 2, False, 0.0, ranges) and 0 < ranges[0, 1] < 1e-200
