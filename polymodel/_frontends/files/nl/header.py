"""The ten lines of counts at the top of an .nl file, which are text in a binary file too."""

import re
from typing import NamedTuple

from polymodel._frontends.files.nl.records import END, BinaryRecords, Records, TextRecords
from polymodel._frontends.files.storage import decode

_BINARY_HEADER = re.compile(rb"[bB](?:[^\n]*\n){10}")
# By line after the first: how many counts it must have, and how many it may.
_COUNTS = ((3, 6), (2, 6), (2, 2), (2, 3), (2, 4), (2, 5), (2, 2), (2, 2), (5, 5))
_BIG_ENDIAN = 2
UNEVEN = "the header's counts of nonlinear and integer variables do not add up"


class Header(NamedTuple):
    # A .sol file repeats these two.
    options: list[str]
    bound_tolerance: str
    n_variables: int
    n_rows: int
    n_logical: int
    n_objectives: int
    n_defined: int
    n_row_entries: int
    n_objective_entries: int
    n_nonlinear: tuple[
        int, int, int
    ]  # variables that are so in both rows and objectives, in rows, in objectives
    n_integers: tuple[int, ...]  # nonlinear in both, in rows alone, in objectives alone; and linear
    binaries: range
    wants_suffixes: bool


def open_records(data: bytes, source: str) -> tuple[Header, Records]:
    """The header, and the records that follow it."""
    binary = _BINARY_HEADER.match(data)
    text = TextRecords(binary[0].decode("latin-1") if binary else decode(data), source)
    first = text.line()
    if not re.match(r"[gGbB]\s*([0-9](\s|$)|$)", first):
        raise text.error("this is not an .nl file: the first line must start as 'g3' or 'b3' does")
    text.check_end()
    counts = [_counts(text, *lengths) for lengths in _COUNTS]
    header = _header(first[1:].split(), counts, text, len(data))
    if not binary:
        return header, text
    arithmetic = counts[4][2]
    if arithmetic > _BIG_ENDIAN:
        raise text.error("the file's numbers are not IEEE doubles. Write it as text")
    return header, BinaryRecords(data, binary.end(), arithmetic == _BIG_ENDIAN, source)


def _counts(text: TextRecords, least: int, most: int) -> list[int]:
    line = text.line()
    words = line.split()[:most]
    if len(words) < least or not all(re.fullmatch("-?[0-9]{1,18}", word) for word in words):
        raise text.unexpected(line[:40] or END, f"{least} counts of the header")
    return [*map(int, words), *[0] * (most - len(words))]


def _header(first: list[str], counts: list[list[int]], text: TextRecords, size: int) -> Header:
    sizes, _, _, nonlinear, (_, functions, _, flags), discrete, entries, _, defined = counts
    n, rows, objectives, _, _, logical = sizes
    if functions:
        raise text.error("imported functions are not supported, since nothing can be proven about them")
    # Each of these takes at least a byte, so a damaged count cannot fill the memory.
    if not all(0 <= count <= size for count in (n, rows, logical, objectives, *entries, *defined)):
        raise text.error("the header declares more than the file can hold, so it may have been cut short")
    binaries, linear_integers, *nonlinear_integers = discrete
    in_rows, in_objectives, in_both = nonlinear
    if min(*discrete, in_both) < 0:
        raise text.error(UNEVEN)
    binary = range(n - linear_integers - binaries, n - linear_integers)
    count = int(first[0]) if first else 0
    options = first[1 : 1 + count]
    return Header(
        options=options,
        bound_tolerance="".join(first[1 + count : 2 + count]) if options[1:2] == ["3"] else "",
        n_variables=n,
        n_rows=rows,
        n_logical=logical,
        n_objectives=objectives,
        n_defined=sum(defined),
        n_row_entries=entries[0],
        n_objective_entries=entries[1],
        n_nonlinear=(in_both, in_rows, in_objectives),
        n_integers=(*nonlinear_integers, binaries + linear_integers),
        binaries=binary,
        wants_suffixes=bool(flags & 1),
    )
