"""Write a model as an .nl file in text, with its names in .col and .row files."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from polymodel._frontends.files.nl.steps import Root, Step, Steps, constant, number
from polymodel._frontends.names import UniqueNames
from polymodel._model.model import Bound, Model
from polymodel._model.text import name_of

# The format's order of variables and of defined variables: where each occurs in a nonlinear way.
_IN_BOTH, _IN_ROWS, _IN_OBJECTIVE, _LINEAR = range(4)
_CONTINUOUS, _BINARY, _INTEGER = range(3)


def texts(model: Model, start: dict[Any, float]) -> dict[str, str]:
    """By suffix."""
    writer = _Writer(model)
    lines = {".col": writer.column_names, ".row": writer.row_names, ".nl": writer.lines(start)}
    return {suffix: "".join(f"{line}\n" for line in part) for suffix, part in lines.items()}


class _Writer:
    def __init__(self, model: Model) -> None:
        self._model = model
        steps = Steps(model.graph)
        objective, *self._roots = (steps.root(node) for node in model.graph.tape.roots.tolist())
        rest = [(1, objective.rest)] if objective.rest else []
        rest += [(1, constant(objective.constant))] if objective.constant else []
        whole = steps.sum(rest)
        self._objective = objective._replace(rest=whole)
        self._nonlinear_objective = objective.rest is not None
        self._rows = sorted(range(len(self._roots)), key=lambda row: self._roots[row].rest is None)
        self._arrange([root.rest for root in self._roots if root.rest], [whole])
        self.column_names = _one_a_line(name_of(model.symbols[index]) for index in self._columns)
        self.row_names = _one_a_line([*(model.row_names[row] or f"c{row + 1}" for row in self._rows), "obj"])

    def _arrange(self, bodies: list[Step], objective: list[Step]) -> None:
        """Number the variables, and make a defined variable of each step that is used more than once."""
        in_rows, in_objective = _below(bodies), _below(objective)
        steps = in_rows | in_objective
        uses = Counter(itertools.chain(bodies, objective, *(step.operands for step in steps)))
        group = dict.fromkeys(in_rows, _IN_ROWS)
        group |= {step: _IN_BOTH if step in in_rows else _IN_OBJECTIVE for step in in_objective}
        by_variable = {step.head: group[step] for step in steps if isinstance(step.head, int)}
        self._kinds = [self._kind(k, by_variable.get(k, _LINEAR)) for k in range(len(self._model.symbols))]
        self._columns = sorted(range(len(self._kinds)), key=self._kinds.__getitem__)
        self._column_of = {index: column for column, index in enumerate(self._columns)}
        shared = sorted((step for step in steps if uses[step] > 1 and step.operands), key=group.__getitem__)
        self._defined = {step: index for index, step in enumerate(shared, len(self._columns))}
        self._defined_groups = Counter(group[step] for step in shared)
        self._variables: dict[Step, set[int]] = {}  # those that each defined variable depends on

    def _kind(self, index: int, group: int) -> tuple[int, int]:
        model = self._model
        if not model.integer[index]:
            return group, _CONTINUOUS
        binary = group == _LINEAR and (model.lower[index], model.upper[index]) == (0, 1)
        return group, _BINARY if binary else _INTEGER

    def lines(self, start: dict[Any, float]) -> Iterator[str]:
        model, expressions = self._model, []
        for step, index in self._defined.items():
            expressions.append(f"V{index} 0 0")
            self._variables[step] = self._spell(step, expressions)
        jacobian = []
        for position, row in enumerate(self._rows):
            expressions.append(f"C{position}")
            jacobian.append(self._entries(self._roots[row], expressions))
        expressions.append(f"O0 {int(model.maximize)}")
        gradient = self._entries(self._objective, expressions)
        yield from self._header(sum(map(len, jacobian)), len(gradient))
        yield from expressions
        if start:
            yield f"x{len(start)}"
            yield from (f"{self._column_of[model.index[symbol]]} {number(x)}" for symbol, x in start.items())
        yield "r"
        yield from (f"{4 if model.equality[r] else 1} {number(-self._roots[r].constant)}" for r in self._rows)
        yield "b"
        bounds = model.stated_bounds()
        yield from (_bounds(*bounds[index]) for index in self._columns)
        if self._columns:
            counts = Counter(itertools.chain(*jacobian))
            yield f"k{len(self._columns) - 1}"
            yield from map(str, itertools.accumulate(counts[k] for k in range(len(self._columns) - 1)))
        for key, entries in [*((f"J{i}", row) for i, row in enumerate(jacobian)), ("G0", gradient)]:
            if entries:
                yield f"{key} {len(entries)}"
                yield from (f"{column} {entries[column]}" for column in sorted(entries))

    def _header(self, row_entries: int, objective_entries: int) -> Iterator[str]:
        kinds, groups = Counter(self._kinds), Counter(group for group, _ in self._kinds)
        both, in_rows = groups[_IN_BOTH], groups[_IN_BOTH] + groups[_IN_ROWS]
        in_objective = in_rows + groups[_IN_OBJECTIVE] if groups[_IN_OBJECTIVE] else both
        nonlinear = (_IN_BOTH, _IN_ROWS, _IN_OBJECTIVE)
        discrete = [kinds[_LINEAR, _BINARY], *(kinds[group, _INTEGER] for group in (_LINEAR, *nonlinear))]
        longest = [
            max((len(n.encode()) for n in part), default=0) for part in (self.row_names, self.column_names)
        ]
        equalities, nonlinear_rows = sum(self._model.equality), sum(bool(root.rest) for root in self._roots)
        yield "g3 1 1 0\t# written by polymodel"
        for counts, meaning in (
            (
                [len(self._columns), len(self._rows), 1, 0, equalities],
                "variables, rows, objectives, ranges, =",
            ),
            ([nonlinear_rows, int(self._nonlinear_objective)], "nonlinear rows, objectives"),
            ([0, 0], "network rows"),
            ([in_rows, in_objective, both], "nonlinear variables in rows, objectives, both"),
            ([0, 0, 0, 1], "network variables, functions, arithmetic, flags"),
            (discrete, "binaries, integers, nonlinear integers in both, rows, objectives"),
            ([row_entries, objective_entries], "entries in rows, objectives"),
            (longest, "longest names of rows, variables"),
            ([*(self._defined_groups[group] for group in nonlinear), 0, 0], "defined variables"),
        ):
            yield f" {' '.join(map(str, counts))}\t# {meaning}"

    def _entries(self, root: Root, lines: list[str]) -> dict[int, str]:
        """Appends the root's expression. Returns, by column, the linear weight of each of its variables."""
        columns = self._spell(root.rest or constant(0), lines)
        return dict.fromkeys(columns, "0") | {self._column_of[k]: number(w) for k, w in root.linear.items()}

    def _spell(self, top: Step, lines: list[str]) -> set[int]:
        """Appends a step in prefix order. Returns the columns that it depends on."""
        columns, waiting = set(), [top]
        while waiting:
            step = waiting.pop()
            if isinstance(step.head, int):
                columns.add(self._column_of[step.head])
                lines.append(f"v{self._column_of[step.head]}")
            elif step in self._variables:
                columns |= self._variables[step]
                lines.append(f"v{self._defined[step]}")
            else:
                lines.append(step.head)
                waiting += reversed(step.operands)
        return columns


def _below(tops: list[Step]) -> dict[Step, None]:
    """These steps and all that they use, each after its operands."""
    order: dict[Step, None] = {}
    waiting = [(top, False) for top in tops]
    while waiting:
        step, ready = waiting.pop()
        if ready:
            order[step] = None
        elif step not in order:
            waiting += [(step, True), *((operand, False) for operand in step.operands)]
    return order


def _bounds(lower: Bound, upper: Bound) -> str:
    if lower == -math.inf:
        return "3" if upper == math.inf else f"1 {number(upper)}"
    if upper == math.inf:
        return f"2 {number(lower)}"
    return f"4 {number(lower)}" if lower == upper else f"0 {number(lower)} {number(upper)}"


def _one_a_line(names: Iterable[str]) -> list[str]:
    unique = UniqueNames()
    return [
        unique.claim("".join(c if c.isprintable() else "_" for c in name).strip() or "_") for name in names
    ]
