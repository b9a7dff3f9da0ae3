"""Split a model file into tokens, and keep their line numbers for error messages."""

import bisect
import io
import re
import sys
import warnings
from collections import Counter
from fractions import Fraction

from polymodel._errors import ModelError
from polymodel._frontends.files.decimals import UNSIGNED, exact_decimal
from polymodel._frontends.files.lp.syntax import HEADING_STARTS, HEADINGS, Section

_NAME_START = re.compile(r"""[^\W\d]|[!"\#$%&?@`'{}|~]""")
_PLAIN_CHARACTER = r"""[\w!"\#$%&,.;?@`'{}|~]"""
_NAME_CHARACTER = rf"(?:{_PLAIN_CHARACTER}|/(?={_PLAIN_CHARACTER}))"
_INDEX = r"\[[^\s\[\]*^]*+\]"
# A label, which is any word before a colon; or a number; or a name, in which brackets are balanced, as in
# x(1,2) and y[3]; or an operator.
_TOKEN = re.compile(
    rf"""
      (?<!\S) (?: [^\s:<>=\[\x00-\x1f\ufffd]++ | {_INDEX} )++ (?=\s*+:)
    | {UNSIGNED}
    | (?:{_NAME_START.pattern})
      (?: {_NAME_CHARACTER}++ | \((?:{_NAME_CHARACTER}|\({_NAME_CHARACTER}*+\))*+\) | {_INDEX} )*+
    | <=|>=|=<|=>|==|->|\S
    """,
    re.VERBOSE,
)
# A whole word such as x-y or make-01. Before another name, as in x-2 y, it can only be a difference.
_HYPHENATED = re.compile(
    rf"(?<![^\s:])(?:{_NAME_START.pattern}){_NAME_CHARACTER}*+(?:-{_NAME_CHARACTER}*+)++(?!\S)"
    rf"(?!\s+(?:{_NAME_START.pattern}|:))"
)

END_OF_FILE = ""


def is_number(token: str) -> bool:
    return "0" <= token[:1] <= "9" or (token[:1] == "." and len(token) > 1)


def is_name(token: str) -> bool:
    return _NAME_START.match(token) is not None


def _without_notes(lines: list[str]) -> list[str]:
    """Drops the lines after End, unless one could be a part of the model: a heading, a row or a bound."""
    for index in reversed(range(len(lines))):
        words = tuple(map(str.lower, _TOKEN.findall(lines[index])))
        if words == ("end",):
            return lines[: index + 1]
        if re.search("[<=>]", lines[index]) or any(words[:k] in HEADINGS for k in (1, 2, 3)):
            break
    return lines


class Tokens:
    """A cursor over the tokens of one file. `items` is padded, so looking a few tokens ahead is safe."""

    def __init__(self, text: str, source: str) -> None:
        self.items: list[str] = []
        self.position = 0
        self._source = source
        self._line_starts: list[int] = []
        self._line_numbers: list[int] = []
        self._numbers: dict[str, Fraction] = {}
        self._hyphenated: list[tuple[str, int]] = []
        codes = [line.partition("\\")[0] for line in io.StringIO(text, newline=None)]
        for number, code in enumerate(_without_notes(codes), 1):
            if found := _TOKEN.findall(code):
                if "-" in code:
                    self._hyphenated += [(word, len(self.items)) for word in _HYPHENATED.findall(code)]
                self._line_starts.append(len(self.items))
                self._line_numbers.append(number)
                self.items += map(sys.intern, found)
        self.items += [END_OF_FILE] * 10

    def check_hyphens(self) -> None:
        """Some programs write a-b for a name. It is a difference only if a and b also stand alone."""
        words = [(word, _TOKEN.findall(word), position) for word, position in self._hyphenated]
        words = [entry for entry in words if (entry[1][0].lower(),) not in HEADINGS]
        if not words:
            return
        alone = Counter(self.items) - Counter(part for _, parts, _ in words for part in parts)
        remedy = "Put spaces around a minus sign, and rename a variable that has a hyphen"
        for word, parts, position in words:
            if re.search(r"-0\d", word) or any(is_name(part) and part not in alone for part in parts):
                raise self.error(f"{word[:60]} could be one name or a difference. {remedy}", position)
        word, _, position = words[0]
        message = self.error(f"{word[:60]} is read as a difference. {remedy}", position)
        warnings.warn(str(message), stacklevel=5)

    def peek(self, ahead: int = 0) -> str:
        return self.items[self.position + ahead]

    def take(self) -> str:
        self.position += 1
        return self.items[self.position - 1]

    def skip(self, token: str) -> bool:
        found = self.items[self.position] == token
        self.position += found
        return found

    def take_sign(self) -> int:
        sign = 1
        while self.peek() in ("+", "-"):
            sign = -sign if self.take() == "-" else sign
        return sign

    def take_number(self) -> Fraction:
        """The decimal exactly as written: 0.1 is one tenth."""
        token = self.peek()
        if token not in self._numbers:
            self._numbers[token] = self._parse_number(token)
        self.position += 1
        return self._numbers[token]

    def _parse_number(self, token: str) -> Fraction:
        if not is_number(token):
            raise self.unexpected("a number")
        try:
            return exact_decimal(token)
        except ModelError as error:
            raise self.error(str(error)) from None

    def heading(self, ahead: int = 0) -> tuple[Section, int] | None:
        """The section that starts here and the length of its heading. A keyword before `:` is a label."""
        if self.peek(ahead).lower() in HEADING_STARTS:
            for length in (3, 2, 1):
                words = tuple(self.peek(ahead + k).lower() for k in range(length))
                if words in HEADINGS and self.peek(ahead + length) != ":":
                    return HEADINGS[words], length
        return None

    def at_section_end(self) -> bool:
        return self.peek() == END_OF_FILE or self.heading() is not None

    def at_line_start(self, ahead: int = 0) -> bool:
        return self._line_starts[self._line_index(self.position + ahead)] == self.position + ahead

    def _line_index(self, position: int) -> int:
        return bisect.bisect_right(self._line_starts, position) - 1

    def error(self, cause: str, position: int | None = None) -> ModelError:
        index = self._line_index(self.position if position is None else position)
        line = self._line_numbers[index] if self._line_numbers else 1
        return ModelError(f"{self._source}, line {line}: {cause}.")

    def unexpected(self, wanted: str) -> ModelError:
        token = self.peek()
        found = "the end of the file" if token == END_OF_FILE else repr(token[:40])
        if self.heading() is not None:
            found = f"the section keyword {found}"
        hint = f". {_HINTS[token]}" if token in _HINTS else ""
        return self.error(f"expected {wanted}, found {found}{hint}")


_PARENTHESES = "The format has no parentheses or functions: multiply the polynomial out"
_HINTS = {
    "(": _PARENTHESES,
    ")": _PARENTHESES,
    ",": "Write numbers with a decimal point and no separators",
    "/": "The format has no division: write the coefficient as a decimal",
    "->": "An indicator constraint is written as b = 1 -> x + y <= 2",
    "\ufffd": "Outside comments, the text must be UTF-8 or UTF-16",
    "\u2212": "Use the ASCII hyphen for a minus sign",
    "\u2013": "Use the ASCII hyphen for a minus sign",
}
