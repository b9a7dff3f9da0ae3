"""Sparse matrices that are known to within a radius, and products that pay for their rounding."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from polymodel._numerics.margins import INFLATE, UNDERFLOW
from polymodel._numerics.ragged import Floats
from polymodel._numerics.rounding import EPS

# Products of two numbers between this and its inverse neither underflow nor overflow.
LARGEST = 1e120
# A product of two short numbers has 40 bits, so this many add up exactly.
_MOST_SHORT = 2**13


class Unsuitable(Exception):
    """The model is not one for this engine."""


class Inexact(NamedTuple):
    """The true matrix differs from `mid` by at most `radius`, entry by entry. Both are CSR arrays."""

    mid: Any
    radius: Any

    @classmethod
    def exact(cls, matrix: Any) -> "Inexact":
        return cls(sparse.csr_array(matrix), sparse.csr_array(matrix.shape))

    @classmethod
    def stacked(cls, parts: Sequence["Inexact"]) -> "Inexact":
        return cls(*(sparse.vstack(each, format="csr") for each in zip(*parts, strict=True)))

    @property
    def size(self) -> Any:
        """Has an entry wherever the true matrix may."""
        return abs(self.mid) + self.radius

    def rows(self, which: Any) -> "Inexact":
        return Inexact(self.mid[which], self.radius[which])

    def columns(self, which: Any) -> "Inexact":
        return Inexact(self.mid[:, which], self.radius[:, which])

    def transposed(self) -> "Inexact":
        return Inexact(self.mid.T.tocsr(), self.radius.T.tocsr())

    def negated(self) -> "Inexact":
        return Inexact(-self.mid, self.radius)

    def plus(self, other: "Inexact") -> "Inexact":
        mid = self.mid + other.mid
        rounding = EPS * abs(mid.multiply(self.mid.sign()).multiply(other.mid.sign()))
        return Inexact(mid, INFLATE * (self.radius + other.radius + rounding))

    def times(self, other: "Inexact") -> "Inexact":
        for part in (*self, *other):
            sizes = np.abs(part.data[part.data != 0])
            if not np.all((sizes < LARGEST) & (sizes > 1 / LARGEST)):
                raise Unsuitable
        left, right = abs(self.mid), abs(other.mid)
        # Each addition rounds, and each product in which neither factor is a power of two.
        terms = left.sign() @ right.sign()
        adds, inexact = terms.data.max(initial=0) > 1, (_rounds(left), _rounds(right))
        radius = sparse.csr_array(terms.shape)
        if adds or all(part.data.any() for part in inexact):
            radius = EPS * (left @ right).multiply(terms - terms.sign() + inexact[0] @ inexact[1])
        if adds:
            others = terms - _short(left) @ _short(right) + (terms > _MOST_SHORT)
            radius = radius.multiply(others.sign())
        if other.radius.nnz or self.radius.nnz:
            radius = radius + left @ other.radius + self.radius @ (right + other.radius)
        return Inexact(self.mid @ other.mid, INFLATE * radius)

    def scaled(self, factors: Floats) -> "Inexact":
        """Each row times its factor."""
        factors = np.where(np.diff(self.mid.indptr) + np.diff(self.radius.indptr) > 0, factors, 0.0)
        return Inexact.exact(sparse.diags_array(factors)).times(self)

    def dot(self, vector: Floats, radius: Floats | None = None) -> tuple[Floats, Floats]:
        """The product with any vector within `radius` of this one, and a bound on its error."""
        size, terms = np.abs(vector), np.diff(self.mid.indptr) + 1
        error = terms * EPS * (abs(self.mid) @ size) + self.radius @ size
        if radius is not None:
            error += self.size @ radius
        return self.mid @ vector, INFLATE * error + UNDERFLOW


def _rounds(sizes: Any) -> Any:
    """1 for each entry that is no power of two."""
    return sparse.csr_array((1.0 * (np.frexp(sizes.data)[0] > 0.5), sizes.indices, sizes.indptr), sizes.shape)


def _short(sizes: Any) -> Any:
    """1 for each entry that is a multiple of 2**-10 up to 2**10."""
    short = (sizes.data <= 1024) & (sizes.data * 1024 % 1 == 0) & (sizes.data > 0)
    return sparse.csr_array((1.0 * short, sizes.indices, sizes.indptr), sizes.shape)


def selection(columns: Any, width: int) -> Inexact:
    """Row i is 1 in `columns[i]`."""
    count = len(columns)
    return Inexact.exact(sparse.csr_array((np.ones(count), columns, np.arange(count + 1)), (count, width)))
