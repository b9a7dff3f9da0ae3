"""Interval arithmetic tightens bounds and finds idle rows. No inverse is needed: no point is lost."""

import math
from collections.abc import Sequence

import numpy as np

from polymodel._deadline import checkpoint
from polymodel._graph.jacobian import RowTapes
from polymodel._graph.propagation import Effort, Propagator
from polymodel._graph.ranges import defined_roots, node_ranges
from polymodel._graph.reasons import Reason, derive
from polymodel._numerics.ragged import Floats, Ints, owners
from polymodel._presolve.draft import Draft, Infeasible, as_bound
from polymodel._presolve.reasons import Reasons

_EFFORT = Effort(
    rounds=30,
    worthwhile=0.0,
    least_gain=1e-3,  # a smaller one would only make a bound ugly
    integer_slack=1e-7,  # rounded data may miss an integer by this much
)
# A large graph gets so many rounds, and as many more as visit these edges.
_LEAST_ROUNDS, _MOST_EDGES = 3, 4_000_000


def propagate(draft: Draft) -> Draft:
    (lower, upper), slack = draft.box(), draft.slack if draft.loose else np.zeros(len(draft.origin))
    if draft.reasons:
        return _propagate_apart(draft, draft.reasons, slack)
    propagator = Propagator(draft.graph.tape, draft.equality, draft.model.integer)
    rounds = min(_EFFORT.rounds, _LEAST_ROUNDS + _MOST_EDGES // (1 + len(draft.graph.tape.child)))
    if propagator.fbbt(lower, upper, slack, effort=_EFFORT._replace(rounds=rounds)) == math.inf:
        raise _refuted(draft)
    checkpoint()  # it ends early on a stop, and such a draft must not be kept as complete
    return draft.narrowed_to(lower, upper)


def _refuted(draft: Draft, premises: Sequence[Reason] = ()) -> Infeasible:
    where = " and gives every function a value" if draft.graph.partial else ""
    return Infeasible(
        f"interval arithmetic shows that no point of the box meets the constraints{where}", premises
    )


def _propagate_apart(draft: Draft, reasons: Reasons, slack: Floats) -> Draft:
    """In each round every root narrows its own copy of the box, so a new bound follows from one root."""
    apart, box, ends = reasons.apart, np.array(draft.box()), reasons.ends.copy()
    columns, root_of, roots = apart.columns, owners(apart.row_start), np.arange(len(reasons.roots))
    equality, slack = np.append(False, draft.equality), np.append(math.inf, slack)  # by root

    def sweep(tapes: RowTapes, rows: Ints, effort: Effort) -> Floats | None:
        copies = box[:, tapes.columns].copy(order="C")
        propagator = Propagator(tapes.tape, equality[rows], draft.model.integer[tapes.columns])
        bound = propagator.fbbt(copies[0], copies[1], slack[rows], effort=effort)
        return copies if bound < math.inf else None

    def premises(root: int) -> list[Reason]:
        return [reasons.roots[root], *ends[:, reasons.variables(root)].flat]

    def culprits(roots: Ints) -> Ints:
        """Of roots that leave no point, a few that leave none alone. One can earn another more sweeps."""
        for half in np.array_split(roots, 2) if len(roots) > 1 else ():
            tape = reasons.tape._replace(roots=np.append([0, 0], reasons.tape.roots[half]))
            if sweep(RowTapes(tape), half, _EFFORT) is None:
                return culprits(half)
        return roots

    for _ in range(_EFFORT.rounds):
        if (copies := sweep(apart, roots[1:], _EFFORT._replace(rounds=1))) is None:
            raise _refuted(draft, [reason for root in culprits(roots) for reason in premises(root)])
        checkpoint()
        best: dict[tuple[int, int], int] = {}  # by end and variable: the tightest copy
        for end, sign in enumerate((1, -1)):
            moved = np.flatnonzero(copies[end] != box[end, columns])
            best |= {(end, columns[k]): k for k in moved[np.argsort(sign * copies[end, moved])]}
        steps = {root: derive("propagation", premises(root)) for root in {root_of[k] for k in best.values()}}
        for (end, j), k in best.items():
            box[end, j], ends[end, j] = copies[end, k], steps[root_of[k]]
        for j in np.flatnonzero(box[0] > box[1]).tolist():
            raise _refuted(draft, ends[:, j].tolist())
        if not best:
            break
    changed = np.flatnonzero((box != draft.box()).any(axis=0)).tolist()
    ranges = {j: (as_bound(box[0, j]), as_bound(box[1, j])) for j in changed}
    return draft.narrowed(ranges, "propagation", lambda _, end, j: [ends[end, j]])


def drop_redundant_rows(draft: Draft) -> Draft:
    tape = draft.graph.tape
    ranges = node_ranges(tape, *draft.box())
    low, high = (end[tape.roots[1:]] for end in ranges)
    violation = np.where(draft.equality, np.maximum(-low, high), high)
    idle = violation <= 0
    if not idle.all():  # a row that varies by no more than its slack tells no points apart
        idle |= (violation <= draft.slack) & (high - low <= draft.slack)
    if draft.graph.partial:  # a row also rules out the points where it has no value
        idle &= defined_roots(tape, *ranges)[1:]
    return draft.with_rows(~idle)
