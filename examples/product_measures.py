"""Product measures: search over distributions, and watch them shrink to a point."""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import sympy as sp

from polymodel import Problem, box, minimize, plot

SIZE = 20
SEEDS = 10


def main(folder: Path) -> None:
    xs = sp.symbols(f"x1:{SIZE + 1}")
    problem = Problem(
        minimize(sum(sp.chebyshevt(4, x) for x in xs) / SIZE + (sum(xs) / SIZE) ** 3), box(-1, 1)
    )

    figure, axes = plt.subplots(1, 2, figsize=(9.6, 3.8), layout="constrained")
    for ax, backend, title in zip(
        axes, ("bm", "anneal"), ("Descent on moments", "Mean-field annealing"), strict=True
    ):
        result = problem.solve(backend)
        print(result)
        plot.measures(result, xs[0], ax=ax).set_title(f"{title} ({backend})")
    figure.savefig(folder / "product-measures.png", dpi=100)

    # A factor of rank r holds a measure of at most r atoms, so rank 1 is a search over points again.
    minimum = problem.solve().value
    for rank in (1, 2, 3):
        values = [problem.solve("bm", rank=rank, restarts=1, seed=seed).value for seed in range(SEEDS)]
        hits = sum(value < minimum + 1e-6 for value in values)
        print(f"rank {rank}: {hits} of {SEEDS} descents reach the minimum")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
