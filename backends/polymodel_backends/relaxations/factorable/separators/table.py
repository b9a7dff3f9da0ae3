"""The separators. To add one, write its file and give it a row."""

from collections.abc import Callable
from typing import NamedTuple

from polymodel_backends.relaxations.factorable.model import Model
from polymodel_backends.relaxations.factorable.separators import gomory, mir, rlt, zero_half
from polymodel_backends.simplex import LP, Rows


class SeparatorRow(NamedTuple):
    """`separate(model, lp, out)` is called at the root after an optimal solve, and returns its work units.

    It appends to `out` cuts that hold, in spite of rounding, wherever the LP's rows and bounds do, the
    integer columns are whole, and the terms are exact.
    """

    name: str
    accepts: Callable[[Model], bool]
    separate: Callable[[Model, LP, Rows], float]


SEPARATORS = [
    SeparatorRow("mixed-integer rounding", mir.accepts, mir.separate),
    SeparatorRow("Gomory", gomory.accepts, gomory.separate),
    SeparatorRow("zero-half", zero_half.accepts, zero_half.separate),
    SeparatorRow("RLT", rlt.accepts, rlt.separate),
]
