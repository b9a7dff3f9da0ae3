"""Disjunctions and logical constraints. A disjunct's constraints hold where its indicator is 1."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.logical_expr import AndExpression
from pyomo.core.kernel.block import IBlock
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity

from polymodel._errors import ModelError
from polymodel._model.builder import ModelBuilder
from polymodel._model.either import implied
from polymodel._plugins import stoppable
from polymodel.pyomo._components import active, check_components, inside, leaves, limits_and_body
from polymodel.pyomo._expressions import ExpressionTranslator, interval
from polymodel.pyomo._logic import COUNTS


class Disjunctions:
    """`components` has those that have made rows, by the name that their rows bear."""

    def __init__(self, model: Any, builder: ModelBuilder, expressions: ExpressionTranslator) -> None:
        self._model, self._builder, self._expressions = model, builder, expressions
        self.components: dict[str, Any] = {}

    def add_all(self) -> None:
        if isinstance(model := self._model, IBlock):  # the kernel has none of these
            return
        # A disjunct comes after its disjunction, which tells where it is on. Those of none come last.
        waiting, seen = deque([(model, None, self._builder.one)]), set()
        while waiting:
            block, around, outer = waiting.popleft()
            if not block.active or id(block) in seen:
                continue
            seen.add(id(block))
            on = outer if block is model else self._indicator(block, around, outer)
            if block is not model:
                self._add_disjunct(block, on)
            for constraint in stoppable(active(block, pyo.LogicalConstraint)):
                with inside(constraint):
                    self._require(constraint.expr, on, self._named(constraint))
            members = []
            for disjunction in stoppable(active(block, Disjunction)):
                with inside(disjunction):
                    self._add_disjunction(disjunction, block, on)
                members += disjunction.disjuncts
            waiting.extendleft((disjunct, block, on) for disjunct in reversed(members))
            waiting.extend((disjunct, block, on) for disjunct in active(block, Disjunct))

    def _indicator(self, disjunct: Any, around: Any, outer: int) -> int:
        """It is 1 where the disjunct and the block `around` it, whose indicator is `outer`, are both chosen.

        In Pyomo's transformations a nested indicator is free elsewhere. If nothing can tell, it is 0 there.
        """
        node = self._expressions.node(binary := disjunct.binary_indicator_var)
        if outer == self._builder.one:
            return node
        if binary.fixed:
            return outer if binary.value == 1 else node
        hidden = not binary.lb and all(_lies_in(reader, around) for reader in self._readers[id(binary)])
        return node if hidden else self._builder.product([outer, node])

    @cached_property
    def _readers(self) -> dict[int, list[Any]]:
        """By the `id` of a variable, the components that hold it."""
        readers, blocks = defaultdict(list), (pyo.Block, Disjunct, Complementarity)
        kinds = (pyo.Objective, pyo.Constraint, pyo.LogicalConstraint, pyo.SOSConstraint, Complementarity)
        for component in stoppable(self._model.component_data_objects(kinds, True, descend_into=blocks)):
            for variable in _variables(component):
                readers[id(variable)].append(component)
        return readers

    def _named(self, component: Any) -> str:
        self.components[name := component.name] = component
        return name

    def _add_disjunct(self, disjunct: Any, on: int) -> None:
        check_components(disjunct)
        for kind in (pyo.Objective, pyo.SOSConstraint, Complementarity):
            for component in active(disjunct, kind):
                raise ModelError(
                    f"The {kind.__name__} {component.name} is inside a Disjunct, which may hold only "
                    "constraints, logical constraints and disjunctions. Move it out, or write it as those."
                )
        for constraint in stoppable(active(disjunct, pyo.Constraint)):
            with inside(constraint):
                lower, body, upper = limits_and_body(constraint)
                node = self._expressions.node(body)
                implied(self._builder, on, node, *interval(lower, upper), self._named(constraint))

    def _add_disjunction(self, disjunction: Any, block: Any, on: int) -> None:
        """In a disjunct that is not chosen, none of its own is."""
        builder, name = self._builder, self._named(disjunction)
        for disjunct in disjunction.disjuncts:
            is_off = disjunct.indicator_var.fixed and not disjunct.indicator_var.value
            if not (disjunct.active or is_off or disjunct.transformation_block is not None):
                raise ModelError(
                    f"its Disjunct {disjunct.name} is deactivated, but its indicator_var is not fixed to "
                    "False. Activate it, or fix that."
                )
        chosen = [self._indicator(disjunct, block, on) for disjunct in disjunction.disjuncts]
        total = builder.sum([*chosen, on], [1] * len(chosen) + [-1])
        builder.constrain(total, 0, 0 if disjunction.xor else math.inf, name)
        for indicator in chosen if on != builder.one and not disjunction.xor else ():
            builder.constrain(builder.sum([indicator, on], [1, -1]), upper=0, name=name)

    def _require(self, expression: Any, on: int, name: str) -> None:
        """Conjunctions and counts become linear rows of their own."""
        builder, logic, truth = self._builder, self._builder.logic, self._expressions.conditions.truth
        waiting = [expression]
        while waiting:
            if type(part := waiting.pop()) is AndExpression:
                waiting += reversed(part.args)
            elif type(part) in COUNTS:
                count, parts = self._expressions.node(part.arg(0)), list(map(truth, part.args[1:]))
                at_least, at_most = COUNTS[type(part)]
                if at_least:
                    holding = builder.sum([count, *map(logic.indicator, parts)], [-1] + [1] * len(parts))
                    implied(builder, on, holding, 0, math.inf, name)
                if at_most:
                    failing = builder.sum([count, *(logic.indicator(~each) for each in parts)])
                    implied(builder, on, failing, len(parts), math.inf, name)
            else:
                builder.constrain(builder.sum([logic.shortfall(truth(part)), on]), upper=1, name=name)


def _variables(component: Any) -> Iterator[Any]:
    """With each Boolean's binary, which Pyomo's own walkers skip."""
    if hasattr(component, "get_variables"):
        parts = list(component.get_variables())
    elif hasattr(component, "expr"):
        parts = [component.expr]
    else:
        parts = list(getattr(component, "_args", ()))
    for leaf in leaves(parts):
        yield leaf.get_associated_binary() if hasattr(leaf, "get_associated_binary") else leaf


def _lies_in(component: Any, block: Any) -> bool:
    while component is not None and component is not block:
        component = component.parent_block()
    return component is block
