"""The quadratic form that the spin search and the quadratic prover share, and descent on it."""

import math
from typing import NamedTuple

import numpy as np

from polymodel._jit import kernel
from polymodel._ragged import starts
from polymodel._rounding import EPS
from polymodel.backend import CompiledProblem, Polynomial, Run

_MOST_STEPS = 2.0**40  # an integer with more values is treated as continuous
_MOST_ENTRIES = 1e7


class Quadratic(NamedTuple):
    """constant + sum_i (linear[i] u_i + square[i] u_i^2) + sum_e coupling[e] u[first[e]] u[second[e]].

    first < second and square >= 0. Variable i takes the values -1 + 2k / steps[i], or all of [-1, 1] if
    steps[i] is 0. One whose square is 0 is a spin: it has steps 1, because one of its ends is always best.
    At such points the form is within `error` of the objective.
    """

    constant: float
    linear: np.ndarray
    square: np.ndarray
    steps: np.ndarray
    first: np.ndarray
    second: np.ndarray
    coupling: np.ndarray
    error: float = 0.0

    @property
    def mass(self) -> float:
        """The sum of the sizes of the coefficients, without the constant."""
        return float(np.abs(self.linear).sum() + self.square.sum() + np.abs(self.coupling).sum())

    def value(self, u: np.ndarray) -> float:
        """Without the constant."""
        return float((self.linear + self.square * u) @ u + self.coupling @ (u[self.first] * u[self.second]))

    def normalised(self) -> tuple["Quadratic", int]:
        """The form without its constant and error, divided by 2^k to bring its coefficients near 1; and k."""
        exponent = math.frexp(self.mass / (len(self.linear) + len(self.coupling)))[1]
        linear, square, coupling = (np.ldexp(a, -exponent) for a in (self.linear, self.square, self.coupling))
        return Quadratic(0.0, linear, square, self.steps, self.first, self.second, coupling), exponent


def is_quadratic(problem: CompiledProblem) -> bool:
    """Whether the problem is a quadratic without constraints, small enough to write out as a matrix."""
    objective, composites = problem.objective, problem.objective.composites
    if problem.constraints or objective.degree > 2 or len(objective.products.coefficient):
        return False
    if composites.inner.degree.sum() > len(composites.inner.coefficient):
        return False
    products = float((np.diff(composites.inner_start).astype(float) ** 2).sum())
    return min(products, problem.n_variables**2) <= _MOST_ENTRIES and products <= 2000 * _MOST_ENTRIES


def quadratic_form(problem: CompiledProblem) -> Quadratic:
    objective, n = problem.objective, problem.n_variables
    support = objective.support
    head, coefficient = support.start[:-1], support.coefficient
    variable, pair, curved = support.variable[head], np.diff(support.start) == 2, support.degree[head] == 2
    linear, square = np.zeros((2, n))
    linear[variable[~pair & ~curved]] = coefficient[~pair & ~curved]
    square[variable[curved]] = 2 * coefficient[curved]  # T_2 = 2u^2 - 1
    width = problem.upper - problem.lower
    steps = np.where(problem.integer & (width <= _MOST_STEPS), width, 0.0)
    second = support.variable[head[pair] + 1]
    form = Quadratic(objective.constant, linear, square, steps, variable[pair], second, coefficient[pair])
    if not objective.is_expanded:
        form = _with_squares(form, objective)
    spin = (form.square <= 0) | (steps == 1)
    constant = math.fsum([form.constant, *(-coefficient[curved]), *form.square[spin]])
    form.square[spin], form.steps[spin] = 0.0, 1.0
    return form._replace(
        constant=constant, error=(objective.error + form.error + EPS * abs(constant)) * 1.001
    )


def _with_squares(form: Quadratic, objective: Polynomial) -> Quadratic:
    """Add the kept functions of linear forms, as in least squares, by one matrix product."""
    from scipy.sparse import csr_array, triu

    inner, inner_start, series_start, series = objective.composites
    count, n = len(inner_start) - 1, len(form.linear)
    level, slope, curve = (
        np.where(np.diff(series_start) > k, series[np.minimum(series_start[:-1] + k, len(series) - 1)], 0.0)
        for k in range(3)
    )
    rows = csr_array((inner.coefficient, inner.variable, inner_start), (count, n))
    if count * n < 10 * rows.nnz:
        rows = rows.toarray()
    gram = rows.T @ (rows * (2 * curve)[:, None])
    pairs = (
        2 * triu(csr_array(gram), 1) + csr_array((form.coupling, (form.first, form.second)), (n, n))
    ).tocoo()
    constant = math.fsum([form.constant, *level, *(-curve)])
    # Each coefficient is a sum of count + 1 terms at most, and a row's sizes sum to 1 at most.
    error = EPS * (
        abs(constant) + (count + 4) * (form.mass + float(np.abs(slope).sum() + 2 * np.abs(curve).sum()))
    )
    linear, square = form.linear + slope @ rows, form.square + gram.diagonal()
    first, second = pairs.row.astype(np.int64), pairs.col.astype(np.int64)
    return Quadratic(constant, linear, square, form.steps, first, second, pairs.data, error)


class Adjacency(NamedTuple):
    """Vertex i has the edges edge[start[i]:start[i+1]], which lead to the same slice of `neighbour`."""

    start: np.ndarray
    neighbour: np.ndarray
    edge: np.ndarray


def adjacency_of(first: np.ndarray, second: np.ndarray, size: int) -> Adjacency:
    ends = np.concatenate((second, first))
    order = np.argsort(ends, kind="stable")
    start, neighbour = starts(np.bincount(ends, minlength=size)), np.roll(ends, len(first))[order]
    return Adjacency(*(a.astype(np.uint32) for a in (start, neighbour, order % max(len(first), 1))))


@kernel(_nrt=False)
def _descend(form: Quadratic, adjacency: Adjacency, u: np.ndarray, sweeps: int) -> int:
    """Minimise over each variable in turn, until none moves; returns the sweeps that moved one."""
    for sweep in range(sweeps):
        moved = False
        for i in range(len(u)):
            field = form.linear[i]
            for p in range(adjacency.start[i], adjacency.start[i + 1]):
                field += form.coupling[adjacency.edge[p]] * u[adjacency.neighbour[p]]
            if form.square[i] == 0.0:
                best = 1.0 if field < 0.0 or (field == 0.0 and u[i] > 0.0) else -1.0
            else:
                best = min(max(-0.5 * field / form.square[i], -1.0), 1.0)
                if form.steps[i] > 0.0:
                    best = 2.0 * np.rint(0.5 * (best + 1.0) * form.steps[i]) / form.steps[i] - 1.0
            moved |= abs(best - u[i]) > 1e-15
            u[i] = best
        if not moved:
            return sweep
    return sweeps


class Descent:
    """Coordinate descent in double precision."""

    def __init__(self, form: Quadratic) -> None:
        self.form = form
        self._adjacency = adjacency_of(form.first, form.second, len(form.linear))
        self.sweep_seconds = 2e-9 * len(form.coupling) + 1e-8 * len(form.linear)
        self._sweeps = max(2, min(300, int(0.03 / self.sweep_seconds)))

    def __call__(self, u: np.ndarray) -> tuple[np.ndarray, bool]:
        """The point that descent from u reaches, and whether it has come to rest."""
        u = u.copy()
        return u, _descend(self.form, self._adjacency, u, self._sweeps) < self._sweeps

    def offer(self, problem: CompiledProblem, run: Run, u: np.ndarray, stage: str) -> np.ndarray:
        """Offer the local minimum near u, and return it. Newton's method takes over in narrow valleys."""
        u, at_rest = self(u)
        x = problem.from_unit(u)
        if not at_rest and not self.form.steps.all():
            from polymodel_backends._local import polish

            x = polish(problem, x, run.stop)
            u = problem.to_unit(x)
        run.offer(x, stage)
        return u
