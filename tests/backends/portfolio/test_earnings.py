import math
from types import SimpleNamespace

import pytest

from polymodel_backends.portfolio.earnings import Earnings
from polymodel_backends.portfolio.engines import PROVERS
from polymodel_backends.portfolio.team import Provers

NONE = -math.inf


def prover(*turns, startup=0.0):
    """Each turn: its seconds, the run's bound before it, and the prover's own after it."""
    earnings = Earnings(startup)
    for seconds, known, bound in turns:
        earnings.note(seconds, False, bound, known)
    return earnings


def leader(*racers):
    work = min(racer.work for racer in racers)
    return max(racers, key=lambda racer: racer.rank(work, 10))


@pytest.mark.parametrize("unit", [1e-3, 1, 600])
def test_merit_follows_the_gap_closed_by_a_doubling_at_any_scale_of_time(unit):
    def merit(bound):
        return prover((unit, NONE, -100), (unit, -100, bound)).merit(0, bound)

    assert (merit(-100), merit(-50)) == (0, 1) and merit(-96) == pytest.approx(0.5, abs=0.02)


def test_a_prover_that_is_far_behind_earns_little_by_catching_up():
    rising = prover((1, NONE, -1000), (1, -1000, -800))
    assert rising.merit(0, -800) == 1 and rising.merit(0, -1) < 0.05


def test_a_prover_is_not_judged_during_its_start_up():
    turns = (1, NONE, -5), (1, -5, -5)
    assert (prover(*turns, startup=3).merit(0, -5), prover(*turns, startup=1).merit(0, -5)) == (1, 0)


@pytest.mark.parametrize("unit", [1e-3, 1, 600])
def test_a_search_is_idle_until_it_improves_the_point_again(unit):
    search, idle = Earnings(), []
    for seconds, improved in (1, True), (1, False), (2, False), (4, True):
        search.note(seconds * unit, improved, NONE, NONE)
        idle.append(search.idle)
    assert idle == [False, False, True, False]


def test_bounds_are_compared_at_equal_work():
    slow, quick = prover((1, NONE, 2), (9, 2, 5)), prover((1, 2, 3))
    assert leader(slow, quick) is quick


def test_an_inherited_bound_earns_nothing():
    first = prover((2, NONE, 3), (9, 3, 5))
    assert leader(prover((2, 5, 5)), first) is first
    assert leader(prover((1, 3, NONE), (1, 5, 5)), first) is first


def test_in_a_tie_the_one_that_has_worked_longer_goes_on():
    longer = prover((2, NONE, NONE))
    assert leader(prover((1, NONE, NONE)), longer) is longer


def test_a_lead_by_rounding_wins_no_race():
    first = prover((2, -1, -1e-12))
    assert leader(prover((1, -1e-12, 0)), first) is first


@pytest.mark.parametrize(
    ("nodes", "bounds", "kept"),
    [(500, (0, 1e-12), 1), (1, (0, 0), 0.1), (500, (0, 1e-3), 0.1)],
    ids=["a plateau", "stuck at the root", "creeping"],
)
def test_a_tree_keeps_its_weight_on_a_plateau(nodes, bounds, kept):
    row = next(row for row in PROVERS if row.name == "branch and cut")
    provers = Provers(None, SimpleNamespace(value=10, bound=bounds[1]), [row])
    (member,) = provers.members
    member.engine = SimpleNamespace(examined=nodes)
    member.earnings = prover((1, NONE, bounds[0]), (1, *bounds))
    assert provers._weights([member]) == [(member, pytest.approx(kept * row.weight))]
