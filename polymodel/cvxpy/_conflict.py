"""Why a CVXPY problem is infeasible, in its own constraints and variables."""

import math
import re
from typing import Any

import cvxpy as cp
import numpy as np

from polymodel import Conflict
from polymodel._conflict.source import Condition, Side, Source, row_text, shortened, subscript
from polymodel._frontends.points import Point
from polymodel._graph.graph import reachable
from polymodel._model.model import Bound
from polymodel._numerics.ragged import Ints
from polymodel._plugins import conflict_of
from polymodel.cvxpy._builder import Builder, Value
from polymodel.cvxpy._comparisons import Duals
from polymodel.cvxpy._translate import COMPARISONS, Translation


def conflict(problem: cp.Problem, backend: str = "auto", **options: Any) -> Conflict:
    """As `polymodel.Problem.conflict`, with CVXPY's own constraints and variables. It changes nothing."""
    return conflict_of(lambda: _Source(problem), backend, options)


class _Builder(Builder):
    """All that a constraint asks for is in its rows, so that it means the same when others are dropped."""

    def __init__(self) -> None:
        super().__init__()
        self.guards: dict[int, int] = {}  # by row, the node that must have a value

    def bounds(self, node: int) -> tuple[Bound, Bound]:
        return -math.inf, math.inf

    def guard(self, nodes: Ints) -> None:
        for node in np.unique(nodes[self.partial(nodes)]).tolist():
            self.guards[self.n_rows] = node
            self.constrain(self.sum([node], [0]), upper=1)

    def without_idle_guards(self, helpers: set[int], rows: list[int], nodes: list[int]) -> set[int]:
        """A guard is idle if these rows or nodes hold its own."""
        if helpers.isdisjoint(self.guards):
            return helpers
        roots = [*nodes, *(self._rows[row][0] for row in (*rows, *(helpers - self.guards.keys())))]
        start, child = np.array(self._start), np.array(self._child)
        used = set(reachable(start, child, np.array(roots, dtype=np.int64)).tolist())
        return {row for row in helpers if self.guards.get(row) not in used}

    def is_false(self, row: int) -> bool:
        """As with an infinite side, which no change can move."""
        return self._rows[row][0] == self.one


class _Translation(Translation):
    """Notes the helper rows of each expression, such as its domain's, which other constraints may share."""

    builder: _Builder

    def __init__(self, source: cp.Problem) -> None:
        self._helpers: dict[int, set[int]] = {}  # by the expression's id
        self._latest: set[int] = set()  # those of the expression or the constraint at hand
        self.conditions: list[Condition] = []
        super().__init__(source, _Builder())
        self.conditions += [Condition(v, None, tuple(rows)) for v, rows in self.semidefinite_rows.items()]
        if helpers := self._helpers[id(source.objective.expr)]:
            nodes = np.ravel(self._real(source.objective.expr)).tolist()
            helpers = self.builder.without_idle_guards(helpers, [], nodes)
            self.conditions += [Condition(source.objective, None, tuple(helpers))] * bool(helpers)

    def _value(self, expression: Any) -> Value:
        outer, self._latest, first = self._latest, set(), self.builder.n_rows
        value = super()._value(expression)
        if isinstance(expression, cp.Expression):
            self._latest.update(range(first, self.builder.n_rows))
            outer |= self._helpers.setdefault(id(expression), self._latest)
        self._latest = outer
        return value

    def _constrain(self, constraint: Any, name: str) -> Duals:
        """A comparison's elements count apart, unless they have helper rows between them."""
        builder, self._latest, first = self.builder, set(), self.builder.n_rows
        duals = super()._constrain(constraint, name)
        own = [row for row in range(first, builder.n_rows) if row not in self._latest]
        helpers = builder.without_idle_guards(self._latest, own, [])
        compares = isinstance(constraint, COMPARISONS)
        sides = [Side(row, _element(builder._rows[row][2], name)) for row in own if compares]
        groups = [(side.element, [side.row], [side]) for side in sides]
        if helpers or not compares:
            groups = [(None, [*sorted(helpers), *own], sides)]
        for element, rows, movable in groups:
            kept = tuple(side for side in movable if not builder.is_false(side.row))
            self.conditions += [Condition(constraint, element, tuple(rows), kept)] * bool(rows)
        return duals


def _element(row_name: Any, name: str) -> tuple[int, ...] | None:
    return tuple(map(int, re.findall(r"\d+", row_name.removeprefix(name)))) or None


class _Source(Source):
    def __init__(self, source: cp.Problem) -> None:
        self._translation, self._objective = _Translation(source), source.objective
        super().__init__(self._translation.problem)
        self._names = {id(constraint): f"constraints[{k}]" for k, constraint in enumerate(source.constraints)}
        self._arrays = {variable: self._translation.variables[variable.id] for variable in source.variables()}
        self._entries = {
            symbol: (variable, element or None)
            for variable, array in self._arrays.items()
            for symbol, element in array.entries()
        }

    def conditions(self) -> list[Condition]:
        return self._translation.conditions

    def name(self, constraint: Any, element: Any) -> str:
        other = "objective" if constraint is self._objective else "attribute"
        return self._names.get(id(constraint), other) + subscript(element)

    def text(self, constraint: Any, element: Any, row: int) -> str:
        if constraint is self._objective:
            return f"{shortened(str(constraint.expr))} must have a value"
        if isinstance(constraint, cp.Variable):
            return f"{constraint.name()} is {'PSD' if constraint.attributes['PSD'] else 'NSD'}"
        return shortened(str(constraint)) if element is None else row_text(self.model, row)

    def variable(self, j: int) -> tuple[Any, Any] | None:
        return self._entries.get(self.model.symbols[j])

    def point(self, point: Point) -> dict[Any, Any]:
        return {variable: array.value_at(point) for variable, array in self._arrays.items()}
