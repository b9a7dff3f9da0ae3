"""Why Chebyshev polynomials and not monomials: they are unlike each other, so nothing has to cancel."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from numpy.polynomial import Chebyshev, Polynomial

from polymodel import Problem, box, minimize

DEGREES = range(2, 62, 4)


def rounding_errors(degree: int) -> tuple[float, float]:
    """The largest error of T_degree in doubles, evaluated in each basis, against exact rationals."""
    points = np.linspace(-1, 1, 40)
    exact = sp.chebyshevt_poly(degree, polys=True)
    truth = np.array([float(exact(sp.Rational(point))) for point in points])
    forms = Polynomial([float(c) for c in reversed(exact.all_coeffs())]), Chebyshev.basis(degree)
    monomial, chebyshev = (float(np.abs(form(points) - truth).max()) for form in forms)
    return monomial, chebyshev


def main(folder: Path) -> None:
    figure, (powers, waves, errors) = plt.subplots(1, 3, figsize=(9.6, 3.3), layout="constrained")
    grid = np.linspace(-1, 1, 400)
    for degree in (4, 6, 8):
        powers.plot(grid, grid**degree, label=f"$k = {degree}$")
        waves.plot(grid, Chebyshev.basis(degree)(grid))
    powers.set(title="$x^k$", xlabel="$x$", ylim=(-1.1, 1.1))
    waves.set(title="$T_k(x)$", xlabel="$x$", ylim=(-1.1, 1.1))
    powers.legend(loc="lower center")

    monomial, chebyshev = zip(*map(rounding_errors, DEGREES), strict=True)
    errors.semilogy(DEGREES, monomial, "o-", ms=4, color="tab:red", label="monomials")
    errors.semilogy(DEGREES, chebyshev, "s-", ms=4, color="black", label="Chebyshev")
    errors.set(title="Rounding error in $T_k$", xlabel="$k$")
    errors.legend()
    figure.savefig(folder / "why-chebyshev.png", dpi=100)

    x = sp.Symbol("x")
    p = 16 * x**5 - 20 * x**3 + 2 * x**2 + 5 * x
    problem = Problem(minimize(p), box(-1, 1))
    terms = problem.compile().terms
    print("Chebyshev terms:", terms)
    print("Bound from the monomial coefficients: ", -sum(map(abs, sp.Poly(p).coeffs())))
    print(
        "Bound from the Chebyshev coefficients:", terms[()] - sum(abs(c) for term, c in terms.items() if term)
    )
    print("The minimum:                          ", round(problem.solve().value, 4))


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
