"""The semidefinite relaxation of one part of the box with cycle inequalities, tightened round by round."""

import math
from typing import NamedTuple

import numpy as np

from polymodel._numerics.lanes import DOUBLE_LANES, aligned_zeros
from polymodel_backends._quadratic import adjacency_of
from polymodel_backends._work import WorkClock
from polymodel_backends.relaxations.quadratic.bands import NO_BANDS, Bands
from polymodel_backends.relaxations.quadratic.certificate import Certificate
from polymodel_backends.relaxations.quadratic.cuts import Cuts, merged
from polymodel_backends.relaxations.quadratic.face import Face
from polymodel_backends.relaxations.quadratic.graph import Graph
from polymodel_backends.relaxations.quadratic.lagrangian import Evaluation, evaluation_seconds, minimise
from polymodel_backends.relaxations.quadratic.matrices import DENSE_SIZE
from polymodel_backends.relaxations.quadratic.separation import violated

_CALL_SECONDS = 0.05  # of one call of the kernel, which cannot hear a stop
_SOFTENING = 0.7  # of the penalty under rows, in each round whose estimate has passed the target
_FACTOR_ENTRIES = 300_000  # a wider factor costs more time than it gains in accuracy


class Tuning(NamedTuple):
    penalty: float  # on a complete graph, as a multiple of the mean weight
    evaluations: int  # in a round
    new_cuts: int  # in a round, for each vertex
    patience: int  # for how many pairs of rounds a small graph's progress is extrapolated


_ON_A_BOX = Tuning(penalty=3, evaluations=40, new_cuts=10, patience=4)
# Under rows most products have no weight of their own, and fixing one variable gains less.
_UNDER_ROWS = Tuning(penalty=16, evaluations=140, new_cuts=30, patience=16)


def widest_factor(size: int) -> int:
    return DOUBLE_LANES * max(1, min(size // DOUBLE_LANES + 1, _FACTOR_ENTRIES // (DOUBLE_LANES * size), 12))


class Relaxation:
    """Row i of `z` is a unit vector that stands for u_i; its last column is a convex variable's slack."""

    def __init__(
        self,
        graph: Graph,
        cuts: Cuts,
        z: np.ndarray,
        bound: float,
        rng: np.random.Generator,
        bands: Bands = NO_BANDS,
    ) -> None:
        self.graph, self.cuts, self.z, self.bound = graph, cuts, z, bound
        self.bands, self._tuning = bands, _UNDER_ROWS if len(bands.row) else _ON_A_BOX
        self._is_small = graph.size <= DENSE_SIZE or len(bands.row) > 0  # bands make the matrix dense
        self.estimates: list[float] = []  # of the relaxation's value, after each round
        self.bounds: list[float] = []  # after each certificate
        self.certificate: Certificate | None = None  # the best
        self._rng = rng
        self._adjacency = adjacency_of(graph.first, graph.second, graph.size)
        self._face = Face(graph, bands) if bands.equality.any() else None
        self._strength = (self._face.projected() if self._face else graph).strength()
        self._penalty = (
            (self._tuning.penalty if graph.is_complete else 1)
            * float(self._strength.sum())
            / max(len(graph.weight), 1)
        )
        self._certificate_seconds = self._seconds_since = 0.0

    def tighten(self, target: float, clock: WorkClock) -> None:
        """One round: minimise, move the multipliers, perhaps prove a bound, and add violated cuts."""
        graph, began = self.graph, clock.counted
        load = np.bincount(self.cuts.edge.ravel(), np.abs(self.cuts.sign).ravel(), len(graph.weight))
        stiffness = self._strength + 0.3 * self._penalty * graph.at_vertices(load)
        if len(self.bands.row):
            stiffness += self.bands.load(self.bands.multiplier + self._penalty, graph.size)
        if self._face:
            graph, left_out, holding = self._face.tilted(self.cuts, self.bands, self.z)
            stiffness += holding
            clock.spend(self._face.seconds)
        self.z, at, value = self._minimise(
            graph, self.cuts, self._resized(), stiffness, self._tuning.evaluations, clock
        )
        self.bands = self.bands._replace(multiplier=at.band_multiplier)
        if self._face:
            at = at._replace(diagonal=at.diagonal - left_out)
        self.estimates.append(graph.constant + value)
        if len(self.bands.row) and self.estimates[-1] > target:
            # Only the multipliers' accuracy is wanting now, and a stiff penalty magnifies their noise.
            self._penalty *= _SOFTENING
        self._solved = self.cuts._replace(multiplier=at.multiplier).take(at.multiplier > 0), at
        new, seconds = violated(
            graph,
            self._adjacency,
            at.product,
            self.cuts.edge.shape[1],
            len(self.estimates),
            self._tuning.new_cuts,
        )
        self.cuts = merged(self._solved[0], new)
        clock.spend(seconds + 2e-8 * self.cuts.edge.size + 3e-4)
        self._seconds_since += clock.counted - began
        spacing = 3 if self._is_small and self.estimates[-1] < target else 1.3
        if self._seconds_since >= spacing * self._certificate_seconds:
            self.certify(target, clock)
        elif not self._is_small:
            self.bound = max(self.bound, Certificate(graph, self._solved[0], at.diagonal).linear_bound())

    def certify(self, target: float, clock: WorkClock) -> None:
        """Prove a bound from the latest multipliers of the cuts, unless that has been done."""
        if self._seconds_since == 0:
            return
        (cuts, at), size, began = self._solved, self.graph.size, clock.counted
        if not self._is_small:
            # With those multipliers held, what is left is a plain relaxation, and much easier to solve well.
            plain, none = self.graph._replace(weight=at.weight), cuts.take(np.arange(0))
            z = np.hstack((0.03 * self._rng.standard_normal((size, DOUBLE_LANES)), self.z))
            _, at, _ = self._minimise(plain, none, z, self._strength, 3 * self._tuning.evaluations, clock)
        certificate = Certificate(self.graph, cuts, at.diagonal, self.bands)
        if (bound := certificate.bound(self.bound, target, clock)) > self.bound:
            self.bound, self.certificate = bound, certificate
        self.bounds.append(self.bound)
        clock.spend(3e-4)
        self._certificate_seconds, self._seconds_since = clock.counted - began, 0.0

    def _minimise(
        self, graph: Graph, cuts: Cuts, z: np.ndarray, stiffness: np.ndarray, count: int, clock: WorkClock
    ) -> tuple[np.ndarray, Evaluation, float]:
        # Only the rows' directions matter, so their lengths serve as a diagonal preconditioner.
        z = np.multiply(z, np.sqrt(stiffness / (z * z).sum(axis=1))[:, None], out=aligned_zeros(z.shape))
        seconds = evaluation_seconds(graph, cuts, self.bands, z.shape[1])
        chunk = min(count, max(8, int(_CALL_SECONDS / seconds)))
        for _ in range(count // chunk):
            at, value, done = minimise(graph, self._adjacency, cuts, self.bands, self._penalty, z, chunk)
            clock.spend(done * seconds)
            if clock.stop():
                break
        return z * at.shrink[:, None], at, value

    def _resized(self) -> np.ndarray:
        """z with a few columns more than its rank, and a little noise to leave saddle points by."""
        vectors, size = self.z[:, :-1], self.graph.size
        energy, axes = np.linalg.eigh(vectors.T @ vectors)
        rank = int(np.sum(energy > 1e-3)) + 4
        width = min(DOUBLE_LANES * math.ceil(rank / DOUBLE_LANES), widest_factor(size))
        kept = min(width - 1, len(energy))
        z = np.zeros((size, width))
        z[:, :kept], z[:, -1] = vectors @ axes[:, -kept:], self.z[:, -1]
        doubt = abs(self.estimates[-1] - self.bound) / self._strength.sum() if self.estimates else 0.01
        noise = self._rng.standard_normal(z.shape) * 0.03 * math.sqrt(min(doubt, 0.05))
        z += noise
        z[self.graph.square == 0, -1] = 0.0
        return z

    def is_short_of(self, target: float) -> bool:
        """Whether splitting is likely to reach the target sooner than further rounds."""
        estimates, patience = self.estimates, self._tuning.patience if self._is_small else 60
        if len(estimates) >= 4 and estimates[-1] + patience * abs(estimates[-1] - estimates[-3]) < target:
            return True
        return self.has_stalled(target, 0.4 / patience)

    def has_stalled(self, target: float, share: float = 1e-3) -> bool:
        """Whether the last five certificates together closed less than this share of the gap."""
        return len(self.bounds) > 6 and self.bounds[-1] - self.bounds[-6] <= share * (target - self.bound)

    def point(self) -> np.ndarray:
        """The relaxation's value for each variable."""
        return self.z[1:, :-1] @ self.z[0, :-1]
