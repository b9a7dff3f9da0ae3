"""Cone constraints and finite sets as rows, and the rows' multipliers as their dual values.

A cone's dual value is minus the gradient, in the cone's arguments, of its rows times their multipliers.
"""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from polymodel._frontends import array_operations as operations
from polymodel._numerics.ragged import Floats, Ints
from polymodel._plugins import refusal, stoppable
from polymodel.cvxpy._builder import Builder, dense, each, newer
from polymodel.cvxpy._comparisons import Duals, add_rows
from polymodel.cvxpy._elementwise import rel_entr
from polymodel.cvxpy._factors import require_factor, symmetric_part
from polymodel.cvxpy._reductions import weighted_geo_mean


def semidefinite(builder: Builder, matrices: Ints, name: str) -> Duals:
    """CVXPY asks this of the symmetric part only."""
    size = matrices.shape[-1]
    parts = (symmetric_part(builder, matrix) for matrix in matrices.reshape(-1, size, size))
    rows = np.reshape([require_factor(builder, part, size, name) for part in parts], matrices.shape)
    return lambda multipliers: [multipliers[rows] * (1 + np.eye(size)) / 2]


def norm_rows(builder: Builder, cone: Any, limits: Ints, vectors: Ints, name: str) -> Ints:
    if vectors.ndim > 2:
        raise refusal(cone, "the vectors of a cone must be the rows or columns of a matrix. Reshape them")
    norms = [builder.norm(column) for column in stoppable(_columns(cone, vectors).T.tolist())]
    return add_rows(builder, each(builder.minus, norms, limits.ravel()), name)


def _rotated(builder: Builder, cone: Any, args: list[Ints], name: str) -> Duals:
    """|x|**2 <= 2 t u, with t and u not negative, is |(x, t - u / 2)| <= t + u / 2."""
    t, u = args[0].ravel(), args[1].ravel()
    if args[2].ndim > 2 or (columns := _columns(cone, args[2])).shape[1] != t.size:
        raise refusal(cone, "it needs a vector for each t, as the rows or columns of a matrix. Reshape them")
    limits, last = (operations.add(builder, t, u, half) for half in (0.5, -0.5))
    rows = norm_rows(builder, cone, limits, _columns(cone, np.vstack([columns, last])), name)

    def duals(multipliers: Floats) -> list[Any]:
        t, u, x = (dense(arg.value) for arg in cone.args)
        vectors, y = np.vstack([_columns(cone, x), np.ravel(t) - np.ravel(u) / 2]), multipliers[rows]
        lengths = np.linalg.norm(vectors, axis=0)
        slopes = y * vectors / np.where(lengths > 0, lengths, 1)
        found = y - slopes[-1], (y + slopes[-1]) / 2, -_columns(cone, slopes[:-1])
        return [part.reshape(arg.shape) for part, arg in zip(found, cone.args, strict=True)]

    return duals


def _relative_entropy(builder: Builder, _cone: Any, args: list[Ints], name: str) -> Duals:
    """The cone itself, which CVXPY approximates and gives no dual value."""
    add_rows(builder, each(lambda x, y, z: builder.minus(rel_entr(builder, x, y), z), *args), name)
    return lambda _: []


def _second_order(builder: Builder, cone: Any, args: list[Ints], name: str) -> Duals:
    rows = norm_rows(builder, cone, args[0], args[1], name)

    def duals(multipliers: Floats) -> list[Any]:
        vectors = _columns(cone, dense(cone.args[1].value))
        lengths = np.linalg.norm(vectors, axis=0)
        directions = -multipliers[rows] * vectors / np.where(lengths > 0, lengths, 1)
        # The shapes differ between versions of CVXPY, so a cone of its own lays them out.
        twin = cp.SOC(*cone.args, axis=cone.axis)
        twin.save_dual_value(np.column_stack([multipliers[rows], directions.T]))
        return [dual.value for dual in twin.dual_variables]

    return duals


def _exponential(builder: Builder, cone: Any, args: list[Ints], name: str) -> Duals:
    """y exp(x / y) <= z, closed at y = 0, is x + y log(y / z) <= 0."""
    rows = add_rows(builder, each(lambda x, y, z: builder.sum([x, rel_entr(builder, y, z)]), *args), name)

    def duals(multipliers: Floats) -> list[Any]:
        ratio = dense(cone.y.value) / dense(cone.z.value)
        return [_scaled(multipliers[rows], slope) for slope in (-1, -1 - np.log(ratio), ratio)]

    return duals


def _power_cones(builder: Builder, bases: Ints, weights: Floats, z: Ints, name: str) -> Callable[..., Any]:
    """A cone to a column. Returns the duals of the bases and of z, given the multipliers and the bases."""
    columns = stoppable(zip(bases.T.tolist(), weights.T.tolist(), strict=True))
    means = [weighted_geo_mean(builder, *column) for column in columns]
    bodies = each(lambda sign, node, mean: builder.sum([node, mean], [sign, -1]), [[1], [-1]], z, means)
    above, below = add_rows(builder, bodies, name)

    def duals(multipliers: Floats, values: Floats) -> tuple[Floats, Floats]:
        slopes = weights * np.prod(values**weights, axis=0) / values
        return _scaled(multipliers[above] + multipliers[below], slopes), multipliers[below] - multipliers[
            above
        ]

    return duals


def _power_3d(builder: Builder, cone: Any, args: list[Ints], name: str) -> Duals:
    alpha, bases = dense(cone.alpha.value).ravel(), np.reshape(args[:2], (2, -1))
    by_column = _power_cones(builder, bases, np.array([alpha, 1 - alpha]), args[2].ravel(), name)

    def duals(multipliers: Floats) -> list[Any]:
        of_bases, of_z = by_column(multipliers, np.reshape([cone.x.value, cone.y.value], (2, -1)))
        return [np.reshape(part, args[0].shape) for part in (*of_bases, of_z)]

    return duals


def _power_nd(builder: Builder, cone: Any, args: list[Ints], name: str) -> Duals:
    weights = _columns(cone, dense(cone.alpha.value))
    by_column = _power_cones(builder, _columns(cone, args[0]), weights, args[1].ravel(), name)

    def duals(multipliers: Floats) -> list[Any]:
        of_bases, of_z = by_column(multipliers, _columns(cone, dense(cone.W.value)))
        return [np.reshape(of_bases.T if cone.axis else of_bases, args[0].shape), of_z]

    return duals


def _finite_set(builder: Builder, constraint: Any, args: list[Ints], name: str) -> Duals:
    if not constraint.vec.is_constant():
        raise refusal(constraint, "the members of a FiniteSet must be constant")
    members = np.unique(dense(constraint.vec.value)).tolist()
    for node in stoppable(args[0].ravel().tolist()):
        chosen = [builder.switch() for _ in members]
        builder.constrain(builder.sum(chosen), 1, 1, name)
        builder.constrain(builder.sum([*chosen, node], [*members, -1]), 0, 0, name)
    return lambda _: []


def _columns(cone: Any, array: Any) -> Any:
    return array.reshape(-1, 1) if array.ndim < 2 else array.T if cone.axis else array


def _scaled(multipliers: Floats, slopes: Any) -> Floats:
    """An inactive row adds nothing, even where its slope is infinite."""
    return np.where(multipliers == 0, 0.0, multipliers * slopes)


CONES: dict[type, Callable[[Builder, Any, list[Ints], str], Duals]] = {
    cp.SOC: _second_order,
    cp.ExpCone: _exponential,
    cp.PowCone3D: _power_3d,
    cp.PowConeND: _power_nd,
    cp.PSD: lambda builder, _, args, name: semidefinite(builder, args[0], name),
    cp.FiniteSet: _finite_set,
    cp.RelEntrConeQuad: _relative_entropy,
    **newer(cp.constraints.second_order, RSOC=_rotated),
}
