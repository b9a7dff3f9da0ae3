"""Diving: fix the integers, the most decided first, with FBBT after each; then descend in the rest."""

import numpy as np

from polymodel._graph.propagation import Propagator
from polymodel._numerics.ragged import Floats, Ints
from polymodel.backend import CompiledProblem
from polymodel_backends._work import WorkClock
from polymodel_backends.heuristics.descent import SLACK, descend, round_and_descend

# Integers are fixed in about this many batches, so that a large model does not need a sweep for each.
_BATCHES = 40
# An unfinished dive has nothing to show, so it goes on for up to so many seconds beyond its allowance.
_OVERRUN = 0.25


def accepts(problem: CompiledProblem) -> bool:
    return bool(problem.n_constraints and problem.integer.any())


def dive(
    problem: CompiledProblem, x: Floats, clock: WorkClock, relaxations: int, cutoff: float | None = None
) -> Floats:
    """On the way, descend `relaxations` times with the remaining integers free."""
    propagator = Propagator(problem.tape, problem.equality, problem.integer)
    lower, upper, integers = problem.lower.copy(), problem.upper.copy(), np.flatnonzero(problem.integer)

    def fix(variables: Ints, values: Floats) -> bool:
        """Narrow the box, unless that leaves nothing."""
        low, high = lower.copy(), upper.copy()
        low[variables] = high[variables] = values
        possible = propagator.fbbt(low, high, SLACK * problem.tolerance) < np.inf
        clock.spend(5e-5 + propagator.work)
        if possible:
            lower[:], upper[:] = low, high
        return possible

    batch = -(-integers.size // _BATCHES)
    relax_at = integers.size if relaxations else 0
    while (free := integers[lower[integers] < upper[integers]]).size:
        if clock.stop() or clock.left() < -_OVERRUN:
            return x
        if free.size <= relax_at:
            x = descend(problem, x, lower, upper, clock, None if cutoff is None else -np.inf)
            relax_at = free.size - -(-integers.size // relaxations)
        x = np.clip(x, lower, upper)
        # Raising a variable usually decides more than leaving it at its lower bound, so that comes first.
        doubt = np.abs(x - np.rint(x)) + (np.rint(x) == lower) * (1 - 2 * (x - np.rint(x)))
        chosen = free[np.argsort(doubt[free], kind="stable")[:batch]]
        first = chosen[:1]
        nearest = np.rint(x[first])
        side = 1.0 if nearest == lower[first] or (x[first] > nearest and nearest < upper[first]) else -1.0
        attempts = [(chosen, np.rint(x[chosen])), (first, nearest), (first, nearest + side)]
        if not any(fix(*attempt) for attempt in attempts[chosen.size == 1 :]):
            return x
    return round_and_descend(problem, np.clip(x, lower, upper), clock, cutoff=cutoff)
