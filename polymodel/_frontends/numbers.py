"""Users' numbers, read exactly. Nothing here parses text."""

import math
import numbers
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from polymodel._errors import ModelError
from polymodel._graph.constants import Irrational, exact_number
from polymodel._model.model import Bound, bound_error
from polymodel._model.text import brief
from polymodel._numerics.exact import nearest
from polymodel._numerics.short import as_given, short

_MAX_EXPONENT = 5000
# A bound that agrees with a short fraction to so many digits must be shown to equal it.
_MOST_DIGITS = 2000
# Far less than an irrational number's error.
_NUDGE = Fraction(1, 2**400)


def as_expression(thing: Any, role: str) -> Any:
    """A SymPy expression for an expression, a Poly, a 1 by 1 matrix or a number."""
    if isinstance(thing, sympy.MatrixBase | sympy.MatrixExpr) and thing.shape == (1, 1):
        thing = thing[0, 0]
    if isinstance(thing, np.ndarray) and thing.ndim == 0:
        thing = thing.item()
    if isinstance(thing, sympy.Poly):
        return thing.as_expr()
    if isinstance(thing, sympy.Expr) and not thing.is_Matrix:
        return thing
    if isinstance(thing, numbers.Rational) and not isinstance(thing, bool):
        return sympy.Rational(int(thing.numerator), int(thing.denominator))
    if isinstance(thing, Decimal) and thing.is_finite() and abs(thing.adjusted()) < _MAX_EXPONENT:
        return sympy.Rational(*thing.as_integer_ratio())
    if isinstance(thing, np.longdouble) and np.isfinite(thing):
        return sympy.Rational(*thing.as_integer_ratio())
    if isinstance(thing, float | np.floating | Decimal):
        return sympy.Float(float(thing))
    if isinstance(thing, str | bytes):
        raise ModelError(
            f"{role} is the string {brief(thing)}, and text is never evaluated. "
            "Write it with SymPy symbols and numbers, as in x = sympy.Symbol('x'); x**2 - 1."
        )
    library = type(thing).__module__.partition(".")[0]
    if library in ("cvxpy", "pyomo"):
        remedy = f"Import polymodel.{library} and solve the model through its own library."
    elif getattr(thing, "is_complex", None) is True and library == "polymodel":
        remedy = "Use .real, .imag or abs() of it."
    elif getattr(thing, "shape", ()):
        remedy = "Reduce it to one value, for example with polymodel.sum."
    else:
        remedy = "Use a SymPy expression or a real number."
    raise ModelError(f"{role} cannot be {brief(thing)}, of type {type(thing).__name__}. {remedy}")


def explicit(thing: Any) -> Any:
    """A matrix expression of known shape, entry by entry. Anything else as it is."""
    known = isinstance(thing, sympy.MatrixExpr) and all(
        isinstance(n, int | sympy.Integer) for n in thing.shape
    )
    return thing.as_explicit() if known else thing


def as_weights(values: Any) -> Any:
    """A vector of numbers as weights for a builder, which takes an array only if it holds doubles."""
    if values.dtype == np.float64:
        return values
    return [as_weight(as_expression(value, "A coefficient")) for value in values]


def as_weight(number: Any) -> Fraction | Irrational:
    exact = exact_number(number)
    return exact if isinstance(exact, Irrational) else as_given(exact, number)


def without_floats(expression: Any) -> Any:
    """The expression with the exact fraction for each float, so that SymPy's arithmetic does not round."""
    return expression.xreplace({f: sympy.Rational(exact_number(f)) for f in expression.atoms(sympy.Float)})


def only_floats_look_rounded(expression: Any) -> bool:
    """If so, a fraction that is computed from it and looks rounded is owed to a float."""
    atoms = expression.atoms(sympy.Float, sympy.Rational)
    fractions = [Fraction(atom.p, atom.q) for atom in atoms if atom.is_Rational]
    return len(fractions) < len(atoms) and all(short(fraction) == fraction for fraction in fractions)


class FromFloats(sympy.UnevaluatedExpr):
    """An expression whose long fractions are not the author's own."""


class Held(sympy.UnevaluatedExpr):
    """What SymPy does not merge with its surroundings."""

    is_commutative = True

    def _eval_derivative(self, symbol: Any) -> Any:
        return self.args[0].diff(symbol)

    def _eval_evalf(self, precision: int) -> Any:
        return self.args[0]._evalf(precision)


def hold_powers(expression: Any, index: Any) -> Any:
    """Keeps a fraction to the power `index` as a power, since its digits would run into millions."""
    return expression.replace(
        lambda part: part.is_Pow and part.base.is_Rational and part.base.q > 1 and part.exp.has(index),
        lambda part: Held(part.base) ** part.exp,
    )


def as_bound(thing: Any, role: str) -> Bound:
    """A finite number as a fraction; an infinite one as a float."""
    if isinstance(thing, float) and not math.isnan(thing):
        return Fraction(thing) if math.isfinite(thing) else float(thing)
    number = as_expression(thing, role)
    if number in (sympy.oo, -sympy.oo):
        return float(number)
    if number is sympy.nan or not number.is_number:
        raise ModelError(f"{role} is {brief(number)}, which is not a number. Give a real number.")
    exact = exact_number(number)
    if not isinstance(exact, Irrational):
        # A Hypercube's `bounds` hold the float 0.3 as a Fraction, and may be passed to another.
        is_float = type(thing) is Fraction and nearest(short(exact)) == exact
        return exact if is_float else as_given(exact, thing)
    bound = _IrrationalBound(_rough(exact))
    bound.expression = exact.expression
    return bound


class _IrrationalBound(Fraction):
    """An approximation that remembers its number, so that a root exactly at pi is seen to be in [0, pi]."""

    expression: Any = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Fraction, (self.numerator, self.denominator)


def _rough(number: Irrational) -> Fraction:
    """Only its length marks a bound as inexact, so 1 + exp(-1000) must not become 1."""
    near = number.approximation
    if bound_error(near):
        return near
    rest = number.expression - sympy.Rational(near)
    with suppress(ArithmeticError):
        if sign := int(sympy.sign(rest.evalf(2, strict=True, maxn=_MOST_DIGITS))):
            return near + sign * abs(near) * _NUDGE
    if not rest.equals(0):  # as it is for a fraction in disguise, such as log(8) / log(2)
        raise ModelError(
            f"The bound {brief(number.expression)} cannot be told from {brief(sympy.Rational(near))}. "
            "Simplify it first."
        )
    return near
