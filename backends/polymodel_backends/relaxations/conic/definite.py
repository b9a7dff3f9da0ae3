"""How convex a sparse quadratic form is, by a factorisation that is checked by its residual.

For any G, d'Sd = |G'd|^2 + d'(S - GG')d, and |d_i d_j| <= (d_i^2 + d_j^2) / 2 bounds the last term by the
sums of its rows and columns. Unlike `quadratic.cholesky`, which bounds it on a box, this gives each variable
its own error, which does not grow with their number.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from polymodel._numerics.fill import envelope
from polymodel._numerics.margins import INFLATE, UNDERFLOW
from polymodel._numerics.ragged import Bools, Floats
from polymodel._numerics.rounding import EPS
from polymodel_backends.relaxations.conic.inexact import Inexact, Unsuitable

_DENSE_SHARE = 0.05  # a factor with this share of entries is multiplied as a dense array
_SINGULAR_SHIFTS = (-1e-13, -1e-10)  # what lets a semidefinite matrix with a unit diagonal be factorised
_INVERSE_ITERATIONS = 6
_NEGLIGIBLE = 1e-30  # entries of a factor, which may decay until they underflow
MOST_OPERATIONS = 2e11  # of a factorisation, as `envelope` overstates them
MOST_PRODUCTS = 5e7  # to form a normal matrix


def factorised(matrix: Any, shift: float = 0.0) -> Any:
    """SuperLU's factors of `matrix - shift I` if all pivots are positive and on the diagonal, else None."""
    shifted = sparse.csc_array(matrix - shift * sparse.eye_array(matrix.shape[0]))
    try:
        # Wider panels and relaxed supernodes only slow it down on sparse factors.
        factors = splu(shifted, "MMD_AT_PLUS_A", 0.0, relax=1, panel_size=8, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    return (
        factors if np.array_equal(factors.perm_r, factors.perm_c) and factors.U.diagonal().min() > 0 else None
    )


def curvatures(matrix: Inexact, factors: Any) -> Floats | None:
    """Numbers m with d'Sd >= sum m_j d_j^2 for every d. None if S seems indefinite.

    The diagonal should be near 1. `factors`, from `factorised`, only suggest the least eigenvalue.
    """
    shifts = []
    if factors is not None:
        vector = np.random.default_rng(0).normal(size=matrix.mid.shape[0])
        for _ in range(_INVERSE_ITERATIONS):
            vector = factors.solve(vector / np.linalg.norm(vector))
        shifts = [share / float(np.linalg.norm(vector)) for share in (0.4, 0.02)]
    found = split(matrix, shifts)
    return None if found is None else found[1]


def split(matrix: Inexact, shifts: list[float]) -> tuple[Any, Floats] | None:
    """G and m with d'Sd >= |G'd|^2 + sum m_j d_j^2, where m is near the first shift that S can bear."""
    for shift in (*shifts, *_SINGULAR_SHIFTS):
        if (shifted := factorised(matrix.mid, shift)) is not None:
            root = shifted.L.tocsr()[shifted.perm_r] @ sparse.diags_array(np.sqrt(shifted.U.diagonal()))
            root = sparse.csr_array(root.multiply(abs(root) > _NEGLIGIBLE))
            rest = np.nextafter(shift - _residual(matrix, shift, root), -np.inf)
            return (root, rest) if np.isfinite(rest).all() else None
    return None


def balanced(quadratic: Inexact, columns: Bools) -> tuple[Inexact, Floats]:
    """UQU on these columns, with a diagonal near 1, and U. Raises Unsuitable if it is no use to factorise."""
    diagonal, entries = quadratic.mid.diagonal(), quadratic.mid.tocoo()
    minors = 1.000001 * diagonal[entries.row] * diagonal[entries.col] - entries.data**2
    if diagonal.min() < 0 or np.any(minors < 0):
        raise Unsuitable
    units = powers_of_two(np.sqrt(diagonal[columns]))
    block = quadratic.rows(columns).columns(columns).scaled(units).transposed().scaled(units)
    if envelope(block.size)[1] > MOST_OPERATIONS:
        raise Unsuitable
    return block, units


def _residual(matrix: Inexact, shift: float, root: Any) -> Floats:
    """By index, at least half the sum of the row and the column of |S - shift I - GG'|."""
    n = root.shape[0]
    if root.nnz > _DENSE_SHARE * n * n:
        dense = root.toarray()
        square = sparse.csr_array(dense @ dense.T)
    else:
        square = root @ root.T
    shifted = matrix.mid - shift * sparse.eye_array(n)
    rest = abs(shifted - square) + EPS * abs(shifted) + matrix.radius
    # An entry of GG' has no more terms than either of its two rows of G.
    rounding = (np.diff(root.indptr) + 1) * EPS * (abs(root) @ abs(root).sum(axis=0))
    return INFLATE * ((rest.sum(axis=0) + rest.sum(axis=1)) / 2 + rounding) + UNDERFLOW


def powers_of_two(sizes: Floats) -> Floats:
    """Factors that bring these sizes near 1. They scale exactly."""
    return np.ldexp(1.0, -np.clip(np.frexp(sizes)[1], -100, 100))
