"""Epigraph variables, which only carry the objective, as t does in: minimise t subject to p(x) <= t."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from polymodel._deadline import checkpoint
from polymodel._graph.accurate import root_values
from polymodel._graph.graph import Graph, reachable
from polymodel._graph.ranges import node_ranges
from polymodel._graph.reasons import derive
from polymodel._graph.tape import SUM
from polymodel._model.model import Bound
from polymodel._numerics.exact import nearest
from polymodel._numerics.ragged import Bools, Floats, Ints, owners, starts
from polymodel._presolve.draft import Draft, is_open
from polymodel._presolve.reasons import Reasons
from polymodel._presolve.signs import certain_signs

# A smaller irrational coefficient may be what is left of terms that cancel, with any sign.
_LEAST_INEXACT = 1e-30
# Values are wanted to their last place down to this size.
_FLOOR = 1e-30
# A violation this large shows, so it is worth a second evaluation to avoid it.
_VISIBLE = Fraction(1, 10**9)
# So many are tried one by one, without sifting them first.
_FEW_CANDIDATES = 100
# Of more than so many, those that have only linear rows are ordinary costs, which any LP handles as they are.
_MANY_CANDIDATES = 1000
# Substituting more takes seconds, which pays only if that may leave no rows.
_MOST_CANDIDATES = 10_000


class _Linear(NamedTuple):
    """A variable that occurs only linearly: its coefficient in the objective, and by row."""

    variable: int
    cost: Fraction
    slopes: dict[int, Fraction]
    exact: bool  # false if irrational numbers went into these


class Substitution(NamedTuple):
    """The inverse of the substitution. Root i of the graph is what variables[i] lacks of its value."""

    variables: Ints
    rows: Ints
    graph: Graph
    dearer: Floats  # the infinity towards which each variable worsens the objective
    visible: Floats  # the change in each that its row could notice

    def restore(self, x: Floats, lower: Floats, upper: Floats) -> None:
        variables = self.variables
        x[variables] = 0.0
        x[variables] = values = root_values(self.graph, x, _FLOOR)
        # Where the last place shows, a value that is no double is rounded against us, so into its row.
        coarse = np.abs(np.spacing(values)) > self.visible
        if coarse.any() and np.isfinite(values).all():
            rest = root_values(self.graph, x, np.where(coarse, self.visible, math.inf))
            short = coarse & (rest * np.sign(self.dearer) > 1e-12 * self.visible)
            values = np.where(short, np.nextafter(values, self.dearer), values)
        x[variables] = np.clip(values, lower[variables], upper[variables])

    def enclose(self, lower: Floats, upper: Floats) -> None:
        tape, variables = self.graph.tape, self.variables
        own = lower[variables], upper[variables]
        lower[variables] = upper[variables] = 0.0
        low, high = node_ranges(tape, lower, upper)
        lower[variables], upper[variables] = np.clip(low[tape.roots], *own), np.clip(high[tape.roots], *own)


def substitute_epigraph_variables(draft: Draft) -> Draft:
    """Replace each that has one row by what that row makes it."""
    chosen = _substitutable(draft)
    if not chosen:
        return draft
    builder, variables, (objective, *bodies) = draft.reopen(
        {t.variable: Fraction(0) for t in chosen.values()}
    )
    values = [builder.sum([bodies[i]], [-1 / t.slopes[i]]) for i, t in chosen.items()]
    objective = builder.sum([objective, *values], [1, *(t.cost for t in chosen.values())])
    rows = [(body, i, draft.equality[i]) for i, body in enumerate(bodies) if i not in chosen]
    for (i, t), value in zip(chosen.items(), values, strict=True):
        # Its own bounds live on as rows, at the scale of the row it came from.
        for sign, end in ((1, draft.upper[t.variable]), (-1, draft.lower[t.variable])):
            if not is_open(end):
                weight = sign * abs(t.slopes[i])
                rows.append((builder.sum([value], [weight], -weight * end), i, False))
    removed = np.array([t.variable for t in chosen.values()])
    rests = [builder.sum([value, t], [1, -1]) for value, t in zip(values, variables[removed], strict=True)]
    inverse = Substitution(
        removed,
        draft.origin[list(chosen)],
        builder.graph(variables, rests),
        np.array([math.inf if t.cost > 0 else -math.inf for t in chosen.values()]),
        np.array([nearest(_VISIBLE / abs(t.slopes[i])) for i, t in chosen.items()]),
    )
    graph = builder.graph(variables, [objective, *(body for body, _, _ in rows)])
    if reasons := draft.reasons:
        cheapest = derive("epigraph", [reasons.roots[0], *(reasons.roots[1 + i] for i in chosen)])
        kept = (
            derive("epigraph", reasons.with_bounds(1 + i)) if i in chosen else reasons.roots[1 + i]
            for _, i, _ in rows
        )
        reasons = Reasons(graph.tape, [cheapest, *kept], reasons.ends)
    return replace(
        draft,
        graph=graph,
        reasons=reasons,
        origin=draft.origin[[i for _, i, _ in rows]],
        equality=np.array([equality for _, _, equality in rows], dtype=bool),
        inverses=(*draft.inverses, inverse),
    )


def bound_epigraph_variables(draft: Draft) -> Draft:
    """One with several rows, as in a minimax, need not exceed the most that any of them asks for."""
    tape, (lower, upper) = draft.graph.tape, draft.box()
    excess = node_ranges(tape, lower, upper)[1][tape.roots[1:]]
    ranges: dict[int, tuple[Bound, Bound]] = {}
    for variable, cost, slopes, _ in _linear_variables(draft, among=_may_be_capped(draft, excess)):
        near, far = (lower, upper) if cost > 0 else (upper, lower)
        pushing = {i: abs(slope) for i, slope in slopes.items() if slope * cost < 0}
        # Its rows may all have become bounds by now.
        bound = (draft.lower if cost > 0 else draft.upper)[variable]
        pushed = pushing or bound != (draft.model.lower if cost > 0 else draft.model.upper)[variable]
        if not pushed or math.isfinite(far[variable]) or draft.equality[list(slopes)].any():
            continue
        if math.isfinite(near[variable]) and np.isfinite(excess[list(pushing)]).all():
            reach = max([Fraction(0), *(Fraction(excess[i]) / slope for i, slope in pushing.items())])
            # A little more covers irrational slopes, and an integer needs the next whole number.
            reach *= Fraction(1025, 1024)
            reach = Fraction(math.ceil(reach) + 1) if draft.model.integer[variable] else reach
            # At least a step, so that a double lies within a bound that is none.
            reach = max(reach, Fraction(math.ulp(near[variable])) * (float(near[variable]) != bound))
            start = Fraction(near[variable])
            ranges[variable] = (-math.inf, start + reach) if cost > 0 else (start - reach, math.inf)
    return draft.narrowed(ranges)


def _may_be_capped(draft: Draft, excess: Floats) -> Bools:
    """By variable, false if its bounds or the signs of its coefficients already rule that out."""
    lower, upper = draft.box()
    dearer = np.isfinite(lower).astype(int) - np.isfinite(upper)  # the sign that its cost must have
    possible = dearer != 0
    if possible.any():
        root, leaf, sign, _ = certain_signs(draft, draft.graph.tape.roots)
        root, variable, sign = (part[leaf < len(lower)] for part in (root, leaf, sign))
        endless = np.append(True, ~np.isfinite(excess))[root] & (sign * dearer[variable] < 0)
        possible[variable[endless | np.append(False, draft.equality)[root]]] = False
    return possible


def _substitutable(draft: Draft) -> dict[int, _Linear]:
    """By row, a variable that equals the row's other side in some optimal point."""
    candidates: dict[int, _Linear] = {}
    for t in _linear_variables(draft, in_one_row=True):
        if len(t.slopes) == 1 and t.exact and not draft.model.integer[t.variable]:
            ((i, slope),) = t.slopes.items()
            if draft.equality[i] or slope * t.cost < 0:
                candidates.setdefault(i, t)
    if not candidates:
        return {}
    # Under an inequality it may rest on its own bound instead, unless the row keeps it off that.
    lower, upper = draft.box()
    variables = [t.variable for t in candidates.values()]
    lower[variables] = upper[variables] = 0.0
    tape = draft.graph.tape
    least = node_ranges(tape, lower, upper)[0][tape.roots[1:]]

    def is_tight(i: int, t: _Linear) -> bool:
        rest = (draft.lower if t.cost > 0 else draft.upper)[t.variable]
        return draft.equality[i] or is_open(rest) or float(least[i]) >= -t.slopes[i] * rest

    return {i: t for i, t in candidates.items() if is_tight(i, t)}


def _beside_nonlinear_terms(draft: Draft) -> Bools:
    """By node, whether it is in a nonlinear row, and yet only ever in sums."""
    tape = draft.graph.tape
    curved = tape.roots[1:][~certain_signs(draft, tape.roots[1:]).linear]
    chosen = np.zeros(len(tape.op), dtype=bool)
    chosen[reachable(tape.start, tape.child, curved)] = True
    chosen[reachable(tape.start, tape.child, tape.child[(tape.op != SUM)[owners(tape.start)]])] = False
    return chosen


def _linear_variables(
    draft: Draft, in_one_row: bool = False, among: Bools | None = None
) -> Iterator[_Linear]:
    """The objective's linear variables that lack a bound, or its only variable.

    With `in_one_row`, it may leave out those that are in several.
    """
    tape = draft.graph.tape
    in_objective = reachable(tape.start, tape.child, tape.roots[:1])
    in_objective = in_objective[in_objective < tape.n_variables]
    lower, upper = draft.box()
    if len(in_objective) > 1:
        in_objective = in_objective[np.isinf(lower[in_objective]) | np.isinf(upper[in_objective])]
    if among is not None:
        in_objective = in_objective[among[in_objective]]
    if len(in_objective) > _MANY_CANDIDATES:
        in_objective = in_objective[_beside_nonlinear_terms(draft)[in_objective]]
    if in_one_row and _MOST_CANDIDATES < len(in_objective) < len(draft.origin):
        return
    # Climbing is slow. Two rows' numbers differ in some bit, and a split by it shows what they share.
    for bit in range(len(draft.origin).bit_length() if in_one_row else 0):
        if len(in_objective) > _FEW_CANDIDATES:
            half = np.arange(len(draft.origin)) >> bit & 1
            one, other = (reachable(tape.start, tape.child, tape.roots[1:][half == k]) for k in (0, 1))
            in_objective = in_objective[~(np.isin(in_objective, one) & np.isin(in_objective, other))]
    if not len(in_objective):
        return
    # Memory views index several times faster than arrays.
    parent, by_child = owners(tape.start).data, np.argsort(tape.child, kind="stable").data
    first = starts(np.bincount(tape.child, minlength=len(tape.op))).data
    root_indices: dict[int, list[int]] = {}
    for index, root in enumerate(tape.roots.tolist()):
        root_indices.setdefault(root, []).append(index)
    evaluator = draft.evaluator()

    def climb(variable: int) -> _Linear | None:
        """Finds the coefficients by climbing from the variable; None on meeting anything not linear."""
        checkpoint()
        weights, waiting, exact = {variable: Fraction(1)}, [variable], True
        while waiting:
            node = heapq.heappop(waiting)
            for edge in by_child[first[node] : first[node + 1]].tolist():
                above = parent[edge]
                if (slope := evaluator.slope(above, edge)) is None:
                    return None
                weight = slope.value if node == variable else weights[node] * slope.value
                if above in weights:
                    weights[above] += weight
                else:
                    weights[above] = weight
                    heapq.heappush(waiting, above)
                exact = exact and not slope.error
        found = {i - 1: weights[node] for node in weights for i in root_indices.get(node, ())}
        if not exact and any(abs(weight) < _LEAST_INEXACT for weight in found.values()):
            return None
        cost = found.pop(-1, Fraction(0))
        return _Linear(variable, cost, {i: s for i, s in found.items() if s}, exact) if cost else None

    yield from filter(None, map(climb, in_objective.tolist()))
