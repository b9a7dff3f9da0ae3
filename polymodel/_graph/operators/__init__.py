"""The table of operators. A new function of one argument is a module beside these, and a row here.

Sums and products are the graph's structure, so each sweep has a loop for them. It hands every other node to
`dispatch`, which is made from this table and raises for an opcode that is not in it.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from polymodel._errors import UnsupportedError
from polymodel._graph import tape as opcodes
from polymodel._graph.algebra import T
from polymodel._graph.operators.base import Node, Operator
from polymodel._graph.operators.chebyshev import Chebyshev
from polymodel._graph.operators.entropy import XLogX
from polymodel._graph.operators.error_function import Erf, Erfc
from polymodel._graph.operators.exponential import Exp, Log
from polymodel._graph.operators.jumps import Floor, Step
from polymodel._graph.operators.kinks import Abs, PositivePart
from polymodel._graph.operators.power import Power
from polymodel._graph.operators.product import Product
from polymodel._graph.operators.real_power import InversePower, RealPower
from polymodel._graph.operators.sigmoids import Atan, Tanh
from polymodel._graph.operators.sum import Sum
from polymodel._graph.operators.waves import Cos, Sin
from polymodel._graph.operators.zero_power import VariablePower, ZeroPower
from polymodel._graph.tape import Tape

OPERATORS: dict[int, Operator] = {
    opcodes.SUM: Sum(),
    opcodes.PRODUCT: Product(),
    opcodes.POWER: Power(),
    opcodes.CHEBYSHEV: Chebyshev(),
    opcodes.INVERSE_POWER: InversePower(),
    opcodes.REAL_POWER: RealPower(),
    opcodes.ABS: Abs(),
    opcodes.POSITIVE_PART: PositivePart(),
    opcodes.EXP: Exp(),
    opcodes.LOG: Log(),
    opcodes.XLOGX: XLogX(),
    opcodes.SIN: Sin(),
    opcodes.COS: Cos(),
    opcodes.TANH: Tanh(),
    opcodes.ATAN: Atan(),
    opcodes.ZERO_POWER: ZeroPower(),
    opcodes.VARIABLE_POWER: VariablePower(),
    opcodes.ERF: Erf(),
    opcodes.ERFC: Erfc(),
    opcodes.STEP: Step(),
    opcodes.FLOOR: Floor(),
}
UNKNOWN = "The model holds an operator that this release of polymodel does not know. Upgrade polymodel."


def operator(op: int) -> Operator:
    if op not in OPERATORS:
        raise UnsupportedError(UNKNOWN)
    return OPERATORS[op]


def interpret(
    tape: Tape,
    variables: Sequence[T] | Mapping[int, T],
    rule: Callable[[Operator, Node], T],
    weight: Callable[[int], Any],
    nodes: Iterable[int] | None = None,
) -> dict[int, T]:
    """Apply `rule` to every node, or to these ascending ones. `weight` reads an edge's weight."""
    op, start, child, degree = tape.op.data, tape.start.data, tape.child.data, tape.degree.data
    built: dict[int, T] = {}
    for node in range(len(op)) if nodes is None else nodes:
        if node < tape.n_variables:
            built[node] = variables[node]
            continue
        edges = range(start[node], start[node + 1])
        operands = [built[child[edge]] for edge in edges]
        built[node] = rule(operator(op[node]), Node(operands, map(weight, edges), degree[node]))
    return built
