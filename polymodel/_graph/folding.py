"""Folds the functions whose arguments have become constant, as when presolve fixes a variable."""

from contextlib import suppress

from polymodel._deadline import checkpoint
from polymodel._errors import ModelError
from polymodel._graph.builder import GraphBuilder
from polymodel._graph.constants import Weight, edge_weight
from polymodel._graph.graph import Graph
from polymodel._graph.operators import operator
from polymodel._graph.tape import PRODUCT, SUM


def with_constants_folded(graph: Graph) -> Graph:
    """The same functions. One without a value stays, on an exact argument, for propagation to find."""
    tape, builder = graph.tape, GraphBuilder()
    op, start, child, degree = (part.tolist() for part in (tape.op, tape.start, tape.child, tape.degree))
    nodes = builder.inputs(tape.n_variables).tolist()
    for node in range(tape.n_variables, len(op)):
        if node % 1024 == 0:
            checkpoint()
        edges = range(start[node], start[node + 1])
        operands, weights = [nodes[child[e]] for e in edges], [edge_weight(graph, e) for e in edges]
        if op[node] == SUM:
            nodes.append(builder.sum(operands, weights))
        elif op[node] == PRODUCT:
            nodes.append(builder.product(operands))
        else:
            nodes.append(_function(builder, op[node], operands[0], weights[0], degree[node]))
    return builder.graph(nodes[: tape.n_variables], [nodes[root] for root in tape.roots])


def _function(builder: GraphBuilder, op: int, argument: int, real: Weight, degree: int) -> int:
    if not operator(op).expands:
        with suppress(ModelError):
            if (value := builder.constant_value(argument)) is not None:
                argument = builder.constant(value)
                return builder.function(op, argument, real, degree)
    return builder.unfolded(op, argument, real, degree)
