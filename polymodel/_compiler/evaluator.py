"""Walks the tape with exact Chebyshev arithmetic."""

import heapq
import math
from collections.abc import Container, Iterable, Sequence
from fractions import Fraction

import numpy as np

from polymodel._compiler.exact import ONE, UNIT, Exact, Scalar, combine, degree_too_high, linear, multiply
from polymodel._compiler.forecast import Size, Sizes
from polymodel._deadline import checkpoint
from polymodel._errors import ModelError, UnsupportedError
from polymodel._graph.algebra import Algebra
from polymodel._graph.graph import Graph
from polymodel._graph.operators import OPERATORS, interpret, operator
from polymodel._graph.operators.base import Node, Operator
from polymodel._graph.tape import PRODUCT, SUM, VARIABLE, Tape
from polymodel._limits import MAX_DEGREE, MAX_EXACT_PRODUCT
from polymodel._numerics.exact import inflate, nearest
from polymodel._numerics.jit import kernel
from polymodel._numerics.margins import IRRATIONAL_ERROR, UNDERFLOW
from polymodel._numerics.ragged import Bools, Floats, Ints

CONSTANT = -1  # the base of a node that depends on no variable
_POLYNOMIAL = [VARIABLE, *(op for op, row in OPERATORS.items() if row.expands)]
# Forecasts overstate, so an expansion is refused untried only if forecast to have this many terms.
_HOPELESS = 20 * MAX_EXACT_PRODUCT
# Terms of a partial product from which its growth so far predicts its final size.
_STEADY_FROM = 5000
_TOO_LONG = f"The expression is too large to expand: it needs over {MAX_EXACT_PRODUCT:,} terms."


@kernel(_nrt=False)
def _find_bases(tape: Tape, expands: Bools, base: Ints, degree: Floats, width: Floats, terms: Floats) -> None:
    """Per node: the one node that it is a function of, its degree in that node, and its number of summands.

    The base is CONSTANT, a variable, an earlier node that joins several variables, or else the node itself.
    The degree of anything but a polynomial is infinite.
    Summands are counted with products distributed over their one factor that joins several variables.
    `terms` is what the node would expand to if no two terms ever merged.
    """
    for node in range(len(tape.op)):
        op = tape.op[node]
        found = node if node < tape.n_variables else CONSTANT
        total = summands = 0.0
        joint_children, count = 0, 0.0 if op == SUM else 1.0
        for edge in range(tape.start[node], tape.start[node + 1]):
            child = tape.child[edge]
            if base[child] != CONSTANT:
                found = base[child] if found == CONSTANT or found == base[child] else node
            total = max(total, degree[child]) if op == SUM else total + degree[child]
            count = count + terms[child] if op == SUM else count * terms[child]
            if op == SUM or base[child] >= tape.n_variables:
                summands += width[child]
                joint_children += 1
        if found == CONSTANT and not expands[node]:  # no fraction stands for it
            found = node
        power = max(1, tape.degree[node])
        base[node], terms[node] = found, max(count, 1.0) ** power
        degree[node] = 1.0 if found == node else total * power if expands[node] else math.inf
        distributes = found >= tape.n_variables and (op == SUM or (op == PRODUCT and joint_children == 1))
        width[node] = summands if distributes else 1.0


class Evaluator:
    """Exact forms of a graph's nodes on a box. Nothing recurses, and work is limited."""

    def __init__(self, graph: Graph, lower: Floats, upper: Floats, two_valued: Bools) -> None:
        self.graph, self.lower, self.upper, self.two_valued = graph, lower, upper, two_valued
        tape = graph.tape
        self.n_variables = tape.n_variables
        self.bases = np.empty(len(tape.op), dtype=np.int64)
        self.outer_degree, self.width, self.raw_terms = np.empty((3, len(tape.op)))
        self.expands = np.isin(tape.op, _POLYNOMIAL, kind="sort")
        _find_bases(tape, self.expands, self.bases, self.outer_degree, self.width, self.raw_terms)
        # Memory views index several times faster than arrays.
        self.op, self.base = tape.op.data, self.bases.data
        self._start, self._child = tape.start.data, tape.child.data
        self._weight, self._degree = tape.weight.data, tape.degree.data
        self._two_valued = frozenset(np.flatnonzero(two_valued).tolist())
        self._work_left = 3 * MAX_EXACT_PRODUCT + 200 * len(tape.child)
        self._series: dict[int, Exact] = {}
        self._series_by_shape: dict[tuple[object, ...], Exact] = {}
        self._expanded: dict[int, Exact] = {}
        self._scalars: dict[float, Scalar] = {1.0: ONE}

    def children(self, node: int) -> list[int]:
        return self._child[self._start[node] : self._start[node + 1]].tolist()

    def series(self, node: int) -> Exact:
        """A function of at most one variable, written in variable 0. Nodes of one shape share one object."""
        known = self._series
        if node in known:
            return known[node]
        if MAX_DEGREE < self.outer_degree[node] < math.inf and self.base[node] not in self._two_valued:
            raise degree_too_high()
        for pending in self._missing(node, known):
            children = self.children(pending)
            variable = self.base[pending]
            if pending == variable:
                shape: tuple[object, ...] = self.lower[pending], self.upper[pending], self.two_valued[pending]
            else:
                weights = tuple(self._weight_key(edge) for edge in self._edges(pending))
                shape = self.op[pending], self._degree[pending], weights, *(known[k] for k in children)
            if shape not in self._series_by_shape:
                collapse = (0,) if variable in self._two_valued else ()
                self._series_by_shape[shape] = (
                    self._line(pending) if pending == variable else self._apply(pending, known, collapse)
                )
            known[pending] = self._series_by_shape[shape]
        return known[node]

    def outer(self, node: int, argument: Exact) -> Exact:
        """A node as a function of its base, with `argument` in the base's place."""
        known = {self.base[node]: argument}
        for pending in self._missing(node, known):
            known[pending] = self._apply(pending, known, ())
        return known[node]

    def expand(self, node: int) -> Exact:
        """Any node, multiplied out."""
        known = self._expanded
        if node not in known:
            self._refuse_if_hopeless(node)
        summands: dict[int, dict[int, Scalar]] = {}
        stack = [node]
        while stack:
            top = stack[-1]
            if top not in known and self.base[top] < self.n_variables:
                known[top] = self.series(top).renamed(max(self.base[top], 0))
            if top in known:
                stack.pop()
                continue
            if self.op[top] == SUM and top not in summands:
                summands[top] = self.summands(top)
            if missing := [child for child in summands.get(top, self.children(top)) if child not in known]:
                stack.extend(missing)
            elif self.op[top] == SUM:
                known[top] = self.sum([(weight, known[child]) for child, weight in summands.pop(top).items()])
            else:
                known[top] = self._apply(top, known, self._two_valued)
        return known[node]

    def check_expandable(self) -> None:
        """Raise now if compiling is bound to. The argument of a function is always multiplied out."""
        if not self.expands.all():
            name = operator(self.op[self.expands.argmin()]).name
            raise UnsupportedError(f"The model holds {name}, which is not a polynomial.")
        arguments = self.bases[(self.outer_degree > 1) & (self.bases >= self.n_variables)][::-1]
        if len(arguments):
            self._refuse_if_hopeless(int(arguments[self.raw_terms[arguments].argmax()]))

    def summands(self, node: int) -> dict[int, Scalar]:
        """A node as a weighted sum, with nested sums of several variables opened."""
        weights, waiting = {node: ONE}, [-node] if self._opens(node) else []
        while waiting:
            opened = -heapq.heappop(waiting)
            outer = weights.pop(opened)
            for child, inner in self._linear_parts(opened):
                weight = inner if outer is ONE else _scalar_product(outer, inner)
                if child in weights:
                    weight = Scalar(weights[child].value + weight.value, weights[child].error + weight.error)
                elif self._opens(child):
                    heapq.heappush(waiting, -child)
                weights[child] = weight
        return weights

    def slope(self, node: int, edge: int) -> Scalar | None:
        """A node's coefficient on one of its edges to a child that varies; None if it is not linear."""
        if self.op[node] == SUM:
            return self._scalar(edge)
        return self._constant_factor(self.children(node)) if self._is_multiple(node) else None

    def sum(self, parts: Sequence[tuple[Scalar, Exact]]) -> Exact:
        self._spend(sum(len(part.terms) for _, part in parts) // 4)
        return combine(parts)

    def product(self, factors: Sequence[Exact], collapse: Container[int] | None = None) -> Exact:
        collapse = self._two_valued if collapse is None else collapse
        if len(factors) > 2 and math.prod(float(len(factor.terms)) for factor in factors) > _HOPELESS:
            _refuse_beyond(_HOPELESS, factors, collapse)
        result = factors[0] if factors else UNIT
        for done, factor in enumerate(factors[1:], 2):
            before = len(result.terms)
            work = before * len(factor.terms)
            self._spend(work if work <= MAX_EXACT_PRODUCT else self._work_left + 1)
            result = multiply(result, factor, collapse)
            self._spend(len(result.terms))
            if before > _STEADY_FROM and done < len(factors):
                growth = min(len(result.terms) / before, 100.0) ** min(len(factors) - done, 100)
                if len(result.terms) * growth > MAX_EXACT_PRODUCT:
                    _refuse_beyond(MAX_EXACT_PRODUCT, [result, *factors[done:]], collapse)
        return result

    def _refuse_if_hopeless(self, node: int) -> None:
        if self.base[node] < self.n_variables or self.raw_terms[node] <= _HOPELESS:
            return
        nodes, sizes = self._missing(node, ()), Sizes(self._two_valued)
        variables = {k: Size(1, 1, {k: 1}) for k in nodes if k < self.n_variables}

        def rule(row: Operator, use: Node) -> Size:
            checkpoint()
            return row.expand(sizes, use)

        if interpret(self.graph.tape, variables, rule, float, nodes)[node].terms > _HOPELESS:
            raise ModelError(_TOO_LONG)

    def _opens(self, node: int) -> bool:
        if self.base[node] < self.n_variables:
            return False
        return self.op[node] == SUM or self._is_multiple(node)

    def _linear_parts(self, node: int) -> list[tuple[int, Scalar]]:
        children = self.children(node)
        if self.op[node] == SUM:
            return list(zip(children, map(self._scalar, self._edges(node)), strict=True))
        weight = self._constant_factor(children)
        return [(child, weight) for child in children if self.base[child] != CONSTANT]

    def _constant_factor(self, nodes: list[int]) -> Scalar:
        factor = self.product([self.series(node) for node in nodes if self.base[node] == CONSTANT])
        return Scalar(Fraction(factor.terms.get((), 0), factor.denominator), factor.error)

    def _is_multiple(self, node: int) -> bool:
        """Whether it is a product in which all factors but one are constant."""
        return self.op[node] == PRODUCT and sum(self.base[k] != CONSTANT for k in self.children(node)) == 1

    def _missing(self, node: int, known: Container[int]) -> list[int]:
        """The nodes below this one that are not known yet, children first."""
        if node in known:
            return []
        found, stack = {node}, [node]
        while stack:
            for child in self.children(stack.pop()):
                if child not in known and child not in found:
                    found.add(child)
                    stack.append(child)
        return sorted(found)

    def _edges(self, node: int) -> range:
        return range(self._start[node], self._start[node + 1])

    def _weight_key(self, edge: int) -> object:
        return self._scalar(edge) if edge in self.graph.rationals else self._weight[edge]

    def _scalar(self, edge: int) -> Scalar:
        weight = self._weight[edge]
        if edge in self.graph.rationals:
            error = abs(weight) * IRRATIONAL_ERROR + UNDERFLOW if edge in self.graph.irrationals else 0.0
            return Scalar(self.graph.rationals[edge], error)
        if weight not in self._scalars:
            self._scalars[weight] = Scalar(Fraction(weight))
        return self._scalars[weight]

    def _line(self, variable: int) -> Exact:
        lower, upper = Fraction(self.lower[variable]), Fraction(self.upper[variable])
        return linear((lower + upper) / 2, (upper - lower) / 2)

    def _apply(self, node: int, known: dict[int, Exact], collapse: Container[int]) -> Exact:
        parts = Node(
            [known[k] for k in self.children(node)], map(self._scalar, self._edges(node)), self._degree[node]
        )
        return operator(self.op[node]).expand(_Chebyshev(self, collapse), parts)

    def _spend(self, work: int) -> None:
        checkpoint()
        self._work_left -= work
        if self._work_left < 0:
            raise ModelError(_TOO_LONG)


class _Chebyshev(Algebra[Exact]):
    """An evaluator's arithmetic, in which the variables in `collapse` take only the values -1 and 1."""

    def __init__(self, evaluator: Evaluator, collapse: Container[int]) -> None:
        self._evaluator, self._collapse = evaluator, collapse

    def sum(self, parts: Iterable[tuple[Scalar | int, Exact]]) -> Exact:
        return self._evaluator.sum([(Scalar(Fraction(w)) if isinstance(w, int) else w, x) for w, x in parts])

    def product(self, factors: Sequence[Exact]) -> Exact:
        return self._evaluator.product(factors, self._collapse)

    def power(self, x: Exact, degree: int) -> Exact:
        if degree <= 3 or len(x.degrees()) > 1:  # squaring costs more once there are several variables
            return self.product([x] * degree)
        result = x
        for bit in bin(degree)[3:]:
            result = self.product([result, result, x] if bit == "1" else [result, result])
        return result


def _refuse_beyond(limit: int, factors: Sequence[Exact], two_valued: Container[int]) -> None:
    sizes = {x: Size(len(x.terms), x.degree(), {**x.degrees()}) for x in set(factors)}
    if Sizes(two_valued).product([sizes[x] for x in factors]).terms > limit:
        raise ModelError(_TOO_LONG)


def _scalar_product(a: Scalar, b: Scalar) -> Scalar:
    if not (a.error or b.error):
        return a if b is ONE else Scalar(a.value * b.value)
    error = a.error * (abs(nearest(b.value)) + b.error) + b.error * abs(nearest(a.value))
    return Scalar(a.value * b.value, inflate(error) + UNDERFLOW)
