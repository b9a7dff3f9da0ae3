"""A Pyomo model as a polymodel Problem."""

import math
from typing import Any, NamedTuple

import pyomo.environ as pyo

from polymodel._errors import ModelError
from polymodel._model.builder import ModelBuilder
from polymodel._problem import Problem
from polymodel.pyomo._components import active, check_components, expand_template, inside, limits_and_body
from polymodel.pyomo._conditions import Conditions
from polymodel.pyomo._disjunctions import Disjunctions
from polymodel.pyomo._expressions import ExpressionTranslator, interval

CONFLICT_CALL = "polymodel.pyomo.conflict(model)"


class Rows(NamedTuple):
    """The model's rows for a constraint's limits, or None. An equality has only an upper one."""

    constraint: Any
    lower: int | None
    upper: int | None


class Translation:
    """`variables` pairs each free Pyomo variable that the active model uses with its symbol."""

    def __init__(self, model: Any, builder: ModelBuilder | None = None) -> None:
        check_components(model)
        builder = builder or ModelBuilder()
        expressions = ExpressionTranslator(builder)
        conditions = Conditions(builder, expressions)
        self.objective = _objective(model)
        root, maximize = builder.constant(0), False
        if self.objective is not None:
            with inside(self.objective):
                expand_template(self.objective)
                root, maximize = expressions.node(self.objective.expr), self.objective.sense == pyo.maximize
        self.rows: list[Rows] = []
        for constraint in active(model, pyo.Constraint):
            with inside(constraint):
                if not conditions.add_if_marked(constraint):
                    self.rows += _constrain(builder, expressions, constraint)
        conditions.add_all(model)
        self.disjunctions = Disjunctions(model, builder, expressions)
        self.disjunctions.add_all()
        self.variables = [(variable, builder.symbol(node)) for variable, node in expressions.variables]
        self.problem = Problem._from_model(builder.model(root, maximize))
        vars(self.problem)["_conflict_call"] = CONFLICT_CALL


def _constrain(builder: ModelBuilder, expressions: ExpressionTranslator, constraint: Any) -> list[Rows]:
    """A constraint without limits has no rows, and so no dual."""
    low, body, high = limits_and_body(constraint)
    node, (lower, upper), first = expressions.node(body), interval(low, high), builder.n_rows
    builder.constrain(node, lower, upper, constraint.name)
    has_lower, has_upper = lower not in (-math.inf, upper), upper != math.inf
    rows = Rows(constraint, first if has_lower else None, first + has_lower if has_upper else None)
    return [rows] if has_lower or has_upper else []


def _objective(model: Any) -> Any:
    objectives = list(active(model, pyo.Objective))
    if len(objectives) > 1:
        first, second = objectives[0].name, objectives[1].name
        raise ModelError(f"The Objectives {first} and {second} are both active. Deactivate all but one.")
    return objectives[0] if objectives else None
