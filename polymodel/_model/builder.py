"""The builder through which every front end makes a model."""

import itertools
import math
from array import array
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any

import numpy as np
import sympy

from polymodel._errors import ModelError
from polymodel._graph.builder import GraphBuilder, Use
from polymodel._graph.constants import approximation
from polymodel._graph.functions import Nodes
from polymodel._graph.graph import Graph, reachable
from polymodel._graph.tape import SUM, VARIABLE_POWER
from polymodel._model.decimals import with_short_bounds, with_short_fractions
from polymodel._model.model import Bound, Model
from polymodel._model.text import listed, name_of, natural_key
from polymodel._numerics.exact import Number
from polymodel._numerics.ragged import Ints


class ModelBuilder(GraphBuilder):
    """A graph builder that also knows the variables' symbols and bounds, and the constraints."""

    def __init__(self) -> None:
        super().__init__()
        self._variables: dict[int, tuple[Any, Bound, Bound, bool]] = {}
        self._rows: list[tuple[int, bool, str | None]] = []
        self._beside: dict[int, Sequence[int]] = {}  # by row, for `may_vanish`
        self._switches: list[int] = []
        self._auxiliary: set[int] = set()
        self._variable_powers: dict[int, tuple[int, ...]] = {}  # base, exponent, node, three formulas

    def variable(
        self, name: str, lower: Number = -math.inf, upper: Number = math.inf, integer: bool = False
    ) -> int:
        return int(self.variables([name], [lower], [upper], [integer])[0])

    def variables(
        self, names: Sequence[str], lower: Iterable[Number], upper: Iterable[Number], integer: Iterable[bool]
    ) -> Ints:
        nodes = self.inputs(len(names))
        for node, name, low, high, whole in zip(nodes.tolist(), names, lower, upper, integer, strict=True):
            if low != low or high != high:
                raise ModelError(f"A bound of {name} is NaN. Check the model's data.")
            symbol = sympy.Symbol(name, integer=True) if whole else sympy.Symbol(name)
            self.declare(node, symbol, exact_bound(low), exact_bound(high), bool(whole))
        return nodes

    def declare(self, node: int, symbol: Any, lower: Bound, upper: Bound, integer: bool) -> None:
        """Say what a node from `inputs` stands for."""
        self._variables[node] = symbol, self.noted(lower), self.noted(upper), integer

    def switch(self) -> int:
        """A binary variable of a reformulation. `model` names it `_switch1` or the like."""
        self._switches.append(self.input())
        self._auxiliary.add(self._switches[-1])
        return self._switches[-1]

    def pow(self, base: int, exponent: int) -> int:
        """`graph` chooses among the formulas, once the bounds are known."""
        constant = self.constant_value(base)
        if self.constant_value(exponent) is not None or (
            constant is not None and approximation(constant) >= 0
        ):
            return super().pow(base, exponent)
        signed = self.signed_power(base, exponent)
        if constant is None:
            formulas = self.positive_power(base, exponent), super().pow(base, exponent), signed
        else:
            formulas = -1, -1, signed
        # A node of its own comes after them all, so that any can take its place.
        node = self._add(SUM, [signed])
        self._variable_powers[node] = base, exponent, node, *formulas
        return node

    def use(self, node: int) -> Use:
        if node in self._variable_powers:
            return Use(VARIABLE_POWER, list(self._variable_powers[node][:2]), [], 0)
        return super().use(node)

    def graph(self, variables: Nodes, roots: Nodes, decimal: bool = False) -> Graph:
        if self._variable_powers:
            chosen = np.arange(len(self._op))
            powers = np.array(list(self._variable_powers.values()))
            chosen[powers[:, 2]] = self._formulas(variables, roots[0], powers)
            self._child, roots = array("q", chosen[self._child].tobytes()), chosen[roots]
        return with_short_fractions(super().graph(variables, roots), self.given, decimal)

    def bounds(self, node: int) -> tuple[Bound, Bound]:
        """Those of a declared variable. Any other node has none."""
        return self._variables[node][1:3] if node in self._variables else (-math.inf, math.inf)

    def set_bounds(self, node: int, lower: Number, upper: Number) -> None:
        symbol, _, _, integer = self._variables[node]
        self.declare(node, symbol, exact_bound(lower), exact_bound(upper), integer)

    @property
    def n_rows(self) -> int:
        """How many rows `constrain` has made. A range's lower row comes before its upper one."""
        return len(self._rows)

    def symbol(self, node: int) -> Any:
        return self._variables[node][0]

    def constrain(
        self, node: int, lower: Number = -math.inf, upper: Number = math.inf, name: str | None = None
    ) -> None:
        if lower == upper:
            self._rows.append((self.sum([node], [1], -upper), True, name))
            return
        if lower != -math.inf:
            self._rows.append((self.sum([node], [-1], lower), False, name))
        if upper != math.inf:
            self._rows.append((self.sum([node], [1], -upper), False, name))

    def may_vanish(self, row: int, beside: Sequence[int]) -> None:
        """This equation says nothing if its coefficients are only rounding beside those nodes' terms."""
        self._beside[row] = beside

    def pair_rows(self, real: int, imag: int) -> None:
        """These rows are the two parts of a complex equation."""
        self.may_vanish(real, [self._rows[imag][0]])
        self.may_vanish(imag, [self._rows[real][0]])

    def model(self, objective: int, maximize: bool = False) -> Model:
        by_name: dict[str, int] = {}
        for node, (symbol, *_) in self._variables.items():
            if by_name.setdefault(name := name_of(symbol), node) != node:
                raise ModelError(
                    f"Two different variables are both named {name}, perhaps with different assumptions. "
                    "Create the symbol once and reuse it, or rename one."
                )
        self._declare_switches(by_name)
        nodes = [by_name[name] for name in sorted(by_name, key=natural_key)]
        if self._beside:
            self._empty_vanishing_rows(nodes)
        symbols, lower, upper, integer = (tuple(self._variables[node][k] for node in nodes) for k in range(4))
        rows, equality, names = (tuple(row[k] for row in self._rows) for k in range(3))
        graph = self.graph(nodes, np.array([objective, *rows]))
        flags = np.array(integer, dtype=bool), np.array(equality, dtype=bool)
        auxiliary = tuple(j for j, node in enumerate(nodes) if node in self._auxiliary)
        model = Model(symbols, graph, maximize, lower, upper, *flags, names, auxiliary)  # type: ignore[arg-type]
        return with_short_bounds(model, self.given) if graph.decimal else model

    def _empty_vanishing_rows(self, variables: Nodes) -> None:
        """Each keeps its place and its domain."""
        from polymodel._model.vanishing import Expansions, suspects  # loads Numba

        groups = {row: [self._rows[row][0], *beside] for row, beside in self._beside.items()}
        graph = super().graph(variables, list(itertools.chain.from_iterable(groups.values())))
        expansions = Expansions(self)
        for row in itertools.compress(groups, suspects(graph, list(map(len, groups.values())))):
            node, equality, name = self._rows[row]
            if expansions.vanishes(node, self._beside[row], name):
                kept = [node] if self.partial(node) else []
                self._rows[row] = self.sum(kept, [0] * len(kept)), equality, name
        self._beside.clear()

    def _formulas(self, variables: Nodes, objective: int, powers: Ints) -> Ints:
        from polymodel._model.powers import formulas  # loads Numba

        symbols, lower, upper, integer = zip(*(self._variables[node] for node in variables), strict=True)
        rows, equality = [row[0] for row in self._rows], np.array([row[1] for row in self._rows], dtype=bool)
        graph = super().graph(variables, [*rows, *powers[:, :2].ravel()])
        model = super().graph(variables, [objective, *rows]).tape
        chosen = formulas(graph, model, equality, lower, upper, np.array(integer))
        nodes = np.choose(chosen, [*powers[:, 3:].T, -1])
        if nodes.min() < 0:
            tape = graph.tape
            used = reachable(tape.start, tape.child, tape.roots[len(rows) :].reshape(-1, 2)[nodes.argmin()])
            names = [name_of(symbols[j]) for j in used[used < len(symbols)]]
            raise ModelError(
                f"A power in {listed(names, len(names))} has a variable exponent and a base that can be "
                "negative, where it has a value only if the exponent is whole. Give bounds that keep the "
                "base from being negative, or write abs(base) if you know that it is not, or make the "
                "exponent of integer variables and whole coefficients."
            )
        return nodes

    def _declare_switches(self, by_name: dict[str, int]) -> None:
        """Last of all, so that they take no name that the user wants."""
        unused = (name for k in itertools.count(1) if (name := f"_switch{k}") not in by_name)
        for node, name in zip(self._switches, unused, strict=False):
            self.declare(node, sympy.Symbol(name, integer=True), Fraction(0), Fraction(1), True)
            by_name[name] = node
        self._switches.clear()


@lru_cache(maxsize=256, typed=True)
def exact_bound(number: Number) -> Bound:
    if isinstance(number, float | np.floating):
        return Fraction(float(number)) if math.isfinite(number) else float(number)
    return number if isinstance(number, Fraction) else Fraction(int(number))
