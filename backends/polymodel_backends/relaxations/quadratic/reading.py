"""A binary quadratic under linear rows, in spins: from the Chebyshev view, or without one from the graph.

A model with thousands of rows has no view if that would take too much of the time limit to compile.
"""

import math
from itertools import pairwise

import numpy as np

from polymodel._numerics.margins import INFLATE
from polymodel._numerics.rounding import EPS
from polymodel.backend import CompiledProblem
from polymodel_backends._quadratic import Quadratic, has_quadratic_objective, quadratic_form
from polymodel_backends._quadratic.program import Program, read_program
from polymodel_backends.relaxations.quadratic.rows import Line


def read_spins(problem: CompiledProblem) -> tuple[Quadratic, list[Line]] | None:
    """None if the model is of another kind."""
    if not np.all(problem.integer & (problem.upper - problem.lower == 1)):
        return None
    if not problem.has_view:
        program = read_program(problem)
        if program is None or not program.is_linear.all() or np.abs(problem.lower).max() > 2.0**50:
            return None
        return _objective(problem, program), _lines(problem, program)
    rows = problem.constraints
    if not (
        has_quadratic_objective(problem) and all(r.body.is_expanded and r.body.degree <= 1 for r in rows)
    ):
        return None
    lines = []
    for body, equality, tolerance in rows:
        pairs = sorted(zip(body.support.variable.tolist(), body.support.coefficient.tolist(), strict=True))
        lines.append(Line(pairs, body.constant, body.error + tolerance, equality))
    return quadratic_form(problem), lines


def _objective(problem: CompiledProblem, program: Program) -> Quadratic:
    """With x = centre + u / 2, and u^2 = 1."""
    n, matrix, centre = problem.n_variables, program.objective, np.append(1.0, problem.lower + 0.5)
    reach, slopes = np.abs(centre) + 0.5, matrix @ centre
    first, second = np.nonzero(np.triu(matrix[1:, 1:], 1))
    constant = math.fsum([centre @ slopes, *(matrix.diagonal()[1:] / 4)])
    error = reach @ (program.objective_error + (2 * n + 6) * EPS * np.abs(matrix)) @ reach
    coupling = matrix[1 + first, 1 + second] / 2
    return Quadratic(constant, slopes[1:], np.zeros(n), np.ones(n), first, second, coupling, INFLATE * error)


def _lines(problem: CompiledProblem, program: Program) -> list[Line]:
    n, centre = problem.n_variables, np.append(1.0, problem.lower + 0.5)
    rows, errors = program.rows[:, : n + 1], program.row_errors[:, : n + 1]
    doubts = (errors + (n + 2) * EPS * abs(rows)) @ (np.abs(centre) + 0.5) + problem.tolerance
    terms = rows[:, 1:].sorted_indices()
    pairs = list(zip(terms.indices.tolist(), (terms.data / 2).tolist(), strict=True))
    spans = [pairs[begin:end] for begin, end in pairwise(terms.indptr.tolist())]
    return list(map(Line, spans, (rows @ centre).tolist(), doubts.tolist(), problem.equality.tolist()))
