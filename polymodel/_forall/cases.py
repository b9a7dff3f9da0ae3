"""Worst cases: points of a condition's set, found in doubles and then placed in it exactly."""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np
import sympy
from scipy.optimize import minimize

from polymodel._deadline import checkpoint
from polymodel._errors import ModelError
from polymodel._forall.condition import Condition, exact
from polymodel._frontends.domain import may_be_zero
from polymodel._graph.accurate import root_values
from polymodel._graph.constants import approximation, exact_number
from polymodel._graph.derivatives import backward, forward
from polymodel._numerics.exact import nearest
from polymodel._numerics.margins import IRRATIONAL_ERROR
from polymodel._numerics.ragged import Floats

_SAMPLES, _CORNERS, _STARTS, _ITERATIONS = 120, 16, 5, 40
# Short coordinates keep exact arithmetic quick.
_BITS = 34
# The local search stays this far inside the rows, as a share of their usual sizes.
_INSIDE = 1e-9
# How far it goes where the set is open.
_FAR = 1e6
# Starts differ by this share of the box.
_APART = 0.1
# And the cases about a tight point by these.
_RINGS = 1e-2, 2e-4


class Case(NamedTuple):
    x: Floats
    point: dict[Any, Any]  # exactly in the set, but for its moving rows
    # The slack and its gradient where the variables are zero, which is all of it if it is affine.
    constant: float
    slopes: Floats


class Cases:
    """The cases of one condition so far. Violations are measured as distances in the variables."""

    def __init__(self, condition: Condition, generator: np.random.Generator) -> None:
        self.condition, self._generator, self._n = condition, generator, len(condition.symbols)
        self.found: list[Case] = []
        self._seen: set[bytes] = set()
        self._tape, self._origin = condition.graph.tape, np.zeros(len(condition.variables))
        self._values = np.empty(len(self._tape.op))
        lower, upper = (np.array([*map(nearest, ends)]) for ends in (condition.lower, condition.upper))
        self._is_open, self._middle = np.isinf(upper - lower), np.clip(0.0, lower, upper)
        self._lower = np.where(np.isinf(lower), self._middle - _FAR, lower)
        self._upper = np.where(np.isinf(upper), self._middle + _FAR, upper)
        self._unit = np.where(self._is_open | (lower == upper), 1.0, upper - lower)
        self._fixed = np.flatnonzero(~condition.moving)
        self._sizes = np.ones(len(condition.rows))
        rows = np.abs([self._roots(self._random(1.0), self._origin)[1:] for _ in range(9)])
        self._sizes = np.median(np.nan_to_num(rows, nan=1.0, posinf=1.0), axis=0) + 1e-300
        self._samples: list[Floats] = []

    def sample(self, count: int) -> None:
        """Draw more points to start from, and take so many of them as cases."""
        box = zip(self._lower, self._upper, self._middle, self._is_open, strict=True)
        corners = product(
            *([mid - 1, mid + 1] if is_open else [low, high] for low, high, mid, is_open in box)
        )
        points = [self._middle, *map(np.array, islice(corners, _CORNERS))]
        points += [self._random(10 ** self._generator.normal()) for _ in range(_SAMPLES)]
        # Systems often fail on an axis, and only there.
        points[::3] = [np.where(self._generator.random(self._n) < 0.5, self._middle, x) for x in points[::3]]
        points = [np.clip(x, self._lower, self._upper) for x in points]
        inside = [x for x in points if self._is_inside(x, self._origin)]
        if len(inside) < _SAMPLES // 4:
            moved = (self._descend(lambda _: 0.0, x, self._origin) for x in points[-_SAMPLES // 3 :])
            inside += [x for x in moved if self._is_inside(x, self._origin)]
        self._samples = inside
        for x in inside[:count]:
            self.add(x)

    def measure(self, x: Floats, y: Floats, root: int = 0) -> tuple[float, float]:
        """A root's value, and its rate of change with the variables."""
        value, slopes = self._linearised(x, y, root)
        return value, math.sqrt(slopes @ slopes) + 1e-3 * abs(value) + 1e-300

    def distance(self, x: Floats, y: Floats) -> float:
        """About how far y is from violating the case; negative if it does."""
        roots = [0, *(1 + np.flatnonzero(self.condition.moving))]
        shares = [value / rate for value, rate in (self.measure(x, y, root) for root in roots)]
        return max(shares) if math.isfinite(sum(shares)) else 1e3

    def worst(self, y: Floats) -> list[tuple[float, Floats]]:
        """Local minima of the distance, and their distances."""
        starts: list[Floats] = []
        known = [*(case.x for case in self.found[-_SAMPLES:]), *self._samples]
        for x in sorted(known, key=lambda x: self.distance(x, y)):
            if all((np.abs(x - other) > _APART * self._reach(x)).any() for other in starts):
                starts.append(x)
                if len(starts) >= _STARTS + len(self.condition.used) // 2:
                    break
        points = starts[:1] + [x for start in starts for x in self._minima(start, y)]
        return [(self._checked_distance(x, y), x) for x in points if self._is_inside(x, y)]

    def add(self, x: Floats) -> bool:
        """Take a point near x as a case, if one is new and certainly in the set."""
        x = np.clip(np.where(self.condition.integer, np.round(x), x), self._lower, self._upper)
        reach = np.minimum(self._unit, np.abs(x).max()) if not self._is_open.any() else np.abs(x).max()
        step = np.ldexp(1.0, np.frexp(reach)[1] - _BITS)
        x = np.round(x / step) * step + 0.0
        if x.tobytes() in self._seen or not self._has_rows(x):
            return False
        self._seen.add(x.tobytes())
        if (point := self._placed(x, 4 * step * np.ones(self._n))) is None:
            return False
        x = np.array([float(value) for value in point.values()])
        self.found.append(Case(x, point, *self._linearised(x, self._origin, 0)))
        return True

    def surround(self, x: Floats) -> None:
        """Where the slack touches zero, the bound needs cases on all sides."""
        for move in np.vstack([np.diag(share * self._reach(x)) for share in _RINGS]) if self.add(x) else ():
            for near in x + move, x - move:
                self.add(near if self._is_inside(near, self._origin) else self._onto(near))

    def _has_rows(self, x: Floats) -> bool:
        """Whether the fixed rows have values in doubles."""
        return bool(np.isfinite([*x, *self._roots(x, self._origin)[1:][self._fixed]]).all())

    def _onto(self, x: Floats) -> Floats:
        return self._descend(lambda _: 0.0, np.clip(x, self._lower, self._upper), self._origin)

    def _reach(self, x: Floats) -> Floats:
        return np.where(self._is_open, np.abs(x).max() + 1e-3, self._unit)

    def _random(self, spread: float) -> Floats:
        # Worst cases crowd at the ends, as Chebyshev's nodes do.
        share = (1 - np.cos(np.pi * self._generator.random(self._n))) / 2
        out = spread * self._generator.normal(size=self._n)
        out = np.where(
            self._middle == self._lower, abs(out), np.where(self._middle == self._upper, -abs(out), out)
        )
        return np.where(self._is_open, self._middle + out, self._lower + share * (self._upper - self._lower))

    def _roots(self, x: Floats, y: Floats) -> Floats:
        forward(self._tape, np.concatenate((x, y)), self._values)
        return self._values[self._tape.roots]

    def _linearised(self, x: Floats, y: Floats, root: int) -> tuple[float, Floats]:
        value, adjoint = float(self._roots(x, y)[root]), np.zeros(len(self._values))
        adjoint[self._tape.roots[root]] = 1.0
        backward(self._tape, self._values, adjoint)
        return value, adjoint[self._n : self._tape.n_variables].copy()

    def _is_inside(self, x: Floats, y: Floats) -> bool:
        if not len(self._fixed):
            return bool(np.isfinite(x).all())
        rows = self._roots(x, y)[1:] / self._sizes
        return bool((np.where(self.condition.equality, np.abs(rows) - 1e-7, rows)[self._fixed] <= 0).all())

    def _checked_distance(self, x: Floats, y: Floats) -> float:
        """Where a tight slack's terms cancel, a violation may be all rounding."""
        distance = self.distance(x, y)
        if distance < 0 and root_values(self.condition.graph, np.concatenate((x, y)), 0.0)[0] >= 0:
            return 0.0
        return distance

    def _minima(self, start: Floats, y: Floats) -> Iterator[Floats]:
        moving = np.flatnonzero(self.condition.moving)
        value, rate = self.measure(start, y)
        if not len(moving) and self.condition.structure.variables:
            yield self._descend(lambda x: self.distance(x, y), start, y)
            return
        size = abs(value) + 1e-3 * rate
        yield self._descend(lambda x: self._roots(x, y)[0] / size, start, y, moving=True)
        for k in moving if value < 0 else ():
            # The point that is deepest in the moving set, of those that fail.
            fails = {"type": "ineq", "fun": lambda x: -self._roots(x, y)[0] / size - 10 * _INSIDE}
            yield self._descend(lambda x, k=k: self._roots(x, y)[1 + k] / self._sizes[k], start, y, [fails])  # type: ignore[misc]

    def _descend(
        self, cost: Callable[[Floats], float], start: Floats, y: Floats, more: Any = (), moving: bool = False
    ) -> Floats:
        checkpoint()
        equality, unit = self.condition.equality, self._reach(start)
        below = ~equality & (moving | ~self.condition.moving)

        def rows(x: Floats, chosen: Any, margin: float) -> Floats:
            return -(self._roots(x, y)[1:] / self._sizes)[chosen] - margin

        constraints = [
            {"type": kind, "fun": rows, "args": (chosen, margin)}
            for kind, chosen, margin in (("eq", equality, 0.0), ("ineq", below, _INSIDE))
            if chosen.any()
        ]
        scaled = [
            c | {"fun": lambda u, *rest, fun=c["fun"]: fun(u * unit, *rest)} for c in (*constraints, *more)
        ]
        bounds = list(zip(self._lower / unit, self._upper / unit, strict=True))
        options = {"maxiter": _ITERATIONS, "ftol": 1e-13}
        found = minimize(
            lambda u: cost(u * unit),
            start / unit,
            method="SLSQP",
            bounds=bounds,
            constraints=scaled,
            options=options,
        )
        x = np.clip(found.x * unit, self._lower, self._upper) if np.isfinite(found.x).all() else start
        return np.where(self.condition.integer, np.round(x), x)

    def _placed(self, x: Floats, near: Floats) -> dict[Any, Any] | None:
        """Exact coordinates near x that meet the bounds and the fixed rows."""
        condition, point = self.condition, {}
        box = zip(condition.symbols, x.tolist(), *condition.inner, near, strict=True)
        for symbol, value, lower, upper, close in box:
            end = lower if value <= lower + close else upper if value >= upper - close else value
            point[symbol] = exact(Fraction(end))
        used: set[Any] = set()
        for k in np.flatnonzero(condition.equality):
            row = condition.rows[k]
            if row.xreplace(point) != 0 and not self._solve(row, point, used):
                return None
            used |= row.free_symbols
        ranges = zip(point.items(), *condition.inner, condition.integer, strict=True)
        for (symbol, value), lower, upper, integer in ranges:
            gaps = [
                sign * (value - exact(end)) for sign, end in ((1, lower), (-1, upper)) if abs(end) < math.inf
            ]
            if (integer and not value.is_Integer) or (value == 0 and not may_be_zero(symbol)):
                return None
            if not all(map(_is_nonnegative, gaps)):
                return None
        if not all(_is_nonnegative(part.xreplace(point), strict) for part, strict in condition.row_domain):
            return None
        rows = (condition.rows[k] for k in self._fixed if not condition.equality[k])
        return point if all(_is_nonnegative(-row.xreplace(point)) for row in rows) else None

    def _solve(self, row: Any, point: dict[Any, Any], used: set[Any]) -> bool:
        """Meet an equality by moving one coordinate, which no earlier one holds, to an algebraic number."""
        moves = []
        for symbol in (s for s in point if s in row.free_symbols - used):
            unknown = sympy.Dummy()
            rest = row.xreplace(point | {symbol: unknown})
            if (polynomial := rest.as_poly(unknown)) is None or polynomial.degree() < 1:
                continue
            if polynomial.degree() == 1 and polynomial.LC().is_Rational:
                roots = [-polynomial.TC() / polynomial.LC()]
            else:
                roots = polynomial.real_roots() if polynomial.domain in (sympy.ZZ, sympy.QQ) else []
            moves += [(abs(float(root) - float(point[symbol])), symbol, root) for root in roots]
            if any(move[0] < 1e-6 for move in moves):
                break
        if moves:
            _, symbol, point[symbol] = min(moves, key=lambda move: move[0])
        return bool(moves)


def enclosure(number: Any) -> tuple[Fraction, Fraction] | None:
    """Fractions below and above a SymPy number; None unless it is real and can be told from zero."""
    if number.is_Rational:
        return (Fraction(number.p, number.q),) * 2
    try:
        value = exact_number(number)
    except ModelError:
        return None
    error = abs(approximation(value)) * Fraction(IRRATIONAL_ERROR)
    return approximation(value) - error, approximation(value) + error


def _is_nonnegative(number: Any, strict: bool = False) -> bool:
    ends = enclosure(number)
    return ends is not None and (ends[0] > 0 if strict else ends[0] >= 0)
