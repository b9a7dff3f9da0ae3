"""From a point of the closure to one of the model: each jump's variable must have the jump's own value.

No tolerance applies to that. A point on the wrong side of a jump is moved across it, or refused.
"""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csr_array, diags_array, eye_array, hstack, vstack

from polymodel._graph.accurate import root_values
from polymodel._graph.projection import natural_steps
from polymodel._numerics.highs import LinearProgram
from polymodel._numerics.ragged import Bools, Floats, Ints
from polymodel._numerics.rounding import EPS
from polymodel._presolve.jumps.closure import Closure
from polymodel._solve.repair import NEAR, ROUNDING, Accepted, Repair, shortest_step
from polymodel._solve.residuals import TINY, Residuals, Rows

# A row is tight within this share of its terms.
TIGHT = 1e-9
# How far a point is moved across, as a share of the side's terms, in turn. A strict side skips the first.
_MARGINS = (2.0**-52, 2.0**-46, 2.0**-38, 2.0**-30, 2.0**-22)
# The step onto the rows may go this share of the way to a strict side.
_SHARE_OF_THE_WAY = 1 / 16
# To a root of multiplicity m the way is m steps, and one leaves a quarter or more of the violation.
_MOST_MULTIPLICITY, _LEFT_AT_A_SIMPLE_ROOT = 2.0**20, 1 / 16
# From here on a floor's value may be no double.
_LARGEST_WHOLE = 2.0**53
# Beside opening a side, what it costs to move a variable by its own size.
_COST_OF_MOVING = 1e-6
# Where a side is flat, as x * y > 0 is at the origin, its variables move by this share of their size.
_SHAKE, _SHAKES = 2.0**-40, 4
# Mending some sides may break others, or bring others into force.
_ROUNDS = 3
# So many of a side's variables are tried, for one that meets it exactly.
_MOST_PIVOTS = 4


class Sides:
    """`accept` is the rule for the closure's rows, which may move a point onto them."""

    def __init__(
        self, model: Closure, rows: Rows, repair: Repair, accept: Callable[[Floats], Accepted | None]
    ) -> None:
        self._model, self._rows, self._repair, self._accept = model, rows, repair, accept
        table = np.array(model.sides, dtype=np.int64).reshape(-1, 6).T
        self._row, self._variable, self._sign, is_step, strict, self._partner = table
        self._is_step, self._strict = is_step > 0, strict > 0

    def as_it_stands(self, x: Floats) -> Accepted | None:
        """With each jump's variable at the jump's value there."""
        completed = self._completed(x, np.zeros(len(self._row), dtype=bool))
        return None if completed is None else self._accept(completed)

    def is_real(self, found: Accepted) -> bool:
        x = found.point.x
        return bool((self._values(x) == x).all()) and not self._faults(found.point).any()

    def realised(self, found: Accepted | None) -> Accepted | None:
        """A point of the model nearby that is about as good, or better."""
        if found is not None and (excused := self._excused(found.point.x)).any():
            exact = self._pinned(found.point.x, excused & (found.point.values[self._row] > 0))
            if exact is not None and self.is_real(exact):
                return exact
        for _ in range(_ROUNDS):
            if found is not None and (faults := self._faults(found.point)).any():
                found = self._across(found.point, faults)
            if found is None or (x := self._completed(found.point.x, self._excused(found.point.x))) is None:
                return None
            if (x == found.point.x).all():
                return found
            found = self._accept(x)  # a side that was left out, since the model gains by the true value
        return None

    def _values(self, x: Floats) -> Floats:
        """With the jumps' exact values in place of their variables'. NaN where one cannot be told."""
        own = x[: self._model.n_written]
        return np.append(own, root_values(self._model.values, own, 0.0))

    def _completed(self, x: Floats, kept: Bools) -> Floats | None:
        values = self._values(x)
        values[self._variable[kept]] = x[self._variable[kept]]
        return values if ((self._rows.lower <= values) & (values <= self._rows.upper)).all() else None

    def _active(self, x: Floats) -> Bools:
        return ~self._is_step | (x[self._variable] == (self._sign < 0))

    def _excused(self, x: Floats) -> Bools:
        """The halves of the equations that are chosen as constraints. Doubles seldom meet those exactly."""
        return self._active(x) & (self._partner >= 0) & (x[self._partner] == 0)

    def _faults(self, point: Residuals) -> Bools:
        """The sides that the point breaks, and those that it keeps only by missing other rows."""
        x, row = point.x, self._row
        counts = self._active(x) & ~self._excused(x)
        broken = counts & ~(self._sign * (self._values(x) - x)[self._variable] <= 0)
        on_or_past = point.may_be_violated[row] | (self._strict & (point.values[row] >= 0))
        broken |= on_or_past & (np.abs(x[self._variable]) >= _LARGEST_WHOLE)
        if broken.any() or not point.may_be_violated.any():
            return broken
        step, left = self._repair._correction(point)
        rise = (point.jacobian @ step)[row]
        if not _arrives(point, step, left):
            rise, left = rise * _MOST_MULTIPLICITY, np.maximum(left, _left_by_firm_slopes(point))
        crossed = self._strict & (rise >= -_SHARE_OF_THE_WAY * point.values[row])
        missed = np.maximum(left[row], point.values[row] + rise) > EPS * ROUNDING * point.sizes[row]
        return counts & (crossed | missed)

    def _across(self, point: Residuals, faults: Bools) -> Accepted | None:
        units = natural_steps(point.x, *self._repair.box) * point.movable
        units[self._model.n_written :] = 0.0
        tight = is_tight(point)
        wanted = faults | (self._active(point.x) & self._strict & tight[self._row])
        for _ in range(_ROUNDS):
            opened = np.zeros_like(wanted)
            opened[wanted], direction = opening(point, self._row[wanted], tight, point.sizes, units)
            if (stuck := wanted & self._strict & ~opened).any():
                return self._shaken(point, stuck, units)
            more = wanted.copy()
            for margin in _MARGINS[int((wanted & self._strict).any()) :] if opened.any() else (0.0,):
                x = point.x + min(margin, room(point, direction, ~tight) / 2) * direction
                if (found := self._pinned(x, wanted & ~opened)) is not None:
                    if not (faults := self._faults(found.point)).any():
                        return found
                    more |= faults
            if (more == wanted).all():
                break
            wanted = more
        return None

    def _pinned(self, x: Floats, sides: Bools) -> Accepted | None:
        """With these sides, which have no room, met exactly. The smallest variable has the finest steps."""
        x = np.clip(x, self._rows.lower, self._rows.upper)
        for row in self._row[sides].tolist():
            if not (point := self._repair.evaluate(x)).defined:
                return None
            slopes = csr_array(point.jacobian)[[row]]
            pivots = [pair for pair in zip(slopes.indices, slopes.data, strict=True) if pair[1]]
            pivots.sort(key=lambda pair: (x[pair[0]] == 0, abs(x[pair[0]] * pair[1])))
            for j, slope in pivots[:_MOST_PIVOTS] if point.values[row] > 0 else ():
                moved = x.copy()
                moved[j] = np.clip(x[j] - point.values[row] / slope, self._rows.lower[j], self._rows.upper[j])
                if (there := self._repair.evaluate(moved)).defined and there.values[row] == 0:
                    x = moved
                    break
        return self._accept(x)

    def _shaken(self, point: Residuals, stuck: Bools, units: Floats) -> Accepted | None:
        rows, random = self._row[stuck], np.random.default_rng(0)
        if abs(csr_array(point.jacobian)[rows]).sum(axis=1).all():
            return None
        moving = np.isin(np.arange(len(units)), point._slopes[rows].indices)
        for count in range(_SHAKES):
            signs = random.choice([-1, 1], len(units)) if count > 1 else 1 - 2 * count
            x = point.x + _SHAKE * moving * units * signs * random.uniform(1, 2, len(units))
            found = self._accept(np.clip(x, self._rows.lower, self._rows.upper))
            if found is not None and not self._faults(found.point).any():
                return found
        return None


def _arrives(point: Residuals, step: Floats, left: Floats) -> bool:
    """Whether the step removes every violation, in fact and by the slopes, as it does at a simple root."""
    if (after := point.after(step)) is None:
        return False
    removed = np.maximum(point.excess(after[1]), left) <= _LEFT_AT_A_SIMPLE_ROOT * point.violations
    return bool(removed[point.violations > 0].all())


def _left_by_firm_slopes(point: Residuals) -> Floats:
    """The violations after a step that may leave bounds, and trusts no slope that is almost flat.

    Either could hide that a row disagrees with a side, as x + (y - 1)**2 <= 2 - 1e-15 does with x >= 2.
    """
    size, violated = np.abs(point.x), point.violations > 0
    shares = (violated / (point.sizes + TINY)) @ abs(point.jacobian) * size
    step = shortest_step(point, point.values, size * ((shares == 0) | (shares >= NEAR)), point.weights)
    return point.excess(point.values + point.jacobian @ step)


def is_tight(point: Residuals) -> Bools:
    return point.equality | (point.values >= -TIGHT * point.sizes)


def opening(
    point: Residuals, wanted: Ints, kept: Bools, sizes: Floats, units: Floats, for_free: bool = False
) -> tuple[Bools, Floats]:
    """Which of the wanted rows can be left behind, and a way to do so that keeps the bounds and those rows.

    Along it each falls by at least its size. `for_free` keeps the objective from rising, to first order,
    and has each fall by 1 instead, lest a large one use up the room before a small one has moved.
    """
    free, rows = np.flatnonzero(units), np.union1d(np.flatnonzero(kept), wanted)
    opened, direction = np.zeros(len(wanted), dtype=bool), np.zeros(len(units))
    slopes = vstack((csr_array(point.jacobian)[rows], csr_array([point.gradient * for_free])), format="csr")
    slopes = slopes[:, free] @ diags_array(units[free])
    reach = abs(slopes) @ np.ones(len(free))
    if not reach[np.searchsorted(rows, wanted)].any():
        return opened, direction
    scales = diags_array(1 / np.where(reach > 0, reach, 1.0))
    gains = (scales if for_free else eye_array(len(reach))).tocsc()[:, np.searchsorted(rows, wanted)]
    slopes = scales @ slopes
    up, down = point.x[free] < point.rows.upper[free], point.x[free] > point.rows.lower[free]
    upper = np.append(np.where(np.append(up, down), np.inf, 0.0), np.ones(len(wanted)))
    limits = np.where(np.append(point.equality[rows], False), 0.0, -np.inf), np.zeros(len(reach))
    program = LinearProgram(hstack((slopes, -slopes, gains)), limits, (np.zeros(len(upper)), upper))
    cost = np.append(np.full(2 * len(free), _COST_OF_MOVING), -np.ones(len(wanted)))
    if (found := program.solution(cost)) is not None:
        rise, fall, gained = np.split(found, [len(free), 2 * len(free)])
        opened, direction[free] = gained > 0.5, units[free] * (rise - fall)
    if not for_free:
        needed = sizes[rows] / (reach[:-1] + TINY)
        direction *= needed[np.searchsorted(rows, wanted[opened])].max(initial=1.0)
    return opened, direction


def room(point: Residuals, direction: Floats, loose: Bools) -> float:
    """How far these rows and the bounds let the point go."""
    x, rates, rows = point.x, point.jacobian @ direction, point.rows
    rising, moving = loose & (rates > 0), direction != 0
    ends = (np.where(direction > 0, rows.upper, rows.lower) - x)[moving] / direction[moving]
    return float(np.append(-point.values[rising] / rates[rising], ends[ends > 0]).min(initial=np.inf))
