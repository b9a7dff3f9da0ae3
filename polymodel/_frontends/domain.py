"""Boxes, and how a symbol's own assumptions narrow one."""

import functools
import math
import re
from collections.abc import Collection, Iterator, Mapping
from fractions import Fraction
from types import MappingProxyType
from typing import Any

import numpy as np
import sympy
from sympy.core.assumptions import assumptions

from polymodel._errors import ModelError
from polymodel._frontends.arrays import Variable
from polymodel._frontends.complex_arrays import ComplexVariable
from polymodel._frontends.numbers import as_bound, explicit
from polymodel._frontends.translate import is_variable
from polymodel._model.model import Bound
from polymodel._model.text import brief, listed, name_of
from polymodel._numerics.exact import nearest
from polymodel._stored import Stored

Interval = tuple[Bound, Bound]

# A real number of each kind that SymPy's assumptions tell apart.
_SIZES = *map(sympy.Integer, (1, 2, 3, 4, 9)), sympy.S.Half, sympy.sqrt(2), sympy.pi
_KINDS = frozenset((sympy.S.Zero, *_SIZES, *(-size for size in _SIZES)))
_SIGNS = {
    (-1,): "negative",
    (0,): "zero",
    (1,): "positive",
    (-1, 0): "nonpositive",
    (0, 1): "nonnegative",
    (-1, 1): "nonzero",
}


class Hypercube(Stored):
    """Bounds for each variable, as {symbol: (lower, upper)}; `default` covers the variables not named.

    Equal bounds fix a variable. None, or an infinite bound, leaves that side open. A key may also be a
    `Variable`, whose bounds may be arrays, or an `IndexedBase`.
    """

    __slots__ = ("_bounds", "_default")

    def __init__(
        self, bounds: Mapping[Any, Any] | None = None, default: tuple[Any, Any] | None = None
    ) -> None:
        if not isinstance(bounds, Mapping | None):
            raise ModelError(
                f"Hypercube takes a dict {{symbol: (lower, upper)}}, not {brief(bounds)}. "
                "For the same bounds on every variable, use box(lower, upper)."
            )
        self._bounds = dict(entry for key, pair in (bounds or {}).items() for entry in _entries(key, pair))
        self._default = None if default is None else _interval(default, "the box")

    @property
    def bounds(self) -> Mapping[Any, Interval]:
        """The named variables' bounds, as exact fractions or infinite floats."""
        return MappingProxyType(self._bounds)

    @property
    def default(self) -> Interval | None:
        return self._default

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Hypercube) and (self.bounds, self.default) == (other.bounds, other.default)

    def __hash__(self) -> int:
        return hash((frozenset(self._bounds.items()), self._default))

    def __repr__(self) -> str:
        if not self._bounds and self._default:
            return f"box{_shown(self._default)}"
        named = listed((f"{key}: {_shown(pair)}" for key, pair in self._bounds.items()), len(self._bounds))
        return f"Hypercube({{{named}}}" + (f", default={_shown(self._default)})" if self._default else ")")


def box(lower: Any, upper: Any) -> Hypercube:
    """The Hypercube that gives every variable the same bounds."""
    return Hypercube({}, (lower, upper))


def range_of(domain: Hypercube, symbol: Any) -> tuple[Bound, Bound, bool]:
    """A variable's bounds, narrowed by its assumptions, and whether it is an integer."""
    named = domain._bounds.get(symbol) or domain._bounds.get(symbol.base if symbol.is_Indexed else None)
    lower, upper = named or domain._default or (-math.inf, math.inf)
    signs, integer = _assumed(symbol)
    if len(signs) == 3 and not integer:
        return lower, upper, False
    name, step = name_of(symbol), Fraction(integer and 0 not in signs)
    low = lower if -1 in signs else max(lower, step)
    high = upper if 1 in signs else min(upper, -step)
    if len(signs) < 3 and (low > high or (0 not in signs and low == 0 == high)):
        raise ModelError(
            f"The symbol {name} is declared {_SIGNS[signs]}, in conflict with its box "
            f"{_shown((lower, upper))}. "
            "Change one of them; nonnegative=True allows zero, positive=True does not."
        )
    return low, high, integer


def may_be_zero(symbol: Any) -> bool:
    return 0 in _assumed(symbol)[0]


def _assumed(symbol: Any) -> tuple[tuple[int, ...], bool]:
    """The signs that a variable's assumptions allow it, and whether they make it an integer."""
    try:
        return _signs_and_integer(tuple(symbol.assumptions0.items()))
    except ModelError as error:
        raise ModelError(f"The symbol {name_of(symbol)} {error}") from None


@functools.lru_cache
def _signs_and_integer(facts: tuple[tuple[str, bool], ...]) -> tuple[tuple[int, ...], bool]:
    allowed = _KINDS.intersection(*(_having(*fact) for fact in facts))
    signs = tuple(sorted({int(sympy.sign(number)) for number in allowed}))
    integer = all(number.is_integer for number in allowed) and signs != (0,)
    expressed = {x for x in _KINDS if sympy.sign(x) in signs and (x.is_integer or not integer)}
    if not allowed or allowed != expressed:
        # One assumption implies many. That which implies the most is likeliest to be the user's.
        culprits = (fact for fact in facts if not (expressed or _KINDS) <= _having(*fact))
        fact, holds = max(culprits, key=lambda fact: len(sympy.Symbol("x", **dict([fact])).assumptions0))
        raise ModelError(
            f"assumes {fact}={holds}, which bounds on a real or an integer cannot express. "
            "Drop the assumption; an even n, for example, is 2*k with k an integer."
        )
    return signs, integer or dict(facts).get("integer", False)


@functools.lru_cache
def _having(fact: str, holds: bool) -> frozenset[Any]:
    """SymPy leaves two of its facts open for real numbers, and ignores a word that it does not know."""
    known = {x: assumptions(x) | {"polar": False, "antihermitian": x == 0} for x in _KINDS}
    return frozenset(x for x in _KINDS if known[x].get(fact, holds) == holds)


def mistaken_key(domain: Hypercube, used: Collection[Any]) -> str | None:
    """A warning if a key bounds nothing in use, while a variable of a like name has no key."""
    bases = {symbol.base for symbol in used if symbol.is_Indexed}
    idle = {_spelling(name_of(key)): key for key in domain._bounds if key not in used and key not in bases}
    for symbol in used if idle else ():
        if symbol in domain._bounds or (symbol.is_Indexed and symbol.base in domain._bounds):
            continue
        name = name_of(symbol)
        for spelling in idle.keys() & {_spelling(name), _spelling(name.partition("[")[0])}:
            if name_of(key := idle[spelling]) != name:  # the very same name is an error later
                return (
                    f"The Hypercube's key {name_of(key)} resembles {name} but does not bound it. Use the "
                    "object that the expressions use: with another shape or assumption it is another one."
                )
    return None


def _spelling(name: str) -> tuple[str, ...]:
    """The same for x1, X_1 and x[1]."""
    return tuple(re.findall(r"\d+|[^\W\d_]+", name.lower()))


def _entries(key: Any, pair: Any) -> Iterator[tuple[Any, Interval]]:
    if isinstance(key, ComplexVariable):
        bounds = dict(entry for part in key.variables for entry in _entries(part, pair))
        yield from ((symbol, bounds[symbol]) for symbol in key.symbols_in_use())
    elif isinstance(key, Variable):
        ends = _ends(pair, key.name)
        if not any(np.iterable(end) for end in ends):
            yield from dict.fromkeys(key.symbols.flat, _interval(ends, key.name)).items()
            return
        try:
            lows, highs = (np.broadcast_to(np.asarray(end, dtype=object), key.shape).flat for end in ends)
        except ValueError:
            raise ModelError(
                f"The bounds of {key.name} must be numbers or arrays of shape {key.shape}."
            ) from None
        for symbol, low, high in zip(key.symbols.flat, lows, highs, strict=True):
            yield symbol, _interval((low, high), symbol.name)
    elif isinstance(key, sympy.MatrixSymbol) and explicit(key) is not key:
        yield from dict.fromkeys(explicit(key), _interval(pair, key.name)).items()
    elif is_variable(key) or isinstance(key, sympy.IndexedBase):
        yield key, _interval(pair, name_of(key))
    else:
        raise ModelError(
            f"The Hypercube has the key {brief(key)}, which is not a variable. Keys are SymPy symbols, not "
            "their names; a bound on an expression goes among the constraints."
        )


def _ends(pair: Any, owner: str) -> tuple[Any, Any]:
    if isinstance(pair, sympy.Interval):
        if (pair.left_open and pair.start.is_finite) or (pair.right_open and pair.end.is_finite):
            raise ModelError(f"The bounds of {owner} leave out an end, so no optimum may exist. Close them.")
        return pair.start, pair.end
    is_sequence = isinstance(pair, tuple | list | sympy.Tuple) or (isinstance(pair, np.ndarray) and pair.ndim)
    if not is_sequence or len(pair) != 2:
        raise ModelError(f"The bounds of {owner} must be a pair (lower, upper), not {brief(pair)}.")
    return pair[0], pair[1]


def _interval(pair: Any, owner: str) -> Interval:
    low, high = _ends(pair, owner)
    lower = -math.inf if low is None else as_bound(low, f"The lower bound of {owner}")
    upper = math.inf if high is None else as_bound(high, f"The upper bound of {owner}")
    if lower > upper:
        raise ModelError(
            f"The bounds of {owner} are reversed: {_shown((lower, upper))}. Put the lower one first."
        )
    if lower == math.inf or upper == -math.inf:
        raise ModelError(
            f"The bounds of {owner}, {_shown((lower, upper))}, hold no number. Give finite bounds."
        )
    return lower, upper


def _shown(interval: Interval) -> str:
    return f"({nearest(interval[0]):.15g}, {nearest(interval[1]):.15g})"
