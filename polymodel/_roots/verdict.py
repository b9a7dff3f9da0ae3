"""Decides whether a box that holds at most one root holds one of the model as written.

Intervals decide where the root is clear of every face and inequality, and there are no equations to spare.
Otherwise some coordinates are guessed exactly, and Newton's test proves a root in the others.
"""

import math
from collections.abc import Iterator
from enum import Enum, auto
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import sympy

from polymodel._graph.constants import approximation, exact_number
from polymodel._graph.jacobian import RowTapes
from polymodel._graph.ranges import defined_roots, node_ranges
from polymodel._graph.tape import ABS, PARTIAL, POSITIVE_PART
from polymodel._model.model import Bound, Model, bound_error
from polymodel._numerics.exact import nearest, round_down, round_up
from polymodel._numerics.margins import IRRATIONAL_ERROR
from polymodel._numerics.ragged import Bools, Floats
from polymodel._roots.clusters import contains, hull
from polymodel._roots.exact import Restriction, Span
from polymodel._roots.newton import isolate_root, newton
from polymodel._roots.system import ISOLATED, System, domain_box

# The longest denominator that is guessed: of a coordinate, and of its ratio to pi.
_DENOMINATOR, _PI_DENOMINATOR = 10**5, 12

# By variable, a SymPy number.
Fixed = dict[int, Any]


class Finding(Enum):
    ROOT = auto()  # exactly one, which meets every constraint
    NO_ROOT = auto()
    ON_AN_EDGE = auto()  # a root of the equations, within rounding of a face, an inequality or a domain's end
    UNPROVEN = auto()  # at most one


class Verdict(NamedTuple):
    finding: Finding
    box: Floats
    fixed: Fixed  # the coordinates that are known exactly
    estimate: Floats | None = None


class Verifier:
    def __init__(self, model: Model, system: System) -> None:
        self._model, self._free = model, system.free
        self._bounds = list(zip(model.lower, model.upper, strict=True))
        inner = [(round_up(_range(low)[1]), round_down(_range(high)[0])) for low, high in self._bounds]
        self._inner = np.array(inner, float).reshape(-1, 2).T
        # The search keeps every other variable within its bounds, unless rounding hides where those are.
        self._checked = self._free | (model.integer & (np.abs(domain_box(model)).max(axis=0) >= 2.0**53))
        self._is_square = model.equality.sum() == self._free.sum()
        self._is_plain = self._is_square and model.equality.all() and not model.graph.partial

    def by_intervals(self, box: Floats) -> Verdict:
        """For a box from Newton's test."""
        model, known = self._model, self._is_square
        holds = contains(self._inner[:, self._checked], box[:, self._checked])
        if not self._is_plain:
            tape = model.graph.tape
            low, high = node_ranges(tape, *box)
            least, most, defined = low[tape.roots[1:]], high[tape.roots[1:]], defined_roots(tape, low, high)
            known = known or (
                defined.all() and not (least[model.equality].any() or most[model.equality].any())
            )
            holds = holds and bool(defined.all() and (most[~model.equality] <= 0).all())
        return Verdict(
            Finding.UNPROVEN if not known else Finding.ROOT if holds else Finding.ON_AN_EDGE, box, {}
        )

    def exactly(self, system: System, box: Floats) -> Verdict:
        """For a box with at most one root, where intervals do not decide."""
        best = Verdict(Finding.ON_AN_EDGE if self._is_square else Finding.UNPROVEN, box, {})
        for fixed in self._guesses(box):
            verdict = self._attempt(system, box, fixed)
            if verdict.finding in (Finding.ROOT, Finding.NO_ROOT):
                return verdict
            best = verdict if verdict.finding is Finding.ON_AN_EDGE else best
        return best

    def simplest_root(self, system: System, box: Floats) -> Fixed | None:
        """An exact root in a finite box that may hold any number, if a guess is one."""
        whole = (fixed for fixed in self._guesses(box) if len(fixed) == len(self._bounds))
        return next((f for f in whole if self._attempt(system, box, f).finding is Finding.ROOT), None)

    def is_multiple(self, x: Floats) -> bool:
        """Whether the equations are smooth at this root, and their slopes are dependent."""
        model, rows = self._model, RowTapes(self._model.graph.tape)
        if (
            not model.graph.polynomial
            and (node_ranges(model.graph.tape, x, x)[0][self._corners()] == 0).any()
        ):
            return False
        slopes = rows.jacobian(x)[model.equality][:, self._free]
        slopes = slopes[np.diff(slopes.indptr) > 0].toarray()
        return bool(
            slopes.size and np.isfinite(slopes).all() and np.linalg.matrix_rank(slopes) < min(slopes.shape)
        )

    def _corners(self) -> Any:
        """The arguments of functions that are not smooth at zero."""
        tape = self._model.graph.tape
        return tape.child[tape.start[:-1][np.isin(tape.op, (*PARTIAL, ABS, POSITIVE_PART))]]

    def _guesses(self, box: Floats) -> Iterator[Fixed]:
        given: Fixed = {}
        faces: Fixed = {}
        short: Fixed = {}
        doubles: Fixed = {}
        for j, (low, high) in enumerate(box.T.tolist()):
            ends = [end for end in self._bounds[j] if low <= end <= high and _written(end) is not None]
            if self._model.integer[j]:
                given |= {j: sympy.Integer(int(low))} if low == high else {}
            elif ends:
                (faces if self._free[j] else given)[j] = _written(ends[0])
            if self._free[j]:
                doubles[j] = sympy.Rational(low / 2 + high / 2)
                short |= {} if (number := _simplest(low, high)) is None else {j: number}
        guesses = [given | guess for guess in (short | faces, faces, short, {}, doubles | short | faces)]
        return (guess for k, guess in enumerate(guesses) if guess not in guesses[:k])

    def _attempt(self, system: System, box: Floats, fixed: Fixed) -> Verdict:
        """Proves a root with these coordinates, and that the box holds no other."""
        model, failure = self._model, Verdict(Finding.UNPROVEN, box, {})
        restriction, span = Restriction(model.graph, fixed), Span()
        needed = np.array(
            [
                bool(is_equation) and span.add(row)
                for row, is_equation in zip(restriction.rows, model.equality, strict=True)
            ],
            bool,
        )
        unknown = self._free.copy()
        unknown[list(fixed)] = False
        if _sign(span.rest({sympy.S.One: sympy.S.One})) == 0:  # the equations imply that 1 = 0
            return failure._replace(finding=Finding.NO_ROOT) if self._is_forced(box, fixed) else failure
        if needed.sum() != unknown.sum() or (found := _root(system, box, fixed, needed, unknown)) is None:
            return failure
        if not contains(box, found) and not _at_most_one(system, hull(np.array([box, found]))):
            return failure
        low, high = node_ranges(model.graph.tape, *found)
        defined = restriction.has_values(low, high)
        if not all(
            flag for flag, is_equation in zip(defined[1:], model.equality, strict=True) if is_equation
        ):
            return failure
        flags = [
            *defined,
            *(self._is_within(j, found[:, j], fixed.get(j)) for j in np.flatnonzero(self._checked).tolist()),
        ]
        for i in np.flatnonzero(~model.equality):
            root, sign = model.graph.tape.roots[1 + i], _sign(span.rest(restriction.rows[i]))
            flags.append(
                sign <= 0
                if sign is not None
                else True
                if high[root] <= 0
                else False
                if low[root] > 0
                else None
            )
        finding = Finding.NO_ROOT if False in flags else Finding.ON_AN_EDGE if None in flags else Finding.ROOT
        return Verdict(finding, found, fixed)

    def _is_forced(self, box: Floats, fixed: Fixed) -> bool:
        """Whether nothing was guessed."""
        return all(box[0, j] == box[1, j] or not self._free[j] for j in fixed)

    def _is_within(self, j: int, ends: Floats, number: Any) -> bool | None:
        bounds = self._bounds[j]
        if number is not None and any(
            number == _written(end) for end in bounds if end not in (-math.inf, math.inf)
        ):
            return True
        least, most = ends.tolist() if number is None else _enclosure(number)
        (lowest, lower), (upper, highest) = map(_range, bounds)
        return (
            True if lower <= least and most <= upper else False if most < lowest or highest < least else None
        )


def _root(system: System, box: Floats, fixed: Fixed, rows: Bools, unknown: Bools) -> Floats | None:
    """A tight box with a root of these rows, at which the fixed variables have their exact values."""
    found = box.copy()
    for j, number in fixed.items():
        least, most = _enclosure(number)
        found[:, j] = round_down(least), round_up(most)
    test = newton(system, rows, unknown)
    return test.image if isolate_root(system.tape, test, found) == ISOLATED else None


def _at_most_one(system: System, box: Floats) -> bool:
    return isolate_root(system.tape, newton(system, system.equality, system.free), box) == ISOLATED


def _sign(terms: dict[Any, Any]) -> int | None:
    """Of a row that is a rational number."""
    return None if terms.keys() - {sympy.S.One} else int(sympy.sign(terms.get(sympy.S.One, 0)))


def _written(end: Bound) -> Any:
    """A finite bound as a SymPy number, or None if only its approximation is left."""
    number = getattr(end, "expression", None)
    if number is None:
        return None if bound_error(end) else sympy.Rational(end)
    return None if number.has(sympy.Float) else number


def _range(end: Bound) -> tuple[Bound, Bound]:
    return end - bound_error(end), end + bound_error(end)


def _enclosure(number: Any) -> tuple[Fraction, Fraction]:
    value = approximation(exact_number(number))
    error = 0 if number.is_Rational else abs(value) * Fraction(IRRATIONAL_ERROR)
    return value - error, value + error


def _simplest(low: float, high: float) -> Any:
    """A short fraction in the range, or such a multiple of pi, or None."""
    middle = Fraction(low / 2 + high / 2)
    for denominator in (1, 12, 1000, _DENOMINATOR):
        if low <= (short := middle.limit_denominator(denominator)) <= high:
            return sympy.Rational(short)
    turns = sympy.Rational(Fraction(float(middle) / math.pi).limit_denominator(_PI_DENOMINATOR)) * sympy.pi
    return turns if low <= _enclosure(turns)[0] <= high else sympy.Rational(low) if low == high else None


def coordinates(verdict: Verdict) -> Floats:
    """The doubles nearest to those that are known exactly; for the rest an estimate, or the box's centre."""
    low, high = verdict.box
    with np.errstate(invalid="ignore"):
        x = np.where(np.isfinite(low) & np.isfinite(high), low / 2 + high / 2, 0.0)
    x = x if verdict.estimate is None else verdict.estimate.copy()
    if verdict.finding is Finding.ROOT:
        x[(low <= 0) & (high >= 0)] = 0.0
    for j, number in verdict.fixed.items():
        x[j] = nearest(_enclosure(number)[0])
    return np.clip(x, low, high)
