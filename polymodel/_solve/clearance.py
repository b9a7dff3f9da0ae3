"""Moves a point clear of the jumps that it lies on.

The judge decides a jump exactly, but the user's library rounds. At a point that meets 0.3 x + 0.7 y >= 1 to
the last place, it may take the other branch.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from polymodel._graph.accurate import rational_values, root_values
from polymodel._graph.projection import natural_steps
from polymodel._graph.sizes import is_rounded, node_values, root_sizes
from polymodel._graph.tape import STEP
from polymodel._numerics.exact import nearest
from polymodel._numerics.ragged import Bools, Floats, Ints
from polymodel._presolve.jumps.closure import Closure
from polymodel._solve.repair import Accepted
from polymodel._solve.residuals import Residuals, Rows
from polymodel._solve.sides import is_tight, opening, room

# How far a point is moved, as a share of the side's terms. The second is for when the first costs too much.
_MARGINS = (2.0**-47, 2.0**-51)
# Within this share, rounding may decide a side.
_FRAIL = 2.0**-50
# If it is free, a point goes this far past a strict side. CVXPY rounds to four places, and a reader to fewer.
_PLAINLY = 2.0**-10


class _Sides(NamedTuple):
    """By row of `Closure.all_sides`, at one point."""

    active: Bools
    frail: Bools  # rounding may decide it
    barely: Bools  # it is strict, and holds by little
    sizes: Floats


class Clearance:
    """`accept` gives a point of the model near one of the closure. `allowance` is what a move may cost."""

    def __init__(
        self,
        model: Closure,
        accept: Callable[[Floats], Accepted | None],
        allowance: Callable[[Residuals], float],
    ) -> None:
        self._model, self._accept, self._allowance = model, accept, allowance
        self._first = len(model.written.equality)
        equality = np.append(model.written.equality, np.zeros(2 * len(model.compares), dtype=bool))
        self._rows = Rows(replace(model, graph=model.all_sides, equality=equality))
        self._is_step = model.values.tape.op[model.values.tape.roots] == STEP
        halves = [(side.variable, side.partner) for side in model.sides if side.partner >= 0]
        self._halves = np.array(halves, dtype=np.int64).reshape(-1, 2)
        weight = model.all_sides.tape.weight
        with np.errstate(divide="ignore", over="ignore"):  # x / 10 is exact where it is whole
            self._rounded_weights = np.abs(weight) * (is_rounded(weight) & is_rounded(1 / weight))

    def __call__(self, found: Accepted) -> Accepted | None:
        """The point, moved where there is room. None if the user could not arrive at its jumps' values."""
        sides = self._sides(found.point.x)
        moved = self._moved(found, sides, for_free=True) if sides.barely.any() else None
        # That move may spoil the digits by which the point met an equation.
        return (moved and self._cleared(moved, self._sides(moved.point.x))) or self._cleared(found, sides)

    def _cleared(self, found: Accepted, sides: _Sides) -> Accepted | None:
        if not sides.frail.any():
            return found
        found = self._moved(found, sides, for_free=False) or found
        return found if not self._rows.decimal or self._can_be_reproduced(found.point) else None

    def _sides(self, x: Floats) -> _Sides:
        tape, jumps, written = self._rows.tape, x[self._model.n_written :], np.ones(self._first, dtype=bool)
        active = np.column_stack((jumps == 1, jumps == 0)) | ~self._is_step[:, None]
        strict = np.column_stack((self._is_step, ~self._is_step))
        nodes, size = node_values(tape, x), np.abs(x)
        values, sizes = nodes[tape.roots[1:]], root_sizes(tape, nodes, size, np.abs(tape.weight))[1:]
        rounded = root_sizes(tape, nodes, size * is_rounded(x), self._rounded_weights)[1:] > 0
        safe = self._model.compares.copy()
        # An equation that is chosen as a constraint may miss by rounding.
        safe[self._halves[~x[self._halves].any(axis=1), 0] - self._model.n_written] = True
        frail = np.append(~written, active & ~safe[:, None]) & (values > -_FRAIL * sizes)
        barely = np.append(~written, active & strict) & (values > -_PLAINLY / 4)
        return _Sides(np.append(written, active), frail & (rounded | (values != 0)), barely, sizes)

    def _moved(self, found: Accepted, sides: _Sides, for_free: bool) -> Accepted | None:
        rows, start = self._rows, found.point
        if not (point := Residuals(rows, start.x, np.inf)).defined:
            return None
        wanted = np.flatnonzero(sides.barely if for_free else sides.frail)
        units, tight = natural_steps(point.x, rows.lower, rows.upper) * point.movable, is_tight(point)
        opened, direction = opening(point, wanted, sides.active & tight, sides.sizes, units, for_free)
        if not opened.any():
            return None
        most = room(point, direction, sides.active & ~tight) / 2
        allowance = 4 * math.ulp(start.value) if for_free else self._allowance(start)
        for margin in (_PLAINLY,) if for_free else _MARGINS:
            moved = self._accept(np.clip(point.x + min(margin, most) * direction, rows.lower, rows.upper))
            if moved is not None and moved.point.value <= start.value + allowance:
                return moved
        return None

    def _can_be_reproduced(self, point: Residuals) -> bool:
        """Whether each jump that stays frail has the value that the printed digits give, or that doubles do.

        Doubles count only without rounded coefficients, since each library adds such terms in its own order.
        """
        x, graph, tape = point.x, self._model.values, self._rows.tape
        own = x[: self._model.n_written]
        coefficients = self._rounded_weights * (tape.child != tape.n_variables)
        rounds = root_sizes(tape, node_values(tape, x), 0 * x, coefficients)[1 + self._first :: 2] > 0
        values = root_values(graph, own, 0.0)
        frail = self._sides(x).frail[self._first :].reshape(-1, 2).any(axis=1)
        differs = values != node_values(graph.tape, own)[graph.tape.roots]
        if not len(doubtful := np.flatnonzero(frail & (rounds | differs) & (values == x[len(own) :]))):
            return True
        try:
            printed = rational_values(graph, [Fraction(repr(each)) for each in own.tolist()], doubtful)
        except ArithmeticError:
            return False
        other = x.copy()
        other[len(own) + doubtful] = list(map(nearest, printed))
        return bool((other == x).all()) or self._changes_nothing(point, other, doubtful)

    def _changes_nothing(self, point: Residuals, other: Floats, jumps: Ints) -> bool:
        """Whether other values of these jumps keep the objective, the constraints and the other jumps."""
        tape, first = self._rows.tape, 1 + self._first
        before, after = (node_values(tape, x)[tape.roots] for x in (point.x, other))
        kept = after == before
        kept[0] = abs(after[0] - before[0]) <= self._allowance(point)
        kept[1:first] |= ~self._model.written.equality & (after[1:first] <= 0)
        kept[first + 2 * jumps] = kept[first + 2 * jumps + 1] = True
        return bool(kept.all())
