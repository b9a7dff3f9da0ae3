import copy
import pickle

import numpy as np
import pytest
from lp_cases import INF, KINDS, MANY, add, dense, optimum, program, random_program

from polymodel_backends import simplex


def assert_solved(lp, max_iterations=MANY):
    expected = optimum(lp)
    for _ in range(5000):
        outcome = simplex.solve(lp, INF, max_iterations)
        if outcome != simplex.LIMIT:
            break
    assert outcome == {INF: simplex.INFEASIBLE, -INF: simplex.UNBOUNDED}.get(expected, simplex.OPTIMAL)
    assert lp.objective[0] == pytest.approx(expected, rel=1e-6, abs=1e-6)
    if outcome == simplex.OPTIMAL:
        n, m = len(lp.cost), lp.rows.count[0]
        matrix, x = dense(lp.rows, n), lp.x[:n]
        slack = 1e-7 * (abs(matrix) @ (1 + abs(x))) + 1e-9
        assert np.all(abs(matrix @ x - lp.x[n : n + m]) <= slack)
        assert np.all((lp.rows.lower[:m] - slack <= matrix @ x) & (matrix @ x <= lp.rows.upper[:m] + slack))
        assert x == pytest.approx(x.clip(lp.lower, lp.upper), rel=1e-6, abs=1e-6)
        assert np.count_nonzero(lp.status[: n + m] == simplex.BASIC) == m
    assert simplex.proven_bound(lp) == pytest.approx(expected, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_a_cold_start_agrees_with_highs(kind):
    rng = np.random.default_rng(1)
    for size in [6] * 40 + [30] * 20 + [400] * 2:
        assert_solved(random_program(rng, kind, size))


def change(rng, lp):
    n, m, rows = len(lp.cost), lp.rows.count[0], lp.rows
    match rng.integers(7):
        case 0:
            j = rng.integers(n)
            lp.lower[j], lp.upper[j] = np.sort(rng.integers(-4, 5, 2))
        case 1:
            lp.cost[:] = rng.integers(-2, 3, n)
        case 2:
            rows.value[rng.integers(len(rows.value), size=3)] = rng.integers(-2, 3, 3)
        case 3:
            add(lp, rng.integers(-2, 3, n) * (rng.random(n) < 0.3), -INF, rng.integers(4))
        case 4:
            simplex.delete_rows(lp, rng.random(m) < 0.1)
        case 5:
            row = rng.integers(len(rows.lower))
            rows.lower[row], rows.upper[row] = -INF, rng.choice([INF, 2.0])
        case 6:
            lp.status[:] = rng.integers(-1, 3, len(lp.status))


@pytest.mark.parametrize("kind", ["boxed", "degenerate"])
def test_every_change_is_noticed(kind):
    rng = np.random.default_rng(2)
    for _ in range(15):
        lp = random_program(rng, kind, 25, spare_rows=5)
        for _ in range(20):
            change(rng, lp)
            assert_solved(lp)


def test_an_interrupted_solve_goes_on():
    rng = np.random.default_rng(3)
    for kind in KINDS * 4:
        assert_solved(random_program(rng, kind, 80), max_iterations=3)


@pytest.mark.parametrize("kind", ["boxed", "degenerate"])
def test_a_change_during_a_pause_is_noticed(kind):
    rng, pauses = np.random.default_rng(10), 0
    for _ in range(60):
        lp = random_program(rng, kind, 25, spare_rows=5)
        pauses += simplex.solve(lp, INF, 2) == simplex.LIMIT
        change(rng, lp)
        assert_solved(lp)
    assert pauses > 30


def packing(rng, n, length):
    """Most of its rows are violated at first, and its bases have large nuclei."""
    lp = simplex.new_lp(n, n, length * n)
    lp.cost[:], lp.lower[:], lp.upper[:] = -rng.random(n), 0, 1
    for _ in range(n):
        columns = rng.choice(n, length, replace=False)
        simplex.append_row(lp.rows, columns, rng.uniform(0.1, 1, length), length, -INF, 1.0)
    return lp


def test_a_long_solve_pauses_by_itself_and_loses_no_pivots_by_it():
    lp = packing(np.random.default_rng(11), 1200, 6)
    often = copy.deepcopy(lp)
    assert simplex.solve(lp, INF, MANY) == simplex.LIMIT
    assert lp.counts[simplex.WORK] * simplex.SECONDS_PER_WORK < 0.05
    assert_solved(lp)
    while simplex.solve(often, INF, 10) == simplex.LIMIT:
        pass
    assert often.objective[0] == pytest.approx(lp.objective[0])
    assert often.counts[simplex.ITERATIONS] < 1.2 * lp.counts[simplex.ITERATIONS]


def test_columns_whose_best_ends_are_feasible_need_no_pivot():
    lp = packing(np.random.default_rng(12), 50, 3)
    lp.rows.upper[:] = 3
    assert_solved(lp)
    assert lp.counts[simplex.ITERATIONS] == 0


def test_a_cutoff_ends_the_solve_early_and_is_proven():
    rng, saved = np.random.default_rng(4), 0
    for _ in range(20):
        lp = random_program(rng, "boxed", 80)
        whole, cutoff = copy.deepcopy(lp), optimum(lp) - 0.5
        assert simplex.solve(whole, cutoff + 1, MANY) == simplex.OPTIMAL
        assert simplex.solve(lp, cutoff, MANY) in (simplex.CUTOFF, simplex.OPTIMAL)
        assert simplex.proven_bound(lp) >= cutoff - 1e-9
        saved += whole.counts[simplex.ITERATIONS] - lp.counts[simplex.ITERATIONS]
    assert saved > 20


def test_a_saved_basis_needs_no_pivot():
    lp = random_program(np.random.default_rng(5), "boxed", 80)
    simplex.solve(lp, INF, MANY)
    basis = lp.status.copy()
    for _ in range(2):
        lp.cost[:] *= -1
        before = lp.counts[simplex.ITERATIONS]
        lp.status[:] = basis
        assert_solved(lp)
    assert lp.counts[simplex.ITERATIONS] == before > 0


def test_copies_take_the_same_pivots():
    lp = random_program(np.random.default_rng(6), "degenerate", 200)
    assert simplex.solve(lp, INF, 5) == simplex.LIMIT
    copies = [copy.deepcopy(lp), pickle.loads(pickle.dumps(lp))]
    for each in (lp, *copies):
        assert_solved(each)
        assert np.array_equal(each.x, lp.x) and np.array_equal(each.counts, lp.counts)


def test_a_row_of_the_inverse_singles_out_its_variable():
    lp = random_program(np.random.default_rng(8), "scaled", 60)
    simplex.solve(lp, INF, MANY)
    n, m = len(lp.cost), lp.rows.count[0]
    matrix, basic = np.hstack([dense(lp.rows, n), -np.eye(m)]), lp.status == simplex.BASIC
    multipliers = np.zeros(m)
    for j in range(n):
        assert simplex.inverse_row(lp, j, multipliers) == basic[j]
        if basic[j]:
            assert (multipliers @ matrix)[basic] == pytest.approx(np.eye(n + m)[j, basic], abs=1e-6)


def test_a_faint_cost_along_a_vast_range_is_followed():
    lp = program([[1, 1]], [1], [INF], [1, 1e-10], [0, 0], [1, 1e9])
    lp.counts[simplex.ITERATIONS], lp.status[1] = 1, simplex.AT_UPPER
    assert simplex.solve(lp, INF, MANY) == simplex.OPTIMAL
    assert lp.objective[0] == pytest.approx(1e-10, rel=1e-6)


def test_beales_cycling_example():
    rows = [[0.25, -8, -1, 9], [0.5, -12, -0.5, 3], [0, 0, 1, 0]]
    lp = program(rows, [-INF] * 3, [0, 0, 1], [-0.75, 20, -0.5, 6], [0] * 4, [INF] * 4)
    assert simplex.solve(lp, INF, 50) == simplex.OPTIMAL
    assert lp.objective[0] == pytest.approx(-1.25)


def test_a_dense_basis_of_many_updates():
    rng = np.random.default_rng(9)
    matrix, ones = rng.normal(size=(120, 150)), np.ones(150)
    assert_solved(program(matrix, np.zeros(120), np.zeros(120), rng.normal(size=150), -ones, ones))


def test_no_rows_and_no_room():
    lp = program([], [], [], [1, -1], [-2, 0], [5, 3])
    assert add(lp, [1, 1], 0, 1) == -1
    assert simplex.solve(lp, INF, MANY) == simplex.OPTIMAL
    assert simplex.proven_bound(lp) == -5


def test_absurd_scales_end_and_leave_the_solver_usable():
    rng = np.random.default_rng(10)
    for _ in range(100):
        lp = random_program(rng, "degenerate", 20)
        arrays = lp.rows.value, lp.cost, lp.lower, lp.upper
        originals = [array.copy() for array in arrays]
        for array in arrays:
            array *= 10.0 ** rng.choice([0, 0, 0, 15, -15, 150, -300, 300], len(array))
        lp.lower[:], lp.upper[:] = np.minimum(lp.lower, lp.upper), np.maximum(lp.lower, lp.upper)
        simplex.solve(lp, INF, 1000)
        assert not np.isnan(simplex.proven_bound(lp))
        for array, original in zip(arrays, originals, strict=True):
            array[:] = original
        simplex.solve(lp, INF, 1000)
        assert simplex.proven_bound(lp) <= optimum(lp) + 1e-7
