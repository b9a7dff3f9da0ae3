"""Checks a point on the user's own model, at the very numbers that the user would get."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from polymodel._graph.accurate import rational_values
from polymodel._model.model import Model
from polymodel._numerics.ragged import Floats
from polymodel._numerics.short import as_printed, short
from polymodel._presolve.jumps.closure import Closure
from polymodel._presolve.presolved import Presolved
from polymodel._solve.clearance import Clearance
from polymodel._solve.gap import PermittedGap
from polymodel._solve.repair import NEAR, ROUNDING, Accepted, Repair
from polymodel._solve.residuals import Residuals, Rows
from polymodel._solve.sides import Sides

# The step onto the rows is weighed against this gap, whatever gap was asked for.
_GAP = 1e-6
# It may cost only this share of it, since at a multiple root it is only part of the way.
_GAP_SHARE = 1 / 16
# Rows that disagree at a point get a multiple of that as slack, which lies between these.
_LEAST_MARGIN, _MOST_MARGIN = 4, 1000
# A row's size counts as at most so many times its side, lest (x - y)**2 <= -1e-8 pass for a double root,
_SIDES = 1e3
# but a side below this share of it is lost even in double-double.
_LEAST_SIDE = 1e-22


@dataclass(eq=False)
class Candidate:
    """An accepted point. Its value is minimised, and within `noise` of `exact`."""

    model: Model
    x: Floats  # in the compiled problem's variables
    whole: Floats  # in the model's
    value: float
    noise: float
    gap: float  # how far above the bound its value may be, for it to be optimal
    violation: float
    slack_share: float  # of the rows' slack, without which a proof might rule this point out
    stage: str
    decimal: bool  # as `Graph.decimal`

    @cached_property
    def _meant(self) -> list[Fraction]:
        return list(map(as_printed if self.decimal else Fraction, self.whole.tolist()))

    @cached_property
    def exact(self) -> Fraction:
        value = rational_values(self.model.graph, self._meant, np.zeros(1, dtype=np.int64))[0]
        return -value if self.model.maximize else value

    @cached_property
    def is_exactly_feasible(self) -> bool:
        model, ranges = self.model, zip(self.model.lower, self._meant, self.model.upper, strict=True)
        if self.violation or not all(lower <= x <= upper for lower, x, upper in ranges):
            return False
        try:
            rows = rational_values(model.graph, self._meant)[1:]
        except ArithmeticError:
            return False
        return all(row == 0 if equal else row <= 0 for row, equal in zip(rows, model.equality, strict=True))


class Checker:
    """Presolve only proposes the point and its units. Whether it is accepted depends on the model alone."""

    def __init__(self, presolved: Presolved, gap: PermittedGap) -> None:
        self._presolved, self._gap, self._rows = presolved, gap, Rows(presolved.model)
        # Values are wanted to their last place down to this size.
        self._floor = 1e-6 * min(1.0, gap.scale)
        draft, box = presolved.draft, (presolved.lower, presolved.upper)
        sides = np.abs(presolved.model.graph.constants[1:])
        sizes = np.minimum(
            draft.row_size, np.where(sides > 0, _SIDES * sides + _LEAST_SIDE * draft.row_size, 1)
        )
        self._repair = Repair(self._evaluate, draft.tolerance, box, sizes, self._allowance)
        self._sides, model = None, presolved.model
        if isinstance(model, Closure):
            self._sides = own = Sides(model, self._rows, self._repair, self._accepted_at)
            self._clearance = Clearance(model, lambda x: own.realised(self._accepted_at(x)), self._allowance)
        # The best point of the closure near which none of the model was found.
        self.stranded: Residuals | None = None

    def point(self, x: Floats) -> Floats:
        """The model's point for a compiled one: in the model's own box, and whole where it must be."""
        whole, rows = self._presolved.restore(x), self._rows
        if rows.decimal and np.isfinite(whole).all():  # a solver misses a decimal jump by a last place
            whole = np.array([float(short(Fraction(each))) for each in whole.tolist()])
        return np.clip(np.where(rows.model.integer, np.round(whole), whole), rows.lower, rows.upper)

    @np.errstate(all="ignore")
    def check(
        self, x: Floats, stage: str, wanted: Callable[[Floats, float], bool] = lambda *_: True
    ) -> Candidate | None:
        """The point, moved onto the rows if it is near them. That is spared unless it is `wanted`."""
        if not np.isfinite(x).all():
            return None
        return self.check_whole(self.point(self._presolved.snap(x)), stage, wanted)

    @np.errstate(all="ignore")
    def check_whole(
        self, whole: Floats, stage: str, wanted: Callable[[Floats, float], bool] = lambda *_: True
    ) -> Candidate | None:
        """Likewise for a point in the model's own variables and box."""
        presolved = self._presolved
        if not (np.isfinite(whole) & (self._rows.lower <= whole)).all():
            return None
        accepted = self._accepted(self._evaluate(whole), wanted)
        if self._sides is not None:
            real = self._on_its_sides(self._sides, whole, accepted, wanted)
            if (accepted := real and self._clearance(real)) is None and real is not None:
                self._strand(real.point)
        if accepted is None or self._may_miss_a_jump(accepted.point):
            return None
        point, tolerance = accepted.point, presolved.draft.tolerance
        slack = accepted.disagreement and min(
            self._slack_margin(point) * max(accepted.disagreement, ROUNDING), tolerance
        )
        gap = self._gap(point.value, rounding := self._gap.rounding(point, slack))
        return Candidate(
            model=presolved.model,
            x=presolved.snap(point.x[presolved.free]),
            whole=point.x,
            value=point.value,
            noise=8 * math.ulp(max(abs(point.value), self._floor)) + min(rounding, gap),
            gap=gap,
            violation=float(point.violations.max(initial=0.0)),
            slack_share=slack / tolerance,
            stage=stage,
            decimal=self._rows.decimal,
        )

    def _on_its_sides(
        self, sides: Sides, whole: Floats, closed: Accepted | None, wanted: Callable[[Floats, float], bool]
    ) -> Accepted | None:
        """The better of the point with the jumps' own values, and one nearby with those that it chose."""
        if closed is not None and sides.is_real(closed):
            return closed

        def is_wanted(found: Accepted | None) -> bool:
            return found is not None and wanted(found.point.x[self._presolved.free], found.point.value)

        if closed is not None and not is_wanted(closed):
            whole, closed = closed.point.x, None
        own = sides.as_it_stands(whole if closed is None else closed.point.x)
        own = sides.realised(own) if is_wanted(own) else None
        if closed is None or (own and own.point.value <= closed.point.value + 4 * math.ulp(own.point.value)):
            return own
        if self.stranded is not None and (closed.point.x == self.stranded.x).all():
            return own
        if (moved := sides.realised(closed)) is None:
            self._strand(closed.point)
            return own
        return own if own and own.point.value <= moved.point.value else moved

    def _strand(self, point: Residuals) -> None:
        if self.stranded is None or point.value <= self.stranded.value:
            self.stranded = point

    def _may_miss_a_jump(self, point: Residuals) -> bool:
        """Without a closure, nothing tells on which side of a jump the step onto the rows would end."""
        return bool(len(self._rows.model.graph.jumps) and point.movable.any() and point.may_be_violated.any())

    def _slack_margin(self, point: Residuals) -> float:
        """One row may have to make up for all tight ones, with slack sized where its terms are least."""
        tight = point.equality | (point.values >= -NEAR * point.sizes)
        least = self._presolved.draft.rounded_data.size
        ratios = (point.sizes / least)[tight & (least > 0)]
        return min(_MOST_MARGIN, _LEAST_MARGIN * int(tight.sum()) * float(ratios.max(initial=1.0)))

    def _accepted(
        self, point: Residuals, wanted: Callable[[Floats, float], bool] = lambda *_: True
    ) -> Accepted | None:
        presolved = self._presolved
        if not point.defined:
            return None
        if not len(point.equality) or self._misses_only_definitions(point):
            return Accepted(point, 0.0)
        reach = max(NEAR, presolved.draft.tolerance) * np.maximum(point.sizes, presolved.draft.row_size)
        if not ((point.violations <= reach).all() and wanted(point.x[presolved.free], point.value)):
            return None
        return self._repair(point, lambda moved: wanted(moved.x[presolved.free], moved.value))

    def _accepted_at(self, whole: Floats) -> Accepted | None:
        return self._accepted(self._evaluate(whole))

    def _misses_only_definitions(self, point: Residuals) -> bool:
        """Whether it meets each row, or misses it by a harmless last place of a variable that it defines."""
        open_rows, rows = point.may_be_violated, self._rows
        # Only the first variables to be substituted pass their rounding on to the objective alone.
        for inverse in self._presolved.draft.inverses[:1] if open_rows.any() else ():
            inside = ((rows.lower < point.x) & (point.x < rows.upper))[inverse.variables]
            gain = np.abs(point.gradient * np.spacing(point.x))[inverse.variables].sum()
            if gain <= self._allowance(point, priced=False):
                open_rows[inverse.rows] &= ~(inside & (point.backward_errors[inverse.rows] <= ROUNDING))
        return not open_rows.any()

    def _evaluate(self, whole: Floats) -> Residuals:
        return Residuals(self._rows, whole, self._floor)

    def _allowance(self, point: Residuals, priced: bool = True) -> float:
        rounding = self._gap.rounding(point) if priced else 0.0
        return _GAP_SHARE * self._gap(point.value, rounding, _GAP) + 4 * math.ulp(point.value)
