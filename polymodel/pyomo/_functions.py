"""Pyomo's functions as the builder's, and a remedy for each that polymodel lacks."""

from typing import Any, NoReturn

from pyomo.core.expr import (
    DivisionExpression,
    ExternalFunctionExpression,
    NegationExpression,
    PowExpression,
    ProductExpression,
    UnaryFunctionExpression,
)
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from polymodel._errors import ModelError
from polymodel._graph.builder import GraphBuilder
from polymodel._graph.functions import NAMES
from polymodel._plugins import refusal

_OPERATIONS = NegationExpression | ProductExpression | DivisionExpression | PowExpression
_REMEDIES = {
    "PiecewiseLinearExpression": 'First apply TransformationFactory with "contrib.piecewise.multiple_choice"',
}
_WRITE_OUT = "Write it with arithmetic and Pyomo's own functions"


def is_function(expression: Any) -> bool:
    """Whether it can be translated whatever its arguments."""
    if isinstance(expression, UnaryFunctionExpression):
        return expression.getname() in NAMES
    return isinstance(expression, _OPERATIONS | MaxExpression | MinExpression)


def refuse(expression: Any) -> NoReturn:
    if isinstance(expression, ExternalFunctionExpression):
        raise refusal(expression, f"nothing can be proven about an ExternalFunction. {_WRITE_OUT}")
    name = expression.getname()
    raise refusal(expression, f"{name} of a variable is not supported. {_REMEDIES.get(name, _WRITE_OUT)}")


def function(builder: GraphBuilder, expression: Any, nodes: list[int]) -> int:
    """The node of a quotient, a power or a named function of these nodes."""
    try:
        if isinstance(expression, DivisionExpression):
            return builder.divide(*nodes)
        if isinstance(expression, PowExpression):
            return builder.pow(*nodes)
        if isinstance(expression, MaxExpression | MinExpression):
            return builder.maximum(nodes) if isinstance(expression, MaxExpression) else builder.minimum(nodes)
        return builder.apply(expression.getname(), nodes[0])
    except ModelError as error:
        raise refusal(expression, str(error).rstrip(".")) from None
