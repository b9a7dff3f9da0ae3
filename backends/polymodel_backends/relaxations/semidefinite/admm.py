"""ADMM for Shor's relaxation with all RLT products. Nothing here needs to be exact: `bound` does the proving.

The moments v v' are written T W T', with T chosen so that the equations hold and the scaled factors G have
orthonormal columns. The splitting has three copies of W, each with a cheap projection: the products G W G'
lie between limits, W is semidefinite, and the rows A W have their signs. Since G'G = I, making the copies
agree takes one small system with a row for each quadric and each triangle.
"""

import math
from typing import NamedTuple

import numpy as np

from polymodel._numerics.ragged import Floats, Ints
from polymodel_backends.relaxations.semidefinite.bound import Multipliers, Subspace
from polymodel_backends.relaxations.semidefinite.frame import Frame
from polymodel_backends.relaxations.semidefinite.rows import Rows
from polymodel_backends.relaxations.semidefinite.triangles import NO_TRIANGLES, with_violated

_RELAXATION = 1.8  # each step is this multiple of the plain one
_CONE_WEIGHT = 0.7  # of the semidefinite copy, beside 1 for the others
_FIRST_PENALTY = 20.0  # for an objective of norm 1 and moments of mean eigenvalue 1
_MOST_TRIANGLES = 10  # for each variable
_TRIANGLE_ENTRIES = 4_000_000  # the most entries in a matrix of moments for each triangle, which set-up makes
_NEW_SHARE = 0.3  # of the most triangles, how many may be new
_SCALINGS = 3  # rounds that even out the factors' lengths


class Solution(NamedTuple):
    """In the problem's own variables and units, so that another box can start from it."""

    mean: Floats
    covariance: Floats
    names: Ints
    multipliers: Multipliers
    penalty: float


class Admm:
    def __init__(self, frame: Frame, subspace: Subspace, start: Solution | None) -> None:
        self._frame = frame
        factors = frame.factors @ subspace.basis
        scale = 1 / np.maximum(np.linalg.norm(factors, axis=1), 1e-6 * np.abs(frame.factors).max(axis=1))
        for _ in range(_SCALINGS):
            scale /= np.maximum(np.linalg.norm(np.linalg.qr(factors * scale[:, None])[0], axis=1), 0.01)
        scale /= scale[0]
        self._factors, upper = np.linalg.qr(factors * scale[:, None])
        self._change, self._scale = subspace.basis @ np.linalg.inv(upper), np.outer(scale, scale)
        change, side = self._change, len(upper)
        self._low, self._high = np.zeros(self._scale.shape), np.where(frame.limits < math.inf, 0.0, math.inf)
        np.fill_diagonal(self._low, -math.inf)
        self._low[0, 0] = self._high[0, 0] = 1.0

        inverse, moments = np.linalg.pinv(change), _first_moments(frame, subspace, start)
        self._moments = inverse @ moments @ inverse.T
        # Without its value at the start, the objective's size says how much it varies.
        objective, self._constant = frame.objective.copy(), float(np.vdot(frame.objective, moments))
        objective[0, 0] -= self._constant
        objective = change.T @ objective @ change
        self._unit = float(np.linalg.norm(objective)) or 1.0
        self._cost = objective / self._unit
        self._triangles = NO_TRIANGLES
        if start is not None:
            place = np.full(len(frame.centre), -1)
            place[frame.free] = 1 + np.arange(len(frame.free))
            self._triangles = start.multipliers.triangles.renumbered(place)
        self._rows = rows = Rows(frame.quadrics, self._triangles, change)
        self._row_high = np.full(len(rows), math.inf)
        self._row_high[np.flatnonzero(frame.quadric_equality)] = 0.0
        self._inverse = np.linalg.inv((1 + _CONE_WEIGHT**2) * np.eye(len(rows)) + rows.gram)
        self._start_from(start)
        self.iteration_seconds = 6e-5 + 7e-8 * side**2 + 2e-10 * side**3 + 1e-8 * self._scale.size
        self.iteration_seconds += rows.seconds

    def _start_from(self, start: Solution | None) -> None:
        """Each copy is held as its projection less its multiplier over the penalty."""
        moments, side = self._moments, len(self._moments)
        products, quadrics = np.zeros(self._scale.shape), np.zeros(len(self._rows))
        slack, self._penalty = np.zeros((side, side)), _FIRST_PENALTY / side
        if start is not None:
            _, ours, theirs = np.intersect1d(self._frame.names, start.names, return_indices=True)
            products[np.ix_(ours, ours)] = start.multipliers.products[np.ix_(theirs, theirs)]
            products /= self._scale * self._unit
            quadrics = np.append(start.multipliers.quadrics, self._triangles.multipliers)
            quadrics /= self._rows.scale * self._unit
            products[0, 0], self._penalty = 0.0, start.penalty
            slack = self._cost - self._factors.T @ products @ self._factors
            combined = self._rows.combined(quadrics)
            slack -= (combined + combined.T) / 2
            products[0, 0] = np.vdot(slack, moments)
            slack = _positive_part(slack - products[0, 0] * np.outer(self._factors[0], self._factors[0]))
        inside = np.clip(self._factors @ moments @ self._factors.T, self._low, self._high)
        self._products = inside - products / self._penalty
        self._cone = _CONE_WEIGHT * moments - slack / (_CONE_WEIGHT * self._penalty)
        self._signs = np.clip(self._rows.times(moments), 0.0, self._row_high) - quadrics / self._penalty

    def iterate(self, count: int) -> None:
        factors, rows = self._factors, self._rows
        cost, weight = self._cost / self._penalty, 1 + _CONE_WEIGHT**2
        for _ in range(count):
            products, cone, signs = self._projections()
            pull = factors.T @ (2 * products - self._products) @ factors - cost
            pull += _CONE_WEIGHT * (2 * cone - self._cone)
            if len(rows):
                reflected = 2 * signs - self._signs
                values = reflected + self._inverse @ (rows.times(pull) - weight * reflected)
                pull += rows.combined(reflected - values)
                self._signs += _RELAXATION * (values - signs)
            self._moments = moments = (pull + pull.T) / (2 * weight)
            self._products += _RELAXATION * (factors @ moments @ factors.T - products)
            self._cone += _RELAXATION * (_CONE_WEIGHT * moments - cone)

    def _projections(self) -> tuple[Floats, Floats, Floats]:
        products = np.minimum(np.maximum(self._products, self._low), self._high)
        return products, _positive_part(self._cone), np.minimum(np.maximum(self._signs, 0.0), self._row_high)

    def balance(self) -> None:
        """Move the penalty towards the one at which moments and multipliers weigh alike."""
        held, inside = (self._products, self._cone, self._signs), self._projections()
        outside = [part - projection for part, projection in zip(held, inside, strict=True)]
        primal, dual = (sum(float(np.vdot(part, part)) for part in parts) for parts in (inside, outside))
        factor = min(max((dual / primal) ** 0.25, 0.5), 2.0) if primal > 0 else 1.0
        self._penalty *= factor
        self._products, self._cone, self._signs = (
            a + b / factor for a, b in zip(inside, outside, strict=True)
        )

    @property
    def value(self) -> float:
        """An estimate of the relaxation's value."""
        return self._constant + self._unit * float(np.vdot(self._cost, self._moments))

    def moments(self) -> tuple[Floats, Floats]:
        """The mean and the covariance of u."""
        moments = self._change @ self._moments @ self._change.T
        mean = moments[0, 1:] / max(moments[0, 0], 0.5)
        return mean, moments[1:, 1:] - np.outer(mean, moments[0, 1:])

    def multipliers(self) -> Multipliers:
        products = np.clip(self._products, self._low, self._high) - self._products
        quadrics = np.clip(self._signs, 0.0, self._row_high) - self._signs
        unit = self._penalty * self._unit
        quadrics, rest = np.split(unit * self._rows.scale * quadrics, [len(self._frame.quadrics)])
        triangles = self._triangles._replace(multipliers=rest)
        return Multipliers(unit * self._scale * products, quadrics, triangles)

    def solution(self) -> Solution:
        """With the triangles that bind, and some that are violated."""
        frame, (mean, inner) = self._frame, self.moments()
        covariance = np.zeros((len(frame.centre),) * 2)
        covariance[np.ix_(frame.free, frame.free)] = inner * frame.radius * frame.radius[:, None]
        multipliers, size = self.multipliers(), len(self._change)
        triangles, most = NO_TRIANGLES, min(_MOST_TRIANGLES * size, _TRIANGLE_ENTRIES // size**2)
        if most >= size:
            moments = self._change @ self._moments @ self._change.T
            triangles = with_violated(multipliers.triangles, moments, int(_NEW_SHARE * most), most)
        multipliers = multipliers._replace(triangles=triangles.renumbered(np.append(-1, frame.free)))
        return Solution(frame.point(mean), covariance, frame.names, multipliers, self._penalty)


def _first_moments(frame: Frame, subspace: Subspace, start: Solution | None) -> Floats:
    """Those of the start, squeezed into the box and projected on the equations."""
    mean, covariance = subspace.basis[1:, 0], np.eye(len(frame.free))
    if start is not None:
        mean = (start.mean - frame.centre)[frame.free] / frame.radius
        covariance = start.covariance[np.ix_(frame.free, frame.free)] / frame.radius / frame.radius[:, None]
    mean, axes = np.clip(mean, -1.0, 1.0), subspace.basis[:, 1:]
    shrink = np.sqrt(np.minimum((1 - mean**2) / np.maximum(covariance.diagonal(), 1e-30), 1.0))
    centre, spread = subspace.basis[:, 0] + axes @ (mean @ axes[1:]), axes @ axes[1:].T * shrink
    return np.outer(centre, centre) + spread @ covariance @ spread.T


def _positive_part(matrix: Floats) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    root = vectors[:, values > 0] * np.sqrt(values[values > 0])
    return root @ root.T
