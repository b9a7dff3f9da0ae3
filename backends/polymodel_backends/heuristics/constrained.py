"""Local descent under constraints: SLSQP or IPOPT, then Newton steps back onto the constraints."""

from typing import TYPE_CHECKING, Any

import numpy as np

from polymodel._graph import projection
from polymodel._graph.projection import NEGLIGIBLE
from polymodel._numerics.ragged import Floats, Ints
from polymodel.backend import CompiledProblem
from polymodel_backends._background import Cancelled, Stop, in_background
from polymodel_backends._work import WorkClock

if TYPE_CHECKING:  # it imports CasADi
    from polymodel_backends.heuristics.interior import Scaling

# SLSQP is dense: an iteration costs about n^2 (n + m), and cannot be interrupted.
_DENSE_LIMIT = 4_000_000
_SLSQP_PASSES = 6  # each is scaled afresh, so together they span many orders of magnitude
# The evaluations that an iteration may take on average, and beyond that in a row.
_EVALUATIONS, _SPARE_EVALUATIONS = 5, 50
# Solvers stop short of a bound by up to this many natural steps; IPOPT by the root of its last barrier.
_NEAR_BOUND = 1e-6
# On a larger graph the last digits are left to the judge, since each step is a large factorisation.
_SETTLED_EDGES = 30_000
# In scaled units: the value of what is undefined, and the largest slope.
_WALL, _STEEPEST = 1e20, 1e8


def descend(
    problem: CompiledProblem, x: Floats, lower: Floats, upper: Floats, clock: WorkClock, plain: bool = False
) -> Floats:
    """A local minimiser near `x` within [lower, upper], ignoring integrality. It may be infeasible.

    A `plain` descent leaves IPOPT the model's own units, and its usual way of lowering the barrier.
    """
    x = np.clip(x, lower, upper)
    descent = _Descent(problem, lower, upper, clock)
    if descent.free.size == 0:
        return x
    with np.errstate(all="ignore"):
        x = descent.defined(x)
        found = descent.dense(x) if is_dense(problem, descent.free.size) else descent.sparse(x, plain)
        return descent.finish(min(found, x, key=descent.merit))


def approach(problem: CompiledProblem, x: Floats, clock: WorkClock) -> Floats:
    """A rough local minimiser near `x`, by IPOPT in the model's own units, ignoring integrality."""
    from polymodel_backends.heuristics.interior import ROUGH, Scaling

    descent = _Descent(problem, problem.lower, problem.upper, clock)
    return descent.interior(x, Scaling(np.ones(x.size), np.ones(1 + problem.n_constraints)), ROUGH)


def is_dense(problem: CompiledProblem, n_free: int) -> bool:
    """Whether a descent in `n_free` variables goes to SLSQP rather than IPOPT."""
    return n_free**2 * (n_free + problem.n_constraints) <= _DENSE_LIMIT


class _Descent:
    def __init__(self, problem: CompiledProblem, lower: Floats, upper: Floats, clock: WorkClock) -> None:
        self.problem, self.lower, self.upper, self._clock = problem, lower, upper, clock
        self.free = np.flatnonzero(lower < upper)
        n, edges = self.free.size, problem.tape.child.size
        dense = 2.5e-4 + 3e-8 * edges + 3e-9 * n**2 * (n + problem.n_constraints)
        self._iteration = dense if is_dense(problem, n) else 2e-3 + 4e-7 * edges  # in work units
        clock.spend(3 * self._iteration)

    def stop(self) -> bool:
        """The solvers ask once per iteration, which is how they are counted."""
        return self._halted() or self._clock.left() <= 0

    def _halted(self) -> bool:
        """Steps onto the rows go on when the clock is spent, or the descent's work would be lost."""
        self._clock.spend(self._iteration)
        return self._clock.stop()

    def merit(self, x: Floats) -> tuple[float, float]:
        return projection.merit(self.problem, x)

    def defined(self, x: Floats) -> Floats:
        """Off the bounds, if a function has no value on them."""
        return x if self.merit(x)[0] < np.inf else min(x, self._nudged(x), key=self.merit)

    def finish(self, x: Floats) -> Floats:
        """Exactly onto the rows, and onto the bounds that it all but touches if that costs nothing."""
        problem, lower, upper = self.problem, self.lower, self.upper
        x = self._settle(x, (lower, upper))
        nearest = np.where(x - lower < upper - x, lower, upper)
        near = np.abs(x - nearest) <= _NEAR_BOUND * projection.natural_steps(x, lower, upper)
        if (x == nearest)[near].all() or (violated := projection.violation(problem, x)) > 1:
            return x
        box = np.where(near, nearest, lower), np.where(near, nearest, upper)
        moved = projection.restore(problem, np.clip(x, *box), box, self._halted)
        moved = self._settle(moved, box)
        noise = 1e-12 * min(self._slope(x), problem.scale)
        holds = projection.violation(problem, moved) <= max(violated, projection.SETTLED)
        return moved if holds and problem.value(moved) <= problem.value(x) + noise else x

    def _settle(self, x: Floats, box: tuple[Floats, Floats]) -> Floats:
        small = self.problem.tape.child.size <= _SETTLED_EDGES
        return projection.settle(self.problem, x, box, self._halted) if small else x

    def sparse(self, x: Floats, plain: bool) -> Floats:
        """IPOPT, run again if the objective has flattened so much that its tolerance meant little."""
        found = self._ipopt(x, plain)
        if not plain and self._slope(found) < 0.01 * self._slope(x) and not self.stop():
            return min(found, self._ipopt(found), key=self.merit)
        return found

    def _ipopt(self, x: Floats, plain: bool = False) -> Floats:
        from polymodel_backends.heuristics.interior import PLAIN, Scaling

        units, sizes = np.ones(x.size), np.ones(1 + self.problem.n_constraints)
        if plain:  # IPOPT scales a large objective down but never a small one up
            sizes[0] = min(self._slope(x), 1.0)
        else:
            units[self.free] = self._units(x)
            slopes = self.problem.jacobian(self._nudged(x))[:, self.free].multiply(units[self.free])
            sizes = np.append(self._slope(x), abs(slopes).max(axis=1).toarray())
        scaling = Scaling(units, np.where(np.isfinite(sizes) & (sizes > 0), sizes, 1.0))
        found = self.interior(x, scaling, PLAIN if plain else {})
        return x if found is x else self._restore(found)

    def interior(self, x: Floats, scaling: "Scaling", settings: dict[str, Any]) -> Floats:
        from polymodel_backends.heuristics.interior import interior_point

        @np.errstate(all="ignore")
        def job(cancelled: Stop) -> Floats:
            box = self.lower, self.upper
            return interior_point(self.problem, x, box, scaling, lambda: cancelled() or self.stop(), settings)

        try:  # one factorisation can take many seconds
            return in_background(job, self._clock.stop)
        except Cancelled:
            return x

    def dense(self, x: Floats) -> Floats:
        """SLSQP, restarted while that helps: its scaling and curvature suit only the place where it began."""
        best = self._restore(self._slsqp(x))
        for _ in range(_SLSQP_PASSES - 1):
            if self.stop():
                break
            again = self._restore(self._slsqp(best))
            (old_violation, old_value), (violation, value) = self.merit(best), self.merit(again)
            best = min(best, again, key=self.merit)
            cheaper = violation <= NEGLIGIBLE and value < old_value - 1e-9 * abs(old_value)
            if not (cheaper or violation < 0.5 * old_violation):
                break
        return best

    def _units(self, x: Floats) -> Floats:
        return projection.natural_steps(x, self.lower, self.upper)[self.free]

    def _moved(self, x: Floats, step: Floats) -> Floats:
        moved = x.copy()
        moved[self.free] += np.where(np.isfinite(step), step, 0.0)
        return np.minimum(np.maximum(moved, self.lower), self.upper)

    def _nudged(self, x: Floats) -> Floats:
        """A point beside `x` at which to judge sizes and rank, since `x` itself may be singular."""
        inward = np.where(x - self.lower <= self.upper - x, 1.0, -1.0)[self.free]
        return self._moved(
            x, inward * self._units(x) * np.random.default_rng(0).uniform(0.005, 0.01, inward.size)
        )

    def _slope(self, x: Floats) -> float:
        """How much the objective changes in a natural step."""
        gradient = self.problem.value_and_gradient(self._nudged(x))[1]
        slopes = np.abs(gradient[self.free] * self._units(x))
        return float(slopes[np.isfinite(slopes)].max(initial=0.0)) or 1.0

    def _jacobian(self, x: Floats) -> Floats:
        jacobian = self.problem.jacobian(x)
        return (jacobian[:, self.free] if self.free.size < x.size else jacobian).toarray()

    def _useful_rows(self, x: Floats, units: Floats) -> tuple[Ints, Ints, Floats]:
        """Independent equalities, inequalities that can move, and every row's size.

        SLSQP gives up on dependent equalities.
        """
        from scipy.linalg import qr

        jacobian = np.nan_to_num(self._jacobian(self._nudged(x)) * units)
        size = np.abs(jacobian).max(axis=1, initial=0.0)
        equalities = np.flatnonzero(self.problem.equality & (size > 0))
        if equalities.size > 1:
            triangle, order = qr((jacobian[equalities] / size[equalities, None]).T, mode="r", pivoting=True)
            equalities = equalities[order[: np.count_nonzero(np.abs(np.diag(triangle)) > 1e-10)]]
        return equalities, np.flatnonzero(~self.problem.equality & (size > 0)), size

    def _slsqp(self, x: Floats) -> Floats:
        from scipy.optimize import Bounds, minimize

        units = self._units(x)
        equalities, inequalities, size = self._useful_rows(x, units)
        value, slope = self.problem.value(x), self._slope(x)
        latest, credit = [x], _SPARE_EVALUATIONS

        def objective(z: Floats) -> float:
            # Where its line searches keep failing, SLSQP goes on to its last iteration for nothing.
            nonlocal credit
            if (credit := credit - 1) < 0:
                raise _Interrupted
            return float(_defined((self.problem.value(self._moved(x, z * units)) - value) / slope))

        def gradient(z: Floats) -> Floats:
            full = self.problem.value_and_gradient(self._moved(x, z * units))[1]
            return _slopes(full[self.free] * (units / slope))

        def constraint(kind: str, chosen: Ints) -> dict[str, object]:
            factors = np.outer(-1.0 / size[chosen], units)
            return {
                "type": kind,
                "fun": lambda z: (
                    -_defined(
                        self.problem.constraint_values(self._moved(x, z * units))[chosen] / size[chosen]
                    )
                ),
                "jac": lambda z: _slopes(self._jacobian(self._moved(x, z * units))[chosen] * factors),
            }

        def watch(z: Floats) -> None:
            nonlocal credit
            credit = min(credit + _EVALUATIONS, _SPARE_EVALUATIONS)
            latest[0] = self._moved(x, z * units)
            if self.stop():
                raise _Interrupted

        groups = (("eq", equalities), ("ineq", inequalities))
        try:
            result = minimize(
                objective,
                np.zeros(units.size),
                jac=gradient,
                method="SLSQP",
                bounds=Bounds((self.lower - x)[self.free] / units, (self.upper - x)[self.free] / units),
                constraints=[constraint(kind, chosen) for kind, chosen in groups if chosen.size],
                callback=watch,
                options={"maxiter": 60 + 2 * units.size, "ftol": 1e-12},
            )
        except _Interrupted:
            return latest[0]
        return self._moved(x, result.x * units)

    def _restore(self, x: Floats) -> Floats:
        return projection.restore(self.problem, x, (self.lower, self.upper), self._halted)


def _defined(values: Any) -> Any:
    """A wall where there is no value, from which a line search steps back."""
    return np.where(np.isfinite(values), values, _WALL)


def _slopes(slopes: Floats) -> Floats:
    """A root's slope at zero is as good as infinite, which no quadratic model survives."""
    return np.clip(np.where(np.isnan(slopes), 0.0, slopes), -_STEEPEST, _STEEPEST)


class _Interrupted(Exception):
    """Carries a stop request out of SLSQP."""
