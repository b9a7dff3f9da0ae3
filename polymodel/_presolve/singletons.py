"""A constraint on one variable becomes a bound. No inverse is needed: the variable stays."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy

from polymodel._compiler.evaluator import CONSTANT
from polymodel._compiler.exact import Exact
from polymodel._deadline import checkpoint
from polymodel._graph.accurate import node_triples
from polymodel._graph.reasons import Reason, derive
from polymodel._model.model import Bound
from polymodel._numerics.ragged import Bools
from polymodel._presolve.draft import Draft, Infeasible, is_open

Piece = tuple[Bound, Bound]

# Isolating roots costs milliseconds a row, and more with the degree.
_MAX_DEGREE = 12
_MAX_CURVED_ROWS = 500
_MAX_SUMMED_SQUARED_DEGREES = 4 * _MAX_CURVED_ROWS
# Rounded data lets in an integer only if it lies this near a root.
_NEAR_ROOT = Fraction(1, 1000)
# Roots are known to this share of their size.
_ROOT_ERROR = Fraction(1, 10**40)
# A line's value this far out is its slope times this. So many lines of one variable are settled in doubles.
_FAR, _LINES_PER_VARIABLE = 2.0**200, 3


class Singleton(NamedTuple):
    """The draft's row `row`, as a Chebyshev series in its one variable."""

    row: int
    variable: int
    series: Exact
    degree: int
    equality: bool

    def miss(self, x: Bound) -> Fraction:
        """By how much x certainly violates the row."""
        total, chebyshev, following = Fraction(0), Fraction(1), Fraction(x)
        for k in range(self.degree + 1):
            total += self.series.terms.get((k,) if k else (), 0) * chebyshev
            chebyshev, following = following, 2 * Fraction(x) * following - chebyshev
        excess = (abs(total) if self.equality else total) / self.series.denominator
        return max(excess - Fraction(self.series.error) * max(Fraction(1), abs(Fraction(x))), Fraction(0))

    def pieces(self) -> tuple[Piece, ...]:
        """Ascending intervals that cover its solutions, and hardly more."""
        terms = tuple(self.series.terms.get((k,) if k else (), 0) for k in range(self.degree + 1))
        if self.degree > 1:
            return _feasible_pieces(terms, self.equality)
        low = high = root = Fraction(-terms[0], terms[1])
        if self.series.error:
            slope = Fraction(abs(terms[1]), self.series.denominator)
            doubt = 4 * Fraction(self.series.error) * max(Fraction(1), abs(root)) / slope
            low, high = root - doubt, root + doubt
        rising, both = terms[1] > 0, self.equality
        return ((low if both or not rising else -math.inf, high if both or rising else math.inf),)


def singleton_rows(draft: Draft, among: Bools) -> Iterator[Singleton]:
    evaluator, roots = draft.evaluator(), draft.graph.tape.roots[1:]
    single = among & (evaluator.bases[roots] < len(draft.lower)) & (evaluator.bases[roots] != CONSTANT)
    for i in np.flatnonzero(single & (evaluator.outer_degree[roots] <= _MAX_DEGREE)).tolist():
        checkpoint()
        series = evaluator.series(int(roots[i]))
        degree = sum(max(series.terms, default=()))
        # The error is known on [-1, 1] only. Beyond that it is bounded for a line, whose slope outweighs it.
        if series.error and not (
            evaluator.outer_degree[roots[i]] == degree == 1
            and series.error < 1e-60 * abs(Fraction(series.terms[(1,)], series.denominator))
        ):
            continue
        if degree:
            yield Singleton(i, evaluator.base[roots[i]], series, degree, bool(draft.equality[i]))


@np.errstate(all="ignore")
def _plain_bounds(draft: Draft) -> tuple[Draft, Bools]:
    """Within all the rows such as x <= 0.3, whose root is a double, at once; and which rows are left."""
    tape, evaluator, (low, high) = draft.graph.tape, draft.evaluator(), draft.box()
    roots, n = tape.roots[1:], tape.n_variables
    variable, done = evaluator.bases[roots], np.zeros(len(roots), dtype=bool)
    lines = (variable < n) & (variable != CONSTANT) & (evaluator.outer_degree[roots] == 1) & ~draft.equality
    if draft.reasons or draft.loose or not lines.any():
        return draft, ~done
    offset = node_triples(tape, np.zeros(n))[roots, 0]
    far, _, error = node_triples(tape, np.full(n, _FAR))[roots].T
    guess = -offset / (far / _FAR)
    lines &= (np.abs(far) > 2 * error) & (np.abs(guess) < _FAR)
    lines[lines] = ~draft.model.integer[variable[lines]] | (guess[lines] % 1 == 0)
    for _ in range(_LINES_PER_VARIABLE):
        if not len(rows := np.flatnonzero(lines)):
            break
        rows = rows[np.unique(variable[rows], return_index=True)[1]]
        x, lines[rows] = np.zeros(n), False
        x[variable[rows]] = guess[rows]
        rows = rows[(node_triples(tape, x)[roots[rows]] == 0).all(axis=1)]  # exactly zero there
        for ends, tighter, chosen in (high, np.minimum, far[rows] > 0), (low, np.maximum, far[rows] < 0):
            tighter.at(ends, variable[rows[chosen]], guess[rows[chosen]])
        done[rows] = True
    # Whether a range without width holds a point is for exact arithmetic to say.
    wide = low < high
    done[done] = wide[variable[done]]
    return draft.narrowed_to(*np.where(wide, (low, high), draft.box())), ~done


def rows_to_bounds(draft: Draft) -> Draft:
    ranges: dict[int, Piece] = {}
    draft, keep = _plain_bounds(draft)
    curved: set[Exact] = set()
    work = 0
    reasons: dict[int, list[Reason]] = {}  # by variable and end
    clipped: dict[tuple[Exact, bool, Piece], list[Piece]] = {}  # as in x >= 0, many rows are alike
    for row in singleton_rows(draft, keep):
        if row.degree > 1 and row.series not in curved:
            if work >= _MAX_SUMMED_SQUARED_DEGREES:
                continue
            curved.add(row.series)
            work += row.degree**2
        j, integer = row.variable, bool(draft.model.integer[row.variable])
        bounds = ranges.get(j, (draft.lower[j], draft.upper[j]))
        if draft.loose and not integer and draft.rounded_data.present[draft.origin[row.row]]:
            continue  # propagation gives it its slack
        if integer:
            inside = _whole_pieces(row, bounds, draft)
        else:
            key = row.series, row.equality, bounds
            inside = clipped[key] = clipped.get(key) or _clipped(row.pieces(), bounds)
        if not inside and row.degree > 1:  # it may all but touch zero; propagation and the provers decide
            continue
        new = (inside[0][0], inside[-1][1]) if inside else (math.inf, -math.inf)
        if draft.reasons:
            ends = reasons.setdefault(j, draft.reasons.ends[:, j].tolist())
            # Only a line says the same wherever the bounds are.
            step = derive(
                "singleton", [draft.reasons.roots[1 + row.row], *ends * (row.degree > 1 or not inside)]
            )
            ends[:] = (ends[end] if new[end] == bounds[end] else step for end in (0, 1))
        if not inside:
            raise Infeasible(
                f"the bounds and constraints on {draft.name(j)} leave it no value", reasons.get(j, ())
            )
        ranges[j] = new
        if all(after[0] <= before[1] + integer for before, after in pairwise(inside)):
            keep[row.row] = False
    return draft.narrowed(ranges, "singleton", lambda _, end, j: [reasons[j][end]]).with_rows(keep)


def _whole_pieces(row: Singleton, bounds: Piece, draft: Draft) -> list[Piece]:
    """The integers that meet the row, and at each end one more if only rounding keeps that out."""
    inside = []
    for low, high in _clipped([(low - _NEAR_ROOT, high + _NEAR_ROOT) for low, high in row.pieces()], bounds):
        if not is_open(low):
            low = Fraction(math.ceil(low) + (not _is_forgiven(row, Fraction(math.ceil(low)), draft)))
        if not is_open(high):
            high = Fraction(math.floor(high) - (not _is_forgiven(row, Fraction(math.floor(high)), draft)))
        inside += [(low, high)] * (low <= high)
    return inside


def _is_forgiven(row: Singleton, x: Bound, draft: Draft) -> bool:
    miss = row.miss(x)
    return not miss or bool(draft.tolerance and miss <= Fraction(draft.slack[row.row]))


def _clipped(pieces: Iterable[Piece], bounds: Piece) -> list[Piece]:
    clipped = [(max(low, bounds[0]), min(high, bounds[1])) for low, high in pieces]
    return [(low, high) for low, high in clipped if low <= high]


@lru_cache(maxsize=_MAX_CURVED_ROWS)
def _feasible_pieces(series: tuple[int, ...], equality: bool) -> tuple[Piece, ...]:
    """Ascending intervals that cover where a Chebyshev series is zero, or at most zero."""
    x = sympy.Symbol("x")
    terms = (sympy.chebyshevt_poly(k, x, polys=True) * c for k, c in enumerate(series))
    polynomial = sum(terms, sympy.Poly(0, x))
    # Cauchy's bound: no root but zero is smaller than this.
    sizes = [abs(int(c)) for c in polynomial.coeffs()]
    smallest = Fraction(sizes[-1], sizes[-1] + max(sizes))
    isolated = polynomial.intervals(eps=sympy.Rational(_ROOT_ERROR * smallest), fast=True)
    roots: list[Piece] = [(Fraction(a.p, a.q), Fraction(b.p, b.q)) for (a, b), _ in isolated]
    if equality:
        return tuple(roots)
    # The sign is the leading coefficient's on the far right, and flips at each root of odd multiplicity.
    pieces, negative, right = list(roots), series[-1] < 0, math.inf
    for (low, high), (_, multiplicity) in zip(reversed(roots), reversed(isolated), strict=True):
        pieces += [(high, right)] if negative else []
        negative, right = negative ^ (multiplicity % 2 == 1), low  # type: ignore[assignment]
    return tuple(sorted([*pieces, (-math.inf, right)] if negative else pieces))
