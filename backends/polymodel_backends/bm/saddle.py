"""One descent of the paper's algorithm: minimise the augmented Lagrangian, move the multipliers, repeat."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from polymodel._graph.accurate import root_values
from polymodel._graph.projection import merit, restore
from polymodel._numerics import stopwatch
from polymodel.backend import CompiledProblem, StopReason
from polymodel_backends.heuristics import polish

from .atoms import atoms
from .lbfgs import EVALUATIONS, GRADIENT, PAIRS, Tolerances, descend
from .objective import prepare, shares, tractable
from .rows import conditions
from .settings import TYPICAL_EVALUATIONS, Settings, evaluation_seconds, least_order
from .unknowns import random_start

_MAX_UPDATES = 40  # of the multipliers, in one descent
_MAX_ITERATIONS = 200  # of L-BFGS between two updates of the multipliers
_KERNEL_SECONDS = 0.02  # between looks at the stop signal
_GRACE_SECONDS = 0.25  # for projecting after a stop, without which the descent would leave no feasible point
# The rows' first penalties, as multiples of `penalty`. Descents take those on the variances in turn: under
# the low one a measure first meets the rows on average; under the high one it soon commits to a basin.
_MEAN_PENALTY, _VARIANCE_PENALTIES = 10.0, (0.1, 100.0)
_SLOW = 0.7  # a penalty doubles if an update leaves more than this share of its residual


class DescentPlan:
    """What all descents on one problem share."""

    def __init__(self, problem: CompiledProblem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.conditions = conditions(problem.constraints, problem.n_variables)
        self.shape = settings.shape(problem.objective, self.conditions)
        settings.check_memory(self.shape)
        self.moments_used = 2 * least_order(problem.objective, self.conditions) + 1
        polynomial = tractable(problem.objective)
        # In units of its range, so that squares of gradients neither overflow nor vanish.
        self.constant, self.unit = polynomial.constant, 2.0 ** max(math.frexp(polynomial.scale)[1], -1000)
        self.objective = prepare(polynomial.times_power_of_two(1 / self.unit))
        self.evaluation_seconds = evaluation_seconds(self.shape, polynomial, self.conditions)
        self.seconds = TYPICAL_EVALUATIONS * self.evaluation_seconds


class Task(NamedTuple):
    plan: DescentPlan
    seed: tuple[int, int]  # the run's, and the descent's number
    budget: float  # work units
    stop: Callable[[], bool]


class State(NamedTuple):
    """The measures at some time in a descent."""

    evaluations: int
    expectation: float  # of the objective, at moments that may be infeasible: neither a value nor a bound
    infeasibility: float  # of the moments, as those of measures on the box
    violation: float  # of the rows' conditions, each weighted by its measure's mass
    gradient: float
    penalty: float
    masses: np.ndarray  # [L]
    moments: np.ndarray  # [2n + 1, L, D], as many as the objective uses

    def atoms(self, component: int) -> tuple[np.ndarray, np.ndarray]:
        """The atoms in u and their weights, each [D, n + 1]."""
        return atoms(self.moments[:, component], noise=min(max(10 * self.infeasibility, 1e-3), 0.05))

    def points(self, component: int) -> tuple[np.ndarray, np.ndarray]:
        """A measure's heaviest atoms, since a mean can fall between two; and its mean, as in the paper."""
        points, weights = self.atoms(component)
        heaviest = points[np.arange(len(points)), weights.argmax(axis=1)]
        return heaviest, np.clip(self.moments[1, component], -1.0, 1.0)


@dataclass
class Readout:
    """The best point read off the measures, and how they got there."""

    point: np.ndarray
    value: float = math.inf
    polished: np.ndarray | None = None
    reason: StopReason = StopReason.WORK_LIMIT
    states: list[State] = field(default_factory=list)


def restart(task: Task) -> Readout:
    outcome = _Descent(task).run()
    if task.plan.settings.polish:
        outcome.polished = polish(task.plan.problem, outcome.point, task.stop)
    return outcome


class _Descent:
    def __init__(self, task: Task) -> None:
        self._plan, self._settings, self._stop = task.plan, task.plan.settings, task.stop
        self._max_evaluations = task.budget / self._plan.evaluation_seconds
        rng = np.random.default_rng(task.seed)
        self._lagrangian, self._lbfgs = random_start(
            self._plan.objective, self._plan.shape, rng, self._plan.conditions
        )
        self._penalty = float(self._settings.penalty)
        self._scale = self._scale_variables()
        multiples = _MEAN_PENALTY, _VARIANCE_PENALTIES[task.seed[1] % len(_VARIANCE_PENALTIES)]
        by_condition = np.repeat(multiples, self._plan.problem.n_constraints)
        self._lagrangian.rows.penalty[:] = self._penalty * self._scale.max() * by_condition
        self._violations = np.full(self._lagrangian.rows.penalty.shape, np.inf)  # at the last update
        self._outcome = Readout(self._plan.problem.from_unit(np.zeros(self._plan.shape.variables)))

    def run(self) -> Readout:
        before, constrained = None, self._plan.problem.n_constraints > 0
        for _ in range(_MAX_UPDATES):
            self._minimise()
            state = self._record()
            if not constrained:
                self._extract(state)
            if before is not None and self._has_converged(state, before):
                self._outcome.reason = StopReason.CONVERGED
                break
            if self._must_stop():
                break
            self._update(state, before)
            before = state
        if constrained:
            self._extract_on_rows(state)
        return self._outcome

    def _scale_variables(self) -> np.ndarray:
        """[D]: how hard the objective pulls on each variable. Penalties and tolerances are relative to it."""
        shape = self._plan.shape
        descend(self._lagrangian, self._lbfgs, Tolerances(0.5, 0.0, 0.0), 0)  # only evaluates
        force = self._lagrangian.force[1:].reshape(-1, shape.variables)
        scale = np.hypot.reduce(force) / math.sqrt(shape.components)
        scale = np.maximum(scale, shares(self._plan.objective, shape.variables))
        scale = np.maximum(scale, 1e-9 * scale.max() or 1.0)
        if self._plan.problem.n_constraints:  # rows pass the pull on, even to variables without a cost
            scale[:] = scale.max()
        *matrices, roots = shape.split(self._lbfgs.metric)
        for matrix in matrices:
            matrix[...] = shape.components / np.tile(scale, shape.components)
        roots[:] = shape.components / scale.mean()
        return scale

    def _minimise(self) -> None:
        """Solve the primal problem at fixed multipliers, roughly: they are about to move anyway."""
        settings, components = self._settings, self._plan.shape.components
        self._lagrangian.penalty[:] = self._penalty / components * np.tile(self._scale, components)
        self._lbfgs.counts[PAIRS] = 0
        tolerances = Tolerances(
            wolfe=float(settings.wolfe),
            gradient=float(settings.lbfgs_gradient_tolerance),
            value=float(settings.lbfgs_value_tolerance * self._scale.mean()),
        )
        # On a tight budget, a dozen short solves end nearer to feasible than one long one.
        left = int(min(max(self._max_evaluations / 12, 10), _MAX_ITERATIONS))
        longest = max(1, int(_KERNEL_SECONDS / self._plan.evaluation_seconds))
        while left > 0:
            iterations = min(left, longest, max(2, self._evaluations // 2))
            left -= iterations
            if descend(self._lagrangian, self._lbfgs, tolerances, iterations) or self._must_stop():
                return
            states = self._outcome.states
            if left > 0 and (not states or self._evaluations >= 1.4 * states[-1].evaluations):
                self._record()  # most of the choosing happens early, in the first solve

    def _update(self, state: State, before: State | None) -> None:
        """The dual step. The cap's margin halves, and the penalty doubles if feasibility is slow to come."""
        lagrangian = self._lagrangian
        for constraint in lagrangian.constraints():
            constraint.multiplier[...] += lagrangian.penalty * constraint.residual
        self._lagrangian = lagrangian._replace(margin=lagrangian.margin / 2)
        feasible = state.infeasibility <= self._settings.feasibility_tolerance
        if before is not None and not feasible and state.infeasibility > _SLOW * before.infeasibility:
            self._penalty *= 2
        rows, violations = lagrangian.rows, self._weighted_violations(state.masses)
        rows.multiplier[...] += rows.penalty * rows.residual
        slow = violations > np.maximum(_SLOW * self._violations, self._settings.feasibility_tolerance)
        rows.penalty[slow] *= 2
        self._violations = violations

    def _weighted_violations(self, masses: np.ndarray) -> np.ndarray:
        """[L, K]. A measure that has lost its mass has stopped moving, and need not meet the rows."""
        return masses[:, None] * np.abs(self._lagrangian.rows.residual)

    def _has_converged(self, state: State, before: State) -> bool:
        settings = self._settings
        largest = max(state.infeasibility, state.violation, self._lagrangian.margin)
        feasible = largest <= settings.feasibility_tolerance
        change = abs(state.expectation - before.expectation) / self._plan.unit
        settled = change <= settings.value_tolerance * self._scale.sum()
        return feasible and (settled or state.gradient <= settings.gradient_tolerance)

    def _record(self) -> State:
        lagrangian, shape = self._lagrangian, self._plan.shape
        masses = lagrangian.roots**2 / np.sum(lagrangian.roots**2)
        used = lagrangian.moments[: self._plan.moments_used]
        state = State(
            evaluations=self._evaluations,
            expectation=self._plan.constant + self._plan.unit * float(masses @ lagrangian.expectations),
            infeasibility=max(float(np.abs(c.residual).max(initial=0.0)) for c in lagrangian.constraints()),
            violation=float(self._weighted_violations(masses).max(initial=0.0)),
            gradient=float(self._lbfgs.numbers[GRADIENT]),
            penalty=self._penalty,
            masses=masses,
            moments=used.reshape(-1, shape.components, shape.variables).copy(),
        )
        self._outcome.states.append(state)
        return state

    def _extract(self, state: State) -> None:
        problem, outcome = self._plan.problem, self._outcome
        # Plain doubles cannot rank the points where the terms as written cancel. Nine digits are enough.
        floor = 1e6 * problem.objective.scale
        for component in range(len(state.masses)):
            for x in map(problem.from_unit, state.points(component)):
                value = float(root_values(problem.graph, x, floor)[0])
                if value < outcome.value:
                    outcome.point, outcome.value = x, value

    def _extract_on_rows(self, state: State) -> None:
        """The Lagrangian picks the measure. That meets the rows only roughly, so its points are projected."""
        problem, best = self._plan.problem, int(self._lagrangian.merits.argmin())
        box, grace = (problem.lower, problem.upper), stopwatch.now() + _GRACE_SECONDS

        def stop() -> bool:
            return self._stop() and stopwatch.now() > grace

        points = (restore(problem, problem.from_unit(u), box, stop) for u in state.points(best))
        self._outcome.point = min(points, key=lambda x: merit(problem, x))

    @property
    def _evaluations(self) -> int:
        return int(self._lbfgs.counts[EVALUATIONS])

    def _must_stop(self) -> bool:
        return self._evaluations >= self._max_evaluations or self._stop()
