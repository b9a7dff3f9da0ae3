"""A model as its author wrote it, in the one form that every front end produces."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from polymodel._graph.graph import Graph, depending
from polymodel._graph.tape import FLOOR, STEP
from polymodel._numerics.margins import IRRATIONAL_ERROR
from polymodel._numerics.ragged import Bools

# A fraction, or an infinite float.
Bound = Fraction | float
# A bound with a longer numerator may stand for an irrational number, on either side of it.
_MOST_EXACT_BITS = 300


def bound_error(end: Bound) -> Fraction | int:
    """How far it may be from the bound that was written."""
    rough = not isinstance(end, float) and end.numerator.bit_length() > _MOST_EXACT_BITS
    return abs(Fraction(end)) * Fraction(IRRATIONAL_ERROR) if rough else 0


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Root 0 of the graph is the objective. Root 1 + i is at most zero, or zero where `equality[i]`."""

    symbols: tuple[Any, ...]
    graph: Graph
    maximize: bool
    lower: tuple[Bound, ...]
    upper: tuple[Bound, ...]
    integer: Bools
    equality: Bools
    row_names: tuple[str | None, ...]
    # The positions of the variables that a reformulation has added, which tell no two solutions apart.
    auxiliary: tuple[int, ...] = ()
    # A position and its range as written, where reading 3 * 0.7 as 2.1 has moved an end. Points keep to it.
    stated: tuple[tuple[int, tuple[float, float]], ...] = ()

    @cached_property
    def index(self) -> dict[Any, int]:
        """Each symbol's position."""
        return {symbol: position for position, symbol in enumerate(self.symbols)}

    @property
    def n_written(self) -> int:
        """So many of the variables, the first, are shown to the user. A closure has more."""
        return len(self.symbols)

    @cached_property
    def logical_rows(self) -> Bools:
        """By row, whether it only combines conditions and binaries, as an `Or` of constraints does."""
        tape = self.graph.tape
        if not len(steps := np.flatnonzero(tape.op == STEP)):
            return np.zeros(len(self.equality), dtype=bool)
        ends = enumerate(zip(self.lower, self.upper, self.integer, strict=True))
        numeric = [j for j, (lower, upper, whole) in ends if not (whole and lower >= 0 and upper <= 1)]
        sources = np.array([*numeric, *np.flatnonzero(tape.op == FLOOR)], dtype=np.int64)
        return (depending(tape, steps) & ~depending(tape, sources, steps))[tape.roots[1:]]

    def exported_bounds(self, index: int) -> tuple[Bound, Bound]:
        """An integer's are made whole, so that rounding them to doubles gains no point."""
        low, high = self.lower[index], self.upper[index]
        if self.integer[index]:
            low = Fraction(math.ceil(low)) if low > -math.inf else low
            high = Fraction(math.floor(high)) if high < math.inf else high
        return low, high

    def stated_bounds(self) -> list[tuple[Bound, Bound]]:
        """The `exported_bounds` of a copy, whose points must keep to the box as written too."""
        bounds = list(map(self.exported_bounds, range(len(self.symbols))))
        for j, (low, high) in self.stated:
            bounds[j] = low, high
        return bounds

    def signed(self, value: float) -> float:
        """Between the user's sign and a minimisation's. Zero stays positive."""
        return 0.0 - value if self.maximize else value + 0.0
