"""What an LP, PIP or MPS file lists, gathered until its end, and the model made of it."""

import math
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from polymodel._errors import ModelError
from polymodel._frontends.files.declarations import add_ordered_set
from polymodel._model.builder import ModelBuilder
from polymodel._model.either import implied, semicontinuous
from polymodel._model.model import Bound, Model
from polymodel._numerics.ragged import Ints

# Some readers take a bare constant in an LP objective for a name, so it multiplies this variable, fixed at 1.
ONE = "polymodel_one"
_ZERO = Fraction(0)


@dataclass(slots=True)
class Monomials:
    """sum_t coefficients[t] * prod_{p in start[t]:start[t+1]} x[variables[p]] ** degrees[p]"""

    coefficients: list[Fraction] = field(default_factory=list)
    start: list[int] = field(default_factory=lambda: [0])
    variables: list[int] = field(default_factory=list)
    degrees: list[int] = field(default_factory=list)

    def add(self, coefficient: Fraction, *variables: int) -> None:
        self.coefficients.append(coefficient)
        self.variables += variables
        self.degrees += [1] * len(variables)
        self.start.append(len(self.variables))

    def node(self, builder: ModelBuilder, nodes: Ints) -> int:
        factors = nodes[self.variables]
        if self.start == list(range(len(factors) + 1)) and all(degree == 1 for degree in self.degrees):
            return builder.sum(factors, self.coefficients)  # the same, several times sooner for a short row
        return builder.polynomial(self.coefficients, self.start, factors, self.degrees)


@dataclass(slots=True)
class Row:
    name: str | None
    terms: Monomials
    lower: Bound = -math.inf
    upper: Bound = math.inf
    # A binary variable, and the value at which it switches the row on.
    indicator: tuple[int, int] | None = None


@dataclass(slots=True)
class OrderedSet:
    name: str | None
    order: int
    members: list[tuple[Bound, int]] = field(default_factory=list)  # weight, variable


@dataclass
class Listing:
    """Variables are numbered in the order in which they appear."""

    variables: dict[str, int] = field(default_factory=dict)
    maximize: bool = False
    objective: Monomials = field(default_factory=Monomials)
    rows: list[Row] = field(default_factory=list)
    sets: list[OrderedSet] = field(default_factory=list)
    lower: dict[int, Bound] = field(default_factory=dict)
    upper: dict[int, Bound] = field(default_factory=dict)
    integers: set[int] = field(default_factory=set)
    binaries: set[int] = field(default_factory=set)
    semicontinuous: set[int] = field(default_factory=set)

    def bounds(self, variable: int) -> tuple[Bound, Bound]:
        lower, upper = self.lower.get(variable, _ZERO), self.upper.get(variable, math.inf)
        return (max(lower, _ZERO), min(upper, Fraction(1))) if variable in self.binaries else (lower, upper)

    def bad_bound(self) -> tuple[int, str] | None:
        """The first variable whose bounds cannot be taken, and why."""
        for name, variable in self.variables.items():
            if variable not in self.lower and self.upper.get(variable, 0) < 0:
                # Programs disagree: some then drop the default lower bound, others find the model infeasible.
                cause = f"{name} has a negative upper bound, but its lower bound is 0 by default. State both"
                return variable, cause
        return None

    def model(self) -> Model:
        builder = ModelBuilder()
        nodes = self._declare(builder)
        for variable in sorted(self.semicontinuous):
            semicontinuous(builder, int(nodes[variable]))
        for row in self.rows:
            if row.indicator is None:
                builder.constrain(row.terms.node(builder, nodes), row.lower, row.upper, row.name)
            else:
                self._constrain_if(builder, nodes, row, *row.indicator)
        for group in self.sets:
            members = [(weight, int(nodes[variable])) for weight, variable in group.members]
            add_ordered_set(builder, group.name, group.order, members)
        return builder.model(self.objective.node(builder, nodes), self.maximize)

    def _declare(self, builder: ModelBuilder) -> Ints:
        one = self.variables.get(ONE)
        constant = one if one is not None and self.bounds(one) == (1, 1) else None
        names = [name for name, variable in self.variables.items() if variable != constant]
        kept = [self.variables[name] for name in names]
        bounds = [self.bounds(variable) for variable in kept]
        whole = [variable in self.integers or variable in self.binaries for variable in kept]
        nodes = np.full(len(self.variables), builder.one)
        nodes[kept] = builder.variables(names, (b[0] for b in bounds), (b[1] for b in bounds), whole)
        return nodes

    def _constrain_if(self, builder: ModelBuilder, nodes: Ints, row: Row, variable: int, value: int) -> None:
        lower, upper = self.bounds(variable)
        if not ((variable in self.integers or variable in self.binaries) and lower >= 0 and upper <= 1):
            name = list(self.variables)[variable]
            raise ModelError(f"{name} switches a row on and off, so it must be declared binary.")
        on = int(nodes[variable]) if value else builder.sum([nodes[variable]], [-1], 1)
        implied(builder, on, row.terms.node(builder, nodes), row.lower, row.upper, row.name)
