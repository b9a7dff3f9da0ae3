"""The graph with its sums multiplied out: linear forms in the nodes that are not sums."""

import numpy as np
from scipy import sparse

from polymodel._graph.tape import SUM, Tape
from polymodel._numerics.ragged import Ints
from polymodel._numerics.rounding import EPS
from polymodel_backends.relaxations.conic.inexact import LARGEST, Inexact, Unsuitable, selection

_MOST_DEPTH = 60
_MOST_GROWTH = 10  # entries for each edge of the graph, beyond a first million


class Forms:
    """Columns are numbered as the nodes are, with `width` leaving room for more. `kept` sums stay whole."""

    def __init__(self, tape: Tape, width: int, kept: Ints | None = None) -> None:
        self.width, self._most = width, _MOST_GROWTH * len(tape.child) + 1e6
        self._is_sum = np.zeros(width, dtype=bool)
        self._is_sum[: len(tape.op)] = tape.op == SUM
        self._is_sum[[] if kept is None else kept] = False
        parent = np.arange(len(tape.op)).repeat(np.diff(tape.start))
        edges = np.flatnonzero(self._is_sum[parent] & ((tape.weight != 0) | (tape.weight_low != 0)))
        weights = tape.weight[edges]
        if not np.all((np.abs(weights) >= 1e-100) & (np.abs(weights) < LARGEST)):
            raise Unsuitable
        radius = EPS * np.abs(weights) * (tape.weight_low[edges] != 0)

        def placed(columns: Ints, count: int) -> Inexact:
            where = parent[edges], columns
            return Inexact(*(sparse.csr_array((v, where), (width, count)) for v in (weights, radius)))

        sums = placed(tape.child[edges], width)
        if sums.mid.nnz < len(edges):  # a child occurs twice in a sum, and adding its weights may round
            sums = placed(np.arange(len(edges)), len(edges)).times(selection(tape.child[edges], width))
        sums.radius.eliminate_zeros()
        leaves = sparse.diags_array(1.0 * ~self._is_sum)
        self._step = Inexact(sparse.csr_array(sums.mid + leaves), sums.radius)
        self._lengths = np.diff(self._step.size.indptr)

    def __call__(self, nodes: Ints) -> Inexact:
        forms = self._step.rows(nodes)
        for _ in range(_MOST_DEPTH):
            if not self._is_sum[present := forms.size.indices].any():
                return forms
            if self._lengths[present].sum() > self._most:
                break
            forms = forms.times(self._step)
        raise Unsuitable
