"""Haverly's pooling problem: blend three crudes into two fuels through one shared tank.

Data: C. A. Haverly, ACM SIGMAP Bulletin 25 (1978), as given in the GAMS model library.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import sympy as sp

from polymodel import Hypercube, Problem, maximize

a, b, pool_x, pool_y, c_x, c_y, q = sp.symbols("a b pool_x pool_y c_x c_y q")


def pooling(lowest: float = 1, highest: float = 3) -> Problem:
    """The model, with the tank's sulphur content q held between two percentages."""
    fuel_x, fuel_y = pool_x + c_x, pool_y + c_y
    profit = 9 * fuel_x + 15 * fuel_y - 6 * a - 16 * b - 10 * (c_x + c_y)
    constraints = [
        sp.Eq(a + b, pool_x + pool_y),
        sp.Eq(3 * a + b, q * (pool_x + pool_y)),
        q * pool_x + 2 * c_x <= 2.5 * fuel_x,
        q * pool_y + 2 * c_y <= 1.5 * fuel_y,
        fuel_x <= 100,
        fuel_y <= 200,
    ]
    return Problem(maximize(profit), Hypercube({q: (lowest, highest)}, default=(0, 300)), constraints)


def main(folder: Path) -> None:
    result = pooling().solve()
    print(result)

    contents = np.sort([*np.linspace(1, 3, 41), 1.501])  # the profit jumps at 1.5
    profits = [pooling(content, content).solve().value for content in contents]
    figure, axes = plt.subplots(figsize=(6, 3.4), layout="constrained")
    axes.plot(contents, profits, label="best profit with q fixed")
    axes.axhline(result.bound, color="grey", linestyle="--", label="proven bound")
    axes.plot(result[q], result.value, "*", color="tab:red", markersize=14, label="global optimum")
    axes.set(xlabel="sulphur in the tank, q (%)", ylabel="profit")
    axes.legend(loc="center right")
    figure.savefig(folder / "pooling.png", dpi=100)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
