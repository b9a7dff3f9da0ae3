"""Makes a folder with one small instance of each set, on which a quick run tries every reader and solver."""

import csv
import json
from pathlib import Path

import minlplib
import numpy as np

import polymodel as pm

_COLUMNS = ("set", "name", "file", "reference_value")
_MINLPLIB_COLUMNS = ("name", "sample", "sense", "reference_value")
_PIP_SETS = ("autocorr", "minlplib_box", "minlplib_constrained", "dalkiran_sherali", "princeton_bcp")
_RING = 40  # an even number of vertices, so that a cut holds every edge


def write(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    well = {"name": "well", "variables": ["x"], "bounds": [[-2, 2]], "expression": "x**4 - 2*x**2"}
    (folder / "classic.json").write_text(json.dumps([well | {"reproduced_minimum": -1}]))
    terms = [[1, [[0, 3], [1, 2]]]]
    (folder / "product.json").write_text(json.dumps({"n_vars": 2, "terms": terms}))
    (folder / "saddle.in").write_text("2\n0 0\n2 0\n0 -2\n")
    edges = "".join(f"{i + 1} {(i + 1) % _RING + 1} 1\n" for i in range(_RING))
    (folder / "ring.txt").write_text(f"{_RING} {_RING}\n{edges}")
    x = pm.Variable(2, "x")
    disc = pm.Problem(pm.minimize(x[0] * x[1]), pm.box(-1, 1), [pm.sum_squares(x) <= 1])
    disc.write(folder / "disc.pip")
    _write_csv(
        folder / "manifest.csv",
        _COLUMNS,
        ("chebyshev", "product", "product.json", -1),
        ("boxqp", "saddle", "saddle.in", 1),
        ("gset", "ring", "ring.txt", _RING),
        *((name, "disc", "disc.pip", -0.5) for name in _PIP_SETS),
    )
    for name in minlplib.LIBRARIES:
        (library := folder / name).mkdir(exist_ok=True)
        disc.write(library / "disc.nl")
        lines = [("disc", 0, "min", -0.5)]
        if name == "minlplib":
            _hard().write(library / "dense.nl")
            lines.append(("dense", 0, "min", ""))
        _write_csv(library / "manifest.csv", _MINLPLIB_COLUMNS, *lines)
    return folder


def _hard() -> pm.Problem:
    """Dense and nonconvex, for the section that takes the instances which no solver proved."""
    x = pm.Variable(30, "x")
    objective, *rows = (pm.quad_form(x, q) for q in np.random.default_rng(0).normal(size=(6, 30, 30)))
    return pm.Problem(pm.minimize(objective), pm.box(-1, 1), [row <= 1 for row in rows])


def _write_csv(path: Path, *rows: tuple[object, ...]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)
