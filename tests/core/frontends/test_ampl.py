import os
import sys

import pyomo.environ as pyo
import pytest
from pyomo import mpec
from pyomo.opt import ReaderFactory, TerminationCondition

import polymodel
from polymodel._cli import main


@pytest.fixture
def solve(tmp_path):
    """What Pyomo's ASL interface does, without the cost of a new process."""

    def solve(model, *options):
        _, symbols = model.write(str(tmp_path / "stub.nl"))
        assert main([str(tmp_path / "stub"), "-AMPL", "threads=1", *options]) == 0
        results = ReaderFactory("sol")(str(tmp_path / "stub.sol"), suffixes=[".*"])
        results._smap_id = symbols
        if len(results.solution):
            model.solutions.load_from(results)
        return results.solver

    return solve


def production(sense=pyo.maximize):
    """The optimum is 36 at (2, 6, 0)."""
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(3), bounds=(0, None))
    model.profit = pyo.Objective(expr=-sense * (3 * x[0] + 5 * x[1] + x[2]), sense=sense)
    model.slack = pyo.Constraint(expr=x[0] <= 4)
    model.range = pyo.Constraint(expr=(-12, -2 * x[1], 5))
    model.equal = pyo.Constraint(expr=3 * x[0] + 2 * x[1] + 4 * x[2] == 18)
    model.dual, model.rc, model.bestbound = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(3))
    return model


@pytest.mark.skipif(os.name == "nt", reason="needs a shell script")
def test_through_pyomos_asl_interface(tmp_path):
    program = tmp_path / "polymodel"
    program.write_text(f'#!/bin/sh\nexec "{sys.executable}" -m polymodel "$@"\n')
    program.chmod(0o755)
    solver = pyo.SolverFactory("asl", executable=str(program), solver="polymodel")
    model = production()
    results = solver.solve(model, options={"time_limit": 60, "logfile": str(tmp_path / "a b.log")})
    assert results.solver.termination_condition == TerminationCondition.optimal
    assert [pyo.value(model.profit), model.dual[model.equal]] == pytest.approx([36, 1])
    assert "optimal" in (tmp_path / "a b.log").read_text()


@pytest.mark.parametrize("sense", [pyo.maximize, pyo.minimize])
def test_duals_are_slopes_of_the_objective(solve, sense):
    model = production(sense)
    assert solve(model).id == 0
    assert [x.value for x in model.x.values()] == pytest.approx([2, 6, 0], abs=1e-5)
    assert [-sense * model.dual[c] for c in (model.slack, model.range, model.equal)] == pytest.approx(
        [0, -1.5, 1]
    )
    assert [-sense * model.rc[x] for x in model.x.values()] == pytest.approx([0, 0, -3])
    assert -sense * model.bestbound[model.profit] == pytest.approx(36)


@pytest.mark.parametrize("sense", [pyo.maximize, pyo.minimize])
def test_jump_gets_the_dual_of_each_bound(solve, sense):
    """The integer is held by its neighbours, not by a bound."""
    model = pyo.ConcreteModel()
    model.x, model.y, model.z = pyo.Var(bounds=(0, 4)), pyo.Var(bounds=(0, 0.1)), pyo.Var(bounds=(1, 2))
    model.n = pyo.Var(bounds=(0, 5), domain=pyo.Integers)
    model.row = pyo.Constraint(expr=model.x + model.y >= 1)
    cost = model.x**2 + 2 * model.y**2 + 3 * model.z + (model.n - 2.25) ** 2
    model.cost = pyo.Objective(expr=sense * cost, sense=sense)
    model.ipopt_zL_out, model.ipopt_zU_out = (pyo.Suffix(direction=pyo.Suffix.IMPORT) for _ in range(2))
    solve(model)
    for suffix, slopes in ((model.ipopt_zL_out, [0, 0, 3, 0]), (model.ipopt_zU_out, [0, -1.4, 0, 0])):
        found = [sense * suffix[v] for v in (model.x, model.y, model.z, model.n)]
        assert found == pytest.approx(slopes, abs=1e-5)


def test_infeasible(solve):
    model = production()
    model.x[2].setlb(5)
    assert solve(model).id == 200
    model.x[2].setlb(0)
    model.x[0].setlb(3)
    model.x[0].setub(2)
    assert solve(model).id == 200


def test_unbounded(solve):
    model = production()
    model.equal.deactivate()
    assert solve(model).termination_condition == TerminationCondition.unbounded


def test_an_unproven_point_is_not_solved(solve, tmp_path):
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(2), bounds=(-2, 2), initialize=1)
    model.objective = pyo.Objective(expr=x[0] ** 4 - 3 * x[0] * x[1] + x[1] ** 4)
    solver = solve(model, "time_limit=0")
    assert (solver.id, solver.termination_condition) == (400, TerminationCondition.maxIterations)
    words_for_jump = "time limit, feasible solution"
    assert words_for_jump in solver.message
    local = solve(model, "backend=ipopt")
    assert local.id == 400 and f"(converged) within any {words_for_jump}" in local.message
    model.row = pyo.Constraint(expr=x[0] * x[1] == -1)
    solver = solve(model, "time_limit=0")
    assert solver.id == 470 and words_for_jump not in solver.message


def test_a_backends_refusal_is_a_failure(solve):
    model = production()
    model.x.domain = pyo.Integers
    solver = solve(model, "backend=bm")
    assert (solver.id, "failure" in solver.message) == (500, True)


@pytest.mark.parametrize(("order", "best"), [(1, 4), (2, 6)])
def test_ordered_sets(solve, order, best):
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(4), bounds=(0, 1))
    model.objective = pyo.Objective(expr=4 * x[0] + 3 * x[1] + 2 * x[2] + x[3], sense=pyo.maximize)
    model.set = pyo.SOSConstraint(var=x, sos=order, weights={0: 0, 1: 7, 2: 1, 3: 5})
    assert solve(model).id == 0
    assert pyo.value(model.objective) == pytest.approx(best)


@pytest.mark.parametrize("sign", [1, -1])
def test_complementarity(solve, sign):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(-5, 5)), pyo.Var()
    model.limit = pyo.Constraint(expr=(-9, model.y, 9))
    model.objective = pyo.Objective(expr=(model.x - 3) ** 2 + (sign * model.y - 1) ** 2)
    model.pair = mpec.Complementarity(
        expr=mpec.complements(model.x >= 1, model.y >= 0 if sign > 0 else model.y <= 0)
    )
    pyo.TransformationFactory("mpec.nl").apply_to(model)
    assert solve(model).id == 0
    assert [model.x.value, model.y.value] == pytest.approx([3, 0], abs=1e-3)


def test_the_command_line_overrides_the_environment(solve, monkeypatch, capsys, tmp_path):
    monkeypatch.setenv("polymodel_options", f"TimeLim = 0 outlev 1 rc=0 logfile='{tmp_path / 'x y'}'")
    model = production()
    assert solve(model).id >= 400
    assert solve(model, "time_limit=60").id == 0
    assert (tmp_path / "x y").read_text() in capsys.readouterr().out
    assert len(model.dual) == 3 and not model.rc


@pytest.mark.parametrize("option", ["gapp=1", "gap", "gap=", "gap=much", "callback=print", "wantsol=a"])
def test_a_mistake_leaves_no_answer(solve, tmp_path, capsys, option):
    solve(production())
    assert main([str(tmp_path / "stub.nl"), "-AMPL", option]) == 2
    assert option.partition("=")[0] in capsys.readouterr().err
    assert not (tmp_path / "stub.sol").exists()


def test_the_headers_options_come_back(solve, tmp_path):
    solve(production())
    source = tmp_path / "stub.nl"
    source.write_text(source.read_text().replace("g3 1 1 0", "g3 0 3 0 1e-09", 1))
    assert main([str(source), "-AMPL"]) == 0
    assert "\n\nOptions\n5\n0\n3\n0\n3\n3\n3\n3\n1e-09\n" in (tmp_path / "stub.sol").read_text()


def test_version_and_list_of_options(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["-v"])
    assert main(["-="]) == 0
    assert capsys.readouterr().out.startswith(f"polymodel {polymodel.__version__}\nbackend ")


# Two objectives, x and -2 x, with 1 <= x as a row and x <= 3 as a bound.
TWO = "g3 1 1 0\n 1 1 2\n 0 0\n 0 0\n 0 0 0\n 0 0 0 1\n 0 0\n 1 2\n 0 0\n 0 0 0 0 0\n"
TWO += "C0\nn0\nO0 0\nn0\nO1 0\nn0\nr\n2 1\nb\n1 3\nk0\nJ0 1\n0 1\nG0 1\n0 1\nG1 1\n0 -2\n"


@pytest.fixture
def call(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.nl").write_text(TWO)

    def call(line, code=0):
        assert main(line.split()) == code
        printed = capsys.readouterr()
        return printed.err if code else printed.out

    return call


@pytest.mark.parametrize(
    ("line", "written"),
    [
        ("m objno=1", []),
        ("-s m objno=1", ["m.sol"]),
        ("-e -s -- m.nl objno 1", ["m.sol"]),
        ("m.nl tech:wantsol=1 obj:no=1 lim:time=60 mip:gap=1e-4", ["m.sol"]),
        ("-of a.sol m objno=1", ["a.sol"]),
        ("-ofa.sol m -AMPL objno=1", ["a.sol"]),
    ],
)
def test_flags_choose_the_file(call, tmp_path, line, written):
    printed = call(line)
    assert "objective 1.0" in printed and ("no=1" in printed) == ("-e" not in line)
    assert [path.name for path in tmp_path.glob("*.sol")] == written


def test_wantsol_and_version_choose_what_is_printed(call):
    words = call("-e m version objno=1 wantsol=14").split()
    assert (
        " ".join(words)
        == f"polymodel {polymodel.__version__} variable value v0 1.0 constraint dual value c0 1.0"
    )


def test_objno_chooses_the_objective(call, tmp_path):
    assert "objective -6.0" in call("m -AMPL objno=2")
    assert "objno 1 0\nsuffix 6 1 10 0 0\nbestbound\n1 -6" in (tmp_path / "m.sol").read_text()
    assert "objective 0.0" in call("m -AMPL objno=0") and "bestbound" not in (tmp_path / "m.sol").read_text()
    assert "no objective 3" in call("m -AMPL objno=3", 2)


def test_questions_and_mistakes_in_the_flags(call, tmp_path):
    assert "-of FILE" in call("-?") and "470  unknown" in call("-!")
    assert "-bf" in call("-bf bounds m", 2) and "stub" in call("-s", 2) and "none.nl" in call("none.nl", 2)
    assert "model itself" in call("-of m.nl m", 2) and (tmp_path / "m.nl").read_text() == TWO
    with pytest.raises(SystemExit, match="2"):
        main(["slove", "m.nl"])
