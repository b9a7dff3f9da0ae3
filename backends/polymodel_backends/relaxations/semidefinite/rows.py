"""The quadrics and the triangles as one linear map of W, where v v' = T W T'. Each row has length 1."""

import numpy as np

from polymodel._numerics.ragged import Floats
from polymodel_backends.relaxations.semidefinite.triangles import Triangles


class Rows:
    """The quadrics come first, and are dense. A triangle is four entries of T W T'."""

    def __init__(self, quadrics: Floats, triangles: Triangles, change: Floats) -> None:
        (size, side), self._change = change.shape, change
        first, second, self._signs = triangles.terms()
        self._entries, metric = first * size + second, change @ change.T
        self._dense = (change.T @ quadrics @ change).reshape(-1, side * side)
        # Two rows' product is one of them at the moments metric * (the other) * metric.
        halves = (metric[first] * self._signs[:, :, None] / 2).transpose(0, 2, 1) @ metric[second]
        among = self._at(halves) + self._at(halves, second * size + first)
        across = self._at(metric @ quadrics @ metric) if len(first) else np.zeros((len(quadrics), 0))
        gram = np.block([[self._dense @ self._dense.T, across], [across.T, among]])
        # A row that the equations make vanish is not magnified.
        lengths = np.append((quadrics**2).sum(axis=(1, 2)), np.ones(len(first))) * metric.max() ** 2
        self.scale = np.maximum(gram.diagonal(), 1e-12 * lengths + 1e-200) ** -0.5
        self.gram = gram * self.scale * self.scale[:, None]
        self.seconds = 3e-10 * (self._dense.size + gram.size) + 2e-10 * size**3 * bool(len(first))

    def __len__(self) -> int:
        return len(self.scale)

    def _at(self, moments: Floats, entries: np.ndarray | None = None) -> Floats:
        """The triangles' values at each of these matrices of v v'."""
        flat = moments.reshape(len(moments), len(self._change) ** 2)
        return np.einsum("mtk,tk->mt", flat[:, self._entries if entries is None else entries], self._signs)

    def times(self, matrix: Floats) -> Floats:
        values = self._dense @ matrix.ravel()
        if len(self._signs):
            values = np.append(values, self._at((self._change @ matrix @ self._change.T)[None]))
        return self.scale * values

    def combined(self, weights: Floats) -> Floats:
        """A matrix whose symmetric part is the sum of the rows with these weights."""
        (size, side), weights, count = self._change.shape, self.scale * weights, len(self._dense)
        matrix = (weights[:count] @ self._dense).reshape(side, side)
        if len(self._signs):
            entries = np.bincount(
                self._entries.ravel(), (self._signs * weights[count:, None]).ravel(), size**2
            )
            matrix += self._change.T @ entries.reshape(size, size) @ self._change
        return matrix
