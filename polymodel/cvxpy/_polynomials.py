"""The rules for atoms that keep a polynomial a polynomial, and for division.

They make whole arrays of nodes at once, and constants stay NumPy or SciPy arrays for as long as possible.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms import affine
from cvxpy.atoms.elementwise import logic

from polymodel._frontends import array_operations as operations
from polymodel._frontends.array_data import numeric_matrix
from polymodel._numerics.ragged import Ints
from polymodel._plugins import refusal, stoppable
from polymodel.cvxpy._builder import Builder, Rule, Value, as_nodes, dense, each, is_nodes
from polymodel.cvxpy._variables import marked


def _rearrange(builder: Builder, atom: Any, args: list[Value]) -> Ints:
    """The atom's own `numeric` moves the node numbers, so its conventions need no second statement here."""
    moved = np.asarray(atom.numeric([np.asarray(as_nodes(builder, a) + 1) for a in args])).astype(np.int64)
    return moved - 1 if moved.all() else np.where(moved, moved - 1, builder.constant(0))


def add(builder: Builder, signed: Sequence[tuple[Value, int]], shape: tuple[int, ...]) -> Ints:
    terms = [
        (arg, float(sign)) if is_nodes(arg) else (builder.one, sign * dense(arg)) for arg, sign in signed
    ]
    rows, weights = (np.stack([np.broadcast_to(term[k], shape) for term in terms], axis=-1) for k in range(2))
    return operations.weighted_rows(builder, rows, weights)


def _add(builder: Builder, atom: Any, args: list[Value]) -> Ints:
    return add(builder, [(arg, 1) for arg in args], atom.shape)


def _multiply(builder: Builder, _atom: Any, args: list[Value]) -> Ints:
    other, nodes = sorted(args, key=is_nodes)
    if is_nodes(other):
        return operations.multiply(builder, other, nodes)
    return operations.affine(builder, nodes, dense(other), 0.0)


def _matmul(builder: Builder, atom: Any, args: list[Value]) -> Ints:
    left, right = args
    if 0 in (left.ndim, right.ndim):
        return _multiply(builder, atom, args)
    if max(left.ndim, right.ndim) > 2 or all(map(is_nodes, args)):
        return operations.matmul(builder, as_nodes(builder, left), as_nodes(builder, right))
    if is_nodes(right):
        return operations.matrix_times(builder, right, numeric_matrix(left))
    return operations.times_matrix(builder, left, numeric_matrix(right))


def _divide(builder: Builder, atom: Any, args: list[Value]) -> Ints:
    """The reciprocals are kept as fractions, so x / 3 is exactly a third of x."""
    if is_nodes(args[1]):
        return _multiply(builder, atom, [args[0], each(lambda node: builder.real_power(node, -1), args[1])])
    nodes, divisors = map(np.ravel, np.broadcast_arrays(args[0], dense(args[1])))
    if not np.all(np.isfinite(divisors) & (divisors != 0)):
        raise refusal(atom, "a divisor is zero or not finite")
    pairs = stoppable(zip(nodes.tolist(), divisors.tolist(), strict=True))
    return np.array([builder.sum([node], [1 / Fraction(divisor)]) for node, divisor in pairs], dtype=np.int64)


def _quad_over_lin(builder: Builder, atom: Any, args: list[Value]) -> Ints:
    return squares_over(builder, atom, as_nodes(builder, args[0]), atom.axis, args[1])


def squares_over(builder: Builder, atom: Any, nodes: Ints, axis: operations.Axis, divisor: Value) -> Ints:
    squares = operations.sum(builder, whole_power(builder, nodes, 2), axis)
    if is_nodes(divisor):
        inverse = builder.closed_inverse(divisor.item(), nodes.ravel().tolist())
        return operations.multiply(builder, squares, np.array(inverse))
    if dense(divisor).item() < 0:
        raise refusal(atom, "the divisor of quad_over_lin must be positive")
    return _divide(builder, atom, [squares, divisor])


def whole_power(builder: Builder, nodes: Ints, degree: Any) -> Ints:
    return operations.power(builder, nodes, degree, chebyshev=False)


def _complement(builder: Builder, _atom: Any, args: list[Value]) -> Ints:
    return operations.affine(builder, as_nodes(builder, args[0]), -1, 1)


def _logical_product(factor: float, offset: float) -> Rule:
    """The product of the arguments, taken after the map x -> factor x + offset, and mapped back."""

    def rule(builder: Builder, atom: Any, args: list[Value]) -> Ints:
        for leaf in (*atom.variables(), *atom.parameters()):
            if leaf.attributes["boolean"] is not True and not marked(leaf, leaf.boolean_idx).all():
                raise refusal(
                    atom, f"only part of {leaf} is boolean. Declare that part as a variable of its own"
                )
        stacked = np.stack(np.broadcast_arrays(*(as_nodes(builder, arg) for arg in args)))
        product = operations.prod(builder, operations.affine(builder, stacked, factor, offset), 0)
        return operations.affine(builder, product, 1 / factor, -offset / factor)

    return rule


def _quad_form(builder: Builder, atom: Any, args: list[Value]) -> Ints:
    vector = as_nodes(builder, args[0]).ravel()
    return operations.matmul(builder, vector, _matmul(builder, atom, [args[1], vector]))


def cumulative(combine: Callable[[Builder, Ints, int], Ints]) -> Rule:
    def rule(builder: Builder, atom: Any, args: list[Value]) -> Ints:
        result = args[0].flatten() if atom.axis is None else np.array(args[0], ndmin=1)
        steps = np.moveaxis(result, atom.axis or 0, 0)  # a view, so the loop fills `result`
        for step in stoppable(range(1, len(steps))):
            steps[step] = combine(builder, steps[step - 1 : step + 1], 0)
        return result

    return rule


def _kron(builder: Builder, atom: Any, args: list[Value]) -> Ints:
    left, right = (arg if is_nodes(arg) else dense(arg) for arg in args)
    spread = [np.kron(left, np.ones_like(right, dtype=int)), np.kron(np.ones_like(left, dtype=int), right)]
    return _multiply(builder, atom, spread)


def _convolve(builder: Builder, atom: Any, args: list[Value]) -> Ints:
    from scipy.linalg import convolution_matrix

    if all(map(is_nodes, args)):
        raise refusal(atom, "the first argument must be free of variables")
    kernel, nodes = sorted(args, key=is_nodes)
    matrix = convolution_matrix(dense(kernel).ravel(), nodes.size)
    return operations.matrix_times(builder, nodes.ravel(), matrix)


REARRANGEMENTS = (
    *(affine.index.index, affine.index.special_index, affine.promote.Promote, affine.wraps.Wrap),
    *(affine.hstack.Hstack, affine.vstack.Vstack, affine.concatenate.Concatenate, affine.diag.diag_mat),
    *(
        affine.diag.diag_vec,
        cp.reshape,
        cp.transpose,
        cp.broadcast_to,
        cp.upper_tri,
        cp.real,
        cp.imag,
        cp.conj,
    ),
)

RULES: dict[type, Rule] = {
    **dict.fromkeys(REARRANGEMENTS, _rearrange),
    affine.add_expr.AddExpression: _add,
    affine.unary_operators.NegExpression: lambda builder, _, args: operations.affine(builder, args[0], -1, 0),
    cp.multiply: _multiply,
    affine.binary_operators.MulExpression: _matmul,
    affine.binary_operators.DivExpression: _divide,
    cp.Sum: lambda builder, atom, args: operations.sum(builder, args[0], atom.axis),
    cp.Prod: lambda builder, atom, args: operations.prod(builder, args[0], atom.axis),
    cp.Trace: lambda builder, _, args: operations.sum(builder, np.linalg.diagonal(args[0]), -1),
    cp.QuadForm: _quad_form,
    cp.quad_over_lin: _quad_over_lin,
    cp.cumsum: cumulative(operations.sum),
    cp.cumprod: cumulative(operations.prod),
    cp.kron: _kron,
    cp.conv: _convolve,
    cp.convolve: _convolve,
    logic.Not: _complement,
    logic.And: _logical_product(1, 0),
    logic.Or: _logical_product(-1, 1),
    logic.Xor: _logical_product(-2, 1),
}
