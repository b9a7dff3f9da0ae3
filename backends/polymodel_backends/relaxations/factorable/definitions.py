"""Eliminates from the objective's products the variables that equalities define, if that makes it convex.

So x.y with y = Q x is read as x'Q x.
"""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from polymodel._graph.reasons import rewritten
from polymodel._numerics.exact import nearest
from polymodel_backends.relaxations.factorable.forms import Form, add, add_term, is_long, scaled, substituted
from polymodel_backends.relaxations.factorable.lifting import Lifting, Row

_MOST_TERMS = 20_000  # in the new objective, before they are collected
_WORK_PER_TERM = 6e-6
_ROUNDING = 1e-13  # share of the largest eigenvalue


def eliminate_defined(lifting: Lifting) -> Iterator[float]:
    """In place. The equalities stay, so each exactly feasible point keeps its value. Yields work units."""
    products = [monomial for monomial in lifting.objective if len(monomial) == 2]
    # A convex form has the square of each of its variables.
    lacking = {j for pair in products for j in pair if (j, j) not in lifting.objective}
    rows = _defining_rows(lifting, {j for j in lacking if not lifting.integer[j]})
    definitions = {
        j: add(scaled(row.form, -1 / Fraction(row.form[(j,)])), {(j,): 1}) for j, row in rows.items()
    }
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
    if is_convex(objective):
        lifting.objective, used = objective, (row.reason for row in rows.values())
        lifting.objective_reason = rewritten("defined variables", lifting.objective_reason, *used)


def _defining_rows(lifting: Lifting, wanted: set[int]) -> dict[int, Row]:
    """For the wanted columns that are in one linear equality only. A row defines at most one."""
    rows: dict[int, list[Row]] = defaultdict(list)
    for row in lifting.rows if wanted else ():
        if row.equality and all(len(monomial) <= 1 for monomial in row.form):
            for j in wanted.intersection(j for monomial in row.form for j in monomial):
                rows[j].append(row)
    return dict({id(own[0]): (j, own[0]) for j, own in sorted(rows.items()) if len(own) == 1}.values())


def is_convex(form: Form) -> bool:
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
