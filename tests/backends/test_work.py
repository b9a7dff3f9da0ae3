import pickle

import pytest

from polymodel_backends import _work
from polymodel_backends._work import WorkClock


def test_an_overrun_is_paid_back_and_unused_time_lapses():
    clock = WorkClock(0.0)
    with clock.turn(1):
        clock.spend(3)
    with clock.turn(1):
        assert clock.spent()
    with clock.turn(5):
        assert clock.left() == 4
    with clock.turn(1):
        assert clock.left() == 1
    with clock.turn(1, save_up=True):
        assert clock.left() == 2


def test_a_timed_clock_stands_still_between_turns(monkeypatch):
    now = [100.0]
    monkeypatch.setattr(_work.stopwatch, "now", lambda: now[0])
    clock = WorkClock(0.0, timed=True)
    with clock.turn(1):
        clock.spend(50)
        now[0] += 1.5
    now[0] += 20
    with clock.turn(2):
        assert (clock.left(), clock.used(), clock.counted) == (1.5, 1.5, 50)


def test_a_part_charges_the_whole_and_a_copy_keeps_what_is_left():
    clock = WorkClock(10.0)
    part = clock.part(2.0)
    part.spend(0.5)
    assert (clock.left(), part.left()) == (9.5, 1.5)
    assert pickle.loads(pickle.dumps(part)).left() == pytest.approx(1.5)
