"""The semidefinite prover as an engine."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from polymodel.backend import CompiledProblem
from polymodel_backends._quadratic.program import Program, read_program
from polymodel_backends.relaxations.semidefinite.branching import Node, SemidefiniteRelaxation
from polymodel_backends.relaxations.semidefinite.frame import dense_program
from polymodel_backends.relaxations.under_rows import ProgramProver

_LEAST_PRODUCTS = 3  # for each variable. With fewer, linear programs lose little and are far quicker.
_MOST_ENTRIES = 3e6  # of the quadratic rows as dense matrices
_MOST_IF_CONVEX = 150  # variables. Beyond that, tangent planes are quicker.
_MOST_ROWS = (
    1000  # quadratic rows and equations. Each node factorises a matrix of that order, without a pause.
)
_MOST_FACTORS = 700  # bounds and linear inequalities, all of whose products are held


def suits(problem: CompiledProblem, program: Program) -> bool:
    """Whether the model is dense enough to need an SDP, and small enough for one."""
    n, linear = problem.n_variables, program.is_linear
    pattern = program.objective_error > 0
    pattern.ravel()[program.row_errors.indices] = True
    if np.triu(pattern[1:, 1:], 1).sum() < _LEAST_PRODUCTS * n:
        return False
    if np.sum(~linear) * n**2 > _MOST_ENTRIES or 2 * n + np.sum(linear & ~problem.equality) > _MOST_FACTORS:
        return False
    if np.sum(~linear | problem.equality) > _MOST_ROWS:
        return False
    binary = problem.integer & (problem.upper - problem.lower == 1)
    if not (binary.any() and n <= _MOST_IF_CONVEX) and _is_convex(problem, program):
        return False
    if linear.all() and binary.all():
        # Cycle inequalities do better, unless equations overlap as those of an assignment do.
        return bool(program.row_errors[problem.equality][:, 1:].nnz > 1.5 * n)
    return True


def _is_convex(problem: CompiledProblem, program: Program) -> bool:
    """Roughly. An SDP then gains only from binaries, whose squares are known."""
    curved, size = ~program.is_linear, len(program.objective)
    rows = program.rows[np.flatnonzero(curved)]
    matrices = chain(
        [program.objective], (rows[[k]].toarray().reshape(size, size) for k in range(curved.sum()))
    )
    spectra = (np.linalg.eigvalsh((matrix + matrix.T)[1:, 1:]) for matrix in matrices)
    return not problem.equality[curved].any() and all(v[0] >= -1e-9 * v[-1] for v in spectra)


class SemidefiniteProver(ProgramProver):
    def _search(self) -> Iterator[float]:
        problem = self._problem
        program = read_program(problem)
        yield 2e-3 + 2e-7 * len(problem.tape.child)
        if program is not None and suits(problem, program):
            relaxation = SemidefiniteRelaxation(problem, dense_program(problem, program))
            root = Node(self._run.bound, problem.lower, problem.upper, is_root=True)
            yield from self._prove_with(relaxation, root)
