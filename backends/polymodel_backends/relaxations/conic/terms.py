"""Gives each nonlinear term its block, if the rules of composition say that this loses nothing.

A convex term's column is only held above the term, and a concave one's below. So each must occur with the
sign that presses it against that side. No bound rests on these rules: they only spare a useless solve.
"""

from abc import ABC, abstractmethod
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import sparse

from polymodel._graph import tape as ops
from polymodel._graph.operators.shapes import Shapes
from polymodel._numerics.ragged import Bools, Floats, Ints
from polymodel._numerics.rounding import EPS
from polymodel.backend import CompiledProblem
from polymodel_backends.relaxations.conic import program as blocks
from polymodel_backends.relaxations.conic.facts import ranges
from polymodel_backends.relaxations.conic.forms import Forms
from polymodel_backends.relaxations.conic.inexact import Inexact, Unsuitable, selection
from polymodel_backends.relaxations.conic.perspectives import NEARLY_ONE, Perspective
from polymodel_backends.relaxations.conic.rewriting import Rewritten

_KINDS = {
    ops.EXP: blocks.EXPONENTIAL,
    ops.LOG: blocks.LOGARITHM,
    ops.XLOGX: blocks.ENTROPY,
    **dict.fromkeys((ops.POWER, ops.REAL_POWER, ops.INVERSE_POWER), blocks.POWER),
}
KNOWN = [ops.VARIABLE, ops.SUM, ops.PRODUCT, ops.ABS, ops.POSITIVE_PART, *_KINDS]
_MOST_LEVELS = 40  # of terms within terms
# A mean m below the largest double has m**(1 + e) <= m / (1 - 1000 e) + e, for |e| up to NEARLY_ONE.
_EXCESS = float(NEARLY_ONE)


class Functions(NamedTuple):
    """Blocks of the `Program`, by row. With `scales` they are perspectives."""

    values: Inexact
    arguments: Inexact
    kinds: Ints
    exponents: Floats
    scales: Inexact | None = None


def check_exponents(kinds: Ints, exponents: Floats) -> None:
    """The formulas for a power's conjugate are accurate only within these limits."""
    size, bend = np.abs(exponents), np.abs(exponents - 1)
    if np.any((kinds == blocks.POWER) & ((size < 0.01) | (bend < 0.01) | (size > 100))):
        raise Unsuitable


def excesses(entries: list[Perspective], high: Floats) -> tuple[Floats, Floats]:
    """Weights and constants that make each block's value from its node's, which is at most `high`."""
    signs = np.array([(entry.excess > 0) - (entry.excess < 0) for entry in entries])
    if np.any((signs > 0) & (high == np.inf)):
        raise Unsuitable
    sides = np.array([-1 if 0 < entry.exponent < 1 else 1 for entry in entries])
    return sides * (1 - 1000 * _EXCESS * np.abs(signs)), _EXCESS * np.abs(signs)


class Terms(ABC):
    """Columns are numbered as the nodes are, and those that it adds come after them."""

    def __init__(self, problem: CompiledProblem, model: Rewritten, spare: int) -> None:
        tape = self._tape = model.graph.tape
        self._model, self._one, self._count = model, tape.n_variables, len(tape.op)
        self._triples = tape.roots[1 + problem.n_constraints :].reshape(-1, 3)
        self._forms = Forms(tape, 2 * self._count + spare, self._triples[:, 0])
        self._child = np.append(tape.child, 0)[tape.start[:-1]]
        self._low, self._high = ranges(tape, problem)
        self._is_square = self._padded((tape.op == ops.POWER) & (tape.degree == 2))
        real = np.append(tape.weight, 0.0)[tape.start[:-1]]
        self._exponent = np.select(
            [tape.op == ops.POWER, tape.op == ops.INVERSE_POWER], [tape.degree, -tape.degree], real
        )
        low, high = self._low[self._child], self._high[self._child]
        low = np.where(np.isin(tape.op, ops.NOT_NEGATIVE), np.maximum(low, 0.0), low)
        shapes = Shapes.of(tape)
        self._slope, self._side = shapes.slope(low, high), self._padded(shapes.curvature(low, high))
        # The blocks know odd and inverse powers only to the right of zero.
        one_sided = (tape.op == ops.INVERSE_POWER) | ((tape.op == ops.POWER) & (tape.degree % 2 == 1))
        self._side[: self._count][one_sided & ~(low >= 0)] = 0
        # Where 1 / pos(u) has a value, it is 1 / u.
        clipped = (tape.op == ops.INVERSE_POWER) & (tape.op[self._child] == ops.POSITIVE_PART)
        self._child = np.where(clipped, self._child[self._child], self._child)
        self._is_quadratic = self._is_square | self._padded(
            (tape.op == ops.PRODUCT) & (np.diff(tape.start) == 2)
        )
        self._is_quadratic[self._triples[:, 0]] = False
        self._perspective = np.full(self._count, -1)  # by node, its place in the table
        self._perspective[self._triples[:, 0]] = np.arange(len(self._triples))
        self._side[self._triples[:, 0]] = [
            -1 if 0 < entry.exponent < 1 else 1 for entry in model.perspectives
        ]
        self._uses: list[tuple[Ints, Floats, Bools]] = []
        self._equations: list[Inexact] = []
        self._inequalities: list[Inexact] = []
        self._norms: list[tuple[Inexact, Ints]] = []
        self._functions: list[Functions] = []

    @abstractmethod
    def _add_root_of_quadratic(self, term: int, form: Inexact) -> None: ...

    def _relax_all(self) -> None:
        """All terms that have been used, and those within them."""
        done = np.zeros(self._forms.width, dtype=bool)
        for _ in range(_MOST_LEVELS):
            terms = np.unique(np.concatenate([columns for columns, _, _ in self._uses]))
            if not len(terms := terms[~done[terms]]):
                return self._check_signs()
            done[terms], places = True, self._perspective[terms]
            if np.any(places >= 0):
                self._add_perspectives(places[places >= 0])
            if np.any(places < 0):
                self._relax(terms[places < 0])
        raise Unsuitable

    def _padded(self, by_node: np.ndarray) -> np.ndarray:
        return np.pad(by_node, (0, self._forms.width - self._count))

    def _added(self, low: Floats, high: Floats) -> Inexact:
        """New columns with these ranges."""
        first, self._low, self._high = len(self._low), np.append(self._low, low), np.append(self._high, high)
        if len(self._low) > self._forms.width:
            raise Unsuitable
        return self._columns(np.arange(first, len(self._low)))

    def _columns(self, columns: Ints) -> Inexact:
        return selection(columns, self._forms.width)

    def _use(
        self, forms: Inexact, pressure: np.ndarray, lenient: bool = False, squared: bool = False
    ) -> None:
        """Note the terms of forms that are wanted small (1), large (-1) or neither."""
        present = forms.size.indices
        if not self._side[present[present > self._one]].all():
            raise Unsuitable
        entries = forms.mid.tocoo()
        term = entries.col > self._one
        signs = (entries.data * pressure[entries.row])[term]
        # The terms that cancel in `mid` need their blocks too, but press on nothing.
        idle = np.setdiff1d(present[present > self._one], entries.col[term])
        columns, signs = np.append(entries.col[term], idle), np.append(signs, np.full(len(idle), np.nan))
        self._uses.append(
            (columns, signs, lenient | (squared & (self._tape.op[columns] == ops.POSITIVE_PART)))
        )

    def _check_signs(self) -> None:
        """max(a, b) is b + pos(a - b), so a term that is used rightly elsewhere may be subtracted there.

        Huber's function squares u - pos(u - m) + pos(-u - m), and pays for both terms outside.
        """
        columns, signs, lenient = map(np.concatenate, zip(*self._uses, strict=True))
        wrong = signs * self._side[columns] <= 0
        if np.any(wrong & ~(lenient & np.isin(columns, columns[~wrong]))):
            raise Unsuitable

    def _relax(self, terms: Ints) -> None:
        op, arguments = self._tape.op[terms], self._forms(self._child[terms])
        root = (op == ops.REAL_POWER) & (self._exponent[terms] == 0.5)
        root &= self._tape.weight_low[self._tape.start[terms]] == 0
        norm = root & self._sums_of(arguments, self._is_square)
        if norm.any():
            self._add_norms(terms[norm], arguments.rows(norm))
        quadratic = self._is_quadratic.copy()
        quadratic[self._one] = True
        hidden = root & ~norm & (arguments.size @ (1.0 * ~quadratic) == 0)
        hidden &= arguments.size @ (1.0 * (self._is_quadratic & ~self._is_square)) > 0
        for k in np.flatnonzero(hidden).tolist():
            self._add_root_of_quadratic(int(terms[k]), arguments.rows([k]))
        norm |= hidden
        if (other := self._are_p_norms(np.where(norm, self._one, terms), arguments)).any():
            self._add_p_norms(terms[other], arguments.rows(other))
        norm |= other
        soft = (op == ops.LOG) & self._sums_of(arguments, self._padded(self._tape.op == ops.EXP))
        if soft.any():
            self._add_log_sum_exps(terms[soft], arguments.rows(soft))
        for code, slope in (ops.ABS, -1.0), (ops.POSITIVE_PART, 0.0):
            if (which := op == code).any():
                values, inner = self._columns(terms[which]), arguments.rows(which)
                self._use(inner, self._slope[terms[which]], lenient=not slope)
                self._inequalities += [values.plus(inner.negated()), values.plus(inner) if slope else values]
        if (which := np.isin(op, list(_KINDS)) & ~norm & ~soft).any():
            self._add_functions(terms[which], arguments.rows(which))

    def _sums_of(self, forms: Inexact, wanted: Bools) -> Bools:
        """The forms of such terms and a constant alone, with a positive weight and no negative one."""
        others = ~wanted
        others[self._one] = False
        negative = ((forms.mid - forms.radius) < 0).sum(axis=1)
        return (forms.size.sum(axis=1) > 0) & (forms.size @ (1.0 * others) == 0) & (negative == 0)

    def _add_norms(self, terms: Ints, sums: Inexact) -> None:
        """sqrt(sum c u^2) is at least the norm of the r u, if r^2 <= c. The constant is its own square."""
        self._side[terms] = 1
        least = sparse.csr_array(sums.mid - sums.radius)
        squares = least.indices
        inner = self._forms(np.where(squares == self._one, self._one, self._child[squares]))
        self._use(inner, self._slope[squares])
        rows = Inexact.stacked([self._columns(terms), inner.scaled(np.sqrt(least.data) * (1 - 4 * EPS))])
        lengths = np.diff(least.indptr)
        block = np.append(np.arange(len(terms)), np.arange(len(terms)).repeat(lengths))
        self._norms.append((rows.rows(np.argsort(block, kind="stable")), lengths + 1))

    def _add_log_sum_exps(self, terms: Ints, sums: Inexact) -> None:
        """For w = log(sum c exp(u)), the sum of c exp(u - w) is 1. The constant is exp(0)."""
        self._side[terms] = 1
        least = sparse.csr_array(sums.mid - sums.radius)
        count, constant = least.nnz, least.indices == self._one
        inner = self._forms(np.where(constant, self._one, self._child[least.indices])).scaled(1.0 * ~constant)
        self._use(inner, np.ones(count))
        shares = self._added(np.zeros(count), np.full(count, np.inf))
        arguments = inner.plus(self._columns(terms.repeat(np.diff(least.indptr))).negated())
        self._add_blocks(Functions(shares, arguments, np.full(count, blocks.EXPONENTIAL), np.ones(count)))
        weights = sparse.csr_array((least.data * (1 - 2 * EPS), np.arange(count), least.indptr))
        ones = self._columns(np.full(len(terms), self._one))
        self._inequalities.append(ones.plus(Inexact.exact(-weights).times(shares)))

    def _add_functions(self, terms: Ints, arguments: Inexact) -> None:
        op, exponents, side = self._tape.op[terms], self._exponent[terms], self._side[terms]
        kinds = np.select([op == code for code in _KINDS], list(_KINDS.values()))
        self._use(arguments, side * self._slope[terms], squared=bool(self._is_square[terms].all()))
        self._inequalities.append(arguments.rows((op == ops.REAL_POWER) & (exponents > 1)))
        self._add_blocks(Functions(self._columns(terms).scaled(1.0 * side), arguments, kinds, exponents))

    def _add_blocks(self, functions: Functions) -> None:
        check_exponents(functions.kinds, functions.exponents)
        self._functions.append(functions)

    def _add_perspectives(self, places: Ints) -> None:
        terms, argument, scale = self._triples[places].T
        entries = [self._model.perspectives[place] for place in places.tolist()]
        kinds, p = np.array([entry.kind for entry in entries]), np.array([float(e.exponent) for e in entries])
        power, arguments, scales = kinds == blocks.POWER, self._forms(argument), self._forms(scale)
        rising = (kinds == blocks.EXPONENTIAL) | (power & (self._low[argument] >= 0))
        self._use(arguments, np.where(power & (p < 1), -1, 1 * rising))
        self._use(scales, np.select([power & (p < 0), kinds == blocks.EXPONENTIAL], [1, 0], -1))
        weights, excess = excesses(entries, self._high[terms])
        ones = self._columns(np.full(len(terms), self._one))
        values = self._columns(terms).scaled(weights).plus(ones.scaled(excess))
        self._add_blocks(Functions(values, arguments, kinds, p, scales))

    def _exact_exponent(self, node: int) -> Fraction | None:
        graph, edge = self._model.graph, int(self._tape.start[node])
        if self._tape.op[node] != ops.REAL_POWER:
            return Fraction(self._exponent[node]) if self._side[node] else None
        return None if edge in graph.irrationals else graph.exact_weight(edge)

    def _are_p_norms(self, terms: Ints, sums: Inexact) -> Bools:
        """Those that are (sum c u^p)^(1/p), exactly, with every u^p the function of a block."""
        is_power = np.isin(self._tape.op, [ops.POWER, ops.REAL_POWER, ops.INVERSE_POWER])
        found, present = is_power[terms] & self._sums_of(sums, self._padded(is_power)), sums.size
        for k in np.flatnonzero(found).tolist():
            powers = set(present.indices[present.indptr[k] : present.indptr[k + 1]].tolist()) - {self._one}
            outer = self._exact_exponent(int(terms[k]))
            found[k] = outer and {self._exact_exponent(node) for node in powers} == {1 / outer}
        return found

    def _add_p_norms(self, terms: Ints, sums: Inexact) -> None:
        """For w = (sum c u^p)^(1/p), the shares w (u / w)^p times c sum to w. At w = 0 they are 0."""
        present, p = sums.size, 1 / self._exponent[terms]
        self._side[terms] = np.where(p > 1, 1, -1)
        powers, owner = present.indices, np.arange(len(terms)).repeat(np.diff(present.indptr))
        inner = self._forms(np.where(powers == self._one, self._one, self._child[powers]))
        self._use(inner, np.where(p[owner] > 1, self._slope[powers], -1))
        shares = self._added(np.zeros(present.nnz), np.full(present.nnz, np.inf))
        side, norms = np.where((p > 0) & (p < 1), -1.0, 1.0), self._columns(terms)
        kinds = np.full(present.nnz, blocks.POWER)
        self._add_blocks(Functions(shares.scaled(side[owner]), inner, kinds, p[owner], norms.rows(owner)))
        weights = Inexact(
            *(
                sparse.csr_array((part[owner, powers], np.arange(present.nnz), present.indptr))
                for part in sums
            )
        )
        self._inequalities.append(norms.plus(weights.times(shares).negated()).scaled(side))
