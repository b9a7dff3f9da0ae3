"""Eliminates from the objective's products the variables that equalities define, if that makes it convex.

So x.y with y = Q x is read as x'Q x.
"""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from polymodel._numerics.exact import nearest
from polymodel_backends.relaxations.factorable.forms import Form, add_term, is_long, scaled, substituted
from polymodel_backends.relaxations.factorable.lifting import Lifting

_MOST_TERMS, _WORK_PER_TERM = 20_000, 6e-6
_ROUNDING = 1e-13  # share of the largest eigenvalue


def eliminate_defined(lifting: Lifting) -> Iterator[float]:
    """In place. The equalities stay, so each exactly feasible point keeps its value. Yields work units."""
    products = [monomial for monomial in lifting.objective if len(monomial) == 2]
    # A convex form has the square of each of its variables.
    lacking = {j for pair in products for j in pair if (j, j) not in lifting.objective}
    definitions = _definitions(lifting, {j for j in lacking if not lifting.integer[j]})
    if not definitions or any(len(monomial) > 2 for monomial in lifting.objective):
        return
    terms = sum(len(definitions.get(i, (i,))) * len(definitions.get(j, (j,))) for i, j in products)
    if terms > _MOST_TERMS:
        return
    objective = Form()
    for monomial, coefficient in lifting.objective.items():
        parts = substituted({monomial: coefficient}, definitions)
        for part, weight in parts.items():
            add_term(objective, part, weight)
        if any(is_long(objective.get(part, 1)) for part in parts):
            return
        yield _WORK_PER_TERM * len(parts)
    if _is_convex(objective):
        lifting.objective = objective


def _definitions(lifting: Lifting, wanted: set[int]) -> dict[int, Form]:
    """Of the wanted columns that are in one linear equality only, at most one for each."""
    rows: dict[int, list[Form]] = defaultdict(list)
    for form, equality, *_ in lifting.rows if wanted else ():
        if equality and all(len(monomial) <= 1 for monomial in form):
            for j in wanted.intersection(j for monomial in form for j in monomial):
                rows[j].append(form)
    chosen = {id(forms[0]): (j, forms[0]) for j, forms in sorted(rows.items()) if len(forms) == 1}
    return {
        j: scaled(
            {monomial: a for monomial, a in form.items() if monomial != (j,)}, -1 / Fraction(form[(j,)])
        )
        for j, form in chosen.values()
    }


def _is_convex(form: Form) -> bool:
    """Nearly. No bound rests on the answer."""
    products = [monomial for monomial in form if len(monomial) == 2]
    columns = {j: place for place, j in enumerate({j for pair in products for j in pair})}
    if not all((j, j) in form for j in columns) or len(columns) ** 2 > 8 * _MOST_TERMS:
        return False
    matrix = np.zeros((len(columns),) * 2)
    for i, j in products:
        matrix[columns[i], columns[j]] = nearest(form[i, j])
    eigenvalues = np.linalg.eigvalsh(matrix + matrix.T)
    return bool((eigenvalues >= -_ROUNDING * eigenvalues.max(initial=0.0)).all())
