"""From the Chebyshev moments of measures on [-1, 1] to the points that carry them."""

import numpy as np


def atoms(moments: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """Atoms and weights, each [B, n + 1], from moments [2n + 1, B] that may be off by `noise`.

    This is Gauss quadrature: the atoms are the eigenvalues of the Jacobi matrix of the measure's orthogonal
    polynomials. A measure with fewer atoms gets zero weights for the rest.
    """
    diagonal, coupling = _recurrence(moments, noise)
    size = len(diagonal)
    jacobi = np.zeros((moments.shape[1], size, size))
    index = np.arange(size)
    jacobi[:, index, index] = diagonal.T
    jacobi[:, index[1:], index[:-1]] = coupling.T
    points, vectors = np.linalg.eigh(jacobi)
    return np.clip(points, -1.0, 1.0), vectors[:, 0, :] ** 2


def _recurrence(moments: np.ndarray, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """a[n + 1, B] and b[n, B] in u p_j = b_j p_(j+1) + a_j p_j + b_(j-1) p_(j-1), by modified moments."""
    order, blocks = len(moments) // 2, moments.shape[1]
    diagonal, coupling = np.zeros((order + 1, blocks)), np.zeros((order, blocks))
    # mixed[k] = E[P_j T_k], with P_j orthogonal and led by T_j, so that E[P_j^2] = mixed[j].
    previous, mixed = np.zeros_like(moments), moments
    norm_before = np.ones(blocks)
    alive = np.ones(blocks, dtype=bool)
    ratio = np.full(blocks, np.inf)  # p_j(-1) / p_(j-1)(-1), for monic p
    square = np.zeros(blocks)  # b_(j-1)^2
    for j in range(order):
        lead = 1.0 if j == 0 else 0.5  # u T_j = lead * T_(j+1) + lower terms
        shifted = np.zeros_like(mixed)  # E[u P_j T_k]
        shifted[0] = mixed[1]
        shifted[1:-1] = (mixed[2:] + mixed[:-2]) / 2
        norm = np.where(alive, mixed[j], 1.0)
        back = shifted[j - 1] / norm_before if j else np.zeros(blocks)
        diagonal[j] = np.where(alive, (shifted[j] - back * previous[j]) / norm, 0.0)
        previous, mixed = mixed, (shifted - diagonal[j] * mixed - back * previous) / lead
        ratio = -1.0 - diagonal[j] - square / ratio
        alive &= (mixed[j + 1] > noise) & (ratio < 0)
        ratio = np.where(alive, ratio, -1.0)
        square = np.where(alive, lead**2 * mixed[j + 1] / norm, 0.0)
        coupling[j] = np.sqrt(square)
        mixed, norm_before = np.where(alive, mixed, 0.0), norm
    # The last entry would need one more moment. Radau's choice puts an atom at -1 and the rest in range.
    diagonal[order] = -1.0 - square / ratio
    return diagonal, coupling
