"""Simplifies a model before it is compiled. `Presolved.restore` undoes every step for a point."""

from polymodel._model.model import Model
from polymodel._presolve.carriers import bound_carriers, substitute_carriers
from polymodel._presolve.draft import Draft, Infeasible
from polymodel._presolve.polytope import bound_by_linear_rows
from polymodel._presolve.presolved import Presolved
from polymodel._presolve.propagation import drop_redundant_rows, propagate
from polymodel._presolve.singletons import rows_to_bounds


def presolve(model: Model) -> Presolved:
    draft = Draft(model)
    try:
        draft.round_integer_bounds()
        draft.substitute_fixed()
        if draft.rows:
            rows_to_bounds(draft)
            while substitute_carriers(draft):
                rows_to_bounds(draft)
            propagate(draft)
            if bound_by_linear_rows(draft):
                propagate(draft)
            while bound_carriers(draft):
                propagate(draft)
            draft.substitute_fixed()
            drop_redundant_rows(draft)
    except Infeasible as proof:
        return Presolved(draft, infeasible=str(proof))
    draft.fix_unused()
    draft.check_bounded()
    return Presolved(draft)
