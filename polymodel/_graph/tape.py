"""The expression graph as flat arrays, which is how kernels read it."""

from typing import NamedTuple

from polymodel._numerics.ragged import Floats, Ints

# Pickles hold opcodes, so they never change. The table in `operators` gives each its meaning.
VARIABLE, SUM, PRODUCT, POWER, CHEBYSHEV = range(5)
INVERSE_POWER, REAL_POWER, ABS, POSITIVE_PART, EXP, LOG, XLOGX, SIN, COS, TANH, ATAN = range(5, 16)
ZERO_POWER, VARIABLE_POWER, ERF, ERFC, STEP, FLOOR = range(16, 22)

# These have no value below zero; and these none at some arguments.
NOT_NEGATIVE = (REAL_POWER, LOG, XLOGX, ZERO_POWER)
PARTIAL = (*NOT_NEGATIVE, INVERSE_POWER)
# These are constant between their jumps.
JUMPS = (STEP, FLOOR)


class Tape(NamedTuple):
    """N nodes in topological order, with E edges.

    Nodes 0..n-1 are the variables and node n is the constant 1, an empty product. The children of node k are
    `child[start[k]:start[k + 1]]`. A SUM weights its children, and a PRODUCT multiplies them. Any other node
    is a function of one child, with the whole parameter `degree[k]` and its edge's weight as a real one. An
    edge's true weight is `weight + weight_low` to twice a double's precision, and `weight_low` is zero only
    where `weight` is exact.
    """

    op: Ints  # (N,)
    start: Ints  # (N + 1,)
    child: Ints  # (E,)
    weight: Floats  # (E,)
    weight_low: Floats  # (E,)
    degree: Ints  # (N,)
    roots: Ints  # the objective, then each constraint's body
    n_variables: int
