"""Runs the reductions, and restores after each what the next may rely on."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from polymodel._deadline import Stopped, checkpoint
from polymodel._errors import ModelError
from polymodel._graph.folding import with_constants_folded
from polymodel._graph.reasons import derive
from polymodel._model.model import Bound
from polymodel._presolve.cases import bound_by_cases
from polymodel._presolve.definitions import may_be_definitions, substitute_definitions
from polymodel._presolve.divisibility import check_divisibility
from polymodel._presolve.domains import bound_by_domains
from polymodel._presolve.draft import LARGEST, Draft, Infeasible, is_open
from polymodel._presolve.epigraph import bound_epigraph_variables, substitute_epigraph_variables
from polymodel._presolve.far_field import bound_by_far_field
from polymodel._presolve.growth import bound_by_growth
from polymodel._presolve.norms import has_only_square_roots, square_norms
from polymodel._presolve.polytope import bound_by_linear_rows
from polymodel._presolve.presolved import Presolved
from polymodel._presolve.propagation import drop_redundant_rows, propagate
from polymodel._presolve.singletons import rows_to_bounds
from polymodel._presolve.slack import rules_out_zero

# Each success costs a pass over the graph, so a stage ends after this many edges,
_STAGE_EDGES = 800_000
# but not before so many passes.
_LEAST_PASSES = 30


class Reduction(NamedTuple):
    """`apply` gives a new draft, with its inverse if it removed variables; or, in vain, the very same one."""

    name: str
    accepts: Callable[[Draft], bool]
    apply: Callable[[Draft], Draft]
    # Whether it can find more in its own result.
    repeats: bool = False


def _has_rows(draft: Draft) -> bool:
    return len(draft.origin) > 0


def _has_domains(draft: Draft) -> bool:
    return draft.graph.partial


def _is_constrained(draft: Draft) -> bool:
    return _has_rows(draft) or _has_domains(draft)


def _is_open(draft: Draft) -> bool:
    return draft.open_ends > 0


def _has_open_cases(draft: Draft) -> bool:
    return _has_rows(draft) and _is_open(draft) and bool(draft.model.integer.any()) and not draft.reasons


def _has_open_integers(draft: Draft) -> bool:
    return _has_rows(draft) and bool((np.isinf(draft.box()).any(axis=0) & draft.model.integer).any())


_PROPAGATION = Reduction("propagation", _is_constrained, propagate)
_LINEAR_PROGRAMS = Reduction("linear programs", _is_open, bound_by_linear_rows)
_GROWTH = Reduction("growth", _is_open, bound_by_growth, repeats=True)
# These only narrow the box, and keep every feasible point. The last is too dear to try on every model.
ENCLOSING = (_PROPAGATION, _LINEAR_PROGRAMS, _GROWTH)
FAR_FIELD = Reduction("far field", _is_open, bound_by_far_field)

# In each stage the first reduction that has not seen the draft goes next, until all have.
STAGES = (
    (
        Reduction("norms", has_only_square_roots, square_norms),
        Reduction("singleton rows", _has_rows, rows_to_bounds, repeats=True),
        Reduction("definitions", may_be_definitions, substitute_definitions),
        Reduction("epigraph variables", _has_rows, substitute_epigraph_variables, repeats=True),
    ),
    (
        Reduction("domains", _has_domains, bound_by_domains),
        _PROPAGATION,
        _LINEAR_PROGRAMS,
        Reduction("cases", _has_open_cases, bound_by_cases),
        Reduction("epigraph bounds", _is_open, bound_epigraph_variables, repeats=True),
        _GROWTH,
    ),
    (
        Reduction("redundant rows", _has_rows, drop_redundant_rows),
        Reduction("divisibility", _has_open_integers, check_divisibility),
    ),
)


def presolve(draft: Draft, stages: Sequence[Sequence[Reduction]] = STAGES) -> Presolved:
    """Every reduction is optional: on a stop the chain ends with what it has."""
    presolved = _run(draft, stages)
    if presolved.stopped or not len(draft.origin) or not (data := presolved.draft.rounded_data).present.any():
        return presolved
    slack = draft.tolerance * float(data.size.max())
    if presolved.infeasible is not None or rules_out_zero(draft.model, *presolved.draft.box(), slack):
        return _run(replace(draft, loose=True), stages)
    return presolved


def _run(draft: Draft, stages: Sequence[Sequence[Reduction]]) -> Presolved:
    try:
        draft = _settled(draft)
        for stage in stages:
            seen: dict[str, Draft] = {}
            for _ in range(
                len(stage) * max(_LEAST_PASSES, _STAGE_EDGES // (1 + len(draft.graph.tape.child)))
            ):
                step = next((r for r in stage if seen.get(r.name) is not draft and r.accepts(draft)), None)
                if step is None:
                    break
                checkpoint()
                seen[step.name] = draft
                if (reduced := step.apply(draft)) is not draft:
                    draft = _settled(replace(reduced, steps=(*draft.steps, step.name)))
                    seen[step.name] = seen[step.name] if step.repeats else draft
    except Infeasible as proof:
        reason = None
        if draft.reasons:
            reason = derive("empty", proof.premises or [draft.reasons.everything], value=math.inf)
        return Presolved(draft, infeasible=str(proof), reason=reason)
    except Stopped:
        return Presolved(draft, stopped=True)
    return Presolved(draft)


def _settled(draft: Draft) -> Draft:
    """With bounds that doubles can hold, whole for integers and in order, and fixed variables written out."""
    lower, upper = list(draft.lower), list(draft.upper)
    low, high = draft.box()
    for j in np.flatnonzero(draft.model.integer).tolist():
        lower[j], upper[j] = _whole(lower[j], math.ceil), _whole(upper[j], math.floor)
    # A range that is simply open needs no comparing of fractions.
    ends = np.array([-low, high])
    absent = ends == math.inf
    for side, bounds in zip(absent, (lower, upper), strict=True):
        side[side] = [is_open(bounds[j]) for j in np.flatnonzero(side).tolist()]
    extreme = (np.abs(ends) >= float(LARGEST)) & ~absent
    for j in np.flatnonzero((ends == math.inf).any(axis=0) & extreme.any(axis=0)).tolist():
        lower[j], upper[j] = _within_doubles(draft, j, lower[j], upper[j])
    if (tuple(lower), tuple(upper)) != (draft.lower, draft.upper):
        draft = replace(draft, lower=tuple(lower), upper=tuple(upper))
        low, high = draft.box()
    # Halved, so that a next double exists.
    narrow = np.flatnonzero(high / 2 <= np.nextafter(low / 2, math.inf)).tolist()
    for j in narrow:
        if lower[j] > upper[j]:
            raise _without_value(draft, j)
    if fixed := {j: lower[j] for j in narrow if draft.used[j] and lower[j] == upper[j]}:
        builder, variables, roots = draft.reopen(fixed)
        graph = builder.graph(variables, roots)
        graph = graph if graph.polynomial else with_constants_folded(graph)
        return replace(draft, graph=graph, reasons=draft.reasons and draft.reasons.fixed(graph.tape, fixed))
    return draft


def _without_value(draft: Draft, variable: int) -> Infeasible:
    premises = draft.reasons.ends[:, variable].tolist() if draft.reasons else ()
    return Infeasible(f"the bounds of {draft.name(variable)} leave it no value", premises)


def _whole(bound: Bound, rounding: Callable[[Bound], int]) -> Bound:
    return bound if isinstance(bound, float) or bound.denominator == 1 else Fraction(rounding(bound))


def _within_doubles(draft: Draft, variable: int, lower: Bound, upper: Bound) -> tuple[Bound, Bound]:
    """A bound that every double meets is dropped, which loses no point."""
    if lower == math.inf or upper == -math.inf:
        raise _without_value(draft, variable)
    if lower > LARGEST or upper < -LARGEST:
        raise ModelError(f"{draft.name(variable)} must be larger in size than any double. Rescale it.")
    return -math.inf if lower < -LARGEST else lower, math.inf if upper > LARGEST else upper
