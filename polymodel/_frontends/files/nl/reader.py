"""Make a model of an .nl file, with the names in the .col and .row files beside it."""

import math
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

from polymodel._errors import ModelError
from polymodel._frontends.files.declarations import add_ordered_set, declare
from polymodel._frontends.files.nl.arithmetic import Arithmetic, add
from polymodel._frontends.files.nl.header import Header, open_records
from polymodel._frontends.files.nl.integers import integer_ranges
from polymodel._frontends.files.nl.segments import Segments
from polymodel._frontends.files.storage import beside, load_bytes, load_text, naming
from polymodel._frontends.names import UniqueNames
from polymodel._model.builder import ModelBuilder
from polymodel._model.either import complementarity
from polymodel._model.model import Model


class NlFile(NamedTuple):
    model: Model
    start: dict[Any, float]
    header: Header
    symbols: list[Any]  # in the file's order
    # For each of the file's constraints, the model's rows, each with 1 for an upper limit or -1 for a lower.
    rows: list[list[tuple[int, int]]]
    row_names: list[str]
    objective: int | None  # the index of the one that counts


def read(path: Path, objective: int | None = None) -> NlFile:
    """`objective` counts from 1, and 0 means none. The default is the first."""
    header, records = open_records(load_bytes(path), str(path))
    builder = ModelBuilder()
    arithmetic = Arithmetic(builder)
    nodes = builder.inputs(header.n_variables).tolist()
    segments = Segments(header, records, arithmetic, nodes)
    segments.read()
    columns = _names(beside(path, ".col"), "v", header.n_variables, header.n_defined)
    names = _names(beside(path, ".row"), "c", header.n_rows + header.n_logical, header.n_objectives)
    row_names, logical_names = names[: header.n_rows], names[header.n_rows :]
    if objective is not None and objective > header.n_objectives:
        raise ModelError(f"{path} has no objective {objective}: it has {header.n_objectives}.")
    chosen = 0 if objective is None else objective - 1
    if header.n_objectives > 1 and objective is None:
        warnings.warn(f"{path} has several objectives. As in AMPL, the first one counts.", stacklevel=4)
    with naming(path):
        _declare(builder, nodes, columns, header, segments)
        rows = [_constrain(builder, arithmetic, nodes, segments, *row) for row in enumerate(row_names)]
        for index, name in enumerate(logical_names):
            builder.constrain(segments.logical[index], upper=0, name=name)
        _add_ordered_sets(builder, nodes, segments.variable_suffixes)
        terms = add(segments.objectives.get(chosen, []), segments.linear_objectives.get(chosen, []))
        model = builder.model(arithmetic.node(terms), chosen in segments.maximized)
    symbols = [builder.symbol(node) for node in nodes]
    start = {symbols[index]: value for index, value in segments.start.items() if math.isfinite(value)}
    counted = chosen if chosen in segments.objectives else None
    return NlFile(model, start, header, symbols, rows, row_names, counted)


def _names(path: Path, letter: str, count: int, spare: int) -> list[str]:
    """One a line. Up to `spare` more may follow, which name objectives or defined variables."""
    if not path.is_file():
        return [f"{letter}{index}" for index in range(count)]
    lines = load_text(path).replace("\r", "\n").split("\n")
    names = [name for line in lines if (name := line.strip())]
    if not count <= len(names) <= count + spare:
        raise ModelError(
            f"{path} has {len(names)} names where the model needs {count}, so it belongs to another model. "
            "Remove it, or write both again."
        )
    unique = UniqueNames()
    return [unique.claim(name) for name in names[:count]]


def _declare(
    builder: ModelBuilder, nodes: list[int], names: list[str], header: Header, segments: Segments
) -> None:
    integers = integer_ranges(header, segments.of_rows, segments.of_objectives)
    for index, (node, name, (lower, upper)) in enumerate(zip(nodes, names, segments.bounds, strict=True)):
        if index in header.binaries:
            lower, upper = max(lower, 0.0), min(upper, 1.0)
        declare(builder, node, name, lower, upper, any(index in group for group in integers))


def _constrain(
    builder: ModelBuilder, arithmetic: Arithmetic, nodes: list[int], segments: Segments, row: int, name: str
) -> list[tuple[int, int]]:
    body = arithmetic.node(add(segments.bodies.pop(row), segments.linear_bodies.pop(row, [])))
    if row in segments.complements:
        index, at_lower, at_upper = segments.complements[row]
        lower, upper = builder.bounds(nodes[index])
        ends = lower if at_lower else -math.inf, upper if at_upper else math.inf
        complementarity(builder, body, nodes[index], *ends, name)
        return []
    (lower, upper), first = segments.limits[row], builder.n_rows
    builder.constrain(body, lower, upper, name)
    signs = [1] if lower == upper else [-1] * (lower > -math.inf) + [1] * (upper < math.inf)
    return list(enumerate(signs, first))


def _add_ordered_sets(builder: ModelBuilder, nodes: list[int], suffixes: dict[str, dict[int, float]]) -> None:
    """Variables with the same `sosno` form a set, of type 2 if that is negative. `ref` orders it."""
    sets = defaultdict(list)
    for index, number in suffixes.get("sosno", {}).items():
        if number:
            sets[number].append((suffixes.get("ref", {}).get(index, 0.0), nodes[index]))
    for number, members in sets.items():
        add_ordered_set(builder, f"sos{abs(number):g}", 1 if number > 0 else 2, members)
