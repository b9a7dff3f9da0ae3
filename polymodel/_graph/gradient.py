"""Derivatives as nodes of a graph, so that intervals can enclose them and equations can hold them."""

from collections.abc import Callable, Mapping

import numpy as np
import sympy

from polymodel._deadline import checkpoint
from polymodel._errors import UnsupportedError
from polymodel._graph import tape as ops
from polymodel._graph.builder import GraphBuilder
from polymodel._graph.constants import Irrational, Weight, approximation, edge_weight, exact_number
from polymodel._graph.graph import Graph, reachable
from polymodel._graph.operators import operator
from polymodel._numerics.ragged import Ints

_NODES_PER_CHECK = 1024


def copied(
    builder: GraphBuilder, graph: Graph, variables: list[int], instead: Mapping[int, Callable[[int], int]]
) -> list[int]:
    """As `GraphBuilder.insert`, but some functions are replaced by what is made from their argument."""
    tape, nodes = graph.tape, [*variables, builder.one]
    for node in range(len(nodes), len(tape.op)):
        edges, op = range(tape.start[node], tape.start[node + 1]), int(tape.op[node])
        operands, weights = [nodes[tape.child[e]] for e in edges], [edge_weight(graph, e) for e in edges]
        if node in instead:
            nodes.append(instead[node](operands[0]))
        elif op in (ops.SUM, ops.PRODUCT):
            nodes.append(builder.sum(operands, weights) if op == ops.SUM else builder.product(operands))
        else:
            nodes.append(builder.unfolded(op, operands[0], weights[0], int(tape.degree[node])))
    return nodes


def adjoints(builder: GraphBuilder, graph: Graph, nodes: Ints, root: int) -> dict[int, int]:
    """Reverse mode: by node beneath the root, the root's derivative in it. A node is left out if that is 0.

    `nodes` are the builder's for the graph's. They hold where no argument is at its domain's end.
    """
    tape = graph.tape
    terms: dict[int, list[tuple[int, Weight]]] = {root: [(builder.one, 1)]}
    found: dict[int, int] = {}
    for count, node in enumerate(reachable(tape.start, tape.child, np.array([root]))[::-1].tolist()):
        if count % _NODES_PER_CHECK == 0:
            checkpoint()
        if node not in terms or node == tape.n_variables:
            continue
        outer = found[node] = builder.sum(*zip(*terms.pop(node), strict=True))
        first, op = int(tape.start[node]), int(tape.op[node])
        children = tape.child[first : tape.start[node + 1]].tolist()
        for k, child in enumerate(children):
            weight = edge_weight(graph, first + k)
            if op == ops.SUM:
                term = outer, weight
            elif op == ops.PRODUCT:
                term = builder.product([outer, *nodes[children[:k] + children[k + 1 :]]]), 1
            else:
                slope, factor = _slope(builder, op, nodes[child], nodes[node], int(tape.degree[node]), weight)
                term = builder.product([outer, slope]), factor
            if term[1] != 0:
                terms.setdefault(child, []).append(term)
    return found


def _slope(b: GraphBuilder, op: int, x: int, value: int, degree: int, real: Weight) -> tuple[int, Weight]:
    """A function's derivative, as a node and a factor. Nothing is folded, as x may be outside a domain."""
    if op == ops.POWER:
        return b.power(x, degree - 1), degree
    if op == ops.CHEBYSHEV:
        degrees = range(degree - 1, -1, -2)
        return b.sum([b.chebyshev(x, k) for k in degrees], [2 if k else 1 for k in degrees]), degree
    if op == ops.INVERSE_POWER:
        return b.unfolded(op, x, -degree - 1, degree + 1), -degree
    if op == ops.REAL_POWER and isinstance(real, Irrational):
        return b.product([value, b.unfolded(ops.INVERSE_POWER, x, -1, 1)]), real
    if op == ops.REAL_POWER:
        return b.unfolded(op, x, approximation(real) - 1, 0), real
    if op == ops.EXP:
        return value, 1
    if op == ops.LOG:
        return b.unfolded(ops.INVERSE_POWER, x, -1, 1), 1
    if op == ops.XLOGX:
        return b.sum([b.unfolded(ops.LOG, x, 1, 0)], [1], 1), 1
    if op in (ops.SIN, ops.COS):
        return b.unfolded(ops.SIN + ops.COS - op, x, 1, 0), 1 if op == ops.SIN else -1
    if op == ops.TANH:
        return b.sum([b.power(value, 2)], [-1], 1), 1
    if op == ops.ATAN:
        return b.unfolded(ops.INVERSE_POWER, b.sum([b.power(x, 2)], [1], 1), -1, 1), 1
    if op in (ops.ERF, ops.ERFC):
        peak = exact_number((2 if op == ops.ERF else -2) / sympy.sqrt(sympy.pi))
        return b.unfolded(ops.EXP, b.sum([b.power(x, 2)], [-1]), 1, 0), peak
    if op == ops.ZERO_POWER:
        return b.one, 0
    raise UnsupportedError(f"The model holds {operator(op).name}, which has no derivative.")
