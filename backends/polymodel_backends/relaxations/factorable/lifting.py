"""Reads the graph, exactly, as linear rows and terms: w = x y, and w = f(x). Equal parts share a column."""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple, cast

import numpy as np

from polymodel._graph.operators import operator
from polymodel._graph.operators.base import Function
from polymodel._graph.reasons import (
    LOWER,
    OBJECTIVE,
    ROW,
    UPPER,
    Reason,
    Step,
    derive,
)
from polymodel._graph.tape import EXP, INVERSE_POWER, LOG, POWER, PRODUCT, REAL_POWER, SUM
from polymodel._numerics.exact import Number
from polymodel._numerics.ragged import Bools, Floats
from polymodel.backend import CompiledProblem
from polymodel_backends.relaxations.factorable.forms import Form, Monomial, add_term, is_long, is_whole, times
from polymodel_backends.relaxations.factorable.perspectives import Perspective

# A product of two sums is multiplied out if that makes no more terms than this.
_MOST_EXPANDED = 12
# A sum of more terms, that more nodes use, gets a column rather than being copied into each.
_LONG_SUM = 8
_FEW_USERS = 2
# (x + b)**2 is multiplied out, to share the column of x**2, unless b is so large that the terms would cancel.
_LARGEST_SHIFT = 100
# A product of so many real powers is written as the exponential of a sum.
LONG_SIGNOMIAL = 3
# A product of more factors gets a column at once, since products of products can double in length each time.
_LONGEST_MONOMIAL = 1000
_NODES_PER_PAUSE = 2000
_WORK_PER_EDGE = 3e-6


class Term(NamedTuple):
    """A product of two columns, or a function of the first."""

    op: int
    first: int
    second: int = -1
    degree: int = 0
    real: float = 1.0
    real_low: float = 0.0
    exact: object = None  # tells apart real parameters that round alike


class Row(NamedTuple):
    """form <= 0, or form == 0."""

    form: Form
    equality: bool
    slack: float
    reason: Reason = None
    implied: bool = False  # by the others, so that the LP has no use for it


class Lifting:
    """After `read`, each feasible point extends to columns that meet `rows`, `sums` and `terms`.

    With `keep_factors`, a sum in one column is never multiplied out, since its terms could cancel.
    With `record`, the rows, bounds and terms get reasons.
    """

    def __init__(self, problem: CompiledProblem, keep_factors: bool = False, record: bool = False) -> None:
        self._problem, self._keep_factors = problem, keep_factors
        self.graph = problem.graph  # until it is read, one with the same feasible values may take its place
        self._may_have_norms = REAL_POWER in problem.tape.op  # which show only while their squares are whole
        self._begin(problem.lower, problem.upper, problem.integer, record)

    def _begin(self, lower: Floats, upper: Floats, integer: Bools, record: bool) -> None:
        """With a column for each variable."""
        self.n_variables = len(lower)
        self.lower: list[float] = lower.tolist()
        self.upper: list[float] = upper.tolist()
        self.integer: list[bool] = integer.tolist()
        self.binary: list[bool] = (integer & (lower >= 0) & (upper <= 1)).tolist()
        # Whether a column may be unbounded. It is a guess, on which no proof rests.
        self.open: list[bool] = np.isinf(upper - lower).tolist()
        self.objective: Form = {}
        self.rows: list[Row] = []
        self.terms: dict[Term, int] = {}  # to its column, arguments before results
        self.sums: dict[int, Form] = {}  # by column, the linear form that it equals
        self.further_roots: list[Form] = []  # those of the graph that follow the rows'
        self.perspectives: list[Perspective] = []
        self.objective_reason: Reason = Step(OBJECTIVE) if record else None
        self.end_reasons: dict[tuple[int, int], Reason] = {  # by end, 0 or 1, and column
            (end, j): Step(rule, (), j, value)
            for end, rule, values in (((0, LOWER, self.lower), (1, UPPER, self.upper)) if record else ())
            for j, value in enumerate(values)
            if math.isfinite(value)
        }
        self.term_reasons: dict[int, Reason] = {}  # by column: why a function has a value at all
        self._known: dict[object, int] = {}
        # By column: its base, and an exponent that is not natural.
        self._powers: dict[int, tuple[int, Number]] = {}

    @property
    def forms(self) -> list[Form]:
        return [self.objective, *(row.form for row in self.rows)]

    def read(self) -> Iterator[float]:
        """Yields work units."""
        problem, tape = self._problem, self.graph.tape
        users = np.bincount(np.append(tape.child, tape.roots), minlength=len(tape.op)).tolist()
        forms: list[Form] = [{(j,): 1} for j in range(tape.n_variables)]
        op, start, child, done = tape.op.tolist(), tape.start.tolist(), tape.child.tolist(), 0
        given = [self.objective_reason and Step(ROW, (), row) for row in range(len(tape.roots) - 1)]
        askers = self._askers([self.objective_reason, *given]) if self.objective_reason else {}
        for node in range(tape.n_variables, len(op)):
            operands = [forms[k] for k in child[start[node] : start[node + 1]]]
            if op[node] == SUM:
                form = self._sum(operands, start[node])
            elif op[node] == PRODUCT:
                form = self._product(operands)
            else:
                form = self._function(node, operands[0], askers.get(node))
            if (len(form) > _LONG_SUM and users[node] > _FEW_USERS) or any(map(is_long, form.values())):
                form = {(self.column(form),): 1}
            forms.append(form)
            for k in child[start[node] : start[node + 1]]:
                users[k] -= 1
                forms[k] = forms[k] if users[k] else {}  # a long chain of sums would fill the memory
            if node % _NODES_PER_PAUSE == 0 or node == len(op) - 1:
                yield _WORK_PER_EDGE * (start[node + 1] - done)
                done = start[node + 1]
        self.objective, *bodies = (forms[root] for root in tape.roots.tolist())
        self.rows = list(map(Row, bodies, problem.equality.tolist(), problem.slack.tolist(), given))
        self.further_roots = bodies[len(self.rows) :]

    def _askers(self, reasons: list[Reason]) -> dict[int, Reason]:
        """By node of the tape: the reason of a root that has no value unless that node has one."""
        tape = self.graph.tape
        askers = dict(zip(tape.roots.tolist(), reasons, strict=True))
        for node in range(len(tape.op) - 1, -1, -1):
            for child in tape.child[tape.start[node] : tape.start[node + 1]].tolist():
                askers.setdefault(child, askers[node])
        return askers

    def linear(self, form: Form) -> Form:
        """The same form, with a column for each product."""
        result: Form = {}
        for monomial, coefficient in form.items():
            add_term(result, (self._monomial(monomial),) if len(monomial) > 1 else monomial, coefficient)
        return result

    def column(self, form: Form) -> int:
        form = self.linear(form)
        if len(form) == 1 and () not in form and 1 in form.values():
            return next(iter(form))[0]
        key = frozenset(form.items())
        if key not in self._known:
            columns = [monomial[0] for monomial in form if monomial]
            whole = all(self.integer[j] for j in columns) and all(map(is_whole, form.values()))
            self._known[key] = self._new(whole, any(self.open[j] for j in columns))
            self.sums[self._known[key]] = form
        return self._known[key]

    def free_column(self) -> int:
        """One that is tied to the others by rows alone."""
        return self._new(False, True)

    def exponential(self, form: Form) -> int:
        return self._term(Term(EXP, self.column(form)))

    def _new(self, integer: bool, is_open: bool, binary: bool = False) -> int:
        self.lower.append(-math.inf)
        self.upper.append(math.inf)
        self.integer.append(integer)
        self.binary.append(binary)
        self.open.append(is_open)
        return len(self.lower) - 1

    def _term(self, term: Term) -> int:
        if term not in self.terms:
            arguments = (term.first, term.second) if term.op == PRODUCT else (term.first,)
            kind = operator(term.op)
            self.terms[term] = self._new(
                kind.shape(term.degree, term.real).whole
                or (kind.keeps_integers_whole and all(self.integer[j] for j in arguments)),
                not kind.expands or any(self.open[j] for j in arguments),
                term.op == PRODUCT and all(self.binary[j] for j in arguments),
            )
        return self.terms[term]

    def _monomial(self, monomial: Monomial) -> int:
        """Binaries are multiplied first, since the envelope of a product with a binary is exact."""
        powers = [(j, len(list(run))) for j, run in itertools.groupby(monomial)]
        if (logarithm := self._logarithm(powers)) is not None:
            column = self.exponential(logarithm)
            bases = (self.end_reasons.get((0, self._powers.get(j, (j,))[0])) for j, _ in powers)
            self.term_reasons[column] = self.objective_reason and derive("logarithms", bases)
            return column
        powers.sort(key=lambda power: not self.binary[power[0]])
        result, *factors = (self._term(Term(POWER, j, degree=k)) if k > 1 else j for j, k in powers)
        for factor in factors:
            first, second = sorted((result, factor))
            result = self._term(Term(PRODUCT, first, second) if first < second else Term(POWER, first, -1, 2))
        return result

    def _logarithm(self, powers: list[tuple[int, int]]) -> Form | None:
        """Of a long product of real powers of positive variables. It shows where that is convex."""
        factors = [(*self._powers.get(j, (j, 1)), k) for j, k in powers]
        real = sum(j in self._powers for j, _ in powers)
        if real < LONG_SIGNOMIAL or not all(self.lower[base] > 0 for base, _, _ in factors):
            return None
        form = Form()
        for base, exponent, k in factors:
            column = self._term(Term(LOG, base))
            self.term_reasons[column] = self.end_reasons.get((0, base))
            add_term(form, (column,), times(exponent, k))
        return form

    def _sum(self, operands: list[Form], first_edge: int) -> Form:
        graph, form = self.graph, Form()
        doubles = graph.tape.weight[first_edge : first_edge + len(operands)].tolist()
        for edge, (double, operand) in enumerate(zip(doubles, operands, strict=True), first_edge):
            weight: Number = graph.rationals.get(edge, double)
            if edge in graph.irrationals:
                weight, operand = 1, self._multiply({(self._irrational(edge),): 1}, operand)
            for monomial, coefficient in operand.items():
                add_term(form, monomial, times(weight, coefficient))
        return form

    def _irrational(self, edge: int) -> int:
        """A column whose range holds that edge's weight."""
        number, double = self.graph.irrationals[edge], float(self.graph.tape.weight[edge])
        if number not in self._known:
            column = self._known[number] = self._new(False, False)
            self.lower[column] = math.nextafter(double, -math.inf)
            self.upper[column] = math.nextafter(double, math.inf)
        return self._known[number]

    def _product(self, operands: list[Form]) -> Form:
        form: Form = {(): 1}
        for operand in sorted(operands, key=len):
            form = self._multiply(form, operand)
        return self._divided_out(form) if self._powers else form

    def _divided_out(self, form: Form) -> Form:
        """x / (c x + d) becomes (1 - d / (c x + d)) / c, in which x occurs once."""
        result: Form = {}
        for monomial, coefficient in form.items():
            if len(monomial) == 2 and (divisor := self._divisor(*monomial)):
                coefficient = Fraction(coefficient) / Fraction(divisor[monomial[:1]])
                add_term(result, (), coefficient)
                monomial, coefficient = monomial[1:], times(coefficient, -divisor[()])
            add_term(result, monomial, coefficient)
        return result

    def _divisor(self, x: int, w: int) -> Form | None:
        """c x + d, if w is its reciprocal, and d is not so large that the new terms would cancel."""
        base, exponent = self._powers.get(w, (w, 1))
        form = self.sums.get(base, {})
        if exponent != -1 or form.keys() != {(x,), ()}:
            return None
        reach = min(max(-self.lower[x], self.upper[x]), _LARGEST_SHIFT)
        shift, slope = abs(Fraction(form[()])), abs(Fraction(form[(x,)]))
        return form if shift <= Fraction(_LARGEST_SHIFT * reach) * slope else None

    def _multiply(self, a: Form, b: Form) -> Form:
        a, b = sorted((a, b), key=len)
        by_constant = a.keys() <= {()} or b.keys() <= {()}
        if not (by_constant or self._expands(a, b)):
            a, b = self._one_term(a), self._one_term(b)
        form: Form = {}
        for (left, x), (right, y) in itertools.product(a.items(), b.items()):
            both = left + tuple(j for j in right if not (self.binary[j] and j in left))
            monomial = tuple(sorted(both))
            if len(monomial) > _LONGEST_MONOMIAL:
                monomial = (self._monomial(monomial),)
            add_term(form, monomial, times(x, y))
        return form

    def _one_term(self, form: Form) -> Form:
        return form if len(form) == 1 else {(self.column(form),): 1}

    def _expands(self, a: Form, b: Form) -> bool:
        """Only a variable times a short linear sum gains by it: its products may be shared."""
        linear = all(len(monomial) <= 1 for form in (a, b) for monomial in form)
        gains = len(b) - (() in b) > 1 if self._keep_factors else len(b) <= _MOST_EXPANDED
        return linear and len(a) == 1 and gains

    def _function(self, node: int, argument: Form, asker: Reason) -> Form:
        graph, tape = self.graph, self.graph.tape
        op, degree, edge = int(tape.op[node]), int(tape.degree[node]), int(tape.start[node])
        if op != POWER:
            exact = graph.irrationals.get(edge, graph.rationals.get(edge))
            real = float(tape.weight[edge]), float(tape.weight_low[edge]), exact
            column = self._term(Term(op, base := self.column(argument), -1, degree, *real))
            kind = cast(Function, operator(op))
            if asker and (type(kind).domain is not Function.domain or kind.shape(degree, real[0]).pole):
                self.term_reasons.setdefault(column, asker)
            if op in (INVERSE_POWER, REAL_POWER) and edge not in graph.irrationals:
                self._powers[column] = base, graph.exact_weight(edge) if op == REAL_POWER else -degree
            return {(column,): 1}
        return self._power(argument, degree)

    def _power(self, argument: Form, degree: int) -> Form:
        whole = self._may_have_norms or self._keep_factors
        if degree == 2 and not whole and (square := self._square(argument)) is not None:
            return square
        column = self.column(argument)
        return {(column,) * (1 if self.binary[column] else degree): 1}

    def _square(self, argument: Form) -> Form | None:
        """(a x + b)**2 multiplied out, if it is of that kind."""
        monomials, b = [monomial for monomial in argument if monomial], argument.get((), 0)
        if len(monomials) != 1 or abs(Fraction(b) / Fraction(a := argument[monomials[0]])) > _LARGEST_SHIFT:
            return None
        x, form = self.column({monomials[0]: 1}), Form()
        add_term(form, (x,) if self.binary[x] else (x, x), times(a, a))
        add_term(form, (x,), times(2, times(a, b)))
        add_term(form, (), times(b, b))
        return form
