"""Newton's method on accurate residuals, which decides whether a point may be returned.

A small violation can buy any amount of objective: x <= 1 - b misses by 1e-17 at b = 1, x = 1e-17, and log(x)
has a value there. So a point is accepted only if the step onto the rows is too small to matter, and
otherwise the step is taken. docs/guarantees.md states the rule.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polymodel._deadline import stopping
from polymodel._graph.projection import LINEAR_RATES, least_squares, natural_steps
from polymodel._numerics.margins import UNDERFLOW
from polymodel._numerics.ragged import Bools, Floats
from polymodel._numerics.rounding import EPS
from polymodel._solve.residuals import TINY, UNRESOLVED, Residuals

# The backward error that rounding a point to doubles may leave.
ROUNDING = 4 * EPS
# Within this backward error a point is near the rows.
NEAR = 1e-6
# What is this small beside the largest entry of a step, or beside the number that it came from, is noise.
_NOISE = 1e-11
# Entries up to one of these shares of a natural step may be zeros that a local solver did not quite reach.
_ALMOST_ZERO = (1e-12, 1e-9, 1e-6)
# Steps towards a tiny root only halve the distance, so a small model gets many.
_MOST_STEPS = 60
# A large one gets these, since damped steps gain slowly where it is ill-conditioned,
_LEAST_STEPS = 24
# and as many more as visit this many edges.
_MOST_ENTRIES = 100_000
# However large a row, its rounding buys no more than this share of one unit of an integer variable.
_UNIT_SHARE = 1e-3
# Stands in for a violation that underflows.
_INFINITESIMAL = 1e-200
# How often one step is found again with the rows and bounds that it broke.
_ACTIVE_SET_ROUNDS = 6
# A sharp row changes so many times faster than its size says. A point keeps so many roundings clear of it.
_SHARP, _CLEARANCE = 2.0, 64.0
# Beside a term that is so many times its row's size, least squares may lose the other variables.
_STEEP = 1e4


class Accepted(NamedTuple):
    point: Residuals
    # The backward error that no step removes: the rows disagree here by the rounding of their data.
    disagreement: float


class Repair(NamedTuple):
    evaluate: Callable[[Floats], Residuals]
    tolerance: float
    box: tuple[Floats, Floats]  # only tells the variables' units
    row_size: Floats  # likewise for the rows
    # How much a point's value may be better than the value on the rows.
    allowance: Callable[[Residuals], float]

    def __call__(self, point: Residuals, wanted: Callable[[Residuals], bool]) -> Accepted | None:
        """The point, or one near it that is still `wanted`; or None."""
        last, nudged, edges = math.inf, False, 1 + len(point.rows.tape.child)
        for count in range(min(_MOST_STEPS, _LEAST_STEPS + _MOST_ENTRIES // edges)):
            point = self._without_almost_zeros(point)
            if not point.may_be_violated.any():
                return Accepted(point, 0.0)
            point = point if count else self._clear_of_sharp_rows(point)
            if point.backward_errors.max() > max(NEAR, self.tolerance):
                step, last = self._approach(point), math.inf
            else:
                step, left = self._correction(point)
                length = float(np.max(np.abs(step) / (np.abs(point.x) + TINY), initial=0.0))
                stalled = LINEAR_RATES[1] * last <= length <= NEAR
                stalled = stalled and bool((point.violations - left <= ROUNDING * point.sizes).all())
                settled = (length <= ROUNDING or stalled) and self._is_rounding(point, left)
                if settled and self._is_contradictory(point, step):
                    return None
                if settled and self._is_harmless(point, step) and self._lands(point, step, left):
                    inconsistent = left > np.maximum(point.violations / 16, EPS * ROUNDING * point.sizes)
                    worst = float(np.max(inconsistent * left / (point.sizes + TINY)))
                    if (owed := self._owed(point, step, left, inconsistent)) is None:
                        return Accepted(point, worst) if point.defined else None
                    step, length = owed, math.inf
                # Steps towards a root of multiplicity m shrink by 1 - 1 / m, so this leaps to their limit.
                leap = LINEAR_RATES[0] < length / last < LINEAR_RATES[1]
                step, last = (round(last / (last - length)) * step, math.inf) if leap else (step, length)
            x = point.x + step
            if not nudged and (x == point.x).all():  # a step within the last place is rounded against us
                x, nudged = np.where(point.gradient * step > 0, np.nextafter(x, step * math.inf), x), True
            x = np.clip(
                np.where(np.abs(x) <= _NOISE * np.abs(step), 0.0, x), point.rows.lower, point.rows.upper
            )
            if (x == point.x).all() or not np.isfinite(x).all() or (count and stopping()):
                return None
            if not ((point := self.evaluate(x)).defined and (count < 2 or wanted(point))):
                return None
        return None

    def _without_almost_zeros(self, point: Residuals) -> Residuals:
        """With its tiniest entries at zero, if that brings it near the rows, or costs nothing."""
        x, rows = point.x, point.rows
        near, count = point.backward_errors.max() <= NEAR, 0
        shares = np.where(rows.movable & (x != 0) & (rows.lower <= 0) & (rows.upper >= 0), np.abs(x), np.nan)
        shares /= natural_steps(x, *self.box)
        for share in _ALMOST_ZERO[:1] if near else _ALMOST_ZERO:
            if count < (count := int(np.count_nonzero(shares <= share))):
                cleared = self.evaluate(np.where(shares <= share, 0.0, x))
                dearer = near and cleared.value > point.value + self.allowance(point) * NEAR
                if cleared.defined and not dearer and cleared.backward_errors.max() <= NEAR:
                    return cleared
        return point

    def _clear_of_sharp_rows(self, point: Residuals) -> Residuals:
        """Strictly inside rows such as |x - c| <= t at a tiny t, where Newton's method would lose its way.

        A last place of x is a large change there. So the other rows are met first, and then t makes room.
        """
        rows, rounding = point.rows, _CLEARANCE * EPS * point.sensitivities
        margin = np.maximum(rounding, rounding / NEAR - point.sizes)  # so that no last step is noticed
        if not ((sharp := _sharp_rows(point)) & (point.values > -margin)).any():
            return point
        step = shortest_step(point, np.where(sharp, -1 / TINY, point.values), np.abs(point.x))
        if not (moved := self.evaluate(np.clip(point.x + step, rows.lower, rows.upper))).defined:
            return point
        step = self._room(moved, moved.values + np.where(sharp, margin, 0.0), sharp)
        cleared = self.evaluate(np.clip(moved.x + step, rows.lower, rows.upper))
        cheap = cleared.defined and cleared.value <= point.value + self.allowance(point)
        return cleared if cheap and cleared.backward_errors.max() <= point.backward_errors.max() else point

    def _owed(self, point: Residuals, step: Floats, left: Floats, inconsistent: Bools) -> Floats | None:
        """A fuller step, if it costs value, as it may in log(t) under |x - c| <= t.

        The slopes miss that t must grow where x moves off a kink, or where t is tiny beside x. So x meets the
        other rows first, and t then makes up for what that does in fact.
        """
        rows, variables = point.steep(_STEEP * (np.minimum(point.sizes, point.terms) + TINY))
        fuller = step
        if inconsistent.any() and point.x[variables].any():
            values = point.values + point.jacobian @ step
            values, freed = _only(point, values, inconsistent), point.without(rows)
            further = shortest_step(freed, values, np.abs(point.x), taken=step)
            helps = (point.excess(values + freed.jacobian @ further) < left / 16)[inconsistent].any()
            fuller = step + further * helps
        if (after := point.after(fuller)) is None:
            return fuller
        unseen = NEAR * np.minimum(point.terms, point.smallest_terms) + UNRESOLVED * point.sizes + TINY
        missed = point.excess(values := np.nan_to_num(after[1])) > left + unseen
        if missed.any():
            units = natural_steps(point.x, *self.box) * ~variables
            fuller = fuller + shortest_step(point, _only(point, values, missed), units, taken=fuller)
            after = point.after(fuller)
        costs = after is None or after[0] - point.value > self.allowance(point)
        return fuller if costs and (fuller != step).any() else None

    def _room(self, point: Residuals, values: Floats, sharp: Bools) -> Floats:
        """The step in each such t that brings these values of the sharp rows down to zero."""
        short, slopes = sharp & (values > 0), abs(point.jacobian)
        # Such a t is in no equation, and its terms are on average no larger than their rows' sizes.
        terms = (short / (point.sizes + TINY)) @ slopes * np.abs(point.x)
        own = (terms < (1.0 * short) @ (1.0 * (slopes > 0))) & ((1.0 * point.equality) @ slopes == 0)
        units = np.where(own, natural_steps(point.x, *self.box), 0.0)
        return shortest_step(point, _only(point, values, short), units)

    def _approach(self, point: Residuals) -> Floats:
        """A step for the rows that are far off. The others' rounding would drown those with tiny terms."""
        values = point.values
        values = np.where(np.abs(values) <= _NOISE * point.sizes, 0.0, values)
        return shortest_step(point, values, natural_steps(point.x, *self.box))

    def _correction(self, point: Residuals) -> tuple[Floats, Floats]:
        """The step onto the linearised rows, and the violations that it leaves."""
        x, rows, values, jacobian = point.x, point.rows, point.values, point.jacobian
        weights, step = point.weights, np.zeros(len(x))
        if not point.violations.any():
            return step, point.violations
        # A violation that is left may be owed by a variable too small for its relative change to show.
        negligible = np.minimum(ROUNDING * point.sizes, NEAR * point.smallest_terms)
        # Relative changes first, so that zeros stay. Most points can keep their bounds and their tight rows.
        inside, tight = (rows.lower < x) & (x < rows.upper), values >= -ROUNDING * point.sizes
        for units, active in (np.abs(x) * inside, tight), (np.abs(x), None):
            step = shortest_step(point, values, units, weights, active)
            if ((left := point.excess(values + jacobian @ step)) <= negligible).all():
                return step, left
        is_rounding, units = self._is_rounding(point, left), natural_steps(x, *self.box)
        if is_rounding:
            if not (hiding := left > NEAR * point.smallest_terms).any():
                return step, left
            units = units * (x != 0)
        further = shortest_step(point, values + jacobian @ step, units, taken=step, equilibrate=is_rounding)
        after = point.excess(values + jacobian @ (step + further))
        helps = not is_rounding or (after[hiding] < left[hiding] / 1024).any()
        return (step + further, after) if helps else (step, left)

    def _is_rounding(self, point: Residuals, left: Floats) -> bool:
        """Whether rounded data explains the violations that no step removes.

        Least squares spreads a disagreement over its rows in proportion to the multipliers that prove it.
        """
        sizes = point.sizes + TINY
        # Far out, the rounding of terms that cancel dwarfs any violation, so the row's usual size limits it.
        noise = np.minimum(ROUNDING * point.sizes, NEAR * (self.row_size + point.violations))
        real = left > noise + 2 * UNDERFLOW
        if not real.any():
            return True
        errors = left[real] / sizes[real]
        if errors.max() > self.tolerance or (left > _UNIT_SHARE * point.smallest_units)[real].any():
            return False
        return bool(errors @ errors <= self.tolerance * (errors @ (point.data_sizes / sizes)[real]))

    def _is_contradictory(self, point: Residuals, step: Floats) -> bool:
        """Whether rows disagree by more than their data explains, if less than the point's own rounding.

        So do x - y >= 1 and x - y <= 0 at 1e17.
        """
        jacobian, left = point.jacobian, point.values + point.jacobian @ step
        doubt = NEAR * (np.abs(point.values) + abs(jacobian) @ np.abs(step)) + 2 * point.errors
        doubt += self.tolerance * point.data_sizes
        if not (point.excess(left) > doubt).any():
            return False
        # A second step sees what the rounding of other rows hid from the first.
        left = np.where(np.abs(left) > doubt, left, 0.0)
        further = shortest_step(point, left, np.abs(point.x), 1 / (point.sizes + TINY), taken=step)
        doubt += NEAR * (np.abs(left) + abs(jacobian) @ np.abs(further))
        return point.proves_conflict(left + jacobian @ further, doubt)

    def _is_harmless(self, point: Residuals, step: Floats) -> bool:
        """Whether neither the objective nor any row, tight or not, would notice the step."""
        scales = point.sizes + np.abs(point.values) + TINY
        unnoticed = (np.abs(point.jacobian @ step) <= max(NEAR, self.tolerance) * scales).all()
        return bool(unnoticed and point.gradient @ step <= self.allowance(point) and self._has_room(point))

    def _lands(self, point: Residuals, step: Floats, left: Floats) -> bool:
        """Whether the step does what the slopes promise. However short, it may not: sin(x) turns at 1e17."""
        if (after := point.after(step)) is None:
            return False
        value, values = after
        # At a multiple root it leaves a little. Outside a domain it shows nothing, so the point counts.
        missed = np.where(np.isnan(values), point.violations, point.excess(values) - NEAR * self.row_size)
        curved = missed > left + np.minimum(
            ROUNDING * point.terms, point.violations / 1024 + NEAR * self.row_size
        )
        curved |= self._is_stuck(point, left)
        return not (curved.any() or value - point.value > self.allowance(point))

    def _is_stuck(self, point: Residuals, left: Floats) -> Bools:
        """The flat rows that miss by more than rounding explains, as (x - y - 1)**2 <= -1e-8 does far out.

        Multiplied out, its terms dwarf the violation. But so flat a row hardly feels the point's last places.
        """
        moves = max(EPS, 16 * float(np.max(left / (point.sizes + TINY))))
        explained = ROUNDING * point.sensitivities + moves**2 * point.sizes + 2 * (point.errors + UNDERFLOW)
        is_flat = point.sensitivities < NEAR * point.sizes
        return is_flat & (point.violations > explained + self.tolerance * point.data_sizes)

    def _has_room(self, point: Residuals) -> bool:
        """Whether variables could make up for what is too small for a step to weigh, such as exp(-800)."""
        slack = np.where(point.equality | (point.values >= -EPS * point.sizes), 0.0, point.values)
        if (underflows := (point.violations > 0) & (point.violations <= UNDERFLOW)).any():
            values = slack + underflows * np.sign(point.values) * _INFINITESIMAL
            step = shortest_step(point, values, natural_steps(point.x, *self.box))
            if point.excess(values + point.jacobian @ step).max() > NEAR * _INFINITESIMAL:
                return False
        variables, changes = point.unresolved()
        if not variables.any():
            return True
        step = shortest_step(point, slack + changes, np.abs(point.x) * ~variables, 1 / (point.sizes + TINY))
        return bool((point.excess(slack + changes + point.jacobian @ step) <= EPS * point.sizes / 1024).all())


def _sharp_rows(point: Residuals) -> Bools:
    steep = point.sensitivities > _SHARP * point.sizes
    return steep & ~point.equality & (point.smallest_terms <= point.sizes)


def _only(point: Residuals, values: Floats, rows: Bools) -> Floats:
    """The values for a step that mends these rows, and makes no other worse."""
    return np.where(rows, values, np.where(point.equality, 0.0, np.minimum(values, 0.0)))


def shortest_step(
    point: Residuals,
    values: Floats,
    units: Floats,
    weights: Floats | None = None,
    active: Bools | None = None,
    taken: Floats | float = 0.0,
    equilibrate: bool = False,
) -> Floats:
    """In these units, to where the linearised rows hold within the bounds, or come nearest to it."""
    jacobian, x, units = point.jacobian, point.x, np.where(point.movable, units, 0.0)
    room = point.rows.lower - x - taken, point.rows.upper - x - taken
    step, active = np.zeros(len(x)), point.equality | (values > 0 if active is None else active)
    for _ in range(_ACTIVE_SET_ROUNDS):
        rows, free = np.flatnonzero(active), np.flatnonzero(units)
        if not (len(rows) and len(free)):
            break
        step[free] = 0.0
        matrix, target = jacobian[rows][:, free] * units[free], -(values + jacobian @ step)[rows]
        moves = least_squares(matrix, target, None if weights is None else weights[rows], equilibrate)
        step[free] = units[free] * np.where(np.abs(moves) > EPS * np.abs(moves).max(), moves, 0.0)
        blocked = (step < room[0]) | (step > room[1])
        step = np.clip(step, *room)
        broken = ~active & (values + jacobian @ step > 0)
        if not (blocked.any() or broken.any()) or stopping():
            break
        units, active = np.where(blocked, 0.0, units), active | broken
    return np.where(np.isfinite(step), step, 0.0)
