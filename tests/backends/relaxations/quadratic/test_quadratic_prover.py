import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.optimize
import sympy as sp
from quadratic_cases import (
    build,
    corner_minimum,
    exact_minimum,
    least_squares,
    prove,
    random_quadratic,
    search,
    torus,
)

import polymodel
from polymodel_backends._quadratic import Descent, quadratic_form
from polymodel_backends._work import WorkClock
from polymodel_backends.relaxations.quadratic.branching import QuadraticRelaxation
from polymodel_backends.relaxations.quadratic.root import root_node
from polymodel_backends.tree import Dropped, NodeQueue, Target, Tree


def assert_proves(result, truth):
    assert all(claim <= truth for claim in result.details["claims"])
    assert result.status == "optimal"
    assert result.value == pytest.approx(
        float(truth), rel=2e-6, abs=1e-6 if abs(truth) > 1e-6 or not truth else 0
    )


@pytest.mark.parametrize("seed", range(40))
def test_small_mixed_problems_are_proven_and_no_bound_passes_the_truth(seed):
    rng = np.random.default_rng(seed)
    n, scale = 1 + seed % 5, [1, Fraction(1, 10), Fraction(1, 10**12), 10**12][seed % 4]
    terms = {term: c * scale for term, c in random_quadratic(rng, n).items()}
    lower = [int(end) for end in rng.integers(-3, 1, n)]
    upper, integer = [end + int(rng.integers(1, 5)) for end in lower], rng.random(n) < seed % 3 / 2
    assert_proves(prove(build(terms, lower, upper, integer)), exact_minimum(terms, lower, upper, integer))


@pytest.mark.parametrize("seed", range(12))
def test_the_tree_keeps_the_optimum_when_no_point_guides_it(seed):
    """With a target beyond reach every part is split to the end, so a lost or misplaced part would show."""
    rng = np.random.default_rng(seed)
    terms = random_quadratic(rng, 4)
    if seed % 3 == 0:
        terms = {term: c for term, c in terms.items() if len(term) == 2}
    lower, upper, integer = [-1, -1, -2, -1], [1, 1, 2, 1], [True, True, True, seed % 2 == 0]
    form = quadratic_form(build(terms, lower, upper, integer).compile())
    truth = exact_minimum(terms, lower, upper, integer) - Fraction(form.constant)
    clock, relaxation = (
        WorkClock(0.3),
        QuadraticRelaxation(Descent(form), 0.0, True, rng, seed, bool, -math.inf),
    )
    tree = Tree(relaxation, NodeQueue(1e8), Dropped(), {})
    tree.target = Target(cutoff=float(truth) + 30)
    tree.push(np.array([root_node(form, 100, rng, clock)]))
    while tree.queue and not clock.spent():
        clock.spend(sum(tree.grow()))
    assert tree.examined > 1
    assert truth - Fraction(1, 100) <= tree.bound <= truth + Fraction(form.error)


@pytest.mark.parametrize("unit", [1, Fraction(1, 10), Fraction(1, 3)])
@pytest.mark.parametrize("seed", range(3))
def test_max_cut_bound_is_rounded_to_the_exact_optimum(seed, unit):
    rng = np.random.default_rng(seed)
    weights = {pair: int(rng.integers(1, 4)) for pair in itertools.combinations(range(16), 2)}
    result = prove(build({pair: w * unit for pair, w in weights.items()}, [-1] * 16, [1] * 16))
    truth = corner_minimum(weights, 16) * unit
    assert_proves(result, truth)
    assert result.bound == pytest.approx(float(truth), abs=1e-9)


def test_a_near_tie_off_the_lattice_is_not_rounded_away():
    terms = dict.fromkeys(itertools.combinations(range(7), 2), 10**13) | {(0, 1): 10**13 + 1, (2,): 1}
    result = prove(build(terms, [-1] * 7, [1] * 7), gap=1e-15, budget=0.3)
    assert max(result.details["claims"]) <= corner_minimum(terms, 7)


def test_box_qp_agrees_with_scip():
    scip = pytest.importorskip("pyscipopt")
    terms, model = random_quadratic(np.random.default_rng(5), 14), scip.Model()
    x, top = [model.addVar(lb=0, ub=1) for _ in range(14)], model.addVar(lb=None, obj=1)
    model.addCons(scip.quicksum(c * math.prod(x[i] for i in term) for term, c in terms.items()) <= top)
    model.hideOutput()
    model.optimize()
    result = prove(build(terms, [0] * 14, [1] * 14))
    assert result.status == "optimal" and result.bound == pytest.approx(model.getObjVal(), rel=1e-5)


@pytest.mark.parametrize("memory_mb", [512, 0.01])
def test_fifty_variables_are_proven_even_with_little_memory(memory_mb):
    problem = build(random_quadratic(np.random.default_rng(2), 50), [-1] * 50, [1] * 50)
    result = prove(problem, memory_mb=memory_mb, budget=20.0)
    assert result.details["quadratic_nodes"] > 1
    assert_proves(result, search(problem).value + 1e-9)


def test_a_whole_plane_of_minimisers_is_proven():
    x = sp.symbols("x:6")
    objective = (sum(x[:5]) - sp.Rational(1, 3)) ** 2 - x[5] ** 2
    assert_proves(prove(polymodel.Problem(polymodel.minimize(objective), polymodel.box(-1, 1))), -1)


@pytest.mark.parametrize(
    ("shape", "width"), [((60, 20), 0.1), ((60, 20), 1e8), ((330, 310), 1), ((20, 30), 0.1)]
)
def test_least_squares_closes_without_branching(shape, width):
    rng = np.random.default_rng(0)
    matrix, target = rng.standard_normal(shape), rng.standard_normal(shape[0])
    reached = 2 * scipy.optimize.lsq_linear(matrix, target, (-width, width), method="bvls", tol=1e-14).cost
    result = prove(least_squares(matrix, target, width))
    assert_proves(result, reached * (1 + 1e-13))
    assert "quadratic_nodes" not in result.details


@pytest.mark.parametrize("seed", range(4))
def test_convex_integer_problems_are_proven_on_a_very_wide_box(seed):
    rng = np.random.default_rng(seed)
    terms = random_quadratic(rng, 3, diagonal=(60, 90))
    # Diagonal dominance keeps every point that is no worse than the origin within these small bounds.
    truth = exact_minimum(terms, [-4] * 3, [4] * 3, [True, True, seed % 2])
    assert_proves(prove(build(terms, [-(10**9)] * 3, [10**9] * 3, [True, True, seed % 2])), truth)


def test_a_long_convex_chain_closes_without_branching():
    n = 3000
    terms = {(i, i): 2 for i in range(n)} | {(i, i + 1): -2 for i in range(n - 1)} | {(0,): -2}
    result = prove(build(terms, [-2] * n, [2] * n))
    assert_proves(result, Fraction(-n, n + 1))
    assert "quadratic_nodes" not in result.details


def test_a_nearly_convex_problem_is_not_taken_for_convex():
    terms = {(i, i): 1 - Fraction(1, 10**5) for i in range(3)} | dict.fromkeys([(0, 1), (0, 2), (1, 2)], -1)
    assert_proves(prove(build(terms, [-1] * 3, [1] * 3)), Fraction(-3, 10**5))


def separate_tori(count):
    rng = np.random.default_rng(0)
    parts = [torus(rng, 4) for _ in range(4)] * (count // 4)
    terms = {(16 * k + i, 16 * k + j): c for k, part in enumerate(parts) for (i, j), c in part.items()}
    truth = sum(corner_minimum(part, 16) for part in parts[:4]) * (count // 4)
    return build(terms, [-1] * 16 * count, [1] * 16 * count), truth


def test_a_large_sparse_problem_gets_a_tight_bound_without_branching():
    problem, truth = separate_tori(120)
    result = prove(problem, budget=2.0)  # the number of rounds of cuts depends on rounding
    assert 1.002 * truth <= max(result.details["claims"]) <= truth
    assert result.details["quadratic_nodes"] == 1


def test_the_bound_holds_when_the_factor_does_not_fit_in_memory():
    rng, n = np.random.default_rng(0), 1600
    terms = {tuple(sorted(map(int, rng.choice(n, 2, replace=False)))): 1 for _ in range(4 * n)}
    problem = build(terms, [-1] * n, [1] * n)
    tight, roomy = (max(prove(problem, budget=0.05, memory_mb=mb).details["claims"]) for mb in (3, 512))
    assert -len(terms) < tight < roomy <= search(problem).value
