"""Random models with exact answers, and backends that do only what a test says."""

import itertools
import random
from fractions import Fraction

import numpy as np
import sympy as sp

import polymodel as pm
from polymodel.backend import Backend

XS = sp.symbols("x0:4")
_names = itertools.count()


def random_expression(rng: random.Random, depth=3, symbols=XS):
    """Sums, products, powers and unevaluated Chebyshev polynomials, with every kind of coefficient."""
    if depth == 0:
        return rng.choice(symbols)
    parts = [random_expression(rng, rng.randrange(depth), symbols) for _ in range(rng.randint(2, 3))]
    kind = rng.randrange(6)
    if kind <= 2:
        return sp.Add(*(random_number(rng) * part for part in [*parts, 1]))
    if kind == 3:
        return sp.Mul(*(part + random_number(rng) for part in parts))
    if kind == 4:
        return (parts[0] - parts[1] + random_number(rng)) ** rng.randint(2, 3)
    return sp.chebyshevt(rng.randint(2, 4), parts[0], evaluate=False) + parts[1]


def random_number(rng):
    return rng.choice(
        [sp.Integer(rng.randint(-5, 5)), sp.Rational(rng.randint(-9, 9), 7), sp.Float(rng.gauss(0, 2))]
    )


def random_box(rng, symbols=XS):
    bounds = {}
    for symbol in symbols:
        centre, radius = rng.choice([0, 0.3, -2, 50]), rng.choice([1, 0.7, 3, 1e-4])
        bounds[symbol] = (centre - radius, centre + radius)
    return pm.Hypercube(bounds)


def exact_value(expression, point):
    """By recursion on the SymPy tree in fractions, which shares no code with the package."""
    if expression.is_Symbol:
        return Fraction(point[expression])
    if expression.is_Number:
        return Fraction(*sp.Rational(expression).as_numer_denom())
    values = [exact_value(argument, point) for argument in expression.args]
    if expression.is_Add:
        return sum(values)
    if expression.is_Mul:
        return np.prod(np.array(values, dtype=object))
    if expression.is_Pow:
        return values[0] ** int(values[1])
    return chebyshev_value(int(values[0]), values[1])


def chebyshev_value(degree, x):
    value, following = Fraction(1), x
    for _ in range(degree):
        value, following = following, 2 * x * following - value
    return value


def exact_polynomial_value(polynomial, u):
    """What a compiled polynomial's arrays stand for, in fractions."""

    def term(support, t):
        value = Fraction(support.coefficient[t])
        for p in range(support.start[t], support.start[t + 1]):
            value *= chebyshev_value(support.degree[p], u[support.variable[p]])
        return value

    def series(part, row, x):
        coefficients = part.series[part.series_start[row] : part.series_start[row + 1]]
        return sum(Fraction(c) * chebyshev_value(k, x) for k, c in enumerate(coefficients))

    support, products, composites = polynomial.support, polynomial.products, polynomial.composites
    total = Fraction(polynomial.constant) + sum(term(support, t) for t in range(len(support.coefficient)))
    for k, coefficient in enumerate(products.coefficient):
        value = Fraction(coefficient)
        for f in range(products.start[k], products.start[k + 1]):
            value *= series(products, f, u[products.variable[f]])
        total += value
    for c, (first, last) in enumerate(itertools.pairwise(composites.inner_start)):
        total += series(composites, c, sum(term(composites.inner, t) for t in range(first, last)))
    return total


def sample(compiled, rng):
    """A rational point u of the unit box, often on a face, and exactly the point that it stands for."""
    u = [
        Fraction(rng.choice([-64, 64, rng.randint(-64, 64), rng.randint(-64, 64)]), 64)
        for _ in compiled.symbols
    ]
    u = [Fraction(rng.choice([-1, 1])) if whole else v for v, whole in zip(u, compiled.integer, strict=True)]
    ends = zip(map(Fraction, compiled.lower), map(Fraction, compiled.upper), u, strict=True)
    return u, dict(zip(compiled.symbols, [(a + b) / 2 + (b - a) / 2 * v for a, b, v in ends], strict=True))


def scripted(solve, **capabilities):
    """Register a backend for one test, and return its name. The `registry` fixture removes it."""
    name = f"scripted{next(_names)}"
    pm.register_backend(Backend(name, solve, **{"constraints": True, "integers": True, **capabilities}))
    return name


def offering(*points, bound=None):
    def solve(problem, run):
        for point in points:
            run.offer(point)
        if bound is not None:
            run.prove(bound)

    return scripted(solve)
