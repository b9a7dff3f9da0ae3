"""Interval arithmetic that knows b + pos(a - b) as max(a, b), and b - pos(b - a) as min(a, b)."""

import numpy as np

from polymodel._graph.intervals import enclose
from polymodel._graph.tape import POSITIVE_PART, SUM, Tape
from polymodel._numerics.ragged import Floats

_MOST_EXTREMES = 5000  # since each is a step in the interpreter


def enclose_extremes(tape: Tape, low: Floats, high: Floats) -> None:
    """As `enclose`, which counts b twice. It pauses at each maximum or minimum to give that its own range."""
    done = tape.n_variables
    for node, a, b, sign in _extremes(tape)[:_MOST_EXTREMES]:
        enclose(tape._replace(op=tape.op[:node], n_variables=done), low, high)
        pick, done = max if sign > 0 else min, node + 1
        low[node], high[node] = pick(low[a], low[b]), pick(high[a], high[b])
    enclose(tape._replace(n_variables=done), low, high)


def _extremes(tape: Tape) -> list[list[int]]:
    """Each one's node, a, b, and 1 for a maximum or -1 for a minimum."""
    if POSITIVE_PART not in tape.op:
        return []
    is_pair = (tape.op == SUM) & (np.diff(tape.start) == 2)
    node = np.flatnonzero(is_pair)
    node = node[tape.op[tape.child[tape.start[node] + 1]] == POSITIVE_PART]
    difference = tape.child[tape.start[tape.child[tape.start[node] + 1]]]
    node, difference = node[is_pair[difference]], difference[is_pair[difference]]
    edges = np.array([tape.start[node], tape.start[difference]]).repeat(2, axis=0)
    edges[1::2] += 1
    (b, _, a, again), (own, sign, plus, minus) = tape.child[edges], tape.weight[edges]
    exact = ~tape.weight_low[edges].any(axis=0) & (own == 1) & (np.abs(sign) == 1)
    found = exact & (again == b) & (plus == sign) & (minus == -sign)
    return np.column_stack((node, a, b, np.sign(sign).astype(np.int64)))[found].tolist()
