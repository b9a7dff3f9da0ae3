"""The sparse matrices of a relaxation.

The unknowns are the moments y, one for each term, with y[0] = 1. The matrices are linear maps from y to the
entries of the moment and localising matrices; their transposes map multipliers to polynomials' coefficients.
They are held in extended precision where the processor has it, for the sake of `repair`.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import sparse

from polymodel.backend import CompiledProblem
from polymodel_backends._background import Stop, check
from polymodel_backends.lasserre.basis import Template, Term, make_template, multiply, rename, terms_up_to
from polymodel_backends.lasserre.conditions import Series, binary_variables, condition_series, read_series
from polymodel_backends.lasserre.plan import Block, Plan


class Group(NamedTuple):
    """Blocks of one shape. Row k * side^2 + i * side + j of the matrix is g_k v_i v_j, for block k."""

    template: Template
    blocks: list[Block]
    matrix: sparse.csr_array
    norms: np.ndarray  # sum |coefficient| of each block's condition
    errors: np.ndarray  # how far each condition may be from the true one


class Equations(NamedTuple):
    """A row h * t for each equality h and each term t of its multiplier; norms and errors are by row."""

    blocks: list[Block]
    terms: list[list[Term]]
    matrix: sparse.csr_array
    norms: np.ndarray
    errors: np.ndarray


class Relaxation(NamedTuple):
    plan: Plan
    objective: np.ndarray  # by moment, without the constant
    constant: float
    error: float
    groups: list[Group]
    equations: Equations
    longest_series: int

    @property
    def scale(self) -> float:
        """The size of the objective's coefficients."""
        return float(np.abs(self.objective).max()) or 1.0


class Multipliers(NamedTuple):
    """By group, the factors L of the Gram matrices L L', shaped (blocks, side, side); then by equation."""

    factors: list[np.ndarray]
    equations: np.ndarray


class _Rows:
    """Collects the rows (condition * term) of a matrix whose number of columns is not yet known."""

    def __init__(self, moments: dict[Term, int], binary: frozenset[int]) -> None:
        self._moments, self._binary = moments, binary
        self._start = [0]
        self._columns: list[int] = []
        self._values: list[float] = []
        self._shares: list[int] = []

    def add(self, series: Series, term: Term) -> None:
        for other, coefficient in series.terms:
            products = multiply(term, other, self._binary)
            self._columns += [self._moments.setdefault(p, len(self._moments)) for p in products]
            self._values += [coefficient] * len(products)
            self._shares += [len(products)] * len(products)
        self._start.append(len(self._columns))

    def matrix(self) -> sparse.csr_array:
        values = np.array(self._values, np.longdouble) / np.array(self._shares, np.longdouble)
        shape = (len(self._start) - 1, len(self._moments))
        matrix = sparse.csr_array((values, np.array(self._columns, np.int64), self._start), shape=shape)
        matrix.sum_duplicates()
        return matrix


class _Assembler:
    def __init__(self, problem: CompiledProblem, plan: Plan, stop: Stop) -> None:
        self._stop = stop
        self.binary = binary_variables(problem)
        self.moments: dict[Term, int] = {(): 0}
        conditions = {block.condition for block in plan.inequalities + plan.equalities}
        self.series = {c: condition_series(problem, c, self.binary) for c in conditions}

    def shape(self, block: Block) -> tuple[int, tuple[bool, ...]]:
        return block.degree, tuple(v in self.binary for v in block.clique)

    def rows(self, blocks: list[Block], local_terms: list[list[Term]]) -> _Rows:
        rows = _Rows(self.moments, self.binary)
        for block, terms in zip(blocks, local_terms, strict=True):
            for term in terms:
                check(self._stop)
                rows.add(self.series[block.condition], rename(term, block.clique))
        return rows

    def norms_and_errors(self, blocks: list[Block]) -> tuple[np.ndarray, np.ndarray]:
        series = [self.series[block.condition] for block in blocks]
        return np.array([sum(abs(c) for _, c in s.terms) for s in series]), np.array(
            [s.error for s in series]
        )


def assemble(problem: CompiledProblem, plan: Plan, stop: Stop) -> Relaxation:
    assembler = _Assembler(problem, plan, stop)
    by_shape = defaultdict(list)
    for block in plan.inequalities:
        by_shape[assembler.shape(block)].append(block)
    pending = []
    for shape, blocks in by_shape.items():
        template = make_template(*shape, stop)
        pending.append((template, blocks, assembler.rows(blocks, [template.products] * len(blocks))))
    terms = [terms_up_to(*assembler.shape(block)) for block in plan.equalities]
    equation_rows = assembler.rows(plan.equalities, terms)

    groups = []
    for template, blocks, rows in pending:
        pairs = sparse.kron(sparse.eye_array(len(blocks)), template.pairs, format="csr")
        groups.append(Group(template, blocks, pairs @ rows.matrix(), *assembler.norms_and_errors(blocks)))
    by_row = [
        np.repeat(a, [len(t) for t in terms]) if terms else a
        for a in assembler.norms_and_errors(plan.equalities)
    ]
    equations = Equations(plan.equalities, terms, equation_rows.matrix(), *by_row)

    series = read_series(problem.objective, assembler.binary)
    objective = np.zeros(len(assembler.moments), np.longdouble)
    for term, coefficient in series.terms[1:]:
        objective[assembler.moments[term]] += coefficient
    longest = max(len(s.terms) for s in [series, *assembler.series.values()])
    return Relaxation(plan, objective, series.terms[0][1], series.error, groups, equations, longest)
