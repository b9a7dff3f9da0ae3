"""Finds the cuts that an LP solution violates."""

import numpy as np

from polymodel_backends.branch.constrained import cuts
from polymodel_backends.branch.constrained.convexity import square_cuts
from polymodel_backends.branch.constrained.expansion import LinearRows
from polymodel_backends.branch.constrained.lifting import WIDEST
from polymodel_backends.branch.constrained.model import LiftedModel

# Well above the LP solver's tolerance, or the same cut would be found for ever.
_LEAST_VIOLATION = 2e-8


class Separator:
    def __init__(self, model: LiftedModel) -> None:
        self._model = model
        columns, n_columns = model.columns, model.n_columns
        alone = np.diff(columns.start) == 1
        sizes = np.where(
            alone, 2 * (columns.degree[np.minimum(columns.start[:-1], columns.degree.size - 1)] + 1), 0
        )
        self._candidates = cuts.Candidates(
            np.cumsum(sizes) - sizes,
            np.zeros(sizes.sum()),
            np.zeros(n_columns, dtype=np.int64),
            np.zeros(n_columns),
            np.zeros(8, dtype=np.int64),
            np.zeros(WIDEST, dtype=np.int64),
            np.zeros(WIDEST),
            np.zeros((WIDEST + 3, WIDEST)),
        )
        # Dense models have far more columns than matter at once; sparse ones need a cut for each.
        self._most = 60 + 2 * model.nodes.size + model.terms.equality.size
        n_rows = self._most + 2 * (model.squares.start.size - 1)
        n_entries = 16 * self._most + WIDEST + 4 * model.squares.value.size
        rows = LinearRows(
            np.zeros(n_rows + 1, dtype=np.int64),
            np.zeros(n_entries, dtype=np.int64),
            np.zeros(n_entries),
            *np.zeros((2, n_rows)),
        )
        self._buffer = cuts.CutBuffer(rows, np.zeros(1, dtype=np.int64), np.zeros(model.nodes.size))

    def errors(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each column's true value at y's own point, and how far `y` is from it."""
        exact, error = np.zeros((2, y.size))
        cuts.column_errors(self._model.columns, y, exact, error)
        return exact, error

    def separate(
        self,
        y: np.ndarray,
        weight: np.ndarray,
        error: np.ndarray,
        radius: np.ndarray,
        best: np.ndarray | None,
    ) -> LinearRows:
        """Violated cuts, for the columns of most `weight` first. `best` is the best point in local coordinates."""
        model, buffer, candidates = self._model, self._buffer, self._candidates
        buffer.count[0] = 0
        if model.squares.value.size:
            if best is not None:
                square_cuts(model.squares, 1, radius, best, y, _LEAST_VIOLATION, buffer)
            # At y's own point a lone square's cut is among the products below.
            square_cuts(model.squares, 2, radius, y[1 : 1 + radius.size], y, _LEAST_VIOLATION, buffer)
        chosen = _largest(weight * error, 4 * self._most)
        cuts.choose_polynomials(model.columns, y, candidates)
        cuts.rate_columns(model.columns, chosen, y, candidates)
        chosen = chosen[_largest(weight[chosen] * candidates.violation[chosen], self._most)]
        cuts.product_cuts(model.columns, chosen, y, _LEAST_VIOLATION, candidates, buffer)
        count = buffer.count[0]
        start, column, value, lower, upper = buffer.rows
        return LinearRows(
            start[: count + 1], column[: start[count]], value[: start[count]], lower[:count], upper[:count]
        )


def _largest(score: np.ndarray, count: int) -> np.ndarray:
    """The positions of up to `count` positive scores, largest first."""
    order = np.argsort(-score, kind="stable")[:count]
    return order[score[order] > 0]
