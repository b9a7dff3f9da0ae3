"""Whether a backend's own list of minimisers is complete. A rank test only suggests it."""

from contextlib import suppress

import numpy as np

from polymodel._deadline import Stopped, watching
from polymodel._solutions.conditions import outer_bounds
from polymodel._solutions.job import Job
from polymodel._solutions.searches import Outcome, global_minimisers
from polymodel._solutions.verdicts import variable_sizes
from polymodel._solve.result import Result, Status, StopReason
from polymodel._solve.settings import Settings

# Nobody asked for this proof, so it gets few variables, nominal seconds and solves.
_MOST_VARIABLES, _EFFORT, _MOST_SOLVES = 12, 0.1, 30
# A listed point stands for a minimiser within this share of each variable's size.
_NEAR = 1e-3


def lists_all(result: Result, settings: Settings) -> bool:
    """Whether it is proven that each global minimiser has its own point in details["minimisers"]."""
    model, points = result.problem._model, result.details["minimisers"]
    if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return True
    plausible = result.status is Status.OPTIMAL and points and not len(model.graph.jumps)
    if (
        not plausible
        or result.stop_reason is not StopReason.CONVERGED
        or len(model.symbols) > _MOST_VARIABLES
    ):
        return False
    left = settings.time_limit and max(0.0, settings.time_limit - result.seconds)
    quiet = settings._replace(time_limit=left, progress=False, callback=None, certificate=False)
    job, outcome = Job(result.problem, "auto", quiet, {}), Outcome()
    job.first, job.effort = result, _EFFORT

    def stop() -> bool:
        return job.clock.halted() or job.details["solves"] > _MOST_SOLVES or job.listed > len(points)

    with np.errstate(all="ignore"), job.clock.catching_interrupts(), watching(stop), suppress(Stopped):
        global_minimisers(job, None, outcome)
    if not outcome.complete:
        return False
    listed = np.array([list(point.values()) for point in points], dtype=np.float64)
    bounds, nearest = outer_bounds(model), set()
    for found in outcome.items:
        sizes = np.where(model.integer | ~job.varying, 1.0, variable_sizes(bounds, np.array([found.x] * 2)))
        distances = (np.abs(listed - found.x) / sizes).max(axis=1, initial=0.0)
        if distances.min() <= _NEAR:
            nearest.add(distances.argmin())
    return len(nearest) == len(outcome.items)
