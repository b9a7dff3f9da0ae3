"""Bounds from a row that lists cases, as a disjunction does: the hull of what each case implies.

No inverse is needed: no point is lost.
"""

import math
from collections.abc import Iterator

import numpy as np

from polymodel._deadline import checkpoint
from polymodel._graph.graph import depending, reachable
from polymodel._graph.linear_forms import LinearForms
from polymodel._graph.propagation import Propagator
from polymodel._graph.ranges import node_ranges
from polymodel._graph.tape import PRODUCT
from polymodel._model.powers import whole_valued
from polymodel._numerics.ragged import Floats, owners
from polymodel._presolve.draft import Draft, Infeasible

# The work units for all cases together.
_WORK = 0.05


def bound_by_cases(draft: Draft) -> Draft:
    """Only open ends are closed. The tree finds the rest, once it has a box."""
    tape, box, work = draft.graph.tape, np.array(draft.box()), 0.0
    slack = draft.slack if draft.loose else np.zeros(len(draft.origin))
    for cases in _lists_of_cases(draft, slack):
        nodes = np.append(np.arange(tape.n_variables), [node for node, _ in cases])
        propagator = Propagator(
            tape, draft.equality, np.append(draft.model.integer, [True] * len(cases)), nodes
        )
        hull = np.array([[math.inf], [-math.inf]])
        for place, (_, value) in enumerate(cases, tape.n_variables):
            checkpoint()
            own = np.hstack((box, np.repeat([[0.0], [1.0]], len(cases), axis=1)))
            own[:, place] = value
            if propagator.fbbt(own[0], own[1], slack) < math.inf:
                hull = np.array([np.minimum(hull[0], own[0]), np.maximum(hull[1], own[1])])
            if (work := work + propagator.work) > _WORK:
                return draft.narrowed_to(*box)
        if hull[0, 0] == math.inf:
            raise Infeasible("interval arithmetic shows that none of a disjunction's cases leaves a point")
        box = np.where(np.isinf(box), hull[:, : tape.n_variables], box)
    return draft.narrowed_to(*box)


def _lists_of_cases(draft: Draft, slack: Floats) -> Iterator[list[tuple[int, int]]]:
    """Nodes that are 0 or 1, of which a row needs one to have its value. Some must be factors of products."""
    tape, integer, one = draft.graph.tape, draft.model.integer, draft.graph.tape.n_variables
    factors = reachable(tape.start, tape.child, tape.child[tape.op[owners(tape.start)] == PRODUCT])
    low, high = node_ranges(tape, *draft.box())
    binary = integer & (low[:one] == 0) & (high[:one] == 1)
    if not len(switches := np.intersect1d(factors, np.flatnonzero(binary))):
        return
    suited = depending(tape, switches) & ~depending(tape, np.flatnonzero(~binary))
    forms = LinearForms(draft.graph)
    for row in np.flatnonzero(suited[tape.roots[1:]]).tolist():
        form = forms(int(tape.roots[1 + row]))
        constant, leaves = form.pop(one, 0), np.array(list(form), dtype=np.int64)
        is_zero_or_one = (
            whole_valued(tape, leaves, low, high, integer) & (low[leaves] >= 0) & (high[leaves] <= 1)
        )
        for sign in (1, -1)[: 1 + draft.equality[row]] if is_zero_or_one.all() else ():
            # With every node at the value that raises the row, it would not hold.
            if sign * constant + sum(sign * w for w in form.values() if sign * w > 0) > slack[row]:
                yield [(leaf, int(sign * weight < 0)) for leaf, weight in form.items()]
