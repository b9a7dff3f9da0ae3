"""Linear rows on spins, with whole coefficients so that substituting and propagating them is exact."""

import math
from typing import NamedTuple

import numpy as np

from polymodel._numerics.margins import INFLATE
from polymodel._numerics.rounding import EPS

FINEST = 2.0**20  # the largest whole coefficient
_DENOMINATORS = 12  # tried for the ratios of a row's coefficients to its least
_MOST_PROBES = 50  # spins tried on each side of the symmetry-breaking orderings

LinearForm = tuple[tuple[int, ...], tuple[int, ...]]  # a row's variables and coefficients


class Line(NamedTuple):
    """constant + the sum of coefficient * u[variable] is at most zero, or zero, to within `doubt`."""

    pairs: list[tuple[int, float]]  # variables and coefficients, in order
    constant: float
    doubt: float  # the error of its reading, and its tolerance
    equality: bool


class SpinRows(NamedTuple):
    """low[k] <= the sum of coefficient * u[variable] over the entries of row k <= high[k].

    All are whole numbers. The entries are sorted by row.
    """

    row: np.ndarray
    variable: np.ndarray
    coefficient: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @property
    def is_even(self) -> bool:
        """Whether -u meets them if u does."""
        return bool(np.all(self.low == -self.high))

    def sums(self, entries: np.ndarray) -> np.ndarray:
        return np.bincount(self.row, entries, len(self.low)) + 0.0

    def remaining(self, fixed: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each row's limits on the sum over its free spins (0 in `fixed`), and the most that sum can be."""
        known = self.sums(self.coefficient * fixed[self.variable])
        reach = self.sums(np.abs(self.coefficient) * (fixed[self.variable] == 0))
        return np.maximum(self.low - known, -reach), np.minimum(self.high - known, reach), reach

    def propagated(self, fixed: np.ndarray) -> np.ndarray | None:
        """`fixed` with the spins that the rows then force; None if they cannot be met."""
        fixed, swing = fixed.copy(), 2 * np.abs(self.coefficient)
        while True:
            low, high, reach = self.remaining(fixed)
            if np.any(low > high):
                return None
            up, down = swing > (reach - low)[self.row], swing > (reach + high)[self.row]
            forced = (up | down) & (fixed[self.variable] == 0)
            if not forced.any():
                return fixed
            # Of two demands on one spin either may win: the next pass finds the other's row broken.
            fixed[self.variable[forced]] = (np.sign(self.coefficient) * np.where(up, 1, -1))[forced]


NO_ROWS = SpinRows(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0))


def spin_rows(lines: list[Line]) -> SpinRows:
    """Rows that hold at every corner that is feasible within the tolerance. Parallel ones are merged."""
    limits: dict[LinearForm, tuple[int, int]] = {}
    for line in lines:
        terms, low, high = _whole_row(line)
        earlier = limits.get(terms, (low, high))
        limits[terms] = max(low, earlier[0]), min(high, earlier[1])
    order = list(limits)
    row = np.repeat(np.arange(len(order)), [len(variables) for variables, _ in order])
    variable = np.array([v for variables, _ in order for v in variables], dtype=np.int64)
    coefficient = np.array([c for _, coefficients in order for c in coefficients], dtype=float)
    lows, highs = (np.array([limits[terms][end] for terms in order], dtype=float) for end in (0, 1))
    return SpinRows(row, variable, coefficient, lows, highs)


def with_symmetry_broken(rows: SpinRows, orderings: list[tuple[int, int]], n: int) -> SpinRows:
    """With a row for each spin that is fixed once u[i] >= u[j] for all these pairs."""
    pairs, fixed = np.array(orderings, dtype=np.int64).reshape(-1, 2), np.zeros(n)
    ordered = _extended(rows, pairs, [1.0, -1.0], np.zeros(len(pairs)), np.full(len(pairs), 2.0))
    for side, spin in (0, 1.0), (1, -1.0):
        for variable in np.unique(pairs[:, side])[:_MOST_PROBES].tolist():
            trial = fixed.copy()
            trial[variable] = -spin
            if not fixed[variable] and ordered.propagated(trial) is None:
                fixed[variable] = spin
    variables = np.flatnonzero(fixed)
    return _extended(rows, variables[:, None], [1.0], fixed[variables], fixed[variables])


def _extended(
    rows: SpinRows, variables: np.ndarray, coefficients: list[float], low: np.ndarray, high: np.ndarray
) -> SpinRows:
    row = len(rows.low) + np.arange(len(low)).repeat(len(coefficients))
    more = row, variables.ravel(), np.tile(coefficients, len(low)), low, high
    return SpinRows(*map(np.append, rows, more))


def _whole_row(line: Line) -> tuple[LinearForm, int, int]:
    """Scale the row and round its coefficients. What that moves, at most, widens its limits."""
    pairs = line.pairs
    scale = _scale([abs(c) for _, c in pairs if c])
    scaled = [(v, c * scale) for v, c in pairs]
    whole = [(v, round(c)) for v, c in scaled if round(c)]
    reach, limit = sum(abs(c) for _, c in whole), -line.constant * scale
    moved = math.fsum(abs(c - round(c)) for _, c in scaled) + 4 * EPS * (reach + len(pairs) + abs(limit))
    slack = INFLATE * (moved + scale * line.doubt)
    low, high = -reach, reach
    if math.isfinite(limit + slack):
        # The sum takes every other whole value, from -reach to reach.
        high = min(high, math.floor(limit + slack))
        low = max(low, math.ceil(limit - slack)) if line.equality else low
        low, high = low + (low + reach) % 2, high - (high + reach) % 2
    sign = -1 if whole and whole[0][1] < 0 else 1
    terms = tuple(v for v, _ in whole), tuple(sign * c for _, c in whole)
    return (terms, low, high) if sign > 0 else (terms, -high, -low)


def _scale(sizes: list[float]) -> float:
    """A factor that makes the sizes whole, or else large. Any would be valid."""
    least, most = max(min(sizes, default=1.0), 1e-200), max([*sizes, 1e-200])
    for factor in [*(k / least for k in range(1, _DENOMINATORS + 1)), 2.0]:
        if factor * most <= FINEST and all(abs(c * factor - round(c * factor)) < 1e-9 for c in sizes):
            return factor
    return FINEST / most
