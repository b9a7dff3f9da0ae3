"""A first model: the six-hump camel, on its own and then with a constraint."""

import sys
from pathlib import Path

import sympy as sp

from polymodel import Problem, box, minimize, plot


def main(folder: Path) -> None:
    x, y = sp.symbols("x y")
    camel = 4 * x**2 - 2.1 * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4

    result = Problem(minimize(camel), box(-3, 3)).solve()
    print(result)
    print("About as good:", result.alternatives)
    plot.landscape(result).figure.savefig(folder / "camel.png", dpi=100)

    fenced = Problem(minimize(camel), box(-3, 3), [x**2 + y**2 >= 2, x + y >= 0]).solve()
    print(fenced)
    plot.landscape(fenced).figure.savefig(folder / "camel-constrained.png", dpi=100)


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
