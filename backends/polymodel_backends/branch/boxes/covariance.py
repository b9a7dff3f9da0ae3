"""The bound for sparse polynomials: each product is replaced by one-variable functions that lie below it.

Write each factor as y = m + d round a mean m. A product is its tangent plane at the means, plus a sum over
pairs of d_p d_q times at most the size of the other factors. And for any spreads g > 0,

    |d_p d_q| <= (d_p**2 g_q / g_p + d_q**2 g_p / g_q) / 2.

Any means and spreads give a bound. The best are the moments of the places where the one-variable functions
are least, so a few passes move them that way, and a box hands them on to its halves.
"""

import math
from typing import NamedTuple

import numpy as np

from polymodel._jit import kernel
from polymodel._ragged import Floats, owners
from polymodel._rounding import EPS, add_down
from polymodel.backend import Polynomial
from polymodel_backends.branch._interval import unit_interval
from polymodel_backends.branch.boxes.batch import Findings, Target
from polymodel_backends.branch.boxes.factors import Factors
from polymodel_backends.branch.boxes.labels import (
    Grid,
    Labels,
    conclude,
    least_label,
    place_labels,
    shift_matrix,
    tabulate_basis,
)

# Columns of `_Work.factor`.
_LOW, _HIGH, _SAG, _MEAN, _VARIANCE, _SPREAD, _SIZE, _EXCESS, _SLOPE, _BEND = range(10)


class _Settings(NamedTuple):
    constant: float
    noise: float  # the compiler's error, and the rounding that is the same for all boxes
    rounding: float  # the relative error of the sums
    passes: int
    temperature: float  # as a share of the distance to the cutoff
    step: float  # how far a pass moves the moments
    reach: Floats  # by a product's length: what share of a factor's excess over its mean counts


class _Work(NamedTuple):
    side: Floats  # (n, 2) the ends for which the variable's factors are tabulated
    value: Floats  # (F, K) the factors at their labels
    factor: Floats  # (F, 10)
    cost: Floats  # (n, K) of the current pass; the labels hold the best pass
    least: Floats  # (n,)
    prefix: Floats  # (longest product, 3)
    scratch: Floats  # (max(K, degree + 1),)


class Covariance:
    def __init__(self, polynomial: Polynomial, factors: Factors, grid: Grid) -> None:
        self._factors, self._grid = factors, grid
        lengths, size = np.diff(factors.start), np.abs(factors.coefficient)
        longest = np.arange(max(int(lengths.max(initial=0)), 3) + 1.0)
        # The remainder of a tangent plane averages over the segment from the means, with weight 2 (1 - t).
        # By Hoelder's inequality each of the L - 2 other factors counts up to the (L - 2)-norm of t.
        reach = np.ones(len(longest))
        reach[3:] = (2 / (longest[3:] * longest[2:-1])) ** (1 / longest[1:-2]) * (1 + 1e-12)
        n, count = len(grid.lower), len(factors.error)
        rounding = EPS * (4 * len(longest) + len(size) + count + n + 16)
        noise = polynomial.error + rounding * float(size @ (1 + 4 * lengths)) + 1e-300
        # The tables' errors are part of the sag. This only tells the caller how far splitting can go.
        self._blur = 12 * float(size[owners(factors.start)] @ factors.error[factors.factor])
        self._blur += noise + EPS * abs(polynomial.constant)
        self._settings = _Settings(polynomial.constant, noise, rounding, 4, 0.3 / n, 0.2, reach)
        self.cost = (
            3e-7 + 3e-8 * len(factors.factor) + 4e-9 * len(grid.samples) * (count + len(factors.series))
        )

    def bound(self, rows: Floats, target: Target, found: Findings) -> None:
        n, size, count = len(self._grid.lower), len(self._grid.samples), len(self._factors.error)
        work = _Work(
            np.full((n, 2), np.nan),
            np.empty((count, size)),
            np.empty((count, 10)),
            np.empty((n, size)),
            np.empty(n),
            np.empty((len(self._settings.reach), 3)),
            np.empty(max(size, len(self._grid.sag))),
        )
        labels = Labels.empty(self._grid)
        _bound_boxes(self._factors, self._grid, self._settings, work, labels, rows, target.cutoff, found)
        np.minimum(found.noise, self._blur, out=found.noise)


@kernel(_nrt=False)
def _tabulate(factors: Factors, grid: Grid, work: _Work, labels: Labels, i: int) -> None:
    """The values, sag and range of variable i's factors on `work.side[i]`."""
    count = place_labels(grid, labels, i, work.side[i, 0], work.side[i, 1])
    centre, radius = unit_interval(grid.lower[i], grid.upper[i], work.side[i, 0], work.side[i, 1])
    tabulate_basis(labels, i, centre, radius, factors.degree[i])
    sampled = count == len(grid.samples)
    if sampled:
        shift_matrix(centre, radius, factors.degree[i], labels.matrix)
    for f in range(factors.first[i], factors.first[i + 1]):
        first = factors.series_start[f]
        length = factors.series_start[f + 1] - first
        for j in range(count):
            work.value[f, j] = 0.0
        for j in range(length):
            work.scratch[j] = 0.0
        for k in range(length):
            weight = factors.series[first + k]
            if weight != 0:
                for j in range(count):
                    work.value[f, j] += weight * labels.basis[k, j]
                for j in range(2, k + 1 if sampled else 0):
                    work.scratch[j] += weight * labels.matrix[k, j]
        sag, low, high = factors.error[f], math.inf, -math.inf
        for j in range(2, length):
            sag += abs(work.scratch[j]) * grid.sag[j]
        for j in range(count):
            low, high = min(low, work.value[f, j]), max(high, work.value[f, j])
        work.factor[f, _LOW], work.factor[f, _HIGH] = max(low - sag, -1.0), min(high + sag, 1.0)
        work.factor[f, _SAG] = sag


@kernel(_nrt=False)
def _replace_products(factors: Factors, reach: Floats, work: _Work) -> float:
    """Sum the products' tangent planes: return their value at the means, and fill in _SLOPE and _BEND.

    A factor's function is slope d - bend d**2 / spread.
    """
    table, prefix = work.factor, work.prefix
    for f in range(len(table)):
        low, high = table[f, _LOW], table[f, _HIGH]
        mean = table[f, _MEAN] = min(max(table[f, _MEAN], low), high)
        table[f, _SPREAD] = math.sqrt(table[f, _VARIANCE] + 0.0025 * (high - low) ** 2 + 1e-40)
        table[f, _SIZE], table[f, _EXCESS] = abs(mean), max(-low, high) - abs(mean)
        table[f, _SLOPE] = table[f, _BEND] = 0.0
    constant = 0.0
    for t in range(len(factors.coefficient)):
        first = factors.start[t]
        length = factors.start[t + 1] - first
        # Running products: of the means, of the sizes, and of the sizes with one spread in place of a size.
        means, sizes, mixed = factors.coefficient[t], 0.5 * abs(factors.coefficient[t]), 0.0
        for p in range(length):
            f = factors.factor[first + p]
            prefix[p, 0], prefix[p, 1], prefix[p, 2] = means, sizes, mixed
            size = table[f, _SIZE] + reach[length] * table[f, _EXCESS]
            means, sizes, mixed = (
                means * table[f, _MEAN],
                sizes * size,
                mixed * size + sizes * table[f, _SPREAD],
            )
        constant += means
        means, sizes, mixed = 1.0, 1.0, 0.0
        for p in range(length - 1, -1, -1):
            f = factors.factor[first + p]
            table[f, _SLOPE] += prefix[p, 0] * means
            table[f, _BEND] += prefix[p, 1] * mixed + prefix[p, 2] * sizes
            size = table[f, _SIZE] + reach[length] * table[f, _EXCESS]
            means, sizes, mixed = (
                means * table[f, _MEAN],
                sizes * size,
                mixed * size + sizes * table[f, _SPREAD],
            )
    return constant


@kernel(_nrt=False)
def _sum_costs(factors: Factors, work: _Work, labels: Labels) -> tuple[float, float]:
    """Fill `work.cost` and `work.least`. Returns the sum of the least costs, and the size of what was added.

    A factor's function is concave in d, so between samples it is above the chord, once each sample has been
    moved by the sag in the worse direction.
    """
    table, total, mass = work.factor, 0.0, 0.0
    for i in range(len(labels.count)):
        count = labels.count[i]
        for j in range(count):
            work.cost[i, j] = 0.0
        for f in range(factors.first[i], factors.first[i + 1]):
            mean, slope, sag = table[f, _MEAN], table[f, _SLOPE], table[f, _SAG]
            bend = table[f, _BEND] / table[f, _SPREAD]
            for j in range(count):
                d = work.value[f, j] - mean
                work.cost[i, j] += d * (slope - bend * d) - sag * (abs(slope - 2 * bend * d) + bend * sag)
            farthest = table[f, _HIGH] - table[f, _LOW] + 2 * sag
            mass += farthest * (abs(slope) + bend * farthest)
        least = math.inf
        for j in range(count):
            least = min(least, work.cost[i, j])
        work.least[i] = least
        total += least
    return total, mass


@kernel(_nrt=False)
def _move_moments(factors: Factors, work: _Work, labels: Labels, temperature: float, step: float) -> None:
    """Mix into each factor's moments those of a distribution that favours the cheap labels."""
    table, weight, coldness = work.factor, work.scratch, 0.25 / temperature
    for i in range(len(labels.count)):
        count, total = labels.count[i], 0.0
        for j in range(count):
            decay = 1 + (work.cost[i, j] - work.least[i]) * coldness
            weight[j] = 1 / ((decay * decay) * (decay * decay))
            total += weight[j]
        share = step / total
        for f in range(factors.first[i], factors.first[i + 1]):
            mean, first, second = table[f, _MEAN], 0.0, 0.0
            for j in range(count):
                d = work.value[f, j] - mean
                first += weight[j] * d
                second += weight[j] * d * d
            if share > 0:
                variance = (1 - step) * table[f, _VARIANCE] + share * second - (share * first) ** 2
                table[f, _MEAN], table[f, _VARIANCE] = mean + share * first, max(variance, 0.0)


@kernel(_nrt=False)
def _keep_pass(factors: Factors, work: _Work, labels: Labels) -> None:
    table = work.factor
    for i in range(len(labels.count)):
        for j in range(labels.count[i]):
            labels.cost[i, j] = work.cost[i, j]
        labels.guess[i] = labels.place[i, least_label(labels, i)]
        score = 0.0
        for f in range(factors.first[i], factors.first[i + 1]):
            score += table[f, _BEND] * (table[f, _SPREAD] + table[f, _SAG])
            score += abs(table[f, _SLOPE]) * table[f, _SAG]
        labels.score[i] = score


@kernel(_nrt=False)
def _bound_boxes(
    factors: Factors,
    grid: Grid,
    settings: _Settings,
    work: _Work,
    labels: Labels,
    rows: Floats,
    cutoff: float,
    found: Findings,
) -> None:
    """After its ends, a row remembers the F means and then the F variances."""
    n, table = len(grid.lower), work.factor
    means, variances = 1 + 2 * n, 1 + 2 * n + len(table)
    for b in range(len(rows)):
        if found.bound[b] >= cutoff:
            continue
        for i in range(n):
            if work.side[i, 0] != rows[b, 1 + i] or work.side[i, 1] != rows[b, 1 + n + i]:
                work.side[i, 0], work.side[i, 1] = rows[b, 1 + i], rows[b, 1 + n + i]
                _tabulate(factors, grid, work, labels, i)
        for f in range(len(table)):
            mean, variance = rows[b, means + f], rows[b, variances + f]
            low, high = table[f, _LOW], table[f, _HIGH]
            if not variance <= (mean - low) * (high - mean):  # no distribution on this box has these moments
                mean, variance = 0.5 * (low + high), 0.125 * (high - low) ** 2
            table[f, _MEAN], table[f, _VARIANCE] = mean, variance
        best = -math.inf
        for _ in range(settings.passes):
            value = _replace_products(factors, settings.reach, work)
            total, mass = _sum_costs(factors, work, labels)
            bound = add_down(settings.constant, value + total - (settings.noise + settings.rounding * mass))
            if bound >= cutoff:
                best = bound
                break
            if bound > best:
                best = bound
                _keep_pass(factors, work, labels)
            _move_moments(factors, work, labels, settings.temperature * (cutoff - bound), settings.step)
        for f in range(len(table)):
            rows[b, means + f], rows[b, variances + f] = table[f, _MEAN], table[f, _VARIANCE]
        conclude(grid, labels, rows, found, b, best, cutoff)
