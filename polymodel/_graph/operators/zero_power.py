"""real * 0**x for a positive double `real`: that at zero, and nothing to its right. Nothing here rounds.

It jumps, and is what gives x**y its value at x = 0.
"""

import math
from fractions import Fraction
from typing import Any

from polymodel._graph.algebra import Algebra
from polymodel._graph.germs import Germ, Germs
from polymodel._graph.operators.base import (
    ANYTHING,
    EMPTY,
    NO_VALUE,
    Enclose,
    Function,
    Node,
    Operator,
    Parameters,
    Range,
    Shape,
    not_negative,
)
from polymodel._graph.reals import Real, Reals
from polymodel._graph.triples import UNDEFINED, UNSURE, ZERO, Triple, is_negative, negated, reach
from polymodel._numerics.jit import subroutine


@subroutine
def _derivatives(p: Parameters, x: float) -> tuple[float, float, float]:
    return (p.real if x == 0 else 0.0, 0.0, 0.0) if x >= 0 else NO_VALUE


@subroutine
def _accurate(p: Parameters, x: Triple) -> Triple:
    if reach(x) == 0:
        return p.real, 0.0, 0.0
    if is_negative(x):
        return UNDEFINED
    return ZERO if is_negative(negated(x)) else UNSURE


@subroutine
def _enclose(p: Parameters, low: float, high: float) -> Range:
    return (p.real if high <= 0 else 0.0), (0.0 if low > 0 else p.real)


@subroutine
def _tangent(p: Parameters, x: float, low: float, high: float) -> tuple[float, float, float, float]:
    if low > 0 or high <= 0:
        return 0.0, 0.0, 0.0, 0.0
    return 0.0, (0.0 if x > 0 else math.inf), 0.0, math.inf


@subroutine
def _derivative_range(p: Parameters, order: int, low: float, high: float) -> Range:
    return (0.0, 0.0) if low > 0 else ANYTHING


@subroutine
def _contract(p: Parameters, least: float, most: float, low: float, high: float) -> Range:
    high = 0.0 if least > 0 else high
    return EMPTY if high <= 0 and most < p.real else (low, high)


class ZeroPower(Function):
    name = "a power with a variable exponent"
    derivatives, accurate, enclose, tangent = _derivatives, _accurate, _enclose, _tangent
    derivative_range, contract, domain = _derivative_range, _contract, not_negative

    def shape(self, degree: int, real: float) -> Shape:
        return Shape(slope=(-1, -1), curvature=(1, 1), whole=real == 1)

    def germ(self, algebra: Germs, node: Node, enclose: Enclose) -> Germ | None:
        """An argument that only tends to zero never reaches the jump, which its range cannot show."""
        return {} if algebra.floor(node.operands[0])[1] > 0 else None

    def rational(self, algebra: Reals, node: Node) -> Real:
        (x,), (real,) = node.operands, node.weights
        if algebra.sign(x) < 0:
            raise ArithmeticError
        return Fraction(0) if algebra.sign(x) else real

    def to_sympy(self, algebra: Algebra[Any], node: Node) -> Any:
        (x,), (real,) = node.operands, node.weights
        return real * 0**x

    to_pyomo = to_sympy


class VariablePower(Operator):
    """x**y, which occurs only in a tape that is being exported."""

    name = ZeroPower.name

    def to_sympy(self, algebra: Algebra[Any], node: Node) -> Any:
        return node.operands[0] ** node.operands[1]

    to_pyomo = to_sympy
