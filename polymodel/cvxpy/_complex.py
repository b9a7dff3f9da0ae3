"""The rules for atoms and constraints with complex arguments. They hand the parts to the real rules."""

import math
from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms import affine
from numpy.lib.array_utils import normalize_axis_tuple

from polymodel._frontends import array_operations as operations
from polymodel._numerics.ragged import Ints
from polymodel._plugins import refusal, stoppable
from polymodel.cvxpy import _factors as factors
from polymodel.cvxpy import _matrices, _polynomials, _reductions
from polymodel.cvxpy._builder import Builder, Complex, Rule, Value, as_nodes, each, is_nodes, parts, split
from polymodel.cvxpy._comparisons import Duals
from polymodel.cvxpy._cones import norm_rows
from polymodel.cvxpy._polynomials import add, whole_power


def is_complex(value: Value) -> bool:
    return isinstance(value, Complex) or np.iscomplexobj(value)


def real_value(expression: Any, value: Value, user: Any) -> Value:
    """For a `user` that takes only reals. CVXPY knows some to be real, such as a Hermitian trace."""
    if not is_complex(value):
        return value
    if expression.is_complex():
        raise refusal(user, "it takes no complex argument. Use real, imag or abs of that")
    return parts(value)[0]


def _nodes(builder: Builder, value: Value) -> Ints:
    """The two parts, along a new last axis."""
    return np.stack([as_nodes(builder, part) for part in parts(value)], axis=-1)


def _call(rule: Rule, builder: Builder, atom: Any, args: list[Value]) -> Ints:
    if not any(map(is_nodes, args)):
        args = [as_nodes(builder, args[0]), *args[1:]]
    return np.asarray(rule(builder, atom, args)).reshape(atom.shape)


def _linear(rule: Rule) -> Rule:
    def lifted(builder: Builder, atom: Any, args: list[Value]) -> Complex:
        def part(k: int) -> Value:
            absent = all(split(arg)[k] is None for arg in args)
            return None if absent else _call(rule, builder, atom, [parts(arg)[k] for arg in args])

        return Complex(part(0), part(1), atom.shape)

    return lifted


def _product(builder: Builder, times: Callable[..., Ints], left: Value, right: Value) -> Complex:
    (a, b), (c, d) = split(left), split(right)

    def part(*triples: tuple[Value, Value, int]) -> Value:
        terms = [(times(p, q), sign) for p, q, sign in triples if p is not None and q is not None]
        return add(builder, terms, terms[0][0].shape) if terms else None

    real, imag = part((a, c, 1), (b, d, -1)), part((a, d, 1), (b, c, 1))
    return Complex(real, imag, (imag if real is None else real).shape)


def _bilinear(rule: Rule) -> Rule:
    return lambda builder, atom, args: _product(
        builder, lambda *pair: _call(rule, builder, atom, [*pair]), *args
    )


def _conjugate(builder: Builder, value: Value) -> Value:
    if not isinstance(value, Complex):
        return value.conj()
    imag = None if value.imag is None else add(builder, [(value.imag, -1)], value.shape)
    return Complex(value.real, imag, value.shape)


def squared_moduli(builder: Builder, value: Value) -> Ints:
    present = [as_nodes(builder, part) for part in split(value) if part is not None]
    return operations.sum(builder, whole_power(builder, np.stack(present), 2), 0)


def _moduli(builder: Builder, value: Value) -> Ints:
    present = [as_nodes(builder, part) for part in split(value) if part is not None]
    return each(lambda *nodes: builder.norm(nodes), *present)


def _divide(builder: Builder, atom: Any, args: list[Value]) -> Complex:
    top, bottom = args
    if not is_complex(bottom):
        rule = _polynomials.RULES[affine.binary_operators.DivExpression]
        real, imag = (
            part if part is None else _call(rule, builder, atom, [part, bottom]) for part in split(top)
        )
        return Complex(real, imag, atom.shape)
    scaled = _bilinear(_polynomials.RULES[cp.multiply])(builder, atom, [top, _conjugate(builder, bottom)])
    sizes = squared_moduli(builder, bottom)
    real, imag = (part if part is None else each(builder.divide, part, sizes) for part in split(scaled))
    return Complex(real, imag, atom.shape)


def _with_parts(atom: Any) -> Any:
    """The atom's axes, and the last one of `_nodes`."""
    ndim = atom.args[0].ndim
    return None if atom.axis is None or not ndim else (*normalize_axis_tuple(atom.axis, ndim), ndim)


def _of_moduli(rule: Rule) -> Rule:
    return lambda builder, atom, args: rule(builder, atom, [_moduli(builder, args[0])])


def _pnorm(builder: Builder, atom: Any, args: list[Value]) -> Ints:
    if atom.p != 2:
        return _of_moduli(_reductions.RULES[cp.Pnorm])(builder, atom, args)
    return operations.reduce(builder, _nodes(builder, args[0]), _with_parts(atom), "norm")


def _quad_over_lin(builder: Builder, atom: Any, args: list[Value]) -> Ints:
    divisor = real_value(atom.args[1], args[1], atom)
    return _polynomials.squares_over(builder, atom, _nodes(builder, args[0]), _with_parts(atom), divisor)


def _quad_form(builder: Builder, atom: Any, args: list[Value]) -> Ints:
    def times(matrix: Value, vector: Value) -> Ints:
        nodes = as_nodes(builder, vector).ravel()
        return _polynomials.RULES[affine.binary_operators.MulExpression](builder, atom, [matrix, nodes])

    image = _product(builder, times, args[1], args[0])
    return operations.matmul(builder, _nodes(builder, args[0]).ravel(), _nodes(builder, image).ravel())


def _dilation(builder: Builder, value: Value) -> Ints:
    """[[A, -B], [B, A]] for A + iB. It has each singular value, or each real eigenvalue, twice."""
    real, imag = np.moveaxis(_nodes(builder, value), -1, 0)
    return np.block([[real, operations.affine(builder, imag, -1, 0)], [imag, real]])


def _hermitian(builder: Builder, argument: Any, value: Value) -> Ints:
    """The dilation of each matrix, for the atoms that demand Hermitian ones."""
    size = 2 * value.shape[-1]
    matrices = _dilation(builder, value).reshape(-1, size, size)
    if not argument.is_hermitian():
        i, j = np.triu_indices(size // 2)
        for shift in (0, size // 2):
            factors.require_mirrored(builder, matrices, i + shift, j)
    return np.array([factors.symmetric_part(builder, matrix) for matrix in matrices])


def _of_eigenvalues(weigh: Callable[[Builder, Any, list[int]], int], only_largest: bool = False) -> Rule:
    def of_matrix(builder: Builder, atom: Any, matrix: Ints) -> int:
        if (size := len(matrix) // 2) <= 2:
            # Turning the one pair of entries off the diagonal onto the real line keeps the eigenvalues.
            real = matrix[:size, :size].copy()
            if size == 2:
                real[0, 1] = real[1, 0] = builder.norm([matrix[0, 1], matrix[2, 1]])
            return weigh(builder, atom, factors.eigenvalues(builder, real))
        if only_largest:
            return factors.largest_eigenvalue(builder, matrix)
        return weigh(builder, atom, factors.eigenvalues(builder, matrix)[::2])

    return lambda builder, atom, args: [
        of_matrix(builder, atom, matrix) for matrix in _hermitian(builder, atom.args[0], args[0])
    ]


def _halved(rule: Rule) -> Rule:
    """For an atom that the dilation doubles."""
    return lambda builder, atom, args: operations.affine(
        builder, np.asarray(rule(builder, atom, [_dilation(builder, args[0])])), 0.5, 0
    )


def _matrix_frac(builder: Builder, atom: Any, args: list[Value]) -> Ints:
    vectors = np.concatenate([as_nodes(builder, part) for part in parts(args[0])])
    return _matrices.inverse_form(
        builder, vectors, _hermitian(builder, atom.args[1], args[1])[0], closed=True
    )


def _dot(builder: Builder, left: list[int], right: list[int]) -> int:
    """The shorter one ends in zeros."""
    return builder.sum([builder.product(pair) for pair in zip(left, right, strict=False)])


def semidefinite(builder: Builder, value: Value, name: str) -> Duals:
    """Each matrix's Hermitian part is L L^H, for a triangular L with a real diagonal."""
    size, matrices = value.shape[-1], _nodes(builder, value)
    rows = np.zeros(matrices.shape, dtype=np.int64)
    for index in np.ndindex(value.shape[:-2]):
        real = [[builder.auxiliary(0 if i == k else -math.inf) for k in range(i + 1)] for i in range(size)]
        imag = [[builder.auxiliary() for _ in range(i)] for i in stoppable(range(size))]
        for i, j in stoppable(combinations_with_replacement(range(size), 2)):
            products = [
                builder.sum([_dot(builder, real[i], real[j]), _dot(builder, imag[i], imag[j])]),
                builder.minus(_dot(builder, imag[i], real[j]), _dot(builder, real[i], imag[j])),
            ]
            for k in range(1 + (i < j)):
                entries = matrices[*index, i, j, k], matrices[*index, j, i, k]
                rows[*index, i, j, k] = rows[*index, j, i, k] = builder.n_rows
                builder.constrain(
                    builder.sum([products[k], *entries], [1, -0.5, 0.5 if k else -0.5]), 0, 0, name
                )
    side = np.tri(size).T - np.tri(size)
    return lambda y: [(y[rows[..., 0]] * (1 + np.eye(size)) + 1j * y[rows[..., 1]] * side) / 2]


def second_order(builder: Builder, cone: Any, args: list[Value], name: str) -> Duals:
    """As in CVXPY, it has no dual value."""
    limits = as_nodes(builder, real_value(cone.args[0], args[0], cone))
    real, imag = (np.atleast_1d(as_nodes(builder, part)) for part in parts(args[1]))
    norm_rows(builder, cone, limits, np.concatenate([real, imag], cone.axis if real.ndim > 1 else 0), name)
    return lambda _: []


_LINEAR = (
    *(*_polynomials.REARRANGEMENTS, affine.add_expr.AddExpression, affine.unary_operators.NegExpression),
    *(cp.Sum, cp.Trace, cp.cumsum),
)
_BILINEAR = cp.multiply, affine.binary_operators.MulExpression, cp.kron, cp.conv, cp.convolve

# Unlike the real rules, these may return a `Complex`.
RULES: dict[type, Rule] = {
    **{kind: _linear(_polynomials.RULES[kind]) for kind in _LINEAR},
    **{kind: _bilinear(_polynomials.RULES[kind]) for kind in _BILINEAR},
    **{kind: _of_moduli(_reductions.RULES[kind]) for kind in (cp.norm1, cp.norm_inf)},
    **{kind: _halved(_matrices.RULES[kind]) for kind in (cp.log_det, cp.normNuc, cp.tr_inv)},
    affine.binary_operators.DivExpression: _divide,
    cp.real: lambda builder, _, args: as_nodes(builder, parts(args[0])[0]),
    cp.imag: lambda builder, _, args: as_nodes(builder, parts(args[0])[1]),
    cp.conj: lambda builder, _, args: _conjugate(builder, args[0]),
    cp.abs: lambda builder, _, args: _moduli(builder, args[0]),
    cp.Pnorm: _pnorm,
    cp.quad_over_lin: _quad_over_lin,
    cp.QuadForm: _quad_form,
    cp.lambda_max: _of_eigenvalues(lambda _builder, _atom, values: values[0], only_largest=True),
    cp.lambda_sum_largest: _of_eigenvalues(_matrices.sum_of_largest),
    cp.von_neumann_entr: _of_eigenvalues(_matrices.entropy),
    cp.sigma_max: lambda builder, _, args: factors.largest_singular_value(
        builder, _dilation(builder, args[0])
    ),
    cp.MatrixFrac: _matrix_frac,
}
CONES: dict[type, Callable[[Builder, Any, list[Value], str], Duals]] = {
    cp.SOC: second_order,
    cp.PSD: lambda builder, _, args, name: semidefinite(builder, args[0], name),
}
