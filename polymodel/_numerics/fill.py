"""How large a sparse factorisation would be, since none can be interrupted."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

_ELIMINATIONS, _LEAST_ELIMINATED = 30, 0.01  # rounds, and the share of what is left that each must take
_MOST_WORK = 5e6  # products, of all rounds together


def envelope(pattern: Any) -> tuple[float, float]:
    """Estimates, on the high side, of the entries and the operations of a symmetric matrix's factor."""
    pattern = sparse.csr_array(pattern + sparse.eye_array(n := pattern.shape[0]))
    thin = np.diff(pattern.indptr) <= 3 * np.sqrt(n) + 10
    heights = np.arange(n - thin.sum(), dtype=float)
    if thin.any():
        pattern = pattern[thin][:, thin]
        order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
        first = np.minimum.reduceat(np.argsort(order)[pattern.indices], pattern.indptr[:-1])
        below = np.cumsum(np.bincount(first, minlength=len(order)) - 1)
        heights = np.append(heights, below + len(heights))
    return float(heights.sum()), float(heights @ heights)


def by_least_degree(pattern: Any) -> tuple[float, float]:
    """As `envelope`, but closer: it first eliminates thin nodes."""
    pattern = sparse.csr_array(pattern + sparse.eye_array(pattern.shape[0]), dtype=bool)
    entries, operations, random = 0.0, 0.0, np.random.default_rng(0)
    for _ in range(_ELIMINATIONS):
        degrees = np.diff(pattern.indptr).astype(float)
        rank = degrees + random.random(len(degrees))
        taken = rank == np.minimum.reduceat(rank[pattern.indices], pattern.indptr[:-1])
        taken &= degrees <= np.median(degrees)
        work = float(degrees[taken] @ degrees[taken])
        if taken.all() or taken.mean() < _LEAST_ELIMINATED or operations + work > _MOST_WORK:
            break
        rest = pattern[~taken]
        pattern = rest[:, ~taken] + rest[:, taken] @ rest[:, taken].T
        entries, operations = entries + degrees[taken].sum(), operations + work
    more = envelope(1.0 * pattern)
    return entries + more[0], operations + more[1]
