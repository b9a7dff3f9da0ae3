import io
import pickle
import signal
from fractions import Fraction

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from pyomo.contrib.solver.common.util import NoFeasibleSolutionError, NoOptimalSolutionError, NoSolutionError
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunction

from polymodel import ModelError, OptionError
from polymodel._graph.accurate import root_values
from polymodel.pyomo._translate import Translation


def triangle(m):
    return m.x[0] * m.x[1] + m.x[1] * m.x[2] + m.x[0] * m.x[2]


FUNCTIONS = "sqrt exp log log10 sin cos tan sinh cosh tanh asin acos atan asinh atanh".split()  # noqa: SIM905
EXPRESSIONS = {
    "monomials": lambda m, x, y, z: 2.5 * x * y * y - z + x * (3 * y) + 4 + x * y * m.held + x * y,
    "signs": lambda m, x, y, z: z - x * y - 2 * (x * (y * z)) + m.three * x * y - m.three * (2 * (x * z)),
    "powers": lambda m, x, y, z: (x - y) ** 2.0 + x**m.three + pyo.prod([x, y, z]) ** 2 + z**m.held,
    "division": lambda m, x, y, z: -(x + y) / 3 + z / m.held + x / m.three,
    "fixed arguments": lambda m, x, y, z: pyo.exp(m.held) * x + pyo.sqrt(m.three + m.held) + m.held**0.5 * y,
    "fixed sums": lambda m, x, y, z: (
        x / (2 * (m.held + 1) ** 2 + m.held) + y ** (m.held + 1) + pyo.log(m.held * (m.held + 1))
    ),
    "named": lambda m, x, y, z: m.named * m.named + m.named,
    "if": lambda m, x, y, z: pyo.Expr_if(m.held >= 1, x * y, pyo.sin(z)),
    "quotients": lambda m, x, y, z: x / y + 1 / (z * z) + y**-3 + m.held / z + 3 / m.held,
    "real powers": lambda m, x, y, z: x**1.5 + z**y + 2**y + m.held**x + z ** (1 / m.held) + m.held**-2,
    "extremes": lambda m, x, y, z: MaxExpression((x, y, 0.1)) * MinExpression((y, z, m.held)) + abs(y),
    "fixed jumps": lambda m, x, y, z: pyo.floor(m.held / 0.3) * x + pyo.ceil(m.three / 2),
    **{name: lambda m, x, y, z, name=name: getattr(pyo, name)(x) for name in FUNCTIONS},
    "acosh": lambda m, x, y, z: pyo.acosh(z),
    "numpy": lambda m, x, y, z: (
        np.float32(0.5) * x * y + np.int64(3) * z + np.array([1.5, 2]) @ np.array([x, y])
    ),
}


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_an_expression_has_the_value_that_pyomo_gives_it(m, name):
    m.x.set_values({0: 0.3, 1: -0.7, 2: 1.9})
    m.held = pyo.Var()
    m.held.fix(2)
    m.three = pyo.Param(initialize=3, mutable=True)
    m.named = pyo.Expression(expr=m.x[0] * m.x[1] + m.three)
    expression = EXPRESSIONS[name](m, *m.x.values())
    # The sum comes first because variables that are known already take a quicker path.
    m.objective = pyo.Objective(expr=sum(m.x.values()) * 1.5 + expression)
    translation = Translation(m)
    point = {symbol: m.find_component(symbol.name).value for symbol in translation.problem.variables}
    assert translation.problem.evaluate(point) == pytest.approx(pyo.value(m.objective), rel=1e-12)


def test_a_deep_expression(m):
    expression = m.x[0]
    for _ in range(3000):
        expression = -(expression + m.x[1])
    m.objective = pyo.Objective(expr=expression)
    translation = Translation(m)
    assert translation.problem.evaluate({symbol: 0.5 for _, symbol in translation.variables}) == 0.5


def test_blocks_domains_ranges_and_deactivation(classic):
    m = pyo.ConcreteModel()
    m.cap = pyo.Param(initialize=3.5, mutable=True)
    m.n = pyo.Var(domain=pyo.NonNegativeIntegers, bounds=(None, m.cap))
    m.unused = pyo.Var(initialize=7)
    m.block = pyo.Block()
    m.block.on = pyo.Var(domain=pyo.Binary)
    m.block.share = pyo.Var(domain=pyo.UnitInterval)
    m.block.range = pyo.Constraint(expr=(1.25, m.block.on + m.block.share, 1.5))
    m.off = pyo.Block()
    m.off.limit = pyo.Constraint(expr=pyo.sin(m.n) <= 0)
    m.off.deactivate()
    m.limit = pyo.Constraint(expr=m.n <= 0)
    m.limit.deactivate()
    m.objective = pyo.Objective(expr=m.n**2 * m.block.share, sense=pyo.maximize)

    results = classic.solve(m)
    pyo.assert_optimal_termination(results)
    assert (m.n.value, m.block.on.value, m.unused.value) == (3, 1, 7)
    assert (m.n.stale, m.unused.stale) == (False, True)
    assert (results.problem.lower_bound, results.problem.upper_bound) == pytest.approx((4.5, 4.5), abs=1e-4)

    m.cap.value = 2
    m.objective.sense = pyo.minimize
    m.n.fix(2)
    assert classic.solve(m).result.value == pytest.approx(1, abs=1e-4)


def test_the_new_interface(m, modern):
    m.objective = pyo.Objective(expr=m.x[0] ** 3 - m.x[1] ** 2)
    log = io.StringIO()
    results = modern.solve(m, load_solutions=False, tee=log, time_limit=60, rel_gap=1e-4)
    assert results.termination_condition is TerminationCondition.convergenceCriteriaSatisfied
    assert results.solution_status is SolutionStatus.optimal
    assert -5.001 <= results.objective_bound <= results.incumbent_objective == -5
    assert "optimal" in log.getvalue()
    assert m.x[0].value is None
    results.solution_loader.load_vars()
    assert [variable.value for variable in m.x.values()] == [-1, 2, None]


def test_loading_later_and_a_dual_suffix(m, classic, capsys, tmp_path):
    m.objective = pyo.Objective(expr=m.x[0] ** 3)
    m.limit = pyo.Constraint(expr=m.x[0] <= 1)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    results = classic.solve(m, load_solutions=False, tee=True, logfile=tmp_path / "log")
    log = capsys.readouterr().out
    assert log == (tmp_path / "log").read_text() and "presolve" in log and log.endswith(f"{results.result}\n")
    assert m.x[0].value is None
    m.solutions.load_from(results)
    assert m.x[0].value == -1
    m.dual[m.limit] = 5
    results = classic.solve(m, warmstart=True)
    assert m.dual[m.limit] == 0
    assert pickle.loads(pickle.dumps(results)).problem.upper_bound == -1
    assert "Termination condition: optimal" in str(results)


def test_a_point_without_proof_is_not_optimal(m, classic, modern, unproven_options):
    m.objective = pyo.Objective(expr=triangle(m))
    with pytest.raises(NoOptimalSolutionError, match="feasible"):
        modern.solve(m, solver_options=unproven_options)
    assert m.x[0].value is None
    results = modern.solve(m, solver_options=unproven_options, raise_exception_on_nonoptimal_result=False)
    assert results.solution_status is SolutionStatus.feasible
    assert not pyo.check_optimal_termination(results)

    m.x.set_values(dict.fromkeys(m.x))
    results = classic.solve(m, options=unproven_options)
    assert results.solver.termination_condition == pyo.TerminationCondition.feasible
    assert results.problem.lower_bound < results.problem.upper_bound == pytest.approx(pyo.value(m.objective))


def test_a_time_limit_and_options_hold_for_one_call(m, classic, unproven_options):
    m.objective = pyo.Objective(expr=triangle(m))
    results = classic.solve(m, timelimit=0, options=unproven_options)
    assert results.solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    assert classic.options.value() == {"workers": 1}
    pyo.assert_optimal_termination(classic.solve(m))


def test_infeasible(m, classic, modern):
    m.objective = pyo.Objective(expr=m.x[0])
    m.limit = pyo.Constraint(expr=m.x[0] * m.x[1] >= 5)
    assert classic.solve(m).solver.termination_condition == pyo.TerminationCondition.infeasible
    modern.config.raise_exception_on_nonoptimal_result = False
    with pytest.raises(NoFeasibleSolutionError):
        modern.solve(m)
    results = modern.solve(m, load_solutions=False)
    assert (results.termination_condition, results.incumbent_objective) == (
        TerminationCondition.provenInfeasible,
        None,
    )
    with pytest.raises(NoSolutionError):
        results.solution_loader.load_vars()
    assert m.x[0].value is None


def test_models_without_objective_or_variables(m, classic):
    pyo.assert_optimal_termination(classic.solve(pyo.ConcreteModel()))
    m.limit = pyo.Constraint(expr=m.x[0] ** 2 == 2)
    pyo.assert_optimal_termination(classic.solve(m))
    assert m.x[0].value == pytest.approx(2**0.5, abs=1e-5)
    m.x[0].fix(1)
    assert classic.solve(m).solver.termination_condition == pyo.TerminationCondition.infeasible


def with_helper(m, helper):
    m.helper = helper
    return pyo.Constraint(expr=m.helper * m.x[0] ** 2 >= 0)


def with_integral(m):
    m.time = ContinuousSet(bounds=(0, 1))
    m.area = Integral(m.time, wrt=m.time, rule=lambda m, t: t**2 * m.x[0])
    return pyo.Constraint(expr=m.area <= 1)


def with_integer_exponent(m):
    m.n = pyo.Var(domain=pyo.Integers, bounds=(1, 3))
    return pyo.Constraint(expr=m.x[0] ** (m.n / 2) <= 1)


def with_external_function(m):
    m.black_box = pyo.ExternalFunction(lambda a, text: a)
    return pyo.Constraint(expr=m.black_box(m.x[0], "text") <= 1)


def with_derivative(m):
    m.time = ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.time, bounds=(0, 1))
    m.rate = DerivativeVar(m.level, bounds=(0, 1))
    return pyo.Constraint(expr=m.rate[0] == m.level[0])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda m: pyo.Constraint(expr=(-2) ** m.x[1] <= 1), "variable exponent"),
        (with_integer_exponent, "base that can be negative"),
        (with_external_function, "ExternalFunction"),
        (lambda m: pyo.Constraint(expr=float("nan") * m.x[0] + m.x[1] <= 1), "NaN"),
        (lambda m: pyo.Objective(expr=m.x[1]), "objective and bad are both active"),
        (lambda m: with_helper(m, pyo.Param(mutable=True)), "helper: it has no value"),
        (lambda m: with_helper(m, pyo.Var(domain=pyo.RangeSet(0, 6, 2))), "helper: its domain"),
        (with_integral, "area: an Integral must first be discretised"),
        (with_derivative, "DerivativeVar must first be transformed"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(m, classic, build, message):
    m.x[0].value = 0.25
    m.objective = pyo.Objective(expr=m.x[0])
    m.bad = build(m)
    with pytest.raises(ModelError, match=message):
        classic.solve(m)
    assert (m.x[0].value, m.x[0].stale) == (0.25, False)


def test_bad_arguments(m, classic, modern):
    m.objective = pyo.Objective(expr=m.x[0])
    with pytest.raises(ModelError, match="create_instance"):
        classic.solve(pyo.AbstractModel())
    with pytest.raises(OptionError, match="time_limit"):
        classic.solve(m, options={"timelimit": 1})
    with pytest.raises(OptionError, match="abs_gap"):
        modern.solve(m, abs_gap=0.1)
    m.deactivate()
    with pytest.raises(ModelError, match="deactivated"):
        classic.solve(m)


@pytest.mark.parametrize("number", [2**53 + 1, np.int64(2**53 + 1), np.uint8(5), Fraction(1, 3)])
def test_numbers_are_not_rounded(m, number):
    exact = Fraction(int(number)) if isinstance(number, np.integer) else Fraction(number)
    m.p = pyo.Param(initialize=number, mutable=True, within=pyo.Any)
    m.held = pyo.Var()
    m.held.fix(0.1)
    m.objective = pyo.Objective(expr=m.p * m.x[0] + m.held**3)
    m.limit = pyo.Constraint(expr=m.x[0] <= m.p)
    problem = Translation(m).problem
    held, x = problem.variables
    assert problem.objective.expression == exact * x + held**3
    assert problem.domain.bounds[held] == (0.1, 0.1)
    assert problem.constraints[0].lhs == x - exact or isinstance(number, Fraction)  # Pyomo rounds that limit


def stop_translating(monkeypatch, stop):
    """As if the clock ran out, or Ctrl-C came, at the first checkpoint."""
    monkeypatch.setattr("polymodel._plugins._GRACE_SECONDS", 0.0)
    if stop == "interrupt":
        monkeypatch.setattr("polymodel._plugins.checkpoint", lambda: signal.raise_signal(signal.SIGINT))
    return 0 if stop == "time" else None


@pytest.mark.parametrize(
    ("stop", "old", "new"),
    [("time", "maxTimeLimit", "maxTimeLimit"), ("interrupt", "userInterrupt", "interrupted")],
)
def test_a_stopped_translation(m, classic, modern, monkeypatch, stop, old, new):
    m.objective = pyo.Objective(expr=triangle(m))
    limit = stop_translating(monkeypatch, stop)
    results = classic.solve(m, timelimit=limit)
    assert (results.solver.termination_condition, results.result) == (old, None) and old in str(results)
    with pytest.raises(NoOptimalSolutionError, match="unknown"):
        modern.solve(m, time_limit=limit)
    results = modern.solve(
        m, time_limit=limit, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    assert (results.termination_condition.name, results.solution_status) == (new, SolutionStatus.noSolution)
    assert m.x[0].value is None


@pytest.mark.parametrize(
    ("third", "tolerance", "status"),
    [(0.33333333, 1e-6, "optimal"), (0.3333, 1e-3, "optimal"), (0.3333, 1e-6, "infeasible")],
)
def test_a_row_of_fixed_variables_gets_the_tolerance(m, classic, third, tolerance, status):
    m.whole = pyo.Constraint(expr=sum(m.x.values()) == 1)
    m.x.fix(third)
    assert classic.solve(m, options={"tolerance": tolerance}).result.status == status


@pytest.mark.parametrize(("miss", "status"), [(1e-14, "optimal"), (1e-9, "infeasible")])
@pytest.mark.parametrize("zero", [pyo.log, lambda x: 1 / x - 1, lambda x: x**0.5 - 1])
def test_a_function_of_fixed_variables_gets_the_tolerance(m, classic, zero, miss, status):
    m.root = pyo.Constraint(expr=zero(m.x[0]) == 0)
    m.x[0].fix(1 + miss)
    assert classic.solve(m).result.status == status


@pytest.mark.parametrize("function", [pyo.log, pyo.sqrt, lambda x: x**-1.5, lambda x: pyo.exp(-x / 1e9)])
def test_a_function_of_a_fixed_variable_is_as_sensitive_as_of_a_free_one(m, function):
    """A slope of 1 beside a value of 1e9 would lend the row a tolerance of that size."""
    m.x[0].fix(1e9, skip_validation=True)
    m.objective = pyo.Objective(expr=function(m.x[0]))
    graph = Translation(m).problem._model.graph
    at, beside = (root_values(graph, np.array([x]), 1.0)[0] for x in (1e9, 1.0001e9))
    assert at == pyo.value(m.objective)
    assert beside - at == pytest.approx(function(1.0001e9) - at, rel=1e-3, abs=0)


@pytest.mark.parametrize("transformation", ["gdp.bigm", "gdp.binary_multiplication"])
def test_a_transformed_disjunction(m, classic, transformation):
    m.objective = pyo.Objective(expr=(m.x[0] - 0.4) ** 2)
    m.either = Disjunction(expr=[[m.x[0] <= 0], [m.x[0] >= 1]])
    pyo.TransformationFactory(transformation).apply_to(m)
    assert classic.solve(m).result.value == pytest.approx(0.16, abs=1e-5)
