"""The germs of a graph's nodes, given those of its variables."""

import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import partial

import numpy as np

from polymodel._deadline import checkpoint
from polymodel._graph import tape as ops
from polymodel._graph.germs import Germ, Germs, Interval, as_end, constant, negated
from polymodel._graph.graph import Graph
from polymodel._graph.operators import operator
from polymodel._graph.operators.base import Node
from polymodel._graph.ranges import node_ranges
from polymodel._graph.tape import Tape
from polymodel._numerics.exact import round_down, round_up
from polymodel._numerics.margins import IRRATIONAL_ERROR


class Asymptotics:
    """Each germ encloses its node at every t >= 2**bits at which that has a value.

    `defined` says that every node has one at all those t.
    """

    def __init__(
        self, graph: Graph, variables: Sequence[Germ], bits: int, nodes: Iterable[int] | None = None
    ) -> None:
        self._graph, self.algebra, self.defined = graph, Germs(bits), True
        tape = graph.tape
        op, start, child, degree = tape.op.data, tape.start.data, tape.child.data, tape.degree.data
        self.germs = germs = dict(enumerate(variables))
        for node in range(len(op)) if nodes is None else nodes:
            if node < tape.n_variables:
                continue
            if node % 256 == 0:
                checkpoint()
            edges, enclose = range(start[node], start[node + 1]), partial(self._enclosure, node)
            operands = [germs[child[edge]] for edge in edges]
            if op[node] in ops.PARTIAL:
                self.defined &= self._is_in_domain(node, operands[0])
            use = Node(operands, map(self._weight, edges), degree[node])
            germ = operator(op[node]).germ(self.algebra, use, enclose)
            germs[node] = constant(*enclose(op[node], self.algebra.span(*operands))) if germ is None else germ

    @property
    def roots(self) -> list[Germ]:
        return [self.germs[root] for root in self._graph.tape.roots.tolist()]

    def _weight(self, edge: int) -> Interval:
        weight = self._graph.exact_weight(edge)
        error = 2 * abs(weight) * Fraction(IRRATIONAL_ERROR) if edge in self._graph.irrationals else 0
        return (weight - error, weight + error) if error else (weight, weight)

    def _is_in_domain(self, node: int, x: Germ) -> bool:
        tape, floor = self._graph.tape, self.algebra.floor
        op, low = tape.op[node], floor(x)[1]
        if op not in ops.NOT_NEGATIVE:
            return low > 0 or floor(negated(x))[1] > 0
        pole = operator(op).shape(tape.degree[node], float(tape.weight[tape.start[node]])).pole
        return low > 0 if pole else low >= 0

    def _enclosure(self, node: int, op: int, argument: Interval) -> Interval:
        """The operator's own enclosure, on a tape that holds nothing else."""
        own, edge = self._graph.tape, [self._graph.tape.start[node]]
        kinds, start, child, degrees, roots = (
            np.array(part, dtype=np.int64)
            for part in ([ops.VARIABLE, ops.PRODUCT, op], [0, 0, 0, 1], [0], [0, 0, own.degree[node]], [2])
        )
        tape = Tape(kinds, start, child, own.weight[edge], own.weight_low[edge], degrees, roots, 1)
        least, most = node_ranges(
            tape, np.array([round_down(argument[0])]), np.array([round_up(argument[1])])
        )
        if not (least[2] < math.inf and most[2] > -math.inf):
            return -math.inf, math.inf
        return as_end(least[2]), as_end(most[2])
