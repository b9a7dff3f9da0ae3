"""A model is classified once. The table of engines reads these traits, and never the model."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from polymodel._graph.tape import SUM
from polymodel.backend import CompiledProblem


class Form(Enum):
    """Each model has exactly one. A polynomial that is too large to expand counts as an expression."""

    BOX_QUADRATIC = "a quadratic on a box"
    BOX_POLYNOMIAL = "a polynomial on a box"
    UNCONSTRAINED = "an expression without constraints"
    BINARY_QUADRATIC = "a binary quadratic under linear constraints"
    QCQP = "a continuous QCQP with squares in its constraints"
    SMALL_POLYNOMIAL = "a small continuous polynomial program of high degree"
    CONSTRAINED = "a model with constraints"


class Traits(NamedTuple):
    form: Form
    variables: int
    integers: int
    rows: int
    equations: int  # among the rows, unless all variables are integers
    edges: int  # of the expression graph, which is the model's size
    bounded: bool  # the box is finite
    polynomial: bool
    linear: bool  # the objective and every row, as they are written
    view: bool  # the Chebyshev view exists. Without it, the rest are zero.
    degree: int = 0  # of the objective
    terms: int = 0  # its number of terms
    products: int = 0  # its terms in exactly two variables
    longest_sum: int = 0  # the most terms under one of its functions
    row_degree: int = 0  # the highest among the rows


def classify(problem: CompiledProblem) -> Traits:
    traits = Traits(
        form=_form(problem),
        variables=problem.n_variables,
        integers=int(problem.integer.sum()),
        rows=problem.n_constraints,
        equations=0 if problem.integer.all() else int(problem.equality.sum()),
        edges=len(problem.tape.child),
        bounded=not problem.is_open,
        polynomial=problem.graph.polynomial,
        linear=bool((problem.tape.op[problem.n_variables + 1 :] == SUM).all()),
        view=problem.has_view,
    )
    if not problem.has_view:
        return traits
    objective = problem.objective
    return traits._replace(
        degree=objective.degree,
        terms=len(objective.support.coefficient),
        products=int(np.count_nonzero(np.diff(objective.support.start) == 2)),
        longest_sum=int(np.diff(objective.composites.inner_start).max(initial=0)),
        row_degree=max((row.body.degree for row in problem.constraints), default=0),
    )


def _form(problem: CompiledProblem) -> Form:
    if not problem.has_view:
        return Form.CONSTRAINED if problem.n_constraints else Form.UNCONSTRAINED
    if not problem.n_constraints:
        return Form.BOX_QUADRATIC if problem.degree <= 2 else Form.BOX_POLYNOMIAL
    bodies = [row.body for row in problem.constraints]
    if problem.integer.any():
        binary = np.all(problem.integer & (problem.upper - problem.lower == 1))
        quadratic = binary and problem.degree == 2 and all(body.degree <= 1 for body in bodies)
        return Form.BINARY_QUADRATIC if quadratic else Form.CONSTRAINED
    if problem.degree > 2 or any(body.degree > 2 for body in bodies):
        return Form.SMALL_POLYNOMIAL if problem.n_variables <= 16 else Form.CONSTRAINED
    squares = any(len(body.composites.series) or body.support.degree.max(initial=0) == 2 for body in bodies)
    return Form.QCQP if squares else Form.CONSTRAINED
