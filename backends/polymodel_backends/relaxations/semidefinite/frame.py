"""A quadratic program on one box, in coordinates u in [-1, 1] for the variables that are not fixed.

With v = (1, u), a *factor* is a linear form g with g . v >= 0 at every feasible point: the constant 1, a
bound or a linear inequality. The product of any two factors is an RLT inequality.
"""

from typing import NamedTuple

import numpy as np

from polymodel._numerics.margins import INFLATE, UNDERFLOW
from polymodel._numerics.ragged import Bools, Floats, Ints
from polymodel._numerics.rounding import EPS
from polymodel.backend import CompiledProblem
from polymodel_backends._quadratic.program import Program

_TIGHT = 1e-7  # a distance in u below this is taken for rounding. That affects no claim.


class DenseProgram(NamedTuple):
    """On (1, x). Each row is at least zero, or zero. Its error includes the rounding of a change of frame."""

    objective: Floats
    objective_error: Floats
    lines: Floats
    line_errors: Floats
    quadrics: Floats  # (m, n + 1, n + 1), each symmetric
    quadric_errors: Floats
    is_linear: Bools  # by row of the problem
    equality: Bools
    integer: Bools


def dense_program(problem: CompiledProblem, program: Program) -> DenseProgram:
    size, linear = len(program.objective), program.is_linear
    lines, line_errors = program.linear_parts(np.flatnonzero(linear))
    quadrics, errors = (
        rows[np.flatnonzero(~linear)].toarray().reshape(-1, size, size)
        for rows in (program.rows, program.row_errors)
    )
    quadrics, errors = ((each + each.transpose(0, 2, 1)) / 2 for each in (quadrics, errors))
    share = (2 * size + 4) * EPS
    return DenseProgram(
        program.objective,
        program.objective_error + share * np.abs(program.objective),
        -lines,
        line_errors + share * np.abs(lines),
        -quadrics,
        errors + share * np.abs(quadrics),
        linear,
        problem.equality,
        problem.integer,
    )


class Frame:
    """At each feasible point of the box, with the rows loosened by `slack`:

    - the objective is within `objective_error` of v' objective v;
    - each of `equations` times v, and each v' quadric v, is within its error of zero, or for a quadric that
      is no equality at least minus its error;
    - the product of factors i and j lies between 0 and limits[i, j].

    `names` numbers the factors alike on all boxes, and they are in the units of x, so multipliers carry over.
    """

    def __init__(self, program: DenseProgram, lower: Floats, upper: Floats, slack: Floats) -> None:
        self.free = np.flatnonzero(lower < upper)
        self.centre = np.where(lower < upper, lower / 2 + upper / 2, lower)
        radius = np.maximum(upper - self.centre, self.centre - lower)
        # An integer's centre and radius are exact, so that one with two values has u = -1 or 1.
        exact = program.integer & (np.abs(self.centre) + radius < 2.0**50)
        self.radius = np.where(exact, radius, np.nextafter(radius, np.inf))[self.free]
        self.binary = (exact & (radius == 0.5))[self.free]
        change = np.zeros((len(lower) + 1, len(self.free) + 1))
        change[:, 0] = np.append(1.0, self.centre)
        change[1 + self.free, 1 + np.arange(len(self.free))] = self.radius
        reach, linear = np.abs(change).sum(axis=1), program.is_linear

        self.objective = change.T @ program.objective @ change
        self.objective_error = float(_inflated(reach @ program.objective_error @ reach, reach))
        self.quadrics = change.T @ program.quadrics @ change
        self.quadric_errors = _inflated(program.quadric_errors @ reach @ reach + slack[~linear], reach)
        self.quadric_equality = program.equality[~linear]

        lines, equality = program.lines @ change, program.equality[linear]
        errors = _inflated(program.line_errors @ reach + slack[linear], reach)
        varies = np.abs(lines[:, 1:]).sum(axis=1) > 0
        self.equations, self.equation_errors = lines[equality & varies], errors[equality & varies]
        sides = np.vstack((lines, -lines[equality]))
        sides[:, 0] = np.nextafter(sides[:, 0] + np.append(errors, errors[equality]), np.inf)
        binds = np.flatnonzero(~equality & varies & (lines[:, 0] < np.abs(lines[:, 1:]).sum(axis=1)))
        self._set_factors(sides, np.append(equality, equality[equality]), binds, len(lower))

    def _set_factors(self, sides: Floats, equality: Bools, binds: Ints, n: int) -> None:
        """Of the k free variables' bounds, 1 + u[j] has the place j, and 1 - u[j] the place k + j."""
        k, radius = len(self.free), np.tile(self.radius, 2)
        bounds = radius[:, None] * np.hstack((np.ones((2 * k, 1)), np.vstack((np.eye(k), -np.eye(k)))))
        limits, implied = _exclusions(sides, equality, self.binary)
        self.bounds = kept = np.flatnonzero(~implied)
        self.factors = np.vstack((np.eye(1, k + 1), bounds[kept], sides[binds]))
        self.names = np.concatenate(([0], 1 + np.append(self.free, n + self.free)[kept], 1 + 2 * n + binds))
        self.limits = np.full((len(self.names),) * 2, np.inf)
        scaled = INFLATE * limits * radius * radius[:, None] + UNDERFLOW
        self.limits[1 : len(kept) + 1, 1 : len(kept) + 1] = scaled[np.ix_(kept, kept)]

    def point(self, u: Floats) -> Floats:
        x = self.centre.copy()
        x[self.free] += self.radius * np.clip(u, -1.0, 1.0)
        return x


def _inflated(error: Floats, reach: Floats) -> Floats:
    return INFLATE * error + UNDERFLOW * reach.max() ** 2


def _exclusions(sides: Floats, equality: Bools, binary: Bools) -> tuple[Floats, Bools]:
    """Upper limits on the products of two bounds, where they are near zero; and which bounds can be left out.

    A row is greatest at one corner, where it has some `room`. Moving u[j] away from there by d uses |a[j]| d
    of it, and d is one of j's bounds. A binary moves by 2 or not at all.
    """
    k = len(binary)
    limits, (implied, needed) = np.full((2 * k, 2 * k), np.inf), np.zeros((2, 2 * k), dtype=bool)
    sizes = np.abs(sides[:, 1:])
    rooms = sides[:, 0] + sizes.sum(axis=1) + (k + 4) * EPS * np.abs(sides).sum(axis=1)
    for row in np.flatnonzero((rooms <= (4 + _TIGHT) * sizes.max(axis=1, initial=0)) & sizes.any(axis=1)):
        j = np.flatnonzero(sizes[row])
        size, away, two = sizes[row, j], j + k * (sides[row, 1 + j] > 0), binary[j]
        # How far each other variable can move, once a binary has.
        distance = np.maximum(rooms[row] - 2 * size[two, None], 0.0) / size
        distance[two & (INFLATE * distance < 2)] = 0.0
        distance[(distance > _TIGHT) | (j[two, None] == j)] = np.inf
        block = np.ix_(away[two], away)
        limits[block] = np.minimum(limits[block], 2 * distance)
        if equality[row] and np.all(np.abs(rooms[row] / size - 2) <= _TIGHT):  # a simplex
            needed[away], implied[(away + k) % (2 * k)] = True, True
    spins = np.flatnonzero(binary)
    limits[spins, k + spins] = 0.0
    return np.minimum(limits, limits.T), implied & ~needed
