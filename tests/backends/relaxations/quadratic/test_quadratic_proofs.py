"""Each step of the quadratic bounds' arguments, on an input for which that step alone counts."""

import math
from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
from proof_tools import ABSORBED, fractions, ints, polynomial

from polymodel_backends._quadratic import Quadratic, quadratic_form
from polymodel_backends._work import WorkClock
from polymodel_backends.relaxations.quadratic import certificate, convex, root, zoom
from polymodel_backends.relaxations.quadratic.cholesky import deficit
from polymodel_backends.relaxations.quadratic.cuts import Cuts, blank_cuts, valid
from polymodel_backends.relaxations.quadratic.graph import Graph
from polymodel_backends.relaxations.quadratic.units import Normalised

NO_CUTS = blank_cuts(0, 3)


def complete_graph(weight, square, constant=0.0):
    square = np.array(square, dtype=float)
    return Graph(
        constant, *np.triu_indices(len(square), 1), np.array(weight, float), square, 1.0 * (square == 0)
    )


def proven(graph, cuts, diagonal, target):
    proof = certificate.Certificate(graph, cuts, np.array(diagonal, dtype=float))
    return proof.bound(-math.inf, target, WorkClock())


def form_of(matrix, linear=0.0):
    n = len(matrix)
    first, second = np.triu_indices(n, 1)
    coupling = 2 * matrix[first, second]
    return Quadratic(0.0, np.zeros(n) + linear, np.diag(matrix).copy(), np.zeros(n), first, second, coupling)


def problem_of(objective):
    ones = np.ones(objective.n_variables)
    return SimpleNamespace(
        objective=objective, n_variables=len(ones), lower=-ones, upper=ones, integer=ones < 0
    )


def test_multipliers_of_the_wrong_sign_prove_nothing():
    triangle = Cuts(np.array([[0, 1, 2]], np.uint32), np.array([[-1, -1, -1]], np.int8), np.array([-1.0]))
    assert proven(complete_graph([-1, -1, -1], [0, 0, 0]), triangle, [0, 0, 0], -3) <= -3
    assert proven(complete_graph([0], [0, 1]), NO_CUTS, [0, -1], 0) <= 0


def test_only_odd_cycles_pass_as_cuts():
    """Of the complete graph on four vertices, edges 0, 1, 3 are a triangle and 0, 1, 2 a star."""
    edge = np.array([[0, 1, 3], [0, 1, 3], [0, 1, 2]], np.uint32)
    sign = np.array([[1, 1, -1], [1, -1, -1], [1, 1, -1]], np.int8)
    kept = valid(complete_graph(np.ones(6), np.zeros(4)), Cuts(edge, sign, np.arange(3.0)))
    assert kept.multiplier.tolist() == [0]


def test_the_rounding_in_adding_up_cuts_is_paid_for():
    """One triangle inequality, split into many, proves the minimum -1 exactly."""
    count, graph = 400, complete_graph([1, 1, 1], [0, 0, 0], constant=1.0)
    edge, sign = np.tile(np.arange(3, dtype=np.uint32), (count, 1)), np.full((count, 3), -1, np.int8)
    for shares in np.random.default_rng(0).dirichlet(np.ones(count), 40):
        assert -1e-9 <= proven(graph, Cuts(edge, sign, shares), [0, 0, 0], 0) <= 0


def test_the_bound_from_the_edges_alone_is_below_their_exact_sum():
    for weight in np.random.default_rng(0).random((20, 190)):
        graph = complete_graph(-weight, np.zeros(20), constant=weight.sum())
        bound = certificate.Certificate(graph, NO_CUTS, np.zeros(20)).linear_bound()
        assert bound <= Fraction(graph.constant) - fractions(weight).sum()


def test_the_certificate_subtracts_the_deficit_and_its_own_rounding(monkeypatch):
    """With the factorisation's verdict fixed, the rest of the bound is a sum that can be done exactly."""
    factorised = []
    for loss in (0.0, 1e-3):
        monkeypatch.setattr(certificate, "deficit", lambda m, _, loss=loss: factorised.append(m) or loss)
        for square in np.random.default_rng(0).uniform(1e3, 1e4, 10):
            bound = proven(complete_graph([1.0], [0, square]), NO_CUTS, [0.1, 0.1], 0)
            added = fractions(np.diag(factorised[-1])).sum() - Fraction(square)
            assert -1 < bound <= -added - Fraction(loss)


def test_a_wrong_cholesky_factor_is_found_out_by_its_residual(monkeypatch):
    monkeypatch.setattr(np.linalg, "cholesky", lambda matrix: np.eye(len(matrix)))
    assert deficit(np.array([[1.0, -3.0], [-3.0, 1.0]]), WorkClock()) >= 4


@pytest.mark.parametrize("scale", [1.0, 2.0**-535])
def test_the_deficit_covers_a_residual_that_rounds_to_zero(monkeypatch, scale):
    """L L' vanishes at u = 1 but for the rounding of its entries."""
    negative = 0
    for a, b in np.random.default_rng(0).uniform(0.5, 1, (30, 2)):
        factor = scale * np.array([[a, 0, 0], [b, 0, 0], [-(a + b), 0, 0]])
        monkeypatch.setattr(np.linalg, "cholesky", lambda _, factor=factor: factor)
        matrix = factor @ factor.T
        negative += fractions(matrix).sum() < 0
        assert -deficit(matrix, WorkClock()) <= fractions(matrix).sum()
    assert negative


def test_sparse_elimination_refuses_a_negative_pivot():
    diagonal = np.append(-1.0, np.ones(999))
    assert deficit(scipy.sparse.diags_array(diagonal).tocsr(), WorkClock()) >= 1


@pytest.mark.parametrize("excess", [1e-3, 0.0, -9e-14, -5e-11])
@pytest.mark.parametrize("dominant", [True, False])
def test_convexity_is_claimed_only_up_to_its_loss(excess, dominant):
    """The matrices are singular, or nearly, along d = (2, 2, 2, 2)."""
    rng = np.random.default_rng(0)
    for _ in range(20):
        lines = rng.normal(size=(3, 4))
        lines -= lines.mean(axis=1, keepdims=True)
        weights = np.triu(rng.random((4, 4)), 1)
        weights += weights.T
        matrix = np.diag(weights.sum(axis=1)) - weights if dominant else lines.T @ lines
        matrix = np.triu(matrix) + np.triu(matrix, 1).T + excess * np.diag(np.diag(matrix))
        if proof := convex.convexity(form_of(matrix), WorkClock()):
            assert 4 * fractions(matrix).sum() >= 4 * fractions(proof.curvature).sum() - Fraction(proof.loss)
        assert proof or excess < 0


def test_convexity_counts_the_factorisations_deficit_on_the_doubled_box(monkeypatch):
    monkeypatch.setattr(convex, "deficit", lambda *_: 1.0)
    assert convex.convexity(form_of(np.ones((3, 3)) + 0.1 * np.eye(3)), WorkClock()).loss >= 4


def test_a_tangent_plane_bounds_a_parabola_from_any_point():
    rng = np.random.default_rng(0)
    for square, slope, point in rng.uniform([0.1, -1, -1], [1, 1, 1], (60, 3)):
        form, loss = form_of(np.array([[square]]), slope), rng.choice([0.0, 0.01])
        vertex = min(max(-Fraction(slope) / (2 * Fraction(square)), -1), 1)

        def value(u, square=square, slope=slope):
            return (Fraction(square) * u + Fraction(slope)) * u

        for at in (point, float(vertex)):
            tangent = convex.Tangent(form, convex.Convexity(form.square, loss), np.array([at]))
            assert tangent.bound <= value(vertex) - Fraction(loss)
            reach = Fraction(tangent.reach(1e-3)[0])
            edges = [u for u in (Fraction(at) - reach, Fraction(at) + reach) if abs(u) < 1]
            assert all(value(u) >= tangent.bound + 1e-3 for u in edges)


@pytest.mark.parametrize(("constant", "error"), [(0.0, 0.5), (0.0, 0.0), (1e17, 0.0)])
def test_a_bound_on_the_form_is_a_bound_on_the_problem(constant, error):
    """The objective is least at zero, and the constants of its T_2 do not add up in doubles."""
    terms = {((0, 2),): 1.0, ((1, 2),): ABSORBED}
    normalised = Normalised(quadratic_form(problem_of(polynomial(terms, 2, constant, error))))
    least = Fraction(constant) - Fraction(error) - 1 - Fraction(ABSORBED)
    assert normalised.problem_bound(0.0) <= least


def test_the_forms_units_are_converted_against_us():
    normalised = Normalised(
        quadratic_form(problem_of(polynomial({((0, 2),): 1.0}, 1, constant=1.0, error=1e-30)))
    )
    unit = 2 / Fraction(normalised.form.square[0])
    for value in np.random.default_rng(0).random(20):
        assert normalised.problem_bound(value) < unit * Fraction(value)
        assert unit * Fraction(normalised.form_value(value)) > value


def test_terms_that_the_root_leaves_out_count_at_their_worst():
    rng = np.random.default_rng(0)
    nearly_even = form_of(np.ones((3, 3)), linear=1e-15)
    assert root.root_node(nearly_even, 512, rng, WorkClock()).graph.constant <= -3 * Fraction(1e-15)
    first, second = np.nonzero(np.triu(rng.random((400, 400)) < 0.1, 1))
    whole = Graph(0.0, first, second, np.ones(len(first)), np.zeros(400), np.ones(400))
    fitted = root._fitted(whole, 300, WorkClock())
    assert fitted.constant <= len(fitted.weight) - len(whole.weight) < 0


def test_a_zoomed_box_holds_its_reach_and_the_rest_keeps_its_bound():
    lower, upper = np.full(2, 1e12), np.full(2, 1e12 + 9)
    problem = SimpleNamespace(lower=lower, upper=upper, integer=ints([0, 1]) > 0)
    problem.from_unit = lambda u: lower + 4.5 * (u + 1)
    for u in np.linspace(-0.7, 0.7, 9):
        low, high = zoom._box_around(problem, np.full(2, u), np.full(2, 0.1))
        assert max(low) <= 10**12 + Fraction(4.5) * (Fraction(u) - Fraction(0.1) + 1)
        assert min(high) >= 10**12 + Fraction(4.5) * (Fraction(u) + Fraction(0.1) + 1)
    claims = []
    region = zoom.Region(problem, SimpleNamespace(problem_bound=float), outside=1.0)
    region.prove(SimpleNamespace(prove=claims.append), 2.0)
    assert claims == [1.0]
