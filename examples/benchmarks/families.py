"""Problems of any size with known minima."""

import numpy as np
import sympy as sp
from scipy import sparse

import polymodel as pm

G_MINIMUM = -1.3911457481


def f_expression(size: int) -> sp.Expr:
    xs = sp.symbols(f"x:{size}")
    return sp.Add(*(sp.chebyshevt(2, x) / size for x in xs)) - sp.Mul(*(sp.chebyshevt(8, x) for x in xs))


def f(size: int) -> pm.Problem:
    """Letourneau et al.'s f_D, in plain SymPy: -2 at the origin."""
    return pm.Problem(pm.minimize(f_expression(size)), pm.box(-1, 1))


def shift(size: int, seed: int = 0) -> np.ndarray:
    return np.random.default_rng(seed).choice([0, 0.5**0.5, -(0.5**0.5)], size)


def shifted_f(size: int, seed: int = 0) -> pm.Problem:
    """f_D with its minimum, -1, moved off the centre to `shift(size, seed)`."""
    x = pm.Variable(size, "x")
    objective = 2 * pm.sum_squares(x - shift(size, seed)) / size - pm.prod(pm.chebyshev(8, x))
    return pm.Problem(pm.minimize(objective), pm.box(-1, 1))


def g_expression(size: int) -> sp.Expr:
    xs = sp.symbols(f"x:{size}")
    return sp.Add(*(sp.chebyshevt(4, x) for x in xs)) / size + (sp.Add(*xs) / size) ** 3


def g(size: int) -> pm.Problem:
    """Letourneau et al.'s g_D, in plain SymPy: G_MINIMUM at x_i = -0.75553."""
    return pm.Problem(pm.minimize(g_expression(size)), pm.box(-1, 1))


def chained_rosenbrock(size: int) -> pm.Problem:
    """0 at x_i = 1."""
    x = pm.Variable(size, "x")
    objective = 100 * pm.sum_squares(x[1:] - x[:-1] ** 2) + pm.sum_squares(1 - x[:-1])
    return pm.Problem(pm.minimize(objective), pm.box(-2, 2))


def broyden(size: int) -> pm.Problem:
    """Broyden's tridiagonal system as least squares: 0."""
    x = pm.Variable(size, "x")
    neighbours = sparse.diags_array([1.0, 2.0], offsets=[-1, 1], shape=(size, size))
    return pm.Problem(pm.minimize(pm.sum_squares((3 - 2 * x) * x - neighbours @ x + 1)), pm.box(-2, 2))


def rank_one_data(size: int) -> np.ndarray:
    return np.random.default_rng(0).normal(size=(size, size))


def rank_one(size: int) -> pm.Problem:
    """The best rank-one fit to `rank_one_data(size)`: the squared singular values but the first, summed."""
    u, v = pm.Variable(size, "u"), pm.Variable(size, "v")
    return pm.Problem(pm.minimize(pm.sum_squares(u[:, None] * v - rank_one_data(size))), pm.box(-3, 3))


def random_sparse(terms: int, basis: str = "chebyshev") -> pm.Problem:
    """Terms of three variables each, of degrees 1 to 4, with ten terms to a variable."""
    rng, x = np.random.default_rng(0), pm.Variable(terms // 10, "x")
    entries = rng.integers(1, 5, 3 * terms), rng.integers(0, x.size, 3 * terms), 3 * np.arange(terms + 1)
    exponents = sparse.csr_array(entries, shape=(terms, x.size))
    return pm.Problem(pm.minimize(pm.polynomial(x, exponents, rng.normal(size=terms), basis)), pm.box(-1, 1))
