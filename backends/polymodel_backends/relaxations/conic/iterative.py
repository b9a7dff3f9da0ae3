"""An interior-point method for quadratic programs whose rows can be factorised, but not together with Q.

Mehrotra's predictor and corrector, each by conjugate gradients with a constraint preconditioner (Bergamaschi,
Gondzio and Zilli, 2004): the Newton system with Q cut to its diagonal. However few the conjugate gradients, a
full step meets the rows. Nothing here is trusted.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from polymodel._numerics.fill import by_least_degree
from polymodel._numerics.ragged import Floats
from polymodel_backends._background import Stop
from polymodel_backends.relaxations.conic.definite import (
    MOST_PRODUCTS,
    factorised,
    powers_of_two,
)
from polymodel_backends.relaxations.conic.program import Program
from polymodel_backends.relaxations.conic.solvers import FAR, Answer

_MOST_ITERATIONS, _MOST_GRADIENTS = 80, 200
_TOLERANCE = 1e-8  # of the gap, the rows and the gradient, each as a share of its terms
_PREDICTED, _CORRECTED = 0.1, 0.03  # conjugate gradients end at these shares of the first residual
_FLAT = 1e-10  # the curvature that a column has at least
_DAMPING = 1e-14  # a share of the normal matrix's diagonal, for rows that depend on others
_DIVERGED = 1e13  # multipliers so large suggest that no point meets the rows
_TO_THE_EDGE = 0.995
_FIRST_PRODUCT = 10.0  # of each bound's distance and its multiplier


class QuadraticProgram:
    """A `Program` without cones as: least c.x + x'Hx / 2 with Ax = b, on a box.

    Inequalities get slacks. The columns that stand for the arguments of squares are written out in H.
    """

    def __init__(self, program: Program) -> None:
        self._program, rows, one = program, program.rows.mid, program.one
        equation, present = np.arange(program.linear) < program.equations, 1.0 * (rows != 0)
        own = (np.arange(rows.shape[1]) > one) & (present.sum(axis=0) == 1)
        self._defining = equation & (present @ (1.0 * own) == 1)
        own &= (1.0 * self._defining) @ present == 1
        definitions = rows[self._defining]
        self._inverse = sparse.csr_array(definitions * own).T.tocsr()
        self._inverse.eliminate_zeros()
        self._inverse.data = 1 / self._inverse.data
        whole = sparse.eye_array(len(own), format="csr") - self._inverse @ definitions
        kept, rows = np.flatnonzero(~own & (np.arange(len(own)) != one)), rows[~self._defining]
        slacks = -sparse.eye_array(rows.shape[0], format="csr")[:, ~equation[~self._defining]]
        count = slacks.shape[1]
        # The program's columns are `_spread @ x + _origin`.
        self._spread = sparse.hstack([whole[:, kept], sparse.csr_array((len(own), count))], format="csr")
        self._origin = whole[:, [one]].toarray().ravel()
        self._units = powers_of_two(np.sqrt((rows[:, kept] ** 2).sum(axis=1)))
        scaled = sparse.diags_array(self._units) @ rows
        self._a, self._b = sparse.hstack([scaled[:, kept], slacks], format="csr"), -(scaled @ self._origin)
        # The terms' own ranges follow from the variables'.
        self._lower = np.append(np.where(kept < one, program.lower[kept], -np.inf), np.zeros(count))
        self._upper = np.append(np.where(kept < one, program.upper[kept], np.inf), np.full(count, np.inf))

    def factor_size(self) -> tuple[float, float]:
        """The entries and operations of one factorisation."""
        pattern = abs(self._a)
        if not pattern.shape[0]:
            return 0.0, 0.0
        if np.sum(np.bincount(pattern.indices) ** 2.0) > MOST_PRODUCTS:
            return np.inf, np.inf
        return by_least_degree(pattern @ pattern.T)

    def solve(self, stop: Stop) -> Answer | None:
        a, b, lower, upper = self._a, self._b, self._lower, self._upper
        below, above = np.flatnonzero(lower > -FAR), np.flatnonzero(upper < FAR)
        identity = sparse.eye_array(len(lower), format="csr")
        sides = sparse.vstack([identity[below], -identity[above]], format="csr")
        x = np.clip(0.0, lower + (room := np.minimum((upper - lower) / 2, 1.0)), upper - room)
        distance = sides @ x - np.append(lower[below], -upper[above])
        spread, back, bend = self._spread, self._spread.T.tocsr(), 2 * self._program.quadratic.mid
        unit = float(np.abs(back @ self._gradient(x)).mean()) or 1.0
        bend, diagonal = bend / unit, back**2 @ bend.diagonal() / unit
        y, w, left, converged = np.zeros(len(b)), _FIRST_PRODUCT / distance, np.inf, False
        for _ in range(_MOST_ITERATIONS):
            gradient, missed = back @ self._gradient(x) / unit, b - a @ x
            pull, gap = gradient - a.T @ y, float(distance @ w)
            size = _TOLERANCE * (1 + np.abs(gradient) @ np.abs(x))
            near = gap <= size and np.all(np.abs(missed) <= _TOLERANCE * (1 + abs(a) @ np.abs(x)))
            last, left = left, np.abs(pull - w @ sides) @ (1 + np.abs(x)) if near else np.inf
            # On degenerate rows the gradient stops falling before it is within the tolerance.
            converged = bool(near and not size < left < last / 2)
            if converged or stop() or not np.abs(y).max(initial=gap) < _DIVERGED:
                break
            barrier = (w / distance) @ abs(sides) + _FLAT
            newton = _Newton(a, lambda d: back @ (bend @ (spread @ d)), diagonal, barrier)
            if not newton.ready:
                break
            dx, dy = newton.step(pull, missed, np.zeros(len(x)), _PREDICTED, stop)
            dw = -w - w * (change := sides @ dx) / distance
            length = min(_longest(distance, change), _longest(w, dw))
            share = ((distance + length * change) @ (w + length * dw) / gap) ** 3 if gap else 0.0
            target = (max(share * gap, size / 10) / max(len(w), 1) - change * dw) / distance
            dx, dy = newton.step(pull - target @ sides, missed, dx, _CORRECTED, stop)
            dw = target - w - w * (change := sides @ dx) / distance
            length = min(_longest(_TO_THE_EDGE * distance, change), _longest(_TO_THE_EDGE * w, dw))
            x, y, w, distance = x + length * dx, y + length * dy, w + length * dw, distance + length * change
        multipliers = np.empty(self._program.linear)
        multipliers[~self._defining] = unit * self._units * y
        multipliers[self._defining] = self._gradient(x) @ self._inverse
        z = spread @ x + self._origin
        finite = np.isfinite(z).all() and np.isfinite(multipliers).all()
        return Answer(z, multipliers, converged=converged) if finite else None

    def _gradient(self, x: Floats) -> Floats:
        """In the program's columns."""
        z = self._spread @ x + self._origin
        return self._program.cost.mid.toarray()[0] + 2 * (self._program.quadratic.mid @ z)


def _longest(positive: Floats, step: Floats) -> float:
    """The share of the step that keeps them from falling below zero."""
    return 1 / float(np.max(-step / positive, initial=1.0))


class _Newton:
    """(H + barrier) dx - A'dy = -pull, and A dx = missed."""

    def __init__(
        self, a: Any, times_h: Callable[[Floats], Floats], diagonal: Floats, barrier: Floats
    ) -> None:
        self._a, self._columns, self._times_h, self._barrier = a, a.T.tocsr(), times_h, barrier
        self._diagonal = diagonal + barrier
        normal = a @ sparse.diags_array(1 / self._diagonal) @ self._columns
        damping = sparse.diags_array(_DAMPING * normal.diagonal() + (normal.diagonal() == 0))
        self._factors: Any = factorised(normal + damping) if a.shape[0] else None
        self.ready = self._factors is not None or not a.shape[0]

    def step(
        self, pull: Floats, missed: Floats, dx: Floats, share: float, stop: Stop
    ) -> tuple[Floats, Floats]:
        """From this guess at dx. The residual is kept free of what dy can remove, lest that cancel."""
        dx = self._onto_rows(dx, missed)
        residual, dy = -pull - self._times(dx), np.zeros(len(missed))
        direction, last, enough = np.zeros(len(dx)), np.inf, None
        for _ in range(_MOST_GRADIENTS):
            part = self._solve(self._a @ (residual / self._diagonal))
            residual, dy = residual - self._columns @ part, dy - part
            size = float(residual @ (descent := residual / self._diagonal))
            enough = share**2 * size if enough is None else enough
            if not size > enough or stop():
                break
            direction, last = descent + size / last * direction, size
            length = size / (direction @ (product := self._times(direction)))
            dx, residual = dx + length * direction, residual - length * product
        return self._onto_rows(dx, missed), dy

    def _onto_rows(self, dx: Floats, missed: Floats) -> Floats:
        return dx + self._columns @ self._solve(missed - self._a @ dx) / self._diagonal

    def _times(self, dx: Floats) -> Floats:
        return self._times_h(dx) + self._barrier * dx

    def _solve(self, side: Floats) -> Floats:
        return self._factors.solve(side) if len(side) else side
