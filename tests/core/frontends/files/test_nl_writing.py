import math
import random

import casadi
import numpy as np
import pyscipopt
import pytest
import sympy as sp

import polymodel
from polymodel import Hypercube, ModelError, Problem, box, maximize, minimize
from polymodel._graph.accurate import root_values
from polymodel._graph.functions import NAMES
from polymodel._model.builder import ModelBuilder

x, y = sp.symbols("x y")


def random_problem(seed):
    """With shared parts, and variables of every kind in every group of the format's order."""
    rng = random.Random(seed)
    symbols = [sp.Symbol(f"x{k}", integer=rng.choice([True, None])) for k in range(7)]
    shared = [(rng.choice(symbols) - rng.choice(symbols) / 4 + 1) ** 2 for _ in range(3)]

    def expression():
        products = (rng.choice(shared) * rng.choice(symbols) for _ in range(rng.randint(0, 2)))
        return sum(products) + sum(rng.randint(1, 9) * s / 2 for s in rng.sample(symbols, 3))

    rows = [expression() <= 3, sp.Eq(expression(), 0), expression() >= -2]
    domain = Hypercube({symbol: (-rng.randint(0, 1), rng.randint(1, 2)) for symbol in symbols})
    return Problem(rng.choice([minimize, maximize])(expression() + 5), domain, rows)


@pytest.mark.parametrize("seed", range(12))
def test_reading_what_was_written_gives_the_same_model(tmp_path, summary, seed):
    problem = random_problem(seed)
    problem.write(tmp_path / "m.nl.xz")
    *head, rows = summary(polymodel.read(tmp_path / "m.nl.xz"))
    assert (*head, set(rows)) == (*summary(problem)[:3], set(summary(problem)[3]))


@pytest.mark.parametrize("seed", range(4))
def test_to_scip_and_back(tmp_path, seed):
    problem = random_problem(seed)
    problem.write(tmp_path / "m.nl")
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(tmp_path / "m.nl"))
    scip.writeProblem(str(tmp_path / "back.nl"), verbose=False)
    scip.optimize()
    for ours in (problem, polymodel.read(tmp_path / "back.nl")):
        assert ours.solve(workers=1).value == pytest.approx(scip.getObjVal(), abs=1e-4)


def test_casadi_reads_a_chebyshev_polynomial(tmp_path):
    Problem(minimize(polymodel.chebyshev(200, x) + y), box(-1, 1)).write(tmp_path / "m.nl")
    theirs = casadi.NlpBuilder()
    theirs.import_nl(str(tmp_path / "m.nl"))
    value = casadi.Function("f", theirs.x, [theirs.f])(0.3, 0.5)
    assert float(value) == pytest.approx(math.cos(200 * math.acos(0.3)) + 0.5, abs=1e-10)
    assert (tmp_path / "m.nl").stat().st_size < 2000


def test_a_deep_graph_is_not_multiplied_out(tmp_path):
    state = polymodel.Variable(1, name="s")
    for _ in range(300):
        state = 2.5 * state * (1 - state)
    problem = Problem(minimize(polymodel.sum(state)), box(0, 1))
    problem.write(tmp_path / "m.nl")
    copy = polymodel.read(tmp_path / "m.nl")
    assert copy.evaluate({copy.variables[0]: 0.3}) == pytest.approx(0.6)


def test_numbers_are_rounded_to_the_nearest_double(tmp_path, summary):
    Problem(minimize(x / 3 + sp.pi * x**2), box(sp.Rational(1, 10), 1e25)).write(tmp_path / "m.nl")
    _, domain, objective, _ = summary(polymodel.read(tmp_path / "m.nl"))
    assert domain == {"x": [0.1, 1e25, False]}
    assert objective == sp.Rational(1 / 3) * x + sp.Rational(np.pi) * x**2
    with pytest.raises(ModelError, match="outside the range of double"):
        Problem(minimize(x / sp.Integer(10) ** 400), box(0, 1)).write(tmp_path / "m.nl")


def test_a_name_stays_on_its_line(tmp_path):
    symbols = [sp.Symbol(name) for name in ("a\nb", "a_b", "", " ", "\u03b1 #1")]
    Problem(minimize(sum(symbols)), box(0, 1)).write(tmp_path / "m.nl")
    names = {symbol.name for symbol in polymodel.read(tmp_path / "m.nl").variables}
    assert names == {"a_b", "a_b_2", "_", "__2", "\u03b1 #1"}


def test_no_file_is_replaced_unless_all_can_be(tmp_path):
    (tmp_path / "m.col").write_text("old")
    (tmp_path / "m.nl").mkdir()
    with pytest.raises(OSError, match=r"m\.nl"):
        Problem(minimize(x), box(0, 1)).write(tmp_path / "m.nl")
    assert [path.read_text() for path in tmp_path.iterdir() if path.is_file()] == ["old"]


def applied(name):
    builder = ModelBuilder()
    return Problem._from_model(builder.model(builder.apply(name, builder.variable("x", -2, 2))))


@pytest.mark.parametrize("name", sorted(NAMES - {"erf", "erfc", "ndtr", "log_ndtr"}))  # which NL lacks
def test_every_function_keeps_its_values_and_its_domain(tmp_path, name):
    applied(name).write(tmp_path / "m.nl")
    graphs = applied(name)._model.graph, polymodel.read(tmp_path / "m.nl")._model.graph
    for point in (-1.5, -0.5, -1e-300, 0.0, 0.5, 1.0, 1.5):
        ours, copy = (root_values(graph, np.array([point]), 0.0)[0] for graph in graphs)
        assert copy == pytest.approx(ours, nan_ok=True)


@pytest.mark.parametrize("name", ["m.pip", "m.lp"])
def test_the_other_formats_point_to_nl(tmp_path, name):
    with pytest.raises(ModelError, match=r"only polynomials.*Use \.nl"):
        applied("exp").write(tmp_path / name)
