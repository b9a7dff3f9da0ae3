"""Variables that only carry the objective, as t does in: minimise t subject to p(x) <= t."""

import heapq
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from polymodel._exact import nearest
from polymodel._presolve.draft import Definitions, Draft, Row
from polymodel._presolve.propagation import node_ranges
from polymodel._ragged import Floats, owners, starts
from polymodel._tape.accurate import root_values
from polymodel._tape.graph import SUM, reachable


class _Carrier(NamedTuple):
    """A variable that occurs only linearly: its coefficient in the objective, and by row."""

    variable: int
    cost: Fraction
    slopes: dict[int, Fraction]


def substitute_carriers(draft: Draft) -> bool:
    """Replace each carrier that has one row by what that row makes it. Returns whether there was one."""
    chosen = _substitutable(draft)
    if not chosen:
        return False
    builder, variables, nodes = draft.reopen({carrier.variable: Fraction(0) for carrier in chosen.values()})
    objective, *bodies = nodes[draft.graph.tape.roots].tolist()
    values = [builder.sum([bodies[i]], [-1 / carrier.slopes[i]]) for i, carrier in chosen.items()]
    objective = builder.sum([objective, *values], [1, *(carrier.cost for carrier in chosen.values())])
    rows = [
        (body, row) for i, (body, row) in enumerate(zip(bodies, draft.rows, strict=True)) if i not in chosen
    ]
    for (i, (variable, _, slopes)), value in zip(chosen.items(), values, strict=True):
        # The carrier's own bounds live on as rows, at the scale of the row it came from.
        for sign, end in ((1, draft.upper[variable]), (-1, draft.lower[variable])):
            if math.isfinite(end):
                weight = sign * abs(slopes[i])
                rows.append((builder.sum([value], [weight], -weight * end), Row(draft.rows[i].origin, False)))
    draft.definitions.append(
        Definitions(
            np.array([carrier.variable for carrier in chosen.values()]),
            builder.graph(variables, values),
            np.array([draft.rows[i].origin for i in chosen]),
            np.array([nearest(carrier.slopes[i]) for i, carrier in chosen.items()]),
        )
    )
    draft.graph = builder.graph(variables, [objective, *(body for body, _ in rows)])
    draft.rows = [row for _, row in rows]
    return True


def restore_carriers(definitions: list[Definitions], x: Floats, lower: Floats, upper: Floats) -> None:
    """The inverse of `substitute_carriers`: fill in the carriers' values."""
    for step in reversed(definitions):
        values = root_values(step.graph, x, 1e-30)
        # Where one unit in the last place would be a visible violation, round to the row's safe side.
        coarse = np.abs(step.slopes * np.spacing(values)) > 1e-9
        values = np.where(coarse, np.nextafter(values, np.copysign(np.inf, -step.slopes)), values)
        x[step.variables] = np.clip(values, lower[step.variables], upper[step.variables])


def bound_carriers(draft: Draft) -> bool:
    """A carrier with several rows, as in a minimax, need not exceed the most that any of them asks for."""
    lower, upper = draft.box()
    if np.isfinite(lower).all() and np.isfinite(upper).all():
        return False
    tape = draft.graph.tape
    excess = node_ranges(tape, lower, upper)[1][tape.roots[1:]]
    changed = False
    for variable, cost, slopes in _carriers(draft):
        direction = 1 if cost > 0 else -1
        near, far = (lower, upper) if cost > 0 else (upper, lower)
        pushing = {i: abs(slope) for i, slope in slopes.items() if slope * cost < 0}
        if not pushing or math.isfinite(far[variable]) or any(draft.rows[i].equality for i in slopes):
            continue
        if math.isfinite(near[variable]) and np.isfinite(excess[list(pushing)]).all():
            reach = max(Fraction(0), *(Fraction(excess[i]) / slope for i, slope in pushing.items()))
            # One more unit leaves room for rounding, and keeps an integer's bound whole.
            reach = (
                Fraction(math.ceil(reach) + 1)
                if draft.model.integer[variable]
                else reach * Fraction(1025, 1024)
            )
            end = Fraction(near[variable]) + direction * reach
            if cost > 0:
                draft.upper[variable] = max(end, draft.lower[variable])
            else:
                draft.lower[variable] = min(end, draft.upper[variable])
            changed = True
    return changed


def _substitutable(draft: Draft) -> dict[int, _Carrier]:
    """By row, a carrier that equals the row's other side in some optimal point."""
    candidates: dict[int, _Carrier] = {}
    for carrier in _carriers(draft):
        if len(carrier.slopes) == 1 and not draft.model.integer[carrier.variable]:
            ((i, slope),) = carrier.slopes.items()
            if draft.rows[i].equality or slope * carrier.cost < 0:
                candidates.setdefault(i, carrier)
    if not candidates:
        return {}
    # Under an inequality the carrier may rest on its own bound instead, unless the row keeps it off that.
    lower, upper = draft.box()
    variables = [carrier.variable for carrier in candidates.values()]
    lower[variables] = upper[variables] = 0.0
    tape = draft.graph.tape
    least = node_ranges(tape, lower, upper)[0][tape.roots[1:]]

    def is_tight(i: int, carrier: _Carrier) -> bool:
        rest = (draft.lower if carrier.cost > 0 else draft.upper)[carrier.variable]
        return draft.rows[i].equality or math.isinf(rest) or float(least[i]) >= -carrier.slopes[i] * rest

    return {i: carrier for i, carrier in candidates.items() if is_tight(i, carrier)}


def _carriers(draft: Draft) -> Iterator[_Carrier]:
    """The objective's linear variables that lack a bound, or its only variable."""
    tape = draft.graph.tape
    in_objective = reachable(tape.start, tape.child, tape.roots[:1])
    in_objective = in_objective[in_objective < tape.n_variables]
    lower, upper = draft.box()
    if len(in_objective) > 1:
        in_objective = in_objective[np.isinf(lower[in_objective]) | np.isinf(upper[in_objective])]
    if not len(in_objective):
        return
    parent, by_child = owners(tape.start), np.argsort(tape.child, kind="stable")
    first = starts(np.bincount(tape.child, minlength=len(tape.op)))
    root_indices: dict[int, list[int]] = {}
    for index, root in enumerate(tape.roots.tolist()):
        root_indices.setdefault(root, []).append(index)

    def coefficients(variable: int) -> dict[int, Fraction] | None:
        """By root, found by climbing from the variable; None on meeting anything but a sum."""
        weights, waiting = {variable: Fraction(1)}, [variable]
        while waiting:
            node = heapq.heappop(waiting)
            for edge in by_child[first[node] : first[node + 1]].tolist():
                above = int(parent[edge])
                if tape.op[above] != SUM or edge in draft.graph.irrationals:
                    return None
                if above not in weights:
                    heapq.heappush(waiting, above)
                weights[above] = weights.get(above, 0) + weights[node] * draft.graph.exact_weight(edge)
        return {
            index: weight
            for node, weight in weights.items()
            if weight
            for index in root_indices.get(node, ())
        }

    for variable in in_objective.tolist():
        if (found := coefficients(variable)) and 0 in found:
            yield _Carrier(variable, found.pop(0), {index - 1: slope for index, slope in found.items()})
