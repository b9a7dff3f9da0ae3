"""Points at which an inequality fails. Each is one that the checker has confirmed."""

import math
import random
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from itertools import chain, islice

import numpy as np

from polymodel._certify.point import points
from polymodel._certify.point.claim import Point, claimed
from polymodel._certify.point.system import System
from polymodel._numerics.exact import Number, nearest
from polymodel._prove.claim import Claim
from polymodel.checker import Invalid

_SIMPLE = [Fraction(t) for t in ("1", "0", "-1", "2", "1/2", "3", "1/3", "-2", "1/4", "-1/2")]
# What fails only far out, or only near zero, fails at these powers of ten.
_EXPONENTS = 1, -1, 3, -3, 7, -7, 15, -15, 40, -40
_TERMS = 20_000  # that all simple points together may evaluate
_MOST_SIMPLE = 160
_DIGITS = 1, 2, 4, 7, 10, 15


class Refuter:
    def __init__(self, claim: Claim, seed: int) -> None:
        self._claim, self._seed, self._system = claim, seed, System(claim.about.model)
        self._equations = [k for k, is_equation in self._system.rows.items() if is_equation]
        self._feasible: list[list[Fraction]] = []

    def at_simple_points(self) -> Point | None:
        size = self._system.n + sum(len(node.body.terms) if node.body else 4 for node in self._system.nodes)
        distinct = {tuple(x): x for x in islice(self._simple(), 2 + min(_MOST_SIMPLE, _TERMS // size))}
        return self._first(distinct.values())

    def near(self, x: Sequence[Number]) -> Point | None:
        """Rational if that can be had, and else a box."""
        system, start = self._system, self._inside(Fraction(t) for t in x)
        roundings = [self._inside(t.limit_denominator(10**digits) for t in start) for digits in _DIGITS]
        if found := self._first([*roundings, start]):
            return found
        box = None
        with suppress(Invalid):
            if (value := nearest(system.values(start)[system.objective])) < 0:
                for point, _ in points(system.model, start, -value / 2):
                    if self._counts(point) and all(low == high for low, high in point.box):
                        return point
                    box = box or (point if self._counts(point) else None)
        return self._first(chain(self._on_chords(roundings), self._off_boundary(roundings))) or box

    def _refutes(self, value: Fraction) -> bool:
        return value < 0 or (value == 0 and self._claim.strict)

    def _counts(self, point: Point) -> bool:
        """The checker's box ends at 1 where the user's ends a last place short of it."""
        stated = ((ends, *point.box[j]) for j, ends in self._claim.written._model.stated)
        inside = all(ends[0] <= nearest(low) and nearest(high) <= ends[1] for ends, low, high in stated)
        return inside and self._refutes(point.value)

    def _first(self, candidates: Iterable[list[Fraction]]) -> Point | None:
        system = self._system
        for x in candidates:
            with suppress(Invalid):
                values = system.values(x)
                if all(values[k] == 0 if equal else values[k] <= 0 for k, equal in system.rows.items()):
                    self._feasible.append(x)
                    if self._refutes(values[system.objective]) and self._counts(point := claimed(system, x)):
                        return point
        return None

    def _inside(self, x: Iterable[Fraction]) -> list[Fraction]:
        """With the jumps' values at the nearest doubles, which are a guess like the rest."""
        system, n = self._system, len(self._claim.written.variables)
        inside = [
            Fraction(
                min(max(round(t), _whole(low, 1)), _whole(high, -1)) if whole else min(max(t, low), high)
            )
            for t, low, high, whole in zip(x, system.lower, system.upper, system.integer, strict=True)
        ]
        if n < len(inside):
            values = self._claim.lifted.extended(np.array(list(map(nearest, inside[:n]))))[n:]
            inside[n:] = map(Fraction, np.nan_to_num(values).tolist())
        return inside

    def _simple(self) -> Iterator[list[Fraction]]:
        """Equal coordinates, since most inequalities are tight there; and then others."""
        n, choose = self._system.n, random.Random(self._seed).choice
        yield from (self._inside([t] * n) for t in (*_SIMPLE, Fraction(1, n or 1)))
        for k in range(_MOST_SIMPLE):
            scales = (
                [Fraction(1)]
                if k < _MOST_SIMPLE // 2
                else [Fraction(10) ** _EXPONENTS[k % len(_EXPONENTS)], Fraction(1)]
            )
            scales = scales[: 1 + k // len(_EXPONENTS) % 2]
            yield self._inside(choose(_SIMPLE[: 3 + k // 4]) * choose(scales) for _ in range(n))

    def _on_chords(self, targets: list[list[Fraction]]) -> Iterator[list[Fraction]]:
        """A line through a rational point of a quadric meets it in another."""
        system = self._system
        for base in self._feasible[:3] if self._equations else ():
            for target in targets:
                with suppress(Invalid, ZeroDivisionError):
                    whole, half = (system.values(_along(base, target, t)) for t in (1, Fraction(1, 2)))
                    k = max(self._equations, key=lambda k: abs(whole[k]))
                    yield _along(base, target, (4 * half[k] - whole[k]) / (4 * half[k] - 2 * whole[k]))

    def _off_boundary(self, targets: list[list[Fraction]]) -> Iterator[list[Fraction]]:
        """The best point may lie where a strict constraint ends."""
        for base in self._feasible[:8]:
            for digits in (1, 4, 8, 16, 32):
                yield from (
                    self._inside(_along(x, base, Fraction(1, 10**digits))) for x in (targets[1], targets[-1])
                )


def _along(start: list[Fraction], end: list[Fraction], share: Fraction | int) -> list[Fraction]:
    return [a + share * (b - a) for a, b in zip(start, end, strict=True)]


def _whole(end: Number, inward: int) -> Number:
    return end if abs(end) == math.inf else inward * math.ceil(inward * end)
