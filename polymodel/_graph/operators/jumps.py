"""The step, which is 1 where x > 0 and else 0, and floor(x). Nothing here rounds.

They give a model with conditions its exact values. A solve searches its closure instead.
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np
import sympy
from mpmath import libmp

from polymodel._graph import germs
from polymodel._graph.algebra import Algebra
from polymodel._graph.germs import CONSTANT, Germ, Germs
from polymodel._graph.operators.base import (
    ANYTHING,
    EMPTY,
    NO_VALUE,
    Enclose,
    Function,
    Node,
    Parameters,
    Range,
    Shape,
)
from polymodel._graph.reals import Real, Reals, Undecided
from polymodel._graph.tape import STEP
from polymodel._graph.triples import ONE, UNSURE, ZERO, Triple, add, is_negative, negated, reach
from polymodel._numerics.jit import subroutine
from polymodel._numerics.rounding import add_up, two_sum


@subroutine
def _value(p: Parameters, x: float) -> float:
    return (1.0 if x > 0 else 0.0) if p.op == STEP else np.floor(x)


@subroutine
def _derivatives(p: Parameters, x: float) -> tuple[float, float, float]:
    return NO_VALUE if math.isnan(x) else (_value(p, x), 0.0, 0.0)


@subroutine
def _accurate(p: Parameters, x: Triple) -> Triple:
    if p.op == STEP:
        if reach(x) == 0 or is_negative(x):
            return ZERO
        return ONE if is_negative(negated(x)) else UNSURE
    whole = np.floor(x[0])
    rest = add(x, (-whole, 0.0, 0.0))
    if (reach(rest) == 0 or is_negative(negated(rest))) and is_negative(add(rest, negated(ONE))):
        return whole, 0.0, 0.0
    if is_negative(rest) and is_negative(negated(add(rest, ONE))):
        high, low = two_sum(whole, -1.0)
        return high, low, 0.0
    return UNSURE


@subroutine
def _enclose(p: Parameters, low: float, high: float) -> Range:
    return _value(p, low), _value(p, high)


@subroutine
def _tangent(p: Parameters, x: float, low: float, high: float) -> tuple[float, float, float, float]:
    bend = 0.0 if _value(p, low) == _value(p, high) else math.inf
    return 0.0, 0.0, bend, bend


@subroutine
def _derivative_range(p: Parameters, order: int, low: float, high: float) -> Range:
    """A jump at an end counts too, since a neighbouring box may lie beyond it."""
    at_end = high == 0 if p.op == STEP else low == np.floor(low)
    return ANYTHING if at_end or _value(p, low) != _value(p, high) else (0.0, 0.0)


@subroutine
def _contract(p: Parameters, least: float, most: float, low: float, high: float) -> Range:
    if _value(p, high) < least or _value(p, low) > most:
        return EMPTY
    if p.op == STEP:
        return (max(low, 0.0) if least > 0 else low), (min(high, 0.0) if most < 1 else high)
    return max(low, np.ceil(least)), min(high, add_up(np.floor(most), 1.0))


class _Jump(Function):
    derivatives, accurate, enclose, tangent, contract = _derivatives, _accurate, _enclose, _tangent, _contract
    derivative_range, keeps_integers_whole = _derivative_range, True

    def shape(self, degree: int, real: float) -> Shape:
        return Shape(slope=(1, 1), whole=True)

    def step(self, node: Node) -> Fraction | None:
        return Fraction(1)


class Step(_Jump):
    name = "a condition"

    def germ(self, algebra: Germs, node: Node, enclose: Enclose) -> Germ | None:
        (x,) = node.operands
        if algebra.floor(x)[1] > 0:
            return germs.constant(1)
        return {} if algebra.floor(germs.negated(x))[1] >= 0 else None

    def rational(self, algebra: Reals, node: Node) -> Real:
        return Fraction(algebra.sign(node.operands[0]) > 0)

    def to_sympy(self, algebra: Algebra[Any], node: Node) -> Any:
        (x,) = node.operands
        return sympy.Heaviside(x, 0, evaluate=x.is_number)

    def to_pyomo(self, algebra: Algebra[Any], node: Node) -> Any:
        import pyomo.environ

        return pyomo.environ.Expr_if(node.operands[0] <= 0, 0, 1)


class Floor(_Jump):
    name = "floor, ceiling or Mod"

    def germ(self, algebra: Germs, node: Node, enclose: Enclose) -> Germ | None:
        (x,) = node.operands
        grows = algebra.collapsed(x)[0] > CONSTANT
        return algebra.sum([(1, x), (1, germs.constant(-1, 0))]) if grows else None

    def rational(self, algebra: Reals, node: Node) -> Real:
        (x,) = node.operands
        if isinstance(x, Fraction):
            return Fraction(math.floor(x))
        low, high = (libmp.to_int(end, libmp.round_floor) for end in algebra.moderate(x)._mpi_)
        if low != high:
            raise Undecided
        return Fraction(int(low))

    def to_sympy(self, algebra: Algebra[Any], node: Node) -> Any:
        (x,) = node.operands
        return sympy.floor(x, evaluate=x.is_number)

    def to_pyomo(self, algebra: Algebra[Any], node: Node) -> Any:
        import pyomo.environ

        return pyomo.environ.floor(node.operands[0])
