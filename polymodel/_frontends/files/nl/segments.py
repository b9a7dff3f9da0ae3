"""Read the segments of an .nl file, which may come in any order, and check that none is missing."""

import math
from collections.abc import Callable

from polymodel._frontends.files.nl.arithmetic import Arithmetic, Term, Terms
from polymodel._frontends.files.nl.expressions import Expressions
from polymodel._frontends.files.nl.header import Header
from polymodel._frontends.files.nl.records import END, Records

Limits = tuple[float, float]

_RANGE, _UPPER, _LOWER, _FREE, _EQUAL, _COMPLEMENTS = "012345"
# The bits of a suffix's kind.
_OWNER, _REAL = 3, 4


class Segments:
    """What the file says, by the file's own indices."""

    def __init__(
        self, header: Header, records: Records, arithmetic: Arithmetic, variables: list[int]
    ) -> None:
        self.bodies: dict[int, Terms] = {}
        self.linear_bodies: dict[int, Terms] = {}
        self.logical: dict[int, int] = {}  # nodes that must be at most zero
        self.objectives: dict[int, Terms] = {}
        self.linear_objectives: dict[int, Terms] = {}
        self.maximized: set[int] = set()
        # The variables in their nonlinear parts.
        self.of_rows: set[int] = set()
        self.of_objectives: set[int] = set()
        self.bounds: list[Limits] = []
        self.limits: list[Limits] = []
        # By row: the variable, and whether its lower and its upper bound take part.
        self.complements: dict[int, tuple[int, bool, bool]] = {}
        self.start: dict[int, float] = {}
        self.variable_suffixes: dict[str, dict[int, float]] = {}
        self._header = header
        self._records = records
        self._expressions = Expressions(records, arithmetic, variables)
        self._entries = {"J": 0, "G": 0}
        self._nonlinear_entries: dict[int, int] = {}
        self._seen: set[tuple[str, int]] = set()

    def read(self) -> None:
        readers: dict[str, Callable[[], object]] = {
            "C": self._body,
            "L": self._logical,
            "O": self._objective,
            "V": self._defined_variable,
            "J": lambda: self._linear("J", self.linear_bodies, self._header.n_rows, "constraint"),
            "G": lambda: self._linear("G", self.linear_objectives, self._header.n_objectives, "objective"),
            "b": self._bounds,
            "r": self._limits,
            "x": lambda: self.start.update(self._values(self._header.n_variables, "variable")),
            "d": lambda: self._values(self._header.n_rows, "constraint"),  # a guess at the duals
            "k": self._column_counts,
            "S": self._suffix,
        }
        while (key := self._records.key()) != END:
            if key not in readers:
                raise self._records.unexpected(key, "the start of a segment")
            readers[key]()
        self._check_whole()

    def _check_whole(self) -> None:
        """The format has no end mark, but the header says how much there must be."""
        header = self._header
        if ("k", 0) not in self._seen and any(self._entries.values()):
            # SCIP writes no k segment, and no J segment for a nonlinear row, but counts that row's variables.
            unlisted = self._nonlinear_entries.keys() - self.linear_bodies.keys()
            self._entries["J"] += sum(self._nonlinear_entries[row] for row in unlisted)
        for noun, found, declared in (
            ("constraints", len(self.bodies), header.n_rows),
            ("logical constraints", len(self.logical), header.n_logical),
            ("objectives", len(self.objectives), header.n_objectives),
            ("variables' bounds", len(self.bounds), header.n_variables),
            ("constraints' limits", len(self.limits), header.n_rows),
            ("constraints' coefficients", self._entries["J"], header.n_row_entries),
            ("objectives' coefficients", self._entries["G"], header.n_objective_entries),
        ):
            if found < declared:
                cause = f"the file has {found} of its {declared} {noun}, so it may have been cut short"
                raise self._records.error(cause)

    def _once(self, key: str, index: int = 0) -> int:
        if (key, index) in self._seen:
            raise self._records.error(f"this {key} segment repeats an earlier one")
        self._seen.add((key, index))
        return index

    def _body(self) -> None:
        row = self._records.index(self._records.fields("i")[0], self._header.n_rows, "constraint")
        self._once("C", row)
        self.bodies[row] = self._expressions.read()
        self.of_rows |= self._expressions.used
        self._nonlinear_entries[row] = len(self._expressions.used)

    def _logical(self) -> None:
        row = self._records.index(self._records.fields("i")[0], self._header.n_logical, "logical constraint")
        self._once("L", row)
        self.logical[row] = self._expressions.read_condition()

    def _objective(self) -> None:
        index, sense = self._records.fields("ii")
        self._once("O", self._records.index(index, self._header.n_objectives, "objective"))
        if sense not in (0, 1):
            raise self._records.error(f"an objective's sense must be 0 or 1, not {sense}")
        if sense:
            self.maximized.add(index)
        self.objectives[index] = self._expressions.read()
        self.of_objectives |= self._expressions.used

    def _defined_variable(self) -> None:
        index, count, _ = self._records.fields("iii")
        header = self._header
        self._once("V", self._records.index(index - header.n_variables, header.n_defined, "defined variable"))
        self._expressions.nodes[index] = self._expressions.read_node(self._terms(count))

    def _linear(self, key: str, parts: dict[int, Terms], owners: int, noun: str) -> None:
        index, count = self._records.fields("ii")
        self._once(key, self._records.index(index, owners, noun))
        parts[index] = self._terms(count)
        self._entries[key] += count

    def _terms(self, count: int) -> Terms:
        """A zero only marks a variable that occurs in the nonlinear part."""
        records, terms = self._records, []
        for _ in range(count):
            index, weight = records.record("id")
            node = self._expressions.variable(index)
            if records.finite(weight):
                terms.append(Term(weight, [node]))
        return terms

    def _bounds(self) -> None:
        self._once("b")
        self._records.fields("")
        self.bounds = [self._range(self._records.key()) for _ in range(self._header.n_variables)]

    def _limits(self) -> None:
        records = self._records
        self._once("r")
        records.fields("")
        for row in range(self._header.n_rows):
            if (kind := records.key()) == _COMPLEMENTS:
                sides, number = records.fields("ii")
                variable = records.index(number - 1, self._header.n_variables, "variable")
                self.complements[row] = variable, bool(sides & 1), bool(sides & 2)
            self.limits.append((-math.inf, math.inf) if kind == _COMPLEMENTS else self._range(kind))

    def _range(self, kind: str) -> Limits:
        layouts = {_RANGE: "dd", _UPPER: "d", _LOWER: "d", _FREE: "", _EQUAL: "d"}
        if kind not in layouts:
            raise self._records.unexpected(kind, "a kind of bound, from 0 to 4")
        numbers = self._records.fields(layouts[kind])
        lower = -math.inf if kind in (_UPPER, _FREE) else numbers[0]
        upper = math.inf if kind in (_LOWER, _FREE) else numbers[-1]
        if not (lower < math.inf and upper > -math.inf):
            raise self._records.error(f"nothing can lie between {lower} and {upper}")
        return lower, upper

    def _values(self, owners: int, noun: str) -> dict[int, float]:
        (count,) = self._records.fields("i")
        pairs = (self._records.record("id") for _ in range(count))
        return {self._records.index(index, owners, noun): value for index, value in pairs}

    def _column_counts(self) -> None:
        self._once("k")
        for _ in range(self._records.fields("i")[0]):
            self._records.record("i")

    def _suffix(self) -> None:
        records = self._records
        kind, count, name = records.fields("iis")
        pairs = [records.record("id" if kind & _REAL else "ii") for _ in range(count)]
        if kind & _OWNER == 0 and name in ("sosno", "ref"):  # the others are hints
            n = self._header.n_variables
            values = {records.index(index, n, "variable"): records.finite(value) for index, value in pairs}
            self.variable_suffixes.setdefault(name, {}).update(values)
