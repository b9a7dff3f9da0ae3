"""Duals, logs, keywords, kinds of model and the command, as with Pyomo's other solvers."""

import io
import json
import logging
import math
import pickle
import random
from pathlib import Path

import pyomo.environ as pyo
import pyomo.kernel as pmo
import pytest
from pyomo.common.timing import HierarchicalTimer
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoDualsError, NoOptimalSolutionError
from pyomo.scripting.pyomo_main import main

from polymodel import OptionError
from polymodel._numerics.highs import release_scheduler


def import_suffixes(m, *names):
    for name in names:
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))


@pytest.fixture
def lp(m):
    m.objective = pyo.Objective(expr=3 * m.x[0] + m.x[1])
    m.limit = pyo.Constraint(expr=m.x[0] + m.x[1] >= 0)
    return m


@pytest.mark.parametrize("seed", range(6))
def test_duals_are_those_of_highs(modern, seed):
    m, draw = pyo.ConcreteModel(), random.Random(seed).uniform
    m.x, m.rows = pyo.Var(range(7), bounds=(-1, 1)), pyo.ConstraintList()
    for lower, upper in [(None, 0.1), (-0.1, None), (-0.1, 0.2), (0.1, 0.1), (-0.2, 0.1)]:
        m.rows.add((lower, sum(draw(-1, 1) * x for x in m.x.values()), upper))
    m.objective = pyo.Objective(expr=sum(draw(-1, 1) * x for x in m.x.values()), sense=(-1) ** seed)
    ours, theirs = modern.solve(m).solution_loader, SolverFactory("highs").solve(m).solution_loader
    release_scheduler()
    assert ours.get_duals() == pytest.approx(theirs.get_duals(), abs=1e-6)
    for x in m.x.values():
        assert ours.get_reduced_costs([x])[x] == pytest.approx(theirs.get_reduced_costs()[x], abs=1e-6)


def test_a_dual_is_the_slope_of_the_optimum(m, classic):
    """The most of x + y where x*x + y*y <= r is sqrt(2 r)."""
    m.objective = pyo.Objective(expr=m.x[0] + m.x[1], sense=pyo.maximize)
    m.disc = pyo.Constraint(expr=m.x[0] ** 2 + m.x[1] ** 2 <= 2)
    m.above, m.band = pyo.Constraint(expr=m.x[0] >= 0.25), pyo.Constraint(expr=(0.5, m.x[1], 3))
    import_suffixes(m, "dual", "slack")
    classic.solve(m)
    assert [m.dual[row] for row in (m.disc, m.above, m.band)] == pytest.approx([0.5, 0, 0], abs=1e-4)
    assert [m.slack[row] for row in (m.disc, m.above, m.band)] == pytest.approx([0, -0.75, 2], abs=1e-4)


def test_duals_are_computed_only_when_asked_for(lp, classic):
    assert "_by_row" not in vars(classic.solve(lp).result)
    results = classic.solve(lp, load_solutions=False, suffixes=["d.*", "rc"], symbolic_solver_labels=True)
    solution = results.solution(0)
    assert solution.constraint["limit"] == {"Dual": pytest.approx(1)}
    assert solution.variable["x[0]"] == {"Value": -1, "Rc": pytest.approx(2)}
    assert pickle.loads(pickle.dumps(results)).solution(0).variable["x[0]"]["Value"] == -1


def test_a_point_without_duals_is_still_loaded(lp, classic, modern, monkeypatch, caplog):
    monkeypatch.setattr("polymodel._solve.multipliers.multipliers", lambda *_: None)
    import_suffixes(lp, "dual")
    lp.dual[lp.limit] = 5
    with caplog.at_level(logging.WARNING):
        classic.solve(lp)
    assert (lp.x[0].value, len(lp.dual), caplog.text.count("No dual")) == (-1, 0, 1)
    with pytest.raises(NoDualsError):
        modern.solve(lp).solution_loader.get_duals()


def test_the_log_is_live_and_survives_a_closed_stream(lp, modern):
    log, closed, seen = io.StringIO(), io.StringIO(), []
    closed.close()
    options = {"callback": lambda _: seen.append(log.getvalue())}
    results = modern.solve(lp, tee=[closed, log], solver_options=options)
    assert "presolve" in seen[0] and "optimal" not in seen[0]
    assert results.solver_log == log.getvalue() and "optimal" in results.solver_log


def test_a_block_by_itself(lp, classic):
    lp.part = pyo.Block()
    lp.part.objective = pyo.Objective(expr=lp.x[0] + lp.x[1])
    lp.part.solutions = pyo.Set(initialize=[1])  # on a model, this name is Pyomo's
    assert classic.solve(lp.part).result.value == lp.x[0].value + lp.x[1].value == -2
    assert len(lp.part.solutions) == 1


def test_templatized_components(m, classic, monkeypatch):
    monkeypatch.setattr("pyomo.core.base.constraint.TEMPLATIZE_CONSTRAINTS", True)
    monkeypatch.setattr("pyomo.core.base.objective.TEMPLATIZE_OBJECTIVES", True)
    m.places = pyo.RangeSet(0, 2)
    m.least = pyo.Param(m.places, initialize={0: 0.5, 1: 1, 2: -3})
    m.limit = pyo.Constraint(m.places, rule=lambda m, i: m.x[i] >= m.least[i])
    m.objective = pyo.Objective(rule=lambda m: sum(m.x[i] for i in m.places))
    assert hasattr(m.limit[0], "template_expr") and hasattr(m.objective, "template_expr")
    assert classic.solve(m).result.value == 0.5


def test_a_kernel_model_in_the_new_interface(modern):
    m = pmo.block()
    m.x, m.y, m.r = pmo.variable(lb=-9, ub=9), pmo.variable(lb=-9, ub=9), pmo.variable(value=5, fixed=True)
    m.weight = pmo.parameter(3)
    m.cone = pmo.conic.quadratic(m.r, [m.x, m.y])
    m.part = pmo.expression(m.weight * m.x)
    m.objective = pmo.objective(m.part + 4 * m.y)
    m.dual = pmo.suffix(direction=pmo.suffix.IMPORT)
    modern.solve(m)
    assert (m.x.value, m.y.value, m.dual[m.cone]) == pytest.approx((-3, -4, -0.5), abs=1e-4)


def test_keywords_that_work(lp, classic, capsys):
    timer = HierarchicalTimer()
    results = classic.solve(lp, options_string="backend=branch gap=1e-3", keepfiles=True, timer=timer)
    kept = Path(capsys.readouterr().out.split("'")[1])
    assert "backend branch" in kept.read_text() and timer.get_num_calls("solve") == 1
    kept.unlink()
    assert pickle.loads(pickle.dumps(lp.clone())).x[0].value == -1
    lp.x[2].value = 0  # Pyomo stores every variable
    lp.solutions.store_to(results)
    assert results.solution(0).objective["objective"]["Value"] == pytest.approx(-2)
    lp.never = pyo.Constraint(expr=lp.x[0] >= 3)
    with pytest.raises(NoOptimalSolutionError):
        classic.solve(lp, raise_exception_on_nonoptimal_result=True)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"solnfile": "a.sol"}, "results.write"),
        ({"mipgap": 0.1}, "no keyword 'mipgap'.* options="),
        ({"solver_io": "nl"}, "asl:polymodel"),
        ({"options_string": "gap"}, "option=value"),
        ({"logfile": "no/such/folder/log"}, "logfile cannot be written"),
    ],
)
def test_keywords_that_are_refused(lp, classic, keywords, message):
    with pytest.raises(OptionError, match=message):
        classic.solve(lp, **keywords)


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("a_model.py").write_text(
        "from pyomo.environ import *\n"
        "model = ConcreteModel()\n"
        "model.x = Var(bounds=(-3, 2))\n"
        "model.limit = Constraint(expr=model.x >= -2)\n"
        "model.cost = Objective(expr=model.x**3)\n"
    )
    flags = ["--solver-options=backend=branch workers=1", "--solver-suffix=dual", "--results-format=json"]
    main(["solve", "--solver=polymodel", "--stream-solver", *flags, "a_model.py"])
    assert "backend branch" in capsys.readouterr().out
    solution = json.loads(Path("results.json").read_text())["Solution"][1]
    assert solution["Objective"]["cost"]["Value"] == -8
    assert solution["Constraint"]["limit"]["Dual"] == pytest.approx(12)


def test_unbounded(m, classic, modern):
    m.free = pyo.Var()
    m.objective = pyo.Objective(expr=m.x[0] + m.free**2, sense=pyo.maximize)
    results = classic.solve(m)
    assert (results.solver.termination_condition, results.problem.upper_bound) == ("unbounded", math.inf)
    with pytest.raises(NoOptimalSolutionError, match="unbounded"):
        modern.solve(m)
    results = modern.solve(m, raise_exception_on_nonoptimal_result=False)
    assert (results.termination_condition.name, results.solution_status.name) == ("unbounded", "feasible")


def test_classic_results_have_timing_info_as_those_of_pyomo_s_wrapper():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.objective = pyo.Objective(expr=m.x)
    results = pyo.SolverFactory("polymodel").solve(m)
    assert {"start_timestamp", "timer"} < set(results.timing_info)
    assert results.timing_info["wall_time"] == results.solver.wallclock_time
    results.write(ostream=io.StringIO(), format="json")
