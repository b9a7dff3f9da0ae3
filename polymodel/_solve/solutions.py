"""What `roots` and `Problem.solutions` return."""

import html
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from polymodel._errors import PolymodelError
from polymodel._frontends.points import Point
from polymodel._model.text import listed, name_of
from polymodel._solve.result import StopReason, value_at
from polymodel._stored import Stored

if TYPE_CHECKING:
    from polymodel._problem import Problem

Box = dict[Any, tuple[float, float]]

# The most that a printed table shows.
_ROWS, _COLUMNS = 30, 8


class Owner:
    """The library whose variables a point is given in. This one is SymPy; each plugin has a subclass."""

    def point(self, point: Point) -> Mapping[Any, Any]:
        return point

    def box(self, box: Box) -> Mapping[Any, Any]:
        return box

    def value(self, point: Point, key: Any) -> Any:
        return value_at(point, key)

    def load(self, point: Point) -> None:
        raise PolymodelError("Only the variables of CVXPY and Pyomo hold values. Use expr.subs(item.point).")


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Stored):
    """One item of `Solutions`.

    Attributes:
        proven: For a root, whether `box` is proven to hold exactly one. For a solution of a problem, whether
            it is proven to have its place in the list.
        value: The objective at `point`; None for a root.
        note: Why it is not proven.
    """

    _point: Point
    _box: Box | None = None
    proven: bool = True
    value: float | None = None
    note: str = ""
    _owner: Owner = field(default_factory=Owner)
    _jumps: bool = False  # whether its model has any, across which a rounded coordinate could lie
    _decimal: bool = False  # as `Graph.decimal`

    @property
    def point(self) -> Mapping[Any, Any]:
        """{variable: value}."""
        return self._owner.point(self._point)

    @property
    def box(self) -> Mapping[Any, Any] | None:
        """{variable: (lower, upper)}, around `point`. Every root has one."""
        return None if self._box is None else self._owner.box(self._box)

    def __getitem__(self, key: Any) -> Any:
        """The value of a variable or an expression; a NumPy array for an array or a list of them."""
        if self._decimal and type(self._owner) is Owner:  # another library evaluates in its own way
            return value_at(self._point, key, decimal=True)
        return self._owner.value(self._point, key)

    def load(self) -> None:
        """Give the variables of the CVXPY or Pyomo model these values."""
        self._owner.load(self._point)

    def __getstate__(self) -> dict[str, Any]:
        """Without another library's objects, whose copies would belong to no model."""
        return {name: value for name, value in vars(self).items() if name != "_owner"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _owner=Owner())

    def __repr__(self) -> str:
        coordinates = (f"{name_of(symbol)} {self._text(symbol, ('= ', 'in '))}" for symbol in self._point)
        parts = [] if self.value is None else [f"value {self.value:.10g}"]
        parts += [listed(coordinates, len(self._point), _COLUMNS)]
        return f"<{self._verdict()}: {', '.join(parts)}>"

    def _verdict(self) -> str:
        return "proven" if self.proven else f"not proven ({self.note})" if self.note else "not proven"

    def _text(self, symbol: Any, prefixes: tuple[str, str] = ("", "")) -> str:
        """The coordinate, or its range if that is all that is known."""
        x = self._point[symbol]
        if not self.proven and self._box is not None:
            low, high = (f"{end + 0.0:.7g}" for end in self._box[symbol])
            if low != high:
                return f"{prefixes[1]}[{low}, {high}]"
        return prefixes[0] + (str(x) if isinstance(x, int) or self._jumps else f"{x:.10g}")


@dataclass(frozen=True, eq=False, repr=False)
class Solutions(Stored, Sequence[Solution]):
    """A sequence of roots or of a problem's solutions, which says whether it is all there is.

    Attributes:
        complete: Whether it is proven that none is missing.
        stop_reason: Why the search ended.
        seconds: The time taken.
        problem: The problem; for roots, the equations and constraints with no objective.
        unsettled: The boxes that may hold more, as items that are not proven.
        note: Why it is not complete, and what may help.
        noun: What an item is, such as "root".
        details: Counts of the work done.
    """

    _items: tuple[Solution, ...]
    complete: bool
    stop_reason: StopReason
    seconds: float
    problem: "Problem"
    unsettled: tuple[Solution, ...] = ()
    note: str = ""
    noun: str = "solution"
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def proven(self) -> tuple[Solution, ...]:
        """The items that are proven."""
        return tuple(item for item in self._items if item.proven)

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[Solution]:
        return iter(self._items)

    def __getitem__(self, index: Any) -> Any:
        if not (isinstance(index, slice) or hasattr(type(index), "__index__")):
            raise TypeError("Choose an item by its position first, as in found[0][x].")
        return self._items[index]

    def _owned_by(self, owner: Owner) -> "Solutions":
        """The same, with points in another library's variables."""
        owned = {item: replace(item, _owner=owner) for item in self._listed()}
        items, unsettled = (tuple(owned[item] for item in part) for part in (self._items, self.unsettled))
        return replace(self, _items=items, unsettled=unsettled)

    def _variables(self) -> list[Any]:
        """Without those that a translation has added."""
        model = self.problem._model
        added = set(model.auxiliary)
        return [symbol for j, symbol in enumerate(model.symbols) if j not in added]

    def _listed(self) -> list[Solution]:
        """The items, then the unsettled boxes that are not among them."""
        return list(dict.fromkeys((*self._items, *self.unsettled)))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"stop_reason": str(self.stop_reason)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, stop_reason=StopReason(state["stop_reason"]))

    def __repr__(self) -> str:
        return self._text(_ROWS, _COLUMNS)

    def _text(self, most_rows: int | None, most_columns: int | None) -> str:
        table = self._table(most_rows, most_columns)
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(["", *map(str.ljust, row, widths)]).rstrip() for row in table]
        return "\n".join([self._headline(), *lines, f"  {self._footer()}"])

    def _repr_html_(self) -> str:
        cell = '<{0} style="text-align:left">{1}</{0}>'.format
        rows = "".join(
            f"<tr>{''.join(cell('td' if k else 'th', html.escape(text)) for text in row)}</tr>"
            for k, row in enumerate(self._table(_ROWS, _COLUMNS))
        )
        return f"<p>{html.escape(self._headline())}</p><table>{rows}</table><p>{self._footer()}</p>"

    def _headline(self) -> str:
        count = len(self.proven) if self.noun == "root" else len(self)
        plural = self.noun[:-2] + "a" if self.noun.endswith("mum") else self.noun + "s"
        found = f"{count:,} {self.noun if count == 1 else plural}"
        if self.complete:
            claim = f"{found}, and it is proven that none is missing"
            claim = claim if count else f"it is proven that there is no {self.noun}"
            return f"complete: {claim}. {self.note}".rstrip()
        if boxes := len(self.unsettled):
            found += f", and {boxes:,} unsettled {'box' if boxes == 1 else 'boxes'} that may hold more"
        return f"not complete: {found}. {self.note}".rstrip()

    def _table(self, most_rows: int | None, most_columns: int | None) -> list[list[str]]:
        """A heading and a row for each item, or nothing. A long one keeps its last rows, the unsettled."""
        items, own = self._listed(), self._variables()
        symbols = list(own)
        if not items:
            return []
        if most_columns is not None and len(symbols) > most_columns:  # those that tell the items apart
            symbols.sort(key=lambda symbol: len({item._text(symbol) for item in items[:most_rows]}) == 1)
            del symbols[most_columns:]
        valued = any(item.value is not None for item in items)
        more = ["..."] * (len(symbols) < len(own))
        heading = ["", *["value"] * valued, *map(name_of, symbols), *more, ""]
        places: list[int | None] = list(range(len(items)))
        if most_rows is not None and len(items) > most_rows:
            places[most_rows * 2 // 3 : -(most_rows // 3)] = [None]

        def row(place: int) -> list[str]:
            item = items[place]
            value = ["" if item.value is None else f"{item.value:.10g}"] * valued
            label = str(place) if place < len(self) else ""
            return [label, *value, *map(item._text, symbols), *more, item._verdict()]

        return [heading, *(["..."] + [""] * (len(heading) - 1) if k is None else row(k) for k in places)]

    def _footer(self) -> str:
        return f"{self.seconds:.2g} s, {self.stop_reason.replace('_', ' ')}"
