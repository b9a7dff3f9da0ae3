"""A problem in the certificate format, with its for_all constraints."""

import json
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import sympy

from polymodel._certify.jumps import lifted
from polymodel._forall.condition import Condition, inequalities
from polymodel._frontends.domain import may_be_zero, range_of
from polymodel._proof.statement import Nodes, Statement, variables, within_format
from polymodel.checker import Node

if TYPE_CHECKING:
    from polymodel._problem import Problem


@within_format()
def stated(problem: "Problem") -> Statement:
    about = lifted(problem._model).statement()
    if problem._for_all:
        entries = [_Entry(about.model, condition) for condition in excesses(problem)]
        about.model["for_all"] = [entry.written() for entry in entries]
    return about


def excesses(problem: "Problem") -> list[Condition]:
    """For each of the statement's for_all, a condition whose first root must not be positive."""
    pairs = inequalities(problem._for_all)
    return [Condition(problem._model, s, sympy.Ge(one.lts, one.gts, evaluate=False)) for s, one in pairs]


def renumbered(raw: list[Any], place: Callable[[int], int]) -> list[Any]:
    """The same node, on other operands."""
    if raw[0] == "polynomial":
        return [raw[0], [[weight, *map(place, nodes)] for weight, *nodes in raw[1]]]
    return raw if raw[0] in ("pi", "constant") else [raw[0], place(raw[1]), *raw[2:]]


def operands(raw: list[Any]) -> list[int]:
    found: list[int] = []
    renumbered(raw, lambda v: found.append(v) or v)  # type: ignore[func-returns-value]
    return found


class _Entry:
    """One for_all. Its own nodes are numbered -1, -2, ... until the model's are all there.

    What holds none of its symbols joins the model's nodes, where all cases can share it.
    """

    def __init__(self, model: dict[str, Any], condition: Condition) -> None:
        self._model, self._condition = model, condition
        n, count = len(model["variables"]), len(condition.symbols)
        own = Nodes(n + count)
        node = own.add_graph(condition.graph, list(range(n + count)))
        # Bounds cannot leave out zero alone, but a set has no point at which one of its nodes has no value.
        ends = zip(condition.symbols, condition.lower, condition.upper, strict=True)
        nonzero = [j for j, (s, low, high) in enumerate(ends) if low <= 0 <= high and not may_be_zero(s)]
        for j in nonzero:
            own.add("power", j, -1)
        self._poles: list[int] = []  # the nodes that lack a value only where such a symbol is zero
        known = {json.dumps(raw): k for k, raw in reversed(list(enumerate(model["nodes"], n)))}
        place = [*range(-1, -1 - count, -1), *range(n)]
        self._nodes: dict[int, list[Any]] = {}
        for given in own.written:
            raw, read = renumbered(given, place.__getitem__), Node.read(given, range(len(place)))
            # Two numbers that are known only roughly may differ, however alike they look.
            if (key := json.dumps(raw)) not in known or (raw[0] != "polynomial" and type(raw[-1]) is list):
                if read.one_sided or read.pole or min(operands(raw), default=0) < 0:
                    known[key] = -1 - count - len(self._nodes)
                    self._nodes[known[key]] = raw
                else:
                    known[key] = n + len(model["nodes"])
                    model["nodes"].append(raw)
            place.append(known[key])
            if (
                read.pole
                and (j := read.argument) in nonzero
                and not (read.one_sided and condition.lower[j] < 0)
            ):
                self._poles.append(known[key])
        self._excess, *self._rows = (place[node[root]] for root in condition.graph.tape.roots.tolist())

    def written(self) -> dict[str, Any]:
        condition, model, needed = self._condition, self._model, {*self._rows, *self._poles}
        for k in reversed(self._nodes):
            needed.update(operands(self._nodes[k]) if k in needed else ())
        parts = [[k for k in self._nodes if (k in needed) == of_set] for of_set in (True, False)]
        order = [*range(-1, -1 - len(condition.symbols), -1), *parts[0], *parts[1]]
        final = {k: i for i, k in enumerate(order, len(model["variables"]) + len(model["nodes"]))}
        nodes, then = (
            [renumbered(self._nodes[k], lambda v: final.get(v, v)) for k in part] for part in parts
        )
        # The variables' names go first, so that no symbol gets one of them.
        ranges: list[Any] = [(0, 0, False)] * len(condition.variables)
        ranges += [range_of(condition.source.over, symbol) for symbol in condition.symbols]
        named = variables(condition.variables + condition.symbols, *zip(*ranges, strict=True))
        rows = zip(self._rows, condition.equality, strict=True)
        return {
            "variables": named[len(condition.variables) :],
            "nodes": nodes,
            "constraints": [[None, final.get(k, k), "==" if equal else "<="] for k, equal in rows],
            "then": then,
            "holds": [final.get(self._excess, self._excess), "<="],
        }
