"""What holds of the nodes at every feasible point, in rationals: signs, ratios, and switches at zero."""

import math
from fractions import Fraction
from functools import cached_property

import numpy as np

from polymodel._graph import tape as ops
from polymodel._graph.intervals import enclose
from polymodel._graph.linear_forms import Form, LinearForms
from polymodel._numerics.ragged import Floats
from polymodel.backend import CompiledProblem

Key = frozenset[tuple[int, Fraction]]


def ranges(tape: ops.Tape, problem: CompiledProblem) -> Floats:
    """The lower and the upper ends, by node."""
    ends = np.empty((2, len(tape.op)))
    ends[:, : tape.n_variables] = problem.lower, problem.upper
    enclose(tape, ends[0], ends[1])
    return ends


def combined(*parts: tuple[Fraction | int, Form]) -> Form:
    result: Form = {}
    for weight, form in parts:
        for node, a in form.items():
            result[node] = result[node] + weight * a if node in result else weight * a
    return {node: a for node, a in result.items() if a}


def ratio(form: Form, other: Form) -> Fraction | None:
    """The number c, if the one is c times the other and neither is zero."""
    if not form or form.keys() != other.keys():
        return None
    ratios = {a / other[node] for node, a in form.items()}
    return ratios.pop() if len(ratios) == 1 else None


def _direction(form: Form) -> Key:
    """The same for positive multiples."""
    size = abs(form[min(form)]) if form else 1
    return frozenset((node, a / size) for node, a in form.items())


class Facts:
    def __init__(self, problem: CompiledProblem) -> None:
        self.problem, self.graph, self.one = problem, problem.graph, problem.n_variables
        self.op, self.degree = problem.tape.op.data, problem.tape.degree.data
        self.low, self.high = ranges(problem.tape, problem)
        self._exact, self._forms = LinearForms(problem.graph), dict[int, Form]()

    def children(self, node: int) -> list[int]:
        tape = self.graph.tape
        return tape.child[tape.start[node] : tape.start[node + 1]].tolist()

    def form(self, node: int) -> Form:
        """It is shared, so it must not be changed."""
        if node not in self._forms:
            self._forms[node] = {leaf: a for leaf, a in self._exact(node).items() if a}
        return self._forms[node]

    def exponent(self, node: int) -> Fraction | None:
        """If it is a power, and a rational one."""
        if self.op[node] in (ops.POWER, ops.INVERSE_POWER):
            return Fraction(self.degree[node] if self.op[node] == ops.POWER else -self.degree[node])
        edge = int(self.graph.tape.start[node])
        real = self.op[node] == ops.REAL_POWER and edge not in self.graph.irrationals
        return self.graph.exact_weight(edge) if real else None

    def is_sum_of_squares(self, form: Form) -> bool:
        """The constant counts as one."""
        return all(a > 0 and (node == self.one or self.exponent(node) == 2) for node, a in form.items())

    def node_is_not_negative(self, node: int) -> bool:
        return bool(self.low[node] >= 0) or self.is_not_negative(self.form(node))

    def is_not_negative(self, form: Form) -> bool:
        """By the ranges, or because a row or a function's domain says just that."""
        ends = [(self.low if a > 0 else self.high)[node] for node, a in form.items()]
        if (
            all(map(math.isfinite, ends))
            and sum(a * Fraction(end) for a, end in zip(form.values(), ends, strict=True)) >= 0
        ):
            return True
        return _direction(form) in self._stated

    @cached_property
    def _stated(self) -> set[Key]:
        tape = self.graph.tape
        arguments = tape.child[tape.start[:-1][np.isin(tape.op, ops.NOT_NEGATIVE)]].tolist()
        rows = [combined((-1, self.form(root))) for root in tape.roots[1:][~self.problem.equality].tolist()]
        return set(map(_direction, [*rows, *map(self.form, arguments)]))

    @cached_property
    def switches(self) -> dict[int, tuple[int, int]]:
        """By binary b that has a row b g <= 0: that row, and g."""
        problem, found = self.problem, {}
        binary = problem.integer & (problem.lower == 0) & (problem.upper == 1)
        for row, root in enumerate(problem.tape.roots[1:].tolist() if binary.any() else ()):
            if self.op[root] == ops.SUM and len(self.children(root)) > 1:
                continue
            node = min(form) if len(form := self.form(root)) == 1 else self.one
            factors = sorted(self.children(node)) if self.op[node] == ops.PRODUCT else []
            if len(factors) == 2 and form[node] > 0 and factors[0] < self.one and binary[factors[0]]:
                found[factors[0]] = row, factors[1]
        return found

    def unswitched(self, scale: Form, numerator: Form | int) -> Form:
        """y for the scale y + b, if b = 1 forces y and the numerator to zero. Otherwise the scale itself."""
        for switch in scale.keys() & self.switches.keys():
            rest = {node: a for node, a in scale.items() if node != switch}
            other = combined((1, self.form(self.switches[switch][1])), (-1, rest))
            zeros = self._zeros(min(other)) if len(other) == 1 else set()
            vanishes = self._zeros(numerator) <= zeros if isinstance(numerator, int) else other == numerator
            if vanishes and self.is_not_negative(rest) and self.is_not_negative(other):
                return rest
        return scale

    def _zeros(self, node: int) -> set[int]:
        """Nodes that are all zero exactly if this one is."""
        children = self.children(node)
        if self.op[node] == ops.ABS or (self.exponent(node) or 0) > 0:
            return self._zeros(children[0])
        squares = self.op[node] == ops.SUM and all(self.exponent(child) == 2 for child in children)
        if squares and self.form(node) and self.is_sum_of_squares(self.form(node)):
            return set().union(*map(self._zeros, self.form(node)))
        return {node}
