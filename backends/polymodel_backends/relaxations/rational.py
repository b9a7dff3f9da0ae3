"""Small convex quadratics, solved by an active-set method in rational arithmetic.

A least-squares fit to data far from zero is so ill-conditioned that doubles can tell neither that it is
convex nor where it is least. A convex function lies above its tangent plane at any point, and at the exact
minimiser that plane's least value on the box is the minimum itself.
"""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from polymodel._numerics.exact import nearest, round_down
from polymodel.backend import CompiledProblem, Run
from polymodel_backends._engine import MEMORY_MB, Engine
from polymodel_backends._work import WorkClock

_MOST_VARIABLES = 16
_MOST_PRODUCTS = 200_000


def applies(problem: CompiledProblem) -> bool:
    n = problem.n_variables
    small = n <= _MOST_VARIABLES and n * len(problem.tape.child) <= _MOST_PRODUCTS
    return small and problem.objective.degree == 2 and not (problem.constraints or problem.integer.any())


class RationalProver(Engine):
    def __init__(self, problem: CompiledProblem, run: Run, memory_mb: float = MEMORY_MB) -> None:
        self._problem, self._run, self._clock = problem, run, WorkClock.for_turns(run)
        self._work = self._search()

    def step(self, seconds: float) -> None:
        with self._clock.turn(seconds) as clock:
            while not self.finished and not clock.spent():
                self.finished = next(self._work, None) is None
                clock.spend(1e-4 + 1e-8 * self._problem.n_variables**5)

    def _search(self) -> Iterator[bool]:
        """Pauses after each elimination."""
        problem, run, n = self._problem, self._run, self._problem.n_variables
        constant, linear, hessian, error = _parts(problem)
        if _newton_step(hessian, linear) is None:
            return
        u = _fractions(np.zeros(n) if run.best is None else problem.to_unit(run.best))
        free = np.abs(u) < 1
        for _ in range(4 * n):
            yield True
            step = _fractions(np.zeros(n))
            step[free] = _newton_step(hessian[free][:, free], (linear + hessian @ u)[free])
            length = min([1, *((np.sign(s) - v) / s for s, v in zip(step, u, strict=True) if s)])
            u = u + length * step
            if length < 1:
                free &= np.abs(u) < 1
                u = _fractions(u.astype(float))  # or the fractions would grow with every step
                continue
            gradient = linear + hessian @ u
            run.offer(self._point(u), "convex")
            run.prove(round_down(constant - u @ hessian @ u / 2 - np.abs(gradient).sum() - error))
            outward = np.where(free, 0, gradient * u)
            if outward.max() <= 0:
                return
            free[outward.argmax()] = True

    def _point(self, u: np.ndarray) -> list[float]:
        lower, upper = _fractions(self._problem.lower), _fractions(self._problem.upper)
        return [nearest(x) for x in lower + (upper - lower) * (u + 1) / 2]


def _fractions(doubles: np.ndarray) -> np.ndarray:
    return np.frompyfunc(Fraction, 1, 1)(doubles)


def _parts(problem: CompiledProblem) -> tuple[Fraction, np.ndarray, np.ndarray, Fraction]:
    """(c, g, H, e) such that the polynomial is within e of c + g.u + u.H u / 2 on the unit box."""
    (terms, inexact), n = problem.exact_terms(), problem.n_variables
    constant, error = Fraction(0), Fraction(inexact)
    linear, hessian = _fractions(np.zeros(n)), _fractions(np.zeros((n, n)))
    for term, c in terms.items():
        match [variable for variable, degree in term for _ in range(degree)]:
            case []:
                constant += c
            case [i]:
                linear[i] = c
            case [i, j] if i == j:  # T_2 = 2 u**2 - 1
                hessian[i, i], constant = 4 * c, constant - c
            case [i, j]:
                hessian[i, j] = hessian[j, i] = c
            case _:
                error += abs(c)
    return constant, linear, hessian, error


def _newton_step(hessian: np.ndarray, gradient: np.ndarray) -> np.ndarray | None:
    """The step to the minimiser, holding variables with a zero pivot; None if H is not semidefinite."""
    n = len(gradient)
    rows, step = np.column_stack((hessian, -gradient)), _fractions(np.zeros(n))
    for k in range(n):
        if rows[k, k] > 0:
            rows[k + 1 :, k + 1 :] -= np.outer(rows[k + 1 :, k] / rows[k, k], rows[k, k + 1 :])
        elif rows[k, k:n].any():
            return None
    for k in reversed(range(n)):
        if rows[k, k]:
            step[k] = (rows[k, n] - rows[k, k + 1 : n] @ step[k + 1 :]) / rows[k, k]
    return step
