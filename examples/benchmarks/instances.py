"""Loads the public benchmark sets from a folder that holds `manifest.csv` and `classic.json`."""

import ast
import json
import operator
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import minlplib
import numpy as np
import sympy as sp
from functions import FUNCTIONS
from scipy import sparse

import polymodel as pm

_OPERATORS = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


class Instance(NamedTuple):
    name: str
    reference: float | None
    problem: Callable[[], pm.Problem]


def load(folder: Path, name: str) -> list[Instance]:
    """One set, which may be empty.

    It is "classic", "functions", a name from the manifest's first column, or the sample of a subfolder that
    has a manifest of its own.
    """
    if (folder / name / "manifest.csv").exists():
        return _sample(folder / name)
    if name == "functions":
        return [Instance(title, one.minimum, one.problem) for title, one in FUNCTIONS.items()]
    if name == "classic":
        path = folder / "classic.json"
        entries = json.loads(path.read_text()) if path.exists() else []
        return [
            Instance(entry["name"], entry["reproduced_minimum"], partial(_classic, entry))
            for entry in entries
        ]
    read = {"boxqp": _boxqp, "gset": _gset, "chebyshev": _chebyshev}.get(name, pm.read)
    rows = [row for row in minlplib.manifest(folder) if row["set"] == name]
    return [Instance(row["name"], _reference(row), partial(read, folder / row["file"])) for row in rows]


def _sample(folder: Path) -> list[Instance]:
    return [
        Instance(row["name"], _reference(row), partial(pm.read, minlplib.file_of(folder, row)))
        for row in minlplib.manifest(folder)
        if row["sample"] == "1"
    ]


def _reference(row: dict[str, str]) -> float | None:
    return float(row["reference_value"]) if row["reference_value"] else None


def _classic(entry: dict[str, Any]) -> pm.Problem:
    symbols = {name: sp.Symbol(name) for name in entry["variables"]}

    def build(node: ast.expr) -> Any:
        """Arithmetic only, with decimals as rationals: the text is parsed, never run."""
        match node:
            case ast.BinOp(left, op, right):
                return _OPERATORS[type(op)](build(left), build(right))
            case ast.UnaryOp(op, operand):
                return _OPERATORS[type(op)](build(operand))
            case ast.Name(name):
                return symbols[name]
            case ast.Constant(int() | float() as number):
                return sp.Rational(repr(number))
        raise ValueError(f"{entry['name']} has more than arithmetic: {ast.unparse(node)}")

    objective = build(ast.parse(entry["expression"], mode="eval").body)
    return pm.Problem(
        pm.minimize(objective), pm.Hypercube(dict(zip(symbols.values(), entry["bounds"], strict=True)))
    )


def _boxqp(path: Path) -> pm.Problem:
    n, *numbers = map(float, path.read_text().split())
    x = pm.Variable(int(n), "x")
    linear, matrix = np.array(numbers[: x.size]), np.reshape(numbers[x.size :], (x.size, x.size))
    return pm.Problem(pm.maximize(pm.quad_form(x, matrix / 2) + linear @ x), pm.box(0, 1))


def _gset(path: Path) -> pm.Problem:
    with path.open() as lines:
        n = int(next(lines).split()[0])
        i, j, weight = np.loadtxt(lines, dtype=np.int64, unpack=True)
    x, matrix = pm.Variable(n, "x"), sparse.coo_array((weight, (i - 1, j - 1)), shape=(n, n))
    cut = (matrix.sum(axis=0) + matrix.sum(axis=1)) @ x + pm.quad_form(x, -2 * matrix)
    return pm.Problem(pm.maximize(cut), pm.box(0, 1))


def _chebyshev(path: Path) -> pm.Problem:
    data = json.loads(path.read_text())
    terms, x = data["terms"], pm.Variable(data["n_vars"], "x")
    degree, *positions = zip(
        *((d, t, v) for t, (_, pairs) in enumerate(terms) for v, d in pairs), strict=True
    )
    exponents = sparse.coo_array((degree, positions), shape=(len(terms), x.size))
    objective = pm.polynomial(x, exponents, [coefficient for coefficient, _ in terms], basis="chebyshev")
    return pm.Problem(pm.minimize(objective), pm.box(-1, 1))
