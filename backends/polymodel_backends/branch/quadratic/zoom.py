"""Prove a convex quadratic optimal, on smaller and smaller boxes if rounding hides the gap on a wide one."""

import numpy as np

from polymodel._rounding import EPS, add_up
from polymodel.backend import CompiledProblem, Run
from polymodel_backends._allowance import Allowance
from polymodel_backends._quadratic import Descent
from polymodel_backends.branch.quadratic.convex import Tangent, convexity
from polymodel_backends.branch.quadratic.units import Normalised

_BOXES = 5
_DESCENT_SECONDS = 3.0


def prove_convex(problem: CompiledProblem, run: Run, normalised: Normalised, allowance: Allowance) -> bool:
    """Bound the problem at its minimiser if it is convex. Returns whether branching could add nothing."""
    outside, settled = np.inf, False  # no point outside the current box is below `outside`
    for _ in range(_BOXES):
        form = normalised.form
        proof = convexity(form, allowance)
        if proof is None:
            break
        relaxed = form._replace(steps=np.where(form.square > 0, 0.0, 1.0))
        start = np.zeros(problem.n_variables) if run.best is None else problem.to_unit(run.best)
        point = Descent(relaxed).offer(problem, run, start, "convex", _DESCENT_SECONDS)
        tangent = Tangent(form, proof, point)
        run.prove(min(normalised.problem_bound(tangent.bound), outside))
        if run.should_stop() or np.any(relaxed.steps != form.steps):
            break
        settled = settled or form.value(point) - tangent.bound < normalised.resolution
        outside = run.value
        gap = max(add_up(normalised.form_value(outside), -tangent.bound), 0) + EPS * form.mass
        # Rounding shrinks with the square of the width. A narrower box than that needs is slow to compile.
        allowed = normalised.form_value(outside) - normalised.form_value(run.cutoff)
        reach = np.maximum(tangent.reach(gap), min(0.05, 0.2 * np.sqrt(allowed / gap)))
        if reach.min() > 0.1:
            break
        problem = _around(problem, point, reach)
        normalised = Normalised(problem)
    return settled or run.closed


def _around(problem: CompiledProblem, point: np.ndarray, reach: np.ndarray) -> CompiledProblem:
    margin = 8 * EPS * np.maximum(np.abs(problem.lower), np.abs(problem.upper))
    lower = np.maximum(problem.from_unit(point - reach) - margin, problem.lower)
    upper = np.minimum(problem.from_unit(point + reach) + margin, problem.upper)
    return problem.restricted(lower, upper)
