"""The compiled form of a problem, which is all that a backend sees."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from polymodel._compiler.evaluator import Evaluator
from polymodel._compiler.exact import MASK, SHIFT
from polymodel._compiler.polynomial import Polynomial
from polymodel._compiler.view import View
from polymodel._graph.derivatives import backward
from polymodel._graph.extremes import enclose_extremes
from polymodel._graph.graph import Graph
from polymodel._graph.jacobian import RowTapes
from polymodel._graph.sizes import node_values, root_sizes
from polymodel._graph.tape import Tape
from polymodel._numerics.ragged import Bools, Floats, Ints


class Constraint(NamedTuple):
    """body <= 0, or body == 0. A point within `tolerance` of it is worth offering."""

    body: Polynomial
    equality: bool
    tolerance: float


@dataclass(frozen=True, eq=False, repr=False)
class CompiledProblem:
    """A minimisation after presolve, in two forms.

    `tape` is the expression as written, in x = (lower + upper) / 2 + (upper - lower) / 2 * u. `objective` and
    `constraints` are its Chebyshev view: polynomials in u on [-1, 1]^D. Where they would be too large,
    `has_view` is false and they raise UnsupportedError. A maximised objective is negated in both forms.

    Only a backend that declares `open_domains` gets a problem that `is_open`, which has no view.
    """

    symbols: tuple[Any, ...]
    lower: Floats
    upper: Floats
    integer: Bools
    graph: Graph
    equality: Bools  # by row
    tolerance: Floats  # by row, in the units of `constraint_values`
    # By row, what the rounding of its data may amount to. Provers allow `Run.slack_share` of it.
    slack: Floats
    maximize: bool
    _view: View

    @property
    def n_variables(self) -> int:
        return len(self.lower)

    @property
    def n_constraints(self) -> int:
        return len(self.equality)

    @property
    def has_view(self) -> bool:
        return self._view.exists

    @property
    def open_variables(self) -> Bools:
        """Those with a bound that is infinite or as good as that, or an integer's beyond 2**53."""
        return self._view.open_variables

    @cached_property
    def is_open(self) -> bool:
        return bool(self.open_variables.any())

    @property
    def window(self) -> tuple[Floats, Floats]:
        """The box, with each open range cut to a finite part near zero: a place to start, and no more."""
        return self._view.window

    @property
    def centre(self) -> Floats:
        """The middle of the window."""
        return self._centre.copy()

    @cached_property
    def objective(self) -> Polynomial:
        return self._view.polynomials[0]

    @cached_property
    def constraints(self) -> tuple[Constraint, ...]:
        return tuple(
            map(Constraint, self._view.polynomials[1:], self.equality.tolist(), self.tolerance.tolist())
        )

    @property
    def scale(self) -> float:
        """An estimate of the objective's range on the window. Without a view it errs on the low side."""
        return self._view.scales[0]

    @property
    def tape(self) -> Tape:
        return self.graph.tape

    @property
    def terms(self) -> dict[tuple[tuple[Any, int], ...], float]:
        """The objective's expanded Chebyshev terms, as {((symbol, degree), ...): coefficient}."""
        objective = self.objective.expanded()
        coefficient, start, variable, degree = (part.tolist() for part in objective.support)
        pairs = [(self.symbols[v], d) for v, d in zip(variable, degree, strict=True)]
        terms = {tuple(pairs[start[t] : start[t + 1]]): c for t, c in enumerate(coefficient)}
        return {(): objective.constant, **terms} if objective.constant else terms

    @property
    def size(self) -> int:
        """The objective's number of terms, counting a kept product or composite as one."""
        objective = self.objective
        kept = len(objective.products.coefficient) + len(objective.composites.inner_start) - 1
        return int(objective.constant != 0) + len(objective.support.coefficient) + kept

    @property
    def degree(self) -> int:
        """The objective's total degree."""
        return self.objective.degree

    @property
    def degrees(self) -> Ints:
        """The objective's degree in each variable."""
        return self.objective.degrees

    def from_unit(self, u: Floats) -> Floats:
        """The point x for u. The ends of [-1, 1] give the window's ends exactly."""
        u, (lower, upper) = np.asarray(u, dtype=np.float64), self.window
        x = np.clip(self._centre + self._radius * u, lower, upper)
        return np.where(u <= -1, lower, np.where(u >= 1, upper, x))

    def to_unit(self, x: Floats) -> Floats:
        x, (lower, upper) = np.asarray(x, dtype=np.float64), self.window
        return np.clip(((x - lower) - (upper - x)) / (upper - lower), -1.0, 1.0)

    def value(self, x: Floats) -> float:
        return float(self._node_values(x)[self.tape.roots[0]])

    def value_and_gradient(self, x: Floats) -> tuple[float, Floats]:
        values = self._node_values(x)
        adjoint = np.zeros(len(values))
        adjoint[self.tape.roots[0]] = 1.0
        backward(self.tape, values, adjoint)
        return float(values[self.tape.roots[0]]), adjoint[: self.n_variables].copy()

    def constraint_values(self, x: Floats) -> Floats:
        return self._node_values(x)[self.tape.roots[1:]]

    def term_sizes(self, x: Floats) -> Floats:
        """By row, the summed sizes of its terms at x."""
        return root_sizes(self.tape, self._node_values(x), np.abs(x), self._no_weights)[1:]

    def jacobian(self, x: Floats) -> Any:
        """The constraints' gradients as the rows of a SciPy CSR array, with one pattern for every x."""
        return self._rows.jacobian(np.ascontiguousarray(x, dtype=np.float64))

    def restricted(self, lower: Floats, upper: Floats) -> "CompiledProblem":
        """The same problem compiled afresh on a smaller box, where its coefficients round less."""
        lower, upper = np.array(lower, dtype=np.float64), np.array(upper, dtype=np.float64)
        outcome = None if self.has_view else self._view.outcome
        view = View(self.graph, lower, upper, self.integer, outcome=outcome)
        return replace(self, lower=lower, upper=upper, _view=view)

    def with_sums_kept(self) -> "CompiledProblem":
        """The same problem, in whose view a function of a sum is a composite however short the sum."""
        return replace(self, _view=View(self.graph, self.lower, self.upper, self.integer, keep=True))

    def part(self, graph: Graph, variables: Ints) -> "CompiledProblem":
        """The problem of minimising the one root of a graph whose variables are these of ours."""
        symbols = tuple(self.symbols[variable] for variable in variables)
        box = self.lower[variables], self.upper[variables], self.integer[variables]
        rows = self.equality[:0], self.tolerance[:0], self.slack[:0]
        return CompiledProblem(symbols, *box, graph, *rows, False, View(graph, *box))

    def extended(
        self, graph: Graph, variables: dict[Any, tuple[float, float]], equality: Bools, tolerance: float
    ) -> "CompiledProblem":
        """The problem of a graph that has these continuous variables and these rows after ours."""
        low, high = zip(*variables.values(), strict=True)
        integer = np.append(self.integer, np.zeros(len(variables), dtype=bool))
        box = np.append(self.lower, low), np.append(self.upper, high), integer
        tolerances = np.append(self.tolerance, [tolerance] * len(equality))
        rows = np.append(self.equality, equality), tolerances, np.append(self.slack, np.zeros(len(equality)))
        symbols = (*self.symbols, *variables)
        return CompiledProblem(symbols, *box, graph, *rows, self.maximize, View(graph, *box))

    def exact_terms(self) -> tuple[dict[tuple[tuple[int, int], ...], Fraction], float]:
        """As `terms`, but unrounded and by the variables' numbers; and a bound on their error."""
        evaluator = Evaluator(self.graph, self.lower, self.upper, np.zeros(self.n_variables, dtype=bool))
        exact = evaluator.expand(int(self.tape.roots[0]))
        terms = {
            tuple((code >> SHIFT, code & MASK) for code in term): Fraction(numerator, exact.denominator)
            for term, numerator in exact.terms.items()
        }
        return terms, exact.error

    def cheap_bound(self) -> float:
        """The better of interval arithmetic and the coefficient bound.

        It is infinite if a row is constant, and false by more than its slack.
        """
        low, high = np.empty((2, len(self.tape.op)))
        low[: self.n_variables], high[: self.n_variables] = self.lower, self.upper
        enclose_extremes(self.tape, low, high)
        intervals = float(low[self.tape.roots[0]])
        if not self.has_view:
            return intervals
        for (body, equality, _), slack in zip(self.constraints, self.slack, strict=True):
            least = (abs(body.constant) if equality else body.constant) - body.error
            if body.scale == 0 and least > slack:
                return math.inf
        return max(self.objective.lower_bound(), intervals)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_view" not in state:  # format 1 stored the polynomials themselves
            rows, box = self.constraints, (self.lower, self.upper, self.integer)
            vars(self).update(
                equality=np.array([row.equality for row in rows], dtype=bool),
                tolerance=np.array([row.tolerance for row in rows], dtype=np.float64),
                _view=View(self.graph, *box, outcome=[self.objective, *(row.body for row in rows)]),
            )
        vars(self).setdefault("slack", np.zeros(self.n_constraints))  # formats 1 and 2 have none

    def __repr__(self) -> str:
        form = f"{self.size} terms, degree {self.degree}" if self.has_view else "not expanded"
        return f"CompiledProblem({self.n_variables} variables, {form}, {self.n_constraints} constraints)"

    @cached_property
    def _centre(self) -> Floats:
        return self.window[0] / 2 + self.window[1] / 2

    @cached_property
    def _radius(self) -> Floats:
        return self.window[1] / 2 - self.window[0] / 2

    @cached_property
    def _no_weights(self) -> Floats:
        return np.zeros(len(self.tape.weight))

    @cached_property
    def _rows(self) -> RowTapes:
        return RowTapes(self.tape)

    def _node_values(self, x: Floats) -> Floats:
        if np.shape(x) != self.lower.shape:
            raise ValueError(
                f"A point needs {self.n_variables} coordinates; this one has shape {np.shape(x)}."
            )
        return node_values(self.tape, x)
