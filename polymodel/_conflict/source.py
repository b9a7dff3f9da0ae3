"""A problem's rows and variables as its author knows them. Each plugin has a subclass."""

import math
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import sympy

from polymodel._errors import OptionError
from polymodel._frontends.arrays import ArrayConstraint
from polymodel._frontends.conditions import Condition as SympyCondition
from polymodel._frontends.domain import Hypercube, range_of
from polymodel._frontends.from_sympy import parts, shape_of
from polymodel._frontends.numbers import explicit
from polymodel._frontends.points import Point
from polymodel._frontends.quantifier import ForAll
from polymodel._frontends.sympy_export import expressions
from polymodel._graph.graph import reachable
from polymodel._model.model import Model
from polymodel._model.text import brief, counted

if TYPE_CHECKING:
    from polymodel._problem import Problem

# A row with more nodes is not turned back into SymPy just to be printed.
_MAX_PRINTED_NODES = 120
_MAX_CHARACTERS = 200
# A fraction with a larger denominator is printed as a decimal.
_LARGEST_DENOMINATOR = 12


class Side(NamedTuple):
    """A row whose side the least change may move. That move is reported times `sign`."""

    row: int
    element: Any = None
    sign: int = 1


class Condition(NamedTuple):
    """A constraint, or one element of it, which is kept or dropped as a whole."""

    constraint: Any
    element: Any
    rows: tuple[int, ...]
    sides: tuple[Side, ...] = ()

    @classmethod
    def of_row(
        cls, constraint: Any, row: int, element: Any = None, sign: int = 1, movable: bool = True
    ) -> "Condition":
        return cls(constraint, element, (row,), (Side(row, element, sign),) * movable)


class Source:
    """For SymPy and files. Each relation of a for_all counts as a row, numbered after the model's."""

    def __init__(self, problem: "Problem") -> None:
        self.problem, self.model = problem, problem._model
        self.quantified: list[ForAll] = []
        self._relations: dict[int, Any] = {}  # by row, if it was written by itself
        self._named = any(self.model.row_names) or "_written" not in vars(problem)

    def conditions(self) -> list[Condition]:
        logical = set(np.flatnonzero(self.model.logical_rows).tolist())  # these have no side
        if self._named:
            numbers = range(len(self.model.equality))
            return [Condition.of_row(row, row, movable=row not in logical) for row in numbers]
        found, rows = [], iter(range(len(self.model.equality)))
        for index, constraint in enumerate(self.problem.constraints):
            own = [row for part in parts(constraint) for row in self._rows_of(part, rows)]
            shape = shape_of(constraint, len(own))
            found += [
                Condition.of_row(
                    index,
                    row,
                    element or None,
                    movable=_has_side(self._relations.get(row)) and row not in logical,
                )
                for element, row in zip(np.ndindex(shape), own, strict=True)
                if row is not None
            ]
        assert next(rows, None) is None
        return found

    def limited(self, conditions: list[Condition], movable: Any) -> list[Condition]:
        """The same, where only the sides of these constraints may move."""
        wanted = movable if isinstance(movable, Sequence | Set | Iterator | np.ndarray) else [movable]
        keys = {int(c) if isinstance(c, int | np.integer) else id(c): c for c in wanted}
        known = {key for c in conditions if c.sides for key in self.keys(c.constraint)}
        for key in keys.keys() - known:
            raise OptionError(
                f"movable names {brief(keys[key])}, which is no constraint with a side. Give a list of "
                "indices into problem.constraints, or for CVXPY and Pyomo, of their own constraints."
            )
        return [c if keys.keys() & self.keys(c.constraint) else c._replace(sides=()) for c in conditions]

    def _rows_of(self, part: Any, rows: Iterator[int]) -> Iterator[int | None]:
        """None stands for a part that says nothing."""
        if isinstance(part, ArrayConstraint):
            yield from (next(rows) for _ in range(part.body.size))
        elif isinstance(part, ForAll) and part.inequalities:
            for relation in part.inequalities:
                self.quantified.append(ForAll(part.over, (relation,), part.where))
                row = len(self.model.equality) + len(self.quantified) - 1
                self._relations[row] = self.quantified[-1]
                yield row
        elif isinstance(part, sympy.Eq) and isinstance(explicit(part.lhs), sympy.MatrixBase):
            yield from (next(rows) for _ in range(math.prod(part.lhs.shape)))
        elif isinstance(part, SympyCondition) and part is not sympy.true:
            self._relations[row := next(rows)] = part
            yield row
        else:
            yield None

    def keys(self, constraint: Any) -> list[Any]:
        """The indices, or the ids of the objects, by which an author can name a constraint."""
        return [constraint if isinstance(constraint, int) else id(constraint)]

    def name(self, constraint: Any, element: Any) -> str:
        if self._named and (name := self.model.row_names[constraint]):
            return name
        return f"constraints[{constraint}]{subscript(element)}"

    def text(self, constraint: Any, element: Any, row: int) -> str:
        if self._named or (relation := self._relations.get(row)) is None:
            return row_text(self.model, row)
        if relation is sympy.false:
            return "False (SymPy reduced it to that)"
        text = " == ".join(map(brief, relation.args)) if isinstance(relation, sympy.Eq) else brief(relation)
        is_hidden = "(...)" in text and row < len(self.model.equality)
        return row_text(self.model, row) if is_hidden else text

    def variable(self, j: int) -> tuple[Any, Any] | None:
        """The author's variable and the element of it. None for one that only a reformulation has."""
        return self.model.symbols[j], None

    def remark(self, j: int, end: int) -> str:
        """Where a bound comes from, unless that is plain."""
        symbol, bound = self.model.symbols[j], (self.model.lower, self.model.upper)[end][j]
        assumed = not self._named and range_of(Hypercube(), symbol)[end] == bound
        return "by assumption" if assumed else ""

    def fixed(self, conditions: list[Condition]) -> list[tuple[Any, str]]:
        """The author's variables that these take as numbers, each with its text."""
        return []

    def point(self, point: Point) -> Mapping[Any, Any]:
        return point


def _has_side(relation: Any) -> bool:
    """One that is false or logical, or has an infinite side, has none that a change could move."""
    sides = relation.args if isinstance(relation, sympy.Rel) else ()
    is_plain = isinstance(relation, sympy.Rel) or not isinstance(relation, SympyCondition)
    return is_plain and not any(side in (sympy.oo, -sympy.oo) for side in sides)


def subscript(element: Any) -> str:
    return "" if element is None else f"[{', '.join(map(str, element))}]"


def shortened(text: str) -> str:
    """Another library's text, on one line."""
    text = " ".join(text.split())
    return text if len(text) <= _MAX_CHARACTERS else text[: _MAX_CHARACTERS - 3] + "..."


def root_expression(model: Model, root: int) -> Any:
    """A node in SymPy."""
    graph = replace(model.graph, tape=model.graph.tape._replace(roots=np.array([root])))
    return expressions(replace(model, graph=graph, equality=model.equality[:0]))[0]


def row_text(model: Model, row: int) -> str:
    """With its constant on the right. An inequality begins with a positive term, as its author's may have."""
    tape, equality = model.graph.tape, model.equality[row]
    nodes = reachable(tape.start, tape.child, tape.roots[1 + row : 2 + row])
    if tape.roots[1 + row] == tape.n_variables:
        return "never true"
    if len(nodes) > _MAX_PRINTED_NODES:
        size = counted(int((nodes < tape.n_variables).sum()), "variable")
        return f"an {'equation' if equality else 'inequality'} in {size}"
    constant, body = model.graph.to_sympy(1 + row, model.symbols).as_coeff_Add()
    sign = -1 if not equality and all(t.could_extract_minus_sign() for t in sympy.Add.make_args(body)) else 1
    relation = "==" if equality else "<=" if sign > 0 else ">="
    return f"{readable(sign * body)} {relation} {readable(-sign * constant)}"


def readable(expression: Any) -> str:
    long = (n for n in expression.atoms(sympy.Rational) if n.q > _LARGEST_DENOMINATOR)
    return brief(expression.xreplace({n: sympy.Float(n, 10) for n in long}))
