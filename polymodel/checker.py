"""Checks a polymodel certificate:  python checker.py proof.json

This file stands alone. It uses the standard library and exact arithmetic, and trusts nothing of the solver.
The manual's page "The certificate format" specifies what it checks.
"""

import argparse
import gzip
import io
import json
import re
import sys
import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import lru_cache, partial, reduce, total_ordering
from itertools import count, pairwise, product
from math import ceil, floor, gcd, isqrt, lcm
from operator import mul
from typing import Any, NamedTuple

FORMAT, VERSION = "polymodel certificate", 1
MAX_BYTES = 1 << 27
MAX_PACKING = 100  # gzip may hold so many times its own size, and 4 MiB
BITS = 128  # the significant bits that an interval's ends keep
RANGE = 4096  # and the largest binary exponent
EXACT_BITS = 1 << 15  # a single value stays exact up to this length
MAX_WORDS = 20_000_000  # in the product of two polynomials
MAX_DEGREE = 200  # of a power or Chebyshev polynomial that is written out
MAX_ROOT = 12  # a fractional power with a larger denominator goes through its logarithm


class Invalid(ValueError):
    """The certificate does not prove its claim."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise Invalid(message)


# Intervals are closed. A lower end is never INF, and an upper end never -INF.


@total_ordering
class Infinite:
    def __lt__(self, other: object) -> bool:
        return self is not INF and self is not other

    def __neg__(self) -> Any:
        return MINUS_INF if self is INF else INF

    def __add__(self, other: object) -> Any:
        require(other is not -self, "infinities cancel")
        return self

    def __mul__(self, other: Any) -> Any:
        return ZERO if other == 0 else self if other > 0 else -self

    __radd__, __rmul__ = __add__, __mul__


End = Any  # a Fraction, or Infinite
Interval = tuple[End, End]
INF: End = Infinite()
MINUS_INF: End = Infinite()
ZERO, ONE = Fraction(0), Fraction(1)
LINE, HUGE = (-INF, INF), Fraction(1 << RANGE)


def finite(*ends: End) -> bool:
    return Infinite not in map(type, ends)


def length(t: Fraction) -> int:
    return t.numerator.bit_length() + t.denominator.bit_length()


def shortened(t: End, direction: int) -> End:
    """A short number that is not below `t`, or for the direction -1, not above it."""
    if type(t) is Infinite or length(t) <= 4 * BITS:
        return t
    top, bottom = -direction * t.numerator, t.denominator
    if (exponent := top.bit_length() - bottom.bit_length()) > RANGE:
        return -direction * HUGE if top > 0 else direction * INF
    shift = max(BITS - max(exponent, -RANGE), 0)
    return Fraction(-direction * ((top << shift) // bottom), 1 << shift)


def outward(x: Interval) -> Interval:
    low, high = shortened(x[0], -1), shortened(x[1], 1)
    return x if low is not x[0] and x[0] == x[1] and length(x[0]) <= EXACT_BITS else (low, high)


def exactly(t: Fraction | int) -> Interval:
    return (Fraction(t),) * 2


def add(*parts: Interval) -> Interval:
    return reduce(lambda x, y: outward((x[0] + y[0], x[1] + y[1])), parts or [(ZERO, ZERO)])


def scale(factor: Fraction | int, x: Interval) -> Interval:
    return x if factor == 1 else (x[factor < 0] * factor, x[factor >= 0] * factor)


def multiply(x: Interval, y: Interval) -> Interval:
    if x[0] >= 0 and y[0] >= 0:
        return outward((x[0] * y[0], x[1] * y[1]))
    corners = [a * b for a in x for b in y]
    return outward((min(corners), max(corners)))


def reciprocal(x: Interval) -> Interval:
    """Of its nonzero points."""
    if x[0] < 0 < x[1] or x[0] == x[1] == 0:
        return LINE
    high, low = (1 / t if t and finite(t) else ZERO for t in x)
    return low if x[1] else -INF, high if x[0] else INF


def magnitude(x: Interval) -> Interval:
    return max(x[0], -x[1], ZERO), max(-x[0], x[1])


def increasing(f: Callable[[End], Interval], x: Interval) -> Interval:
    return f(x[0]) if x[0] == x[1] else (f(x[0])[0], f(x[1])[1])


def power(x: Interval, k: int) -> Interval:
    def at(t: End) -> Interval:
        if not finite(t) or length(t) * k <= EXACT_BITS:
            return (t**k if finite(t) else t,) * 2
        half = power((t, t), k // 2)
        return multiply(multiply(half, half), (t, t) if k % 2 else (ONE, ONE))

    if k <= 1:
        return x if k == 1 else reciprocal(power(x, -k)) if k else (ONE, ONE)
    return outward(increasing(at, x if k % 2 else magnitude(x)))


def root(t: End, k: int) -> Interval:
    """Of t >= 0. It is exact if it is rational."""
    if k == 1 or t == 0 or t is INF:
        return t, t
    n, unit = t.numerator * t.denominator ** (k - 1) << k * BITS, t.denominator << BITS
    r = isqrt(n) if k == 2 else 1 << -(-n.bit_length() // k)
    while r**k > n:  # Newton's method never passes below the root's whole part
        r = ((k - 1) * r + n // r ** (k - 1)) // k
    return Fraction(r, unit), Fraction(r + (r**k < n), unit)


# A series is summed in multiples of 1 / UNIT until its terms vanish. It then has under 100 terms, each off by
# under 5 units, and its tail is under 10.
UNIT, SLIP = 1 << BITS + 32, 1024


def series(t: Fraction, first: int, step: int, sign: int, factorials: bool) -> Interval:
    """Over n = first, first + step, ..., the sum of +-t**n / n! for |t| <= 1, or of +-t**n / n for 1/2."""
    if t == 0:
        return exactly(first == 0)
    size = abs(t.numerator) * UNIT // t.denominator
    term, ratio, n = size if first else UNIT, size**step // UNIT ** (step - 1), first
    found, direction = 0, -1 if first and t < 0 else 1
    while term:
        found += direction * (term if factorials else term // n)
        n, direction = n + step, direction * sign
        term = term * ratio // UNIT // ((n if step == 1 else n * (n - 1)) if factorials else 1)
    return Fraction(found - SLIP, UNIT), Fraction(found + SLIP, UNIT)


@lru_cache(1024)
def exp_at(t: End) -> Interval:
    if t < 0:
        return reciprocal(exp_at(-t))
    if t > RANGE:
        return HUGE, INF
    halvings = ceil(t).bit_length()
    x = series(t / (1 << halvings), 0, 1, 1, True)
    low, high = floor(x[0] * UNIT), ceil(x[1] * UNIT)
    for _ in range(halvings):
        low, high = low * low // UNIT, -(-high * high // UNIT)
    return max(ONE, Fraction(low, UNIT)), Fraction(high, UNIT)


@lru_cache(1024)
def log_at(t: End) -> Interval:
    if t == 0 or t is INF:
        return LINE
    exponent = t.numerator.bit_length() - t.denominator.bit_length()
    rest = t / Fraction(2) ** exponent  # between 1/2 and 2
    return add(scale(exponent, LOG_2), scale(2, series((rest - 1) / (rest + 1), 1, 2, 1, False)))


def atan_at(t: End) -> Interval:
    if t < 0:
        return scale(-1, atan_at(-t))
    if t > 2:
        return add(HALF_PI, scale(-1, atan_at(1 / t if finite(t) else ZERO)))
    if 2 * t > 1:
        return add(scale(ONE / 2, HALF_PI), atan_at((t - 1) / (t + 1)))
    return series(t, 1, 2, -1, False)


LOG_2 = scale(2, series(ONE / 3, 1, 2, 1, False))
HALF_PI = scale(2, add(atan_at(ONE / 2), atan_at(ONE / 3)))
QUARTER = floor(HALF_PI[0] * UNIT)


@lru_cache(1024)
def erf_at(t: End) -> tuple[Interval, Interval]:
    """erf and erfc, as multiples of the slope: by a series, or from 6 on by Laplace's continued fraction."""
    if t < 0:
        value, tail = erf_at(-t)
        return scale(-1, value), add(exactly(2), scale(-1, tail))
    slope = bell((t, t))
    if t < 6:
        low, high, n, ratio = UNIT, UNIT, 0, 2 * t * t
        least = most = UNIT
        while high > 1 or n < ratio:  # the terms then halve, so the rest is below the last
            n += 1
            low, high = floor(low * ratio / (2 * n + 1)), ceil(high * ratio / (2 * n + 1))
            least, most = least + low, most + high
        value = multiply(slope, (t * least / UNIT, t * (most + high) / UNIT))
        return value, add((ONE, ONE), scale(-1, value))
    x = (t, t) if finite(t) else (HUGE, INF)
    bottom = x[0], INF
    for n in range(50, 0, -1):
        bottom = add(x, scale(n * ONE / 2, reciprocal(bottom)))
    tail = multiply(slope, reciprocal(scale(2, bottom)))
    return add((ONE, ONE), scale(-1, tail)), tail


def bell(x: Interval) -> Interval:
    """The slope of erf."""
    peak = reciprocal(increasing(lambda t: root(t / 2, 2), HALF_PI))
    return multiply(peak, increasing(exp_at, scale(-1, power(x, 2))))


@lru_cache(1024)
def wave_at(t: Fraction, phase: int) -> Interval:
    """sin(t + phase * pi / 2). Each quarter turn that is taken off `t` adds the doubt in pi / 2."""
    quarters, rest = divmod(t.numerator * UNIT // t.denominator + QUARTER // 2, QUARTER)
    y = series(Fraction(rest - QUARTER // 2, UNIT), 1 - (quarters + phase) % 2, 2, -1, True)
    doubt = Fraction(bool(t) + abs(quarters) * 16 * SLIP, UNIT)
    return (y[0] - doubt, y[1] + doubt) if (quarters + phase) % 4 < 2 else (-y[1] - doubt, doubt - y[0])


def wave(x: Interval, phase: int) -> Interval:
    if not finite(*x) or x[1] - x[0] > 7 or abs(x[0]) > UNIT:
        return -ONE, ONE
    values = [*wave_at(x[0], phase), *wave_at(x[1], phase)]
    # An extremum that these miss is within the doubt of an end, whose enclosure then reaches it.
    turns = [t.numerator * UNIT // t.denominator // QUARTER for t in x]
    values += [ZERO + 2 - k % 4 for k in range(turns[0] + 1 + phase, turns[1] + 1 + phase) if k % 2]
    return max(min(values), -ONE), min(max(values), ONE)


# Each function encloses its derivative of order 0, 1 or 2 on the part of `x` where it has a value. At a kink
# or a jump these are the limits of smooth functions' derivatives. `p` is its parameter, as an interval.


def whole_power(x: Interval, p: Interval, order: int) -> Interval:
    k = int(p[0])
    return scale((1, k, k * (k - 1))[order], power(x, k - order))


def real_power(x: Interval, p: Interval, order: int = 0) -> Interval:
    if order:
        return multiply(p, real_power(x, add(p, exactly(-1)), order - 1))
    if p[0] == p[1] and p[0].denominator <= MAX_ROOT:
        return power(increasing(lambda t: root(t, p[0].denominator), x), p[0].numerator)
    return (ZERO, ZERO) if x[1] == 0 and p[0] > 0 else increasing(exp_at, multiply(p, increasing(log_at, x)))


def chebyshev(x: Interval, p: Interval, order: int) -> Interval:
    def at(t: End) -> tuple[End, int]:
        """The value, and how many extrema lie beyond `t`: the sign changes of the U_k, a Sturm sequence."""
        if not finite(t):
            return (t if n % 2 else INF), (n - 1) * (t < 0)
        require(n * length(t) <= 4 * EXACT_BITS, "a number is too long")
        before, u, negative, changes = 0, 1, False, 0
        for _ in range(n):
            if u and (u < 0) != negative:
                negative, changes = not negative, changes + 1
            before, u = u, 2 * t.numerator * u - t.denominator**2 * before
        return Fraction(u - t.numerator * before, t.denominator**n), changes

    n = int(p[0])
    if order:
        weights = {k: 2 * n if order == 1 else n * (n * n - k * k) for k in range(n - order, -1, -2)}
        return add(*(scale(w * ONE / (1 if k else 2), chebyshev(x, (k, k), 0)) for k, w in weights.items()))
    (left, last), (right, skipped) = map(at, (shortened(x[0], -1), shortened(x[1], 1)) if n else (ONE, ONE))
    values = [left, right, *(-ONE if k % 2 else ONE for k in range(skipped + 1, last + 1))]
    return min(values), max(values)


def kink(left: int, x: Interval, _: Interval, order: int) -> Interval:
    """max(left * x, x)."""
    if order == 1:
        return Fraction(1 if x[0] > 0 else left), Fraction(left if x[1] < 0 else 1)
    if order == 2:
        return ZERO, (INF if x[0] < 0 < x[1] else ZERO)
    return magnitude(x) if left else (max(x[0], ZERO), max(x[1], ZERO))


def zero_power(x: Interval, p: Interval, order: int) -> Interval:
    return (ZERO, ZERO) if x[0] > 0 else ((p[0] if x[1] == 0 else ZERO, p[1]), LINE, (ZERO, INF))[order]


def log(x: Interval, _: Interval, order: int) -> Interval:
    return scale(1 if order == 1 else -1, power(x, -order)) if order else increasing(log_at, x)


def xlogx(x: Interval, p: Interval, order: int) -> Interval:
    if order:
        return add(log(x, p, order - 1), exactly(order == 1))
    values = [end for t in x for end in ((INF,) if t is INF else scale(t, log_at(t)))]
    low, high = exp_at(-ONE)
    return min([*values, -high] if x[0] <= high and low <= x[1] else values), max(values)


def tanh(x: Interval, _: Interval, order: int) -> Interval:
    y = add((ONE, ONE), scale(-2, reciprocal(add((ONE, ONE), increasing(exp_at, scale(2, x))))))
    slope = add((ONE, ONE), scale(-1, power(y, 2)))
    return (y, slope, scale(-2, multiply(y, slope)))[order]


def atan(x: Interval, _: Interval, order: int) -> Interval:
    slope = reciprocal(add((ONE, ONE), power(x, 2)))
    return (slope, scale(-2, multiply(x, power(slope, 2))))[order - 1] if order else increasing(atan_at, x)


def erf(x: Interval, _: Interval, order: int) -> Interval:
    if order:
        return bell(x) if order == 1 else scale(-2, multiply(x, bell(x)))
    low, high = increasing(lambda t: erf_at(t)[0], x)
    return max(low, -ONE), min(high, ONE)


def erfc(x: Interval, p: Interval, order: int) -> Interval:
    return scale(-1, erf(x, p, order)) if order else increasing(lambda t: erf_at(-t)[1], scale(-1, x))


FUNCTIONS: dict[str, Callable[[Interval, Interval, int], Interval]] = {
    **{f.__name__: f for f in (real_power, chebyshev, zero_power, log, xlogx, tanh, atan, erf, erfc)},
    **{"power": whole_power, "abs": partial(kink, -1), "positive_part": partial(kink, 0)},
    "exp": lambda x, _, order: increasing(exp_at, x),
    "sin": lambda x, _, order: wave(x, order),
    "cos": lambda x, _, order: wave(x, order + 1),
}


def least_of_parabola(slope: End, curvature: End, width: End) -> End:
    """Of slope * d + curvature * d**2 / 2, for d from 0 to `width`."""
    if not finite(slope, curvature):
        return -INF
    if curvature > 0 and 0 < -slope / curvature < width:
        return -slope * slope / curvature / 2
    if width is INF:
        return ZERO if slope >= 0 and curvature >= 0 else -INF
    return min(ZERO, (slope + curvature * width / 2) * width)


# Polynomials in the nodes. A monomial lists its nodes in order, with repeats.

Monomial = tuple[int, ...]


class Polynomial(NamedTuple):
    terms: dict[Monomial, int]
    denominator: int = 1

    def __neg__(self) -> "Polynomial":
        return Polynomial({m: -c for m, c in self.terms.items()}, self.denominator)

    def words(self) -> list[int]:
        return [len(m) + 1 + c.bit_length() // 64 for m, c in self.terms.items()]


def monomial(*nodes: int) -> Polynomial:
    return Polynomial({tuple(sorted(nodes)): 1})


def common_denominator(denominators: Iterable[int]) -> int:
    common = 1
    for denominator in set(denominators):
        common = lcm(common, denominator)
        require(common.bit_length() <= 2 * EXACT_BITS, "a denominator is too long")
    return common


def collected(pairs: Iterable[tuple[Monomial, int]], denominator: int) -> Polynomial:
    terms: dict[Monomial, int] = {}
    for m, c in pairs:
        terms[m] = terms.get(m, 0) + c
    shared = gcd(denominator, *terms.values())
    return Polynomial({m: c // shared for m, c in terms.items() if c}, denominator // shared)


def total(*parts: tuple[Fraction | int, Polynomial]) -> Polynomial:
    unit = common_denominator(w.denominator * p.denominator for w, p in parts)
    require(sum(len(p.terms) for _, p in parts) * unit.bit_length() <= 256 * MAX_WORDS, "a sum is too large")
    scaled = ((w.numerator * (unit // (w.denominator * p.denominator)), p) for w, p in parts)
    return collected(((m, w * c) for w, p in scaled for m, c in p.terms.items()), unit)


def monomial_range(m: Monomial, box: Any) -> Interval:
    if len(m) < 2:
        return box[m[0]] if m else (ONE, ONE)
    return reduce(multiply, (power(box[v], k) for v, k in Counter(m).items()))


def upper_sum(pairs: Iterable[tuple[int, End]]) -> End:
    """The sum of the products, rounded up only if it grows too long. An infinite one counts as positive."""
    found, unit = 0, 1
    for c, t in pairs:
        if type(t) is Infinite:
            return INF
        if unit % t.denominator and unit.bit_length() <= EXACT_BITS:
            more = t.denominator // gcd(unit, t.denominator)
            found, unit = found * more, unit * more
        found -= -c * t.numerator * unit // t.denominator
    return Fraction(found, unit)


# Reading. Nothing is taken from a file but through these.

NUMBER = re.compile(r"(-?[0-9]{1,4000})(?:/([0-9]{1,4000})|p(-?[0-9]{1,4}))?")


def number(raw: Any) -> Fraction:
    if type(raw) is int:
        return Fraction(raw)
    if not (type(raw) is str and (match := NUMBER.fullmatch(raw))):
        raise Invalid('a number must be whole, or like "-3/7" or "5p-10"')
    top, bottom, shift = int(match[1]), int(match[2] or 1), int(match[3] or 0)
    return Fraction(top << shift, bottom) if shift >= 0 else Fraction(top, 1 << -shift)


def span(raw: Any, missing: End = None) -> Interval:
    """A number, or two between which it lies."""
    if raw is None and missing is not None:
        return missing, missing
    low, high = map(number, raw if type(raw) is list else (raw, raw))
    require(low <= high, "an interval's ends are crossed")
    return low, high


def pick(items: Sequence[Any], index: Any, kind: str = "node") -> Any:
    if type(index) is not int or not 0 <= index < len(items):
        raise Invalid(f"there is no {kind} {index if type(index) is int else 'of that name'} here")
    return items[index]


def fields(raw: Any, *names: str) -> list[Any]:
    require(type(raw) is dict and raw.keys() == set(names), f"expected the members {', '.join(names)}")
    return [raw[name] for name in names]


def require_lists(*parts: Any) -> None:
    """Python would also loop over a string or an object."""
    require(all(isinstance(part, list | tuple) for part in parts), "expected a list")


def polynomial(raw: Any, places: Sequence[int]) -> Polynomial:
    require_lists(raw, *raw)
    return total(*((number(c), monomial(*(pick(places, v) for v in nodes))) for c, *nodes in raw))


class Node(NamedTuple):
    op: str
    argument: int = -1
    parameter: Interval = LINE
    body: Polynomial | None = None  # of the op "polynomial"

    @classmethod
    def read(cls, raw: Any, places: Sequence[int]) -> "Node":
        """`places` holds the position of each earlier node."""
        match raw:
            case ["polynomial", terms]:
                return cls("polynomial", body=polynomial(terms, places))
            case ["pi"]:
                return cls("pi", parameter=scale(2, HALF_PI))
            case ["constant", value]:
                return cls("constant", parameter=span(value))
            case ["power" | "chebyshev" as op, argument, k] if type(k) is int and k:
                require(abs(k) < 1 << 32 if op == "power" else 0 < k <= MAX_DEGREE, "a degree is too high")
                return cls(op, pick(places, argument), exactly(k))
            case ["real_power" | "zero_power" as op, argument, value]:
                low, high = span(value)
                require(low > 0 or (high < 0 and op == "real_power"), "a parameter has the wrong sign")
                require(low > -(1 << 32) and high < 1 << 32, "a parameter is too large")
                return cls(op, pick(places, argument), (low, high))
            case [str(op), argument] if op in FUNCTIONS and "power" not in op and op != "chebyshev":
                return cls(op, pick(places, argument))
        raise Invalid("a node is of no known kind")

    @property
    def one_sided(self) -> bool:
        return self.op in ("real_power", "zero_power", "log", "xlogx")

    @property
    def pole(self) -> bool:
        return self.op == "log" or (self.op in ("power", "real_power") and self.parameter[0] < 0)

    def defined(self, x: Interval) -> bool:
        return not (self.one_sided and x[0] < 0) and not (self.pole and x[0] <= 0 <= x[1])

    def enclose(self, x: Interval, order: int = 0) -> Interval:
        return outward(FUNCTIONS[self.op](x, self.parameter, order))

    def written_out(self) -> Polynomial | None:
        """What it equals, if that is a polynomial in earlier nodes."""
        if self.op not in ("power", "chebyshev") or not 0 < (k := int(self.parameter[0])) <= MAX_DEGREE:
            return self.body
        terms, c = {}, 1 if self.op == "power" else 1 << k - 1
        for j in range(k // 2 + 1 if self.op == "chebyshev" else 1):
            terms[(self.argument,) * (k - 2 * j)] = c
            c = -c * (k - 2 * j) * (k - 2 * j - 1) // (4 * (j + 1) * max(k - j - 1, 1))
        return Polynomial(terms)

    def identity(self, y: int) -> Polynomial | None:
        """A polynomial that vanishes, if this node is the one at `y`."""
        x, (p, other) = self.argument, self.parameter
        if (body := self.written_out()) is not None:
            return total((1, monomial(y)), (-1, body))
        if self.op in ("abs", "positive_part"):
            return total((1, monomial(y, y)), (-1, monomial(x, x if self.op == "abs" else y)))
        if self.op not in ("power", "real_power") or p != other or p.denominator > MAX_ROOT or abs(p) > 40:
            return None
        left = monomial(*[y] * p.denominator, *[x] * -p.numerator)
        return total((1, left), (-1, monomial(*[x] * p.numerator)))


class Fact(NamedTuple):
    """How a polynomial compares with zero: ">=", ">" or "==". As a factor, also "" for any sign."""

    polynomial: Polynomial
    relation: str


class Checker:
    """What is known of a point: its nodes, an interval for each, and facts. If `absurd`, there is none."""

    def __init__(self, stop: Callable[[], None]) -> None:
        self.stop, self._calls, self.absurd = stop, count(), False
        self.nodes: list[Node] = []
        self.box: list[Interval] = []
        self.whole: list[bool] = []
        self.facts: list[Fact] = []
        self.scopes: list[tuple[int, int, int, bool, Fact | None]] = []
        self.conditions: list[Any] = []  # each for_all that may be assumed
        self._size = 0  # the number of the model's nodes, which conditions refer to
        self.trail: list[tuple[int, Interval, bool]] = []
        self._identities: list[Polynomial | None] = []
        self._expansions: dict[int, Polynomial] = {}
        self._named: dict[Monomial, Monomial] = {}
        self._binary: set[int] = set()

    # Nodes and their intervals

    def add_node(self, node: Node, assumed: bool = False, whole: bool = False) -> int:
        """That it has a value must follow from the box, unless that is `assumed`."""
        self.stop()
        k, body = len(self.nodes), node.written_out()
        if node.op in FUNCTIONS and not assumed:
            require(self.absurd or node.defined(self.box[node.argument]), f"{node.op} may have no value")
        if body is not None:
            whole = body.denominator == 1 and all(self.whole[v] for m in body.terms for v in m)
            if list(body.terms.values()) == [body.denominator] and len(m := next(iter(body.terms))) > 1:
                self._named.setdefault(m, (k,))
        self.nodes.append(node)
        self.box.append(LINE)
        self.whole.append(whole or (node.op in ("abs", "positive_part") and self.whole[node.argument]))
        self._identities.append(node.identity(k))
        if node.one_sided:
            self.confine(node.argument, (ZERO, INF))
        self.forward(k)
        return k

    def add_variable(self, low: End, high: End, whole: bool) -> int:
        k = self.add_node(Node("variable", parameter=(low, high)), whole=whole)
        if whole and self.box[k] == (0, 1):
            self._binary.add(k)
        if low == high:
            self._expansions[k] = total((low, monomial()))
        return k

    def assume(self, variables: Any, nodes: Any, constraints: Any, places: list[int]) -> None:
        """That the point is in this set."""
        for _, lower, upper, integer in variables:
            places.append(self.add_variable(span(lower, -INF)[0], span(upper, INF)[1], integer))
        for raw in nodes:
            places.append(self.add_node(Node.read(raw, places), assumed=True))
        for _, node, relation in constraints:
            self.record(-monomial(pick(places, node)), OPPOSITE[relation])

    def confirm(self, variables: Any, at: list[int], constraints: Any, places: list[int]) -> None:
        """That the intervals show the point, whose variables are the nodes `at`, to be in this set."""
        for (name, lower, upper, integer), v in zip(variables, at, strict=True):
            inside = span(lower, -INF)[1] <= self.box[v][0] and self.box[v][1] <= span(upper, INF)[0]
            require(inside and (self.whole[v] or not integer), f"{label(name)} may be out of its range")
        for row, (_, node, relation) in enumerate(constraints):
            low, high = self.box[pick(places, node)]
            met = {"<=": high <= 0, "<": high < 0, "==": low == high == 0}[relation]
            require(met, f"constraint {row} is not shown to hold")

    def confine(self, v: int, *parts: Interval) -> None:
        """Node `v` lies in one of these."""
        low, high = old = self.box[v]
        left = [x for a, b in parts if (x := (max(low, a), min(high, b)))[0] <= x[1]]
        if left and left != [old]:
            a, b = outward((min(a for a, _ in left), max(b for _, b in left)))
            if self.whole[v]:
                a, b = Fraction(ceil(a)) if finite(a) else a, Fraction(floor(b)) if finite(b) else b
            if a <= b:
                self.trail.append((v, old, self.whole[v]))
                self.box[v] = max(a, low), min(b, high)
            self.absurd |= a > b
        self.absurd |= not left

    def upper(self, p: Polynomial, box: Any = None) -> End:
        """A bound on the box, term by term."""
        return upper_sum(self._highest(p, box or self.box).values()) * Fraction(1, p.denominator)

    def _highest(self, p: Polynomial, box: Any) -> dict[Monomial, tuple[int, End]]:
        return {m: (c, monomial_range(m, box)[c > 0]) for m, c in self._polled(p.terms.items())}

    def _polled(self, items: Iterable[Any]) -> Iterator[Any]:
        """Now and then `stop` has the chance to raise."""
        for item in items:
            if not next(self._calls) % 64:
                self.stop()
            yield item

    def forward(self, k: int) -> None:
        node = self.nodes[k]
        nonzero = node.argument if node.pole else k if node.op == "exp" else None
        if self.absurd or (nonzero is not None and self.box[nonzero] == (0, 0)):
            self.absurd = True
        elif node.body is not None:
            self.confine(k, (-self.upper(-node.body), self.upper(node.body)))
        else:
            self.confine(k, node.enclose(self.box[node.argument]) if node.op in FUNCTIONS else node.parameter)

    def _narrow(self, p: Polynomial, relation: str) -> None:
        """Bound each term by the others, and each of its nodes by the term."""
        for side in (p, -p) if relation == "==" else (p,):
            ends = self._highest(side, self.box)
            endless = [m for m, (_, t) in ends.items() if type(t) is Infinite]
            slack = upper_sum(pair for pair in ends.values() if type(pair[1]) is not Infinite)
            self.absurd |= not endless and (slack < 0 or (slack == 0 and relation == ">"))
            for m in self._polled(endless or ends) if len(endless) < 2 and not self.absurd else ():
                c, t = ends[m]
                if len(m) == 1 and finite(t, other := self.box[m[0]][c < 0]):
                    width = t.numerator * other.denominator - other.numerator * t.denominator
                    if c * width * slack.denominator <= slack.numerator * t.denominator * other.denominator:
                        continue  # it would not narrow
                limit = (0 if endless else t) - slack / c
                self._narrow_monomial(m, (limit, INF) if c > 0 else (-INF, limit))

    def _narrow_monomial(self, m: Monomial, y: Interval) -> None:
        if len(m) == 1:
            return self.confine(m[0], y)
        for v, k in self._polled(Counter(m).items() if len(set(m)) <= MAX_ROOT else ()):
            low, high = monomial_range(tuple(u for u in m if u != v), self.box)
            if k > MAX_ROOT or (low <= 0 <= high and y[0] <= 0 <= y[1]):
                continue
            others = [(low, ZERO), (ZERO, high)] if low < 0 < high else [(low, high)]
            parts = []
            for quotient in (multiply(y, reciprocal(other)) for other in others):
                parts += [quotient] * (k == 1)
                for sign in (1, -1) * (k > 1):  # of the node
                    a, b = scale(sign**k, quotient)
                    parts += [scale(sign, (root(max(a, ZERO), k)[0], root(b, k)[1]))] if b >= 0 else []
            self.confine(v, *parts)

    # Facts

    def record(self, p: Polynomial, relation: str) -> None:
        """Add a fact, rounded if it is about whole numbers."""
        constant, terms = p.terms.get((), 0), {m: c for m, c in p.terms.items() if m}
        fractional = [m for m in terms if not all(self.whole[v] for v in m)]
        if terms and not fractional:
            unit = gcd(*terms.values())
            if relation == "==":
                self.absurd |= constant % unit != 0
            else:
                constant = (constant - (relation == ">")) // unit * unit
                p, relation = Polynomial(terms | ({(): constant} if constant else {}), p.denominator), ">="
        elif relation == "==" and len(m := sum(fractional[:2], ())) == 1:
            self.trail.append((m[0], self.box[m[0]], False))
            self.whole[m[0]] = gcd(*p.terms.values()) == abs(terms[m])
        if relation == ">=" and self.facts[-1:] == [Fact(-p, ">=")]:
            relation = "=="
        self.facts.append(Fact(p, relation))
        if len(terms) < 2:
            self._narrow(p, relation)
        elif (most := self.upper(p)) <= 0:
            self.absurd |= most < 0 or relation == ">"

    def factor(self, raw: Any) -> Fact:
        if type(raw) is int:
            return Fact(monomial(pick(range(len(self.nodes)), raw)), "")
        if type(raw) is list:
            return Fact(self._squares(*raw), ">=")
        require(type(raw) is str and raw[:1] in ("f", "d", "l", "u") and raw[1:].isdigit(), "unknown factor")
        kind, k = raw[0], int(raw[1:])
        if kind == "f":
            return pick(self.facts, k, "fact")
        if kind == "d":
            require(pick(self._identities, k) is not None, f"node {k} has no polynomial identity")
            return Fact(pick(self._identities, k), "==")
        t, sign = pick(self.box, k)[kind == "u"], -1 if kind == "u" else 1
        require(type(t) is not Infinite, f"node {k} has no such bound")
        return Fact(collected([((k,), sign * t.denominator), ((), -sign * t.numerator)], t.denominator), ">=")

    def _squares(self, basis: Any, squares: Any) -> Polynomial:
        monomials = [[pick(range(len(self.nodes)), v) for v in m] for m in basis]
        size = len(squares) + sum(len(m) or 1 for m in basis)
        require(len(basis) * size <= MAX_WORDS // 4, "too many squares")
        weights, rows = [], []
        for weight, *row in self._polled(map(number, square) for square in squares):
            require(weight >= 0 and len(row) <= len(basis), "a square is negative, or longer than its basis")
            unit = common_denominator(c.denominator for c in row)
            weights.append(weight / unit**2)
            rows.append([c.numerator * (unit // c.denominator) for c in row] + [0] * (len(basis) - len(row)))
        unit, columns = common_denominator(w.denominator for w in weights), list(zip(*rows, strict=True))
        scaled, pairs = [w.numerator * (unit // w.denominator) for w in weights], []
        for i, column in enumerate(columns):
            weighted = list(map(mul, scaled, column))
            for j in self._polled(range(i + 1)):
                entry = sum(map(mul, weighted, columns[j]))
                pairs.append((tuple(sorted(monomials[i] + monomials[j])), entry if i == j else 2 * entry))
        return collected(pairs, unit)

    def times(self, p: Polynomial, q: Polynomial) -> Polynomial:
        left, right, unit = p.words(), q.words(), p.denominator * q.denominator
        require(len(left) * sum(right) + len(right) * sum(left) <= MAX_WORDS, "a product is too large")
        require(max([unit.bit_length() // 64, *left, *right]) <= MAX_WORDS // 10_000, "a term is too long")
        pairs = self._polled(product(p.terms.items(), q.terms.items()))
        return collected(((tuple(sorted(m + n)), c * d) for (m, c), (n, d) in pairs), unit)

    def _substituted(self, p: Polynomial, images: dict[int, Polynomial]) -> Polynomial:
        parts, words = [], 0
        for m, c in self._polled(p.terms.items()):
            image = reduce(self.times, [images.get(v) or monomial(v) for v in m] or [monomial()])
            parts.append((Fraction(c, p.denominator), image))
            require((words := words + sum(image.words())) <= MAX_WORDS, "an expansion is too large")
        return total(*parts)

    def expanded(self, p: Polynomial, kept: Sequence[int] = ()) -> Polynomial:
        """With polynomial nodes and fixed variables written out, and the powers of binaries dropped."""

        def rewritten(p: Polynomial) -> Polynomial:
            terms, unit = self._substituted(p, images)
            once = {m: [v for v, u in pairwise((*m, -1)) if v != u or v not in self._binary] for m in terms}
            return collected(((tuple(once[m]), c) for m, c in terms.items()), unit)

        bodies, waiting, images = {}, [p], {v: monomial(v) for v in kept} or self._expansions
        while waiting:
            for v in {v for m in waiting.pop().terms for v in m if v not in images}:
                if v not in bodies and (body := self.nodes[v].written_out()) is not None:
                    bodies[v] = body
                    waiting.append(body)
        for v in sorted(bodies):
            images[v] = rewritten(bodies[v])
        return rewritten(p)

    def _centred_upper(self, p: Polynomial) -> End:
        box, images = {}, {}
        for v in {v for m in p.terms for v in m}:
            ends = [t for t in self.box[v] if finite(t)] or [ZERO]
            box[v] = add(self.box[v], exactly(-(centre := (ends[0] + ends[-1]) / 2)))
            images[v] = total((1, monomial(v)), (centre, monomial()))
        return self.upper(self._substituted(p, images), box)

    # The rules

    def combine(self, terms: Any, target: Any = None, mode: Any = None, *kept: Any) -> None:
        require(mode in (None, "expand", "centre"), "unknown mode")
        parts, relation, words = [], "==", 0
        for raw, *names in self._polled(terms):
            weight, factors = number(raw), [self.factor(name) for name in names]
            relations = {factor.relation for factor in factors}
            if weight and "==" not in relations:
                require(weight > 0 and "" not in relations, "a term may be negative")
                relation = ">" if relation == ">" or relations <= {">"} else ">="
            parts.append((weight, reduce(self.times, [f.polynomial for f in factors] or [monomial()])))
            require((words := words + len(parts[-1][1].terms)) <= MAX_WORDS // 4, "a sum is too large")
        stated = polynomial(target or [], range(len(self.nodes)))
        rest = total(*parts, (-1, stated))
        named = ((self._named.get(m, m), c) for m, c in rest.terms.items())
        places = [pick(range(len(self.nodes)), v) for v in kept]
        rest = self.expanded(rest, places) if mode else collected(named, rest.denominator)
        if target is None:
            return self.record(rest, relation)
        most = self.upper(rest)
        if rest.terms.keys() - {()}:
            most = shortened(min(most, self._centred_upper(rest) if mode == "centre" else INF), 1)
            require(finite(most), "the remainder has no upper bound on the box")
            relation = ">" if relation == ">" else ">="
        self.record(total((1, stated), (most, monomial())), relation)

    def propagate(self, *names: Any) -> None:
        for name in self._polled(names):
            if type(name) is not int:
                self._narrow(*self.factor(name))
                continue
            op, x, parameter, _ = pick(self.nodes, name)
            self.forward(name)
            if self.absurd:
                return
            if op in ("exp", "log"):
                self.confine(x, increasing(log_at if op == "exp" else exp_at, self.box[name]))
            elif op == "real_power":
                self.confine(x, real_power(self.box[name], reciprocal(parameter)))
            elif (identity := self._identities[name]) is not None and op != "chebyshev":
                self._narrow(identity, "==")

    def least(self, node: Node, weights: Sequence[Fraction], x: Interval) -> End:
        """A lower bound on g = w f(x) + a x + b x**2 over this interval."""

        def g(x: Interval, order: int) -> Interval:
            parts = [node.enclose(x, order), *(whole_power(x, (k, k), order) for k in (1, 2) if weights[k])]
            return add(*map(scale, [weights[0], *filter(None, weights[1:])], parts))

        self.stop()
        bounds, width, (flattest, steepest) = [], x[1] + -x[0], g(x, 2)
        ends = [(t, sign) for t, sign in ((x[0], 1), (x[1], -1)) if finite(t) and node.defined((t, t))]
        values = [] if node.pole and x[0] < 0 < x[1] else [g((t, t), 0)[0] for t, _ in ends]
        if len(values) == 2 and steepest <= 0:
            return min(values)
        if len(values) == 2 and finite(steepest):  # the error of the chord
            bounds.append(min(values) + -steepest * width * width / 8)
        for value, (t, sign) in zip(values, ends, strict=False):  # Taylor's theorem
            bounds.append(value + least_of_parabola(scale(sign, g((t, t), 1))[0], flattest, width))
        return max([*bounds, g(x, 0)[0]])

    def enclose(self, k: Any, w: Any, a: Any, b: Any, *cuts: Any) -> None:
        node, weights = pick(self.nodes, k), [number(w), number(a), number(b)]
        require(node.op in FUNCTIONS, "only a function can be enclosed")
        low, high = self.box[x := node.argument]
        pieces = pairwise([low, *sorted(t for t in map(number, cuts) if low < t < high), high])
        least = shortened(min(self.least(node, weights, piece) for piece in pieces), -1)
        require(finite(least), "the function has no such bound")
        parts = zip([*weights, -least], [monomial(k), monomial(x), monomial(x, x), monomial()], strict=True)
        self.record(total(*parts), ">=")

    def define(self, raw: Any) -> None:
        node = Node.read(raw, range(len(self.nodes)))
        require(node.op != "constant", "a proof cannot define an unknown constant")
        self.add_node(node)

    def floor(self, x: Any) -> None:
        low, high = (Fraction(floor(t)) if finite(t) else t for t in pick(self.box, x))
        rest = total((1, monomial(x)), (-1, monomial(self.add_variable(low, high, True))))
        self.record(rest, ">=")
        self.record(total((1, monomial()), (-1, rest)), ">")

    def case(self, index: Any, values: Any, steps: Any) -> None:
        variables, nodes, constraints, then, holds = fields(pick(self.conditions, index, "for_all"), *FOR_ALL)
        at = [self.add_variable(t, t, t.denominator == 1) for t in map(number, values)]
        places = self.place({"nodes": nodes}, [*range(self._size), *at])
        self.run(steps)
        if not self.absurd:
            self.confirm(variables, at, constraints, places)
            self.assume([], then, [(None, *holds)], places)

    def open(self, supposed: Fact | None = None) -> None:
        self.scopes.append((len(self.nodes), len(self.facts), len(self.trail), self.absurd, supposed))

    def close(self) -> Fact | None:
        """Forget all since the latest `open`."""
        nodes, facts, changes, self.absurd, supposed = self.scopes.pop()
        while len(self.trail) > changes:
            v, self.box[v], self.whole[v] = self.trail.pop()
        for k in range(nodes, len(self.nodes)):
            self._expansions.pop(k, None)
            self._binary.discard(k)
        while self._named and next(reversed(self._named.values()))[0] >= nodes:
            self._named.popitem()
        del self.nodes[nodes:], self.box[nodes:], self.whole[nodes:], self._identities[nodes:]
        del self.facts[facts:]
        return supposed

    def suppose(self, raw: Any, relation: Any) -> None:
        require(relation in (">=", ">"), 'a supposition is ">=" or ">"')
        supposed = None if self.absurd else Fact(polynomial(raw, range(len(self.nodes))), relation)
        self.open(supposed)
        if supposed is not None:
            self.record(*supposed)

    def end(self) -> None:
        require(self.absurd, "the supposition has not led to a contradiction")
        if (refuted := self.close()) is not None:
            self.record(-refuted.polynomial, ">" if refuted.relation == ">=" else ">=")

    def step(self, rule: Any, *arguments: Any) -> None:
        self.stop()
        require(rule in RULES, "unknown rule")
        if not self.absurd or rule in ("suppose", "end"):
            getattr(self, rule)(*arguments)

    def run(self, steps: Any) -> None:
        depth = len(self.scopes)
        for position, step in enumerate(steps):
            with explained(f"step {position}"):
                require(step[0] != "end" or len(self.scopes) > depth, "nothing is supposed")
                self.step(*step)
        require(len(self.scopes) == depth, "a supposition has no end")

    # The two sides

    def enter(self, model: Any) -> None:
        """Assume that the point is feasible."""
        self.assume(model["variables"], model["nodes"], model["constraints"], [])
        self.conditions, self._size = model["for_all"], len(self.nodes)

    def beat(self, model: Any, bound: Any, strict: bool) -> None:
        if bound is not None:
            value, sign = monomial(pick(range(self._size), model["objective"])), SIGNS[model["sense"]]
            self.record(total((sign * number(bound), monomial()), (-sign, value)), ">=" if strict else ">")

    def place(self, model: Any, at: list[int]) -> list[int]:
        """Add the model's nodes, with these for its variables."""
        places = list(at)
        for raw in model["nodes"]:
            places.append(self.add_node(Node.read(raw, places)))
        return places

    def newton(self, centre: "Checker", unknowns: list[int], forms: Any) -> None:
        """Krawczyk's test: x - form(x) maps the box into itself, so the forms' nodes have a zero in it."""
        radius = {u: (self.box[u][1] - self.box[u][0]) / 2 for u in unknowns}
        gradients = [{k: (ONE, ONE)} if k in radius else {} for k in range(len(self.nodes))]

        def chained(partials: Iterable[tuple[int, Interval]]) -> dict[int, Interval]:
            found: dict[int, Interval] = {}
            for v, outer in self._polled(partials):
                for u, slope in self._polled(gradients[v].items()):
                    found[u] = add(found.get(u, (ZERO, ZERO)), multiply(outer, slope))
            return found

        def gradient(p: Polynomial) -> dict[int, Interval]:
            used = ((m, i, c * ONE / p.denominator) for m, c in p.terms.items() for i in range(len(m)))
            return chained((m[i], scale(c, monomial_range(m[:i] + m[i + 1 :], self.box))) for m, i, c in used)

        for k, node in enumerate(self.nodes):
            if node.body is not None:
                gradients[k] = gradient(node.body)
            elif node.op in FUNCTIONS and gradients[node.argument]:
                gradients[k] = chained([(node.argument, node.enclose(self.box[node.argument], 1))])
        forms = [polynomial(form, range(len(self.nodes))) for form in forms]
        zeros = sorted({m for form in forms for m in form.terms})
        require(len(zeros) == len(forms) == len(unknowns), "Newton's system is not square")
        require(all(len(m) == 1 for m in zeros), "Newton's forms are not linear")
        require(all(centre.box[u] == exactly(self.box[u][0] + radius[u]) for u in unknowns), "no centre")
        for u, form in zip(unknowns, forms, strict=True):
            slopes = gradient(total((1, monomial(u)), (-1, form)))
            spread = (multiply(slope, (-radius[v], radius[v])) for v, slope in slopes.items())
            moved = add((-centre.upper(-form), centre.upper(form)), *spread)
            require(magnitude(moved)[1] < radius[u], f"Newton's step leaves the box in variable {u}")
        for m in zeros:
            self.record(monomial(*m), "==")

    def confirm_feasible(self, model: Any, at: list[int], places: list[int], proofs: Any) -> None:
        require(not self.absurd, "there is no such point")
        self.confirm(model["variables"], at, model["constraints"], places)
        require(len(proofs) == len(model["for_all"]), "each for_all needs a proof")
        for index, (condition, proof) in enumerate(zip(model["for_all"], proofs, strict=True)):
            with explained(f"for_all {index}"):
                variables, nodes, constraints, then, (node, relation) = fields(condition, *FOR_ALL)
                inner, stages = list(places), list(proof)[::-1]
                self.open()
                self.assume(variables, nodes, constraints, inner)
                for raw in then:
                    if (added := Node.read(raw, inner)).one_sided or added.pole:
                        self.run(stages.pop())
                    inner.append(self.add_node(added))
                self.record(monomial(pick(inner, node)), {"<=": ">", "<": ">="}[relation])
                self.run(stages.pop())
                require(self.absurd, "the steps reach no contradiction")
                self.close()


RULES = "define", "floor", "suppose", "end", "propagate", "combine", "enclose", "case"
MODEL = "sense", "objective", "variables", "nodes", "constraints", "for_all"
FOR_ALL = "variables", "nodes", "constraints", "then", "holds"
SIGNS, OPPOSITE = {"minimize": 1, "maximize": -1}, {"<=": ">=", "<": ">", "==": "=="}


@contextmanager
def explained(where: str) -> Iterator[None]:
    try:
        yield
    except Invalid as error:
        raise Invalid(f"{where}: {error}") from None
    except MemoryError:
        raise Invalid(f"{where}: it needs more memory than there is") from None
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError):
        raise Invalid(f"{where}: it does not have the form that the format specifies") from None


def check_bound(model: Any, claim: Any, stop: Callable[[], None]) -> str:
    value, strict, steps = fields(claim, "value", "strict", "steps")
    require(type(strict) is bool, "strict is true or false")
    checker = Checker(stop)
    checker.enter(model)
    checker.beat(model, value, strict)
    checker.run(steps)
    require(checker.absurd, "the steps reach no contradiction")
    if value is None:
        return "no point is feasible"
    relation = (">" if SIGNS[model["sense"]] > 0 else "<") + ("" if strict else "=")
    return f"every feasible point has objective {relation} {shown(number(value))}"


def check_point(model: Any, claim: Any, stop: Callable[[], None]) -> str:
    value, raw, forms, steps, proofs = fields(claim, "value", "box", "newton", "steps", "for_all")
    box, checker, centre, sign = list(map(span, raw)), Checker(stop), Checker(stop), SIGNS[model["sense"]]
    at = [checker.add_variable(a, b, a == b and a.denominator == 1) for a, b in box]
    require(len(box) == len(model["variables"]) and checker.box == box, "the box does not fit the model")
    places, unknowns = checker.place(model, at), [v for v in at if box[v][0] < box[v][1]]
    if forms:
        centre.place(model, [centre.add_variable((a + b) / 2, (a + b) / 2, False) for a, b in box])
        checker.newton(centre, unknowns, forms)
    checker.run(steps)
    checker.confirm_feasible(model, at, places, proofs)
    worst = scale(sign, checker.box[pick(places, model["objective"])])[1]
    require(worst <= sign * number(value), "the objective is not shown to reach the value")
    parts = (f"{label(v[0])} = {shown_span(x)}" for v, x in zip(model["variables"], box, strict=True))
    return f"a feasible point has objective {'<>'[sign < 0]}= {shown(number(value))}: {', '.join(parts)}"


def check_curve(model: Any, claim: Any, stop: Callable[[], None]) -> str:
    nodes, values, steps, proofs = fields(claim, "nodes", "values", "steps", "for_all")
    checker = Checker(stop)
    t = checker.add_variable(ONE, INF, True)
    for raw in nodes:
        checker.define(raw)
    at = [pick(range(len(checker.nodes)), v) for v in values]
    places = checker.place(model, at)
    body = total((SIGNS[model["sense"]], monomial(pick(places, model["objective"]))), (1, monomial(t)))
    excess = checker.add_node(Node("polynomial", body=body))
    checker.run(steps)
    checker.confirm_feasible(model, at, places, proofs)
    require(checker.box[excess][1] <= 0, "the objective is not shown to pass every limit")
    return "the objective is unbounded on the feasible points"


CLAIMS = {"bound": check_bound, "point": check_point, "curve": check_curve}


# Printing

# Latin and Greek letters, but for pi and those that print just like another.
LETTERS = "A-Za-z_À-ÖØ-öø-ÿΓΔΘΛΞΣΦΨΩ\u03b1-ξ\u03c1-ω"
PLAIN_NAME = re.compile(rf"[{LETTERS}][{LETTERS}0-9]*(\[[{LETTERS}0-9, ]*\])?")


def shown(t: End) -> str:
    """Exactly, or its first digits and three dots."""
    if not finite(t):
        return "inf" if t > 0 else "-inf"
    if length(t) <= 56 and t.denominator <= 10_000:
        return str(t)
    exponent = (t.numerator.bit_length() - t.denominator.bit_length()) * 30103 // 100000 - 3
    exponent += len(str(abs(t) // Fraction(10) ** exponent)) - 1
    digits, rest = divmod(abs(t) * Fraction(10) ** (17 - (exponent := exponent * (abs(exponent) > 4))), 1)
    text = f"{'-' * (t < 0)}{digits // 10**17}.{digits % 10**17:017}"
    return (text + "..." if rest else text.rstrip("0").rstrip(".")) + (f"e{exponent}" if exponent else "")


def shown_span(x: Interval) -> str:
    return shown(x[0]) if x[0] == x[1] else f"[{shown(x[0])}, {shown(x[1])}]"


def label(name: Any) -> str:
    """A name is quoted unless it cannot be taken for anything else."""
    require(type(name) is str, "a name must be text")
    plain = name not in ("pi", "inf") and PLAIN_NAME.fullmatch(name)
    return name if plain else json.dumps(name)


def formula(node: Node, texts: list[tuple[str, int]]) -> tuple[str, int]:
    """Its text and how tightly that binds, 0 for a sum to 2 for a name, given those of earlier nodes."""

    def raised(v: int, k: int) -> str:
        text = texts[v][0] if texts[v][1] >= (1 if k == 1 else 2) else f"({texts[v][0]})"
        return text if k == 1 else f"{text}^{k}"

    if node.op == "power":
        return raised(node.argument, int(node.parameter[0])), 1
    if node.body is None:
        parts = [texts[node.argument][0]] if node.op in FUNCTIONS else []
        parts += [shown_span(node.parameter)] if node.parameter != LINE else []
        return "pi" if node.op == "pi" else f"{node.op}({', '.join(parts)})", 2
    words = []
    for m, c in sorted(node.body.terms.items(), key=lambda term: not term[0]):
        size, factors = abs(c) * ONE / node.body.denominator, [raised(*each) for each in Counter(m).items()]
        words += ["-" if c < 0 else "+", "*".join([shown(size)] * (size != 1 or not m) + factors)]
    return " ".join(words).removeprefix("+ ") or "0", words[:1] == ["+"] and len(words) == 2


def describe(model: Any, stop: Callable[[], None] = lambda: None) -> str:
    """The model in plain formulas. A part that is long, or may have no value, gets a line of its own."""

    def write(variables: Any, nodes: Any, constraints: Any, texts: list[Any], indent: str) -> None:
        def keep(text: str, binding: int, apart: bool = False) -> None:
            stop()
            if apart or len(text) > 70:
                lines.append(f"{indent}let #{len(texts)} = {text}")
                text, binding = f"#{len(texts)}", 2
            texts.append((text, binding))

        stop()
        require_lists(variables, nodes, constraints, conditions)
        for name, lower, upper, integer in variables:
            require(label(name) not in taken and type(integer) is bool, "a variable is declared amiss")
            taken.add(label(name))
            ends = f"{shown_span(span(lower, -INF))} to {shown_span(span(upper, INF))}"
            lines.append(f"{indent}{'integer' if integer else 'real'} {label(name)} from {ends}")
            keep(label(name), 2)
        for raw in nodes:
            node = Node.read(raw, range(len(texts)))
            keep(*formula(node, texts), node.op == "constant" or node.one_sided or node.pole)
        for name, node, relation in constraints:
            require(relation in OPPOSITE, "unknown relation")
            title = "" if name is None else label(name) + ": "
            lines.append(f"{indent}subject to {title}{pick(texts, node)[0]} {relation} 0")

    sense, objective, variables, nodes, constraints, conditions = fields(model, *MODEL)
    require(sense in SIGNS, "unknown sense")
    lines, texts, taken = list[str](), list[tuple[str, int]](), set[str]()
    write(variables, nodes, constraints, texts, "")
    for variables, nodes, constraints, then, holds in (fields(each, *FOR_ALL) for each in conditions):
        require(holds[1] != "==", "what holds for all is an inequality")
        lines.append("for all")
        write(variables, nodes, constraints, inner := list(texts), "    ")
        taken -= {label(variable[0]) for variable in variables}
        lines.append("it must be that")
        write([], then, [(None, *holds)], inner, "    ")
    return "\n".join([*lines, f"{sense} {pick(texts, objective)[0]}"])


# The file


def load(path: Any, max_bytes: int = MAX_BYTES) -> Any:
    def refuse(_: str) -> None:
        raise Invalid("a certificate holds no floating-point number")

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        require(len(dict(pairs)) == len(pairs), "a member occurs twice")
        return dict(pairs)

    try:
        with open(path, "rb") as file:
            data = file.read(max_bytes + 1)
        if data.startswith(b"\x1f\x8b"):
            most = MAX_PACKING * len(data) + (1 << 22)
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(min(most, max_bytes) + 1)
            require(len(data) <= most, "it is packed too densely; if you trust it, unpack it first")
        require(len(data) <= max_bytes, f"it holds more than {max_bytes:,} bytes")
        return json.loads(data, parse_float=refuse, parse_constant=refuse, object_pairs_hook=unique)
    except (EOFError, RecursionError, ValueError, gzip.BadGzipFile, zlib.error) as error:
        raise Invalid(f"the file is damaged, or is no certificate: {error}") from None


def check(document: Any, seconds: int | None = None) -> list[str]:
    """The claims that the document proves, in words. Raises `Invalid` unless it proves all that it makes."""
    require(type(document) is dict and document.get("format") == FORMAT, "it is not a polymodel certificate")
    is_known = type(version := document.get("version")) is int and version == VERSION
    require(is_known, f"this checker reads version {VERSION} only; get a newer one")
    claims = [name for name in CLAIMS if name in document]
    require(claims, "it makes no claim")

    def stop() -> None:
        require(time.thread_time_ns() < deadline, f"not checked in {seconds} s; allow more with --seconds")

    with explained("model"):
        model = fields(document, "format", "version", "model", *claims)[2]
        seconds = 10 + len(json.dumps(document)) // 10_000 if seconds is None else seconds
        deadline = time.thread_time_ns() + seconds * 10**9
        describe(model, stop)
    proven = []
    for name in claims:
        with explained(name):
            proven.append(CLAIMS[name](model, document[name], stop))
    return proven


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description="Check a polymodel certificate in exact arithmetic.")
    parser.add_argument("certificate")
    parser.add_argument("--seconds", type=int, help="give up after this long; by default, by the file's size")
    parser.add_argument("--max-bytes", type=int, default=MAX_BYTES, help="refuse a larger file")
    options = parser.parse_args(arguments)
    try:
        document = load(options.certificate, options.max_bytes)
        proven = check(document, options.seconds)
    except (Invalid, OSError) as error:
        print(f"NOT VERIFIED: {error}", file=sys.stderr)
        return 1
    text = "\n".join([describe(document["model"]), "", *(f"VERIFIED: {claim}" for claim in proven)])
    print(text.encode(sys.stdout.encoding, "backslashreplace").decode(sys.stdout.encoding))
    return 0


if __name__ == "__main__":
    sys.exit(main())
