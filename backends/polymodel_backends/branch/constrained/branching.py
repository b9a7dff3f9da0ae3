"""Where to split a box."""

from dataclasses import replace

import numpy as np

from polymodel_backends.branch.constrained.model import LiftedModel
from polymodel_backends.branch.constrained.node import Node, Split
from polymodel_backends.branch.constrained.relaxation import Outcome

_FRACTIONAL = 1e-6


class Experience:
    """Sums of what earlier splits gained, by kind (spatial, fractional), side and variable."""

    def __init__(self, n_variables: int) -> None:
        self.gain, self.count = np.zeros((2, 2, 2, n_variables))

    def record(self, split: Split, gain: float) -> None:
        if np.isfinite(gain) and split.distance > 0:
            rate = gain / split.distance
            self.gain[int(split.fractional), split.side, split.variable] += (
                rate if split.fractional else min(rate, 2.0)
            )
            self.count[int(split.fractional), split.side, split.variable] += 1

    def merge(self, copies: list["Experience"]) -> None:
        """Take in what copies of this have learned since they were made."""
        self.gain += sum(copy.gain - self.gain for copy in copies)
        self.count += sum(copy.count - self.count for copy in copies)

    def rates(self, fractional: bool) -> np.ndarray:
        """[2, Z]: the expected gain per unit of distance, drawn towards the average where little is known."""
        gain, count = self.gain[int(fractional)], self.count[int(fractional)]
        average = gain.sum() / count.sum() if gain.any() else 1.0
        prior = 0.1 if fractional else 1.0
        return (gain + prior * average) / (count + prior)


class Brancher:
    def __init__(self, model: LiftedModel, experience: Experience) -> None:
        width = model.box[1] - model.box[0]
        self._model, self._experience = model, experience
        self._root_width = np.where(np.isfinite(width) & (width > 0), width, np.inf)
        self._finest = 1e-18 * np.minimum(self._root_width, 1.0)
        self._owner = np.repeat(np.arange(model.n_columns), np.diff(model.columns.start))

    def blame(self, node: Node, outcome: Outcome) -> np.ndarray:
        """Each variable's share of the relaxation's error."""
        return np.bincount(self._model.columns.variable, outcome.blame[self._owner], node.lower.size)

    def split(self, node: Node, outcome: Outcome) -> list[Node]:
        """Two halves of `node`, the more promising first; none if it is too small to split."""
        width = node.upper - node.lower
        floor = np.maximum(4e-15 * np.maximum(-node.lower, node.upper), self._finest)
        splittable = np.isfinite(width) & (width > floor)
        if not splittable.any():
            return []
        point = np.minimum(np.maximum(outcome.point, node.lower), node.upper)
        blame = np.where(splittable, self.blame(node, outcome), 0.0)
        fractional = splittable & self._model.integer & (np.abs(point - np.rint(point)) > _FRACTIONAL)
        if fractional.any():
            return self._split_fractional(node, point, fractional, blame)
        relative = np.where(splittable, width / self._root_width, -1.0)
        score = blame * np.abs(relative) ** 0.25 * np.sqrt(self._experience.rates(False).prod(axis=0))
        j = int(np.argmax(score if score.max() > outcome.noise else relative))
        # Towards the LP's point, which the split should cut off, but never far from the middle.
        middle = 0.5 * node.lower[j] + 0.5 * node.upper[j]
        at = middle + min(max(0.75 * (point[j] - middle), -0.3 * width[j]), 0.3 * width[j])
        return self._halves(node, j, at, (blame[j], blame[j]), False, upper_first=point[j] > at)

    def _split_fractional(
        self, node: Node, point: np.ndarray, fractional: np.ndarray, blame: np.ndarray
    ) -> list[Node]:
        part = point - np.floor(point)
        gains = self._experience.rates(True) * np.array([part, 1 - part])
        score = (gains + 1e-3 * gains[:, fractional].max()).prod(axis=0)
        if blame.max() > 0:
            score *= 0.1 + blame / blame.max()
        j = int(np.argmax(np.where(fractional, score, -1.0)))
        return self._halves(node, j, point[j], (part[j], 1 - part[j]), True, upper_first=part[j] > 0.4)

    def _halves(
        self,
        node: Node,
        j: int,
        at: float,
        distances: tuple[float, float],
        fractional: bool,
        upper_first: bool,
    ) -> list[Node]:
        low, high = (
            replace(
                node,
                lower=node.lower.copy(),
                upper=node.upper.copy(),
                depth=node.depth + 1,
                split=Split(j, side, distances[side], fractional),
            )
            for side in range(2)
        )
        low.upper[j] = high.lower[j] = at
        if self._model.integer[j]:
            low.upper[j] = min(np.floor(at), node.upper[j] - 1)
            high.lower[j] = low.upper[j] + (abs(at) < 2.0**52)
        return [high, low] if upper_first else [low, high]
