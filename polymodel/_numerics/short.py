"""The short fraction that a rounded number stands for."""

from fractions import Fraction
from functools import lru_cache
from numbers import Rational

# The relative error of a few operations, as in 3 * x / 2.5.
_ROUNDING = Fraction(1, 2**51)
# A short fraction has at most this denominator, and at most this product of it and its numerator.
_MOST_DENOMINATOR, _MOST_SIZE = 10**6, 10**10


class Given(Fraction):
    """A long fraction that the author wrote as one. A builder notes it, so that it is never shortened."""

    def __neg__(self) -> "Given":
        return Given(-self.numerator, self.denominator)

    def __repr__(self) -> str:
        return repr(Fraction(self))


def as_given(number: Fraction, written: object) -> Fraction:
    is_given = number.denominator > _MOST_DENOMINATOR and isinstance(written, Rational)
    return Given(number) if is_given else number


@lru_cache(maxsize=4096, typed=True)
def short(number: Fraction) -> Fraction:
    """Only what is made of doubles, or is one over such a number, can have been rounded."""
    if 1 not in (number.numerator.bit_count(), number.denominator.bit_count()):
        return number
    fraction = number.limit_denominator(_MOST_DENOMINATOR)
    return fraction if is_short(fraction) and abs(fraction - number) <= _ROUNDING * abs(number) else number


def is_short(number: Fraction) -> bool:
    return (
        number.denominator <= _MOST_DENOMINATOR and abs(number.numerator) * number.denominator <= _MOST_SIZE
    )


def as_printed(number: float) -> Fraction:
    """The short fraction whose nearest double this is, or else its exact value."""
    fraction = short(exact := Fraction(number))
    return fraction if float(fraction) == number else exact
