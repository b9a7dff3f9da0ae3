"""A norm beside a constant becomes a quadratic row with the same solutions."""

import itertools

import numpy as np
import pytest
import sympy as sp

import polymodel as pm

x, y = sp.symbols("x y")
NORM = sp.sqrt(x**2 + 4 * (y - 1) ** 2 + 9)


@pytest.mark.parametrize("row", [3 * NORM <= 15, 3 * NORM >= 15, sp.Eq(NORM, 5)])
def test_a_squared_norm_has_the_same_sign_everywhere(row):
    compiled = pm.Problem(pm.minimize(x * y), pm.box(-5, 5), [row]).compile()
    assert compiled.graph.polynomial
    body, old = compiled.graph.to_sympy(1, (x, y)), row.lhs - row.rhs
    grid = [{x: i, y: j} for i, j in itertools.product(range(-4, 5, 2), range(-2, 5))]
    sign = -1 if isinstance(row, sp.GreaterThan) else 1
    assert [sp.sign(body.subs(p)) for p in grid] == [sign * sp.sign(old.subs(p)) for p in grid]


def test_a_root_with_a_domain_or_a_negative_radius_is_not_squared():
    def compiled(row):
        return pm.Problem(pm.minimize(x * y), pm.box(-5, 5), [row]).compile()

    assert not compiled(sp.sqrt(x**2 - y**2 - 1) <= 2).graph.polynomial
    assert not compiled(sp.sqrt(x**3 + y**2) <= 2).graph.polynomial
    assert compiled(sp.sqrt(x**2 + y**2) >= -1).n_constraints == 0


def test_a_quadratic_is_maximised_on_a_ball():
    matrix = np.random.default_rng(0).integers(-9, 10, (8, 8))
    v = sp.Matrix(sp.symbols("v:8", real=True))
    ball = sp.sqrt(v.dot(v)) <= 2
    result = pm.Problem(pm.maximize(v.dot(sp.Matrix(matrix) @ v)), constraints=[ball]).solve(workers=1)
    assert result.status == "optimal"
    assert result.value == pytest.approx(2 * np.linalg.eigvalsh(matrix + matrix.T)[-1], rel=1e-5)
