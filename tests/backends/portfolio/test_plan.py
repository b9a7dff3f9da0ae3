import io
from collections import Counter

import pytest
import sympy as sp

import polymodel as pm
from polymodel_backends._engine import Engine
from polymodel_backends.portfolio import plan
from polymodel_backends.portfolio.engines import Row
from polymodel_backends.portfolio.traits import Form

x, y = sp.symbols("x y")
a, b = sp.symbols("a b", integer=True)
QUARTIC = x**4 + y**4 - 3 * x * y + x


@pytest.mark.parametrize(
    ("objective", "rows", "form", "provers"),
    [
        (x * y - x**2, [], Form.BOX_QUADRATIC, ["branch", "quadratic", "rational", "lasserre"]),
        (QUARTIC, [], Form.BOX_POLYNOMIAL, ["branch", "sums", "lasserre"]),
        (sp.sin(9 * x * y) + x, [], Form.UNCONSTRAINED, ["branch", "branch and cut"]),
        (a - 3 * a * b, [a + b <= 1], Form.BINARY_QUADRATIC, ["branch and cut", "quadratic"]),
        (x * y, [x**2 + y**2 >= 1], Form.QCQP, ["branch and cut", "Chebyshev relaxation", "lasserre"]),
        (
            QUARTIC,
            [x + y <= 1],
            Form.SMALL_POLYNOMIAL,
            ["Chebyshev relaxation", "branch and cut", "lasserre"],
        ),
        (sp.sin(9 * x * y), [x + y <= 1], Form.CONSTRAINED, ["branch and cut"]),
    ],
)
def test_each_form_gets_its_provers(objective, rows, form, provers):
    made = plan.plan_for(pm.Problem(pm.minimize(objective), pm.box(0, 1), rows).compile())
    last = [] if made.traits.integers else ["convex"]
    assert (made.traits.form, [row.name for row in made.provers]) == (form, provers + last)


@pytest.mark.parametrize("start", [None, {x: 1, y: 1}])
def test_the_log_gives_each_engine_and_its_reason_before_the_progress(start):
    problem, log = pm.Problem(pm.minimize(QUARTIC), pm.box(-2, 2)), io.StringIO()
    result = problem.solve(logfile=log, start=start, without="sums")
    before, _ = log.getvalue().split("source\n")
    assert "plan for a polynomial on a box" in before and "sums" not in before
    assert "a box is cheap to bound" in before
    assert all(f" {name} " in before for name in result.details["statistics"]["engines"])


WORK = Counter()


class Stalls(Engine):
    """Its bound lies below the true minimum, 0, by `gap` of its work."""

    def __init__(self, problem, run, memory_mb):
        self.run, self.name = run, type(self).__name__

    def gap(self, work):
        return 10.0

    def step(self, seconds):
        WORK[self.name] += seconds
        self.run.prove(-self.gap(WORK[self.name]))


class Rises(Stalls):
    def gap(self, work):
        return 0.1 / work**0.5


class Piece(Stalls):
    """It cannot pause, and needs `seconds` at once."""

    seconds = 1.0

    @property
    def owed(self):
        return max(0.0, self.seconds - WORK[self.name])

    def step(self, seconds):
        WORK[self.name] += seconds
        if not self.owed:
            self.run.prove(0.0)


def solve_with(monkeypatch, *weights):
    rows = [Row(name, engine=f"{__name__}:{name}", when=bool, why="", weight=w) for name, w in weights]
    monkeypatch.setattr(plan, "PROVERS", rows)
    monkeypatch.setattr(plan, "SEARCHES", [])
    WORK.clear()
    v = pm.Variable(20, "v")
    wells = pm.sum((v[1:] - v[:-1]) ** 2 * (v[1:] + v[:-1])) + 40 * pm.sum(v[1:] ** 2 - v[1:] * v[:-1])
    problem = pm.Problem(pm.minimize(wells + 40 * v[0] ** 2), pm.box(-1, 1))
    return problem.solve(start={v: [0] * 20})


def test_time_goes_to_the_prover_that_earns_against_its_weight(monkeypatch):
    solve_with(monkeypatch, ("Stalls", 3), ("Rises", 1))
    assert WORK["Rises"] > 2 * WORK["Stalls"] > 0


def test_without_a_time_limit_a_rising_bound_gets_ten_seconds_and_a_stalled_one_far_less(monkeypatch):
    assert solve_with(monkeypatch, ("Rises", 1)).stop_reason == "work_limit" and 10 <= WORK["Rises"] <= 11.1
    assert solve_with(monkeypatch, ("Stalls", 1)).stop_reason == "work_limit" and WORK["Stalls"] < 2.1


@pytest.mark.parametrize(("seconds", "status"), [(1.0, "optimal"), (7.0, "optimal"), (30.0, "feasible")])
def test_a_piece_that_cannot_pause_is_paid_for_while_the_others_stall(monkeypatch, seconds, status):
    monkeypatch.setattr(Piece, "seconds", seconds)
    assert solve_with(monkeypatch, ("Stalls", 6), ("Piece", 0.5)).status == status
    assert WORK["Stalls"] < 2.1 and WORK["Piece"] < 9


class Idles(Stalls):
    def __init__(self, problem, run):
        super().__init__(problem, run, 0)

    def step(self, seconds):
        WORK[self.name] += seconds


class Descends(Stalls):
    def step(self, seconds):
        super().step(seconds)
        self.run.offer(self.run.best * 0.9)


def test_the_searches_do_not_idle_while_a_prover_improves_a_continuous_point(monkeypatch):
    def searches_share(prover):
        for table, name in ("SEARCHES", "Idles"), ("PROVERS", prover):
            monkeypatch.setattr(plan, table, [Row(name, engine=f"{__name__}:{name}", when=bool, why="")])
        WORK.clear()
        v = pm.Variable(20, "v")
        objective = pm.sum(v**2) + pm.sum(v[1:] * v[:-1] ** 2) / 2
        problem = pm.Problem(pm.minimize(objective), pm.box(-1, 1), [pm.sum(v) <= 15])
        problem.solve(start={v: [0.5] * 20})
        return WORK["Idles"] / WORK.total()

    assert searches_share("Descends") > 1.5 * searches_share("Stalls") > 0


def test_an_sdp_gets_less_on_a_large_bilinear_model_than_on_a_cubic_one():
    def weight(degree):
        v = sp.symbols("v:40")
        rows = [sp.prod(v[i : i + degree]) >= 0.1 for i in range(38)]
        made = plan.plan_for(pm.Problem(pm.minimize(v[0] * v[1] - sum(v)), pm.box(0, 1), rows).compile())
        return next(row.weight for row in made.provers if row.name == "lasserre")

    assert weight(2) < weight(3)
