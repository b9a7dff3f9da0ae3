"""Quadratic rows that are rotated cones in other coordinates, such as u (q + z) <= q z with 0 <= u <= z.

Each is rewritten, exactly, as a sum of squares <= p q. In that form it gets gradient cuts.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from fractions import Fraction

from polymodel._numerics.exact import Number, nearest
from polymodel_backends.relaxations.factorable.forms import (
    Form,
    Monomial,
    add,
    add_term,
    is_long,
    negated,
    product,
    scaled,
)
from polymodel_backends.relaxations.factorable.lifting import Lifting

# Rows with more products, or more terms once their sums are multiplied out, are left alone.
_MOST_PRODUCTS, _MOST_TERMS, _MOST_SQUARES = 30, 100, 3
_MOST_PIVOTS, _MOST_ROWS_TRIED = 3, 20
_WORK_PER_TERM, _BUDGET = 3e-5, 0.1


def rewrite_hyperbolas(lifting: Lifting) -> Iterator[float]:
    """In place. Yields work units."""
    candidates = [k for k, row in enumerate(lifting.rows) if not row.equality and _is_promising(row.form)]
    if not candidates:
        return
    forms = [lifting.objective, *(row.form for row in lifting.rows)]
    sharers: Counter[Monomial] = Counter(
        monomial for form in forms for monomial in form if len(monomial) == 2
    )
    signs, spent = _Signs(lifting), 0.0
    for k in candidates:
        row = lifting.rows[k]
        if spent > _BUDGET:
            break
        plain = _multiplied_out(lifting, row.form)
        work = _WORK_PER_TERM * len(plain or row.form)
        if plain and (form := _as_cone(lifting, plain, signs)) is not None:
            # Products that other rows use are tied down by this one as it stands.
            if any(sharers[monomial] > 1 for monomial in row.form):
                lifting.rows.append(row)
            lifting.rows[k] = row._replace(form=form)
        else:
            spent += work
        yield work


def _is_promising(form: Form) -> bool:
    products = sum(len(monomial) == 2 and monomial[0] != monomial[1] for monomial in form)
    if products == 1 and all(len(monomial) != 1 for monomial in form):
        return False  # if it is a cone, it shows
    return 0 < products <= _MOST_PRODUCTS and len(form) <= _MOST_TERMS and max(map(len, form)) == 2


def _as_cone(lifting: Lifting, form: Form, signs: "_Signs") -> Form | None:
    pivots = [m for m in form if len(m) == 2 and m[:1] * 2 not in form and m[1:] * 2 not in form]
    for i, j in pivots[:_MOST_PIVOTS]:
        # With r and s free of x and y, a x y + r x + s y is (a y + r) (a x + s) / a - r s / a.
        p, q = _slope(form, i), scaled(_slope(form, j), -1 / Fraction(form[i, j]))
        squares = _as_squares(add(form, product(p, q)))
        if squares is None:
            return None  # the signature does not depend on the pivot
        for pair in (p, q), (negated(p), negated(q)):
            if squares and signs.are_not_negative(*pair):
                return _written(lifting, squares, *pair)
    return None


def _written(lifting: Lifting, squares: list[tuple[Number, Form]], p: Form, q: Form) -> Form | None:
    numbers = [*p.values(), *q.values(), *(a for weight, line in squares for a in (weight, *line.values()))]
    if any(map(is_long, numbers)):
        return None
    result, scale, factors = Form(), Fraction(-1), []
    for weight, line in squares:
        add_term(result, (lifting.column(line),) * 2 if line.keys() != {()} else (), weight)
    for factor in p, q:
        size = max(abs(Fraction(a)) for monomial, a in factor.items() if monomial)
        size = size if len(factor) == 1 else Fraction(2) ** math.frexp(nearest(size))[1]
        column, scale = lifting.column(scaled(factor, 1 / size)), scale * size
        lifting.lower[column] = max(lifting.lower[column], 0.0)
        factors.append(column)
    add_term(result, tuple(sorted(factors)), scale)
    return result


def _as_squares(form: Form) -> list[tuple[Number, Form]] | None:
    """Positive weights and affine forms whose weighted squares sum to this one, if a few do."""
    squares: list[tuple[Number, Form]] = []
    while form.keys() - {()}:
        pivot = next((m for m in form if len(m) == 2 and m[0] == m[1]), None)
        if pivot is None or form[pivot] < 0 or len(squares) == _MOST_SQUARES:
            return None
        line = scaled(_slope(form, pivot[0]), 1 / (2 * Fraction(form[pivot])))
        squares.append((form[pivot], line))
        form = add(form, product(scaled(line, -form[pivot]), line))
    if form and form[()] < 0:
        return None
    return squares + [(weight, {(): 1}) for weight in form.values()]


def _multiplied_out(lifting: Lifting, form: Form) -> Form | None:
    """With each column of a sum replaced by that sum."""
    if not any(j in lifting.sums for monomial in form for j in monomial):
        return form
    result = Form()
    for monomial, coefficient in form.items():
        factors: list[Form] = [lifting.sums.get(j, {(j,): 1}) for j in monomial]
        if len(result) + math.prod(map(len, factors)) > _MOST_TERMS:
            return None
        part: Form = {(): coefficient}
        for factor in factors:
            part = product(part, factor)
        result = add(result, part)
    return result


def _slope(form: Form, column: int) -> Form:
    """The derivative of a quadratic."""
    result = Form()
    for monomial, coefficient in form.items():
        for place, j in enumerate(monomial):
            if j == column:
                add_term(result, monomial[:place] + monomial[place + 1 :], coefficient)
    return result


class _Signs:
    """Shows that affine forms are not negative, by the bounds and at most one linear row."""

    def __init__(self, lifting: Lifting) -> None:
        self._lifting = lifting
        self._rows: dict[Monomial, list[tuple[Form, bool]]] = defaultdict(list)
        for form, equality, *_ in sorted(lifting.rows, key=lambda row: len(row.form)):
            if len(form) <= _MOST_TERMS and all(len(monomial) <= 1 for monomial in form):
                for monomial in form.keys() - {()}:
                    self._rows[monomial].append((form, equality))

    def are_not_negative(self, p: Form, q: Form) -> bool:
        """Given that p q is not negative."""
        if max(self._least(negated(p)), self._least(negated(q))) >= 0:
            return False  # rounded data may miss the row by a hair, which is not to make it infeasible
        ends = self._least(p), self._least(q)
        if max(ends) > 0:
            return True
        return all(end >= 0 or self._follows_from_a_row(f) for f, end in zip((p, q), ends, strict=True))

    def _follows_from_a_row(self, form: Form) -> bool:
        for monomial, a in form.items():
            for row, equality in self._rows[monomial][:_MOST_ROWS_TRIED]:
                multiplier = -Fraction(a) / Fraction(row[monomial])
                if (multiplier > 0 or equality) and self._least(add(form, scaled(row, multiplier))) >= 0:
                    return True
        return False

    def _least(self, form: Form) -> Number:
        total = Fraction(0)
        for monomial, a in form.items():
            end = (self._lifting.lower if a > 0 else self._lifting.upper)[monomial[0]] if monomial else 1.0
            if math.isinf(end):
                return -math.inf
            total += Fraction(a) * Fraction(end)
        return total
