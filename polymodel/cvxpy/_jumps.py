"""The rules for atoms that jump, with exact values: CVXPY's own `.value` first rounds to four places."""

from typing import Any

import cvxpy as cp

from polymodel._graph.tape import STEP
from polymodel.cvxpy._builder import Builder, Rule, Value, each


def _sign(builder: Builder, _atom: Any, args: list[Value]) -> Any:
    """CVXPY's is -1 at zero."""
    return each(lambda x: builder.sum([builder.function(STEP, x)], [2], -1), args[0])


def _length(builder: Builder, _atom: Any, args: list[Value]) -> Any:
    """The place of the last entry that is not zero, counted from 1."""
    logic, entries = builder.logic, args[0].ravel().tolist()
    builder.guard(args[0])
    tails, zero = [], logic.constant(True)
    for entry in reversed(entries):
        zero = logic.all([zero, logic.compare(entry, "==")])
        tails.append(logic.indicator(zero))
    return each(int, builder.sum(tails, [-1] * len(tails), len(tails)))


RULES: dict[type, Rule] = {
    cp.floor: lambda builder, _, args: each(lambda x: builder.apply("floor", x), args[0]),
    cp.ceil: lambda builder, _, args: each(lambda x: builder.apply("ceil", x), args[0]),
    cp.sign: _sign,
    cp.length: _length,
}
