"""A model in the certificate format."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import sympy

from polymodel._deadline import checkpoint
from polymodel._errors import UnsupportedError
from polymodel._graph import tape as ops
from polymodel._graph.constants import approximation, exact_number
from polymodel._graph.graph import Graph
from polymodel._model.model import Bound, Model, bound_error
from polymodel._model.text import name_of
from polymodel._numerics.exact import Number
from polymodel._numerics.margins import IRRATIONAL_ERROR
from polymodel.checker import MAX_DEGREE, Checker, Invalid, require

FUNCTIONS = {
    ops.ABS: "abs",
    ops.POSITIVE_PART: "positive_part",
    ops.EXP: "exp",
    ops.LOG: "log",
    ops.XLOGX: "xlogx",
    ops.SIN: "sin",
    ops.COS: "cos",
    ops.TANH: "tanh",
    ops.ATAN: "atan",
    ops.ERF: "erf",
    ops.ERFC: "erfc",
}
_OF_CONSTANTS = sympy.exp, sympy.log, sympy.sin, sympy.cos, sympy.tanh, sympy.atan, sympy.erf, sympy.erfc
# The format takes 4,000 digits, and Python writes few more.
_MOST_BITS = 13_000


@dataclass(frozen=True, eq=False)
class Statement:
    """What a certificate is about."""

    model: dict[str, Any]  # in the format
    node: list[int]  # by node of the model's tape, its number there. Only irrational constants shift these.

    @cached_property
    def entered(self) -> Checker:
        """A checker that has taken in the model. Each proof of a bound starts from a copy."""
        live = Checker(checkpoint)
        live.enter(self.model)
        return live


@contextmanager
def within_format() -> Iterator[None]:
    """For what states the user's own model."""
    try:
        yield
    except Invalid as error:
        raise UnsupportedError(f"A certificate cannot state this model: {error}. Shorten it.") from None


def statement(model: Model) -> Statement:
    nodes = Nodes(len(model.symbols))
    node = nodes.add_graph(model.graph, list(range(len(model.symbols))))
    objective, *rows = (node[root] for root in model.graph.tape.roots.tolist())
    relations = ["==" if equality else "<=" for equality in model.equality]
    written = {
        "sense": "maximize" if model.maximize else "minimize",
        "objective": objective,
        "variables": variables(model.symbols, model.lower, model.upper, model.integer),
        "nodes": nodes.written,
        "constraints": [list(row) for row in zip(model.row_names, rows, relations, strict=True)],
        "for_all": [],
    }
    return Statement(written, node)


def encoded(value: Number | str) -> int | str:
    """A number in the format, exactly."""
    if isinstance(value, str):
        return value
    top, bottom = (value if isinstance(value, float | Fraction) else int(value)).as_integer_ratio()
    require(max(top.bit_length(), bottom.bit_length()) <= _MOST_BITS, "a number has over 3,900 digits")
    if bottom == 1:
        return top
    return f"{top}/{bottom}" if bottom & bottom - 1 or bottom < 100 else f"{top}p-{bottom.bit_length() - 1}"


def variables(symbols: Any, lower: Any, upper: Any, integer: Any) -> list[list[Any]]:
    def end(bound: Bound) -> Any:
        return None if abs(bound) == float("inf") else _around(Fraction(bound), bound_error(bound))

    # Two symbols may differ only in their assumptions.
    names: dict[str, None] = {}
    for name in map(name_of, symbols):
        while name in names:
            name += "_"
        names[name] = None
    rows = zip(names, lower, upper, integer, strict=True)
    return [[name, end(low), end(high), bool(whole)] for name, low, high, whole in rows]


def _around(value: Fraction, error: Fraction | int) -> Any:
    return [encoded(value - error), encoded(value + error)] if error else encoded(value)


def _roughly(value: Fraction) -> Any:
    return _around(value, abs(value) * Fraction(IRRATIONAL_ERROR))


class Nodes:
    """Nodes in the format, numbered from `first`."""

    def __init__(self, first: int) -> None:
        self.written: list[list[Any]] = []
        self._first = first
        self._constants: dict[Any, int] = {}

    def add(self, *node: Any) -> int:
        self.written.append(list(node))
        return self._first + len(self.written) - 1

    def add_graph(self, graph: Graph, inputs: list[int]) -> list[int]:
        """Returns the number of each node of its tape, given those of its variables."""
        tape, node = graph.tape, list(inputs)
        start, child, degree = tape.start.tolist(), tape.child.tolist(), tape.degree.tolist()
        for k, op in enumerate(tape.op.tolist()[len(inputs) :], len(inputs)):
            checkpoint()
            edges = range(start[k], start[k + 1])
            factors = [[] if child[edge] == len(inputs) else [node[child[edge]]] for edge in edges]
            if op == ops.SUM:
                terms = [
                    [*self._weight(graph, edge), *rest] for edge, rest in zip(edges, factors, strict=True)
                ]
                node.append(self.add("polynomial", terms))
            elif op == ops.PRODUCT:
                node.append(self.add("polynomial", [[1, *(v for rest in factors for v in rest)]]))
            else:
                node.append(self._function(graph, op, node[child[edges[0]]], degree[k], edges[0]))
        return node

    def _function(self, graph: Graph, op: int, x: int, degree: int, edge: int) -> int:
        if op in FUNCTIONS:
            return self.add(FUNCTIONS[op], x)
        if op in (ops.REAL_POWER, ops.ZERO_POWER):
            real = graph.exact_weight(edge)
            parameter = _roughly(real) if edge in graph.irrationals else encoded(real)
            return self.add("real_power" if op == ops.REAL_POWER else "zero_power", x, parameter)
        if op == ops.CHEBYSHEV:
            return self._chebyshev(x, degree)
        return self.add("power", x, {ops.POWER: degree, ops.INVERSE_POWER: -degree}[op])

    def _chebyshev(self, x: int, degree: int) -> int:
        """One of a degree that the format lacks is made of two halves."""
        if degree <= MAX_DEGREE:
            return self.add("chebyshev", x, degree)
        half = self._chebyshev(x, degree // 2)
        if degree % 2 == 0:
            return self.add("chebyshev", half, 2)
        return self.add("polynomial", [[2, half, self._chebyshev(x, degree // 2 + 1)], [-1, x]])

    def _weight(self, graph: Graph, edge: int) -> list[Any]:
        """As the start of a term."""
        if edge not in graph.irrationals:
            return [encoded(graph.rationals.get(edge) or float(graph.tape.weight[edge]))]
        if isinstance(number := graph.irrationals[edge], sympy.Expr):
            return self._term(number)
        return [1, self.add("constant", _roughly(graph.rationals[edge]))]

    def _term(self, number: Any) -> list[Any]:
        weight, nodes = Fraction(1), []
        for factor in sympy.Mul.make_args(number):
            if factor.is_Number:
                weight *= approximation(exact_number(factor))
            else:
                nodes.append(self._constant(factor))
        return [encoded(weight), *nodes]

    def _constant(self, number: Any) -> int:
        if number not in self._constants:
            self._constants[number] = self.add(*self._constant_node(number))
        return self._constants[number]

    def _constant_node(self, number: Any) -> list[Any]:
        if number is sympy.pi:
            return ["pi"]
        if number is sympy.E:
            return ["exp", self._constant(sympy.S.One)]
        if number.is_extended_real and all(part.is_extended_real for part in number.args):
            if number.is_Number or number.is_Add or number.is_Mul:
                return ["polynomial", [self._term(term) for term in sympy.Add.make_args(number)]]
            if number.is_Pow and number.exp.is_Integer and number.exp:
                return ["power", self._constant(number.base), int(number.exp)]
            if number.is_Pow and number.exp.is_Rational and number.base.is_positive:
                return ["real_power", self._constant(number.base), encoded(Fraction(number.exp))]
            if type(number) in _OF_CONSTANTS:
                return [type(number).__name__, self._constant(number.args[0])]
        return ["constant", _roughly(approximation(exact_number(number)))]
