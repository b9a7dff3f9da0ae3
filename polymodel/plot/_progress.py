"""The best value and the proven bound against time."""

from typing import TYPE_CHECKING

import numpy as np

from polymodel import Result
from polymodel.plot._common import BOUND, SHADE, VALUE, axes, check_kind, legend_below

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def progress(result: Result, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the best value and the proven bound as steps in time. The optimum lies between them."""
    check_kind("progress", result, (Result,))
    ax = axes(ax)
    steps = [*result.history, (result.seconds, result.value, result.bound)]
    seconds, value, bound = np.array(steps, dtype=np.float64).T
    value, bound = (np.where(np.isfinite(line), line, np.nan) for line in (value, bound))
    ax.fill_between(seconds, value, bound, step="post", color=SHADE, alpha=0.4, lw=0)
    for line, name, colour, dashes in (
        (value, "best value", VALUE, "-"),
        (bound, "proven bound", BOUND, "--"),
    ):
        if np.isfinite(line[-1]):
            changes = np.flatnonzero(line != np.append(np.nan, line[:-1])).tolist()
            label = f"{name}, {line[-1]:.6g}"
            ax.step(
                seconds, line, dashes, where="post", color=colour, marker=".", markevery=changes, label=label
            )
    if np.isnan(value).all() and np.isnan(bound).all():
        ax.text(0.5, 0.5, "no point and no finite bound", ha="center", transform=ax.transAxes)
    # Most improvements come at once, and a linear axis would stack them on its left edge.
    if seconds[-1] > 30 * seconds[0] > 0:
        ax.set_xscale("log")
    ax.set(xlabel="seconds", ylabel="objective", title=f"{result.backend}: {result.status}")
    legend_below(ax)
    return ax
