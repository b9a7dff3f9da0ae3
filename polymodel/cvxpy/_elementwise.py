"""The rules for atoms that apply a function to each entry, each on the domain that CVXPY gives it."""

import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.elementwise import hyperbolic, trig
from cvxpy.atoms.elementwise.power import Power, PowerApprox

from polymodel._numerics.ragged import Ints
from polymodel._plugins import refusal
from polymodel.cvxpy._builder import Builder, Rule, Value, as_nodes, dense, each, is_nodes, newer
from polymodel.cvxpy._polynomials import whole_power

_PAST_RIGHT_ANGLE = math.nextafter(math.pi / 2, 2)


def exponent_of(atom: Any) -> float:
    if atom.p.value is None:
        raise refusal(atom.p, "the Parameter has no value")
    return float(atom.p.value)


def is_ambiguous(atom: Any) -> bool:
    """Whether it is a whole power whose base may be negative here, but not for CVXPY's solvers."""
    if not isinstance(atom, Power) or atom.size == 0 or atom.args[0].is_nonneg():
        return False
    if (exponent := exponent_of(atom)) < 3 or not exponent.is_integer():
        return False
    # Their second-order cones give an even power both signs only if it is a power of 2.
    return int(exponent).bit_count() > 1 if isinstance(atom, PowerApprox) else exponent % 2 == 1


def _power(builder: Builder, atom: Any, args: list[Value]) -> Ints:
    exponent = exponent_of(atom)
    if not exponent.is_integer():
        return each(lambda node: builder.real_power(node, exponent), args[0])
    if exponent < 0:
        return each(lambda node: builder.inverse_power(node, -int(exponent)), args[0])
    return whole_power(builder, args[0], int(exponent))


def _huber(builder: Builder, atom: Any, args: list[Value]) -> Ints:
    """As a sum of nonnegative terms, so that nothing cancels far from the origin. It may have a scale."""
    if atom.M.value is None:
        raise refusal(atom.M, "the Parameter has no value")
    threshold = float(atom.M.value)
    scale = as_nodes(builder, args[1]).item() if args[1:] else builder.one
    inverse = builder.closed_inverse(scale, []) if args[1:] else builder.one

    def huber(node: int) -> int:
        above, below = (
            builder.apply("pos", builder.sum([node, scale], [sign, -threshold])) for sign in (1, -1)
        )
        square = builder.times(builder.power(builder.sum([node, above, below], [1, -1, 1]), 2), inverse)
        return builder.sum([square, above, below], [1, 2 * threshold, 2 * threshold])

    return each(huber, as_nodes(builder, args[0]))


def rel_entr(builder: Builder, x: int, y: int) -> int:
    """x log(x / y). It is 0 at (0, 0), where it jumps, so that point takes a switch."""
    if builder.constant_value(x) == 0:
        builder.require_nonnegative(y)
        return x
    if builder.least(x) <= 0 and builder.least(y) <= 0:
        builder.require_nonnegative(y)
        y = builder.sum([y, builder.switch_at_zero(builder.sum([x, y]))])
    return builder.minus(builder.apply("xlogx", x), builder.product([x, builder.apply("log", y)]))


def _kl_div(builder: Builder, x: int, y: int) -> int:
    return builder.sum([rel_entr(builder, x, y), x, y], [1, -1, 1])


def _xexp(builder: Builder, x: int) -> int:
    builder.require_nonnegative(x)
    return builder.product([x, builder.apply("exp", x)])


def _one_minus_pos(builder: Builder, x: int) -> int:
    builder.constrain(x, 0, 1, "domain")
    return builder.minus(builder.one, x)


def _tan(builder: Builder, x: int) -> int:
    """The branch through the origin. The cosine's sign, unlike a row, forgives no rounding."""
    builder.constrain(x, -_PAST_RIGHT_ANGLE, _PAST_RIGHT_ANGLE, "domain")
    return builder.product([builder.apply("sin", x), builder.inverse_power(builder.apply("cos", x))])


def _extremum(pick: Callable[[Builder, list[int]], int], neutral: float) -> Rule:
    """maximum(x, -inf) is x."""

    def rule(builder: Builder, _atom: Any, args: list[Value]) -> Ints:
        def marked(constant: Value) -> Ints:
            absent = dense(constant) == neutral
            return np.where(absent, -1, as_nodes(builder, np.where(absent, 0.0, dense(constant))))

        arrays = (arg if is_nodes(arg) else marked(arg) for arg in args)
        return each(lambda *nodes: pick(builder, [node for node in nodes if node >= 0]), *arrays)

    return rule


def _entrywise(function: Callable[..., int]) -> Rule:
    return lambda builder, _, args: each(partial(function, builder), *(as_nodes(builder, a) for a in args))


def _named(name: str) -> Rule:
    return _entrywise(lambda builder, x: builder.apply(name, x))


_NAMESAKES = (
    *(cp.abs, cp.exp, cp.log, cp.log1p, trig.sin, trig.cos),
    *(hyperbolic.sinh, hyperbolic.tanh, hyperbolic.asinh, hyperbolic.atanh),
)

RULES: dict[type, Rule] = {
    **{atom: _named(atom.__name__) for atom in _NAMESAKES},
    Power: _power,
    type(cp.huber(0)): _huber,  # from CVXPY 1.10 `huber` is a function
    cp.maximum: _extremum(Builder.maximum, -math.inf),
    cp.minimum: _extremum(Builder.minimum, math.inf),
    cp.entr: _entrywise(lambda builder, x: builder.sum([builder.apply("xlogx", x)], [-1])),
    cp.logistic: _entrywise(lambda builder, x: builder.apply("log1p", builder.apply("exp", x))),
    cp.rel_entr: _entrywise(rel_entr),
    cp.kl_div: _entrywise(_kl_div),
    cp.xexp: _entrywise(_xexp),
    cp.one_minus_pos: _entrywise(_one_minus_pos),
    trig.tan: _entrywise(_tan),
    **newer(trig, atan=_named("atan"), atan2=_entrywise(Builder.atan2)),
    **newer(cp.nlp, normcdf=_named("ndtr")),
    **newer(sys.modules[cp.huber.__module__], HuberPerspectiveAtom=_huber),
}
