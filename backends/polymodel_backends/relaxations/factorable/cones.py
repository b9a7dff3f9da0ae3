"""Second-order cones, perspectives, and their gradient cuts, which hold in every node."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from polymodel._graph.tape import POWER, PRODUCT, REAL_POWER
from polymodel._numerics.jit import brief, subroutine
from polymodel._numerics.ragged import Floats, Ints, row_sums, starts
from polymodel._numerics.rounding import EPS
from polymodel_backends._parts import Part
from polymodel_backends.relaxations.factorable.model import Model
from polymodel_backends.relaxations.factorable.perspectives import plane
from polymodel_backends.simplex import Rows, append_row

CONES = Part("separators", "cones")

# The share of its norm by which a cone must be violated.
_VIOLATED = 1e-8
# Smaller and larger numbers might leave the doubles.
_SMALLEST = 1e-30
_LARGEST = 1e30


class Cones(NamedTuple):
    """Many of them, as the kernel reads them."""

    start: Ints
    column: Ints
    weight: Floats
    constant: Floats
    scale: Floats
    p: Ints
    q: Ints
    row: Ints
    kind: Ints
    exponent: Floats
    cut_columns: Ints  # room for one cut
    cut_values: Floats


class Cone(NamedTuple):
    """constant + sum(weights * x[columns]**2) <= scale * p * q, for columns p, q >= 0, perhaps equal.

    With a `kind` it is a `Perspective`: the columns are w and u, and p is s. `scale` is its weight, and
    `constant` its excess.
    """

    columns: Ints
    weights: Floats
    constant: float
    scale: float
    p: int
    q: int
    row: int = 0  # the model's, which says so
    kind: int = -1
    exponent: float = 2.0


def pack(cones: list[Cone]) -> Cones:
    lengths = [len(cone.columns) for cone in cones]
    room = max(lengths, default=0) + 2
    return Cones(
        starts(lengths),
        np.array([j for cone in cones for j in cone.columns], dtype=np.int64),
        np.array([weight for cone in cones for weight in cone.weights], dtype=np.float64),
        np.array([cone.constant for cone in cones], dtype=np.float64),
        np.array([cone.scale for cone in cones], dtype=np.float64),
        np.array([cone.p for cone in cones], dtype=np.int64),
        np.array([cone.q for cone in cones], dtype=np.int64),
        np.array([cone.row for cone in cones], dtype=np.int64),
        np.array([cone.kind for cone in cones], dtype=np.int64),
        np.array([cone.exponent for cone in cones], dtype=np.float64),
        np.zeros(room, dtype=np.int64),
        np.zeros(room),
    )


@subroutine
def _separate_perspective(rows: Rows, cones: Cones, cone: int, point: Floats, index: Ints) -> None:
    """With a t + c <= f(t), s f(u / s) is at least a u + c s."""
    columns, values, first = cones.cut_columns, cones.cut_values, cones.start[cone]
    w, u, s = cones.column[first], cones.column[first + 1], cones.p[cone]
    a, c = plane(cones.kind[cone], cones.exponent[cone], point[u], point[s])
    parts = cones.scale[cone] * point[w], a * point[u], c * point[s]
    if not parts[1] + parts[2] - parts[0] > _VIOLATED * (abs(parts[0]) + abs(parts[1]) + abs(parts[2]) + 0.1):
        return
    columns[0], columns[1], columns[2], values[0], values[1], values[2] = w, u, s, cones.scale[cone], -a, -c
    cut = append_row(rows, columns, values, 3, -cones.constant[cone], math.inf)
    if cut >= 0:
        index[cut] = cones.row[cone]


@brief
def separate_cones(rows: Rows, cones: Cones, point: Floats, index: Ints) -> None:
    """Append a cut for each cone that the point lies outside, and note the cone's row in `index`.

    For any g, Cauchy and Schwarz give g.x + g0 <= N sqrt(scale p q), with N**2 = sum(g**2 / weight)
    + g0**2 / constant. That is at most a p + b q, if 4 a b >= N**2 scale.
    """
    columns, values = cones.cut_columns, cones.cut_values
    for cone in range(len(cones.p)):
        if cones.kind[cone] >= 0:
            _separate_perspective(rows, cones, cone, point, index)
            continue
        first, length = cones.start[cone], cones.start[cone + 1] - cones.start[cone]
        p, q = max(point[cones.p[cone]], 0.0), max(point[cones.q[cone]], 0.0)
        norm, constant, scale = cones.constant[cone], cones.constant[cone], cones.scale[cone]
        for k in range(first, first + length):
            norm += cones.weight[k] * point[cones.column[k]] ** 2
        norm = math.sqrt(norm)
        moderate = norm > _SMALLEST and norm + p + q < _LARGEST
        if not (moderate and norm * (1 - _VIOLATED) > math.sqrt(scale * p * q)):
            continue
        g0 = constant / norm
        square = g0 * g0 / constant if g0 else 0.0
        for k in range(length):
            columns[k], weight = cones.column[first + k], cones.weight[first + k]
            values[k] = -weight * point[columns[k]] / norm
            square += values[k] * values[k] / weight
        half = math.sqrt(square * scale) / 2 * (1 + (length + 16) * EPS)
        least = norm * norm / scale / (p + q + norm) / 100  # at an edge the gradient would be infinite
        ratio, one = math.sqrt(max(q, least) / max(p, least)), cones.p[cone] == cones.q[cone]
        columns[length], values[length] = cones.p[cone], 2 * half if one else half * ratio
        columns[length + 1], values[length + 1] = cones.q[cone], half / ratio
        cut = append_row(rows, columns, values, length + 2 - one, g0, math.inf)
        if cut >= 0:
            index[cut] = cones.row[cone]


def find_cones(model: Model, lower: Floats) -> Cones:
    """`lower` holds the columns' lower ends at the root."""
    terms, rows = model.terms, model.rows
    squares, products = (terms.op == POWER) & (terms.degree == 2), terms.op == PRODUCT
    factors = np.full((model.n_columns, 2), -1)
    factors[terms.result[squares]] = terms.first[squares, None]
    factors[terms.result[products]] = np.column_stack((terms.first, terms.second))[products]
    roots = (terms.op == REAL_POWER) & (terms.real == 0.5) & (terms.real_low == 0)
    factors[terms.first[roots]] = terms.result[roots, None]  # a root's argument is its square
    usable = (factors[rows.column, 0] >= 0) & (np.abs(np.log(np.abs(rows.value))) < math.log(_LARGEST))
    signs = [row_sums(rows.start, sign * rows.value > 0) == 1 for sign in (1, -1)]
    one_negative = (signs[0] & (rows.lower >= 0)) | (signs[1] & (rows.upper <= 0))
    wanted = (row_sums(rows.start, ~usable) == 0) & one_negative
    found = (cone for row in np.flatnonzero(wanted).tolist() for cone in _in_row(model, row, factors))
    perspectives = [
        Cone(np.array([w, u]), np.zeros(2), excess, weight, s, s, 0, kind, exponent)
        for w, u, s, kind, exponent, weight, excess in model.perspectives
    ]
    return pack([cone for cone in found if lower[cone.p] >= 0 and lower[cone.q] >= 0] + perspectives)


def _in_row(model: Model, row: int, factors: Ints) -> Iterator[Cone]:
    rows = model.rows
    entries = slice(*rows.start[row : row + 2])
    pairs = factors[rows.column[entries]]
    for sign, limit in ((1, rows.upper[row]), (-1, -rows.lower[row])):
        value = sign * rows.value[entries]
        left, right = pairs[value > 0], pairs[value < 0]
        if len(right) == 1 and (limit == 0 or _SMALLEST < -limit < _LARGEST):
            columns, (p, q) = left[:, 0], right[0].tolist()
            distinct = len({*columns.tolist(), p, q}) == len(columns) + len({p, q})
            if distinct and (columns == left[:, 1]).all():
                yield Cone(columns, value[value > 0], abs(float(limit)), -float(value.min()), p, q, row)
