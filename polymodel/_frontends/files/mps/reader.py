"""Read the sections of an MPS file into a Model.

HiGHS reads the format too, but it has no quadratic rows or ordered sets, and drops small coefficients.
"""

import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from fractions import Fraction
from pathlib import Path

from polymodel._errors import ModelError
from polymodel._frontends.files.decimals import DECIMAL
from polymodel._frontends.files.listing import Listing, Monomials, OrderedSet, Row
from polymodel._frontends.files.mps.lines import Lines
from polymodel._frontends.files.storage import load_text, naming
from polymodel._model.model import Bound, Model

_BOUNDS_WITH_A_VALUE = ("LO", "UP", "FX", "LI", "UI")
_OTHER_BOUNDS = ("FR", "MI", "PL", "BV", "SC", "SI")
# These list one triangle of their matrix, and the other quadratic sections both.
_TRIANGULAR = ("QUADOBJ", "QSECTION")


def read(path: Path) -> Model:
    """The free format holds every fixed file but those with spaces in their names."""
    text, failures = load_text(path), []
    if "ENDATA" not in text.upper():  # before a long file is parsed twice
        raise ModelError(f"{path}: there is no ENDATA, so the file is not MPS, or has been cut short.")
    for fixed in (False, True):
        lines = Lines(text, str(path), fixed)
        try:
            listing = _Parser(lines).parse()
        except ModelError as error:
            failures.append((lines.number, not fixed, str(error)))
            continue
        if lines.comment_maximizes and not listing.maximize:
            warnings.warn(
                f"{path} is maximised, as PuLP's comment in it asks. Others may minimise it.", stacklevel=4
            )
            listing.maximize = True
        with naming(path):
            return listing.model()
    raise ModelError(max(failures)[2])  # from the reading that got further


class _Parser:
    def __init__(self, lines: Lines) -> None:
        self._lines = lines
        self._listing = Listing()
        self._section = "NAME"
        self._rows: dict[str, Row] = {}
        self._kinds: dict[str, str] = {}
        self._objective: str | None = None
        self._in_integers = False
        self._entries: dict[str, set[int]] = defaultdict(set)
        self._vectors: dict[str, dict[str, Bound]] = {"RHS": {}, "RANGES": {}}
        self._vector_names: dict[str, str] = {}
        self._bound_lines: dict[int, int] = {}
        self._matrix: dict[tuple[int, int], Fraction] = {}
        self._matrix_terms = Monomials()
        self._readers: dict[str, Callable[[list[str]], None]] = {
            **dict.fromkeys(("OBJSENSE", "OBJSENS"), self._sense),
            "OBJNAME": self._objective_name,
            **dict.fromkeys(("ROWS", "LAZYCONS"), self._row),
            "COLUMNS": self._column,
            **dict.fromkeys(self._vectors, self._vector),
            "BOUNDS": self._bound,
            "SOS": self._ordered_set,
            **dict.fromkeys(("QMATRIX", "QCMATRIX", *_TRIANGULAR), self._quadratic),
            "INDICATORS": self._indicator,
        }

    def parse(self) -> Listing:
        lines = self._lines
        for heading, fields in lines.split(self._rows, self._listing.variables):
            if heading:
                self._begin(heading, fields)
            elif self._section == "NAME":
                raise lines.error(f"expected ROWS, found {fields[0][:40]!r} (a comment starts with *)")
            else:
                self._readers[self._section](fields)
        if self._section != "ENDATA":
            raise lines.error("the file stops without ENDATA, so it may have been cut short")
        return self._finish()

    def _begin(self, heading: str, fields: list[str]) -> None:
        self._close_matrix()
        self._section = heading
        if heading in ("QUADOBJ", "QMATRIX"):
            self._matrix_terms = self._listing.objective
        elif heading in ("QCMATRIX", "QSECTION"):
            self._expect(fields, "a row's name", 1)
            if (fields[0] == self._objective) != (heading == "QSECTION"):
                # Programs disagree on whether the others are halved.
                raise self._lines.error("write QUADOBJ for the objective, and QCMATRIX for any other row")
            self._matrix_terms = self._known_row(fields[0]).terms
        elif fields:
            self._readers[heading](fields)

    def _expect(self, fields: list[str], wanted: str, *counts: int) -> None:
        if len(fields) not in counts:
            raise self._lines.error(f"expected {wanted} in {self._section}, found {' '.join(fields)[:60]!r}")

    def _known_row(self, name: str) -> Row:
        if name not in self._rows:
            raise self._lines.error(f"{name[:40]!r} is not listed under ROWS")
        return self._rows[name]

    def _variable(self, name: str) -> int:
        """Pyomo leaves a variable out of COLUMNS if it has no linear term."""
        return self._listing.variables.setdefault(name, len(self._listing.variables))

    def _sense(self, fields: list[str]) -> None:
        word = " ".join(fields).upper()
        if word[:3] not in ("MIN", "MAX") or word[3:] not in ("", "IMIZE", "IMISE"):
            raise self._lines.error(f"expected MIN or MAX, found {word[:40]!r}")
        self._listing.maximize = word.startswith("MAX")
        self._lines.comment_maximizes = False

    def _objective_name(self, fields: list[str]) -> None:
        if self._rows:
            raise self._lines.error("OBJNAME must come before ROWS")
        self._objective = " ".join(fields)

    def _row(self, fields: list[str]) -> None:
        self._expect(fields, "a kind and a name (several objectives are not supported)", 2)
        kind, name = fields[0].upper(), fields[1]
        if kind not in ("N", "L", "G", "E"):
            raise self._lines.error(f"expected N, L, G or E, found {kind[:40]!r}")
        if name in self._rows:
            raise self._lines.error(f"there is a row named {name[:40]} already")
        if kind == "N" and self._objective is None:
            self._objective = name
        self._kinds[name] = kind
        self._rows[name] = Row(name, self._listing.objective if name == self._objective else Monomials())

    def _column(self, fields: list[str]) -> None:
        if len(fields) == 3 and fields[1].upper() == "'MARKER'":
            if fields[2].upper() not in ("'INTORG'", "'INTEND'"):
                raise self._lines.error(f"the marker {fields[2][:40]} is not supported")
            self._in_integers = fields[2].upper() == "'INTORG'"
            return
        self._expect(fields, "a column, then rows with their numbers", 3, 5)
        variable = self._variable(fields[0])
        if self._in_integers:
            self._listing.integers.add(variable)
        for name, word in _pairs(fields[1:]):
            row = self._known_row(name)
            if not (value := self._lines.decimal(word)):  # SCIP repeats zeros, to declare a column
                continue
            if variable in self._entries[name]:
                raise self._lines.error(f"{fields[0][:40]} has a coefficient in {name[:40]} already")
            self._entries[name].add(variable)
            row.terms.add(value, variable)

    def _only_vector(self, name: str) -> None:
        if self._vector_names.setdefault(self._section, name) != name:
            raise self._lines.error(f"{name[:40]} is a second vector of {self._section}. Keep only one")

    def _vector(self, fields: list[str]) -> None:
        self._expect(fields, "rows with their numbers", 2, 3, 4, 5)
        if named := len(fields) % 2:
            self._only_vector(fields[0])
        values = self._vectors[self._section]
        for name, word in _pairs(fields[named:]):
            self._known_row(name)
            value = self._lines.decimal(word) if name == self._objective else self._lines.limit(word)
            if name in values and (value or values[name]):
                raise self._lines.error(f"{name[:40]} has a number under {self._section} already")
            values[name] = value

    def _bound(self, fields: list[str]) -> None:
        kind, listing = fields[0].upper(), self._listing
        if kind not in _BOUNDS_WITH_A_VALUE + _OTHER_BOUNDS:
            raise self._lines.error(f"{kind[:40]!r} is not a kind of bound")
        needs_value = kind in _BOUNDS_WITH_A_VALUE
        self._expect(fields, "a kind, a column and its bound", *((3, 4) if needs_value else (2, 3, 4)))
        # The vector's name may be left out, and so may some kinds' value.
        has_value = needs_value or len(fields) == 4
        has_value |= (
            len(fields) == 3 and fields[2] not in listing.variables and bool(DECIMAL.fullmatch(fields[2]))
        )
        *vector, name = fields[1 : len(fields) - has_value]
        if vector:
            self._only_vector(vector[0])
        variable = self._variable(name)
        value = self._lines.limit(fields[-1]) if has_value else math.inf
        self._bound_lines[variable] = self._lines.number
        lower = {"LO": value, "LI": value, "FX": value, "FR": -math.inf, "MI": -math.inf}.get(kind)
        upper = math.inf if kind in ("FR", "PL") else None if kind in ("LO", "LI", "MI", "BV") else value
        if lower == math.inf or upper == -math.inf:
            raise self._lines.error(f"nothing can reach {value}")
        if lower is not None:
            listing.lower[variable] = lower
        if upper is not None:
            listing.upper[variable] = upper
        for kinds, members in (
            (("LI", "UI", "SI"), listing.integers),
            (("BV",), listing.binaries),
            (("SC", "SI"), listing.semicontinuous),
        ):
            if kind in kinds:
                members.add(variable)

    def _ordered_set(self, fields: list[str]) -> None:
        sets, variables = self._listing.sets, self._listing.variables
        if ":" in fields[-1] and len(fields) <= 2:
            fields = [*fields[:-1], *fields[-1].rsplit(":", 1)]
        member = len(fields) in (2, 3) and fields[-2] in variables and DECIMAL.fullmatch(fields[-1])
        if fields[0].upper() in ("S1", "S2") and not (member and sets):
            names = [word for word in fields[1:] if word.upper() != "SOS"]
            sets.append(OrderedSet(names[0] if names else None, int(fields[0][1])))
        elif member and sets and (len(fields) == 2 or fields[0] == sets[-1].name or sets[-1].name is None):
            sets[-1].members.append((self._lines.decimal(fields[-1]), variables[fields[-2]]))
        else:
            raise self._lines.error("expected S1, S2, or a known column of the last set with its weight")

    def _quadratic(self, fields: list[str]) -> None:
        self._expect(fields, "two columns and a number", 3)
        pair = self._variable(fields[0]), self._variable(fields[1])
        self._matrix[pair] = self._matrix.get(pair, 0) + self._lines.decimal(fields[2])

    def _close_matrix(self) -> None:
        """The objective gains x'Qx / 2, and a row x'Qx."""
        matrix, triangular = self._matrix, self._section in _TRIANGULAR
        for (i, j), value in matrix.items():
            if i != j and (value and matrix.get((j, i)) if triangular else matrix.get((j, i), 0) != value):
                # Programs disagree on such a matrix by a factor of two.
                names = list(self._listing.variables)
                rule = "one triangle only" if triangular else "both triangles, alike"
                raise self._lines.error(
                    f"{self._section} above must list {rule}: see {names[i]} and {names[j]}"
                )
            if value and (triangular or i <= j):
                total = value if i == j else 2 * value
                self._matrix_terms.add(total if self._section == "QCMATRIX" else total / 2, i, j)
        self._matrix = {}

    def _indicator(self, fields: list[str]) -> None:
        self._expect(fields, "IF, a row, a column, and 0 or 1", 4)
        row, value = self._known_row(fields[1]), self._lines.decimal(fields[3])
        if fields[0].upper() != "IF" or value not in (0, 1) or row.indicator:
            raise self._lines.error("expected IF, a row without an indicator, a column, and 0 or 1")
        row.indicator = self._variable(fields[2]), int(value)

    def _finish(self) -> Listing:
        listing, sides = self._listing, self._vectors["RHS"]
        if self._objective is not None and self._kinds.get(self._objective) != "N":
            raise self._lines.error(f"OBJNAME names {self._objective[:40]}, which is not a row of kind N")
        for name, row in self._rows.items():
            if name == self._objective and sides.get(name):
                listing.objective.add(-Fraction(sides[name]))
            elif self._kinds[name] != "N":
                side, width = sides.get(name, Fraction(0)), self._vectors["RANGES"].get(name)
                row.lower, row.upper = _limits(self._kinds[name], side, width)
                if not (row.lower < math.inf and row.upper > -math.inf):
                    raise self._lines.error(f"the row {name[:40]} must reach {side}, which nothing can")
                listing.rows.append(row)
        listing.binaries |= listing.integers - self._bound_lines.keys()  # the format's default
        if fault := listing.bad_bound():
            raise self._lines.error(fault[1], self._bound_lines[fault[0]])
        return listing


def _pairs(fields: list[str]) -> Iterator[tuple[str, str]]:
    return zip(fields[::2], fields[1::2], strict=True)


def _limits(kind: str, side: Bound, width: Bound | None) -> tuple[Bound, Bound]:
    if width is None:
        return -math.inf if kind == "L" else side, math.inf if kind == "G" else side
    size = max(width, -width)
    return (side - size, side) if kind == "L" or (kind == "E" and width < 0) else (side, side + size)
