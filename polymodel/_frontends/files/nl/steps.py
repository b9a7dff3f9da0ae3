"""A model's graph in AMPL's operators, with each root split into its linear part and the rest."""

import heapq
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from polymodel._errors import ModelError
from polymodel._frontends.files.nl import opcodes
from polymodel._graph import tape as ops
from polymodel._graph.algebra import Algebra
from polymodel._graph.graph import Graph
from polymodel._graph.operators import operator
from polymodel._graph.operators.base import Node
from polymodel._graph.operators.entropy import SHIFT, SMOOTH_ROOT
from polymodel._graph.operators.real_power import fractional

_NAMES = {
    ops.ABS: "abs",
    ops.FLOOR: "floor",
    ops.EXP: "exp",
    ops.LOG: "log",
    ops.SIN: "sin",
    ops.COS: "cos",
    ops.TANH: "tanh",
    ops.ATAN: "atan",
}


@dataclass(slots=True, eq=False)
class Step:
    """An operator or a number, as its text in the file; or a variable, as its index in the model."""

    head: str | int
    operands: Sequence["Step"] = ()


class Root(NamedTuple):
    constant: Fraction
    linear: dict[int, Fraction]
    rest: Step | None


def number(value: Fraction | float) -> str:
    """The shortest decimal that reads back as the nearest double."""
    try:
        double = float(value)
    except OverflowError:
        double = 0.0
    if value and not double:
        raise ModelError("a number is outside the range of double precision. Scale the model.")
    return repr(double).removesuffix(".0")


def constant(value: Fraction | float) -> Step:
    return Step(f"n{number(value)}")


def _apply(code: int, *operands: Step) -> Step:
    return Step(f"o{code}", operands)


def _call(name: str, argument: Step) -> Step:
    return _apply(opcodes.FUNCTIONS[name], argument)


class Steps(Algebra[Step]):
    def __init__(self, graph: Graph) -> None:
        tape = graph.exported
        self._graph = graph
        self._op, self._start, self._child = tape.op.tolist(), tape.start.tolist(), tape.child.tolist()
        self._steps = [Step(index) for index in range(tape.n_variables)]
        for node in range(tape.n_variables, len(tape.op)):
            edges = self._edges(node)
            operands = [self._steps[self._child[edge]] for edge in edges]
            use = Node(operands, tape.weight[edges.start : edges.stop].tolist(), int(tape.degree[node]))
            self._steps.append(self._step(self._op[node], use))

    def root(self, node: int) -> Root:
        """Sums of sums are merged exactly. Parents come first, so that a shared sum is opened once."""
        n, weights, waiting = self._graph.tape.n_variables, {node: Fraction(1)}, [-node]
        while waiting:
            if self._op[parent := -heapq.heappop(waiting)] != ops.SUM:
                continue
            factor = weights.pop(parent)
            for edge in self._edges(parent):
                if (child := self._child[edge]) not in weights:
                    heapq.heappush(waiting, -child)
                weight = self._graph.exact_weight(edge) * factor
                weights[child] = weights[child] + weight if child in weights else weight
        # A nonlinear term stays even if its weight is zero, since it may have a domain.
        rest = [(weight, self._steps[k]) for k, weight in weights.items() if k > n]
        linear = {k: weight for k, weight in weights.items() if k < n and weight}
        return Root(weights.get(n, Fraction(0)), linear, self.sum(rest) if rest else None)

    def sum(self, parts: Iterable[tuple[Fraction | float, Step]]) -> Step:
        terms = [self._scaled(weight, step) for weight, step in parts]
        if len(terms) <= 1:
            return terms[0] if terms else constant(0)
        return (
            _apply(opcodes.PLUS, *terms) if len(terms) == 2 else Step(f"o{opcodes.SUM}\n{len(terms)}", terms)
        )

    def product(self, factors: Sequence[Step]) -> Step:
        if len(factors) <= 1:
            return factors[0] if factors else constant(1)
        half = len(factors) // 2  # a balanced tree, since other readers recurse
        return _apply(opcodes.TIMES, self.product(factors[:half]), self.product(factors[half:]))

    def power(self, x: Step, degree: float) -> Step:
        return _apply(opcodes.POWER, x, constant(degree))

    def _edges(self, node: int) -> range:
        return range(self._start[node], self._start[node + 1])

    def _scaled(self, weight: Fraction | float, step: Step) -> Step:
        if step.head == "n1":
            return constant(weight)
        if abs(weight) == 1:
            return step if weight > 0 else _apply(opcodes.NEGATE, step)
        return _apply(opcodes.TIMES, constant(weight), step)

    def _step(self, op: int, node: Node) -> Step:
        if operator(op).expands:
            return operator(op).expand(self, node)
        if op == ops.VARIABLE_POWER:
            return _apply(opcodes.POWER, *node.operands)
        (x,), (real,) = node.operands, node.weights
        if op == ops.INVERSE_POWER:
            return self.power(x, -node.degree)
        if op == ops.REAL_POWER:
            return _call("sqrt", x) if real == 0.5 else self.power(x, fractional(real))
        if op == ops.ZERO_POWER:
            return self._scaled(real, _apply(opcodes.POWER, constant(0), x))
        if op == ops.STEP:
            return _apply(opcodes.IF, _apply(opcodes.GREATER, x, constant(0)), constant(1), constant(0))
        if op == ops.POSITIVE_PART:  # more readers know abs than max
            return self._scaled(0.5, _apply(opcodes.PLUS, x, _call("abs", x)))
        if op == ops.XLOGX:
            shifted = self.product([x, _call("log", _apply(opcodes.PLUS, x, constant(SHIFT)))])
            return self.sum([(1, shifted), (0, self.power(x, SMOOTH_ROOT))])
        if op not in _NAMES:
            raise ModelError(f"the format has no way to say {operator(op).name}.")
        return _call(_NAMES[op], x)
