"""Bounds that only several linear rows imply together, as the four sides of a diamond do."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from polymodel._deadline import checkpoint
from polymodel._graph.intervals import contract
from polymodel._graph.linear_forms import LinearForms
from polymodel._graph.ranges import node_ranges
from polymodel._graph.tape import SUM
from polymodel._numerics.exact import nearest, round_up
from polymodel._numerics.highs import LinearProgram
from polymodel._numerics.ragged import Floats, owners
from polymodel._presolve.draft import Draft, as_bound, is_open
from polymodel._presolve.signs import certain_signs

# The sum of line[j] * x[j], with the constant under the key ONE, is at most zero.
Line = dict[int, Fraction]
ONE = -1

# Each open side costs one linear programme.
_MAX_OPEN_SIDES = 400
# For all of them: simplex iterations times the programme's entries. This many take about ten seconds.
_MOST_WORK = 2_000_000_000
# Each line is written out in fractions, so more would take seconds.
_MOST_LINES = 8000


def bound_by_linear_rows(draft: Draft) -> Draft:
    """Bound the variables whose range a linear programme finds finite.

    The programme's multipliers, applied in exact arithmetic, give +-x_j <= b_j + r_j M, where M is the
    largest size among these variables and r_j is rounding noise. So M <= max b / (1 - max r).
    """
    lower, upper = draft.box()
    if len(draft.equality) + draft.equality.sum() > _MOST_LINES:
        return draft
    open_variables = np.flatnonzero(draft.used & (np.isinf(lower) | np.isinf(upper))).tolist()
    # A side needs a bound, or a line that blocks it.
    unblocked = {(j, up) for up in (0, 1) for j in np.flatnonzero(np.isinf((lower, upper)[up])).tolist()}
    lines: dict[int, Line] = {}
    candidates = []
    for place, line in _linear_rows(draft, set(open_variables)):
        lines[place] = line
        for j, up in unblocked.intersection((j, c > 0) for j, c in line.items()):
            unblocked.remove((j, up))
            candidates += [j] * ((j, not up) not in unblocked)
        if 2 * len(candidates) > _MAX_OPEN_SIDES:
            return draft
    if not candidates:
        return draft
    candidates.sort()
    polytope = _Polytope([lines[place] for place in sorted(lines)], (lower, upper))
    sides = {(j, sign): polytope.combination(j, sign) for j in candidates for sign in (1, -1)}
    checkpoint()  # the last programme may have been cut short
    bounded = {j for j in candidates if sides[j, 1] is not None and sides[j, -1] is not None}
    limits = {(j, sign): _limit(draft, sides[j, sign] or {}, bounded) for j in bounded for sign in (1, -1)}
    if not limits or any(b == math.inf or r > 0.5 for b, r in limits.values()):
        return draft
    size = 2 * max(0, *(b for b, _ in limits.values()))
    ends = {side: as_bound(round_up(b + r * size)) for side, (b, r) in limits.items()}
    return draft.narrowed({j: (-ends[j, -1], ends[j, 1]) for j in bounded})


def _linear_rows(draft: Draft, open_variables: set[int]) -> Iterator[tuple[int, Line]]:
    """Each row and each function's argument is a line plus other nodes, and all of these have ranges.

    A node's lines come together, each with its place in the programme.
    """
    tape, (low, high) = draft.graph.tape, node_ranges(draft.graph.tape, *draft.box())
    roots, n, forms = tape.roots[1:], tape.n_variables, LinearForms(draft.graph)
    high[roots] = np.minimum(high[roots], 0.0)
    low[roots[draft.equality]] = np.maximum(low[roots[draft.equality]], 0.0)
    if not contract(tape, low, high):  # it is for propagation, which knows the slack, to say infeasible
        return
    arguments = tape.child[(tape.op != SUM)[owners(tape.start)]]
    arguments = np.setdiff1d(arguments[tape.op[arguments] == SUM], roots)
    sides = [(root, 1, 0.0) for root in roots.tolist()] + [
        (r, -1, 0.0) for r in roots[draft.equality].tolist()
    ]
    sides += [
        (node, sign, sign * ends[node])
        for node in arguments.tolist()
        for sign, ends in ((1, high), (-1, low))
    ]
    nodes, signs, _ = np.array(sides).reshape(-1, 3).T
    known = certain_signs(draft, nodes.astype(np.int64))
    ends = np.where(known.sign * signs[known.form] > 0, low[known.leaf], high[known.leaf])
    places = np.setdiff1d(np.arange(len(sides)), known.form[(known.leaf > n) & np.isinf(ends)])
    for place in places[np.argsort(nodes[places], kind="stable")].tolist():
        checkpoint()
        node, sign, limit = sides[place]
        form = {j: sign * c for j, c in forms(node).items() if c} if math.isfinite(limit) else {}
        least = [(c, low[j] if c > 0 else high[j]) for j, c in form.items() if j >= n]
        useful = all(j <= n for j in form) or not open_variables.isdisjoint(form)
        if form and useful and all(math.isfinite(end) for _, end in least):
            rest = sum(c * Fraction(end) for c, end in least) - Fraction(limit)
            yield place, {ONE: rest, **{j: c for j, c in form.items() if j < n}}


class _Polytope:
    """The lines in doubles, for the solver, and as integers over a denominator, for the proof."""

    def __init__(self, lines: list[Line], box: tuple[Floats, Floats]) -> None:
        from scipy.sparse import coo_array

        entries, self._denominators, self._numerators = [], [], []
        for i, line in enumerate(lines):
            checkpoint()
            entries += [(nearest(c), i, j) for j, c in line.items() if j != ONE]
            common = math.lcm(*(c.denominator for c in line.values()))
            self._denominators.append(common)
            self._numerators.append({j: c.numerator * (common // c.denominator) for j, c in line.items()})
        data, *positions = zip(*entries, strict=True)
        matrix = coo_array((data, positions), shape=(len(lines), len(box[0])))
        right = np.array([-nearest(line[ONE]) for line in lines])
        finite = np.isfinite(matrix.data).all() and np.isfinite(right).all()
        limits, iterations = (np.full(len(lines), -math.inf), right), _MOST_WORK // (matrix.nnz + len(lines))
        self._program = LinearProgram(matrix, limits, box, iterations=iterations) if finite else None
        self._box = box

    def combination(self, variable: int, sign: int) -> Line | None:
        """A linear function that is at least sign * x[variable] where the rows hold; None if unbounded."""
        if math.isfinite(self._box[sign > 0][variable]):
            return {variable: Fraction(sign)}
        checkpoint()
        cost = np.zeros(len(self._box[0]))
        cost[variable] = -sign
        if self._program is None or (marginals := self._program.duals(cost)) is None:
            return None
        weights = {i: Fraction(marginals[i]) / self._denominators[i] for i in np.flatnonzero(marginals < 0)}
        common = math.lcm(*(weight.denominator for weight in weights.values()))
        totals = {variable: sign * common}
        for i, weight in weights.items():
            whole = int(weight * common)
            for j, c in self._numerators[i].items():
                totals[j] = totals.get(j, 0) + whole * c
        return {j: Fraction(total, common) for j, total in totals.items()}


def _limit(draft: Draft, function: Line, bounded: set[int]) -> tuple[Fraction | float, Fraction]:
    """(b, r) such that the function is at most b + r M on the box."""
    checkpoint()
    b: Fraction | float = function.get(ONE, Fraction(0))
    r = Fraction(0)
    for j, c in function.items():
        if j != ONE and c:
            end = draft.upper[j] if c > 0 else draft.lower[j]
            if is_open(end) and j in bounded:
                r += abs(c)
            elif is_open(end):
                return math.inf, r
            else:
                b += c * end
    return b, r
