"""Quotients, roots and kinks reach the hierarchy as polynomial equations."""

from types import SimpleNamespace

import numpy as np
import pytest
import sympy as sp

from polymodel import Hypercube, Problem, UnsupportedError, box, maximize, minimize
from polymodel_backends.lasserre.lifting import AlgebraicLifting, LiftedRun

x, y = sp.symbols("x y", real=True)
R = sp.Rational

PROBLEMS = {
    "quotient": (Problem(minimize(x + 4 / x), box(1, 5)), 4),
    "negative quotient": (Problem(minimize(1 / x**3 - x * 3), box(-2, -R(1, 2))), -R(13, 2)),
    "ratio": (Problem(maximize(x / (1 + x**2)), box(-3, 3)), R(1, 2)),
    "root": (Problem(minimize(x - 2 * sp.sqrt(x * y)), Hypercube({x: (0, 9), y: (-1, 4)})), -4),
    "undefined middle": (Problem(minimize(sp.sqrt(x**2 - 1) + x**2), box(-2, 2)), 1),
    "powers": (Problem(minimize(x ** R(3, 2) + 3 * x ** R(-1, 2)), box(R(1, 4), 4)), 4),
    "abs": (Problem(minimize(2 * abs(x - 1) - abs(2 * y + x)), box(-2, 2)), -5),
    "min and max": (Problem(minimize(sp.Max(x, -2 * x) - sp.Min(y, 1 - y)), box(-1, 1)), -R(1, 2)),
    "norm in a row": (
        Problem(minimize(3 * x + 4 * y), box(-3, 3), [sp.sqrt(x**2 + y**2) <= 2 - x**2 - y**2]),
        -5,
    ),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_lifted_model_is_proven_with_a_certificate(name):
    problem, optimum = PROBLEMS[name]
    result, sign = problem.solve("lasserre"), -1 if problem.objective.sense == "maximize" else 1
    assert result.status == "optimal" and abs(result.value - optimum) < 1e-5
    assert sign * R(result.details["bound"]) <= sign * optimum
    certificate = result.details["certificate"]
    assert certificate.verify()
    at_point = certificate.objective.subs(result.details["lifted"]).subs(result.point)
    assert abs(at_point - result.value) < 1e-7


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_feasible_point_extends_to_the_lifted_problem_and_to_no_other_point(name):
    original, rng = PROBLEMS[name][0].compile(), np.random.default_rng(0)
    lifting, n, seen = AlgebraicLifting(original, None), original.n_variables, 0
    lifted = lifting.problem

    def violation(point):
        values = lifted.constraint_values(point)
        return np.where(lifted.equality, np.abs(values), values).max()

    for point in rng.uniform(original.lower, original.upper, (200, n)):
        if np.isfinite(original.value(point)) and (original.constraint_values(point) <= 0).all():
            extended, seen = lifting.extend(point), seen + 1
            assert violation(extended) < 1e-12
            assert lifted.value(extended) == pytest.approx(original.value(point))
            other = np.append(point, rng.uniform(lifted.lower, lifted.upper)[n:])
            assert violation(other) > 1e-9
    assert seen > 20


@pytest.mark.parametrize(
    ("backend", "problem", "reason"),
    [
        ("lasserre", Problem(minimize(sp.sin(3 * x) + x**2), box(-2, 2)), "describes sin"),
        ("lasserre", Problem(minimize(1 / x**2 - 1 / x), box(-2, 2)), "finite range for (1/x|x..\\(-2)"),
        ("lasserre", Problem(minimize(x - x**0.8), box(0, 2)), "0.8 is not exactly"),
        ("lasserre", Problem(minimize((x * y - sp.sqrt(2)) ** 2 + x**2)), "rational coefficients"),
        ("bm", Problem(minimize(x + 4 / x), box(1, 5)), "a quotient.*only polynomials"),
    ],
)
def test_what_cannot_be_lifted_is_refused_with_the_reason(backend, problem, reason):
    with pytest.raises(UnsupportedError, match=reason):
        problem.solve(backend)


def test_a_good_point_limits_a_quotient_whose_pole_is_in_the_box():
    result = Problem(minimize(x + 2 * y + 32 / (x + y) ** 2), box(0, 5)).solve("lasserre")
    assert result.status == "optimal" and abs(result.value - 6) < 1e-5


def test_a_lifted_bound_says_nothing_of_points_above_the_cutoff():
    claims = []
    run = SimpleNamespace(seed=0, best=np.ones(1), value=-9.0, start=None, prove=claims.append)
    lifting = AlgebraicLifting(Problem(minimize(x**2 + 1 / x**2), box(-2, 2)).compile(), run)
    LiftedRun(run, lifting).prove(np.inf)
    assert claims[0] <= 2
