"""Why a local solver fails: with each variable added, its chance of starting in the right valley shrinks."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
from scipy import optimize

from polymodel import Problem, box, minimize, plot

SIZES = range(1, 9)
STARTS = 300


def wells(size: int) -> Problem:
    """Each variable has two valleys, and a weak coupling decides which combination is deepest."""
    xs = sp.symbols(f"x1:{size + 1}")
    return Problem(minimize(sum(sp.chebyshevt(4, x) for x in xs) / size + (sum(xs) / size) ** 3), box(-1, 1))


def descend_from(problem: Problem, starts: np.ndarray) -> list[optimize.OptimizeResult]:
    """SciPy's L-BFGS-B from each start."""
    objective, xs = problem.objective.expression, problem.variables
    value, gradient = sp.lambdify([xs], objective), sp.lambdify([xs], [objective.diff(x) for x in xs])
    bounds = [(-1, 1)] * len(xs)
    return [optimize.minimize(value, start, jac=gradient, bounds=bounds) for start in starts]


def draw_descents(ax: plt.Axes, rng: np.random.Generator) -> None:
    problem, starts = wells(2), rng.uniform(-1, 1, (24, 2))
    plot.landscape(problem.solve(), ax=ax)
    for start, end in zip(starts, descend_from(problem, starts), strict=True):
        ax.annotate("", end.x, start, arrowprops={"arrowstyle": "->", "color": "darkorange"})
    ax.scatter(*starts.T, s=12, color="darkorange", zorder=3)
    ax.set_title("Where local descents start and end")


def main(folder: Path) -> None:
    rng = np.random.default_rng(0)
    figure, (descents, chances) = plt.subplots(
        1, 2, figsize=(9.6, 4.2), layout="constrained", width_ratios=(5, 4)
    )
    draw_descents(descents, rng)

    shares = []
    for size in SIZES:
        problem = wells(size)
        best, ends = problem.solve(), descend_from(problem, rng.uniform(-1, 1, (STARTS, size)))
        hits, claims = sum(end.fun < best.value + 1e-4 for end in ends), sum(end.success for end in ends)
        print(
            f"D = {size}: {claims} of {STARTS} report success, {hits} reach {best.value:.5f} ({best.status})"
        )
        shares.append(hits / STARTS or np.nan)
    chances.semilogy(SIZES, shares, "o", label=f"of {STARTS} starts")
    chances.semilogy(SIZES, [2.0**-size for size in SIZES], ":", color="black", label="$2^{-D}$")
    chances.set(title="Share that succeed", xlabel="variables, $D$")
    chances.legend(loc="lower left")
    figure.savefig(folder / "local-solvers.png", dpi=100)
    print(wells(100).solve())


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
