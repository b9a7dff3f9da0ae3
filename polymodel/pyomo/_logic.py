"""Pyomo's comparisons and logical expressions, as conditions."""

import itertools
from collections.abc import Callable
from typing import Any

from pyomo.core.expr import logical_expr as logical
from pyomo.core.expr import native_types, value
from pyomo.core.expr import relational_expr as relational

from polymodel._frontends.walk import Done, Step, each, walk
from polymodel._graph.builder import GraphBuilder
from polymodel._graph.logic import Logic, Truth
from polymodel._plugins import refusal

_CONNECTIVES: dict[type, Callable[[Logic, list[Truth]], Truth]] = {
    logical.AndExpression: Logic.all,
    logical.OrExpression: Logic.any,
    logical.XorExpression: Logic.odd,
    logical.EquivalenceExpression: Logic.alike,
    logical.NotExpression: lambda _, parts: ~parts[0],
    logical.ImplicationExpression: lambda logic, parts: logic.implies(*parts),
}
# By kind: whether it asks for at least its first argument of the others to hold, and for at most so many.
COUNTS = {
    logical.AtLeastExpression: (True, False),
    logical.AtMostExpression: (False, True),
    logical.ExactlyExpression: (True, True),
}


class ConditionTranslator:
    """`node` translates a number, and `binary` gives the node of a BooleanVar that is not fixed."""

    def __init__(
        self, builder: GraphBuilder, node: Callable[[Any], int], binary: Callable[[Any], int]
    ) -> None:
        self._builder, self._node, self._binary = builder, node, binary
        self._done: Done = {}

    def truth(self, expression: Any) -> Truth:
        return walk(expression, self._steps, self._done)

    def _steps(self, expression: Any, _depth: int) -> Step:
        logic, kind = self._builder.logic, type(expression)
        if kind in native_types:
            return logic.constant(bool(expression))
        if isinstance(expression, relational.RelationalExpression):
            return self._comparison(expression)
        if expression.is_named_expression_type():
            return (yield expression.expr)
        if not expression.is_logical_type():  # as in Expr_if(m.n, ...)
            return logic.compare(self._node(expression), "!=")
        if expression.is_variable_type() and not expression.fixed:
            return logic.of_binary(self._binary(expression))
        if not expression.is_expression_type():
            if (holds := value(expression, exception=False)) is None:
                raise refusal(expression, "it has no value")
            return logic.constant(bool(holds))
        if kind in _CONNECTIVES:
            return _CONNECTIVES[kind](logic, (yield from each(expression.args)))
        if kind in COUNTS:
            count, parts = self._node(expression.arg(0)), (yield from each(expression.args[1:]))
            others = self._builder.sum([count], [-1], len(parts))
            ends = zip(COUNTS[kind], ((count, parts), (others, [~part for part in parts])), strict=True)
            return logic.all([logic.at_least(*end) for asked, end in ends if asked])
        if kind is logical.AllDifferentExpression:
            return logic.all(
                [self._compare(*pair, "!=") for pair in itertools.combinations(expression.args, 2)]
            )
        raise refusal(expression, f"{kind.__name__} is not supported. Write it with land, lor and lnot")

    def _comparison(self, expression: Any) -> Truth:
        if isinstance(expression, relational.EqualityExpression | relational.NotEqualExpression):
            is_equal = isinstance(expression, relational.EqualityExpression)
            return self._compare(expression.arg(0), expression.arg(1), "==" if is_equal else "!=")
        strict = expression.strict if expression.nargs() == 3 else [expression.strict]
        pairs = zip(itertools.pairwise(expression.args), strict, strict=True)
        return self._builder.logic.all([self._compare(*pair, "<" if s else "<=") for pair, s in pairs])

    def _compare(self, left: Any, right: Any, relation: str) -> Truth:
        builder, sides = self._builder, (left, right)
        if any(type(side) not in native_types and side.is_logical_type() for side in sides):
            same = builder.logic.alike(list(map(self.truth, sides)))
            if relation in ("==", "!="):
                return same if relation == "==" else ~same
        return builder.logic.compare(builder.sum(list(map(self._node, sides)), [1, -1]), relation)
