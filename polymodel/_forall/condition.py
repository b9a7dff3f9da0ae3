"""One inequality of a for_all, in the forms that the methods need."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from polymodel._errors import ModelError, UnsupportedError
from polymodel._forall.polynomials import structures
from polymodel._frontends.domain import may_be_zero, range_of
from polymodel._frontends.quantifier import ForAll
from polymodel._frontends.sympy_export import substitutable
from polymodel._frontends.translate import Translator
from polymodel._graph.graph import reachable
from polymodel._graph.ranges import node_ranges
from polymodel._graph.tape import INVERSE_POWER, LOG, PARTIAL, REAL_POWER
from polymodel._model.builder import ModelBuilder
from polymodel._model.model import Model
from polymodel._model.text import brief
from polymodel._numerics.exact import round_down, round_up
from polymodel._numerics.ragged import Ints
from polymodel._solve.unbounded.proof import inner_bounds


class Condition:
    """`slack >= 0`, or `> 0` if strict, wherever in the box each of `rows` is at most zero or is zero.

    The graph's inputs are `symbols` and then the model's variables. Its roots are the slack and the rows.
    """

    def __init__(self, model: Model, source: ForAll, inequality: Any, strict: bool = False) -> None:
        self.source, self.inequality, self.strict, self.variables = source, inequality, strict, model.symbols
        self.symbols = tuple(source.over.bounds)
        lower, upper, self.integer = zip(*(range_of(source.over, s) for s in self.symbols), strict=True)
        for symbol, low, high, whole in zip(self.symbols, lower, upper, self.integer, strict=True):
            if whole and low > -math.inf and math.ceil(low) > high:
                raise ModelError(f"The range of {symbol} in for_all holds no integer. Widen it.")
        # An irrational end is known only roughly. Cases keep inside it, and proofs reach beyond it.
        self.inner: tuple[list[Any], list[Any]] = inner_bounds(lower, upper)
        outer: Any = inner_bounds(upper, lower)
        self.upper, self.lower = tuple(outer[0]), tuple(outer[1])
        self._ranges = self.lower + model.lower, self.upper + model.upper, (*self.integer, *model.integer)
        builder, inputs = ModelBuilder(), self.symbols + model.symbols
        translator = Translator(builder)
        nodes = [translator.variable(symbol) for symbol in inputs]
        for declaration in zip(nodes, inputs, *self._ranges, strict=True):
            builder.declare(*declaration)
        where = [row for given in source.where for row in _finite(given)]
        roots = [translator.difference(inequality.gts, inequality.lts)]
        roots += [
            translator.difference(*(row.args if row.is_Equality else (row.lts, row.gts))) for row in where
        ]
        self.graph = builder.graph(nodes, np.array(roots))
        self.equality = np.array([row.is_Equality for row in where], dtype=bool)
        self.slack, *self.rows = (substitutable(self.graph, k, inputs) for k in range(len(roots)))
        self.structure, *self.row_structures = structures(self.graph, len(self.symbols))
        # The rows that hold variables, so that the set moves with the point.
        self.moving = np.array([bool(row.variables) for row in self.row_structures], dtype=bool)
        if (self.moving & self.equality).any() or (self.moving.any() and self.graph.partial):
            raise UnsupportedError(
                f"The `where` of {brief(source)} holds variables of the problem. That is supported only in "
                "inequalities, and without roots, logarithms or division. Move them into the inequality."
            )
        in_rows = frozenset[int]().union(*(row.variables for row in self.row_structures))
        self.is_polynomial = math.isfinite(self.structure.degree) and not strict
        self.nonlinear, self.used = self.structure.nonlinear | in_rows, self.structure.variables | in_rows

    def domain(self) -> Iterator[tuple[Any, bool]]:
        """What must be nonnegative, or positive if flagged, for the slack to have a value."""
        if self.graph.partial:
            yield from self._domain(self.graph.tape.roots[:1])

    @cached_property
    def row_domain(self) -> list[tuple[Any, bool]]:
        """Likewise for the rows, whose SymPy forms may have values where they do not."""
        return list(self._domain(self.graph.tape.roots[1:])) if self.graph.partial and self.rows else []

    def _domain(self, roots: Ints) -> Iterator[tuple[Any, bool]]:
        tape, inputs, (lower, upper, _) = self.graph.tape, self.symbols + self.variables, self._ranges
        low, high = node_ranges(tape, np.array([*map(round_down, lower)]), np.array([*map(round_up, upper)]))
        for node in reachable(tape.start, tape.child, roots).tolist():
            if (op := tape.op[node]) not in PARTIAL:
                continue
            edge = tape.start[node]
            child = tape.child[edge]
            argument = substitutable(
                replace(self.graph, tape=tape._replace(roots=np.array([child]))), 0, inputs
            )
            strict = op in (LOG, INVERSE_POWER) or (op == REAL_POWER and tape.weight[edge] < 0)
            strict = bool(strict) and (not argument.is_Symbol or may_be_zero(argument))
            if op == INVERSE_POWER:
                if strict and not (low[child] > 0 or high[child] < 0):
                    yield argument**2, True
            elif not (low[child] > 0 if strict else low[child] >= 0):
                yield argument, strict


def conditions(model: Model, constraints: tuple[ForAll, ...]) -> list[Condition]:
    """Together they are equivalent to the constraints. Each comes after those that give it a value."""
    found = []
    for source, inequality in inequalities(constraints):
        condition = Condition(model, source, inequality)
        for argument, strict in dict.fromkeys(condition.domain()):
            found.append(Condition(model, source, sympy.Ge(argument, 0, evaluate=False), strict))
        found.append(condition)
    return found


def inequalities(constraints: tuple[ForAll, ...]) -> Iterator[tuple[ForAll, Any]]:
    return ((s, part) for s in constraints for relation in s.inequalities for part in _split(relation))


def exact(value: float | Fraction) -> Any:
    return sympy.Rational(*value.as_integer_ratio())


def _finite(relation: Any) -> list[Any]:
    """Of u <= oo, only that u has a value is left, which atan(u) <= 2 says. Other infinities are refused."""
    if relation.is_Equality or not (relation.lts is -sympy.oo or relation.gts is sympy.oo):
        return [relation]
    translator = Translator(ModelBuilder())
    sides = (side for side in relation.args if not side.is_infinite)
    partial = (side for side in sides if translator.builder.partial(translator.node(side)))
    return [sympy.Le(sympy.atan(side, evaluate=False), 2, evaluate=False) for side in partial]


def _split(relation: Any) -> Iterator[Any]:
    """|u| <= t is u <= t and -u <= t, which may be polynomials. So with Max, Min and Eq."""
    if relation.is_Equality:
        pairs = [relation.args, relation.args[::-1]]
    elif isinstance(relation.lts, sympy.Abs):
        pairs = [(sign * relation.lts.args[0], relation.gts) for sign in (1, -1)]
    elif isinstance(relation.lts, sympy.Max):
        pairs = [(part, relation.gts) for part in relation.lts.args]
    elif isinstance(relation.gts, sympy.Min):
        pairs = [(relation.lts, part) for part in relation.gts.args]
    else:
        yield from _finite(relation)
        return
    for lesser, greater in pairs:
        yield from _split(sympy.Le(lesser, greater, evaluate=False))
