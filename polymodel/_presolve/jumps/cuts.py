"""Cuts off the pieces of a closure that hold no point of the model, as x + y > 1 does under x + y <= 1.

With the binaries as they are at a point, rows are added up so that all but the integers cancel, as in
Motzkin's transposition theorem. If a strict side is among them the sum is strict, and so can be rounded. An
LP only chooses the rows: the sum is made in rationals.
"""

import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from polymodel._deadline import checkpoint
from polymodel._graph.builder import GraphBuilder
from polymodel._graph.graph import reachable
from polymodel._graph.linear_forms import Form
from polymodel._graph.sizes import node_values
from polymodel._graph.tape import ABS, POSITIVE_PART, POWER, PRODUCT
from polymodel._model.either import LARGEST_COEFFICIENT
from polymodel._model.model import bound_error
from polymodel._numerics.highs import LinearProgram
from polymodel._numerics.ragged import Floats
from polymodel._presolve.jumps.closure import Closure
from polymodel._presolve.jumps.ranges import Ranges

# A row takes part if it is tight within this share of its terms.
_TIGHT = 1e-7
# Elimination in rationals is slow on a sum of more rows.
_MOST_ROWS = 200
# So many sums are sought at one point.
_MOST_CUTS = 50
# A tangent is taken at the nearest fraction with at most this denominator.
_TOUCHING_DENOMINATOR = 100


class Cut(NamedTuple):
    """Where these binaries have these values, the whole form of nodes is at most zero."""

    binaries: tuple[tuple[int, int], ...]
    form: tuple[tuple[int, int], ...]


class _Row(NamedTuple):
    """Where the binaries are as at the point, the form is zero, or negative, or at most zero."""

    form: Form
    binaries: frozenset[int]
    equality: bool = False
    strict: bool = False
    is_side: bool = False


def cuts_at(model: Closure, x: Floats) -> list[Cut]:
    """Inequalities that the model's points meet, and that this point of its closure does not."""
    return _Separation(model, x).cuts()


def with_cuts(model: Closure, cuts: list[Cut]) -> Closure:
    builder = GraphBuilder()
    variables = builder.inputs(len(model.symbols))
    nodes = builder.insert(model.graph, variables)
    roots = nodes[model.graph.tape.roots].tolist()
    ranges = Ranges(model, [node for cut in cuts for node, _ in cut.form])
    for cut in cuts:
        body = builder.sum([nodes[node] for node, _ in cut.form], [weight for _, weight in cut.form])
        most = sum(weight * ranges(node)[weight > 0] for node, weight in cut.form)
        changed = [builder.sum([nodes[j]], [1 - 2 * value], value) for j, value in cut.binaries]
        if most <= LARGEST_COEFFICIENT:
            roots.append(builder.sum([body, *changed], [1] + [-max(0, math.ceil(most))] * len(changed)))
        else:
            roots.append(builder.product([body, *(builder.sum([node], [-1], 1) for node in changed)]))
    equality = np.append(model.equality, np.zeros(len(cuts), dtype=bool))
    names = model.row_names + (None,) * len(cuts)
    return replace(model, graph=builder.graph(variables, roots), equality=equality, row_names=names)


class _Separation:
    def __init__(self, model: Closure, x: Floats) -> None:
        tape = model.graph.tape
        self._model, self._x, self._one, self._values = model, x, len(x), node_values(tape, x)
        self._ranges = Ranges(model, tape.roots[1:].tolist())
        # By node that is no sum: its form where the binaries are as at the point, and those that it rests on.
        self._held: dict[int, tuple[Form, frozenset[int]]] = {}
        for node in reachable(tape.start, tape.child, tape.roots[1:]).tolist():
            checkpoint()
            if node < self._one and model.integer[node] and model.lower[node] >= 0 and model.upper[node] <= 1:
                self._held[node] = {self._one: Fraction(x[node])}, frozenset([node])
            elif node > self._one and tape.op[node] == PRODUCT and node in self._ranges.form(node):
                self._hold_product(node)

    def cuts(self) -> list[Cut]:
        rows, found = self._tight_rows(), list[Cut]()
        leaves, waiting = set[int](), [leaf for row in rows for leaf in row.form]
        while waiting:
            if (leaf := waiting.pop()) not in leaves and self._ranges.denominator(leaf) != 1:
                leaves.add(leaf)
                rows += (
                    own := [
                        row for row in self._ends(leaf) + self._tangents(leaf) if self._is_tight(row.form)
                    ]
                )
                waiting += [other for row in own for other in row.form]
        # A column for each row. The first entry says that the sides' multipliers sum to 1.
        place = {leaf: k for k, leaf in enumerate(sorted(leaves), 1)}
        columns = [{place[leaf]: w for leaf, w in row.form.items() if leaf in place} for row in rows]
        sizes = np.array([float(max(map(abs, column.values()), default=1)) for column in columns])
        covered = np.array([not (row.is_side and column) for row, column in zip(rows, columns, strict=True)])
        strict = np.array([row.strict for row in rows], dtype=bool)
        while not covered.all() and len(found) < _MOST_CUTS:
            checkpoint()
            # Closed sides come last. They are empty only where rounded data just misses them.
            wanted = ~covered & strict if (~covered & strict).any() else ~covered
            support = _support(columns, sizes, wanted, [row.equality for row in rows], len(leaves))
            if 0 < len(support) <= _MOST_ROWS and (weights := _null_vector([columns[k] for k in support])):
                found += self._cut([rows[k] for k in support], weights)
            covered[support if wanted[support].any() else wanted] = True
        return list(dict.fromkeys(found))

    def _form(self, node: int) -> tuple[Form, frozenset[int]]:
        form: Form = {}
        binaries: set[int] = set()
        for leaf, weight in self._ranges.form(node).items():
            own, used = self._held.get(leaf, ({leaf: Fraction(1)}, frozenset()))
            binaries |= used if weight else set()
            for part, factor in own.items():
                form[part] = form.get(part, 0) + weight * factor
        return {leaf: weight for leaf, weight in form.items() if weight}, frozenset(binaries)

    def _hold_product(self, node: int) -> None:
        factors = [self._form(child) for child in self._ranges.children(node)]
        varying = [form for form, _ in factors if form.keys() - {self._one}]
        if zero := next((factor for factor in factors if not factor[0]), None):
            self._held[node] = zero
        elif len(varying) <= 1:
            scale = math.prod(form[self._one] for form, _ in factors if form.keys() == {self._one})
            form = varying[0] if varying else {self._one: Fraction(1)}
            used = frozenset[int]().union(*(binaries for _, binaries in factors))
            self._held[node] = {leaf: scale * weight for leaf, weight in form.items()}, used

    def _tight_rows(self) -> list[_Row]:
        model, rows = self._model, []
        active = {s.row: s for s in model.sides if not s.is_step or self._x[s.variable] == (s.sign < 0)}
        resting = {side.row for side in model.sides} - active.keys()  # the other rows imply these
        for row, root in enumerate(model.graph.tape.roots[1:].tolist()):
            checkpoint()
            form, binaries = self._form(root)
            if form and row not in resting and (model.equality[row] or self._is_tight(form)):
                # Its switch makes a side strict, even where the row does not hold that.
                if (side := active.get(row)) and side.strict and side.is_step:
                    binaries |= {side.variable}
                rows.append(
                    _Row(form, binaries, bool(model.equality[row]), bool(side and side.strict), bool(side))
                )
        return rows

    def _is_tight(self, form: Form) -> bool:
        terms = [float(weight) * self._values[leaf] for leaf, weight in form.items()]
        return sum(terms) >= -_TIGHT * (1 + sum(map(abs, terms)))

    def _ends(self, leaf: int) -> list[_Row]:
        """A variable's own bounds: those that propagation derives are blurred, and the rows imply them."""
        if leaf < self._one:
            low, high = self._model.lower[leaf], self._model.upper[leaf]
            low, high = low - bound_error(low), high + bound_error(high)
        else:
            low, high = self._ranges(leaf)
        ends = ((sign, end) for sign, end in ((-1, low), (1, high)) if not isinstance(end, float))
        return [_Row({leaf: Fraction(s), self._one: -s * Fraction(end)}, frozenset()) for s, end in ends]

    def _tangents(self, leaf: int) -> list[_Row]:
        """Lines below an even power, abs or max. A curve mostly touches a jump at a short number."""
        tape = self._model.graph.tape
        op, degree = tape.op[leaf], int(tape.degree[leaf])
        if not (op in (ABS, POSITIVE_PART) or (op == POWER and degree % 2 == 0)):
            return []
        (child,) = self._ranges.children(leaf)
        lines: list[tuple[Fraction | int, Fraction | int]] = [(1, 0), (-1 if op == ABS else 0, 0)]
        if op == POWER:
            at = Fraction(float(self._values[child])).limit_denominator(_TOUCHING_DENOMINATOR)
            lines = [(degree * at ** (degree - 1), (1 - degree) * at**degree)]
        argument, binaries = self._form(child)
        rows = []
        for slope, offset in lines:
            form = {part: slope * weight for part, weight in argument.items() if slope}
            rows.append(
                _Row(
                    form | {leaf: Fraction(-1), self._one: form.get(self._one, Fraction(0)) + offset},
                    binaries,
                )
            )
        return rows

    def _cut(self, rows: list[_Row], weights: list[Fraction]) -> list[Cut]:
        if any(weight < 0 and not row.equality for row, weight in zip(rows, weights, strict=True)):
            weights = [-weight for weight in weights]
        used = [(row, weight) for row, weight in zip(rows, weights, strict=True) if weight]
        total: Form = {}
        for row, weight in used:
            for leaf, entry in row.form.items():
                total[leaf] = total.get(leaf, 0) + weight * entry
        constant, total = total.pop(self._one, Fraction(0)), {leaf: w for leaf, w in total.items() if w}
        if any(weight < 0 and not row.equality for row, weight in used) or any(
            self._ranges.denominator(leaf) != 1 for leaf in total
        ):
            return []
        scale = Fraction(math.lcm(*(w.denominator for w in total.values())))
        scale /= math.gcd(*(w.numerator for w in total.values())) or 1
        strict = any(row.strict for row, _ in used)
        whole = math.floor(scale * constant) + 1 if strict else math.ceil(scale * constant)
        form = {leaf: int(scale * weight) for leaf, weight in total.items()}
        if max(map(abs, form.values()), default=0) > LARGEST_COEFFICIENT or not (
            whole + sum(weight * self._values[leaf] for leaf, weight in form.items()) > 0.5
        ):
            return []
        binaries = sorted(frozenset[int]().union(*(row.binaries for row, _ in used)))
        return [
            Cut(tuple((j, int(self._x[j])) for j in binaries), (*sorted(form.items()), (self._one, whole)))
        ]


def _support(
    columns: list[Form], sizes: Floats, wanted: np.ndarray, equality: list[bool], height: int
) -> list[int]:
    """Few columns that sum to zero, with a wanted one among them. Only an equality's may be negated."""
    signed = [(k, sign) for k in range(len(columns)) for sign in (1, -1)[: 1 + equality[k]]]
    entries = [(0, j, 1.0) for j, (k, _) in enumerate(signed) if wanted[k]]
    entries += [
        (i, j, s * float(w) / sizes[k]) for j, (k, s) in enumerate(signed) for i, w in columns[k].items()
    ]
    row, column, data = zip(*entries, strict=True)
    matrix, target = coo_array((data, (row, column)), (1 + height, len(signed))), np.eye(1, 1 + height)[0]
    box = np.zeros(len(signed)), np.full(len(signed), np.inf)
    found = LinearProgram(matrix, (target, target), box).solution(np.ones(len(signed)))
    return [] if found is None else [signed[j][0] for j in np.flatnonzero(found > 0).tolist()]


def _null_vector(columns: list[Form]) -> list[Fraction]:
    """Weights under which the columns cancel exactly; or none."""
    pivots: list[tuple[int, Form]] = []
    for k, given in enumerate(columns):
        checkpoint()
        column = given | {-1 - k: Fraction(1)}  # the negative entries record the combination
        for place, pivot in pivots:
            if factor := column.get(place, 0) / pivot[place]:
                column = {i: w for i in column | pivot if (w := column.get(i, 0) - factor * pivot.get(i, 0))}
        if (place := max(column)) < 0:
            return [column.get(-1 - j, Fraction(0)) for j in range(len(columns))]
        pivots.append((place, column))
    return []
