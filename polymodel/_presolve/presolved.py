"""What presolve leaves: the problem that backends solve, and the way back to the user's."""

from copy import copy
from functools import cached_property

import numpy as np

from polymodel._compiler.build import build_problem
from polymodel._compiler.compiled import CompiledProblem
from polymodel._errors import ModelError
from polymodel._graph.graph import Graph
from polymodel._graph.reasons import OBJECTIVE, Reason, Step, ancestors, derive, sources
from polymodel._limits import MAX_INTEGER
from polymodel._numerics.ragged import Floats
from polymodel._presolve.draft import Draft, inward

# A search takes a row for met within this share of its size, and the judge then moves the point onto it.
_SEARCH_TOLERANCE = 1e-6
# A row's size counts as at most so many times its side, lest a tiny side be met by zero.
_SIDES = 1e3


class Presolved:
    """`free` lists the model's variables that remain. `infeasible`, if set, says why there is no point.

    Where the draft records reasons, `reason` is then what that follows from.
    """

    def __init__(
        self, draft: Draft, infeasible: str | None = None, stopped: bool = False, reason: Reason = None
    ) -> None:
        self.draft, self.model, self.infeasible, self.stopped = draft, draft.model, infeasible, stopped
        self.free, self.reason = np.flatnonzero(draft.used), reason
        # Points are rounded into the box; bounds are proven on the box rounded outward.
        self.lower, self.upper = inward(draft.lower, draft.upper)
        # A variable that nothing uses gets the value nearest to zero.
        self._rest = np.where(draft.removed, 0.0, np.clip(0.0, self.lower, self.upper))
        if infeasible is None and not stopped:
            self._check_integers()

    @cached_property
    def graph(self) -> Graph:
        """The objective and the rows that remain, in the variables that remain."""
        if len(self.free) == len(self.model.symbols):
            return self.draft.graph
        builder, variables, roots = self.draft.reopen()
        return builder.graph(variables[self.free], roots)

    @cached_property
    def compiled(self) -> CompiledProblem:
        return self._compile()

    def without_view(self, reason: str) -> "Presolved":
        """A copy for one solve, so that a later one with more time still gets the view."""
        other = copy(self)
        other.compiled = self._compile(reason)
        return other

    def _compile(self, no_view_because: str | None = None) -> CompiledProblem:
        if self.infeasible is not None:
            raise ModelError(f"The problem is infeasible, so there is nothing to compile: {self.infeasible}.")
        draft, model, free = self.draft, self.model, self.free
        symbols, (lower, upper) = tuple(model.symbols[j] for j in free.tolist()), draft.box()
        sides, sizes = np.abs(self.graph.constants[1:]), draft.row_size[draft.origin]
        sizes = np.where(sides > 0, np.minimum(sizes, _SIDES * sides), sizes)
        box, rows = (lower[free], upper[free]), (draft.equality, _SEARCH_TOLERANCE * sizes + draft.slack)
        return build_problem(
            self.graph, symbols, box, model.integer[free], *rows, draft.slack, model.maximize, no_view_because
        )

    @cached_property
    def cheap_bound(self) -> float:
        return self.compiled.cheap_bound()

    def snap(self, x: Floats) -> Floats:
        """The nearest point of the box with whole numbers for the integer variables."""
        free = self.free
        return np.clip(np.where(self.model.integer[free], np.round(x), x), self.lower[free], self.upper[free])

    def extended(self, x: Floats, filler: float = 0.0) -> Floats:
        """A point in the written variables, with this value for those that a closure adds."""
        return np.append(x, np.full(len(self.model.symbols) - len(x), filler))

    def restore(self, x: Floats) -> Floats:
        """The model's point for one of the compiled problem."""
        whole = self._rest.copy()
        whole[self.free] = x
        for inverse in reversed(self.draft.inverses):
            if np.isfinite(whole).all():  # after an overflow there is no point to restore
                inverse.restore(whole, self.lower, self.upper)
        return whole

    def traced(self, step: Step) -> Step:
        """A step about the compiled problem, with the model's own rows and bounds as its sources."""
        reasons, (rows, lower, upper), (low, high) = self.draft.reasons, sources(step), self.draft.box()
        assert reasons is not None
        roots = [1 + row for row in rows] + [0] * any(leaf.rule == OBJECTIVE for leaf in ancestors(step))
        # A variable that is binary only since presolve has that type for a reason.
        model, used = self.model, {j for root in roots for j in reasons.variables(root).tolist()}
        binary = (j for j in used if model.integer[j] and low[j] >= 0 and high[j] <= 1)
        made = [j for j in binary if model.lower[j] < 0 or model.upper[j] > 1]
        ends = [
            *reasons.ends[0, [*self.free[list(lower)], *made]],
            *reasons.ends[1, [*self.free[list(upper)], *made]],
        ]
        return derive("presolve", [*(reasons.roots[root] for root in roots), *ends], value=step.value)

    def _check_integers(self) -> None:
        draft, (low, high) = self.draft, self.draft.box()
        for j in np.flatnonzero(self.model.integer & (np.maximum(low, -high) >= MAX_INTEGER)).tolist():
            if not draft.lower[j] <= float(self._rest[j]) <= draft.upper[j]:
                raise ModelError(
                    f"The integer variable {draft.name(j)} must exceed 2**53 in size, and no double lies "
                    "within its bounds. Shift it, or make it continuous."
                )
