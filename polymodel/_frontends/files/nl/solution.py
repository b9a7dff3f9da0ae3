"""The .sol file through which AMPL, Pyomo and JuMP get a solver's answer."""

from dataclasses import dataclass, field
from typing import NamedTuple

from polymodel._frontends.files.nl.header import Header

# The kinds of a suffix whose values are doubles.
OF_VARIABLES, OF_OBJECTIVES = 4, 6
_USUAL_OPTIONS = ["1", "1", "0"]


class Suffix(NamedTuple):
    name: str
    kind: int
    values: list[float]
    first: int = 0  # the index of the first value


@dataclass
class Solution:
    """The vectors are in the .nl file's order, and empty if there is none."""

    header: Header
    message: str
    code: int
    objective: int  # its index
    primal: list[float] = field(default_factory=list)
    dual: list[float] = field(default_factory=list)
    suffixes: list[Suffix] = field(default_factory=list)


def text(solution: Solution) -> str:
    header = solution.header
    options = header.options or _USUAL_OPTIONS
    tolerance = [header.bound_tolerance] if header.bound_tolerance else []  # it counts as two options
    sizes = header.n_rows, len(solution.dual), header.n_variables, len(solution.primal)
    # An empty line ends the message.
    lines = [*filter(str.strip, solution.message.splitlines()), "", "Options"]
    lines += map(str, [len(options) + 2 * len(tolerance), *options, *sizes, *tolerance])
    lines += [
        *map(repr, solution.dual),
        *map(repr, solution.primal),
        f"objno {solution.objective} {solution.code}",
    ]
    for name, kind, values, first in solution.suffixes if header.wants_suffixes else ():
        lines += [f"suffix {kind} {len(values)} {len(name) + 1} 0 0", name]
        lines += [f"{index} {value!r}" for index, value in enumerate(values, first)]
    return "".join(f"{line}\n" for line in lines)
