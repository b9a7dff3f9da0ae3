"""Round the integers, and descend in the other variables."""

import numpy as np

from polymodel._graph.projection import NEGLIGIBLE, merit, violation
from polymodel._graph.propagation import Propagator
from polymodel._graph.tape import ABS, POSITIVE_PART
from polymodel._numerics.ragged import Floats
from polymodel.backend import CompiledProblem
from polymodel_backends._work import WorkClock
from polymodel_backends.heuristics import constrained, newton, slp
from polymodel_backends.heuristics.lifting import lifting_at

# The share of each row's tolerance that FBBT allows: enough for rounding, too little to lean on.
SLACK = 0.1
# A range this small beside its ends is a point.
_PINNED = 1e-12
# In natural steps, how far from the rows a rough descent may end.
_NEARLY_FEASIBLE = 1e-3
# From one that ends as near as this, IPOPT gets this share of the time: further starts often gain more.
_FEASIBLE, _POLISH_SHARE = 1e-6, 0.25
# So many kinks in so few variables make a nearly smooth sum. Lifting them all takes longer than the box
# prover needs to sharpen the point.
_MANY_KINKS, _FEW = 200, 6


def accepts(problem: CompiledProblem) -> bool:
    """Plain rounding would break rows, so integers under rows are left to diving."""
    return not (problem.n_constraints and problem.integer.any())


def descend(
    problem: CompiledProblem,
    x: Floats,
    lower: Floats,
    upper: Floats,
    clock: WorkClock,
    cutoff: float | None = None,
    plain: bool = False,
) -> Floats:
    """A local minimiser near `x` within [lower, upper], ignoring integrality. It may be infeasible.

    With a `cutoff` it is rough, unless a first look promises a feasible point below that value.
    `plain` is as for `constrained.descend`.
    """
    x = np.clip(x, lower, upper)
    if cutoff is not None:
        # IPOPT may run out of time, and must then have a feasible point to fall back on.
        large = not constrained.is_dense(problem, int((lower < upper).sum()))
        x, violated = slp.descend(problem, x, lower, upper, clock, _NEARLY_FEASIBLE * large)
        if not (violated <= _NEARLY_FEASIBLE and problem.value(x) < cutoff):
            return x
        hurried = large and clock.timed and violated <= _FEASIBLE
        clock = clock.part(max(clock.left() * (_POLISH_SHARE if hurried else 1.0), clock.used()))
    if not problem.n_constraints:
        x = newton.descend(problem, x, lower, upper, clock)
        if (
            x.size <= _FEW
            and not problem.is_open
            and np.isin(problem.tape.op, (ABS, POSITIVE_PART)).sum() > _MANY_KINKS
        ):
            return x
    if (lifting := lifting_at(problem, x)) is None:
        return constrained.descend(problem, x, lower, upper, clock, plain) if problem.n_constraints else x
    box = lifting.box(lower, upper)
    found = constrained.descend(lifting.problem, lifting.start(x), *box, clock, plain)[: x.size]
    x = min(found, x, key=lambda point: merit(problem, point))
    # Where the guess about a kink was wrong, the point need not meet the problem's own rows.
    if problem.n_constraints and (x is not found or violation(problem, x) > NEGLIGIBLE):
        return constrained.descend(problem, x, lower, upper, clock)
    return x


def round_and_descend(
    problem: CompiledProblem, x: Floats, clock: WorkClock, relaxations: int = 0, cutoff: float | None = None
) -> Floats:
    """With `relaxations`, the integers descend too before they are rounded."""
    if relaxations and problem.integer.any():
        x = descend(problem, x, problem.lower, problem.upper, clock)
    x = np.clip(np.where(problem.integer, np.rint(x), x), problem.lower, problem.upper)
    if problem.integer.all():
        return x
    lower, upper = (np.where(problem.integer, x, end) for end in (problem.lower, problem.upper))
    if problem.n_constraints and problem.integer.any():
        if (pins := _pins(problem, lower, upper, clock)) is None:
            return x
        lower, upper = (np.where(np.isnan(pins), end, pins) for end in (lower, upper))
    return descend(problem, x, lower, upper, clock, cutoff)


@np.errstate(over="ignore", invalid="ignore")
def _pins(problem: CompiledProblem, lower: Floats, upper: Floats, clock: WorkClock) -> Floats | None:
    """The value of each variable that FBBT fixes, and else NaN. None if a descent would be hopeless."""
    propagator = Propagator(problem.tape, problem.equality, problem.integer)
    for share in 0.0, SLACK:
        low, high = lower.copy(), upper.copy()
        possible = propagator.fbbt(low, high, share * problem.tolerance) < np.inf
        clock.spend(5e-5 + propagator.work)
        if possible:
            pinned = high - low <= _PINNED * np.minimum(np.abs(low), np.abs(high))
            return np.where(pinned, low / 2 + high / 2, np.nan)
    return None
