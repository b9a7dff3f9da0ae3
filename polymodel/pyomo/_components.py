"""What a model may hold, in both of Pyomo's modelling layers, and what to do about the rest."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.suffix import suffix_generator
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity
from pyomo.network import Port
from pyomo.repn.util import categorize_valid_components

from polymodel._errors import ModelError

# These are either translated or restrict nothing by themselves.
_UNDERSTOOD = {
    *(pyo.Block, pyo.Constraint, pyo.Objective, pyo.Var, pyo.Param, pyo.Expression, pyo.SOSConstraint),
    *(pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.Suffix, pyo.ExternalFunction, Port, Complementarity),
    *(Disjunct, Disjunction, pyo.BooleanVar, pyo.LogicalConstraint),
}
_TRANSFORMATIONS = {
    "Arc": '"network.expand_arcs"',
    "PiecewiseLinearFunction": '"contrib.piecewise.multiple_choice"',
}


def check_components(model: Any) -> None:
    if not isinstance(model, BlockData | IBlock):
        raise ModelError(f"Expected a Pyomo model or block, not {type(model).__name__}.")
    if isinstance(model, BlockData) and not model.parent_component().is_constructed():
        raise ModelError("The model is abstract. Call create_instance() and solve the result.")
    if not model.active:
        raise ModelError(f"The block {model.name} is deactivated, so there is nothing to solve. Activate it.")
    _, others = categorize_valid_components(model, active=True, valid=_UNDERSTOOD)
    if others:
        listed = ", ".join(f"{kind.__name__} {found[0].name}" for kind, found in others.items())
        remedies = dict.fromkeys(_remedy(kind.__name__) for kind in others)
        raise ModelError(f"polymodel cannot handle {listed}. {' '.join(remedies)}")


def _remedy(kind: str) -> str:
    if kind in _TRANSFORMATIONS:
        return f"First apply TransformationFactory with {_TRANSFORMATIONS[kind]}."
    return f"Deactivate each {kind}, or write it as constraints."


def active(model: Any, kind: Any) -> Iterator[Any]:
    blocks = isinstance(model, IBlock) or (pyo.Block, Complementarity)
    return iter(model.component_data_objects(kind, active=True, descend_into=blocks))


def leaves(expressions: Iterable[Any]) -> Iterator[Any]:
    """All but plain numbers."""
    waiting, seen = list(expressions), set()
    while waiting:
        if id(part := waiting.pop()) not in seen and hasattr(part, "is_expression_type"):
            seen.add(id(part))
            if part.is_expression_type():
                waiting += part.args
            else:
                yield part


def is_fixed(expression: Any) -> bool:
    """Pyomo's own takes any BooleanVar inside an expression for fixed."""
    booleans = (leaf for leaf in leaves([expression]) if leaf.is_logical_type() and leaf.is_variable_type())
    return all(boolean.fixed for boolean in booleans) and pyo.is_fixed(expression)


def limits_and_body(constraint: Any) -> tuple[Any, Any, Any]:
    """The lower limit, the body and the upper limit. A limit is a number or None."""
    expand_template(constraint)
    try:
        return constraint.to_bounded_expression(evaluate_bounds=True)
    except NotImplementedError:  # a cone that only MOSEK reads
        raise ModelError(f"Pyomo has no formula for {type(constraint).__name__}. Write it as rows.") from None


def expand_template(component: Any) -> None:
    """Reading this makes Pyomo run the rule for the component's own index, and keep the result."""
    if hasattr(component, "template_expr"):
        getattr(component, "args" if component.ctype is pyo.Objective else "expr")


def suffixes(model: Any) -> list[Any]:
    """The active ones, outermost first."""
    if isinstance(model, IBlock):
        return list(suffix_generator(model, active=True))
    return list(model.component_objects(pyo.Suffix, active=True))


@contextmanager
def inside(component: Any) -> Iterator[None]:
    """Says where an error arose."""
    try:
        yield
    except ValueError as error:  # ModelError, or Pyomo's own for a bound that has no value
        kind = component.ctype.__name__
        kind = kind if hasattr(component, "parent_component") else kind.removeprefix("I")
        raise ModelError(f"{kind} {component.name}: {error}") from None
