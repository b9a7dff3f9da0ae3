"""A bound on a `Program` from any point z and any multipliers y, in spite of rounding.

At z + d the objective is y.rows + L + g.d + d'Qd, with L the Lagrangian at z and g its gradient. The blocks
bound the first term, `curvature` the last, and the box what is left of each column. Where the box cannot, the
column is pinned: multipliers near y are shown to exist at which its g is exactly zero.
"""

import math

import numpy as np
from scipy import sparse

from polymodel._numerics.exact import sum_down
from polymodel._numerics.fill import envelope
from polymodel._numerics.margins import INFLATE, UNDERFLOW
from polymodel._numerics.ragged import Bools, Floats
from polymodel._numerics.rounding import EPS
from polymodel_backends._background import Stop
from polymodel_backends.relaxations.conic.blocks import admissible, floors
from polymodel_backends.relaxations.conic.definite import (
    MOST_OPERATIONS,
    MOST_PRODUCTS,
    balanced,
    curvatures,
    factorised,
    powers_of_two,
)
from polymodel_backends.relaxations.conic.dependence import combinations, repeats
from polymodel_backends.relaxations.conic.inexact import Inexact, Unsuitable
from polymodel_backends.relaxations.conic.program import ENTROPY, POWER, Program

_ROUNDS = 7  # of pinning further columns
_WORTH_PINNING = 1e-6  # the share of the objective's size that all other columns may lose together
_IDLE = 1e-12  # a multiplier below this share of the typical one is not moved
_SLACK = 1e-7  # an inequality whose terms in the Lagrangian are below this share of the largest may be slack
_LONG_ROW = 300  # entries in pinned columns


def curvature(quadratic: Inexact) -> Floats:
    """Numbers m with d'Qd >= sum m_j d_j^2. Raises Unsuitable unless Q is about semidefinite."""
    diagonal, size = quadratic.mid.diagonal(), quadratic.size
    off = size - sparse.diags_array(size.diagonal())
    coupled = off.sum(axis=0) + off.sum(axis=1) > 0
    least = diagonal - quadratic.radius.diagonal()
    least = np.where(least == 0, 0.0, np.nextafter(least, -np.inf))
    if diagonal.min() < 0:
        raise Unsuitable
    if coupled.any():
        block, units = balanced(quadratic, coupled)
        if (found := curvatures(block, factorised(block.mid))) is None:
            raise Unsuitable
        least[coupled] = np.nextafter(found / units**2, -np.inf)
    return least


class Lagrangian:
    def __init__(self, program: Program, curvature: Floats, z: Floats, slack_share: float) -> None:
        self._program, self._curvature, self._slack_share = program, curvature, slack_share
        self._z = z = np.clip(z, program.lower, program.upper)
        self._reach = INFLATE * (z - program.lower), INFLATE * (program.upper - z)
        self._columns = program.rows.transposed()
        self._cost = [part.toarray()[0] for part in program.cost]
        self._both = program.quadratic.plus(program.quadratic.transposed())
        self._bend, self._rows = self._both.dot(z), program.rows.dot(z)

    def bound(self, y: Floats, enough: float = math.inf, stop: Stop = bool) -> float:
        y = admissible(self._program, y)
        radius, pinned = np.zeros(len(y)), np.zeros(len(self._z), dtype=bool)
        best, size = -math.inf, abs(self._cost[0] @ self._z) + abs(self._bend[0] @ self._z)
        for _ in range(_ROUNDS):
            losses = np.where(pinned, 0.0, self._losses(y, radius))
            best = max(best, self._total(y, radius, losses))
            needed = ~np.isfinite(losses)
            more = needed if needed.any() else losses > _WORTH_PINNING * size / max(len(losses), 100)
            if best >= enough or not more.any() or stop():
                break
            moved, long = None, self._long_rows(pinned | more)
            if long.any():
                moved = self._pin(y, pinned | more, held=long)
            if moved is None and not stop():
                moved = self._pin(y, pinned | more)
            if moved is None and not stop():
                moved = self._pin(self._without_idle(y), pinned | more, dependent=True)
            if moved is None:
                break
            (y, radius), pinned = moved, pinned | more
        return best

    def _gradient(self, y: Floats, radius: Floats | None = None) -> tuple[Floats, Floats]:
        (cost, cost_error), (bend, bend_error) = self._cost, self._bend
        pull, pull_error = self._columns.dot(y, radius)
        rounding = 2 * EPS * (np.abs(cost) + np.abs(bend) + np.abs(pull))
        return cost + bend - pull, INFLATE * (cost_error + bend_error + pull_error + rounding)

    def _losses(self, y: Floats, radius: Floats) -> Floats:
        """By column, at least the most by which g d + m d^2 falls below zero on the box."""
        (g, error), m = self._gradient(y, radius), self._curvature
        losses = np.zeros(len(g))
        for slope, reach in zip((error + g, error - g), self._reach, strict=True):
            falls = (reach > 0) & ~(slope <= 0)
            loss = np.where(falls, slope * reach, 0.0)
            loss = np.where(falls & (m > 0), np.minimum(loss, (slope / (2 * np.sqrt(m))) ** 2), loss)
            losses = np.maximum(losses, loss + np.where(m < 0, (np.sqrt(-m) * reach) ** 2, 0.0))
        return INFLATE * losses + UNDERFLOW

    def _total(self, y: Floats, radius: Floats, losses: Floats) -> float:
        if (least := floors(self._program, y, radius, self._slack_share)) is None:
            return -math.inf
        z, (cost, cost_error), (bend, bend_error), (rows, row_error) = (
            self._z,
            self._cost,
            self._bend,
            self._rows,
        )
        terms = np.concatenate([cost * z, bend * z / 2, -y * rows])
        error = (
            (cost_error + bend_error) @ np.abs(z)
            + np.abs(y) @ row_error
            + radius @ (np.abs(rows) + row_error)
        )
        error = INFLATE * (error + EPS * np.abs(terms).sum() + losses.sum()) + UNDERFLOW
        return sum_down([*terms.tolist(), *least.tolist(), -error]) if np.isfinite(error) else -math.inf

    def _pin(
        self, y: Floats, pinned: Bools, dependent: bool = False, held: Bools | bool = False
    ) -> tuple[Floats, Floats] | None:
        """A box of multipliers in which some make g zero on these columns. None if none is found.

        With weights W, the equations B e = U g for B = U R'W have a solution with |e|^2 <= |U g|^2 / m, if
        BB' >= m > 0. The multipliers are then y + W e. It looks for `dependent` columns if asked,
        and does not move the multipliers that are `held`.
        """
        if np.any(self._curvature[pinned] < 0):
            return None
        # A column is pinned by others of which it is made, as x- is by x+ in x+ - x-.
        weights, program = np.where(held, 0.0, self._weights(y)), self._program
        rows = program.rows.rows((y != 0) | (weights > 0))
        whole = Inexact.stacked([program.cost, self._both, rows]).transposed()
        pinned = pinned.copy()
        pinned[pinned] = ~repeats(whole.rows(pinned))
        system = self._system(pinned, weights)
        made = combinations(whole.rows(pinned), system[1].mid, system[2]) if system and dependent else None
        if made is not None:
            pinned[pinned] = ~made
            if not pinned.any():
                return y, np.zeros(len(y))
            system = self._system(pinned, weights)
        if system is None or (factors := factorised(system[1].mid)) is None:
            return None
        matrix, normal, units = system
        if (least := curvatures(normal, factors)) is None or not least.min() > 0:
            return None
        for _ in range(2):
            y = y + weights * (matrix.mid.T @ factors.solve(units * self._gradient(y)[0][pinned]))
        g, error = self._gradient(y)
        residual = units * (np.abs(g) + error)[pinned]
        length = math.sqrt((residual @ residual + UNDERFLOW) / least.min())
        return y, INFLATE * length * weights + UNDERFLOW * (weights > 0)

    def _long_rows(self, pinned: Bools) -> Bools:
        """Those that would make BB' dense, if they are few."""
        long = self._program.rows.mid.astype(bool) @ (1.0 * pinned) > _LONG_ROW
        return long & (10 * long.sum() < pinned.sum())

    def _system(self, pinned: Bools, weights: Floats) -> tuple[Inexact, Inexact, Floats] | None:
        """B, BB' and U, unless they would take too long."""
        matrix = self._columns.rows(pinned).transposed().scaled(weights)
        if np.sum(np.diff(matrix.mid.indptr) ** 2.0) > MOST_PRODUCTS:
            return None
        units = powers_of_two(np.sqrt((matrix.mid**2).sum(axis=0)))
        matrix = matrix.transposed().scaled(units)
        normal = matrix.times(matrix.transposed())
        return None if envelope(normal.size)[1] > MOST_OPERATIONS else (matrix, normal, units)

    def _without_idle(self, y: Floats) -> Floats:
        """With zero for the inequalities that seem slack, where an interior point leaves a trace."""
        y, rows = y.copy(), slice(self._program.equations, self._program.linear)
        pull, slack = (
            y[rows] * (abs(self._program.rows.mid[rows]) @ (1 + np.abs(self._z))),
            self._rows[0][rows],
        )
        y[rows] *= (pull > _SLACK * pull.max(initial=0.0)) | (slack <= y[rows])
        return y

    def _weights(self, y: Floats) -> Floats:
        """How freely each multiplier may move: an equation's at will, and most others by their size."""
        program, weights = self._program, np.abs(y)
        typical = float(np.sqrt(np.mean(weights**2))) or 1.0 if len(y) else 1.0
        weights[: program.equations] = typical
        weights[program.linear : program.values.start] = weights[program.heads].repeat(program.norm_sizes)
        either_sign = (program.kinds == ENTROPY) | ((program.kinds == POWER) & (program.exponents > 1))
        weights[program.arguments] += weights[program.values] * either_sign
        weights[program.scales] += weights[program.values][program.scaled]
        return np.where(weights > _IDLE * typical, weights, 0.0)
