"""Simplifies a model before it is compiled. `Presolved.restore` undoes every step for a point."""

from polymodel._model.model import Model
from polymodel._presolve.carriers import bound_carriers, substitute_carriers
from polymodel._presolve.draft import Draft, Infeasible
from polymodel._presolve.growth import bound_by_growth
from polymodel._presolve.polytope import bound_by_linear_rows
from polymodel._presolve.presolved import Presolved
from polymodel._presolve.propagation import drop_redundant_rows, propagate
from polymodel._presolve.singletons import rows_to_bounds

# Each link in a chain of carriers costs a pass over the graph. What is left of a long one stays as rows.
_LEAST_CHAIN, _CHAIN_EDGES = 5, 400_000


def presolve(model: Model) -> Presolved:
    draft = Draft(model)
    try:
        draft.round_integer_bounds()
        draft.substitute_fixed()
        if draft.rows:
            rows_to_bounds(draft)
            for _ in range(max(_LEAST_CHAIN, _CHAIN_EDGES // (1 + len(draft.graph.tape.child)))):
                if not substitute_carriers(draft):
                    break
                rows_to_bounds(draft)
            propagate(draft)
            if bound_by_linear_rows(draft):
                propagate(draft)
            while bound_carriers(draft) or bound_by_growth(draft):
                propagate(draft)
            draft.substitute_fixed()
            drop_redundant_rows(draft)
    except Infeasible as proof:
        return Presolved(draft, infeasible=str(proof))
    draft.fix_unused()
    draft.check_bounded()
    return Presolved(draft)
