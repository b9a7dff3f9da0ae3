"""The rules for functions of a matrix's eigenvalues, singular values or inverse. Each is exact both ways."""

import functools
import math
from collections.abc import Callable
from contextlib import suppress
from itertools import combinations
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.eye_minus_inv import eye_minus_inv

from polymodel._frontends import array_operations as operations
from polymodel._numerics.ragged import Ints
from polymodel._plugins import refusal
from polymodel.cvxpy import _factors as factors
from polymodel.cvxpy._builder import Builder, Rule, Value, as_nodes, each
from polymodel.cvxpy._polynomials import whole_power
from polymodel.cvxpy._reductions import largest_weights

# pf_eigenvalue has a row for each principal minor.
_MOST_PERRON_ROWS = 6


def _symmetric(builder: Builder, argument: Any, value: Value) -> Ints:
    """For the atoms that demand symmetry. CVXPY waives that where it sees it, up to the data's rounding."""
    matrices, is_plain = as_nodes(builder, value).reshape(-1, *value.shape[-2:]), False
    with suppress(IndexError):  # CVXPY's test fails on a sum of scalars
        is_plain = argument.is_symmetric()
    if not is_plain:
        factors.require_mirrored(builder, matrices, *np.triu_indices(value.shape[-1]))
    return np.array([factors.symmetric_part(builder, matrix) for matrix in matrices])


def _of_symmetric(function: Callable[[Builder, Any, Ints], int]) -> Rule:
    def rule(builder: Builder, atom: Any, args: list[Value]) -> list[int]:
        return [function(builder, atom, matrix) for matrix in _symmetric(builder, atom.args[0], args[0])]

    return rule


def _of_eigenvalues(function: Callable[[Builder, Any, list[int]], int]) -> Rule:
    return _of_symmetric(
        lambda builder, atom, matrix: function(builder, atom, factors.eigenvalues(builder, matrix))
    )


def sum_of_largest(builder: Builder, atom: Any, values: list[int]) -> int:
    return builder.sum(values, largest_weights(atom.k, len(values)))


def _condition_number(builder: Builder, _atom: Any, values: list[int]) -> int:
    return builder.product([values[0], builder.inverse_power(values[-1])])


def entropy(builder: Builder, _atom: Any, values: list[int]) -> int:
    terms = [builder.apply("xlogx", value) for value in values]
    return builder.sum(terms, [-1] * len(terms))


def _gen_lambda_max(builder: Builder, atom: Any, args: list[Value]) -> int:
    """With B = L D L', it is the largest eigenvalue of D^-1/2 L^-1 A L^-T D^-1/2."""
    (top,), (bottom,) = (_symmetric(builder, *pair) for pair in zip(atom.args, args, strict=True))
    pivots, _, inverse = factors.eliminate(builder, bottom, as_nodes(builder, np.eye(len(top))))
    scales = each(lambda pivot: builder.real_power(pivot, -0.5), pivots)
    whitening = operations.multiply(builder, scales[:, None], inverse)
    whitened = operations.matmul(builder, operations.matmul(builder, whitening, top), whitening.T)
    return factors.largest_eigenvalue(builder, whitened)


def _log_det(builder: Builder, _atom: Any, args: list[Value]) -> int:
    pivots, _, _ = factors.eliminate(builder, factors.symmetric_part(builder, args[0]), args[0][:, :0])
    return builder.sum([builder.apply("log", pivot) for pivot in pivots])


def inverse_form(builder: Builder, vectors: Value, matrix: Ints, closed: bool) -> Ints:
    """The sum of v' matrix^-1 v over the columns v."""
    columns = as_nodes(builder, vectors).reshape(len(matrix), -1)
    _, inverses, solved = factors.eliminate(builder, matrix, columns, closed)
    return operations.matmul(builder, operations.sum(builder, whole_power(builder, solved, 2), 1), inverses)


def _matrix_frac(builder: Builder, atom: Any, args: list[Value]) -> Ints:
    """As in CVXPY's cone, a singular matrix will do if the vectors are in its range."""
    return inverse_form(builder, args[0], _symmetric(builder, atom.args[1], args[1])[0], closed=True)


def _tr_inv(builder: Builder, _atom: Any, args: list[Value]) -> Ints:
    return inverse_form(builder, np.eye(len(args[0])), factors.symmetric_part(builder, args[0]), closed=False)


def _eye_minus_inv(builder: Builder, _atom: Any, args: list[Value]) -> Ints:
    """For nonnegative entries, positive pivots say that the spectral radius is below 1."""
    for node in args[0].ravel().tolist():
        builder.require_nonnegative(node)
    identity = as_nodes(builder, np.eye(len(args[0])))
    matrix = each(builder.minus, identity, args[0])
    (_, inverses, lower), (*_, upper) = (factors.eliminate(builder, m, identity) for m in (matrix, matrix.T))
    return operations.matmul(builder, operations.multiply(builder, upper.T, inverses), lower)


def _pf_eigenvalue(builder: Builder, atom: Any, args: list[Value]) -> int:
    """For nonnegative entries, it is the one t at which t I - X is singular and has no negative principal
    minor. An eigenvector would not do: where entries are zero, other eigenvalues have nonnegative ones too.
    """
    matrix, size = args[0], len(args[0])
    if size > _MOST_PERRON_ROWS:
        raise refusal(
            atom,
            f"it takes up to {_MOST_PERRON_ROWS} rows. For a positive X, use a variable t with "
            "X @ v == t * v, for a vector v >= 0 with sum(v) == 1",
        )
    for node in matrix.ravel().tolist():
        builder.require_nonnegative(node)
    radius, shifted = builder.auxiliary(0), operations.affine(builder, matrix, -1, 0)
    builder.constrain(builder.minus(radius, builder.sum(matrix.ravel())), upper=0, name="range")
    np.fill_diagonal(shifted, each(builder.minus, radius, matrix.diagonal()))

    @functools.cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> int:
        others = (minor(rows[1:], columns[:k] + columns[k + 1 :]) for k in range(len(columns)))
        terms = [
            builder.product([shifted[rows[0], j], rest]) for j, rest in zip(columns, others, strict=True)
        ]
        return builder.sum(terms, [(-1) ** k for k in range(len(terms))]) if rows else builder.one

    for count in range(1, size + 1):
        for chosen in combinations(range(size), count):
            builder.constrain(minor(chosen, chosen), 0, math.inf if count < size else 0, "eigenvalue")
    return radius


RULES: dict[type, Rule] = {
    cp.lambda_max: _of_symmetric(lambda builder, _, matrix: factors.largest_eigenvalue(builder, matrix)),
    cp.lambda_sum_largest: _of_eigenvalues(sum_of_largest),
    cp.condition_number: _of_eigenvalues(_condition_number),
    cp.von_neumann_entr: _of_eigenvalues(entropy),
    cp.gen_lambda_max: _gen_lambda_max,
    cp.sigma_max: lambda builder, _, args: factors.largest_singular_value(builder, args[0]),
    cp.normNuc: lambda builder, _, args: factors.nuclear_norm(builder, args[0]),
    cp.log_det: _log_det,
    cp.MatrixFrac: _matrix_frac,
    cp.tr_inv: _tr_inv,
    eye_minus_inv: _eye_minus_inv,
    cp.pf_eigenvalue: _pf_eigenvalue,
}
