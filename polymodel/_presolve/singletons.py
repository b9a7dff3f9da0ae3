"""A constraint on one variable becomes a bound. No inverse is needed: the variable stays."""

import math
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise

import numpy as np
import sympy

from polymodel._compiler.evaluator import CONSTANT
from polymodel._compiler.exact import Exact
from polymodel._model.model import Bound
from polymodel._presolve.draft import SLACK, Draft, Infeasible

Piece = tuple[Bound, Bound]

# Isolating roots costs milliseconds a row, and more with the degree.
_MAX_DEGREE = 12
_MAX_CURVED_ROWS = 500
_MAX_SUMMED_SQUARED_DEGREES = 4 * _MAX_CURVED_ROWS
_MAX_ROUNDS = 20


def rows_to_bounds(draft: Draft) -> None:
    for _ in range(_MAX_ROUNDS):
        _convert(draft)
        if not draft.substitute_fixed():
            return


def _convert(draft: Draft) -> None:
    n = len(draft.lower)
    evaluator = draft.evaluator()
    roots = draft.graph.tape.roots[1:]
    single = (evaluator.bases[roots] < n) & (evaluator.bases[roots] != CONSTANT)
    keep = np.ones(len(roots), dtype=bool)
    curved: set[Exact] = set()
    work = 0
    for i in np.flatnonzero(single & (evaluator.outer_degree[roots] <= _MAX_DEGREE)).tolist():
        row, variable, series = draft.rows[i], evaluator.base[roots[i]], evaluator.series(int(roots[i]))
        degree = sum(max(series.terms, default=()))
        if degree == 1:
            keep[i] = not _apply_line(draft, variable, series, row.equality, draft.row_size[row.origin])
        elif degree > 1 and not series.error and (series in curved or work < _MAX_SUMMED_SQUARED_DEGREES):
            work += 0 if series in curved else degree**2
            curved.add(series)
            numerators = tuple(series.terms.get((k,) if k else (), 0) for k in range(degree + 1))
            keep[i] = not _apply_pieces(draft, variable, _feasible_pieces(numerators, row.equality))
    draft.keep_rows(keep)


def _apply_line(draft: Draft, variable: int, line: Exact, equality: bool, size: float) -> bool:
    slope = Fraction(line.terms[(1,)], line.denominator)
    if line.error > 1e-60 * abs(slope):
        return False
    root = -Fraction(line.terms.get((), 0), line.denominator) / slope
    doubt = 4 * Fraction(line.error) * max(Fraction(1), abs(root)) / abs(slope)
    slack = min(Fraction(SLACK * size) / abs(slope), Fraction(SLACK) * max(Fraction(1), abs(root)))
    # Large data rounds by more than that. What this adds stays well inside the tolerance.
    slack += min(abs(root) / 2**51, 50 * Fraction(SLACK * size) / abs(slope))
    low: Bound = root - doubt if equality or slope < 0 else -math.inf
    high: Bound = root + doubt if equality or slope > 0 else math.inf
    if draft.model.integer[variable]:
        low, high = _whole_piece((low - slack, high + slack))
        slack = Fraction(0)
    lower, upper = draft.lower[variable], draft.upper[variable]
    if max(low, lower) > min(high, upper) + slack:
        raise Infeasible(f"the bounds and constraints on {draft.name(variable)} leave it no value")
    draft.lower[variable], draft.upper[variable] = min(max(low, lower), upper), max(min(high, upper), lower)
    return True


def _apply_pieces(draft: Draft, variable: int, pieces: tuple[Piece, ...]) -> bool:
    """Shrink the bounds to the pieces' hull. Returns whether that says it all."""
    if draft.model.integer[variable]:
        pieces = tuple(_whole_piece((low - Fraction(SLACK), high + Fraction(SLACK))) for low, high in pieces)
    clipped = [(max(low, draft.lower[variable]), min(high, draft.upper[variable])) for low, high in pieces]
    inside = [(low, high) for low, high in clipped if low <= high]
    if not inside:  # perhaps only by rounding; propagation and the provers decide
        return False
    draft.lower[variable], draft.upper[variable] = inside[0][0], inside[-1][1]
    step = int(draft.model.integer[variable])
    return all(after[0] <= before[1] + step for before, after in pairwise(inside))


def _whole_piece(piece: Piece) -> Piece:
    low, high = piece
    return (
        low if isinstance(low, float) else Fraction(math.ceil(low)),
        high if isinstance(high, float) else Fraction(math.floor(high)),
    )


@lru_cache(maxsize=_MAX_CURVED_ROWS)
def _feasible_pieces(series: tuple[int, ...], equality: bool) -> tuple[Piece, ...]:
    """Ascending intervals that cover where a Chebyshev series is zero, or at most zero, to within 1e-40."""
    x = sympy.Symbol("x")
    terms = (sympy.chebyshevt_poly(k, x, polys=True) * c for k, c in enumerate(series))
    polynomial = sum(terms, sympy.Poly(0, x))
    isolated = polynomial.intervals(eps=sympy.Rational(1, 10**40), fast=True)
    roots: list[Piece] = [(Fraction(a.p, a.q), Fraction(b.p, b.q)) for (a, b), _ in isolated]
    if equality:
        return tuple(roots)
    # The sign is the leading coefficient's on the far right, and flips at each root of odd multiplicity.
    pieces, negative, right = list(roots), series[-1] < 0, math.inf
    for (low, high), (_, multiplicity) in zip(reversed(roots), reversed(isolated), strict=True):
        pieces += [(high, right)] if negative else []
        negative, right = negative ^ (multiplicity % 2 == 1), low  # type: ignore[assignment]
    return tuple(sorted([*pieces, (-math.inf, right)] if negative else pieces))
