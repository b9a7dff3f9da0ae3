"""Triangle inequalities: 1 + a b + a c + b c >= 0, where a, b and c are entries of v with any signs.

At a corner of the box two of the three are equal, so the sum is 0 or 4. It is linear in each, so the
inequality holds on all of [-1, 1]^3, and so on every node in that node's own coordinates.
"""

from typing import NamedTuple

import numpy as np

from polymodel._numerics.ragged import Bools, Floats, Ints

_LEAST_VIOLATION = 0.02
_FIRST, _SECOND = [0, 1, 1, 2], [0, 2, 3, 3]  # the four terms, as products of two of (1, a, b, c)


class Triangles(NamedTuple):
    places: Ints  # (t, 3), in v
    negated: Bools  # (t, 3)
    multipliers: Floats

    def take(self, chosen: np.ndarray) -> "Triangles":
        return Triangles(self.places[chosen], self.negated[chosen], self.multipliers[chosen])

    def terms(self) -> tuple[Ints, Ints, Floats]:
        """Each of shape (t, 4): a term is its sign times v[first] v[second]."""
        places, negated = np.pad(self.places, ((0, 0), (1, 0))), np.pad(self.negated, ((0, 0), (1, 0)))
        signs = np.where(negated[:, _FIRST] == negated[:, _SECOND], 1.0, -1.0)
        return places[:, _FIRST], places[:, _SECOND], signs

    def matrix(self, size: int) -> Floats:
        """Of their sum, each times its multiplier. It is not symmetric."""
        first, second, signs = self.terms()
        weights = (signs * self.multipliers[:, None]).ravel()
        return (
            np.bincount((first * size + second).ravel(), weights, size * size)
            .reshape(size, size)
            .astype(float)
        )

    def renumbered(self, new_place: Ints) -> "Triangles":
        """Without those that have a place whose new one is negative."""
        places = new_place[self.places]
        return self._replace(places=places).take(places.min(axis=1) >= 0)


NO_TRIANGLES = Triangles(np.zeros((0, 3), np.int64), np.zeros((0, 3), bool), np.zeros(0))


def with_violated(old: Triangles, moments: Floats, count: int, most: int) -> Triangles:
    """Up to `count` that the moments of v violate, and the old ones that bind, within `most` in all."""
    found = [NO_TRIANGLES]
    for i in range(1, len(moments) - 2):
        # For each j > i, the best k > j.
        row, block = moments[i, i + 1 :], moments[i + 1 :, i + 1 :]
        alike, opposed = block - np.abs(row + row[:, None]), -block - np.abs(row - row[:, None])
        violation = np.triu(-1 - np.minimum(alike, opposed), 1)
        j = np.flatnonzero(violation.max(axis=1) > _LEAST_VIOLATION)
        k = violation[j].argmax(axis=1)
        flipped = opposed[j, k] < alike[j, k]
        negated = np.column_stack((row[j] + np.where(flipped, -row[k], row[k]) > 0, 0 * j > 0, flipped))
        places = np.column_stack((0 * j + i, i + 1 + j, i + 1 + k))
        found.append(Triangles(places, negated, violation[j, k]))
    new = _largest(_joined(*found), count)
    kept = _largest(old.take(old.multipliers > 0), most - len(new.places))
    both = _joined(kept, new._replace(multipliers=np.zeros(len(new.places))))
    return both.take(np.unique(2 * both.places + both.negated, axis=0, return_index=True)[1])


def _joined(*parts: Triangles) -> Triangles:
    return Triangles(*map(np.concatenate, zip(*parts, strict=True)))


def _largest(triangles: Triangles, count: int) -> Triangles:
    return triangles.take(np.argsort(-triangles.multipliers, kind="stable")[:count])
