"""The expression graph: flat arrays for kernels, with the exact weights beside them."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from polymodel._graph.algebra import Algebra
from polymodel._graph.powers import with_variable_powers
from polymodel._graph.tape import CHEBYSHEV, FLOOR, JUMPS, PARTIAL, PRODUCT, SUM, Tape
from polymodel._numerics.ragged import Bools, Floats, Ints, owners, take_rows
from polymodel._numerics.short import is_short


@dataclass(frozen=True, eq=False)
class Graph:
    """A tape, and by edge the weights that are not doubles."""

    tape: Tape
    rationals: dict[int, Fraction]
    # These edges' rationals only approximate the SymPy number given here.
    irrationals: dict[int, Any]

    @property
    def irrational(self) -> bool:
        return bool(self.irrationals)

    @property
    def polynomial(self) -> bool:
        return bool(self.tape.op.max() <= CHEBYSHEV)

    @property
    def partial(self) -> bool:
        """Whether it holds a function that has no value at some arguments."""
        return not self.polynomial and bool(np.isin(self.tape.op, PARTIAL).any())

    @cached_property
    def jumps(self) -> Ints:
        """The nodes that are steps or floors."""
        return np.flatnonzero(np.isin(self.tape.op, JUMPS))

    @cached_property
    def decimal(self) -> bool:
        """Whether a jump may lie at decimals that are no doubles, as in floor(10 x) and 0.1 x >= 0.03.

        Then bounds and points stand for the short fractions that they round, as the weights do.
        """
        tape = self.tape
        if not len(self.jumps):
            return False
        owner, floors = owners(tape.start), self.jumps[tape.op[self.jumps] == FLOOR]
        inside = np.isin(owner, reachable(tape.start, tape.child, self.jumps)) & (tape.op[owner] == SUM)
        varying = depending(tape, np.arange(tape.n_variables))[tape.child]
        # A constant that is a factor of a product is a coefficient too.
        inside &= varying | np.isin(owner, tape.child[(tape.op[owner] == PRODUCT) & ~varying])
        if any(inside[e] and is_short(w) for e, w in self.rationals.items()):
            return True
        beneath = np.isin(owner, reachable(tape.start, tape.child, floors)) & (tape.op[owner] == SUM)
        weights = map(self.exact_weight, np.flatnonzero(beneath & (np.abs(tape.weight) != 1)).tolist())
        return any(weight and weight.numerator % 5 == 0 and is_short(weight) for weight in weights)

    @property
    def constants(self) -> Floats:
        """By root, its constant term if it is a sum that has one, and else zero."""
        tape, constants = self.tape, np.zeros(len(self.tape.op))
        edges = np.flatnonzero(tape.child == tape.n_variables)
        constants[np.searchsorted(tape.start, edges, "right") - 1] = tape.weight[edges]
        return np.where(tape.op[tape.roots] == SUM, constants[tape.roots], 0.0)

    def exact_weight(self, edge: int) -> Fraction:
        return self.rationals.get(edge) or Fraction(float(self.tape.weight[edge]))

    @cached_property
    def exported(self) -> Tape:
        """The tape for another library."""
        return with_variable_powers(self.tape)

    def to_sympy(
        self, root_index: int, symbols: Sequence[Any], rule: Callable[..., Any] | None = None
    ) -> Any:
        """One root as a SymPy expression with exact coefficients. SymPy may simplify a domain away."""
        from polymodel._graph.operators import interpret  # loads Numba

        tape, algebra = self.exported, SympyAlgebra()
        root = tape.roots[root_index : root_index + 1]
        nodes = reachable(tape.start, tape.child, root).tolist()
        rule = rule or (lambda op, node: op.to_sympy(algebra, node))
        return interpret(tape, symbols, rule, self._sympy_weight, nodes)[root[0]]

    def _sympy_weight(self, edge: int) -> Any:
        if edge in self.irrationals:
            return self.irrationals[edge]
        return sympy.Rational(*self.exact_weight(edge).as_integer_ratio())


class SympyAlgebra(Algebra[Any]):
    def sum(self, parts: Iterable[tuple[Any, Any]]) -> Any:
        return sympy.Add(*(sympy.Mul(*part) for part in parts))

    def product(self, factors: Sequence[Any]) -> Any:
        return sympy.Mul(*factors)

    def power(self, x: Any, degree: int) -> Any:
        return x**degree


def reachable(start: Ints, child: Ints, roots: Ints) -> Ints:
    """The nodes that the roots depend on, themselves included, in ascending order."""
    seen = np.zeros(len(start) - 1, dtype=bool)
    last_visit = np.empty(len(seen), dtype=np.int64)
    frontier = roots
    while len(frontier):
        # Drops repeats without sorting: of a node's several positions, one is stored.
        last_visit[frontier] = np.arange(len(frontier))
        frontier = frontier[last_visit[frontier] == np.arange(len(frontier))]
        seen[frontier] = True
        children = child[take_rows(start, frontier)[1]]
        frontier = children[~seen[children]]
    return np.flatnonzero(seen)


def depending(tape: Tape, sources: Ints, barriers: Ints | None = None) -> Bools:
    """By node, whether it is one of the sources or lies above one, with none of the barriers in between."""
    flags, start, child = np.zeros(len(tape.op), dtype=bool), tape.start.tolist(), tape.child.tolist()
    flags[sources] = True
    found, barred = flags.tolist(), set() if barriers is None else set(barriers.tolist())
    for node in range(int(sources.min(initial=len(found))), len(found)):
        if not (found[node] or node in barred):
            found[node] = any(map(found.__getitem__, child[start[node] : start[node + 1]]))
    return np.array(found, dtype=bool)


def split_weight(weight: Fraction) -> tuple[float, float]:
    """The pair (weight, weight_low) of an exact number."""
    numerator, denominator = weight.numerator, weight.denominator
    high = numerator / denominator
    high_numerator, high_denominator = high.as_integer_ratio()
    rest = numerator * high_denominator - high_numerator * denominator
    if rest == 0:
        return high, 0.0
    return high, rest / (denominator * high_denominator) or math.ulp(0.0) * (1 if rest > 0 else -1)
