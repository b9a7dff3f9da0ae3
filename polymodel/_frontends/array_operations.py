"""How each array operation becomes graph nodes. Arguments are arrays of nodes, then the operation's data."""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from polymodel._frontends.numbers import as_weights
from polymodel._graph.builder import GraphBuilder
from polymodel._numerics.ragged import Floats, Ints, starts

Axis = int | tuple[int, ...] | None


def constant(builder: GraphBuilder, values: Floats) -> Ints:
    return weighted_rows(builder, np.full((*values.shape, 1), builder.one), values[..., None])


def rearrange(_builder: GraphBuilder, nodes: Ints, move: Callable[[Ints], Any]) -> Ints:
    return np.asarray(move(nodes))


def affine(builder: GraphBuilder, nodes: Ints, factor: Floats | float, offset: Floats | float) -> Ints:
    rows = np.stack(np.broadcast_arrays(nodes, builder.one, factor, offset)[:2], axis=-1)
    return weighted_rows(builder, rows, np.stack(np.broadcast_arrays(factor, offset), axis=-1))


def add(builder: GraphBuilder, left: Ints, right: Ints, sign: float) -> Ints:
    return weighted_rows(builder, np.stack(np.broadcast_arrays(left, right), axis=-1), np.array([1.0, sign]))


def multiply(builder: GraphBuilder, left: Ints, right: Ints) -> Ints:
    return prod(builder, np.stack(np.broadcast_arrays(left, right), axis=-1), -1)


def power(builder: GraphBuilder, nodes: Ints, degrees: Ints, chebyshev: bool) -> Ints:
    nodes, degrees = np.broadcast_arrays(nodes, degrees)
    return builder.powers(nodes.ravel(), degrees.ravel(), chebyshev).reshape(nodes.shape)


def entrywise(builder: GraphBuilder, *arguments: Any) -> Ints:
    """A function of one or two arrays. The last argument is its name, or that of the builder's method."""
    *operands, name = arguments
    if len(operands) == 1:
        rule = functools.partial(builder.apply, name)
    elif name in ("divide", "pow", "atan2", "floor_divide", "remainder", "fmod", "heaviside"):
        rule = getattr(builder, name)
    else:
        return reduce(builder, np.stack(np.broadcast_arrays(*operands), axis=-1), -1, name)
    entries = np.broadcast(*operands)
    return np.array([rule(*map(int, entry)) for entry in entries], dtype=np.int64).reshape(entries.shape)


def reduce(builder: GraphBuilder, nodes: Ints, axis: Axis, name: str) -> Ints:
    """The builder's `maximum`, `minimum` or `norm` along an axis."""
    rows = _along_last(nodes, axis)
    flat = rows.reshape(math.prod(rows.shape[:-1]), rows.shape[-1]).tolist()
    return np.array([getattr(builder, name)(row) for row in flat], dtype=np.int64).reshape(rows.shape[:-1])


def join(_builder: GraphBuilder, *arguments: Any) -> Ints:
    """The last argument is a function such as np.concatenate."""
    return arguments[-1](arguments[:-1])


def sum(builder: GraphBuilder, nodes: Ints, axis: Axis) -> Ints:
    return weighted_rows(builder, _along_last(nodes, axis), np.ones(1))


def prod(builder: GraphBuilder, nodes: Ints, axis: Axis) -> Ints:
    rows = _along_last(nodes, axis)
    start = np.arange(math.prod(rows.shape[:-1]) + 1) * rows.shape[-1]
    return builder.products(start, rows.ravel()).reshape(rows.shape[:-1])


def matmul(builder: GraphBuilder, left: Ints, right: Ints) -> Ints:
    if right.ndim == 1:
        return sum(builder, multiply(builder, left, right), -1)
    columns = right if left.ndim == 1 else right[..., None, :, :]
    return sum(builder, multiply(builder, left[..., None], columns), -2)


def matrix_times(builder: GraphBuilder, nodes: Ints, matrix: Any) -> Ints:
    from scipy.sparse import csr_array

    rows = csr_array(matrix.reshape(1, -1) if matrix.ndim == 1 else matrix)
    columns = [_linear_map(builder, rows, column) for column in np.atleast_2d(nodes.T)]
    unused = np.delete(nodes, rows.indices, axis=0)
    if rows.shape[0] and len(lost := unused[builder.partial(unused)]):  # a column of zeros keeps its domain
        columns[0][0] = builder.sum([columns[0][0], *lost], [1] + [0] * len(lost))
    return np.array(columns, dtype=np.int64).T.reshape(matrix.shape[:-1] + nodes.shape[1:])


def times_matrix(builder: GraphBuilder, nodes: Ints, matrix: Any) -> Ints:
    return matrix_times(builder, nodes.T, matrix.T).T


def polynomial(
    builder: GraphBuilder,
    nodes: Ints,
    coefficients: Floats,
    start: Ints,
    index: Ints,
    degrees: Ints,
    chebyshev: bool,
) -> Ints:
    weights = as_weights(coefficients)
    return np.asarray(builder.polynomial(weights, start, nodes.ravel()[index], degrees, chebyshev))


def _linear_map(builder: GraphBuilder, rows: Any, nodes: Ints) -> Any:
    if rows.dtype == np.float64:
        return builder.affine(rows, nodes)
    parts = itertools.starmap(slice, itertools.pairwise(rows.indptr))
    return [builder.sum(nodes[rows.indices[part]], as_weights(rows.data[part])) for part in parts]


def _along_last(nodes: Ints, axis: Axis) -> Ints:
    if axis is None or nodes.ndim == 0:
        return nodes.ravel()
    count = np.size(axis)
    moved = np.moveaxis(nodes, axis, range(-count, 0))
    return moved.reshape(*moved.shape[:-count], math.prod(moved.shape[-count:]))


def weighted_rows(builder: GraphBuilder, rows: Ints, weights: Floats) -> Ints:
    """Sums along the last axis. Zeros would tie variables to a row, and stay only to keep a domain."""
    weights = np.broadcast_to(weights, rows.shape)
    kept = weights != 0
    if not kept.all():
        kept = kept | builder.partial(rows)
    return builder.sums(starts(np.ravel(kept.sum(-1))), rows[kept], weights[kept]).reshape(rows.shape[:-1])
