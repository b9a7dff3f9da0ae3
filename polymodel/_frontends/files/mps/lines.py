"""Split an MPS file into sections, and their lines into fields."""

import io
import math
import re
from collections.abc import Container, Iterator
from fractions import Fraction

from polymodel._errors import ModelError
from polymodel._frontends.files.decimals import INFINITE_FROM, INFINITIES, exact_decimal
from polymodel._model.model import Bound

# A line of the fixed format, filled up with spaces. Only there may a name hold a space.
_FIXED = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}).*")
_FIXED_WIDTH = 61
_PLAIN_HEADINGS = frozenset(
    "ROWS LAZYCONS COLUMNS RHS RANGES BOUNDS SOS QUADOBJ QMATRIX INDICATORS ENDATA".split()  # noqa: SIM905
)
_HEADINGS_WITH_A_WORD = frozenset({"OBJSENSE", "OBJSENS", "OBJNAME", "QCMATRIX", "QSECTION"})
_REFUSED = frozenset({"USERCUTS", "GENCONS", "PWLOBJ", "PWLCON", "CSECTION", "SETS", "SCENARIOS"})
_HEADINGS = _PLAIN_HEADINGS | _HEADINGS_WITH_A_WORD | _REFUSED
# By section, how many words come before any comment. They may be new names, which may start with $ too.
_LEAST_WORDS = {"ROWS": 2, "LAZYCONS": 2, "BOUNDS": 3, "SOS": 2, "OBJNAME": 1, "INDICATORS": 3}
_LEAST_WORDS |= dict.fromkeys(("QUADOBJ", "QMATRIX", "QCMATRIX", "QSECTION"), 2)
_COMMENT_FIELDS = slice(14, 22), slice(39, 47)  # of the fixed format: the third and the fifth
_PULP_MAXIMIZES = "*SENSE:MAXIMIZE"


class Lines:
    """The lines of one file, up to ENDATA, and the place of an error."""

    def __init__(self, text: str, source: str, fixed: bool) -> None:
        self.number = 1
        self.comment_maximizes = False
        self._text = text
        self._source = source
        self._fixed = fixed
        self._numbers: dict[str, Fraction] = {}

    def split(self, rows: Container[str], columns: Container[str]) -> Iterator[tuple[str | None, list[str]]]:
        """The heading, or None, and the fields, of each line. The caller adds the names that it reads."""
        in_preamble, section = True, "NAME"
        numbered = enumerate(io.StringIO(self._text, newline=None), 1)
        for self.number, line in numbered:
            if line.startswith("*"):
                self.comment_maximizes |= line.upper().strip() == _PULP_MAXIMIZES
                continue
            if "$" in line:
                line = line[: self._comment_start(line, section, rows, columns)]
            if not (words := line.split()):
                continue
            first = words[0].upper()
            if first == "NAME" and in_preamble:
                yield first, []
            elif "\ufffd" in line:
                raise self.error("outside comments, the text must be UTF-8 or UTF-16")
            elif first in _REFUSED and (len(words) == 1 or (first == "CSECTION" and not line[0].isspace())):
                raise self.error(f"{first} sections are not supported")
            elif first in _PLAIN_HEADINGS and len(words) == 1:
                in_preamble, section = False, first
                yield first, []
                if first == "ENDATA":
                    self._check_rest(numbered)
            elif first in _HEADINGS_WITH_A_WORD and (len(words) <= 2 or not line[0].isspace()):
                section = first
                yield first, [" ".join(words[1:])] if words[1:] else []
            else:
                yield None, self._fields(line, words)

    def _comment_start(self, line: str, section: str, rows: Container[str], columns: Container[str]) -> int:
        """A comment runs from a $ that starts no name to the end of the line."""
        found = list(re.finditer(r"\S+", line))
        words, least = [match[0] for match in found], _LEAST_WORDS.get(section, 1)
        # A row, a column, a vector or a marker may be called just $.
        is_entry = len(words) > 2 and _starts_entry(words[1], words[2], rows)
        is_entry |= section != "COLUMNS" and (words[0] in columns or words[0] in rows)
        if not line[0].isspace() and words[0].upper() in _HEADINGS:
            least = 1 + (words[0].upper() == "OBJNAME")
        elif section == "BOUNDS" and words[1:] and words[1] in columns:  # the vector has no name
            least = 2
        elif (words[0] == "$" and not is_entry) or (section == "NAME" and words[0].startswith("$")):
            return 0
        elif self._fixed:
            names = [(field.start, " ".join(line[field].split())) for field in _COMMENT_FIELDS]
            starts = (k for k, name in names if name[:1] == "$" and not (name in rows or name in columns))
            return next(starts, len(line))
        for position, (match, word) in enumerate(zip(found, words, strict=True)):
            if word[0] == "$" and position >= least and not (word in rows or word in columns):
                return match.start()
        return len(line)

    def _check_rest(self, numbered: Iterator[tuple[int, str]]) -> None:
        """Notes may follow ENDATA. So did the quadratic terms in old files, which must not be lost."""
        for self.number, line in numbered:
            words = line.upper().split()
            if not words or words[0] not in _HEADINGS:
                continue
            if len(words) <= 1 + (words[0] in _HEADINGS_WITH_A_WORD) or line.startswith(words[0]):
                raise self.error(f"{words[0]} comes after ENDATA. Move that section before it, or remove it")

    def _fields(self, line: str, words: list[str]) -> list[str]:
        if not self._fixed or len(words) == 1:
            return words
        if not (match := _FIXED.fullmatch(line.rstrip().ljust(_FIXED_WIDTH))):
            raise self.error("this line does not keep to the columns of the fixed format")
        return [" ".join(field.split()) for field in match.groups() if field.strip()]

    def decimal(self, word: str) -> Fraction:
        if word not in self._numbers:
            try:
                self._numbers[word] = exact_decimal(re.sub(r"(?<=[0-9.])[dD]", "e", word))  # Fortran's 1D3
            except ModelError as error:
                raise self.error(str(error)) from None
        return self._numbers[word]

    def limit(self, word: str) -> Bound:
        if word.lstrip("+-").lower() in INFINITIES or abs(self.decimal(word)) >= INFINITE_FROM:
            return -math.inf if word.startswith("-") else math.inf
        return self.decimal(word)

    def error(self, cause: str, number: int | None = None) -> ModelError:
        return ModelError(f"{self._source}, line {number or self.number}: {cause}.")


def _starts_entry(name: str, value: str, rows: Container[str]) -> bool:
    return name == "'MARKER'" or (name in rows and re.match(r"[-+]?\.?[0-9]", value) is not None)
