"""Finds the terms of long sums that differ only in their numbers, as the residuals of a fitted curve do."""

from typing import NamedTuple

import numpy as np

from polymodel._graph.graph import reachable
from polymodel._graph.tape import PRODUCT, SUM, VARIABLE, Tape
from polymodel._numerics.margins import LEAST_SAFE_PRODUCT
from polymodel._numerics.ragged import Floats, Ints, owners, starts, take_rows

BLOCK = 64  # terms at a time, so that a template's tables stay in the cache
_FEWEST_TERMS = 32  # of one template; fewer are bounded as quickly one by one
_MOST_VARIABLES = 12  # a block holds a dense quadratic for each term and node
_MOST_NODES = 200  # of one template
_NO_EDGE = -1  # stands for a weight of zero
_MOST_SUMS = 64  # a model with more long sums is no fit, and matching them would hold up a step


class Template(NamedTuple):
    """The sum over k of factor[k] times the tape's last node, with the weights of term k.

    Each product has two factors. Like a weight in a sum, a factor is within EPS / 2 of its true value.
    """

    tape: Tape
    weight: Floats  # (blocks, edges, BLOCK), where the last term fills up the last block
    weight_low: Floats
    factor: Floats  # (terms,)


class _Unlike(Exception):
    """The terms differ. Those with one label are alike as far as they were compared."""

    def __init__(self, labels: Ints) -> None:
        self.labels = labels


class _Unsuited(Exception):
    """The terms are too large for a template, or hold no operation."""


class _Matcher:
    """Walks down all terms at once, so an array holds the corresponding node of each."""

    def __init__(self, tape: Tape) -> None:
        self._tape, n = tape, tape.n_variables
        self._steps: list[tuple[int, int, list[int]]] = [(op, 0, []) for op in [VARIABLE] * n + [PRODUCT]]
        self._edges: list[Ints] = []
        self._known: dict[bytes, int] = {}

    def template(self, edges: Ints) -> Template:
        tape = self._tape
        if self._node(tape.child[edges]) <= tape.n_variables:
            raise _Unsuited  # it is only a variable, many times over
        op, degree, children = zip(*self._steps, strict=True)
        table, child = np.array(self._edges), np.array([c for own in children for c in own])
        start, root = starts(np.array([len(own) for own in children])), np.array([len(op) - 1])
        weights = np.ones(len(child)), np.zeros(len(child))
        own = Tape(np.array(op), start, child, *weights, np.array(degree), root, tape.n_variables)
        table = np.pad(table, ((0, 0), (0, -len(edges) % BLOCK)), mode="edge")
        table = table.reshape(len(table), -1, BLOCK).swapaxes(0, 1).copy()
        weight, weight_low = (
            np.where(table == _NO_EDGE, 0.0, part[table]) for part in (tape.weight, tape.weight_low)
        )
        return Template(own, weight, weight_low, tape.weight[edges])

    def _node(self, nodes: Ints) -> int:
        if (key := nodes.tobytes()) not in self._known:
            if len(self._known) > _MOST_NODES:
                raise _Unsuited
            self._known[key] = -1  # so that a deep term counts before it ends
            self._known[key] = self._step(nodes)
        return self._known[key]

    def _step(self, nodes: Ints) -> int:
        tape, first = self._tape, self._tape.start[nodes]
        leaf, count = np.minimum(nodes, tape.n_variables + 1), tape.start[nodes + 1] - first
        for trait in (leaf, tape.op[nodes], tape.degree[nodes], count):
            if (trait != trait[0]).any():
                raise _Unlike(trait)
        if nodes[0] <= tape.n_variables:
            return int(nodes[0])
        if count[0] == 0 and tape.op[nodes[0]] == SUM:
            return self._add(SUM, 0, [tape.n_variables], [np.full(len(nodes), _NO_EDGE)])
        if not 0 < count[0] <= _MOST_NODES:
            raise _Unsuited
        op, edges = int(tape.op[nodes[0]]), [first + k for k in range(count[0])]
        children = [self._node(tape.child[edge]) for edge in edges]
        if op != PRODUCT:
            return self._add(op, int(tape.degree[nodes[0]]), children, edges)
        product = children[0]
        for child in children[1:]:
            product = self._add(op, 0, [product, child], [first, first])
        return product

    def _add(self, op: int, degree: int, children: list[int], edges: list[Ints]) -> int:
        self._steps.append((op, degree, children))
        self._edges += edges
        return len(self._steps) - 1


def _templates(tape: Tape, node: int) -> list[tuple[Ints, Template]]:
    """Of one sum, each with the edges that it stands for."""
    found, waiting = [], [np.arange(tape.start[node], tape.start[node + 1])]
    while waiting:
        edges = waiting.pop()
        try:
            found.append((edges, _Matcher(tape).template(edges)))
        except _Unlike as unlike:
            labels, counts = np.unique(unlike.labels, return_counts=True)
            waiting += [edges[unlike.labels == label] for label in labels[counts >= _FEWEST_TERMS]]
        except _Unsuited:
            pass
    return found


def with_templates(tape: Tape) -> tuple[Tape, list[Template]]:
    """The objective, in which each template's sum is a further variable after the problem's own."""
    n, size = tape.n_variables, len(tape.op)
    long_sums = np.flatnonzero((tape.op == SUM) & (np.diff(tape.start) >= _FEWEST_TERMS))
    underflows = ((tape.weight_low != 0) & (np.abs(tape.weight) < LEAST_SAFE_PRODUCT)).any()
    if n > _MOST_VARIABLES or underflows or not 0 < len(long_sums) <= _MOST_SUMS:
        return tape, []
    found = [pair for node in long_sums.tolist() for pair in _templates(tape, node)]
    child, weight, weight_low = tape.child.copy(), tape.weight.copy(), tape.weight_low.copy()
    kept = np.ones(len(child), dtype=bool)
    for k, (edges, _) in enumerate(found):
        child[edges[0]], weight[edges[0]], weight_low[edges[0]], kept[edges[1:]] = size + k, 1.0, 0.0, False
    start = starts(np.bincount(owners(tape.start)[kept], minlength=size + len(found)))
    child, weight, weight_low = child[kept], weight[kept], weight_low[kept]
    needed = reachable(start, child, tape.roots[:1])
    leaves = needed[needed >= size]
    if len(leaves) == 0:
        return tape, []
    order = np.concatenate((np.arange(n), leaves, [n], needed[(needed > n) & (needed < size)]))
    renamed = np.zeros(len(start) - 1, dtype=np.int64)
    renamed[order] = np.arange(len(order))
    start, edges = take_rows(start, order)
    op, degree = (np.pad(column, (0, len(found)))[order] for column in (tape.op, tape.degree))
    rest = weight[edges], weight_low[edges], degree, renamed[tape.roots[:1]], n + len(leaves)
    return Tape(op, start, renamed[child[edges]], *rest), [found[leaf - size][1] for leaf in leaves]
