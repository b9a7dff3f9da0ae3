"""erf and erfc, from a series and a continued fraction whose terms are positive. Only exp is the library's.

With g = 2 exp(-x**2) / sqrt(pi), the slope of erf, and x > 0 (Abramowitz and Stegun, 7.1.6 and 7.1.14):

    erf(x) = g x (1 + 2 x**2 / 3 + (2 x**2)**2 / (3 * 5) + ...)
    erfc(x) = (g / 2) / (x + (1 / 2) / (x + (2 / 2) / (x + (3 / 2) / (x + ...))))

Once the series' terms at least halve, its rest is below the last of them. The fraction lies between any two
consecutive convergents. The series serves near zero and the fraction in the tails, so that both functions
are accurate where they are small.
"""

import math
from typing import Any, ClassVar

import sympy

from polymodel._errors import UnsupportedError
from polymodel._graph import elementary
from polymodel._graph.algebra import Algebra
from polymodel._graph.operators.base import Function, Node, Parameters, Range, Shape
from polymodel._graph.operators.shaving import shaver
from polymodel._graph.reals import Real, Reals
from polymodel._graph.tape import ERF
from polymodel._graph.triples import ONE, UNSURE, ZERO, Triple, add, multiply, negated, reach, reciprocal
from polymodel._numerics.jit import subroutine
from polymodel._numerics.margins import INFLATE, LIBRARY_ERROR, UNDERFLOW
from polymodel._numerics.rounding import EPS, widened

_PEAK = (1.1283791670955126, 1.533545961316588e-17, 1e-32)  # 2 / sqrt(pi)
# Where the tails begin, in doubles and in double-double.
_TAIL, _ACCURATE_TAIL = 1.5, 3.0
# From here on erfc and its derivatives are far below UNDERFLOW.
_FLAT = 30.0
# The share by which a derivative may be off. Rounding x**2 costs its exponential x**2 EPS / 2, up to _FLAT.
_SLOPE_ERROR = 512 * EPS


@subroutine
def _slope(x: float) -> float:
    return _PEAK[0] * math.exp(-x * x)


@subroutine
def _value(p: Parameters, x: float) -> tuple[float, float]:
    """With a bound on its error. A step of either recurrence rounds at most four times."""
    size, n = _FLAT if abs(x) > _FLAT else abs(x), 0.0
    if size < _TAIL:
        total = term = 1.0
        while term > EPS / 4:
            n += 1
            term *= 2 * size * size / (2 * n + 1)
            total += term
        part, rest = size * total, size * term
    else:
        top, bottom, last_top, last_bottom = 0.5, size, 0.0, 1.0
        while n < 10 + 200 / (size * size):
            n += 1
            top, last_top = size * top + n / 2 * last_top, top
            bottom, last_bottom = size * bottom + n / 2 * last_bottom, bottom
        part = top / bottom
        rest = abs(part - last_top / last_bottom)
    slope = _slope(size)
    error = slope * (rest + part * (LIBRARY_ERROR + (size * size + 6 * n) * EPS)) + UNDERFLOW
    # The value is whole + sign * part.
    sign = 1.0 if (x > 0) == (size < _TAIL) else -1.0
    whole = 0.0 if size < _TAIL else -sign
    if p.op != ERF:
        whole, sign = 1 - whole, -sign
    value = whole + sign * (slope * part)
    return value, INFLATE * error + EPS * abs(value)


@subroutine
def _slopes(p: Parameters, x: float) -> tuple[float, float]:
    slope = _slope(x) if p.op == ERF else -_slope(x)
    return slope, -2 * (x * slope) if slope != 0 else 0.0


@subroutine
def _derivatives(p: Parameters, x: float) -> tuple[float, float, float]:
    slope, bend = _slopes(p, x)
    return _value(p, x)[0], slope, bend


@subroutine
def _accurate_part(size: Triple, tail: bool) -> Triple:
    """erfc in the tail and erf before it, over the slope."""
    n = 0.0
    if not tail:
        total, term, ratio = ONE, ONE, multiply(size, add(size, size))
        while term[0] > 1e-33:
            n += 1
            term = multiply(multiply(term, ratio), reciprocal((2 * n + 1, 0.0, 0.0)))
            total = add(total, term)
        return multiply(size, (total[0], total[1], total[2] + reach(term)))
    top, bottom, last_top, last_bottom = (0.5, 0.0, 0.0), size, ZERO, ONE
    while n < 24 + 800 / (size[0] * size[0]):
        n += 1
        half = (n / 2, 0.0, 0.0)
        top, last_top = add(multiply(size, top), multiply(half, last_top)), top
        bottom, last_bottom = add(multiply(size, bottom), multiply(half, last_bottom)), bottom
    part = multiply(top, reciprocal(bottom))
    rest = add(part, negated(multiply(last_top, reciprocal(last_bottom))))
    return part[0], part[1], part[2] + reach(rest)


@subroutine
def _accurate(p: Parameters, x: Triple) -> Triple:
    """It is taken at the middle of x, and no slope within a narrow x is twice the one there."""
    size = abs(x[0]), x[1] if x[0] >= 0 else -x[1], 0.0
    tail = size[0] >= _ACCURATE_TAIL
    if size[0] - 2 * x[2] > _FLAT:
        part = (0.0, 0.0, UNDERFLOW)
    elif x[2] < 1e-3 and size[0] < math.inf:
        slope = multiply(_PEAK, elementary.exp(negated(multiply(size, size))))
        part = add(multiply(slope, _accurate_part(size, tail)), (0.0, 0.0, reach(slope) * x[2]))
    else:
        return UNSURE
    sign = 1.0 if (x[0] >= 0) != tail else -1.0
    whole = -sign if tail else 0.0
    if p.op != ERF:
        whole, sign = 1 - whole, -sign
    return add((whole, 0.0, 0.0), part if sign > 0 else negated(part))


@subroutine
def _enclose(p: Parameters, low: float, high: float) -> Range:
    sign, middle = (1.0, 0.0) if p.op == ERF else (-1.0, 1.0)
    first, last = (low, high) if sign > 0 else (high, low)
    (least, below), (most, above) = _value(p, first), _value(p, last)
    floor, ceiling = middle - (sign * first < 0), middle + (sign * last > 0)
    return max(least - below, floor), min(most + above, ceiling)


@subroutine
def _most_bend(low: float, high: float) -> float:
    """Of minus the second derivative of erf. To the right of zero it has one peak."""
    at = min(max(0.5**0.5, low), high, _FLAT)
    return INFLATE * 2 * at * _slope(at) + UNDERFLOW if high > 0 else 0.0


@subroutine
def _tangent(p: Parameters, x: float, low: float, high: float) -> tuple[float, float, float, float]:
    down, up = _most_bend(low, high), _most_bend(-high, -low)
    below, above = (down, up) if p.op == ERF else (up, down)
    return _value(p, x)[1], _SLOPE_ERROR * _slope(x) + UNDERFLOW, below, above


@subroutine
def _derivative_range(p: Parameters, order: int, low: float, high: float) -> Range:
    """Each is least in size at an end, unless the second changes sign."""
    first, last = _slope(low), _slope(high)
    if order == 1:
        least, most = min(first, last), _PEAK[0] if low < 0 < high else max(first, last)
    else:
        first, last = -2 * (low * first), -2 * (high * last)
        least = -_most_bend(low, high) if high > 0 else min(first, last)
        most = _most_bend(-high, -low) if low < 0 else max(first, last)
    least, most = widened(least, _SLOPE_ERROR)[0], widened(most, _SLOPE_ERROR)[1]
    return (least, most) if p.op == ERF else (-most, -least)


_shave = shaver(_enclose, 2 * _FLAT)


@subroutine
def _contract(p: Parameters, least: float, most: float, low: float, high: float) -> Range:
    """A flat end goes at once, however long it is. Bisection takes it from there."""
    if low < -_FLAT < high:
        values = _enclose(p, low, -_FLAT)
        low = -_FLAT if values[0] > most or values[1] < least else low
    if low < _FLAT < high:
        values = _enclose(p, _FLAT, high)
        high = _FLAT if values[0] > most or values[1] < least else high
    return _shave(p, least, most, low, high)


def _both(algebra: Reals, argument: Real) -> tuple[Real, Real]:
    """erf and erfc. The series costs the smaller a fifth of the precision at most."""
    iv, x = algebra.iv, algebra.moderate(argument)
    slope, size = 2 / iv.sqrt(iv.pi) * iv.exp(-algebra.moderate(x**2)), abs(x)
    if size.b**2 < iv.prec // 8:
        total, term, n = iv.mpf(1), iv.mpf(1), 0
        while n < 2 * size.b**2 or term.b > iv.eps:
            n += 1
            term *= 2 * x**2 / (2 * n + 1)
            total += term
        erf = slope * x * (total + iv.mpf([0, term.b]))
        return erf, 1 - erf
    sign, denominator = algebra.sign(x), size + iv.mpf([0, iv.inf])
    for n in range(iv.prec, 0, -1):
        denominator = size + n / (2 * denominator)
    tail = slope / (2 * denominator)
    return sign * (1 - tail), 1 - sign + sign * tail


class _ErrorFunction(Function):
    derivative_range = _derivative_range
    derivatives, accurate, enclose, tangent, contract = _derivatives, _accurate, _enclose, _tangent, _contract
    sign: ClassVar[int]  # of its slope

    def shape(self, degree: int, real: float) -> Shape:
        return Shape(slope=(self.sign, self.sign), curvature=(self.sign, -self.sign))

    def rational(self, algebra: Reals, node: Node) -> Real:
        return _both(algebra, node.operands[0])[self.sign < 0]

    def to_sympy(self, algebra: Algebra[Any], node: Node) -> Any:
        # SymPy would make erfc(-x) into 2 - erfc(x), which cancels in the tail.
        return getattr(sympy, self.name)(node.operands[0], evaluate=node.operands[0].is_zero is True)

    def to_pyomo(self, algebra: Algebra[Any], node: Node) -> Any:
        raise UnsupportedError(
            f"The model holds {self.name}, which Pyomo lacks, and so the backend ipopt. Solve it with auto."
        )


class Erf(_ErrorFunction):
    name, sign = "erf", 1


class Erfc(_ErrorFunction):
    name, sign = "erfc", -1
