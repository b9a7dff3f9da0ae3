import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from fractions import Fraction
from functools import cache
from unittest import mock

import numpy as np
import pytest
import sympy as sp
from program_cases import feasible_values, grown

import polymodel as pm
from polymodel_backends._quadratic.program import read_program
from polymodel_backends.relaxations.semidefinite import branching
from polymodel_backends.relaxations.semidefinite.admm import Admm
from polymodel_backends.relaxations.semidefinite.bound import Multipliers, Subspace, reaches, safe_bound
from polymodel_backends.relaxations.semidefinite.branching import Node, SemidefiniteRelaxation, _narrow
from polymodel_backends.relaxations.semidefinite.frame import Frame, dense_program
from polymodel_backends.relaxations.semidefinite.prover import suits
from polymodel_backends.relaxations.semidefinite.rows import Rows
from polymodel_backends.relaxations.semidefinite.triangles import NO_TRIANGLES, Triangles, with_violated


@cache
def case(seed, whole=False, offset=0):
    """Three binaries, a general integer, and two more that are continuous unless `whole`; and a grid."""
    rng = np.random.default_rng(seed)
    symbols = [*sp.symbols("a:d", integer=True), *sp.symbols("x y", integer=whole or None)]
    widths = 1, 1, 1, 3, 2, 2
    v = a, b, c, d, x, y = [s - offset for s in symbols]

    def quadratic():
        pairs = itertools.combinations_with_replacement([1, *v], 2)
        return sum(sp.Rational(int(rng.integers(-9, 10)), 3) * p * q for p, q in pairs)

    planted, bowl = dict(zip(symbols, np.array([1, 0, 0, 2, 1, 1]) + offset, strict=True)), quadratic()
    rows = [x <= 2 * a, bowl <= bowl.subs(planted) + 1]
    rows += [
        [sp.Eq(a + b + c, 1)],
        [2 * b + 3 * c + d <= 4, a + b - c <= 1],
        [sp.Eq(x + y + d, 4), sp.Eq(x * y + b * d, 1)],
    ][seed % 3]
    box = pm.Hypercube({s: (offset, offset + w) for s, w in zip(symbols, widths, strict=True)})
    compiled = pm.Problem(pm.minimize(quadratic()), box, rows).compile()
    ranges = zip(compiled.lower, compiled.upper, compiled.integer, strict=True)
    grid = [np.arange(low, high + 0.1) if z else np.linspace(low, high, 3) for low, high, z in ranges]
    return compiled, dense_program(compiled, read_program(compiled)), list(itertools.product(*grid))


@cache
def solved(seed, slack=0.0, offset=0):
    compiled, program, grid = case(seed, offset=offset)
    frame = Frame(program, compiled.lower, compiled.upper, np.full(compiled.n_constraints, slack))
    admm = Admm(frame, Subspace(frame), None)
    admm.iterate(300)
    return frame, admm.multipliers(), feasible_values(compiled, grid, slack)


def factor_values(frame, x):
    places = zip(frame.free, frame.radius, strict=True)
    v = [1, *((Fraction(x[j]) - Fraction(frame.centre[j])) / Fraction(radius) for j, radius in places)]
    return v, [sum(Fraction(g) * u for g, u in zip(row, v, strict=True)) for row in frame.factors]


@pytest.mark.parametrize(("seed", "slack"), [(0, 0.0), (1, 0.0), (2, 0.0), (0, 1.0), (1, 1.0)])
def test_the_products_of_factors_keep_their_limits(seed, slack):
    frame, _, points = solved(seed, slack)
    assert np.isfinite(frame.limits).any()
    for x, _ in points:
        factors = factor_values(frame, x)[1]
        assert min(factors) >= 0
        assert all(
            factors[i] * factors[j] <= frame.limits[i, j] for i, j in np.argwhere(frame.limits < math.inf)
        )


def test_a_frame_far_from_zero_knows_its_objective_s_error():
    frame, _, points = solved(0, offset=10**6)
    for x, value in points[:10]:
        v = factor_values(frame, x)[0]
        read = sum(Fraction(c) * v[i] * v[j] for (i, j), c in np.ndenumerate(frame.objective))
        assert abs(read - value) <= frame.objective_error < 100


@pytest.mark.parametrize("slack", [0.0, 1.0])
@pytest.mark.parametrize("seed", range(6))
def test_any_multipliers_give_a_valid_semidefinite_bound(seed, slack):
    (frame, best, points), rng = solved(seed, slack), np.random.default_rng(seed)
    least, subspace = min(value for _, value in points), Subspace(frame)
    for size in 0, 0.01, 1, 100:
        noisy = Multipliers(*(part + size * rng.normal(size=part.shape) for part in best[:2]))
        assert -math.inf < safe_bound(frame, subspace, noisy) <= least
    # Wrong signs would pay best.
    negated = Multipliers(best.products - 1, best.quadrics - 10)
    assert safe_bound(frame, subspace, negated) <= least
    assert safe_bound(frame, subspace, Multipliers(best.products * math.nan, best.quadrics)) == -math.inf


def plain_frame(objective, rows):
    """On the square [-1, 1]^2."""
    compiled = pm.Problem(pm.minimize(objective), pm.box(-1, 1), rows).compile()
    program = dense_program(compiled, read_program(compiled))
    return Frame(program, -np.ones(2), np.ones(2), np.zeros(len(rows)))


def test_each_error_of_a_frame_is_paid_for():
    x, y = sp.symbols("x y")
    frame = plain_frame(x * x + y * y, [x * y >= sp.Rational(1, 4)])
    multipliers = Multipliers(np.zeros(frame.limits.shape), np.array([2.0]))
    frame.quadrics /= 2 * frame.quadrics[0, 1, 2]
    frame.quadric_errors[:], frame.objective_error = 0.125, 0.0625
    assert safe_bound(frame, Subspace(frame), multipliers) == pytest.approx(
        2 * (0.25 - 0.125) - 0.0625, abs=1e-5
    )
    frame = plain_frame(x * x + y * y, [sp.Eq(x + y, 1)])
    none = Multipliers(np.zeros(frame.limits.shape), np.zeros(0))
    frame.equation_errors[:] = 0.125
    assert 0 < safe_bound(frame, Subspace(frame), none) <= 0.875**2 / 2
    # The product (1 + x) (1 + y) is said to be at most 1/2, so minus it is at least -1/2.
    frame = plain_frame(-(1 + x) * (1 + y), [x * y <= sp.Rational(1, 4)])
    frame.limits[1, 2] = frame.limits[2, 1] = 0.5
    products = np.where(frame.limits < math.inf, -0.5, 0.0)
    assert safe_bound(frame, Subspace(frame), Multipliers(products, np.zeros(1))) == pytest.approx(
        -0.5, abs=1e-5
    )


def test_a_slack_row_takes_no_negative_multiplier():
    x, y = sp.symbols("x y")
    frame = plain_frame(x * x + y * y, [x * x + y * y <= 1])
    assert safe_bound(frame, Subspace(frame), Multipliers(np.zeros(frame.limits.shape), -np.ones(1))) <= 0


def test_triangles_hold_on_the_box_and_take_no_negative_multiplier():
    x, y = sp.symbols("x y")
    frame = plain_frame(x * y + x - y, [x * x + y * y >= sp.Rational(1, 4)])
    none, bounds = (np.zeros(frame.limits.shape), np.zeros(1)), []
    for *negated, multiplier in itertools.product(*[(False, True)] * 3, (1.0, -1.0)):
        triangle = Triangles(np.array([[0, 1, 2]]), np.array([negated]), np.array([multiplier]))
        corners = np.array([(1, *u) for u in itertools.product((-1, 1), repeat=2)])
        assert set(((corners @ triangle.matrix(3)) * corners).sum(axis=1) / multiplier) == {0, 4}
        bounds.append(safe_bound(frame, Subspace(frame), Multipliers(*none, triangle)))
    assert -3.1 < max(bounds) <= -3
    frame.objective = -triangle._replace(multipliers=np.ones(1)).matrix(3)
    assert safe_bound(frame, Subspace(frame), Multipliers(*none, triangle)) <= -4


def test_separated_triangles_are_violated_and_their_rows_agree_with_dense_ones():
    rng = np.random.default_rng(0)
    vectors, change, quadrics = rng.normal(size=(9, 2)), rng.normal(size=(9, 6)), rng.normal(size=(2, 9, 9))
    vectors /= np.linalg.norm(vectors, axis=1)[:, None]
    found = with_violated(NO_TRIANGLES, vectors @ vectors.T, 7, 20)
    each = np.array([found._replace(multipliers=row).matrix(9) for row in np.eye(7)])
    assert np.all(np.tensordot(each, vectors @ vectors.T) < 0)
    matrices = np.concatenate((quadrics, each))
    matrices = (matrices + matrices.transpose(0, 2, 1)) / 2
    rows, dense = Rows(matrices[:2], found, change), (change.T @ matrices @ change).reshape(9, -1)
    dense /= np.linalg.norm(dense, axis=1)[:, None]
    assert np.allclose(rows.gram, dense @ dense.T) and np.allclose(
        rows.times(np.eye(6)), dense[:, ::7].sum(1)
    )
    combined = rows.combined(np.arange(9.0))
    assert np.allclose((combined + combined.T).ravel() / 2, np.arange(9.0) @ dense)


def test_the_remainder_counts_where_the_subspace_is_wrong():
    x, y = sp.symbols("x y")
    frame = plain_frame(x - y, [x * y <= sp.Rational(1, 4)])
    subspace = Subspace(frame)
    subspace.basis = np.array([[1.0, 0.0], [0.0, 0.5**0.5], [0.0, 0.5**0.5]])
    assert safe_bound(frame, subspace, Multipliers(np.zeros(frame.limits.shape), np.zeros(1))) <= -2


def test_multipliers_that_cancel_pay_for_their_rounding():
    x, y = sp.symbols("x y")
    frame = plain_frame(x * y, [x * y <= sp.Rational(1, 4), x * x + y * y >= 1])
    frame.objective[:], frame.objective_error, frame.quadric_errors[:], frame.quadric_equality[:] = (
        0,
        0,
        0,
        True,
    )
    rng = np.random.default_rng(0)
    for (a, b), t in zip(rng.integers(1, 2**20, (100, 2)), rng.uniform(1, 2, 100), strict=True):
        # Both rows hold at the corners, where the objective is zero. Their multiples cancel but for rounding.
        frame.quadrics = np.multiply.outer([1.0, 3.0], np.diag([a + b, -a, -b]))
        multipliers = Multipliers(np.zeros(frame.limits.shape), np.array([3 * t, -t]))
        assert safe_bound(frame, Subspace(frame), multipliers) <= 0


@pytest.mark.parametrize("seed", range(5))
def test_no_point_within_the_gap_is_beyond_a_factor_s_reach(seed):
    frame, multipliers, points = solved(seed)
    bound = safe_bound(frame, Subspace(frame), multipliers)
    assert np.isfinite(reaches(frame, multipliers, 1.0)[1:]).any()
    for x, value in points:
        most = reaches(frame, multipliers, float(value - Fraction(bound)))
        assert all(g <= limit for g, limit in zip(factor_values(frame, x)[1], most, strict=True))


@pytest.mark.parametrize("seed", range(9))
def test_the_semidefinite_tree_keeps_the_optimum_without_any_point(seed):
    compiled, program, grid = case(seed, whole=True)
    least = min(value for _, value in feasible_values(compiled, grid))
    relaxation, root = SemidefiniteRelaxation(compiled, program), (compiled.lower, compiled.upper)
    assert least - 1e-6 <= grown(relaxation, Node(-math.inf, *root), float(least) + 0.5).bound <= least


def test_an_empty_dense_model_gets_an_infinite_bound():
    x = pm.Variable(4, "x")
    rows = [pm.sum(x) ** 2 >= 4.5, pm.sum(x**2) <= 1]
    compiled = pm.Problem(pm.minimize(x[0] * x[1]), pm.box(-1, 1), rows).compile()
    relaxation = SemidefiniteRelaxation(compiled, dense_program(compiled, read_program(compiled)))
    assert grown(relaxation, Node(-math.inf, compiled.lower, compiled.upper)).bound == math.inf


def assignment(n):
    rng, x = np.random.default_rng(0), pm.Variable((n, n), "x", integer=True)
    flow, distance = rng.integers(0, 9, (2, n, n))
    cost = pm.quad_form(x.ravel(), np.kron(flow, distance))
    least = min((flow * distance[np.ix_(p, p)]).sum() for p in itertools.permutations(range(n)))
    return pm.Problem(pm.minimize(cost), pm.box(0, 1), [x.sum(0) == 1, x.sum(1) == 1]), least


def test_a_quadratic_assignment_is_proven():
    problem, least = assignment(6)
    result = problem.solve("branch", without=("branch and cut", "quadratic"))
    assert (result.status, result.value, result.details["bound_from"]) == ("optimal", least, "semidefinite")


def test_a_dense_qcqp_is_proven_alike_on_two_workers():
    rng, x = np.random.default_rng(1), pm.Variable(12, "x")
    objective, *bodies = (
        pm.quad_form(x, rng.normal(size=(12, 12))) + rng.normal(size=12) @ x for _ in range(5)
    )
    problem = pm.Problem(pm.minimize(objective), pm.box(0, 1), [body <= -1 for body in bodies])
    others = "branch and cut", "lasserre", "Chebyshev relaxation"
    with ThreadPoolExecutor(2) as pool:
        ours = problem.solve("branch", without=others, gap=1e-4, executor=pool, workers=2)
    theirs = problem.solve("branch", without="semidefinite", gap=1e-4)
    assert ours.status == theirs.status == "optimal" and ours.value == pytest.approx(theirs.value, rel=2e-4)


def test_sparse_or_convex_models_and_partitions_are_left_to_others():
    x, z = pm.Variable(12, "x"), pm.Variable(12, "z", integer=True)
    chain = pm.Problem(pm.minimize(pm.sum(x[1:] * x[:-1])), pm.box(-1, 1), [pm.sum(x**2) <= 3])
    cut = pm.quad_form(z, np.random.default_rng(0).normal(size=(12, 12)))
    convex = pm.Problem(pm.minimize(pm.sum(z) ** 2 + pm.sum(z**2)), pm.box(-5, 5), [z[0] + z[1] >= 3])
    for problem in chain, convex, pm.Problem(pm.minimize(cut), pm.box(0, 1), [sp.Eq(pm.sum(z), 6)]):
        compiled = problem.compile()
        assert not suits(compiled, read_program(compiled))


def test_a_node_never_factorises_thousands_of_rows():
    x, rng = pm.Variable(8, "x"), np.random.default_rng(0)
    objective, centres = pm.minimize(pm.quad_form(x, rng.normal(size=(8, 8)))), rng.normal(size=(1001, 2))
    compiled = pm.Problem(objective, pm.box(-1, 1), [x[0] * x[1] + centres @ x[2:4] <= 0.5]).compile()
    program = read_program(compiled)
    assert not suits(compiled, program)
    fewer = program._replace(rows=program.rows[:1000], row_errors=program.row_errors[:1000])
    assert suits(replace(compiled, equality=compiled.equality[:1000]), fewer)


def test_a_frame_covers_its_box_and_narrowing_rounds_outward():
    x, y = sp.symbols("x y")
    compiled = pm.Problem(pm.minimize(x * y), pm.box(-1, 1), [x * x + y * y >= 1]).compile()
    program, rng = dense_program(compiled, read_program(compiled)), np.random.default_rng(0)
    for _ in range(50):
        lower, upper, reach = -rng.random(2) * [1e-20, 1], rng.random(2), rng.random(5) / 1000
        frame = Frame(program, lower, upper, np.zeros(1))
        assert min(factor_values(frame, lower)[1] + factor_values(frame, upper)[1]) >= 0
        low, high = np.full(2, -2.0), np.full(2, 2.0)
        _narrow(frame, reach, low, high, compiled.integer)
        assert all(np.array(factor_values(frame, high)[1][1:3]) >= reach[1:3])
        assert all(np.array(factor_values(frame, low)[1][3:]) >= reach[3:])


def test_a_frame_loosens_its_quadrics_and_equations_by_their_slack():
    frame = solved(2, 1.0)[0]
    assert frame.quadric_errors.min() >= 1 and frame.equation_errors.min() >= 1


def positive_model():
    """Its least value is 101, at (0, 0, 1), and its greatest is 106."""
    z = pm.Variable(3, "z", integer=True)
    objective = pm.minimize(100 + 2 * z[0] + 2 * z[1] + z[2] + z[0] * z[1])
    compiled = pm.Problem(objective, pm.box(0, 1), [z[0] + z[1] + z[2] + z[0] * z[2] >= 1]).compile()
    relaxation = SemidefiniteRelaxation(compiled, dense_program(compiled, read_program(compiled)))
    return relaxation, Node(-math.inf, compiled.lower, compiled.upper)


def test_all_that_leaves_the_semidefinite_tree_is_accounted_for(monkeypatch):
    assert 101 - 1e-6 <= grown(*positive_model()).bound <= 101

    def cut_everything(frame, reach, lower, upper, integer):
        upper[:] = lower - 1

    monkeypatch.setattr(branching, "_narrow", cut_everything)
    assert grown(*positive_model(), 103.0).bound == 103
    monkeypatch.setattr(Admm, "iterate", mock.Mock(side_effect=np.linalg.LinAlgError))
    assert grown(*positive_model()).bound <= 101
