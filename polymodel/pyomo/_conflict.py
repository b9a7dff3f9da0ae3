"""Why a Pyomo model is infeasible, in its own components."""

import math
from collections import defaultdict
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.boolean_var import BooleanVarData
from pyomo.core.expr import identify_variables
from pyomo.gdp.disjunct import AutoLinkedBinaryVar, DisjunctData
from pyomo.mpec import Complementarity

from polymodel import Conflict
from polymodel._conflict.source import Condition, Source, row_text, shortened
from polymodel._frontends.points import Point
from polymodel._model.builder import ModelBuilder
from polymodel._model.model import Bound
from polymodel._plugins import conflict_of
from polymodel.pyomo._components import active
from polymodel.pyomo._translate import Translation


def conflict(model: Any, backend: str = "auto", **options: Any) -> Conflict:
    """As `polymodel.Problem.conflict`, with the model's own constraints and variables. It changes nothing.

    Each of `changes` is what to add to the constraint's limit.
    """
    return conflict_of(lambda: _Source(model), backend, options)


class _Builder(ModelBuilder):
    def bounds(self, node: int) -> tuple[Bound, Bound]:
        """No either-or condition may lean on a bound, since that may be dropped."""
        return -math.inf, math.inf


class _Source(Source):
    def __init__(self, model: Any) -> None:
        self._translation, self._pyomo = Translation(model, _Builder()), model
        super().__init__(self._translation.problem)
        self._variables = {symbol: variable for variable, symbol in self._translation.variables}
        self._plain = {id(rows.constraint) for rows in self._translation.rows}

    def conditions(self) -> list[Condition]:
        """The two limits of a range count apart. The other rows belong to the component that they name."""
        found = []
        for constraint, *rows in self._translation.rows:
            for row, end, sign in zip(rows, ("lower", "upper"), (-1, 1), strict=True):
                if row is not None:
                    found.append(Condition.of_row(constraint, row, None if None in rows else end, sign))
        taken, rest = {row for condition in found for row in condition.rows}, defaultdict(list)
        for row, name in enumerate(self.model.row_names):
            if row not in taken:
                rest[name].append(row)
        kinds = (pyo.SOSConstraint, Complementarity, pyo.Constraint) if rest else ()
        named = {component.name: component for kind in kinds for component in active(self._pyomo, kind)}
        named |= self._translation.disjunctions.components
        return found + [Condition(named.get(name, name), None, tuple(rows)) for name, rows in rest.items()]

    def keys(self, constraint: Any) -> list[Any]:
        """An indexed constraint names all its members."""
        return [id(constraint), id(getattr(constraint, "parent_component", lambda: constraint)())]

    def name(self, constraint: Any, element: Any) -> str:
        return getattr(constraint, "name", constraint)

    def text(self, constraint: Any, element: Any, row: int) -> str:
        if getattr(constraint, "name", None) in self._translation.disjunctions.components:
            return shortened(_logical_text(constraint))
        if id(constraint) not in self._plain:
            is_set = isinstance(constraint, str) or hasattr(constraint, "level")
            return "a special ordered set" if is_set else "a complementarity"
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        if shortened(text := str(body)) != text:
            return row_text(self.model, row)
        if self.model.equality[row]:
            return f"{text} == {upper:.15g}"
        is_lower = element == "lower" or upper in (None, math.inf)
        return f"{text} >= {lower:.15g}" if is_lower else f"{text} <= {upper:.15g}"

    def variable(self, j: int) -> tuple[Any, Any] | None:
        variable = self._variables.get(self.model.symbols[j])
        is_logical = isinstance(variable, AutoLinkedBinaryVar | BooleanVarData)  # its bounds must stay
        return None if variable is None or is_logical else (variable, None)

    def remark(self, j: int, end: int) -> str:
        domain = getattr(self._variables[self.model.symbols[j]], "domain", None)
        is_its = domain is not None and domain.bounds()[end] == (self.model.lower, self.model.upper)[end][j]
        return f"domain {domain}" if is_its else ""

    def fixed(self, conditions: list[Condition]) -> list[tuple[Any, str]]:
        plain = (c.constraint for c in conditions if id(c.constraint) in self._plain)
        used = (v for constraint in plain for v in identify_variables(constraint.expr, include_fixed=True))
        return list({id(v): (v, f"{v.name} = {v.value:.15g}") for v in used if v.fixed}.values())

    def point(self, point: Point) -> ComponentMap:
        return ComponentMap((variable, point[symbol]) for symbol, variable in self._variables.items())


def _logical_text(component: Any) -> str:
    if hasattr(component, "disjuncts"):
        names = ", ".join(disjunct.name for disjunct in component.disjuncts)
        text = f"{'exactly' if component.xor else 'at least'} one of {names}"
    else:
        text = str(component.expr)
    block = component.parent_block()
    while block is not None and not isinstance(block, DisjunctData):
        block = block.parent_block()
    return text if block is None else f"{text}, if {block.name} is chosen"
