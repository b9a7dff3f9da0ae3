"""Integer models that are convex only as a whole: the planes hold, and the optimum is that of enumeration."""

import itertools
import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from factorable_cases import lifted, prove

import polymodel as pm
from polymodel_backends.relaxations.conic.program import ENTROPY, EXPONENTIAL, POWER
from polymodel_backends.relaxations.factorable.cones import Cone, pack, separate_cones
from polymodel_backends.simplex import new_rows

i, j, k = sp.symbols("i j k", integer=True)
R = sp.Rational
# The kind, the exponent, f, and the point at which it has a given slope.
FUNCTIONS = {
    "exp": (EXPONENTIAL, 1, mpmath.exp, mpmath.log),
    "entropy": (ENTROPY, 1, lambda t: t * mpmath.log(t), lambda a: mpmath.exp(a - 1)),
    "square": (POWER, 2, lambda t: t * t, lambda a: a / 2),
    "cube root": (POWER, 1 / 3, lambda t: -mpmath.cbrt(t), lambda a: (-3 * a) ** -1.5),
    "inverse": (POWER, -1, lambda t: 1 / t, lambda a: (-a) ** -0.5),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_perspectives_cut_lies_just_below_it(name):
    kind, exponent, f, touch = FUNCTIONS[name]
    cones = pack([Cone(np.arange(2), np.zeros(2), 0.25, 1.0, 2, 2, 0, kind, float(exponent))])
    points = [*np.exp(np.random.default_rng(0).normal(size=(12, 2)) / 2), (0, 0), (1, 0), (0, 1), (-2, 1)]
    for number, (u, s) in enumerate(points):
        rows = new_rows(1, 3)
        separate_cones(rows, cones, np.array([-1e30, u, s]), np.zeros(1, dtype=np.int64))
        assert (rows.count[0], rows.lower[0], rows.value[0]) == (1, -0.25, 1)
        with mpmath.workdps(50):
            a, c = (-mpmath.mpf(value) for value in rows.value[1:3])
            assert c <= f(touch(a)) - a * touch(a)
            assert number >= 12 or a * u + c * s == pytest.approx(s * f(mpmath.mpf(u / s)), abs=1e-7)


LINE = i - 2 * j + k / 3
# The objective, and how many perspectives it has.
MODELS = {
    "square over a line": ((i - 2 * j + R(1, 2)) ** 2 / k + (j - R(17, 2)) ** 2 / (i + k) + k / 7, 2),
    "mean": (i / 5 + j / 2 - i ** R(1, 3) * (j + k) ** R(2, 3) + k, 1),
    "rounded mean": (i / 5 + j - i**0.1 * (j + k) ** 0.9 + k, 1),
    "relative entropy": (i * sp.log(i / (j + k)) + j / 3 + k / 2 - i / 2, 1),
    "perspective": (k * sp.exp((9 - i - j) / k) + i / 2 + j / 3, 1),
    "quartic": (LINE**4 - 3 * LINE**3 + 4 * LINE**2 - 9 * LINE + j / 5, 0),
    "log-sum-exp": (sp.log(2 * sp.exp(LINE) + sp.exp(j - k) + 3) - i / 4 + k / 5, 0),
    "a subtracted log-sum-exp": (k - sp.log(sp.exp(LINE) + sp.exp(j - k)), 0),
    "a difference under a logarithm": (sp.log(sp.exp(i) + sp.exp(j) - 5) - i / 2 - j / 3 + k, 0),
    "root of a quadratic": (sp.sqrt(2 * i * i - 3 * i * j + 2 * j * j + 5) - i / 2 - j / 3 + k, 0),
    "a line under a root": (sp.sqrt(2 * i * i - 3 * i * j + 2 * j * j + 5 * k) - i / 2 - j / 3, 0),
}


@pytest.mark.parametrize("name", MODELS)
def test_an_integer_convex_model_has_the_optimum_of_enumeration(name):
    objective, count = MODELS[name]
    problem = pm.Problem(pm.minimize(objective), pm.box(1, 9), [2 * i + 3 * j + k <= 31])
    assert len(lifted(problem)[1].perspectives) == count
    value = sp.lambdify((i, j, k), objective, "math")
    grid = itertools.product(range(1, 10), repeat=3)
    least = min(value(*p) for p in grid if 2 * p[0] + 3 * p[1] + p[2] <= 31)
    result = prove(problem)
    assert result.status == "optimal"
    assert result.bound <= least + 1e-12
    assert result.value == pytest.approx(least, abs=1e-6)


def test_tangents_alone_close_in_on_perspectives():
    """By Cauchy and Schwarz, the sum of x^2 / y is at least (sum x)^2 / sum y."""
    x, y = sp.symbols("x:8"), sp.symbols("y:8")
    objective = sum(u**2 / s for u, s in zip(x, y, strict=True)) + R(9, 10) * i
    result = prove(pm.Problem(pm.minimize(objective), pm.box(R(1, 10), 20), [sum(x) >= 9, sum(y) <= i]), 2.0)
    assert result.status == "optimal"
    assert result.bound <= Fraction(171, 10)
    assert math.isclose(result.value, 17.1, rel_tol=1e-5)


def test_a_whole_number_at_a_rewritten_pole_is_ruled_out():
    """At i = 0 the relative entropy would be least, but the logarithm as written has no value."""
    problem = pm.Problem(pm.minimize(i * sp.log(i / j) + 2 * i + j), pm.box(0, 5), [j >= 1, i + j <= 7])
    assert lifted(problem)[1].perspectives
    result = prove(problem, 2.0)
    assert (result.status, result.value) == ("optimal", 3)
