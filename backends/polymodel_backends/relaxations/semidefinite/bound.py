"""A lower bound from any multipliers, valid in spite of rounding. It trusts nothing of the solver.

Multiples of the factors' products, of the quadrics and triangles, of |u|^2 <= k and of the equations times
each v[i] are taken off the objective, and then a sum of squares. That leaves a constant, and a remainder that
is bounded by the sizes of its coefficients. Eigenvalues only suggest the squares.
"""

import math
from typing import NamedTuple

import numpy as np

from polymodel._numerics.margins import INFLATE, UNDERFLOW
from polymodel._numerics.ragged import Floats
from polymodel._numerics.rounding import EPS
from polymodel_backends.relaxations.semidefinite.frame import Frame
from polymodel_backends.relaxations.semidefinite.triangles import NO_TRIANGLES, Triangles

_RANK = 1e-9  # a singular value of the equations below this share of the largest counts as zero
_SHIFTS = np.append(0.0, np.logspace(-13, 1, 113))  # tried for |u|^2 <= k, as shares of the matrix's size


class Multipliers(NamedTuple):
    products: Floats  # of each pair of factors
    quadrics: Floats
    triangles: Triangles = NO_TRIANGLES


class Subspace:
    """The v that meet the equations are `basis` times (1, t), where |u|^2 = |basis[1:, 0]|^2 + |t|^2."""

    def __init__(self, frame: Frame) -> None:
        equations, size = frame.equations, len(frame.objective)
        self.basis, self.inverse = np.eye(size), np.zeros((size, len(equations)))
        if len(equations):
            scale = 1 / np.linalg.norm(equations[:, 1:], axis=1)
            left, values, right = np.linalg.svd(equations[:, 1:] * scale[:, None])
            rank = int(np.sum(values > _RANK * values[0]))
            self.inverse[1:] = (right[:rank].T / values[:rank]) @ left[:, :rank].T * scale
            self.basis = np.zeros((size, size - rank))
            self.basis[1:, 0], self.basis[1:, 1:] = -self.inverse[1:] @ equations[:, 0], right[rank:].T
            self.basis[0, 0] = 1.0


def admissible(frame: Frame, multipliers: Multipliers) -> Multipliers:
    """With the signs that the inequalities need, symmetric, and without the factors' squares."""
    products = np.triu(multipliers.products, 1)
    products = np.where(frame.limits < math.inf, products, np.maximum(products, 0.0))
    quadrics = np.where(frame.quadric_equality, multipliers.quadrics, np.maximum(multipliers.quadrics, 0.0))
    triangles = multipliers.triangles._replace(multipliers=np.maximum(multipliers.triangles.multipliers, 0.0))
    return Multipliers(products + products.T, quadrics, triangles)


def safe_bound(frame: Frame, subspace: Subspace, multipliers: Multipliers) -> float:
    """At feasible points the objective is at least this, plus the products that have positive multipliers."""
    products, quadrics, triangles = admissible(frame, multipliers)
    factors, equations, size = frame.factors, frame.equations, len(frame.objective)
    matrix = frame.objective - factors.T @ products @ factors - np.tensordot(quadrics, frame.quadrics, 1)
    matrix -= triangles.matrix(size)
    matrix = (matrix + matrix.T) / 2
    if not np.isfinite(matrix).all():
        return -math.inf
    value, shift, squares = _completed_squares(matrix, subspace.basis)
    rest = matrix + shift * np.diag(np.append(1.0 - size, np.ones(size - 1))) - squares.T @ squares
    rest[0, 0] -= value
    # On the subspace the rest is nearly zero, so it is nearly the equations times some linear forms.
    forms = subspace.inverse.T @ rest @ (2 * np.eye(size) - subspace.inverse @ equations)
    rest -= equations.T @ forms

    lengths, weights = np.abs(factors).sum(axis=1), np.abs(forms).sum(axis=1)
    mass = (
        np.abs(frame.objective).sum()
        + lengths @ np.abs(products) @ lengths
        + np.abs(quadrics) @ np.abs(frame.quadrics).sum(axis=(1, 2))
        + 4 * triangles.multipliers.sum()
        + 2 * size * shift
        + (np.abs(squares).sum(axis=1) ** 2).sum()
        + weights @ np.abs(equations).sum(axis=1)
        + abs(value)
    )
    roundings = 2 * len(factors) + len(quadrics) + 4 * len(triangles.places) + len(equations) + size + 12
    negative = products < 0
    loss = (
        np.abs(rest + rest.T).sum() / 2
        + roundings * EPS * mass
        + frame.objective_error
        + np.abs(quadrics) @ frame.quadric_errors
        + weights @ frame.equation_errors
        - products[negative] @ frame.limits[negative]
    )
    bound = math.nextafter(value - (INFLATE * float(loss) + UNDERFLOW * (1 + lengths.max())), -math.inf)
    return bound if math.isfinite(bound) else -math.inf


def _completed_squares(matrix: Floats, basis: Floats) -> tuple[float, float, Floats]:
    """value, shift >= 0 and L with v'Mv + shift (|u|^2 - k) = value + |Lv|^2, nearly, on the subspace.

    The shift is the best of a grid, so the value is close to the least of v'Mv on the ball around the box.
    """
    inner = basis.T @ matrix @ basis
    curvatures, axes = np.linalg.eigh(inner[1:, 1:])
    slopes, scale = inner[0, 1:] @ axes, float(np.abs(inner[1:]).max(initial=0.0)) + 1e-100
    room = len(matrix) - 1 - basis[1:, 0] @ basis[1:, 0]
    shifts = max(0.0, 1e-14 * scale - curvatures.min(initial=0.0)) + scale * _SHIFTS
    values = inner[0, 0] - (slopes**2 / (curvatures + shifts[:, None])).sum(axis=1) - shifts * room
    best = int(np.argmax(values))
    roots = np.sqrt(curvatures + shifts[best])
    squares = (axes * roots).T @ basis[:, 1:].T
    squares[:, 0] = slopes / roots
    return float(values[best]), float(shifts[best]), squares


def reaches(frame: Frame, multipliers: Multipliers, gap: float) -> Floats:
    """By factor, the most that it can be where the objective is within `gap` of these multipliers' bound.

    Its products add up to itself times a linear form, which is at least its least value on the box.
    """
    products, factors = np.maximum(admissible(frame, multipliers).products, 0.0), frame.factors
    forms, sizes = products @ factors, products @ np.abs(factors).sum(axis=1)
    rounding = (len(factors) + factors.shape[1] + 4) * EPS * sizes + UNDERFLOW
    least = forms[:, 0] - np.abs(forms[:, 1:]).sum(axis=1) - rounding
    return np.where(least > 0, INFLATE * gap / np.maximum(2 * least, UNDERFLOW) + UNDERFLOW, math.inf)
