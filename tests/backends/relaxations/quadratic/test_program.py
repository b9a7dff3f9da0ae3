from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from program_cases import exact_roots

import polymodel as pm
from polymodel_backends._quadratic.program import read_program


def form(matrix, v):
    return sum(Fraction(matrix[i, j]) * v[i] * v[j] for i in range(len(v)) for j in range(len(v)))


@pytest.mark.parametrize("residuals", [2, 30])
def test_a_program_is_within_its_errors_of_the_model(residuals):
    rng, x = np.random.default_rng(residuals), pm.Variable(4, "x")
    A, b = rng.normal(size=(residuals, 4)), rng.normal(size=residuals)
    objective = (
        pm.sum_squares(A @ x - b) + pm.quad_form(x, rng.normal(size=(4, 4))) + pm.chebyshev(2, x[0] / 3 + 1)
    )
    rows = [
        (x[0] - x[1] / 7 + 1) * (x[2] + x[0] / 3) <= 1,
        A[0] @ x <= 0.1,
        sp.Eq(x[3] ** 2 + x[1] * x[2], 1),
    ]
    compiled = pm.Problem(pm.minimize(objective), pm.box(-2, 2), rows).compile()
    program = read_program(compiled)
    assert program.is_linear.tolist() == [False, True, False]
    matrices = [program.objective, *program.rows.toarray().reshape(-1, 5, 5)]
    errors = [program.objective_error, *program.row_errors.toarray().reshape(-1, 5, 5)]
    for point in rng.normal(size=(5, 4)):
        v = [Fraction(1), *map(Fraction, point)]
        for truth, matrix, error in zip(exact_roots(compiled, point), matrices, errors, strict=True):
            assert abs(truth - form(matrix, v)) <= form(error, np.abs(v)) < 1e-9


def test_what_is_not_quadratic_or_is_out_of_range_is_not_read():
    x, y = sp.symbols("x y")
    tiny = sp.Rational(1, 10**200)
    for objective in x**3, x * y**2, sp.exp(x), (x * y + 1) ** 2, sp.Abs(x - y), (tiny * x + y) ** 2:
        problem = pm.Problem(pm.minimize(objective + x * y), pm.box(-1, 1), [x**2 + y**2 >= 0.5])
        assert read_program(problem.compile()) is None


def test_only_a_kink_that_an_inequality_adds_becomes_two_rows():
    x, y = sp.symbols("x y", real=True)

    def read(objective, row, kinks=True):
        return read_program(pm.Problem(pm.minimize(objective), pm.box(-1, 1), [row]).compile(), kinks)

    program = read(x * y, sp.Abs(x - y) <= y)
    lines = program.linear_parts(np.arange(2))[0]
    assert program.origin.tolist() == [0, 0]
    assert sorted((lines / abs(lines[0, 1])).tolist()) == [[0, -1, 0], [0, 1, -2]]
    assert read(x * y, sp.Abs(x - y) <= y, kinks=False) is None
    assert read(x * y + sp.Abs(x - y), x * y <= 0.5) is None
    for row in (
        sp.Abs(x - y) >= y,
        sp.Eq(sp.Abs(x - y), y),
        sp.Abs(x) + sp.Abs(y) <= 1,
        y * sp.Abs(x - y) <= 0.5,
    ):
        assert read(x * y, row) is None
