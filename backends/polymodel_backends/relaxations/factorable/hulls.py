"""Frees the terms of hull formulations, such as (b + e) f(x / (b + e)), of their binary b.

If the rows pin x at p whenever b is 0, a term T(x, b) equals T(x, 1) + (T(p, 0) - T(p, 1)) (1 - b) at every
feasible point. What is left has the curvature of f, and its perspective cuts give the hull itself.
"""

import math
from collections import defaultdict
from collections.abc import Generator, Iterator
from contextlib import suppress
from fractions import Fraction

import numpy as np

from polymodel import ModelError
from polymodel._graph.builder import GraphBuilder
from polymodel._graph.constants import edge_weight
from polymodel._graph.graph import Graph
from polymodel._graph.linear_forms import Form, LinearForms
from polymodel._graph.tape import INVERSE_POWER, PRODUCT, REAL_POWER, SUM
from polymodel._numerics.ragged import owners
from polymodel.backend import CompiledProblem
from polymodel_backends._parts import Part
from polymodel_backends.relaxations.factorable.lifting import Lifting

HULLS = Part("reformulations", "hulls")

_MOST_VARIABLES = 50  # in a term, and in a row that pins
_NODES_PER_PAUSE = 500
_WORK_PER_NODE = 3e-5

Pins = dict[int, Fraction]  # by variable, its value


def free_hull_terms(problem: CompiledProblem, lifting: Lifting) -> Iterator[float]:
    """Replaces the graph of a lifting that has not been read. Yields work units."""
    if not (problem.integer.any() and _is_divisor(problem).any() and (terms := (yield from _terms(problem)))):
        return
    pins = yield from _pins(problem, {switch for switch, _ in terms.values()})
    copier, changed = _Copier(problem.graph), False
    for node in range(problem.n_variables + 1, len(problem.tape.op)):
        copier.copy(node, copier.whole)
        switch, others = terms.get(node, (-1, set()))
        for off in (0, 1) if others else ():
            if others <= pins[switch, off].keys():
                with suppress(ModelError):  # one of the cases has no value
                    copier.whole[node] = copier.by_cases(node, switch, off, pins[switch, off])
                    changed = True
                    break
        if node % _NODES_PER_PAUSE == 0:
            yield _WORK_PER_NODE * _NODES_PER_PAUSE
    if changed:
        lifting.graph = copier.finished()


def _is_divisor(problem: CompiledProblem) -> np.ndarray:
    tape = problem.tape
    exponent = np.append(tape.weight, 0.0)[tape.start[:-1]]
    return (tape.op == INVERSE_POWER) | ((tape.op == REAL_POWER) & (exponent < 0))


def _terms(problem: CompiledProblem) -> Generator[float, None, dict[int, tuple[int, set[int]]]]:
    """By node that is no sum and divides by a function of one binary: that, and its other variables."""
    tape, n, divisor = problem.tape, problem.n_variables, _is_divisor(problem).tolist()
    binary = (problem.integer & (problem.lower == 0) & (problem.upper == 1)).tolist()
    op, start, child = tape.op.tolist(), tape.start.tolist(), tape.child.tolist()
    beneath: list[set[int] | None] = [{j} for j in range(n)]  # None if they are too many
    switches, terms = [-1] * len(op), {}
    for node in range(n, len(op)):
        children = child[start[node] : start[node + 1]]
        parts = [part for k in children if (part := beneath[k]) is not None]
        own = set().union(*parts)
        beneath.append(own if len(parts) == len(children) and len(own) <= _MOST_VARIABLES else None)
        if beneath[node] is not None:
            divides = divisor[node] and len(own) == 1 and binary[min(own)]
            switches[node] = switch = (
                min(own) if divides else max((switches[k] for k in children), default=-1)
            )
            if switch >= 0 and op[node] != SUM and len(own) > 1:
                terms[node] = switch, own - {switch}
        if node % _NODES_PER_PAUSE == 0:
            yield _WORK_PER_NODE * _NODES_PER_PAUSE / 10
    return terms


def _pins(
    problem: CompiledProblem, switches: set[int]
) -> Generator[float, None, dict[tuple[int, int], Pins]]:
    """By binary and its value: the variables that the box and single linear rows then leave one value."""
    n, ends = problem.n_variables, (problem.lower.tolist(), problem.upper.tolist())
    ranges: dict[tuple[int, int, int], list[Fraction | float]] = {}
    for count, form in enumerate(_short_rows(problem, switches)):
        constant = form.pop(n, Fraction(0))
        for switch, value in ((j, value) for j in switches.intersection(form) for value in (0, 1)):
            least = {j: _least(a, ends[0][j], ends[1][j]) for j, a in form.items() if j != switch}
            for j in least:
                rest = [term for k, term in least.items() if k != j]
                if -math.inf not in rest:
                    end = -(constant + form[switch] * value + sum(Fraction(term) for term in rest)) / form[j]
                    own = ranges.setdefault((switch, value, j), [ends[0][j], ends[1][j]])
                    own[:] = (own[0], min(own[1], end)) if form[j] > 0 else (max(own[0], end), own[1])
        if count % (_NODES_PER_PAUSE // 10) == 0:
            yield _WORK_PER_NODE * _NODES_PER_PAUSE / 2
    pins: dict[tuple[int, int], Pins] = defaultdict(dict)
    for (switch, value, j), (low, high) in ranges.items():
        if low == high:
            pins[switch, value][j] = Fraction(low)
    return pins


def _least(a: Fraction, low: float, high: float) -> Fraction | float:
    end = low if a > 0 else high
    return a * Fraction(end) if math.isfinite(end) else -math.inf


def _short_rows(problem: CompiledProblem, switches: set[int]) -> Iterator[Form]:
    """The linear forms with one of these variables that are at most zero."""
    tape, forms = problem.tape, LinearForms(problem.graph)
    parent, above = owners(tape.start), np.zeros(len(tape.op), dtype=bool)
    above[list(switches)] = True
    while (new := above[tape.child] & ~above[parent] & (tape.op[parent] == SUM)).any():
        above[parent[new]] = True
    for row in np.flatnonzero(above[tape.roots[1:]]).tolist():
        form = {node: a for node, a in forms(int(tape.roots[row + 1])).items() if a}
        if len(form) <= _MOST_VARIABLES and all(node <= problem.n_variables for node in form):
            if problem.equality[row]:
                yield {node: -a for node, a in form.items()}
            yield form


class _Copier:
    """Builds the new graph. A mapping has the new node of each old one that is done."""

    def __init__(self, graph: Graph) -> None:
        tape, self._graph, self._builder = graph.tape, graph, GraphBuilder()
        self._op, self._start, self._child = tape.op.tolist(), tape.start.tolist(), tape.child.tolist()
        self._variables = self._builder.inputs(tape.n_variables).tolist()
        self.whole = dict(enumerate([*self._variables, self._builder.one]))
        self._cases: dict[tuple[int, int], list[dict[int, int]]] = {}

    def finished(self) -> Graph:
        return self._builder.graph(self._variables, [self.whole[root] for root in self._graph.tape.roots])

    def by_cases(self, node: int, switch: int, off: int, pins: Pins) -> int:
        builder = self._builder
        if (switch, off) not in self._cases:
            cases: list[Pins] = [{}, pins, pins]
            self._cases[switch, off] = [
                {j: builder.constant(value) for j, value in (case | {switch: Fraction(state)}).items()}
                for case, state in zip(cases, (1 - off, 1 - off, off), strict=True)
            ]
        on, pinned_on, pinned_off = (self.copy(node, case) for case in self._cases[switch, off])
        jump = builder.constant_value(builder.sum([pinned_off, pinned_on], [1, -1]))
        assert jump is not None
        variable = self._variables[switch]
        return (
            builder.sum([on, variable if off else builder.sum([variable], [-1], 1)], [1, jump])
            if jump
            else on
        )

    def copy(self, root: int, done: dict[int, int]) -> int:
        waiting = [root]
        while waiting:
            node = waiting[-1]
            edges = range(self._start[node], self._start[node + 1])
            if node in done:
                waiting.pop()
            elif node <= len(self._variables):
                done[node] = self.whole[node]
            elif missing := [self._child[edge] for edge in edges if self._child[edge] not in done]:
                waiting += missing
            else:
                done[node] = self._made(node, edges, done)
        return done[root]

    def _made(self, node: int, edges: range, done: dict[int, int]) -> int:
        builder, op, degree = self._builder, self._op[node], int(self._graph.tape.degree[node])
        operands = [done[self._child[edge]] for edge in edges]
        if op == PRODUCT:
            return builder.product(operands)
        weights = [edge_weight(self._graph, edge) for edge in edges]
        if op == SUM:
            return builder.sum(operands, weights)
        if done is not self.whole and builder.constant_value(operands[0]) is not None:
            return builder.function(op, operands[0], weights[0], degree)
        return builder.unfolded(op, operands[0], weights[0], degree)
