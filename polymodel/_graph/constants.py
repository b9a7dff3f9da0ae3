"""Weights, and the folding of operators on constants: exact where the value is rational."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import sympy

from polymodel._errors import ModelError
from polymodel._graph.graph import Graph, SympyAlgebra
from polymodel._graph.tape import PRODUCT, SUM
from polymodel._numerics.exact import Number

# Far more than the 256 bits that the compiler relies on, so that products of such numbers have those too.
_DIGITS = 120
# Digits, and the least log, acos or the like of which they leave 100 in spite of an argument near 1.
_PRECISIONS = (_DIGITS, sympy.Float("1e-10")), (2000, sympy.Float("1e-950"))
_AGREEMENT = 1e-100  # of a function's value with that at twice the digits
_MAX_EXPONENT = 5000
_SHOWN = 60


class Irrational(NamedTuple):
    """A weight that no fraction equals."""

    approximation: Fraction
    expression: Any


Weight = Number | Irrational


def edge_weight(graph: Graph, edge: int) -> Weight:
    if edge in graph.irrationals:
        return Irrational(graph.rationals[edge], graph.irrationals[edge])
    return graph.rationals.get(edge, graph.tape.weight[edge])


def approximation(weight: Weight) -> Fraction:
    return weight.approximation if isinstance(weight, Irrational) else Fraction(weight)


def symbolic(weight: Weight) -> Any:
    if isinstance(weight, Irrational) and isinstance(weight.expression, sympy.Expr):
        return weight.expression
    if isinstance(weight, Irrational):  # a rounded bound, of which only the approximation is left
        raise ModelError("A constant is not known exactly.")
    return sympy.Rational(Fraction(weight))


def folded(op: int, operands: Sequence[Any], weights: Sequence[Weight], degree: int) -> Fraction | Irrational:
    """An operator's value on constants."""
    if op == PRODUCT and not operands:
        return Fraction(1)
    if op == SUM and not any(isinstance(number, Irrational) for number in (*operands, *weights)):
        return sum((approximation(w) * x for w, x in zip(weights, operands, strict=True)), Fraction(0))
    from polymodel._graph.operators import Node, operator  # loads Numba

    node = Node([symbolic(operand) for operand in operands], map(symbolic, weights), degree)
    return exact_number(operator(op).to_sympy(SympyAlgebra(), node))


def exact_number(number: Any) -> Fraction | Irrational:
    """The value of a SymPy expression without variables."""
    if number.is_Rational:
        return Fraction(number.p, number.q)
    if number.is_Float:
        sign, mantissa, exponent, _ = number._mpf_
        if abs(exponent) > _MAX_EXPONENT:
            raise ModelError(
                f"The number {_shown(number)} is beyond the range of doubles. Rescale the model."
            )
        return (-1) ** sign * int(mantissa) * Fraction(2) ** exponent
    if number is sympy.zoo:
        raise ModelError("The model divides by zero or takes log(0). Check the model's data.")
    if number is sympy.nan or number.is_infinite:
        raise ModelError(
            f"The model contains {number}, which is not a finite number. Check the model's data."
        )
    try:
        value = _evaluated(number)
    except ArithmeticError:
        raise ModelError(
            f"The number {_shown(number)} cannot be told from zero. Simplify it first."
        ) from None
    if not value.is_Number:
        raise ModelError(f"The number {_shown(number)} is not real. Coefficients and bounds must be real.")
    return Irrational(approximation(exact_number(value)), number)


def _evaluated(number: Any) -> Any:
    """SymPy rounds the argument of log(1 + 1e-200) to 1, and takes the result for an exact zero."""
    near_one = number.atoms(sympy.log, sympy.acos, sympy.acosh, sympy.asec, sympy.asech)
    near_one |= {1 - pole.args[0] ** 2 for pole in number.atoms(sympy.atanh, sympy.acoth)}
    # It raises the precision for these by itself, but rounds the argument of any other, as of sec(10**150).
    others = number.atoms(sympy.Function) - number.atoms(sympy.exp, sympy.log, sympy.sin, sympy.cos)
    for digits, least in _PRECISIONS:
        is_lost = any((abs(part.evalf(digits)) < least) is sympy.true for part in near_one)
        if not (is_lost or any(_differ(part.evalf(digits), part.evalf(2 * digits)) for part in others)):
            return number.evalf(digits, strict=True).evalf(_DIGITS)
    raise ArithmeticError


def _differ(rough: Any, fine: Any) -> bool:
    return rough != fine and (abs(rough - fine) > _AGREEMENT * abs(fine)) is sympy.true


def _shown(number: Any) -> str:
    try:
        text = str(sympy.Float(number, 6) if number.is_Float else number)
    except (ValueError, RecursionError):  # an integer with too many digits, or deep nesting
        return "of great length"
    return text if len(text) <= _SHOWN else text[:_SHOWN] + "..."
