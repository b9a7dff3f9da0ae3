"""The engine on whole models whose optimum is known in closed form, and on those that only look convex."""

import math

import cvxpy as cp
import numpy as np
import pytest
import sympy as sp
from scipy import sparse

import polymodel as pm
import polymodel.cvxpy
from polymodel_backends.relaxations.conic.bound import Lagrangian, curvature
from polymodel_backends.relaxations.conic.inexact import Unsuitable
from polymodel_backends.relaxations.conic.lifting import Lifting
from polymodel_backends.relaxations.conic.solvers import Attempt, by_interior_point

x, y, z = sp.symbols("x y z")
R = sp.Rational
PLANE = [sp.Eq(x + y + z, 3)]
POSITIVE = [x >= 0, y >= 0, z >= 0]


def total(f):
    return f(x) + f(y) + f(z)


def bounds(objective, rows, box=()):
    """From the solver's multipliers, and then from spoilt ones."""
    problem = pm.Problem(pm.minimize(objective), *box, constraints=rows).compile()
    rng = np.random.default_rng(0)
    with np.errstate(all="ignore"):
        try:
            program = Lifting(problem).program()
            least = curvature(program.quadratic)
        except Unsuitable:
            return [-math.inf]
        if (answer := by_interior_point(program, Attempt(1e-8), bool)) is None:
            return [-math.inf]
        lagrangian = Lagrangian(program, least, answer.z, 0.0)
        return [lagrangian.bound(answer.y * (1 + s * rng.normal(size=len(answer.y)))) for s in (0, 1e-7, 0.1)]


CONVEX = {
    "squares": (total(lambda v: (v - 1000) ** 2 / 3), PLANE, 999**2),
    "products": (x * x + y * y + z * z + x * y + y * z + z * x, PLANE, 6),
    "least squares": ((x + y - 1) ** 2 + (x - y) ** 2 + (2 * x + 2 * y - 3) ** 2, [], R(1, 5)),
    "absolute values": (total(lambda v: sp.Abs(v - 2) + v * v), PLANE, 6),
    "maximum": (sp.Max(x, y, z), PLANE, 1),
    "norm": (sp.sqrt(total(lambda v: 2 * v * v) + 3), PLANE, 3),
    "ball": (x + 2 * y + 2 * z, [sp.sqrt(total(lambda v: v * v)) <= 2], -6),
    "ellipse": (x + y, [x * x + x * y + y * y <= 3], -2),
    "exp": (total(sp.exp), PLANE, 3 * sp.E),
    "log": (-total(lambda v: sp.log(v + 1)), PLANE, -3 * sp.log(2)),
    "entropy": (total(lambda v: v * sp.log(v)), [sp.Eq(x + y + z, 1)], -sp.log(3)),
    "log-sum-exp": (sp.log(2 * total(sp.exp) + 1), PLANE, sp.log(6 * sp.E + 1)),
    "quartic": (total(lambda v: (v + 1) ** 4), PLANE, 48),
    "root": (-total(sp.sqrt), PLANE, -3),
    "powers": (total(lambda v: v ** R(3, 2) + v ** R(-1, 3)), PLANE, 6),
    "nested": (sp.exp(total(lambda v: v * v) / 3), PLANE, sp.E),
    "mean": (-(x ** R(1, 6)) * y ** R(1, 3) * sp.sqrt(z), [x + 2 * y + 3 * z <= 6], -1),
    "reciprocal of a product": (1 / (x * y * z), [*PLANE, *POSITIVE], 1),
    "squares over a line": ((x**2 + y**2 + 1) / z + z, [x + y >= 4, z >= 0], 6),
    "relative entropy": (total(lambda v: v * sp.log(v / (x + y + z))), [*PLANE, *POSITIVE], -3 * sp.log(3)),
    "perspective": (y * sp.exp(x / y) + z**2, [x >= 1, y >= 0], sp.E),
    "rotated cone": (y + 4 * z, [x**2 + 3 <= y * z, x >= 1, y >= 0, z >= 0], 8),
    "3-norm": (total(lambda v: 9 * sp.Abs(v) ** 3) ** R(1, 3), PLANE, 3),
    "harmonic mean": (-1 / total(lambda v: 1 / v), [*PLANE, *(v >= R(1, 9) for v in (x, y, z))], R(-1, 3)),
    "root of a quadratic": (sp.sqrt(x * x + x * y + y * y + 1), [x + y >= 2], 2),
    "whole quartic": (total(lambda v: v**4 - v**3 + v**2), PLANE, 3),
    "a valley": ((x + y - 1) ** 2 + (y + z) ** 2 + (x + 3 * y + 2 * z - 7) ** 2, [], 6),
    "a valley with a wall": (sp.Abs(x + 2 * y) + sp.Abs(x + 2 * y - 1), [x - y <= 5], 1),
}


@pytest.mark.parametrize("name", CONVEX)
def test_a_convex_models_bound_is_just_below_its_optimum(name):
    objective, rows, optimum = CONVEX[name]
    found = bounds(objective, rows)
    assert all(bound == -math.inf or R(bound) <= optimum for bound in found)
    assert found[0] >= optimum - 1e-6 * max(1, abs(optimum))


TINY = R(1, 2**60)
# The objective, rows, box, and a value that a feasible point reaches.
TRAPS = {
    "a saddle below rounding": (x * x + y * y - (2 + TINY) * x * y, [], None, -1e30),
    "a flat row on a wide box": (-x, [x * x + y * y - (2 + TINY) * x * y + x <= 1], (0, 2**62), -(2**62)),
    "a slope below rounding": (sp.Abs(x + y) + sp.Abs(x + y - 1) + TINY * x, [], None, -1e30),
    "a difference under a root": (sp.sqrt(x * x + 2 - y * y) + (y - x) ** 2 / 9, [], (-1, 1), 1.12),
    "a constant under a root": (sp.sqrt(x * x + y * y - 1), [x + y >= 2], (-3, 3), 1),
    "a cube": (x**3 + y**3, [x + y >= -1], (-2, 1), -7),
    "a cube on the left": (-(x**3) - y**3, [x + y <= -2], (-3, 0), 2),
    "an inverse on the left": (1 / x + 1 / y, [x + y <= -2], (-3, -0.5), -2.6),
    "an inverse square on the left": (x**-2 + y**-2, [x + y >= -2], (-3, -0.5), 2),
    "a difference under a logarithm": (sp.log(sp.exp(x) + sp.exp(y) - 1), [x + y >= 0], (-0.5, 1), 0),
    "a mean that grows too fast": (2 * x - sp.sqrt(x) * y ** (R(1, 2) + TINY), [y <= x], (0, None), -1e30),
    "a mean with a tiny excess": (-(x ** R(1, 2)) * y ** (R(1, 2) + R(1, 2**49)), [x + y <= 2], (0, 2), -1),
    "a root that is no norm": ((x**4 + y**4) ** R(1, 3), [x + y >= R(1, 4)], (-1, 1), 0.0788),
    "cubes of either sign under a root": ((x**3 + y**3) ** R(1, 3), [x + y >= 0, x - y >= 2], (-2, 2), 0),
    "a line under a root": (sp.sqrt(x * x + x * y + y * y - x), [x + y >= 2], (0, 3), 1.4143),
    "less than a quadratic under a root": (sp.sqrt(x * x + x * y + y * y - 2), [x + y >= 2], (0, 3), 1),
}


@pytest.mark.parametrize("name", TRAPS)
def test_a_model_that_only_looks_convex_gets_no_false_bound(name):
    objective, rows, box, reached = TRAPS[name]
    assert max(bounds(objective, rows, [pm.box(*box)] if box else [])) <= reached


def test_a_singular_row_keeps_the_points_far_along_its_valley():
    problem = pm.Problem(pm.minimize(x + y), pm.box(0, 1e8), [x * x + y * y - 2 * x * y <= 1])
    program = Lifting(problem.compile()).program()
    point = np.array([1e8, 1e8, 1, 0, 0])
    point[3] = np.linalg.norm((program.rows.mid @ point)[program.heads[0] + 1 : program.values.start])
    point[4] = point[3] ** 2
    assert point[4] > 0
    assert np.all((program.rows.mid @ point)[: program.linear] >= 0)


def test_the_root_of_a_singular_quadratic_is_zero_far_along_its_valley():
    problem = pm.Problem(pm.minimize(sp.sqrt(x * x + y * y - 2 * x * y)), pm.box(0, 1e8))
    program = Lifting(problem.compile()).program()
    point = np.array([1e8, 1e8, 1, 0, 0])
    point[4] = np.linalg.norm((program.rows.mid @ point)[program.heads[0] + 1 : program.values.start])
    assert point[4] > 0
    assert np.all((program.rows.mid @ point)[: program.linear] >= 0)


def solved(objective, rows, **options):
    problem = cp.Problem(cp.Minimize(objective), rows)
    problem.solve(method="polymodel", workers=1, **options)
    return problem.solver_stats.extra_stats


@pytest.mark.parametrize("kind", ["linear", "quadratic", "conic", "inverse"])
def test_a_sparse_convex_model_is_proven_at_once_and_repeats(kind):
    """Each variable is 1 at the optimum."""
    n = 60
    v, chain = cp.Variable(n), sparse.eye_array(n) * 3 - sparse.eye_array(n, k=1) - sparse.eye_array(n, k=-1)
    sides = chain @ np.ones(n)
    objective, rows, optimum = {
        "linear": (sides @ v, [chain @ v >= sides], n + 2),
        "quadratic": (cp.quad_form(v, chain.tocsc(), assume_PSD=True), [sides @ v >= n + 2], n + 2),
        "conic": (-cp.sum(v), [cp.norm(cp.hstack([v, 2])) <= 8], -n),
        "inverse": (cp.sum(cp.inv_pos(v)), [cp.sum(v) <= n], n),
    }[kind]
    first, second = solved(objective, rows), solved(objective, rows)
    assert (first.status, first.details["bound_from"]) == ("optimal", "convex")
    assert optimum - 1e-4 <= first.bound <= optimum
    assert (first.value, first.bound) == (second.value, second.bound)


@pytest.mark.parametrize(("radius", "status"), [(0.99, "infeasible"), (1.01, "optimal")])
def test_a_ray_of_multipliers_proves_a_convex_model_infeasible(radius, status):
    v = cp.Variable(64)
    result = solved(v[0], [cp.norm(v) <= radius, cp.sum(v) >= 8])
    assert (result.status, result.details["bound_from"]) == (status, "convex")


@pytest.mark.parametrize("kind", ["huber", "quad_over_lin", "kl_div", "geo_mean", "rounded powers"])
def test_atoms_that_are_convex_as_a_whole_are_proven_at_once(kind):
    """By symmetry, each variable is 1 at the optimum."""
    n = 36
    v, w = cp.Variable(n), cp.Variable(n)
    objective, optimum = {
        "huber": (cp.sum(cp.huber(v + 2) + cp.huber(w, 2) + v**2), 7 * n),
        "quad_over_lin": (cp.quad_over_lin(v, cp.sum(w)) + cp.sum_squares(w), n + 1),
        "kl_div": (cp.sum(cp.kl_div(2 * v, w)), n * (2 * math.log(2) - 1)),
        "geo_mean": (-cp.geo_mean(v) - cp.geo_mean(w), -2),
        "rounded powers": (
            -cp.sum(cp.multiply(*(cp.power(u, p, approx=False) for u, p in ((v, 0.1), (w, 0.9))))),
            -n,
        ),
    }[kind]
    result = solved(objective, [cp.sum(v) == n, cp.sum(w) == n])
    assert (result.status, result.details["bound_from"]) == ("optimal", "convex")
    assert optimum - 1e-3 <= result.bound <= optimum + 1e-14


def test_a_fit_under_many_second_differences_is_proven():
    """The convex function nearest to a concave one is the line of least squares."""
    t = np.linspace(0, 1, 2000)
    v, seen = cp.Variable(len(t)), np.sqrt(t)
    result = solved(cp.sum_squares(v - seen), [cp.diff(v, 2) >= 0])
    assert (result.status, result.details["bound_from"]) == ("optimal", "convex")
    assert result.value == pytest.approx(np.polyfit(t, seen, 1, full=True)[1][0], rel=1e-6)
