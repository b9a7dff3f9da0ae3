"""The closure of a model with jumps: a binary for each step, an integer for each floor, and rows for them.

Each point of the model, with its jumps' values, is a point of the closure with the same value. So the
closure's bounds hold for the model. Its strict sides are closed, though, and so its points need not be the
model's: `_solve/sides.py` sees to that.
"""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import sympy

from polymodel._deadline import checkpoint
from polymodel._graph.builder import GraphBuilder
from polymodel._graph.germs import End
from polymodel._graph.graph import Graph, depending, reachable
from polymodel._graph.tape import PRODUCT, STEP
from polymodel._model.either import LARGEST_COEFFICIENT
from polymodel._model.model import Bound, Model
from polymodel._model.text import name_of
from polymodel._numerics.exact import nearest
from polymodel._numerics.ragged import Bools
from polymodel._presolve.jumps.ranges import Direction, Ranges

# A side keeps its variable from exceeding the jump's value, or from falling short of it.
NOT_ABOVE, NOT_BELOW = -1, 1
_BOTH = frozenset((NOT_ABOVE, NOT_BELOW))
# A derived coefficient is rounded up to so many bits, or it would count as rounded data.
_COEFFICIENT_BITS = 10
# It is at least this, since a smaller one may be only the blur of a range that ends at zero.
_LEAST_COEFFICIENT = Fraction(1, 2**20)


class Side(NamedTuple):
    """A row of the closure. That of a step counts only at one value of its switch."""

    row: int
    variable: int
    sign: int  # it is broken where sign * (the jump's value - the variable) > 0
    is_step: bool
    strict: bool  # the row must be negative
    # The switch with whose own side this makes an equation that is only a constraint; or -1.
    partner: int = -1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Closure(Model):
    """The written model's variables and rows come first, with their own numbers."""

    written: Model
    values: Graph  # in the written variables. Its roots are what the further variables stand for.
    sides: tuple[Side, ...]
    # In place of `graph`: the written roots, then each jump's two sides as they are, that from below first.
    all_sides: Graph
    compares: Bools  # by jump, whether it only compares a variable with a double, which needs no rounding

    @property
    def n_written(self) -> int:
        return len(self.written.symbols)


class _Threshold(NamedTuple):
    """A step is 1 where its direction is above this value, or else where it is below. They sort by place."""

    value: Fraction
    above: bool


def closure(model: Model) -> Model:
    """The model itself, if it has no jumps."""
    return _Closing(model).closure() if len(model.graph.jumps) else model


class _Closing:
    def __init__(self, model: Model) -> None:
        self._model, self._tape, jumps = model, model.graph.tape, model.graph.jumps
        self._above_jump = depending(self._tape, jumps)
        self._ranges = Ranges(model, self._tape.roots[self._above_jump[self._tape.roots]].tolist())
        # Jumps that are the same function share a variable, and the first of them stands for all.
        self._first: dict[int, int] = {}
        self._chains: dict[Direction, dict[_Threshold, int]] = defaultdict(dict)
        self._places: dict[int, tuple[Direction, _Threshold]] = {}
        floors: dict[tuple[Direction, Fraction, Fraction], int] = {}
        for node in jumps.tolist():
            direction, scale, constant = split = self._ranges.split(self._argument(node))
            if self._tape.op[node] == STEP:
                self._places[node] = direction, (threshold := _Threshold(-constant / scale, scale > 0))
                self._first[node] = self._chains[direction].setdefault(threshold, node)
            else:
                self._first[node] = floors.setdefault(split, node)
        self._columns = {
            node: j for j, node in enumerate(sorted(set(self._first.values())), len(model.symbols))
        }
        self._builder = GraphBuilder()
        self._inputs = self._builder.inputs(len(model.symbols) + len(self._columns))
        self._rows: list[int] = []

    def closure(self) -> Closure:
        model, builder, n = self._model, self._builder, len(self._model.symbols)
        replaced = {node: self._variable(node) for node in self._first} | self._intervals()
        self._nodes = builder.insert(model.graph, self._inputs[:n], replaced)
        objective, *self._rows = self._nodes[self._tape.roots].tolist()
        bodies = [self._body(node, sign) for node in self._columns for sign in sorted(_BOTH)]
        all_sides = builder.graph(self._inputs, [objective, *self._rows, *bodies])
        partners = self._partners(needs := self._needs())
        sides = [
            self._side(node, sign)._replace(partner=partners.get(node, -1) if sign == NOT_BELOW else -1)
            for node in self._columns
            for sign in sorted(needs[node] if node in self._places else _BOTH)
        ]
        for chain in self._chains.values():
            passed = [self._passed(chain[threshold]) for threshold in sorted(chain)]
            self._rows += [builder.sum(pair, [-1, 1]) for pair in itertools.pairwise(passed)]
        lower, upper = zip(*(map(_as_bound, self._ranges(node)) for node in self._columns), strict=True)
        added = len(self._rows) - len(model.equality)
        return Closure(
            symbols=model.symbols + self._symbols(),
            graph=builder.graph(self._inputs, [self._with_domains(objective), *self._rows]),
            maximize=model.maximize,
            lower=model.lower + lower,
            upper=model.upper + upper,
            integer=np.append(model.integer, np.ones(len(self._columns), dtype=bool)),
            equality=np.append(model.equality, np.zeros(added, dtype=bool)),
            row_names=model.row_names + (None,) * added,
            auxiliary=(*model.auxiliary, *self._columns.values()),
            written=model,
            values=replace(model.graph, tape=self._tape._replace(roots=np.array(list(self._columns)))),
            sides=tuple(sides),
            all_sides=all_sides,
            compares=np.array(list(map(self._compares, self._columns))),
        )

    def _argument(self, node: int) -> int:
        return int(self._tape.child[self._tape.start[node]])

    def _variable(self, node: int) -> int:
        return int(self._inputs[self._columns[self._first[node]]])

    def _passed(self, step: int) -> int:
        """1 where the step's direction has passed its threshold. Along a chain these never rise."""
        switch = self._variable(step)
        return switch if self._places[step][1].above else self._builder.sum([switch], [-1], 1)

    def _with_domains(self, objective: int) -> int:
        """An argument keeps its domain, though no row may hold it: sign(log(x)) has no value at x = -1."""
        arguments = self._nodes[[self._argument(node) for node in self._first]]
        kept = np.unique(arguments[self._builder.partial(arguments)]).tolist()
        return self._builder.sum([objective, *kept], [1] + [0] * len(kept))

    def _symbols(self) -> tuple[sympy.Symbol, ...]:
        taken = set(map(name_of, self._model.symbols))
        names = (name for k in itertools.count(1) if (name := f"_jump{k}") not in taken)
        return tuple(sympy.Symbol(name, integer=True) for name, _ in zip(names, self._columns, strict=False))

    def _compares(self, node: int) -> bool:
        if node not in self._places or self._model.graph.decimal:
            return False
        direction, scale, constant = self._ranges.split(self._argument(node))
        is_variable = len(direction) == 1 and direction[0][0] < self._tape.n_variables
        return is_variable and abs(scale) == 1 and nearest(constant) == constant

    def _body(self, node: int, sign: int) -> int:
        """What a side keeps from being positive."""
        argument = self._nodes[self._argument(node)]
        if node in self._places:
            return self._builder.sum([argument], [sign])
        return self._builder.sum([argument, self._variable(node)], [sign, -sign], -(sign > 0))

    def _side(self, node: int, sign: int) -> Side:
        checkpoint()
        builder, argument, switch = self._builder, self._argument(node), self._variable(node)
        is_step, (low, high) = node in self._places, self._ranges(argument)
        body, most = self._body(node, sign), high if sign > 0 else -low
        strict = sign == (NOT_ABOVE if is_step else NOT_BELOW)
        # A value whose denominator is at most q misses a whole number by 1 / q, or not at all.
        if strict and (q := self._ranges.denominator(argument)) < math.inf:
            body, strict = builder.sum([body], [int(q)], 1), False
            most = most * q + 1 if is_step else 0
        if is_step:
            other = builder.sum([switch], [-1], 1)
            counts, rests = (other, switch) if sign > 0 else (switch, other)
            if most <= LARGEST_COEFFICIENT:
                body = builder.sum([body, rests], [1, -_shortened(most)])
            else:
                body = builder.product([counts, body])
        self._rows.append(body)
        return Side(len(self._rows) - 1, self._columns[node], sign, is_step, strict)

    def _needs(self) -> dict[int, set[int]]:
        """By step, the sides that the model would gain by breaking. The others are left out."""
        tape, model, ranges = self._tape, self._model, self._ranges
        needs: dict[int, set[int]] = defaultdict(set)

        def hand_down(node: int, signs: set[int] | frozenset[int]) -> None:
            for leaf, weight in ranges.form(node).items() if self._above_jump[node] else ():
                own = {sign if weight > 0 else -sign for sign in signs if weight}
                needs[self._first.get(leaf, leaf)] |= own

        hand_down(int(tape.roots[0]), {NOT_ABOVE if model.maximize else NOT_BELOW})
        for root, equality in zip(tape.roots[1:].tolist(), model.equality, strict=True):
            hand_down(root, _BOTH if equality else {NOT_BELOW})
        for node in np.flatnonzero(self._above_jump)[::-1].tolist():
            if node not in needs and node not in self._first:
                continue
            checkpoint()
            children = ranges.children(node)
            # Only a product whose other factors have known signs is monotone here.
            signs = [_sign(*ranges(child)) for child in children] if tape.op[node] == PRODUCT else None
            for k, child in enumerate(children):
                slope = 0 if signs is None else math.prod(signs[:k] + signs[k + 1 :])
                hand_down(child, {slope * sign for sign in needs[node]} if slope else _BOTH)
        return needs

    def _partners(self, needs: dict[int, set[int]]) -> dict[int, int]:
        """By step, the switch of the opposite one, if both have closed sides and only logical rows."""
        tape, roots = self._tape, self._tape.roots
        others = [roots[0], *roots[1:][~self._model.logical_rows], *map(self._argument, self._first)]
        valued = {
            self._first.get(node) for node in reachable(tape.start, tape.child, np.array(others)).tolist()
        }
        valued |= {node for node in self._columns if NOT_BELOW not in needs[node]}
        pairs = (
            (node, chain.get(threshold._replace(above=not threshold.above)))
            for chain in self._chains.values()
            for threshold, node in chain.items()
        )
        return {a: self._columns[b] for a, b in pairs if b is not None and not {a, b} & valued}

    def _intervals(self) -> dict[int, int]:
        """A product of steps in one chain says that a value lies in an interval, which is linear in them."""
        found, builder = {}, self._builder
        for node in np.flatnonzero(self._above_jump & (self._tape.op == PRODUCT)).tolist():
            checkpoint()
            literals = list(map(self._literal, self._ranges.children(node)))
            ends: dict[Direction, tuple[list[_Threshold], list[_Threshold]]] = defaultdict(lambda: ([], []))
            for direction, threshold, passed in filter(None, literals):
                ends[direction][passed].append(threshold)
            if None not in literals and len(ends) < len(literals):
                found[node] = builder.product([self._between(key, *both) for key, both in ends.items()])
        return found

    def _literal(self, node: int) -> tuple[Direction, _Threshold, bool] | None:
        """If the node is a step or one less a step: whether it says that the threshold is passed."""
        direction, scale, constant = self._ranges.split(node)
        if (
            len(direction) != 1
            or direction[0][0] not in self._places
            or (scale, constant) not in ((1, 0), (-1, 1))
        ):
            return None
        own, threshold = self._places[direction[0][0]]
        return own, threshold, threshold.above == (scale > 0)

    def _between(self, direction: Direction, ahead: list[_Threshold], passed: list[_Threshold]) -> int:
        builder, chain = self._builder, self._chains[direction]
        if ahead and passed and max(passed) >= min(ahead):
            return builder.constant(0)
        start = self._passed(chain[max(passed)]) if passed else builder.one
        return builder.sum([start, self._passed(chain[min(ahead)])], [1, -1]) if ahead else start


def _sign(low: End, high: End) -> int:
    return 1 if low >= 0 else -1 if high <= 0 else 0


def _as_bound(end: End) -> Bound:
    return end if isinstance(end, float) else Fraction(end)


def _shortened(most: End) -> Fraction:
    if most <= 0:
        return Fraction(0)
    exact = max(Fraction(most), _LEAST_COEFFICIENT)
    unit = Fraction(2) ** min(
        0, exact.numerator.bit_length() - exact.denominator.bit_length() - _COEFFICIENT_BITS
    )
    return math.ceil(exact / unit) * unit
