"""The least value of y.rows over each block, for every y in a box."""

import numpy as np

from polymodel._numerics.margins import INFLATE, UNDERFLOW
from polymodel._numerics.ragged import Floats, Ints
from polymodel._numerics.rounding import EPS
from polymodel_backends.relaxations.conic.program import ENTROPY, EXPONENTIAL, LOGARITHM, Program

# Multipliers of functions lie between this and its inverse, so that their ratios are normal doubles.
SMALLEST = 1e-100
# A formula errs by less than this share of its terms. An exponent, of a size below 750 once it is multiplied
# by the logarithm, is off by at most 102 EPS of that, since powers stay 0.01 away from 0 and 1.
FORMULA_ERROR = 1e-10


def tail_norms(program: Program, sizes: Floats) -> Floats:
    """By norm block, at least the Euclidean norm of these numbers in its rows but the first."""
    squares = sizes[: program.values.start] ** 2
    squares[program.heads] = 0.0
    if not len(program.heads):
        return np.zeros(0)
    sums = np.add.reduceat(squares, program.heads) + UNDERFLOW
    return np.sqrt(sums) * (1 + (program.norm_sizes + 4) * EPS)


def floors(program: Program, y: Floats, radius: Floats, slack_share: float) -> Floats | None:
    """Numbers whose sum is at most y.rows at every feasible point. None if a block has no floor."""
    low, high = (np.where(radius > 0, np.nextafter(y + s * radius, s * np.inf), y) for s in (-1, 1))
    size = np.maximum(-low, high)
    if not np.all(low[program.equations : program.linear] >= 0):
        return None
    if not np.all(low[program.heads] >= tail_norms(program, size)):
        return None
    # A least value over u is concave in the two multipliers, so it is lowest at a corner.
    corners = [
        least_of_functions(program.kinds, program.exponents, a[program.values], s[program.arguments])
        for a in (low, high)
        for s in (low, high)
    ]
    least = np.min(corners, axis=0)
    # For a perspective, y.rows is s times the sum of the scale's multiplier and a value of a f(u) + b u.
    if not np.all(low[program.scales] >= -least[program.scaled]):
        return None
    least[program.scaled] = 0.0
    missed = INFLATE * slack_share * float(size @ program.slack) + UNDERFLOW
    return np.append(least, -missed) if np.isfinite(corners).all() else None


def least_of_functions(kinds: Ints, p: Floats, a: Floats, s: Floats) -> Floats:
    """At most a f(u) + s u for every u, which is minus a conjugate. Not finite where it has no floor."""
    with np.errstate(all="ignore"):
        ratio = s / a
        logarithm = np.log(np.abs(ratio))
        stationary = np.abs(ratio / p) ** (1 / (p - 1))
        cases = [kinds == EXPONENTIAL, kinds == LOGARITHM, kinds == ENTROPY, p > 1]
        power = np.abs(s) * stationary * (1 - 1 / p)
        value = np.select(
            cases, [s * (logarithm - 1), a * (logarithm + 1), -a * np.exp(-ratio - 1), -power], power
        )
        size = np.select(cases[:2], [np.abs(s), a], 0.0) * (np.abs(logarithm) + 1)
        size = np.where(cases[0] | cases[1], size, np.abs(value))
        signed = np.select(cases, [s < 0, s > 0, True, True], s > 0)
        ordinary = (
            (a >= SMALLEST) & (a <= 1 / SMALLEST) & (np.abs(s) >= SMALLEST) & (np.abs(s) <= 1 / SMALLEST)
        )
        return np.where(signed & ordinary, value - (FORMULA_ERROR * size + SMALLEST), -np.inf)


def admissible(program: Program, y: Floats) -> Floats:
    """Multipliers near a solver's that have a floor."""
    y = y.copy()
    y[program.equations : program.linear].clip(0.0, out=y[program.equations : program.linear])
    y[program.heads] = np.maximum(y[program.heads], tail_norms(program, y) * (1 + 4 * EPS))
    y[program.values] = np.maximum(y[program.values], SMALLEST**0.5)
    s = y[program.arguments]
    y[program.arguments] = np.where(np.abs(s) < SMALLEST**0.6, SMALLEST**0.6, s)
    if len(program.scaled):
        least = least_of_functions(program.kinds, program.exponents, y[program.values], y[program.arguments])
        y[program.scales] = np.maximum(y[program.scales], -least[program.scaled])
    return y
