"""Convex functions whose parts are not: the logarithm of a sum of exponentials, and a quadratic's root.

Where one is wanted small, a new column t takes its place, under a row that tangents alone close in on. Each
feasible point meets that row with the function's own value for t.
"""

from collections.abc import Iterator

from polymodel._graph.reasons import Reason, rewritten
from polymodel._graph.tape import EXP, LOG, POWER, PRODUCT, REAL_POWER
from polymodel_backends.relaxations.factorable.definitions import is_convex
from polymodel_backends.relaxations.factorable.forms import Form, Monomial, add
from polymodel_backends.relaxations.factorable.lifting import Lifting, Row, Term

_WORK_PER_ENTRY = 1e-5


def add_epigraphs(lifting: Lifting) -> Iterator[float]:
    """In place. Yields work units."""
    outer = {w: term for term, w in lifting.terms.items() if term.first in lifting.sums and _is_outer(term)}
    if not outer:
        return
    terms, new_rows = {w: term for term, w in lifting.terms.items()}, list[Row]()
    stand_ins: dict[int, Monomial] = {}

    def replaced(form: Form, reason: Reason) -> tuple[Form, Reason]:
        wanted = [m[0] for m, a in form.items() if len(m) == 1 and m[0] in outer and a > 0]
        for w in (w for w in wanted if w not in stand_ins):
            rule = _log_sum_exp if outer[w].op == LOG else _root_of_quadratic
            stand_ins[w] = (w,)
            if found := rule(lifting, terms, lifting.sums[outer[w].first]):
                stand_ins[w] = (found[0],)
                new_rows.append(Row(found[1], False, 0.0, rewritten("epigraph", reason)))
        names: dict[Monomial, Monomial] = {(w,): stand_ins[w] for w in wanted if stand_ins[w] != (w,)}
        if not names:
            return form, reason
        return {names.get(m, m): a for m, a in form.items()}, rewritten("epigraph", reason)

    lifting.objective, lifting.objective_reason = replaced(lifting.objective, lifting.objective_reason)
    for k, row in enumerate(lifting.rows):
        if not row.equality:
            form, reason = replaced(row.form, row.reason)
            lifting.rows[k] = row._replace(form=form, reason=reason)
    lifting.rows += new_rows
    yield _WORK_PER_ENTRY * (len(lifting.rows) + sum(len(row.form) for row in new_rows))


def _is_outer(term: Term) -> bool:
    return term.op == LOG or (term.op == REAL_POWER and term.real == 0.5 and not term.real_low)


def _log_sum_exp(lifting: Lifting, terms: dict[int, Term], inner: Form) -> tuple[int, Form] | None:
    """For t = log(sum c exp(u)), the sum of c exp(u - t) is 1. The constant is exp(0)."""
    if len(inner) < 2 or not all(
        a > 0 and (not m or (m[0] in terms and terms[m[0]].op == EXP)) for m, a in inner.items()
    ):
        return None
    t, row = lifting.free_column(), Form({(): -1})
    for monomial, a in inner.items():
        u: Form = lifting.sums.get(j := terms[monomial[0]].first, {(j,): 1}) if monomial else {}
        row = add(row, {(lifting.exponential(add(u, {(t,): -1})),): a})
    return t, row


def _root_of_quadratic(lifting: Lifting, terms: dict[int, Term], inner: Form) -> tuple[int, Form] | None:
    """x'Qx + c <= t^2 is a cone, once its left side has become a sum of squares."""
    row = Form()
    for monomial, a in inner.items():
        term = terms.get(monomial[0]) if monomial else None
        if term and (term.op == PRODUCT or (term.op == POWER and term.degree == 2)):
            row[term.first, term.second if term.op == PRODUCT else term.first] = a
        elif monomial or a < 0:
            return None
        else:
            row[()] = a
    if all(len(set(monomial)) < 2 for monomial in row) or not is_convex(row):
        return None
    lifting.lower[t := lifting.free_column()] = 0.0
    return t, row | {(t, t): -1}
