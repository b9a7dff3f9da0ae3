"""All that can be part of a conflict, and the problem that any subset makes."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import sympy

from polymodel._conflict.source import Source
from polymodel._frontends.quantifier import ForAll
from polymodel._frontends.translate import Translator
from polymodel._graph.builder import GraphBuilder
from polymodel._graph.graph import reachable
from polymodel._graph.reasons import Step, sources
from polymodel._graph.tape import SUM
from polymodel._model.builder import ModelBuilder
from polymodel._model.model import Model
from polymodel._model.text import name_of
from polymodel._numerics.ragged import Ints

if TYPE_CHECKING:
    from polymodel._problem import Problem

Subset = frozenset[int]

# On fewer rows, a solve of the whole model is quick.
_MANY_ROWS = 200


class Part(NamedTuple):
    """The problem of a subset. It begins with these of the model's `variables`, and slacks follow."""

    problem: "Problem"
    rows: list[int]
    variables: Ints
    slacks: dict[int, list[Any]]  # by movable row, the symbols that loosen it and that tighten it


class Members:
    """Numbered in order: conditions, the objective's terms that have a domain, two bounds a variable.

    Rows are numbered likewise: the model's, the relations of for_all, and one for each such term.
    """

    def __init__(self, source: Source, movable: Any = None) -> None:
        self.source, self.conditions = source, source.conditions()
        if movable is not None:
            self.conditions = source.limited(self.conditions, movable)
        model = self.model = source.model
        self._n_rows, tape = len(model.equality), model.graph.tape
        self._builder = GraphBuilder()
        self._inputs = self._builder.inputs(tape.n_variables)
        self._nodes = self._builder.insert(model.graph, self._inputs)
        self.terms = self._partial_terms()
        # By row, its node in the model. A for_all has the constant.
        self._roots = np.array([*tape.roots[1:], *[tape.n_variables] * len(source.quantified), *self.terms])
        self._first_term = self._n_rows + len(source.quantified)
        self._rows = [c.rows for c in self.conditions] + [
            (self._first_term + k,) for k in range(len(self.terms))
        ]
        self.first_bound = len(self._rows)
        self._quantified_variables = [self._variables_in(each) for each in source.quantified]
        self._own = [source.variable(j) is not None for j in range(tape.n_variables)]
        ends = (
            self.bound(j, end)
            for j in np.flatnonzero(self._own).tolist()
            for end, missing in enumerate((model.lower[j] == -math.inf, model.upper[j] == math.inf))
            if not missing
        )
        self.everything = frozenset((*range(self.first_bound), *ends))
        self._empty = {j for j in range(tape.n_variables) if _is_empty(*model.exported_bounds(j))}

    def bound(self, variable: int, end: int) -> int:
        return self.first_bound + 2 * variable + end

    def place(self, bound: int) -> tuple[int, int]:
        """Its variable, and its end: 0 or 1."""
        return divmod(bound - self.first_bound, 2)

    def bounds_an_integer(self, member: int) -> bool:
        return member >= self.first_bound and bool(self.model.integer[self.place(member)[0]])

    def bounds(self, subset: Subset) -> Subset:
        return frozenset(member for member in subset if member >= self.first_bound)

    def rows(self, subset: Iterable[int]) -> list[int]:
        return sorted({row for member in subset if member < self.first_bound for row in self._rows[member]})

    def roots(self, rows: Sequence[int]) -> Ints:
        return self._roots[list(rows)].astype(np.int64)

    def variables(self, subset: Subset) -> Ints:
        """Those in its rows, and those that its bounds leave no value."""
        tape, rows = self.model.graph.tape, self.rows(subset)
        nodes = reachable(tape.start, tape.child, self.roots(rows))
        others = [j for j in self._empty if self.bound(j, 0) in subset or self.bound(j, 1) in subset]
        for row in (row for row in rows if self._n_rows <= row < self._first_term):
            others += self._quantified_variables[row - self._n_rows]
        return np.union1d(nodes[nodes < tape.n_variables], np.array(others, dtype=np.int64))

    def tidied(self, subset: Subset) -> Subset:
        """Without the bounds of variables that play no part in it."""
        used = set(self.variables(subset).tolist())
        return frozenset(m for m in subset if m < self.first_bound or self.place(m)[0] in used)

    def around(self, rows: Iterable[int]) -> Subset:
        """The conditions that have any of these rows, with all the bounds of their variables."""
        wanted = set(rows)
        conditions = frozenset(m for m, own in enumerate(self._rows) if not wanted.isdisjoint(own))
        return self.tidied(conditions | self.bounds(self.everything))

    @property
    def is_large(self) -> bool:
        """Whether a descent is worth trying before a solve of the whole. It needs a box, and plain rows."""
        return self._n_rows > _MANY_ROWS and not (self._empty or self.source.quantified)

    def ends(self, subset: Subset, variables: Iterable[int]) -> list[tuple[Any, ...]]:
        """The lower bounds and the upper ones that a subset gives these."""
        sides, variables = ((self.model.lower, -math.inf), (self.model.upper, math.inf)), list(variables)
        return [
            tuple(own[j] if self.bound(j, end) in subset or not self._own[j] else none for j in variables)
            for end, (own, none) in enumerate(sides)
        ]

    def _stated(
        self, variables: list[int], lower: tuple[Any, ...], upper: tuple[Any, ...]
    ) -> Iterator[tuple[int, tuple[float, float]]]:
        """As `Model.stated`, for those of the variables' ends that are kept."""
        stated = dict(self.model.stated)
        for k, j in enumerate(variables):
            if j in stated:
                low, high = stated[j]
                yield (
                    k,
                    (low if lower[k] > -math.inf else -math.inf, high if upper[k] < math.inf else math.inf),
                )

    def blamed(self, subset: Subset, part: Part, step: Step) -> Subset:
        """The members on which a step about the subset's problem rests. A binary's bounds need no step."""
        model, (rows, *ends) = self.model, sources(step)
        used = {part.rows[row] for row in rows}
        found = {m for m in subset if m < self.first_bound and not used.isdisjoint(self._rows[m])}
        variables = part.variables.tolist()
        binary = [j for j in variables if model.integer[j] and model.lower[j] > -1 and model.upper[j] < 2]
        for end in 0, 1:
            found.update(self.bound(j, end) for j in (*binary, *(variables[k] for k in ends[end])))
        return subset & found

    def part(
        self,
        subset: Subset,
        movable: Iterable[int] = (),
        moved: Mapping[int, float] | None = None,
        integers: bool = True,
    ) -> Part:
        """It minimises the sum of the changes of the `movable` rows' sides. Others are `moved` already."""
        model, builder, rows = self.model, self._builder, self.rows(subset)
        variables = np.arange(len(model.symbols)) if subset == self.everything else self.variables(subset)
        symbols = [model.symbols[j] for j in variables.tolist()]
        slacks = self._slacks(movable)
        added = [symbol for pair in slacks.values() for symbol in pair]
        nodes = dict(zip(added, builder.inputs(len(added)).tolist(), strict=True))
        plain = [row for row in rows if not self._n_rows <= row < self._first_term]
        bodies = self._nodes[self.roots(plain)].tolist()
        for k, row in enumerate(plain):
            if row >= self._first_term:  # it holds wherever the term has a value
                bodies[k] = builder.sum([bodies[k]], [0], -1)
            elif own := [nodes[symbol] for symbol in slacks.get(row, ())]:
                bodies[k] = builder.sum([bodies[k], *own], [1, -1, 1][: 1 + len(own)])
            elif moved and row in moved:
                bodies[k] = builder.sum([bodies[k]], [1], -moved[row])
        whole = model.integer[variables]
        if not integers:  # a reformulation's switches stay whole
            whole = whole & ~np.array(self._own, dtype=bool)[variables]
        total = builder.sum(list(nodes.values())) if nodes else builder.constant(0)
        lower, upper = self.ends(subset, variables.tolist())
        reduced = Model(
            symbols=(*symbols, *added),
            graph=builder.graph([*self._inputs[variables], *nodes.values()], [total, *bodies]),
            maximize=False,
            lower=lower + (Fraction(0),) * len(added),
            upper=upper + (math.inf,) * len(added),
            integer=np.append(whole, np.zeros(len(added), dtype=bool)),
            equality=np.array([row < self._n_rows and model.equality[row] for row in plain], dtype=bool),
            row_names=(None,) * len(plain),
            stated=tuple(self._stated(variables.tolist(), lower, upper)),
        )
        problem = self.source.problem._from_model(reduced)
        vars(problem)["_for_all"] = tuple(
            _loosened(self.source.quantified[row - self._n_rows], slacks.get(row, []))
            for row in rows
            if self._n_rows <= row < self._first_term
        )
        return Part(problem, plain, variables, slacks)

    def is_equality(self, row: int) -> bool:
        if row < self._n_rows:
            return bool(self.model.equality[row])
        return isinstance(self.source.quantified[row - self._n_rows].inequalities[0], sympy.Eq)

    def own_integers(self, subset: Subset) -> list[int]:
        return [j for j in self.variables(subset).tolist() if self.model.integer[j] and self._own[j]]

    def _slacks(self, rows: Iterable[int]) -> dict[int, list[Any]]:
        rows, prefix = list(rows), "_change"
        while rows and any(name_of(symbol).startswith(prefix) for symbol in self.model.symbols):
            prefix = "_" + prefix
        return {
            row: [sympy.Symbol(f"{prefix}{row}{way}") for way in "+-"[: 1 + self.is_equality(row)]]
            for row in rows
        }

    def _partial_terms(self) -> list[int]:
        """Of the objective: the terms that lack a value somewhere, which rules those points out."""
        tape, found = self.model.graph.tape, []
        waiting, seen = [int(tape.roots[0])], set()
        while waiting and self.model.graph.partial:
            if (node := waiting.pop()) not in seen and self._builder.partial(self._nodes[node]):
                seen.add(node)
                if tape.op[node] == SUM:
                    waiting += tape.child[tape.start[node] : tape.start[node + 1]].tolist()
                else:
                    found.append(node)
        return sorted(found)

    def _variables_in(self, constraint: ForAll) -> list[int]:
        translator, index = Translator(ModelBuilder()), self.model.index
        for relation in (*constraint.inequalities, *constraint.where):
            for side in (side for side in relation.args if not side.is_infinite):
                translator.node(side)
        return [index[symbol] for symbol in translator.variables if symbol in index]


def _is_empty(lower: Any, upper: Any) -> bool:
    return lower > upper or lower == math.inf or upper == -math.inf


def _loosened(constraint: ForAll, slacks: list[Any]) -> ForAll:
    (relation,) = constraint.inequalities
    if len(slacks) == 2:
        relation = sympy.Eq(relation.lhs, relation.rhs + slacks[0] - slacks[1], evaluate=False)
    elif slacks:
        relation = sympy.Le(relation.lts, relation.gts + slacks[0], evaluate=False)
    return ForAll(constraint.over, (relation,), constraint.where)
