"""Boxes around the best point, each a quarter as wide as the last.

On a wide box the wells that matter may share one gap of the grid, and the compiled coefficients may be too
large to tell them apart. Compiling again on a smaller box cures both.
"""

from collections.abc import Callable

import numpy as np

from polymodel._ragged import row_sums
from polymodel.backend import CompiledProblem

from .landscape import Level
from .meter import Meter
from .sweeps import CONTINUOUS

_SHRINK = 4.0
_DEEPEST = 12
_AFFORDABLE = 0.01  # seconds
_FEWEST_INTEGERS = 32


class Zoom:
    """Visits the levels in turn, from the widest to the first that hides nothing, and then starts over."""

    def __init__(self, whole: Level, prepare: Callable[[CompiledProblem], Level], meter: Meter) -> None:
        self.applies = _may_hide_wells(whole.problem, 0)
        self._levels, self._depth = [whole], 0
        self._prepare, self._meter = prepare, meter
        self._compile_seconds = 2e-3 + 1e-6 * len(whole.problem.tape.child)
        self._level_seconds = self._compile_seconds + whole.landscape.seconds(CONTINUOUS, 30)
        self._saved = 0.0

    def next_level(self, best: np.ndarray, seconds: float) -> Level | None:
        """None if the level must be built, and the seconds offered so far do not pay for that."""
        levels, whole = self._levels, self._levels[0].problem
        self._saved += seconds
        depth = self._depth + 1 if _may_hide_wells(levels[self._depth].problem, self._depth) else 1
        if depth == len(levels) or not _is_central(levels[depth].problem, whole, best):
            if self._saved < self._level_seconds - _AFFORDABLE:
                return None
            self._saved = 0.0
            self._meter.spend(self._compile_seconds)
            levels[depth:] = [self._prepare(whole.restricted(*_box_around(whole, best, depth)))]
        self._depth = depth
        return levels[depth]


def _box_around(problem: CompiledProblem, centre: np.ndarray, depth: int) -> tuple[np.ndarray, np.ndarray]:
    radius = (problem.upper / 2 - problem.lower / 2) / _SHRINK**depth
    radius = np.maximum(radius, 1e3 * np.spacing(np.abs(centre)))
    radius = np.where(problem.integer, np.maximum(np.ceil(radius), _FEWEST_INTEGERS // 2), radius)
    return np.maximum(centre - radius, problem.lower), np.minimum(centre + radius, problem.upper)


def _may_hide_wells(problem: CompiledProblem, depth: int) -> bool:
    """Whether this box, at this depth, may still hide wells: a quadratic has no features at smaller scales."""
    if depth >= _DEEPEST:
        return False
    if np.any(problem.integer & (problem.upper - problem.lower > _FEWEST_INTEGERS)):
        return True
    if problem.integer.all():
        return False
    if problem.constraints:
        return depth < 4
    objective = problem.objective
    if not objective.is_expanded:
        return True
    size = np.abs(objective.support.coefficient)
    return bool(
        size[row_sums(objective.support.start, objective.support.degree) > 2].sum() > 0.02 * size.sum()
    )


def _is_central(problem: CompiledProblem, whole: CompiledProblem, x: np.ndarray) -> bool:
    """Whether x keeps clear of those faces of a zoomed box that are not faces of the whole."""
    margin = (problem.upper - problem.lower) / 4
    above = (x >= problem.lower + margin) | (problem.lower == whole.lower)
    below = (x <= problem.upper - margin) | (problem.upper == whole.upper)
    return bool(np.all(above & below))
