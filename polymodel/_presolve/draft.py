"""A model between two reductions. Variables keep their numbers until the end."""

import math
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import compress
from typing import NamedTuple, Protocol

import numpy as np

from polymodel._compiler.evaluator import Evaluator
from polymodel._graph.builder import GraphBuilder, Irrational
from polymodel._graph.graph import Graph
from polymodel._graph.ranges import term_sizes
from polymodel._graph.reasons import Reason
from polymodel._graph.window import open_variables, window
from polymodel._model.model import Bound, Model
from polymodel._model.text import name_of
from polymodel._numerics.exact import nearest, round_down, round_up
from polymodel._numerics.ragged import Bools, Floats, Ints
from polymodel._presolve.reasons import Reasons, Why
from polymodel._presolve.slack import RoundedData, rounded_data

# A bound with a longer denominator approximates an irrational number, so its error must be carried.
_MOST_EXACT_BITS = 300
LARGEST = int(sys.float_info.max)


class Infeasible(Exception):
    """Presolve has proven that no point exists. The message says why, and so do recorded `premises`."""

    def __init__(self, message: str, premises: Iterable[Reason] = ()) -> None:
        super().__init__(message)
        self.premises = premises


class Inverse(Protocol):
    """The way back from a reduction that removed `variables`, which the model's `rows` defined."""

    @property
    def variables(self) -> Ints: ...

    @property
    def rows(self) -> Ints: ...

    def restore(self, x: Floats, lower: Floats, upper: Floats) -> None:
        """Fill in the variables' values, within these bounds."""

    def enclose(self, lower: Floats, upper: Floats) -> None:
        """Narrow the variables' ranges to what the others' allow."""


class _Rounded(NamedTuple):
    """These very tuples of bounds, and the box of doubles around them, which is slow to find afresh."""

    lower: tuple[Bound, ...]
    upper: tuple[Bound, ...]
    box: tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class Draft:
    """Root 0 of the graph is the objective, to be minimised. Root 1 + i stands for the model's row origin[i].

    For each feasible point, every reduction keeps one that is no worse. A draft never changes, so what is
    derived from it, such as the rows' sizes, always matches its box.
    """

    model: Model
    graph: Graph
    lower: tuple[Bound, ...]
    upper: tuple[Bound, ...]
    origin: Ints
    equality: Bools
    # The share of itself by which a rounded number of the model may be off, as in 0.1 + 0.2 <= 0.3.
    tolerance: float
    # Whether rows get their slack. They are first taken exactly, which gives cleaner bounds.
    loose: bool = False
    inverses: tuple[Inverse, ...] = ()
    steps: tuple[str, ...] = ()  # the reductions that have succeeded, for the log
    reasons: Reasons | None = None
    rounded: _Rounded | None = None  # handed from draft to draft, and ignored once the bounds are others

    @classmethod
    def of(cls, model: Model, tolerance: float, record: bool = False) -> "Draft":
        rows = np.arange(len(model.equality))
        draft = cls(model, model.graph, model.lower, model.upper, rows, model.equality, tolerance)
        draft = replace(draft, rounded=_Rounded(draft.lower, draft.upper, draft._box))
        if model.maximize:
            builder, variables, (objective, *bodies) = draft.reopen()
            draft = replace(draft, graph=builder.graph(variables, [builder.sum([objective], [-1]), *bodies]))
        return replace(draft, reasons=Reasons.of(model, draft.graph.tape)) if record else draft

    def box(self) -> tuple[Floats, Floats]:
        """The bounds, rounded outward, in arrays of the caller's own."""
        return self._box[0].copy(), self._box[1].copy()

    def window(self) -> tuple[Floats, Floats]:
        """The box, with each open range cut to its part near zero. Removed variables keep theirs."""
        return window(*self._box, open_variables(*self._box, self.model.integer) & ~self.removed)

    @cached_property
    def used(self) -> Bools:
        tape = self.graph.tape
        used = np.zeros(len(tape.op), dtype=bool)
        used[tape.child] = used[tape.roots] = True
        return used[: tape.n_variables]

    @cached_property
    def removed(self) -> Bools:
        removed = np.zeros(len(self.lower), dtype=bool)
        for inverse in self.inverses:
            removed[inverse.variables] = True
        return removed

    @cached_property
    def open_ends(self) -> int:
        """How many bounds of the variables in use are infinite."""
        return int(np.isinf(self._box)[:, self.used].sum())

    @cached_property
    def row_size(self) -> Floats:
        """By the model's row, the summed sizes of its terms on the window if they are below 1, and else 1."""
        if not len(self.model.equality):
            return np.zeros(0)
        lower, upper = self.window()
        for inverse in reversed(self.inverses):
            inverse.enclose(lower, upper)
        sizes = term_sizes(self.model.graph.tape, lower, upper)
        return np.where((sizes > 0) & (sizes < 1), sizes, 1.0)

    @cached_property
    def rounded_data(self) -> RoundedData:
        return rounded_data(self.model, *self._box)

    @cached_property
    def slack(self) -> Floats:
        """By row, the violation that rounded data may cause anywhere in the box."""
        return self.tolerance * self.rounded_data.size[self.origin] if len(self.origin) else np.zeros(0)

    def evaluator(self) -> Evaluator:
        """On [-1, 1], where a node's Chebyshev form is in the variables themselves."""
        n = len(self.lower)
        return Evaluator(self.graph, -np.ones(n), np.ones(n), np.zeros(n, dtype=bool))

    def name(self, variable: int) -> str:
        return name_of(self.model.symbols[variable])

    def reopen(self, constants: Mapping[int, Bound] | None = None) -> tuple[GraphBuilder, Ints, list[int]]:
        """A builder holding the graph, with these variables replaced; its variables; and its roots."""
        builder = GraphBuilder()
        variables = builder.inputs(len(self.lower))
        stand_ins = variables.copy()
        for variable, bound in (constants or {}).items():
            value = Fraction(bound)
            rough = value.denominator.bit_length() > _MOST_EXACT_BITS
            stand_ins[variable] = builder.constant(Irrational(value, value) if rough else value)
        return builder, variables, builder.insert(self.graph, stand_ins)[self.graph.tape.roots].tolist()

    def narrowed(
        self, ranges: Mapping[int, tuple[Bound, Bound]], rule: str = "bounding", why: Why | None = None
    ) -> "Draft":
        """With each variable's bounds moved into the range given, or else to its nearest end.

        Without `why`, each new bound is taken to follow from the whole model.
        """
        lower, upper = list(self.lower), list(self.upper)
        for j, (low, high) in ranges.items():
            # An end that every double meets would be dropped again, so it is no progress.
            if low >= -LARGEST:
                lower[j] = min(max(lower[j], low), upper[j])
            if high <= LARGEST:
                upper[j] = max(min(upper[j], high), lower[j])
        sides = enumerate(((self.lower, lower), (self.upper, upper)))
        if not (changes := [(end, j) for end, (old, new) in sides for j in ranges if old[j] != new[j]]):
            return self
        reasons = self.reasons and self.reasons.narrowed(rule, changes, why)
        box = self.box()
        for end, j in changes:
            box[end][j] = round_up(upper[j]) if end else round_down(lower[j])
        return replace(self._with_bounds(lower, upper, box), reasons=reasons)

    def narrowed_to(self, low: Floats, high: Floats) -> "Draft":
        """As `narrowed`, to a box of doubles within `box()`, and far quicker."""
        box = self.box()
        moved = low > box[0], high < box[1]
        # No double lies between a bound and its rounding, so a range that keeps some width needs no clipping.
        plain = (low < high) & (self.reasons is None)
        bounds = list(self.lower), list(self.upper)
        for ends, doubles, new, changed in zip(bounds, box, (low, high), moved, strict=True):
            chosen = np.flatnonzero(changed & plain)
            values, which = np.unique(new[chosen], return_inverse=True)
            exact = list(map(Fraction, values.tolist()))
            for j, k in zip(chosen.tolist(), which.tolist(), strict=True):
                ends[j] = exact[k]
            doubles[chosen] = new[chosen] + 0.0
        either = moved[0] | moved[1]
        draft = self._with_bounds(*bounds, box) if (either & plain).any() else self
        rest = np.flatnonzero(either & ~plain).tolist()
        return draft.narrowed({j: (as_bound(low[j]), as_bound(high[j])) for j in rest}) if rest else draft

    def _with_bounds(self, lower: list[Bound], upper: list[Bound], box: tuple[Floats, Floats]) -> "Draft":
        rounded = _Rounded(tuple(lower), tuple(upper), box)
        return replace(self, lower=rounded.lower, upper=rounded.upper, rounded=rounded)

    def with_rows(self, keep: Bools) -> "Draft":
        if keep.all():
            return self
        builder, variables, roots = self.reopen()
        graph = builder.graph(variables, np.array(roots)[np.append(True, keep)])
        old = self.reasons
        reasons = old and Reasons(graph.tape, list(compress(old.roots, (True, *keep))), old.ends)
        return replace(
            self, graph=graph, origin=self.origin[keep], equality=self.equality[keep], reasons=reasons
        )

    @cached_property
    def _box(self) -> tuple[Floats, Floats]:
        if (known := self.rounded) and known.lower is self.lower and known.upper is self.upper:
            return known.box
        return as_doubles(self.lower, round_down), as_doubles(self.upper, round_up)


def as_doubles(bounds: Sequence[Bound], rounding: Callable[[Bound], float] = nearest) -> Floats:
    # Most bounds are infinite or the very same object, and fractions are slow.
    keys = [bound if type(bound) is float else id(bound) for bound in bounds]
    rounded = {key: rounding(bound) for key, bound in dict(zip(keys, bounds, strict=True)).items()}
    return np.array([rounded[key] for key in keys], dtype=np.float64)


def as_bound(end: float) -> Bound:
    return Fraction(end) if math.isfinite(end) else float(end)


def is_open(bound: Bound) -> bool:
    """Whether it is infinite. `math.isinf` would fail on a fraction beyond the range of doubles."""
    return isinstance(bound, float)


def inward(lower: Sequence[Bound], upper: Sequence[Bound]) -> tuple[Floats, Floats]:
    """The least and greatest double within the bounds or, where there is none, the nearest."""
    least, most = as_doubles(lower, round_up), as_doubles(upper, round_down)
    for j in np.flatnonzero(least > most).tolist():
        least[j] = most[j] = nearest(lower[j])
    return least, most
