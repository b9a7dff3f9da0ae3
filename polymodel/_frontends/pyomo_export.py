"""A model as a Pyomo ConcreteModel, in the form in which it was written."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import pyomo.core as pyo  # pyomo.environ would load every plugin

from polymodel._frontends.names import UniqueNames
from polymodel._graph.algebra import Algebra
from polymodel._graph.operators import operator
from polymodel._graph.operators.base import Node
from polymodel._graph.powers import with_variable_powers
from polymodel._graph.tape import ZERO_POWER, Tape
from polymodel._model.model import Model
from polymodel._model.text import name_of

_ARRAY_ENTRY = re.compile(r"(.+)\[(\d+(?:, ?\d+)*)\]")
_LARGEST_REPEATED = 12  # a larger subexpression that is used twice becomes a named Expression

Column = tuple[str, float, float, bool]  # name, lower, upper, integer
Row = tuple[str, bool]  # name, equality


def to_pyomo(model: Model) -> pyo.ConcreteModel:
    """The user's model: a Var for each symbol or array, `objective`, and a Constraint for each row."""
    parts = zip(model.symbols, model.stated_bounds(), model.integer.tolist(), strict=True)
    columns = [(name_of(symbol), float(low), float(high), whole) for symbol, (low, high), whole in parts]
    rows = [(name or f"constraint_{i}", bool(model.equality[i])) for i, name in enumerate(model.row_names)]
    return build(model.graph.tape, columns, rows, model.maximize)[0]


def build(
    tape: Tape, columns: Sequence[Column], rows: Sequence[Row], maximize: bool, local: bool = False
) -> tuple[pyo.ConcreteModel, list[Any]]:
    """The Pyomo model of a tape, and its variables in the tape's order."""
    builder = _Builder()
    variables = builder.variables(columns)
    objective, *bodies = builder.roots(with_variable_powers(tape), variables, local)
    builder.add("objective", pyo.Objective(expr=objective, sense=pyo.maximize if maximize else pyo.minimize))
    for (name, equality), body in zip(rows, bodies, strict=True):
        if isinstance(body, int | float):  # Pyomo refuses a comparison of two plain numbers
            body = builder.named(body)
        builder.add(name, pyo.Constraint(expr=body == 0 if equality else body <= 0))
    return builder.model, variables


def _number(value: float) -> float:
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def _split(name: str) -> tuple[str, tuple[int, ...]]:
    entry = _ARRAY_ENTRY.fullmatch(name)
    return (entry[1], tuple(map(int, entry[2].split(",")))) if entry else (name, ())


class _Builder(Algebra[Any]):
    def __init__(self) -> None:
        self.model = pyo.ConcreteModel(name="polymodel")
        self._names = UniqueNames(dir(self.model))
        self._shared: Any = None

    def add(self, name: str, component: Any) -> Any:
        self.model.add_component(self._names.claim(name), component)
        return component

    def named(self, expression: Any) -> Any:
        if self._shared is None:
            self._shared = self.add("shared", pyo.Expression(pyo.NonNegativeIntegers))
        return self._shared.add(len(self._shared), expression)

    def variables(self, columns: Sequence[Column]) -> list[Any]:
        """Names like x[0] and x[1] become the entries of one indexed Var."""
        entries = [_split(name) for name, *_ in columns]
        if len(set(entries)) < len(entries):
            entries = [(name, ()) for name, *_ in columns]
        indices = defaultdict(list)
        for name, index in entries:
            indices[name, len(index)].append(index)
        components = {
            (name, rank): self.add(name, pyo.Var(members) if rank else pyo.Var())
            for (name, rank), members in indices.items()
        }
        variables = [components[name, len(index)][index or None] for name, index in entries]
        for variable, (_, lower, upper, integer) in zip(variables, columns, strict=True):
            variable.bounds = tuple(_number(end) if math.isfinite(end) else None for end in (lower, upper))
            if integer:
                variable.domain = pyo.Binary if (lower, upper) == (0, 1) else pyo.Integers
        return variables

    def roots(self, tape: Tape, variables: list[Any], local: bool) -> list[Any]:
        start, child, weight = tape.start.tolist(), tape.child.tolist(), tape.weight.tolist()
        uses = Counter(child + tape.roots.tolist())
        nodes, sizes = list(variables), [1] * len(variables)
        for k in range(len(variables), len(tape.op)):
            children = child[start[k] : start[k + 1]]
            operands = [nodes[c] for c in children]
            weights = map(_number, weight[start[k] : start[k + 1]])
            if local and tape.op[k] == ZERO_POWER:
                node = next(weights) * (1 - pyo.ceil(pyo.tanh(operands[0])))
            else:
                node = operator(tape.op[k]).to_pyomo(self, Node(operands, weights, int(tape.degree[k])))
            size = 1 + sum(sizes[c] for c in children)
            if uses[k] > 1 and size > _LARGEST_REPEATED:
                node, size = self.named(node), 1
            nodes.append(node)
            sizes.append(size)
        return [nodes[root] for root in tape.roots]

    def sum(self, parts: Iterable[tuple[float, Any]]) -> Any:
        return pyo.quicksum(weight * term for weight, term in parts)

    def product(self, factors: Sequence[Any]) -> Any:
        return pyo.prod(factors)

    def power(self, x: Any, degree: int) -> Any:
        return x**degree

    def reused(self, x: Any) -> Any:
        return x if isinstance(x, int | float) or x.is_variable_type() else self.named(x)
