"""The backends side by side: what each one found, what it proved, and how long it took."""

import math
from typing import TYPE_CHECKING

from polymodel import Comparison
from polymodel.plot._common import BOUND, SHADE, VALUE, axes, check_kind, legend_below

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def comparison(results: Comparison, *, ax: "Axes | None" = None) -> "Axes":
    """Draw a row for each backend, from its proven bound to its best value, with its status and time."""
    check_kind("comparison", results, (Comparison,))
    names = [*results, *results.failures]
    ax = axes(ax, height=1.4 + 0.45 * len(names))
    rows = range(len(results))
    values = [_finite(result.value) for result in results.values()]
    bounds = [_finite(result.bound) for result in results.values()]
    ax.hlines(rows, bounds, values, color=SHADE, lw=5, zorder=1)
    ax.scatter(values, rows, color=VALUE, s=45, zorder=3, label="best value")
    ax.scatter(bounds, rows, color=BOUND, marker="|", s=320, lw=2.5, zorder=2, label="proven bound")

    # A loose bound stretches the axis until all values look alike, so they are also written out.
    notes = [
        f"{'no point' if result.value is None else format(result.value, '.7g')}\n"
        f"{result.status}, {result.seconds:.2g} s"
        for result in results.values()
    ]
    right = ax.secondary_yaxis("right")
    right.set_yticks(range(len(names)), notes + ["no result"] * len(results.failures))
    right.tick_params(length=0, labelsize="small")
    ax.set_yticks(range(len(names)), names)
    ax.set(ylim=(len(names) - 0.5, -0.5), xlabel="objective")
    ax.grid(axis="x", alpha=0.3)
    if not results.consistent:
        ax.set_title("Inconsistent: a bound contradicts a point", color=BOUND)
    legend_below(ax)
    return ax


def _finite(number: float | None) -> float:
    """Matplotlib leaves NaN out."""
    return number if number is not None and math.isfinite(number) else math.nan
