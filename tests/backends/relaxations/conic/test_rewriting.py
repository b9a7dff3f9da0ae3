"""At each feasible point of a grid, the rewritten graph has the model's values, and its cones hold."""

import itertools
import math
from contextlib import suppress

import numpy as np
import pytest
import sympy as sp

import polymodel as pm
from polymodel._graph.intervals import enclose
from polymodel_backends.relaxations.conic import program as kinds
from polymodel_backends.relaxations.conic.inexact import Unsuitable
from polymodel_backends.relaxations.conic.rewriting import rewritten

x, y, z = sp.symbols("x y z")
b = sp.Symbol("b", integer=True)
R = sp.Rational
GRID = -2, -0.5, -0.25, 0, 0.25, 1, 2
S = x + y
SWITCHED = z**2 / sp.Max(S + b, 0)


def unevaluated(base, exponent):
    return sp.Pow(base, exponent, evaluate=False)


ROOT_TO_MINUS_TWO = unevaluated(sp.sqrt(-sp.log(x)), -2)
# The objective and the rows, on [-2, 2].
REWRITTEN = {
    "mean": (x ** R(1, 5) * y ** R(1, 2) * (z + 1) ** R(3, 10), []),
    "short mean": (3 * x ** R(1, 5) * (y + z) ** R(1, 2), []),
    "root of a product": (sp.sqrt(x * S), [S >= 0, x >= 0]),
    "reciprocals": (1 / (x * S**2 * sp.sqrt(z)), [S >= 0, x >= 0]),
    "quotient": (z**4 / (3 * S * sp.sqrt(x)), [S >= 0]),
    "squares over a line": ((z**2 + 2 * (x - 1) ** 2 + 1) / S, [S >= 0]),
    "size of a square": (unevaluated(z**2, R(3, 2)) / S, [S >= 0]),
    "relative entropy": (x * (2 + sp.log(3 * x / (S + z))) - y * sp.log(S / (2 * y)), [x >= 0, y >= 0]),
    "cross entropy": (x * sp.log(x) - x * sp.log(y + z), []),
    "perspectives": (S * (sp.exp(z / S) - sp.log(1 + z / S) + (x / S - 1) ** 4 - sp.sqrt(z / S)), [S >= 0]),
    "negative scale": (S * sp.exp(z / S), [S <= 0]),
    "x exp(x)": (x * sp.exp(2 * x) + y, [x >= 0]),
    "quartic": (2 * S**4 - 3 * S**3 + 5 * S**2 + z**4 + z**3, []),
    "cones": (x + y + z, [2 * z**2 + (x - 1) ** 2 + R(1, 4) <= 3 * S * y, z**2 <= 2 * S**2, S >= 0, y >= 0]),
    "switch": (SWITCHED, [b * (S + sp.Abs(z)) <= 0, S >= 0]),
    "switched entropy": (x * sp.log(x + 3) - x * sp.log(y + b), [b * S <= 0, x >= 0, y >= 0]),
}
# These may be refused, or be read in a way that is of no use.
TRAPS = {
    "a divisor of either sign": (z**2 / S, []),
    "a divisor that a row makes negative": (z**2 / S, [S <= 0]),
    "a divisor whose negative has a root": (sp.Mul(z**2, ROOT_TO_MINUS_TWO, evaluate=False), []),
    "a positive part as a factor": (sp.Max(z, 0) ** 2 / S, [S >= 0]),
    "an entropy of two negative numbers": (x * sp.log(-x / y), [x >= 0, y <= 0]),
    "a cube over a line": (z**3 / S, [S >= 0]),
    "a sign beside a size": (z * unevaluated(z**2, R(1, 2)) / S, [S >= 0]),
    "two negative factors": (sp.sqrt(x * y), []),
    "a square as a divisor": (z**4 / S**2, []),
    "a negative entropy": (x * sp.log(x / y), []),
    "a scale of either sign": (S * sp.exp(z / S), []),
    "a cube in a perspective": (S * (z / S + 1) ** 3, [S >= 0]),
    "both nappes": (x + y + z, [z**2 <= x * y]),
    "a hyperboloid": (x + y + z, [z**2 - 1 <= x * y, x >= 0, y >= 0]),
    "a switch without a sign": (SWITCHED, [b * (S + sp.Abs(z)) <= 0]),
    "a switch for another numerator": (SWITCHED, [b * (S + sp.Abs(x)) <= 0, S >= 0]),
    "a switch the other way": (SWITCHED, [b * (S + sp.Abs(z)) >= 0, S >= 0]),
    "a switch with a signed rest": (SWITCHED, [b * (S + z**3) <= 0, S >= 0]),
    "a switch for a difference": (SWITCHED, [b * (S + sp.Abs(z**2 - x**2)) <= 0, S >= 0]),
    "a switch for half an entropy": (-x * sp.log(y + b), [b * y <= 0, x >= 0, y >= 0]),
}


def roots_at(tape, point):
    low, high = np.zeros((2, len(tape.op)))
    low[: len(point)] = high[: len(point)] = point
    enclose(tape, low, high)
    return (low[tape.roots] + high[tape.roots]) / 2


def perspective(entry, u, s):
    assert s > -1e-12
    p = float(entry.exponent)
    assert u > -1e-12 or entry.kind == kinds.EXPONENTIAL or p > 1
    if s < 1e-12:
        return 0.0 if abs(u) < 1e-12 or 0 < p < 1 else math.inf
    if entry.kind == kinds.POWER:
        return s * abs(u / s) ** p
    return s * math.exp(u / s) if entry.kind == kinds.EXPONENTIAL else u * math.log(max(u, 1e-300) / s)


def check_on_a_grid(objective, rows):
    symbols = sorted(sp.Tuple(objective, *rows).free_symbols, key=str)
    domain = pm.Hypercube({symbol: (0, 1) if symbol is b else (-2, 2) for symbol in symbols})
    problem = pm.Problem(pm.minimize(objective), domain, rows).compile()
    model, m, feasible = rewritten(problem, bool), problem.n_constraints, 0
    grids = [
        [v for v in GRID if low <= v <= high and (v % 1 == 0 or not whole)]
        for low, high, whole in zip(problem.lower, problem.upper, problem.integer, strict=True)
    ]
    for point in map(np.array, itertools.product(*grids)):
        value = problem.value(point)
        if not abs(value) < 1e12 or np.any(roots_at(problem.tape, point)[1:] > 1e-12):
            continue
        found, feasible = roots_at(model.graph.tape, point), feasible + 1
        assert found[0] == pytest.approx(value, abs=1e-9)
        assert np.all(found[1 : 1 + m] <= 1e-9)
        for entry, (w, u, s) in zip(model.perspectives, found[1 + m :].reshape(-1, 3), strict=True):
            assert w == pytest.approx(perspective(entry, u, s), abs=1e-9)
    assert feasible > 3
    return model.graph is not problem.graph


@pytest.mark.parametrize("name", REWRITTEN)
def test_a_rewritten_model_keeps_its_values(name):
    assert check_on_a_grid(*REWRITTEN[name])


@pytest.mark.parametrize("name", TRAPS)
def test_rewriting_assumes_no_sign_that_is_not_known(name):
    with suppress(Unsuitable):
        check_on_a_grid(*TRAPS[name])
