"""The examples of Letourneau et al. (arXiv:2308.16731), and a polynomial on which their descent stalls."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import sympy as sp

from polymodel import Problem, box, minimize, plot

TRAP_SIZE = 20


def f(size: int) -> Problem:
    xs = sp.symbols(f"x1:{size + 1}")
    bowl, ripples = sum(sp.chebyshevt(2, x) for x in xs) / size, sp.Mul(*(sp.chebyshevt(8, x) for x in xs))
    return Problem(minimize(bowl - ripples), box(-1, 1))


def g(size: int) -> Problem:
    xs = sp.symbols(f"x1:{size + 1}")
    return Problem(minimize(sum(sp.chebyshevt(4, x) for x in xs) / size + (sum(xs) / size) ** 3), box(-1, 1))


def trap(size: int) -> Problem:
    """A slope down to (-1, ..., -1), and a deeper, narrow pit in the opposite corner."""
    xs = sp.symbols(f"x1:{size + 1}")
    return Problem(minimize(sum(xs) / size - 3 * sp.Mul(*((1 + x) / 2 for x in xs))), box(-1, 1))


def reproduce(folder: Path) -> None:
    figure, axes = plt.subplots(1, 2, figsize=(9.6, 4.2), layout="constrained")
    for ax, family, size, minimiser in zip(axes, (f, g), (250, 45), (0.0, -0.75553), strict=True):
        plot.landscape(family(2).solve(), ax=ax).set_title(f"${family.__name__}_2$")
        result = family(size).solve("bm", polish=False)
        error = max(abs(coordinate - minimiser) for coordinate in result.point.values())
        print(f"{family.__name__}_{size}: value {result.value:.5f}, coordinates within {error:.0e}")
    figure.savefig(folder / "paper-families.png", dpi=100)


def stall(folder: Path) -> None:
    problem = trap(TRAP_SIZE)
    stalled = problem.solve("bm", restarts=8)
    along = np.linspace(0, 1, 200)
    diagonal = [problem.evaluate(dict.fromkeys(problem.variables, 2 * t - 1)) for t in along]
    print(f"The trap: 8 descents reach {stalled.value:g}, but the far corner has {diagonal[-1]:g}")

    figure, ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")
    ax.plot(along, diagonal, label="one product measure, each mean at $2t - 1$")
    ax.plot(
        along, (1 - along) * diagonal[0] + along * diagonal[-1], label="mass $t$ moved to a second measure"
    )
    ax.annotate("the descent stops here", (0, diagonal[0]), (0.05, -1.7), arrowprops={"arrowstyle": "->"})
    ax.set(
        xlabel=r"$t$, from $(-1, \dots, -1)$ to $(1, \dots, 1)$",
        ylabel="expected objective",
        ylim=(-2.1, 1.3),
    )
    ax.legend(loc="upper left")
    figure.savefig(folder / "paper-trap.png", dpi=100)


def main(folder: Path) -> None:
    reproduce(folder)
    stall(folder)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
