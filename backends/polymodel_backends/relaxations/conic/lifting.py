"""Writes a model as a `Program`: its rows and quadratics here, and its other terms in `terms`."""

from typing import Any

import numpy as np
from scipy import sparse

from polymodel._numerics.margins import INFLATE
from polymodel._numerics.ragged import Bools, Floats
from polymodel._numerics.rounding import EPS
from polymodel.backend import CompiledProblem
from polymodel_backends._background import Stop
from polymodel_backends.relaxations.conic import program as blocks
from polymodel_backends.relaxations.conic.definite import balanced, split
from polymodel_backends.relaxations.conic.inexact import Inexact, Unsuitable
from polymodel_backends.relaxations.conic.program import Program
from polymodel_backends.relaxations.conic.rewriting import rewritten
from polymodel_backends.relaxations.conic.terms import KNOWN, Functions, Terms

_MOST_PRODUCTS = 2e7  # when a quadratic is multiplied out
_MOST_QUADRATIC_ROWS = 100  # that are not sums of squares, since each is factorised by itself
_ROW_SHIFTS = [1e-12, 1e-9]  # the least eigenvalue that such a row gives up, to pay for the factor's error
_NEAR = 100.0  # (x - c)**2 is multiplied out up to this c, beyond which its terms would cancel


class Lifting(Terms):
    """Raises Unsuitable. Integers are relaxed."""

    def __init__(self, problem: CompiledProblem, stop: Stop = bool) -> None:
        if not np.isin(problem.tape.op, KNOWN).all():
            raise Unsuitable
        super().__init__(problem, rewritten(problem, stop), 3 * _MOST_QUADRATIC_ROWS)
        self._problem, self._factorised = problem, 0

    def program(self) -> Program:
        problem = self._problem
        rows, equality = self._forms(self._tape.roots[1 : 1 + problem.n_constraints]), problem.equality
        self._use(equations := rows.rows(equality), np.zeros(equality.sum()))
        self._equations.append(equations)
        quadratic = ~self._sums_of_squares(rows) & ~equality
        if quadratic.sum() > _MOST_QUADRATIC_ROWS:
            raise Unsuitable
        self._use(plain := rows.rows(~equality & ~quadratic), np.ones(plain.mid.shape[0]))
        factorised = [self._quadratic_row(rows.rows([row])) for row in np.flatnonzero(quadratic)]
        self._inequalities += [part.negated() for part in (plain, *factorised)]
        own = self._model.slack
        slack = own[equality], np.append(own[~equality & ~quadratic], own[quadratic])
        objective = self._multiplied_out(self._forms(self._tape.roots[:1]))
        self._relax_all()
        return self._assembled(*objective, slack)

    def _sums_of_squares(self, forms: Inexact) -> Bools:
        """The forms without a product and without a square that is subtracted."""
        products = forms.size @ (1.0 * (self._is_quadratic & ~self._is_square))
        return (products == 0) & ((forms.mid < 0) @ (1.0 * self._is_square) == 0)

    def _quadratic_row(self, form: Inexact) -> Inexact:
        """A form that is no larger: l + z'Qz >= l + t^2 - c, for the norm t of G'z and a tiny c."""
        linear, quadratic = self._multiplied_out(form)
        if not quadratic.size.count_nonzero():
            return linear
        (norm, lost), square = self._norm_of(quadratic), self._added(np.zeros(1), np.full(1, np.inf))
        self._add_blocks(Functions(square, norm, np.array([blocks.POWER]), np.array([2.0])))
        return linear.plus(square).plus(self._constant(-lost))

    def _add_root_of_quadratic(self, term: int, form: Inexact) -> None:
        """sqrt(z'Qz + k) >= t - sqrt(c), where t is the norm of G'z and sqrt(k)."""
        linear, quadratic = self._multiplied_out(form)
        constant = float(np.nextafter(linear.mid[0, self._one] - linear.radius[0, self._one], 0))
        if constant < 0 or np.any(linear.size.indices != self._one) or not quadratic.size.count_nonzero():
            raise Unsuitable
        self._side[term], (norm, lost) = 1, self._norm_of(quadratic, constant**0.5 * (1 - 4 * EPS))
        excess = self._constant(INFLATE * lost**0.5)
        self._inequalities.append(self._columns(np.array([term])).plus(excess).plus(norm.negated()))

    def _norm_of(self, quadratic: Inexact, extra: float = 0.0) -> tuple[Inexact, float]:
        """A column for the norm of G'z and one more number, and a c with z'Qz >= |G'z|^2 - c."""
        present = quadratic.size.sum(axis=0) + quadratic.size.sum(axis=1) > 0
        block, units = balanced(quadratic, present)
        self._factorised += 1
        if self._factorised > _MOST_QUADRATIC_ROWS or (found := split(block, _ROW_SHIFTS)) is None:
            raise Unsuitable
        columns, (root, rest) = np.flatnonzero(present), found
        sizes = (np.maximum(-self._low[columns], self._high[columns]) / units)[rest < 0]
        if not (lost := INFLATE * float(-rest[rest < 0] @ (sizes + 1e-50) ** 2)) < np.inf:
            raise Unsuitable
        norm = self._added(np.zeros(1), np.full(1, np.inf))
        entries = Inexact.exact(root.T).times(self._columns(columns).scaled(1 / units))
        rows = Inexact.stacked([norm, entries, *([self._constant(extra)] if extra else [])])
        self._norms.append((rows, np.array([rows.mid.shape[0]])))
        return norm, lost

    def _constant(self, value: float) -> Inexact:
        return self._columns(np.array([self._one])).scaled(np.array([value]))

    def _multiplied_out(self, form: Inexact) -> tuple[Inexact, Inexact]:
        """l and Q of one form. A sum of squares stays one, by a column for each argument."""
        tape, one, width = self._tape, self._one, self._forms.width
        present = np.sort(form.size.indices)
        terms = present[self._is_quadratic[present]]
        others = np.ones(width)
        others[terms] = 0.0
        cost = Inexact(*(part @ sparse.diags_array(others, format="csr") for part in form))
        self._use(cost, np.ones(1))
        weights = Inexact(*(sparse.diags_array(p[:, terms].toarray()[0], format="csr") for p in form))
        left = self._forms(self._child[terms])
        as_written = self._sums_of_squares(form)[0]
        self._use(left, self._slope[terms] * as_written, squared=as_written)
        if as_written:
            offset = left.size[:, [one]].toarray().ravel()
            apart = (np.diff(left.size.indptr) - (offset > 0) > 1) | (offset > _NEAR)
            own = self._added(self._low[self._child[terms[apart]]], self._high[self._child[terms[apart]]])
            self._equations.append(left.rows(apart).plus(own.negated()))
            order = np.argsort(np.argsort(apart, kind="stable"))
            left = right = Inexact.stacked([left.rows(~apart), own]).rows(order)
        else:
            right = self._forms(tape.child[tape.start[terms + 1] - 1])
            self._use(right, np.zeros(len(terms)))
        if np.diff(left.size.indptr).astype(float) @ np.diff(right.size.indptr) > _MOST_PRODUCTS:
            raise Unsuitable
        whole = left.transposed().times(weights.times(right))
        twice = whole.plus(whole.transposed())
        varying = np.ones(width)
        varying[one] = 0.0
        # The constant's row holds the linear part, and twice the constant part.
        linear = twice.rows([one]).times(Inexact.exact(sparse.diags_array((1 + varying) / 2)))
        return cost.plus(linear), twice.scaled(varying / 2).transposed().scaled(varying)

    def _assembled(self, cost: Inexact, quadratic: Inexact, slacks: tuple[Floats, Floats]) -> Program:
        def joined(parts: list[Any], place: int, kind: type) -> np.ndarray:
            return np.concatenate([np.zeros(0, kind), *(part[place] for part in parts)])

        functions = self._functions
        conic = [part[0] for part in self._norms] + [f[0] for f in functions] + [f[1] for f in functions]
        conic += [f.scales for f in functions if f.scales is not None]
        scaled = [(np.full(len(f.kinds), f.scales is not None),) for f in functions]
        rows = Inexact.stacked([*self._equations, *self._inequalities, *conic])
        used = np.arange(self._forms.width) <= self._one
        for matrix in cost, quadratic, rows:
            used[matrix.size.indices] = True
        equations, inequalities = (
            sum(part.mid.shape[0] for part in parts) for parts in (self._equations, self._inequalities)
        )
        slack = np.zeros(rows.mid.shape[0])
        for first, part in zip((0, equations), slacks, strict=True):
            slack[first : first + len(part)] = part
        lower, upper = (ends[np.flatnonzero(used)] for ends in (self._low, self._high))
        return Program(
            cost.columns(used),
            quadratic.rows(used).columns(used),
            rows.columns(used),
            slack,
            lower,
            upper,
            self._one,
            equations,
            inequalities,
            joined(self._norms, 1, np.int64),
            joined(functions, 2, np.int64),
            joined(functions, 3, np.float64),
            np.flatnonzero(joined(scaled, 0, bool)),
        )
