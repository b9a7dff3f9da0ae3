"""Bounds from a row that grows in every direction, as x**2 + x*y + y**2 - 2*x <= 3 does.

Interval arithmetic sees only inf - inf there. Let c_j x_j**d_j be the row's highest pure power of each
unbounded variable, and M the largest of these terms. A monomial x**a has the weight w = sum a_j / d_j and a
size of at most a constant times M**w. If the terms of weight 1 sum to at least a share of M, they outgrow the
rest, so M is bounded.
"""

import math
from collections import Counter
from fractions import Fraction

import numpy as np

from polymodel._deadline import checkpoint
from polymodel._errors import ModelError, UnsupportedError
from polymodel._graph.ranges import node_ranges
from polymodel._numerics.exact import nearest
from polymodel._numerics.ragged import Bools, Floats, Ints
from polymodel._presolve.draft import Draft, as_bound
from polymodel._presolve.monomials import Monomial, monomials
from polymodel._presolve.signs import certain_signs

_MAX_MATRIX = 2_000
# The work is in doubles on sums of sizes, whose errors are far below this share and the final doubling of M.
_LEAST_SHARE = 1e-6
# Coefficients stay within this factor of 1, which rules out underflow.
_RANGE = 1e60
# A large model has many rows of few kinds. A kind is given up after so many failures in a row.
_PATIENCE = 40


def bound_by_growth(draft: Draft) -> Draft:
    """Bound the variables of each row that outgrows its lower terms."""
    tape, (lower, upper) = draft.graph.tape, draft.box()
    evaluator = draft.evaluator()
    least, most = node_ranges(tape, lower, upper)
    size, side = np.maximum(-lower, upper), np.where(lower >= 0, 1, np.where(upper <= 0, -1, 0))
    rises, falls = (_may_grow(draft, size, side) & np.isinf([most, least])[:, tape.roots[1:]]).tolist()
    sides = side.tolist()
    radii: dict[int, tuple[float, int]] = {}  # each with its row
    failures: Counter[tuple[float, bool]] = Counter()
    lengths = evaluator.raw_terms[tape.roots[1:]].tolist()
    for row, equality in enumerate(draft.equality.tolist()):
        signs, kind = [1] * rises[row] + [-1] * (equality and falls[row]), (lengths[row], equality)
        if not signs or failures[kind] >= _PATIENCE:
            continue
        checkpoint()
        failures[kind] += 1
        try:
            terms = _in_doubles(monomials(evaluator.expand(int(tape.roots[1 + row]))))
        except UnsupportedError:  # not a polynomial
            continue
        except ModelError:  # too large to expand
            break
        for sign in signs:
            for j, radius in _radii({m: sign * c for m, c in terms.items()}, size, sides).items():
                radii[j] = min((radius, row), radii.get(j, (math.inf, row)))
                failures[kind] = 0
    ranges = {j: (as_bound(-radius), as_bound(radius)) for j, (radius, _) in radii.items()}
    return draft.narrowed(ranges, "growth", lambda old, _, j: old.with_bounds(1 + radii[j][1]))


def _may_grow(draft: Draft, size: Floats, side: Ints) -> Bools:
    """For the rows and for their negatives: false if linear, with a term that can fall without end."""
    row, leaf, sign, linear = certain_signs(draft, draft.graph.tape.roots[1:])
    terms = linear[row] & np.isin(leaf, np.flatnonzero(size == math.inf))
    row, direction = row[terms], sign[terms] * side[leaf[terms]]
    possible = np.ones((2, len(linear)), dtype=bool)
    possible[0, row[direction <= 0]] = possible[1, row[direction >= 0]] = False
    return possible


def _in_doubles(exact: dict[Monomial, Fraction]) -> dict[Monomial, float]:
    """Nothing if a coefficient is of extreme size."""
    terms = {m: nearest(c) for m, c in exact.items()}
    return terms if all(1 / _RANGE < abs(c) < _RANGE for c in terms.values()) else {}


@np.errstate(all="ignore")  # a size that overflows fails the comparisons
def _radii(terms: dict[Monomial, float], size: Floats, side: list[int]) -> dict[int, float]:
    """For the unbounded variables, sizes beyond which the polynomial is positive; none if that fails.

    By variable, `size` is the largest that it has, and `side` its sign if it keeps one.
    """
    harmless = {m for m, c in terms.items() if c * math.prod(side[j] for j, k in m if k % 2) > 0}
    degree = dict(sorted(m[0] for m in harmless if len(m) == 1 and size[m[0][0]] == math.inf))
    if not degree:
        return {}
    # In units where each leading term is |x_j|**d_j.
    unit = {j: np.float64(abs(terms[((j, d),)])) ** (-1 / d) for j, d in degree.items()}
    leading, lesser = {}, []
    for monomial, c in terms.items():
        checkpoint()
        if monomial in harmless and (len(monomial) != 2 or any(degree.get(j) != 2 for j, _ in monomial)):
            continue
        scaled = c * np.exp(sum(k * np.log(unit.get(j, size[j])) for j, k in monomial))
        weight = sum(Fraction(k, degree[j]) for j, k in monomial if j in degree)
        if weight > 1 and monomial in harmless:
            continue
        if weight > 1 or not np.isfinite(scaled):
            return {}
        if weight == 1:
            leading[monomial] = scaled
        else:
            lesser.append((abs(scaled) + 1e-200, float(weight)))
    share = _leading_share(leading, degree)
    if not share > _LEAST_SHARE:
        return {}
    sizes, weights = np.array(lesser).reshape(-1, 2).T
    for largest in 2.0 ** np.arange(-60, 600):
        if sizes @ largest**weights < share * largest:
            return {j: float(unit[j] * (2 * largest) ** (1 / d)) for j, d in degree.items()}
    return {}


def _leading_share(mixed: dict[Monomial, float], degree: dict[int, int]) -> float:
    """A number s such that sum |x_j|**d_j, with these terms of weight 1 added, is at least s times itself."""
    index = {j: position for position, j in enumerate(degree)}
    quadratic = all(len(m) == 2 and all(k == 1 and degree.get(j) == 2 for j, k in m) for m in mixed)
    if mixed and quadratic and len(index) <= _MAX_MATRIX:
        matrix = np.eye(len(index))
        for ((i, _), (j, _)), c in mixed.items():
            matrix[index[j], index[i]] = matrix[index[i], index[j]] = c / 2
        return float(np.linalg.eigvalsh(matrix)[0])
    # The weighted mean of the |x_j|**d_j is at least their geometric mean, which is the monomial's size.
    load = np.zeros(len(index))
    for monomial, c in mixed.items():
        for j, k in monomial:
            if j in degree:
                load[index[j]] += abs(c) * k / degree[j]
    return float(1 - load.max())
