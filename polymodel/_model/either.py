"""Conditions of the form "this or that", written exactly with binary switches and no invented bound."""

import math
from collections.abc import Sequence
from fractions import Fraction

from polymodel._errors import ModelError
from polymodel._model.builder import ModelBuilder, exact_bound
from polymodel._model.model import Bound
from polymodel._numerics.exact import Number
from polymodel._numerics.short import short

# A larger bound stays out of the rows, where an LP would take a switch of 1 / bound for zero.
LARGEST_COEFFICIENT = 10**6


def special_ordered_set(
    builder: ModelBuilder, nodes: Sequence[int], order: int, name: str | None = None
) -> None:
    """At most `order` of the nodes are nonzero, and those are neighbours in the sequence."""
    if order < 1:
        raise ModelError(f"A special ordered set has order {order}. Give 1 or 2.")
    if len(nodes) <= order:
        return
    windows = [builder.switch() for _ in range(len(nodes) - order + 1)]
    builder.constrain(builder.sum(windows), 1, 1, name)
    for position, node in enumerate(nodes):
        on = builder.sum(windows[max(0, position - order + 1) : position + 1])
        lower, upper = builder.bounds(node)
        if upper > 0:
            _at_most(builder, node, upper, on, name)
        if lower < 0:
            _at_most(builder, builder.sum([node], [-1]), -lower, on, name)


def semicontinuous(builder: ModelBuilder, variable: int, name: str | None = None) -> None:
    """The variable may be zero as well as within the bounds that it was declared with."""
    lower, upper = builder.bounds(variable)
    if lower > upper or lower == math.inf or upper == -math.inf:
        builder.set_bounds(variable, 0, 0)
    elif not lower <= 0 <= upper:
        builder.set_bounds(variable, min(lower, 0), max(upper, 0))
        on = builder.switch()
        _at_most(builder, variable, upper, on, name)
        _at_most(builder, builder.sum([variable], [-1]), -lower, on, name)


def complementarity(
    builder: ModelBuilder, body: int, node: int, lower: Number, upper: Number, name: str | None = None
) -> None:
    """lower <= node <= upper. `body` may be positive only at `lower`, and negative only at `upper`."""
    low, high = exact_bound(lower), exact_bound(upper)
    least, most = builder.bounds(node)
    builder.constrain(node, low if least < low else -math.inf, high if most > high else math.inf, name)
    if low >= high:
        return
    if low == -math.inf and high == math.inf:
        builder.constrain(body, 0, 0, name)
        return
    body_least, body_most = builder.bounds(body)
    for sign, end, far, reach in (
        (1, low, min(high, most), body_most),
        (-1, -high, -max(low, least), -body_least),
    ):
        signed = builder.sum([body], [sign])
        if end == -math.inf:
            builder.constrain(signed, upper=0, name=name)
            continue
        at_end = builder.switch()
        _at_most(builder, signed, max(reach, Fraction(0)), at_end, name)
        width = far - end
        if isinstance(far, Fraction) and isinstance(end, Fraction) and far and end:
            # Beside a floor the limits may be read as decimals, whose difference can be larger.
            width = max(width, short(far) - short(end))
        _at_most(builder, builder.sum([node], [sign], -end), width, _negated(builder, at_end), name)


def positive_only_at_zero(builder: ModelBuilder, body: int, room: int, name: str | None = None) -> None:
    """room >= 0, and body <= 0 unless room is 0: one end of a complementarity whose limits vary."""
    at_end = builder.switch()
    builder.constrain(room, lower=0, name=name)
    _at_most(builder, body, math.inf, at_end, name)
    _at_most(builder, room, math.inf, _negated(builder, at_end), name)


def implied(
    builder: ModelBuilder, on: int, node: int, lower: Number, upper: Number, name: str | None = None
) -> None:
    """lower <= node <= upper where the binary `on` is 1. Elsewhere the node need not have a value."""
    equality = lower == upper
    for sign, limit in ((1, upper),) if equality else ((-1, lower), (1, upper)):
        if sign * limit < math.inf:
            excess = builder.logic.times(on, builder.sum([node], [sign], -limit if sign > 0 else limit))
            builder.constrain(excess, 0 if equality else -math.inf, 0, name)


def _at_most(builder: ModelBuilder, node: int, most: Bound, on: int, name: str | None) -> None:
    """node <= 0 where `on` is 0, and node <= most where it is 1. A large `most` must hold already."""
    if most > LARGEST_COEFFICIENT:
        builder.constrain(builder.product([node, _negated(builder, on)]), upper=0, name=name)
    else:
        builder.constrain(builder.sum([node, on], [1, -most]), upper=0, name=name)


def _negated(builder: ModelBuilder, switch: int) -> int:
    return builder.sum([switch], [-1], 1)
