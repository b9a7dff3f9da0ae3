"""Files that SCIP, HiGHS and Pyomo write, and that they read from us, keep their optimum."""

import random

import highspy
import pyomo.environ as pyo
import pyscipopt
import pytest

import polymodel


def ours(path):
    result = polymodel.read(path).solve(workers=1)
    assert result.status == "optimal"
    return pytest.approx(result.value, abs=1e-4)


def scip(path=None):
    model = pyscipopt.Model()
    model.hideOutput()
    if path:
        model.readProblem(str(path))
        model.optimize()
    return model


def highs(path=None):
    model = highspy.Highs()
    model.silent()
    if path:
        assert model.readModel(str(path)) == highspy.HighsStatus.kOk
        model.run()
    return model


@pytest.mark.parametrize(("suffix", "back"), [("lp", "nl"), ("mps", "lp"), ("mps", "pip")])
def test_from_scip_and_back(tmp_path, suffix, back):
    rng, model = random.Random(suffix + back), scip()
    x, y, z = (model.addVar(name, lb=-1, ub=rng.randint(2, 4)) for name in ("x", "kg/h", "pow(1)"))
    n, b = model.addVar("n", vtype="I", lb=-2, ub=7), model.addVar("b", vtype="B")
    model.addVar("unused", vtype="I", ub=9)
    model.addCons((x + y + n <= 5.5) >= -1, name="cap-1")
    model.addCons(x * y + 2 * z * z - n <= 3, name="1st")
    model.addConsSOS2([x, y, z], [2, 1, 3])
    model.addConsIndicator(x + z <= 1, b, activeone=False)
    model.setObjective(sum(rng.randint(2, 5) * v for v in (x, y, z, n)) - b + 3, "maximize")
    model.writeProblem(str(tmp_path / f"m.{suffix}"), verbose=False)
    model.optimize()
    polymodel.read(tmp_path / f"m.{suffix}").write(tmp_path / f"back.{back}")
    assert model.getObjVal() == ours(tmp_path / f"m.{suffix}") == scip(tmp_path / f"back.{back}").getObjVal()


@pytest.mark.parametrize("suffix", ["lp", "mps"])
@pytest.mark.parametrize("quadratic", [False, True])
def test_from_highs_and_back(tmp_path, suffix, quadratic):
    model, kinds = highs(), highspy.HighsVarType
    if suffix == "lp" and not quadratic and (model.versionMajor(), model.versionMinor()) < (1, 16):
        pytest.skip("this HiGHS writes a semi-integer variable as semi-continuous")
    special = (
        [kinds.kContinuous] * 3 if quadratic else [kinds.kSemiContinuous, kinds.kSemiInteger, kinds.kInteger]
    )
    x, y, z = (model.addVariable(2, 6, type=kind) for kind in special)
    model.addConstr(3.5 <= x + y + z <= 7.5)
    model.setObjective(2 * x - y + 3 * z + 2)
    if quadratic:
        model.passHessian(3, 3, 1, [0, 2, 3, 3], [0, 1, 1], [2.0, -1.0, 1.0])
    model.writeModel(str(tmp_path / f"m.{suffix}"))
    model.run()
    polymodel.read(tmp_path / f"m.{suffix}").write(tmp_path / "back.lp")
    back = highs(tmp_path / "back.lp")
    assert model.getObjectiveValue() == ours(tmp_path / f"m.{suffix}") == back.getObjectiveValue()


@pytest.mark.parametrize("suffix", ["lp", "mps", "nl"])
def test_from_pyomo(tmp_path, suffix):
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var([1, 2, 3], bounds=(0, 2))
    model.n = pyo.Var(domain=pyo.Integers, bounds=(-3, 8))
    model.gain = pyo.Objective(expr=3 * x[1] * x[2] + x[3] ** 2 + 4 - model.n, sense=pyo.maximize)
    model.ring = pyo.Constraint(expr=(1, x[1] * x[3] + x[2] ** 2, 2.25))
    model.set = pyo.SOSConstraint(var=x, sos=2)
    model.write(str(tmp_path / f"m.{suffix}"), io_options={"symbolic_solver_labels": True})
    assert ours(tmp_path / f"m.{suffix}") == 16
