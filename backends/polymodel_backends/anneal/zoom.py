"""Boxes around the best point, each a quarter as wide as the last.

On a wide box the wells that matter may share one gap of the grid, and the compiled coefficients may be too
large to tell them apart. Compiling again on a smaller box cures both. That cannot be interrupted, so for a
large problem only the grids are narrowed.
"""

from typing import NamedTuple

import numpy as np

from polymodel._ragged import row_sums
from polymodel.backend import CompiledProblem

from .landscape import Landscape, Level
from .meter import Meter
from .sweeps import CONTINUOUS

_SHRINK = 4.0
_DEEPEST = 12
_AFFORDABLE = 0.01  # seconds
_FEWEST_INTEGERS = 32
_ROUNDING = 1e-11  # a relief below this share of the whole box's drowns in the rounding of its coefficients
_MOST_EDGES_TO_RECOMPILE = 8000


class _Box(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray
    level: Level
    hides_wells: bool


class Zoom:
    """Visits the boxes in turn, from the widest to the first that hides nothing, and then starts over."""

    def __init__(self, whole: Level, meter: Meter, generator: np.random.Generator) -> None:
        self.applies = _may_hide_wells(whole.problem, 0)
        self._whole, self._meter, self._generator = whole, meter, generator
        self._boxes = [_Box(whole.problem.lower, whole.problem.upper, whole, self.applies)]
        self._depth = 0
        self._saved = 0.0

    def next_level(self, best: np.ndarray, seconds: float) -> Level | None:
        """None if the level must be built, and the seconds offered so far do not pay for that."""
        boxes = self._boxes
        self._saved += seconds
        depth = self._depth + 1 if boxes[self._depth].hides_wells else 1
        if depth == len(boxes) or not _is_central(boxes[depth], self._whole.problem, best):
            if self._saved < self._whole.landscape.seconds(CONTINUOUS, 20) - _AFFORDABLE:
                return None
            self._saved = 0.0
            boxes[depth:] = [self._build(best, depth)]
        self._depth = depth
        return boxes[depth].level

    def _build(self, best: np.ndarray, depth: int) -> _Box:
        whole, landscape = self._whole.problem, self._whole.landscape
        lower, upper = _box_around(whole, best, depth)
        self._meter.spend(landscape.seconds(CONTINUOUS, 3))
        if len(whole.tape.child) > _MOST_EDGES_TO_RECOMPILE:
            focused = landscape.focused(whole.to_unit(lower), whole.to_unit(upper), self._generator)
            # A quadratic's relief shrinks as the width squared, and higher powers make it shrink faster.
            relief, wider = focused.scale.mean(), self._boxes[depth - 1].level.landscape.scale.mean()
            steep = _ROUNDING * landscape.scale.mean() < relief < wider / (1.5 * _SHRINK**2)
            return _Box(lower, upper, Level(whole, focused), bool(steep))
        self._meter.spend(3e-3 + 1e-5 * len(whole.tape.child))
        problem = whole.restricted(lower, upper)
        level = Level(problem, Landscape(problem, self._generator))
        return _Box(lower, upper, level, _may_hide_wells(problem, depth))


def _box_around(problem: CompiledProblem, centre: np.ndarray, depth: int) -> tuple[np.ndarray, np.ndarray]:
    radius = (problem.upper / 2 - problem.lower / 2) / _SHRINK**depth
    radius = np.maximum(radius, 1e3 * np.spacing(np.abs(centre)))
    radius = np.where(problem.integer, np.maximum(np.ceil(radius), _FEWEST_INTEGERS // 2), radius)
    return np.maximum(centre - radius, problem.lower), np.minimum(centre + radius, problem.upper)


def _may_hide_wells(problem: CompiledProblem, depth: int) -> bool:
    """Whether this box may still hide wells: a quadratic has no features at smaller scales."""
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


def _is_central(box: _Box, whole: CompiledProblem, x: np.ndarray) -> bool:
    """Whether x keeps clear of those faces of the box that are not faces of the whole."""
    margin = (box.upper - box.lower) / 4
    above = (x >= box.lower + margin) | (box.lower == whole.lower)
    below = (x <= box.upper - margin) | (box.upper == whole.upper)
    return bool(np.all(above & below))
