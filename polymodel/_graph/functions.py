"""The functions that a front end can ask for, each made of the graph's operators with its own domain."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import partial

import sympy

from polymodel._errors import ModelError
from polymodel._graph import tape
from polymodel._graph.constants import Irrational, Weight, approximation, exact_number
from polymodel._graph.powers import STAND_IN
from polymodel._limits import MAX_DEGREE
from polymodel._numerics.exact import nearest
from polymodel._numerics.margins import UNDERFLOW
from polymodel._numerics.ragged import Floats, Ints

Nodes = Sequence[int] | Ints
_HALF = Fraction(1, 2)


class Functions(ABC):
    """The part of `GraphBuilder` that needs nothing of how nodes are stored."""

    one: int

    @abstractmethod
    def sum(
        self, nodes: Nodes, weights: Sequence[Weight] | Floats | None = None, constant: Weight = 0
    ) -> int: ...

    @abstractmethod
    def product(self, nodes: Nodes) -> int: ...

    @abstractmethod
    def power(self, node: int, degree: int) -> int: ...

    @abstractmethod
    def function(self, op: int, node: int, real: Weight = 1, degree: int = 0) -> int: ...

    @abstractmethod
    def constant_value(self, node: int) -> Fraction | Irrational | None: ...

    @abstractmethod
    def ratio(self, multiple: int, node: int) -> Weight | None: ...

    def apply(self, name: str, node: int) -> int:
        """The function of one argument with this name, which is one of NAMES."""
        return self.function(_OPERATORS[name], node) if name in _OPERATORS else _COMPOSED[name](self, node)

    def divide(self, top: int, bottom: int) -> int:
        return self.times(top, self.real_power(bottom, -1))

    def real_power(self, node: int, exponent: Weight) -> int:
        """A whole exponent takes a base of either sign; any other needs one that is not negative."""
        size = abs(nearest(exponent.approximation if isinstance(exponent, Irrational) else exponent))
        if not (size <= MAX_DEGREE and (size > UNDERFLOW or exponent == 0)):
            raise ModelError(
                f"An exponent has size {size:.6g}; the limits are {UNDERFLOW} and {MAX_DEGREE}. "
                "For a positive base, write exp(exponent * log(base)), in SymPy with evaluate=False."
            )
        if isinstance(exponent, Irrational) or exponent != int(exponent):
            return self.function(tape.REAL_POWER, node, exponent)
        whole = int(exponent)
        return (
            self.power(node, whole) if whole >= 0 else self.function(tape.INVERSE_POWER, node, whole, -whole)
        )

    def pow(self, base: int, exponent: int) -> int:
        """Under a variable exponent, a negative base has no value here."""
        if (constant := self.constant_value(exponent)) is not None:
            return self.real_power(base, constant)
        if (constant := self.constant_value(base)) is not None:
            return (
                self.positive_power(base, exponent) if constant else self.function(tape.ZERO_POWER, exponent)
            )
        if (ratio := self.ratio(exponent, base)) is not None:
            return self.apply("exp", self.sum([self.apply("xlogx", base)], [ratio]))
        at_zero, shift = (self.function(tape.ZERO_POWER, base, real) for real in (1, STAND_IN))
        size = self.positive_power(self.sum([base, shift]), exponent)
        # The factor is 0**(exponent * at_zero), which serves only as a domain here: any rounding of its
        # argument would cross the jump.
        unless_positive = self.function(tape.ZERO_POWER, self.apply("pos", exponent))
        domain = self.function(tape.ZERO_POWER, self.product([exponent, at_zero]))
        factor = self.sum([at_zero, self.product([at_zero, unless_positive]), domain], [-1, 1, 0], 1)
        return self.product([size, factor])

    def positive_power(self, base: int, exponent: int) -> int:
        return self.apply("exp", self.times(exponent, self.apply("log", base)))

    def signed_power(self, base: int, exponent: int) -> int:
        """Right wherever the power has a value, but it has one too where the exponent should be whole."""
        size = Functions.pow(self, magnitude := self.apply("abs", base), exponent)
        sign = self.apply("cos", self.sum([exponent], [exact_number(sympy.pi)]))
        if self.constant_value(base) is None:
            change = self.product([self.sum([self.not_negative(base)], [-1], 1), self.sum([sign], [1], -1)])
            mark = self.function(tape.ZERO_POWER, magnitude, STAND_IN)  # by which an export knows the sign
            sign = self.sum([change, mark], [1, 0], 1)
        return self.product([size, sign])

    def not_negative(self, node: int) -> int:
        """1 where it is not negative, and else 0."""
        return self.function(tape.ZERO_POWER, self.apply("pos", self.sum([node], [-1])))

    def atan2(self, y: int, x: int, at_origin: bool = True) -> int:
        """The angle of (x, y), in (-pi, pi]. At the origin it is 0, or else has no value.

        It is the angle of (|x|, y), and on the left twice that from the y axis too. Both are found by
        their halves, so that nothing cancels and only the cut jumps. Clipping changes no value, and bounds
        them on a box that holds the origin.
        """
        if (constant := self.constant_value(x)) is not None and approximation(constant) > 0:
            return self.apply("atan", self.divide(y, x))
        if (constant := self.constant_value(y)) is not None and approximation(constant):
            right_angle = exact_number(sympy.pi / 2 if approximation(constant) > 0 else -sympy.pi / 2)
            return self.sum([self.apply("atan", self.divide(x, y))], [-1], right_angle)
        radius, (width, height) = self.norm([x, y]), (self.apply("abs", node) for node in (x, y))
        if at_origin:
            radius = self.sum([radius, self.function(tape.ZERO_POWER, self.sum([width, height]))])
        from_x = self._clipped(self.divide(y, self.sum([radius, width])), self.one)
        from_y = self.divide(self.apply("pos", self.sum([x], [-1])), self.sum([radius, height]))
        beyond = self.product([self.sum([self.not_negative(y)], [2], -1), self.apply("atan", from_y)])
        angle = self.sum([self.apply("atan", from_x), beyond], [2, 4])
        return self._clipped(angle, self.sum([self.one], [exact_number(sympy.pi)]))

    def odd_power(self, node: int, exponent: Weight) -> int:
        """sign(x) |x|**exponent. It has a value at zero if the exponent is positive."""
        if approximation(exponent) <= 0:
            size = self.apply("abs", node)
            return self.product([self.divide(node, size), self.real_power(size, exponent)])
        sides = [self.apply("pos", self.sum([node], [sign])) for sign in (1, -1)]
        return self.sum([self.real_power(side, exponent) for side in sides], [1, -1])

    def heaviside(self, x: int, at_zero: int) -> int:
        below, above = (self.function(tape.STEP, self.sum([x], [sign])) for sign in (-1, 1))
        return self.sum([above, self.times(self.sum([below, above], [-1, -1], 1), at_zero)])

    def floor_divide(self, top: int, bottom: int) -> int:
        return self.apply("floor", self.divide(top, bottom))

    def remainder(self, top: int, bottom: int, rounding: str = "floor") -> int:
        """With the divisor's sign, as in Python and SymPy; after "trunc", with the dividend's, as in C."""
        return self.sum([top, self.times(self.apply(rounding, self.divide(top, bottom)), bottom)], [1, -1])

    def fmod(self, top: int, bottom: int) -> int:
        return self.remainder(top, bottom, "trunc")

    def maximum(self, nodes: Nodes) -> int:
        return self._extreme(nodes, 1)

    def minimum(self, nodes: Nodes) -> int:
        return self._extreme(nodes, -1)

    def norm(self, nodes: Nodes) -> int:
        """The Euclidean norm."""
        if len(nodes) == 1:
            return self.apply("abs", nodes[0])
        return self.apply("sqrt", self.sum([self.power(node, 2) for node in nodes]))

    def _clipped(self, node: int, limit: int) -> int:
        return self.maximum([self.minimum([node, limit]), self.sum([limit], [-1])])

    def times(self, node: int, factor: int) -> int:
        """A constant factor becomes a weight."""
        constant = self.constant_value(factor)
        return self.product([node, factor]) if constant is None else self.sum([node], [constant])

    def _extreme(self, nodes: Nodes, sign: int) -> int:
        """max(a, b) is b + pos(a - b), in a balanced tree. A constant b makes the enclosure exact."""
        if len(nodes) == 0:
            raise ModelError("There is no largest or smallest of no values. Give at least one.")
        if len(nodes) == 1:
            return int(nodes[0])
        a, b = self._extreme(nodes[: len(nodes) // 2], sign), self._extreme(nodes[len(nodes) // 2 :], sign)
        if self.constant_value(a) is not None:
            a, b = b, a
        return self.sum([b, self.apply("pos", self.sum([a, b], [sign, -sign]))], [1, sign])


def _logarithm(base: int, b: Functions, x: int) -> int:
    return b.sum([b.apply("log", x)], [exact_number(1 / sympy.log(base))])


def _hyperbolic(sign: int, b: Functions, x: int) -> int:
    return b.sum([b.apply("exp", x), b.apply("exp", b.sum([x], [-1]))], [_HALF, sign * _HALF])


def _asin(b: Functions, x: int) -> int:
    """By the half angle, which has no pole at the ends of [-1, 1]."""
    cosine = b.apply("sqrt", b.sum([b.power(x, 2)], [-1], 1))
    return b.sum([b.apply("atan", b.divide(x, b.sum([cosine], [1], 1)))], [2])


def _asinh(b: Functions, x: int) -> int:
    return b.apply("log", b.sum([x, b.apply("sqrt", b.sum([b.power(x, 2)], [1], 1))]))


def _acosh(b: Functions, x: int) -> int:
    roots = [b.apply("sqrt", b.sum([x], [_HALF], end)) for end in (-_HALF, _HALF)]
    return b.sum([b.apply("log", b.sum(roots))], [2])


def _atanh(b: Functions, x: int) -> int:
    return b.sum([b.apply("log", b.sum([x], [sign], 1)) for sign in (1, -1)], [_HALF, -_HALF])


def _acot(b: Functions, x: int) -> int:
    """As in SymPy: atan(1 / x), and pi / 2 at zero."""
    side = b.sum([b.not_negative(x)], [2], -1)
    return b.sum([side, b.apply("atan", x)], [exact_number(sympy.pi / 2), -1])


def _acsch(b: Functions, x: int) -> int:
    """Each side of the pole has a term of its own, as the formula for asinh cancels far to the left."""
    sides = (b.apply("pos", b.sum([b.real_power(x, -1)], [sign])) for sign in (1, -1))
    return b.sum([_asinh(b, side) for side in sides], [1, -1])


def _of_reciprocal(name: str, b: Functions, x: int) -> int:
    return b.apply(name, b.real_power(x, -1))


_OF_RECIPROCALS = {"asec": "acos", "acsc": "asin", "acoth": "atanh", "asech": "acosh"}


def _odd(op: int, b: Functions, x: int, inner: str | None = None) -> int:
    """f(x) - f(-x)."""
    halves = (x, b.sum([x], [-1]))
    return b.sum([b.function(op, b.apply(inner, half) if inner else half) for half in halves], [1, -1])


def _rint(b: Functions, x: int) -> int:
    """A half goes to the even neighbour, so the jumps are closed on the left and on the right in turn."""
    halves = (b.apply("floor", b.sum([x], [sign * _HALF], _HALF / 2)) for sign in (1, -1))
    return b.sum(list(halves), [1, -1])


_OPERATORS = {
    "floor": tape.FLOOR,
    "abs": tape.ABS,
    "pos": tape.POSITIVE_PART,
    "exp": tape.EXP,
    "log": tape.LOG,
    "xlogx": tape.XLOGX,
    "sin": tape.SIN,
    "cos": tape.COS,
    "tanh": tape.TANH,
    "atan": tape.ATAN,
    "erf": tape.ERF,
    "erfc": tape.ERFC,
}
_COMPOSED: dict[str, Callable[[Functions, int], int]] = {
    "sqrt": lambda b, x: b.real_power(x, _HALF),
    "ceil": lambda b, x: b.sum([b.apply("floor", b.sum([x], [-1]))], [-1]),
    "frac": lambda b, x: b.sum([x, b.apply("floor", x)], [1, -1]),
    "rint": _rint,
    "trunc": partial(_odd, tape.FLOOR, inner="pos"),
    "sign": partial(_odd, tape.STEP),
    "log2": partial(_logarithm, 2),
    "log10": partial(_logarithm, 10),
    "log1p": lambda b, x: b.apply("log", b.sum([x], [1], 1)),
    "expm1": lambda b, x: b.sum([b.apply("exp", x)], [1], -1),
    "tan": lambda b, x: b.divide(b.apply("sin", x), b.apply("cos", x)),
    "sinh": partial(_hyperbolic, -1),
    "cosh": partial(_hyperbolic, 1),
    "asin": _asin,
    "acos": lambda b, x: b.sum([_asin(b, x)], [-1], exact_number(sympy.pi / 2)),
    "asinh": _asinh,
    "acosh": _acosh,
    "atanh": _atanh,
    "acot": _acot,
    "acsch": _acsch,
    **{name: partial(_of_reciprocal, inverse) for name, inverse in _OF_RECIPROCALS.items()},
    "ndtr": lambda b, x: b.sum([b.apply("erfc", b.sum([x], [exact_number(-1 / sympy.sqrt(2))]))], [_HALF]),
    "log_ndtr": lambda b, x: b.apply("log", b.apply("ndtr", x)),
    "expit": lambda b, x: b.sum([b.apply("tanh", b.sum([x], [_HALF]))], [_HALF], _HALF),
    "logit": lambda b, x: b.sum([b.apply("log", x), b.apply("log1p", b.sum([x], [-1]))], [1, -1]),
}
NAMES = frozenset(_OPERATORS | _COMPOSED)
