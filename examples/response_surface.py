"""Fit a polynomial to a designed experiment, then find the best settings within a budget.

The measurements are simulated.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import sympy as sp

import polymodel.plot
from polymodel import Problem, box, maximize

temperature, duration = sp.symbols("temperature duration")  # both coded to [-1, 1]


def true_yield(t: np.ndarray, d: np.ndarray) -> np.ndarray:
    """The invented process, in percent: a cool and slow route, and a better one that is hot and fast."""
    slow = 26 * np.exp(-2.5 * ((t + 0.45) ** 2 + (d - 0.35) ** 2))
    fast = 38 * np.exp(-2.5 * ((t - 0.7) ** 2 + (d + 0.55) ** 2))
    return 45 + slow + fast


def fit(t: np.ndarray, d: np.ndarray, measured: np.ndarray, degree: int) -> sp.Expr:
    powers = [(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)]
    weights = np.linalg.lstsq(np.column_stack([t**i * d**j for i, j in powers]), measured)[0]
    return sp.Add(*(w * temperature**i * duration**j for w, (i, j) in zip(weights, powers, strict=True)))


def main(folder: Path) -> None:
    t, d = (axis.ravel() for axis in np.meshgrid(np.linspace(-1, 1, 9), np.linspace(-1, 1, 9)))
    measured = true_yield(t, d) + np.random.default_rng(0).normal(0, 1, t.size)

    energy = (temperature + 2) ** 2 * (duration + 2)
    for degree in (2, 6):
        result = Problem(maximize(fit(t, d, measured, degree)), box(-1, 1), [energy <= 9]).solve()
        best = result[temperature], result[duration]
        print(
            f"degree {degree}: {result.status} at ({best[0]:.2f}, {best[1]:.2f}), "
            f"predicted yield {result.value:.1f}, true yield {true_yield(*best):.1f}"
        )

    figure, axes = plt.subplots(figsize=(6, 4.6), layout="constrained")
    polymodel.plot.landscape(result, ax=axes)
    figure.savefig(folder / "response-surface.png", dpi=100)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
