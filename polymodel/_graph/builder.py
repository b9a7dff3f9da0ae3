"""Building a graph, one node at a time or whole arrays of nodes at once."""

import math
from array import array
from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from polymodel._errors import ModelError
from polymodel._graph.constants import Irrational, Weight, folded
from polymodel._graph.functions import Functions, Nodes
from polymodel._graph.graph import Graph, reachable, split_weight
from polymodel._graph.logic import Logic
from polymodel._graph.tape import (
    CHEBYSHEV,
    JUMPS,
    LOG,
    PARTIAL,
    POWER,
    PRODUCT,
    REAL_POWER,
    SUM,
    VARIABLE,
    VARIABLE_POWER,
    Tape,
)
from polymodel._limits import MAX_DEGREE
from polymodel._numerics.ragged import Bools, Floats, Ints, owners, starts, take_rows
from polymodel._numerics.short import Given

_NOT_FINITE = "A coefficient is NaN, infinite or beyond the range of doubles. Check the model's data."


class Use(NamedTuple):
    """What a node is made of."""

    op: int
    operands: list[int]
    weights: list[Weight]
    degree: int


class GraphBuilder(Functions):
    """Nodes are ints. Weights are kept exactly."""

    def __init__(self) -> None:
        self._op, self._degree, self._start, self._child = (array("q") for _ in range(4))
        self._start.append(0)
        self._weight = array("d")
        self._rationals: dict[int, Fraction] = {}
        self._lows: dict[int, float] = {}
        self._irrationals: dict[int, Any] = {}
        self._powers: dict[tuple[int, int, int], int] = {}
        self._functions: dict[tuple[int, int, Weight], int] = {}
        self._logarithms: dict[int, int] = {}  # the argument of each
        self._norms: dict[int, int] = {}  # the square of each, which is a polynomial
        self._constants: dict[int, Fraction | Irrational | None] = {}
        self._any_partial, self._partial = False, bytearray()  # the flags are made when first asked for
        self.given: set[Fraction] = set()  # each `Given` so far
        self.one = self._add(PRODUCT, ())

    @cached_property
    def logic(self) -> Logic:
        return Logic(self)

    @property
    def has_jumps(self) -> bool:
        return any(op in self._op for op in JUMPS)

    def use(self, node: int) -> Use:
        edges = range(self._start[node], self._start[node + 1])
        operands = [self._child[edge] for edge in edges]
        return Use(self._op[node], operands, list(map(self._stored, edges)), self._degree[node])

    def made(self, use: Use) -> int:
        if use.op in (SUM, PRODUCT):
            return self.sum(use.operands, use.weights) if use.op == SUM else self.product(use.operands)
        if use.op == VARIABLE_POWER:
            return self.pow(*use.operands)
        return self.unfolded(use.op, use.operands[0], use.weights[0], use.degree)

    def noted(self, number: Any) -> Any:
        """The number, with a plain fraction for a `Given`."""
        if type(number) is Given:
            self.given.add(number := Fraction(number))
        return number

    def constant(self, value: Weight) -> int:
        return self.sum([self.one], [value])

    def sum(
        self, nodes: Nodes, weights: Sequence[Weight] | Floats | None = None, constant: Weight = 0
    ) -> int:
        if isinstance(nodes, np.ndarray):
            nodes = nodes.tolist()
        if weights is None:
            doubles = [1.0] * len(nodes)
        elif isinstance(weights, np.ndarray) and weights.dtype.kind == "f":
            doubles = _finite(weights).tolist()
        else:
            doubles = [self._store(weight, edge) for edge, weight in enumerate(weights, len(self._child))]
        if len(doubles) != len(nodes):
            raise ValueError("A sum needs one weight for each node.")
        if constant != 0:
            doubles.append(self._store(constant, len(self._child) + len(nodes)))
            nodes = [*nodes, self.one]
        elif doubles == [1.0] and len(self._child) not in self._lows:
            return int(nodes[0])
        return self._add(SUM, nodes, doubles)

    def product(self, nodes: Nodes) -> int:
        factors = [int(node) for node in nodes if node != self.one]
        if len(factors) <= 1:
            return factors[0] if factors else self.one
        if len(factors) == 2 and factors[0] == factors[1]:
            return self.power(factors[0], 2)  # a square has a tighter enclosure than a product
        if self._logarithms and (merged := self._with_entropy(factors)):
            return self.product(merged)
        return self._add(PRODUCT, factors)

    def power(self, node: int, degree: int) -> int:
        return self._raise(POWER, int(node), int(degree))

    def chebyshev(self, node: int, degree: int) -> int:
        return self._raise(CHEBYSHEV, int(node), int(degree))

    def function(self, op: int, node: int, real: Weight = 1, degree: int = 0) -> int:
        """Any other function in the table of operators, with its parameters. That of a constant is folded."""
        key = op, int(node), real
        if key not in self._functions:
            if (value := self.constant_value(node)) is not None:
                return self.constant(folded(op, [value], [real], degree))
            self._functions[key] = self.unfolded(op, node, real, degree)
            if op == LOG:
                self._logarithms[self._functions[key]] = int(node)
        return self._functions[key]

    def norm(self, nodes: Nodes) -> int:
        norm = super().norm(nodes)
        if self._op[norm] == REAL_POWER:
            self._norms[norm] = self._child[self._start[norm]]
        return norm

    def unfolded(self, op: int, node: int, real: Weight, degree: int) -> int:
        self._any_partial |= op in PARTIAL
        return self._add(op, [int(node)], [self._store(real, len(self._child))], degree)

    def partial(self, nodes: ArrayLike) -> Bools:
        """Which of these may be without a value somewhere, so that dropping them would gain points."""
        if not self._any_partial:
            return np.zeros(np.shape(nodes), dtype=bool)
        flags = self._partial
        for node in range(len(flags), len(self._op)):
            children = self._child[self._start[node] : self._start[node + 1]]
            flags.append(self._op[node] in PARTIAL or any(map(flags.__getitem__, children)))
        return np.frombuffer(flags, dtype=bool)[_ints(nodes)]

    def constant_value(self, node: int) -> Fraction | Irrational | None:
        """The value of a node in which no variable occurs."""
        known, path = self._constants, [(int(node), self._start[node])]
        while path and path[-1][0] not in known:
            at, edge = path.pop()
            edges = range(self._start[at], self._start[at + 1])
            if self._op[at] == VARIABLE:
                known[at] = None
            elif edge == edges.stop:
                operands = [known[self._child[k]] for k in edges]
                known[at] = folded(self._op[at], operands, list(map(self._stored, edges)), self._degree[at])
            elif (child := self._child[edge]) not in known:
                path += [(at, edge), (child, self._start[child])]
            elif known[child] is None:
                known[at] = None
            else:
                path.append((at, edge + 1))
        return known[node]

    def ratio(self, multiple: int, node: int) -> Weight | None:
        """The number c, if the one is plainly c times the other."""
        edge, end = self._start[multiple : multiple + 2]
        if self._op[multiple] == SUM and self._child[edge:end].tolist() == [node]:
            return self._stored(edge)
        return 1 if multiple == node else None

    def affine(self, matrix: Any, nodes: Nodes, offset: ArrayLike | None = None) -> Ints:
        """The nodes of `matrix @ nodes + offset`, for a SciPy sparse matrix."""
        rows = matrix.tocsr()
        children = _ints(nodes)[rows.indices]
        return self.sums(rows.indptr, children, rows.data, offset)

    def sums(
        self, start: ArrayLike, nodes: Nodes, weights: ArrayLike, offset: ArrayLike | None = None
    ) -> Ints:
        """One weighted sum for each row of a ragged list."""
        first, children, doubles = _ints(start), _ints(nodes), _finite(weights)
        if offset is not None:
            offsets = np.broadcast_to(_finite(offset), len(first) - 1)
            shifted = np.flatnonzero(offsets)
            children = np.insert(children, first[shifted + 1], self.one)
            doubles = np.insert(doubles, first[shifted + 1], offsets[shifted])
            first = first + starts(offsets != 0)
        return self._add_many(SUM, first, children, doubles)

    def products(self, start: ArrayLike, nodes: Nodes) -> Ints:
        """One product for each row of a ragged list."""
        first, factors = _ints(start), _ints(nodes)
        first, factors = starts(factors != self.one)[first], factors[factors != self.one]
        lengths = np.diff(first)
        result = np.full(len(lengths), self.one)
        result[lengths == 1] = factors[first[:-1][lengths == 1]]
        pairs = np.flatnonzero(lengths == 2)
        squares = pairs[factors[first[pairs]] == factors[first[pairs] + 1]]
        result[squares] = self.powers(factors[first[squares]], 2)
        lengths[squares] = 0
        if self._logarithms:
            for row in np.unique(owners(first)[np.isin(factors, list(self._logarithms))]).tolist():
                result[row], lengths[row] = self.product(factors[first[row] : first[row + 1]]), 0
        longer = lengths > 1
        result[longer] = self._add_many(PRODUCT, starts(lengths[longer]), factors[longer[owners(first)]])
        return result

    def powers(self, nodes: Nodes, degrees: ArrayLike, chebyshev: bool = False) -> Ints:
        bases = _ints(nodes)
        exponents = np.broadcast_to(_ints(degrees), bases.shape)
        _check_degree(int(exponents.min(initial=0)))
        _check_degree(int(exponents.max(initial=0)))
        result = np.where(exponents == 0, self.one, bases)
        for k in np.flatnonzero((exponents == 0) & self._any_partial):
            result[k] = self.power(bases[k], 0)
        raised = exponents > 1
        if self._norms and not chebyshev:
            for k in np.flatnonzero(raised & np.isin(bases, list(self._norms))):
                result[k], raised[k] = self.power(bases[k], exponents[k]), False
        keys, which = np.unique(bases[raised] * (MAX_DEGREE + 1) + exponents[raised], return_inverse=True)
        children, degree = np.divmod(keys, MAX_DEGREE + 1)
        op = CHEBYSHEV if chebyshev else POWER
        result[raised] = self._add_many(op, np.arange(len(keys) + 1), children, degree=degree)[which]
        return result

    def polynomial(
        self,
        coefficients: Sequence[Weight] | Floats,
        start: ArrayLike,
        nodes: Nodes,
        degrees: ArrayLike,
        chebyshev: bool = False,
    ) -> int:
        """The sum over t of coefficients[t] times the product of row t's nodes, each to its degree."""
        return self.sum(self.products(start, self.powers(nodes, degrees, chebyshev)), coefficients)

    def input(self) -> int:
        """A new variable node."""
        return self._add(VARIABLE, ())

    def inputs(self, count: int) -> Ints:
        """New variable nodes."""
        return self._add_many(VARIABLE, np.zeros(count + 1, dtype=np.int64), _ints([]))

    def insert(self, graph: Graph, variables: Nodes, replaced: Mapping[int, int] | None = None) -> Ints:
        """Copy a graph in, with these nodes for its variables and some others. Returns the new numbers."""
        tape, first_edge = graph.tape, len(self._child)
        self._any_partial |= graph.partial
        skipped = tape.n_variables + 1
        copies = np.arange(len(tape.op) - skipped) + len(self._op)
        renamed = np.concatenate((_ints(variables), [self.one], copies))
        if replaced:
            renamed[list(replaced)] = list(replaced.values())
        rest = slice(skipped, None)
        self._add_many(tape.op[rest], tape.start[rest], renamed[tape.child], tape.weight, tape.degree[rest])
        for edge, rational in graph.rationals.items():
            self._rationals[first_edge + edge] = rational
            self._lows[first_edge + edge] = float(tape.weight_low[edge])
        self._irrationals.update({first_edge + edge: number for edge, number in graph.irrationals.items()})
        return renamed

    def graph(self, variables: Nodes, roots: Nodes) -> Graph:
        """The finished graph: these variables in this order, and only the nodes that the roots need."""
        op, start, child = (np.array(part, dtype=np.int64) for part in (self._op, self._start, self._child))
        needed = reachable(start, child, _ints(roots))
        operations = needed[(op[needed] != VARIABLE) & (needed != self.one)]
        order = np.concatenate((_ints(variables), [self.one], operations))
        renamed = np.full(len(op), -1)
        renamed[order] = np.arange(len(order))
        new_start, edges = take_rows(start, order)
        low = np.zeros(len(child))
        low[list(self._lows)] = list(self._lows.values())
        low = low[edges]
        inexact = np.flatnonzero(low)
        moved = dict(zip(edges[inexact].tolist(), inexact.tolist(), strict=True))
        weight, degree = np.array(self._weight)[edges], np.array(self._degree, dtype=np.int64)[order]
        child, roots = renamed[child[edges]], renamed[_ints(roots)]
        tape = Tape(op[order], new_start, child, weight, low, degree, roots, len(variables))
        return Graph(tape, _move(self._rationals, moved), _move(self._irrationals, moved))

    def _store(self, weight: Weight, edge: int) -> float:
        """The weight as a double, with a note of its exact value where that differs."""
        if isinstance(weight, float | np.floating):
            if not math.isfinite(weight):
                raise ModelError(_NOT_FINITE)
            return float(weight)
        if type(weight) is int and abs(weight) < 2**53:
            return float(weight)
        if isinstance(weight, Irrational):
            exact = weight.approximation
        else:
            exact = self.noted(weight) if isinstance(weight, Fraction) else Fraction(int(weight))
        try:
            high, low = split_weight(exact)
        except OverflowError:
            raise ModelError(_NOT_FINITE) from None
        if isinstance(weight, Irrational):
            self._irrationals[edge] = weight.expression
            low = low or math.ulp(0.0)
        if low:
            self._rationals[edge], self._lows[edge] = exact, low
        return high

    def _with_entropy(self, factors: list[int]) -> list[int] | None:
        """The factors with c u and log(u) as one, which is bounded near 0 as their product is not."""
        for logarithm in filter(self._logarithms.__contains__, factors):
            u = self._logarithms[logarithm]
            for factor in factors:
                if (ratio := self.ratio(factor, u)) is not None:
                    rest = factors.copy()
                    rest.remove(logarithm)
                    rest.remove(factor)
                    # The zero keeps u = 0 outside.
                    return [*rest, self.sum([self.apply("xlogx", u), logarithm], [ratio, 0])]
        return None

    def _stored(self, edge: int) -> Weight:
        exact = self._rationals.get(edge, self._weight[edge])
        return Irrational(Fraction(exact), self._irrationals[edge]) if edge in self._irrationals else exact

    def _raise(self, op: int, node: int, degree: int) -> int:
        _check_degree(degree)
        if degree == 0:  # log(x)**0 still needs x > 0
            return self.sum([node], [0], 1) if self.partial(node) else self.one
        if degree == 1:
            return node
        if op == POWER and degree % 2 == 0 and node in self._norms:
            return self.power(self._norms[node], degree // 2)
        if (op, node, degree) not in self._powers:
            self._powers[op, node, degree] = self._add(op, [node], degree=degree)
        return self._powers[op, node, degree]

    def _add(self, op: int, children: Nodes, weights: list[float] | None = None, degree: int = 0) -> int:
        self._op.append(op)
        self._degree.append(degree)
        self._child.extend(children)
        self._weight.extend([1.0] * len(children) if weights is None else weights)
        self._start.append(len(self._child))
        return len(self._op) - 1

    def _add_many(
        self, op: ArrayLike, start: Ints, children: Ints, weights: ArrayLike = 1.0, degree: ArrayLike = 0
    ) -> Ints:
        first, count = len(self._op), len(start) - 1
        self._op.frombytes(np.broadcast_to(_ints(op), count).tobytes())
        self._degree.frombytes(np.broadcast_to(_ints(degree), count).tobytes())
        self._start.frombytes((start[1:] + len(self._child)).tobytes())
        self._child.frombytes(children.tobytes())
        self._weight.frombytes(
            np.broadcast_to(np.asarray(weights, dtype=np.float64), len(children)).tobytes()
        )
        return np.arange(first, first + count)


def _ints(values: ArrayLike) -> Ints:
    return np.asarray(values, dtype=np.int64)


def _finite(values: ArrayLike) -> Floats:
    doubles = np.asarray(values, dtype=np.float64)
    if not np.isfinite(doubles).all():
        raise ModelError(_NOT_FINITE)
    return doubles


def _check_degree(degree: int) -> None:
    if degree < 0:
        raise ModelError(f"The exponent {degree} is negative. Only a whole number from 0 up will do here.")
    if degree > MAX_DEGREE:
        shown = degree if degree < 10**18 else "above 1e18"
        raise ModelError(f"A power has degree {shown}; the limit is {MAX_DEGREE}. Lower the degree.")


def _move(by_edge: Mapping[int, Any], moved: Mapping[int, int]) -> dict[int, Any]:
    return {moved[edge]: value for edge, value in by_edge.items() if edge in moved}
