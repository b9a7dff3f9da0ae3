"""Special ordered sets and complementarity, in each of the ways that Pyomo holds them."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.kernel.variable import IVariable
from pyomo.mpec import Complementarity

from polymodel._errors import ModelError
from polymodel._model.builder import ModelBuilder
from polymodel._model.either import complementarity, positive_only_at_zero, special_ordered_set
from polymodel._numerics.exact import Number
from polymodel._plugins import stoppable
from polymodel.pyomo._components import active, inside, is_fixed, suffixes
from polymodel.pyomo._expressions import ExpressionTranslator, interval

# What mpec.standard_form calls a condition with a range on one side.
_RANGED = 3
_TWO_BOUNDS = "its two sides must have exactly two finite bounds between them."


class Conditions:
    def __init__(self, builder: ModelBuilder, expressions: ExpressionTranslator) -> None:
        self._builder, self._node = builder, expressions.node

    def add_all(self, model: Any) -> None:
        """All but those that a transformation has left on constraints."""
        for sos in stoppable(active(model, pyo.SOSConstraint)):
            with inside(sos):
                members = sos.get_items() if hasattr(sos, "get_items") else sos.items()
                self._ordered_set(members, sos.level, sos.name)
        for number, members in _sets_by_suffix(model).items():
            self._ordered_set(members, 1 if number > 0 else 2, f"sosno {number}")
        for condition in stoppable(active(model, Complementarity)):
            with inside(condition):
                self._complements(condition)

    def add_if_marked(self, constraint: Any) -> bool:
        """Whether mpec.nl or mpec.standard_form has made this constraint half of a condition."""
        if hasattr(constraint, "_complementarity_type"):
            self._standard_form(constraint)
        elif hasattr(constraint, "_complementarity"):
            # It knows its other half only by `id`, which cloning does not keep.
            self._complements(constraint.parent_block())
        else:
            return False
        return True

    def _ordered_set(self, members: Iterable[tuple[Any, Any]], order: int, name: str) -> None:
        ordered = sorted(members, key=lambda member: pyo.value(member[1]))
        special_ordered_set(self._builder, [self._node(variable) for variable, _ in ordered], order, name)

    def _standard_form(self, constraint: Any) -> None:
        """As mpec.simple_nonlinear reads it. The limit of an inequality may end up on either side."""
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
        node, other = self._node(body), getattr(constraint.parent_block(), "v", None)
        if other is None:
            raise ModelError("the Var v that mpec.standard_form paired it with has been renamed or removed.")
        if constraint._complementarity_type == _RANGED:
            limits = interval(*other.bounds)
        else:
            node, limits = self._excess(node, *interval(lower, upper)), (0, math.inf)
        complementarity(self._builder, node, self._node(other), *limits, constraint.name)

    def _complements(self, condition: Any) -> None:
        if not hasattr(condition, "_args"):
            raise ModelError("it has no condition. Give it one with complements(a, b).")
        sides = [condition._canonical_expression(side) for side in condition._args]
        for number, body in (side for side in sides if len(side) == 2):  # then the other side is ignored
            return self._builder.constrain(self._node(body), *_limits(number, number), condition.name)
        sides.sort(key=_n_limits)
        first, second = sorted(map(_without_infinities, sides), key=_n_limits)
        if [0, 2] in (list(map(_n_limits, pair)) for pair in (sides, (first, second))):
            return self._mixed(self._node(first[1]), *second, condition.name)
        if _n_limits(first) != 1 or _n_limits(second) != 1:
            raise ModelError(_TWO_BOUNDS)
        (low, body, high), (lower, other, upper) = first, second
        if not _are_fixed(low, high):
            low, body, high = 0, body - low if high is None else high - body, None
        excess = self._excess(self._node(body), *_limits(low, high))
        signed = self._builder.sum([excess], [1 if upper is None else -1])
        self._mixed(signed, lower, other, upper, condition.name)

    def _mixed(self, body: int, lower: Any, middle: Any, upper: Any, name: str) -> None:
        """`body` may be positive only where `middle` is at `lower`, and negative only at `upper`."""
        builder, node = self._builder, self._node(middle)
        if _are_fixed(lower, upper):
            return complementarity(builder, body, node, *_limits(lower, upper), name)
        for sign, end in (1, lower), (-1, upper):
            signed = builder.sum([body], [sign])
            if end is None:
                builder.constrain(signed, upper=0, name=name)
            else:
                room = builder.sum([node, self._node(end)], [sign, -sign])
                positive_only_at_zero(builder, signed, room, name)

    def _excess(self, node: int, lower: Number, upper: Number) -> int:
        """By how much the node is within its one limit."""
        if (lower == -math.inf) == (upper == math.inf):
            raise ModelError(_TWO_BOUNDS)
        if upper == math.inf:
            return self._builder.sum([node], [1], -lower)
        return self._builder.sum([node], [-1], upper)


def _are_fixed(lower: Any, upper: Any) -> bool:
    return all(end is None or is_fixed(end) for end in (lower, upper))


def _limits(lower: Any, upper: Any) -> tuple[Number, Number]:
    return interval(pyo.value(lower), pyo.value(upper))


def _without_infinities(side: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
    lower, upper = (
        None if end is None or (is_fixed(end) and pyo.value(end) == infinity) else end
        for end, infinity in ((side[0], -math.inf), (side[2], math.inf))
    )
    return lower, side[1], upper


def _n_limits(side: tuple[Any, Any, Any]) -> int:
    return (side[0] is not None) + (side[2] is not None)


def _sets_by_suffix(model: Any) -> dict[int, list[tuple[Any, Any]]]:
    """AMPL's way: `sosno` numbers the sets, negatively for order 2, and `ref` gives the weights."""
    if any(_exported(model, "sos").values()):
        raise ModelError("polymodel does not read the Suffix sos. Use sosno and ref, or an SOSConstraint.")
    sets, weights = defaultdict(list), _exported(model, "ref")
    for variable, number in _exported(model, "sosno").items():
        if number and getattr(variable, "ctype", None) in (pyo.Var, IVariable):
            sets[number].append((variable, weights.get(variable, 0)))
    return sets


def _exported(model: Any, name: str) -> ComponentMap:
    """As Pyomo's .nl writer has it: an outer Suffix overrides an inner one, and a member its indexed Var."""
    values = ComponentMap()
    for suffix in reversed(suffixes(model)):
        if suffix.local_name == name and suffix.export_enabled():
            values.update(suffix)
    for whole in [key for key in values if hasattr(key, "values") and key.is_indexed()]:
        shared = values.pop(whole)
        for member in whole.values():
            values.setdefault(member, shared)
    return ComponentMap((key, pyo.value(number)) for key, number in values.items())
