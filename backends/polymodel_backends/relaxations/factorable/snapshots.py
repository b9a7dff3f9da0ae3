"""A node's basis, with the cuts and estimators that it rests on.

By the time a node is resumed, the LP has served other parts of the tree and deleted those rows. Without them,
the node would start far below its parent's bound, and have to find them again.
"""

import math
from typing import NamedTuple

import numpy as np

from polymodel._numerics.ragged import Floats, Ints, take_rows
from polymodel_backends import simplex
from polymodel_backends.relaxations.factorable.origins import RowOrigins


class Snapshot(NamedTuple):
    status: np.ndarray  # of the columns and then of all rows
    order: object  # stands for the places of the rows in the LP that it was taken of
    first: int  # the rows before this one stay for good
    kept: Ints  # the binding ones among the others. The remaining fields are theirs.
    start: Ints
    column: Ints
    value: Floats
    lower: Floats
    origins: RowOrigins

    @property
    def nbytes(self) -> int:
        return 1500 + len(self.status) + 64 * len(self.kept) + 16 * len(self.value)


def take_snapshot(lp: simplex.LP, origins: RowOrigins, order: object) -> Snapshot:
    rows, n, m = lp.rows, len(lp.cost), int(lp.rows.count[0])
    status, first = lp.status[: n + m].copy(), int((origins.age[:m] >= 0).argmax()) or m
    kept = first + (status[n + first :] != simplex.BASIC).nonzero()[0]
    start, entries = take_rows(rows.start, kept)
    own = start, rows.column[entries], rows.value[entries], rows.lower[kept]
    return Snapshot(status, order, first, kept, *own, RowOrigins(*(field[kept] for field in origins)))


def put_back(snapshot: Snapshot, lp: simplex.LP, origins: RowOrigins) -> None:
    """Its rows replace all that do not stay for good. The estimators among them must then be rewritten."""
    rows, first, n = lp.rows, snapshot.first, len(lp.cost)
    last, start = first + len(snapshot.kept), rows.start[first] + snapshot.start
    rows.start[first : last + 1], rows.count[0] = start, last
    rows.column[start[0] : start[-1]], rows.value[start[0] : start[-1]] = snapshot.column, snapshot.value
    rows.lower[first:last], rows.upper[first:last] = snapshot.lower, math.inf
    for field, own in zip(origins, snapshot.origins, strict=True):
        field[first:last] = own
    lp.status[: n + first] = snapshot.status[: n + first]
    lp.status[n + first : n + last] = snapshot.status[n + snapshot.kept]
