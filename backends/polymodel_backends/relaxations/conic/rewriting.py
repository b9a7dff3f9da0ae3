"""A graph in which what is convex only as a whole is made of terms that are convex by themselves.

At every feasible point the objective keeps its value and each row still holds. A model without such parts is
left as it is, after a look that needs no rationals.
"""

import math
from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import sparse

from polymodel import ModelError
from polymodel._graph import tape as ops
from polymodel._graph.constants import edge_weight
from polymodel._graph.graph import Graph, reachable
from polymodel._graph.linear_forms import Form
from polymodel._numerics.ragged import Bools, Floats, Ints, row_sums
from polymodel.backend import CompiledProblem
from polymodel_backends._background import Stop, check
from polymodel_backends.relaxations.conic.facts import Facts, Key, combined
from polymodel_backends.relaxations.conic.forms import Forms
from polymodel_backends.relaxations.conic.indefinite import bends_down
from polymodel_backends.relaxations.conic.inexact import Unsuitable
from polymodel_backends.relaxations.conic.perspectives import ONE, Perspective, Perspectives

_POWERS = ops.POWER, ops.INVERSE_POWER, ops.REAL_POWER
_MANY_PRODUCTS = 1000  # with so many, a quadratic that is not convex is looked for before any is read


class Rewritten(NamedTuple):
    """After the rows' roots come the value, the argument and the scale of each perspective, then poles."""

    graph: Graph
    slack: Floats
    perspectives: list[Perspective]


def rewritten(problem: CompiledProblem, stop: Stop, keep_rows: bool = False) -> Rewritten:
    """Raises Unsuitable. With `keep_rows`, switches, quadratic cones and the poles of integers stay."""
    tape, above = problem.tape, _Ancestors(problem.tape)
    constant = ~above(np.arange(len(tape.op)) < problem.n_variables)
    factors, product = row_sums(tape.start, ~constant[tape.child]), tape.op == ops.PRODUCT
    curved = above((tape.op > ops.PRODUCT) | (product & (factors > 1)))
    if curved[tape.roots[1:][problem.equality]].any():
        raise Unsuitable
    facts, child = Facts(problem), np.append(tape.child, 0)[tape.start[:-1]]
    quadratic = (factors == 2) & (np.diff(tape.start) == 2) & (row_sums(tape.start, curved[tape.child]) == 0)
    inverse, whole = tape.op == ops.INVERSE_POWER, tape.op == ops.POWER
    composite = (
        (product & ~quadratic & ~constant)
        | (np.isin(tape.op, _POWERS) & product[child])
        | (inverse & (whole[child] | (facts.low[child] < 0)))
        | (whole & (tape.degree == 3) & np.any(whole & (tape.degree == 4)))
    )
    pairs, squares = product & quadratic, whole & (tape.degree == 2)
    cones = np.zeros(0, dtype=np.int64) if keep_rows else _possible_cones(problem, curved, pairs, squares)
    if not keep_rows and pairs.sum() > _MANY_PRODUCTS:
        others = curved & (tape.op != ops.SUM) & ~pairs & ~(squares & ~curved[child])
        plain = (curved & ~above(others))[tape.roots]
        # A cone or a switch is convex only as a set.
        plain[1:][[*cones, *(row for row, _ in facts.switches.values())]] = False
        objective, rows = tape.roots[:1][plain[:1]], tape.roots[1:][plain[1:]]
        if any(bends_down(tape, roots) for roots in (objective, rows[:1], rows[1:])):
            raise Unsuitable
    if not (composite.any() or len(cones)):
        return Rewritten(problem.graph, problem.slack, [])
    # An identity may lose a pole, and a whole number at one could then never be ruled out.
    at_zero = (inverse | (tape.op == ops.LOG)) & (facts.low[child] <= 0) & (facts.high[child] >= 0)
    integers = np.pad(problem.integer & keep_rows, (0, len(tape.op) - facts.one))
    poles = np.flatnonzero(at_zero & above(integers))
    try:
        return _Rewriter(facts, composite, above(composite), stop).result(cones, keep_rows, poles)
    except (ModelError, RecursionError, OverflowError):  # a constant beyond the doubles, or endless nesting
        raise Unsuitable from None


class _Ancestors:
    def __init__(self, tape: ops.Tape) -> None:
        edges = np.ones(len(tape.child), dtype=bool), tape.child, tape.start
        parents = sparse.csr_array(edges, shape=(len(tape.op),) * 2).tocsc()
        self._start, self._parent = parents.indptr.astype(np.int64), parents.indices.astype(np.int64)

    def __call__(self, nodes: Bools) -> Bools:
        """These and all that depend on them."""
        found = np.zeros_like(nodes)
        found[reachable(self._start, self._parent, np.flatnonzero(nodes))] = True
        return found


def _possible_cones(problem: CompiledProblem, curved: Bools, products: Bools, squares: Bools) -> Ints:
    """The rows with squares, perhaps a constant, and one product or square that is subtracted."""
    tape = problem.tape
    if not (products.any() or squares.any()) or not len(rows := np.flatnonzero(curved[tape.roots[1:]])):
        return np.zeros(0, dtype=np.int64)
    forms, others = Forms(tape, len(tape.op))(tape.roots[1:][rows]).mid, ~squares
    others[problem.n_variables] = False
    negative = forms < 0
    one_subtracted = (negative.sum(axis=1) == 1) & (negative @ (1.0 * (products | squares)) == 1)
    return rows[one_subtracted & ((forms > 0) @ (1.0 * others) == 0)]


class _Rewriter(Perspectives):
    def __init__(self, facts: Facts, composite: Bools, changes: Bools, stop: Stop) -> None:
        super().__init__(facts)
        self._composite, self._changes, self._stop = composite, changes, stop
        self._nodes: dict[int, int] = {}
        self._terms: dict[int, Form] = {}

    def result(self, cones: Ints, keep_rows: bool, poles: Ints) -> Rewritten:
        problem, builder = self._facts.problem, self._builder
        objective, *bodies = problem.tape.roots.tolist()
        # Most models that are not convex show it in any one term, before a long sum has been read.
        if not self._facts.switches:
            self._new(dict.fromkeys(np.flatnonzero(self._composite)[-1:].tolist(), ONE))
        rows, slack = {}, problem.slack.copy()
        for row, _ in self._facts.switches.values():
            rows[row] = self._copy[bodies[row]] if keep_rows else builder.constant(-1)
        for row in cones.tolist():
            if row not in rows and (cone := self._cone(self._facts.form(bodies[row]))):
                rows[row], slack[row] = cone[0], math.sqrt(slack[row] / cone[1])
        roots = [
            self._node(objective),
            *(rows[k] if k in rows else self._node(b) for k, b in enumerate(bodies)),
        ]
        roots += [node for entry in self.table for node in entry[:3]]
        roots += [self._copy[node] for node in poles.tolist()]
        return Rewritten(builder.graph(self._variables, roots), slack, self.table)

    def _node(self, old: int) -> int:
        if not self._changes[old]:
            return self._copy[old]
        if old not in self._nodes:
            self._nodes[old] = self._sum(self._new(self._facts.form(old)))
        return self._nodes[old]

    def _new(self, form: Form) -> Form:
        check(self._stop)
        form, quartics = self._quartics(form)
        for node in form.keys() - self._terms.keys():
            self._terms[node] = self._term(node)
        return combined(*quartics, *((a, self._terms[node]) for node, a in form.items()))

    def _term(self, node: int) -> Form:
        facts, builder, op = self._facts, self._builder, self._facts.op[node]
        children = facts.children(node)
        if op == ops.XLOGX:
            return {self._entropy(facts.form(children[0])): ONE}
        if not self._changes[node]:
            return {self._copy[node]: ONE}
        if op == ops.PRODUCT and self._composite[node]:
            return self._product(node)
        if self._composite[node] and (monomial := self._monomial(node)) is not None:
            return monomial
        first, operands = int(facts.graph.tape.start[node]), list(map(self._node, children))
        weights = [edge_weight(facts.graph, first + k) for k in range(len(children))]
        if op == ops.SUM:
            return {builder.sum(operands, weights): ONE}
        if op == ops.PRODUCT:
            return {builder.product(operands): ONE}
        return {builder.unfolded(op, operands[0], weights[0], facts.degree[node]): ONE}

    def _product(self, node: int) -> Form:
        facts, builder, factors = self._facts, self._builder, self._facts.children(node)
        for pair in (factors, factors[::-1]) if len(factors) == 2 else ():
            if (constant := builder.constant_value(self._copy[pair[0]])) is not None:
                return {builder.sum([self._node(pair[1])], [constant]): ONE}
        if (monomial := self._monomial(node)) is not None:
            return monomial
        for scale, other in (factors, factors[::-1]) if len(factors) == 2 else ():
            s = facts.form(scale)
            for sign in (1, -1) if all(leaf <= facts.one for leaf in s) else ():
                if facts.is_not_negative(signed := combined((sign, s))):
                    return combined((sign, self._times(signed, facts.form(other))))
        raise Unsuitable

    def _quartics(self, form: Form) -> tuple[Form, list[tuple[Fraction, Form]]]:
        """What is left of it, and the new parts in place of each convex or concave a u^4 + b u^3 + c u^2.

        With h = b / 4a, that is a (u + h)^4 + (c - 6 a h^2) u^2 - 4 a h^3 u - a h^4.
        """
        facts, builder = self._facts, self._builder
        powers = [node for node in form if facts.op[node] == ops.POWER and facts.degree[node] <= 4]
        if not any(facts.degree[node] == 3 for node in powers):
            return form, []
        groups: dict[Key, list[int]] = defaultdict(list)
        for node in powers:
            groups[frozenset(facts.form(facts.children(node)[0]).items())].append(node)
        rest, parts = dict(form), []
        for nodes in groups.values():
            a, b, c = (sum((form[k] for k in nodes if facts.degree[k] == d), Fraction(0)) for d in (4, 3, 2))
            if a and b and 8 * a * c >= 3 * b * b:
                h, u = b / (4 * a), self._node(facts.children(nodes[0])[0])
                terms = builder.power(builder.sum([u], [1], h), 4), builder.power(u, 2), u, builder.one
                weights = a, c - 6 * a * h**2, -4 * a * h**3, -a * h**4
                parts += [(weight, {term: ONE}) for weight, term in zip(weights, terms, strict=True)]
                for node in nodes:
                    del rest[node]
        return rest, parts

    def _cone(self, form: Form) -> tuple[int, Fraction] | None:
        """A sum of squares <= a y z, with y, z >= 0, as a norm that is at most their mean. Also a."""
        facts, builder = self._facts, self._builder
        product = min(form, key=form.__getitem__, default=facts.one)
        squares, a = (
            {node: weight for node, weight in form.items() if node != product},
            -form.get(product, ONE),
        )
        factors = facts.children(product)
        shaped = (facts.op[product] == ops.PRODUCT and len(factors) == 2) or facts.exponent(product) == 2
        if not (shaped and a > 0 and squares and facts.is_sum_of_squares(squares)):
            return None
        if not all(map(facts.node_is_not_negative, factors)):
            return None
        norm = builder.unfolded(ops.REAL_POWER, self._sum(combined((1 / a, self._new(squares)))), ONE / 2, 0)
        return builder.sum([norm, self._mean([(ONE, self._node(factor)) for factor in factors])], [1, -1]), a
