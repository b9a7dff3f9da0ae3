"""Bound a convex quadratic, on smaller and smaller boxes if rounding hides the gap on a wide one."""

import math
from typing import NamedTuple

import numpy as np

from polymodel._numerics.rounding import EPS, add_up
from polymodel.backend import CompiledProblem, Run
from polymodel_backends._quadratic import Descent, quadratic_form
from polymodel_backends._work import WorkClock
from polymodel_backends.relaxations.quadratic.convex import Tangent, convexity
from polymodel_backends.relaxations.quadratic.units import Normalised

_BOXES = 5  # the most that are tried
_DESCENT_SECONDS = 3.0  # work units for finding the minimiser on each


class Region(NamedTuple):
    """The problem on a part of its box. No point of the rest is below `outside`."""

    problem: CompiledProblem
    normalised: Normalised
    outside: float

    def prove(self, run: Run, form_bound: float) -> None:
        run.prove(min(self.normalised.problem_bound(form_bound), self.outside))


def narrow(problem: CompiledProblem, run: Run, clock: WorkClock) -> Region | None:
    """Prove what convexity gives. Returns the region to branch on, or None if branching could add nothing."""
    region, settled = Region(problem, Normalised(quadratic_form(problem)), math.inf), False
    for _ in range(_BOXES):
        problem, normalised, form = region.problem, region.normalised, region.normalised.form
        proof = convexity(form, clock)
        if proof is None:
            break
        relaxed = form._replace(steps=np.where(form.square > 0, 0.0, 1.0))
        start = np.zeros(problem.n_variables) if run.best is None else problem.to_unit(run.best)
        point = Descent(relaxed).offer(problem, run, start, "convex", _DESCENT_SECONDS)
        tangent = Tangent(form, proof, point)
        region.prove(run, tangent.bound)
        is_tight = form.value(point) - tangent.bound < normalised.resolution
        settled = is_tight and np.array_equal(relaxed.steps, form.steps)
        outside = run.value
        value = normalised.form_value(outside)
        gap = max(add_up(value, -tangent.bound), 0) + EPS * form.mass
        # Rounding shrinks with the square of the width. Shrink no more than needed: that compiles slowly.
        enough = min(0.05, 0.2 * math.sqrt((value - normalised.form_value(run.cutoff)) / gap)) if gap else 0
        lower, upper = _box_around(problem, point, np.maximum(tangent.reach(gap), enough))
        if run.should_stop() or np.all(upper - lower > 0.1 * (problem.upper - problem.lower)):
            break
        problem = problem.restricted(lower, upper)
        region = Region(problem, Normalised(quadratic_form(problem)), outside)
    return None if settled or run.closed else region


def _box_around(
    problem: CompiledProblem, point: np.ndarray, reach: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    margin = 8 * EPS * np.maximum(np.abs(problem.lower), np.abs(problem.upper))
    lower, upper = problem.from_unit(point - reach) - margin, problem.from_unit(point + reach) + margin
    lower, upper = np.where(problem.integer, (np.floor(lower), np.ceil(upper)), (lower, upper))
    return np.maximum(lower, problem.lower), np.minimum(upper, problem.upper)
