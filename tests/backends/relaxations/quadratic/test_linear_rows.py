import itertools
import math
from dataclasses import replace
from fractions import Fraction
from unittest import mock

import numpy as np
import pytest
import sympy as sp
from constrained_cases import solve_with
from quadratic_cases import exact_value, random_quadratic

import polymodel
from polymodel_backends._engine import drive
from polymodel_backends._quadratic import quadratic_form
from polymodel_backends._work import WorkClock
from polymodel_backends.relaxations.quadratic import constrained
from polymodel_backends.relaxations.quadratic.bands import bands_of
from polymodel_backends.relaxations.quadratic.certificate import Certificate
from polymodel_backends.relaxations.quadratic.cuts import blank_cuts
from polymodel_backends.relaxations.quadratic.graph import build_graph
from polymodel_backends.relaxations.quadratic.reading import read_spins
from polymodel_backends.relaxations.quadratic.rows import (
    SpinRows,
    _whole_row,
    spin_rows,
    with_symmetry_broken,
)

N = 9
CORNERS = list(itertools.product((0, 1), repeat=N))
SPINS = 2.0 * np.array(CORNERS) - 1


def random_rows(rng, kind):
    """Rows (coefficients, limit, is an equality), which a planted corner meets."""
    planted = rng.integers(0, 2, N).tolist()
    if kind == 0:  # an assignment
        lines = [*np.arange(N).reshape(3, 3), *np.arange(N).reshape(3, 3).T]
        return [([int(i in line) for i in range(N)], 1, True) for line in lines[: rng.integers(3, 7)]]
    rows = []
    for k in range(3):
        sizes = rng.integers(-3, 4, N) if kind == 1 else rng.integers(-(10**9), 10**9, N)
        a = [Fraction(int(c), 7) for c in sizes]
        rows.append((a, dot(a, planted), k == 0 and bool(rng.integers(2))))
    return rows


def dot(a, x):
    return sum(c * v for c, v in zip(a, x, strict=True))


def meets(rows, x):
    return all(dot(a, x) == limit if equal else dot(a, x) <= limit for a, limit, equal in rows)


def problem_of(terms, rows, n=N):
    x = sp.symbols(f"x:{n}", integer=True)
    objective = sp.Add(*(c * math.prod(x[i] for i in term) for term, c in terms.items()))
    constraints = [(sp.Eq if equal else sp.Le)(dot(a, x), limit) for a, limit, equal in rows]
    return polymodel.Problem(polymodel.minimize(objective), polymodel.box(0, 1), constraints)


def prove(problem, budget=5.0):
    """The prover alone. Its claims are kept, since the core trims a bound to the best value."""

    def solve(compiled, run):
        claims, accept = run.details.setdefault("claims", []), run.prove
        run.prove = lambda bound: (claims.append(bound), accept(bound))
        return drive(run, constrained.ConstrainedQuadraticProver(compiled, run), budget)

    return solve_with(solve, problem, {})


def case(seed):
    rng = np.random.default_rng(seed)
    terms, rows = random_quadratic(rng, N), random_rows(rng, seed % 3)
    return terms, rows, min(exact_value(terms, x) for x in CORNERS if meets(rows, x))


def inside(rows, spins):
    sums = np.array([rows.sums(rows.coefficient * u[rows.variable]) for u in spins])
    return ((rows.low <= sums) & (sums <= rows.high)).all(axis=1)


def whole_rows(rng):
    a = rng.integers(1, 4, (3, N)) * rng.choice([-1.0, 1.0], (3, N)) * (rng.random((3, N)) < 0.6)
    planted, (row, variable) = a @ SPINS[rng.integers(2**N)], np.nonzero(a)
    return SpinRows(row, variable, a[row, variable], planted - [0, 2, 20], planted + np.array([0, 2, 0]))


@pytest.mark.parametrize("seed", range(11))
def test_problems_under_rows_are_proven(seed):
    terms, rows, truth = case(seed)
    result = prove(problem_of(terms, rows))
    assert max(result.details["claims"], default=truth) <= truth
    assert (result.status, result.value) == ("optimal", truth)


@pytest.mark.parametrize("seed", range(12, 21))
def test_the_tree_under_rows_keeps_the_optimum_without_any_point(seed):
    terms, rows, truth = case(seed)
    with mock.patch.object(constrained.TabuSearch, "__call__", return_value=None):
        claims = prove(problem_of(terms, rows)).details["claims"]
    assert truth - 0.01 <= max(claims) <= truth


@pytest.mark.parametrize("seed", range(3))
def test_an_even_objective_is_not_halved_under_uneven_rows(seed):
    rng, terms = np.random.default_rng(seed), {(i,): 0 for i in range(N)}
    for i, j in itertools.combinations(range(N), 2):
        weight = int(rng.integers(-9, 3))
        terms |= {(i, j): 2 * weight, (i,): terms[i,] - weight, (j,): terms[j,] - weight}
    rows = [([1] * N, 1, True)]
    truth = min(exact_value(terms, x) for x in CORNERS if meets(rows, x))
    with mock.patch.object(constrained.TabuSearch, "__call__", return_value=None):
        assert max(prove(problem_of(terms, rows)).details["claims"]) <= truth


def test_an_odd_cycle_of_choices_is_infeasible():
    rows = [([int(k in (i, (i + 1) % N)) for k in range(N)], 1, True) for i in range(N)]
    assert prove(problem_of(random_quadratic(np.random.default_rng(0), N), rows)).status == "infeasible"


def test_a_bisection_of_thirty_vertices_needs_few_nodes():
    """Two cliques joined by a matching: any other bisection cuts more than the matching does."""
    edges = [(i, j) for i, j in itertools.combinations(range(30), 2) if i // 15 == j // 15 or j == i + 15]
    terms = {(i,): 15 for i in range(30)} | dict.fromkeys(edges, -2)
    result = prove(problem_of(terms, [([1] * 30, 15, True)], 30))
    assert (result.status, result.value) == ("optimal", 15) and result.details["quadratic_nodes"] <= 3


def without_view(compiled):
    return replace(compiled, _view=replace(compiled._view, outcome="It takes too long."))


@pytest.mark.parametrize("view", [lambda compiled: compiled, without_view])
@pytest.mark.parametrize("seed", range(9))
def test_whole_rows_keep_every_feasible_corner(seed, view):
    terms, rows, _ = case(seed)
    compiled = view(problem_of(terms, rows).compile())
    spins = np.array(list(itertools.product((-1.0, 1.0), repeat=compiled.n_variables)))
    values = np.array([compiled.constraint_values(compiled.from_unit(u)) for u in spins])
    feasible = (np.where(compiled.equality, np.abs(values), values) <= compiled.tolerance).all(axis=1)
    assert feasible.any() and inside(spin_rows(read_spins(compiled)[1]), spins)[feasible].all()


def test_a_row_is_widened_by_its_error_and_by_its_tolerance():
    compiled = problem_of({(0, 1): 1, (2,): -1, (1, 2): -3}, [([1, 1, 1], 1, False)], 3).compile()
    row = compiled.constraints[0]
    wide = row.body.scale / 1.5

    def limits(problem, changed=row):
        vars(problem)["constraints"] = (changed,)
        return _whole_row(read_spins(problem)[1][0])[1:]

    assert limits(compiled) == limits(without_view(compiled)) == (-3, -1)
    assert limits(compiled, row._replace(body=replace(row.body, error=wide))) == (-3, 1)
    assert limits(compiled, row._replace(tolerance=wide)) == (-3, 1)
    assert limits(without_view(replace(compiled, tolerance=np.array([wide])))) == (-3, 1)


def test_the_objective_is_read_from_the_graph_within_its_error():
    x = sp.symbols("x:3", integer=True)
    f = (x[0] - x[1] + sp.Rational(1, 3)) ** 2 / 7 - x[1] * x[2] / 3 + x[2] ** 2 / 11
    compiled = polymodel.Problem(
        polymodel.minimize(f), polymodel.box(10**6, 10**6 + 1), [sum(x) <= 3 * 10**6 + 2]
    ).compile()
    form, _ = read_spins(without_view(compiled))
    assert form.error < 1e-13 * 10**12
    for u in itertools.product((-1, 1), repeat=3):
        truth = f.subs({v: 10**6 + (s > 0) for v, s in zip(compiled.symbols, u, strict=True)})
        read = Fraction(form.constant) + Fraction(form.value(np.array(u, dtype=float)))
        assert abs(read - Fraction(truth.p, truth.q)) <= form.error


@pytest.mark.parametrize("seed", range(30))
def test_propagation_and_bands_keep_every_feasible_corner(seed):
    rng = np.random.default_rng(seed)
    rows, fixed = whole_rows(rng), rng.choice([-1.0, 0.0, 0.0, 0.0, 1.0], N)
    feasible = SPINS[inside(rows, SPINS) & (SPINS * fixed >= 0).all(axis=1)]
    if (fixed := rows.propagated(fixed)) is None:
        assert len(feasible) == 0
        return
    assert (feasible * fixed >= 0).all()
    bands = bands_of(rows, fixed)
    multiplier = rng.standard_normal(len(bands.row)) * np.where(bands.equality, 1e9, 1e-9)
    matrix, limit = bands.squares(multiplier, 1 + int((fixed == 0).sum()))
    for u in feasible:
        v = np.append(1.0, u[fixed == 0])
        assert sum(map(Fraction, (matrix * np.outer(v, v)).ravel())) <= limit


@pytest.mark.parametrize("seed", range(12))
def test_a_certificate_with_bands_holds_for_any_multipliers(seed):
    rng = np.random.default_rng(seed)
    form = quadratic_form(problem_of(random_quadratic(rng, N), [([1] * N, N - 1, False)]).compile())
    rows = whole_rows(rng)
    bands = bands_of(rows, np.zeros(N))
    bands = bands._replace(multiplier=rng.standard_normal(len(bands.row)) * 10.0 ** (seed % 4))
    certificate = Certificate(build_graph(form, True, True), blank_cuts(0, 3), np.zeros(N + 1), bands)
    truth = min(map(form.value, SPINS[inside(rows, SPINS)]))
    assert certificate.bound(-math.inf, truth, WorkClock()) <= truth


def test_the_rounding_of_an_equality_s_square_is_paid_for():
    rows = SpinRows(np.zeros(3, int), np.arange(3), np.array([7.0, 11.0, -19.0]), -np.ones(1), -np.ones(1))
    for multiplier in np.random.default_rng(0).random((40, 1)):
        matrix, limit = bands_of(rows, np.zeros(3)).squares(multiplier, 4)
        assert sum(map(Fraction, matrix.ravel())) <= limit


def test_a_certificate_pays_for_the_width_of_a_band():
    """The least of -sum(u) is 2 - N, at the very edge of the band."""
    form = quadratic_form(problem_of(*case(0)[:2]).compile())
    form = form._replace(linear=-np.ones(N), coupling=0 * form.coupling)
    rows = SpinRows(np.zeros(N, int), np.arange(N), np.ones(N), np.array([-N + 0.0]), np.array([N - 2.0]))
    bands = bands_of(rows, np.zeros(N))._replace(multiplier=np.array([100.0]))
    certificate = Certificate(build_graph(form, True, True), blank_cuts(0, 3), np.zeros(N + 1), bands)
    assert certificate.bound(-math.inf, 2 - N, WorkClock()) <= 2 - N


def test_other_variables_and_curved_rows_are_declined():
    x, y, z = sp.symbols("x y z", integer=True)
    objective = polymodel.minimize(x * y - 3 * y * z + x - z)
    for top, row in ((2, x + y + z <= 2), (1, x * z + y * z + x * y <= 1)):
        problem = polymodel.Problem(objective, polymodel.box(0, top), [row])
        assert read_spins(problem.compile()) is None


def test_spins_are_fixed_only_where_the_orderings_leave_no_choice():
    rng, fixings = np.random.default_rng(11), 0
    row, variable = np.arange(N) // 3, np.arange(N)
    for _ in range(60):
        low = rng.choice([-3.0, -1.0, 1.0], 3)
        rows = SpinRows(row, variable, np.ones(N), low, low + rng.choice([0, 0, 2], 3))
        pairs = [tuple(sorted(rng.choice(N // 2, 2, replace=False).tolist())) for _ in range(3)]
        broken = with_symmetry_broken(rows, pairs, N)
        for u in SPINS:
            if rows.propagated(u) is not None and all(u[i] >= u[j] for i, j in pairs):
                assert broken.propagated(u) is not None
        fixings += len(broken.low) - 3
        assert len(broken.low) == 3 or not broken.is_even
    assert fixings > 20
